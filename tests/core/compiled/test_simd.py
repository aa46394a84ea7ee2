"""The vector instructions that kernels get, against NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from survest._core.compiled import linalg, simd, simd_rows


@numba.njit
def functions_of(table):
    x = simd.load(table, 0, 0)
    size = simd.where(x < 0, 0 - x, x)
    simd.store(table, 1, 0, simd.exp(x))
    simd.store(table, 2, 0, simd.expm1(x))
    simd.store(table, 3, 0, simd.log(size))
    simd.store(table, 4, 0, simd.sqrt(size) * 3 / (simd.full(0.5) + size) - 2.5)
    return simd.some((x > 0.5) & (x < 2))


def evaluated(function, x):
    table = simd.table(5, len(x))
    table[0] = x
    return function(table), table


@given(st.floats(-290, 4), st.sampled_from([-1, 1]))
def test_lanes_give_numpys_values(power, sign):
    x = sign * 10**power * np.linspace(0.1, 1, simd.WIDTH)
    ours, numpys = (evaluated(function, x) for function in (functions_of, functions_of.py_func))
    assert ours[0] == numpys[0]
    assert_allclose(ours[1], numpys[1], rtol=1e-14 * (1 + min(abs(x[-1]), 700)))


def test_a_nan_stays_in_its_lane():
    x = np.where(np.arange(simd.WIDTH) == 5, np.nan, 0.25)
    assert_array_equal(np.isnan(evaluated(functions_of, x)[1]), np.isnan([x] * 5))


@numba.njit
def mixed_and_multiplied(matrix, start, stop):
    simd_rows.mix_rows(matrix, 0, 0.5, matrix, 1, -3.0, start, stop)
    return simd_rows.dot_rows(matrix, 0, 2, stop)


@given(st.integers(1, 13), st.integers(0, 12))
def test_row_arithmetic_is_numpys(stop, start):
    ours, numpys = (simd_rows.as_padded(np.random.default_rng(stop).normal(size=(3, 13))) for _ in range(2))
    found = mixed_and_multiplied(ours, start % stop, stop)
    assert found == pytest.approx(mixed_and_multiplied.py_func(numpys, start % stop, stop), abs=1e-13)
    assert_array_equal(ours, numpys)


@numba.njit
def solved(matrix, size):
    return linalg.solve_bordered(matrix, size)


@given(st.integers(1, 12))
def test_elimination_gives_the_inverse_the_solution_and_the_determinant(size):
    columns = np.random.default_rng(size).normal(size=(30, size + 1))
    gram = columns.T @ columns
    matrix = linalg.bordered(size)
    matrix[:-1, : size + 1] = gram
    assert solved(matrix, size)
    coef, (rss,), *_ = np.linalg.lstsq(columns[:, :-1], columns[:, -1])
    assert_allclose(matrix[:size, :size], np.linalg.inv(gram[:-1, :-1]), atol=1e-14)
    assert_allclose(matrix[: size + 1, size], [*coef, rss], atol=1e-12)
    assert matrix[-1, :size].prod() == pytest.approx(np.linalg.det(gram[:-1, :-1]))
    matrix[:-1, : size + 1] = -gram
    assert not solved(matrix, size)
