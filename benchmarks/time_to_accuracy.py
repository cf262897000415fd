"""Time from the finished mesh to a solution of a given error: splines, NGSolve and scikit-fem.

For each degree the mesh size is tuned until the error is just below the target, and each solver's
fastest degree counts. The winners then run twice more in turn, and their best times are compared.

Usage: python time_to_accuracy.py [k ...]
"""

import sys
from functools import partial

import matplotlib.pyplot as plt
from harness import isolated, run_splines
from peers import run_ngsolve, run_scikit_fem

SOLVERS = {
    "NGSolve": run_ngsolve,
    "splines, C0": partial(run_splines, smoothness=0),
    "splines, C1": partial(run_splines, smoothness=1),
    "scikit-fem P4": run_scikit_fem,
}
CASES = [  # k, target error, and the degrees to try for each solver
    (8, 1e-6, [(7, 9, 11), (8, 10, 12), (8, 10, 12), (4,)]),
    (8, 1e-9, [(9, 11, 12), (10, 12, 14), (10, 12, 14)]),
    (30, 1e-6, [(8, 10, 12), (11, 14), (12, 15)]),
    (100, 2e-5, [(9, 11, 12), (12, 14, 16), (16, 19)]),
]


def tune(solver, k, target, degree):
    """Return runs that close in on the target, from the law error = (0.55 k h / d)^(d + 1)."""
    size, runs = degree * (0.8 * target) ** (1 / (degree + 1)) / (0.56 * k), []
    for _ in range(4):
        runs.append(isolated(solver, k, degree, size))
        print("   ", runs[-1], file=sys.stderr, flush=True)
        if 0.55 * target < runs[-1].error <= target:
            break
        size *= (0.8 * target / runs[-1].error) ** (1 / (degree + 1))
    return runs


def main(wavenumbers):
    cases = [case for case in CASES if not wavenumbers or case[0] in wavenumbers]
    panels = sorted({case[0] for case in cases})
    figure, axes = plt.subplots(
        1, len(panels), figsize=(13, 4.3), layout="constrained", squeeze=False
    )
    print("| k | target | solver | degree | triangles | error | seconds | to NGSolve | peak GB |")
    print("|---" * 9 + "|")
    for k, target, degrees in cases:
        ax, best = axes[0, panels.index(k)], {}
        for colour, ((name, solver), own) in enumerate(zip(SOLVERS.items(), degrees)):
            runs = [run for degree in own for run in tune(solver, k, target, degree)]
            label = None if name in ax.get_legend_handles_labels()[1] else name
            ax.loglog(
                [r.error for r in runs], [r.seconds for r in runs], f"C{colour}o", label=label
            )
            best[name] = min(runs, key=lambda run: (run.error > target, run.seconds))
        for name in 2 * list(best):
            again = isolated(SOLVERS[name], k, best[name].degree, best[name].size)
            best[name] = min(best[name], again, key=lambda run: run.seconds)
        for name, run in best.items():
            print(
                f"| {k} | {target:.0e} | {name} | {run.degree} | {run.triangles} | {run.error:.1e} "
                f"| {run.seconds:.2f} | {run.seconds / best['NGSolve'].seconds:.2f} "
                f"| {run.gigabytes:.1f} |",
                flush=True,
            )
        ax.axvline(target, color="0.6", linestyle=":")
        ax.set(title=f"k = {k}", xlabel="relative L2 error", ylabel="seconds")
        ax.tick_params(axis="x", which="minor", labelrotation=45)
    axes[0, 0].legend()
    figure.savefig("time_to_accuracy.png", dpi=90)


if __name__ == "__main__":
    main([float(k) for k in sys.argv[1:]])
