"""The Helmholtz equation on a mesh: the PML, ports, the forms, the solve and its fields."""
