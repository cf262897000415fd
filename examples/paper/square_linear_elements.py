"""
How do linear elements fare around a square?
============================================

Example 2.1: a Hankel wave around a square at k = 2, with continuous linear elements.
"""

import numpy as np
import skfem
from common import PML, QUICK, Row, print_table, save_summary, solve_with_exact_data

from skfem_bspline import HankelWave, relative_errors

PAPER = {  # cells per unit length: (L2, H1)
    1: (0.601, 0.882),
    2: (0.234, 0.421),
    4: (0.0676, 0.192),
    8: (0.0174, 0.0938),
    16: (0.00437, 0.0463),
}
EXACT = HankelWave(2.0, order=1)


def grid_around_square(cells):
    """Return the paper's mesh: [-5, 5]^2 less [-1, 1]^2, with each square cell cut in two."""
    grid = np.linspace(-5, 5, 10 * cells + 1)
    mesh = skfem.MeshTri.init_tensor(grid, grid).remove_elements(lambda x: abs(x).max(axis=0) < 1)
    return mesh.with_boundaries({"obstacle": lambda x: abs(x).max(axis=0) < 2})


def main(quick=False):
    rows = []
    for cells, (l2, h1) in list(PAPER.items())[: 2 if quick else None]:
        field = solve_with_exact_data(grid_around_square(cells), EXACT, 1, pml=PML, smoothness=0)
        ours = relative_errors(field, EXACT)
        rows.append(Row(f"h = 1/{cells}", field.mesh.nelements, ours.l2, l2, ours.h1, h1))
    print_table("Example 2.1: square, k = 2, linear elements", rows)
    save_summary("square_linear_elements", field, rows, quick)
    return rows


if __name__ == "__main__":
    main(quick=QUICK)
