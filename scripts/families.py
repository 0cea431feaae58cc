"""Simulated plates in which no resistance is induced, made without fastbranch's models.

Each has 8 doses of 4 wells for five days. Cells divide and die at random, after a lag and until
the well is crowded. The drug slows division and kills, after a delay. Each scan reads a little
high or low, and each well's growth wanders. A family adds one or two of the effects below.

| Effect | What it adds |
| --- | --- |
| decay | the drug has a half-life of one to four days |
| fresh-drug | the dose is renewed once, which the schedule does not say |
| debris | 3% to 15% of the seeded count is counted for good |
| wash-off | a change of medium takes cells, more at higher doses; the schedule does not say so |
| dead-cells | dead cells stay countable for one to four days |
| swelling | the drug arrests cells, which swell 1.5-fold to 3-fold; their area is measured |
| phase-arrest | the drug stops cells in one of four phases, so those past it divide once more |
| drying-edge | the wells of one replicate dry out, which slows them and concentrates the drug |
| lingering | a stated washout; the drug's action builds up and wears off slowly |
| minority | 2% to 10% of the cells are resistant, and regrow at the high doses |
| uptake | cells take up the drug, so it lasts longer where they are few |
| continuum | nine types, whose half-effect doses are spread over a log-normal distribution |
| sheltering | resistant cells lower the dose that the others feel |
| uneven-seeding | the number seeded and the resistant share both differ from dose to dose |
| three-types | beside the minority, 10% to 30% of the cells are partly resistant |
"""

from typing import NamedTuple

import numpy as np

import fastbranch as fb

# A family's name lists its effects, with "+" between them. "plain" has none.
NO_RESISTANT_TYPE = (
    "decay",
    "decay+fresh-drug",
    "debris",
    "wash-off",
    "dead-cells",
    "swelling",
    "phase-arrest",
    "drying-edge",
    "plain",
    "lingering",
)
SELECTION_ONLY = (
    "minority+uptake",
    "minority+decay",
    "continuum",
    "minority+dead-cells",
    "minority+sheltering",
    "minority",
    "minority+wash-off",
    "minority+uneven-seeding",
    "three-types",
)

_HOURS = 120
_STEP = 0.5  # hours; no rate changes a count by much over 5% in this time
_DOSES = np.r_[0, 10 / 2.5 ** np.arange(6, -1, -1)]
_REPLICATES = 4
_DOSE = np.repeat(_DOSES, _REPLICATES)  # of each well
_REPLICATE = np.tile(np.arange(1, _REPLICATES + 1), len(_DOSES))
_WELLS = len(_DOSE)
_PHASES = 4  # of the cell cycle: G1, S, G2 and M, here of equal length
_WANDER_HOURS = 24  # for which a well's growth stays above or below the others'


class _Types(NamedTuple):
    """The types of cell. A column has a row for each."""

    shares: np.ndarray  # [types], at the start
    pace: np.ndarray  # column: how often a cell ends its cycle or phase, over the division rate
    offspring: np.ndarray  # [types made, types]: what takes its place then
    tolerance: np.ndarray  # column: the half-effect dose, over that of sensitive cells


def plate(family: str, seed: int) -> fb.Screen:
    """Simulate one plate.

    Parameters
    ----------
    family : str
        A name in `NO_RESISTANT_TYPE` or `SELECTION_ONLY`.
    seed : int
        It sets the cells, the drug, the scans and the noise. A lingering drug has a memory of its
        effect if the seed is even, and of its dose if it is odd.

    Returns
    -------
    Screen
        Only a lingering drug has a schedule, and only swelling cells are measured as confluence.
    """
    if family not in NO_RESISTANT_TYPE + SELECTION_ONLY:
        raise ValueError(f"unknown family {family!r}")
    # The name is part of the seed, so that families are independent and their errors can be pooled.
    rng = np.random.default_rng([seed, *family.encode()])
    effects = family.split("+")
    interval = int(rng.choice([4, 6, 8, 12]))
    washout = float(rng.choice([24, 48, 72])) if "lingering" in effects else np.inf
    drug = _Drug(effects, washout, remembers_dose=seed % 2 == 1, rng=rng)
    true, capacity = _grow(effects, drug, family in SELECTION_ONLY, rng)

    true = true[:: round(interval / _STEP)].T  # [wells, scans]
    scan_effects = rng.lognormal(0, rng.uniform(0.01, 0.04), true.shape[1])
    error = np.hypot(rng.uniform(0.02, 0.06) * true, rng.uniform(0, 5))
    seen = np.round(rng.normal(true * scan_effects, error)).clip(0)
    is_area = "swelling" in effects
    times = np.arange(0, _HOURS + 1, interval)
    return fb.Screen(
        _DOSE.repeat(len(times)),
        _REPLICATE.repeat(len(times)),
        np.tile(times, _WELLS),
        seen.ravel() * (90 / capacity if is_area else 1),  # a full well is about 90% covered
        name=f"{family} {seed}",
        dose_unit="µM",
        time_unit="h",
        measure="confluence" if is_area else "count",
        schedule=fb.Schedule([(0, 1), (washout, 0)]) if "lingering" in effects else fb.Schedule(),
    )


