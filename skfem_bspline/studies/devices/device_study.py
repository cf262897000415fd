"""The S-parameters of a mesh as it is, and those of a mesh or of shapes to a tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy import ndarray

from ...helmholtz.discretization import Discretization
from ...helmholtz.fields.field import Field, mesh_field
from ...helmholtz.solver import Solver
from ...helmholtz.source_sites import site_of
from ...media.beams import GaussianBeam
from ...media.incident import (
    Incident,
    PlaneWave,
    PointSource,
    Position,
    Wave,
    as_waves,
    source_weights,
    summands,
)
from ...runtime.arguments import point_text
from ..adaptive import calibration as fitted
from ..adaptive.estimate import Estimator
from ..adaptive.field_study import Answer, FieldStudy, largest_error
from ..adaptive.loop import SHORTFALL
from .junction import Junction
from .port_errors import mode_errors, port_errors
from .result import SParameters

_NOTICEABLE = 1e-4
"""Without a tolerance, an error of the ports themselves gets a warning from this size on."""


class _Summary(NamedTuple):
    """S on one trial, with the error of that trial, those of the ports, and the ports' warnings."""

    S: SParameters
    error: float
    of_ports: dict[str, float]
    warnings: list[str]


class Feeding:
    """The ports whose modes are wanted, and the incident waves that may feed them."""

    def __init__(self, names: Sequence[str], incident: Incident) -> None:
        waves, self._is_list = as_waves(incident)
        self.names, self.waves = names, waves if self._is_list or summands(waves[0]) else []
        parts = [part for wave in self.waves for _, part in summands(wave)]
        self.comes_from_afar = not all(isinstance(part, PointSource) for part in parts)
        for part in parts:
            if not isinstance(part, PlaneWave | GaussianBeam | PointSource):
                raise TypeError(
                    f"A PlaneWave, a GaussianBeam or a PointSource can feed ports, but not "
                    f"{part!r}. The response to a guided wave is in the matrix and the fields."
                )
        self.sources = frozenset(x for wave in self.waves for x in source_weights(wave))

    def junction(self, discretization: Discretization, k: float) -> Junction:
        """Return the modes of the ports, or raise an error for a source that is not within them."""
        domain = discretization.domain
        for site in (site_of(domain, position) for position in self.sources):
            if not site.is_in_obstacle and (site.triangle < 0 or domain.pml.depth(site.x) > 0):
                raise ValueError(
                    f"The point source at {point_text(site.x)} lies beyond a port or in the PML. "
                    "Move the ports out, or enlarge the mesh."
                )
        return Junction(discretization, k, self.names)

    def result(self, junction: Junction, fields: list[Field]) -> SParameters:
        """Return the S-parameters, given the field of each mode and then of each wave."""
        count, outgoing = len(junction.modes), junction.outgoing(fields)
        S = SParameters(outgoing[:, :count], junction.modes, fields[:count])
        if self.waves:
            received = outgoing[:, count:] if self._is_list else outgoing[:, count]
            ports = np.array([mode.port for mode in junction.modes])
            S.received = {name: received[ports == name] for name in self.names}
            S.scattered = fields[count:] if self._is_list else fields[count]
        return S


def on_mesh(solver: Solver, feeding: Feeding, k: float) -> Answer:
    """Return the S-parameters of a mesh as it is, and their warnings."""
    discretization = solver.at(k)
    discretization.domain.background.check_outgoing()
    junction = feeding.junction(discretization, k)
    fields = discretization.fields(k, [*junction.incoming, *feeding.waves])
    errors = mode_errors(junction.ends, list(map(mesh_field, fields)))
    doubts = [
        f"S may be off by {e:.0e}: {cause}." for cause, e in errors.items() if e > _NOTICEABLE
    ]
    return Answer(feeding.result(junction, fields), junction.warnings() + doubts, np.nan)


@dataclass(frozen=True)
class DeviceStudy(FieldStudy):
    """The search for the fields of all modes and waves. Each meets the tolerance, and so does S.

    The error of an entry of S is the product of the errors of two fields, so it is mostly far less.
    """

    feeding: Feeding

    def all_waves(self, discretization: Discretization, k: float) -> Sequence[Wave]:
        return [*self.feeding.junction(discretization, k).incoming, *self.waves]

    def feeds(self, discretization: Discretization, k: float) -> dict[int, ndarray]:
        return dict(enumerate(self.feeding.junction(discretization, k).profiles()))

    def _embedded(self) -> frozenset[Position]:
        return self.feeding.sources

    def _summary(
        self, discretization: Discretization, estimator: Estimator, fields: list[Field]
    ) -> _Summary:
        junction = self.feeding.junction(discretization, fields[0].k.real)
        S, solutions = self.feeding.result(junction, fields), list(map(mesh_field, fields))
        count = len(junction.modes)
        products = estimator.residual_products(solutions[:count])
        of_fields = largest_error(S.fields) * junction.gain() ** 2
        error = min(products.max() / (2 * fields[0].k.real), of_fields)
        return _Summary(S, error, port_errors(junction.ends, solutions), junction.warnings())

    def answer_from(
        self, discretization: Discretization, fields: list[Field], rivals: list[Field]
    ) -> Answer:
        """Return S with the error of its fields, which bounds the product of two such errors."""
        junction = self.feeding.junction(discretization, fields[0].k.real)
        S, count = self.feeding.result(junction, fields), len(junction.modes)
        of_ports = sum(port_errors(junction.ends, list(map(mesh_field, fields))).values())
        of_interpolation = np.abs(junction.outgoing(rivals[:count]) - S.matrix).max()
        of_fields = largest_error(S.fields) * junction.gain() ** 2
        S.error_estimate = float(max(of_fields, of_interpolation) + of_ports)
        for field in fields:
            field.error_estimate = cast(float, field.error_estimate) + of_ports
        error = max(largest_error(fields), S.error_estimate)
        return Answer(S, [*self.doubts, *junction.warnings()], error)

    def solve(self) -> Answer:
        """Return the S-parameters, and their warnings."""
        ((_, best, shortfall),) = self._best_rounds()
        S, error, errors, warnings = cast(_Summary, best.summary)
        S.error_estimate = float(error + best.trial.floor + fitted.ROUNDING + sum(errors.values()))
        for field in best.fields:
            field.error_estimate = cast(float, field.error_estimate) + sum(errors.values())
        of_fields = largest_error(best.fields)
        cause = max(errors, key=errors.__getitem__)
        if S.error_estimate > self.tolerance and errors[cause] > fitted.PART_SHARE * self.tolerance:
            shortfall = " ".join(filter(None, [shortfall, SHORTFALL.format(self.tolerance, cause)]))
        elif S.error_estimate > self.tolerance and not shortfall:
            cause = "a mode fades between its port and the PML. Ask for a lower tolerance"
            shortfall = SHORTFALL.format(self.tolerance, cause)
        if shortfall and not max(S.error_estimate, of_fields) <= self.tolerance:
            warnings.append(
                f"{shortfall} The estimated error is {S.error_estimate:.1e} for S, and "
                f"{of_fields:.1e} for the fields."
            )
        return Answer(S, [*self.doubts, *warnings], max(of_fields, S.error_estimate))
