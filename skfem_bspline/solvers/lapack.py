"""SciPy's BLAS and LAPACK, callable from compiled code that does not hold the GIL."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic
from numpy import ndarray

SYTRF, SYCONV, GETRF, TRSM, GEMM = range(5)


@cache
def routines(dtype: np.dtype) -> ndarray:
    """Return the addresses of the routines for a type; as data they keep the kernels cacheable."""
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


@intrinsic
def call(_typing: Any, address: Any, pointers: Any) -> Any:
    """Call the Fortran routine at an address with a tuple of addresses as its arguments."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers))
        arguments = [
            builder.inttoptr(builder.extract_value(values[1], i), pointer)
            for i in range(len(pointers))
        ]
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.void(address, pointers), generate
