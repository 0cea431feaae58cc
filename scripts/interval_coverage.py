"""How often the default 95% intervals hold the truth, on 100 simulated base screens.

    python scripts/interval_coverage.py [-o FOLDER] [--jobs N]

Every interval counts, whether or not it is marked as determined. The target is 90% to 98%, pooled.
Do not rename this file coverage.py: Numba would import it in every script of this folder.
"""

import argparse
import sys

import fastbranch as fb

TARGET = (0.90, 0.98)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", default="out/coverage", help="resumed if it exists")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    result = fb.Study.named("coverage").run(args.output, n_jobs=args.jobs)
    table, summary = result.to_frame(), result.summary
    print(f"{summary['runs']} screens, {summary['failed']} without intervals")
    print("parameter  intervals  covered  marked determined  covered if so marked")
    for row in summary["coverage"]:
        own = table if row["quantity"] == "all" else table[table.quantity == row["quantity"]]
        print(
            f"{row['quantity']:<10} {row['n']:>9} {row['coverage']:>8.1%} "
            f"{row['determined']:>18.1%} {own[own.determined].covered.astype(float).mean():>21.1%}"
        )
    return 0 if TARGET[0] <= summary["coverage"][0]["coverage"] <= TARGET[1] else 1


if __name__ == "__main__":
    sys.exit(main())
