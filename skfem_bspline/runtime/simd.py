"""Short real vectors in LLVM's code, for loops whose sums must stay in registers.

numba vectorises neither a loop of fixed length nor one with many sums. LLVM splits these vectors
to fit the registers of any processor. The functions here write code, inside an `intrinsic`.
"""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

Intrinsic = tuple[Signature, Callable[..., None]]
"""The signature of a function that numba takes as LLVM code, and what writes that code."""

LANES = 8
"""The real numbers in a vector."""
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def arguments(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
) -> list[ir.Value]:
    """Return the arguments of an intrinsic that takes any number. An array has data and a shape."""
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]))
    ]


def new_sum(builder: ir.IRBuilder) -> ir.Value:
    """Return the address of a new vector of zeros."""
    return cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))


def row_address(builder: ir.IRBuilder, array: ir.Value, row: ir.Value) -> ir.Value:
    """Return the address of a row of a real array whose rows are vectors."""
    return builder.gep(builder.bitcast(array, _VECTOR.as_pointer()), [row])


def load(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    """Return the vector that starts at the address of a real or a complex number."""
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)


def store(builder: ir.IRBuilder, vector: ir.Value, address: ir.Value) -> None:
    """Write a vector from the address of a real or a complex number on."""
    builder.store(vector, builder.bitcast(address, _VECTOR.as_pointer()), align=8)


def shuffled(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: Sequence[int]
) -> ir.Value:
    """Return the given lanes of two vectors, whose lanes are numbered one after the other."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def add_multiple(
    builder: ir.IRBuilder, total: ir.Value, weight: ir.Value, vector: ir.Value
) -> None:
    """Add a real weight times a vector to the sum at the address `total`."""
    weights = builder.insert_element(ir.Constant(_VECTOR, None), weight, ir.IntType(32)(0))
    weights = shuffled(builder, weights, weights, [0] * LANES)
    product = builder.fmul(weights, vector, flags=["contract"])
    builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)


def times_i(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """Return i times a vector of complex numbers: each pair of lanes (a, b) becomes (-b, a)."""
    lanes = [lane - 1 if lane % 2 else LANES + lane + 1 for lane in range(LANES)]
    return shuffled(builder, vector, builder.fneg(vector), lanes)
