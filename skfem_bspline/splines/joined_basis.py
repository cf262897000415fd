"""Several bases as one, whose coefficients follow one another as in `scipy.sparse.bmat`."""

from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np
from skfem import AbstractBasis, CellBasis, Dofs, ElementComposite

from ..meshing.topology import is_same_mesh
from .basis import SplineBasis
from .block_basis import Block, BlockBasis
from .components import field_elements, field_functions

Bases: TypeAlias = AbstractBasis | Sequence[Block]


def joined_dofs(bases: Sequence[CellBasis]) -> Dofs:
    """Return the numbering of the composite of all fields, with one basis after the other."""
    elements = [element for basis in bases for element in field_elements(basis.elem)]
    dofs = Dofs(bases[0].mesh, ElementComposite(*elements))
    in_composite = iter(field_functions(elements))
    renumbered = np.empty(dofs.N, dtype=np.int32)
    start = 0
    for basis in bases:
        for in_basis in field_functions(field_elements(basis.elem)):
            old = dofs.element_dofs[next(in_composite)]
            renumbered[old] = start + basis.dofs.element_dofs[in_basis]
        start += basis.N
    for name in ("nodal_dofs", "facet_dofs", "edge_dofs", "interior_dofs", "element_dofs"):
        setattr(dofs, name, renumbered[getattr(dofs, name)])
    return dofs


def listed_blocks(given: Bases) -> list[Block]:
    """Return a basis, a list of bases and integers, or scikit-fem's product of bases as a list."""
    if getattr(given, "equal_dofnum", False):
        raise TypeError("Bases that share their coefficients, as from a @ b, cannot be joined.")
    blocks = list(given if isinstance(given, list | tuple) else getattr(given, "bases", [given]))
    has_basis = any(isinstance(block, CellBasis) for block in blocks)
    for block in blocks or [None]:
        is_count = has_basis and isinstance(block, int | np.integer) and not isinstance(block, bool)
        if not (is_count or isinstance(block, CellBasis)):
            raise TypeError(
                f"This needs the SplineBasis over the cells, not a {type(block).__name__}. "
                "In a list, other unknowns can stand as their number."
            )
        if is_count and cast(int, block) < 1:
            raise ValueError(f"A number of plain unknowns must be positive, not {block}.")
    return [block if isinstance(block, CellBasis) else int(block) for block in blocks]


def basis_of(blocks: Sequence[Block]) -> CellBasis | BlockBasis:
    """Return one basis for all the unknowns: a composite one, if the blocks allow that."""
    bases = [block for block in blocks if not isinstance(block, int)]
    if not all(is_same_mesh(basis.mesh, bases[0].mesh) for basis in bases):
        return BlockBasis(blocks, None)
    joined = _joined_basis(bases)
    if len(bases) < len(blocks):
        return BlockBasis(blocks, joined)
    if len(bases) > 1:
        joined.blocks = BlockBasis(blocks, None)  # for forms on one of the bases
    return joined


def _joined_basis(bases: Sequence[CellBasis]) -> CellBasis:
    """Return the basis of all fields, on all their cells and with the finest of their rules."""
    if len(bases) == 1:
        return bases[0]
    dofs = joined_dofs(bases)
    rule = max((b.quadrature for b in bases), key=lambda rule: len(rule[1]))
    is_whole = any(basis.tind is None for basis in bases)
    cells = None if is_whole else np.unique(np.concatenate([basis.tind for basis in bases]))
    mapping = next(
        (b.mapping for b in bases if isinstance(b, SplineBasis) and b.mesh is bases[0].mesh), None
    )
    return SplineBasis(bases[0].mesh, dofs.element, mapping, None, cells, rule, dofs)
