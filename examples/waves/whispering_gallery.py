"""
How long does a whispering-gallery mode ring?
=============================================

The resonance of a dielectric disk is compared with the root of its equation.
"""

from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp

from skfem_bspline import Disk, Material, resonances

n, m = 2.0, 12
disk = (Disk((0, 0), 1.0), Material(index=n))
wavenumbers, modes = resonances(disk, near=7.6, count=2, tolerance=1e-8, smoothness=0)

root = newton(lambda k: n * jvp(m, n * k) * hankel1(m, k) - jv(m, n * k) * h1vp(m, k), 7.6 + 0j)
print(f"computed: {wavenumbers[0]:.10f} and {wavenumbers[1]:.10f}")
print(f"the root: {root:.10f}, quality factor {-root.real / root.imag / 2:.0f}")
ax = modes[0].plot()
ax.set_title(f"k = {wavenumbers[0]:.6f}")
ax.figure.savefig("whispering_gallery.png", dpi=130, bbox_inches="tight")
