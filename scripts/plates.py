"""Simulated plates with the faults of real ones, made without fastbranch's simulator.

Drift and the effects of wells and doses act on the division rate here, and doses are pipetted
with error, so even the plain plates are not quite in the family that `analyze` fits.

| Fault | What it adds |
| --- | --- |
| two-phase | killing with two Hill curves, 30-fold apart |
| lingering | dead cells that stay countable for hours |
| crowding | a capacity that the controls approach |
| medium-changes | two changes that wash cells away, and fresh medium that speeds growth |
| failed-scans | a scan that misses many cells in some or all wells, and single bad counts |
| mispipetted | one dose that is 3 to 10 times too high or too low, or was left out |
| stimulation | division up to 50% faster at doses below those that kill |
| late-stimulation | no resistant type: division up to twice as fast once the drug acts |
| arrest | no resistant type: cells leave the cell cycle for good, after a delay |
"""

import numpy as np

import fastbranch as fb
from fastbranch.data.screen import changed_screen

FAULTS = (("two-phase",), ("lingering",), ("crowding",), ("two-phase", "lingering", "crowding"))
_STEP = 0.05  # hours


def realistic(
    seed: int,
    induced: bool = False,
    faults: tuple[str, ...] = (),
    switching: bool = False,
    proportional: bool | tuple[float, float] = False,
    marker: str = "",
    marker_error: float = 0.0,
    design: fb.Design | None = None,
) -> tuple[fb.Screen, dict]:
    """8 doses, 4 replicates, a resistant minority, delayed onset, drift and 5% noise.

    An induced cell is the daughter of a sensitive one or, with `switching`, that cell itself.
    With `proportional`, 10% to 40% of the cells that the drug hits switch instead of dying, and
    only 2% to 10% are resistant at the start. A pair gives another range than 10% to 40%.

    `marker` is "reporter" for fractions in every well at three times, "flow" for the same from two
    uncounted wells at each of three doses, "start" for the starting share alone, or "". It is wrong
    about `marker_error` of the cells of either type. A fraction is that of up to 2,000 cells, with
    errors of 10% in its odds for each well and of 5% for each day of staining.

    A `design` gives a new plate of the same cells and drug, with its wells, times and seeding.

    Returns the screen, and true values under the names that an analysis gives its estimates.
    """
    rng = np.random.default_rng(seed)
    draw = rng.uniform
    mishap = np.random.default_rng([seed, 1])  # apart, so that a fault changes nothing else
    hours, gap = ((36, 3), (48, 3), (72, 4))[rng.integers(3)]
    doses = np.r_[0, 5 / 2.5 ** np.arange(6, -1, -1)]
    pipetted = doses * rng.lognormal(0, 0.05, 8)
    if "mispipetted" in faults:
        slip = mishap.uniform(3, 10)
        pipetted[mishap.integers(1, 8)] *= mishap.choice([0, 1 / slip, slip], p=[0.2, 0.4, 0.4])
    dose = np.repeat(pipetted, 4)
    vigour = rng.normal(1, 0.03, 32) + np.repeat(rng.normal(0, 0.02, 8), 4)
    growth, death = draw(0.025, 0.05), draw(0.002, 0.02)
    division = np.array([[death + growth * draw(0.5, 1)], [death + growth]]) * vigour
    drift, k, t0, slope = draw(-0.3, 0.3), draw(0.2, 1), draw(3, 12), draw(1, 2)
    b_s, b_r, e_s = draw(0.8, 0.9), draw(0.98, 1), np.exp(draw(np.log(0.1), np.log(2.5)))
    b_nu, e_nu = draw(1.05, 1.1) if induced else 1.0, np.exp(draw(np.log(0.1), np.log(2.5)))
    seeded, share, floor = (
        rng.poisson(draw(500, 2000) * rng.lognormal(0, 0.1, 32)),
        draw(0.02, 0.2),
        draw(0, 10),
    )
    hidden = np.random.default_rng([seed, 2])  # apart, like the mishaps
    escapes = (0.1, 0.4) if proportional is True else proportional or (0, 0)
    escaping = hidden.uniform(*escapes) if proportional else 0.0
    share = hidden.uniform(0.02, 0.1) if proportional else share
    first_phase, clearance = draw(0.2, 0.5), 1 / draw(4, 20)
    capacity = seeded.mean() * max(3, np.exp(growth * hours) * draw(0.3, 1))
    times, replicates = np.arange(0, hours + 1, gap), np.full(8, 4)
    if design:
        rng = np.random.default_rng([seed, 3])
        doses, times, hours = np.array(design.doses), np.array(design.times), design.times[-1]
        replicates = np.broadcast_to(design.replicates, len(doses))
        dose = np.repeat(doses * rng.lognormal(0, 0.05, len(doses)), replicates)
        of_doses = np.repeat(rng.normal(0, 0.02, len(doses)), replicates)
        division = division[:, :1] / vigour[0] * (rng.normal(1, 0.03, len(dose)) + of_doses)
        seeded = rng.poisson(design.cells * rng.lognormal(0, 0.1, len(dose)))
    wells, scan_steps = len(dose), set(np.round(times / _STEP).astype(int).tolist())
    if "stimulation" in faults:
        rising = dose / (dose + e_s / mishap.uniform(5, 30))
        fading = e_s / (dose + e_s) if mishap.random() < 0.5 else 1.0
        division *= 1 + mishap.uniform(0.1, 0.5) * rising * fading
    if "late-stimulation" in faults:
        share, boost = 0.0, mishap.uniform(0.2, 1) * dose / (dose + e_s / mishap.uniform(1, 30))
        b_s = mishap.choice([1.0, b_s])  # half of these drugs kill nothing
    if "arrest" in faults:
        share, t0, b_s = 0.0, hours * mishap.uniform(0.1, 0.5), mishap.uniform(0.96, 1)
        arresting = mishap.uniform(0.05, 0.3) * dose**slope / (dose**slope + e_s**slope)
    changes = [round(hours * part / _STEP) for part in (1 / 3, 2 / 3)]

    def onset(t: float) -> float:
        return 1 / (1 + np.exp(k * (t0 - t)))

    def log_hill(b: float, e: float, m: float, t: float) -> np.ndarray:
        return np.log1p((b - 1) * onset(t) * dose**m / (dose**m + e**m))

    resistant = rng.binomial(seeded, share)
    cells, counts = np.array([resistant, seeded - resistant]), [seeded]
    dead, arrested = np.zeros(wells, int), np.zeros(wells, int)
    resistant_counts = [resistant]
    expected, uninduced = np.outer([share, 1 - share], np.ones(wells)), np.full(wells, share)
    for step in range(round(hours / _STEP)):
        t = (step + 0.5) * _STEP
        kill = -log_hill(b_s, e_s, slope, t)
        if "two-phase" in faults:
            low, high = log_hill(b_s, e_s / 15, 2, t), log_hill(b_s, e_s * 2, 2, t)
            kill = -first_phase * low - (1 - first_phase) * high
        room = (1 - cells.sum(0) / capacity).clip(0) if "crowding" in faults else 1
        if "late-stimulation" in faults:
            room *= 1 + boost * onset(t)
        if "medium-changes" in faults:
            room *= 1.15 - 0.3 * (3 * t / hours % 1)
            if step in changes:
                lost = mishap.uniform(0.03, 0.2) * mishap.lognormal(0, 0.3, wells)
                cells = mishap.binomial(cells, 1 - lost.clip(0, 0.9))
        pace = 1 + drift * (2 * t / hours - 1)
        births = rng.poisson(cells * division * room * pace * _STEP)
        kill_r = -log_hill(b_r, 3 * e_s, slope, t)
        rescue = escaping * (kill - kill_r).clip(0)
        dying, inducing = (
            death + np.array([kill_r, kill - rescue]),
            log_hill(b_nu, e_nu, 1, t) + rescue,
        )
        deaths = rng.binomial(cells, dying * _STEP)
        converted = rng.poisson(cells[1] * inducing * _STEP)
        factors = 1 + (division * room * pace - dying) * _STEP
        moved = np.outer([1, -bool(switching or proportional)], expected[1] * inducing * _STEP)
        expected, uninduced = expected * factors + moved, uninduced * factors[0]
        cells += births - deaths
        if switching or proportional:
            converted = np.minimum(converted, cells[1])
            cells[1] -= converted
        cells[0] += converted
        if "arrest" in faults:  # arrested cells die just as the others do
            stopped = mishap.binomial(cells[1], arresting * onset(t) * _STEP)
            arrested += stopped - mishap.binomial(arrested, (death + kill) * _STEP)
            cells[1] -= stopped
        if "lingering" in faults:
            dead += deaths.sum(0) - rng.binomial(dead, clearance * _STEP)
        if step + 1 in scan_steps:
            counts.append(cells.sum(0) + dead + arrested)
            resistant_counts.append(cells[0].copy())
    true = np.array(counts).T
    shares = np.array(resistant_counts).T / np.maximum(true, 1)
    if "failed-scans" in faults:
        true = true * _seen_by_failing_scans(true.shape, mishap)
    seen = np.round(true + np.hypot(0.05 * true, floor) * rng.normal(size=true.shape)).clip(0)
    rate = float(log_hill(b_nu, e_nu, 1, 1e3)[-1] + rescue[-1])
    truth = {"starting_share": share, "induction_rate": rate, "largest_induction": rate}
    truth["induced_share"] = (
        float(1 - uninduced[-4:].sum() / expected[0, -4:].sum()) if share else 0.0
    )
    if not marker:  # totals show the cells that are resistant or become so
        truth["starting_share"] += escaping * (1 - share)
    screen = fb.Screen(
        np.repeat(doses, replicates * len(times)),
        np.concatenate([np.arange(1, count + 1) for count in replicates]).repeat(len(times)),
        np.tile(times, wells),
        seen.ravel(),
        name=f"simulated plate {seed}",
    )
    if marker == "start":  # as measured once, and stated with a margin of a fifth
        stated = share * hidden.lognormal(0, 0.1)
        return changed_screen(screen, starting_share=(stated / 1.2, stated * 1.2)), truth
    if marker:
        shown = marker_error + (1 - 2 * marker_error) * shares
        screen = _with_fractions(screen, _measured(shown, true, hidden), marker == "flow")
    return screen, truth


