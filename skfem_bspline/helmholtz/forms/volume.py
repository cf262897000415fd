"""The bilinear forms of the Helmholtz equation, for splines and for Lagrange elements."""

import numpy as np
from numpy import ndarray
from skfem import BilinearForm

from ...media.materials import Material, Medium, medium_at
from ...runtime.arguments import as_positive
from ...splines.assembly.forms import Terms, Where, bilinear_form, dimension_of
from ..pml import MASS, NO_PML, PML, check_pml, cofactors_of

_FREE_SPACE = Material()


def wave_terms(pml: PML, x: ndarray, medium: Medium, stiffness: complex, mass: complex) -> Terms:
    """Return the coefficients, at points (2, ...), of stiffness * K + mass * M.

    With a = 1 / density and the Jacobian F of the layer's stretch, the forms are

        K: cof(F)' a cof(F) / det(F) grad u . grad v,    M: det(F) index^2 a u v.
    """
    if medium.anisotropy is None:
        terms = pml.coefficients(x)
    else:
        cofactors, determinant = cofactors_of(pml.jacobian(x))
        A = np.einsum("ki...,kl...,lj...->ij...", cofactors, medium.anisotropy, cofactors)
        # Equal entries, to the last bit, let the factorisation see the symmetry.
        terms = {((i,), (j,)): A[min(i, j), max(i, j)] / determinant for i, j in np.ndindex(2, 2)}
        terms[MASS] = determinant
    factors = {t: mass * medium.mass if t == MASS else stiffness * medium.compliance for t in terms}
    return {
        term: terms[term] if np.array_equal(factor, 1) else terms[term] * factor
        for term, factor in factors.items()
        if np.any(factor)
    }


def require_plane(name: str, dim: int) -> None:
    """Refuse a form for waves on a solid, where it would leave out the derivatives along z."""
    if dim != 2:
        raise TypeError(
            f"{name} needs a plane mesh. On tetrahedra, write the form with skfem.BilinearForm."
        )


def medium_form(
    name: str, pml: PML | None, stiffness: complex, mass: complex, material: Material = _FREE_SPACE
) -> BilinearForm:
    """Return the form with the coefficients of `wave_terms`."""
    check_pml(pml)

    def terms(w: Where) -> Terms:
        require_plane(name, dimension_of(w))
        # Constant coefficients need no points, and are much faster to integrate.
        x = np.asarray(w.x) if pml or material.varies else np.zeros(2)
        medium = medium_at(material, x if material.varies else np.zeros(2))
        return wave_terms(pml or NO_PML, x, medium, stiffness, mass)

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
