"""A script that has meshio or gmsh parse one file, and pickles what they found.

On damaged input they print, exit, crash, hang or ask for all the memory, and a .geo script may set
any gmsh option. In a process of their own none of that reaches the caller. It imports nothing from
this package, so that it starts quickly.

Arguments: the parser, the file, the result's file, the mesh order or 0, a memory bound or 0.
The parsers "msh" and "geo" are gmsh. Any other is meshio, with that format's name or "any".
"""

import pickle
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np


def with_meshio(path: str, format_name: str | None) -> dict[str, object]:
    """Return the points, cells and groups that meshio reads; None takes the suffix's format."""
    import meshio

    mesh = meshio.read(path, format_name)
    content = {
        name: getattr(mesh, name) for name in ("points", "cell_data", "field_data", "point_sets")
    }
    return content | {
        "cells": [(block.type, block.data) for block in mesh.cells],
        "cell_sets": mesh.cell_sets,
    }


def with_gmsh(path: str, is_script: bool, order: int) -> dict[str, object]:
    """Return the points, cells and physical groups of a file or a script that gmsh opens.

    A script is meshed if it has not done so itself, at its own order if `order` is 0.
    """
    try:
        import gmsh
    except OSError as error:
        return {"missing": str(error)}
    except ModuleNotFoundError as error:
        return {"absent": str(error)}
    gmsh.initialize(readConfigFiles=False)
    gmsh.open(path)
    gmsh.option.setNumber("General.Terminal", 1)
    gmsh.option.setNumber("General.Verbosity", 5)
    model, mesh = gmsh.model, gmsh.model.mesh
    entities = model.getEntities()
    if is_script:
        top = max(model.getDimension(), 2)
        if top == 3 and not len(mesh.getElementTypes(3)):
            # Only while it generates does gmsh heed Mesh.HighOrderOptimize, which unfolds cells.
            if order:
                gmsh.option.setNumber("Mesh.ElementOrder", order)
            mesh.generate(3)
        else:
            if not len(mesh.getElementTypes(top)):
                mesh.generate(top)
            if order:
                if model.getNumberOfPartitions():  # whose parts do not know the curved geometry
                    mesh.unpartition()
                mesh.setOrder(order)
        entities = model.getEntities()
        # As when gmsh saves: once a surface (of a solid, a volume) is in a group, those in none
        # are only scaffolding.
        if model.getPhysicalGroups(top) and not gmsh.option.getNumber("Mesh.SaveAll"):
            entities = [
                entity for entity in entities if len(model.getPhysicalGroupsForEntity(*entity))
            ]
    tags, coordinates, _ = mesh.getNodes()
    if is_script:
        coordinates *= gmsh.option.getNumber("Mesh.ScalingFactor")
    by_tag = np.argsort(tags)
    cells, groups = [], []
    for dim, entity in entities:
        numbers = [(dim, abs(int(tag))) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        for element_type, _, nodes in zip(*mesh.getElements(dim, entity)):
            name, _, cell_order, count, _, _ = mesh.getElementProperties(element_type)
            shape = name.split()[0].lower().replace("point", "vertex")
            indices = by_tag[np.searchsorted(tags[by_tag], nodes)]
            cells.append((f"{shape}:{cell_order}", indices.reshape(-1, count)))
            groups.append(numbers)
    names = {group: model.getPhysicalName(*group) for group in model.getPhysicalGroups()}
    return {
        "points": coordinates.reshape(-1, 3),
        "cells": cells,
        "block_groups": groups,
        "names": names,
    }


def main(parser: str, path: str, result: str, order: str, memory: str) -> None:
    """Pickle the file's content to `result`, or a message as "error", "missing" or "absent"."""
    if int(memory):
        with suppress(ImportError, ValueError, OSError):
            import resource

            resource.setrlimit(resource.RLIMIT_DATA, (int(memory), int(memory)))
    try:
        if parser in ("msh", "geo"):
            content = with_gmsh(path, parser == "geo", int(order))
        else:
            content = with_meshio(path, None if parser == "any" else parser)
    except MemoryError:
        content = {"error": "it claims far more data than it holds, so it is damaged."}
    except ImportError as error:
        content = {
            "error": f"meshio needs another package for this format: pip install {error.name}"
        }
    except (Exception, SystemExit) as error:
        detail = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {error})"
        cause = (
            "gmsh cannot run it"
            if parser == "geo"
            else "it is truncated or damaged, or not in the format that its name says"
        )
        if "Could not deduce file format" in detail:
            cause, detail = "its extension names no format that is read", ". Convert it to .msh"
        elif parser == "gmsh" and isinstance(error, KeyError):
            cause = f"it is damaged, or its cells of the type {error.args[0]} are incomplete ones"
            detail = ". In gmsh, set Mesh.SecondOrderIncomplete = 0"
        content = {"error": f"{cause}{detail}."}
    Path(result).write_bytes(pickle.dumps(content))


if __name__ == "__main__":
    main(*sys.argv[1:])
