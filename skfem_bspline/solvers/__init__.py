"""Linear algebra on sparse matrices and element blocks.

The direct solver is multifrontal (Duff and Reid, 1983). In the order of its work:

- `systems` presents a matrix as a sum of dense blocks, stored as `packing` describes;
- `bisection` and `dissection` make the elimination tree, by nested dissection;
- `factorization` goes up that tree, or `distributed` with MPI, and `fronts` eliminates each level;
- `direct` refines and checks the solutions.
"""
