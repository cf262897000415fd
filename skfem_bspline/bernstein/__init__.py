"""Polynomials on one simplex, in the Bernstein basis, and quadrature rules."""
