"""The fitted numbers of the plan, the error estimate and the refinement.

None follows from theory. Each section names the benchmark or the tests against which its numbers
are set. After changing one, run that again and bring its table in the manual up to date. Numbers
that only make a quadrature rule or a series exact to rounding stand beside their formulas.
"""

# The estimate of the local error and of the pollution
# Set by benchmarks/scatter_accuracy.py, in its column "error / estimate".

LOCAL_BOUND = (4.5, 10.0, 25.0, 60.0, 150.0)
"""For each smoothness, a bound for the local error over the first missing degree's part. The
benchmark has C^0 and C^1; tests/test_tolerance.py has C^2, and the last two are extrapolated."""
ENERGY, ENERGY_PER_SMOOTHNESS = 4.5, 2
"""The best polynomial of a degree d has ENERGY (1 + 2 r) / d times the energy of its mode."""
SLOWEST_DECAY = 0.9
"""The largest factor from one degree to the next that is extrapolated."""
EDGE_COSINE, DUCT_COSINE = 0.3, 0.5
"""The cosine of the angle at which waves are taken to meet the outer edge of a PML. In a duct it is
multiplied by half of the slowest mode's xi / k."""
LEAST_COSINE = 0.01
"""The least that is believed of that cosine, where it is measured."""

QUADRATURE_SAFETY = 2
"""The error of a quadrature rule, over its difference from the next one."""
ROUGH_SHARE, FEW_TRIANGLES = 0.3, 3000
"""If that error is above this share of the others, triangles are cut. While they are so few, a
round without progress is no stall: a narrow peak shows only once it is nearly resolved."""

PROBED_WAVES, INVISIBLE = 3, 1e-6
"""Of a list of waves, three get a response of their own, and the others are scaled from them. If
less than a millionth of a field leaves, as from a cloak, what does leave is mostly error."""

SCOUTS, SCOUT_SHARE = 16, 0.6
"""For a list of more than twice `SCOUTS` waves, the mesh is first refined for about `SCOUTS` of
them, to this share of the tolerance."""

GRADIENT_BOUND, CORNER_ZONE = (1.0, 1.5, 3.0, 7.0, 15.0), 0.5
"""For each smoothness, the error of the gradient over the first missing degree's slope. It does not
count within this share of the field's length from a corner or a source."""

CURVED_ROUNDING = 1e-9
"""The share of a polynomial that rounding may put into its highest degree, on a curved triangle."""

SHIELDED = 1e-12
"""What point sources radiate is accurate relative to itself, down to this share of their field."""

# Corners
# Set by benchmarks/scatter_accuracy.py shapes metals.

CORNER_SHARE = 0.1
"""The share of the tolerance that each corner may take."""
EXCITATION, CORNER_REACH = 4, 4
"""A corner is excited by 4 times the distance of its exponent from a whole number, up to 1; and it
spoils the field within 4 times its smallest triangle."""
LEAST_ORDER, SHARP_EXPONENT, MOST_RINGS = 0.1, 0.9, 20
"""The lowest order of convergence that grading reckons with; the exponent below which a corner gets
a ring of triangles in any case; and the most rings."""

CORNER_DEGREE, DEGREES_PER_DIGIT = 2.9, 1.4
"""Around a sharp corner, the gradient needs 1.4 degrees for each digit, and about 3 more."""

CONTACT_ERROR = 0.1
"""The error that is assumed where two metals touch."""

# The degree and the mesh size
# Set by benchmarks/scatter_accuracy.py disks, in its column "error / tolerance", and by
# benchmarks/scatter_speed.py for the cheapest degree.

ERROR_CONSTANT, SIZE_RESERVE = 0.55, 4
"""The estimate is about 2^r (0.55 k h / d)^(d + 1), and h is chosen for a quarter of the
tolerance."""
SHAPE_VARIATION, MOST_VARIATION = 2.5, 0.25
"""Beside a body of the radius R, the field varies as if k were larger by min(2.5 / R, k / 4)."""
BEND_CONSTANT = 0.4
"""Along a curve of the curvature c, 0.4 c h adds to 0.55 k h / d, as a sum of squares."""
BASE_DEGREE, DEGREES = 3.0, (6, 16)
"""The degree is 3 more than the digits that are wanted, and 1 more for r > 0, within this range.
But it is at least 4 r + 1."""
LARGE_PHASE, DEGREES_PER_OCTAVE, MOST_EXTRA_DEGREES = 5, 1.5, 4
"""From k R = 5 on, each doubling adds 1.5 to the degree, up to 4."""
FADED_SHARE, FADED_CORNERS = 1e-3, (12, 400)
"""A contrast below this share of the tolerance, over k R, gets a polygon with so many corners in
place of its curved outline."""

# A user's own mesh
# Set by benchmarks/scatter_accuracy.py meshes.

SIZE_SLACK, LARGEST_TURN, MOST_HALVINGS = 1.4, 0.6, 40
"""A triangle is cut at the start if its longest edge is this much above the planned size, or if a
curved edge turns by more radians than this; and so often at most."""

