"""`fastbranch serve`."""

import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from fastbranch.cli import terminal
from fastbranch.errors import InputError


def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port. By default, any that is free.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """Do all of this in a page in your browser. Nothing leaves this machine."""
    if find_spec("flask") is None:
        raise InputError(
            "serve needs Flask. In a clone of fastbranch, run: pip install '.[web]'. "
            "Or add it here with: pip install flask"
        )
    from fastbranch.web import server

    def announce(address: str) -> None:
        print(address)
        sys.stdout.flush()
        terminal.say("The page is at that address. Press Ctrl-C to stop it.", stderr=True)

    server.serve(port, not no_browser, announce)
