"""What each kind of parameter may be, and the value at which it does nothing."""

import math
from typing import NamedTuple


class Role(NamedTuple):
    low: float
    high: float
    inert: float | None  # None if no value switches the parameter off
    unit: str  # in terms of {time} and {dose}
    open_below: bool = False

    def allows(self, value: float) -> bool:
        above = value > self.low if self.open_below else value >= self.low
        return above and value <= self.high and math.isfinite(value)

    def describe(self) -> str:
        if self.low == -math.inf:
            return "a finite number"
        below = f"above {self.low:g}" if self.open_below else f"{self.low:g} or more"
        return below + (f" and at most {self.high:g}" if self.high < math.inf else "")


ROLES = {
    "rate": Role(0, math.inf, 0.0, "per {time}"),
    "cytotoxic": Role(0, 1, 1.0, ""),
    "cytostatic": Role(0, 1, 1.0, ""),
    "transition": Role(0, math.inf, 1.0, ""),
    "E": Role(0, math.inf, None, "{dose}"),
    "m": Role(0, math.inf, 1.0, "", open_below=True),
    "share": Role(0, 1, 0.0, ""),
    # Options, which any model takes by listing the parameter of that name.
    "k": Role(0, math.inf, None, "per {time}"),
    "t0": Role(-math.inf, math.inf, None, "{time}"),
    "c": Role(0, math.inf, 0.0, "cells"),
    "cv": Role(0, math.inf, 0.0, ""),
    "cv_first": Role(0, math.inf, 0.0, ""),
    "sd_well": Role(0, math.inf, 0.0, "per {time}"),
    "sd_dose": Role(0, math.inf, 0.0, "per {time}"),
    "drift1": Role(-math.inf, math.inf, 0.0, "per {time}²"),
    "drift2": Role(-math.inf, math.inf, 0.0, "per {time}³"),
    "scale": Role(0, math.inf, 1.0, "cells per unit", open_below=True),
    "n0": Role(0, math.inf, None, "cells", open_below=True),
}
DEVIATIONS = ("c", "cv", "cv_first", "sd_well", "sd_dose")
