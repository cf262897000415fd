import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MISSING = [name for name in ("mpi4py", "mumps") if importlib.util.find_spec(name) is None]
MISSING += [] if shutil.which("mpirun") else ["mpirun"]
pytestmark = pytest.mark.skipif(
    bool(MISSING) and not os.environ.get("REQUIRE_MPI"),
    reason=f"needs the extra 'mpi' and an MPI installation; missing: {', '.join(MISSING)}",
)

PROGRAM = """
import numpy as np, skfem
from mpi4py import MPI
from skfem_bspline import *
comm = MPI.COMM_WORLD
pml = CartesianPML(1.6, 3.0)
lens = Disk((0.7, 0), 0.5, name="lens")
mesh = scattering_mesh([Disk((-0.7, 0), 0.5)], pml, 0.6, inclusions=[lens])
problem = dict(pml=pml, degree=7, incident=[PlaneWave(0.0), PlaneWave(1.0)],
               boundaries={"obstacle": SoundSoft()}, materials={"lens": Material(1.5, 2.0)})
"""


def mpirun(ranks, *arguments):
    settings = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_btl": "^tcp,openib",
        "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = ["mpirun", "-n", str(ranks), sys.executable, *arguments]
    run = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, timeout=240
    )
    assert run.returncode == 0 and "undestroyed" not in run.stderr, run.stderr
    return run.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_give_the_serial_field(ranks):
    check = """
pairs = list(zip(*(solve_helmholtz(mesh, 3.0, comm=c, **problem) for c in (comm, None))))
tiny = skfem.MeshTri().with_boundaries({"all": lambda x: x[0] > -1})
walls = {"all": Dirichlet(1.0)}
pairs.append([solve_helmholtz(tiny, 1.0, boundaries=walls, comm=c) for c in (comm, None)])
errors = comm.gather([np.abs(a.coefficients - b.coefficients).max() for a, b in pairs])
if comm.rank == 0:
    print(np.max(errors))
"""
    assert float(mpirun(ranks, "-c", PROGRAM + check)) < 1e-9


def test_ranks_share_a_problem_on_tetrahedra():
    check = """
from skfem.models import laplace
errors, cube = [], skfem.MeshTet().refined(2)
for mesh, degree, r in ((skfem.MeshTet2.init_ball(2), 4, 0), (cube, 6, 1)):
    basis = SplineBasis(mesh, ElementTetSpline(degree, r))
    space = SplineSpace(basis, lambda x: x[0] ** 2)
    u = space.factorize(laplace, comm).solve(lambda v, w: -2 * v)
    errors.append(np.abs(basis.interpolate(u) - basis.global_coordinates()[0] ** 2).max())
if (errors := comm.gather(errors)):
    print(np.max(errors))
"""
    assert float(mpirun(2, "-c", PROGRAM + check)) < 1e-8


@pytest.mark.parametrize("ranks", [2, 3])
def test_users_forms_with_multipliers_and_convection(ranks):
    check = """
from skfem.models import laplace, mass, unit_load
disk, errors = scattering_mesh([], Disk((0, 0), 1.0), 0.25), []
for degree, r in ((5, 1), (8, 2)):
    basis = SplineBasis(disk, ElementTriSpline(degree, r))
    space = SplineSpace(basis, lambda x: x[0] ** 2)
    for A, source in ((laplace, 0), ([assemble(laplace, basis), lambda u, v, w: u.grad[0] * v], 2)):
        factors = space.factorize(A, comm)
        u = factors.solve(lambda v, w: (source * w.x[0] - 2) * v)
        assert u.dtype == float
        errors.append(np.abs(basis.interpolate(u) - basis.global_coordinates()[0] ** 2).max())
        errors.append(np.abs(factors.solve(dirichlet=1j) - 1j).max())
blocks = SplineSpace([basis, SplineBasis(skfem.MeshTri(), basis.elem)], lambda x: x[0])
forms = [(laplace, part) for _, part in blocks.basis.split(blocks.basis.zeros())]
for u, part in blocks.basis.split(blocks.factorize(forms, comm).solve()):
    errors.append(np.abs(part.interpolate(u) - part.global_coordinates()[0]).max())
try:
    SplineSpace(basis).factorize(laplace, comm).solve(unit_load)
    errors.append(1.0)
except np.linalg.LinAlgError:
    pass
if (errors := comm.gather(errors)):
    print(np.max(errors))
"""
    assert float(mpirun(ranks, "-W", "error::RuntimeWarning", "-c", PROGRAM + check)) < 1e-8


def test_error_on_one_rank_reaches_all():
    check = """
calls = []
def index(x):
    calls.append(1)
    if comm.rank == 1 and len(calls) > spared:
        raise OSError("the table is missing")
    return 1.5
def attempt(k=3.0, **change):
    try:
        solve_helmholtz(mesh, k, comm=comm, **problem | change)
    except Exception as error:
        return str(error)
messages = []
for spared in (0, 2):
    calls.clear()
    messages.append(attempt(materials={"lens": Material(index)}))
messages.append(attempt(k=3.0 + comm.rank))
messages = comm.gather(messages)
if comm.rank == 0:
    print(messages)
"""
    output = mpirun(2, "-c", PROGRAM + check)
    assert output.count("the table is missing") == 4 and output.count("different problems") == 2


def test_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = mpirun(2, str(Path(__file__).parents[1] / "examples/waves/large_disk_mpi.py"), "10")
    assert float(output.split()[-1]) < 1e-4


def test_errors_of_mumps_in_a_solve():
    check = """
from skfem.models import laplace
from skfem_bspline.solvers.distributed import DistributedFactorization as Distributed
space = SplineSpace(SplineBasis(skfem.MeshTri().refined(3), ElementTriSpline(3, 0)), 1.0)
run = Distributed._run
for errors in ([-14, -11], [-13], [-14] * 3):
    jobs = []

    def failing(self, job):
        jobs.append(job)
        status = run(self, job)
        return errors.pop(0) if job == 3 and errors else status

    Distributed._run = failing
    try:
        outcome = np.allclose(space.factorize(laplace, comm).solve(), 1)
    except MemoryError:
        outcome = "memory"
    if comm.rank == 0:
        print(outcome, jobs.count(2))
"""
    assert mpirun(2, "-c", PROGRAM + check).split() == ["True", "3", "memory", "1", "memory", "3"]


def test_ranks_refine_a_mesh_together():
    check = """
from support import square_frame
problem = dict(pml=CartesianPML(2.0, 5.0), boundaries={"obstacle": SoundHard()}, tolerance=1e-5)
problem |= dict(incident=PointSource((1.0, 0.3)), smoothness=0)
shared, alone = (solve_helmholtz(square_frame(1), 2.0, comm=c, **problem) for c in (comm, None))
if comm.rank == 0:
    print(max(abs(shared.far_field(1.0) / alone.far_field(1.0) - 1), shared.error_estimate))
"""
    path = f"import sys; sys.path.append({str(Path(__file__).parent)!r})"
    assert float(mpirun(2, "-c", PROGRAM + path + check)) < 1e-5
