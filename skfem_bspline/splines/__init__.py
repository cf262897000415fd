"""The spline element and basis, smoothness, boundary conditions and fast assembly."""
