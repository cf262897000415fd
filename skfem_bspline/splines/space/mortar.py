"""Conditions on curved edges, as moments against multipliers.

A polynomial in x and y cannot vanish on a general arc without vanishing altogether, so there a
condition holds weakly: the misfit is orthogonal to polynomials in the arc length. The multipliers
are as smooth along the curve as the spline's own trace. More of them would lock the spline, and
fewer would cost accuracy. At the ends of a smooth stretch their degree drops, as in the mortar
method of Bernardi, Maday and Patera.
"""

from functools import cache

import numpy as np
from numpy import ndarray
from numpy.polynomial import legendre
from scipy import linalg, sparse

from ...bernstein.indices import polynomial_count
from ...bernstein.quadrature import line_quadrature
from ...meshing.mapping import BlendedMapping
from ...meshing.sides import SidePoints, SideQuadrature, Sides
from ...meshing.topology import paired_ends
from ..evaluation import side_derivatives, side_values

_TANGENT_ROUNDING = 1e-9
"""The angle by which the tangents of arcs on one smooth curve may differ, through rounding."""


@cache
def _edge_functions(degree: int, at_start: int, at_end: int) -> ndarray:
    """Return a basis of the polynomials of a degree on [-1, 1], as columns of Legendre series.

    The first columns are dual to the derivatives of the orders below `at_start` at -1, and below
    `at_end` at 1: each has one of them equal to 1, and the rest 0. The others are bubbles, for
    which all of these vanish.
    """
    norms = np.diag(np.sqrt(2 * np.arange(degree + 1) + 1.0))
    ends = [(-1.0, order) for order in range(at_start)] + [(1.0, order) for order in range(at_end)]
    if not ends:
        return norms
    derivatives = np.array([legendre.legval(s, legendre.legder(norms, m)) for s, m in ends])
    sizes = np.linalg.norm(derivatives, axis=1)
    unit = derivatives / sizes[:, None]
    return norms @ np.hstack([np.linalg.pinv(unit) / sizes, linalg.null_space(unit)])


def _smooth_joints(ends: SidePoints, degree: int) -> tuple[ndarray, ndarray]:
    """Return the pairs of ends, numbered with all starts first, at which sides join smoothly."""
    away = (ends.tangents[0] + 1j * ends.tangents[1]).T.ravel() * np.repeat(
        [1, -1], len(ends.sides)
    )
    first, second = paired_ends(ends.sides.vertices[:2].ravel())
    # Arcs of low order meet at small angles, where the flux jumps. Smooth multipliers miss that
    # jump, which would spoil the accuracy of a high degree: so the angle allowed falls with it.
    is_smooth = np.abs(np.angle(-away[first] / away[second])) < max(
        10.0 ** (1 - degree), _TANGENT_ROUNDING
    )
    return first[is_smooth], second[is_smooth]