VARYING_SIZE = 1 / 4
"""The longest edge in a material that varies, over the radius of the scatterers."""

LAYER_SHARE, BESIDE_LAYER = 0.7, 0.1
"""A user's PML is named as the limit if its part is above 0.7 of the tolerance, once the other
parts are below a tenth of it."""

# Point sources, steps and sheets
# Set by benchmarks/scatter_accuracy.py sources pistons.

POINT_GROWTH = 0.9
"""The longest edge of a triangle, over the distance from its centroid to a source or a step."""

EMBEDDING_GAP, MOST_CANCELLATION = 1e-3, 100
"""A source is embedded within this share of the field's length from a border, or if splitting it
off leaves a result that is so many times smaller than its terms."""

MONOPOLE_SIZE, SMALLEST_AT_POINT = 10, 1e-10
"""The size at an embedded monopole, over the tolerance times the field's length; and the least
size at any source or step, over its coordinates."""

DIPOLE_RADIUS, INNERMOST_SHARE = 2e-2, 4
"""No error counts within this share of the field's length from an embedded dipole. That radius is
so many times the size there."""

LEAK = 4e-16
"""The monopole that rounding puts at an embedded source, over the largest coefficient there."""

REACTIVE_SHARE = 1e-4
"""The rounding of a source's reactive power, over that of a field of the same size."""

SLOPE_PER_DEGREE = 1.0
"""The slope of a missing mode, over its value, its degree^(3/2) and the slope of a hat function."""

STAIRS = 10
"""If there are too many steps, only those get a vertex that are so much higher than the rest."""

MOST_PEAKS = 8
"""If the quadrature of a wall's function fails on more sides, that is left to the estimate."""

MOST_STEPS, MOST_SHEET_EDGES = 200, 2000
"""The most steps of wall data that get a vertex, and the most sides along a sheet that are planned
for its surface wave."""

# The PML
# Set by benchmarks/scatter_speed.py; for backgrounds, by tests/test_backgrounds.py.

MARGIN = 0.7
"""The room between the shapes and the PML or the end of a cell, over the mesh size."""
ROUND_STRENGTH, ROUND_ROWS = 5.0, 1.5
"""A round layer that is stronger, or fewer edges wide, reflects more than a wider one costs."""
ROUND_DIGITS, MOST_WIDENING = 5, 1.5
"""Beyond five digits, a round layer is widened in proportion to them, by up to a half."""
ROUND_SHARE, CHORD_SHARE = 0.15, 0.1
"""The shares of the tolerance for what a round layer reflects, and for its straight inner edges."""
FLAT_ORDERS, STRETCH_STEP = (-4, 3, 8), 1.07
"""A round layer is tried on eight orders k R + c (k R)^(1/3), for c from -4 to 3, and its stretch
grows by this factor until it suffices."""
ROUND_FROM = 8
"""k times the size of a scene from which a round layer may be the smaller one."""
BOX_ROWS = 2.3
"""A box layer that is fewer edges wide spoils the field before it, above all with C^1."""
BOX_SLACK = 2.5
"""`CartesianPML.from_tolerance` keeps a reserve of ten, of which the estimate frees this much."""
PLASMON_SHARE, WIDEST = 0.1, 100.0
"""The share of the tolerance for a backward plasmon, and k times the widest layer for one."""

# Gratings
# Set by benchmarks/gratings.py and tests/test_gratings.py.

CELL_SHARE = 0.4
"""The longest edge, over the period: the first evanescent orders must be resolved too."""
SLIVER, STEEP, FREE_GAP = 0.3, 0.3, 3
"""The end of a cell moves onto an interface within 0.3 mesh sizes. Its side should cross an outline
at an angle whose sine is above 0.3, and a gap between shapes is worth three times its width."""

# Devices
# Set by benchmarks/device_accuracy.py.

PRODUCT_BOUND = 10
"""The error of an entry of S, over the product of the missing parts of two fields."""
USUAL_TAIL, LONGEST_TAIL, CROSSING_TAIL = 3.0, 80, 30
"""k times the room beside a guide: at first, at most, and at most for the sake of other ports."""
TAIL_SHARE = 0.1
"""The share of the tolerance for the power of a mode in the PML, and for a flat wave's echo."""
DEVICE_LAYER_POWER, WIDENINGS = 1.3, (1.0, 1.5, 2.0, 3.0, 4.0)
"""The PML reflects the tolerance to this power. For a flat wave, these multiples of its width are
tried."""
MOST_SLOWNESS = 100
"""The largest factor by which the PML is strengthened for a mode with a small beta."""

# Spectra
# Set by benchmarks/sweep_accuracy.py, and by benchmarks/sweeps.py for the cheapest choices.

