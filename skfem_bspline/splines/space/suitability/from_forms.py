"""The principal part of a form, from its coefficients."""

import numpy as np
from numpy import ndarray
from skfem import CellBasis

from ....solvers.arrays import real_product
from ...assembly.integrals import Integral, cells_of_basis
from ...evaluation import chunks
from ..component_space import ComponentSpace
from .principal_part import PrincipalPart, moment_degree, moment_table, tensor_entries

Terms = dict[tuple[tuple[int, ...], tuple[int, ...]], ndarray]
"""The coefficient (elements, points) of each pair of derivatives of v and of u."""


def add_form(part: PrincipalPart, integral: Integral, space: ComponentSpace) -> None:
    """Add the principal part of an integral for one component."""
    basis, patch = integral.trial, space.patch
    place = np.full(patch.whole.mesh.nelements, -1)
    place[patch.cells] = np.arange(len(patch.cells))
    places = place[cells_of_basis(basis)]
    rows = np.flatnonzero(places >= 0)
    if not isinstance(basis, CellBasis):
        is_inner = basis.mapping.mesh.f2t[1, basis.find] >= 0
        reached = place[basis.mapping.mesh.f2t[:, np.asarray(basis.find)[is_inner]]]
        part.is_coupled[reached[reached >= 0]] = True
    elif not integral.is_pointwise:
        part.is_unclear[places[rows]] = True
    elif len(rows):
        _add_cells(part, integral, space, rows, places)


def _add_cells(
    part: PrincipalPart, integral: Integral, space: ComponentSpace, rows: ndarray, places: ndarray
) -> None:
    """Add a pointwise form on its elements `rows`; `places` numbers its elements in the patch."""
    degree = moment_degree(space)
    if degree < 0 and _terms(integral, space, rows[:1])[1] < 2:
        return  # C^0 suits any form with first derivatives
    basis = integral.trial
    for chunk in chunks(len(rows), len(basis.W)):
        batch = rows[chunk]
        here = places[batch]
        terms, highest = _terms(integral, space, batch)
        has_gradients = any(len(a) == len(b) == 1 for a, b in terms)
        for (a, b), values in terms.items():
            if max(len(a), len(b)) < 2:
                continue
            is_used = np.broadcast_to(values, (len(batch), len(basis.W))).any(axis=1)
            part.is_unclear[here[is_used]] = True
            # Beside grad(u) . grad(v), a second derivative of u alone is a stabilisation.
            needed = max(min(len(a), len(b)), 0 if has_gradients else 2)
            if needed >= 2:
                np.maximum.at(part.derivatives, here[is_used], needed)
        if highest >= 2 and all(max(len(a), len(b)) < 2 for a, b in terms):
            part.is_unclear[here] = True  # the second derivatives are in a term with another field
        if degree >= 0 and has_gradients:
            part.add_moments(here, _moments(terms, space, basis, cells_of_basis(basis)[batch]))


def _terms(integral: Integral, space: ComponentSpace, rows: ndarray) -> tuple[Terms, int]:
    """Return the terms with a component as u and as v, and its highest derivative in any term."""
    terms: Terms = {}
    highest = 0
    for components, found in integral.terms(rows).items():
        is_ours = [(c.field, c.entry) == (space.field, space.component.entry) for c in components]
        for (test, trial), values in found.items():
            orders = len(test.entry) * is_ours[0], len(trial.entry) * is_ours[1]
            highest = max(highest, *orders)
            if all(is_ours):
                terms[test.entry, trial.entry] = values
    return terms, highest


def _moments(terms: Terms, space: ComponentSpace, basis: CellBasis, cells: ndarray) -> ndarray:
    """Return the moments (cells, entries, n) of the coefficients of first derivatives."""
    mapping, degree = space.patch.whole, moment_degree(space)
    dx = np.abs(mapping.detDF(basis.X, cells)) * basis.W
    pairs = [((i,), (j,)) for i, j in np.transpose(tensor_entries(mapping.dim)).tolist()]
    entries = [(terms.get(pair, 0.0) + terms.get(pair[::-1], 0.0)) / 2 for pair in pairs]
    weights = np.array([entry * dx for entry in entries]).swapaxes(0, 1)
    flat = weights.reshape(-1, len(basis.W))
    moments = real_product(moment_table(degree, basis.X), flat.T).T
    moments = moments.reshape(len(cells), len(pairs), -1)
    curved = np.flatnonzero(mapping.is_curved[cells])
    points = mapping.polynomial_points(basis.X, cells[curved])
    if points is not basis.X:
        moments[curved] = weights[curved] @ moment_table(degree, points).transpose(1, 2, 0)
    return moments
