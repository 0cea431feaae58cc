"""The likelihood, fits and verdicts. Each `setup` compiles, and `index` picks the base screen."""

import numpy as np

import fastbranch as fb

from .screens import DOSES, ONSET, base_screen, baseline_call, reference


class Likelihood:
    def setup(self, index=0):
        truth, screen = base_screen(index)
        self.baseline = baseline_call(truth, screen)
        self.objective = fb.Objective(fb.preset("base"), screen)
        self.delayed = fb.Objective(fb.preset("base").with_parameters(**ONSET), screen)
        self.eight_types = fb.Objective(fb.preset("limited-division", G=6), screen)
        self.x = np.array([truth[name] for name in self.objective.names])
        self.time_value()
        self.time_value_and_gradient()
        self.time_value_of_8_types()

    def time_baseline(self):
        self.baseline()

    def time_value(self):
        self.objective(self.x)

    def time_value_and_gradient(self):
        self.objective.value_and_gradient(self.x)

    def time_value_with_onset(self):
        self.delayed(self.x)

    def time_value_of_8_types(self):
        self.eight_types(self.x)


class Fit:
    def setup(self, index=0):
        self.model, self.screen = fb.preset("base"), base_screen(index)[1]
        self.result = fb.fit(self.model, self.screen, rng=0)
        fb.intervals(self.result, resamples=10, rng=0)

    def time_20_starts(self):
        fb.fit(self.model, self.screen, starts=20, rng=0)

    def time_100_bootstrap_refits(self):
        fb.intervals(self.result, resamples=100, rng=0)


class Scaling:
    """A fit of a base screen, and of ten times its wells or times. No two wells share a group."""

    params = ("base", "wells", "times")
    param_names = ("larger",)

    def setup(self, larger):
        times = np.linspace(0, 36, 130 if larger == "times" else 13)
        design = fb.Design(DOSES, times, 200 if larger == "wells" else 20, 1000)
        self.model = fb.preset("base")
        screen = fb.simulate(self.model, base_screen(2)[0], design, rng=0, method="approximate")
        count = screen.count + (screen.time == 0) * np.arange(len(screen.time)) * 1e-7
        self.screen = fb.Screen(screen.dose, screen.replicate, screen.time, count)
        fb.fit(self.model, self.screen, starts=1, rng=0)

    def time_fit(self, larger):
        fb.fit(self.model, self.screen, rng=0)

    def peakmem_fit(self, larger):
        self.time_fit(larger)


class Verdict:
    """A real Ba/F3 screen on two cores."""

    number, repeat, warmup_time = 1, 2, 0

    def setup(self):
        if reference() is None:
            raise NotImplementedError("FASTBRANCH_REFERENCE_DATA is not set")
        self.screen = fb.read_screen(reference() / "baf3" / "mix-1to1.csv")
        fb.analyze(fb.example("simulated"), rng=0)

    def time_analyze(self):
        fb.analyze(self.screen, rng=0, n_jobs=2)
