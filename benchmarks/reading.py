"""Reading a tidy file, against `pandas.read_csv` on the same file; and a wide one."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fastbranch as fb

from .timing import paired


class Reading:
    """10 doses and 25 times, with as many replicates as make up the number of counts."""

    params = ([1_000, 1_000_000], ["whole", "fractional"])
    param_names = ("counts", "values")

    def setup(self, counts: int, values: str) -> None:
        doses = [0, *np.geomspace(0.01, 5, 9).round(4)]
        levels = [doses, range(1, counts // 250 + 1), range(0, 75, 3)]
        frame = pd.MultiIndex.from_product(levels, names=["dose", "replicate", "time"]).to_frame()
        count = np.random.default_rng(0).lognormal(7 + 0.04 * frame["time"].to_numpy(), 0.2)
        frame["count"] = count.astype(int) if values == "whole" else count
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "screen.csv")
        frame.to_csv(self.path, index=False)
        fb.read_screen(self.path)

    def teardown(self, counts: int, values: str) -> None:
        self.folder.cleanup()

    def time_read_screen(self, counts: int, values: str) -> None:
        fb.read_screen(self.path)

    def track_ratio_to_read_csv(self, counts: int, values: str) -> float:
        return paired(lambda: fb.read_screen(self.path), lambda: pd.read_csv(self.path))

    track_ratio_to_read_csv.unit = "times pandas.read_csv"  # type: ignore[attr-defined]


class ReadingWide:
    """A column for each of 400 wells, with as many times as make up the number of counts."""

    params = ([100_000, 1_000_000],)
    param_names = ("counts",)

    def setup(self, counts: int) -> None:
        names = [f"Erl {well % 10} nM rep {well // 10 + 1}" for well in range(400)]
        values = np.random.default_rng(0).lognormal(7, 0.2, (counts // 400, 400)).astype(int)
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "screen.csv")
        pd.DataFrame(values, columns=names).to_csv(self.path, index_label="Elapsed")

    def teardown(self, counts: int) -> None:
        self.folder.cleanup()

    def time_read_screen(self, counts: int) -> None:
        fb.read_screen(self.path)
