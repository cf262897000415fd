"""Many wavenumbers to a tolerance: one mesh for each band, and rational interpolation in k."""
