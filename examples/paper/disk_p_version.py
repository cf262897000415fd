"""
How fast does the error fall with the degree?
=============================================

Example 1.2: the disk at k = 8 on 720 triangles, PML against the absorbing condition.
"""

from common import DISK, PML, QUICK, mesh_within, p_version, save_summary

from skfem_bspline import Absorbing, CartesianPML, DiskSeries, scattering_mesh

PAPER = {  # degree: (L2, H1)
    5: (1.821518e-02, 3.428191e-02),
    6: (1.555229e-03, 4.833353e-03),
    7: (2.898009e-04, 9.907632e-04),
    8: (2.746106e-05, 1.196707e-04),
    9: (4.794616e-06, 2.111239e-05),
    10: (5.266287e-07, 2.013801e-06),
}
PAPER_ABSORBING = {
    5: (1.133321e-01, 1.110241e-01),
    6: (1.006903e-01, 9.584999e-02),
    7: (9.254443e-02, 8.816546e-02),
    8: (8.680763e-02, 8.274271e-02),
    9: (8.247796e-02, 7.864768e-02),
    10: (7.906767e-02, 7.541922e-02),
}


def main(quick=False):
    exact = DiskSeries(DISK, 8.0)
    mesh = mesh_within(720, DISK, PML, exact.k, decay=2.0, slope=0.7)
    rows, field = p_version("Example 1.2: disk, k = 8, PML", mesh, exact, PAPER, quick, pml=PML)
    save_summary("disk_p_version", field, rows, quick)
    title = "Example 1.2 by the paper's own algorithm"
    p_version(title, mesh, exact, PAPER, quick, pml=PML, method="iteration")

    # As in the paper, the layer stays, with no strength; the errors are those inside it.
    uniform = scattering_mesh([DISK], PML, 0.57, curved=False)
    inert = CartesianPML(PML.inner, PML.outer, strength=0)
    problem = {"pml": inert, "boundaries": {"outer": Absorbing()}}
    title = "Example 1.2: first-order absorbing condition"
    plateau, field = p_version(title, uniform, exact, PAPER_ABSORBING, quick, **problem)
    save_summary("disk_absorbing_condition", field, plateau, quick)
    return rows


if __name__ == "__main__":
    main(quick=QUICK)
