"""A trial of a study to a tolerance: a mesh, a degree and a PML, and ways to refine it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy import ndarray
from scipy.spatial.distance import cdist

from ...helmholtz.pml import PML, reaches_layer
from ...helmholtz.problem import Keywords, Problem
from ...media.incident import Incident, Position
from ...meshing.curved_mesh import MeshTriCurved
from ...meshing.generating.cell import PeriodicCell
from ...meshing.topology import centroids
from . import calibration as fitted
from .corner_exponents import Singularity
from .resolution import Resolution


@dataclass(frozen=True, eq=False)
class Setting:
    """What all trials of a study share."""

    k: float
    keywords: Keywords
    """The keywords of `solve_helmholtz`, but for the degree, the PML and the tolerance."""
    box: ndarray
    """The box (2, 2) around the scatterers."""
    resolution: Resolution
    """What the first trial was planned for."""
    cell: PeriodicCell | None
    """The cell of a grating, whose sides must stay alike."""
    subject: ndarray | None
    """As for `Field`."""
    may_change_layer: bool
    """Whether the PML is the study's choice, and not the user's."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A mesh, a degree and a PML, which may be `NO_PML`."""

    setting: Setting
    mesh: MeshTriCurved
    degree: int
    pml: PML
    floor: float
    """The error that its geometry leaves at any degree."""
    worst_corner: Singularity | None
    """The corner that sets the floor; None if no corner does."""
    corners: tuple[complex, ...] = ()
    """All points on walls and interfaces at which the gradient may be singular."""
    embedded: dict[Position, float] = field(default_factory=dict)
    """The point sources that are loads, each with the radius within which no error counts."""

    def problem(self, waves: Incident = None) -> Problem:
        """Return the problem that `solve_helmholtz` would solve on it."""
        keywords = self.setting.keywords | {"pml": self.pml or None, "degree": self.degree}
        problem = Problem(self.mesh, waves, **keywords)  # type: ignore[arg-type]
        problem.embedded = frozenset(self.embedded)
        return problem

    def refined(self, marked: ndarray) -> "Trial":
        """Return the trial with some triangles refined; itself if there are none, or one folds."""
        if not len(marked):
            return self
        cell = self.setting.cell
        mesh = cell.refined(self.mesh, marked) if cell else self.mesh.refined(marked)
        if self.pml and "pml" in (mesh.subdomains or {}):
            # Cuts near a straight edge of a round layer can leave parts that are not in it.
            in_layer = reaches_layer(self.pml, mesh)
            parts = {"pml": np.flatnonzero(in_layer)}
            if self.setting.may_change_layer:
                parts["interior"] = np.flatnonzero(~in_layer)
            mesh = mesh.with_subdomains(parts)
        return self.on(mesh)

    def on(self, mesh: MeshTriCurved) -> "Trial":
        """Return the trial on another mesh; itself if a curved triangle of that folds over."""
        return self if len(mesh.mapping().folded_cells) else replace(self, mesh=mesh)

    def refined_while(self, too_large: Callable[["Trial"], ndarray]) -> "Trial":
        """Return the trial refined until a function of it lists no more triangles."""
        trial = self
        for _ in range(fitted.MOST_HALVINGS):
            trial, coarser = trial.refined(too_large(trial)), trial
            if trial is coarser:
                break
        return trial

    def refined_toward(self, points: ndarray, smallest: ndarray) -> "Trial":
        """Return the trial with triangles that shrink toward points (2, n), down to sizes (n,)."""
        smallest = np.maximum(smallest, fitted.SMALLEST_AT_POINT * np.abs(points).max(axis=0))

        def too_large(trial: Trial) -> ndarray:
            allowed = fitted.POINT_GROWTH * cdist(centroids(trial.mesh).T, points.T)
            return np.flatnonzero(trial.mesh.params() > np.maximum(allowed, smallest).min(axis=1))

        return self.refined_while(too_large)


class Planned(Protocol):
    """The choices for one tolerance, before any mesh is made for them."""

    degree: int

    def triangles(self) -> float:
        """Return about how many triangles the mesh will have."""

    def memory_remedy(self) -> str:
        """Return the advice for the case that it does not fit in memory."""

    def trial(self) -> Trial:
        """Make the mesh, graded toward its corners."""
