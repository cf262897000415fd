"""The power that each triangle sends out near each of its vertices, balanced exactly.

With the power density S = Im(conj(U) a grad U) / k and the hat function h of a vertex, that is

    the integral of h S . n around the triangle = the integral of S . grad h + h div S over it,

where div S is known from the losses. This is the weak form, tested with h conj(U). Around a vertex
these moments add up to what the walls take, but for a small residual. The least flows between the
vertices that remove it are added, so that a small loss is not drowned by the power that passes by.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

from ...bernstein.evaluation import bernstein_values, reference_slopes
from ...bernstein.quadrature import simplex_quadrature
from ...media.incident import source_positions
from ...meshing.sides import Sides
from ...meshing.topology import centroids, components
from ...runtime.arguments import evaluate
from ...splines.evaluation import chunks
from ..domain import Domain
from ..source_sites import by_vertex
from .mesh_field import MeshField

_LEAK = 1e-12
"""The share of its conductance by which each vertex is grounded, in case nothing else is."""


def divergence(field: MeshField, triangles: ndarray, x: ndarray, U: ndarray) -> ndarray:
    """Return div S at points (2, triangles, m), given U with its gradient there."""
    gained = -field.losses(field.domain.medium(triangles, x), U)
    if field.source is None:
        return gained
    return gained + (evaluate(field.source, x, "The source").conj() * U[0]).imag / field.k.real


def _is_regular(field: MeshField) -> ndarray:
    """Tell which triangles lie before the PML, and clear of the sources in the background field."""
    distances = cdist(centroids(field.domain.mesh).T, source_positions(field.incidence.wave).T)
    is_clear = distances.min(axis=1, initial=np.inf) > field.domain.mesh.params()
    return is_clear & ~field.domain.in_layer


def _ends(sides: Sides) -> ndarray:
    """Return the places (2, sides) of the two ends of each side, in a flat array (3, triangles)."""
    return sides.local_vertices[:2] * sides.mesh.nelements + sides.cells


def _nodes(domain: Domain) -> ndarray:
    """Number the vertices of all triangles, (3, triangles). Each side of a screen has its own."""
    mesh = domain.mesh
    is_passable = mesh.f2t[1] >= 0
    for wall in domain.walls:
        is_passable[wall.sides.facets] = not wall.law.is_opaque
    sides = Sides.of(mesh, np.flatnonzero(is_passable), 0)
    pairs = np.array([_ends(sides).ravel(), _ends(sides.opposite()).ravel()])
    return components(mesh.t.size, pairs).reshape(mesh.t.shape)


def _least_flows(nodes: ndarray, sizes: ndarray, residuals: ndarray, is_sink: ndarray) -> ndarray:
    """Return the flows (3, triangles) within triangles whose sums at the nodes are the residuals.

    Each triangle conducts in proportion to its entry of `sizes`, which keeps a quiet region quiet.
    Any flow may end at a sink.
    """
    local = np.multiply.outer((3 + _LEAK) * np.eye(3) - 1, sizes)
    rows, columns = np.broadcast_arrays(nodes[:, None], nodes[None])
    laplacian = sparse.csr_matrix((local.ravel(), (rows.ravel(), columns.ravel())))
    potentials = np.zeros(len(residuals))
    free = np.flatnonzero(~is_sink & (laplacian.diagonal() > 0))
    if len(free):
        potentials[free] = spsolve(laplacian[free][:, free].tocsc(), residuals[free])
    return np.einsum("ijt,jt->it", local, potentials[nodes])


def _moments(field: MeshField, triangles: ndarray) -> tuple[ndarray, ndarray]:
    """Return the moments (3, triangles), and the size (triangles,) of the terms in them."""
    domain, mapping = field.domain, field.domain.mapping
    X, W = simplex_quadrature(domain.quadrature_order(is_curved=True), 2)
    x, dx = mapping.F(X, triangles), np.abs(mapping.detDF(X, triangles)) * W
    U = field.on(triangles, x, X)
    flow = U[0].conj() * domain.medium(triangles, x).flux(U[1:]) * dx / field.k.real
    along_axes = np.einsum("ijtq,jtq->it", mapping.invDF(X, triangles), flow)
    gained = bernstein_values(1, X) @ (divergence(field, triangles, x, U) * dx).T
    return reference_slopes(2).T @ along_axes.imag + gained, np.abs(along_axes).sum(axis=0)


class PowerBalance:
    """The balanced moments of a field.

    Attributes
    ----------
    is_regular
        The triangles that have moments.
    outflows
        The moments, by the local number of the vertex; shape (3, triangles).
    """

    def __init__(self, field: MeshField) -> None:
        mesh, self.is_regular = field.domain.mesh, _is_regular(field)
        self.outflows, sizes = np.zeros((3, mesh.nelements)), np.zeros(mesh.nelements)
        regular = np.flatnonzero(self.is_regular)
        for part in chunks(len(regular), 2 * field.domain.degree**2):
            self.outflows[:, regular[part]], sizes[regular[part]] = _moments(field, regular[part])

        for site, weights in field.incidence.point_loads:
            parts = by_vertex(field.domain, site, weights)
            self.outflows[:, site.triangle] += [field.power_at(site, part) for part in parts]

        nodes = _nodes(field.domain)
        residuals = np.bincount(nodes.ravel(), self.outflows.ravel())
        is_unknown = mesh.f2t[1] < 0  # the facets through which an unknown power leaves
        for wall in field.domain.walls:
            is_unknown[wall.sides.facets] = not wall.law.gives_power
            if wall.law.gives_power:
                taken = field.into_wall_at_ends(wall.law, wall.sides)
                np.subtract.at(residuals, nodes.flat[_ends(wall.sides)], taken)
        is_sink = np.zeros(len(residuals), dtype=bool)
        is_sink[nodes[:, ~self.is_regular]] = True
        is_sink[nodes.flat[_ends(Sides.of(mesh, np.flatnonzero(is_unknown)))]] = True
        self.outflows -= _least_flows(nodes, sizes, residuals, is_sink)
        # Within its triangle, the place of a source is lost.
        self.is_regular[[site.triangle for site, _ in field.incidence.point_loads]] = False
