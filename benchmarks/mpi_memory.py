"""Time and peak memory per rank for the paper's largest case, with one thread per rank.

Usage: OPENBLAS_NUM_THREADS=1 mpirun -n RANKS python mpi_memory.py
"""

from harness import run_splines
from mpi4py import MPI

if __name__ == "__main__":
    comm = MPI.COMM_WORLD
    runs = comm.gather(run_splines(100, 10, 0.0717, 1, comm))
    if comm.rank == 0:
        peaks = ", ".join(f"{run.gigabytes:.2f}" for run in runs)
        print(
            f"{comm.size} ranks, {runs[0].triangles} triangles: {runs[0].seconds:.1f} s, "
            f"error {runs[0].error:.1e}, peak GB per rank {peaks}"
        )
