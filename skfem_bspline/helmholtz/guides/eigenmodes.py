"""The modes of a channel, computed to rounding, whatever the mesh that it was read from.

With a = 1 / density and s across the guide, a mode phi(s) exp(i beta n) solves

    (a_ss phi')' + k^2 index^2 a phi = beta^2 a_nn phi.

Beyond an open end it goes on as exp(-kappa t), with kappa^2 = (beta^2 a_nn - k^2 index^2 a) / a_ss.
There, linear elements of the lengths L_j, with the midpoint rule, keep the eigenproblem linear in
beta^2 (Guddati and Tassoulas, 2000). They reflect the product of

    ((2 - kappa L_j) / (2 + kappa L_j))^2,

which is rounding for a true mode, and about 1 for a mode of those elements themselves. If an end
may leak, the lengths are complex, so that they absorb a wave that travels.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import legder, legvander
from scipy import linalg

from ...media.materials import is_opaque
from ...numerics.panel_quadrature import PANEL_NODES, panel_rule
from ...runtime.caching import Latest
from .channel import Channel
from .line_space import LineSpace, gauss_points

_DEGREE, _PHASE = 16, 10.0
"""An element of this degree, over which a mode turns by so many radians, leaves beta exact."""
_STEP, _SLOWEST = 0.33, 3e-5
"""The logarithm of the ratio of two lengths L_j, for which real ones reflect 1e-13; and the least
kappa / (k index) that they cover."""
_SLANT = np.exp(0.25j * np.pi)
"""The direction of complex lengths, which need half the step."""
_ECHO, _FASTEST = 1e-3, 3.0
"""The most that the chains reflect of a true mode, and its largest beta over `_fastest_rate`."""
_ROUGH_MATERIAL = 1e-7
"""An element is halved while it leaves this share of a varying coefficient unresolved."""
_CUT_OFF, _ROUNDING = 1e-9, 1e-11
"""The relative beta^2 that counts as zero, and the relative Im(beta^2) that does."""
_MOST_LEAK, _MOST_LOSS = 1e-2, 0.2
"""The Im(beta) / k by which a mode may leak and be listed, and that up to which a wave that only
its loss binds is worth a word."""

LEAKY = "leaks too fast to be listed, and counts as radiation. Thicken the layer that it leaks by"
LOSSY = "is bound only by its loss, and counts as radiation. Widen the core"
BACKWARD = "runs against its power, and no port or PML lets it out. Use another metal or width"
"""What a warning says of a mode that is left out."""


def orthonormalized(vectors: ndarray, mass: ndarray) -> ndarray:
    """Return the nearest columns V with V' mass V = I, without any conjugation (Loewdin, 1950)."""
    if not vectors.size:
        return vectors
    vectors = vectors / np.sqrt((vectors * (mass @ vectors)).sum(axis=0))
    root = linalg.sqrtm(vectors.T @ mass @ vectors)  # SciPy 1.13 gives it as long doubles
    return vectors @ np.linalg.inv(root.astype(complex if np.iscomplexobj(root) else float))


def _fastest_rate(channel: Channel, k: float) -> float:
    """Return about the largest rate at which a mode can turn or decay across a channel."""
    breaks = channel.strata[0]
    along, across, mass = channel.coefficients(gauss_points(breaks, 80)[0])
    rates = [k * np.sqrt(np.abs(mass / along).max() * np.abs(along / across).max())]
    rates += [
        k * abs(channel.admittance(*end) / across[-end[0], 0]) for end in enumerate(channel.walls)
    ]
    # A plasmon is short if its film is thin, or if the densities beside it nearly cancel.
    a, m = along.mean(axis=1), mass.mean(axis=1)
    for i in np.flatnonzero(np.diff(np.sign(a.real))):
        total = max(abs(a[i] + a[i + 1]), 1e-3 * abs(a[i]))
        reflection = abs(a[i] - a[i + 1]) / total
        rates.append((1 + np.log(reflection)) * 2 / np.diff(breaks).min())
        rates.append(k * np.sqrt(abs(a[i] * m[i] - a[i + 1] * m[i + 1]) / reflection) / total)
    return float(max(rates))


def _resolving(channel: Channel, breaks: ndarray) -> ndarray:
    """Return some breaks, with more of them wherever a material varies fast."""
    if not any(material.varies for material in channel.materials):
        return breaks
    s, ds = panel_rule(breaks, probe=channel.coefficients, tolerance=_ROUGH_MATERIAL)
    s, ds = s.reshape(-1, PANEL_NODES), ds.reshape(-1, PANEL_NODES)
    starts = np.sort(s.mean(axis=1) - ds.sum(axis=1) / 2)
    return np.concatenate([breaks[:1], starts[1:], breaks[-1:]])


