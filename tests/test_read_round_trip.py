"""A random screen, in any layout, is read as that very screen or refused. It is never another."""

import random
import warnings

import pytest
from layouts import WRITERS, save

import fastbranch as fb

FILES = 60  # for each layout
SHARE_READ = 0.9  # a reader that refused everything would otherwise pass


def contents(screen):
    wells = {}
    for dose, replicate, time, count in screen.to_frame().dropna().itertuples(index=False):
        wells.setdefault((dose, replicate), []).append((time, count))
    return sorted((dose, counts) for (dose, _), counts in wells.items())


def round_trip(write, seed, folder):
    """The screens that were written, and those that were read or else the refusal."""
    generator = random.Random(f"{write.__name__} {seed}")
    written = write(generator)
    path = save(generator, folder / "counts", written.rows, written.merged)
    if written.plate_map:
        written.options["plate_map"] = save(generator, folder / "map", written.plate_map)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Left out 1 count.* scanned twice")
            screens = fb.read_screens(path, **written.options)
    except fb.InputError as error:
        return written.screens(), error
    return written.screens(), {screen.name: contents(screen) for screen in screens}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", WRITERS)
def test_the_same_screen_or_a_refusal(write, tmp_path):
    refusals = []
    for seed in range(FILES):
        written, read = round_trip(write, seed, tmp_path)
        if isinstance(read, fb.InputError):
            refusals.append(f"seed {seed}: {read}")
        else:
            assert read == written, f"seed {seed}"
    assert len(refusals) <= (1 - SHARE_READ) * FILES, refusals
