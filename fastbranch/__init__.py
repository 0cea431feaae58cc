"""Tell induced from pre-existing drug resistance, from total cell counts.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts quickly.
"""

import importlib as _importlib
import typing as _typing

from fastbranch import _checkout
from fastbranch._version import __version__

if _typing.TYPE_CHECKING:  # for editors and type checkers
    from fastbranch import plot as plot
    from fastbranch.errors import FitError as FitError
    from fastbranch.errors import InputError as InputError
    from fastbranch.examples import example as example
    from fastbranch.inference.comparison import compare as compare
    from fastbranch.inference.fitting import fit as fit
    from fastbranch.inference.objective import Objective as Objective
    from fastbranch.inference.planning.plan import plan as plan
    from fastbranch.inference.prediction import predict as predict
    from fastbranch.inference.result import FitResult as FitResult
    from fastbranch.inference.uncertainty import Intervals as Intervals
    from fastbranch.inference.uncertainty import intervals as intervals
    from fastbranch.inference.verdict.analysis import Analysis as Analysis
    from fastbranch.inference.verdict.analyze import analyze as analyze
    from fastbranch.inference.verdict.batch import analyze_many as analyze_many
    from fastbranch.io.readers.read import read_screen as read_screen
    from fastbranch.io.readers.read import read_screens as read_screens
    from fastbranch.io.saved import load as load
    from fastbranch.io.saved import save as save
    from fastbranch.model.derived import gr50 as gr50
    from fastbranch.model.derived import long_run as long_run
    from fastbranch.model.files import preset as preset
    from fastbranch.model.model import Model as Model
    from fastbranch.model.reactions import Reaction as Reaction
    from fastbranch.schedule import Schedule as Schedule
    from fastbranch.screen import Screen as Screen
    from fastbranch.simulation.design import Design as Design
    from fastbranch.simulation.simulate import simulate as simulate
    from fastbranch.studies.study import Study as Study

_checkout.find_kernels()

_HOMES = {
    "Analysis": "inference.verdict.analysis",
    "Design": "simulation.design",
    "FitError": "errors",
    "FitResult": "inference.result",
    "InputError": "errors",
    "Intervals": "inference.uncertainty",
    "Model": "model.model",
    "Objective": "inference.objective",
    "Reaction": "model.reactions",
    "Schedule": "schedule",
    "Screen": "screen",
    "Study": "studies.study",
    "analyze": "inference.verdict.analyze",
    "analyze_many": "inference.verdict.batch",
    "compare": "inference.comparison",
    "example": "examples",
    "fit": "inference.fitting",
    "gr50": "model.derived",
    "intervals": "inference.uncertainty",
    "load": "io.saved",
    "long_run": "model.derived",
    "plan": "inference.planning.plan",
    "predict": "inference.prediction",
    "preset": "model.files",
    "read_screen": "io.readers.read",
    "read_screens": "io.readers.read",
    "save": "io.saved",
    "simulate": "simulation.simulate",
}

__all__ = ["__version__", "plot", *_HOMES]


def __getattr__(name: str) -> _typing.Any:
    if name == "plot":
        return _importlib.import_module("fastbranch.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastbranch' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"fastbranch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
