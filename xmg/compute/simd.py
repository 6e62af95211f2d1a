"""Vectors of eight doubles for kernels.

LLVM maps them to whatever the processor has. Explicit vectors let a kernel keep a block of
accumulators in registers, which automatic vectorisation does not do. Pointers from `address`
are unchecked, and are valid only while the caller holds the array.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xmg.compute.jit import inline
from xmg.core.checks import Array

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("xmg_vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits LLVM. None stands for a pointer."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def define(*given: Any) -> Any:
            signature = result(*(a or g for a, g in zip(arguments, given)))
            return signature, lambda context, builder, _, values: emit(builder, *values)

        by_arity: dict[int, Callable[..., Any]] = {
            1: lambda typing, a: define(a),
            2: lambda typing, a, b: define(a, b),
            3: lambda typing, a, b, c: define(a, b, c),
            4: lambda typing, a, b, c, d: define(a, b, c, d),
        }
        by_arity[len(arguments)].__name__ = emit.__name__
        return intrinsic(by_arity[len(arguments)])

    return decorate


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64")
    return builder.call(function, values)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _slot(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _DOUBLES.as_pointer())


@intrinsic
def address(typing: Any, array: Any) -> Any:
    """A pointer to the first element of a C-ordered array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), emit


@_operation(_vector, None, types.intp)
def load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(_slot(builder, pointer, index), align=8)


@_operation(types.void, None, types.intp, _vector)
def store(builder: Any, pointer: Any, index: Any, value: Any) -> Any:
    builder.store(value, _slot(builder, pointer, index), align=8)


@_operation(_vector, types.float64)
def splat(builder: Any, value: Any) -> Any:
    """One number in every lane."""
    first = builder.insert_element(ir.Constant(_DOUBLES, None), value, _INDEX(0))
    return _shuffle(builder, first, [0] * LANES)


@_operation(_vector, _vector, types.intp, types.float64)
def with_lane(builder: Any, vector: Any, index: Any, value: Any) -> Any:
    return builder.insert_element(vector, value, index)


@_operation(types.float64, _vector, types.intp)
def lane(builder: Any, vector: Any, index: Any) -> Any:
    return builder.extract_element(vector, index)


