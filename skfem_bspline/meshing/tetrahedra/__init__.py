"""Tetrahedra with curved faces: their map, their mesh, and its refinement."""
