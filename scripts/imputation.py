"""The paper's imputation of times that were not measured.

One experiment has many doses and a single, late count. Another follows a few doses over time. The
drug is taken to do nothing until `delay`, and the two to grow alike without drug. Imputed counts
lie on smooth curves, so any fit to them looks surer than it is.

    python scripts/imputation.py FINAL.csv COURSE.csv --delay 12 --middle 24 > imputed.csv
"""

import argparse
import sys

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import fastbranch as fb


def impute(final: fb.Screen, course: fb.Screen, delay: float, middle: float) -> fb.Screen:
    """`final` with counts added at `delay` and `middle`, on a clock that starts at `delay`."""
    last, end = final.to_frame().dropna(), final.times[-1]
    means = course.to_frame().pivot_table("count", "time", "dose")
    if len(final.times) > 1 or not {delay, middle, end} <= set(means.index):
        raise fb.InputError("the course needs counts at delay, middle and the one final time")
    if len(means.columns) < 3 or means.columns[0] > 0 or (means.index <= delay).sum() < 2:
        raise fb.InputError("the course needs dose 0 and two more, and two times up to the delay")
    controls = last[last.dose == 0].set_index("replicate")["count"]
    if not last.replicate.isin(controls.index).all():
        raise fb.InputError("every replicate of the final counts needs a control")

    early = means.loc[:delay, 0]
    at_delay = np.exp(np.polyval(np.polyfit(early.index, np.log(early), 1), delay))
    start = last.replicate.map(controls) * at_delay / means.loc[end, 0]

    growth = np.log(means.loc[middle] / means.loc[delay]) / (middle - delay)

    def rate(x: np.ndarray, dose: np.ndarray) -> np.ndarray:
        return growth[0] + np.log(x[0] + (1 - x[0]) / (1 + dose / np.exp(x[1])))

    doses = growth.index.to_numpy()
    guess, bounds = [0.9, np.log(doses[1])], ([1e-6, -np.inf], [1, np.inf])
    hill = least_squares(lambda x: rate(x, doses) - growth, guess, bounds=bounds, gtol=1e-14).x
    between = start * np.exp((middle - delay) * rate(hill, last.dose))
    parts = [last.assign(time=delay, count=start), last.assign(time=middle, count=between), last]
    table = pd.concat(parts)
    return fb.Screen(table.dose, table.replicate, table.time - delay, table["count"].round())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("final")
    parser.add_argument("course")
    parser.add_argument("--delay", type=float, default=12)
    parser.add_argument("--middle", type=float, default=24)
    args = parser.parse_args()
    screens = fb.read_screen(args.final), fb.read_screen(args.course)
    impute(*screens, args.delay, args.middle).to_frame().to_csv(sys.stdout, index=False)


if __name__ == "__main__":
    main()
