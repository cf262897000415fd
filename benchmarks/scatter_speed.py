"""`scatter` at k = 100, meshing and estimate included, against NGSolve on the paper's box."""

from harness import DISK, isolated, timed, warm_up
from peers import run_ngsolve

from skfem_bspline import DiskSeries, relative_errors, scatter


def run_scatter():
    warm_up()
    seconds, field = timed(lambda: scatter(DISK, 100.0, tolerance=1e-5))
    return seconds, field.error_estimate, relative_errors(field, DiskSeries(DISK, 100.0)).l2


if __name__ == "__main__":
    peer = isolated(run_ngsolve, 100, 11, 0.083)
    seconds, estimate, error = isolated(run_scatter)
    print(f"NGSolve: {peer.seconds:.1f} s, error {peer.error:.1e}")
    print(f"scatter: {seconds:.1f} s, estimate {estimate:.1e}, error {error:.1e}")
    print(f"ratio: {seconds / peer.seconds:.2f}")
