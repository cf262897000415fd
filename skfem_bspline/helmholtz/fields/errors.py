"""The errors of a field against an exact solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import Derivative
from ...bernstein.quadrature import simplex_quadrature
from ...splines.evaluation import chunks, values_on
from ..incidence import WITH_GRADIENT
from ..pml import INSIDE_LAYER, NO_PML
from .field import Field, mesh_field


class Errors(NamedTuple):
    """Relative errors: of the field, and of its gradient."""

    l2: float
    h1: float


def relative_errors(field: Field, exact: Callable[[ndarray], ndarray]) -> Errors:
    """Return ``|u - exact| / |exact|`` and the same for the gradients, in L2 inside the layer.

    Parameters
    ----------
    field
        The computed field.
    exact
        A function of points (2, ...) with a method `gradient`: a `DiskSeries`, a `HankelWave` or
        a more accurate `Field`. Without that method, `h1` is NaN.
    """
    pml, mapping, mesh = field.pml or NO_PML, field.basis.mapping, field.mesh
    in_mesh = mesh_field(field)
    X, W = simplex_quadrature(2 * field.basis.elem.degree + field.basis.mapping.extra_order, 2)
    depths = pml.depth(mesh.p)[mesh.t].min(axis=0)
    triangles = np.flatnonzero(depths < INSIDE_LAYER)
    derivatives: list[Derivative] = WITH_GRADIENT if hasattr(exact, "gradient") else [()]
    misfit, size = np.zeros((2, len(derivatives)))
    for part in (triangles[chunk] for chunk in chunks(len(triangles), len(W))):
        x, dx = mapping.F(X, part), np.abs(mapping.detDF(X, part)) * W
        inside = pml.depth(x) < 0
        x, dx = x[:, inside], dx[inside]
        truths = [exact(x), *(exact.gradient(x) if hasattr(exact, "gradient") else ())]
        embedded = in_mesh.incidence.embedded.at(x)
        for row, (derivative, truth) in enumerate(zip(derivatives, truths)):
            spline = values_on(field.basis, in_mesh.coefficients, part, X, derivative)
            misfit[row] += np.abs(spline[inside] - embedded[row] - truth) ** 2 @ dx
            size[row] += np.abs(truth) ** 2 @ dx
    h1 = np.sqrt(misfit[1:].sum() / size[1:].sum()) if len(derivatives) > 1 else np.nan
    return Errors(float(np.sqrt(misfit[0] / size[0])), float(h1))