class _Drug:
    """The drug in each well's medium, and what the cells remember of it."""

    def __init__(
        self, effects: list[str], washout: float, remembers_dose: bool, rng: np.random.Generator
    ) -> None:
        draw = rng.uniform
        self.pipetted = np.repeat(_DOSES * rng.lognormal(0, 0.05, len(_DOSES)), _REPLICATES)
        self.medium = self.pipetted
        self.half_effect = _DOSES[-1] / np.exp(draw(np.log(8), np.log(40)))
        self.slope = draw(1.2, 2.5)
        self.delay, self.abruptness = draw(4, 18), draw(0.2, 0.6)
        self.decay = np.log(2) / draw(24, 96) * ("decay" in effects)
        self.uptake = np.log(2) / draw(24, 96) * ("uptake" in effects)  # at the seeded density
        self.renewal = rng.choice([48, 60, 72]) if "fresh-drug" in effects else np.inf
        self.washout = washout
        self.remembers_dose = remembers_dose
        self.building, self.fading = 1 / draw(8, 36), 1 / draw(24, 150)
        self.memory = np.zeros(_WELLS)

    def hill(self, dose: np.ndarray) -> np.ndarray:
        """The effect of a steady dose on sensitive cells, from 0 to 1."""
        power = (dose / self.half_effect) ** self.slope
        return power / (1 + power)

    def act(self, time: float, density: np.ndarray, felt: np.ndarray) -> np.ndarray:
        """Take a step, and give the action [types, wells] on cells that feel a part of the dose."""
        if time == self.renewal:
            self.medium = self.pipetted
        if time == self.washout:
            self.medium = np.zeros(_WELLS)
        self.medium = self.medium * np.exp(-(self.decay + self.uptake * density) * _STEP)
        onset = 1 / (1 + np.exp(self.abruptness * (self.delay - time)))
        if self.washout == np.inf:
            return onset * self.hill(self.medium * felt)
        gap = (self.medium if self.remembers_dose else self.hill(self.medium)) - self.memory
        self.memory += np.where(gap > 0, self.building, self.fading) * gap * _STEP
        return onset * (self.hill(self.memory) if self.remembers_dose else self.memory)[None]


def _types(effects: list[str], rng: np.random.Generator) -> _Types:
    """The types that these effects need. Any minority comes last."""
    draw = rng.uniform
    if "phase-arrest" in effects:
        ratio = 2 ** (1 / _PHASES)  # of each phase's cells to the next one's, in steady growth
        shares = ratio ** -np.arange(_PHASES)
        offspring = np.eye(_PHASES, k=-1, dtype=int)
        offspring[0, -1] = 2
        ones = np.ones((_PHASES, 1))
        return _Types(shares / shares.sum(), ones / (ratio - 1), offspring, ones)
    rows = [(1.0, 1.0, 1.0)]  # share, pace and tolerance
    if "continuum" in effects:
        spread = draw(1.2, 2)  # the standard deviation of the log of the half-effect dose
        rows = [(np.exp(-z * z / 2), 1.0, np.exp(spread * z)) for z in np.linspace(-3, 3, 9)]
    elif "minority" in effects or "three-types" in effects:
        rows = [(draw(0.02, 0.1), draw(0.85, 1), draw(300, 3000))]
        if "three-types" in effects:
            rows.insert(0, (draw(0.1, 0.3), draw(0.85, 1), draw(4, 15)))
        rows.insert(0, (1 - sum(row[0] for row in rows), 1.0, 1.0))
    shares, pace, tolerance = np.array(rows).T
    offspring = 2 * np.eye(len(rows), dtype=int)
    return _Types(shares / shares.sum(), pace[:, None], offspring, tolerance[:, None])


