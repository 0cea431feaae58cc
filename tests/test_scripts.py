import numpy as np
import pytest

import fastbranch as fb
from fastbranch.data.screen import changed_screen
from scripts import families
from scripts.imputation import impute


def test_imputation_recovers_hidden_counts():
    reactions = [fb.Reaction("division", "s"), fb.Reaction("death", "s", drug=True)]
    values = {"alpha_s": 0.04, "beta_s": 0.01, "b_beta_s": 0.92, "E_beta_s": 3, "k": 20, "t0": 12}
    model = fb.Model(["s"], reactions, values)
    full = fb.simulate(model, {}, fb.Design([0, 0.5, 2, 16], [12, 24, 48], 2, 50_000), rng=0)
    course = fb.simulate(model, {}, fb.Design([0, 4, 8], [2, 6, 12, 24, 48], 3, 80_000), rng=1)
    final = changed_screen(full, full.time == 48)
    imputed = impute(final, course, delay=12, middle=24)
    assert np.array_equal(imputed.time, full.time - 12)
    assert imputed.count == pytest.approx(full.count, rel=0.04)
    with pytest.raises(fb.InputError, match="needs counts"):
        impute(final, course, delay=12, middle=30)


def rebound(screen):
    """How far the wells of the highest dose end above their lowest point, as a ratio."""
    curve = screen.count[screen.dose == screen.doses[-1]].reshape(4, -1).mean(axis=0)
    return (curve[-1] + 10) / (curve.min() + 10)  # a few cells are within the counting error


@pytest.mark.parametrize("family", families.NO_RESISTANT_TYPE + families.SELECTION_ONLY)
def test_each_family_gives_a_full_plate_on_which_the_drug_acts(family):
    screen = families.plate(family, 0)
    assert (len(screen.doses), screen.wells, screen.times[-1]) == (8, 32, 120)
    final = screen.count[screen.time == 120].reshape(8, 4).mean(axis=1)
    assert final[-1] < 0.5 * final[0]
    assert (screen.schedule != fb.Schedule()) == (family == "lingering")


def test_a_minority_regrows_and_a_single_type_does_not():
    assert min(rebound(families.plate("minority", seed)) for seed in range(3)) > 1.3
    assert max(rebound(families.plate("plain", seed)) for seed in range(3)) < 1.2
    assert np.array_equal(families.plate("debris", 1).count, families.plate("debris", 1).count)
