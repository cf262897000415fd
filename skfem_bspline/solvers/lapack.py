"""SciPy's BLAS and LAPACK, callable from compiled code that does not hold the GIL."""

import ctypes
from functools import cache

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import get_cython_function_address, intrinsic
from numpy import ndarray

from ..runtime.simd import Intrinsic

SYTRF, SYCONV, GETRF, TRSM, GEMM = range(5)
"""The places of the routines in the result of `routines`."""


@cache
def routines(dtype: np.dtype) -> ndarray:
    """Return the addresses of the routines for float64 or complex128.

    Kernels take them as an argument, since numba cannot cache code that has addresses built in.
    """
    prefix = "z" if dtype.kind == "c" else "d"
    names = [("lapack", "sytrf"), ("lapack", "syconv"), ("lapack", "getrf")]
    names += [("blas", "trsm"), ("blas", "gemm")]
    return np.array(
        [
            get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
            for library, name in names
        ],
        dtype=np.int64,
    )


@cache
def has_32_bit_integers() -> bool:
    """Tell whether SciPy's LAPACK has 32-bit integers, as the kernels assume, or 64-bit ones."""
    version = np.full(3, -1, dtype=np.int64)
    address = get_cython_function_address("scipy.linalg.cython_lapack", "ilaver")
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(address)
    routine(*(version[i:].ctypes.data for i in range(3)))
    # A 32-bit integer overwrites only half of the 64 bits.
    return bool(-1 in version[:1].view(np.int32))


@intrinsic
def call(_typing: object, address: types.Integer, pointers: types.BaseTuple) -> Intrinsic:
    """Call the Fortran routine at an address with a tuple of addresses as its arguments."""

    def generate(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: list[ir.Value]
    ) -> None:
        pointer = ir.IntType(8).as_pointer()
        function_type = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers))
        arguments = [
            builder.inttoptr(builder.extract_value(values[1], i), pointer)
            for i in range(len(pointers))
        ]
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), arguments)

    return types.void(address, pointers), generate
