"""Cells that are washed away between two scans are not taken for resistance."""

import numpy as np
import pytest

import fastbranch as fb
from fastbranch.verdict.drops import sudden_drops
from fastbranch.verdict.screening import _NOTABLE_LOSS

LOSSES = {0: 0.0, 0.3: 0.0, 1: 0.05, 3: 0.1, 10: 0.3, 30: 0.4}


def plate(change, every=4.0, hours_per_unit=1.0):
    """One type of cell that the drug slows, with `change(dose, time)` added to each log count."""
    dose, replicate, time = (
        grid.ravel() for grid in np.meshgrid(list(LOSSES), range(3), np.arange(0, 241, every))
    )
    growth = 0.02 * (1 - 0.6 * dose / (dose + 10))
    noise = np.random.default_rng(0).normal(0, 0.02, len(dose))
    count = np.round(2000 * np.exp(growth * time + change(dose, time) + noise))
    return fb.Screen(dose, replicate, time / hours_per_unit, count)


def washed_at_24_hours(dose, time):
    return np.log1p(-np.array([LOSSES[one] for one in dose])) * (time >= 24)


@pytest.mark.parametrize("hours_per_unit", [1, 24])
def test_a_drop_is_found_and_measured(hours_per_unit):
    (drop,) = sudden_drops(plate(washed_at_24_hours, hours_per_unit=hours_per_unit))
    # The loss is that of the third of the doses that lose most.
    assert drop == pytest.approx((20 / hours_per_unit, 24 / hours_per_unit, 0.35), rel=0.1)


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda dose, time: 0 * time, id="steady growth"),
        pytest.param(lambda dose, time: -0.5 * (time == 24), id="one low scan"),
        pytest.param(lambda dose, time: 0.5 * (time == 24), id="one high scan"),
        pytest.param(lambda dose, time: -0.002 * dose * (time - 24).clip(0, 30), id="killing"),
    ],
)
def test_bends_and_odd_scans_are_not_drops(change):
    """A small one may be found beside an odd scan. That gets no warning, and may be fitted as 0."""
    assert all(drop.loss < _NOTABLE_LOSS for drop in sudden_drops(plate(change)))


def test_a_drop_between_distant_scans_may_be_killing():
    def lost_on_the_fourth_day(dose, time):
        return washed_at_24_hours(dose, time - 72)

    def in_faster_cells(dose, time):  # which double in 12 hours instead of 35
        return lost_on_the_fourth_day(dose, time) + 0.04 * time

    assert sudden_drops(plate(lost_on_the_fourth_day, every=24))
    assert sudden_drops(plate(in_faster_cells, every=4))
    assert not sudden_drops(plate(in_faster_cells, every=24))


def test_a_drop_is_fitted_and_not_called_resistance():
    found = fb.analyze(plate(washed_at_24_hours), rng=0)
    assert found.finding in ("no-resistance", "possible-resistance")
    assert found.fit.model.washes == (22.0,)
    assert any("--drug-added" in warning for warning in found.warnings)
