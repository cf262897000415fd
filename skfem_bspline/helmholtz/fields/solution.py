"""A solution everywhere: in the mesh, outside its box, and in every cell of a grating."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...bernstein.evaluation import Derivative
from ...media.bloch import Bloch
from ...media.conditions import Absorbing, Port
from ...media.equivalent_sources import NotSurrounded
from ...media.incident import Superposition, Wave
from ...media.stratified.sommerfeld import TooFar
from ...runtime.arguments import Datum, as_points
from ...runtime.reporting import warn
from ...splines.evaluation import sample
from ..closures.rayleigh import Grating
from ..domain import Setting
from ..pml import INSIDE_LAYER
from ..radiation.exterior import Exterior
from ..radiation.far_field import Ring
from ..radiation.mesh_field import TotalField


@dataclass(frozen=True, eq=False)
class WholeField:
    """The parts of a `Field`, each of which is made when it is first needed."""

    setting: Setting
    k: complex
    coefficients: ndarray
    wave: Wave
    source: Datum | None

    @cached_property
    def total(self) -> TotalField:
        own = self.setting.background.field(self.wave, self.k)
        return TotalField(self.setting, self.coefficients, own)

    @cached_property
    def scattered(self) -> TotalField:
        return replace(self.total, own=self.setting.background.field(Superposition(), self.k))

    @cached_property
    def ring(self) -> Ring:
        if self.setting.period is not None:
            raise ValueError("A grating has orders in place of a far field. Use efficiencies().")
        return Ring(self.setting, self.k, self.coefficients, self.source)

    @cached_property
    def grating(self) -> Grating | None:
        if (period := self.setting.period) is None:
            return None
        bloch = Bloch.of(period, self.setting.background, self.wave, self.k.real)
        return Grating(self.setting, self.k.real, bloch, self.coefficients)

    @cached_property
    def _exterior(self) -> Exterior | Grating:
        return self.grating or Exterior(self.scattered, self.ring)

    def _in_cell(self, x: ndarray) -> tuple[ndarray, ndarray | float]:
        return self.grating.wrapped(x) if self.grating else (x, 1.0)

    def _is_outside(self, x: ndarray) -> ndarray:
        """Tell which points (2, m) need Green's formula, or a grating's orders."""
        background, is_outside = self.setting.background, np.zeros(x.shape[1], dtype=bool)
        if self.grating:
            is_outside = self.grating.is_beyond(x)
        elif self.setting.pml is not None:
            is_outside = self.setting.pml.depth(x) > INSIDE_LAYER
        if not self.grating and any(
            isinstance(w.condition, Absorbing | Port) for w in self.setting.walls
        ):
            p = self.setting.mesh.p
            is_beyond = ((p.min(axis=1) > x.T) | (p.max(axis=1) < x.T)).any(axis=1)
            is_outside[is_beyond] |= self.setting.basis.locator.find(x[:, is_beyond]) < 0
        return is_outside & np.isfinite(x).all(0) & ~background.is_wall[background.strata(x[1])]

    def evaluate(self, x: ArrayLike, derivatives: list[Derivative]) -> ndarray:
        """Return derivatives of the scattered field at points (2, ...), each in the shape (...)."""
        points = as_points(x)
        flat, factors = self._in_cell(points.reshape(2, -1))
        is_outside = self._is_outside(flat)
        values = np.full((len(derivatives), flat.shape[1]), np.nan, dtype=complex)
        values[:, ~is_outside] = sample(
            self.setting.basis, self.coefficients, flat[:, ~is_outside], derivatives
        )
        if is_outside.any():
            try:
                values[:, is_outside] = self._exterior.at(flat[:, is_outside], len(derivatives) > 1)
            except (NotSurrounded, TooFar) as reason:
                warn(f"{reason} {is_outside.sum()} points in the layer or beyond the mesh get NaN.")
        return (values * factors).reshape(len(derivatives), *points.shape[1:])

    def with_flux(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return the total field and density^-1 times its gradient; both are zero in obstacles."""
        values, background = np.zeros((3, x.shape[1]), dtype=complex), self.setting.background
        x = self._in_cell(x)[0]  # the Bloch factor has no share in the power
        triangles, is_outside = self.setting.basis.locator.find(x), self._is_outside(x)
        own = (triangles >= 0) & ~is_outside
        values[0, own], values[1:, own] = self.total.at(x[:, own], triangles[own])
        if is_outside.any():
            y = x[:, is_outside]
            found = np.vstack([self._exterior.at(y, flag) for flag in (False, True)])
            found, strata = found + self.total.own.at(y), background.strata(y[1])
            tensors = np.array([medium.tensor for medium in background.media])[strata]
            values[:, is_outside] = [found[0], *np.einsum("pij,jp->ip", tensors, found[1:])]
        return values[0], values[1:]
