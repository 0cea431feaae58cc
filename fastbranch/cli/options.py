"""The options and exit statuses that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed for everything random.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs",
        help="Parallel workers; -1 uses every core. By default, so does work that splits well.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Output = Annotated[Path | None, typer.Option("-o", "--output", help="Where to save the result.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what -o already holds.")]

# Exit statuses.
FAILED = 1  # the work was tried and failed, as when a fit does not converge
BAD_INPUT = 2  # as for a mistake in the command line itself

# Fewer searches than this are over before threads have repaid their start.
MANY_STARTS = 100


def chosen_jobs(jobs: int | None, splits_well: bool = True) -> int:
    """What --jobs asked for; or else every core for work that splits well, and one for the rest."""
    if jobs is not None:
        return jobs
    return -1 if splits_well else 1
