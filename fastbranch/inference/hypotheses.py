"""The two models that a verdict weighs, and the search for their optima.

Every bound is a multiple of the screen's own duration, doses or counts, so units do not matter.
"""

from __future__ import annotations

import numpy as np

from fastbranch import parallel
from fastbranch.inference.comparison import carry_over, exchange
from fastbranch.inference.objective import Objective
from fastbranch.inference.search import Outcome, Search, best_of
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import Model
from fastbranch.model.reactions import Reaction
from fastbranch.screen import Screen

TICKS = 36  # the duration of a screen in the model's own unit of time, as in the paper's hours
_TOLERANCE = 3e-3
_TRIAL_ITERATIONS = 10
_ITERATIONS = 150


def model_for(screen: Screen, induction: bool) -> Model:
    """Two types with a resistant minority, spontaneous transitions, delayed killing and noise."""
    seen = ~np.isnan(screen.count)
    tick, doses = screen.time[seen].max() / TICKS, screen.doses[screen.doses > 0]
    typical = float(np.median(screen.count[screen.count > 0]))
    rate, potency = (0, 1.5 / tick), (doses.min() / 10, doses.max() * 10)
    parameters = {"p_r": (0, 1)}
    for name in "rs":
        parameters |= {f"alpha_{name}": rate, f"beta_{name}": rate}
        parameters |= {f"b_beta_{name}": (0.2, 1), f"E_beta_{name}": potency}
        parameters |= {f"m_beta_{name}": (0.4, 6)}
    parameters |= {"nu_rs": (0, 1 / tick), "nu_sr": (0, 0.3 / tick)}
    if induction:
        parameters |= {"b_nu_s": (1, 1.6), "E_nu_s": (doses.min() / 2, doses.max() * 2)}
    parameters |= {
        "k": (0.1 / tick, 1.5 / tick),
        "t0": (-6 * tick, 24 * tick),
        "c": (0.3 if screen.measure == "count" else typical / 1e4, typical / 2),
        "cv": (0, 0.5),
        "cv_first": (0, 0.5),
        "sd_well": (0, 0.03 / tick),
        "sd_dose": (0, 0.03 / tick),
        "drift1": (-0.01 / tick**2, 0.01 / tick**2),
        "drift2": (-3e-4 / tick**3, 3e-4 / tick**3),
    }
    return Model(
        ("r", "s"),
        [
            Reaction("division", "r"),
            Reaction("death", "r", drug=True),
            Reaction("asymmetric", "r", "s"),
            Reaction("division", "s"),
            Reaction("death", "s", drug=True),
            Reaction("asymmetric", "s", "r", drug=induction),
        ],
        parameters,
        start="estimated",
        constraints=["b_beta_r >= b_beta_s", "E_beta_r >= E_beta_s", "m_beta_r >= m_beta_s"],
        effect_time=float(tick),
        name="induction" if induction else "no-induction",
    )


class Contest:
    """The searches without and with induction, and every optimum that each has reached."""

    def __init__(self, screen: Screen, seed: int, n_jobs: int) -> None:
        self.screen, self.seed, self.n_jobs, self.rounds = screen, seed, n_jobs, 0
        self.searches = [
            Search(Objective(model_for(screen, induction), screen), None, _TOLERANCE, _ITERATIONS)
            for induction in (False, True)
        ]
        self.outcomes: list[list[Outcome]] = [[], []]

    def best(self, which: int) -> Outcome:
        return best_of(self.outcomes[which])

    @property
    def ratio(self) -> float:
        """Twice the gain in log-likelihood that induction brings."""
        return max(0.0, 2 * (self.best(0).nll - self.best(1).nll))

    def explore(self, which: int, starts: int, kept: int) -> None:
        """Try many starts briefly, and follow the most promising to the end."""
        self.rounds += 1
        search, rng = self.searches[which], parallel.stream(self.seed, self.rounds)
        points = [self._plausible(search, rng) for _ in range(starts)]
        trials = parallel.run(lambda u: search.local(u, None, _TRIAL_ITERATIONS), points, self.n_jobs)
        leaders = sorted(trials, key=lambda trial: trial.nll)[:kept]
        self.outcomes[which] += search.each([trial.u for trial in leaders], self.n_jobs)

    def branch_out(self) -> None:
        """Switch induction on at the null's optimum, at a low and at a high dose."""
        null, full = self.searches
        params = null.space.compiled.params(null.space.theta(self.best(0).u))
        doses = np.quantile(self.screen.doses[1:], [0.25, 0.8], method="nearest")
        points = [full.space.nearest(params | {"b_nu_s": 1.01, "E_nu_s": dose}) for dose in doses]
        self.outcomes[1] += full.each(points, self.n_jobs)

    def reconcile(self) -> None:
        exchange(self.searches, self.outcomes)

    def _plausible(self, search: Search, rng: np.random.Generator) -> Floats:
        """A random start whose growth and killing are of the size that the counts show."""
        screen, tick = self.screen, search.objective.model.effect_time
        growth = growth_by_dose(screen) * tick
        doses, kill = np.log(screen.doses[1:]), max(growth[0] - growth.min(), 0.005)
        noise = search.objective.model.parameters["c"]
        share, slope = rng.uniform(0.02, 0.7), rng.uniform(0.8, 2)
        turnover, back = 10 ** rng.uniform(-2, -0.3), rng.choice([0.002, rng.uniform(0, 0.3)])
        potency = np.exp(rng.uniform(doses[len(doses) // 4], doses[-1]))
        rates = {
            "beta_r": turnover,
            "alpha_r": turnover + growth[0] * rng.uniform(0.5, 1),
            "beta_s": turnover,
            "alpha_s": turnover + growth[0] - back * share,
            "nu_rs": back,
            "nu_sr": 0.002,
            "k": rng.uniform(0.3, 1),
            "sd_well": 0.003,
            "sd_dose": 0.003,
        }
        params = {name: value / tick for name, value in rates.items()} | {
            "p_r": share,
            "b_beta_s": np.exp(-kill * rng.uniform(1, 4)),
            "b_beta_r": np.exp(-kill * rng.uniform(0, 0.5)),
            "E_beta_s": potency,
            "E_beta_r": potency * rng.uniform(1, 5),
            "m_beta_s": slope,
            "m_beta_r": 1.2 * slope,
            "b_nu_s": 1 + rng.uniform(0.01, 0.15),
            "E_nu_s": potency * rng.uniform(0.5, 2),
            "t0": rng.uniform(-3, 8) * tick,
            "c": noise[1] / 50,
            "cv": 0.04,
            "cv_first": 0.04,
            "n0": np.nanmedian(screen.count[screen.time == screen.time.min()]),
        }
        if "scale" in search.space.names:
            params["scale"] = 1000 / noise[1]
        return search.space.nearest(params)


def growth_by_dose(screen: Screen) -> Floats:
    """The slope of the log count over time at each dose."""
    seen, slopes = screen.count > 0, []
    for dose in screen.doses:
        rows = seen & ((screen.dose == dose) | (screen.endpoint & (screen.time == 0)))
        time, logs = screen.time[rows], np.log(screen.count[rows])
        spread = time - time.mean() if len(time) else time
        slopes.append(spread @ logs / (spread @ spread) if spread.any() else 0.0)
    return np.array(slopes)
