"""Shapes, meshes with curved edges, mesh files, and finding points in a mesh."""
