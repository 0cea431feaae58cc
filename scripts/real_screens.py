"""How `analyze` does on real plates: its verdicts, its curves, and whether the seed matters.

    python scripts/real_screens.py out/real --jobs 2

It reads `plates/` and `baf3/` under FASTBRANCH_REFERENCE_DATA, and draws every fit, and apart from
those every screen in which resistance is claimed. Each claim is tried on half of the scans too.
"""

import argparse
import os
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from calibration import CLAIMS
from stray import stray

import fastbranch as fb
from fastbranch.data.scans import scan_of_rows
from fastbranch.data.screen import changed_screen, totals_only

SEEDS = (0, 1, 2)
STRAYS = 0.25
PANELS = 5, 5
SCANS_TO_HALVE = 16


def read(path: Path) -> list[fb.Screen]:
    """The name of a file says what it measures, and whether the drug was washed out."""
    options = {"measure": "confluence"} if path.stem.endswith("confluence") else {}
    if path.stem.endswith("pulse24h"):
        options["schedule"] = fb.Schedule.parse("0:1,24:0")
    screens = fb.read_screens(path, **options)
    for screen in screens:
        screen.name = f"{path.stem.split('_')[0]} {screen.name}".strip()
    return screens


def analyses(screens: list[fb.Screen], seed: int, jobs: int) -> list[fb.Analysis]:
    found = {entry.name: entry.analysis for entry in fb.analyze_many(screens, seed, jobs).screens}
    return [found[screen.name] for screen in screens]


def agree(repeats: tuple[fb.Analysis, ...]) -> bool:
    """The same verdict, and p within a factor of two wherever one lies from 0.001 to 0.5."""
    p = np.array([analysis.p_value for analysis in repeats], float)
    matters = ((p >= 0.001) & (p <= 0.5)).any()
    same_verdict = len({analysis.verdict for analysis in repeats}) == 1
    return same_verdict and not (matters and p.max() > 2 * p.min())


def on_half_the_scans(claims: list[fb.Analysis]) -> Counter:
    """The findings on the odd and on the even scans of those screens that have enough."""
    findings = Counter()
    for screen in (analysis.screen for analysis in claims):
        scan = scan_of_rows(screen)
        for parity in (0, 1) if len(set(scan)) >= SCANS_TO_HALVE else ():
            half = fb.analyze(changed_screen(screen, scan % 2 == parity), SEEDS[0])
            findings[half.reason or half.finding] += 1
    return findings


def draw(found: list[fb.Analysis], stem: Path) -> None:
    each = PANELS[0] * PANELS[1]
    for page, begin in enumerate(range(0, len(found), each), 1):
        figure, panels = plt.subplots(*PANELS, figsize=(24, 16), layout="constrained")
        for analysis, ax in zip(found[begin:], panels.flat, strict=False):
            fb.plot.counts(analysis, ax=ax).get_legend().remove()
            ax.set_xlabel(analysis.reason or analysis.finding)
        figure.savefig(f"{stem}-{page}.png", dpi=80)
        plt.close(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=len(SEEDS), help="how many to compare")
    args = parser.parse_args()
    if not os.environ.get("FASTBRANCH_REFERENCE_DATA"):
        parser.error("set FASTBRANCH_REFERENCE_DATA to the folder that holds plates/ and baf3/")
    reference = Path(os.environ["FASTBRANCH_REFERENCE_DATA"])
    plates, baf3 = (
        [screen for path in sorted(reference.glob(f"{name}/*.csv")) for screen in read(path)]
        for name in ("plates", "baf3")
    )
    for screen in (screen for screen in plates if screen.resistant_fraction is not None):
        found = fb.analyze(screen, SEEDS[0])
        print(f"{screen.name:48} {found.reason or found.finding:20} with its marker")
    plates = [totals_only(screen) for screen in plates]
    runs = [analyses(plates + baf3, seed, args.jobs) for seed in SEEDS[: args.seeds]]
    errors, spanned = np.array([stray(analysis) for analysis in runs[0]]).T
    for analysis, error in zip(runs[0], errors, strict=True):
        share = analysis.estimates.get("starting_share")
        print(
            f"{analysis.screen.name:48} {analysis.reason or analysis.finding:20} "
            f"p {analysis.p_value:<8.2g} stray {error:.2f}",
            f"share {share.value:.2f} ({share.low:.2f} to {share.high:.2f})" if share else "",
        )
    count = len(plates)
    print(f"{count} plates: {dict(Counter(a.reason or a.finding for a in runs[0][:count]))}")
    print(
        f"{np.sum(errors[:count] > STRAYS)} stray by over {STRAYS}; the median is "
        f"{np.median(errors[:count]):.2f}, and curves span {spanned[:count].mean():.1%} of counts"
    )
    agreeing = sum(map(agree, zip(*runs, strict=True)))
    print(f"{len(runs)} seeds agree on {agreeing} of all {len(runs[0])} screens")
    args.folder.mkdir(parents=True, exist_ok=True)
    claims = [analysis for analysis in runs[0] if analysis.finding in CLAIMS]
    print(f"{len(claims)} claims, on half of their scans: {dict(on_half_the_scans(claims))}")
    draw(runs[0], args.folder / "fits")
    draw(claims, args.folder / "claims")


if __name__ == "__main__":
    main()
