"""The coefficients of the equation along facets, as one triangle beside each sees them."""

import numpy as np
from numpy import ndarray
from skfem import FacetBasis

from ...bernstein.quadrature import composite_quadrature
from ...media.background import BackgroundField
from ...media.materials import Medium
from ...meshing.sides import Sides
from ...splines.side_basis import SideBasis
from ..domain import Domain
from ..pml import PML, cofactors_of, reaches_layer


class Trace:
    """The material and the PML's stretch at the quadrature points of a facet basis.

    With a = 1 / density, a0 the background's a, and F the Jacobian of the stretch, the stretched
    normal is cof(F) n (Nanson's formula). Arrays end in the axes (sides, points).

    Attributes
    ----------
    stretched_speed
        The length of cof(F) n: the stretch of the length element.
    conormals
        cof(F)' a cof(F) n / det(F), so that the flux of the spline is conormals . grad u.
    base_conormals
        a0 cof(F) n, which gives the flux of the background field at the stretched points.
    strata
        The stratum of each side's triangle, shape (sides, 1); None in free space.
    """

    def __init__(
        self, basis: FacetBasis, pml: PML, medium: Medium, base: Medium, strata: ndarray | None
    ) -> None:
        self.basis, self.medium, self.strata = basis, medium, strata
        self.x, self.normals = np.asarray(basis.global_coordinates()), np.asarray(basis.normals)
        self.stretched_speed = np.ones(basis.dx.shape)
        self.conormals, self.base_conormals = medium.flux(self.normals), base.flux(self.normals)
        self._excess = self.conormals - self.base_conormals
        in_layer = reaches_layer(pml, basis.mapping.mesh)[basis.tind]
        if in_layer.any():
            F = pml.jacobian(self.x)
            F[:, :, ~in_layer] = np.eye(2)[..., None, None]
            cofactors, determinant = cofactors_of(F)
            normals = np.einsum("ijsq,jsq->isq", cofactors, self.normals)
            self.stretched_speed = np.sqrt((normals**2).sum(axis=0))
            fluxes = medium.flux(normals) / determinant
            self.conormals = np.einsum("jisq,jsq->isq", cofactors, fluxes)
            self.base_conormals = base.flux(normals)

    @classmethod
    def on(
        cls, domain: Domain, sides: Sides, is_reversed: bool = False, panels: int = 1
    ) -> "Trace":
        """Return the trace of a domain's splines; its points run along the facets, or backward.

        The rule is that of Gauss, on each of so many panels.
        """
        t, weights = composite_quadrature(2 * domain.degree + domain.mapping.extra_order, panels)
        rule = np.array([1 - t if is_reversed else t]), weights
        cells, triangles = domain.basis, sides.cells
        basis = SideBasis(cells.mesh, cells.elem, cells.mapping, sides, rule, cells.dofs)
        x = np.asarray(basis.global_coordinates())
        medium, base = domain.medium(triangles, x), domain.medium(triangles, x, of_background=True)
        return cls(basis, domain.pml, medium, base, domain.stratum_of[triangles, None])

    def excess_flux(self, field: BackgroundField) -> ndarray:
        """Return (a - a0) dw/dn for a background field w, shape (sides, points)."""
        if not self._excess.any():
            return np.zeros(self.basis.dx.shape)
        return (field.at(self.x, self.strata)[1:] * self._excess).sum(axis=0)
