"""The bilinear forms of the Helmholtz equation, for splines and for Lagrange elements."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from skfem import BilinearForm

from ...media.materials import Material, Medium, medium_at
from ...runtime.arguments import as_positive
from ...splines.assembly.blocks import Term
from ...splines.assembly.forms import Coefficient, Terms, Where, bilinear_form
from ..pml import PML, X, Y, check_pml, cofactors_of

MASS: Term = ((), ())
_FREE_SPACE = Material()


def wave_terms(
    pml: PML | None, x: Callable[[], ndarray], medium: Medium, stiffness: complex, mass: complex
) -> Terms:
    """Return the coefficients of (stiffness * A grad u . grad v + mass * index^2 J u v) / density.

    Only a layer needs the points, so `x` is a function that gives them.
    """
    terms: Terms = {(X, X): 1.0, (Y, Y): 1.0, MASS: 1.0}
    if (tensor := medium.anisotropy) is not None:
        determinant: Coefficient = 1.0
        if pml is not None:
            cofactors, determinant = cofactors_of(pml.jacobian(x()))
            tensor = (
                np.einsum("ki...,kl...,lj...->ij...", cofactors, tensor, cofactors) / determinant
            )
        terms = {((i,), (j,)): tensor[min(i, j), max(i, j)] for i, j in np.ndindex(2, 2)}
        terms = {**terms, MASS: determinant}
    elif pml is not None:
        terms = pml.coefficients(x())
    factors = {t: mass * medium.mass if t == MASS else stiffness * medium.compliance for t in terms}
    return {term: terms[term] * factor for term, factor in factors.items() if np.any(factor)}


def medium_form(
    name: str, pml: PML | None, stiffness: complex, mass: complex, material: Material = _FREE_SPACE
) -> BilinearForm:
    """Return the form with the coefficients of `wave_terms`."""
    check_pml(pml)

    def terms(w: Where) -> Terms:
        medium = medium_at(material, np.asarray(w.x) if material.varies else np.zeros(2))
        return wave_terms(pml, lambda: np.asarray(w.x), medium, stiffness, mass)

    return bilinear_form(terms, name, is_thread_safe=not material.varies)


def pml_stiffness(pml: PML) -> BilinearForm:
    """Return the complex form of the integral of A grad u . grad v, with the layer's A."""
    return medium_form("pml_stiffness", pml, 1.0, 0.0)


def pml_mass(pml: PML) -> BilinearForm:
    """Return the complex form of the integral of J u v, with the layer's J."""
    return medium_form("pml_mass", pml, 0.0, 1.0)


def helmholtz_form(k: float, pml: PML | None = None) -> BilinearForm:
    """Return the complex form of the integral of A grad u . grad v - k^2 J u v.

    Without a layer, A = I and J = 1. The test function is not conjugated, so the matrix is complex
    symmetric.

    Examples
    --------
    >>> import skfem
    >>> basis = skfem.Basis(skfem.MeshTri(), skfem.ElementTriP2())
    >>> print(f"{helmholtz_form(3.0).assemble(basis).sum().real:.6f}")
    -9.000000
    """
    return medium_form("helmholtz_form", pml, 1.0, -(as_positive(k, "The wavenumber k") ** 2))


def absorbing_form(k: float) -> BilinearForm:
    """Return the form of -i k times the integral of u v, for a `FacetBasis`.

    Added to `helmholtz_form`, it imposes du/dn = i k u on those facets.
    """
    factor = -1j * as_positive(k, "The wavenumber k")
    return bilinear_form(lambda _: {MASS: factor}, "absorbing_form")
