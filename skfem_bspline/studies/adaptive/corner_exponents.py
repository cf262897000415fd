"""How singular the field is at a corner: it goes as r^p, with p from the angles and materials."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from typing import cast

import numpy as np
from numpy import ndarray

from ...media.conditions import Condition, WallLaw, law_of
from ...media.materials import Material, isotropic_map, medium_at
from ...meshing.generating.corners import Corner
from ...meshing.shapes.contacts import CUSP
from ...meshing.shapes.pieces import as_complex, as_real
from ...meshing.subdivision import GRADING_RATIO
from ...numerics.roots import newton_roots
from . import calibration as fitted

_IMAGINARY_PARTS = np.array([0.01, 0.3, 1.2, 2.5, 6, -0.3, -1.2, -2.5, -6])
_STARTS = np.add.outer(np.arange(0.04, 2.1, 0.17), 1j * _IMAGINARY_PARTS).ravel()
"""Where the search for exponents begins; those of a metal corner are far from real."""
_WHOLE = 1e-4
"""An exponent this close to a whole number belongs to a polynomial."""
_SMOOTH = 2.0
"""The exponent, with a logarithm, where a wall's curvature or impedance jumps."""
_WIDE = 0.75 * np.pi
"""In a narrower sector, a change of the flux on its walls leaves the gradient bounded."""

_SMALLEST = 1e-12
"""The smallest triangle, relative to its coordinates, that still has a shape."""

Sectors = tuple[tuple[complex, complex], ...]
"""Counterclockwise, the opening and the 1 / density of each sector. An anisotropic one is mapped to
be isotropic; its opening is then -i log of the ratio of its two sides, as complex numbers."""


def _mismatch(p: ndarray, sectors: Sectors, is_fixed: tuple[bool, bool] | None) -> ndarray:
    """Return a function of p that is zero where r^p f(angle) solves the static equation.

    Across a sector of the opening t and with a = 1 / density, the state (f, a f' / p) changes by
    [[cos(p t), sin(p t) / a], [-a sin(p t), cos(p t)]]. Once round, the product of these matrices
    must have the eigenvalue exp(p sum Im(t)), which is 1 without anisotropy. From wall to wall, one
    of its entries must vanish.
    """
    a, b, c, d = np.ones_like(p), 0 * p, 0 * p, np.ones_like(p)
    for opening, weight in sectors:
        cos, sin = np.cos(p * opening.real), np.sin(p * opening.real)
        a, c = cos * a + sin / weight * c, cos * c - weight * sin * a
        b, d = cos * b + sin / weight * d, cos * d - weight * sin * b
    if is_fixed is None:
        return (a + d - 2 * np.cosh(p * sum(opening.imag for opening, _ in sectors))) / p**2
    first, last = is_fixed
    return [[c, a], [d, b]][first][last] / (p if first == last else 1)


@lru_cache(maxsize=1024)
def exponent(sectors: Sectors, is_fixed: tuple[bool, bool] | None) -> complex:
    """Return the p of least real part above 0 that is no whole number; 2 if there is none below.

    The sectors go from one wall to another, and `is_fixed` tells which of the two fix the value and
    not the flux. For None, they go once round.
    """
    p = newton_roots(partial(_mismatch, sectors=sectors, is_fixed=is_fixed), _STARTS, 70, 1e-6)
    p = np.where(p.real < 0, -p, p)
    return complex(min([*p[np.abs(p - np.round(p.real)) > _WHOLE], _SMOOTH], key=np.real))


def _laws(corner: Corner, fillings: Sequence[Condition | Material]) -> dict[int, WallLaw]:
    """Return the law of each wall at a corner, by its place among the borders."""
    walls = {i: cast(Condition, fillings[w]) for i, w in enumerate(corner.walls) if w is not None}
    return {i: law_of(condition, "a corner") for i, condition in walls.items()}


def _fans(
    corner: Corner, fillings: Sequence[Condition | Material]
) -> list[tuple[Sectors, tuple[bool, bool] | None]]:
    """Return the sectors between each two walls, or all of them if there is no wall."""
    x, count = as_real(np.array(corner.point)), len(corner.walls)

    def sector(i: int) -> tuple[complex, complex]:
        material, opening = fillings[corner.regions[i % count]], corner.openings[i % count]
        assert isinstance(material, Material)
        medium, stretch = medium_at(material, x), 0j
        if medium.anisotropy is not None and np.linalg.eigvalsh(medium.anisotropy.real).min() > 0:
            sides = np.exp(1j * (corner.directions[i % count] + np.array([0, opening])))
            stretches = np.log(as_complex(isotropic_map(medium) @ as_real(sides)) / sides)
            stretch = stretches[1] - stretches[0]
        return complex(np.round(opening - 1j * stretch, 7)), complex(medium.compliance)

    laws = _laws(corner, fillings)
    has_two_sides = corner.is_meshed & np.roll(corner.is_meshed, 1)
    cuts = [i for i, law in laws.items() if not (law.is_continuous and has_two_sides[i])]
    walls = [(i, laws[i].fixes_value) for i in cuts]
    if not walls:
        return [(tuple(map(sector, range(count))), None)]
    return [
        (tuple(map(sector, range(start, stop if stop > start else stop + count))), (first, last))
        for (start, first), (stop, last) in zip(walls, [*walls[1:], walls[0]])
        if corner.is_meshed[start]
    ]