def _measured(shown: np.ndarray, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The fractions [wells, scans] that are reported: at the first, middle and last scan."""
    sampled = np.clip(cells, 1, 2000).astype(int)
    odds = rng.lognormal(0, 0.1, shown.shape) * rng.lognormal(0, 0.05, shown.shape[1])
    fractions = rng.binomial(sampled, shown * odds / (1 - shown + shown * odds)) / sampled
    scans = shown.shape[1]
    return np.where(np.isin(np.arange(scans), [0, scans // 2, scans - 1]), fractions, np.nan)


def _with_fractions(screen: fb.Screen, fractions: np.ndarray, harvested: bool) -> fb.Screen:
    """If `harvested`, the last two wells of three doses give fractions, and no longer counts."""
    fractions, count = fractions.ravel(), screen.count
    if not harvested:
        return changed_screen(screen, resistant_fraction=fractions)
    taken = np.isin(screen.dose, screen.doses[[0, -3, -1]]) & (screen.replicate > 2)
    rows = ~taken | ~np.isnan(fractions)
    replicate = np.where(taken, 100 + np.arange(len(count)), screen.replicate)
    return changed_screen(
        screen,
        rows,
        replicate=replicate[rows],
        count=np.where(taken, np.nan, count)[rows],
        resistant_fraction=np.where(taken, fractions, np.nan)[rows],
    )


def _seen_by_failing_scans(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """The part of each well's cells [wells, scans] that is counted."""
    seen = np.where(rng.random(shape) < 0.01, rng.uniform(0.1, 0.7, shape), 1.0)
    length = rng.choice([shape[0], shape[0] // 2, shape[0] // 4])  # neighbours fail together
    first = rng.integers(shape[0] - length + 1)
    missed = rng.uniform(0.2, 0.7) * rng.lognormal(0, 0.15, length)
    seen[first : first + length, rng.integers(shape[1])] = missed.clip(0, 1)
    return seen
