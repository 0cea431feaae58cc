"""Simulate the example with a marker, and draw two biologies that give the same totals.

    python scripts/ambiguity.py

It rewrites fastbranch/examples/marker.csv and docs/ambiguity.png.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import fastbranch as fb

ROOT = Path(__file__).resolve().parent.parent
DOSES, HOURS, CELLS = [0, 0.125, 0.25, 0.5, 1, 2, 4, 8], 60, 2000
DRAWN = {0: "#8793a0", 0.25: "#35b779", 1: "#31688e", 8: "#440154"}
ESCAPING, RESISTANT = 0.2, 0.03  # of the cells that the drug hits; and of all cells at the start
KILLING = 0.15  # per hour, at a saturating dose


def biology(escaping: float, resistant: float) -> fb.Model:
    """Both types grow alike. The drug hits sensitive cells, which die or else switch."""
    reactions = [fb.Reaction(kind, name) for kind in ("division", "death") for name in "rs"]
    reactions[-1] = fb.Reaction("death", "s", drug=True)
    reactions.append(fb.Reaction("switch", "s", to="r", drug=True))
    unit = 0.01  # over so short a time, the log of a Hill curve is in proportion to the curve
    values = {"alpha_r": 0.05, "alpha_s": 0.05, "beta_r": 0.01, "beta_s": 0.01, "mu_sr": 0}
    values |= {"b_beta_s": np.exp(-(1 - escaping) * KILLING * unit), "E_beta_s": 0.7}
    values |= {"b_mu_s": np.exp(escaping * KILLING * unit), "E_mu_s": 0.7}
    values |= {"c": 10, "cv": 0.04, "cv_marker": 0.1}
    start = {"r": resistant, "s": 1 - resistant}
    return fb.Model(["r", "s"], reactions, values, start=start, effect_time=unit)


def main() -> None:
    share = RESISTANT + ESCAPING * (1 - RESISTANT)
    stories = {
        f"Selection: {share:.0%} resistant from the start": biology(0, share),
        f"Induction: {RESISTANT:.0%} at the start; {ESCAPING:.0%} of hits switch": biology(
            ESCAPING, RESISTANT
        ),
    }
    design = fb.Design(DOSES, range(0, HOURS + 1, 5), 4, CELLS, marker_times=[0, 30, HOURS])
    example = fb.simulate(biology(ESCAPING, RESISTANT), {}, design, rng=1).to_frame()
    example.round(4).to_csv(ROOT / "fastbranch/examples/marker.csv", index=False, float_format="%g")

    figure = Figure((9, 5.6), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    times = np.linspace(0, HOURS, 31)
    huge = fb.Design(list(DRAWN), times, 1, 10**10, marker_times=times)  # so that luck is lost
    for (totals, shares), (title, model) in zip(panels.T, stories.items(), strict=True):
        exact = model.with_parameters(c=0, cv=0, cv_marker=0)
        table = fb.simulate(exact, {}, huge, rng=0, method="approximate").to_frame()
        for dose, own in table.groupby("dose"):
            style = {"color": DRAWN[dose], "label": f"{dose:g}", "linewidth": 2}
            totals.semilogy(own.time, own["count"] * CELLS / huge.cells, **style)
            shares.plot(own.time, own.resistant_fraction, **style)
        totals.set_title(title, loc="left", fontsize=10.5, weight="bold")
        shares.set(xlabel="Time (h)", ylim=(0, 1.02))
    panels[0, 0].set_ylabel("All cells: the same")
    panels[0, 0].set_yticks([1000, 2000, 5000, 10_000, 20_000], minor=False)
    panels[0, 0].yaxis.set_major_formatter("{x:,.0f}")
    panels[1, 0].set_ylabel("Resistant share: not the same")
    panels[1, 0].yaxis.set_major_formatter(PercentFormatter(1))
    panels[0, 0].legend(title="Dose (µM)", frameon=False, fontsize=9)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eceff2")
        axes.minorticks_off()
    figure.supxlabel("Simulated means", x=0.99, ha="right", color="0.4", fontsize="small")
    figure.savefig(ROOT / "docs/ambiguity.png", dpi=100)


if __name__ == "__main__":
    main()
