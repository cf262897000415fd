"""An element as the scalar splines that it is made of."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from skfem import Element, ElementVector

from .element import ElementTriSpline


@dataclass(frozen=True, eq=False)
class Component:
    """One scalar function within the value of an element."""

    element: ElementTriSpline
    entry: tuple[int, ...]
    """Where it stands in the value: () for a scalar, (1,) for the second entry of a vector."""
    local: ndarray
    """The numbers of its functions among those of the whole element."""


def is_spline(element: Element) -> bool:
    """Tell whether an element is made of splines."""
    inner = element.elem if isinstance(element, ElementVector) else element
    return isinstance(inner, ElementTriSpline)


def components_of(element: Element) -> list[Component]:
    """Return the components of an element of splines, or raise an error for any other."""
    if not is_spline(element):
        raise TypeError(
            "This needs ElementTriSpline, or an ElementVector of it, not "
            f"{type(element).__name__}. For scikit-fem's own elements use skfem.Basis and "
            "skfem.condense."
        )
    functions = np.arange(element.interior_dofs)
    if isinstance(element, ElementTriSpline):
        return [Component(element, (), functions)]
    return [Component(element.elem, (i,), functions[i :: element.dim]) for i in range(element.dim)]
