"""VTU files with high-order cells."""

import os
from collections.abc import Mapping, Sequence
from xml.sax.saxutils import escape

import numpy as np
from numpy import ndarray
from skfem import CellBasis

from ..meshing.geometry import geometry_of
from ..meshing.nodes import lagrange_nodes, tetrahedron_indices
from ..splines.basis import SplineBasis
from ..splines.block_basis import BlockBasis
from ..splines.components import components_of
from ..splines.joined_basis import Bases, basis_of, listed_blocks
from .atomic_write import atomic_write

_CURVED_ORDER = 6
"""The least order of the cells of a curved plane mesh, so that they follow its edges."""


def complex_parts(name: str, values: ndarray) -> dict[str, ndarray]:
    """Return the real part, the imaginary part and the modulus, under their names."""
    return {f"{name}_real": values.real, f"{name}_imag": values.imag, f"{name}_abs": np.abs(values)}


class Nodes:
    """The nodes of one VTK Lagrange cell for each cell of a basis; none are shared.

    Attributes
    ----------
    x
        Their coordinates, shape (2 or 3, nodes), cell by cell.
    """

    def __init__(self, basis: CellBasis) -> None:
        if not isinstance(basis, CellBasis):
            raise TypeError(f"A file needs a basis over the cells, not {type(basis).__name__}.")
        self._basis = basis
        mesh = basis.mesh
        geometry = geometry_of(mesh)
        degree = int(max(1, *(part.element.maxdeg for part in components_of(basis.elem))))
        if len(mesh.p) == 3:
            # Functions and the geometry are both polynomials in the reference coordinates.
            order = max(degree, geometry.order)
            self._cell_type = "VTK_LAGRANGE_TETRAHEDRON"
            self._reference = tetrahedron_indices(order, "vtk")[:, 1:].T / order
        else:
            order = max(degree + 2, _CURVED_ORDER) if geometry.is_curved.any() else degree
            self._cell_type = "VTK_LAGRANGE_TRIANGLE"
            self._reference = lagrange_nodes(order)
        self._cells = np.arange(mesh.nelements) if basis.tind is None else basis.tind
        self.x = basis.mapping.F(self._reference, self._cells).reshape(len(mesh.p), -1)

    def values(self, coefficients: ndarray) -> list[ndarray]:
        """Return each field at the nodes, shape (nodes,) or (components, nodes)."""
        basis = self._basis
        if np.shape(coefficients) != (basis.N,):
            raise ValueError(f"The basis has {basis.N} coefficients, not {np.shape(coefficients)}.")
        # A basis interpolates at its quadrature points, so the nodes pose as a rule.
        rule = (self._reference, np.ones(self._reference.shape[1]))
        basis_class = SplineBasis if isinstance(basis, SplineBasis) else CellBasis
        at_nodes = basis_class(
            basis.mesh,
            basis.elem,
            basis.mapping,
            elements=basis.tind,
            quadrature=rule,
            dofs=basis.dofs,
        )
        values = at_nodes.interpolate(np.asarray(coefficients))
        fields = values if isinstance(values, tuple) else (values,)
        return [np.asarray(field).reshape(*field.shape[:-2], -1) for field in fields]

    def write(
        self,
        path: str | os.PathLike[str],
        point_data: Mapping[str, ndarray],
        masks: Mapping[str, ndarray],
    ) -> None:
        """Write arrays at the nodes, masks over the mesh's cells, and the subdomains."""
        import meshio

        mesh = self._basis.mesh

        def vtk_layout(values: ndarray) -> ndarray:
            """Return (..., nodes) as (nodes, components); a plane vector gets a zero for z."""
            rows = values.reshape(-1, values.shape[-1])
            padding = 1 if len(rows) == 2 else 0
            return values if values.ndim == 1 else np.pad(rows, ((0, padding), (0, 0))).T

        def xml(name: str) -> str:
            # meshio writes names as they are, and in the locale's encoding.
            return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()

        groups = {
            name: np.isin(np.arange(mesh.nelements), t)
            for name, t in (mesh.subdomains or {}).items()
        }
        cells = np.arange(self.x.shape[1]).reshape(len(self._cells), -1)
        content = meshio.Mesh(
            vtk_layout(self.x),
            [(self._cell_type, cells)],
            point_data={xml(name): vtk_layout(values) for name, values in point_data.items()},
            cell_data={
                xml(name): [mask[self._cells].astype(np.uint8)]
                for name, mask in {**masks, **groups}.items()
            },
        )
        with atomic_write(path, ".vtu") as draft:
            meshio.write(draft, content)


def _field_names(name: str | tuple[str, ...], count: int) -> Sequence[str]:
    """Return a name for each of `count` fields: the tuple's, or name_0, name_1, ... for several."""
    if not isinstance(name, tuple):
        return [f"{name}_{i}" for i in range(count)] if count > 1 else [name]
    if len(name) != count:
        raise ValueError(f"The basis has {count} fields, so it needs as many names, not {name}.")
    return name


def save_vtu(
    path: str | os.PathLike[str],
    basis: Bases,
    coefficients: ndarray | Mapping[str | tuple[str, ...], ndarray],
) -> None:
    """Write functions of any basis on triangles or tetrahedra to a VTU file, as high-order cells.

    A complex function u becomes the arrays u_real, u_imag and u_abs. Each subdomain becomes a cell
    array of zeros and ones. If writing fails, a file that exists stays as it was.

    Parameters
    ----------
    path
        A file name that ends in .vtu.
    basis
        A `SplineBasis` or a `skfem.Basis`; or a list of them, as for `SplineSpace`.
    coefficients
        Shape (basis.N,), saved as "u"; or {name: coefficients}. Several fields are saved as u_0,
        u_1 and so on, or by a tuple of names: {("velocity", "pressure"): coefficients}.
    """
    joined = basis_of(listed_blocks(basis))
    if isinstance(joined, BlockBasis):
        raise ValueError(
            "The bases must be on one mesh, without plain unknowns. Save each part of "
            "space.basis.split(u) to a file of its own."
        )
    nodes = Nodes(joined)
    arrays: dict[str, ndarray] = {}
    functions = coefficients if isinstance(coefficients, Mapping) else {"u": coefficients}
    for name, function in functions.items():
        fields = nodes.values(function)
        for label, values in zip(_field_names(name, len(fields)), fields):
            arrays |= complex_parts(label, values) if np.iscomplexobj(values) else {label: values}
    nodes.write(path, arrays, {})
