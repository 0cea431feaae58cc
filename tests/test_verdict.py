"""The verdict on clear cases. Its error rates are measured by scripts/calibration.py."""

import dataclasses

import numpy as np
import pytest
from tables import TRUTH

import fastbranch as fb
from fastbranch.inference.verdict import curves, screening
from fastbranch.inference.verdict.misfit import misfit

DESIGN = fb.Design([0, 0.1, 0.3, 1, 2, 5], range(0, 37, 4), replicates=4, cells=2000)
MIXED = {"p_r": 0.2, "c": 10, "cv": 0.03, "E_beta_s": 0.5, "b_beta_s": 0.85, "b_beta_r": 1.0}
MIXED |= {"E_beta_r": 1, "m_beta_r": 1, "m_beta_s": 1.5}
MIXED |= {"alpha_r": 0.05, "alpha_s": 0.05, "beta_r": 0.01, "beta_s": 0.01}


def mixture(design=DESIGN, **changes):
    return fb.simulate(fb.preset("mixture").with_parameters(cv=0), MIXED | changes, design, rng=0)


@pytest.fixture(scope="module")
def screen():
    return fb.simulate(fb.preset("base"), TRUTH, dataclasses.replace(DESIGN, replicates=8), rng=0)


@pytest.fixture(scope="module")
def induced(screen):
    return fb.analyze(screen, rng=0)


def test_induction_is_found_and_measured(induced):
    assert (induced.verdict, induced.fit.name) == ("induced", "induction")
    assert induced.p_value < 1e-3
    rate, dose = induced.estimates["induction_rate"], induced.estimates["induction_dose"]
    assert 0 < rate.low < np.log(1 + 0.0827 * 5 / 6.2285) < rate.high
    assert dose.low < fb.gr50(fb.preset("base"), TRUTH, 5)["nu_s"] < dose.high


def test_units_row_order_and_workers_do_not_matter(screen, induced):
    rows = np.random.default_rng(0).permutation(len(screen.dose))
    other = screen._replace(rows, dose=screen.dose[rows] * 1e-9, time=screen.time[rows] / 24)
    found = fb.analyze(other, rng=0, n_jobs=2)
    assert found.verdict == "induced"
    assert found.likelihood_ratio == pytest.approx(induced.likelihood_ratio, rel=0.02)
    rates = [analysis.estimates["induction_rate"].value for analysis in (found, induced)]
    assert rates[0] == pytest.approx(24 * rates[1], rel=0.1)


def test_selection_is_not_called_induction():
    found, again = (fb.analyze(mixture(), rng=0, n_jobs=n_jobs) for n_jobs in (1, 2))
    share = found.estimates["starting_share"]
    assert found.verdict == "not-detected"
    assert share.value == pytest.approx(0.2, abs=0.05)
    assert share.low < 0.2 < share.high
    assert 0 < found.estimates["largest_induction"].high < 0.2
    assert (found.p_value, found.summary) == (again.p_value, again.summary)


def test_one_type_gets_no_resistant_share():
    found = fb.analyze(mixture(p_r=0, b_beta_s=0.95), rng=0)
    assert found.verdict == "not-detected"
    assert not found.estimates["starting_share"].determined


@pytest.mark.parametrize(
    ("reason", "change"),
    [
        ("too-few-doses", {"doses": [0, 1]}),
        ("too-few-doses", {"doses": [0]}),
        ("too-few-times", {"times": [0, 30]}),
        ("too-few-replicates", {"replicates": 1}),
        ("too-few-cells", {"cells": 3}),
    ],
)
def test_a_small_design_is_inconclusive(reason, change):
    found = fb.analyze(mixture(dataclasses.replace(DESIGN, **change), c=0), rng=0)
    assert (found.verdict, found.reason, found.estimates) == ("inconclusive", reason, {})


@pytest.mark.parametrize("count", [0.0, 500.0])
def test_counts_that_never_change(count):
    blank = DESIGN._blank()
    assert (
        fb.analyze(blank._replace(count=0 * blank.count + count), rng=0).verdict == "inconclusive"
    )


