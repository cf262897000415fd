"""The modes of a port: the end of a guide that goes on for ever, at right angles to it.

With a = 1 / density and s along the port, the modes phi(s) exp(i beta n) solve

    (a_ss phi')' + k^2 index^2 a phi = beta^2 a_nn phi,

with the walls' conditions at the ends of the port, and with s stretched where a PML crosses it.
On the continuous polynomials of the port's own edges that is A phi = beta^2 M phi. All modes are
used: the symbol of the Dirichlet-to-Neumann map is i M (M^-1 A)^(1/2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import legder, legval
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ...media.conditions import Sheet
from ...runtime.arguments import as_points, point_text
from ...runtime.reporting import warn
from ...solvers.square_root import geometric_mean, solve_scaled
from ..domain import Domain, Wall
from ..forms.modal import End
from ..mesh_strata import line_slack

_STRAIGHT, _CUT_OFF = 1e-5, 1e-9
"""The relative deviation of a port from a line, and the relative beta^2 that counts as zero."""
_DRIFTING, _LEAKING = 0.5, 1e-4
"""d log(beta^2 - (k index)^2) / d log(strength): above 1 for the layer's own modes, and about the
error that the layer causes for a guided one."""
_ROUGHEST = 0.1
"""The largest share that the highest degree has in a true mode."""


def _shape_series(degree: int) -> ndarray:
    """Return the Legendre series, as columns, of two hat functions and of the bubbles."""
    series = np.eye(degree + 1) - np.eye(degree + 1, k=2)
    series[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    series[:, 2:] /= np.sqrt(4 * np.arange(2, degree + 1) - 2)
    return series


@dataclass(frozen=True, eq=False)
class Mode:
    """A travelling mode of a port, profile(x) exp(i propagation_constant n) on its way out.

    Attributes
    ----------
    port
        The name of the boundary.
    propagation_constant, effective_index
        beta, and beta / k; complex if the guide is lossy.
    """

    port: str
    propagation_constant: complex
    effective_index: complex
    _tangent: ndarray
    _spans: ndarray
    _series: ndarray

    def profile(self, x: ArrayLike) -> ndarray:
        """Return the mode at the feet on the port of points (2, ...); NaN beside the port.

        The integral of beta profile^2 / (k density) is 1: the power, if there is no loss.
        """
        s, (starts, ends) = np.tensordot(self._tangent, as_points(x), 1), self._spans
        edges = np.clip(np.searchsorted(ends, s), 0, len(ends) - 1)
        t = (2 * s - (starts + ends)[edges]) / (ends - starts)[edges]
        values = legval(np.clip(t, -1, 1), self._series[:, edges], tensor=False)
        return np.where(np.abs(t) <= 1 + 1e-6, values, np.nan)[()]

    def __repr__(self) -> str:
        return f"<Mode of the port {self.port!r}, effective_index={self.effective_index:.10g}>"


def _tangent(domain: Domain, wall: Wall) -> ndarray:
    """Return the direction of a port: up if it is steep, else to the right."""
    mesh, facets = domain.mesh, wall.sides.facets
    if (mesh.f2t[1, facets] >= 0).any():
        raise ValueError(
            f"The port {wall.name!r} lies inside the mesh. It must be on the boundary."
        )
    x = mesh.p[:, mesh.facets[:, facets]].reshape(2, -1)
    tangent, normal = np.linalg.svd(x - x.mean(axis=1, keepdims=True), full_matrices=False)[0].T
    slack = max(line_slack(mesh), _STRAIGHT * np.ptp(tangent @ x))
    inward = np.sign(normal @ (mesh.p[:, wall.sides.vertices[2]] - x[:, :1]))
    has_arcs = (domain.mapping.arc_of_facet[facets] >= 0).any()
    if np.ptp(normal @ x) > slack or has_arcs or np.ptp(inward):
        raise ValueError(
            f"The port {wall.name!r} is not straight. End the guide with one straight line across "
            "it, and give each end a name of its own."
        )
    return tangent * np.sign(tangent[int(abs(tangent[1]) > 0.7)])


class PortModes:
    """The modes of one port at one wavenumber."""

    def __init__(self, domain: Domain, wall: Wall, k: float) -> None:
        self._domain, self._k, self.name = domain, k, wall.name
        self._tangent = _tangent(domain, wall)
        ends = domain.mesh.facets[:, wall.sides.facets]
        s = np.tensordot(self._tangent, domain.mesh.p[:, ends], 1)
        order = np.argsort(s.sum(axis=0))
        self._sides, self._spans = wall.sides[order], np.sort(s[:, order], axis=0)
        self._end = End(domain, self._sides, 2 * domain.degree + 8)
        x, (start, end) = self._end.points.x, self._spans[..., None]
        t = (2 * np.tensordot(self._tangent, x, 1) - start - end) / (end - start)
        self._series = _shape_series(domain.degree)
        self._values = legval(t, self._series)
        self._slopes = legval(t, legder(self._series)) * 2 / (end - start)
        rising_ends = np.where(s[0] < s[1], ends, ends[::-1])[:, order]
        self._numbers, self._robin = self._numbering(rising_ends)
        self._along, self._across, self._mass, self._stretch = self._coefficients(x)
        self._M = self._assembled(self._along * self._stretch)
        self._A = self._assembled(k**2 * self._mass * self._stretch, -self._across / self._stretch)
        self._A += np.diag(self._robin)

    def _wall_at(self, vertex: int) -> Wall | None:
        """Return the wall that meets the port at a vertex; None if the port just goes on."""
        mesh = self._domain.mesh
        for wall in self._domain.walls:
            if vertex in mesh.facets[:, np.setdiff1d(wall.sides.facets, self._sides.facets)]:
                if wall.law.is_open:
                    raise ValueError(
                        f"The ports {self.name!r} and {wall.name!r} meet at "
                        f"{point_text(mesh.p[:, vertex])}, so the wall of the guide is not known. "
                        "Give each a short piece of its guide."
                    )
                if isinstance(wall.condition, Sheet):
                    raise ValueError(
                        f"The Sheet {wall.name!r} meets the port {self.name!r}, whose modes cannot "
                        "have one. End the sheet before the port."
                    )
                return wall
        return None

    def _numbering(self, ends: ndarray) -> tuple[ndarray, ndarray]:
        """Number the functions on the edges, given their vertices (2, edges) along the port.

        Return the unknown of each function, shape (edges, d + 1), which is -1 on a wall that fixes
        the value; and for each unknown, the term i k Y that a wall there adds to A.
        """
        domain, robin = self._domain, list[complex]()
        numbers = np.empty((ends.shape[1], domain.degree + 1), dtype=int)
        for edge, triangle in enumerate(self._sides.triangles):
            for end, vertex in enumerate(ends[:, edge]):
                wall = self._wall_at(vertex)
                if wall is None and end == 0 and edge:
                    numbers[edge, 0] = numbers[edge - 1, 1]
                elif wall is not None and wall.law.fixes_value:
                    numbers[edge, end] = -1
                else:
                    numbers[edge, end] = len(robin)
                    robin.append(0 if wall is None else self._admittance(wall, vertex, triangle))
            numbers[edge, 2:] = len(robin) + np.arange(domain.degree - 1)
            robin += [0] * (domain.degree - 1)
        return numbers, 1j * self._k * np.array(robin)

    def _admittance(self, wall: Wall, vertex: int, triangle: int) -> complex:
        """Return the admittance Y of a wall at a vertex of a triangle."""
        x = self._domain.mesh.p[:, vertex, None, None]
        return wall.law.admittance(self._domain.medium(np.array([triangle]), x), x).item()

    def _coefficients(self, x: ndarray) -> tuple[ndarray, ...]:
        """Return a_nn, a_ss, a index^2 and the stretch of s, at points (2, edges, m)."""
        medium, pml = self._domain.medium(self._sides.triangles, x), self._domain.pml
        axes = np.array([[self._tangent[1], -self._tangent[0]], self._tangent])
        a = np.einsum("ik,kl...,jl->ij...", axes, medium.tensor, axes)
        F = np.einsum("ik,kl...,jl->ij...", axes, pml.jacobian(x), axes)
        if (np.abs(a[0, 1]) > _STRAIGHT * np.abs(a[0, 0])).any():
            raise ValueError(
                f"At the port {self.name!r}, a material's axes must lie along the guide."
            )
        if np.abs([F[0, 0] - 1, F[0, 1]]).max() > _STRAIGHT:
            raise ValueError(
                f"The PML stretches the guide at the port {self.name!r} lengthwise. Use a "
                "CartesianPML that has no width on the side of the port."
            )
        return a[0, 0], a[1, 1], medium.mass, F[1, 1]

    @cached_property
    def _gather(self) -> sparse.csr_matrix:
        """The matrix that adds the functions of all edges into the unknowns."""
        numbers = self._numbers.ravel()
        free = np.flatnonzero(numbers >= 0)
        entries = np.ones(len(free)), (numbers[free], free)
        return sparse.csr_matrix(entries, (len(self._robin), len(numbers)))

    def _assembled(self, mass: ndarray, stiffness: ndarray | float = 0.0) -> ndarray:
        """Return the dense matrix of the integral of mass u v + stiffness u' v'."""
        blocks = sum(
            np.einsum("isq,jsq,sq->sij", table, table, weights * self._end.points.ds)
            for table, weights in ((self._values, mass), (self._slopes, stiffness))
        )
        return (self._gather @ sparse.block_diag(list(blocks)) @ self._gather.T).toarray() + 0j  # type: ignore[arg-type]

    @cached_property
    def _moments(self) -> ndarray:
        """B: the moments of the splines against the port's functions, with the weight of M."""
        edges = len(self._numbers)
        local = self._end.moments(self._values * self._along * self._stretch)
        blocks = local.reshape(len(local), edges, -1).swapaxes(0, 1)
        return (self._gather @ sparse.block_diag(list(blocks))).toarray()

    def matrix(self) -> sparse.csr_matrix:
        """Return the port's summand (N, N) of the matrix: -(M^-1 B)' symbol (M^-1 B).

        M (M^-1 A)^(1/2) is the geometric mean of M and A, which needs no eigenvectors.
        """
        # Turned by a quarter, the root's cut passes between travelling and evanescent modes.
        root = geometric_mean(self._k * self._M, -1j / self._k * self._A) * np.exp(0.25j * np.pi)
        traces = solve_scaled(self._M, self._moments)
        return self._end.matrix(traces.T @ (1j * root) @ traces)

    def _is_guided(self, squares: ndarray, vectors: ndarray) -> ndarray:
        """Tell the guide's modes from those of a PML, which move with its strength.

        By first-order perturbation, a relative change of the strength changes the eigenvalue beta^2
        of a mode phi by phi' (dA - beta^2 dM) phi / phi' M phi.
        """
        excess = self._stretch - 1
        is_deep = excess.imag > 0.9 * excess.imag.max()
        if not is_deep.any():
            return np.ones(len(squares), dtype=bool)
        cladding = self._k**2 * max((self._mass / self._along)[is_deep].real.max(), 0)
        dM = self._assembled(self._along * excess)
        d_across = self._across * excess / self._stretch**2
        dA = self._assembled(self._k**2 * self._mass * excess, d_across)
        changes = (vectors * (dA @ vectors - dM @ vectors * squares)).sum(axis=0)
        norms = (vectors * (self._M @ vectors)).sum(axis=0)
        drifts = np.abs(changes / norms / (squares - cladding))
        is_guided = (squares.real > cladding) & (drifts < _DRIFTING)
        drift = drifts[is_guided].max(initial=0.0)
        if drift > _LEAKING:
            warn(
                f"A mode of the port {self.name!r} reaches into the PML, which changes it by about "
                f"{drift:.0e}. Make the cladding thicker, or the mesh in the layer finer."
            )
        return is_guided

    @cached_property
    def _travelling(self) -> tuple[ndarray, ndarray]:
        """The beta of the travelling modes, falling; and as columns the modes, of unit power."""
        scale = self._k**2 * np.abs(self._mass / self._along).min()
        # Inverted at a shift, the small eigenvalues keep their digits on a graded mesh.
        shift = -0.618 * scale
        inverses, vectors = linalg.eig(solve_scaled(self._A - shift * self._M, self._M))
        is_resolved = np.abs(inverses) * scale > 1e-8
        squares, vectors = shift + 1 / inverses[is_resolved], vectors[:, is_resolved]
        if (np.abs(squares) < _CUT_OFF * scale).any():
            raise ValueError(
                f"k = {self._k:.12g} is the cut-off of a mode of the port {self.name!r}, which "
                "carries no power there. Change k a little."
            )
        is_mode = squares.real > 0
        if np.ptp(np.sign(self._along.real)):  # a mesh has plasmons of its own
            highest = np.abs(vectors[self._numbers[:, -1]]).max(axis=0)
            is_mode &= highest < _ROUGHEST * np.abs(vectors).max(axis=0)
        is_mode[is_mode] = self._is_guided(squares[is_mode], vectors[:, is_mode])
        if not is_mode.any():
            raise ValueError(
                f"The port {self.name!r} has no travelling mode at k = {self._k:.12g}: k is below "
                "its first cut-off, its modes decay faster than they turn, or nothing guides a "
                "wave there. Raise k; or leave it out of ports=, and give it the condition Port()."
            )
        order = np.flatnonzero(is_mode)[np.argsort(-squares[is_mode].real)]
        betas, vectors = np.sqrt(squares[order]), vectors[:, order]
        if not (self._A.imag.any() or self._M.imag.any()):
            betas, vectors = betas.real, vectors.real + vectors.imag
        # Modes with the same beta come in any mixture, and need not be orthogonal.
        vectors = vectors / np.sqrt((vectors * (self._M @ vectors)).sum(axis=0))
        root = linalg.sqrtm(vectors.T @ self._M @ vectors)  # SciPy 1.13 gives it as long doubles
        vectors = vectors @ np.linalg.inv(root.astype(complex if np.iscomplexobj(root) else float))
        return betas, vectors * np.sqrt(self._k / betas) * self._signs(vectors)

    def _edge_series(self, vector: ndarray) -> ndarray:
        """Return the Legendre series of a mode on each edge, shape (d + 1, edges)."""
        return self._series @ np.append(vector, 0)[self._numbers].T

    def _signs(self, vectors: ndarray) -> ndarray:
        """Return the signs that make the first lobe of each mode positive."""
        t = np.linspace(-1, 1, 2 * len(self._series))
        samples = (legval(t, self._edge_series(vector)).ravel() for vector in vectors.T)
        firsts = [phi[np.argmax(np.abs(phi) > 0.3 * np.abs(phi).max())] for phi in samples]
        return np.where(np.real(firsts) < 0, -1, 1)

    def modes(self) -> list[Mode]:
        """Return the travelling modes, the lowest first."""
        betas, vectors = self._travelling
        return [
            Mode(self.name, beta, beta / self._k, self._tangent, self._spans, series)
            for beta, series in zip(betas.tolist(), map(self._edge_series, vectors.T))
        ]

    def projections(self) -> ndarray:
        """Return the columns (N, modes) whose products with a spline are its amplitudes."""
        betas, vectors = self._travelling
        rows = (vectors * betas / self._k).T @ self._moments
        return np.column_stack([self._end.load(row) for row in rows])