class Mortar:
    """Moments along curved sides, of the value (order 0) or of the normal derivative (order 1).

    Parameters
    ----------
    mapping, sides
        The geometry and the curved sides. All sides of one smooth stretch must be in one mortar.
    degree, smoothness
        d and r of the spline.
    order
        0 for the value, 1 for the normal derivative.
    pinned
        Vertices at which a straight edge imposes the same condition exactly.
    is_jump
        Whether the moments are those of the jump from these sides to the opposite ones.
    cuts
        Vertices at or beside which the value is given at a point. The multipliers of the two sides
        are not joined there, but lose a degree as at the end of a curve.
    """

    def __init__(
        self,
        mapping: BlendedMapping,
        sides: Sides,
        degree: int,
        smoothness: int,
        order: int,
        pinned: ndarray,
        is_jump: bool,
        cuts: ndarray,
    ) -> None:
        self._degree, self._order = degree, order
        self._quadrature_order = 2 * degree + 12
        self.points = SideQuadrature(mapping, sides, self._quadrature_order)
        self._jets = max(min(2 * smoothness, (degree - 1) // 2) + 1 - order, 0)
        """How many derivatives of the multipliers, from order 0 up, agree at a smooth joint."""
        ends = SidePoints(mapping, sides, np.array([0.0, 1.0]))
        first, second = _smooth_joints(ends, degree)
        is_cut = np.isin(sides.vertices[:2].ravel(), cuts)
        first, second = first[~is_cut[first]], second[~is_cut[first]]
        # The number of the smooth joint at each end of a side, or -1.
        joint = np.full(2 * len(sides), -1)
        joint[first] = joint[second] = np.arange(len(first))
        is_pinned = np.isin(sides.vertices[:2].ravel(), pinned) | (order > 0)
        # The degrees that the multipliers lose at each end of a smooth stretch.
        lost = np.where(is_pinned, smoothness + 1, min(smoothness + 1, 1))
        lost[joint >= 0] = 0
        degrees = degree - order - lost.reshape(2, -1).sum(axis=0)
        factors = self._jet_factors(ends, first, second, is_odd=bool((order + is_jump) % 2))
        self.moments = self._moments(joint, factors, degrees)
        """The sparse matrix that takes values at `points.x`, flattened, to their moments."""

    def _jet_factors(
        self, ends: SidePoints, first: ndarray, second: ndarray, is_odd: bool
    ) -> ndarray:
        """Return the factors from a joint's derivatives to those at each end, (2 * sides, jets).

        A joint's derivatives are taken toward its first side, in units of that side's length.
        `is_odd` tells whether the quantity changes its sign with the normal.
        """
        lengths = np.tile(self.points.ds.sum(axis=1), 2)
        scale = np.repeat([1.0, -1.0], len(ends.sides))
        sign = np.ones(len(lengths))
        scale[second] *= -lengths[second] / lengths[first]
        if is_odd:
            # Neighbouring sides may have their triangles, and so their normals, on opposite
            # sides of the curve.
            normals = ends.normals.swapaxes(1, 2).reshape(2, -1)
            sign[second] = np.sign((normals[:, first] * normals[:, second]).sum(axis=0))
        return sign[:, None] * scale[:, None] ** np.arange(self._jets)

    def _moments(self, joint: ndarray, factors: ndarray, degrees: ndarray) -> sparse.csr_matrix:
        """Return the multipliers times ds at the points, shape (multipliers, sides * points).

        The multipliers that two sides share at a joint come first, and then each side's bubbles.
        """
        count = len(degrees)
        jets, ds = self._jets, self.points.ds
        s = self._arc_length() / ds.sum(axis=1)[:, None] * 2 - 1
        rows, values = [], []
        total = jets * (joint.max() + 1)
        for side in range(count):
            joined = [end for end in (side, side + count) if joint[end] >= 0]
            at_start, at_end = (jets if joint[end] >= 0 else 0 for end in (side, side + count))
            side_degree = max(degrees[side], at_start + at_end - 1, 0)
            table = legendre.legval(s[side], _edge_functions(side_degree, at_start, at_end))
            for place, end in enumerate(joined):
                table[place * jets : (place + 1) * jets] *= factors[end, :, None]
                rows.append(joint[end] * jets + np.arange(jets))
            rows.append(total + np.arange(len(table) - at_start - at_end))
            total += len(rows[-1])
            values.append(table * ds[side])
        blocks = sparse.block_diag(values, format="coo")
        entries = blocks.data, (np.concatenate(rows)[blocks.row], blocks.col)
        return sparse.csr_matrix(entries, shape=(total, s.size))

    def _arc_length(self) -> ndarray:
        """Return the length from the start of each side to each of its quadrature points."""
        s = 2 * line_quadrature(self._quadrature_order)[0] - 1
        speed = np.linalg.solve(legendre.legvander(s, len(s) - 1), self.points.speed.T)
        return legendre.legval(s, legendre.legint(speed, lbnd=-1)) / 2

    def rows(self, sides: Sides | None = None, weights: ndarray | None = None) -> sparse.csr_matrix:
        """Return the moments of a spline as rows over all coefficients, (multipliers, N).

        `sides` are those across the curve, to take the spline from there; None takes the mortar's.
        The normals are the mortar's in both cases. Unless `weights` (sides, points) is None, the
        spline is multiplied by it.
        """
        points = self.points
        if sides is not None:
            points = SideQuadrature(points.mapping, sides, self._quadrature_order)
        if self._order:
            tables = side_derivatives(points, self._degree, self.points.normals)
        else:
            tables = side_values(points, self._degree)
        if weights is not None:
            tables = tables * weights[:, None]
        n = polynomial_count(self._degree, 2)
        triangles = points.sides.cells
        shape = (points.ds.size, n * points.sides.mesh.nelements)
        samples = sparse.bsr_matrix((tables.mT, triangles, np.arange(len(tables) + 1)), shape=shape)
        return self.moments @ samples.tocsr()
