"""The first guess for a tolerance on a user's mesh: a degree, and that mesh refined and graded."""

import numpy as np
from numpy import ndarray

from ...helmholtz.domain import Domain
from ...media.materials import is_opaque
from ...meshing.grading import graded_toward, longest_edges
from ...meshing.shapes.pieces import as_complex, as_real
from ...splines.space.factors import MEMORY_REMEDY
from . import calibration as fitted
from .corner_grading import CornerGrading
from .given_mesh import GivenMesh, cell_seams
from .mesh_corners import corners_of, fillings_of
from .resolution import Resolution
from .trial import Setting, Trial


def _scaled_sizes(domain: Domain) -> tuple[ndarray, ndarray]:
    """Return each triangle's size times the index that it must resolve, and which are skin.

    In an opaque material, only the triangles at its surface must resolve the skin.
    """
    mesh = domain.mesh
    medium = domain.central_medium(np.ones(mesh.nelements, dtype=bool))
    indices = (medium.refraction * medium.spread)[:, 0] / domain.background.mesh_index
    is_dark = np.zeros(mesh.nelements, dtype=bool)
    for number in np.unique(domain.material_of):
        is_dark[domain.material_of == number] = is_opaque(indices[domain.material_of == number])
    is_skin = is_dark & np.isin(mesh.t, mesh.t[:, ~is_dark]).any(axis=0)
    resolved = np.where(is_dark & ~is_skin, 0, np.abs(indices))
    return mesh.params() * np.maximum(resolved, 1), is_skin


def _too_bent(domain: Domain) -> ndarray:
    """Tell which triangles have a curved edge that turns too much for the estimate."""
    mapping, mesh = domain.mapping, domain.mesh
    tangents = as_complex(mapping.along_facets(np.linspace(0, 1, 9), mapping.curved_facets)[1])
    turns = np.zeros(mesh.nfacets)
    turns[mapping.curved_facets] = np.abs(np.angle(tangents[:, 1:] / tangents[:, :-1])).sum(axis=1)
    return (turns[mesh.t2f] > fitted.LARGEST_TURN).any(axis=0)


class MeshPlan:
    """The choices for which the estimated error should be a little below the tolerance.

    The degree is at least `least_degree`. It is raised further where that spares most triangles
    from being cut.
    """

    def __init__(self, given: GivenMesh, tolerance: float, least_degree: int) -> None:
        domain, self._given = given.domain, given
        k, radius = given.k * domain.background.mesh_index, np.ptp(given.box, axis=0).max() / 2
        self._resolution = Resolution(tolerance, domain.smoothness, k, radius)
        self._sizes, self._is_skin = _scaled_sizes(domain)
        self.degree = max(self._resolution.degree(k * radius), least_degree)
        bulk = np.quantile(self._sizes, 1 - fitted.SPREAD_OUT)
        higher = range(self.degree, min(self.degree + fitted.MOST_RAISED, fitted.DEGREES[1]) + 1)
        self.degree = next((d for d in higher if bulk <= self._longest(d)), self.degree)

    def _longest(self, degree: int) -> float:
        """Return the longest edge that is left uncut, for the index 1."""
        return fitted.SIZE_SLACK * self._resolution.size(degree)

    def triangles(self) -> float:
        cuts = 2 ** np.maximum(np.ceil(np.log2(self._sizes / self._longest(self.degree))), 0)
        return float(np.where(self._is_skin, 1 + 2 * fitted.RIM * (cuts - 1), cuts**2).sum())

    def memory_remedy(self) -> str:
        return f"That is for the loosest tolerance, at this k. {MEMORY_REMEDY}"

    def _too_large(self, trial: Trial) -> ndarray:
        """Return the triangles that are too large for the wave, a material or a curve."""
        domain = trial.problem().domain(self._given.k)
        is_coarse = _scaled_sizes(domain)[0] > self._longest(self.degree)
        is_coarse |= domain.varies & (
            domain.mesh.params() > fitted.VARYING_SIZE * self._resolution.radius
        )
        return np.flatnonzero(is_coarse | _too_bent(domain))

    def trial(self) -> Trial:
        given, resolution = self._given, self._resolution
        setting = Setting(given.k, given.keywords, given.box, resolution, given.cell, None, False)
        first = Trial(setting, given.mesh, self.degree, given.domain.pml, 0.0, None)
        trial = first.refined_while(self._too_large)
        domain = trial.problem().domain(given.k)
        corners = corners_of(domain, cell_seams(domain))
        grading = CornerGrading(fillings_of(domain), self._resolution, self.degree)
        points = [corner.point for corner in corners]
        sizes = longest_edges(trial.mesh, as_real(np.array(points)))
        mesh = graded_toward(trial.mesh, points, list(map(grading, corners, sizes)), given.cell)
        return grading.applied(trial.on(mesh))
