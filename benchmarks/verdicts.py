"""Verdicts: on real plates, and on simulated ones of growing size."""

import warnings

import numpy as np

import fastbranch as fb

from .screens import base_screen, plate, reference


class RealPlates:
    """Every screen of one file in `plates/`, on one core. The twelve files hold 96 screens."""

    params = tuple(range(12))
    param_names = ("file",)
    number, repeat, rounds, warmup_time = 1, 1, 1, 0

    def setup(self, file):
        if reference() is None:
            raise NotImplementedError("FASTBRANCH_REFERENCE_DATA is not set")
        path = sorted((reference() / "plates").glob("*.csv"))[file]
        options = {"measure": "confluence"} if path.stem.endswith("confluence") else {}
        if path.stem.endswith("pulse24h"):
            options["schedule"] = fb.Schedule.parse("0:1,24:0")
        with warnings.catch_warnings(action="ignore"):
            self.screens = [_totals(screen) for screen in fb.read_screens(path, **options)]
        fb.analyze(fb.example("simulated"), rng=0)

    def time_verdicts(self, file):
        for screen in self.screens:
            fb.analyze(screen, rng=0)


class VerdictScaling:
    """A simulated screen of 96 wells and 13 scans, and ten times its wells, scans or arms."""

    params = ("base", "wells", "scans", "arms")
    param_names = ("larger",)
    number, repeat, warmup_time = 1, 3, 0

    def setup(self, larger):
        sizes = {"wells": {"replicates": 120}, "scans": {"scans": 130}, "arms": {"doses": 80}}
        self.screen = plate(**sizes.get(larger, {}))
        fb.analyze(fb.example("simulated"), rng=0)

    def time_analyze(self, larger):
        fb.analyze(self.screen, rng=0)

    def peakmem_analyze(self, larger):
        self.time_analyze(larger)


class Predictions:
    """Another question about a result that has been predicted from before."""

    def setup(self):
        self.analysis = fb.analyze(fb.example("simulated"), rng=0)
        fb.predict(self.analysis, 8, [60], rng=0)

    def time_further(self):
        fb.predict(self.analysis, 2, np.linspace(0, 60, 7), rng=0)


class Schedules:
    """A simulated screen of 33 wells on three schedules, under a drug with a memory."""

    def setup(self):
        schedules = 6 * ["0:1"] + 3 * ["0:1,12:0"] + 2 * ["0:1,6:0,24:1"]
        doses = [0, 0.1, 0.3, 1, 2, 5, 1, 2, 5, 2, 5]
        self.design = fb.Design(doses, range(0, 37, 3), 3, 1000, schedule=schedules)
        self.model = fb.preset("base").with_parameters(k_on=(0.01, 1), k_off=(0, 1))
        self.truth = base_screen(2)[0] | {"k_on": 0.3, "k_off": 0.1}
        self.screen = self.time_simulation_with_memory()
        self.plain = fb.Objective(fb.preset("base"), self.screen)
        self.remembering = fb.Objective(self.model, self.screen)
        self.time_gradient_on_mixed_schedules()
        self.time_verdict_with_memory()

    def time_gradient_on_mixed_schedules(self):
        self.plain.gradient([self.truth[name] for name in self.plain.names])

    def time_gradient_with_memory(self):
        self.remembering.gradient([self.truth[name] for name in self.remembering.names])

    def time_simulation_with_memory(self):
        return fb.simulate(self.model, self.truth, self.design, rng=0)

    def time_verdict_with_memory(self):
        fb.analyze(self.screen, rng=0)


def _totals(screen):
    """The counts alone, since release 0.2.0 reads no marker and would have less to do."""
    counted = ~np.isnan(screen.count)
    columns = (getattr(screen, name)[counted] for name in ("dose", "replicate", "time", "count"))
    return fb.Screen(*columns, measure=screen.measure, schedule=screen.schedule)
