"""Compare the paper's four models of COLO858 cells under vemurafenib.

    python scripts/colo858.py --counts pcbi.1007688.s007.xlsx
    python scripts/colo858.py --estimate colo858-estimate.json

The real counts are a supplement of Comandante-Lou et al. (2020), and do not ship with fastbranch.
Without them, the comparison runs on a screen simulated from a colo-DIP-Asy estimate, given as
{"colo-DIP-Asy": {"params": {...}}}.
"""

import argparse
import json
from pathlib import Path

import fastbranch as fb

MODELS = ("colo-DIP-Asy", "colo-DIP-nAsy", "colo-nDIP-Asy", "colo-nDIP-nAsy")
DESIGN = fb.Design([0, 0.032, 0.1, 0.32, 1, 3.2], range(0, 59, 2), replicates=4, cells=1000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--counts", type=Path)
    source.add_argument("--estimate", type=Path)
    parser.add_argument("--sheet", default="COLO858-Vem live cell count")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if args.counts:
        sheet = {"sheet": args.sheet} if args.counts.suffix.startswith(".xls") else {}
        first = fb.read_screen(args.counts, **sheet).times[0]  # the paper's clock starts there
        screen = fb.read_screen(args.counts, drug_added=first, **sheet)
    else:
        params = json.loads(args.estimate.read_text())[MODELS[0]]["params"]
        screen = fb.simulate(fb.preset(MODELS[0]), params, DESIGN, rng=0)
        print(f"SIMULATED counts, from {MODELS[0]} with {DESIGN.cells} cells a well")
    for likelihood in ("lln-averaged", "clt"):
        models = map(fb.preset, MODELS)
        for fit in fb.compare(models, screen, rng=0, n_jobs=args.jobs, likelihood=likelihood):
            state = "" if fit.converged else "  NOT CONVERGED"
            print(f"{likelihood:13} {fit.name:15} AIC {fit.aic:.1f}{state}")


if __name__ == "__main__":
    main()
