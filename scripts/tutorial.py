"""Simulate the two plates of docs/tutorial.md, and draw its pictures.

    python scripts/tutorial.py          # the exports, the first plate map and the pictures
    python scripts/tutorial.py --plan   # also the second plate map, by running `fastbranch plan`

It rewrites the files in docs/tutorial/. The second plate is laid out as its map says. `plan` can
propose another plate on another processor, so that map is kept unless --plan is given. Afterwards,
compare the output that the tutorial quotes with that of its commands.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import fastbranch as fb

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "tutorial"

# The truth, which the end of the tutorial reveals. Rates are per cell and hour.
DIVISION_RATE = 0.05
DEATH_RATE = 0.01
HIT_RATE = 0.15  # at which a saturating dose hits sensitive cells
HALF_EFFECT_DOSE = 0.7  # µM
SWITCHING_SHARE = 0.2  # of the cells that are hit; the others die
STARTING_SHARE = 0.03  # resistant cells when the drug is added
NOISE = {"c": 10, "cv": 0.04, "cv_first": 0.04, "cv_marker": 0.1}

DOSES = [0, 0.125, 0.25, 0.5, 1, 2, 4, 8]  # µM, in columns 3 to 10 of the first plate
ROWS = "CDEF"  # a replicate in each
SCAN_TIMES = range(0, 61, 5)  # hours
MARKER_TIMES = [0, 30, 60]
FIRST_SEEDING = 2000  # cells in each well
SECOND_SEEDING = 6000  # about what `plan` proposes

PREAMBLE = """\
Vessel Name: Simulated plate 1
Metric: Red Object Count (Per Well)
Cell Type: Simulated
Notes: Simulated by scripts/tutorial.py; no real cells were measured

"""


def true_model() -> fb.Model:
    """Both types grow alike. The drug hits sensitive cells, which die or else switch."""
    reactions = [
        fb.Reaction("division", "r"),
        fb.Reaction("division", "s"),
        fb.Reaction("death", "r"),
        fb.Reaction("death", "s", drug=True),
        fb.Reaction("switch", "s", to="r", drug=True),
    ]
    # Over so short a time, the log of a Hill curve is in proportion to the curve. Switching is
    # then in proportion to killing at every dose, which hides it from the totals.
    effect_time = 0.01
    values = {
        "alpha_r": DIVISION_RATE,
        "alpha_s": DIVISION_RATE,
        "beta_r": DEATH_RATE,
        "beta_s": DEATH_RATE,
        "b_beta_s": np.exp(-(1 - SWITCHING_SHARE) * HIT_RATE * effect_time),
        "E_beta_s": HALF_EFFECT_DOSE,
        "mu_sr": 0,
        "b_mu_s": np.exp(SWITCHING_SHARE * HIT_RATE * effect_time),
        "E_mu_s": HALF_EFFECT_DOSE,
    }
    start = {"r": STARTING_SHARE, "s": 1 - STARTING_SHARE}
    return fb.Model(["r", "s"], reactions, values | NOISE, start=start, effect_time=effect_time)


def simulate_plate(
    plate_map: pd.DataFrame, cells: int, marker_times: list[int], seed: int
) -> pd.DataFrame:
    """A row for each well of the map and each scan, with the well's name and its count."""
    wells_of_dose = plate_map.groupby("dose")["well"].agg(list)
    design = fb.Design(
        doses=list(wells_of_dose.index),
        times=SCAN_TIMES,
        replicates=[len(wells) for wells in wells_of_dose],
        cells=cells,
        marker_times=marker_times,
    )
    table = fb.simulate(true_model(), {}, design, rng=seed).to_frame()
    well_names = np.concatenate(list(wells_of_dose))
    table["well"] = well_names[table.groupby(["dose", "replicate"]).ngroup()]
    table["count"] = table["count"].round().astype(int)
    return table


