"""The Dirichlet conditions of an element of scikit-fem, on a mesh of any cells."""

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import Dofs, Element

from ...meshing.periodic import Seams, linked
from ...numerics.small_matrices import lengths
from ...runtime.reporting import warn
from .boundary import BoundaryData, sampled
from .component_space import ComponentSpace
from .point_values import PointValues


def _shared_names(element: Element) -> list[str]:
    """Return the names of the degrees of freedom that an element has on the facets of its cell."""
    return element.dofnames[: int(element.nodal_dofs + element.edge_dofs + element.facet_dofs)]


def has_derivatives(element: Element) -> bool:
    """Tell whether an element has derivatives among its degrees of freedom, as Morley's has."""
    return any(name.startswith("u_") for name in _shared_names(element))


class DirichletNodes:
    """The coefficients c = offset + Z y of an element of scikit-fem, with Dirichlet data.

    Z (`basis`) leaves out the coefficients on `value_facets`, as `get_dofs` finds them, and ties
    each node on a periodic seam to its master. Only an element whose coefficients there are values
    takes data other than zero. `rows`, which `DirichletEdges` has for its multipliers, is empty.
    """

    def __init__(
        self,
        space: ComponentSpace,
        value_facets: ndarray,
        normal_facets: ndarray,
        points: PointValues,
    ) -> None:
        self._space, self._facets, self._points = space, value_facets, points
        size = len(space.dofs)
        element, seams = space.component.element, space.patch.seams
        self._name, names = type(element).__name__, _shared_names(element)
        if len(value_facets) and not names:
            raise TypeError(
                f"{self._name} has no nodal values on its edges, so it takes no dirichlet data. "
                "Give None for this field, or use a spline."
            )
        self._fixed, self._x = self._on_facets(value_facets)
        self._is_nodal = space.component.parts["value"] == () and set(names) <= {"u"}
        self._is_nodal &= bool(np.isfinite(self._x).all())
        if len(seams) and not self._is_nodal:
            raise TypeError(
                f"{self._name} has no nodal values on its edges, so it takes no periodic sides. "
                "Use a Lagrange element or a spline for this field."
            )
        if len(normal_facets) and not (
            has_derivatives(element) and np.isin(normal_facets, value_facets).all()
        ):
            raise ValueError(
                f"A normal derivative can be imposed only with smoothness >= 1. {self._name} takes "
                "one only if it has derivatives as coefficients, and where it has dirichlet data."
            )
        if has_derivatives(element) and not np.isin(value_facets, normal_facets).all():
            warn(
                f"dirichlet data on {self._name} fix its derivatives on those edges too, as "
                "get_dofs does, so a plate is clamped there. To say so, add normal_derivative=0.0; "
                "to fix the value alone, use a spline."
            )
        self._masters, self._factors = linked(size, *self._images(seams))
        is_free = self._masters == np.arange(size)
        is_free[self._masters[self._fixed]] = False
        entries = self._factors, (np.arange(size), self._masters)
        self._tied = sparse.csr_matrix(entries, (size, size))
        self.basis = self._tied[:, is_free]
        self.rows = sparse.csr_matrix((0, size))
        self.is_fixed = points.fixed_by(self.basis, np.empty(0, dtype=int))
        """At which of the points the data on facets decide the value."""

    def _on_facets(self, facets: ndarray) -> tuple[ndarray, ndarray]:
        """Return the coefficients (facets, m) on some facets, and their points (dim, facets, m)."""
        element, mapping = self._space.component.element, self._space.patch.mapping
        mesh = mapping.mesh
        if not len(facets):
            return np.empty((0, 1), dtype=int), np.empty((len(mesh.p), 0, 1))
        dofs = Dofs(mesh, element)
        found = [dofs.nodal_dofs[:, vertices] for vertices in mesh.facets[:, facets]]
        if dofs.edge_dofs.size:
            found += [dofs.edge_dofs[:, edges] for edges in mesh.f2e[:, facets]]
        if dofs.facet_dofs.size:
            found.append(dofs.facet_dofs[:, facets])
        cells = mesh.f2t[0, facets]
        local = (np.vstack(found).T[:, :, None] == dofs.element_dofs.T[cells, None]).argmax(axis=2)
        numbers = np.take_along_axis(self._space.local_dofs(cells), local, axis=1)
        return numbers, mapping.F(element.doflocs.T[:, local], cells)

    def _images(self, seams: Seams) -> tuple[ndarray, ndarray]:
        """Return the pairs of coefficients (2, m) that the seams join, and their factors (m,)."""
        (first, x), (second, y) = map(self._on_facets, seams.facets)
        if not first.size:
            return np.empty((2, 0), dtype=int), np.empty(0)
        distances = lengths((x + seams.shifts[..., None])[..., None] - y[:, :, None])
        partners = np.take_along_axis(second, distances.argmin(axis=2), axis=1)
        return np.array([first.ravel(), partners.ravel()]), np.repeat(seams.factors, first.shape[1])

    def lift(
        self, values: BoundaryData, normals: BoundaryData, at_points: ndarray
    ) -> tuple[ndarray, ndarray]:
        """Return the offset that interpolates the data, and no targets, since there are no rows."""
        at_masters = np.zeros(len(self._masters))
        if self._is_nodal:
            samples = sampled(values, self._facets, self._x) / self._factors[self._fixed]
            at_masters = at_masters.astype(samples.dtype)
            at_masters[self._masters[self._fixed]] = samples
        else:
            self._require_zero([*values, *normals])
        offset = self._points.enforced(
            self._tied @ at_masters, at_points, self.is_fixed, self._bumps
        )
        return offset, np.empty(0)

    def _bumps(self) -> ndarray:
        """Return the functions of the fixed nodes that the fixed points feel, as columns."""
        fixed = np.unique(self._masters[self._fixed]) if self._is_nodal else self._masters[:0]
        functions = self._tied[:, fixed]
        felt = np.unique((self._points.probes[self.is_fixed] @ functions).indices)
        return functions[:, felt].toarray()

    def _require_zero(self, data: BoundaryData) -> None:
        """Refuse data that are not zero at the vertices of their facets, and at points between."""
        mesh = self._space.patch.mapping.mesh
        shares = np.random.default_rng(0).dirichlet(np.ones(len(mesh.facets)), 3)
        weights = np.vstack([np.eye(len(mesh.facets)), shares])
        for facets, function in data:
            if function(mesh.p[:, mesh.facets[:, facets].T] @ weights.T).any():
                raise TypeError(
                    f"{self._name} has no nodal values on its edges, so its data must be 0.0. For "
                    "other data, solve for the difference from a function that has them."
                )
