"""All that a screen must pass on its way to "induced".

The verdict runs these rows on a screen, and the planner on the screen that a design is expected to
give. A new rival or gate needs a row here and its wording in `report/`; see docs/contributing.md.
"""

from __future__ import annotations

from fastbranch.data.screen import has_marker
from fastbranch.verdict import gates, rivals
from fastbranch.verdict.hypotheses import INDUCTION
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.rows import Case, Gate, Rival, Row, Stage
from fastbranch.verdict.screening import grows_faster_than_controls

COUNTED_OBJECTS = "objects-are-counted"
# About one dose in a hundred is mispipetted, so no dose can make the evidence more than a hundred
# times as sure as the other doses are.
_CHANCE_OF_A_BAD_DOSE = 0.01
_STIMULATION = Rival(
    "drug-stimulates-growth",
    rivals.with_stimulation,
    starts=(
        {"b_nu_s": 1.01, "E_nu_s": "E_beta_s"},
        {"b_nu_s": 1.02, "E_nu_s": "1 * lowest_dose"},
        # A drug that only helps, and at once. Fits that can only harm are no guide to that.
        {"b_nu_s": 1.05, "E_nu_s": "0.2 * highest_dose", "b_beta_s": 1, "b_alpha_s": 1}
        | {"alpha_s": "0.5 * growth", "beta_s": 0, "lag": 0, "t0": 0, "k": "100 / duration"},
    ),
    combines=False,  # its second type is a copy, and leaves no room for the counted objects
    level=LEVEL,  # it can mimic induction by division closely, and seldom anything else
)


def _claims_induction(case: Case) -> bool:
    return case.account == INDUCTION


# The first check that fails is the verdict's `reason`, so their order matters.
ROWS: list[Row] = [
    Gate("curves-bend", Stage.BEND, gates.curves_bend),
    Gate("one-type-will-not-do", Stage.BEND, gates.two_types_fit_better),
    Rival(
        "drug-acts-late-or-lingers",
        rivals.with_onset,  # the model of one type has a memory wherever a dose is lowered
        starts=(
            {},
            {"k": "25 / duration", "t0": "0.1 * duration"},
        ),
        combines=False,  # beside a memory and all else, a delay makes curves of almost any shape
    ),
    Rival("drug-wears-off", rivals.sharing("k_decay"), starts=({"k_decay": "2 / duration"},)),
    Rival("cells-are-washed-off", rivals.sharing("wash", "wash_drug")),
    Rival("dosing-stalls-wells", rivals.sharing("lag_drug")),
    Rival(
        COUNTED_OBJECTS,
        rivals.with_counted_objects,
        starts=(
            {"debris": 0.05, "b_mu_s": 1.02, "E_mu_s": "E_beta_s"},
            {"b_mu_s": 1.3, "E_mu_s": "E_beta_s", "beta_a": "1 / duration", "b_beta_s": 0.98},
        ),
    ),
    _STIMULATION,
    # A floor of debris equals survivors that neither divide nor die, whatever the p-value.
    Gate("wells-regrow", Stage.EMERGENCE, gates.wells_regrow, leaves_standing=COUNTED_OBJECTS),
    Gate(
        "second-type-is-less-sensitive",
        Stage.EMERGENCE,
        lambda case: gates.resistant_cells_lead(case.totals),
        leaves_standing=_STIMULATION.name,
    ),
    Gate("induction-fits-better", Stage.INDUCTION, gates.induction_fits_better),
    Gate("also-with-noisy-arms", Stage.INDUCTION, gates.also_with_noisy_arms, _claims_induction),
    Gate("also-with-dead-cells", Stage.INDUCTION, gates.also_with_dead_cells, _claims_induction),
    Gate(
        "growth-stimulated",
        Stage.CHECK,
        _STIMULATION.test,
        applies=lambda case: grows_faster_than_controls(case.totals.screen),
    ),
    Gate("poor-fit", Stage.CHECK, gates.follows_counts),
    Gate("no-drug-effect", Stage.CHECK, gates.drug_acts),
    Gate("not-converged", Stage.CHECK, gates.converged),
    Gate(
        "marker-disagrees",
        Stage.CHECK,
        gates.marker_agrees,
        applies=lambda case: has_marker(case.fits.screen),
    ),
    Gate(
        "too-little-induction",
        Stage.CHECK,
        gates.enough_induction,
        applies=lambda case: has_marker(case.fits.screen) and _claims_induction(case),
    ),
    Gate(
        "hangs-on-one-dose",
        Stage.CHECK,
        gates.survives_any_arm,
        applies=_claims_induction,
        weight=_CHANCE_OF_A_BAD_DOSE,
    ),
]


def rows_of(*stages: Stage) -> list[Row]:
    """The rows of these stages. The rival of several explanations comes after its parts."""
    rows = [*ROWS, rivals.together("several-together", ROWS)]
    return [row for row in rows if row.stage in stages]
