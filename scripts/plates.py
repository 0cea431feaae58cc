"""Simulated plates with the faults of real ones, made without fastbranch's simulator.

Drift and the effects of wells and doses act on the division rate here, and doses are pipetted
with error, so even the plain plates are not quite in the family that `analyze` fits.
"""

import numpy as np

import fastbranch as fb

FAULTS = (("two-phase",), ("lingering",), ("crowding",), ("two-phase", "lingering", "crowding"))
_STEP = 0.05  # hours


def realistic(
    seed: int, induced: bool = False, faults: tuple[str, ...] = ()
) -> tuple[fb.Screen, dict]:
    """8 doses, 4 replicates, a resistant minority, delayed onset, drift and 5% noise.

    Returns the screen, and true values under the names that an analysis gives its estimates.
    """
    rng = np.random.default_rng(seed)
    draw = rng.uniform
    hours, gap = ((36, 3), (48, 3), (72, 4))[rng.integers(3)]
    doses = np.r_[0, 5 / 2.5 ** np.arange(6, -1, -1)]
    dose = np.repeat(doses * rng.lognormal(0, 0.05, 8), 4)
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
    first_phase, clearance = draw(0.2, 0.5), 1 / draw(4, 20)
    capacity = seeded.mean() * max(3, np.exp(growth * hours) * draw(0.3, 1))

    def log_hill(b: float, e: float, m: float, t: float) -> np.ndarray:
        return np.log1p((b - 1) / (1 + np.exp(k * (t0 - t))) * dose**m / (dose**m + e**m))

    resistant = rng.binomial(seeded, share)
    cells, dead, counts = np.array([resistant, seeded - resistant]), np.zeros(32, int), [seeded]
    for step in range(round(hours / _STEP)):
        t = (step + 0.5) * _STEP
        kill = -log_hill(b_s, e_s, slope, t)
        if "two-phase" in faults:
            low, high = log_hill(b_s, e_s / 15, 2, t), log_hill(b_s, e_s * 2, 2, t)
            kill = -first_phase * low - (1 - first_phase) * high
        room = (1 - cells.sum(0) / capacity).clip(0) if "crowding" in faults else 1
        births = rng.poisson(cells * division * room * (1 + drift * (2 * t / hours - 1)) * _STEP)
        deaths = rng.binomial(
            cells, (death + np.array([-log_hill(b_r, 3 * e_s, slope, t), kill])) * _STEP
        )
        births[0] += rng.poisson(cells[1] * log_hill(b_nu, e_nu, 1, t) * _STEP)
        cells += births - deaths
        if "lingering" in faults:
            dead += deaths.sum(0) - rng.binomial(dead, clearance * _STEP)
        if (step + 1) % round(gap / _STEP) == 0:
            counts.append(cells.sum(0) + dead)
    true = np.array(counts).T
    seen = np.round(true + np.hypot(0.05 * true, floor) * rng.normal(size=true.shape)).clip(0)
    times = np.arange(0, hours + 1, gap)
    rate = float(log_hill(b_nu, e_nu, 1, 1e3)[-1])
    truth = {"starting_share": share, "induction_rate": rate, "largest_induction": rate}
    screen = fb.Screen(
        np.repeat(doses, 4 * len(times)),
        np.tile(np.repeat([1, 2, 3, 4], len(times)), 8),
        np.tile(times, 32),
        seen.ravel(),
        name=f"simulated plate {seed}",
    )
    return screen, truth
