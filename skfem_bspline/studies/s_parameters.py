"""The scattering matrix of a junction of guides."""

from collections.abc import Sequence
from typing import NamedTuple, Unpack

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..helmholtz.closures.ports import ports_by_name
from ..helmholtz.fields.field import Field
from ..helmholtz.guides.port_modes import Mode
from ..helmholtz.problem import Keywords, Problem
from ..helmholtz.solver import Solver
from ..media.conditions import Port
from ..runtime.arguments import as_positive


class SParameters(NamedTuple):
    """A scattering matrix, with the modes that it relates and the field of each."""

    matrix: ndarray
    """At [i, j], the amplitude that leaves in mode i when mode j comes in with amplitude 1."""
    modes: list[Mode]
    """Each has `port`, `propagation_constant`, `effective_index` and `profile(x)`."""
    fields: list[Field]
    """The total field for each incoming mode."""


def s_parameters(
    mesh: Mesh, k: float, ports: Sequence[str], **problem: Unpack[Keywords]
) -> SParameters:
    """Return the scattering matrix between the travelling modes of some ports.

    The modes are listed port by port, the lowest first. They are normalised to unit power, so the
    matrix is symmetric, and unitary if nothing is absorbed or radiated. Phases refer to the planes
    of the ports. All columns come from one factorisation.

    A mode of a duct travels if Re(beta^2) > 0. Where a port runs into a PML, the guided modes
    count. The first lobe of each is positive, from the lower end of the port, or the left end of a
    flat one.

    Parameters
    ----------
    mesh, k
        As for `solve_helmholtz`.
    ports
        The names of straight boundaries, which get the condition `Port`.
    **problem
        The keywords of `solve_helmholtz`, but for `incident`, `source`, `period`, `comm` and
        `tolerance`. The data of boundary conditions count as zero.

    Returns
    -------
    SParameters
        With `matrix`, of shape (modes, modes), `modes` and `fields`.

    Examples
    --------
    >>> import skfem
    >>> from skfem_bspline import SoundHard
    >>> mesh = skfem.MeshTri().refined(1).with_defaults()
    >>> walls = {"top": SoundHard(), "bottom": SoundHard()}
    >>> S = s_parameters(mesh, 2.0, ports=["left", "right"], boundaries=walls)
    >>> print(f"{np.angle(S.matrix[1, 0]):.8f}")
    2.00000000
    """
    k = as_positive(k, "The wavenumber k")
    names = [ports] if isinstance(ports, str) else list(ports)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"ports must list each boundary once, like ['in', 'out'], not {ports!r}.")
    if stray := problem.keys() & {"incident", "source", "period", "comm"}:
        raise TypeError(f"s_parameters drives each mode in turn, and takes no {min(stray)}=.")
    if problem.get("tolerance") is not None and problem.get("method") != "iteration":
        raise ValueError("s_parameters solves on the mesh as it is. Leave tolerance= out.")
    walls = dict(problem.get("boundaries") or {})
    for name in names:
        if not isinstance(walls.setdefault(name, Port()), Port):
            raise ValueError(f"{name!r} is a port, but has the condition {walls[name]!r} too.")
    solver = Solver(Problem(mesh, None, **problem | {"boundaries": walls}))
    if solver.problem.keywords["method"] != "elimination":
        raise ValueError("Ports need the default method.")
    solver.check(k, k)
    discretization = solver.at(k)
    guides = ports_by_name(discretization.closures, k)
    if hidden := [name for name in names if name not in guides]:
        raise ValueError(
            f"The port {hidden[0]!r} has no facets of its own. Check its name's group."
        )
    modes = [mode for name in names for mode in guides[name].modes()]
    projections = np.hstack([guides[name].projections() for name in names])
    # The port gives every mode the flux +i beta of an outgoing one. The incoming mode has -i beta,
    # so the load is the difference: -2 i beta phi / density, which is -2 i k times its projection.
    columns = discretization.checked_factors(k).solve(-2j * k * projections)
    fields = [discretization.field(k, column) for column in columns.T]
    return SParameters(projections.T @ columns - np.eye(len(modes)), modes, fields)
