"""Caches, limits on memory and threads, notebooks, and a caller who uses gmsh too."""

import ast
import gc
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import gmsh
import numpy as np
import pytest
import shapely
import skfem
import threadpoolctl
from skfem.models import laplace, mass
from support import SOFT, UNIT_DISK, gmsh_running, random_mesh, spline_basis

import skfem_bspline as sb
from skfem_bspline import (
    DiskSeries,
    SplineSpace,
    relative_errors,
    scattering_mesh,
    solve_helmholtz,
)
from skfem_bspline.numerics.fourier_sums import fourier_sums
from skfem_bspline.runtime import compiling, memory, reporting, threads
from skfem_bspline.solvers import fronts, lapack

KERNEL = """
from skfem_bspline.runtime.compiling import Kernel

@Kernel
def double(x):
    return 2 * x

print(double(21))
"""


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-B", script], text=True, capture_output=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_mended(tmp_path, pattern):
    (script := tmp_path / "kernel.py").write_text(KERNEL)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "is compiling" in run(script, **cache).stderr
    (damaged,) = (tmp_path / "cache").rglob(pattern)
    damaged.write_bytes(b"")
    assert run(script, **cache).stdout == "42\n"
    mended = run(script, **cache)
    assert (mended.stdout, mended.stderr) == ("42\n", "")


def test_a_kernel_compiles_where_nothing_can_be_written(tmp_path):
    # Root ignores permissions, so files stand where the folders would go.
    (script := tmp_path / "kernel.py").write_text(KERNEL)
    (blocked := tmp_path / "__pycache__").touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert run(script, **places).stdout == "42\n"