@_operation(types.float64, _vector)
def total(builder: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    for step in (4, 2, 1):
        vector = builder.fadd(vector, _shuffle(builder, vector, [i ^ step for i in range(LANES)]))
    return builder.extract_element(vector, _INDEX(0))


@_operation(_vector, _vector)
def powers(builder: Any, x: Any) -> Any:
    """(1, x, x^2 ... x^7), from x in every lane."""
    result = ones = ir.Constant(_DOUBLES, [1.0] * LANES)
    for bit in (1, 2, 4):
        chosen = ir.Constant(ir.VectorType(ir.IntType(1), LANES), [i & bit > 0 for i in range(8)])
        result = builder.fmul(result, builder.select(chosen, x, ones))
        x = builder.fmul(x, x)
    return result


@_operation(_vector, _vector)
def sqrt(builder: Any, value: Any) -> Any:
    return _call(builder, "sqrt", value)


@_operation(_vector, _vector)
def absolute(builder: Any, value: Any) -> Any:
    return _call(builder, "fabs", value)


@_operation(_vector, _vector)
def rounded(builder: Any, value: Any) -> Any:
    return _call(builder, "rint", value)


@_operation(_vector, _vector, _vector)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """`b` where `a` is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_operation(_vector, _vector, _vector)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(_vector, _vector, _vector, _vector)
def where_at_most(builder: Any, a: Any, limit: Any, value: Any) -> Any:
    """`value` in the lanes where a <= limit, and 0 in the others."""
    return builder.select(builder.fcmp_ordered("<=", a, limit), value, ir.Constant(_DOUBLES, None))


@_operation(_vector, _vector)
def moved_up(builder: Any, vector: Any) -> Any:
    """Each value in the next lane, and 0 in the first."""
    order = ir.Constant(ir.VectorType(_INDEX, LANES), [LANES, *range(LANES - 1)])
    return builder.shuffle_vector(vector, ir.Constant(_DOUBLES, None), order)


@_operation(types.intp, _vector, _vector)
def bits_at_most(builder: Any, a: Any, limit: Any) -> Any:
    """A bit for each lane where a <= limit."""
    bits = builder.bitcast(builder.fcmp_ordered("<=", a, limit), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


@_operation(types.void, None, types.intp, types.int64, types.int64)
def _store_bytes(builder: Any, pointer: Any, index: Any, packed: Any, first: Any) -> Any:
    """Eight integers: `first` plus each byte of `packed`."""
    steps = builder.zext(builder.bitcast(packed, ir.VectorType(ir.IntType(8), LANES)), _INTEGERS)
    firsts = builder.insert_element(ir.Constant(_INTEGERS, None), first, _INDEX(0))
    slot = builder.bitcast(builder.gep(pointer, [index]), _INTEGERS.as_pointer())
    builder.store(builder.add(steps, _shuffle(builder, firsts, [0] * LANES)), slot, align=8)


_SET = np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1
_SET_LANES = np.argsort(-_SET, axis=1, kind="stable").astype(np.uint8).view(np.int64).ravel()
_SET_COUNT = _SET.sum(axis=1)


@inline
def append_lanes(numbers: Any, size: int, bits: int, first: int) -> int:
    """Add `first` plus each lane of `bits` to a list, which has room for all. Returns its size."""
    _store_bytes(numbers, size, address(_SET_LANES)[bits], first)
    return size + address(_SET_COUNT)[bits]


@_operation(_vector, _vector, _vector)
def _times_power_of_two(builder: Any, value: Any, shifted: Any) -> Any:
    """value 2^n, where n is the integer in the low bits of `shifted`."""
    exponent = builder.shl(
        builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES)
    )
    return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _DOUBLES)


@_operation(types.int64, types.float64)
def bits_of(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, ir.IntType(64))


def _arithmetic(operators: tuple[Any, Any], instruction: str) -> None:
    """As one instruction. An overload would be a function to compile, call and inline."""

    def typing(context: Any) -> Any:
        return lambda a, b: _vector if a == _vector and b == _vector else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))

    for symbol in operators:
        type_callable(symbol)(typing)
        lower_builtin(symbol, _VectorType, _VectorType)(emit)


_arithmetic((operator.add, operator.iadd), "fadd")
_arithmetic((operator.sub, operator.isub), "fsub")
_arithmetic((operator.mul, operator.imul), "fmul")
_arithmetic((operator.truediv, operator.itruediv), "fdiv")

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


def _exponential_terms(degree: int) -> tuple[float, ...]:
    """Of the polynomial for exp on [-ln 2 / 2, ln 2 / 2]: Taylor's, economised by Chebyshev's."""
    half = math.log(2) / 2
    terms = np.array([1 / math.factorial(k) for k in range(degree + 5)])
    for k in range(degree + 4, degree, -1):  # all but the constant, so that exp(0) stays 1
        monic = np.polynomial.chebyshev.cheb2poly(np.eye(k)[k - 1]) / 2 ** (k - 2)
        terms[1 : k + 1] -= terms[k] * monic * half ** np.arange(k - 1, -1, -1)
    return tuple(terms[: degree + 1].tolist())


_TERMS = _exponential_terms(10)


@inline
def decay(x: Any) -> Any:
    """exp(-x) for x >= 0, to rounding."""
    x = minimum(x, splat(230.0))  # stops at 1e-100, so that no product is subnormal and slow
    shifted = splat(_ROUNDER) - x * splat(1 / math.log(2))
    rest = (splat(_ROUNDER) - shifted) * splat(math.log(2)) - x
    # Two short sums, which the processor works on side by side, take less time than one long one.
    square = rest * rest
    even = splat(_TERMS[10]) * square + splat(_TERMS[8])
    odd = splat(_TERMS[9]) * square + splat(_TERMS[7])
    even, odd = even * square + splat(_TERMS[6]), odd * square + splat(_TERMS[5])
    even, odd = even * square + splat(_TERMS[4]), odd * square + splat(_TERMS[3])
    even, odd = even * square + splat(_TERMS[2]), odd * square + splat(_TERMS[1])
    return _times_power_of_two((even * square + splat(_TERMS[0])) + odd * rest, shifted)


def aligned(size: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    buffer = np.zeros(size + LANES)
    start = -(buffer.ctypes.data // 8) % LANES
    return buffer[start : start + size]
