"""Linear algebra on sparse matrices and element blocks."""
