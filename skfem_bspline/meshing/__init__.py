"""Shapes, meshes with curved edges or faces, mesh files, and finding points in a mesh."""
