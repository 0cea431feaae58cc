"""What each kind of parameter may be, and the value at which it does nothing."""

from typing import NamedTuple

HUGE = 1e300  # stands for no limit, and still leaves out infinity
_POSITIVE = 1e-300  # as a lower limit, it leaves out 0
_LEVELS = ("well", "dose", "plate")


class Role(NamedTuple):
    """The values that a kind of parameter may take, ends included, whatever its search bounds."""

    low: float
    high: float
    inert: float | None  # None if no value switches the parameter off
    unit: str  # in terms of {time} and {dose}

    def allows(self, value: float) -> bool:
        return self.low <= value <= self.high

    def describe(self) -> str:
        """The allowed values in words, to follow "must be" in a message."""
        if self.low == -HUGE:
            return "a finite number"
        lower_limit = "above 0" if self.low else "0 or more"
        if self.high < HUGE:
            return f"{lower_limit} and at most {self.high:g}"
        return lower_limit


ROLES = {
    # Each row is Role(low, high, inert, unit).
    "rate": Role(0, HUGE, 0.0, "per {time}"),
    # The Hill curve of a drug effect: its b, for each kind of effect, then its E and m.
    "cytotoxic": Role(0, 1, 1.0, ""),
    "cytostatic": Role(0, 1, 1.0, ""),
    "transition": Role(0, HUGE, 1.0, ""),
    "E": Role(0, HUGE, None, "{dose}"),
    "m": Role(_POSITIVE, HUGE, 1.0, ""),
    # A type's share of the cells at time 0.
    "share": Role(0, 1, 0.0, ""),
    # Options, which any model takes by listing the parameter of that name.
    "k": Role(0, HUGE, None, "per {time}"),
    "t0": Role(-HUGE, HUGE, None, "{time}"),
    "c": Role(0, HUGE, 0.0, "cells"),
    "cv": Role(0, HUGE, 0.0, ""),
    "cv_first": Role(0, HUGE, 0.0, ""),
    "sd_well": Role(0, HUGE, 0.0, "per {time}"),
    "sd_dose": Role(0, HUGE, 0.0, "per {time}"),
    "drift1": Role(-HUGE, HUGE, 0.0, "per {time}²"),
    "drift2": Role(-HUGE, HUGE, 0.0, "per {time}³"),
    "scale": Role(_POSITIVE, HUGE, 1.0, "cells per unit"),
    "n0": Role(_POSITIVE, HUGE, None, "cells"),
    "effect_time": Role(_POSITIVE, HUGE, None, "{time}"),
    # Options that slow divisions as a well fills, or early in the experiment.
    "capacity": Role(_POSITIVE, HUGE, None, "cells"),
    "crowding": Role(_POSITIVE, HUGE, 1.0, ""),
    "lag": Role(0, 1, 0.0, ""),
    "lag_drug": Role(0, 1, 0.0, ""),
    "lag_time": Role(_POSITIVE, HUGE, None, "{time}"),
    # How fast the drug's action builds up and wears off, and how fast it decays in the medium.
    "k_on": Role(_POSITIVE, HUGE, None, "per {time}"),
    "k_off": Role(0, HUGE, None, "per {time}"),
    "k_decay": Role(0, HUGE, 0.0, "per {time}"),
    # What a change of medium takes off the log count: always, and where the drug acts in full.
    "wash": Role(0, HUGE, 0.0, ""),
    "wash_drug": Role(0, HUGE, 0.0, ""),
    # The part of the count at time 0 that is not cells, and stays as it is.
    "debris": Role(0, 1, 0.0, ""),
    # The noise that only the likelihood of log counts describes; see noise.py.
    "turnover": Role(0, HUGE, 0.0, "per {time}"),
    "sd_plate": Role(0, HUGE, 0.0, "per {time}"),
    **{f"cv_{level}": Role(0, HUGE, 0.0, "") for level in ("dose", "plate")},
    **{f"walk_{level}": Role(0, HUGE, 0.0, "per {time}^0.5") for level in _LEVELS},
    **{f"wander_{level}": Role(0, HUGE, 0.0, "per {time}^1.5") for level in _LEVELS},
    # A marker's errors and noise; see noise.py.
    "false_positive": Role(0, 1, 0.0, ""),
    "false_negative": Role(0, 1, 0.0, ""),
    "c_marker": Role(0, HUGE, 0.0, ""),
    "sd_marker_well": Role(0, HUGE, 0.0, ""),
    **{f"cv_marker{level}": Role(0, HUGE, 0.0, "") for level in ("", "_dose", "_plate")},
    "walk_marker_dose": Role(0, HUGE, 0.0, "per {time}^0.5"),
}
# The standard deviations of the noise.
DEVIATIONS = tuple(
    name for name in ROLES if name.split("_")[0] in ("c", "cv", "sd", "walk", "wander")
)
