"""The scattering matrix of a junction of guides."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, TypedDict, TypeVar, Unpack, cast

from numpy.typing import ArrayLike
from skfem import Mesh

from ..helmholtz.pml import as_box
from ..helmholtz.problem import Keywords, Problem
from ..media.conditions import Condition, Port, Unforced, law_of
from ..media.dispersion import at_wavenumber, is_dispersive
from ..media.incident import Incident
from ..media.layers import GivenBackground
from ..runtime.arguments import as_positive, as_tolerance
from ..runtime.keywords import with_defaults
from .adaptive.field_study import Answer
from .adaptive.scene import Obstacles, Scene, named_pairs
from .devices.device import Device
from .devices.device_plan import DevicePlan
from .devices.device_scene import DeviceScene
from .devices.device_study import DeviceStudy, Feeding, on_mesh
from .devices.result import SParameters
from .devices.segments import GivenPorts, as_segments
from .scatter import solver_keywords
from .solve import MeshStudy, RefiningStudy
from .study import Study, StudyToTolerance, reported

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


class ShapePorts(StudyToTolerance):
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

    def at(self, k: float) -> DeviceStudy:
        scene, waves = self._scene(as_positive(k, "The wavenumber k")), self._feeding.waves
        planner = partial(DevicePlan, scene, waves, self._keywords, self._box)
        doubts = scene.device.doubts
        return DeviceStudy(
            planner, waves, self._tolerance, self._keywords, self._feeding, doubts=doubts
        )


class MeshPorts(MeshStudy):
    """The checked arguments of `s_parameters`, which it solves on their mesh at any k."""

    def __init__(self, problem: Problem, feeding: Feeding) -> None:
        super().__init__(problem)
        self._feeding = feeding

    def solve(self, k: float) -> Answer:
        return on_mesh(self._solver, self._feeding, as_positive(k, "The wavenumber k"))


class RefiningPorts(RefiningStudy):
    """The checked arguments of `s_parameters`, whose mesh it refines to their tolerance."""

    def __init__(self, problem: Problem, least_degree: int, feeding: Feeding) -> None:
        super().__init__(problem, least_degree)
        self._feeding = feeding

    def at(self, k: float) -> DeviceStudy:
        search, feeding = super().at(k), self._feeding
        return DeviceStudy(
            search.planner, feeding.waves, search.tolerance, search.keywords, feeding
        )


def _mesh_study(mesh: Mesh, ports: Sequence[str], incident: Incident, given: Keywords) -> Study:
    """Check the arguments of `s_parameters` for a mesh, and return their study."""
    names = [ports] if isinstance(ports, str) else list(ports)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"ports must list each boundary once, like ['in', 'out'], not {ports!r}.")
    walls = dict(given.get("boundaries") or {})
    for name in names:
        if not isinstance(walls.setdefault(name, Port()), Port):
            raise ValueError(f"{name!r} is a port, but has the condition {walls[name]!r} too.")
    walls = {name: _unforced(wall) for name, wall in walls.items()}
    feeding = Feeding(names, incident)
    problem = Problem(mesh, None, **given | {"boundaries": walls})
    problem.embedded = feeding.sources
    if problem.keywords["method"] != "elimination":
        raise ValueError("Ports need the default method.")
    if problem.keywords["tolerance"] is None:
        return MeshPorts(problem, feeding)
    return RefiningPorts(problem, given.get("degree", 0), feeding)


def port_study(
    subject: Mesh | Obstacles,
    ports: Sequence[str] | GivenPorts,
    incident: Incident = None,
    **given: Unpack[MeshOrShapeKeywords],
) -> Study:
    """Return the study that the arguments of `s_parameters` ask for."""
    if stray := given.keys() & {"source", "period", "comm"}:
        raise TypeError(f"s_parameters drives each mode in turn, and takes no {min(stray)}=.")
    if isinstance(subject, Mesh):
        return _mesh_study(subject, cast(Sequence[str], ports), incident, given)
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
    if isinstance(mesh, Mesh):
        study.check(k, k)
    return cast(SParameters, reported(study.solve(k)))
