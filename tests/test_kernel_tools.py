"""What the kernels are built from: records, exp and log, and compiling on a second core."""

import copy
import dataclasses
import math
import pickle
import sys

import numpy as np
import pytest
from fastbranch.kernels import addresses, jit
from fastbranch.kernels.jet import WIDTH, as_jets
from fastbranch.kernels.lanes import LANES, load, store
from fastbranch.kernels.records import Record
from numba import types


@dataclasses.dataclass(frozen=True, eq=False)
class Inner(Record):
    cube: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Outer(Record):
    number: int
    parts: tuple
    slots: np.ndarray


@jit.kernel
def read(outer):
    return outer.number * outer.parts[1].cube[1, outer.slots[2], 3] + outer.parts[0].cube.size


def outer():
    parts = Inner(np.zeros((1, 2, 3))), Inner(np.arange(24.0).reshape(2, 3, 4))
    return Outer(-2, parts, np.array([0, 0, 2], np.uint32))


def test_a_kernel_reads_the_fields_of_a_record():
    assert read(outer()) == -2 * 23 + 6


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_the_copy_of_a_record_points_at_its_own_arrays(copied):
    original = outer()
    read(original)
    twin = copied(original)
    twin.parts[1].cube[:] = 1
    assert (read(original), read(twin)) == (-40, 4)


def test_a_record_refuses_an_array_that_it_would_misread():
    with pytest.raises(ValueError, match="C-ordered"):
        read(dataclasses.replace(outer(), slots=np.zeros(6, np.uint32)[::2]))


@jit.kernel
def exp_and_log(x, in_lanes, in_jets):
    for i in range(len(x) // LANES):
        store(in_lanes[0], i, math.exp(load(x, i)))
        store(in_lanes[1], i, math.log(load(x, i)))
    exps, logs = as_jets(in_jets[0]), as_jets(in_jets[1])
    for i in range(len(x)):
        exps[i], logs[i] = math.exp(exps[i] + x[i]), math.log(logs[i] + x[i])


def test_exp_and_log_are_those_of_numpy():
    rng = np.random.default_rng(0)
    extreme = [
        0,
        1,
        -1,
        np.inf,
        -np.inf,
        np.nan,
        5e-324,
        1e-310,
        1e308,
        600,
        709.7,
        710,
        -740,
        -800,
    ]
    usual = [
        rng.uniform(-650, 650, 3000),
        rng.normal(1, 0.3, 3000),
        10 ** rng.uniform(-300, 300, 1986),
    ]
    x = rng.permutation(np.concatenate([extreme, *usual]))
    in_lanes, in_jets = np.empty((2, len(x))), np.zeros((2, len(x), 1 + WIDTH))
    exp_and_log(x, in_lanes, in_jets)
    with np.errstate(all="ignore"):
        expected = np.array([np.exp(x), np.log(x)])
    for found in (in_lanes, in_jets[..., 0]):
        np.testing.assert_allclose(found, expected, rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("program", [sys.executable, "/no/such/python"])
def test_a_kernel_that_another_process_fails_to_compile_is_compiled_here(
    monkeypatch, tmp_path, program
):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(addresses, "_has_a_spare_core", lambda: True)
    monkeypatch.setattr(sys, "executable", program)
    request = jit.kernel(lambda x: 3 * x), (types.float64,)  # which has no name to be imported by
    addresses.compile_ahead([request])
    assert addresses.specialise(request).function(2.0) == 6
