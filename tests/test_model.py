"""Models, their files and their derived quantities."""

import copy
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tables
from fuzzing import corrupted
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import SMALL, TRUTH

import fastbranch as fb
from benchmarks import baseline
from fastbranch.data.arms import Arm
from fastbranch.inference.space import Space
from fastbranch.model import constraints, reactions
from fastbranch.model.compiled import Compiled
from fastbranch.model.files import from_table

BASE = fb.preset("base")
TEXT = (Path(fb.__file__).parent / "model/presets/base.toml").read_text()


def test_free_parameters_of_the_presets():
    expected = {"base": 10, "base-null": 8, "relaxed-drug": 14, "free-initial": 11, "mixture": 12}
    expected |= {"limited-division": 10, "ags-I": 12, "ags-Ia": 6, "ags-II": 14, "ags-IIa": 8}
    expected |= {"colo-DIP-Asy": 15, "colo-DIP-nAsy": 13, "colo-nDIP-Asy": 13, "colo-nDIP-nAsy": 8}
    assert {name: len(fb.preset(name).names) for name in expected} == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha_r = [0, 1]", "alpha_r = [1, 0]", "alpha_r: the lower bound"),
        ("alpha_r = [0, 1]", "", "alpha_r needs bounds"),
        ("alpha_r = [0, 1]", "alpha_r = [-1, 1]", "alpha_r must be 0 or more"),
        ("alpha_r = [0, 1]", 'alpha_r = "alpha_r"', "alpha_r shares"),
        ("alpha_r = [0, 1]", "alpha_r = nan", "alpha_r must be bounds"),
        ("c = [0, 10]", "cvfirst = 1", "did you mean 'cv_first'"),
        ("c = [0, 10]", "k = 1", "both k and t0"),
        ('"death", type = "r"', '"dying", type = "r"', "reaction 2: unknown reaction kind"),
        ('to = "s"', 'to = "x"', "reaction 3: unknown type 'x'"),
        ('to = "s"', 'into = "s"', "reaction 3: unknown key 'into'"),
        ("<= 0.1", "< 0.1", "cannot read the constraint"),
        ("nu_rs + ", "nu + ", "unknown parameter 'nu'"),
        ('"stable"', "{ r = 0.5 }", "add up to 1"),
        ("types", "format_version = 2\ntypes", "format_version"),
        ("[parameters]", "[parameters", "line"),
        ("types", "generations = { s = 40 }\ntypes", "at most 32"),
    ],
)
def test_bad_model_files(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(TEXT.replace(old, new, 1))
    with pytest.raises(fb.InputError, match=f"bad.toml.*{message}"):
        fb.Model.from_toml(path)


@settings(max_examples=400)
@given(st.data())
def test_a_damaged_model_is_usable_or_refused(data):
    with suppress(fb.InputError):
        model = from_table(corrupted(data, copy.deepcopy(tomllib.loads(TEXT))))
        space = Space(Compiled(model), np.array([0.0, 1.0]))
        points = space.draw(np.random.default_rng(0), 2)
        assert (points @ space.box.normals.T <= space.box.limits + 1e-9).all()


def test_constraints_move_terms_across():
    assert constraints.parse("2*a - 1e-1 >= b + 0.5*a")[:2] == ({"a": -1.5, "b": 1}, -0.1)


@given(st.text("ab+-*<=>.1e ", max_size=12))
def test_a_constraint_means_what_python_reads(text):
    with suppress(fb.InputError):
        weights, limit, _ = constraints.parse(text)
        values = dict(zip(weights, np.random.default_rng(0).normal(size=12), strict=False))
        assert (sum(w * values[n] for n, w in weights.items()) <= limit) == eval(text, values)


def test_long_run_limits_are_those_of_the_moments():
    found, compiled = fb.long_run(BASE, TRUTH, dose=1.0), Compiled(BASE)
    values, vectors = np.linalg.eig(baseline.generator(TRUTH, 1.0).T)
    mix = vectors[:, values.argmax()]
    assert found.growth_rate == pytest.approx(values.max())
    assert found.stable_proportion["r"] == pytest.approx(mix[0] / mix.sum())
    decay = np.exp(-400 * found.growth_rate)
    for i, cell in enumerate(np.eye(2)):
        _, steps, noises = compiled.moments(
            compiled.theta(TRUTH), Arm(1.0, fb.Schedule()), [0, 400], mix=cell
        )
        assert pytest.approx(decay * steps[1]) == found.P
        assert found.Q[i] == pytest.approx(decay**2 * noises[1])


@pytest.mark.parametrize(
    ("r", "s", "nu", "share", "has_p"),
    [
        (0.1, 0, 0.3, 0.25, True),
        (0, 0.1, 0.3, 0, True),
        (0.1, 0.1, 0.3, 0, False),
        (0.1, 0.1, 0, 0.5, True),
    ],
    ids=["r-leads", "s-leads", "tie-that-feeds", "tie-apart"],
)
def test_reducible_generators(r, s, nu, share, has_p):
    params = TRUTH | {"alpha_r": r, "beta_r": 0, "alpha_s": s, "beta_s": 0, "nu_rs": nu}
    found = fb.long_run(BASE, params)
    assert found.growth_rate == pytest.approx(0.1)
    assert found.stable_proportion["r"] == pytest.approx(share, abs=1e-9)
    assert (found.P is not None) == has_p


def test_a_shrinking_population_has_no_q():
    assert fb.long_run(BASE, TRUTH | {"beta_r": 0.9, "beta_s": 0.4}).Q is None


def test_gr50_halves_the_effect():
    params = TRUTH | {"m_beta_s": 2.5}
    found = fb.gr50(BASE.with_parameters(m_beta_s=2.5), params, 5)
    for kind in ("beta", "nu"):
        half, full = (baseline.log_hill(params, kind, "s", d, 0) for d in (found[f"{kind}_s"], 5))
        assert half == pytest.approx(full / 2)
    assert np.isnan(fb.gr50(BASE, TRUTH | {"b_nu_s": 1}, 5)["nu_s"])


def test_thirty_two_types_work():
    model = fb.preset("limited-division", G=30)
    screen = fb.simulate(model, TRUTH, SMALL, rng=0)
    objective = fb.Objective(model, screen)
    assert objective._problem.mean_square(objective._problem._theta(TRUTH)) == pytest.approx(
        1, abs=0.35
    )


def test_the_slow_twins_know_every_kind_of_reaction():
    assert tables.KINDS.keys() == reactions.KINDS.keys()


def test_a_copy_of_any_preset_is_a_model_file(tmp_path):
    for path in (Path(fb.__file__).parent / "model/presets").glob("*.toml"):
        assert fb.Model.from_toml(shutil.copy(path, tmp_path)) == fb.preset(path.stem)
    (tmp_path / "own.toml").write_text('extends = ["indution"]')
    with pytest.raises(fb.InputError, match="did you mean 'induction'"):
        fb.Model.from_toml(tmp_path / "own.toml")
