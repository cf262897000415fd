"""What every part needs: argument checks, warnings, threads, memory, compiling and MPI."""