def _seeded(effects: list[str], types: _Types, rng: np.random.Generator) -> np.ndarray:
    """The cells [types, wells] at time 0."""
    usual = np.exp(rng.uniform(np.log(500), np.log(3000)))
    expected = np.outer(types.shares, usual * rng.lognormal(0, rng.uniform(0.05, 0.15), _WELLS))
    if "uneven-seeding" in effects:
        expected *= rng.lognormal(0, 0.3, len(_DOSES)).repeat(_REPLICATES)
        expected[-1] *= rng.lognormal(0, 0.1, len(_DOSES)).repeat(_REPLICATES)
    return rng.poisson(expected)


def _grow(
    effects: list[str], drug: _Drug, must_regrow: bool, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """What a perfect scan would count [steps + 1, wells], and the cells in a full well."""
    draw = rng.uniform
    types = _types(effects, rng)
    cells = _seeded(effects, types, rng)
    seeded = cells.sum(0)
    usual = seeded.mean()
    growth, death, lag = draw(0.028, 0.045), draw(0.002, 0.008), draw(2, 10)
    capacity = usual * draw(12, 50)
    # The net loss of sensitive cells under the full drug. A minority shows in five days only if
    # the others go quickly.
    decline = draw(0.05, 0.09) if must_regrow else draw(0.01, 0.07)
    slowing = draw(0, 0.8)
    kill = decline + (growth + death) * (1 - slowing) - death
    if "swelling" in effects or "phase-arrest" in effects:
        slowing, kill = 1.0, draw(0, 0.01)
    if "phase-arrest" in effects:
        slowing = np.eye(_PHASES)[:, [rng.integers(_PHASES)]]

    debris = seeded * draw(0.03, 0.15) * ("debris" in effects)
    clearance = 1 / draw(24, 96)  # of dead cells
    swelling = draw(0.5, 2) * ("swelling" in effects)
    drying = draw(0.15, 0.4) * (_REPLICATE == 1) * ("drying-edge" in effects)  # the volume lost
    shelter = draw(1, 4) * ("sheltering" in effects)  # at the seeded density of resistant cells
    washed_at = rng.choice([48, 60, 72]) if "wash-off" in effects else np.inf
    lost = draw(0.02, 0.1) + draw(0.15, 0.5) * drug.hill(_DOSE)
    lost = (lost * rng.lognormal(0, 0.15, _WELLS)).clip(0, 0.9)

    vigour, wander_size = rng.normal(1, 0.03, _WELLS), draw(0.03, 0.1)
    wander = rng.normal(0, wander_size, _WELLS)
    kept = np.exp(-_STEP / _WANDER_HOURS)
    dead, size = np.zeros(_WELLS, int), np.ones(_WELLS)
    total = seeded
    counts = [seeded + debris]
    for time in np.arange(0, _HOURS, _STEP):
        if time == washed_at:
            cells = rng.binomial(cells, 1 - lost)
        volume = 1 - drying * time / _HOURS
        felt = 1 / (types.tolerance * volume * (1 + shelter * cells[-1] / usual))
        action = drug.act(time, total / usual, felt)
        wander = kept * wander + rng.normal(0, wander_size * np.sqrt(1 - kept**2), _WELLS)
        room = np.maximum(1 - total * size / capacity, 0)
        division = (growth + death) * -np.expm1(-time / lag) * (vigour + wander) * room * volume
        ending = rng.binomial(cells, division * types.pace * (1 - slowing * action) * _STEP)
        dying = rng.binomial(cells - ending, (death + kill * action) * _STEP)
        cells = cells - ending - dying + types.offspring @ ending
        total = cells.sum(0)
        if "dead-cells" in effects:
            dead += dying.sum(0) - rng.binomial(dead, clearance * _STEP)
        # An arrested cell goes on gaining mass at about the pace at which it would have divided.
        size += (1 + swelling * action[0] - size) * growth * _STEP
        counts.append(total * size + dead + debris)
    return np.array(counts), capacity
