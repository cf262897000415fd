"""Time and memory against the number of triangles, at degree 10; the largest is the paper's."""

from harness import isolated, run_splines

from skfem_bspline import ElementTriSpline
from skfem_bspline.helmholtz.solver import wave_memory

if __name__ == "__main__":
    print("| smoothness | k | triangles | error | seconds | peak GB | estimated GB |")
    print("|---" * 7 + "|")
    for smoothness in (0, 1):
        runs = {k: isolated(run_splines, k, 10, 7.17 / k, smoothness) for k in (30, 100)}
        for k, run in runs.items():
            estimate = wave_memory(run.triangles, ElementTriSpline(10, smoothness)) / 1e9
            print(
                f"| {smoothness} | {k} | {run.triangles} | {run.error:.1e} | {run.seconds:.1f} "
                f"| {run.gigabytes:.2f} | {estimate:.2f} |"
            )
        small, large = runs.values()
        print(
            f"| | ratio | {large.triangles / small.triangles:.1f} | "
            f"| {large.seconds / small.seconds:.1f} | {large.gigabytes / small.gigabytes:.1f} | |"
        )
