"""Write one small file of each stored kind with the installed release: python write.py FOLDER.

Run it once for each new version of the formats, and never again for an old one.
"""

import inspect
import json
import pickle
import sys
from copy import copy
from functools import partial
from pathlib import Path

import numpy as np
import skfem

import skfem_bspline as sb

POINTS = np.array([[0.9, -0.1, 1.0, 7.0], [0.1, 0.9, -1.0, 3.0]])
"""In the lens, twice in free space, and beyond the layer."""


def cubic(x):
    return x[0] ** 3 + 2j * x[0] * x[1] ** 2 - x[1]


def parameters(function):
    """Return [name, kind, default] for each parameter; a required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Return the parameters of each public function, class and method; None for an attribute."""
    names = {}
    for name in sb.__all__:
        value = getattr(sb, name)
        # Fields come from the solvers; their constructor is not public.
        names[name] = None if name == "Field" else parameters(value)
        own = [c for c in getattr(value, "__mro__", ()) if c.__module__.startswith(sb.__name__)]
        for member in sorted({m for c in own for m in vars(c) if not m.startswith("_")}):
            found = getattr(value, member)
            is_method = inspect.isfunction(found) or inspect.ismethod(found)
            names[f"{name}.{member}"] = parameters(found) if is_method else None
    return names


def observed(field):
    """Return numbers that depend on every part of a field."""
    parts = field(POINTS), field.total(POINTS), field.gradient(POINTS), field.far_field([0.0, 2.0])
    return np.concatenate([np.ravel(part) for part in parts])


def observed_guided(supported, grating, junction):
    """Return numbers that depend on every part of what `guided` makes."""
    parts = [supported.total(POINTS), supported.far_field([1.0]), supported.absorbed_power("lens")]
    parts += [grating.total(POINTS), *grating.efficiencies().reflected.values()]
    parts += [junction.matrix, junction.modes[0].profile([0, 0.3]), junction.fields[0]([0.5, 0.5])]
    return np.concatenate([np.ravel(part) for part in parts])


def guided(folder):
    """Return a field among layers, one of a grating, and S-parameters."""
    layers = sb.Layers([sb.Material(), sb.Material(1.5), sb.Impedance(0.3)], [-0.5, -1.5])
    pml = sb.CartesianPML(((-2, -1.5), (2, 2)), ((-4, -1.5), (4, 4)), strength=15.0, order=2)
    lens, cell = sb.Rectangle((0, 0), (1, 0.5), name="lens"), sb.Rectangle((-1, -0.5), (2, 1))
    problem = {"degree": 3, "smoothness": 0, "background": layers}
    problem["materials"] = {"lens": sb.Material(1.2 + 0.1j, [[2, 0.5], [0.5, 1]])}
    mesh = sb.scattering_mesh([], pml, 1.5, inclusions=lens, grading=0, heights=layers.heights)
    wave = sb.GaussianBeam((0, 0), 2.0, -1.0) + sb.PointSource((-1, 1))
    supported = sb.solve_helmholtz(mesh, 1.0, pml=pml, incident=wave, **problem)
    mesh = sb.scattering_mesh([], cell, 1.0, inclusions=lens, grading=0, periodic=[0])
    grating = sb.solve_helmholtz(mesh, 1.0, period=3.0, incident=sb.PlaneWave(-1.0), **problem)
    walls = {"top": sb.SoundHard(), "bottom": sb.Impedance(0.1), "right": sb.Port()}
    duct = skfem.MeshTri().with_defaults()
    found = supported, grating, sb.s_parameters(duct, 1.0, ["left"], boundaries=walls, degree=5)
    np.save(folder / "observed_guided.npy", observed_guided(*found))
    return found


def observed_planned(body, grooved, grating):
    """Return numbers that depend on every part of what `planned` makes, and on their frames."""
    parts = [body.total(POINTS), grooved.total(POINTS[:, :2]), grooved.absorbed_power()]
    parts += [grating.total(POINTS), *grating.efficiencies().reflected.values()]
    for field in (body, grooved, grating):
        ax = field.plot(resolution=2)
        parts += [field.error_estimate, ax.get_xlim(), ax.get_ylim()]
    return np.concatenate([np.ravel(part) for part in parts])


