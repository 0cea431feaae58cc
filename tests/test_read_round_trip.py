"""A random screen, in any layout, is read as that very screen or refused. It is never another."""

import random
import re
import warnings
from itertools import combinations, product

import pytest
from labellings import LAYOUTS, WAYS, Labelling
from layouts import WRITERS, Written, save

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


# What a refusal of a labelled screen may name.
CAUSES = "normalised copy|a number with no header"


def labelled_round_trip(layout, wanted, seed, folder):
    """The screens that were written, and those that were read or else the refusal."""
    generator = random.Random(f"{layout.__name__} {wanted} {seed}")
    way = Labelling(generator, wanted)
    rows, plate_map = layout(way)
    path = save(generator, folder / "counts", way.title + rows)
    options = {"plate_map": save(generator, folder / "map", plate_map)} if plate_map else {}
    written = Written(rows, way.wells, way.times).screens()
    try:
        screens = fb.read_screens(path, **options)
    except fb.InputError as error:
        return written, error
    assert {screen.dose_unit for screen in screens} == {"nM" if way.per_unit == 1 else "µM"}
    return written, {
        screen.name: [(round(dose * way.per_unit, 9), counts) for dose, counts in contents(screen)]
        for screen in screens
    }


@pytest.mark.filterwarnings("error")
def test_every_layout_with_every_way_of_labelling(tmp_path):
    """Each pair of ways, and all of them together."""
    crossings = [*combinations(WAYS, 2), tuple(WAYS)]
    refusals = []
    for layout, wanted in product(LAYOUTS, crossings):
        written, read = labelled_round_trip(layout, wanted, 0, tmp_path)
        if isinstance(read, fb.InputError):
            refusals.append(f"{layout.__name__} {wanted}: {read}")
            assert re.search(CAUSES, str(read)), refusals[-1]
        else:
            assert read == written, (layout.__name__, wanted)
    assert len(refusals) <= 0.05 * len(LAYOUTS) * len(crossings), refusals
