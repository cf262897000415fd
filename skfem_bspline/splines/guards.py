"""Stopping the habits of scikit-fem that would give a wrong number with splines, without a word.

`SplineBasis` overrides the methods in question. scikit-fem's own bases have no hook for an element
to object, so the element hands them values that object to how those methods use them.
"""

from collections.abc import Iterator
from typing import NoReturn, SupportsIndex

from skfem import DiscreteField

from ..runtime.reporting import warn

GET_DOFS_ERROR = (
    "A spline basis has no boundary degrees of freedom: get_dofs() followed by condense() would "
    "solve a problem with neither smoothness nor boundary conditions. Use "
    "skfem.solve(*skfem_bspline.constrain(A, b, basis, dirichlet=...)) instead. It takes the "
    "boundary data as functions, so it also replaces FacetBasis.project, which calls get_dofs()."
)
_DG_WARNING = (
    "ElementDG of a spline has no boundary degrees of freedom, so get_dofs() finds none. Write it "
    "as ElementTriSpline(degree, -1), and impose boundary data with constrain or SplineSpace."
)


class VertexCount(int):
    """The functions per vertex. Only `get_dofs` of facets asks whether that is above zero.

    It stays one in the sums and products that make vector and composite elements.
    """

    is_derived = False

    def __gt__(self, other: int) -> NoReturn:
        raise TypeError(GET_DOFS_ERROR)

    def _derived(self, value: int) -> "VertexCount":
        if value is NotImplemented:
            return value
        count = VertexCount(value)
        count.is_derived = True
        return count

    def __add__(self, other: int) -> int:
        return self._derived(int.__add__(self, other))

    __radd__ = __add__

    def __mul__(self, other: int) -> int:
        return self._derived(int.__mul__(self, other))

    def __rmul__(self, other: int) -> int:
        # This is ElementDG, which drops the count. Only around a scalar can `DofNames` take over.
        if self.is_derived and isinstance(other, int):
            warn(_DG_WARNING)
        return other * int(self)


class DofNames(list[str]):
    """The names of the functions. ElementDG joins slices of them, and `get_dofs` reads those."""

    is_sliced = False

    def _sliced(self, names: list[str]) -> "DofNames":
        sliced = DofNames(names)
        sliced.is_sliced = True
        return sliced

    def __getitem__(self, index: SupportsIndex | slice) -> "str | DofNames":  # type: ignore[override]
        if isinstance(index, slice):
            return self._sliced(super().__getitem__(index))
        if self.is_sliced and index == 0:
            warn(_DG_WARNING)
        return super().__getitem__(index)

    def __radd__(self, other: list[str]) -> "DofNames":
        return self._sliced([*other, *self.copy()]) if self.is_sliced else NotImplemented

    def __iter__(self) -> Iterator[str]:
        return (str(self[i]) for i in range(len(self)))


class UnjoinedFields(tuple[DiscreteField, ...]):
    """The fields of a function on cells. Only `CellBasis.project` asks how many there are."""

    def __len__(self) -> NoReturn:
        # Unpacking asks too, as a hint; Python ignores a TypeError there.
        raise TypeError(
            "project() on a plain Basis would not join the triangles, and give a discontinuous "
            "function. Use SplineBasis(mesh, element).project, or SplineSpace(basis).project."
        )
