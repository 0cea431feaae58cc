"""The likelihood against the baseline, dense Gaussians and the authors' values."""

import json

import numpy as np
import pytest
from fastbranch.kernels.bundles import bundled
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from tables import SMALL, TRUTH

import fastbranch as fb
from benchmarks import baseline
from fastbranch.data.screen import changed_screen

BASE = fb.preset("base")
PLATE = {
    "cv": 0.04,
    "cv_first": 0.03,
    "sd_well": 0.002,
    "sd_dose": 0.003,
    "drift1": 4e-4,
    "drift2": -1e-5,
}


def as_screen(counts, doses, times):
    time, dose, well = np.meshgrid(times, doses, range(counts.shape[2]), indexing="ij")
    return fb.Screen(dose.ravel(), well.ravel(), time.ravel(), counts.ravel())


def all_free(model, params):
    return model.with_parameters(**{name: (x - abs(x) / 2, x + 1e-9) for name, x in params.items()})


@settings(max_examples=16)
@given(
    st.integers(0, 10**6),
    st.sampled_from([None, 0.2, 1.0, 5.0]),
    st.sampled_from(["clt", "clt", "lln", "lln-averaged"]),
)
def test_baseline_with_uneven_times_and_missing_counts(seed, k, likelihood):
    rng = np.random.default_rng(seed)
    params = {name: x * rng.uniform(0.9, 1.1) for name, x in TRUTH.items()}
    params |= {"b_nu_s": rng.uniform(1, 1.3), "nu_sr": rng.uniform(0, 0.05), "m_beta_s": 2.0}
    params |= {"k": k, "t0": rng.uniform(0, 20)} if k else {}
    doses, times = [0, 0.4, 3], np.r_[0, np.sort(rng.uniform(0, 30, 5))]
    counts = rng.integers(500, 3000, (6, 3, 5)).astype(float)
    counts[0, :, :3] = 800  # some wells share a group, and some do not
    counts[1:][rng.random((5, 3, 5)) < 0.15] = np.nan
    objective = fb.Objective(all_free(BASE, params), as_screen(counts, doses, times), likelihood)
    expected = baseline.nll(params, counts, doses, times, likelihood)
    assert objective(params) == pytest.approx(expected, rel=1e-6)


def dense_nll(params, screen):
    """Every plate effect written into one covariance matrix for each dose."""
    total, frame = 0.0, screen.to_frame().dropna()
    for dose, wells in frame.groupby("dose"):
        t = screen.times[1:]
        mean, cov = baseline.moments(params, dose, screen.times)
        drift = np.exp(params["drift1"] * t**2 / 2 + params["drift2"] * t**3 / 3)
        mean, cov = mean * drift, cov * np.outer(drift, drift)
        first = wells.groupby("replicate")["count"].transform("first")[wells.time > 0].to_numpy()
        later = wells[wells.time > 0]
        at, same = np.searchsorted(t, later.time), np.equal.outer(*[later.replicate.to_numpy()] * 2)
        mu = first * mean[at]
        slope = np.outer(mu * t[at], mu * t[at])
        own = first * cov[np.ix_(at, at)] + params["cv_first"] ** 2 * np.outer(mu, mu)
        full = same * (own + params["sd_well"] ** 2 * slope) + params["sd_dose"] ** 2 * slope
        full += np.diag(params["c"] ** 2 + (params["cv"] * mu) ** 2)
        total -= multivariate_normal.logpdf(later["count"], mu, full)
    return total


@pytest.mark.parametrize("equal_starts", [True, False])
def test_plate_effects_against_a_dense_gaussian(equal_starts):
    truth = TRUTH | PLATE | {"cv_first": 0.0 if equal_starts else 0.03}
    screen = fb.simulate(BASE.with_parameters(**PLATE), truth, SMALL, rng=0)
    screen = changed_screen(screen, (np.arange(len(screen.time)) % 29 != 3) | (screen.time == 0))
    objective = fb.Objective(BASE.with_parameters(**PLATE), screen)
    assert objective(TRUTH) == pytest.approx(dense_nll(TRUTH | PLATE, screen), rel=1e-8)


