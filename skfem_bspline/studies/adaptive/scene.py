"""What `scatter` is given: shapes, what they are made of, their background, and sources."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ...helmholtz.problem import Boundaries, Materials
from ...media.background import BOTTOM, TOP, Background, outward
from ...media.conditions import Condition, SoundSoft
from ...media.dispersion import Dispersive, at_wavenumber, is_dispersive
from ...media.incident import Wave, source_positions
from ...media.layers import GivenBackground, background_at
from ...media.materials import Material
from ...meshing.generating.generate import RESERVED
from ...meshing.shapes.shape import Shape
from .periodic_scene import cell_start, repeated

Kind = Condition | Material
Obstacle = Shape | tuple[Shape, Dispersive[Kind]]
Obstacles = Obstacle | Iterable[Obstacle]


def _is_pair(item: object) -> bool:
    if not (isinstance(item, tuple | list) and len(item) == 2):
        return False
    return isinstance(item[0], Shape) and (isinstance(item[1], Kind) or is_dispersive(item[1]))


def named_pairs(obstacles: Obstacles, may_be_empty: bool) -> list[tuple[Shape, Dispersive[Kind]]]:
    """Check a user's obstacles, and give each a name of its own."""
    items: list = (
        list(obstacles) if np.iterable(obstacles) and not _is_pair(obstacles) else [obstacles]
    )
    pairs = [(item, SoundSoft()) if isinstance(item, Shape) else item for item in items]
    if not (pairs or may_be_empty) or not all(map(_is_pair, pairs)):
        raise TypeError(
            "obstacles must be a shape, or a list of shapes and of pairs (shape, condition or "
            f"Material), like [(Disk((0, 0), 1), SoundHard())], not {obstacles!r}."
        )
    names = [shape.name for shape, _ in pairs]
    return [
        (shape.named(f"{shape.name or 'shape'} {number}"), kind)
        if shape.name in (None, *RESERVED) or names.count(shape.name) > 1
        else (shape, kind)
        for number, (shape, kind) in enumerate(pairs)
    ]


def _check_above_ground(shape: Shape, background: Background) -> None:
    for side in (TOP, BOTTOM):
        if background.is_wall[side]:
            depths = outward(side) * (shape.outline[1] - background.heights[side])
            if depths.min() > shape.slack:
                raise ValueError(
                    f"{shape!r} lies wholly {('above the ceiling', 'under the ground')[side]} at "
                    f"y = {background.heights[side]:g}, where no wave goes. Move it, or give the "
                    "ground a Material."
                )


@dataclass(frozen=True)
class Scene:
    """Shapes, each with a name of its own, and what they are made of at one wavenumber."""

    shapes: Sequence[Shape]
    kinds: Sequence[Kind]
    given: Sequence[Dispersive[Kind]]
    """The same at any wavenumber."""
    background: Background
    k: float
    sources: ndarray
    """The positions of the point sources, shape (2, n)."""
    cell: tuple[float, float] | None = None
    """For a grating, where its cell begins, and its period."""

    @classmethod
    def of(
        cls, obstacles: Obstacles, k: float, background: GivenBackground, waves: Sequence[Wave] = ()
    ) -> "Scene":
        """Check what a user gave."""
        pairs, around = named_pairs(obstacles, background is not None), background_at(background, k)
        kinds: list = [at_wavenumber(kind, k) for _, kind in pairs]
        for (shape, _), kind in zip(pairs, kinds):
            if not isinstance(kind, Kind):
                raise TypeError(
                    f"The function for {shape!r} must take k to a Material or a condition, not to "
                    f"{kind!r}."
                )
            _check_above_ground(shape, around)
        around.check_outgoing()
        sources = np.hstack([np.empty((2, 0)), *map(source_positions, waves)])
        return cls([s for s, _ in pairs], kinds, [kind for _, kind in pairs], around, k, sources)

    def repeated(self, period: float) -> "Scene":
        """Return one cell of the grating that has this scene in each."""
        start = cell_start(self.shapes, self.background.heights, period)
        pairs = [repeated(*pair, start, period) for pair in zip(self.shapes, self.kinds)]
        shapes, kinds = [shape for shape, _ in pairs], [kind for _, kind in pairs]
        return replace(self, shapes=shapes, kinds=kinds, given=kinds, cell=(start, period))

    @property
    def period(self) -> float | None:
        return None if self.cell is None else self.cell[1]

    @property
    def regions(self) -> list[Kind]:
        """What each region of a `Layout` is made of: the shapes, and then the strata."""
        return [*self.kinds, *self.background.entries]

    def having(self, kind: type) -> list[Shape]:
        """Return the shapes that are a `Material`, or those with a `Condition`."""
        return [shape for shape, own in zip(self.shapes, self.kinds) if isinstance(own, kind)]

    def on(self, mesh: Mesh) -> tuple[Boundaries, Materials]:
        """Return the walls and the materials by their names in a mesh."""
        given: dict = {shape.name: kind for shape, kind in zip(self.shapes, self.given)}
        return (
            {
                str(s.name): given[s.name]
                for s in self.having(Condition)
                if s.name in mesh.boundaries
            },
            {
                str(s.name): given[s.name]
                for s in self.having(Material)
                if s.name in mesh.subdomains
            },
        )

    @cached_property
    def outline(self) -> ndarray:
        """Points on all shapes; without any, two that are a fraction of a wavelength apart."""
        if self.shapes:
            return np.hstack([shape.outline for shape in self.shapes])
        first = np.append(self.sources.T, [0.0, *self.background.heights, 0.0])[:2]
        return first[:, None] + np.array([-1, 1]) / self.k

    @cached_property
    def box(self) -> ndarray:
        box = np.array([self.outline.min(axis=1), self.outline.max(axis=1)])
        if self.cell is not None:
            box[:, 0] = np.cumsum(self.cell)
        return box

    @property
    def radius(self) -> float:
        return float(np.ptp(self.box, axis=0).max() / 2)
