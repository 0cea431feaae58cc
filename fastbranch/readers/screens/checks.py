"""What a screen must look like, whatever the layout. Anything else suggests a misreading."""

from __future__ import annotations

import numpy as np

from fastbranch.data.screen import Screen, well_edges
from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Codes
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.meaning.copies import BASELINES
from fastbranch.readers.meaning.counts import Counts
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.screens.grouping import Group

# Fewer equal counts than this could be chance, or a made-up example.
_FEWEST_EQUAL_COUNTS = 6
_FEWEST_EQUAL_IN_A_WELL = 4
# With fewer times, wells that are each counted once are an ordinary end-point assay.
_FEWEST_TIMES_OF_A_COURSE = 3
# No design crosses each drug with so many conditions.
_MOST_SCREENS_FOR_A_DRUG = 50
# This many screens with one dose each are not what a file with several doses means.
_MOST_SCREENS_OF_ONE_DOSE = 7


def check_groups(groups: list[Group], counts: Counts, options: ReadOptions) -> None:
    """Refuse a split into screens that mixes metrics, or that tears screens apart."""
    key = counts.metric_condition
    metrics = sorted({value for group in groups for name, value in group.conditions if name == key})
    if len(set(map(fold, metrics))) > 1:
        raise InputError(
            f"the blocks or columns hold different metrics: {listing(metrics)}. "
            f"Pick one with --condition {key}=NAME (condition= in Python)"
        )
    if options.condition or not any(group.conditions for group in groups):
        return
    unsplit = len({(fold(group.line), fold(group.drug)) for group in groups})
    doses_by_group = [{counts.treatments[code].doses for code in group.treated} for group in groups]
    with_one_dose = sum(len(doses) < 2 for doses in doses_by_group)
    mostly_one_dose = with_one_dose > max(_MOST_SCREENS_OF_ONE_DOSE, len(groups) / 2)
    file_has_dose_series = len(set().union(*doses_by_group)) > 2 * unsplit
    torn = mostly_one_dose and file_has_dose_series
    if torn or len(groups) > _MOST_SCREENS_FOR_A_DRUG * unsplit:
        names = listing(dict.fromkeys(name for group in groups for name, _ in group.conditions))
        raise InputError(
            f"{names} would split the file into {len(groups)} screens, so it is probably no "
            f"condition. Join them with {flag('pool')}, or read one with {flag('condition')}"
        )


def check_doses_are_planned(counts: Counts, options: ReadOptions) -> None:
    """Refuse doses that change at every scan, and in no two wells alike, as a measurement does."""
    courses = [treatment.levels for treatment in counts.treatments if treatment.levels]
    restless = {own for own in courses if len({level for _, level in own}) == len(own) > 2}
    if len(restless) == len(courses) > 2 and "dose" not in options.chosen:
        raise InputError(
            "the dose changes at every scan, and in each well in its own way, as if it were a "
            f"concentration of cells. Name the column of doses, or none, with {column_flag('dose')}"
        )


def check_counts_change(screen: Screen, counts: Counts, options: ReadOptions) -> list[str]:
    """Refuse a screen whose counts never change. Returns notes on counts that may be wrong."""
    first_well = screen.count[: well_edges(screen)[1]]
    if counts.kind != "wide" and abs(first_well[-1] - first_well[0]) > 0:
        return []  # the usual case, done quickly
    starts, sizes = _wells(screen)
    lowest = np.fmin.reduceat(screen.count, starts)
    highest = np.fmax.reduceat(screen.count, starts)
    followed = sizes > 1
    constant = followed & (lowest == highest)
    if followed.any():
        equal_counts = sizes[followed].sum() if constant[followed].all() else 0
    else:  # an end-point assay, in which all the wells would have to agree
        equal_counts = sizes.sum() if np.nanmin(lowest) == np.nanmax(highest) else 0
    if equal_counts >= _FEWEST_EQUAL_COUNTS:
        return [_counts_never_change(counts, options)]
    flat = constant & (sizes >= _FEWEST_EQUAL_IN_A_WELL) & (lowest > 0)
    if counts.kind == "wide" and flat.any():
        wells = listing(screen.replicate[starts[flat]], most=6)
        return [f"The values of {wells} never change, so they may not be counts."]
    return []


def check_wells_are_followed(screen: Screen, counts: Counts, options: ReadOptions) -> list[str]:
    """Refuse wells that are named anew at each scan. Returns warnings where that is less sure."""
    if not counts.naming or counts.endpoint or options.endpoint is not None:
        return []
    _, sizes = _wells(screen)
    mostly_counted_once = 2 * np.count_nonzero(sizes == 1) > np.count_nonzero(sizes)
    if not mostly_counted_once or len(screen.times) < _FEWEST_TIMES_OF_A_COURSE:
        return []
    advice = (
        f"Name the column that stays the same for a well with {column_flag('well')}. If each count "
        f"is from a different well, use {flag('endpoint')}"
    )
    if counts.naming == "identifier" and sizes.max() == 1:
        raise InputError(f"every well has one value, though there are several times. {advice}")
    return [f"Most wells have one value, though there are several times. {advice}."]


def check_controls_keep_pace(screen: Screen, options: ReadOptions) -> None:
    """Refuse controls that begin after the treated wells end, as they would after a washout."""
    if screen.time[0] == 0 or options.endpoint is not None or screen.endpoint:
        return  # the first row is a control's, if there is one
    controls, treated = screen.time[screen.dose == 0], screen.time[screen.dose > 0]
    if len(controls) and len(treated) and controls.min() > treated.max():
        raise InputError(
            "dose 0 is counted only after the other doses end, as if the dose changed within the "
            f"wells. Name the column of wells with {column_flag('well')}, or write each well's "
            f"first dose throughout and give {flag('schedule')}"
        )


def check_not_normalised(screen: Screen, counts: Counts, options: ReadOptions) -> list[str]:
    """A warning if the values look divided by each well's first, whatever the file calls them."""
    start = screen.count[0]
    if start not in BASELINES or options.measure or options.scale or counts.metric == "count":
        return []
    if (screen.count[well_edges(screen)[:-1]] != start).any() or not (screen.count % 1 > 0).any():
        return []
    return [
        f"Every well begins at exactly {start:g} and goes on in fractions, so the values may be "
        f"normalised. Give them as they were measured, or confirm them with {flag('measure')}."
    ]


def _wells(screen: Screen) -> tuple[Codes, Codes]:
    """The first row of each well, and how many counts the well has."""
    starts = well_edges(screen)[:-1]
    return starts, np.add.reduceat(~np.isnan(screen.count), starts, dtype=np.intp)


def _counts_never_change(counts: Counts, options: ReadOptions) -> str:
    """Refuse, unless the user has said where the counts are; and then return a note."""
    if counts.kind == "tidy":
        fault = f"the values in column {counts.metric!r} never change within a well"
        advice = f"Name the column of counts with {column_flag('count')}"
        stated = "count" in options.chosen
    else:
        fault = "the values never change within a well"
        advice = f"If they are counts, confirm that with {flag('layout')} {counts.kind}"
        stated = options.layout is not None
    if not stated:
        raise InputError(f"{fault}, as if they were the number of cells seeded. {advice}")
    return f"{fault[0].upper()}{fault[1:]}, so they may not be counts."
