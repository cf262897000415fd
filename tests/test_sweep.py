import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import SMALL_PML, SOFT, UNIT_DISK
from threadpoolctl import threadpool_info, threadpool_limits

from skfem_bspline import SweepError, scattering_mesh, solve_helmholtz, sweep

WAVENUMBERS = np.linspace(2, 3, 6)
PROBLEM = SOFT | {"degree": 5}


@pytest.fixture(scope="module")
def mesh():
    return scattering_mesh([UNIT_DISK], SMALL_PML, 0.8)


@pytest.fixture(scope="module")
def expected(mesh):
    return np.array([solve_helmholtz(mesh, k, **PROBLEM).far_field(0.0) for k in WAVENUMBERS])


def test_serial_sweep_builds_the_space_once(mesh, expected, caplog):
    with caplog.at_level("INFO", "skfem_bspline"):
        results = sweep(mesh, WAVENUMBERS, lambda field: field.far_field(0.0), **PROBLEM)
    np.testing.assert_allclose(results, expected, atol=1e-10)
    assert caplog.text.count("spline space") == caplog.text.count("dissection:") == 1


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads(monkeypatch):
    """Give BLAS two threads, here and in new processes, whatever the environment says."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "2")
    with threadpool_limits(2, "blas"):
        assert blas_threads() == {2}
        yield


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_executors_agree_and_use_one_thread_each(mesh, expected, kind, two_threads):
    def observe(field):
        return field.far_field(0.0), blas_threads(), (os.getpid(), id(field.basis))

    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, spawn) as executor:
        values, threads, bases = zip(*sweep(mesh, WAVENUMBERS, observe, executor, **PROBLEM))
        assert executor.submit(blas_threads).result() == blas_threads() == {2}
    np.testing.assert_allclose(values, expected, atol=1e-10)
    assert all(count == {1} for count in threads) and len(set(bases)) <= 2


def test_blas_gets_its_threads_back_if_the_first_task_ends_first(mesh, two_threads):
    second_runs, first_ended = threading.Event(), threading.Event()

    def observe(field):
        if field.k == 2.0:
            assert second_runs.wait(60)
        else:
            second_runs.set()
            assert first_ended.wait(60)

    class Pool(ThreadPoolExecutor):
        def submit(self, *task):
            future = super().submit(*task)
            future.add_done_callback(lambda _: first_ended.set())
            return future

    with Pool(2) as executor:
        sweep(mesh, [2.0, 2.5], observe, executor, **PROBLEM)
    assert blas_threads() == {2}


def test_dask_survives_the_death_of_a_worker(mesh, expected, tmp_path):
    distributed = pytest.importorskip("dask.distributed", reason="needs the extra 'dask'")
    marker = tmp_path / "died"

    def observe(field):
        if abs(field.k - 2.4) < 1e-9 and not marker.exists():
            marker.touch()
            os._exit(1)
        return field.far_field(0.0)

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        results = sweep(mesh, WAVENUMBERS, observe, executor=client, **PROBLEM)
    assert marker.exists()
    np.testing.assert_allclose(results, expected, atol=1e-10)


@pytest.mark.parametrize("executor", [None, ThreadPoolExecutor(2)])
def test_failure_is_named_and_the_rest_is_kept(mesh, expected, executor):
    with pytest.raises(SweepError, match="k = -1.5") as caught:
        sweep(mesh, [2.0, -1.5, 3.0], lambda field: field.far_field(0.0), executor, **PROBLEM)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.results == [pytest.approx(expected[0]), None, pytest.approx(expected[-1])]
    assert list(error.failures) == [1]
