"""What `scatter` is given: shapes, what they are made of, their background, and sources."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
import shapely
from numpy import ndarray
from skfem import Mesh

from ...helmholtz.pml import PML, box_around
from ...helmholtz.problem import Keywords
from ...media.background import Background, outward
from ...media.conditions import Condition, SoundSoft, law_of
from ...media.dispersion import Dispersive, at_wavenumber, is_dispersive
from ...media.incident import PlaneWave, Wave, source_positions
from ...media.layers import GivenBackground, background_at
from ...media.materials import Material
from ...meshing.curved_mesh import MeshTriCurved
from ...meshing.generating.generate import RESERVED
from ...meshing.shapes.closed import Rectangle
from ...meshing.shapes.shape import Shape, from_shapely
from .pml_choice import cheapest_layer

Filling = Condition | Material
"""What a shape is: an obstacle with a condition on its wall, or a body of a material."""
Obstacle: TypeAlias = (
    Shape | shapely.Geometry | tuple[Shape | shapely.Geometry, Dispersive[Filling]]
)
Obstacles: TypeAlias = Obstacle | Iterable[Obstacle]


def _is_pair(item: object) -> bool:
    """Tell a pair (shape, filling) from a list of two obstacles."""
    if not (isinstance(item, tuple | list) and len(item) == 2):
        return False
    is_filling = isinstance(item[1], Filling) or is_dispersive(item[1])
    return isinstance(item[0], Shape | shapely.Geometry) and is_filling


def named_pairs(
    obstacles: Obstacles, may_be_empty: bool
) -> list[tuple[Shape, Dispersive[Filling]]]:
    """Check a user's obstacles, and return pairs (shape, filling) in which no two names agree."""
    is_list = np.iterable(obstacles) and not _is_pair(obstacles)
    items: list = list(obstacles) if is_list else [obstacles]  # type: ignore[arg-type]
    pairs = [(i, SoundSoft()) if isinstance(i, Shape | shapely.Geometry) else i for i in items]
    if not (pairs or may_be_empty) or not all(map(_is_pair, pairs)):
        raise TypeError(
            "obstacles must be a shape, or a list of shapes and of pairs (shape, condition or "
            f"Material), like [(Disk((0, 0), 1), SoundHard())], not {obstacles!r}."
        )
    pairs = [(from_shapely(shape), filling) for shape, filling in pairs]
    names = [shape.name for shape, _ in pairs]
    for number, (shape, filling) in enumerate(pairs):
        if shape.name in (None, *RESERVED) or names.count(shape.name) > 1:
            pairs[number] = shape.named(f"{shape.name or 'shape'} {number}"), filling
    return pairs


def _check_above_ground(shape: Shape, background: Background) -> None:
    """Raise an error if a shape lies where no wave goes."""
    for side in background.grounds:
        depths = outward(side) * (shape.outline[1] - background.heights[side])
        if depths.min() > shape.slack:
            raise ValueError(
                f"{shape!r} lies wholly {('above the ceiling', 'under the ground')[side]} at "
                f"y = {background.heights[side]:g}, where no wave goes. Move it, or give the "
                "ground a Material."
            )


