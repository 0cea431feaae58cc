"""Resistance against its everyday rivals, on plates that are simulated apart from the package."""

import dataclasses
import json
import math
from functools import cache

import numpy as np
import pytest

import fastbranch as fb
from fastbranch.data.screen import changed_screen
from fastbranch.inference.result import fitted_model
from fastbranch.planning.detection import Detector
from fastbranch.report import check_sentences, rival_sentences
from fastbranch.verdict import arm_noise, rivals, table
from fastbranch.verdict.analysis import Weighed
from fastbranch.verdict.rebound import rebound
from fastbranch.verdict.rival_fits import RivalFits
from fastbranch.verdict.rows import Gate, Margin, Rival, Stage
from scripts import families

CLAIMS = ("induced", "selected", "selected-or-induced")
ROWS = tuple(table.ROWS)


@cache
def analysed(family, seed=0):
    return fb.analyze(families.plate(family, seed), rng=0)


def standing(analysis):
    return {one.name for one in analysis.explanations if not one.ruled_out}


@pytest.mark.parametrize(
    ("family", "rival"),
    [
        ("decay", "drug-wears-off"),
        ("debris", "objects-are-counted"),
        ("lingering", "drug-acts-late-or-lingers"),
    ],
)
def test_the_true_rival_stands_and_no_resistance_is_claimed(family, rival):
    found = analysed(family)
    assert (found.verdict, found.finding in CLAIMS) == ("not-detected", False)
    assert rival in standing(found)
    assert all(bool(one.experiment) != one.ruled_out for one in found.explanations)


def test_wells_that_regrow_as_the_drug_decays_are_possible_resistance(tmp_path):
    found = analysed("decay")
    assert found.finding == "possible-resistance"
    fb.save(found, tmp_path / "result.json")
    saved = json.loads((tmp_path / "result.json").read_text())
    assert [one["name"] for one in saved["explanations"]] == list(rival_sentences.WORDINGS)
    assert fb.load(tmp_path / "result.json").explanations == found.explanations


def test_a_minority_that_regrows_rules_out_every_rival():
    found = analysed("minority")
    assert (found.finding, standing(found)) == ("selected-or-induced", set())
    assert "largest_resistant_share" not in found.estimates


def test_resistant_cells_that_outgrow_the_controls_count_as_regrowth():
    """Under the paper's model they may divide so fast that no treated well is held back."""
    truth = {"alpha_r": 0.13, "beta_r": 0.01, "nu_rs": 0.0, "alpha_s": 0.05, "beta_s": 0.02}
    truth |= {"b_beta_s": 0.9, "E_beta_s": 1, "b_nu_s": 1.1, "E_nu_s": 0.3, "c": 5}
    model = fb.preset("free-initial").with_parameters(**truth, p_r=0.05)
    model = dataclasses.replace(model, constraints=())
    design = fb.Design([0, 0.1, 0.3, 1, 2, 5], range(0, 37, 3), 6, 1000)
    screen = fb.simulate(model, {}, design, rng=0)
    final = screen.to_frame().query("time == 36").groupby("dose")["count"].mean()
    assert final.idxmin() == 0
    assert rebound(fitted_model(fb.analyze(screen, rng=0).models[1])).regrowth.max() > 0.05


def mixed_in(share, hours):
    """A drug that kills all but a share of the cells, with 3% noise."""
    dose, replicate, time = (
        grid.ravel()
        for grid in np.meshgrid([0, 0.1, 0.3, 1, 3, 10], range(3), np.linspace(0, hours, 9))
    )
    left = share + (1 - share) * np.exp(-0.03 * dose / (dose + 1) * time)
    noise = np.random.default_rng(0).lognormal(0, 0.03, len(dose))
    return fb.Screen(dose, replicate, time, np.round(2000 * np.exp(0.02 * time) * left * noise))


def test_the_limit_on_a_missed_share_holds_it_and_falls_with_time():
    missed = fb.analyze(mixed_in(0.2, hours=30), rng=0)
    assert missed.finding not in CLAIMS
    assert 0.2 < missed.estimates["largest_resistant_share"].high < 0.95
    absent = fb.analyze(mixed_in(0, hours=120), rng=0)
    assert 0 < absent.estimates["largest_resistant_share"].high < 0.02


@cache
def washed_out():
    """One type of cell, under a drug that acts in half after 10 hours and wears off in 30."""
    rates = {"alpha_s": 0.025, "beta_s": 0.003, "b_beta_s": 0.95, "E_beta_s": 1, "cv": 0.03}
    model = fb.Model(
        ["s"],
        [fb.Reaction("division", "s"), fb.Reaction("death", "s", drug=True)],
        rates | {"k_on": math.log(2) / 10, "k_off": math.log(2) / 30},
    )
    schedules = 5 * ["0:1"] + 2 * ["0:1,48:0"]
    design = fb.Design([0, 0.3, 1, 3, 10, 3, 10], range(0, 145, 8), 3, 2000, schedule=schedules)
    return fb.analyze(fb.simulate(model, {}, design, rng=0), rng=0)


