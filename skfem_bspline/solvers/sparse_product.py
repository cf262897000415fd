"""One small sparse matrix times a vector for each of many elements, several elements at a time."""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy import ndarray

from ..runtime.compiling import Kernel, with_numpy_fallback
from . import numpy_fallbacks
from .lapack import Intrinsic

_LANES = 8
"""The real columns that are multiplied at once, in one SIMD vector."""


@intrinsic
def _row_product(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """total[:] = sum(data[e] * lanes[indices[e]] for e in range(start, stop)), in registers.

    The arguments are (data, indices, lanes, total, start, stop). numba does not vectorise a loop of
    fixed length, so this is written in LLVM's vector type.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        arguments = cgutils.unpack_tuple(builder, values[0])
        data, indices, lanes, total = (
            context.make_array(array_type)(context, builder, value).data
            for array_type, value in zip(signature.args[0], arguments[:4])
        )
        start, stop = arguments[4:]
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        # A shuffle with this mask of zeros copies lane 0 to all lanes.
        broadcast = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)
        running = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
        with cgutils.for_range_slice(builder, start, stop, start.type(1)) as (entry, _):
            weight = builder.load(builder.gep(data, [entry]))
            weights = builder.insert_element(ir.Constant(vector, None), weight, start.type(0))
            row = builder.load(builder.gep(indices, [entry]))
            source = builder.gep(builder.bitcast(lanes, vector.as_pointer()), [row])
            weights = builder.shuffle_vector(weights, weights, broadcast)
            product = builder.fmul(weights, builder.load(source, align=8), flags=["contract"])
            builder.store(builder.fadd(builder.load(running), product, flags=["contract"]), running)
        builder.store(builder.load(running), builder.bitcast(total, vector.as_pointer()), align=8)

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


@with_numpy_fallback(numpy_fallbacks.mixed_products)
@Kernel
def mixed_products(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    columns: int,
    sources: ndarray,
    copies: ndarray,
    weights: ndarray,
    parts: int,
    result: ndarray,
) -> None:
    """Write S x_e into row e of `result`, for the CSR matrix S with that many `columns`.

    x_e starts as zero, and each row c = (target, source, length) of `copies` adds ::

        x_e[target : target + length] += weights[c, e] * sources[source : source + length, e].

    `parts` is 1 for real `sources` and `result`, and 2 for complex ones, which come as their real
    views. S and the weights are real.
    """
    lanes = np.empty((columns, _LANES))
    total, scale = np.empty(_LANES), np.empty(_LANES)
    for first in range(0, sources.shape[1], _LANES):
        count = min(_LANES, sources.shape[1] - first)
        lanes[:] = 0
        for copy in range(len(copies)):
            target, source, length = copies[copy]
            for lane in range(count):
                scale[lane] = weights[copy, (first + lane) // parts]
            for i in range(length):
                into, values = lanes[target + i], sources[source + i, first:]
                for lane in range(count):
                    into[lane] += scale[lane] * values[lane]
        rows = result[first // parts :]
        for row in range(len(indptr) - 1):
            _row_product(
                data, indices, lanes, total, np.int64(indptr[row]), np.int64(indptr[row + 1])
            )
            if parts == 1:
                for lane in range(count):
                    rows[lane, row] = total[lane]
            else:
                for element in range(count // 2):
                    rows[element, 2 * row] = total[2 * element]
                    rows[element, 2 * row + 1] = total[2 * element + 1]