def write_first_plate() -> None:
    """The totals as an imager exports them, with a column for each well, and their plate map."""
    plate_map = pd.DataFrame(
        {"well": f"{row}{column}", "drug": "Drug X", "dose": dose, "unit": "µM"}
        for row in ROWS
        for column, dose in enumerate(DOSES, start=3)
    )
    plate_map.to_csv(FOLDER / "plate1-map.csv", index=False, float_format="%g")

    table = simulate_plate(plate_map, FIRST_SEEDING, marker_times=[], seed=1)
    export = table.pivot(index="time", columns="well", values="count")[plate_map["well"]]
    text = export.to_csv(sep="\t", index_label="Elapsed", float_format="%g", lineterminator="\n")
    (FOLDER / "plate1.txt").write_text(PREAMBLE + text, encoding="utf-8")


def write_second_plate() -> None:
    """A row for each well and scan, with the marked cells at the marker's times."""
    plate_map = pd.read_csv(FOLDER / "plate2-map.csv")
    table = simulate_plate(plate_map, SECOND_SEEDING, MARKER_TIMES, seed=2)
    marked = table["count"] * table["resistant_fraction"]
    table["resistant_count"] = marked.round().astype("Int64")
    export = table[["well", "time", "count", "resistant_count"]]
    export = export.rename(columns={"time": "time (h)"})
    export.to_csv(FOLDER / "plate2.csv", index=False, float_format="%g")


def run(command: str, folder: Path) -> None:
    """Run a command of the tutorial in the folder. It prints what the tutorial quotes."""
    subprocess.run([sys.executable, "-m", "fastbranch", *command.split()], cwd=folder, check=True)


def copy_picture(source: Path, name: str) -> None:
    """Copy a picture into the tutorial's folder, with a palette of colours to keep it small."""
    with Image.open(source) as picture:
        picture.convert("RGB").quantize(dither=Image.Dither.NONE).save(FOLDER / name, optimize=True)


def draw_second_map() -> None:
    """The wells in use on the second plate, each with its dose, and darker for a higher one."""
    plate_map = pd.read_csv(FOLDER / "plate2-map.csv")
    rows = [ord(well[0]) for well in plate_map["well"]]
    columns = [int(well[1:]) for well in plate_map["well"]]
    darkness = plate_map["dose"].rank(method="dense", pct=True)

    figure = Figure((6.4, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.scatter(columns, rows, s=1900, c=darkness, cmap="Blues", edgecolors="0.5")
    for row, column, dose, shade in zip(rows, columns, plate_map["dose"], darkness, strict=True):
        colour = "white" if shade > 0.6 else "black"
        axes.text(column, row, f"{dose:g}", ha="center", va="center", color=colour)
    axes.set_xticks(sorted(set(columns)))
    axes.set_yticks(sorted(set(rows)), [chr(row) for row in sorted(set(rows))])
    axes.set_xlim(min(columns) - 0.5, max(columns) + 0.5)
    axes.set_ylim(max(rows) + 0.5, min(rows) - 0.5)
    axes.set_title("Dose in each well (µM)", loc="left")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.savefig(FOLDER / "plate2-map.png", dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plan", action="store_true", help="also plan the second plate afresh")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        write_first_plate()
        shutil.copytree(FOLDER, work, dirs_exist_ok=True)
        run("inspect plate1.txt --plate-map plate1-map.csv --plot counts.png", work)
        copy_picture(work / "counts.png", "plate1-counts.png")
        run("analyze plate1.txt --plate-map plate1-map.csv -o results1", work)
        copy_picture(work / "results1/figures/counts.png", "plate1-fit.png")

        if arguments.plan:
            run("plan results1 --duration 60 --max-dose 8 --plate-map next-map.csv --jobs 1", work)
            shutil.copy(work / "next-map.csv", FOLDER / "plate2-map.csv")
        draw_second_map()

        write_second_plate()
        shutil.copytree(FOLDER, work, dirs_exist_ok=True)
        run("analyze plate2.csv --plate-map plate2-map.csv -o results2", work)
        copy_picture(work / "results2/figures/share_by_time.png", "plate2-share.png")
        run("schedule results2 --step 12 --plot schedule.png", work)
        copy_picture(work / "schedule.png", "plate2-schedule.png")


if __name__ == "__main__":
    main()
