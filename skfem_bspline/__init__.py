"""Splines of any degree and smoothness on simplices for scikit-fem, and 2D wave scattering.

Each name is imported when it is first used, so a program pays only for the parts that it needs.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .released import keep_old_modules as _keep_old_modules

if TYPE_CHECKING:
    from .helmholtz.fields.errors import relative_errors
    from .helmholtz.fields.field import Field
    from .helmholtz.forms.nitsche import nitsche_forms
    from .helmholtz.forms.volume import absorbing_form, helmholtz_form, pml_mass, pml_stiffness
    from .helmholtz.pml import CartesianPML, RadialPML
    from .helmholtz.reference import DiskSeries, HankelWave
    from .media.beams import GaussianBeam
    from .media.conditions import (
        Absorbing,
        Dirichlet,
        Impedance,
        Neumann,
        Port,
        Sheet,
        SoundHard,
        SoundSoft,
    )
    from .media.incident import PlaneWave, PointSource, Wave
    from .media.layers import Layers
    from .media.materials import Material
    from .meshing.curved_mesh import MeshTriCurved
    from .meshing.generating.generate import scattering_mesh
    from .meshing.reading import read_mesh
    from .meshing.shapes.closed import Curve, Disk, Ellipse, Polygon, Rectangle
    from .meshing.shapes.guide import Guide
    from .meshing.shapes.screen import Screen
    from .meshing.tetrahedra.curved_mesh import MeshTetCurved
    from .output.vtu import save_vtu
    from .solvers.multipliers import constrained_iteration
    from .solvers.sparse_systems import solver_dissection
    from .splines.assembly.assemble import assemble
    from .splines.basis import SplineBasis
    from .splines.element import ElementTetSpline, ElementTriSpline
    from .splines.exact_matrices import (
        dirichlet_matrix,
        exact_mass_matrix,
        exact_stiffness_matrix,
        interpolate_spline,
    )
    from .splines.space.constraints import constrain, smoothness_matrix, spline_dimension
    from .splines.space.space import SplineSpace
    from .studies.adaptive.indicators import error_indicators
    from .studies.resonances import resonances
    from .studies.s_parameters import s_parameters
    from .studies.scatter import scatter
    from .studies.solve import solve_helmholtz
    from .studies.sweep import SweepError, sweep

__all__ = [
    "Absorbing",
    "CartesianPML",
    "Curve",
    "Dirichlet",
    "Disk",
    "DiskSeries",
    "ElementTetSpline",
    "ElementTriSpline",
    "Ellipse",
    "Field",
    "GaussianBeam",
    "Guide",
    "HankelWave",
    "Impedance",
    "Layers",
    "Material",
    "MeshTetCurved",
    "MeshTriCurved",
    "Neumann",
    "PlaneWave",
    "PointSource",
    "Polygon",
    "Port",
    "RadialPML",
    "Rectangle",
    "Screen",
    "Sheet",
    "SoundHard",
    "SoundSoft",
    "SplineBasis",
    "SplineSpace",
    "SweepError",
    "Wave",
    "absorbing_form",
    "assemble",
    "constrain",
    "constrained_iteration",
    "dirichlet_matrix",
    "error_indicators",
    "exact_mass_matrix",
    "exact_stiffness_matrix",
    "helmholtz_form",
    "interpolate_spline",
    "nitsche_forms",
    "pml_mass",
    "pml_stiffness",
    "read_mesh",
    "relative_errors",
    "resonances",
    "s_parameters",
    "save_vtu",
    "scatter",
    "scattering_mesh",
    "smoothness_matrix",
    "solve_helmholtz",
    "solver_dissection",
    "spline_dimension",
    "sweep",
]

_HOMES = {
    "helmholtz.fields.errors": "relative_errors",
    "helmholtz.fields.field": "Field",
    "helmholtz.forms.nitsche": "nitsche_forms",
    "helmholtz.forms.volume": "absorbing_form helmholtz_form pml_mass pml_stiffness",
    "helmholtz.pml": "CartesianPML RadialPML",
    "helmholtz.reference": "DiskSeries HankelWave",
    "media.beams": "GaussianBeam",
    "media.conditions": "Absorbing Dirichlet Impedance Neumann Port Sheet SoundHard SoundSoft",
    "media.incident": "PlaneWave PointSource Wave",
    "media.layers": "Layers",
    "media.materials": "Material",
    "meshing.curved_mesh": "MeshTriCurved",
    "meshing.generating.generate": "scattering_mesh",
    "meshing.reading": "read_mesh",
    "meshing.shapes.closed": "Curve Disk Ellipse Polygon Rectangle",
    "meshing.shapes.guide": "Guide",
    "meshing.shapes.screen": "Screen",
    "meshing.tetrahedra.curved_mesh": "MeshTetCurved",
    "output.vtu": "save_vtu",
    "solvers.multipliers": "constrained_iteration",
    "solvers.sparse_systems": "solver_dissection",
    "splines.assembly.assemble": "assemble",
    "splines.basis": "SplineBasis",
    "splines.element": "ElementTetSpline ElementTriSpline",
    "splines.exact_matrices": (
        "dirichlet_matrix exact_mass_matrix exact_stiffness_matrix interpolate_spline"
    ),
    "splines.space.constraints": "constrain smoothness_matrix spline_dimension",
    "splines.space.space": "SplineSpace",
    "studies.adaptive.indicators": "error_indicators",
    "studies.resonances": "resonances",
    "studies.s_parameters": "s_parameters",
    "studies.scatter": "scatter",
    "studies.solve": "solve_helmholtz",
    "studies.sweep": "SweepError sweep",
}
"""Where `__getattr__` finds each public name. A new one also goes in `__all__`, and in the imports
for type checkers."""

if not TYPE_CHECKING:  # a type checker should still report a name that does not exist

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(_import_module(f".{module}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__} - {"TYPE_CHECKING"})


_keep_old_modules()
