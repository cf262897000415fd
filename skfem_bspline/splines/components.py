"""An element as the components that it is made of: scalar splines, and elements of scikit-fem."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import skfem
from numpy import ndarray
from skfem import Element, ElementComposite, ElementDG, ElementVector

from .element import ElementSpline
from .fields import PARTS, Channel, scalar_parts

_CELLS = ("Line", "Tri", "Quad", "Tet", "Hex", "Wedge")
_MESHES = {mesh.elem.refdom: mesh for mesh in (getattr(skfem, f"Mesh{cell}1") for cell in _CELLS)}
"""The class of mesh for each reference cell."""


@dataclass(frozen=True, eq=False)
class Component:
    """A part of an element that splits no further: a scalar spline, or an element of scikit-fem.

    A vector of two splines times P2, for example, has two fields and three components.
    """

    element: Element
    field: int
    """The number of its field within a composite element; 0 in any other."""
    entry: tuple[int, ...]
    """Where it stands in that field: () for a scalar, (1,) for the second entry of a vector."""
    local: ndarray
    """The numbers of its functions among those of the whole element."""

    @property
    def is_spline(self) -> bool:
        return isinstance(self.element, ElementSpline)

    @cached_property
    def parts(self) -> dict[str, tuple[int, ...]]:
        """The shape of each part that its functions have, such as {"value": (), "grad": (2,)}."""
        if self.is_spline:
            return scalar_parts(self.element.dim)
        mesh = _MESHES[self.element.refdom]()
        point = np.full((len(mesh.p), 1), 0.3)
        # A copy, since some elements keep what they compute for the first mesh that they see.
        (field,) = deepcopy(self.element).gbasis(mesh.mapping(), point, 0)
        found = zip(PARTS, field.astuple)
        return {part: values.shape[:-2] for part, values in found if values is not None}

    def local_channel(self, channel: Channel) -> Channel | None:
        """Return a channel of the whole element as this component's, or None if it is another's."""
        if channel.field != self.field or channel.entry[: len(self.entry)] != self.entry:
            return None
        return Channel(0, channel.part, channel.entry[len(self.entry) :])


def dofs_per_entity(element: Element) -> list[int]:
    """Return how many functions each vertex, 3D edge and facet of a cell has, and its inside."""
    cell = element.refdom
    edges = cell.nedges if cell.dim() == 3 else 0
    facets = cell.nfacets if cell.dim() > 1 else 0
    counts = element.nodal_dofs, element.edge_dofs, element.facet_dofs, element.interior_dofs
    return np.repeat(list(map(int, counts)), [cell.nnodes, edges, facets, 1]).tolist()


def field_functions(elements: Sequence[Element]) -> list[ndarray]:
    """Return the numbers of each element's functions within the composite of them all."""
    counts = np.array([dofs_per_entity(element) for element in elements])
    # scikit-fem numbers them entity by entity, and on each entity field by field.
    owners = np.repeat(np.tile(np.arange(len(elements)), counts.shape[1]), counts.T.ravel())
    return [np.flatnonzero(owners == field) for field in range(len(elements))]


def field_elements(element: Element) -> list[Element]:
    """Return the element of each field."""
    return list(element.elems) if isinstance(element, ElementComposite) else [element]


@lru_cache(maxsize=64)
def components_of(element: Element) -> tuple[Component, ...]:
    """Return the components of any element, field by field."""
    if isinstance(element, ElementComposite):
        return tuple(
            replace(component, field=field, local=local[component.local])
            for field, local in enumerate(field_functions(element.elems))
            for component in components_of(element.elems[field])
        )
    if isinstance(element, ElementVector):
        return tuple(
            replace(component, entry=(i, *component.entry), local=component.local * element.dim + i)
            for i in range(element.dim)
            for component in components_of(element.elem)
        )
    if isinstance(element, ElementDG) and has_splines(element.elem):
        return tuple(
            replace(component, element=_discontinuous(component))
            for component in components_of(element.elem)
        )
    return (Component(element, 0, (), np.arange(sum(dofs_per_entity(element)))),)


def _discontinuous(component: Component) -> Element:
    """Return the element of a component inside `ElementDG`, which joins nothing."""
    if component.is_spline:
        return type(component.element)(component.element.degree, -1)
    return ElementDG(component.element)


def has_splines(element: Element) -> bool:
    """Tell whether any component of an element is a spline."""
    return isinstance(element, Element) and any(
        component.is_spline for component in components_of(element)
    )


def splines_in(element: Element) -> list[ElementSpline]:
    """Return the splines among the components; an element without any is an error."""
    if not has_splines(element):
        raise TypeError(
            "This needs ElementTriSpline or ElementTetSpline, or a vector or composite element "
            f"with one in it, not {type(element).__name__}. For scikit-fem's own elements use "
            "skfem.Basis and skfem.condense."
        )
    return [component.element for component in components_of(element) if component.is_spline]


def field_shapes(element: Element) -> list[dict[str, tuple[int, ...]]]:
    """Return, for each field, the shape of each part, such as {"value": (2,), "grad": (2, 2)}."""
    # The last component of a field has the highest index along each axis.
    last_of_field = {component.field: component for component in components_of(element)}
    return [
        {part: (*(i + 1 for i in last.entry), *shape) for part, shape in last.parts.items()}
        for last in last_of_field.values()
    ]


def owner_of(element: Element, channel: Channel) -> tuple[Component, Channel]:
    """Return the component that a channel reads, and the channel within that component."""
    candidates = ((c, c.local_channel(channel)) for c in components_of(element))
    return next((component, local) for component, local in candidates if local is not None)
