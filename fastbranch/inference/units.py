"""The units of a fit's parameters, and of the quantities that follow from them."""

from __future__ import annotations

from fastbranch.data.screen import Screen
from fastbranch.model.model import Model, roles_of
from fastbranch.model.roles import ROLES

# For each derived quantity, by the start of its name, a role that has the same unit.
_ROLES_OF_DERIVED = {"GR50_": "E", "growth_rate[": "rate", "stable_": "share", "half_time_": "t0"}
_SHARES = ("share", "false_positive", "false_negative")


def unit_of(model: Model, screen: Screen, name: str) -> str:
    """The unit of a parameter or a derived quantity on this screen, or "" if it has none."""
    unit = unit_in(model, name, screen.dose_unit, screen.time_unit)
    return screen.measure if screen.measure != "count" and unit == "cells" else unit


def unit_in(model: Model, name: str, dose_unit: str, time_unit: str) -> str:
    """The same for counts of cells, given the units of dose and time, which may be empty."""
    role = _role(model, name)
    unit = ROLES[role].unit if role else ""
    return unit.format(time=time_unit or "time unit", dose=dose_unit or "dose units")


def is_share(model: Model, name: str) -> bool:
    """Whether a parameter or a derived quantity is a share of cells."""
    return _role(model, name) in _SHARES


def _role(model: Model, name: str) -> str | None:
    """The role that gives a name its unit, or None if there is none."""
    if name in roles_of(model):
        return roles_of(model)[name]
    for prefix, role in _ROLES_OF_DERIVED.items():
        if name.startswith(prefix):
            return role
    return None
