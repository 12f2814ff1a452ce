"""Vectors for kernels, which LLVM turns into AVX2 on x86-64 and NEON on ARM.

Left to itself, LLVM sizes a loop's vectors by its widest number, and gives up when many rows
might overlap. The few loops that see every pixel therefore say what they want.

`+`, `-`, `*`, `&`, `<<`, `>>`, `min` and `max` work lane by lane and wrap round, on two vectors
of one type or on a vector and a number. Nothing checks a bound.
"""

import operator
import platform
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

IS_ARM = platform.machine() in ("aarch64", "arm64")
LANES = 16 if IS_ARM else 32  # one register of bytes; no result depends on it
SHORT_LANES = 16

Vector = Any  # a value that exists only inside a kernel
_Lowering = tuple[Any, Callable[..., Any]]  # a signature, and what generates its instructions
_intrinsic: Callable[[Callable[..., _Lowering]], Callable[..., Any]] = intrinsic
_I32 = ir.IntType(32)


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, kind: Any, lanes: int = LANES) -> None:
        self.kind, self.lanes = kind, lanes
        super().__init__(f"{kind} x {lanes}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.kind.bitwidth), self.lanes)


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Type) -> None:
        super().__init__(manager, vector, vector.llvm)


@_intrinsic
def zeros(_: Any, kind: Any) -> _Lowering:
    vector = _Type(kind.instance_type)
    return vector(kind), lambda *_: vector.llvm(None)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> _Lowering:
    """The samples that lie in memory from `array[index]` on."""
    return _Type(array.dtype)(array, index), _load


@_intrinsic
def load_short(_: Any, array: Any, index: Any) -> _Lowering:
    """Likewise with SHORT_LANES, on any processor."""
    return _Type(array.dtype, SHORT_LANES)(array, index), _load


@_intrinsic
def load_every_other(_: Any, array: Any, index: Any) -> _Lowering:
    """Likewise with a step of two. It reads one sample beyond the last that it keeps."""
    return _load_spaced(array, index, 2)


@_intrinsic
def load_every_fourth(_: Any, array: Any, index: Any) -> _Lowering:
    """Likewise with a step of four. It reads three samples beyond the last that it keeps."""
    return _load_spaced(array, index, 4)


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> _Lowering:
    """Converts to the array's type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _resized(builder, values[2], array.dtype.bitwidth, vector.kind.signed)
        builder.store(value, _address(context, builder, signature, values, value.type), align=1)

    return types.none(array, index, vector), generate


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> _Lowering:
    """Start to bring a line into the second-level cache. The index may be outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))

    return types.none(array, index), generate


