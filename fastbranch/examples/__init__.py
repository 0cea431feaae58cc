"""Screens that ship with the package."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fastbranch.errors import InputError, suggest
from fastbranch.readers.options import ReadOptions

if TYPE_CHECKING:
    from fastbranch.data.screen import Screen
    from fastbranch.readers.read import Reading

_NOTES = {
    "ags": "AGS gastric cells under ciclopirox, measured by Pádua et al. (2023) and tabulated by "
    "Wu, Gunnarsson, Foo and Leder. Only the last time was measured; they imputed the other two.",
    "simulated": "These counts are simulated, with induced resistance.",
    "marker": "These counts and fractions are simulated, with a drug that makes a fifth of the "
    "cells that it hits resistant instead of killing them.",
}


def example_path(name: str) -> Path:
    if name not in _NOTES:
        raise InputError(suggest("example", name, _NOTES))
    return Path(__file__).with_name(f"{name}.csv")


def labelled(name: str | None, reading: Reading) -> Reading:
    """A reading of the named example, with its name, units and origin. Any other stays as it is."""
    from fastbranch.data.screen import changed_screen  # here, so that --help needs no NumPy

    if not name:
        return reading
    labels = {"name": name, "dose_unit": "µM", "time_unit": "h", "notes": [_NOTES[name]]}
    return replace(reading, screens=[changed_screen(own, **labels) for own in reading.screens])


def example(name: str) -> Screen:
    """A screen that ships with the package.

    Parameters
    ----------
    name : {"simulated", "marker", "ags"}
        Simulated counts with induction; simulated counts and resistant fractions; or the real AGS
        counts of the paper.

    Returns
    -------
    Screen
        Its `notes` say where it came from.

    Raises
    ------
    InputError
        If there is no such example.
    """
    from fastbranch.readers.read import read_one

    return labelled(name, read_one(example_path(name), ReadOptions())).screens[0]
