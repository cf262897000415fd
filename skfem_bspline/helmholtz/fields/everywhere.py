"""A solution at any point of the plane: the spline in the mesh, and its closures' fields beyond."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...media.equivalent_sources import Continuation, NotSurrounded
from ...media.stratified.sommerfeld import TooFar
from ...numerics.tiles import on_grid
from ...runtime.arguments import as_points
from ...runtime.reporting import warn
from ...splines.evaluation import sample
from ..closures.closure import Closure
from ..incidence import WITH_GRADIENT
from ..radiation.far_field import Radiator
from ..radiation.mesh_field import MeshField
from ..radiation.power_balance import PowerBalance

_PIXEL_ERROR = 1e-4
"""The error of an interpolated pixel, relative to the field around it."""


class FieldEverywhere:
    """A `MeshField` with its closures. Each continuation is made when it is first needed."""

    def __init__(self, in_mesh: MeshField, closures: Sequence[Closure]) -> None:
        self.in_mesh, self.closures, self.domain = in_mesh, closures, in_mesh.domain
        self._continuations: dict[int, Continuation] = {}

    @cached_property
    def ring(self) -> Radiator:
        """The ring that gives the far field."""
        return self.closures[0].ring(self.in_mesh)

    @cached_property
    def balance(self) -> PowerBalance:
        """The balance of power that gives the flux through a polyline."""
        return PowerBalance(self.in_mesh)

    def _closure_at(self, x: ndarray) -> ndarray:
        """Return the number of the first closure that each point (2, m) is beyond, or else -1."""
        background, numbers = self.domain.background, np.full(x.shape[1], -1)
        has_field = np.isfinite(x).all(axis=0) & ~background.is_wall[background.strata(x[1])]
        for number, closure in enumerate(self.closures):
            numbers[closure.is_beyond(x) & has_field & (numbers < 0)] = number
        return numbers

    def _smooth_parts(self, x: ndarray) -> ndarray:
        """Return a label for each point (2, m), equal where one closure and stratum give the field.

        It is -1 where the field must be evaluated directly.
        """
        numbers = self._closure_at(self.closures[0].images(x, self.in_mesh)[0])
        for number in np.unique(numbers[numbers >= 0]):
            try:
                self._continuation(number)
            except NotSurrounded:
                numbers[numbers == number] = -1
        strata = self.domain.background.strata(x[1])
        return np.where(numbers < 0, -1, numbers + len(self.closures) * strata)

    def _continuation(self, number: int) -> Continuation:
        if number not in self._continuations:
            self._continuations[number] = self.closures[number].continuation(self.in_mesh)
        return self._continuations[number]

    def _beyond(self, number: int, x: ndarray, is_gradient: bool) -> ndarray:
        """Return the outgoing field (1, m) or its gradient (2, m) beyond one closure."""
        return self._continuation(number)(x, is_gradient)

    def _known(self, x: ndarray, is_gradient: bool, is_total: bool) -> ndarray:
        """Return the known waves to add to `outgoing`, at points (2, m).

        They are the incident field for the total, and minus the embedded sources for the scattered.
        """
        incidence = self.in_mesh.incidence
        sign, known = (1, incidence) if is_total else (-1, incidence.embedded)
        if known.is_zero:
            return np.zeros((1 + is_gradient, x.shape[1]))
        with np.errstate(invalid="ignore"):  # a source is infinite at its position
            return sign * (known.at(x)[1:] if is_gradient else known.value(x)[None])

    def at(self, x: ArrayLike, is_gradient: bool, is_total: bool) -> ndarray:
        """Return the scattered or total field (1, ...) or its gradient, at points (2, ...)."""
        values = self.outgoing(x, is_gradient)
        is_valid = ~np.isnan(values[0])
        values[:, is_valid] += self._known(as_points(x)[:, is_valid], is_gradient, is_total)
        return values

    def at_pixels(self, x: ndarray, is_gradient: bool, is_total: bool) -> ndarray:
        """Return `at` for a grid (2, rows, columns), interpolated where it is costly and smooth."""
        background = self.domain.background
        k = abs(self.in_mesh.k) * background.leading_index
        parts = self._smooth_parts(x.reshape(2, -1)).reshape(x.shape[1:])
        values = on_grid(partial(self.outgoing, is_gradient=is_gradient), x, parts, k, _PIXEL_ERROR)
        known = partial(self._known, is_gradient=is_gradient, is_total=is_total)
        is_valid = ~np.isnan(values[0])
        if background.heights:
            strata = np.where(is_valid, background.strata(x[1]), -1)
            return values + on_grid(known, x, strata, k, _PIXEL_ERROR)
        values[:, is_valid] += known(x[:, is_valid])
        return values

    def outgoing(self, x: ArrayLike, is_gradient: bool) -> ndarray:
        """Return the field (1, ...) that the spline holds, or its gradient, at points (2, ...)."""
        points, derivatives = as_points(x), WITH_GRADIENT[1:] if is_gradient else WITH_GRADIENT[:1]
        images, factors = self.closures[0].images(points.reshape(2, -1), self.in_mesh)
        numbers, basis, u = self._closure_at(images), self.domain.basis, self.in_mesh.coefficients
        values = np.full((len(derivatives), len(numbers)), np.nan, dtype=complex)
        values[:, numbers < 0] = sample(basis, u, images[:, numbers < 0], derivatives)
        failures = Counter[str]()
        for number in np.unique(numbers[numbers >= 0]):
            is_there = numbers == number
            try:
                values[:, is_there] = self._beyond(number, images[:, is_there], is_gradient)
            except (NotSurrounded, TooFar) as reason:
                failures[str(reason)] += is_there.sum()
        for cause, count in failures.items():
            warn(f"{cause} {count} points in the layer or beyond the mesh get NaN.")
        return (values * factors).reshape(len(derivatives), *points.shape[1:])

    def _times_compliance(self, x: ndarray, vectors: ndarray) -> ndarray:
        """Return density^-1 times vectors (2, m), at points (2, m) that are their own images."""
        domain, triangles = self.domain, self.domain.basis.locator.find(x)
        tensors = np.stack([medium.tensor for medium in domain.background.media], axis=-1) + 0j
        tensors, in_mesh = tensors[..., domain.background.strata(x[1])], triangles >= 0
        medium = domain.medium(triangles[in_mesh], x[:, in_mesh, None])
        tensors[..., in_mesh] = medium.tensor[..., 0]
        return np.einsum("ijp,jp->ip", tensors, vectors)

    def flux_at_pixels(self, x: ndarray, is_total: bool) -> ndarray:
        """Return density^-1 grad u of the scattered or total field on a grid (2, rows, columns)."""
        images = self.closures[0].images(x.reshape(2, -1), self.in_mesh)[0]
        gradients = self.at_pixels(x, True, is_total).reshape(2, -1)
        return self._times_compliance(images, gradients).reshape(x.shape)

    def total_and_flux(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return U (m,) and density^-1 grad U (2, m) at points (2, m), up to one phase for each.

        Both are zero in obstacles, and it is an error if the field cannot be continued to a point.
        """
        x = self.closures[0].images(x, self.in_mesh)[0]
        triangles, numbers = self.domain.basis.locator.find(x), self._closure_at(x)
        U, is_inside = np.zeros((3, x.shape[1]), complex), (triangles >= 0) & (numbers < 0)
        U[:, is_inside] = self.in_mesh.with_gradient(x[:, is_inside], triangles[is_inside])
        for number in np.unique(numbers[numbers >= 0]):
            y = x[:, numbers == number]
            u = np.vstack([self._beyond(number, y, False), self._beyond(number, y, True)])
            U[:, numbers == number] = u + self.in_mesh.incidence.at(y)
        return U[0], self._times_compliance(x, U[1:])
