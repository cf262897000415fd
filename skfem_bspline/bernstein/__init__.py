"""Polynomials on one triangle, in the Bernstein basis, and quadrature rules."""
