"""The cells that a basis covers, and the places on them that a user's keys name."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
from numpy import ndarray
from skfem import CellBasis
from skfem.refdom import RefTet, RefTri

from ...meshing.curved_mesh import MeshTriCurved, quadratic_arcs
from ...meshing.geometry import geometry_of
from ...meshing.interfaces import Interfaces
from ...meshing.locate import Locator
from ...meshing.periodic import Periodic, Seams, seams_of
from ...meshing.simplex_mapping import SimplexMapping
from ...meshing.tetrahedra.curved_mesh import MeshTetCurved
from ...meshing.topology import selected_facets
from ..assembly.integrals import cells_of_basis


def mapping_of(basis: CellBasis) -> SimplexMapping:
    """Return the geometry of any basis over triangles or tetrahedra."""
    if isinstance(basis.mapping, SimplexMapping):
        return basis.mapping
    mapping = geometry_of(basis.mesh)
    if mapping.dim == 2 and len(quadratic_arcs(basis.mesh, every=True)[0]) > len(
        mapping.curved_facets
    ):
        raise TypeError(
            "This MeshTri2 has bent edges inside, along which polynomials cannot be joined. Use "
            "SplineBasis, which straightens them, in place of skfem.Basis."
        )
    return mapping


@dataclass(frozen=True)
class Patch:
    """The cells of a basis, which may be a subdomain, as a separate mesh.

    Without splines the cells may be others than simplices; the mappings are then scikit-fem's.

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

    whole: SimplexMapping
    mapping: SimplexMapping
    cells: ndarray
    facets: ndarray
    seams: Seams
    interfaces: Interfaces | None
    is_kink: ndarray

    @classmethod
    def of(cls, basis: CellBasis, periodic: Periodic | None) -> "Patch":
        """Return the patch that a basis covers."""
        is_simplicial = basis.mesh.refdom in (RefTri, RefTet)
        if periodic and not is_simplicial:
            raise TypeError(
                f"periodic= needs triangles or tetrahedra, not a {type(basis.mesh).__name__}."
            )
        whole = mapping_of(basis) if is_simplicial else basis.mapping
        cells = np.unique(cells_of_basis(basis))
        mesh = whole.mesh
        seams = seams_of(whole, periodic)
        # The basis did not know the seams, along which interfaces can run and have corners too.
        interfaces = getattr(basis, "_interfaces", None)
        is_kink = interfaces.kinks(whole, seams) if interfaces else np.zeros(mesh.nfacets, bool)
        if len(cells) == mesh.nelements:
            return cls(whole, whole, cells, np.arange(mesh.nfacets), seams, interfaces, is_kink)
        if mesh.refdom is RefTri:
            mesh = MeshTriCurved(mesh.p, mesh.t, sort_t=False, arcs=whole.arcs)
        elif mesh.refdom is RefTet:
            mesh = MeshTetCurved(mesh.p, mesh.t, patches=whole.patches)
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
        """Return the cell of each point (dim, m); one outside the patch is an error."""
        if isinstance(self.mapping, SimplexMapping):
            return Locator(self.mapping).require(x)
        return self.mapping.mesh.element_finder(self.mapping)(*x)

    def _contains(self, point: tuple[float, ...]) -> bool:
        try:
            return bool(len(self.cells_at(np.c_[list(point)])))
        except ValueError:
            return False

    def point(self, key: Hashable) -> tuple[float, ...] | None:
        """Return a user's key as a point, or None if it names facets.

        Different integers are facets; but if they are Python's and, as a point, lie in the patch,
        the key is ambiguous, which is an error.
        """
        dim = len(self.mapping.mesh.p)
        if not isinstance(key, tuple):
            return None
        is_point = dim > 1 and len(key) == dim and all(isinstance(x, Real) for x in key)
        if not is_point:
            if any(isinstance(x, float) for x in key):
                raise ValueError(
                    f"A value at a point, as at {key}, needs two coordinates in a plane, and three "
                    "in space."
                )
            return None
        point = tuple(map(float, key))
        if len(set(key)) < dim or not all(isinstance(x, Integral) for x in key):
            return point
        if isinstance(key[0], int) and self._contains(point):
            raise ValueError(
                f"{key} could be a point or {'two' if dim == 2 else 'three'} facets. Write {point} "
                f"for the point, or frozenset({key}) for the facets."
            )
        return None
