"""
Does the method hold at k = 100?
================================

Example 1.3: the disk at k = 100 on 39,496 triangles. Degree 10 needs about 8 GB. With
``--quick``, k is 20, at the same number of points per wavelength.
"""

from common import DISK, PML, QUICK, mesh_within, p_version, save_summary

from skfem_bspline import DiskSeries

PAPER = {  # degree: (L2, H1)
    5: (1.004805e00, 1.007229e00),
    6: (6.770829e-01, 6.792040e-01),
    7: (8.472434e-02, 8.881512e-02),
    8: (6.929828e-03, 9.921788e-03),
    9: (8.027105e-04, 2.048858e-03),
    10: (1.26832e-04, 4.099069e-04),
}


def main(quick=False):
    exact = DiskSeries(DISK, 20.0 if quick else 100.0)
    mesh = mesh_within(int(39496 * (exact.k / 100) ** 2), DISK, PML, exact.k)
    title = f"Example 1.3: disk, k = {exact.k:g}"
    rows, field = p_version(title, mesh, exact, PAPER, quick, pml=PML)
    save_summary("disk_high_frequency", field, rows, quick)
    return rows


if __name__ == "__main__":
    main(quick=QUICK)
