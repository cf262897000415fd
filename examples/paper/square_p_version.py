"""
How do splines fare around a square?
====================================

Example 2.2: the Hankel wave around the square, with C^1 splines on the coarsest grid.
"""

from common import PML, QUICK, p_version, save_summary
from square_linear_elements import EXACT, grid_around_square

PAPER = {  # degree: (L2, H1)
    5: (1.368041e-03, 3.739715e-03),
    6: (1.040349e-03, 1.901169e-03),
    7: (2.910898e-04, 4.698431e-04),
    8: (1.162590e-04, 1.488127e-04),
    9: (1.599918e-05, 4.826350e-05),
    10: (4.377348e-05, 4.742504e-05),
}


def main(quick=False):
    title = "Example 2.2: square, k = 2"
    rows, field = p_version(title, grid_around_square(1), EXACT, PAPER, quick, pml=PML)
    save_summary("square_p_version", field, rows, quick)
    return rows


if __name__ == "__main__":
    main(quick=QUICK)
