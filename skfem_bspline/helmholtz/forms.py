"""The bilinear forms of the Helmholtz equation, for splines and for Lagrange elements."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from skfem import BilinearForm

from ..media.materials import Material, medium_at
from ..runtime.arguments import as_positive
from ..splines.assembly.blocks import Term
from ..splines.assembly.forms import Coefficient, Terms, Where, bilinear_form
from .pml import PML, X, Y, check_pml

MASS: Term = ((), ())


def wave_terms(
    pml: PML | None, x: Callable[[], ndarray], stiffness: Coefficient, mass: Coefficient
) -> Terms:
    """Return the coefficients of stiffness * A grad u . grad v + mass * J u v.

    Only a layer needs the points, so `x` is a function that gives them.
    """
    terms: Terms = {(X, X): 1.0, (Y, Y): 1.0, MASS: 1.0} if pml is None else pml.coefficients(x())
    factors = {term: mass if term == MASS else stiffness for term in terms}
    return {term: terms[term] * factor for term, factor in factors.items() if np.any(factor)}


def medium_form(
    name: str, pml: PML | None, stiffness: complex, mass: complex, material: Material | None = None
) -> BilinearForm:
    """Return the form of (stiffness * A grad u . grad v + mass * index^2 J u v) / density."""
    check_pml(pml)

    def terms(w: Where) -> Terms:
        compliance, index = (1.0, 1.0) if material is None else medium_at(material, np.asarray(w.x))
        factors = stiffness * compliance, mass * compliance * index**2
        return wave_terms(pml, lambda: np.asarray(w.x), *factors)

    return bilinear_form(terms, name, is_thread_safe=material is None)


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
