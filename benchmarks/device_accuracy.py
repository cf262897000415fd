"""Do the S-parameters of seeded devices meet their tolerance, and their estimate?

    python benchmarks/device_accuracy.py [first seed] [last seed]

Even seeds have E along z, and odd ones H. Each device is solved at 1e-2, 1e-3 and 1e-4. Its
reference is solved at 1e-6, with the other smoothness and in a larger box, so that it shares
neither the mesh nor the PML. The tests hold the same code to truths from outside it.
"""

import sys
import time
import warnings

import numpy as np

import skfem_bspline as sb

TOLERANCES, REFERENCE = (1e-2, 1e-3, 1e-4), 1e-6


def across(x, y, half=1.2):
    return (x, y - half), (x, y + half)


def rod(rng, width, medium):
    radius, length = rng.uniform(0.1, 0.5), rng.uniform(2, 4)
    disk = sb.Disk((length / 2, width / 2 + radius + rng.uniform(-0.08, 0.2)), radius)
    shapes = [(sb.Guide([(0, 0), (length, 0)], width), medium("core")), (disk, medium("lossy"))]
    return shapes, {"a": across(0, 0), "b": across(length, 0)}


def bend(rng, width, medium):
    radius = rng.uniform(0.5, 2.5)
    path = [(-radius, 0), (radius, 0), (radius, radius)]
    if rng.random() < 0.6:

        def path(t):
            return radius * np.array([np.sin(t * np.pi / 2), 1 - np.cos(t * np.pi / 2)])

    start = 0 if callable(path) else -radius
    ports = {"a": across(start, 0), "b": ((radius - 1.2, radius), (radius + 1.2, radius))}
    return (sb.Guide(path, width), medium("core")), ports


def splitter(rng, width, medium):
    length, box = rng.uniform(1.5, 3), rng.uniform(1.6, 2.4)
    y = box / 2 - width / 2 - 0.05
    core = sb.Rectangle((0, -box / 2), (length, box / 2)) | sb.Guide([(-1, 0), (0, 0)], width)
    for sign in (-1, 1):
        core |= sb.Guide([(length, sign * y), (length + 1, sign * y)], width)
    arms = {"b": ((length + 1, 0), (length + 1, 2)), "c": ((length + 1, -2), (length + 1, 0))}
    return (core, medium("core")), {"a": across(-1, 0), **arms}


def ring(rng, width, medium):
    radius = rng.uniform(1, 1.6)
    y, x = radius + width + rng.uniform(0.08, 0.25), radius + 0.5
    shapes = [sb.Disk((0, 0), radius + width / 2) - sb.Disk((0, 0), radius - width / 2)]
    shapes += [sb.Guide([(-x, s * y), (x, s * y)], width) for s in (-1, 1)]
    places = {"a": (-x, y), "b": (x, y), "c": (-x, -y), "d": (x, -y)}
    return [(s, medium("core")) for s in shapes], {n: across(*p) for n, p in places.items()}


def taper(rng, width, medium):
    length, wide = rng.uniform(0.5, 3), rng.uniform(0.6, 1.2)
    upper = [(-0.5, width / 2), (0, width / 2), (length, wide / 2), (length + 0.5, wide / 2)]
    core = sb.Polygon(upper + [(x, -y) for x, y in upper[::-1]])
    return (core, medium("core")), {"a": across(-0.5, 0), "b": across(length + 0.5, 0, 2.0)}


def crossing(rng, width, medium):
    arm = rng.uniform(1.3, 2)
    core = sb.Guide([(-arm, 0), (arm, 0)], width) | sb.Guide([(0, -arm), (0, arm)], width)
    ports = {"a": across(-arm, 0), "b": across(arm, 0)}
    ports |= {"c": ((-1.2, arm), (1.2, arm)), "d": ((-1.2, -arm), (1.2, -arm))}
    return (core, medium("core")), ports


