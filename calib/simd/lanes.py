"""SIMD vectors as a numba type, with each operation an LLVM intrinsic.

A vector fills one register, and its element type is that of the array it was loaded from. So one kernel
serves 8, 16 and 32-bit lanes; `fadd` and `fmul` are for doubles.
Only `lookup` depends on the instruction set, which follows numba's target:
NUMBA_CPU_NAME and NUMBA_CPU_FEATURES select a narrower one. NUMBA_BOUNDSCHECK=1 checks loads and stores too.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike

from calib.simd.compiler import CHECKED
from calib.simd.levels import instruction_set

I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
LOOKUP_ENTRIES = 32


INSTRUCTION_SET = instruction_set()
VECTOR_BYTES = {"avx512vbmi": 64, "avx512bw": 64, "avx2": 32}.get(INSTRUCTION_SET, 16)


def lane_count(dtype: DTypeLike) -> int:
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned(size: int, dtype: DTypeLike, make: Callable[..., np.ndarray] = np.zeros) -> np.ndarray:
    """An array that starts on a cache line."""
    n_bytes = size * np.dtype(dtype).itemsize
    raw = make(n_bytes + 64, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64
    return raw[start : start + n_bytes].view(dtype)


def byte_planes(rows: np.ndarray) -> np.ndarray:
    """Rows of LOOKUP_ENTRIES integers, laid out for `lookup`: each row's low bytes, then its next bytes, and so on."""
    little = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<"))
    return little.view(np.uint8).reshape(len(rows), LOOKUP_ENTRIES, rows.itemsize).transpose(0, 2, 1).flatten()


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.count = VECTOR_BYTES * 8 // element.bitwidth
        self.is_float = element == types.float64
        self.llvm = ir.VectorType(ir.DoubleType() if self.is_float else ir.IntType(element.bitwidth), self.count)
        super().__init__(f"Lanes({element} x {self.count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.llvm)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _suffix(vector: Any) -> str:
    return f"v{vector.type.count}i{vector.type.element.width}"


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(picks)), picks))


def _filled(kind: Any, value: int) -> Any:
    return ir.Constant(kind, [value] * kind.count)


def _address(context: Any, builder: Any, array_type: Any, value: Any, index: Any, count: int) -> Any:
    """The address of `count` elements from a flat index."""
    array = context.make_array(array_type)(context, builder, value)
    if CHECKED:
        below = builder.icmp_signed("<", index, I64(0))
        beyond = builder.icmp_signed(">", builder.add(index, I64(count)), array.nitems)
        with builder.if_then(builder.or_(below, beyond), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("vector is out of bounds",))
    return builder.gep(array.data, [index])


def _load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=1, typ=kind)


def emit_load(context: Any, builder: Any, array_type: Any, value: Any, index: Any, kind: Any) -> Any:
    return _load(builder, _address(context, builder, array_type, value, index, kind.count), kind)


def emit_splat(builder: Any, kind: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(kind, ir.Undefined), scalar, I32(0))
    return _shuffle(builder, first, first, [0] * kind.count)


@intrinsic
def width(_: Any, array: Any) -> Any:
    """The number of lanes in a vector of this array's elements, as a compile-time constant."""
    count = Lanes(array.dtype).count
    return types.int64(array), lambda *_: I64(count)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at a flat index of a contiguous array."""
    if array.layout != "C":
        return None
    lanes = Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_load(context, builder, array, args[0], args[1], lanes.llvm)

    return lanes(array, types.int64), emit


@intrinsic
def gather(_: Any, table: Any, rows: Any, columns: Any, index: Any) -> Any:
    """The vector of table[rows[k] + columns[index + k]], by flat indices. `rows` and `columns` are unsigned."""
    lanes = Lanes(table.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def entry(array_type: Any, array: Any, at: Any) -> Any:
            return builder.load(_address(context, builder, array_type, array, at, 1))

        result = ir.Constant(lanes.llvm, ir.Undefined)
        for lane in range(lanes.count):
            row = builder.zext(entry(rows, args[1], I64(lane)), I64)
            column = builder.zext(entry(columns, args[2], builder.add(args[3], I64(lane))), I64)
            result = builder.insert_element(result, entry(table, args[0], builder.add(row, column)), I32(lane))
        return result

    return lanes(table, rows, columns, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    if array.layout != "C" or vector != Lanes(array.dtype):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], vector.count)
        builder.store(args[2], builder.bitcast(address, vector.llvm.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, vector), emit


@intrinsic
def splat(_: Any, array: Any, value: Any) -> Any:
    """`value` in every lane of a vector of this array's element type."""
    lanes = Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = args[1] if lanes.is_float else builder.trunc(args[1], lanes.llvm.element)
        return emit_splat(builder, lanes.llvm, scalar)

    return lanes(array, types.float64 if lanes.is_float else types.int64), emit


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return (a(a, b), lambda context, builder, signature, args: emit(builder, *args)) if a == b else None

    return operation


