"""Exact, local elimination of smoothness and boundary conditions, on triangles.

Continuity merges the coefficients at one domain point into a node. The disk of radius R around a
vertex holds the coefficients whose multi-index has an entry of at least d - R for that vertex. Each
condition of higher order either lies in the disk of one vertex, where a small SVD solves it, or
gives one coefficient beside an edge, its pivot, from the others.

For d >= 4 r + 1 the disks of radius 2 r do not overlap, and all conditions are eliminated. For
lower d the disks are smaller, and the conditions outside them are left over for multipliers.

Disks of equal size are treated in batches; in shapes, g counts the disks of a batch.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import Mesh

from ...bernstein.indices import multi_indices, polynomial_count
from ...meshing.topology import components
from ...runtime.threads import parallel_map
from ...solvers.arrays import index_type, selection
from ...solvers.block_diagonal import diagonal_blocks
from ...solvers.multipliers import row_norms, scaled_rows, unit_rows
from ...solvers.packing import offsets
from .joints import Conditions, Joints, smoothness_conditions

_SINGULAR_VERTEX = 1e-11
"""Smoothness conditions in a disk are dependent below this singular value, as at a vertex whose
edges lie on two lines. Dropping such a condition leaves a jump of about that value."""
_DEPENDENT_DATA = 1e-8
"""Boundary conditions are dependent below this singular value. Solving them would amplify the
data's rounding beyond the square root of the machine precision."""
_ROUNDING_MARGIN = 8
_MAX_ROUNDING = 1e-6
"""However thin the triangles, a larger singular value is never put down to rounding."""
_DISKS_PER_TASK = 500
_LINK = 1e-12
"""A smaller entry in a row of norm 1 is rounding, and does not tie its unknown to the row."""


def _scatter(
    blocks: list[tuple[ndarray, ndarray, ndarray]], shape: tuple[int, int]
) -> sparse.csr_matrix:
    """Return the sparse matrix of batches (rows (g, m), columns (g, n), values (g, m, n))."""
    if not blocks:
        return sparse.csr_matrix(shape)
    index = index_type(*shape)
    rows = np.concatenate([np.repeat(r, c.shape[1]) for r, c, _ in blocks], dtype=index)
    columns = np.concatenate(
        [np.repeat(c, r.shape[1], axis=0).ravel() for r, c, _ in blocks], dtype=index
    )
    values = np.concatenate([values.ravel() for _, _, values in blocks])
    return sparse.csr_matrix((values, (rows, columns)), shape=shape)


def _columns_of(
    bases: list[tuple[ndarray, ndarray]], size: int
) -> tuple[sparse.csr_matrix, ndarray]:
    """Return local bases as the columns of one sparse matrix, and a row that each column lies in.

    Each batch is (rows (g, m), values (g, m, n)), and the matrix has `size` rows.
    """
    starts = offsets(np.array([len(rows) * basis.shape[2] for rows, basis in bases], dtype=int))
    blocks = [
        (rows, np.arange(start, stop).reshape(len(rows), basis.shape[2]), basis)
        for (rows, basis), start, stop in zip(bases, starts, starts[1:])
    ]
    first_rows = [np.repeat(rows[:, 0], basis.shape[2]) for rows, basis in bases]
    matrix = _scatter(blocks, (size, starts[-1]))
    return matrix, np.concatenate([np.empty(0, dtype=int), *first_rows])


def _unit_vectors(is_free: ndarray) -> tuple[ndarray, ndarray]:
    """Return the unit vectors of the rows of a mask, as a batch for `_columns_of`."""
    rows = np.flatnonzero(is_free)[:, None]
    return rows, np.ones((len(rows), 1, 1))


def _null_spaces(right: ndarray, ranks: ndarray, rows: ndarray) -> list[tuple[ndarray, ndarray]]:
    """Return the kernels of a batch as (rows, basis), with one such pair for each rank.

    `right` (g, n, n) has the right singular vectors as columns, with those of the kernel last.
    `rows` (g, n) numbers their entries.
    """
    return [(rows[ranks == rank], right[ranks == rank][:, :, rank:]) for rank in np.unique(ranks)]


def _barycentric_rounding(mesh: Mesh, areas: ndarray) -> ndarray:
    """Return, for each triangle, the error that rounded vertices cause in its conditions.

    A vertex is off by eps |x|, and barycentric coordinates divide that by the least altitude.
    """
    altitudes = 2 * areas / mesh.params()
    sizes = np.abs(mesh.p[:, mesh.t]).max(axis=(0, 1))
    return np.minimum(_ROUNDING_MARGIN * np.finfo(float).eps * sizes / altitudes, _MAX_ROUNDING)


