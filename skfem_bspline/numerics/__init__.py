"""Quadrature along paths, roots and interpolation, for any integrand or function."""
