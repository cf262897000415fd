"""What `scatter` is given: shapes, what they are made of, and sources."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..media.conditions import Condition, SoundSoft
from ..media.materials import Material
from ..media.waves import Wave, source_positions
from ..meshing.generating.generate import RESERVED
from ..meshing.shapes.shape import Shape

Obstacle = Shape | tuple[Shape, Condition | Material]
Obstacles = Obstacle | Iterable[Obstacle]


def _is_pair(item: object) -> bool:
    if not (isinstance(item, tuple | list) and len(item) == 2):
        return False
    return isinstance(item[0], Shape) and isinstance(item[1], Condition | Material)


@dataclass(frozen=True)
class Scene:
    """Shapes, each with a name of its own, and what they are made of."""

    shapes: Sequence[Shape]
    kinds: Sequence[Condition | Material]
    sources: ndarray
    """The positions of the point sources, shape (2, n)."""

    @classmethod
    def of(cls, obstacles: Obstacles, waves: Sequence[Wave]) -> "Scene":
        """Check a user's obstacles, and name them."""
        items: list = (
            list(obstacles) if np.iterable(obstacles) and not _is_pair(obstacles) else [obstacles]
        )
        pairs = [(item, SoundSoft()) if isinstance(item, Shape) else item for item in items]
        if not pairs or not all(map(_is_pair, pairs)):
            raise TypeError(
                "obstacles must be a shape, or a list of shapes and of pairs (shape, condition or "
                f"Material), like [(Disk((0, 0), 1), SoundHard())], not {obstacles!r}."
            )
        names = [shape.name for shape, _ in pairs]
        shapes = [
            shape.named(f"{shape.name or 'shape'} {number}")
            if shape.name in (None, *RESERVED) or names.count(shape.name) > 1
            else shape
            for number, (shape, _) in enumerate(pairs)
        ]
        sources = np.hstack([source_positions(wave) for wave in waves])
        return cls(shapes, [kind for _, kind in pairs], sources)

    @property
    def walls(self) -> list[tuple[Shape, Condition]]:
        return [
            (s, kind) for s, kind in zip(self.shapes, self.kinds) if isinstance(kind, Condition)
        ]

    @property
    def media(self) -> list[tuple[Shape, Material]]:
        return [(s, kind) for s, kind in zip(self.shapes, self.kinds) if isinstance(kind, Material)]

    @cached_property
    def outline(self) -> ndarray:
        return np.hstack([shape.outline for shape in self.shapes])

    @cached_property
    def box(self) -> ndarray:
        return np.array([self.outline.min(axis=1), self.outline.max(axis=1)])

    @property
    def radius(self) -> float:
        return float(np.ptp(self.box, axis=0).max() / 2)
