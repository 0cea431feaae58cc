"""Where a proposed schedule goes beyond the data, and what else it assumes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.data.scans import shows_washout
from fastbranch.data.schedule import CONSTANT, first_lowered
from fastbranch.data.screen import arms_of
from fastbranch.dosing.limits import Limits, one_day
from fastbranch.inference.families.family import Family
from fastbranch.kernels import tables as tb
from fastbranch.model.model import options_of
from fastbranch.report import fit_text
from fastbranch.verdict.analysis import NOT_DETECTED, Analysis
from fastbranch.verdict.any_result import Result, fit_of

PRIMED = (
    "the optimum begins with a low dose, and so is not recommended: the model counts the drug's "
    "delay from the first dose however low, which the cells may not"
)
_MUCH_WASHED = math.log(1.5)  # a loss of a third of the cells is plain to see in the final count


def doubts(
    result: Result,
    fitted: Family,
    limits: Limits,
    arms: Mapping[str, Arm],
    may_linger: bool,
    has_default_step: bool,
) -> list[str]:
    """The warnings of a proposal."""
    warnings = []
    if not isinstance(result, Analysis):
        warnings += [f"in the fit, {warning}" for warning in fit_of(result).warnings]
    elif result.verdict == NOT_DETECTED:
        warnings.append(
            "induction was not detected, so the schedules assume none; if there is some, a lower "
            "dose or pulses may do better than is shown"
        )
    if has_default_step and one_day(fitted.screen) is None:
        warnings.append(
            f"the screen's unit of time is not known, so the dose changes every {limits.step:.4g}; "
            "give a step to change that"
        )
    given = np.array([arm.dose * level for arm in arms.values() for _, level in arm.schedule.steps])
    warnings += fit_text.extrapolations(fitted, given, limits.duration, CONSTANT)
    return [*warnings, *_of_schedules(fitted, limits, arms, may_linger)]


def _of_schedules(
    fitted: Family, limits: Limits, arms: Mapping[str, Arm], may_linger: bool
) -> Iterator[str]:
    """What the schedules ask of the model that the screen's own did not."""
    screen, options = fitted.screen, options_of(fitted.model)
    is_lowered = any(first_lowered(arm.schedule) < math.inf for arm in arms.values())
    if may_linger:
        yield (
            "the screen had no washout, so it cannot tell whether the drug lingers. The counts and "
            "the optimum assume that it does not. The ranges also cover a drug that never wears "
            "off, and each chance is that of the worse case"
        )
    elif is_lowered and not shows_washout(screen):
        yield "the screen had no washout, so pulses and falling doses rest on the model alone"
    if not set(arms.values()) <= set(arms_of(screen)):
        how = "with the fitted memory" if "k_on" in options else "at once"
        once = ", and that a delayed onset happens only once" if "t0" in options else ""
        yield (
            "the screen had no wells on these schedules; the model assumes that rates follow a "
            f"change of dose {how}{once}"
        )

    changes = len(limits.begins) - 1
    tested = max(len(arm.schedule.steps) for arm in arms_of(screen)) - 1
    washed = changes * (fitted.option(tb.WASH) + fitted.option(tb.WASH_DRUG))
    if changes > tested and washed > _MUCH_WASHED:
        yield (
            f"{changes} changes of medium, where the screen had at most {tested}, take up to "
            f"{-math.expm1(-washed):.0%} off the final counts; a longer step makes fewer"
        )