WIDEST_BAND, FEWEST_SHARED = 2.0, 12
"""The largest ratio of the wavenumbers on one mesh, and the fewest for which sharing it may pay."""
NODES_PER_RADIAN = 0.5
"""Over a band, the phase across the scatterers changes. Sharing pays only if there are more
wavenumbers than this for each radian of that."""
BAND_SHARE, MOST_MESHES = 0.1, 3
"""The share of the tolerance for which the mesh of a band is made; and how many such meshes are
tried for a wavenumber, before it is solved alone."""
USUAL_ORDER = 8
"""The power of k with which the error on one mesh is taken to grow."""
INTERPOLATION_SHARE, INTERPOLATION_SAFETY = 0.25, 2
"""The share of the tolerance for the interpolation in k; and its error, over its change when a
neighbouring node is left out."""
PROBE_ACCURACY = 2e-3
"""The relative error of the response to a random load, at which that has shown all sharp poles."""
FEWEST_NODES, MOST_NODES = 5, 48
"""No interpolant is trusted with fewer nodes, and one with more is split."""
SNAPSHOT_SHARE = 0.1
"""The share of the memory for the solutions at the nodes of one interpolant."""
MOMENT_WEIGHT, MOMENT_DECAY = 0.1, 0.1
"""In the samples that fix the denominator, the fields have the weight 1, and the data times T_n(k)
have MOMENT_WEIGHT * MOMENT_DECAY^n."""
DATA_SENSITIVITY = 10
"""The relative change of a field with its materials, over that with k."""

# Threads
# Set by benchmarks/scatter_speed.py ngsolve.

FEWEST_THREADED = 12_000
"""With fewer coefficients over all waves, threads wait for each other longer than they save."""

# Memory
# Chosen by hand. benchmarks/scaling.py checks only the estimate that they multiply.

TRIANGLE_AREA, RIM, METAL = 0.4, 2, 10
"""The area of a triangle over the square of the mesh size; the width of a body's graded rim over
that size; and the index from which the message about memory advises a wall for an opaque body."""
FAR_INTERFACE = 3
"""An interface so many widths of the mesh from the shapes is named as what takes the memory."""
RESERVE_BEFORE_MESHING, RESERVE_AFTER_MESHING = 1.3, 1.1
"""The factors on the estimate of memory, for a guessed and for a counted number of triangles."""

# Refining
# Set by benchmarks/scatter_accuracy.py metals and tests/test_tolerance.py, which need more rounds.

ROUNDING = 1e-11
"""No plan aims lower: in double precision, a finer mesh would not be more accurate."""
LOOSEST_AIM, LAST_RESORT = 1e-2, 0.1
"""Above the first the estimate is unreliable, so only a lack of memory goes on to the second."""
MOST_ROUNDS, MOST_STALLS, PROGRESS = 20, 2, 0.7
"""A round that does not bring the estimate below 0.7 of the best has stalled."""
AT_FLOOR, NEAR_FLOOR, ABOVE_ROUNDING = 3, 30, 1000
"""Refining ends within 3 times a floor of the error. Within 30 times, one stall ends it. Within
1000 times ROUNDING, rounding is named as the cause."""
FLOOR_SHARE = 0.8
"""A floor below this share of the tolerance leaves room for another round."""

PART_SHARE, UNMARKED_SHARE, LEAST_UNMARKED = 1 / 3, 1 / 4, 1e-3
"""The share of the aim for each part of the estimate, and that for the triangles that are not
refined; but those always keep a thousandth of the error."""
MESH_SHARE = 1 / 2
"""If the triangles' error is below this share of the aim, only a weak PML is mended."""
STRONGER_SHARE, MOST_STRENGTHENING, WEAKEST = 0.1, 1.5, 0.1
"""A PML is strengthened for a tenth of the aim, but by no more than half in one round. Its error is
taken to be at most 0.1."""
SPREAD_OUT, HIGHEST_DEGREE, MOST_RAISED = 0.1, 18, 4
"""If more than a tenth of the triangles is marked, the degree rises instead: up to 18, and by
at most 4 in one round."""
DECAYS = (0.1, 0.6)
"""The range of the factor that one more degree is trusted to gain."""

# Resonances
# Set by the resonances of tests/test_media.py and tests/test_scatter.py, against roots of series.

RESONANCE_AIM, RESONANCE_ROUNDING = 1e-4, 1e-12
"""With a looser plan, a true resonance drifts as the PML's own modes do. None aims lower than the
second number."""
FIRST_AIM, AIM_STEP, MOST_PLANS = 10, 100, 4
"""The first plan aims at 10 times the tolerance, and each of the others 100 times lower."""
DEGREE_STEP, LAST_DEGREE = 2, 20
"""On a user's mesh, each plan has two degrees more than the one before, up to 20."""

LAYER_PHASE = 15.0
"""About k times the way from the shapes to the outer edge of the PML."""
LARGEST_DRIFT, ROUGHEST = 1e-3, 0.1
"""d log(k) / d log(strength) is near 1 for the PML's modes, and near the error for a resonance. The
two highest degrees have at most a tenth of a true plasmon's norm."""
EXTRA_MODES, MOST_EXTRA_MODES = 3, 48
"""How many more modes than resonances are computed at first, and at most."""