@_intrinsic
def cast(_: Any, vector: Any, kind: Any) -> _Lowering:
    result = _Type(kind.instance_type, vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _resized(builder, values[0], result.kind.bitwidth, vector.kind.signed)

    return result(vector, kind), generate


@_intrinsic
def pair_sums(_: Any, vector: Any) -> _Lowering:
    """Half as many lanes, each the sum of two neighbours."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pair_sums(builder, values[0])

    return _Type(vector.kind, vector.lanes // 2)(vector), generate


@_intrinsic
def squared_gaps(_: Any, a: Any, b: Any) -> _Lowering:
    """`pair_sums((a - b) ** 2)` of two vectors of bytes, as int32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # The same sum, spelt as each processor's instructions have it.
        if IS_ARM:  # UABD, UMULL and UADALP
            most, least = (_choose(builder, test, False, *values) for test in "><")
            gap = _resized(builder, builder.sub(most, least), 16, False)
            squares, name = builder.mul(gap, gap), "llvm.aarch64.neon.uaddlp.v4i32.v8i16"
            low, high = (
                _call(builder, name, ir.VectorType(_I32, 4), _picked(builder, squares, half))
                for half in (range(8), range(8, 16))
            )
            return builder.shuffle_vector(low, high, _lanes(range(8)))
        gap = builder.sub(*(_resized(builder, value, 16, False) for value in values))  # PMADDWD
        gap = _resized(builder, gap, 32, True)
        return _pair_sums(builder, builder.mul(gap, gap))

    return _Type(types.int32, LANES // 2)(a, b), generate


@_intrinsic
def scaled(_: Any, vector: Any, weight: Any) -> _Lowering:
    """`vector * weight >> 16` of int16, with no overflow."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = _operands(context, builder, signature, values)
        product = builder.mul(*(_resized(builder, factor, 32, True) for factor in factors))
        return _resized(builder, builder.ashr(product, product.type(16)), 16, True)

    return vector(vector, weight), generate


@_intrinsic
def total(_: Any, vector: Any) -> _Lowering:
    """The sum of the lanes, which must fit their type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.add.v{vector.lanes}i{vector.kind.bitwidth}"
        return _call(builder, name, vector.llvm.element, *values)

    return vector.kind(vector), generate


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.return_type.llvm)
    return builder.load(address, align=1)


def _load_spaced(array: Any, index: Any, step: int) -> _Lowering:
    bits = array.dtype.bitwidth
    groups = ir.VectorType(ir.IntType(step * bits), LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Both processors are little-endian. Spelt as a shuffle, this goes lane by lane on ARM.
        address = _address(context, builder, signature, values, groups)
        return _resized(builder, builder.load(address, align=1), bits, False)

    return _Type(array.dtype)(array, index), generate


def _address(context: Any, builder: Any, signature: Any, values: Any, pointee: Any) -> Any:
    array_type, index_type = signature.args[:2]
    kinds, indices = [index_type], [values[1]]
    if isinstance(index_type, types.BaseTuple):
        kinds, indices = index_type, cgutils.unpack_tuple(builder, values[1])
    indices = [
        context.cast(builder, *each, types.intp) for each in zip(indices, kinds, strict=True)
    ]
    array = context.make_array(array_type)(context, builder, values[0])
    sample = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(sample, pointee.as_pointer())


def _resized(builder: Any, value: Any, bits: int, signed: bool) -> Any:
    wanted = ir.VectorType(ir.IntType(bits), value.type.count)
    if bits < value.type.element.width:
        return builder.trunc(value, wanted)
    return (builder.sext if signed else builder.zext)(value, wanted)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


def _lanes(numbers: Sequence[int]) -> Any:
    return ir.VectorType(_I32, len(numbers))(list(numbers))


def _picked(builder: Any, value: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(value, value, _lanes(lanes))


def _pair_sums(builder: Any, value: Any) -> Any:
    halves = (_picked(builder, value, range(first, value.type.count, 2)) for first in (0, 1))
    return builder.add(*halves)


def _choose(builder: Any, test: str, signed: bool, a: Any, b: Any) -> Any:
    compare = builder.icmp_signed if signed else builder.icmp_unsigned
    return builder.select(compare(test, a, b), a, b)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Two vectors, though the second may have been a number."""
    (vector, other), (a, b) = signature.args, values
    if other == vector:
        return a, b
    number = context.cast(builder, b, other, vector.kind)
    first = builder.insert_element(vector.llvm(None), number, _I32(0))
    return a, _picked(builder, first, [0] * vector.lanes)


def _teach(function: Any, instruction: Callable[[Any, bool, Any, Any], Any]) -> None:
    def result(a: Any, b: Any) -> Any:
        return a if isinstance(a, _Type) and (b == a or isinstance(b, types.Integer)) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        return instruction(builder, signature.return_type.kind.signed, *operands)

    type_callable(function)(lambda _: result)
    lower_builtin(function, _Type, types.Any)(generate)


_teach(operator.add, lambda builder, _, a, b: builder.add(a, b))
_teach(operator.iadd, lambda builder, _, a, b: builder.add(a, b))
_teach(operator.sub, lambda builder, _, a, b: builder.sub(a, b))
_teach(operator.mul, lambda builder, _, a, b: builder.mul(a, b))
_teach(operator.and_, lambda builder, _, a, b: builder.and_(a, b))
_teach(operator.lshift, lambda builder, _, a, b: builder.shl(a, b))
_teach(
    operator.rshift, lambda builder, signed, a, b: (builder.ashr if signed else builder.lshr)(a, b)
)
_teach(min, lambda builder, signed, a, b: _choose(builder, "<", signed, a, b))
_teach(max, lambda builder, signed, a, b: _choose(builder, ">", signed, a, b))
