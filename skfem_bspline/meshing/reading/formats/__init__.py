"""Readers of the formats that meshio misreads. Each returns `Cells`."""
