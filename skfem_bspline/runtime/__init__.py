"""What every part needs while it runs: argument checks, warnings, threads, memory and MPI."""
