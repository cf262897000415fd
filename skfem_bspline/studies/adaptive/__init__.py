"""Choosing a layer, a mesh and a degree for a tolerance, and refining until it is met."""
