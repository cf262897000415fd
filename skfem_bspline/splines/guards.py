"""Errors and warnings for the calls of scikit-fem that would silently go wrong with splines.

These are `get_dofs` and `project`, which know nothing of the smoothness. `SplineBasis` overrides
them. scikit-fem's own bases have no hook for an element to refuse them, so the element hands those
bases subclasses of int, list and tuple, which raise or warn at an operation that only these two
methods perform.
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
    "as ElementTriSpline(degree, -1) or ElementTetSpline(degree, -1), and impose boundary data "
    "with constrain or SplineSpace."
)


class VertexCount(int):
    """The element's `nodal_dofs`. It raises on `> 0`, which only `get_dofs` of facets asks.

    Sums and products of it, as vector and composite elements form them, are a `VertexCount` too,
    with `is_derived` set.
    """

    is_derived = False

    def __gt__(self, other: int) -> NoReturn:
        raise TypeError(GET_DOFS_ERROR)

    def _derived(self, value: int) -> "VertexCount":
        """Return the result of a sum or a product as a `VertexCount`."""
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
        # ElementDG multiplies from the left, and its own `nodal_dofs` is a plain 0. For a scalar
        # spline `DofNames` warns later, in `get_dofs`; for a vector or composite, we must warn now.
        if self.is_derived and isinstance(other, int):
            warn(_DG_WARNING)
        return other * int(self)


class DofNames(list[str]):
    """The element's `dofnames`. It warns of `get_dofs` on an `ElementDG` of a spline.

    ElementDG joins slices of this list, which have `is_sliced` set, and `get_dofs` then reads the
    first name.
    """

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
    """The result of `gbasis` on cells. It raises on `len`, which only `CellBasis.project` asks."""

    def __len__(self) -> NoReturn:
        # Unpacking calls len() too, as a size hint, but Python ignores a TypeError there.
        raise TypeError(
            "project() on a plain Basis would not join the cells, and give a discontinuous "
            "function. Use SplineBasis(mesh, element).project, or SplineSpace(basis).project."
        )
