"""Exact simulation beside rebop, and work on two cores."""

import fastbranch as fb

from .peers import rebop_call
from .screens import DESIGN, base_screen


class Simulation:
    params = ("base", "limited-division")
    param_names = ("model",)

    def setup(self, model, index=0):
        self.model = fb.preset(model) if model == "base" else fb.preset(model, G=3)
        self.truth = base_screen(index)[0]
        for method in ("exact", "approximate"):
            fb.simulate(self.model, self.truth, fb.Design([0], [0, 1], 1, 10), 0, method=method)

    def time_exact(self, model):
        fb.simulate(self.model, self.truth, DESIGN, rng=0)

    def time_approximate(self, model):
        fb.simulate(self.model, self.truth, DESIGN, rng=0, method="approximate")

    def time_rebop(self, model):
        rebop_call(self.model, self.truth, DESIGN.replicates)()


class Cores:
    params = (1, 2)
    param_names = ("jobs",)
    number, repeat, warmup_time = 1, 2, 0

    def setup(self, jobs):
        self.model, (self.truth, self.screen) = fb.preset("base"), base_screen(0)
        self.result = fb.fit(self.model, self.screen, rng=0, n_jobs=jobs)
        fb.Study.named("base").run(runs=4, n_jobs=jobs)

    def time_1000_starts(self, jobs):
        fb.fit(self.model, self.screen, starts=1000, rng=0, n_jobs=jobs)

    def time_8_simulations(self, jobs):
        for seed in range(8):
            fb.simulate(self.model, self.truth, DESIGN, rng=seed, n_jobs=jobs)

    def time_100_screen_study(self, jobs):
        fb.Study.named("base").run(runs=100, n_jobs=jobs)
