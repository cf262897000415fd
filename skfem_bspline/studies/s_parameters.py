"""The scattering matrix of a junction of guides."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, TypedDict, TypeVar, Unpack, cast

from numpy.typing import ArrayLike
from skfem import Mesh

from ..helmholtz.closures.choice import closures_of
from ..helmholtz.pml import as_box
from ..helmholtz.problem import Keywords, Problem
from ..helmholtz.solver import Solver
from ..media.conditions import Condition, Port, Unforced, law_of
from ..media.dispersion import at_wavenumber, is_dispersive
from ..media.incident import Incident
from ..media.layers import GivenBackground
from ..runtime.arguments import as_positive, as_tolerance
from ..runtime.keywords import with_defaults
from ..runtime.reporting import warn
from .adaptive.given_mesh import GivenMesh
from .adaptive.mesh_plan import MeshPlan
from .adaptive.resolution import check_smoothness
from .adaptive.scene import Obstacles, Scene, named_pairs
from .devices.device import Device
from .devices.device_plan import DevicePlan
from .devices.device_scene import DeviceScene
from .devices.device_study import DeviceStudy, Feeding, on_mesh
from .devices.result import SParameters
from .devices.segments import GivenPorts, as_segments
from .scatter import solver_keywords

Given = TypeVar("Given")


class DeviceKeywords(TypedDict, total=False):
    """The keywords of `s_parameters` for shapes, each with its type and default."""

    tolerance: Annotated[float, 1e-4]
    background: Annotated[GivenBackground, None]
    box: Annotated[ArrayLike | None, None]
    smoothness: Annotated[int, 1]
    memory_limit: Annotated[float | None, None]


class MeshOrShapeKeywords(Keywords, total=False):
    """The keywords of a function that takes a mesh or shapes."""

    box: ArrayLike | None


def _unforced(given: Given) -> Given:
    """Return a condition, or a function of k that gives one, with zero for its data."""
    if is_dispersive(given):
        return cast(Given, lambda k: _unforced(at_wavenumber(given, k)))
    has_data = isinstance(given, Condition) and law_of(given, "a wall").g != 0
    return cast(Given, Unforced(cast(Condition, given))) if has_data else given


class ShapePorts:
    """The checked arguments of `s_parameters` for shapes, which it solves at any wavenumber."""

    def __init__(
        self, shapes: Obstacles, ports: GivenPorts, incident: Incident, given: DeviceKeywords
    ) -> None:
        keywords = with_defaults(DeviceKeywords, given, "With shapes, s_parameters")
        self._keywords = solver_keywords(keywords["smoothness"], keywords["memory_limit"])
        self._background, box = keywords["background"], keywords["box"]
        pairs = named_pairs(shapes, self._background is not None)
        self._pairs = [(shape, _unforced(filling)) for shape, filling in pairs]
        self._segments = as_segments(ports)
        self._feeding = Feeding(list(ports), incident)
        self._box = None if box is None else as_box(box, "box")
        self._tolerance = as_tolerance(keywords["tolerance"])

    def check(self, lowest: float, highest: float) -> None:
        """Raise the errors of the geometry, which would hold at every wavenumber."""
        self._scene(lowest)

    def _scene(self, k: float) -> DeviceScene:
        scene = Scene.of(self._pairs, k, self._background, self._feeding.waves)
        for wave in self._feeding.waves:
            scene.background.field(wave, k)  # refuses one that the background cannot have
        device = Device(scene, self._segments)
        if device.is_enclosed and self._feeding.comes_from_afar:
            raise ValueError(
                "Walls enclose this device, so no plane wave or beam gets in. Use a PointSource, "
                "or the modes of its ports."
            )
        return DeviceScene.around(scene, device)

    def solve(self, k: float) -> tuple[SParameters, list[str]]:
        """Return the result of `s_parameters`, and its warnings."""
        scene, waves = self._scene(as_positive(k, "The wavenumber k")), self._feeding.waves
        planner = partial(DevicePlan, scene, waves, self._keywords, self._box)
        study = DeviceStudy(planner, waves, self._tolerance, self._keywords, self._feeding)
        S, warnings = study.s_parameters()
        return S, scene.device.doubts + warnings


class MeshPorts:
    """The checked arguments of `s_parameters` for a mesh, which it solves at any wavenumber."""

    def __init__(self, mesh: Mesh, ports: Sequence[str], incident: Incident, given: Keywords):
        names = [ports] if isinstance(ports, str) else list(ports)
        if not names or len(set(names)) < len(names):
            raise ValueError(
                f"ports must list each boundary once, like ['in', 'out'], not {ports!r}."
            )
        walls = dict(given.get("boundaries") or {})
        for name in names:
            if not isinstance(walls.setdefault(name, Port()), Port):
                raise ValueError(f"{name!r} is a port, but has the condition {walls[name]!r} too.")
        walls = {name: _unforced(wall) for name, wall in walls.items()}
        self._feeding, self._least_degree = Feeding(names, incident), given.get("degree", 0)
        self._problem = Problem(mesh, None, **given | {"boundaries": walls})
        self._problem.embedded = self._feeding.sources
        keywords = self._problem.keywords
        if keywords["method"] != "elimination":
            raise ValueError("Ports need the default method.")
        self._solver = Solver(self._problem) if keywords["tolerance"] is None else None
        if self._solver is None:
            check_smoothness(keywords["smoothness"])
            self._tolerance = as_tolerance(cast(float, keywords["tolerance"]))

    def check(self, lowest: float, highest: float) -> None:
        """Raise the errors and give the warnings that hold for a range of wavenumbers."""
        if self._solver is not None:
            self._solver.check(lowest, highest)
        elif not self._problem.is_dispersive:
            closures_of(self._problem.domain(lowest))

    def solve(self, k: float) -> tuple[SParameters, list[str]]:
        """Return the result of `s_parameters`, and its warnings."""
        k, feeding = as_positive(k, "The wavenumber k"), self._feeding
        if self._solver is not None:
            return on_mesh(self._solver, feeding, k)
        given = GivenMesh(self._problem, k)
        given.domain.background.check_outgoing()
        planner = partial(MeshPlan, given, least_degree=self._least_degree)
        study = DeviceStudy(
            planner, feeding.waves, self._tolerance, self._problem.keywords, feeding
        )
        return study.s_parameters()


def port_study(
    subject: Mesh | Obstacles,
    ports: Sequence[str] | GivenPorts,
    incident: Incident = None,
    **given: Unpack[MeshOrShapeKeywords],
) -> MeshPorts | ShapePorts:
    """Return the study that the arguments of `s_parameters` ask for."""
    if stray := given.keys() & {"source", "period", "comm"}:
        raise TypeError(f"s_parameters drives each mode in turn, and takes no {min(stray)}=.")
    if isinstance(subject, Mesh):
        return MeshPorts(subject, cast(Sequence[str], ports), incident, given)
    return ShapePorts(subject, cast(GivenPorts, ports), incident, cast(DeviceKeywords, given))


def s_parameters(
    mesh: Mesh | Obstacles,
    k: float,
    ports: Sequence[str] | GivenPorts,
    *,
    incident: Incident = None,
    **problem: Unpack[MeshOrShapeKeywords],
) -> SParameters:
    """Return the scattering matrix between the travelling modes of some ports.

    The modes are listed port by port, the lowest first. They are normalised to unit power, so the
    matrix is symmetric, and unitary if nothing is absorbed or radiated. Phases refer to the planes
    of the ports. All columns come from one factorisation.

    A mode of a duct travels if Re(beta^2) > 0. Of an open guide, those count that are bound, or
    leak a little. Degenerate ones are listed one for each guide. The first lobe of each is
    positive, from the lower end of the port, or the left end of a flat one.

    Parameters
    ----------
    mesh
        Shapes, as for `scatter`, for which the layer, the mesh and the degree are chosen; or a
        mesh. A shape with a condition is a duct with such walls, if a port lies across its inside.
    k
        The wavenumber in free space.
    ports
        For shapes, {name: ((x0, y0), (x1, y1))}: segments along x or y, each across one guide,
        which goes on straight beyond it. For a mesh, the names of straight boundaries, which get
        the condition `Port`.
    incident
        A `PlaneWave`, a `GaussianBeam` or a `PointSource`, or a list of them, to feed the modes.
    **problem
        For shapes, `tolerance`, `background`, `box`, `smoothness` and `memory_limit`, as for
        `scatter`. For a mesh, the keywords of `solve_helmholtz`, but for `source`, `period` and
        `comm`. The tolerance holds for each entry of the matrix, and for each field. For shapes it
        is 1e-4 by default, and a mesh is used as it is. The data of conditions count as zero.

    Returns
    -------
    SParameters
        With `matrix`, of shape (modes, modes), `modes`, `fields` and `error_estimate`.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_bspline import Guide, SoundHard
    >>> duct = Guide([(0, 0), (1, 0)], width=0.5), SoundHard()
    >>> S = s_parameters(duct, 2.0, {"in": ((0, -1), (0, 1)), "out": ((1, -1), (1, 1))})
    >>> print(f"{np.angle(S['out', 'in']):.5f}")
    2.00000
    """
    k = as_positive(k, "The wavenumber k")
    study = port_study(mesh, ports, incident, **problem)
    if isinstance(study, MeshPorts):
        study.check(k, k)
    S, warnings = study.solve(k)
    for warning in dict.fromkeys(warnings):
        warn(warning)
    return S