def test_a_drug_with_no_effect():
    assert fb.analyze(mixture(b_beta_s=1), rng=0).reason == "no-drug-effect"


def test_a_drug_that_speeds_growth_does_not_induce():
    blank = DESIGN._blank()
    mean = 2000 * np.exp((0.03 + 0.04 * blank.dose / (blank.dose + 1)) * blank.time)
    count = np.round(mean * np.random.default_rng(0).normal(1, 0.05, len(mean)))
    found = fb.analyze(blank._replace(count=count), rng=0)
    assert found.verdict == "inconclusive"
    assert "faster than the controls" in found.warnings[0]


def test_curves_that_no_model_follows():
    screen = mixture()
    waves = np.exp(0.4 * np.sin(screen.time / 3 + 7 * screen.dose))
    found = fb.analyze(screen._replace(count=np.round(screen.count * waves)), rng=0)
    assert found.verdict == "inconclusive"
    assert "poor-fit" in [check.name for check in found.checks if not check.passed]


@pytest.mark.parametrize("kind", ["endpoint", "confluence", "no-control", "washout", "ragged"])
def test_other_kinds_of_screen(kind):
    change = {"endpoint": {"endpoint": True}, "washout": {"schedule": [(0, 1), (24, 0)]}}
    screen = mixture(dataclasses.replace(DESIGN, **change.get(kind, {})))
    if kind == "confluence":
        screen = screen._replace(count=screen.count / 300, measure="confluence")
    elif kind == "no-control":
        screen = screen._replace(screen.dose > 0)
    elif kind == "ragged":
        rng = np.random.default_rng(0)
        lost = np.where(rng.random(len(screen.count)) < 0.1, np.nan, screen.count)
        screen = screen._replace(count=lost, time=screen.time + 0.01 * screen._well)
    assert fb.analyze(screen, rng=0).verdict == "not-detected"


def test_bad_wells_are_left_out_and_named():
    screen = mixture()
    assert screening.clean(screen)[1] == []
    count = screen.count.copy()
    count[screen._well == 5] //= 100
    count[(screen._well == 9) & (screen.time > 20)] //= 5
    kept, notes = screening.clean(screen._replace(count=count))
    assert kept.wells == screen.wells - 2
    assert "nearly empty: replicate 2 at dose 0.1" in notes[0]
    assert "replicate 2 at dose 0.3" in notes[1]


def test_wells_that_the_drug_emptied_before_the_first_scan_stay():
    screen = mixture(
        dataclasses.replace(DESIGN, times=[24, 36, 48], cells=20_000),
        p_r=0.003,
        b_beta_s=0.7,
        E_beta_s=2,
    )
    assert screening.clean(screen)[0].wells == screen.wells


def test_crowded_counts_are_left_out():
    screen = mixture(alpha_r=0.12, alpha_s=0.12)
    kept, notes = screening.clean(screen._replace(count=1 / (1 / screen.count + 1 / 20_000)))
    assert "level off" in notes[0]
    assert kept.time[kept.dose == 0].max() < 28
    assert kept.time[kept.dose == 5].max() > kept.time[kept.dose == 0].max()


def test_pooling_makes_up_for_a_missing_well():
    screen = fb.Screen([1] * 5, [1, 1, 1, 2, 2], [0, 1, 2, 0, 1], [10, 20, 40, 30, 60])
    assert curves.pooled(screen).count == pytest.approx([40, 80, 160])


def test_misfit_separates_what_replicates_share():
    blank, rng = dataclasses.replace(DESIGN, times=range(200))._blank(), np.random.default_rng(0)
    common = rng.normal(size=(6, 1, 200)) + np.zeros((6, 4, 200))
    found = misfit(blank, common.ravel() + rng.normal(size=common.size))
    assert found == pytest.approx((5, 1), rel=0.1)


def test_real_negative_screens(reference):
    for name, seeded in [("mix-1to1", 0.5), ("mix-4to1", 0.2)]:
        found = fb.analyze(fb.read_screen(reference / "baf3" / f"{name}.csv"), rng=0)
        assert found.verdict == "not-detected"
        assert found.estimates["starting_share"].value == pytest.approx(seeded, abs=0.15)
