"""Arithmetic on a small matrix's rows, four entries at a time, for kernels.

LLVM's own vector loops pay off only past some thirty entries, and are slow to compile. Each function's body says what
it does; kernels get the vector instructions below it. The matrices must come from `padded`.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from survest._core.types import Array

LANES = 4
_INDEX = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MATRIX = types.Array(types.float64, 2, "C")


def padded(n_rows: int, n_columns: int) -> Array:
    """Zeros, with spare columns up to a multiple of four."""
    return np.zeros((n_rows, n_columns + -n_columns % LANES))


def as_padded(matrix: Array) -> Array:
    """A copy with such spare columns."""
    copy = padded(*matrix.shape)
    copy[:, : matrix.shape[1]] = matrix
    return copy


def mix_rows(target: Array, i: int, keep: float, source: Array, j: int, weight: float, start: int, stop: int) -> None:
    """Row i becomes `keep` times itself plus `weight` times row j, from `start` to `stop` rounded outwards to fours."""
    columns = slice(start - start % LANES, stop + -stop % LANES)
    target[i, columns] = keep * target[i, columns] + weight * source[j, columns]


def dot_rows(matrix: Array, i: int, j: int, stop: int) -> float:
    """The product of two rows' entries before `stop`, whatever the later ones hold."""
    return float(matrix[i, :stop] @ matrix[j, :stop])


def _compiled_as(function: Callable[..., Any], signature: Any) -> Callable[..., Any]:
    @functools.wraps(function)
    def typer(*_: Any) -> Any:
        return signature

    type_callable(function)(lambda _: typer)
    return lower_builtin(function, *signature.args)


def _spread(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """A vector with `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _address(context: Any, builder: ir.IRBuilder, matrix: ir.Value, row: ir.Value, column: ir.Value) -> ir.Value:
    array = context.make_array(_MATRIX)(context, builder, matrix)
    entry = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.bitcast(builder.gep(array.data, [entry]), _VECTOR.as_pointer())


_PLACE = _MATRIX, types.int64, types.float64


@_compiled_as(mix_rows, types.none(*_PLACE, *_PLACE, types.int64, types.int64))
def _mix_rows(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    target, i, keep, source, j, weight, start, stop = arguments
    with cgutils.for_range_slice(builder, builder.and_(start, _INDEX(-LANES)), stop, _INDEX(LANES)) as (column, _):
        address = _address(context, builder, target, i, column)
        other = builder.load(_address(context, builder, source, j, column), align=8)
        kept = builder.fmul(_spread(builder, keep), builder.load(address, align=8))
        builder.store(builder.fadd(kept, builder.fmul(_spread(builder, weight), other)), address, align=8)
    return context.get_dummy_value()


@_compiled_as(dot_rows, types.float64(_MATRIX, types.int64, types.int64, types.int64))
def _dot_rows(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    matrix, i, j, stop = arguments
    zeros = ir.Constant(_VECTOR, None)
    lanes = ir.Constant(ir.VectorType(_INDEX, LANES), list(range(LANES)))
    total = cgutils.alloca_once_value(builder, zeros)
    with cgutils.for_range_slice(builder, _INDEX(0), stop, _INDEX(LANES)) as (column, _):
        first, second = (builder.load(_address(context, builder, matrix, row, column), align=8) for row in (i, j))
        is_wanted = builder.icmp_signed("<", lanes, _spread(builder, builder.sub(stop, column)))
        product = builder.select(is_wanted, builder.fmul(first, second), zeros)
        builder.store(builder.fadd(builder.load(total), product), total)
    a, b, c, d = (builder.extract_element(builder.load(total), _INDEX(lane)) for lane in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))