def _named(name: str) -> Any:
    return _binary(lambda builder, a, b: _call(builder, f"llvm.{name}.{_suffix(a)}", a.type, a, b))


add = _binary(lambda builder, a, b: builder.add(a, b))  # wraps
sub = _binary(lambda builder, a, b: builder.sub(a, b))  # wraps
fadd = _binary(lambda builder, a, b: builder.fadd(a, b))
fmul = _binary(lambda builder, a, b: builder.fmul(a, b))
vmax = _named("smax")
sub_to_zero = _named("usub.sat")  # max(a - b, 0), for a and b that are not negative
where_positive = _binary(
    lambda builder, a, b: builder.select(builder.icmp_signed(">", a, a.type(None)), b, a.type(None))
)
"""b in the lanes where a is above zero, and zero in the others."""


@intrinsic
def greater_bits(_: Any, a: Any, b: Any) -> Any:
    """A uint64 whose bit k tells whether lane k of `a` exceeds that of `b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(builder.icmp_signed(">", *args), ir.IntType(a.count)), I64)

    return types.uint64(a, b), emit


@intrinsic
def spread_last(_: Any, vector: Any) -> Any:
    """The last lane's value in every lane."""
    picks = [vector.count - 1] * vector.count
    return vector(vector), lambda context, builder, signature, args: _shuffle(builder, args[0], args[0], picks)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.vector.reduce.smax.{_suffix(args[0])}"
        return builder.sext(_call(builder, name, vector.llvm.element, args[0]), I64)

    return types.int64(vector), emit


@intrinsic(prefer_literal=True)
def shift_up(_: Any, vector: Any, fill: Any, distance: Any) -> Any:
    """Lane k moves to k + distance, a literal. The lanes left empty are taken from `fill`."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    count = vector.count
    step = min(distance.literal_value, count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[1], args[0], list(range(count - step, 2 * count - step)))

    return vector(vector, fill, distance), emit


def emit_byte_lookup(builder: Any, address: Any, codes: Any, instruction_set: str) -> Any:
    """LLVM code for address[code] in each byte lane, for codes below LOOKUP_ENTRIES."""
    kind = codes.type

    def repeated(start: int, size: int) -> Any:
        part = _load(builder, builder.gep(address, [I64(start)]), ir.VectorType(I8, size))
        return _shuffle(builder, part, part, [lane % size for lane in range(kind.count)])

    if instruction_set == "avx512vbmi":
        return _call(builder, "llvm.x86.avx512.permvar.qi.512", kind, repeated(0, 32), codes)
    if instruction_set == "neon":
        return _call(builder, "llvm.aarch64.neon.tbl2.v16i8", kind, repeated(0, 16), repeated(16, 16), codes)
    if instruction_set == "portable":
        result = ir.Constant(kind, ir.Undefined)
        for lane in map(I32, range(kind.count)):
            code = builder.zext(builder.extract_element(codes, lane), I64)
            result = builder.insert_element(result, _load(builder, builder.gep(address, [code]), I8), lane)
        return result
    # pshufb reads 16 entries, and gives zero where the index has its top bit set.
    name = {16: "ssse3.pshuf.b.128", 32: "avx2.pshuf.b", 64: "avx512.pshuf.b.512"}[kind.count]
    low = _call(builder, f"llvm.x86.{name}", kind, repeated(0, 16), builder.add(codes, _filled(kind, 0x70)))
    high = _call(builder, f"llvm.x86.{name}", kind, repeated(16, 16), builder.sub(codes, _filled(kind, 16)))
    return builder.or_(low, high)


@intrinsic
def lookup(_: Any, planes: Any, row: Any, codes: Any) -> Any:
    """rows[row][code] in each lane, where `planes` is `byte_planes(rows)` and `rows` has the type of `codes`."""
    size = codes.element.bitwidth // 8

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.mul(args[1], I64(size * LOOKUP_ENTRIES))
        address = _address(context, builder, planes, args[0], first, size * LOOKUP_ENTRIES)
        code_bytes = builder.bitcast(args[2], ir.VectorType(I8, VECTOR_BYTES))
        result = _filled(codes.llvm, 0)
        for plane in range(size):
            entries = builder.gep(address, [I64(plane * LOOKUP_ENTRIES)])
            found = builder.bitcast(emit_byte_lookup(builder, entries, code_bytes, INSTRUCTION_SET), codes.llvm)
            low_byte = builder.and_(found, _filled(codes.llvm, 0xFF))
            result = builder.or_(result, builder.shl(low_byte, _filled(codes.llvm, 8 * plane)))
        return result

    return codes(planes, types.int64, codes), emit
