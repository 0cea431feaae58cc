"""The verdict on clear cases. Its error rates are measured by scripts/calibration.py."""

import dataclasses

import numpy as np
import pytest
from scipy.stats import chi2
from tables import TRUTH

import fastbranch as fb
from fastbranch.data.design import blank_screen
from fastbranch.data.screen import changed_screen, well_of_rows
from fastbranch.verdict import rival_fits, screening
from scripts.plates import realistic
from scripts.stray import stray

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
    assert (induced.verdict, induced.fit.name) == ("induced", "plate-induction")
    assert induced.p_value < 1e-3
    rate, dose = induced.estimates["induction_rate"], induced.estimates["induction_dose"]
    assert 0 < rate.low < np.log(1 + 0.0827 * 5 / 6.2285) < rate.high
    assert dose.low < fb.gr50(fb.preset("base"), TRUTH, 5)["nu_s"] < dose.high


def test_units_row_order_and_workers_do_not_matter(screen, induced):
    rows = np.random.default_rng(0).permutation(len(screen.dose))
    other = changed_screen(screen, rows, dose=screen.dose[rows] * 1e-9, time=screen.time[rows] / 24)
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
    blank = blank_screen(DESIGN)
    assert (
        fb.analyze(changed_screen(blank, count=0 * blank.count + count), rng=0).verdict
        == "inconclusive"
    )


def test_a_drug_with_no_effect():
    assert fb.analyze(mixture(b_beta_s=1), rng=0).reason == "no-drug-effect"


def test_a_drug_that_speeds_growth_does_not_induce():
    blank = blank_screen(DESIGN)
    mean = 2000 * np.exp((0.03 + 0.04 * blank.dose / (blank.dose + 1)) * blank.time)
    count = np.round(mean * np.random.default_rng(0).normal(1, 0.05, len(mean)))
    found = fb.analyze(changed_screen(blank, count=count), rng=0)
    assert (found.verdict, found.reason) == ("inconclusive", "growth-stimulated")
    assert "faster than the controls" in found.warnings[0]


def test_curves_that_no_model_follows():
    screen = mixture()
    waves = np.exp(0.4 * np.sin(screen.time / 3 + 7 * screen.dose))
    found = fb.analyze(changed_screen(screen, count=np.round(screen.count * waves)), rng=0)
    assert (found.verdict, found.reason) == ("inconclusive", "poor-fit")
    assert found.summary[-1].startswith("What would help")


@pytest.mark.parametrize("kind", ["endpoint", "confluence", "no-control", "washout", "ragged"])
def test_other_kinds_of_screen(kind):
    change = {"endpoint": {"endpoint": True}, "washout": {"schedule": [(0, 1), (24, 0)]}}
    screen = mixture(dataclasses.replace(DESIGN, **change.get(kind, {})))
    if kind == "confluence":
        screen = changed_screen(screen, count=screen.count / 300, measure="confluence")
    elif kind == "no-control":
        screen = changed_screen(screen, screen.dose > 0)
    elif kind == "ragged":
        rng = np.random.default_rng(0)
        lost = np.where(rng.random(len(screen.count)) < 0.1, np.nan, screen.count)
        screen = changed_screen(screen, count=lost, time=screen.time + 0.01 * well_of_rows(screen))
    assert fb.analyze(screen, rng=0).verdict == "not-detected"


def test_bad_wells_are_left_out_and_named():
    screen = mixture()
    assert screening.clean(screen)[1] == []
    count = screen.count.copy()
    count[well_of_rows(screen) == 5] //= 100
    count[(well_of_rows(screen) == 9) & (screen.time > 20)] //= 5
    kept, notes = screening.clean(changed_screen(screen, count=count))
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


def test_crowded_counts_are_kept_and_followed():
    model = fb.preset("mixture").with_parameters(cv=0, capacity=15_000, lag=0.7, lag_time=5)
    shares = []
    for seed in range(3):
        screen = fb.simulate(model, MIXED | {"alpha_r": 0.14, "alpha_s": 0.14}, DESIGN, rng=seed)
        found = fb.analyze(screen, rng=0)
        assert found.verdict != "induced"
        assert found.fit.screen.observations == screen.observations
        assert found.fit.params["capacity"] == pytest.approx(15_000, rel=0.2)
        if found.estimates:
            shares.append(found.estimates["starting_share"])
    assert len(shares) >= 2
    assert all(0.05 < share.low < 0.2 < share.high < 0.5 for share in shares)


def test_failed_scans_cost_their_counts_and_nothing_else():
    screen = mixture()
    failed = (screen.time == 16) & (screen.dose >= 2)
    failed |= (well_of_rows(screen) == 2) & (screen.time == 36) | (well_of_rows(screen) == 7) & (
        screen.time == 0
    )
    kept, notes = screening.clean(
        changed_screen(screen, count=screen.count / np.where(failed, 3, 1))
    )
    assert np.array_equal(kept.count, screen.count[~failed])
    assert "8 wells at time 16; replicate 3 at dose 0 at time 36" in notes[0]


def test_a_sharp_but_real_bend_is_no_failed_scan():
    blank = blank_screen(DESIGN)
    kept, notes = screening.clean(
        changed_screen(blank, count=500 * np.exp(0.2 * abs(blank.time - 16)))
    )
    assert (kept.observations, notes) == (blank.observations, [])


