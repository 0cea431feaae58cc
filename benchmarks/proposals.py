"""Proposing a schedule, beside the analysis that it starts from."""

import fastbranch as fb

from .screens import reference


class Proposals:
    """The 240 wells of MCF7 cells under pulses of doxorubicin, on one core."""

    number, repeat, rounds, warmup_time, timeout = 1, 1, 1, 0, 600

    def setup(self):
        if reference() is None:
            raise NotImplementedError("FASTBRANCH_REFERENCE_DATA is not set")
        path = reference() / "schedules" / "brock_mcf7_doxorubicin.csv"
        self.screen = fb.read_screen(path, time_unit="h", dose_unit="nM")
        self.time_analyze()
        fb.best_schedule(fb.analyze(fb.example("simulated"), rng=0), rng=0)

    def time_analyze(self):
        self.analysis = fb.analyze(self.screen, rng=0)

    def time_30_steps(self):
        fb.best_schedule(self.analysis, duration=720, step=24, rng=0)