def _element_breaks(channel: Channel, k: float, rate: float) -> ndarray:
    """Return elements that grow from each interface, up to `_PHASE` radians of a travelling wave.

    Of a constant material at an open end, only a sliver is kept.
    """
    breaks, materials = channel.strata[0].copy(), channel.strata[1]
    for end, inner, sign in ((0, 1, -1), (-1, -2, 1)):
        if channel.walls[end] is None and not materials[end].varies:
            breaks[end] = breaks[inner] + sign * 0.1 / rate
    found = [breaks[:1]]
    for start, stop in pairwise(breaks):
        _, across, mass = channel.coefficients(np.linspace(start, stop, 5)[1:-1])
        index = np.sqrt(mass / across)
        longest = np.inf if is_opaque(index) else _PHASE / (k * np.abs(index).max())
        half = [0.0]
        while half[-1] < (stop - start) / 2:
            half.append(half[-1] + min(_PHASE / rate + half[-1], longest))
        if stop - start > half[1]:
            inner_breaks = np.array(half[1:]) * (stop - start) / 2 / half[-1]
            found += [start + inner_breaks, stop - inner_breaks[-2::-1]]
        found.append(np.array([stop]))
    return _resolving(channel, np.concatenate(found))


def _with_half_space(matrix: ndarray, end: int, mass: ndarray, stiffness: ndarray) -> ndarray:
    """Return a matrix with a chain of linear elements at an unknown; the chain's far end is fixed.

    Each element has the integrals of the weights of u v and of u' v' / L^2 over its length L.
    """
    count = len(mass)
    chain = np.append(end, len(matrix) + np.arange(count))
    whole = np.pad(matrix, (0, count))
    diagonal, coupling = mass / 4 + stiffness, mass / 4 - stiffness
    for nodes in (chain[:-1], chain[1:]):
        whole[nodes, nodes] += diagonal
    whole[chain[:-1], chain[1:]] = whole[chain[1:], chain[:-1]] = coupling
    return whole[:-1, :-1]


