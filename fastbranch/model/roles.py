"""What each kind of parameter may be, and the value at which it does nothing."""

from typing import NamedTuple

_HUGE, _POSITIVE = 1e300, 1e-300
_LEVELS = ("well", "dose", "plate")


class Role(NamedTuple):
    low: float
    high: float
    inert: float | None  # None if no value switches the parameter off
    unit: str  # in terms of {time} and {dose}

    def allows(self, value: float) -> bool:
        return self.low <= value <= self.high

    def describe(self) -> str:
        if self.low == -_HUGE:
            return "a finite number"
        below = "above 0" if self.low else "0 or more"
        return below + (f" and at most {self.high:g}" if self.high < _HUGE else "")


ROLES = {
    "rate": Role(0, _HUGE, 0.0, "per {time}"),
    "cytotoxic": Role(0, 1, 1.0, ""),
    "cytostatic": Role(0, 1, 1.0, ""),
    "transition": Role(0, _HUGE, 1.0, ""),
    "E": Role(0, _HUGE, None, "{dose}"),
    "m": Role(_POSITIVE, _HUGE, 1.0, ""),
    "share": Role(0, 1, 0.0, ""),
    # Options, which any model takes by listing the parameter of that name.
    "k": Role(0, _HUGE, None, "per {time}"),
    "t0": Role(-_HUGE, _HUGE, None, "{time}"),
    "c": Role(0, _HUGE, 0.0, "cells"),
    "cv": Role(0, _HUGE, 0.0, ""),
    "cv_first": Role(0, _HUGE, 0.0, ""),
    "sd_well": Role(0, _HUGE, 0.0, "per {time}"),
    "sd_dose": Role(0, _HUGE, 0.0, "per {time}"),
    "drift1": Role(-_HUGE, _HUGE, 0.0, "per {time}²"),
    "drift2": Role(-_HUGE, _HUGE, 0.0, "per {time}³"),
    "scale": Role(_POSITIVE, _HUGE, 1.0, "cells per unit"),
    "n0": Role(_POSITIVE, _HUGE, None, "cells"),
    "effect_time": Role(_POSITIVE, _HUGE, None, "{time}"),
    "capacity": Role(_POSITIVE, _HUGE, None, "cells"),
    "crowding": Role(_POSITIVE, _HUGE, 1.0, ""),
    "lag": Role(0, 1, 0.0, ""),
    "lag_time": Role(_POSITIVE, _HUGE, None, "{time}"),
    "turnover": Role(0, _HUGE, 0.0, "per {time}"),
    **{f"cv_{level}": Role(0, _HUGE, 0.0, "") for level in ("dose", "plate")},
    **{f"walk_{level}": Role(0, _HUGE, 0.0, "per {time}^0.5") for level in _LEVELS},
    **{f"wander_{level}": Role(0, _HUGE, 0.0, "per {time}^1.5") for level in _LEVELS},
    "false_positive": Role(0, 1, 0.0, ""),
    "false_negative": Role(0, 1, 0.0, ""),
    "c_marker": Role(0, _HUGE, 0.0, ""),
    "sd_marker_well": Role(0, _HUGE, 0.0, ""),
    **{f"cv_marker{level}": Role(0, _HUGE, 0.0, "") for level in ("", "_dose", "_plate")},
    "walk_marker_dose": Role(0, _HUGE, 0.0, "per {time}^0.5"),
}
# The standard deviations of the noise.
DEVIATIONS = tuple(
    name for name in ROLES if name.split("_")[0] in ("c", "cv", "sd", "walk", "wander")
)
