"""Tell induced from pre-existing drug resistance, from total cell counts.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts quickly.
"""

import importlib as _importlib
import typing as _typing

from fastbranch import _checkout
from fastbranch._version import __version__

_checkout.find_kernels()

_HOMES = {
    "Design": "simulation.design",
    "Analysis": "inference.analysis",
    "analyze": "inference.verdict",
    "example": "examples",
    "load": "io.saved",
    "save": "io.saved",
    "FitError": "errors",
    "FitResult": "inference.result",
    "InputError": "errors",
    "Intervals": "inference.uncertainty",
    "Model": "model.model",
    "Objective": "inference.objective",
    "Reaction": "model.reactions",
    "compare": "inference.comparison",
    "fit": "inference.fitting",
    "gr50": "model.derived",
    "intervals": "inference.uncertainty",
    "long_run": "model.derived",
    "predict": "inference.prediction",
    "analyze_many": "inference.batch",
    "plan": "inference.planning",
    "preset": "model.files",
    "simulate": "simulation.simulate",
    "Schedule": "schedule",
    "Screen": "screen",
    "Study": "studies.study",
    "read_screen": "io.read",
    "read_screens": "io.read",
}

__all__ = ["__version__", "plot", *_HOMES]


def __getattr__(name: str) -> _typing.Any:
    if name == "plot":
        return _importlib.import_module("fastbranch.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastbranch' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"fastbranch.{_HOMES[name]}"), name)
