"""Looking things up in a mesh: facets by their vertices, and groups by their names."""

import reprlib
from collections.abc import Callable, Hashable, Mapping, Set
from typing import TypeVar, cast

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from skfem import Mesh

from ..numerics.small_matrices import lengths as vector_lengths

PRINTED_ROUNDING = 4e-6
"""How far six or seven printed digits move a vertex off a line, over the largest coordinate."""
_LARGEST_KINK = 1e-3
"""A kink of more radians than this is never put down to rounding."""

Key = TypeVar("Key", bound=Hashable)
Selection = str | int | ArrayLike | Callable[[ndarray], ndarray] | tuple[str, ...] | None
"""Cells or facets, in any way that scikit-fem takes them."""


def centroids(mesh: Mesh) -> ndarray:
    """Return the centroids of the straight cells, shape (dim, cells)."""
    return mesh.p[:, mesh.t].mean(axis=1)


def facet_lengths(mesh: Mesh) -> ndarray:
    """Return the length of each facet's chord; in space, that of its longest edge."""
    corners = mesh.p[:, mesh.facets]
    return vector_lengths(corners - np.roll(corners, 1, axis=1)).max(axis=0)


def find_facets(mesh: Mesh, vertices: ndarray) -> ndarray:
    """Return the facet that has each set of vertices (dim, n), or -1."""
    base = np.int64(max(mesh.p.shape[1], vertices.max(initial=0) + 1))
    vertices = np.sort(vertices, axis=0)
    # The facets are in lexical order. Each pass finds the first that agrees in one more vertex.
    first, found = mesh.facets[0], vertices[0]
    for known_vertices, wanted_vertices in zip(mesh.facets[1:], vertices[1:]):
        known, wanted = first * base + known_vertices, found * base + wanted_vertices
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        found = np.where(known[found] == wanted, found, -1)
        first = np.searchsorted(known, known)
    return found


def components(count: int, pairs: ndarray) -> ndarray:
    """Return the connected component of each of `count` items that are linked in pairs (2, n)."""
    if not pairs.size:
        return np.arange(count, dtype=np.int32)
    links = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def cell_adjacency(mesh: Mesh) -> sparse.csr_matrix:
    """Return the symmetric matrix with a 1 for each pair of neighbouring cells."""
    pairs = mesh.f2t[:, mesh.f2t[1] >= 0]
    links = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (mesh.nelements,) * 2)
    return (links + links.T).tocsr()


def group_facets(mesh: Mesh) -> ndarray:
    """Tell which facets carry geometry: those on the boundary, in a group or around a subdomain."""
    matters = mesh.f2t[1] < 0
    for facets in (mesh.boundaries or {}).values():
        matters[facets] = True
    for cells in (mesh.subdomains or {}).values():
        first, second = np.isin(mesh.f2t, cells)
        matters |= first != second
    return matters


def _named(
    groups: Mapping[Hashable, ndarray] | None, name: Hashable, noun: str, plural: str
) -> ndarray:
    """Return the members of a group; the errors call it a `noun`, and list the names that exist."""
    if not groups:
        raise ValueError(
            f"The mesh has no {noun} named {name!r}; it has no named {plural} at all. "
            f"Name them with mesh.with_{plural}(...)."
        )
    if name not in groups:
        known = ", ".join(repr(known) for known in groups)
        raise ValueError(f"The mesh has no {noun} named {name!r}. Use one of: {known}.")
    return np.asarray(groups[name], dtype=np.int64)


def named_facets(mesh: Mesh, name: Hashable) -> ndarray:
    """Return the facets of a named boundary; the error lists the names that exist."""
    return _named(mesh.boundaries, name, "boundary", "boundaries")