class SmoothSpace:
    """The smooth splines, as the coefficients c = Z x that also meet the `leftover` conditions.

    Parameters
    ----------
    joints, areas
        The pairs of sides to join, and the area of each triangle.
    masters, phases
        For each vertex, the one that represents it and its periodic images, and the factor
        u(vertex) / u(master).
    degree
        d.
    max_smoothness
        The r that sets the radius of the disks.

    Attributes
    ----------
    basis
        Z, sparse.
    leftover
        Conditions on c that are not eliminated; none if `is_exact`.
    disk_of
        For each coefficient, the vertex in whose disk it lies, or -1.
    column_disks
        For each column of Z, the vertex in whose disk it lies, or -1.
    radius, is_exact
        The radius of the disks, and whether it is 2 r, so that all conditions are eliminated.
    """

    def __init__(
        self,
        joints: Joints,
        areas: ndarray,
        masters: ndarray,
        phases: ndarray,
        degree: int,
        max_smoothness: int,
    ) -> None:
        self._mesh = mesh = joints.first.mesh
        self.degree = degree
        self._rounding = _barycentric_rounding(mesh, areas)
        r = max(max_smoothness, 0)
        size = polynomial_count(degree, 2) * mesh.nelements
        self.radius = min(2 * r, (degree - 1) // 2)
        self.is_exact = self.radius == 2 * r
        indices = multi_indices(degree, 2)
        self._corner = indices.argmax(axis=1)
        """For each coefficient of a triangle, the local number of the nearest vertex."""
        in_disk = indices.max(axis=1) >= degree - self.radius
        self.disk_of = np.where(in_disk, masters[mesh.t[self._corner].T], -1).ravel()

        continuity, *higher = (
            smoothness_conditions(joints, areas, degree, order) for order in range(r + 1)
        )
        # Continuity merges coefficients into nodes, on which all further conditions act.
        node_of = components(size, continuity.matrix.indices.reshape(-1, 2).T)
        self._representative = np.empty(node_of.max() + 1, dtype=np.int64)
        self._representative[node_of] = np.arange(size)
        phase_of = np.ones(size)
        has_phases = (joints.factors != 1).any()
        if has_phases:
            phase_of = self._phases(phases[mesh.t[self._corner].T].ravel(), continuity)
        count = len(self._representative)
        self.basis = sparse.csr_matrix((phase_of, node_of, np.arange(size + 1)), (size, count))
        self.column_disks = self.disk_of[self._representative]
        self.leftover = sparse.csr_matrix((0, size))
        is_free = np.ones(count, dtype=bool)
        if higher:
            is_free = self._eliminate(higher, phase_of if has_phases else None)
        self.column_of = np.where(is_free, np.cumsum(is_free) - 1, -1)[node_of]
        """For each coefficient, the column of Z that it is a multiple of, or -1."""

    def _eliminate(self, by_order: list[Conditions], phases: ndarray | None) -> ndarray:
        """Restrict the continuous splines by the conditions of orders 1, 2, ...

        `phases` are those of the coefficients; None is all ones. Return a mask of the nodes that
        remain columns of Z by themselves.
        """
        merge = self.basis
        inner, outer = self._split_at_disks(by_order)
        if phases is not None:
            # With each coefficient's phase taken out, a disk is that of a periodic spline.
            inner = Conditions(scaled_rows(1 / phases[inner.pivots], inner.matrix), inner.pivots)
            outer = Conditions(scaled_rows(1 / phases[outer.pivots], outer.matrix), outer.pivots)
        node_of = merge.indices
        pivots = node_of[outer.pivots] if self.is_exact else outer.pivots[:0]
        basis, is_free, self.column_disks = self._smooth_in_disks(inner, merge, pivots)
        if len(pivots):
            # Each outer condition has a 1 at its pivot, and gives that node from the others.
            basis = basis - selection(pivots, basis.shape[0]) @ (outer.matrix @ merge @ basis)
        self.basis = basis[node_of] if phases is None else merge @ basis
        if not self.is_exact:
            self.leftover = unit_rows(outer.matrix)
        return is_free

    def _phases(self, at_nearest_vertex: ndarray, continuity: Conditions) -> ndarray:
        """Return each coefficient's ratio to the value of its node, which Bloch factors set.

        In a disk it is the phase of the vertex; outside, the factor in the continuity condition.
        """
        phases = np.where(self.disk_of >= 0, at_nearest_vertex, 1)
        is_outer = self.disk_of[continuity.pivots] < 0
        phases[continuity.pivots[is_outer]] = 1 - continuity.matrix[is_outer] @ np.ones(len(phases))
        return phases

    def _split_at_disks(self, by_order: list[Conditions]) -> tuple[Conditions, Conditions]:
        """Return the conditions within a disk, and the others, from those of orders 1, 2, ..."""
        conditions = Conditions.join(len(self.disk_of), by_order)
        is_inner = self.disk_of[conditions.pivots] >= 0
        # A condition of higher order than the radius can have its pivot in the far vertex's disk.
        is_inner[sum(len(rows.pivots) for rows in by_order[: self.radius]) :] = False
        return conditions[is_inner], conditions[~is_inner]

    def _smooth_in_disks(
        self, inner: Conditions, merge: sparse.csr_matrix, pivots: ndarray
    ) -> tuple[sparse.csr_matrix, ndarray, ndarray]:
        """Return a basis over the nodes that meets the inner conditions, and is zero at `pivots`.

        Its first columns are single nodes that no condition restricts. Also return the mask of
        those nodes, and the disk of each column. `merge` takes nodes to coefficients.
        """
        count = len(self._representative)
        node_disks = self.disk_of[self._representative]
        row_disks = self.disk_of[inner.pivots]

        def disk_bases(batch: list[ndarray]) -> list[tuple[ndarray, ndarray]]:
            _, nodes, rows = batch
            return self._disk_bases(nodes, rows, self._representative[nodes])

        batches = diagonal_blocks(
            unit_rows((inner.matrix @ merge).real), row_disks + 1, node_disks + 1
        )
        step = _DISKS_PER_TASK
        pieces = [[a[i : i + step] for a in b] for b in batches for i in range(0, len(b[0]), step)]
        bases = [basis for found in parallel_map(disk_bases, pieces) for basis in found]
        is_free = ~np.isin(node_disks, row_disks)
        is_free[pivots] = False
        basis, first_rows = _columns_of([_unit_vectors(is_free), *bases], count)
        return basis, is_free, node_disks[first_rows]

    def _disk_bases(
        self, nodes: ndarray, rows: ndarray, coefficients: ndarray
    ) -> list[tuple[ndarray, ndarray]]:
        """Return orthonormal bases of the kernels of `rows` (g, m, n), as `_null_spaces` does.

        `nodes` (g, n) are the columns of those rows, and `coefficients` has one from each node.

        Polynomials are split off first. At an almost singular vertex the kernel is ill determined,
        and an SVD of all the rows would lose them, and with them the accuracy.
        """
        polynomials = self._polynomials(coefficients)
        count = polynomials.shape[2]
        frame = np.linalg.qr(polynomials, mode="complete")[0]
        _, singular, right = np.linalg.svd(rows @ frame[:, :, count:])
        vectors = np.concatenate([frame[:, :, count:] @ right.mT, frame[:, :, :count]], axis=2)
        rounding = self._rounding[coefficients // polynomial_count(self.degree, 2)].max(axis=1)
        is_independent = singular > np.maximum(_SINGULAR_VERTEX, rounding)[:, None]
        return _null_spaces(vectors, is_independent.sum(axis=1), nodes)

    def _polynomials(self, coefficients: ndarray) -> ndarray:
        """Return the Bernstein coefficients (g, n, m) of the m monomials of degree <= the radius.

        `coefficients` (g, n) has the numbers of those that are wanted in each disk. They are
        blossoms: put the disk's vertex at 0, and the triangle's two others at a and b. For the
        monomial x^p y^q, the coefficient with the index (d - j - k, j, k) is, up to a factor that
        the whole disk shares, that of s^p t^q in (1 + a_x s + a_y t)^j (1 + b_x s + b_y t)^k.
        """
        mesh = self._mesh
        triangle, local = np.divmod(coefficients, polynomial_count(self.degree, 2))
        corner = self._corner[local]
        indices = multi_indices(self.degree, 2)
        centre = mesh.p[:, mesh.t[corner, triangle]]
        a, b = (mesh.p[:, mesh.t[(corner + i) % 3, triangle]] - centre for i in (1, 2))
        j, k = (indices[local, (corner + i) % 3] for i in (1, 2))
        # In coordinates that make a thin disk round, the monomials are far from dependent.
        spokes = np.concatenate([a, b], axis=2).transpose(1, 2, 0)
        a, b = np.split(np.linalg.qr(spokes)[0].transpose(2, 0, 1), 2, axis=2)
        scale = np.maximum(np.hypot(*a), np.hypot(*b)).max(axis=1, keepdims=True)
        product = np.zeros((self.radius + 1, self.radius + 1, *coefficients.shape))
        product[0, 0] = 1
        for step in range(self.radius):
            factor = np.where(step < j, a, np.where(step < j + k, b, 0)) / scale
            previous = product.copy()
            product[1:] += factor[0] * previous[:-1]
            product[:, 1:] += factor[1] * previous[:, :-1]
        _, p, q = multi_indices(self.radius, 2).T
        return np.moveaxis(product[p, q], 0, -1)


def _solved_in_groups(
    rows: sparse.csr_matrix,
    row_groups: ndarray,
    column_groups: ndarray,
    pivots: ndarray,
    dependent: float = _DEPENDENT_DATA,
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return N and P for which x = P g + N y solves rows @ x = g in the least-squares sense.

    The rows have norm 1 or less, and each reaches only the columns of its group. Those of the group
    -1 are left out. Both matrices are zero at `pivots`. Singular values below `dependent` count as
    zero.
    """
    count, size = rows.shape
    inner = np.flatnonzero(row_groups >= 0)
    bases, inverses = [], []
    for numbers, columns, block in diagonal_blocks(
        rows[inner], row_groups[inner] + 1, column_groups + 1
    ):
        left, singular, right = np.linalg.svd(block)
        # The truncated pseudoinverse is V diag(1 / s) U*, over the singular values kept.
        kept = singular > dependent
        max_rank = singular.shape[1]
        scaled = left[:, :, :max_rank] * (kept / np.where(kept, singular, 1))[:, None]
        scaled, right = scaled.conj(), right.conj()
        inverses.append((columns, inner[numbers], right[:, :max_rank].mT @ scaled.mT))
        bases += _null_spaces(right.mT, kept.sum(axis=1), columns)
    is_free = ~np.isin(column_groups, row_groups[inner])
    is_free[pivots] = False
    null_space = _columns_of([_unit_vectors(is_free), *bases], size)[0]
    return null_space, _scatter(inverses, (size, count))


def solved_locally(
    rows: sparse.csr_matrix, dependent: float = _DEPENDENT_DATA
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return N and P as `_solved_in_groups` does, for rows in small connected groups."""
    count, size = rows.shape
    rows = sparse.csr_matrix(rows.multiply(abs(rows) > _LINK))
    row_numbers, columns = rows.nonzero()
    groups = components(count + size, np.array([row_numbers, count + columns]))
    row_groups = np.where(np.isin(np.arange(count), row_numbers), groups[:count], -1)
    return _solved_in_groups(rows, row_groups, groups[count:], columns[:0], dependent)


class BoundaryElimination:
    """The x = lift g + N y that meet boundary conditions D Z x = g in the least-squares sense.

    Z is the basis of the smooth space, and D stacks the rows of the values and of the normal
    derivatives. The conditions in a disk are solved by its pseudoinverse, and then each of the
    others for its pivot.

    Attributes
    ----------
    null_space, lift
        N and the map of the data, both sparse.
    is_leftover
        Which conditions are not eliminated: for d < 4 r + 1, normal derivatives outside the disks.
    """

    def __init__(self, space: SmoothSpace, values: Conditions, normals: Conditions) -> None:
        conditions = Conditions.join(space.basis.shape[0], [values, normals])
        weights = 1 / row_norms(conditions.matrix)
        self._rows = scaled_rows(weights, conditions.matrix) @ space.basis
        disks = space.disk_of[conditions.pivots]
        pivots = space.column_of[conditions.pivots]
        is_normal = np.arange(len(pivots)) >= len(values.pivots)
        self.is_leftover = is_normal & (disks < 0) & (not space.is_exact)
        is_outer = (disks < 0) & ~self.is_leftover
        self.null_space, self.lift = _solved_in_groups(
            self._rows, disks, space.column_disks, pivots[is_outer]
        )
        # A normal derivative's pivot depends on the values, so those come first.
        for stage in (is_outer & ~is_normal, is_outer & is_normal):
            columns, first = np.unique(pivots[stage], return_index=True)
            if len(columns):
                self._solve_for(columns, np.flatnonzero(stage)[first])
        self.lift.data *= weights[self.lift.indices]

    def _solve_for(self, pivots: ndarray, numbers: ndarray) -> None:
        """Meet each of the conditions `numbers` by choosing the unknown at its pivot."""
        rows = self._rows[numbers]
        is_pivot = rows.indices == np.repeat(pivots, np.diff(rows.indptr))
        inverses = 1 / rows.data[is_pivot]
        direct = sparse.csr_matrix((inverses, (pivots, numbers)), self.lift.shape)
        # Both maps are still zero at the pivots, so only the other unknowns of a row count.
        if not is_pivot.all():
            solved = selection(pivots, self.lift.shape[0]) @ scaled_rows(inverses, rows)
            self.null_space = self.null_space - solved @ self.null_space
            direct = direct - solved @ self.lift
        self.lift = self.lift + direct
