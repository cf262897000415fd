"""The splines that meet smoothness and boundary conditions, and solving among them."""