def test_a_kernel_is_compiled_anew_when_a_file_beside_it_changes(tmp_path):
    (script := tmp_path / "kernel.py").write_text(
        KERNEL.replace("2 * x", "factor() * x").replace(
            "@Kernel", "from part import factor\n@Kernel"
        )
    )
    part = "from skfem_bspline.runtime.compiling import compiled\nfactor = compiled(lambda: {})"
    for factor in (2, 3):
        (tmp_path / "part.py").write_text(part.format(factor))
        assert int(run(script, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout) == 21 * factor


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_in_a_kernel_interrupts_and_does_not_run_it_again(tmp_path):
    (script := tmp_path / "kernel.py").write_text("""
import ctypes, signal
import numpy as np
from skfem_bspline.runtime.compiling import Kernel

send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))
signal.signal(signal.SIGINT, signal.default_int_handler)

@Kernel
def count(calls, send, number):
    calls += 1
    send(number)
    return calls.copy()

calls = np.zeros(1)
try:
    count(calls, send, int(signal.SIGINT))
except KeyboardInterrupt:
    print(calls[0])
""")
    assert run(script, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout == "1.0\n"


def test_a_kernel_refuses_keywords():
    @compiling.Kernel
    def multiple(x, factor=2):
        return factor * x

    with pytest.raises(TypeError, match="positional arguments only, not factor"):
        multiple(21, factor=3)


@pytest.mark.parametrize("is_disabled", ["0", "1"])
def test_a_first_small_solve_compiles_nothing(tmp_path, is_disabled):
    (script := tmp_path / "first.py").write_text(
        "import skfem_bspline as sb\n"
        "print(sb.scatter(sb.Disk((0, 0), 1.0), 2.0, tolerance=1e-4).far_field(0.0))"
    )
    done = run(script, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT=is_disabled)
    assert complex(done.stdout) == pytest.approx(DiskSeries(UNIT_DISK, 2.0).far_field(0.0), 1e-4)
    assert not done.stderr and not list(tmp_path.rglob("*.nbc"))


@pytest.fixture(params=["numpy_fallbacks", "64-bit LAPACK"])
def without_kernels(request, monkeypatch):
    if request.param == "numpy_fallbacks":
        request.getfixturevalue("numpy_fallbacks")
    else:
        monkeypatch.setattr(fronts, "has_32_bit_integers", lambda: False)
        monkeypatch.setattr(fronts, "eliminate_fronts", None)


@pytest.mark.parametrize("smoothness", [0, 1, 2])
def test_waves_without_the_kernels(without_kernels, smoothness):
    mesh = scattering_mesh([UNIT_DISK], SOFT["pml"], 0.7)
    field = solve_helmholtz(mesh, 3.0, degree=10, smoothness=smoothness, **SOFT)
    assert relative_errors(field, DiskSeries(UNIT_DISK, 3.0))[0] < 1e-5


@pytest.mark.parametrize(("smoothness", "assembled"), [(0, False), (1, True), (2, False)])
def test_convection_without_the_kernels(without_kernels, smoothness, assembled):
    basis = spline_basis(random_mesh(3, 5), 9, smoothness)
    convection = skfem.BilinearForm(lambda u, v, _: 3 * u.grad[0] * v)
    A = laplace.assemble(basis) + convection.assemble(basis) if assembled else [laplace, convection]
    load = skfem.LinearForm(lambda v, w: (9 * w.x[0] ** 2 - 6 * w.x[0]) * w.x[1] * v)
    u = SplineSpace(basis, lambda x: x[0] ** 3 * x[1]).factorize(A).solve(load)
    x = np.random.default_rng(0).uniform(0.1, 0.9, (2, 20))
    np.testing.assert_allclose(basis.interpolator(u)(x), x[0] ** 3 * x[1], atol=1e-9)


def test_indefinite_matrices_without_the_kernels(without_kernels):
    # The shift is an eigenvalue of each quarter of the square, so pivots are delayed.
    basis = spline_basis(skfem.MeshTri.init_tensor(*[np.linspace(0, np.pi, 5)] * 2), 10, 0)
    values, _ = SplineSpace(basis, 0.0).eigen(laplace, mass, near=8.0 + 1e-7, count=3)
    np.testing.assert_allclose(values, [8, 10, 10], rtol=1e-8)


@pytest.mark.parametrize("loss", [0, 0.01j])
def test_sums_of_plane_waves_are_exact_to_rounding(loss):
    compiling.compile_from_now_on()
    rng = np.random.default_rng(0)
    vectors, x = rng.uniform(-30, 30, (2, 50)) + loss, rng.uniform(-2, 2, (2, 101))
    weights = rng.normal(size=(3, 101)) + 1j * rng.normal(size=(3, 101))
    truth = np.einsum("rj,mj->mr", weights, np.exp(-1j * vectors.T @ x))
    assert np.abs(fourier_sums(vectors, x, weights) - truth).max() < 1e-12


def test_the_check_of_lapack_agrees_with_scipy():
    from scipy.linalg import cython_lapack

    assert lapack.has_32_bit_integers() == ("int *" in repr(cython_lapack.__pyx_capi__["ilaver"]))


@pytest.mark.parametrize(
    ("line", "folder", "limit", "use", "cache"),
    [
        ("0::", "", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:",
            "/memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_the_limit_of_a_job_is_seen_and_shared(monkeypatch, line, folder, limit, use, cache):
    job = f"/sys/fs/cgroup{folder}/slurm/job_7"
    files = {
        "/proc/self/cgroup": f"{line}/slurm/job_7/step_0/task_0\n",
        f"{job}/step_0/{limit}": "max\n",
        f"{job}/{limit}": "1000000\n",
        f"{job}/{use}": "500000\n",
        f"{job}/memory.stat": f"anon 1\n{cache} 300000\n",
    }

    def read_text(path):
        if path.as_posix() not in files:
            raise FileNotFoundError(path)
        return files[path.as_posix()]

    monkeypatch.setattr(Path, "read_text", read_text)
    assert memory.available_memory() == 800_000
    memory.require_memory(300_000, None, "", sharers=2)
    with pytest.raises(MemoryError, match="to each rank"):
        memory.require_memory(300_000, None, "", sharers=4)


def test_omp_num_threads_counts_where_no_blas_is_seen(monkeypatch):
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(info=list))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for value, count in {"3": 3, "4,2": 4, "": 16, "0": 16, "99": 16}.items():
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert threads.thread_count() == count


def test_blas_gets_its_threads_back_when_the_first_caller_leaves_first():
    steps = threading.Barrier(2)
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def counts():
        return [library["num_threads"] for library in threadpoolctl.threadpool_info()]

    def first():
        with threads.serial_blas():
            steps.wait(30), steps.wait(30)
        steps.wait(30), steps.wait(30)

    def second():
        steps.wait(30)
        with threads.serial_blas():
            steps.wait(30), steps.wait(30)
            inside = {pool["num_threads"] for pool in blas.info()}
        steps.wait(30)
        assert inside <= {1}

    with threadpoolctl.threadpool_limits(None), ThreadPoolExecutor(2) as pool:
        before = counts()
        for task in [pool.submit(first), pool.submit(second)]:
            task.result()
        assert counts() == before


def test_idle_blas_leaves_its_threads_to_ours_and_to_large_matrices():
    def counts():
        blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
        return {library["num_threads"] for library in blas.info()}

    with threadpoolctl.threadpool_limits(2, "blas"):
        with threads.idle_blas():
            assert counts() == {1} and threads.thread_count() == 2
            assert threads.parallel_map(lambda _: threads.thread_count(), range(4)) == [1] * 4
            for order, count in {100: 1, 5000: 2}.items():
                with threads.blas_threads_for(order):
                    assert counts() == {count}
            assert counts() == {1}
        assert counts() == {2}


def test_workers_are_held_to_one_thread_where_each_has_its_own_limit(monkeypatch):
    limits = threading.local()

    def limit(*, limits, local=limits):
        undo = ExitStack()
        undo.callback(setattr, local, "threads", getattr(local, "threads", 4))
        local.threads = limits or getattr(local, "threads", 4)
        return undo

    blas = SimpleNamespace(limit=limit, info=lambda: [{"num_threads": 4}])
    monkeypatch.setattr(threads, "_blas", lambda: blas)
    assert threads.parallel_map(lambda _: limits.threads, range(8)) == [1] * 8
    assert limits.threads == 4


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("call", ["mesh()", "ThreadPoolExecutor().submit(mesh).result()"])
def test_meshing_leaves_the_process_as_it_was(tmp_path, call):
    (script := tmp_path / "guest.py").write_text(f"""
import locale, resource, signal, subprocess
from concurrent.futures import ThreadPoolExecutor
import skfem_bspline as sb

def state():
    environment = sorted(subprocess.check_output(["env"]).splitlines())
    return environment, locale.setlocale(locale.LC_ALL), resource.getrlimit(resource.RLIMIT_STACK)

def mesh():
    sb.scattering_mesh([], sb.Disk((0, 0), 1.0), 0.5)

signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGTERM, lambda *_: print("handled"))
before = state()
{call}
assert state() == before
for number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM):
    signal.raise_signal(number)
""")
    assert run(script).stdout == "handled\n"


def test_without_gmsh_the_splines_work_and_meshing_says_what_to_install(tmp_path):
    (tmp_path / "gmsh.py").write_text("raise ModuleNotFoundError(\"No module named 'gmsh'\")")
    (tmp_path / "point.geo").write_text("Point(1) = {0, 0, 0};")
    (script := tmp_path / "main.py").write_text("""
import pathlib, skfem
import skfem_bspline as sb

print(sb.SplineBasis(skfem.MeshTri(), sb.ElementTriSpline(5, 1)).project(2.0).round(9).min())
script = pathlib.Path(__file__).with_name("point.geo")
for call in (lambda: sb.scatter(sb.Disk((0, 0), 1.0), 1.0), lambda: sb.read_mesh(script)):
    try:
        call()
    except ImportError as error:
        print("python-gmsh" in str(error))
""")
    assert run(script).stdout.split() == ["2.0", "True", "True"]


def test_shapes_keep_no_prepared_geometry_for_threads_to_share():
    assert UNIT_DISK.contains([0.0, 0.0]) and not shapely.is_prepared(UNIT_DISK.geometry)


def test_a_notebook_gets_a_progress_bar_and_a_log_does_not(monkeypatch, capsys):
    with reporting.progress_bar(1, "") as bar:
        assert bar.disable
    notebook = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    with reporting.progress_bar(1, "") as bar:
        assert not bar.disable


def test_a_callers_size_callback_survives():
    with gmsh_running() as model:
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.mesh.setSizeCallback(lambda *_: 0.05)
        scattering_mesh([], UNIT_DISK, lambda x: 0.5 + 0 * x[0])
        gc.collect()
        model.mesh.generate(2)
        assert len(model.mesh.getElementsByType(1)[0]) == 80


def test_ctrl_c_stops_the_mesher(monkeypatch):
    generate, is_meshing = gmsh.model.mesh.generate, []

    def size(x):
        if is_meshing:
            is_meshing.clear()
            signal.raise_signal(signal.SIGINT)
        return 0.2 + 0 * x[0]

    monkeypatch.setattr(gmsh.model.mesh, "generate", lambda d: (is_meshing.append(1), generate(d)))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # pygmsh, in an example, takes it away
    with pytest.raises(KeyboardInterrupt):
        scattering_mesh([], UNIT_DISK, size)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_splines_import_nothing_of_the_waves():
    program = (
        "import sys, skfem_bspline as sb\n"
        "assert 'numba' not in sys.modules and 'scatter' in dir(sb)\n"
        "sb.SplineBasis, sb.constrain, sb.SplineSpace\n"
        "assert not {'skfem_bspline.helmholtz', 'shapely', 'meshio'} & sys.modules.keys()\n"
        "from skfem_bspline import *\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_each_name_is_where_type_checkers_are_told():
    tree = ast.parse(Path(sb.__file__).read_text())
    (block,) = (n for n in tree.body if isinstance(n, ast.If) and isinstance(n.test, ast.Name))
    homes = {alias.name: line.module for line in block.body for alias in line.names}
    assert sorted(homes) == sorted(sb.__all__)
    for name, module in homes.items():
        assert getattr(sb, name) is getattr(import_module(f"skfem_bspline.{module}"), name)