def selected_facets(mesh: Mesh, given: Selection | Hashable) -> ndarray:
    """Return facets given by a name, numbers, a test of their midpoints, or several of these."""
    if isinstance(given, str):
        named_facets(mesh, given)  # only its check: its plain array would lose an orientation
        return np.asanyarray(mesh.boundaries[given]).astype(np.int64)
    if callable(given):
        facets = mesh.facets_satisfying(given)
        if not len(facets):
            raise ValueError(
                f"The test {getattr(given, '__name__', given)!r} holds at no facet's midpoint. "
                "Compare coordinates with numpy.isclose, not with ==."
            )
        return facets
    members = list(given) if isinstance(given, tuple | list | Set | range) else given
    if isinstance(members, list) and not all(isinstance(m, int | np.integer) for m in members):
        return np.unique(np.concatenate([selected_facets(mesh, member) for member in members]))
    numbers = (
        np.unique(members) if isinstance(members, list) else np.atleast_1d(cast(ndarray, members))
    )
    # An unfolded mesh answers to the numbers of the periodic one.
    known = getattr(mesh, "folded_facets", np.arange(mesh.nfacets))
    if numbers.size and (numbers.dtype.kind not in "iu" or not np.isin(numbers, known).all()):
        raise ValueError(
            f"{reprlib.repr(given)} is no boundary. Give a name, facet numbers from 0 to "
            f"{known.max()}, a test function of points, or a tuple of those."
        )
    if hasattr(mesh, "folded_facets"):
        return np.flatnonzero(np.isin(known, numbers))
    return numbers.astype(np.int64)


def named_cells(mesh: Mesh, name: str) -> ndarray:
    """Return the cells of a named subdomain; the error lists the names that exist."""
    return _named(mesh.subdomains, name, "subdomain", "subdomains")


def assign_groups(
    count: int, groups: Mapping[Key, ndarray], values: Mapping[Key, object]
) -> dict[Key, ndarray]:
    """Return groups of the items 0 to count - 1, made disjoint.

    A group that lies within a larger one keeps its items, and the larger one loses them. Any other
    overlap is an error, unless the two groups have equal `values`.
    """
    names = sorted(groups, key=lambda name: -len(groups[name]))
    owner = np.full(count, -1)
    for number, name in enumerate(names):
        for other in (names[i] for i in np.unique(owner[groups[name]]) if i >= 0):
            is_part = len(groups[name]) < len(groups[other])
            is_part = is_part and bool(np.isin(groups[name], groups[other]).all())
            is_same = values[name] is values[other] or np.array_equal(
                np.asarray(values[name]), np.asarray(values[other])
            )
            if not (is_part or is_same):
                raise ValueError(
                    f"The groups {other!r} and {name!r} overlap, and are given different values. "
                    "Leave one of them out, or name the overlap as a group of its own."
                )
        owner[groups[name]] = number
    return {name: np.flatnonzero(owner == names.index(name)) for name in groups}


def is_same_mesh(first: Mesh, second: Mesh) -> bool:
    """Tell whether two meshes have the same vertices and cells."""
    return first is second or (
        np.array_equal(first.t, second.t) and np.array_equal(first.p, second.p)
    )


def paired_ends(vertices: ndarray) -> tuple[ndarray, ndarray]:
    """Return the first and the second position in `vertices` of each that occurs exactly twice."""
    order = np.argsort(vertices, kind="stable")
    twice = order[np.bincount(vertices)[vertices[order]] == 2]
    return twice[0::2], twice[1::2]


def rounding_kink(size: float, lengths: ndarray) -> ndarray:
    """Return the angle by which a file's rounding can kink a line of edges with these lengths.

    `size` is the mesh's largest coordinate.
    """
    return np.minimum(PRINTED_ROUNDING * size / lengths, _LARGEST_KINK)


def turns_between(mesh: Mesh, first: ndarray, second: ndarray) -> tuple[ndarray, ndarray]:
    """Return the angle by which a polygon turns between edges, and what rounding can explain.

    Each pair of edges is given as two complex numbers that point away from their common vertex.
    """
    shorter = np.minimum(np.abs(first), np.abs(second))
    return np.abs(np.angle(-first / second)), rounding_kink(np.abs(mesh.p).max(), shorter)
