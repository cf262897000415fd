"""The cells that a basis covers, and the places on them that a user's keys name."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
from numpy import ndarray
from skfem import CellBasis
from skfem.refdom import RefTri

from ...meshing.curved_mesh import MeshTriCurved, quadratic_arcs
from ...meshing.geometry import geometry_of
from ...meshing.interfaces import Interfaces
from ...meshing.locate import Locator
from ...meshing.mapping import BlendedMapping
from ...meshing.periodic import Periodic, Seams, seams_of
from ...meshing.topology import selected_facets
from ..assembly.integrals import cells_of_basis


def mapping_of(basis: CellBasis) -> BlendedMapping:
    """Return the geometry of any basis over cells."""
    if isinstance(basis.mapping, BlendedMapping):
        return basis.mapping
    mapping = geometry_of(basis.mesh)
    if len(quadratic_arcs(basis.mesh, every=True)[0]) > len(mapping.curved_facets):
        raise TypeError(
            "This MeshTri2 has bent edges inside, along which polynomials cannot be joined. Use "
            "SplineBasis, which straightens them, in place of skfem.Basis."
        )
    return mapping


@dataclass(frozen=True)
class Patch:
    """The cells of a basis, which may be a subdomain, as a separate mesh.

    Without splines the cells may be others than cells; the mappings are then scikit-fem's.

    Attributes
    ----------
    whole, mapping
        The mappings of the whole mesh and of the patch.
    cells, facets
        The numbers of the patch's cells and facets in the whole mesh.
    seams
        The periodic seams that lie in the patch, in its numbering.
    interfaces
        Those of the basis, on the whole mesh; None if it was given none.
    is_kink
        Which facets of the patch are only C^0 because of the interfaces.
    """

    whole: BlendedMapping
    mapping: BlendedMapping
    cells: ndarray
    facets: ndarray
    seams: Seams
    interfaces: Interfaces | None
    is_kink: ndarray

    @classmethod
    def of(cls, basis: CellBasis, periodic: Periodic | None) -> "Patch":
        """Return the patch that a basis covers."""
        is_triangular = basis.mesh.refdom is RefTri
        if periodic and not is_triangular:
            raise TypeError(f"periodic= needs triangles, not a {type(basis.mesh).__name__}.")
        whole = mapping_of(basis) if is_triangular else basis.mapping
        cells = np.unique(cells_of_basis(basis))
        mesh = whole.mesh
        seams = seams_of(whole, periodic)
        # The basis did not know the seams, along which interfaces can run and have corners too.
        interfaces = getattr(basis, "_interfaces", None)
        is_kink = interfaces.kinks(whole, seams) if interfaces else np.zeros(mesh.nfacets, bool)
        if len(cells) == mesh.nelements:
            return cls(whole, whole, cells, np.arange(mesh.nfacets), seams, interfaces, is_kink)
        if is_triangular:
            mesh = MeshTriCurved(mesh.p, mesh.t, sort_t=False, arcs=whole.arcs)
        part = mesh.restrict(cells)
        facets = np.unique(mesh.t2f[:, cells])
        seams = seams[np.flatnonzero(np.isin(seams.facets, facets).all(axis=0))]
        seams = replace(seams, facets=np.searchsorted(facets, seams.facets))
        return cls(whole, part.mapping(), cells, facets, seams, interfaces, is_kink[facets])

    def boundary(self) -> ndarray:
        """Return the facets on the boundary, other than seams."""
        return np.setdiff1d(self.mapping.mesh.boundary_facets(), self.seams.facets)

    def select(self, key: Hashable) -> ndarray:
        """Return the facets that a user's key names and that lie in the patch, in its numbering."""
        return np.flatnonzero(np.isin(self.facets, selected_facets(self.whole.mesh, key)))

    def cells_at(self, x: ndarray) -> ndarray:
        """Return the cell of each point (2, m); one outside the patch is an error."""
        if isinstance(self.mapping, BlendedMapping):
            return Locator(self.mapping).require(x)
        return self.mapping.mesh.element_finder(self.mapping)(*x)

    def _contains(self, point: tuple[float, float]) -> bool:
        try:
            return len(self.mapping.mesh.p) == 2 and bool(len(self.cells_at(np.c_[list(point)])))
        except ValueError:
            return False

    def point(self, key: Hashable) -> tuple[float, float] | None:
        """Return a user's key as a point, or None if it names facets.

        Two different integers are facets; but if they are Python's and, as a point, lie in the
        patch, the key is ambiguous, which is an error.
        """
        floats = [x for x in key if isinstance(x, float)] if isinstance(key, tuple) else []
        if len(floats) > 2 or (floats and len(self.mapping.mesh.p) != 2):
            raise ValueError(f"A value at a point, as at {key}, needs two coordinates in a plane.")
        if not (isinstance(key, tuple) and len(key) == 2 and all(isinstance(x, Real) for x in key)):
            return None
        point = float(key[0]), float(key[1])
        if key[0] == key[1] or not all(isinstance(x, Integral) for x in key):
            return point
        if isinstance(key[0], int) and self._contains(point):
            raise ValueError(
                f"{key} could be a point or two facets. Write {point} for the point, or "
                f"frozenset({key}) for the facets."
            )
        return None