def planned(folder):
    """Return fields of `scatter`: a body, a groove in a lossy ground, and slats that overlap."""
    options = {"tolerance": 1e-2, "smoothness": 0}
    body = sb.scatter((sb.Rectangle((-0.3, -0.2), (0.3, 0.2)), sb.Material(1.5)), 1.0, **options)
    ground = sb.Layers([sb.Material(), sb.Impedance(0.3)], [0.0])
    groove = sb.Rectangle((-0.3, -0.4), (0.3, 0.0)), sb.Material(1.2 + 0.1j)
    index = partial(np.linalg.norm, axis=0)  # a function that a pickle can name
    slat = sb.Polygon([(0, 1), (0.5, 1), (2, 1.5), (1.5, 1.5)]), sb.Material(index)
    found = body, sb.scatter(groove, 1.0, background=ground, **options)
    found += (sb.scatter(slat, 1.0, period=1.0, **options),)
    np.save(folder / "observed_planned.npy", observed_planned(*found))
    return found


def observed_emitting(field):
    """Return numbers that depend on every part of what `emitting` makes."""
    parts = [field(POINTS), field.total(POINTS), field.far_field([0.0, 2.0], total=True)]
    parts += [field.emitted_power(), field.absorbed_power()]
    return np.concatenate([np.ravel(part) for part in parts])


def emitting(folder):
    """Return the field of a dipole and of a source on a wall, beside both kinds of sheets."""
    pml, block = sb.CartesianPML(2.0, 3.5, strength=15.0, order=2), sb.Rectangle((-1, -1), (0, 0))
    screens = [sb.Screen([(x, 0.3), (x, 1)], name=name) for x, name in ((0.3, "a"), (0.6, "b"))]
    mesh = sb.scattering_mesh([block, *screens], pml, 1.5, grading=0)
    walls = {"obstacle": sb.SoundHard(), "a": sb.Sheet(admittance=1), "b": sb.Sheet(impedance=1j)}
    wave = sb.PointSource((0, -0.4)) + sb.PointSource((1.3, -0.8), dipole=(1, 1j))
    problem = {"pml": pml, "degree": 3, "smoothness": 0, "boundaries": walls}
    field = sb.solve_helmholtz(mesh, 1.0, incident=wave, **problem)
    np.save(folder / "observed_emitting.npy", observed_emitting(field))
    return field


def observed_devices(S, duct, mode):
    """Return numbers that depend on every part of what `devices` makes."""
    parts = [S["b", "a"], S.error_estimate, S.received["a"], S.scattered.total(POINTS[:, :2])]
    parts += [S.fields[0](POINTS), S.fields[1].far_field([0.5]), S.modes[0].profile(POINTS)]
    parts += [duct.matrix, duct.fields[0]([[0.5, 3.0], [0.0, 0.0]]), mode(POINTS)]
    return np.concatenate([np.ravel(part) for part in parts])


def devices(folder):
    """Return the S-parameters of an open guide and of a duct, and a grating's resonant mode."""
    options = {"tolerance": 1e-2, "smoothness": 0}
    guide = sb.Guide([(0, 0), (1, 0)], 0.8, name="core")
    ports = {"a": ((0, -3), (0, 3)), "b": ((1, -3), (1, 3))}
    S = sb.s_parameters(
        (guide, sb.Material(2.0)), 1.5, ports, incident=sb.PlaneWave(1.0), **options
    )
    lining = sb.Rectangle((0, -0.2), (1, 0.2)), sb.Material(partial(np.linalg.norm, axis=0))
    duct = sb.s_parameters([(guide, sb.Neumann(1.0)), lining], 1.5, ports, **options)
    slab = guide, sb.Material(2.0)
    (mode,) = sb.resonances(slab, near=2 - 0.5j, count=1, period=1.0, bloch=0.3, **options)[1]
    np.save(folder / "observed_devices.npy", observed_devices(S, duct, mode))
    return S, duct, mode, guide


