"""A verdict in words."""

from __future__ import annotations

import math

from fastbranch.data.arms import arm_name
from fastbranch.data.screen import Screen, arms_of, has_marker
from fastbranch.inference.uncertainty import Estimate
from fastbranch.report import rival_sentences
from fastbranch.report.check_sentences import WORDINGS
from fastbranch.report.wording import is_on_a_limit
from fastbranch.verdict.analysis import (
    INDUCED,
    NO_RESISTANCE,
    POSSIBLE_RESISTANCE,
    SELECTED,
    SELECTED_OR_INDUCED,
    Check,
    Explanation,
)
from fastbranch.verdict.estimation import Estimated
from fastbranch.verdict.hypotheses import MIXTURE
from fastbranch.verdict.reporting import reported_arm

_MOST_RIVALS = 2  # that the summary names; the table of explanations has them all
# These checks stop only the test of induction. The others put every fit in doubt.
_OF_INDUCTION = ("hangs-on-one-dose", "too-little-induction")
_EMERGENCE = {
    SELECTED_OR_INDUCED: "resistance does emerge, and no everyday effect explains the curves",
    POSSIBLE_RESISTANCE: "resistance is possible, but an everyday effect explains the curves too",
    NO_RESISTANCE: "no resistance clearly emerges",
}
_MEASURE_THE_SHARE = (
    "measure the resistant share, with a reporter or by flow cytometry, when the drug is added, "
    "half way and at the end, in the controls and at two or more doses that kill"
)


def inconclusive(failed: list[Check], emergence: str) -> list[str]:
    """The summary if checks failed: what each found, what can still be said, and the advice."""
    lines = ["Inconclusive: these data cannot show whether the drug induces resistance."]
    lines += [check.detail for check in failed]
    if emergence and all(check.name in _OF_INDUCTION for check in failed):
        lines.append(f"Even so, {_EMERGENCE[emergence]}.")
    elif emergence:
        lines.append(f"By these fits, which are not to be relied on, {_EMERGENCE[emergence]}.")
    return [*lines, f"What would help: {WORDINGS[failed[0].name].advice}."]


def summary(
    screen: Screen, p: float, estimated: Estimated, explanations: list[Explanation]
) -> list[str]:
    """The finding, what to measure next, and then the estimates."""
    if estimated.finding == NO_RESISTANCE:
        lines = [
            "No resistance clearly emerges in this screen.",
            "Next, follow treated wells for longer, with more scans and replicates.",
            _could_be_missed(estimated),
        ]
    elif estimated.finding == POSSIBLE_RESISTANCE:
        lines = _possible_resistance(estimated, explanations)
    else:
        lines = _resistance(screen, p, estimated)
    return lines + _half_times(estimated)


def _resistance(screen: Screen, p: float, estimated: Estimated) -> list[str]:
    if estimated.finding == INDUCED:
        lines = _induced(screen, p, estimated)
    elif estimated.finding == SELECTED:
        lines = _selected(screen, p, estimated)
    else:
        lines = _selected_or_induced(screen, p, estimated)
    lines += _shares(screen, estimated)
    if estimated.false_positives is not None:
        start = estimated.estimates["starting_share"].value
        lines.append(
            f"This assumes that the marker shows at most {estimated.false_positives:.1%} of the "
            "sensitive cells as resistant. Each further 1% would pass for about "
            f"{_percent(0.01 / max(start, 0.01))} of the resistant cells at the start, so measure "
            "that rate on sensitive cells and give it with --false-positive."
        )
    return lines


def _possible_resistance(estimated: Estimated, explanations: list[Explanation]) -> list[str]:
    likeliest = rival_sentences.standing(explanations)[:_MOST_RIVALS]
    titles = ", or that ".join(rival_sentences.title(rival.name) for rival in likeliest)
    return [
        "Resistance is possible, but not shown. Treated wells recover or level off, but it could "
        f"as well be that {titles}.",
        "Next, " + ". Also ".join(rival.experiment for rival in likeliest) + ".",
        _could_be_missed(estimated),
    ]


def _could_be_missed(estimated: Estimated) -> str:
    largest = estimated.estimates["largest_resistant_share"]
    if not largest.determined:
        return "The drug does too little here to limit the share of cells that it does not touch."
    return (
        f"Up to {_percent(largest.high)} of the starting cells could be untouched by the drug (95% "
        "upper limit). Cells that it only harms less could be more."
    )


def _half_times(estimated: Estimated) -> list[str]:
    """How fast the drug acts and wears off, as far as the screen shows it."""
    lines = []
    for name, what in (
        ("half_time_on", "reaches half of its action"),
        ("half_time_off", "loses half of its action, once washed out,"),
    ):
        time = estimated.estimates.get(name)
        if time and time.determined:
            if time.high == math.inf:
                after = f"no less than {_two_digits(time.low)} {time.unit}, and perhaps never"
            elif time.low == 0:
                after = f"at most {_two_digits(time.high)} {time.unit}"
            else:
                after = f"{_two_digits(time.value)} {time.unit} ({_interval(time)})"
            lines.append(f"The drug {what} after {after}.")
    return lines


