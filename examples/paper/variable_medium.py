"""
How accurate is the field in a variable medium?
===============================================

Example 3: -laplace u - k^2 (1 - b) u = k^2 b H_0(k r) at k = 15, whose solution is H_0(k r).
"""

import numpy as np
from common import QUICK, mesh_within, p_version, save_summary
from scipy.special import erfc

from skfem_bspline import CartesianPML, Disk, HankelWave, Material

PAPER = {  # degree: (L2, H1)
    5: (1.703128e-03, 2.521487e-03),
    6: (4.989304e-04, 5.461371e-04),
    7: (1.677855e-04, 1.630330e-04),
    8: (6.425829e-05, 6.051181e-05),
    9: (1.756126e-05, 1.688453e-05),
    10: (7.701371e-06, 7.292140e-06),
}


def contrast(x):
    return erfc(5 * (x[0] ** 2 + x[1] ** 2 - 1)) / 2


def main(quick=False):
    exact, pml = HankelWave(15.0), CartesianPML(2.0, 3.0, strength=10.0)
    rows, field = p_version(
        "Example 3: variable medium, k = 15",
        mesh_within(2370, Disk((0, 0), 0.25), pml, exact.k),
        exact,
        PAPER,
        quick,
        pml=pml,
        materials={"interior": Material(index=lambda x: np.sqrt(1 - contrast(x)))},
        source=lambda x: exact.k**2 * contrast(x) * exact(x),
    )
    save_summary("variable_medium", field, rows, quick)
    return rows


if __name__ == "__main__":
    main(quick=QUICK)
