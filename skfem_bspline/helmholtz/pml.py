"""Perfectly matched layers: the complex stretch of space, and the coefficients that it gives."""

from copy import copy
from typing import Self

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem import Mesh

from ..meshing.mapping import BlendedMapping
from ..meshing.shapes.closed import Disk, Rectangle
from ..meshing.shapes.shape import Shape
from ..meshing.topology import named_cells
from ..runtime.arguments import as_point, as_positive, as_tolerance
from ..splines.assembly.moment_matrices import Term

X, Y = (0,), (1,)
"""The derivatives by x and y, as the terms of a form name them."""
MASS: Term = ((), ())
"""The term u v."""

BOX_ORDER = 2
"""The power of the depth in the profile of a box that is made for a tolerance."""
INSIDE_LAYER = 1e-9
"""The depth from which a point is in the layer, and not on its edge but for rounding."""
ON_EDGE = 1e-4
"""How far from an edge of the layer, in units of its width, a rounded vertex may lie."""
_SAME_SIDE = 1e-6
"""Sides of two boxes that are this close, relative to the mesh, differ by a file's rounding."""


class PML:
    """A complex stretch of space, with the profile sigma(t) = strength * t^order at the depth t."""

    def __init__(self, strength: float, order: int) -> None:
        self.strength = 0.0 if np.array_equal(strength, 0) else as_positive(strength, "strength")
        if not (isinstance(order, int | np.integer) and order >= 0):
            raise ValueError(f"The order of a PML must be an integer, 0 or more, not {order!r}.")
        self.order = int(order)

    def _sigma(self, t: ndarray) -> ndarray:
        """Return sigma at the depths t; it is zero before the layer, and constant behind it."""
        inside = np.clip(t, 0, 1)
        # An integer power by multiplication is several times faster than pow().
        profile = self.strength * (t > 0)
        for _ in range(self.order):
            profile *= inside
        return profile

    def _sigma_integral(self, t: ndarray) -> ndarray:
        """Return the integral of sigma from the depth 0 to t."""
        ramp = self._sigma(t) * np.clip(t, 0, 1) / (self.order + 1)
        return ramp + self.strength * np.maximum(t - 1, 0)

    def with_strength(self, strength: float) -> Self:
        """Return a copy of the layer with another strength."""
        other = copy(self)
        PML.__init__(other, strength, self.order)
        return other

    @property
    def widths(self) -> ndarray:
        """The thickness of each side."""
        raise NotImplementedError

    def outlines(self) -> tuple[Shape, Shape]:
        """Return the inner and the outer boundary of the layer, as shapes."""
        raise NotImplementedError

    def depth(self, x: ndarray) -> ndarray:
        """Return the depth of points (2, ...): 0 at the layer's inner edge, 1 at its outer edge."""
        raise NotImplementedError

    def stretch(self, x: ndarray) -> ndarray:
        """Return the complex coordinates of points (2, ...)."""
        raise NotImplementedError

    def jacobian(self, x: ndarray) -> ndarray:
        """Return the derivative F of `stretch`, shape (2, 2, ...)."""
        raise NotImplementedError

    def coefficients(self, x: ndarray) -> dict[Term, ndarray]:
        """Return the entries of A = det(F) F^-1 F^-T, and J = det(F) as the term without slopes."""
        raise NotImplementedError

    def zones(self, x: ndarray) -> ndarray:
        """Return a number that changes wherever the coefficients kink."""
        return self.depth(x) > 0

    def reflection(self, k: float) -> float:
        """Return exp(-2 k integral(sigma)): what comes back of a wave at normal incidence."""
        width = self.widths[self.widths > 0].min()
        return float(np.exp(-2 * k * self.strength * width / (self.order + 1)))