@dataclass(frozen=True)
class Scene:
    """Shapes in an unbounded background, which a PML will enclose, at one wavenumber."""

    shapes: Sequence[Shape]
    fillings: Sequence[Filling]
    background: Background
    k: float
    given: Sequence[Dispersive[Filling]]
    """The fillings as the user gave them, for any wavenumber."""
    given_background: GivenBackground
    sources: ndarray
    """The positions of the point sources, shape (2, n)."""
    periodic_axes: ClassVar[tuple[int, ...]] = ()

    @staticmethod
    def of(
        obstacles: Obstacles, k: float, background: GivenBackground, waves: Sequence[Wave] = ()
    ) -> "Scene":
        """Check what a user gave."""
        pairs = named_pairs(obstacles, background is not None or bool(waves))
        around = background_at(background, k)
        shapes, given = [shape for shape, _ in pairs], [filling for _, filling in pairs]
        fillings: list = [at_wavenumber(filling, k) for filling in given]
        for shape, filling in zip(shapes, fillings):
            if not isinstance(filling, Filling):
                raise TypeError(
                    f"The function for {shape!r} must take k to a Material or a condition, not to "
                    f"{filling!r}."
                )
            _check_above_ground(shape, around)
        around.check_outgoing()
        sources = np.hstack([np.empty((2, 0)), *map(source_positions, waves)])
        return Scene(shapes, fillings, around, k, given, background, sources)

    def checked_waves(self, waves: list[Wave]) -> list[Wave]:
        """Return the waves, or the default for none. Refuse any that the background cannot have."""
        waves = waves or [PlaneWave(self.background.default_angle)]
        for wave in waves:
            self.background.field(wave, self.k)
        return waves

    def having(self, kind: type) -> list[Shape]:
        """Return the shapes that are a `Material`, or those with a `Condition`."""
        return [s for s, filling in zip(self.shapes, self.fillings) if isinstance(filling, kind)]

    def drivers(self) -> list[Shape]:
        """Return the shapes whose walls have data, and so radiate by themselves."""
        pairs = zip(self.shapes, self.fillings)
        return [s for s, f in pairs if isinstance(f, Condition) and law_of(f, str(s.name)).g != 0]

    def keywords(self, mesh: Mesh) -> Keywords:
        """Return the keywords of `solve_helmholtz` that say what a mesh of the scene is made of."""
        given: dict = {shape.name: filling for shape, filling in zip(self.shapes, self.given)}
        walls = [str(shape.name) for shape in self.having(Condition)]
        bodies = [str(shape.name) for shape in self.having(Material)]
        return {
            "boundaries": {name: given[name] for name in walls if name in mesh.boundaries},
            "materials": {name: given[name] for name in bodies if name in mesh.subdomains},
            "background": self.given_background,
        }

    def reaching(self, outer: Shape) -> "Scene":
        """Return the scene with all that goes on for ever drawn beyond an outer boundary."""
        return self

    def finished(self, mesh: MeshTriCurved, pml: PML) -> tuple[MeshTriCurved, Keywords]:
        """Return a mesh of the shapes as it is to be solved on, with its `keywords`."""
        return mesh, self.keywords(mesh)

    @cached_property
    def outline(self) -> ndarray:
        """Points (2, n) on all shapes; without any, two that are about a wavelength apart."""
        if self.shapes:
            return np.hstack([shape.outline for shape in self.shapes])
        first = np.append(self.sources.T, [0.0, *self.background.heights, 0.0])[:2]
        return first[:, None] + np.array([-1, 1]) / self.k

    @cached_property
    def box(self) -> ndarray:
        """The box around the shapes, shape (2, 2)."""
        return box_around(self.outline)

    @property
    def radius(self) -> float:
        """Half of the longer side of the box."""
        return float(np.ptp(self.box, axis=0).max() / 2)

    def subject(self, box: ndarray | None) -> ndarray | None:
        """Return the box that pictures are about; None for all that lies inside the PML.

        That is for a scene without shapes, and for one among layers that was given a `box`.
        """
        is_boxed = box is not None and bool(self.background.heights)
        return self.box if self.shapes and not is_boxed else None

    @property
    def largest_size(self) -> float:
        """A bound for the mesh size, beside that which the wavelength sets."""
        return np.inf

    def extent(self, box: ndarray | None) -> ndarray:
        """Return points (2, n) that the mesh must surround: the shapes, and a box unless None."""
        return self.outline if box is None else np.hstack([self.outline, Rectangle(*box).outline])

    def enclosure(
        self, points: ndarray, box: ndarray | None, size: float, reflection: float
    ) -> tuple[PML, Shape]:
        """Return the PML around `extent(box)`, and the outer boundary, for a mesh of this size."""
        pml = cheapest_layer(points, self.background, self.k, size, reflection)
        return pml, pml.outlines()[1]
