import threading

import numba
import numpy as np
import pytest
from fastbranch.kernels.lanes import WIDE_LANES, store, uniform
from scipy import stats
from tables import SMALL, TRUTH, birth_death, one_well

import fastbranch as fb

BASE = fb.preset("base")


def last_counts(model, design, **options):
    return fb.simulate(model, {}, design, rng=0, **options).count.reshape(-1, len(design.times))[
        :, -1
    ]


@numba.njit
def draw(state, count):
    out = np.empty((count, WIDE_LANES))
    for i in range(count):
        store(out, i, uniform(state))
    return out


@pytest.fixture(scope="module")
def random_numbers():
    seeds = np.random.default_rng(0).integers(2**64, size=(4, WIDE_LANES), dtype=np.uint64)
    return seeds, draw(seeds.copy(), 20_000)


def test_generator_matches_numpy(random_numbers):
    seeds, out = random_numbers
    for lane in range(WIDE_LANES):
        twin = np.random.SFC64()
        twin.state = twin.state | {"state": {"state": seeds[:, lane].copy()}}
        low_bits = twin.random_raw(len(out)) & np.uint64(2**52 - 1)
        assert np.array_equal(out[:, lane], (low_bits + 0.5) / 2**52)


def test_uniforms_never_reach_0_or_1():
    state = np.zeros((4, WIDE_LANES), np.uint64)  # with b and the counter at 0, the first word is a
    state[0, 1] = 2**64 - 1
    assert draw(state, 1)[0, :2].tolist() == [2.0**-53, 1 - 2.0**-53]


def test_the_clock_holds_over_many_bursts():
    """A parent that stays and makes inert cells is a Poisson process, so this checks the times."""
    model = fb.Model(
        ["a", "b"], [fb.Reaction("asymmetric", "a", "b")], {"nu_ab": 100}, start={"a": 1}
    )
    design = fb.Design([0], [0, 0.003, 0.2, 7], 5000, 1)
    made = np.diff(fb.simulate(model, {}, design, rng=0).count.reshape(-1, 4))
    expected = 100 * np.diff(design.times)
    assert (abs(made.mean(axis=0) - expected) < 4 * (expected / 5000) ** 0.5).all()
    np.testing.assert_allclose(np.cov(made.T / expected[:, None] ** 0.5), np.eye(3), atol=0.1)


def test_a_propensity_that_leaps_past_its_bound():
    """One slow cell turns into a fast one, which makes Poisson(50 (1 - τ)) cells by time 1."""
    reactions = [fb.Reaction("switch", "a", "b"), fb.Reaction("asymmetric", "b", "c")]
    model = fb.Model(["a", "b", "c"], reactions, {"mu_ab": 1, "nu_bc": 50}, start={"a": 1})
    rng = np.random.default_rng(1)
    direct = 1 + rng.poisson(50 * (1 - rng.exponential(size=100_000)).clip(0))
    assert (
        stats.ks_2samp(direct, last_counts(model, fb.Design([0], [0, 1], 20_000, 1))).pvalue > 1e-3
    )


def test_lanes_are_independent(random_numbers):
    uniforms = random_numbers[1]
    lagged = np.corrcoef(np.column_stack([uniforms[1:], uniforms[:-1]]).T)
    assert abs(lagged - np.eye(2 * WIDE_LANES)).max() < 4.5 / len(uniforms) ** 0.5
    wells = last_counts(birth_death(0.5, 0.4), fb.Design([0], [0, 3], 1000 * WIDE_LANES, 20))
    assert (
        abs(np.corrcoef(wells.reshape(-1, WIDE_LANES).T) - np.eye(WIDE_LANES)).max()
        < 4.5 / 1000**0.5
    )


@pytest.mark.parametrize(("alpha", "beta"), [(0.8, 0.5), (0.3, 0.6)])
def test_birth_death_law(alpha, beta):
    counts = last_counts(birth_death(alpha, beta), fb.Design([0], [0, 1, 2.5], 40_000, 1))
    growth = np.exp((alpha - beta) * 2.5)
    extinct, ratio = np.array([beta, alpha]) * (growth - 1) / (alpha * growth - beta)
    law = np.r_[extinct, (1 - extinct) * (1 - ratio) * ratio ** np.arange(6)]
    seen = np.bincount(np.minimum(counts, 7).astype(int), minlength=8)
    assert stats.chisquare(seen, len(counts) * np.r_[law, 1 - law.sum()]).pvalue > 1e-3


