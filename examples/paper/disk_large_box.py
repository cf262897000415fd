"""
Must the mesh follow the layer?
===============================

Example 1.4: the disk in [-10, 10]^2, on a mesh aligned with the layer and on one that is not.
"""

from common import DISK, QUICK, mesh_within, p_version, save_summary

from skfem_bspline import CartesianPML, DiskSeries, Rectangle

PAPER_ALIGNED = {  # degree: (L2, H1)
    5: (4.420372e-02, 5.631785e-02),
    6: (2.336916e-03, 6.686595e-03),
    7: (3.377661e-04, 1.214879e-03),
    8: (4.058609e-05, 1.849320e-04),
    9: (5.472983e-06, 2.635489e-05),
    10: (7.143510e-07, 3.483980e-06),
}
PAPER_GRADED = {
    5: (1.953157e-01, 2.075821e-01),
    6: (7.205546e-02, 7.687323e-02),
    7: (1.504267e-02, 1.682735e-02),
    8: (2.922866e-03, 3.660845e-03),
    9: (5.587460e-04, 8.114318e-04),
    10: (1.501277e-04, 2.211674e-04),
}


def main(quick=False):
    exact, pml, every_row = DiskSeries(DISK, 8.0), CartesianPML(8.0, 10.0), []
    for name, triangles, outer, table in (
        ("aligned", 3120, None, PAPER_ALIGNED),
        ("graded", 2036, Rectangle(*pml.outer), PAPER_GRADED),
    ):
        mesh = mesh_within(triangles, DISK, pml, exact.k, outer)
        title = f"Example 1.4: large box, {name} mesh"
        rows, field = p_version(title, mesh, exact, table, quick, pml=pml)
        save_summary(f"disk_large_box_{name}", field, rows, quick)
        every_row += rows
    return every_row


if __name__ == "__main__":
    main(quick=QUICK)
