"""Meshes from shapes, by gmsh."""