def test_like_a_plain_one_well_simulator():
    model = fb.Model(
        BASE.types, BASE.reactions, TRUTH | {"nu_sr": 0, "c": 0}, start={"r": 0.5, "s": 0.5}
    )
    rng = np.random.default_rng(0)
    plain = [one_well(model, 2.0, [3, 3], 4.0, rng).sum() for _ in range(2500)]
    assert (
        stats.ks_2samp(plain, last_counts(model, fb.Design([2], [0, 4], 20_000, 6))).pvalue > 1e-3
    )


def test_a_well_split_into_pieces_keeps_its_law():
    counts = last_counts(birth_death(0, 0.5), fb.Design([0], [0, 2], 60, 200_001))
    assert stats.kstest(counts, stats.binom(200_001, np.exp(-1)).cdf).pvalue > 1e-3


def test_switching_conserves_cells():
    reactions = [fb.Reaction("switch", "a", "b"), fb.Reaction("switch", "b", "a")]
    model = fb.Model(["a", "b"], reactions, {"mu_ab": 1, "mu_ba": 0.3})
    assert set(fb.simulate(model, {}, SMALL, rng=0).count) == {1000}


@pytest.mark.parametrize("onset", [{}, {"k": 1, "t0": 9}])
def test_seed_decides_the_result_and_workers_do_not(onset):
    def counts(rng, n_jobs):
        return fb.simulate(BASE.with_parameters(**onset), TRUTH, SMALL, rng, n_jobs).count

    assert np.array_equal(counts(3, 1), counts(3, 3))
    assert not np.array_equal(counts(3, 1), counts(4, 1))
    assert np.array_equal(counts(np.random.default_rng(1), 1), counts(np.random.default_rng(1), 2))


def test_workers_stop_when_the_caller_does():
    calls, first = [], threading.Lock()

    def progress(done, total):
        calls.append(done)
        if first.acquire(blocking=False):
            raise KeyError("as Ctrl-C would")

    design = fb.Design([0], [0, 10], 100, 2 * 10**7)
    with pytest.raises(KeyError):
        fb.simulate(birth_death(1, 1), {}, design, 0, 2, progress=progress)
    assert len(calls) < 5  # of some five hundred


def test_only_later_counts_get_noise():
    design = fb.Design([0], [0, 1], 4000, 1000)
    counts = fb.simulate(birth_death(0, 0, c=30, cv=0.04), {}, design, 0).count.reshape(-1, 2)
    assert set(counts[:, 0]) == {1000}
    assert counts[:, 1].std() == pytest.approx(50, rel=0.05)
    assert (counts == counts.round()).all()


def test_a_huge_simulation_is_refused_with_the_way_out():
    design = fb.Design([0], [0, 10], 500, 10**11)
    with pytest.raises(fb.InputError, match=r"about 5\.\de\+14 events.*approximate"):
        last_counts(birth_death(0.35, 0.25), design)
    counts = last_counts(birth_death(0.35, 0.25), design, method="approximate")
    assert counts.mean() == pytest.approx(1e11 * np.e, rel=1e-5)
    assert counts.var() == pytest.approx(1e11 * 6 * np.e * (np.e - 1), rel=0.25)


@pytest.mark.parametrize("made", [0.4, 6, 25])
def test_approximate_steps_of_a_few_cells_keep_their_variance(made, monkeypatch):
    monkeypatch.setattr("fastbranch.simulation.simulate._ALWAYS_EXACT", 0)
    reaction = fb.Reaction("asymmetric", "a", "b")
    model = fb.Model(["a", "b"], [reaction], {"nu_ab": made / 100}, start={"a": 1})
    counts = last_counts(model, fb.Design([0], [0, 1], 8000, 100), method="approximate") - 100
    assert [counts.mean(), counts.var()] == pytest.approx([made, made], rel=0.07)


@pytest.mark.parametrize("method", ["exact", "approximate"])
def test_overflow_is_an_error(method):
    with pytest.raises(fb.InputError, match=r"events|overflow"):
        last_counts(birth_death(500, 0), SMALL, method=method)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"doses": [1, 1]}, "doses"),
        ({"times": [-1, 2]}, "times"),
        ({"replicates": 0}, "replicates"),
        ({"replicates": [1, 2, 3]}, "each dose"),
        ({"cells": 1.5}, "cells"),
        ({"replicates": 10**7}, "at most"),
        ({"schedule": [(2, 1), (1, 0)]}, "increase"),
    ],
)
def test_bad_designs(change, message):
    with pytest.raises(fb.InputError, match=message):
        fb.Design(**{"doses": [0, 1], "times": [0, 1], "replicates": 2, "cells": 10} | change)
