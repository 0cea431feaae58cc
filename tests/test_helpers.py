"""Work that is shared with helper processes."""

import multiprocessing
import os
import time
from functools import partial

import pytest
from reporting import induced

import fastbranch as fb
from fastbranch import parallel
from fastbranch.helpers import Helper
from fastbranch.report import output


def with_a_helper(*modules):
    ((_, ready),) = Helper.started(1, [*modules, parallel._NUMERICS])
    ready.result()


def slowly(in_helper):
    """Work that takes long enough here for the helper to get a share."""
    here = os.getpid()
    return lambda task: (
        (time.sleep(0.05) or task, "here") if os.getpid() == here else in_helper(task)
    )


def test_results_keep_their_order_and_an_error_in_a_helper_is_raised():
    with_a_helper()
    told = []
    work = slowly(lambda task: (task, "helper"))
    found = parallel.run_in_processes(work, range(300), 2, lambda *step: told.append(step))
    assert [task for task, _ in found] == list(range(300))
    assert {place for _, place in found} == {"here", "helper"}
    assert told == sorted(told)
    assert told[-1] == (300, 300)
    with pytest.raises(ZeroDivisionError):
        parallel.run_in_processes(slowly(lambda task: 1 / 0), range(300), 2)


def test_a_helper_that_dies_is_reported_and_is_not_used_again():
    with_a_helper()
    with pytest.raises(fb.FitError, match="worker process died"):
        parallel.run_in_processes(slowly(lambda task: os._exit(1)), range(300), 2)
    assert not Helper.any_started()


def test_only_long_work_starts_a_helper(monkeypatch):
    assert parallel.run_in_processes(abs, range(-50, 0), 2) == list(range(50, 0, -1))
    assert not Helper.any_started()
    monkeypatch.setattr(parallel, "_WORTH_HELPERS_SECONDS", 0.01)
    parallel.run_in_processes(time.sleep, [0.05] * 6, 2)
    assert Helper.any_started()


def test_a_process_that_may_have_no_children_works_alone(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    parallel.start_helpers(2, 1)
    assert not Helper.any_started()


def test_a_report_is_the_same_whoever_draws_it(monkeypatch):
    with_a_helper("fastbranch.report.figures")
    shared, in_helper = [], Helper.map
    monkeypatch.setattr(Helper, "map", lambda *args: shared.append(1) or in_helper(*args))
    files = partial(output._screen_files, induced(), None)
    assert files(n_jobs=2) == files(n_jobs=1)
    assert shared
