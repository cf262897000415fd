"""Sums of plane waves over scattered points: a discrete Fourier transform without a grid."""

from math import factorial

import numpy as np
from numpy import ndarray

from ..runtime.compiling import Kernel, compiled, with_numpy_fallback

_TERMS = 11
"""The terms of each Taylor series. For angles up to pi / 2, the next one is below rounding."""
_COSINE = tuple((-1) ** n / factorial(2 * n) for n in reversed(range(_TERMS)))
_SINE = tuple((-1) ** n / factorial(2 * n + 1) for n in reversed(range(_TERMS)))


@compiled
def _cosine_and_sine(turns: float) -> tuple[float, float]:
    """Return cos and sin of 2 pi turns, from half that angle. Unlike libm's, these vectorise."""
    half = np.pi * (turns - np.rint(turns))
    square = half * half
    cosine = sine = 0.0
    for n in range(_TERMS):
        cosine = cosine * square + _COSINE[n]
        sine = sine * square + _SINE[n]
    sine *= half
    return cosine * cosine - sine * sine, 2 * sine * cosine


def _sums_by_exponentials(vectors: ndarray, x: ndarray, weights: ndarray) -> ndarray:
    """Carry out `fourier_sums` in NumPy, for real or complex vectors."""
    return np.exp(-1j * (vectors.T @ x)) @ weights.T


@with_numpy_fallback(_sums_by_exponentials)
@Kernel
def _sums_by_series(vectors: ndarray, x: ndarray, weights: ndarray) -> ndarray:
    """Carry out `fourier_sums` for real vectors."""
    count = x.shape[1]
    sums = np.empty((vectors.shape[1], len(weights)), np.complex128)
    cosines, sines = np.empty(count), np.empty(count)
    parts = np.empty((2, len(weights), count))
    for row in range(len(weights)):
        for j in range(count):
            parts[0, row, j], parts[1, row, j] = weights[row, j].real, weights[row, j].imag
    for wave in range(len(sums)):
        along_x, along_y = vectors[0, wave] / (2 * np.pi), vectors[1, wave] / (2 * np.pi)
        for j in range(count):
            cosines[j], sines[j] = _cosine_and_sine(along_x * x[0, j] + along_y * x[1, j])
        for row in range(len(weights)):
            real = imaginary = 0.0
            for j in range(count):
                real += parts[0, row, j] * cosines[j] + parts[1, row, j] * sines[j]
                imaginary += parts[1, row, j] * cosines[j] - parts[0, row, j] * sines[j]
            sums[wave, row] = complex(real, imaginary)
    return sums


def fourier_sums(vectors: ndarray, x: ndarray, weights: ndarray) -> ndarray:
    """Return sum_j weights[r, j] exp(-i vector . x_j), shape (m, rows).

    The wave vectors have the shape (2, m), and may be complex. The points x have the shape (2, n),
    and the weights (rows, n).
    """
    if vectors.imag.any():
        return _sums_by_exponentials(vectors, x, weights)
    return _sums_by_series(
        np.ascontiguousarray(vectors.real, float),
        np.ascontiguousarray(x, float),
        np.ascontiguousarray(weights, complex),
    )
