"""
How much of a fibre's light does a grating couple into a chip?
==============================================================

The wafer has 220 nm of silicon on 2 µm of oxide, and the grooves are 70 nm deep. The mode of the
film radiates a lobe upward. A beam that comes down along that lobe feeds the mode in turn.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

K, PERIOD, WAIST, TILT = 2 * np.pi / 1.55, 0.63, 5.2, np.radians(12)
air, silicon, oxide = sb.Material(), sb.Material(3.476), sb.Material(1.444)

wafer = sb.Layers([air, silicon, oxide, silicon], heights=[0.22, 0, -2])
starts = PERIOD * np.arange(20)
grooves = [(sb.Rectangle((x, 0.15), (x + PERIOD / 2, 0.22)), air) for x in starts]
ports = {"chip": ((-1, -1), (-1, 1)), "beyond": ((13, -1), (13, 1))}
fibre = sb.GaussianBeam(focus=(4.2, 0.22), waist=WAIST, angle=-np.pi / 2 - TILT)
S = sb.s_parameters(
    grooves, K, ports, background=wafer, incident=fibre, tolerance=1e-2, smoothness=0
)

coupled = abs(S.received["chip"][0]) ** 2 / (WAIST * np.sqrt(np.pi / 2))  # over the beam's power
angles = np.linspace(0, np.pi, 1441)
upward, downward = (
    n * np.abs(S.fields[0].far_field(s * angles)) ** 2 for n, s in ((1, 1), (3.476, -1))
)
shares = np.trapezoid([upward, downward], angles).tolist() + list(np.abs(S.matrix[:, 0]) ** 2)
print(f"effective index {S.modes[0].effective_index:.6f}; {coupled:.3f} of the beam is coupled")
print("the mode goes up {:.3f}, down {:.3f}, back {:.3f} and on {:.3f}".format(*shares))

_, (above, middle, below) = plt.subplots(3, figsize=(8, 8), layout="constrained")
labels = {"xlabel": "x / µm", "ylabel": "y / µm"}
S.fields[0].plot(ax=above, vmin=-0.5, vmax=0.5).set(title="Out of the chip", **labels)
S.scattered.plot(ax=middle).set(title="Into the chip", **labels)
below.plot(90 - np.degrees(angles), upward)
below.set(title="The lobe", xlabel="degrees from the normal", ylabel="power / radian")
plt.savefig("grating_coupler.png")
