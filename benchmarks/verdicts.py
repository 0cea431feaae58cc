"""Verdicts: on real plates, and on simulated ones of growing size."""

import warnings

import numpy as np

import fastbranch as fb

from .screens import plate, reference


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
    """A simulated screen of 96 wells and 13 scans, and ten times its wells or its scans."""

    params = ("base", "wells", "scans")
    param_names = ("larger",)
    number, repeat, warmup_time = 1, 3, 0

    def setup(self, larger):
        self.screen = plate(120 if larger == "wells" else 12, 130 if larger == "scans" else 13)
        fb.analyze(fb.example("simulated"), rng=0)

    def time_analyze(self, larger):
        fb.analyze(self.screen, rng=0)

    def peakmem_analyze(self, larger):
        self.time_analyze(larger)


def _totals(screen):
    """The counts alone, since release 0.2.0 reads no marker and would have less to do."""
    counted = ~np.isnan(screen.count)
    columns = (getattr(screen, name)[counted] for name in ("dose", "replicate", "time", "count"))
    return fb.Screen(*columns, measure=screen.measure, schedule=screen.schedule)