def _induced(screen: Screen, p: float, estimated: Estimated) -> list[str]:
    rate, dose = estimated.estimates["induction_rate"], estimated.estimates["induction_dose"]
    induced_share = estimated.estimates["induced_share"]
    if has_marker(screen):
        advice = (
            "Next, treat sorted sensitive cells alone to confirm it, and wash the drug out to see "
            "whether the resistance lasts."
        )
        amount = _share(induced_share)
    else:
        advice = f"Next, {_MEASURE_THE_SHARE}: totals show induction only indirectly."
        amount = f"at least {_percent(induced_share.low)}"
    descent = "The data do not show how many of the resistant cells were induced."
    if induced_share.determined:
        descent = (
            f"At {_dose(screen)}, {amount} of the final resistant cells descend from induced ones."
        )
    how_fast = f"at least {rate.low:.2g} resistant cells {rate.unit} because of the drug"
    if rate.determined:
        how_fast = (
            f"{rate.value:.2g} resistant cells {rate.unit} because of the drug ({_interval(rate)})"
        )
    half_dose = (
        f"Induction is half as strong at {_two_digits(dose.value)} {dose.unit} ({_interval(dose)})"
    )
    half_dose += (
        ", which is on a limit of the doses that the model tries." if is_on_a_limit(dose) else "."
    )
    return [
        f"The drug induces resistance ({_p_value(p)}): selection of cells that were already "
        f"resistant does not explain these {'data' if has_marker(screen) else 'counts'}.",
        advice,
        descent,
        f"At {_dose(screen)}, each sensitive cell in an uncrowded well gives rise to {how_fast}.",
        half_dose if dose.determined else "The data do not show at which dose induction sets in.",
    ]


def _selected(screen: Screen, p: float, estimated: Estimated) -> list[str]:
    lead = "The drug"
    advice = (
        "Next, treat sorted sensitive cells alone, which would show induction below that limit."
    )
    if estimated.false_positives is not None:
        lead = "If the cells that were marked at the start are truly resistant, the drug"
        advice = "Next, check that: measure the marker on sensitive cells, or treat sorted ones."
    return [
        f"{lead} selects resistant cells that arose without it: at most "
        f"{_percent(estimated.estimates['induced_share'].high)} of the final resistant cells at "
        f"{_dose(screen)} descend from induced ones.",
        advice,
        f"The data can be explained without any induction ({_p_value(p)}).",
    ]


def _selected_or_induced(screen: Screen, p: float, estimated: Estimated) -> list[str]:
    induced_share = estimated.estimates["induced_share"]
    if not has_marker(screen):
        return [
            "Resistance emerges, but total counts cannot show whether the drug selected or "
            "induced it.",
            f"Next, {_MEASURE_THE_SHARE}. That tells the two apart; more counts may not.",
            f"Selection alone explains the counts ({_p_value(p)}), but so does a drug that induces "
            "resistance at the doses at which it kills. Anything from none to all of the final "
            "resistant cells may descend from induced ones.",
        ]
    if screen.resistant_fraction is None:
        advice = f"Next, {_MEASURE_THE_SHARE}."
    else:
        advice = (
            "Next, measure the resistant share in more wells, above all when the drug is added and "
            "while resistant cells take over, and measure the marker on sensitive cells alone."
        )
    return [
        "Resistance emerges, but these data cannot show whether the drug selected or induced it.",
        advice,
        f"Selection alone explains the data ({_p_value(p)}), but at {_dose(screen)} up to "
        f"{_percent(induced_share.high)} of the final resistant cells may descend from "
        "induced ones.",
    ]


def _shares(screen: Screen, estimated: Estimated) -> list[str]:
    """How many cells are resistant at the start and at the end, and what that assumes."""
    first, last = estimated.estimates["starting_share"], estimated.estimates["final_share"]
    if not (first.determined or last.determined):
        return ["The data do not show how many cells are resistant."]
    if not first.determined:
        lines = ["The data do not show how many cells were resistant at the start."]
    elif first.low == first.high:
        lines = [f"{_percent(first.value)} of the cells were taken to be resistant at the start."]
    elif has_marker(screen):
        lines = [f"{_share(first)} of the cells were resistant when the drug was added."]
    elif estimated.finding == INDUCED:
        lines = [
            f"Apart from that, {_share(first)} of the cells are resistant from the start or become "
            "so at the very doses that kill."
        ]
    else:
        lines = [
            f"{_share(first)} of the cells are resistant or become so under the drug. Fewer, or "
            "none, may have been resistant before it."
        ]
    if estimated.stalled:
        lines.append(
            "These less sensitive cells survive the drug but hardly grow under it. Counts cannot "
            "tell such tolerant cells from arrested or dead ones that are still counted."
        )
    if last.determined and not estimated.stalled:
        end = f"{estimated.shares[-1][0]:.4g}"
        end = f"{end} {screen.time_unit}" if screen.time_unit else f"time {end}"
        lines.append(f"By {end} at {_dose(screen)}, resistant cells make up {_share(last)}.")
    if estimated.account == MIXTURE:
        lines.append(
            "These shares assume that the two types do not turn into one another without the "
            "drug, and that they then divide at rates within 50% of each other."
        )
    return lines


def _dose(screen: Screen) -> str:
    """The dose that the estimates are for, with its unit."""
    dose = arm_name(reported_arm(screen), arms_of(screen), 4, screen.dose_unit)
    return dose if screen.dose_unit else f"dose {dose}"


def _two_digits(x: float) -> str:
    return f"{float(f'{x:.2g}'):g}"


def _p_value(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def _interval(estimate: Estimate) -> str:
    return f"95% interval {_two_digits(estimate.low)} to {_two_digits(estimate.high)}"


def _percent(x: float) -> str:
    """Whole per cent, but with a decimal below 10% and just below 100%."""
    return f"{x:.1%}" if 0.0005 < x < 0.095 or 0.99 < x < 0.9995 else f"{x:.0%}"


def _share(share: Estimate) -> str:
    if share.low > 0.99:
        return "over 99%"
    return f"{_percent(share.value)} (95% interval {_percent(share.low)} to {_percent(share.high)})"
