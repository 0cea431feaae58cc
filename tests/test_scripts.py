import numpy as np
import pytest

import fastbranch as fb
from fastbranch.data.screen import changed_screen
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
