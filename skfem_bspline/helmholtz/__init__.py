"""The exterior Helmholtz equation: layers, conditions, waves, the solve and its fields."""
