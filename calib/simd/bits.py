"""Letters compared 64 at a time, as the bits of a word. LLVM splits the work to suit the CPU."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from calib.simd.lanes import I8, I64, emit_load, emit_splat

WORD_LETTERS = 64
_BYTES = ir.VectorType(I8, WORD_LETTERS)


@intrinsic
def equal_bits(_: Any, a: Any, i: Any, b: Any, j: Any, mask: Any) -> Any:
    """A uint64 whose bit k tells whether the bytes a[i + k] and b[j + k] agree in the bits of the mask."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = emit_load(context, builder, a, args[0], args[1], _BYTES)
        second = emit_load(context, builder, b, args[2], args[3], _BYTES)
        differences = builder.and_(builder.xor(first, second), emit_splat(builder, _BYTES, builder.trunc(args[4], I8)))
        return builder.bitcast(builder.icmp_unsigned("==", differences, ir.Constant(_BYTES, None)), I64)

    return types.uint64(a, types.int64, b, types.int64, types.int64), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """How many bits at the low end are not set."""
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def leading_zeros(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctlz(args[0], ir.IntType(1)(0))
