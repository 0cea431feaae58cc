"""Run the in silico experiments of Wu, Gunnarsson, Foo and Leder, and redraw their figures.

    python scripts/paper_figures.py [NAME ...] [-o FOLDER] [--jobs N]

Each study is kept in a folder of its own and is resumed, so a second call only redraws.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fastbranch as fb

AUTHORS = {"base": 0.77, "relaxed-drug": 0.44, "free-initial": 0.73}  # estimates within 20%


def parameters(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that the paper scores, with the size of each error."""
    scored = table[(table.kind == "parameter") & table.error.notna()]
    return scored.assign(size=scored.error.abs(), close=scored.error.abs() <= 0.2)


def boxes(axes: Axes, table: pd.DataFrame, by: str, column: str, label: str) -> None:
    groups = {key: rows[column] for key, rows in table.groupby(by, sort=False)}
    axes.boxplot(list(groups.values()), flierprops={"markersize": 3}, medianprops={"color": "red"})
    axes.set_xticks(range(1, len(groups) + 1), list(groups), rotation=40, ha="right")
    axes.set_ylabel(label)


def error_boxes(axes: Axes, table: pd.DataFrame, title: str) -> None:
    boxes(axes, table, "quantity", "size", "Relative error")
    axes.axhline(0.2, color="0.5", linewidth=1)
    axes.set(yscale="log", ylim=(1e-4, 1e3), title=f"{title}: {table.close.mean():.0%} within 20%")


def accuracy(name: str, table: pd.DataFrame) -> Figure:
    table, figure = parameters(table), Figure((7, 4.5), layout="constrained")
    error_boxes(figure.subplots(), table, name)
    by_run = table.groupby("run").close.mean()
    print(f"within 20%: {by_run.mean():.1%} ± {by_run.sem():.1%}; authors {AUTHORS[name]:.0%}")
    print(table.groupby("quantity", sort=False).close.mean().round(2).to_string())
    return figure


def clt_lln(name: str, table: pd.DataFrame) -> Figure:
    figure = Figure((11, 4.5), layout="constrained")
    groups = parameters(table).groupby("model")
    for axes, (model, rows) in zip(figure.subplots(1, 2), groups, strict=True):
        error_boxes(axes, rows, str(model))
        medians = rows.groupby("quantity")["size"].median()
        print(f"{model}: median errors from {medians.min():.0%} to {medians.max():.0%}")
    return figure


def limited_division(name: str, table: pd.DataFrame) -> Figure:
    table = parameters(table)
    table = table.assign(G="G = " + table.generator.str[-1], ratio=table.estimate / table.truth)
    lines, columns = table.model.nunique(), 1 + table.G.nunique()
    figure = Figure((3 * columns, 4 * lines), layout="constrained")
    grid = figure.subplots(lines, columns, squeeze=False)
    for row, (model, rows) in zip(grid, table.groupby("model"), strict=True):
        boxes(row[0], rows[rows.quantity == "alpha_s"], "G", "ratio", "Estimated / true alpha_s")
        row[0].axhline(1, color="0.5", linewidth=1)
        row[0].set(title=f"Fitted: {model}", ylim=(-0.1, 5))
        for axes, (limit, own) in zip(row[1:], rows.groupby("G"), strict=True):
            boxes(axes, own, "quantity", "error", "Relative difference")
            axes.axhspan(-0.2, 0.2, color="0.9")
            axes.set(title=limit, ylim=(-1.1, 4))
    print("median relative difference:")
    medians = table.pivot_table("error", "quantity", ["model", "G"], "median", sort=False)
    print(medians.sort_index(axis=1).round(3).to_string())
    print("within 20%:", table.groupby(["model", "G"]).close.mean().round(2).to_string())
    return figure


def failed_fits(name: str, table: pd.DataFrame) -> Figure:
    error = parameters(table).groupby("run")["size"].mean()
    figure = Figure((10, 4.2), layout="constrained")
    labels = {"growth_rate[": "long-run growth rate", "stable_r[": "stable proportion"}
    for axes, (stem, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        effect = table[table.quantity.str.startswith(stem)].groupby("run").truth.agg(np.ptp)
        axes.scatter(error, effect, s=14)
        axes.set(xscale="log", xlabel="Mean relative error", ylabel=f"Range of the {label}")
        print(
            f"range of the {label}: rank correlation with the error "
            f"{error.corr(effect, 'spearman'):.2f}; median {effect.median():.2g}, and "
            f"{effect[error.nlargest(10).index].median():.2g} in the ten worst fits"
        )
    return figure


def illustrative(name: str, table: pd.DataFrame) -> Figure:
    figure = Figure((11, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, width_ratios=(3, 1))
    for axes, stem in zip(panels, ("stable_r[", "GR50_"), strict=True):
        rows = table[table.quantity.str.startswith(stem)]
        labels = rows.quantity.str.removeprefix(stem).str.rstrip("]").tolist()
        axes.vlines(labels, rows.low, rows.high, linewidth=5, alpha=0.5, label="95% interval")
        axes.plot(labels, rows.estimate, "o", label="estimate")
        axes.plot(labels, rows.truth, "kx", label="truth")
        print(rows[["quantity", "truth", "estimate", "low", "high", "covered"]].to_string())
    panels[0].set(xlabel="Dose", ylabel="Stable proportion of r")
    panels[0].legend()
    panels[1].set(xlabel="Drug effect", ylabel="GR50", xlim=(-0.5, 1.5))
    return figure


FIGURES = dict.fromkeys(AUTHORS, accuracy) | {
    "limited-division": limited_division,
    "limited-division-paper": limited_division,
    "illustrative": illustrative,
    "failed-fits": failed_fits,
    "clt-lln": clt_lln,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"{', '.join(FIGURES)}; all by default")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/paper"))
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.names) - FIGURES.keys():
        parser.error(f"unknown study {', '.join(unknown)}")
    for name in args.names or FIGURES:
        study = fb.Study.named(name)
        result = study.run(args.output / name, n_jobs=args.jobs)
        print(f"\n{name}: {result.summary['runs']} simulated screens")
        for warning in result.summary["warnings"]:
            print(f"Warning: {warning}")
        figure = FIGURES[name](name, result.to_frame())
        figure.suptitle("Simulated screens", x=0.01, ha="left", color="0.4", fontsize="small")
        figure.savefig(args.output / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
