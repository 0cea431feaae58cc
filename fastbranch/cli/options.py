"""The options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed for everything random.")]
Jobs = Annotated[int, typer.Option("--jobs", help="Parallel workers; -1 uses every core.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Output = Annotated[Path | None, typer.Option("-o", "--output", help="Where to save the result.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what -o already holds.")]
