"""The time to 1e-4 and to 1e-7 on the lamellar metal grating, beside nannos (Fourier modal method).

Each side's setting is raised until the error of both efficiencies is below the target at two
settings in a row, and the first of the two is timed. The reference is our own tightest solve, which
must agree with the seven published digits.
"""

import nannos
import numpy as np
from harness import timed, warm_up

import skfem_bspline as sb

METAL = (0.22 + 6.71j) ** 2
PUBLISHED = {"Ez": [0.1317092, 0.7342789], "Hz": [0.8484817, 0.1015555]}
HARMONICS = [11, 15, 21, 31, 41, 61, 81, 121, 161, 241, 321, 481]
TOLERANCES = 10.0 ** -np.arange(2, 9)


def splines(polarization, tolerance, degrees=(30,)):
    metal = sb.Material.from_permittivity(METAL, polarization)
    fields = sb.scatter(
        (sb.Rectangle((-0.25, 0), (0.25, 1)), metal),
        2 * np.pi,
        period=1.0,
        background=sb.Layers([sb.Material(), metal], [0.0]),
        incident=[sb.PlaneWave(np.radians(angle - 90)) for angle in degrees],
        tolerance=tolerance,
        smoothness=0,
    )
    reflected = [field.efficiencies().reflected for field in fields][-1]
    return np.array([reflected[0], reflected[-1]])


def fourier(polarization, harmonics):
    # The grid is fine enough not to limit it, and "tangent" is Li's rule for H along the grooves.
    lattice = nannos.Lattice(1.0, discretization=2 ** int(np.log2(harmonics) + 8))
    ridges = lattice.ones() + 0j
    ridges[: len(ridges) // 2] = METAL
    layers = [
        lattice.Layer("air", epsilon=1),
        lattice.Layer("ridges", thickness=1.0, epsilon=ridges),
        lattice.Layer("metal", epsilon=METAL),
    ]
    is_magnetic = polarization == "Hz"
    wave = nannos.PlaneWave(wavelength=1.0, angles=(30, 0, 0 if is_magnetic else 90))
    formulation = "tangent" if is_magnetic else "original"
    simulation = nannos.Simulation(layers, wave, nh=harmonics, formulation=formulation)
    reflected, _ = simulation.diffraction_efficiencies(orders=True)
    return np.array([simulation.get_order(reflected, order) for order in (0, -1)])


def report(name, solve, settings, polarization, truth):
    errors, last = [], 0.0
    for setting in settings:
        last, found = timed(lambda own=setting: solve(polarization, own))
        errors.append(np.abs(found - truth).max())
        if max(errors[-2:]) < 1e-7 and len(errors) > 1:
            break
    for target in (1e-4, 1e-7):
        met = [i for i in range(len(errors) - 1) if max(errors[i : i + 2]) < target]
        chosen = met[0] if met else len(errors) - 1
        seconds = timed(lambda i=chosen: solve(polarization, settings[i]), 3)[0] if met else last
        outcome = "" if met else "NOT MET: "
        print(
            f"{polarization} {target:.0e} {name}: {outcome}{seconds:.3f} s "
            f"at {settings[chosen]:g}, error {errors[chosen]:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    warm_up()
    for polarization, published in PUBLISHED.items():
        truth = splines(polarization, 1e-9)
        assert np.abs(truth - published).max() < 6e-8
        report("scatter", splines, TOLERANCES, polarization, truth)
        report("nannos", fourier, HARMONICS, polarization, truth)
        for target in (1e-4, 1e-7):
            seconds, _ = timed(lambda p=polarization, t=target: splines(p, t), 2)
            print(f"{polarization} scatter, asked for {target:.0e}: {seconds:.2f} s")
    one, many = (
        timed(lambda n=n: splines("Hz", 1e-6, np.linspace(30, 4, n)), 2)[0] for n in (1, 20)
    )
    print(f"20 angles take {many / one:.1f} times as long as one")