def as_box(value: ArrayLike, what: str) -> ndarray:
    """Return the box (2, 2) that is given by its corners, a half-width, or a pair of those."""
    try:
        box = np.array(value, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape in ((), (2,)):
        box = np.outer([-1, 1], np.broadcast_to(box, 2))
    if box.shape != (2, 2) or not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        raise ValueError(
            f"{what} must be a positive half-width, a pair of them, or a box ((x0, y0), (x1, y1)) "
            f"with x0 < x1 and y0 < y1, not {value!r}."
        )
    return box


def box_around(x: ndarray) -> ndarray:
    """Return ((x0, y0), (x1, y1)) for points (2, n)."""
    return np.array([x.min(axis=1), x.max(axis=1)])


def box_for_tolerance(
    inner: ndarray, k: float, tolerance: float, least_width: float
) -> tuple[ndarray, float]:
    """Return the outer box (2, 2) and the strength of `CartesianPML.from_tolerance`.

    The layer has the profile `BOX_ORDER`, and is at least `least_width` wide.
    """
    decay = np.log(10 / tolerance) / k
    length = np.ptp(inner, axis=0).max()
    width = max(3 * np.pi / k, np.sqrt(decay * length) / 3, least_width)
    # A source's image in the outer edge has the distance sqrt(L^2 + (2 w + 2 i s)^2) from
    # a point L along the inner edge. This s gives that distance the imaginary part `decay`.
    stretch = decay / 2 * np.sqrt(1 + length**2 / (4 * width**2 + decay**2))
    return inner + np.array([[-width], [width]]), (BOX_ORDER + 1) * stretch / width


class CartesianPML(PML):
    """A layer between two boxes, which stretches x_j by gamma_j = 1 + i sigma(t_j).

    With t_j the depth along x_j, the Helmholtz equation becomes ::

        -div(A grad u) - k^2 J u = f,
        A = diag(gamma_2 / gamma_1, gamma_1 / gamma_2),    J = gamma_1 gamma_2.

    Parameters
    ----------
    inner, outer
        Each a half-width, a pair of half-widths, or a box ((x0, y0), (x1, y1)). A side on which
        the two agree has no layer.
    strength, order
        sigma(t) = strength * t^order. The defaults are those of Kapita and Lai.

    Attributes
    ----------
    inner, outer
        The boxes, shape (2, 2).

    Examples
    --------
    >>> print(f"{CartesianPML(3.0, 5.0).reflection(k=1.0):.1e}")
    3.0e-05
    """

    def __init__(
        self, inner: ArrayLike, outer: ArrayLike, *, strength: float = 13.0, order: int = 4
    ) -> None:
        super().__init__(strength, order)
        self.inner, self.outer = as_box(inner, "inner"), as_box(outer, "outer")
        if (self.widths < 0).any() or not self.widths.any():
            raise ValueError(
                f"The outer box {self.outer.tolist()} must contain the inner box "
                f"{self.inner.tolist()}, and be larger on at least one side."
            )

    def __repr__(self) -> str:
        layout = "(({:.6g}, {:.6g}), ({:.6g}, {:.6g}))"
        inner, outer = layout.format(*self.inner.ravel()), layout.format(*self.outer.ravel())
        return f"CartesianPML({inner}, {outer}, strength={self.strength:.6g}, order={self.order})"

    @classmethod
    def from_mesh(
        cls, mesh: Mesh, subdomain: str = "pml", *, strength: float = 13.0, order: int = 4
    ) -> Self:
        """Return the layer that a subdomain forms, on all sides of the mesh or only on some.

        The outer box is that of the mesh, and the inner box that of the other triangles.
        """
        is_layer = np.zeros(mesh.nelements, dtype=bool)
        is_layer[named_cells(mesh, subdomain)] = True
        if is_layer.all() or not is_layer.any():
            raise ValueError(
                f"The subdomain {subdomain!r} must be a part of the mesh, not all or none."
            )
        corners = mesh.p[:, mesh.t]
        outer = box_around(corners.reshape(2, -1))
        inner = box_around(corners[..., ~is_layer].reshape(2, -1))
        inner = np.where(np.abs(inner - outer) < _SAME_SIDE * np.ptp(outer, axis=0), outer, inner)
        if (inner != outer).any():
            pml = cls(inner, outer, strength=strength, order=order)
            if (pml.depth(corners[..., is_layer].mean(axis=1)) > 0).all():
                return pml
        raise ValueError(
            f"The subdomain {subdomain!r} is not a frame around a box: some of it lies within the "
            f"box {inner.tolist()} of the other triangles. For a ring, use RadialPML."
        )

    @classmethod
    def from_tolerance(cls, box: ArrayLike, k: float, tolerance: float) -> Self:
        """Return a layer around a box that changes the field in it by less than a tolerance.

        The layer is one and a half wavelengths thick, or more around a large box. Its strength
        covers the wave that grazes it along the whole box. Mesh it as finely as the box; where that
        is much smaller than a wavelength, let the size grow in step with the distance from it.

        Parameters
        ----------
        box
            The inner box: a half-width, a pair of them, or ((x0, y0), (x1, y1)).
        k
            The wavenumber.
        tolerance
            The relative error, between 0 and 1.
        """
        inner, k = as_box(box, "The box"), as_positive(k, "The wavenumber k")
        outer, strength = box_for_tolerance(inner, k, as_tolerance(tolerance), 0.0)
        return cls(inner, outer, strength=strength, order=BOX_ORDER)

    @property
    def widths(self) -> ndarray:
        return (self.outer - self.inner) * [[-1], [1]]

    def outlines(self) -> tuple[Shape, Shape]:
        return Rectangle(*self.inner), Rectangle(*self.outer)

    def _depths(self, x: ndarray, axis: int) -> list[ndarray]:
        """Return the depths in the lower and the upper layer along one axis."""
        return [
            (x[axis] - edge) * (sign / width) if width else np.full(np.shape(x[axis]), -np.inf)
            for edge, width, sign in zip(self.inner[:, axis], self.widths[:, axis], (-1, 1))
        ]

    def depth(self, x: ndarray) -> ndarray:
        return np.maximum(np.maximum(*self._depths(x, 0)), np.maximum(*self._depths(x, 1)))

    def zones(self, x: ndarray) -> ndarray:
        return 2 ** np.arange(4) @ np.greater(self._depths(x, 0) + self._depths(x, 1), 0)

    def _gamma(self, x: ndarray, axis: int) -> ndarray:
        """Return the factor 1 + i sigma by which one axis is stretched."""
        return 1 + 1j * self._sigma(np.maximum(*self._depths(x, axis)))

    def stretch(self, x: ndarray) -> ndarray:
        stretched = np.array(x, dtype=complex)
        for axis in (0, 1):
            for t, width in zip(self._depths(x, axis), self.widths[:, axis] * [-1, 1]):
                stretched[axis] += 1j * width * self._sigma_integral(t)
        return stretched

    def jacobian(self, x: ndarray) -> ndarray:
        first, second = self._gamma(x, 0), self._gamma(x, 1)
        return np.array([[first, 0 * first], [0 * first, second]])

    def coefficients(self, x: ndarray) -> dict[Term, ndarray]:
        first, second = self._gamma(x, 0), self._gamma(x, 1)
        return {(X, X): second / first, (Y, Y): first / second, MASS: first * second}


class RadialPML(PML):
    """A layer between two circles, which stretches the radius: r -> r + i integral(sigma).

    Parameters
    ----------
    inner, outer
        The radii.
    strength, order
        sigma(t) = strength * t^order at the depth t = (r - inner) / (outer - inner).
    center
        The centre of both circles.
    """

    def __init__(
        self,
        inner: float,
        outer: float,
        *,
        strength: float = 13.0,
        order: int = 4,
        center: ArrayLike = (0.0, 0.0),
    ) -> None:
        super().__init__(strength, order)
        self.inner, self.outer = as_positive(inner, "inner"), as_positive(outer, "outer")
        self.center = as_point(center, "The center")
        if self.outer <= self.inner:
            raise ValueError(
                f"The outer radius {outer} must be larger than the inner one, {inner}."
            )

    def __repr__(self) -> str:
        return (
            f"RadialPML({self.inner:.6g}, {self.outer:.6g}, strength={self.strength:.6g}, "
            f"order={self.order}, center={tuple(self.center.tolist())})"
        )

    @property
    def widths(self) -> ndarray:
        return np.array([self.outer - self.inner])

    def outlines(self) -> tuple[Shape, Shape]:
        return Disk(self.center, self.inner), Disk(self.center, self.outer)

    def depth(self, x: ndarray) -> ndarray:
        radius = np.sqrt((x[0] - self.center[0]) ** 2 + (x[1] - self.center[1]) ** 2)
        return (radius - self.inner) / (self.outer - self.inner)

    def _polar(self, x: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """Return the radial direction, and the stretches along it and around the centre."""
        t, width = self.depth(x), self.outer - self.inner
        radius = self.inner + width * np.maximum(t, 0)
        direction = np.array([x[0] - self.center[0], x[1] - self.center[1]]) / radius
        return (
            direction,
            1 + 1j * self._sigma(t),
            1 + 1j * (width * self._sigma_integral(t) / radius),
        )

    def stretch(self, x: ndarray) -> ndarray:
        around = self._polar(x)[2]
        return np.array([c + (xj - c) * around for xj, c in zip(x, self.center)])

    def jacobian(self, x: ndarray) -> ndarray:
        e, radial, around = self._polar(x)
        return np.multiply.outer(np.eye(2), around) + (radial - around) * e[:, None] * e

    def coefficients(self, x: ndarray) -> dict[Term, ndarray]:
        e, radial, around = self._polar(x)
        across = radial / around
        excess = around / radial - across
        mixed = excess * (e[0] * e[1])
        diagonal = {(X, X): across + excess * e[0] ** 2, (Y, Y): across + excess * e[1] ** 2}
        return diagonal | {(X, Y): mixed, (Y, X): mixed, MASS: radial * around}


def cofactors_of(F: ndarray) -> tuple[ndarray, ndarray]:
    """Return det(F) F^-T and det(F), for matrices (2, 2, ...)."""
    cofactors = np.array([[F[1, 1], -F[1, 0]], [-F[0, 1], F[0, 0]]])
    return cofactors, F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]


class _NoLayer(PML):
    """The stretch of a domain without a layer: none. It is false, as None is."""

    def __bool__(self) -> bool:
        return False

    def depth(self, x: ndarray) -> ndarray:
        return np.full(x.shape[1:], -1.0)

    def stretch(self, x: ndarray) -> ndarray:
        return x

    def jacobian(self, x: ndarray) -> ndarray:
        return np.multiply.outer(np.eye(2), np.ones(x.shape[1:]))

    def coefficients(self, x: ndarray) -> dict[Term, ndarray]:
        return dict.fromkeys([(X, X), (Y, Y), MASS], np.array(1.0))


NO_PML = _NoLayer(0.0, 0)


def behind_layer(pml: PML, mapping: BlendedMapping) -> ndarray:
    """Tell which facets of a mesh lie on the outer edge of a layer."""
    mesh = mapping.mesh
    is_behind = (mesh.f2t[1] < 0) & (np.abs(pml.depth(mesh.p) - 1) <= ON_EDGE)[mesh.facets].all(0)
    # On a circle, a chord's midpoint lies a little inside; across a corner, far inside.
    middles = mapping.along_facets(np.array([0.5]), np.flatnonzero(is_behind))[0][..., 0]
    is_behind[is_behind] = pml.depth(middles) > 0.5
    return is_behind


def reaches_layer(pml: PML, mesh: Mesh) -> ndarray:
    """Tell which triangles reach into a layer."""
    depths = pml.depth(mesh.p)[mesh.t]
    least, most = depths.min(axis=0), depths.max(axis=0)
    # The triangles of a thin film may lie in the layer, and be smaller than a file's rounding.
    return (most > ON_EDGE) | ((most > INSIDE_LAYER) & (least > -ON_EDGE * most))


def check_pml(pml: object) -> None:
    """Raise an error unless the argument is a layer or None."""
    if not isinstance(pml, PML | None):
        raise TypeError(f"pml must be a CartesianPML, a RadialPML or None, not {pml!r}.")
