"""Quadrature along paths and roots of analytic functions, for any integrand or function."""
