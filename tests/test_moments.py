"""The moment kernels against simulation, differential equations and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import RATES, TRUTH, birth_death, models, ode_moments

import fastbranch as fb
from fastbranch.data.arms import Arm
from fastbranch.data.design import blank_screen
from fastbranch.model.compiled import Compiled
from fastbranch.simulation.simulate import Plate

WELLS, CELLS = 3000, 60


def kernel_moments(model, dose, times, params=None, schedule=((0, 1),)):
    compiled = Compiled(model)
    theta = compiled.theta(params or {})
    means, steps, noises = compiled.moments(theta, Arm(dose, fb.Schedule(schedule)), times)
    cov = 0 * noises[0]
    for step, noise in zip(steps, noises, strict=True):
        cov = step.T @ cov @ step + noise
    return means[-1], cov


def assert_like_simulation(
    model, dose, time, params=None, exactly=True, schedule=((0, 1),), start=CELLS, wells=WELLS
):
    compiled = Compiled(model)
    blank = blank_screen(fb.Design([dose], [time], wells, start, schedule=schedule))
    plate = Plate(compiled, compiled.theta(params or {}), blank, np.random.default_rng(1))
    plate.fill_wells(np.full(wells, float(start)))
    cells = plate.grow(exactly)
    mean, cov = (start * x for x in kernel_moments(model, dose, [0, time], params, schedule))
    apart = cells - mean
    products = apart[:, :, None] * apart[:, None, :]
    for samples, expected in ((cells, mean), (products, cov)):
        error = np.sqrt((samples.var(axis=0) + 0.01) / wells)
        assert (abs(samples.mean(axis=0) - expected) < 5 * error).all()


def dividing_by(model):
    """Give the shares whole numbers of cells, so that seeding adds no variance."""
    return all((CELLS * share).is_integer() for share in model.start.values())


@settings(max_examples=40)
@given(models().filter(dividing_by), st.sampled_from([0, 0.5, 4]))
def test_random_tables_match_simulation(model, dose):
    assert_like_simulation(model, dose, 5.0)


@settings(max_examples=20)
@given(models(delayed=True).filter(dividing_by))
def test_changing_rates_match_simulation(model):
    assert_like_simulation(model, 2.0, 6.0)


@settings(max_examples=10)
@given(st.integers(0, 4), RATES, RATES, RATES)
def test_limited_division_matches_simulation(limit, alpha, beta, nu):
    preset = fb.preset("limited-division", G=limit)
    model = fb.Model(
        preset.types,
        preset.reactions,
        preset.parameters,
        start={"r": 0.25, "s": 0.75},
        generations=preset.generations,
    )
    assert_like_simulation(model, 1.0, 5.0, TRUTH | {"alpha_s": alpha, "beta_s": beta, "nu_sr": nu})


@settings(max_examples=8)
@given(models(delayed=True).filter(dividing_by))
def test_approximate_simulator_has_the_right_moments(model):
    assert_like_simulation(model, 2.0, 6.0, exactly=False, start=10_000 * CELLS)
    assert_like_simulation(model, 2.0, 6.0, exactly=False)


@settings(max_examples=40)
@given(models() | models(delayed=True), st.sampled_from([0.1, 7.0, 30.0]))
def test_random_tables_match_differential_equations(model, time):
    k = len(model.types)
    mean, cov = kernel_moments(model, 1.5, [0, time / 3, time])
    true_mean, true_cov = ode_moments(model, 1.5, time)
    assert mean[:k] == pytest.approx(true_mean, abs=1e-6 * true_mean.max())
    assert cov[:k, :k] == pytest.approx(true_cov, abs=1e-5 * true_cov.max() + 1e-12)
    assert np.linalg.eigvalsh(cov).min() >= -1e-10 * cov.max()


@pytest.mark.parametrize(
    ("alpha", "beta", "time"),
    [(0.3, 0.1, 5), (0.2, 0.2, 40), (0, 0, 3), (0, 2, 30), (0.1, 1.5, 100), (1, 0.5, 300)],
    ids=["growing", "critical", "frozen", "pure-death", "extinct", "large-step"],
)
def test_birth_death_closed_form(alpha, beta, time):
    mean, cov = kernel_moments(birth_death(alpha, beta), 0, [0, time])
    growth = np.exp((alpha - beta) * time)
    spent = time if alpha == beta else (growth - 1) / (alpha - beta)
    assert mean[0] == pytest.approx(growth, rel=1e-7, abs=0)
    assert cov[0, 0] == pytest.approx((alpha + beta) * growth * spent, rel=1e-6, abs=0)


def test_equal_growth_rates_give_a_linear_factor():
    preset = fb.preset("base-null")
    model = fb.Model(preset.types, preset.reactions, preset.parameters, start={"r": 1})
    params = {name: TRUTH[name] for name in model.names}
    params |= {"alpha_r": 0.3, "beta_r": 0.2, "alpha_s": 0.1, "beta_s": 0.0, "nu_rs": 0.4}
    mean, _ = kernel_moments(model, 0, [0, 20], params)
    assert mean == pytest.approx(np.exp(2) * np.array([1, 0.4 * 20]))


def test_limited_division_doubles_at_most_g_times():
    model = fb.Model(["s"], [fb.Reaction("division", "s")], {"alpha_s": 1}, generations={"s": 3})
    assert kernel_moments(model, 0, [0, 60])[0] == pytest.approx([0, 0, 0, 8], abs=1e-6)


@settings(max_examples=5)
@given(models(delayed=True).filter(dividing_by))
def test_pulses(model):
    schedule = [(0, 1), (2, 0), (3.5, 0.5)]
    mean, cov = kernel_moments(model, 2.0, [0, 3, 6], schedule=schedule)
    true_mean, true_cov = ode_moments(model, 2.0, 6, lambda t: 1 if t < 2 else 0.5 * (t >= 3.5))
    assert mean[: len(true_mean)] == pytest.approx(true_mean, rel=1e-6, abs=1e-7)
    assert cov.sum() == pytest.approx(true_cov.sum(), rel=1e-5, abs=1e-7)
    assert_like_simulation(model, 2.0, 6.0, schedule=schedule)


def test_onset_counts_from_a_late_addition():
    reactions = [fb.Reaction("death", "s", drug=True)]
    values = {"beta_s": 0, "b_beta_s": 0.8, "E_beta_s": 1, "k": 1, "t0": 3}
    model = fb.Model(["s"], reactions, values)
    late = kernel_moments(model, 2, [0, 15], schedule=[(10, 1)])[0]
    assert late == pytest.approx(kernel_moments(model, 2, [0, 5])[0], rel=1e-7)
    assert_like_simulation(model, 2.0, 15.0, schedule=[(10, 1)])
