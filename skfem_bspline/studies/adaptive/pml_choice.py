"""The cheapest PML that reflects less than a tolerance."""

import numpy as np
import shapely
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.special import hankel1, jv

from ...helmholtz.pml import BOX_ORDER, PML, CartesianPML, RadialPML, box_for_tolerance
from ...media.background import BOTTOM, TOP, Background
from ...media.stratified.guided_modes import backward_waves
from . import calibration as fitted


def _round_layer(
    points: ndarray, margin: float, edge: float, k: float, tolerance: float
) -> RadialPML:
    """Return a layer around points (2, n) that reflects less than the tolerance of any mode.

    A wall at the complex radius R turns H_m(k r) into H_m(k r) - J_m(k r) H_m(k R) / J_m(k R).
    The layer begins so gently that straight edges of the length `edge` can stand for its circle.
    """
    hull = shapely.multipoints(points.T).convex_hull
    center = shapely.get_coordinates(shapely.minimum_bounding_circle(hull).centroid)[0]
    radius = np.hypot(*(points.T - center).T).max()
    inner, size = radius + margin, k * radius
    # The orders near k R meet the layer most flatly, and higher ones are hardly excited.
    orders = np.round(size + np.cbrt(size) * np.linspace(*fitted.FLAT_ORDERS))
    orders = np.append(0, orders[orders > 0])
    coupling = np.abs(jv(orders, k * inner) / hankel1(orders, size))
    stretch, order = np.log(1 / tolerance) / (2 * k), 2
    widening = np.clip(-np.log10(tolerance) / fitted.ROUND_DIGITS, 1, fitted.MOST_WIDENING)
    while True:
        width = max(fitted.ROUND_ROWS * edge, (order + 1) * stretch / fitted.ROUND_STRENGTH)
        width *= widening
        wall = k * (inner + width + 1j * stretch)
        reflection = (coupling * np.abs(hankel1(orders, wall) / jv(orders, wall))).max()
        chord_depth = edge**2 / (8 * inner * width)
        if k * stretch * chord_depth ** (order + 1) > fitted.CHORD_SHARE * tolerance:
            order += 1
        elif reflection > fitted.ROUND_SHARE * tolerance:
            stretch *= fitted.STRETCH_STEP
        else:
            strength = (order + 1) * stretch / width
            return RadialPML(inner, inner + width, strength=strength, order=order, center=center)


def _widened(pml: CartesianPML, backward: ndarray, k: float, tolerance: float) -> CartesianPML:
    """Return a layer of the same stretch, so wide that the loss of backward waves outweighs it.

    On its way through the width w and back, exp(i xi x) changes by exp(2 (Re(xi) s + Im(xi) w)),
    where s is the integral of sigma.
    """
    old = pml.widths[0, 0]
    stretch = pml.strength * old / (pml.order + 1)
    decay = -np.log(fitted.PLASMON_SHARE * tolerance) / 2
    widths = (backward.real * stretch + decay) / -backward.imag
    if k * widths.max() > fitted.WIDEST:
        raise ValueError(
            f"These Layers guide a backward plasmon, with k_x = {backward[widths.argmax()]:.4g}, "
            "which a PML amplifies and its own loss does not stop. Give the metal more loss, or "
            "make the film a shape of finite length."
        )
    width = max(widths.max(), old)
    outer = pml.inner + np.array([[-width], [width]])
    return CartesianPML(pml.inner, outer, strength=pml.strength * old / width, order=pml.order)


def box_with_heights(points: ndarray, heights: ArrayLike) -> ndarray:
    """Return the box (2, 2) around points (2, n), made so tall that it spans some heights."""
    ys = np.append(points[1], heights)
    return np.array([[points[0].min(), ys.min()], [points[0].max(), ys.max()]])


def box_layer(
    box: ndarray, background: Background, k: float, edge: float, tolerance: float
) -> CartesianPML:
    """Return the layer around a box (2, 2), for a mesh of the size `edge`."""
    backward, k = backward_waves(background, k), background.smallest_wavenumber(k)
    inner = box + fitted.MARGIN * edge * np.array([[-1], [1]])
    reflection, least_width = fitted.BOX_SLACK * tolerance, fitted.BOX_ROWS * edge
    outer, strength = box_for_tolerance(inner, k, reflection, least_width)
    full = CartesianPML(inner, outer, strength=strength, order=BOX_ORDER)
    full = _widened(full, backward, k, tolerance) if len(backward) else full
    is_ground = np.outer(background.is_wall[[BOTTOM, TOP]], [False, True])
    outer = np.where(is_ground, inner, full.outer)
    return CartesianPML(inner, outer, strength=full.strength, order=full.order)


def _short_box_layer(
    points: ndarray, background: Background, k: float, edge: float, tolerance: float
) -> CartesianPML:
    """Return a box around points (2, n) and the interfaces, but for those that a loss hides.

    The PML then ends the absorbing stratum, as it would a half-space.
    """
    spanned = background.echoing_heights(k, points[1].min(), points[1].max())
    pml = box_layer(box_with_heights(points, spanned), background, k, edge, tolerance)
    hidden = np.setdiff1d(background.heights, spanned)
    if ((pml.outer[0, 1] - edge < hidden) & (hidden < pml.outer[1, 1] + edge)).any():
        return box_layer(
            box_with_heights(points, background.heights), background, k, edge, tolerance
        )
    return pml


def cheapest_layer(
    points: ndarray, background: Background, k: float, edge: float, tolerance: float
) -> PML:
    """Return the smaller of `box_layer` and a round one, as far as the background allows each."""
    box, medium = box_with_heights(points, background.heights), background.media[TOP]
    margin = fitted.MARGIN * edge
    if medium.is_tilted:
        # Only a radial stretch damps all waves of a tilted medium, and only from far enough out.
        center, room = box.mean(axis=0)[:, None], (medium.spread**2 + medium.spread**-2) / 2
        k = background.smallest_wavenumber(k)
        return _round_layer(center + room * (points - center), margin, edge, k, tolerance)
    layers: list[PML] = [_short_box_layer(points, background, k, edge, tolerance)]
    k = k * background.leading_index
    if background.is_isotropic_space and k * np.ptp(box, axis=0).max() > fitted.ROUND_FROM:
        layers.append(_round_layer(points, margin, edge, k, tolerance))
    return min(layers, key=lambda pml: pml.outlines()[1].geometry.area)
