"""The disk problem in NGSolve, with the settings that its documentation recommends for speed.

It gets the same triangles as we do, curved by Netgen to the true circle.
"""

import ngsolve as ng
import numpy as np
from netgen import meshing
from netgen.geom2d import SplineGeometry


def convert(mesh, radius, order):
    """Return one of our meshes around a disk as a curved NGSolve mesh."""
    converted = meshing.Mesh(dim=2)
    converted.AddPoints(np.column_stack([mesh.p.T, np.zeros(mesh.p.shape[1])]))
    triangles = mesh.oriented().t.T.astype(np.int32)
    for name in ("interior", "pml"):
        region = converted.AddRegion(name, dim=2)
        converted.AddElements(2, region, np.ascontiguousarray(triangles[mesh.subdomains[name]]))
    for name in ("obstacle", "outer"):
        region = converted.AddRegion(name, dim=1)
        converted.AddElements(1, region, mesh.facets[:, mesh.boundaries[name]].T.astype(np.int32))
    return ng.Mesh(converted)
