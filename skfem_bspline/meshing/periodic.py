"""Sides of a mesh that are one and the same, as in the cell of a lattice."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from skfem import Mesh

from ..numerics.small_matrices import lengths
from ..runtime.arguments import point_text
from .sides import Sides, vertex_orders
from .simplex_mapping import SimplexMapping
from .topology import Selection, components, facet_lengths, selected_facets
from .unfolding import UnfoldedMesh

Periodic = Sequence[tuple[Selection, Selection] | tuple[Selection, Selection, complex]]
"""Pairs of sides (first, second), or with a factor for u(second) = factor * u(first)."""

_MATCH = 1e-4
"""Vertices match if they are this close, in units of their edge: files round their coordinates."""
_CONSISTENT = 1e-10
"""Two ways from one point to its image must give the same factor, to this."""
_REMEDIES = {
    2: "Mesh both alike, with scattering_mesh(..., periodic=True) or with gmsh's Periodic Curve.",
    3: "Mesh both alike, with gmsh's Periodic Surface or MeshTet.init_tensor.",
}


@dataclass(frozen=True)
class Seams:
    """Pairs of boundary facets. The second of each is the first, moved by a shift."""

    facets: ndarray
    """The first and the second facet of each pair, shape (2, n)."""
    turns: ndarray
    """The order, as for `Sides`, in which the second has the images of the first one's vertices."""
    factors: ndarray
    """u(second) / u(first), shape (n,)."""
    shifts: ndarray
    """The vector from the first facet to the second, shape (dim, n)."""

    def __len__(self) -> int:
        return len(self.factors)

    def __getitem__(self, rows: ndarray) -> "Seams":
        return Seams(*(array[..., rows] for array in vars(self).values()))

    def sides(self, mesh: Mesh) -> tuple[Sides, Sides]:
        """Return the first and the second sides, with their vertices in matching order."""
        first, second = (Sides.of(mesh, facets, 0) for facets in self.facets)
        return first, replace(second, turns=self.turns)

    def vertex_images(self, mesh: Mesh) -> tuple[ndarray, ndarray, ndarray]:
        """Return each vertex's master, the factor u(vertex) / u(master), and exact coordinates.

        The master is the lowest-numbered of a vertex's periodic images. The coordinates
        (dim, vertices) are the master's plus the shifts, so that opposite sides agree to rounding.
        """
        dim, count = mesh.p.shape
        if not len(self):
            return np.arange(count), np.ones(count), mesh.p
        pairs = np.array([sides.vertices[:-1].ravel() for sides in self.sides(mesh)])
        masters, factors = linked(count, pairs, np.tile(self.factors, dim))
        offsets = [
            _spread(masters, pairs, np.tile(s, dim), np.add, np.subtract) for s in self.shifts
        ]
        return masters, factors, mesh.p[:, masters] + offsets


def _spread(
    masters: ndarray, pairs: ndarray, steps: ndarray, forward: np.ufunc, backward: np.ufunc
) -> ndarray:
    """Return, for each item, the sum or product of the steps on a path from its master.

    steps[i] leads from pairs[0, i] to pairs[1, i]. `forward` applies it, and `backward` undoes it.
    """
    values = np.full(len(masters), forward.identity, dtype=steps.dtype)
    is_known = masters == np.arange(len(masters))
    while not is_known.all():
        for (source, target), combine in ((pairs, forward), (pairs[::-1], backward)):
            is_new = is_known[source] & ~is_known[target]
            values[target[is_new]] = combine(values[source[is_new]], steps[is_new])
            is_known[target[is_new]] = True
    return values


def linked(count: int, pairs: ndarray, factors: ndarray) -> tuple[ndarray, ndarray]:
    """Return the master of each of `count` items, and the factor u(item) / u(master).

    The items are linked by u(pairs[1]) = factors * u(pairs[0]), with pairs of shape (2, n). A
    master is the first item of its connected component.
    """
    groups = components(count, pairs)
    masters = np.unique(groups, return_index=True)[1][groups]
    found = _spread(masters, pairs, factors, np.multiply, np.divide)
    if not np.allclose(found[pairs[1]], factors * found[pairs[0]], _CONSISTENT, 0):
        raise ValueError(
            "The periodic factors contradict each other at a corner of the cell. Each must be "
            "exp(i q . shift), with one q for all pairs of sides."
        )
    return masters, found


