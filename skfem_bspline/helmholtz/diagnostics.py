"""What spoils a solution: a coarse mesh, a material with gain, and the resonance of a cavity."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.linalg import LinAlgError

from ..media.materials import has_gain
from ..meshing.topology import components
from ..runtime.reporting import warn
from ..solvers.direct import LinearMap, SingularError
from .closures.choice import closures_of
from .closures.closure import Closure
from .domain import Domain
from .radiation.mesh_field import MeshField

_SINGULAR_GAP, _SENSITIVE_GAP = 1e-10, 1e-6
"""The relative distances of k^2 from an eigenvalue that give an error, and a warning. The error of
the field is that of the eigenvalue, divided by the distance."""


def warn_of_coarse_mesh(domain: Domain, k: float) -> None:
    """Warn of fewer than pi + 6 / d points per wavelength, which is 2 pi d / (k index h).

    Below pi, no degree d resolves a wave (Ainsworth, 2004); low degrees need some more.
    """
    is_inside, d = ~domain.in_layer, domain.degree
    medium = domain.central_medium(is_inside)
    index = np.abs(medium.refraction * medium.spread)[:, 0]
    phase = k * (index * domain.mesh.params()[is_inside]).max(initial=0.0)
    needed = np.pi + 6 / d
    if 2 * np.pi * d < needed * phase:
        warn(
            f"The mesh has only {2 * np.pi * d / phase:.1f} points per wavelength at degree {d}; "
            f"below {needed:.1f} the error is large. Use a smaller mesh size or a higher degree."
        )


def warn_of_gain(domain: Domain) -> None:
    """Warn of an index that is most likely written for the other sign of time."""
    index = domain.central_medium(domain.material_of > 0).refraction.ravel()
    if has_gain(index):
        warn(
            f"The index {index[index.imag.argmin()]:.6g} has Im < 0, so the material amplifies "
            "waves. Time goes as exp(-i w t) here: for a loss, take the complex conjugate."
        )


@contextmanager
def naming_resonance(k: complex) -> Iterator[None]:
    """Run a block in which a singular matrix is reported as a resonance at this wavenumber."""
    try:
        yield
    except SingularError:
        raise LinAlgError(
            f"The problem is singular at k = {k:.12g}: this is a resonance of a region that no "
            "wave can leave. Change k a little, or add a loss (an Impedance wall, or a complex "
            "index)."
        ) from None


def has_cavity(domain: Domain, closures: Sequence[Closure]) -> bool:
    """Tell whether some triangles are cut off from all outlets, and so may resonate at a real k."""
    mesh = domain.mesh
    seams = [mesh.f2t[0, closure.seams] for closure in closures]
    region = components(mesh.nelements, np.hstack([mesh.f2t[:, domain.is_joined], *seams]))
    outlets = np.concatenate([closure.outlets for closure in closures])
    return not np.isin(region, region[mesh.f2t[0, outlets]]).all()


def is_conservative(mode: MeshField) -> bool:
    """Tell whether nothing absorbs a mode or lets it out, so that its resonance is real."""
    domain = mode.domain
    for wall in domain.walls:
        x = domain.mapping.along_facets(np.array([0.5]), wall.sides.facets)[0]
        if wall.law.admittance(domain.medium(wall.sides.cells, x), x).real.any():
            return False
    is_closed = not any(closure.lets_out(mode) for closure in closures_of(domain))
    return is_closed and domain.central_medium(~domain.in_layer).is_lossless


def check_gap(k: float, size: int, solve: LinearMap, mass: LinearMap) -> None:
    """Raise `SingularError` if k^2 is an eigenvalue, and warn if it is close to one.

    The residual does not tell: the solver is stable, and the data may not excite the mode. Inverse
    iteration, x <- (K - k^2 M)^-1 k^2 M x, makes the M-norm of x grow by k^2 / |lambda - k^2| for
    the nearest eigenvalue lambda, and two steps show that.
    """
    weighted, norms = mass(np.random.default_rng(0).standard_normal((size, 1))), []
    for _ in range(2):
        vector = solve(k**2 * weighted)
        weighted = mass(vector)
        norms.append(np.sqrt(abs(np.vdot(vector, weighted))))
    gap = norms[0] / norms[1] if norms[1] else np.inf
    if not gap > _SINGULAR_GAP:
        raise SingularError
    if gap < _SENSITIVE_GAP:
        warn(
            f"k^2 is within {gap:.1e} of a resonance, relatively, so the field is very sensitive "
            "to k and to the mesh. Change k a little, or add a loss."
        )
