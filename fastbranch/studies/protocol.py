"""All that decides a study's results, read from the table of a study file."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastbranch.data.design import Design, design_from_table, design_table
from fastbranch.errors import InputError, check_keys, suggest, whole_number
from fastbranch.inference.uncertainty import check_options
from fastbranch.model.compiled import Compiled
from fastbranch.model.files import from_table, resolve, to_table
from fastbranch.model.model import Model, roles_of
from fastbranch.storage.documents import plain
from fastbranch.studies.truths import Truths

GENERATING = "generating"  # stands in `fit` for the model that made the screen
_REQUIRED = ("model", "truth", "design")
# These keys are fields of `Protocol` too, and are written as they are.
_SETTINGS = ("starts", "intervals", "derived", "analyze", "simulation", "seed")
_OPTIONAL = ("fit", *_SETTINGS)
_MAX_STARTS = 100_000  # refuses a slip of the keyboard that would never finish
_LABELS = ("name", "runs")  # these change no run's result


@dataclass(frozen=True)
class Protocol:
    """A study file, checked. Each run is decided by this and by its number alone."""

    generators: list[Model]  # the models that make the screens, taken in turn
    truths: Truths
    design: Design
    fits: list[Model | None]  # None for the generating model
    starts: int
    intervals: dict[str, Any] | None
    derived: bool
    analyze: bool
    simulation: str
    seed: int

    def table(self) -> dict[str, Any]:
        """As a study file would have it, with every model and default spelled out."""
        table = {
            "model": [to_table(model) for model in self.generators],
            "truth": {name: span.written() for name, span in self.truths.ranges.items()},
            "design": design_table(self.design),
            "fit": [to_table(model) if model else GENERATING for model in self.fits],
        }
        return dict(plain(table | {key: getattr(self, key) for key in _SETTINGS}))


def read_protocol(table: Any, folder: Path) -> Protocol:
    """Check the table of a study file. Model files are looked for in `folder`."""
    check_keys(table, "study", _REQUIRED, _OPTIONAL + _LABELS)
    truths = Truths(table["truth"])
    with _under("model"):
        generators = [_model(spec, folder) for spec in _listed(table["model"])]
        if not generators:
            raise InputError("give at least one generating model")
        _check_distinct([model.name for model in generators])
    with _under("truth"):
        generators = [_with_truths(model, truths) for model in generators]
    analyze = _flag(table, "analyze")
    with _under("fit"):
        specs = _listed(table.get("fit", [] if analyze else GENERATING))
        fits = [None if spec == GENERATING else _model(spec, folder) for spec in specs]
        _check_distinct([model.name if model else GENERATING for model in fits])
        if not (fits or analyze):
            raise InputError("list a model to fit, or set analyze = true")
    simulation = table.get("simulation", "exact")
    if simulation not in ("exact", "approximate"):
        raise InputError(suggest("simulation", simulation, ("exact", "approximate")))
    return Protocol(
        generators=generators,
        truths=truths,
        design=_design(table["design"]),
        fits=fits,
        starts=whole_number("starts", table.get("starts", 20), 1, _MAX_STARTS),
        intervals=_intervals(table.get("intervals"), has_fits=bool(fits)),
        derived=_flag(table, "derived"),
        analyze=analyze,
        simulation=simulation,
        seed=whole_number("seed", table.get("seed", 0), 0, 2**128),
    )


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Say under which key of the study file an error arose."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{key}: {error}") from None


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _flag(table: Mapping[str, Any], key: str) -> bool:
    value = table.get(key, False)
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false")
    return value


def _check_distinct(names: list[str]) -> None:
    for i, name in enumerate(names):
        if name in names[:i]:
            raise InputError(f"two models are called {name!r}; give one of them another name")


def _model(spec: Any, folder: Path) -> Model:
    """A preset or file, a table `from` one of those with some keys changed, or a whole table."""
    if isinstance(spec, Model):
        return spec
    if isinstance(spec, str):
        return resolve(spec, folder)
    if not (isinstance(spec, Mapping) and "from" in spec):
        return from_table(spec)
    changes = dict(spec)
    source = changes.pop("from")
    added = changes.pop("parameters", {})
    if not (isinstance(source, str) and isinstance(added, Mapping)):
        raise InputError("from must name a preset or a file, and parameters must be a table")
    table = to_table(resolve(source, folder))
    return from_table(table | changes | {"parameters": {**table["parameters"], **added}})


def _with_truths(model: Model, truths: Truths) -> Model:
    """Add the options, such as cv, that only the truth names, and check every value it can take."""
    low, high = truths.extremes()
    added = {
        name: (low[name], high[name])
        for name in low
        if name in roles_of(model) and name not in model.parameters
    }
    if "effect_time" in model.names and low.get("effect_time", 0) == high.get("effect_time"):
        # Fix it at its one true value, or the fitted b would be in other units.
        added["effect_time"] = (low["effect_time"], low["effect_time"])
    model = dataclasses.replace(model, parameters={**model.parameters, **added})
    for values in (low, high):
        Compiled(model).theta(values)
    return model


def _design(table: Any) -> Design:
    if isinstance(table, Design):
        return table
    design = design_from_table(table, "design")
    if len(design.times) < 2:
        raise InputError("design: times must list at least two times")
    return design


def _intervals(table: Any, has_fits: bool) -> dict[str, Any] | None:
    """The arguments of `intervals`. Those left out keep its defaults."""
    if table is None or table is False:
        return None
    if table is True:
        table = {}
    check_keys(table, "intervals", (), ("method", "level", "resamples", "subsample"))
    with _under("intervals"):
        if not has_fits:
            raise InputError("they need a model under fit")
        check_options(**table)
    return dict(table)
