"""Sixteen numbers at a time, for kernels that do the same arithmetic for many rows or series.

A kernel loads `Lanes` from a matrix, and uses + - * / < > & on them as on numbers. Each lane's result depends on that
lane alone. LLVM's own vector loops stop at a call to exp or log, and are slow to compile.

Each function's body says what it does, for an array of sixteen; kernels get the vector instructions further down.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from survest._core.compiled.jit import formula
from survest._core.compiled.lowering import INDEX, MATRIX, address, broadcast, compiled_as
from survest._core.types import Array

WIDTH = 16
Lanes = Any
Mask = Any

_LARGEST_EXPONENT = 700.0


@formula
def table(n_rows: int, n_columns: int) -> Array:
    """Zeros, with spare columns up to a multiple of sixteen."""
    return np.zeros((n_rows, n_columns + -n_columns % WIDTH))


def load(matrix: Array, row: int, column: int) -> Lanes:
    """Part of a row of a `table`."""
    return matrix[row, column : column + WIDTH].copy()


def store(matrix: Array, row: int, column: int, values: Lanes) -> None:
    """The reverse of `load`."""
    matrix[row, column : column + WIDTH] = values


def full(value: float) -> Lanes:
    """One number in every lane."""
    return np.full(WIDTH, value)


def where(mask: Mask, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """`chosen` in the lanes where `mask` holds, and `otherwise` in the rest."""
    return np.where(mask, chosen, otherwise)


def some(mask: Mask) -> bool:
    """Whether `mask` holds in any lane."""
    return bool(mask.any())


def sqrt(x: Lanes) -> Lanes:
    """The square root."""
    return np.sqrt(x)


def exp(x: Lanes) -> Lanes:
    """exp(x), with x held within ±700. It is good to about 1e-15 times the size of x."""
    return np.exp(np.clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def expm1(x: Lanes) -> Lanes:
    """exp(x) - 1, which is accurate near 0."""
    return np.expm1(np.clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def log(x: Lanes) -> Lanes:
    """ln x, for a positive x that is not subnormal. It is NaN where x is not finite."""
    return np.log(x) + (x - x)


class _Vector(types.Type):
    """numba's type for `Lanes` or for a `Mask`."""

    def __init__(self, element: ir.Type) -> None:
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(f"survest_lanes({element})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.vector)


_LANES = _Vector(ir.DoubleType())
_MASK = _Vector(ir.IntType(1))
_FLOATS = _LANES.vector
_BITS = ir.VectorType(INDEX, WIDTH)
_LN2 = math.log(2)
_WHOLE = 2.0**52  # adding this leaves a whole number in the low bits
_WHOLE_BITS = 0x4330000000000000
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def _define(operation: Callable[..., Any], result: _Vector, emit: Callable[..., ir.Value]) -> None:
    """An operator between lanes, or between lanes and a number."""

    def typer(left: Any, right: Any) -> _Vector | None:
        others = [kind for kind in (left, right) if kind != _LANES]
        return result if len(others) < 2 and all(isinstance(kind, types.Number) for kind in others) else None

    def lowered(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        left, right = (
            value if kind == _LANES else broadcast(builder, context.cast(builder, value, kind, types.float64), WIDTH)
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return emit(builder, left, right)

    type_callable(operation)(lambda _: typer)
    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(operation, *kinds)(lowered)


for _operation, _emit in (
    (operator.add, ir.IRBuilder.fadd),
    (operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, ir.IRBuilder.fsub),
    (operator.mul, ir.IRBuilder.fmul),
    (operator.truediv, ir.IRBuilder.fdiv),
):
    _define(_operation, _LANES, _emit)
_define(operator.lt, _MASK, lambda builder, left, right: builder.fcmp_ordered("<", left, right))
_define(operator.gt, _MASK, lambda builder, left, right: builder.fcmp_ordered(">", left, right))


@type_callable(operator.and_)
def _type_both(_: Any) -> Callable[..., Any]:
    return lambda left, right: _MASK if left == right == _MASK else None


@lower_builtin(operator.and_, _MASK, _MASK)
def _both(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    return builder.and_(*arguments)


@compiled_as(load, _LANES(MATRIX, types.int64, types.int64))
def _load(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    return builder.load(address(context, builder, _FLOATS, *arguments), align=8)


@compiled_as(store, types.none(MATRIX, types.int64, types.int64, _LANES))
def _store(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    builder.store(arguments[-1], address(context, builder, _FLOATS, *arguments[:-1]), align=8)
    return context.get_dummy_value()


@compiled_as(full, _LANES(types.float64))
def _full(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    return broadcast(builder, arguments[0], WIDTH)


@compiled_as(where, _LANES(_MASK, _LANES, _LANES))
def _where(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    return builder.select(*arguments)


@compiled_as(some, types.boolean(_MASK))
def _some(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


def _call(builder: ir.IRBuilder, name: str, *arguments: ir.Value) -> ir.Value:
    """One of LLVM's own functions."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(arguments))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f64", fnty=kind), arguments)


@compiled_as(sqrt, _LANES(_LANES))
def _sqrt(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    return _call(builder, "sqrt", *arguments)


def _polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: list[float]) -> ir.Value:
    """A polynomial by Estrin's scheme, which is more parallel than Horner's. The constant comes first."""
    terms = [_FLOATS(coefficient) for coefficient in coefficients]
    while len(terms) > 1:  # each pass halves them
        pairs = [_call(builder, "fmuladd", high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = builder.fmul(x, x)
    return terms[0]


def _split_exp(builder: ir.IRBuilder, x: ir.Value) -> tuple[ir.Value, ir.Value]:
    """2^k and exp(r) - 1, where x = k ln 2 + r."""
    for relation, end in (("<", _FLOATS(-_LARGEST_EXPONENT)), (">", _FLOATS(_LARGEST_EXPONENT))):
        x = builder.select(builder.fcmp_ordered(relation, x, end), end, x)
    shifted = _call(builder, "fmuladd", x, _FLOATS(1 / _LN2), _FLOATS(_WHOLE + 1023))
    r = _call(builder, "fmuladd", builder.fsub(shifted, _FLOATS(_WHOLE + 1023)), _FLOATS(-_LN2), x)
    series = _polynomial(builder, r, [1 / math.factorial(k) for k in range(2, 13)])
    power = builder.bitcast(builder.shl(builder.bitcast(shifted, _BITS), _BITS(52)), _FLOATS)
    return power, _call(builder, "fmuladd", builder.fmul(r, r), series, r)


@compiled_as(exp, _LANES(_LANES))
def _exp(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    power, rest = _split_exp(builder, *arguments)
    return _call(builder, "fmuladd", power, rest, power)


@compiled_as(expm1, _LANES(_LANES))
def _expm1(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    power, rest = _split_exp(builder, *arguments)
    return _call(builder, "fmuladd", power, rest, builder.fsub(power, _FLOATS(1.0)))


@compiled_as(log, _LANES(_LANES))
def _log(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    # With x = 2^k m and m near 1, ln m = 2 artanh s, where s = (m - 1) / (m + 1).
    (x,) = arguments
    bits = builder.add(builder.bitcast(x, _BITS), _BITS(_ONE_BITS - _ROOT_HALF_BITS))
    shifted = builder.bitcast(builder.or_(builder.lshr(bits, _BITS(52)), _BITS(_WHOLE_BITS)), _FLOATS)
    k = builder.fadd(builder.fsub(shifted, _FLOATS(_WHOLE + 1023)), builder.fsub(x, x))
    m = builder.bitcast(builder.add(builder.and_(bits, _BITS(2**52 - 1)), _BITS(_ROOT_HALF_BITS)), _FLOATS)
    s = builder.fdiv(builder.fsub(m, _FLOATS(1.0)), builder.fadd(m, _FLOATS(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / j for j in range(1, 19, 2)])
    return _call(builder, "fmuladd", s, series, builder.fmul(k, _FLOATS(_LN2)))
