"""
How fast does the error fall with the mesh size?
================================================

Example 1.1: the disk at k = 8, with C^1 quintics on finer and finer meshes.
"""

from common import (
    DISK,
    PML,
    QUICK,
    Row,
    mesh_within,
    print_table,
    save_summary,
    solve_with_exact_data,
)

from skfem_bspline import DiskSeries, relative_errors

PAPER = {  # triangles: (L2, H1)
    180: (4.820429e-01, 5.206370e-01),
    720: (1.821518e-02, 3.428191e-02),
    1584: (1.752080e-03, 5.605999e-03),
    2820: (2.777040e-04, 1.292328e-03),
    4416: (6.456502e-05, 4.314135e-04),
}


def main(quick=False):
    exact, rows = DiskSeries(DISK, 8.0), []
    for level, (triangles, (l2, h1)) in enumerate(list(PAPER.items())[: 2 if quick else None], 1):
        mesh = mesh_within(triangles, DISK, PML, exact.k, decay=2.0, slope=0.7)
        field = solve_with_exact_data(mesh, exact, 5, pml=PML)
        ours = relative_errors(field, exact)
        rows.append(Row(f"h = 1/{level}", mesh.nelements, ours.l2, l2, ours.h1, h1))
    print_table("Example 1.1: disk, k = 8, d = 5", rows)
    save_summary("disk_h_version", field, rows, quick)
    return rows


if __name__ == "__main__":
    main(quick=QUICK)
