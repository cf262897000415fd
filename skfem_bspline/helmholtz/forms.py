"""The bilinear forms of the Helmholtz equation, for splines and for Lagrange elements."""

from typing import Any

from numpy import ndarray
from skfem import BilinearForm

from ..runtime.arguments import as_positive
from ..splines.assembly.assemble import CoefficientForm
from ..splines.assembly.blocks import Term
from .pml import PML, X, Y, check_pml

MASS: Term = ((), ())


def wave_terms(pml: PML | None, x: ndarray, stiffness: Any, mass: Any) -> dict[Term, Any]:
    """Return the coefficients of stiffness * A grad u . grad v + mass * J u v at points (2, ...).

    A factor None leaves its terms out.
    """
    terms: dict[Term, Any] = {(X, X): 1.0, (Y, Y): 1.0, MASS: 1.0} if pml is None else pml._terms(x)
    factors = {term: mass if term == MASS else stiffness for term in terms}
    return {term: terms[term] * factor for term, factor in factors.items() if factor is not None}


def _form(name: str, pml: PML | None, stiffness: float | None, mass: float | None) -> BilinearForm:
    check_pml(pml)
    return CoefficientForm(lambda x: wave_terms(pml, x, stiffness, mass), name)


def pml_stiffness(pml: PML) -> BilinearForm:
    """Return the complex form of the integral of A grad u . grad v, with the layer's A."""
    return _form("pml_stiffness", pml, 1.0, None)


def pml_mass(pml: PML) -> BilinearForm:
    """Return the complex form of the integral of J u v, with the layer's J."""
    return _form("pml_mass", pml, None, 1.0)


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
    return _form("helmholtz_form", pml, 1.0, -(as_positive(k, "The wavenumber k") ** 2))


def absorbing_form(k: float) -> BilinearForm:
    """Return the form of -i k times the integral of u v, for a `FacetBasis`.

    Added to `helmholtz_form`, it imposes du/dn = i k u on those facets.
    """
    factor = -1j * as_positive(k, "The wavenumber k")
    return CoefficientForm(lambda _: {MASS: factor}, "absorbing_form")