def test_simulator_and_likelihood_agree_on_plate_effects():
    model = BASE.with_parameters(**PLATE)
    design = fb.Design(np.linspace(0, 5, 150), range(0, 37, 6), 4, 2000)
    screen = fb.simulate(model, TRUTH, design, rng=0, method="approximate")
    objective = fb.Objective(all_free(model, PLATE), screen)
    gradient, information = objective._problem.information(objective._problem._theta(TRUTH | PLATE))
    assert abs(gradient / np.sqrt(np.diag(information))).max() < 4


def test_a_late_first_count_carries_the_mix_forward():
    counts = np.array([900.0, 1500, 2600]).reshape(3, 1, 1)
    compiled = fb.Objective(BASE, as_screen(counts, [2], [9, 15, 24]))
    from scipy.linalg import expm

    mix = baseline.start(TRUTH) @ expm(9 * baseline.generator(TRUTH, 2.0))
    expected = baseline.nll(TRUTH | {"p_r": mix[0] / mix.sum()}, counts, [2], [9, 15, 24])
    assert compiled(TRUTH) == pytest.approx(expected, rel=1e-7)


def test_end_point_wells_are_independent_draws():
    design = fb.Design([0, 1], [0, 12, 30], 3, 1000, endpoint=True)
    screen = fb.simulate(BASE.with_parameters(cv_first=0.1), TRUTH, design, rng=0)
    expected = 0
    for dose, time, count in zip(screen.dose, screen.time, screen.count, strict=True):
        mean, var = baseline.moments(TRUTH, dose, np.array([0, time + 1e-12]))
        var = 950 * var[0, 0] + (95 * mean[0]) ** 2 + 25
        expected -= multivariate_normal.logpdf(count, 950 * mean[0], var)
    found = fb.Objective(BASE, screen)(TRUTH | {"n0": 950, "cv_first": 0.1})
    assert found == pytest.approx(expected, rel=1e-7)


def test_a_scale_turns_a_signal_into_cells():
    screen = fb.simulate(BASE, TRUTH, SMALL, rng=0)
    signal = changed_screen(screen, count=screen.count / 40, measure="confluence")
    objective = fb.Objective(BASE, signal)
    found = objective(TRUTH | {"scale": 40, "c": 5 / 40}) + objective._problem.n_counts * np.log(40)
    assert found == pytest.approx(fb.Objective(BASE, screen)(TRUTH))


@pytest.mark.parametrize("likelihood", ["clt", "lln", "lln-averaged"])
@pytest.mark.parametrize(
    ("name", "extra"),
    [("base", {}), ("base", PLATE | {"k": 0.7, "t0": 8, "m_nu_s": 1.5}), ("limited-division", {})],
)
def test_gradient(name, extra, likelihood):
    params = TRUTH | extra
    screen = fb.simulate(BASE, TRUTH, SMALL, rng=1)
    objective = fb.Objective(all_free(fb.preset(name), params), screen, likelihood)
    x = np.array([params[name] for name in objective.names])
    slopes = [(objective(x + step) - objective(x - step)) / 2e-6 for step in np.diag(x * 1e-6)]
    assert objective.gradient(x) * x == pytest.approx(slopes, abs=1e-6 * max(map(abs, slopes)))
    assert objective.value_and_gradient(x)[0] == pytest.approx(objective(x))


@pytest.mark.parametrize(
    "point",
    [
        {"alpha_r": 0.3, "beta_r": 0.2, "nu_rs": 0.1, "alpha_s": 0.2, "beta_s": 0.2},
        {"E_beta_s": 0.0, "m_beta_s": 3.0},
    ],
    ids=["an-equal-stable-mix", "E-of-zero"],
)
def test_gradient_at_special_points(point):
    objective = fb.Objective(
        BASE.with_parameters(m_beta_s=(1, 5)), fb.simulate(BASE, TRUTH, SMALL, 1)
    )
    x = np.array([(TRUTH | {"m_beta_s": 1} | point)[name] for name in objective.names])
    slopes = [(objective(x + step) - objective(x)) / 1e-8 for step in 1e-8 * np.eye(len(x))]
    assert objective.gradient(x) == pytest.approx(slopes, rel=1e-3, abs=0.1)


