"""The field outside the scatterers, by Green's formula, where free space surrounds them."""

from functools import cached_property

import numpy as np
from numpy import ndarray

from ..bernstein.evaluation import REFERENCE_SLOPES, Derivative, bernstein_values
from ..bernstein.quadrature import line_quadrature
from ..media.conditions import Absorbing
from ..media.waves import Wave, hankel
from ..meshing.shapes.closed import Disk, Rectangle
from ..meshing.shapes.shape import Shape
from ..meshing.topology import components
from ..runtime.arguments import Datum, evaluate
from ..runtime.threads import parallel_map
from ..splines.evaluation import chunks, sample, values_on
from .multipoles import Multipoles
from .pml import RadialPML
from .setting import Setting

_NEGLIGIBLE = (1e-13, 1e-10, 1e-8, 1e-6)
"""Levels below which the tail of a smooth source or contrast counts as free space."""
_ROOMY, _TOUCHING = 0.02, 1e-4
"""Gaps to the layer, relative to its box: one that a contour fits well, and one that it cannot."""
_DERIVATIVES: list[Derivative] = [(), (0,), (1,)]


class NoFreeSpace(ValueError):
    """Green's formula does not apply."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"The field cannot be continued outward, because free space does not surround the "
            f"scatterers: {reason}."
        )


def direction_count(k: complex, sides: ndarray) -> int:
    """Return how many directions resolve the far field of a box with these side lengths."""
    bandwidth = abs(k) * np.hypot(*sides) / 2
    return 2 * int(bandwidth + 6 * bandwidth ** (1 / 3) + 10)


class Exterior:
    """The outgoing wave of one solution.

    The far field uses a cutoff chi, which falls from 1 to 0 over the last ring of triangles before
    the layer: u(x) = integral of grad chi . (G grad u - u grad G) + (1 - chi) G f. That is the weak
    form, so it converges faster than the field. Points close to that ring would make it singular;
    they use the integral over a contour halfway between the scatterers and the layer, or
    on a circle there the series of multipoles.
    """

    def __init__(self, setting: Setting, k: complex, coefficients: ndarray, source: Datum | None):
        self._setting, self._k, self._coefficients, self._source = setting, k, coefficients, source
        mesh, pml = setting.mesh, setting.pml
        boundary = mesh.facets[:, mesh.boundary_facets()]
        loop_of = components(mesh.p.shape[1], boundary)
        on_outside = loop_of == loop_of[boundary.ravel()[mesh.p[0, boundary].argmin()]]
        self._cutoff = (~on_outside).astype(float)
        self._cutoff[mesh.t[:, setting.in_layer]] = 0
        wall_points = [np.empty((2, 0))]
        for wall in setting.walls:
            facets = wall.sides.facets
            is_outer = on_outside[mesh.facets[0, facets]]
            if pml is None:
                is_open = isinstance(wall.condition, Absorbing)
            else:
                has_data = getattr(wall.condition, "g", 0) != 0
                is_open = setting.behind_layer[facets[is_outer]].all() and not has_data
            if is_outer.any() and not is_open:
                raise NoFreeSpace(f"the wall {wall.name!r} is part of the outer boundary")
            if not self._cutoff[mesh.facets[:, facets[~is_outer]]].all():
                raise NoFreeSpace(f"no whole triangle lies between {wall.name!r} and the layer")
            along = setting.mapping.along_facets(np.linspace(0, 1, 17), facets[~is_outer])[0]
            wall_points.append(along.reshape(2, -1))
        self._wall_points = np.hstack(wall_points)

        X = setting.basis.X
        filled = np.flatnonzero(setting.material_of)
        x = setting.mapping.F(X, filled)
        a, index = setting.medium(filled, x)
        contrast = np.abs(a - 1) + np.abs(index**2 - 1)
        if (contrast[~self._cutoff[mesh.t[:, filled]].all(axis=0)] > _NEGLIGIBLE[-1]).any():
            raise NoFreeSpace("a material reaches the triangles next to the layer")
        self._samples = [(x.reshape(2, -1), contrast.ravel())]
        if source is not None:
            x = setting.mapping.F(X)
            size = np.abs(evaluate(source, x, "The source"))
            size /= size.max() or 1.0
            if (size[~self._cutoff[mesh.t].any(axis=0)] > _NEGLIGIBLE[-1]).any():
                raise NoFreeSpace("the source reaches into the layer")
            self._samples.append((x.reshape(2, -1), size.ravel()))

    @cached_property
    def _ring(self) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray]:
        """Return the ring's points, u, grad u, grad chi dx and (1 - chi) f dx, flattened."""
        setting, (X, W) = self._setting, self._setting.basis.quadrature
        mapping, corners = setting.mapping, self._cutoff[setting.mesh.t]
        ring = np.flatnonzero(np.ptp(corners, axis=0))
        u, *gradient = (
            values_on(setting.basis, self._coefficients, ring, X, derivative).ravel()
            for derivative in _DERIVATIVES
        )
        x, dx = mapping.F(X, ring), np.abs(mapping.detDF(X, ring)) * W
        slope = np.einsum(
            "ijtq,it->jtq", mapping.invDF(X, ring), REFERENCE_SLOPES @ corners[:, ring]
        )
        source = 0.0 if self._source is None else evaluate(self._source, x, "The source")
        rest = (1 - corners[:, ring].T @ bernstein_values(1, X)) * source * dx
        return x.reshape(2, -1), u, np.array(gradient), (slope * dx).reshape(2, -1), rest.ravel()

    def far_field(self, angles: ndarray) -> ndarray:
        """Return the far field in the directions `angles`, shape (m,)."""
        (x, u, gradient, slope, rest), k = self._ring, self._k
        weights = np.column_stack([(slope * gradient).sum(axis=0) + rest, *(1j * k * u * slope)])
        directions = np.array([np.cos(angles), np.sin(angles)]).T

        def integrate(part: slice) -> ndarray:
            sums = np.exp(-1j * k * (directions[part] @ x)) @ weights
            return sums[:, 0] + (directions[part] * sums[:, 1:]).sum(axis=1)

        values = np.concatenate([[], *parallel_map(integrate, chunks(len(angles), len(u)))])
        return np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) * values

    def directions(self) -> ndarray:
        """Return enough equally spaced angles to integrate |far field|^2 to rounding."""
        count = direction_count(self._k, np.ptp(self._ring[0], axis=1))
        return 2 * np.pi * np.arange(count) / count

    def inflow(self, wave: Wave) -> float:
        """Return the power of the total field that flows inward, per unit incident intensity."""
        (x, u, gradient, slope, _), k = self._ring, self._k.real
        total, total_gradient = u + wave.value(x, k), gradient + wave.gradient(x, k)
        return float(np.vdot(total, (slope * total_gradient).sum(axis=0)).imag / k)

    def _midway(self) -> tuple[Shape, float]:
        """Return a contour between the scatterers and the layer, and its distance from both."""
        if self._setting.pml is None:
            raise NoFreeSpace("there is no PML")
        inner = self._setting.pml.outlines()[0]
        size = np.ptp(inner.outline, axis=1).min()
        for level in _NEGLIGIBLE:
            found = [x[:, values > level] for x, values in self._samples]
            points = np.hstack([self._wall_points, inner.outline.mean(axis=1)[:, None], *found])
            if isinstance(inner, Disk):
                gap = inner.radius - np.hypot(*(points - inner.center[:, None])).max()
            else:
                assert isinstance(inner, Rectangle)
                gap = min(
                    (points.min(axis=1) - inner.lower).min(),
                    (inner.upper - points.max(axis=1)).min(),
                )
            if gap > _ROOMY * size:
                break
        if gap < _TOUCHING * size:
            raise NoFreeSpace("the scatterers or the source touch the layer")
        if isinstance(inner, Disk):
            return Disk(inner.center, inner.radius - gap / 2), gap / 2
        assert isinstance(inner, Rectangle)
        return Rectangle(inner.lower + gap / 2, inner.upper - gap / 2), gap / 2

    @cached_property
    def _multipoles(self) -> Multipoles:
        circle, clearance = self._midway()
        assert isinstance(circle, Disk)
        # Modes beyond k r fall as exp(-m clearance / r) on the way to the circle, and again after.
        count = 2 * int(circle.radius * (abs(self._k) + 13 / clearance)) + 41
        x = circle.pieces()[0].points(np.arange(count) / count)
        (values,) = sample(self._setting.basis, self._coefficients, x, [()])
        return Multipoles(circle.center, circle.radius, self._k, values, circle.radius + clearance)

    @cached_property
    def _contour(self) -> tuple[ndarray, ndarray, ndarray, ndarray]:
        """Return the contour's points and normals, with u ds and du/dn ds."""
        shape, clearance = self._midway()
        nodes, weights = line_quadrature(31)
        points, normals, ds = [], [], []
        for piece in shape.pieces():
            length = abs(step := np.diff(piece.ends)[0])
            panels = int(np.ceil(length / min(clearance, 4 / abs(self._k))))
            points.append(piece.points((np.arange(panels)[:, None] + nodes).ravel() / panels))
            normals.append(np.outer([step.imag, -step.real], np.ones(panels * len(nodes))) / length)
            ds.append(np.tile(weights, panels) * length / panels)
        x, n, lengths = np.hstack(points), np.hstack(normals), np.concatenate(ds)
        u, *gradient = sample(self._setting.basis, self._coefficients, x, _DERIVATIVES)
        return x, n, u * lengths, (n * gradient).sum(axis=0) * lengths

    def at(self, x: ndarray, is_gradient: bool) -> ndarray:
        """Return the field (1, m) or its gradient (2, m) at points (2, m) outside the inner box."""
        if isinstance(self._setting.pml, RadialPML):
            return self._multipoles.at(x, is_gradient)
        (y, normals, u, slope), k = self._contour, self._k
        values = np.empty((1 + is_gradient, x.shape[1]), dtype=complex)

        def integrate(part: slice) -> None:
            reach = x[:, part, None] - y[:, None]
            r = np.hypot(*reach)
            e = reach / r
            cosine = e[0] * normals[0] + e[1] * normals[1]
            h0, h1 = hankel(0, k * r), hankel(1, k * r)
            if is_gradient:
                double = (k * h0 - 2 * h1 / r) * cosine * e + h1 / r * normals[:, None]
                values[:, part] = 0.25j * k * (double @ u + (h1 * e) @ slope)
            else:
                values[:, part] = 0.25j * (k * (h1 * cosine) @ u - h0 @ slope)

        parallel_map(integrate, chunks(x.shape[1], 4 * len(u)))
        return values