def test_washout_arms_give_both_half_times():
    estimates = washed_out().estimates
    for name, truth in (("half_time_on", 10), ("half_time_off", 30)):
        assert truth / 3 < estimates[name].low < truth < estimates[name].high < 3 * truth
    assert "half_time_on" not in analysed("plain").estimates


def test_without_a_washout_the_range_covers_a_drug_that_lingers_and_one_that_does_not():
    screen = washed_out().screen
    steady = fb.analyze(changed_screen(screen, screen.to_frame().schedule.eq("0:1").values), rng=0)
    options = {"dose": 10, "times": 144, "schedule": "0:1,48:0", "cells": 2000, "rng": 0}
    unsure, sure = (fb.predict(analysis, **options) for analysis in (steady, washed_out()))
    growth, killing = 0.022 * 144, math.log(0.95 + 0.05 / 11)
    for_ever, at_once = (2000 * math.exp(growth + killing * hours) for hours in (144 - 14, 48))
    assert unsure.rows[0].well_low < 1.1 * for_ever
    assert unsure.rows[0].well_high > at_once
    assert any("linger" in warning for warning in unsure.warnings)
    assert not any("linger" in warning for warning in sure.warnings)
    assert 2 * for_ever < sure.rows[0].well_low < sure.rows[0].well_high < at_once


def test_predicted_confluence_stays_at_or_under_a_hundred_per_cent():
    analysis = analysed("swelling")
    total = fb.predict(analysis, 0, 400, rng=0).rows[0]
    assert 50 < total.well_low <= total.estimate <= total.well_high <= 100


def test_every_row_has_its_words():
    rows = table.rows_of(*Stage)
    assert {row.name for row in rows if isinstance(row, Rival)} == set(rival_sentences.WORDINGS)
    assert {row.name for row in rows if row.stage is Stage.CHECK} <= set(check_sentences.WORDINGS)


def test_one_more_row_reaches_the_verdict_and_the_planner(monkeypatch):
    """The steps of docs/contributing.md."""
    screen = fb.example("simulated")
    before = fb.analyze(screen, rng=0)
    fitted = fitted_model(before.fit)

    def chance():
        design = fb.Design(screen.doses, screen.times, 4, 2000)
        return Detector(fitted.compiled, fitted.theta[None], design, 1).chance(design)

    assert (before.finding, chance() > 0.5) == ("induced", True)
    twin = Rival("twin", rivals.sharing("k_decay"), combines=False, level=0.0)
    wording = rival_sentences.Wording("nothing can rule this out", "give up")
    monkeypatch.setitem(rival_sentences.WORDINGS, "twin", wording)
    for row in (twin, Gate("never", Stage.EMERGENCE, lambda case: Margin(-1))):
        monkeypatch.setattr(table, "ROWS", [*ROWS, row])
        after = fb.analyze(screen, rng=0)
        assert (after.finding, chance()) == ("possible-resistance", 0)
        assert standing(after) == {row.name} - {"never"}


def test_errors_that_an_arms_wells_share_are_not_taken_for_induction():
    """The fit passes them off as the drug's effect, and so estimates too little of them."""
    true_spread, plain, restricted = 0.002, [], []
    for seed in range(8):
        screen = families.plate("minority", seed)
        offsets = np.random.default_rng(seed).normal(0, true_spread, len(screen.doses))
        offset = offsets[np.searchsorted(screen.doses, screen.dose)]
        screen = changed_screen(screen, count=screen.count * np.exp(offset * screen.time))
        fits = RivalFits(screen, 0, 1)
        fits.fit_all()
        bounds = arm_noise.plausible_bounds(fits.search("induction"), fits.best("induction").u)
        plain.append(fits.params("induction")["sd_dose"])
        restricted.append(bounds["sd_dose"][0])
    errors = [
        abs(np.sqrt(np.mean(np.square(own))) / true_spread - 1) for own in (plain, restricted)
    ]
    assert np.mean(plain) < 0.85 * true_spread
    assert errors[1] < min(errors[0], 0.25)


def test_a_rival_that_fits_is_named_before_one_that_stands_only_by_a_gate():
    def named(p_of_single):
        rivals = [("drug-wears-off", False, p_of_single), ("several-together", False, 0.4)]
        explained = [rival_sentences.explained(Weighed(*rival)) for rival in rivals]
        return rival_sentences.standing(explained)[0].name

    assert (named(0.1), named(1e-4)) == ("drug-wears-off", "several-together")


def test_a_rival_cannot_share_what_the_test_lacks():
    with pytest.raises(ValueError, match="no drift1 to share"):
        rivals.sharing("drift1")
