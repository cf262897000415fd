"""The Helmholtz equation on a mesh: its domain, forms, closures, factors and fields."""