class Eigenmodes:
    """The modes that travel along a channel, the lowest first. The integral of a_nn phi^2 is 1.

    Between two walls, they are those with Re(beta^2) > 0. At an open end a mode must decay, or else
    leak only by tunnelling through a layer in which it decays.

    Attributes
    ----------
    betas
        The propagation constants, shape (modes,).
    breaks, series
        The elements, and the Legendre series on each; shapes (elements + 1,) and
        (degree + 1, elements, modes).
    tails, rates
        phi and kappa at the two ends, each (2, modes). At a wall they are 0 and 1.
    left_out
        {reason: the beta of the modes that are left out for it}.
    """

    def __init__(self, channel: Channel, k: float) -> None:
        self._channel, self._k = channel, k
        rate = _fastest_rate(channel, k)
        self.breaks = _element_breaks(channel, k, rate)
        self._s, self._ds = gauss_points(self.breaks, 2 * _DEGREE + 8)
        self._space = LineSpace(self.breaks, _DEGREE, channel.is_fixed, self._s, self._ds)
        self._inside, self._at_ends = map(channel.coefficients, (self._s, self.breaks[[0, -1]]))
        self._cutoffs = (k**2 * self._inside[2] / self._inside[0]).real
        self._lengths = {end: self._chain(end, rate) for end in (0, 1) if not channel.walls[end]}

        A, M = self._matrices()
        squares, vectors = self._eigenpairs(A, M)
        # Where densities differ in sign, the elements have plasmons of their own.
        is_true = self._is_absorbed(squares) & (np.abs(squares) < (_FASTEST * rate) ** 2)
        squares, vectors = squares[is_true], vectors[:, is_true]
        is_listed, reasons = self._sorted_out(squares, vectors)
        self.left_out = {why: np.sqrt(squares[has]) for why, has in reasons.items() if has.any()}
        kept = np.flatnonzero(is_listed)
        kept = kept[np.argsort(-squares[kept].real)]
        squares, vectors = squares[kept], vectors[:, kept]
        is_complex = np.abs(squares.imag).max(initial=0) > _CUT_OFF * k**2
        if not (A.imag.any() or M.imag.any() or is_complex):
            squares, vectors, M = squares.real, vectors.real + vectors.imag, M.real
        if not self._has_loss():  # a leak below rounding must not look like a gain
            squares = squares - 1j * squares.imag * (
                np.abs(squares.imag) < _ROUNDING * squares.real
            )
            squares = squares if squares.imag.any() else squares.real
        vectors = orthonormalized(vectors, M)[: self._space.size]

        self.betas, self.series = np.sqrt(squares), self._space.legendre(vectors)
        is_open = np.array([[wall is None] for wall in channel.walls])
        self.tails = np.where(is_open, vectors[self._space.ends], 0)
        self.rates = np.where(is_open, self._rates(squares), 1)
        del self._channel  # the modes may be kept for longer than the mesh

    def _has_loss(self) -> bool:
        """Tell whether a material or a wall absorbs."""
        walls = [(end, wall) for end, wall in enumerate(self._channel.walls) if wall]
        return bool(self._inside.imag.any()) or any(
            self._channel.admittance(*w).real for w in walls
        )

    def _chain(self, end: int, rate: float) -> ndarray:
        """Return the lengths L_j of the elements that stand for the half-space at an open end."""
        cutoff = self._cutoffs[-end, -end]
        may_leak = self._cutoffs.min() < cutoff * (1 - _CUT_OFF) > 0
        slowest = _SLOWEST * np.sqrt(np.abs(self._cutoffs).min())
        logarithms = np.arange(np.log(0.05 / rate), np.log(2 / slowest), _STEP / (1 + may_leak))
        return np.exp(logarithms) * (_SLANT if may_leak else 1)

    def _matrices(self) -> tuple[ndarray, ndarray]:
        """Return A and M in A phi = beta^2 M phi."""
        channel, k, space, (along, across, mass) = self._channel, self._k, self._space, self._inside
        A, M = space.matrix(k**2 * mass, -across), space.matrix(along)
        for end, unknown in enumerate(space.ends):
            if end in self._lengths:
                (along, across, mass), L = self._at_ends[:, end], self._lengths[end]
                A = _with_half_space(A, unknown, k**2 * mass * L, -across / L)
                M = _with_half_space(M, unknown, along * L, 0 * L)
            elif unknown >= 0:
                A[unknown, unknown] += 1j * k * channel.admittance(end, channel.walls[end])
        return A, M

    def _eigenpairs(self, A: ndarray, M: ndarray) -> tuple[ndarray, ndarray]:
        """Return the beta^2 with a positive real part, and their vectors as columns."""
        least = self._k**2 * np.abs(self._inside[2] / self._inside[0]).min()
        # Inverted at a shift, the eigenvalues keep their digits beside those of tiny elements.
        shift = 1.618 * max(self._cutoffs.max(), least)
        scales = np.abs(A - shift * M).max(axis=1) ** -0.5
        inverted = np.linalg.solve(*(scales[:, None] * B * scales for B in (A - shift * M, M)))
        inverses, vectors = linalg.eig(inverted if inverted.imag.any() else inverted.real)
        is_resolved = np.abs(inverses) * shift > 1e-8
        squares, vectors = shift + 1 / inverses[is_resolved], vectors[:, is_resolved]
        if self._channel.is_closed and (np.abs(squares) < _CUT_OFF * least).any():
            raise ValueError(
                f"k = {self._k:.12g} is the cut-off of a mode of the port {self._channel.name!r}, "
                "which carries no power there. Change k a little."
            )
        return squares[squares.real > 0], scales[:, None] * vectors[:, squares.real > 0]

    def _rates(self, squares: ndarray) -> ndarray:
        """Return kappa at the two ends, shape (2, modes), on the branch that the chains damp."""
        along, across, mass = self._at_ends[..., None]
        rates = np.sqrt((squares * along - self._k**2 * mass) / across)
        for end, lengths in self._lengths.items():
            rates[end] *= np.where((rates[end] * lengths[0]).real < 0, -1, 1)
        return rates

    def _is_absorbed(self, squares: ndarray) -> ndarray:
        """Tell for which beta^2 the chains stand for half-spaces; the others are their own."""
        is_absorbed, rates = np.ones(len(squares), dtype=bool), self._rates(squares)
        for end, lengths in self._lengths.items():
            steps = np.outer(rates[end], lengths)
            is_absorbed &= np.abs((2 - steps) / (2 + steps)).prod(axis=1) ** 2 < _ECHO
        return is_absorbed

    def _sorted_out(self, squares: ndarray, vectors: ndarray) -> tuple[ndarray, dict[str, ndarray]]:
        """Tell which solutions are modes of the guide, and which of the others deserve a word.

        A mode is *confined* if it decays somewhere between its peak and each open end. It leaks
        Im(beta) = outflow / (2 power).
        """
        betas, rates, ends = np.sqrt(squares), self._rates(squares), self._space.ends
        values = self._space.sampled(vectors[: self._space.size])
        densities = np.abs(values.reshape(len(squares), self._s.size)) ** 2
        integrals = densities @ (self._inside[0] * self._ds).ravel()  # of a_nn |phi|^2
        cutoffs, peaks = self._cutoffs.ravel(), densities.argmax(axis=1)
        is_confined, outflows = np.ones(len(squares), dtype=bool), np.zeros(len(squares))
        for end in self._lengths:
            along, across, _ = self._at_ends[:, end]
            inward = slice(None, None, 1 - 2 * end)
            is_confined &= squares.real > np.minimum.accumulate(cutoffs[inward])[inward][peaks]
            is_leaking, at_end = squares.real < cutoffs[-end], np.abs(vectors[ends[end]]) ** 2
            outflows += is_leaking * np.abs((across * rates[end]).imag) * at_end
            integrals += along * at_end / np.where(is_leaking, np.inf, 2 * rates[end].real)
        powers = (betas * integrals).real
        is_backward = is_confined & (powers < 0)
        is_leaky = is_confined & ~is_backward & (outflows > 2 * powers * self._k * _MOST_LEAK)
        open_rates = rates[list(self._lengths)]
        decays = (open_rates.real > np.abs(open_rates.imag) / 2).all(axis=0)
        is_lossy = ~is_confined & decays & (betas.imag < _MOST_LOSS * self._k)
        reasons = {BACKWARD: is_backward, LEAKY: is_leaky, LOSSY: is_lossy}
        return is_confined & ~is_backward & ~is_leaky, reasons

    def at(self, s: ndarray) -> ndarray:
        """Return phi and phi', shape (2, modes, ...). Beyond the elements, s may be complex."""
        return line_functions(self.breaks, self.series, self.tails, self.rates, s)

    def positions(self) -> ndarray:
        """Return the integrals (modes, modes) of s a_nn phi_i phi_j, with s held at the ends."""
        phi = self.at(self._s)[0]
        matrix = np.einsum("isq,jsq,sq->ij", phi, phi, self._s * self._inside[0] * self._ds)
        ends = zip(self.breaks[[0, -1]] * self._at_ends[0], self.tails, self.rates)
        for weight, tails, rates in ends:
            matrix = matrix + weight * np.outer(tails, tails) / np.add.outer(rates, rates)
        return matrix

    def shares_beyond(self, ends: ndarray) -> ndarray:
        """Return the shares (2, modes) of the power beyond two s, which may be complex."""
        distances = (ends - self.breaks[[0, -1]]) * [-1, 1]
        decays = np.exp(np.minimum((-2 * self.rates * distances[:, None]).real, 50))
        return np.abs(self._at_ends[0, :, None] * self.tails**2 / (2 * self.rates)) * decays