def test_invalid_values():
    objective = fb.Objective(BASE, fb.simulate(BASE, TRUTH, SMALL, rng=0))
    assert np.isfinite(objective(TRUTH | {"c": 500, "alpha_s": 3, "beta_s": 3}))
    for name, value in [("alpha_r", -0.1), ("b_beta_s", 1.2), ("c", np.nan), ("alpha_s", 1e5)]:
        x = [(TRUTH | {name: value})[key] for key in objective.names]
        assert objective(x) == np.inf
        assert np.isnan(objective.gradient(x)).all()
    for bad, message in [
        (TRUTH | {"beta_s": -1}, "beta_s must be 0 or more"),
        (TRUTH | {"alpha_x": 1}, "unknown parameter 'alpha_x'"),
        ({"c": 1}, "needs a value for alpha_r"),
        ([1, 2], "expected 10 numbers"),
    ]:
        with pytest.raises(fb.InputError, match=message):
            objective(bad)


@pytest.mark.parametrize("family", ["base", "relaxed-drug", "free-initial"])
def test_published_values_and_optima(reference, family):
    folder, model = reference / "published" / family, fb.preset(family)
    for name, entry in json.loads((folder / "expected.json").read_text()).items():
        screen = fb.read_screen(folder / name)
        for point in entry.values():
            assert fb.Objective(model, screen)(point["params"]) == pytest.approx(
                point["nll"], abs=1e-5
            )
        assert fb.fit(model, screen, starts=20, rng=0).nll < entry["published"]["nll"] + 0.01, name


def test_published_ags_values(reference):
    for name, entry in json.loads((reference / "published/ags-expected.json").read_text()).items():
        for likelihood, nll in entry["nll"].items():
            objective = fb.Objective(fb.preset(name), fb.example("ags"), likelihood)
            assert objective(entry["params"]) == pytest.approx(nll, abs=1e-4)


@pytest.mark.parametrize("likelihood", ["clt", "lln", "lln-averaged"])
@pytest.mark.parametrize("assay", ["pooled", "single wells", "end point", "marker", "washout"])
@pytest.mark.parametrize(
    "extra",
    [{}, {"m_beta_s": 2.0, "b_nu_s": 0.9}, {"E_beta_s": 0.0}, {"m_nu_s": 3.0, "E_nu_s": 0.0}],
)
def test_groups_side_by_side_have_the_likelihood_of_groups_in_turn(likelihood, assay, extra):
    design = fb.Design(
        [0, *np.geomspace(0.05, 5, 10)],
        [0, 3, 6, 12, 20],
        3,
        1000,
        endpoint=assay == "end point",
        marker_times=[6, 20] if assay == "marker" else [],
        schedule=fb.Schedule.parse("0:1,8:0" if assay == "washout" else "0:1"),
    )
    params = TRUTH | extra | {name: x for name, x in PLATE.items() if name != "sd_dose"}
    truth = params if assay == "single wells" else params | {"cv_first": 0.0}
    screen = fb.simulate(BASE.with_parameters(**truth), truth, design, 0, method="approximate")
    objective = fb.Objective(BASE.with_parameters(**params | {"c": (0, 10)}), screen, likelihood)
    values = {"c": 5.0, "n0": 1000.0, "cv_marker": 0.1}
    x = [values[name] for name in objective.names]
    assert bundled(objective._problem.kernels.table, objective._problem.kernels.data) is not None
    assert objective(x) == pytest.approx(objective.value_and_gradient(x)[0], rel=1e-11)
