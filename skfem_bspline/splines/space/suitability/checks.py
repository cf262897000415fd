"""Warnings for a space that does not suit its equation, each with its remedy.

The solution of a second-order equation has a kink wherever its coefficient jumps, and on inner
facets with Dirichlet data. One of fourth order has none, and needs C^1.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy import ndarray

from ....meshing.interfaces import Interfaces
from ....meshing.sides import SidePoints, Sides
from ....meshing.simplex_mapping import SimplexMapping
from ....meshing.unfolding import UnfoldedMesh
from ....runtime.arguments import point_text
from ....runtime.reporting import timed, warn
from ...assembly.summands import MatrixSum
from ..boundary import facets_of
from ..component_space import ComponentData, ComponentSpace
from .from_forms import add_form
from .from_matrices import add_matrix
from .principal_part import Extrapolation, PrincipalPart, moment_degree, tensor_entries

_SMALLEST_JUMP = 1e-3
"""A smaller relative jump passes: a coefficient that comes from a discrete field has such jumps."""
_SMALLEST_JUMP_BY_DEGREE = {2: np.inf, 3: 0.2}
"""The smallest jump at the degrees whose moments are too few to tell a slope from a jump."""
_MAX_NAMES = 4
_MAX_FACET_NUMBERS = 16
"""A remedy lists at most so many names, or so many numbers of facets."""


def warn_if_unsuitable(
    spaces: Sequence[ComponentSpace], data: Sequence[ComponentData], matrices: Sequence[MatrixSum]
) -> None:
    """Warn of each way in which the components do not suit a matrix, or the two of a pencil."""
    messages: dict[str, str] = {}  # by the kind of fault, so that a vector gets each once
    extrapolation = cache(Extrapolation)
    with timed("checks of the space"):
        for space, conditions in zip(spaces, data):
            if space.splines is not None:
                parts = [_principal_part(matrix, space) for matrix in matrices]
                messages = _Component(space, conditions, parts).faults(extrapolation) | messages
    for message in messages.values():
        warn(message)


def _principal_part(matrix: MatrixSum, space: ComponentSpace) -> PrincipalPart:
    part = PrincipalPart.zero(space)
    for integral in matrix.integrals:
        add_form(part, integral, space)
    if matrix.matrix is not None:
        add_matrix(part, matrix.matrix, space)
    return part


class _Component:
    """One scalar spline, with its boundary data and the principal parts of its matrices."""

    def __init__(
        self, space: ComponentSpace, data: ComponentData, parts: list[PrincipalPart]
    ) -> None:
        assert space.splines is not None
        self._space, self._splines, self._data, self._parts = space, space.splines, data, parts
        self._mesh = space.patch.mapping.mesh
        self._dim, self._element = self._mesh.dim(), type(space.component.element).__name__
        self._centre = np.full((self._dim - 1, 1), 1 / self._dim)
        """The centre of the reference facet."""

    def faults(
        self, extrapolation: Callable[[SimplexMapping, int], Extrapolation]
    ) -> dict[str, str]:
        """Return a message for each kind of fault that is found."""
        found = {"too rough": self._too_rough()}
        degree = moment_degree(self._space)
        if degree >= 0:
            tensors = list(map(extrapolation(self._splines.mapping, degree), self._parts))
            is_unclear = np.any([part.is_unclear for part in self._parts], axis=0)
            has_gradients = [np.abs(A).max(axis=(1, 2)) > error for A, error in tensors]
            is_second_order = np.any(has_gradients, axis=0) & ~is_unclear
            found["too smooth"] = self._too_smooth(tensors, is_second_order, is_unclear)
            found["flux"] = self._flux(is_second_order, is_unclear)
        return {kind: message for kind, message in found.items() if message}

    def _too_rough(self) -> str:
        """Tell of derivatives of the order m >= 2 on splines that are not C^(m-1)."""
        derivatives = np.max([part.derivatives for part in self._parts], axis=0)
        if not derivatives.any():
            return ""
        joints = self._splines.joints
        sides = np.array([joints.first.cells, joints.second.cells])
        is_coupled = np.any([part.is_coupled for part in self._parts], axis=0)[sides].all(axis=0)
        needed = np.where(is_coupled, -1, derivatives[sides].min(axis=0) - 1)
        r, highest = self._splines.smoothness, int(needed.max(initial=-1))
        if highest > max(r, 0):
            return (
                f"The form has derivatives of order {highest + 1}, but the splines have the "
                f"smoothness {r}, and no term on inner facets joins their pieces. They fold along "
                f"the facets at no cost, so the result can be far off. {self._smoother(highest)} "
                "the terms of an interior penalty method."
            )
        is_hinge = self._space.patch.is_kink[joints.first.facets] & (needed > 0)
        if is_hinge.any():
            return (
                f"The form has derivatives of order {highest + 1}, so interfaces= puts hinges into "
                f"it, as at {self._place(joints.first.facets[is_hinge])}. Leave interfaces= out: "
                "such a solution is smooth where its coefficient jumps. For a true hinge, give "
                "SplineBasis the argument smoothness={name: 0}. If another field needs the "
                "interfaces, give that field the smoothness 0 in their place."
            )
        return ""

    def _smoother(self, r: int) -> str:
        """Return the start of the advice for an equation that needs the smoothness r."""
        if self._dim == 3 and r > 1:
            return "Tetrahedra have C^1 at most, so add"
        degree = max(self._splines.degree, 3 * r + self._dim)
        return f"Use {self._element}({degree}, {r}), or add"

    def _too_smooth(
        self, tensors: list[tuple[ndarray, ndarray]], is_second_order: ndarray, is_unclear: ndarray
    ) -> str:
        """Tell of C^1 across facets at which the solution has a kink."""
        joints, orders = self._splines.joints, self._splines.facet_orders
        pairs = np.array([joints.first.facets, joints.second.facets])
        sides = np.array([joints.first.cells, joints.second.cells])
        is_open = (orders[pairs].min(axis=0) > 0) & is_second_order[sides].any(axis=0)
        is_open &= ~is_unclear[sides].any(axis=0)
        first, second = joints.first[is_open], joints.second[is_open]
        is_jump = np.any([self._jumps(first, second, *tensor) for tensor in tensors], axis=0)
        is_fixed = np.isin(pairs[:, is_open], facets_of(self._data.values)).any(axis=0)
        kinks = first.facets[is_jump | is_fixed]
        if not len(kinks):
            return ""
        if is_jump.any():
            cause = (
                f"The coefficient of the gradients jumps at {self._place(first.facets[is_jump])}"
            )
        else:
            cause = f"There are Dirichlet data inside the domain, at {self._place(kinks)}"
        return (
            f"{cause}, so the solution has a kink there. These splines are C^"
            f"{self._splines.smoothness} across it, and converge slowly: errors of a percent are "
            f"common. {self._remedy(kinks, bool(is_jump.any()))}"
        )

    def _jumps(self, first: Sides, second: Sides, A: ndarray, error: ndarray) -> ndarray:
        """Tell across which pairs of sides A n jumps. Only then does the gradient have to."""
        cells = np.array([first.cells, second.cells])
        local = [(self._mesh.t2f[:, s.cells] == s.facets).argmax(axis=0) for s in (first, second)]
        rows, columns = tensor_entries(self._dim)
        tensors = np.empty((self._dim, self._dim, *cells.shape), A.dtype)
        tensors[rows, columns] = tensors[columns, rows] = A[cells, :, local].transpose(2, 0, 1)
        normals = SidePoints(self._splines.mapping, first, self._centre).normals[..., 0]
        fluxes = (tensors * normals[:, None]).sum(axis=1)
        jumps = np.abs(fluxes[:, 0] - fluxes[:, 1]).max(axis=0)
        smallest = _SMALLEST_JUMP_BY_DEGREE.get(self._splines.degree, _SMALLEST_JUMP)
        sizes = np.abs(A).max(axis=(1, 2))[cells].max(axis=0)
        return (jumps - error[cells].sum(axis=0)) / smallest > sizes

    def _flux(self, is_second_order: ndarray, is_unclear: ndarray) -> str:
        """Tell of a normal derivative that is imposed on an equation of second order."""
        facets = facets_of(self._data.normals)
        cells = self._mesh.f2t[0, facets]
        if is_unclear[cells].all() or not is_second_order[cells].any():
            return ""
        return (
            "The equation is of second order, so normal_derivative= cannot give it a flux: it "
            f"only bends the spline near the boundary, as at "
            f"{self._place(facets[is_second_order[cells]])}. Leave it out. A flux g belongs in "
            "the load, as assemble(lambda v, w: g * v, basis.boundary(name)), and zero flux needs "
            "nothing."
        )

    def _place(self, facets: ndarray) -> str:
        """Return the centre of the first of some facets, as text."""
        return point_text(self._splines.mapping.G(self._centre, facets[:1]).ravel())

    def _remedy(self, kinks: ndarray, is_jump: bool) -> str:
        """Return the advice that lowers the smoothness across some facets of the patch."""
        patch = self._space.patch
        argument = _interfaces_argument(self._space, patch.facets[kinks])
        if argument:
            return f"Give SplineBasis the argument interfaces={argument}."
        if not is_jump:
            return "Give SplineBasis the argument interfaces=[key], with the key of those data."
        return (
            f"Use {self._element}({self._splines.degree}, 0); or name each material with "
            "mesh.with_subdomains(...), and give SplineBasis the argument interfaces=True."
        )


def _interfaces_argument(space: ComponentSpace, kinks: ndarray) -> str:
    """Return the text of an `interfaces` that adds facets of the whole mesh, or "" if it is long.

    The names are chosen greedily: first the one that covers most, and of equals the smallest,
    then a subdomain, then the last that was named.
    """
    patch = space.patch
    mesh = patch.whole.mesh
    subdomains = mesh.subdomains or {}
    seams = replace(patch.seams, facets=patch.facets[patch.seams.facets])
    covers = {
        name: Interfaces.of(mesh, name).on_facets(mesh, seams)
        for name in {**subdomains, **(mesh.boundaries or {})}
        if isinstance(name, str)
    }

    def merit(name: str) -> tuple[int, ...]:
        size = len(subdomains[name]) if name in subdomains else mesh.nelements
        return covers[name][kinks].sum(), -covers[name].sum(), -size

    names = list(patch.interfaces.names) if patch.interfaces else []
    while any(cover[kinks].any() for cover in covers.values()):
        names.append(max(reversed(covers), key=merit))
        kinks = kinks[~covers[names[-1]][kinks]]
    if patch.interfaces:  # those of its facets that have no name
        named = Interfaces.of(mesh, names).facets
        kinks = np.union1d(kinks, np.setdiff1d(patch.interfaces.facets, named))
    if isinstance(mesh, UnfoldedMesh):  # the user knows the numbers of the periodic mesh
        kinks = np.unique(mesh.folded_facets[kinks])
    if len(kinks) > _MAX_FACET_NUMBERS:
        return ""
    if len(names) > _MAX_NAMES and not len(kinks) and subdomains.keys() >= set(names):
        return "True"
    return json.dumps([*names, *kinks.tolist()], ensure_ascii=False)