def trivariate(x):
    return x[0] ** 3 - 2 * x[0] * x[1] * x[2] + x[1] ** 2 + 3 * x[2]


def solids(folder):
    """Return a curved mesh and bases on tetrahedra, and write their files."""
    ball = sb.MeshTetCurved.from_mesh(skfem.MeshTet2.init_ball(0))
    ball = ball.with_boundaries({"cap": lambda x: x[2] > 0}).with_subdomains(
        {"east": lambda x: x[0] > 0}
    )
    ball.save_npz(folder / "solid.npz")
    cubics = sb.SplineBasis(skfem.MeshTet(), sb.ElementTetSpline(3, 0))
    np.save(folder / "solid_coefficients.npy", cubics.project(trivariate))
    smooth = sb.SplineBasis(ball, sb.ElementTetSpline(6, 1), interfaces=[ball.boundary_facets()])
    return ball, cubics, smooth, smooth.boundary("cap")


def main(folder):
    pml = sb.CartesianPML(2.0, 3.5, strength=15.0, order=2)
    rod, lens = (
        sb.Rectangle((-1.3, -0.5), (-0.5, 0.5), name="rod"),
        sb.Disk((0.6, 0), 0.5, name="lens"),
    )
    mesh = sb.scattering_mesh([rod], pml, 2.0, inclusions=[lens], grading=0)
    mesh.save_npz(folder / "mesh.npz")
    basis = sb.SplineBasis(mesh, sb.ElementTriSpline(3, 0))
    np.save(folder / "coefficients.npy", basis.project(cubic))

    square = skfem.MeshTri().refined(1).with_boundaries({"kink": lambda x: x[0] == 0.5}, False)
    element = skfem.ElementVector(sb.ElementTriSpline(5, 1))
    options = {"intorder": 11, "elements": np.arange(6), "smoothness": {"kink": 0}}
    problem = {"pml": pml, "degree": 3, "smoothness": 0}
    problem["materials"] = {"lens": sb.Material(1.2 + 0.1j, 2.0)}
    fields = [
        sb.solve_helmholtz(mesh, 1.0, incident=wave, boundaries={"rod": wall}, **problem)
        for wave, wall in (
            (2 * sb.PlaneWave(0.3), sb.Impedance(0.5)),
            (sb.PlaneWave(1.0) - sb.PointSource((0, 1.5)), sb.Dirichlet(sb.DiskSeries(lens, 1.0))),
        )
    ]
    fields[0].error_estimate = 0.25
    # Before the pickling, so that one field is stored with the caches that this fills.
    np.save(folder / "observed.npy", [observed(fields[0]), observed(copy(fields[1]))])
    shapes = [lens, sb.Ellipse((0, 0), (2, 1), 0.3), sb.Polygon([(0, 0), (2, 0), (0, 1)])]
    shapes.append(sb.Rectangle((0, 0), (1, 2), name="block"))
    repr(shapes)
    contents = {
        "mesh": mesh,
        "bases": [basis, sb.SplineBasis(square, element, **options)],
        "fields": fields,
        "others": {
            "shapes": shapes,
            "layer": sb.RadialPML(1.0, 2.0, center=(1, 1)),
            "walls": [sb.SoundSoft(), sb.SoundHard(), sb.Absorbing(), sb.Neumann(sb.HankelWave(2))],
            "errors": sb.relative_errors(fields[0], fields[1]),
            "cross_sections": fields[0].cross_sections(),
            "failure": sb.SweepError("one failed", [1.0, None], {1: ValueError("k")}),
        },
    }
    if hasattr(sb, "Layers"):
        contents |= {"guided": guided(folder), "planned": planned(folder)}
    if hasattr(sb, "Sheet"):
        contents["emitting"] = emitting(folder)
    if hasattr(sb, "Guide"):
        contents["devices"] = devices(folder)
    if hasattr(sb, "ElementTetSpline"):
        contents["solids"] = solids(folder)
    contents["sides"] = basis.boundary("rod")
    for name, content in contents.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(content))
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in public_names().items())
    (folder / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
