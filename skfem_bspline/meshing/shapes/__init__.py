"""Shapes in the plane."""

from .closed import Curve, Disk, Ellipse, Polygon, Rectangle

# Pickles of the first release look for these here.
__all__ = ["Curve", "Disk", "Ellipse", "Polygon", "Rectangle"]
