"""Splines of any degree and smoothness on triangles for scikit-fem, and 2D wave scattering."""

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
from .output.vtu import save_vtu
from .released import keep_old_modules as _keep_old_modules
from .solvers.multipliers import constrained_iteration
from .solvers.sparse_systems import solver_dissection
from .splines.assembly.assemble import assemble
from .splines.basis import SplineBasis
from .splines.element import ElementTriSpline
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
    "ElementTriSpline",
    "Ellipse",
    "Field",
    "GaussianBeam",
    "Guide",
    "HankelWave",
    "Impedance",
    "Layers",
    "Material",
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

_keep_old_modules()