def is_metal_contact(corner: Corner, fillings: Sequence[Condition | Material]) -> bool:
    """Tell whether a gap closes at a cusp between metals, or between a metal and its mirror.

    A metal here has a density of the other sign than the gap's. The plasmon of such a gap gets
    shorter without bound.
    """
    x, laws, count = as_real(np.array(corner.point)), _laws(corner, fillings), len(corner.walls)

    def sign(sector: int) -> float:
        material = cast(Material, fillings[corner.regions[sector % count]])
        return float(np.sign(medium_at(material, x).compliance.real))

    for gap in np.flatnonzero(corner.is_meshed & (corner.openings < CUSP)).tolist():
        walls = [laws.get(gap), laws.get((gap + 1) % count)]
        signs = [sign(gap + step) for step, law in zip((-1, 1), walls) if law is None]
        is_shorted = any(law and law.fixes_value for law in walls)
        if set(signs) == {-sign(gap)} and not is_shorted:
            return True
    return False


@dataclass(frozen=True)
class Singularity:
    """A corner's exponent, and how strongly a wave is likely to excite it, from 0 to 1."""

    point: complex
    exponent: complex
    strength: float
    is_plasmonic: bool
    """Whether its densities differ in sign."""
    is_contact: bool = False
    """Whether it is a cusp between metals, which has no exponent."""
    is_step: bool = False
    """Whether the data of its walls jump."""

    @classmethod
    def at(cls, corner: Corner, fillings: Sequence[Condition | Material]) -> "Singularity":
        """Return the singularity at a corner, given what each region is made of."""
        fans = _fans(corner, fillings)
        p = min((exponent(*fan) for fan in fans), key=np.real, default=_SMOOTH)
        signs = {weight.real < 0 for sectors, _ in fans for _, weight in sectors}
        strength = min(1.0, fitted.EXCITATION * abs(p - max(round(p.real), 1)))
        laws = _laws(corner, fillings).values()
        differ = any(first != second for first, second in pairwise(laws))
        if differ and all(law.fixes_value for law in laws):
            return cls.step(corner.point, 1.0, is_in_value=True)
        is_wide = corner.openings[corner.is_meshed].sum() > _WIDE
        if p.real > 1 and is_wide and (differ or any(law.is_continuous for law in laws)):
            return cls.step(corner.point, 1.0, is_in_value=False)
        return cls(corner.point, p, strength if p != _SMOOTH else 0.0, len(signs) > 1)

    @classmethod
    def contact(cls, point: complex) -> "Singularity":
        """Return the singularity at which two metals touch."""
        return cls(point, 0, 1.0, is_plasmonic=True, is_contact=True)

    @classmethod
    def step(cls, point: complex, share: float, is_in_value: bool) -> "Singularity":
        """Return the singularity at a step of a wall's data, by this share of their size.

        A step in the flux gives r log(r). One in the value gives r^0, whose error is of the first
        order, as at the tip of a screen. Either error is in proportion to the step.
        """
        strength = min(share, 1) ** 0.5
        return cls(point, 0.5 if is_in_value else 1, strength, is_plasmonic=False, is_step=True)

    @property
    def order(self) -> float:
        """The power of the innermost triangle's size with which the error falls.

        It is 2 p, for the pollution that the corner sends everywhere, or else p + 1, locally in L2.
        """
        return min(2 * self.exponent.real, self.exponent.real + 1)

    def _resolution(self, degree: float) -> float:
        """Return how much finer than its triangle a polynomial resolves the corner."""
        return 1.0 if self.is_plasmonic else degree**2

    def _smallest(self, length: float) -> float:
        """Return the size of the smallest triangle that the corner can have."""
        return _SMALLEST * max(abs(self.point), length)

    def error(self, size: float, length: float, degree: float) -> float:
        """Return the error that triangles of this size leave at the corner."""
        return float(self.strength**2 * (size / length / self._resolution(degree)) ** self.order)

    def least_error(self, length: float, degree: float) -> float:
        """Return the error that the deepest grading leaves."""
        return self.error(fitted.CORNER_REACH * self._smallest(length), length, degree)

    def innermost(self, size: float, length: float, degree: float, error: float) -> float:
        """Return the size of the triangles at the corner that leaves that error.

        `size` is that of the mesh around it, and `length` the scale on which the field varies.
        """
        # From afar, a corner of a thin body is the tip of a screen, which is more singular.
        error *= min(size / length, 1) ** max(self.order - 1, 0) / self.strength**2
        order = max(self.order, fitted.LEAST_ORDER)
        return max(length * self._resolution(degree) * error ** (1 / order), self._smallest(length))

    def rings(self, size: float, length: float, degree: float, error: float) -> int:
        """Return how many rings of grading give the `innermost` size."""
        if self.strength**2 <= error:
            return 0
        shrinking = self.innermost(size, length, degree, error) / size
        count = np.ceil(np.log(shrinking) / np.log(GRADING_RATIO))
        return int(np.clip(count, self.exponent.real < fitted.SHARP_EXPONENT, fitted.MOST_RINGS))