def _matched(
    mapping: SimplexMapping, first: ndarray, second: ndarray, factor: complex, what: str
) -> Seams:
    """Return the seams that pair each of the facets `first` with its translate among `second`.

    `what` names the two sides in the errors for sides that do not match.
    """
    mesh = mapping.mesh
    both = np.concatenate([first, second])
    has_inner_facet = (mesh.f2t[1, both] >= 0).any()
    has_repeats = len(np.unique(both)) < len(both)
    if has_inner_facet or has_repeats or not len(first) or not len(second):
        raise ValueError(f"{what} must be two different parts of the boundary.")
    if mapping.is_arc[both].any():
        raise ValueError(f"{what} must have straight edges. Choose a cell with straight sides.")
    ends = [mesh.p[:, mesh.facets[:, facets]] for facets in (first, second)]
    centres = [(x.min(axis=(1, 2)) + x.max(axis=(1, 2))) / 2 for x in ends]
    shift = centres[1] - centres[0]
    reach = _MATCH * facet_lengths(mesh)
    shifted = ends[0] + shift[:, None, None]
    for facets, points, targets, step in (
        (first, shifted, ends[1], shift),
        (second, ends[1], shifted, -shift),
    ):
        is_alone = reach[facets] < KDTree(targets.reshape(mapping.dim, -1).T).query(points.T)[0].T
        if is_alone.any():
            vertex = mesh.p[:, mesh.facets[:, facets][is_alone][0]]
            image = vertex + step
            raise ValueError(
                f"{what} do not match: the vertex at {point_text(vertex)} has no partner at "
                f"{point_text(image)}. {_REMEDIES[mapping.dim]}"
            )
    partners = KDTree(ends[1].mean(axis=1).T).query(ends[0].mean(axis=1).T + shift)[1]
    turned = ends[1][:, :, partners][:, vertex_orders(mapping.dim)]
    mismatches = lengths(turned - shifted[:, None]).max(axis=1)
    # Faces may be curved, as where a fibre crosses the side of a cell, but both must be so alike.
    centroid = np.full((mapping.dim - 1, 1), 1 / mapping.dim)
    centre, image = (mapping.G(centroid, facets)[..., 0] for facets in (first, second[partners]))
    gaps = np.maximum(mismatches.min(axis=0), lengths(image - centre - shift[:, None]))
    is_unmatched = gaps > reach[first]
    if is_unmatched.any():
        raise ValueError(
            f"{what} have the same vertices, but the facet at "
            f"{point_text(centre[:, is_unmatched.argmax()])} has no partner of its shape. "
            f"{_REMEDIES[mapping.dim]}"
        )
    count = len(first)
    return Seams(
        np.array([first, second[partners]]),
        mismatches.argmin(axis=0),
        np.full(count, factor),
        np.outer(shift, np.ones(count)),
    )


def _as_factor(value: object) -> complex:
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iufc" or not (np.isfinite(number) and number != 0):
        raise ValueError(f"A periodic factor must be a finite number other than 0, not {value!r}.")
    return complex(number) if number.imag else float(number.real)


def seams_of(mapping: SimplexMapping, periodic: Periodic | None) -> Seams:
    """Return the seams that `periodic` names (None names none), and those of an unfolded mesh."""
    mesh = mapping.mesh
    none = np.empty((2, 0), dtype=int)
    found = [Seams(none, none[0], np.empty(0), np.empty((len(mesh.p), 0)))]
    for first, second in mesh.glued_sides() if isinstance(mesh, UnfoldedMesh) else ():
        found.append(_matched(mapping, first, second, 1.0, "The periodic sides of the mesh"))
    for pair in () if periodic is None else periodic:
        if not (isinstance(pair, tuple | list) and len(pair) in (2, 3)):
            raise TypeError(
                'periodic must be a list like [("left", "right")] or [("left", "right", factor)], '
                f"not {periodic!r}."
            )
        first, second = (selected_facets(mesh, side) for side in pair[:2])
        what = f"The periodic sides {reprlib.repr(pair[0])} and {reprlib.repr(pair[1])}"
        factor = _as_factor(pair[2]) if len(pair) == 3 else 1.0
        found.append(_matched(mapping, first, second, factor, what))
    fields = zip(*(vars(part).values() for part in found))
    seams = Seams(*(np.concatenate(arrays, axis=-1) for arrays in fields))
    if len(np.unique(seams.facets)) < seams.facets.size:
        raise ValueError("A side is periodic twice. List each pair of sides once.")
    return seams
