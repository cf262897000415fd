"""Reading mesh files: clean the bytes, parse them, then build and check."""

import os
from typing import TYPE_CHECKING

from ...runtime.reporting import warn
from ..curved_mesh import MeshTriCurved
from .build import CurvedMesh, build_mesh
from .cell_blocks import cells_of
from .files import load_file
from .nonconforming import describe_nonconforming

if TYPE_CHECKING:
    import meshio


def read_mesh(
    source: "str | os.PathLike[str] | meshio.Mesh",
    *,
    merge: bool | None = None,
    order: int | None = None,
    encoding: str = "cp1252",
    corner_angle: float | None = None,
) -> CurvedMesh:
    """Return a scikit-fem mesh, with every group of the source as a boundary or a subdomain.

    A source with tetrahedra gives a `MeshTetCurved`, and any other a `MeshTriCurved`. Cells of
    order 2 to 10 give curved edges and faces, and quadrilaterals are split. Unused points and
    doubled cells go. A mesh in the xz or the yz plane gets those two coordinates. A group without
    a name is named by its number, as text.

    Parameters
    ----------
    source
        The path of a mesh file, in a format that the manual lists; the path of a .geo script,
        which gmsh runs; or a `meshio.Mesh`, such as pygmsh returns.
    merge
        What to do where cells touch but share no nodes. True joins nodes that coincide. False
        keeps them apart, as a slit. By default they stay apart, with a warning that says where.
    order
        The order at which a .geo script is meshed; by default, the script's own.
    encoding
        The code page of a file that is neither UTF-8 nor marked as UTF-16 or UTF-32.
    corner_angle
        If given, smooth curves are fitted to straight edges, as by `MeshTriCurved.from_mesh`.
        Only for plane meshes.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the source is damaged, or is neither a plane mesh nor one of tetrahedra. The message
        names it, and the cause.
    """
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or (hasattr(source, "points") and hasattr(source, "cells"))):
        raise TypeError(f"read_mesh takes a path or a meshio.Mesh, not {type(source).__name__}.")
    if order is not None and not (order in range(1, 11) and str(source).lower().endswith(".geo")):
        raise ValueError("order is for .geo scripts only, and must be from 1 to 10.")
    label = f"'{os.fspath(source)}'" if is_path else "the meshio mesh"
    try:
        cells = load_file(source, order, encoding) if is_path else cells_of(source)
        mesh, notes = build_mesh(cells, bool(merge))
    except ValueError as error:
        raise ValueError(f"Cannot read {label}: {error}") from None
    if corner_angle is not None and not isinstance(mesh, MeshTriCurved):
        raise ValueError(
            f"corner_angle= fits curves to plane meshes only, and {label} has tetrahedra. For "
            "curved faces, mesh it at order 2 or more."
        )
    if merge is not False:
        notes = notes + describe_nonconforming(mesh)
    for note in notes:
        warn(f"In {label}, {note}")
    if corner_angle is None:
        return mesh
    return MeshTriCurved.from_mesh(mesh, corner_angle=corner_angle)