def wafer(rng, width, medium):
    period, depth, count = rng.uniform(0.3, 0.9), rng.uniform(0.04, 0.15), rng.integers(1, 5)
    teeth = [sb.Rectangle((n * period, -depth), ((n + 0.5) * period, 0)) for n in range(count)]
    layers = [medium(name) for name in ("air", "silicon", "oxide", "silicon")]
    background = sb.Layers(layers, [0, -0.22, -0.22 - rng.uniform(1, 2)])
    ports = {"a": across(-0.5, -0.1), "b": across(count * period, -0.1)}
    return [(tooth, medium("air")) for tooth in teeth], ports, background


def duct(rng, width, medium):
    narrow, wide, length = rng.uniform(0.3, 1.2), rng.uniform(1.3, 2.5), rng.uniform(0.5, 2)
    inside = sb.Guide([(-0.5, 0), (length + 0.5, 0)], narrow)
    inside |= sb.Rectangle((0, -0.7), (length, wide - 0.7))
    wall = rng.choice([sb.SoundHard(), sb.SoundSoft(), sb.Impedance(0.1 - 0.2j)])
    shapes = [(inside, wall), (sb.Disk((length / 2, 0.1), 0.2), medium("core"))]
    return shapes, {"a": across(-0.5, 0), "b": across(length + 0.5, 0)}, medium("core")


KINDS = [rod, bend, splitter, ring, taper, crossing, wafer, duct]


def device(seed):
    """Return the name of a device, and the arguments of `s_parameters` for it."""
    rng, polarization = np.random.default_rng(seed), ("Ez", "Hz")[seed % 2]
    indices = {"air": 1.0, "oxide": 1.444, "silicon": 3.476, "core": rng.uniform(2.2, 3.4)}
    indices["lossy"] = rng.uniform(1, 3.5) + 0.1j * rng.random()

    def medium(name):
        return sb.Material.from_permittivity(indices[name] ** 2, polarization)

    kind, k = KINDS[seed // 2 % len(KINDS)], 2 * np.pi / rng.uniform(1.3, 1.7)
    single_mode = np.pi / (k * np.sqrt(indices["core"] ** 2 - 1.444**2))
    shapes, ports, background = (*kind(rng, rng.uniform(0.7, 0.95) * single_mode, medium), None)[:3]
    arguments = {"mesh": shapes, "k": k, "ports": ports}
    return f"{kind.__name__} {polarization}", arguments | {
        "background": background or medium("oxide")
    }


def solved(**arguments):
    """Return the S-parameters, and whether a warning says that they miss their tolerance."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        S = sb.s_parameters(**arguments)
    return S, any("was not met" in str(warning.message) for warning in caught)


def main(first=0, last=32):
    rows = []
    print("seed device         modes  error / tolerance        error / estimate         seconds")
    for seed in range(first, last):
        name, arguments = device(seed)
        smoothness, start = seed // 16 % 2, time.perf_counter()
        runs = [solved(**arguments, tolerance=t, smoothness=1 - smoothness) for t in TOLERANCES]
        seconds = (time.perf_counter() - start) / len(runs)
        pml = runs[-1][0].fields[0].pml
        box = None if pml is None else pml.inner + np.array([[-0.3], [0.3]])
        truth = solved(**arguments, tolerance=REFERENCE, smoothness=smoothness, box=box)[0]
        errors = np.array([np.abs(S.matrix - truth.matrix).max() for S, _ in runs])
        estimates = np.array([S.error_estimate for S, _ in runs]) + truth.error_estimate
        is_warned = [flag for _, flag in runs]
        rows += zip(errors / TOLERANCES, errors / estimates, is_warned)
        numbers = " ".join(f"{ratio:7.1e}" for ratio in (*errors / TOLERANCES, *errors / estimates))
        ending = "  warned" * any(is_warned)
        print(
            f"{seed:4} {name:14} {len(truth.modes):5}  {numbers} {seconds:8.1f}{ending}", flush=True
        )
    of_tolerance, of_estimate, is_warned = np.transpose(rows)
    silent = of_tolerance[is_warned == 0]
    print(f"{len(rows)} solves, {is_warned.sum():.0f} warned, {(silent > 1).sum()} silent misses")
    print(f"error / tolerance: median {np.median(silent):.1e}, largest {silent.max():.1e}")
    print(f"error / estimate: median {np.median(of_estimate):.2g}, largest {of_estimate.max():.2g}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
