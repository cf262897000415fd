"""What the experiments of Kapita and Lai (arXiv 1811.07833) share."""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

from skfem_bspline import (
    CartesianPML,
    Dirichlet,
    Disk,
    relative_errors,
    scattering_mesh,
    solve_helmholtz,
)

QUICK = "--quick" in sys.argv
DISK = Disk((0, 0), 2.0)
PML = CartesianPML(3.0, 5.0, strength=13.0, order=4)


class Row(NamedTuple):
    """One line of a table: our errors beside the paper's."""

    label: str
    triangles: int
    l2: float
    paper_l2: float
    h1: float
    paper_h1: float


def solve(mesh, k, **problem):
    """Solve without warnings: the paper has coarse meshes and weak layers on purpose."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The mesh has only|The PML layer absorbs")
        return solve_helmholtz(mesh, k, **problem)


def solve_with_exact_data(mesh, exact, degree, **problem):
    """Put the exact solution on the obstacle's polygon, as the paper does."""
    walls = {"obstacle": Dirichlet(exact), **problem.pop("boundaries", {})}
    return solve(mesh, exact.k, degree=degree, boundaries=walls, **problem)


def mesh_within(triangles, obstacle, pml, k, outer=None, decay=4.0, slope=0.5):
    """Return a mesh of at most so many triangles, which is coarser where the wave has died.

    The size grows at this slope from where a wave at normal incidence is down to exp(-decay).
    With an `outer` shape, the mesh ignores the layer's edges.
    """

    width = (pml.outer - pml.inner)[1, 0]
    faded = (decay * (pml.order + 1) / (k * pml.strength * width)) ** (1 / (pml.order + 1))

    def local_size(x):
        depth = np.linalg.norm(np.maximum(np.abs(x) - pml.inner[1, 0], 0), 4, axis=0)
        return size + slope * np.maximum(depth - faded * width, 0)

    size, best = np.sqrt(np.prod(np.ptp(pml.outer, axis=0)) / (0.6 * triangles)), None
    for _ in range(12):
        mesh = scattering_mesh([obstacle], outer or pml, local_size, curved=False)
        if triangles >= mesh.nelements > (best.nelements if best else 0):
            best = mesh
        if best and best.nelements > 0.97 * triangles:
            break
        size *= np.sqrt(mesh.nelements / (0.985 * triangles))
    return best


def p_version(title, mesh, exact, table, quick, **problem):
    """Print our errors beside {degree: (L2, H1)}; return the rows and the last field."""
    rows = []
    for degree, (l2, h1) in list(table.items())[: 2 if quick else None]:
        field = solve_with_exact_data(mesh, exact, degree, **problem)
        ours = relative_errors(field, exact)
        rows.append(Row(f"d = {degree}", mesh.nelements, ours.l2, l2, ours.h1, h1))
    print_table(title, rows)
    return rows, field


def print_table(title, rows):
    print(f"\n{title}\n")
    print("| | triangles | L2 | paper | gain | H1 | paper | gain |\n|" + "---|" * 8)
    for row in rows:
        cells = [
            f"{ours:.2e} | {theirs:.2e} | {theirs / ours:.1f}"
            for ours, theirs in ((row.l2, row.paper_l2), (row.h1, row.paper_h1))
        ]
        print(f"| {row.label} | {row.triangles} | {cells[0]} | {cells[1]} |", flush=True)


def save(figure, name):
    Path("paper_figures").mkdir(exist_ok=True)
    figure.savefig(f"paper_figures/{name}.png", dpi=110)


def save_summary(name, field, rows, quick):
    """Save the mesh, the scattered field and the errors side by side."""
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    left.triplot(
        *field.mesh.p,
        field.mesh.t.T,
        color="0.2",
        linewidth=min(0.5, 15 / field.mesh.nelements**0.5),
    )
    left.set(aspect=1, title=f"{field.mesh.nelements} triangles", xlabel="x", ylabel="y")
    field.plot(ax=middle, total=False, resolution=300 if quick else None).set_title(rows[-1].label)
    labels, _, *errors = zip(*rows)
    styles = {"L2": "C0o-", "L2, paper": "C0o:", "H1": "C1s-", "H1, paper": "C1s:"}
    for (label, style), values in zip(styles.items(), errors):
        right.semilogy(labels, values, style, label=label)
    right.set(
        title="Ours and the paper's", xlabel="mesh size h, or degree d", ylabel="relative error"
    )
    right.legend()
    save(figure, name)