def test_wells_that_died_out_do_not_pass_for_resistance():
    screen = mixture(p_r=0, b_beta_s=0.7, c=0)
    found = fb.analyze(screen, rng=0)
    assert any("hardly any cells were left" in warning for warning in found.warnings)
    assert (found.verdict, found.p_value) == ("not-detected", 1)


@pytest.mark.parametrize("seed", [1601, 1603, 1605])
def test_no_induction_where_no_resistance_emerges(seed):
    found = fb.analyze(realistic(seed, faults=("arrest",))[0], rng=0)
    assert (found.verdict, found.p_value) == ("not-detected", 1)
    assert (found.finding, found.summary[0][:13]) == ("no-resistance", "No resistance")
    assert not found.estimates["starting_share"].determined


def test_evidence_that_hangs_on_one_mispipetted_dose(monkeypatch):
    screen = realistic(1254, faults=("mispipetted",))[0]
    assert fb.analyze(screen, rng=0).verdict != "induced"
    # The test with noisier arms stops this one first. The check must do so without it too.
    monkeypatch.setattr("fastbranch.verdict.arm_noise.plausible_bounds", lambda *args: {})
    found = fb.analyze(screen, rng=0)
    assert (found.verdict, found.reason) == ("inconclusive", "hangs-on-one-dose")
    assert found.likelihood_ratio > 7.8
    assert found.p_value >= 0.5
    assert "set aside" in found.summary[1]
    # Many arms are first left out in groups, which must lead to the same one.
    monkeypatch.setattr("fastbranch.verdict.rival_fits._ARMS_ONE_BY_ONE", 3)
    assert fb.analyze(screen, rng=0).checks == found.checks


def test_a_fit_that_did_not_converge(monkeypatch):
    for name in ("_TRIAL_ITERATIONS", "_ITERATIONS", "_FINAL_ITERATIONS"):
        monkeypatch.setattr(rival_fits, name, 1)
    monkeypatch.setattr(rival_fits, "_TOLERANCE", 1e-12)
    found = fb.analyze(mixture(), rng=0)
    assert (found.verdict, found.estimates) == ("inconclusive", {})
    assert "not-converged" in [check.name for check in found.checks if not check.passed]


def test_the_verdicts_models_are_the_presets(screen, induced):
    for fit in induced.models:
        unused = {"wash": 0, "wash_drug": 0, "sd_plate": 0}  # on one plate, which is never fed
        objective = fb.Objective(fb.preset(fit.name), screen)
        assert objective(fit.params | unused) == pytest.approx(fit.nll)
    ratio = 2 * (induced.models[0].nll - induced.models[1].nll)
    assert induced.likelihood_ratio == pytest.approx(ratio, abs=1e-3)
    assert induced.p_value >= 0.999 * chi2.sf(ratio, 3)


def test_induction_that_totals_cannot_show_is_within_the_stated_limit():
    truth = {"p_r": 0, "alpha_r": 0.05, "alpha_s": 0.05, "beta_s": 0.01, "nu_rs": 0, "mu_sr": 0}
    truth |= {"b_beta_s": 0.9, "b_beta_r": 1, "b_alpha_s": 1, "b_alpha_r": 1, "m_beta_s": 1}
    truth |= {"E_beta_s": 1, "E_beta_r": 1, "E_nu_s": 1, "b_nu_s": 1, "b_mu_s": 1.012}
    truth |= {"k": 1, "t0": 0, "capacity": 1e6, "crowding": 1, "lag": 0, "lag_time": 5}
    design = dataclasses.replace(DESIGN, times=range(0, 73, 6))
    for seed in range(3):
        screen = fb.simulate(
            fb.preset("induction"), truth | {"effect_time": 1, "cv": 0.03}, design, seed
        )
        found = fb.analyze(screen, rng=0)
        assert found.verdict == "not-detected"
        assert found.p_value == pytest.approx(chi2.sf(found.likelihood_ratio, 3))
        assert found.estimates["largest_induction"].high > np.log(1 + 0.012 * 5 / 6)
        assert found.finding == "selected-or-induced"
        assert "Fewer, or none, may have been resistant before" in found.summary[3]


def test_estimates_are_for_the_highest_dose_that_kept_its_cells():
    screen = fb.example("simulated")
    emptied = np.where((screen.dose == 8) & (screen.time > 12), 0, screen.count)
    found = fb.analyze(changed_screen(screen, count=emptied), rng=0)
    assert "4 µM" in found.summary[3]
    assert not any("8 µM" in sentence for sentence in found.summary)


def test_real_negative_screens(reference):
    for name, seeded in [("mix-1to1", 0.5), ("mix-4to1", 0.2)]:
        found = fb.analyze(fb.read_screen(reference / "baf3" / f"{name}.csv"), rng=0)
        share = found.estimates["starting_share"]
        assert found.verdict == "not-detected"
        assert share.value == pytest.approx(seeded, abs=0.15)
        assert share.low < seeded < share.high < share.low + 0.5


def test_real_plates_are_followed_and_not_called(reference):
    plates = {"harris_pc9_sublines": ("DS4", "DS5"), "paudel_lines": ("WM164",)}
    plates["thunor_hts007"] = ("HCC1143 / vorinostat", "MDAMB468 / trametinib")
    for file, names in plates.items():
        screens = fb.read_screens(reference / "plates" / f"{file}.csv")
        for name in names:
            found = fb.analyze(next(s for s in screens if name in s.name), rng=0)
            assert found.verdict == "not-detected", name
            assert stray(found)[0] < 0.2, name
