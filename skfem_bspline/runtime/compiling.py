"""Compiling the inner loops."""

from numba import njit

OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}

compiled = njit(cache=True, **OPTIONS)
