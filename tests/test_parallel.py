"""The numbers do not depend on where the work runs."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import survquant as sq
from survquant import parallel
from tests.support import MODELS, NEW, answer, fit, simulate

noisy = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")


def resampled(model, **options):
    result = fit(model, simulate(200 if model == "location" else 600), **options)
    if model == "reduction":
        return answer(result)
    return result.confint(NEW, method="bootstrap", n_boot=20).drop(columns="tau").to_numpy()


def loopback_cluster():
    return LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True,
        protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0",
    )  # fmt: skip


@pytest.mark.parametrize("model", MODELS)
def test_threads_change_nothing(model):
    serial, threaded = (resampled(model, control=sq.Control(n_jobs=n)) for n in (1, 3))
    np.testing.assert_array_equal(serial, threaded)


def test_the_seed_sets_the_resamples():
    first, again, other = (resampled("linear", random_state=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@noisy
def test_a_dask_cluster_gives_the_serial_numbers():
    models = ["local", "linear", "additive", "single_index", "location", "beran"]
    serial = [resampled(model, control=sq.Control(n_jobs=1)) for model in models]
    with (
        loopback_cluster() as cluster,
        Client(cluster),
        get_task_stream() as stream,
        joblib.parallel_config("dask"),
    ):
        for model, wanted in zip(models, serial, strict=True):
            np.testing.assert_array_equal(resampled(model), wanted)
    assert len({task["worker"] for task in stream.data}) == 2


@noisy
def test_a_study_prints_the_same_on_a_cluster():
    script = Path(__file__).parents[1] / "vignettes" / "replications" / "el_ghouch.py"
    command = [sys.executable, script, "--runs", "2"]
    serial = subprocess.check_output(command, text=True)
    with loopback_cluster() as cluster:
        address = cluster.scheduler_address
        spread = subprocess.check_output([*command, "--dask", address], text=True, timeout=200)
    assert "Table 3" in serial and spread == serial


@noisy
def test_the_multiprocessing_back_end_gives_the_serial_numbers():
    serial = resampled("linear", control=sq.Control(n_jobs=1))
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        np.testing.assert_array_equal(resampled("linear"), serial)


def threads_used(spread, **control):
    """Count the threads, other than the caller's, that a few slow tasks run on."""

    def task(_):
        time.sleep(0.03)
        return threading.get_ident()

    return len(set(spread(task, range(6), "", sq.Control(**control))) - {threading.get_ident()})


@pytest.mark.parametrize("spread", [parallel.in_threads, parallel.distribute])
def test_the_threads_follow_joblibs_limits_and_never_nest(spread, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("LOKY_MAX_CPU_COUNT", "1")
        assert threads_used(spread) == 0
    monkeypatch.setattr("joblib.parallel.cpu_count", lambda: 3)
    assert 1 < threads_used(spread) <= 3
    with joblib.parallel_config(n_jobs=1):
        assert threads_used(spread) == 0 < threads_used(spread, n_jobs=2)
    inside = joblib.Parallel(2, prefer="threads")
    assert inside(joblib.delayed(threads_used)(spread) for _ in range(2)) == [0, 0]
    assert all(inside(joblib.delayed(threads_used)(spread, n_jobs=2) for _ in range(2)))


def test_work_goes_on_without_a_standard_error_stream(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    monkeypatch.setattr(parallel, "PATIENCE", 0.0)
    assert np.isfinite(resampled("linear")).all()


def test_uncompiled_loops_give_the_same_numbers():
    models = ["local", "linear", "location"]
    code = (
        "from tests.support import *\n"
        f"for m in {models}: print(*answer(fit(m, simulate(80), fixed=True)))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", code], text=True, cwd=Path(__file__).parents[1],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )  # fmt: skip
    wanted = [answer(fit(model, simulate(80), fixed=True)) for model in models]
    np.testing.assert_allclose(np.loadtxt(printed.splitlines()), wanted)


def test_numba_still_compiles_functions_that_belong_to_no_module():
    import numba

    assert numba.njit(eval("lambda x: x**2", {}))(2.0) == 4.0


def test_numba_is_left_without_a_listener():
    from numba.core import event

    answer(fit("linear", simulate(80)))
    assert not event._registered["numba:compile"]