@lru_cache(maxsize=8)
def _kept_modes(_cross_section: tuple[object, ...]) -> Latest[Eigenmodes]:
    """Return the store for the modes of one of the latest cross sections."""
    return Latest()


def eigenmodes_of(channel: Channel, k: float) -> Eigenmodes:
    """Return the modes of a channel. Equal channels, as at both ends of a guide, share them.

    A material that varies is told by nothing but its function, so its modes are always computed.
    """
    breaks, materials = channel.strata
    if any(material.varies for material in materials):
        return Eigenmodes(channel, k)
    coefficients = channel.coefficients((breaks[:-1] + breaks[1:]) / 2)
    walls = [wall and channel.admittance(end, wall) for end, wall in enumerate(channel.walls)]
    cross_section = breaks.tobytes(), coefficients.tobytes(), *walls, *channel.is_fixed
    return _kept_modes(cross_section).get(k, lambda: Eigenmodes(channel, k))


def line_functions(
    breaks: ndarray, series: ndarray, tails: ndarray, rates: ndarray, s: ndarray
) -> ndarray:
    """Return the values and the slopes (2, n, ...) of functions in the form of `Eigenmodes`."""
    flat = np.ravel(s)
    elements = np.searchsorted(breaks[1:-1], flat.real)
    halves = np.diff(breaks)[elements] / 2
    t = np.clip((flat.real - breaks[elements]) / halves - 1, -1, 1)
    legendre = legvander(t, len(series) - 1).T
    tables = legendre, legder(np.eye(len(series))).T @ legendre[:-1] / halves
    values = np.einsum("cip,ipn->cnp", np.array(tables), series[:, elements]) + 0j
    for end, sign in enumerate((-1, 1)):
        distances = sign * (flat - breaks[-end])
        is_beyond = (distances.real > 0) & tails[end].any()
        tail = tails[end, :, None] * np.exp(-np.outer(rates[end], distances[is_beyond]))
        values[..., is_beyond] = tail, -sign * rates[end, :, None] * tail
    return values.reshape(2, series.shape[2], *np.shape(s))
