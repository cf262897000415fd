"""scikit-fem's periodic `MeshTri1DG`, cut open along its seams."""

from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from skfem import ElementTriP1DG, Mesh, MeshTri1

from .topology import components, paired_ends

_SAME_SHIFT = 1e-6
"""Shifts that agree to this share of the mesh's size belong to one pair of sides."""


def cell_corners(mesh: Mesh, cells: ndarray | slice = slice(None)) -> ndarray:
    """Return the corners of cells, shape (dim, dim + 1, cells), also for a periodic mesh."""
    is_periodic = mesh.elem is ElementTriP1DG
    return mesh.p[:, (mesh.dofs.element_dofs if is_periodic else mesh.t)[:, cells]]


@dataclass(repr=False)
class UnfoldedMesh(MeshTri1):
    """A periodic mesh cut open: its triangles and names, with a vertex for each periodic image."""

    sort_t: bool = False
    folded_facets: ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    """The number of each facet in the periodic mesh."""

    @classmethod
    def of(cls, mesh: Mesh) -> "UnfoldedMesh":
        """Return a `MeshTri1DG` cut open."""
        if np.bincount(mesh.t2f.ravel()).max() > 2:
            raise ValueError("A periodic mesh needs at least three cells across. Refine it.")
        keys = np.vstack([mesh.t.ravel(), cell_corners(mesh).reshape(2, -1)])
        keys, triangles = np.unique(keys, axis=1, return_inverse=True)
        plain = cls(np.ascontiguousarray(keys[1:]), triangles.reshape(3, -1))
        numbers = np.empty(plain.nfacets, dtype=int)
        numbers[plain.t2f] = mesh.t2f
        names = {
            name: np.flatnonzero(np.isin(numbers, f)) for name, f in (mesh.boundaries or {}).items()
        }
        return cls(plain.p, plain.t, names, mesh.subdomains, folded_facets=numbers)

    def glued_sides(self) -> list[ndarray]:
        """Return the facets (2, n) of each pair of sides that are one in the periodic mesh."""
        pairs = np.array(paired_ends(self.folded_facets))
        middles = self.p[:, self.facets[:, pairs]].mean(axis=1)
        steps = np.round(np.diff(middles, axis=1)[:, 0] / (_SAME_SHIFT * np.ptp(self.p)))
        # Order each pair so that its shift points right or up; equal shifts then make one side.
        is_backward = np.where(steps[0] != 0, steps[0], steps[1]) < 0
        pairs = np.where(is_backward, pairs[::-1], pairs)
        steps = np.where(is_backward, -steps, steps)
        same_shift = KDTree(steps.T).query_pairs(2, output_type="ndarray").T
        groups = components(len(is_backward), same_shift)
        return [pairs[:, groups == group] for group in np.unique(groups)]
