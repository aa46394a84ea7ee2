"""The general solver's derivatives against finite differences, and its minima against slower searches."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.base import clone

from survest.gam.solvers.general_model import GeneralModel
from survest.gam.solvers.general_newton import Descent, Quadratic
from tests.helpers import peer_tables
from tests.helpers.support import finite_differences, ignoring
from tests.helpers.term_cases import CASES

GENERAL = [name for name, (model, _) in CASES.items() if model.family != "gaussian" or model.random or model.ar1]
GENERAL += ["tensor"]


def general(name, table, **options):
    """A fitted estimator, and the solver's model of its split."""
    estimator, response = CASES[name]
    with ignoring():
        estimator = clone(estimator).set_params(**options).fit(table, table[response])
    model = GeneralModel(estimator._spec, estimator._data, estimator._fit.terms)
    model.use(estimator._fit.line.regime(estimator._data.values).astype(bool))
    return estimator, model


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("gamma", [1.0, 1.4])
def test_the_criterions_derivatives_match_finite_differences(name, gamma):
    """The Hessian is exact with normal errors. Otherwise it leaves out products of changes in the weights."""
    estimator, model = general(name, peer_tables.pooled(), gamma=gamma)
    at = model.first_parameters() + np.linspace(-1, 0.5, len(model.first_parameters()))
    found = model.expanded(at, 1e-16)
    assert found.value == pytest.approx(model.n_rows * model.objective(at), abs=1e-7)
    gradient = finite_differences(lambda parameters: model.n_rows * model.objective(parameters), at, 1e-4)
    assert_allclose(found.gradient, gradient, atol=1e-4, rtol=1e-4)
    steps = 1e-3 * np.eye(len(at))
    hessian = [(model.expanded(at + h, 1e-16).gradient - model.expanded(at - h, 1e-16).gradient) / 2e-3 for h in steps]
    slack = 1e-4 if estimator.family == "gaussian" else 0.1
    assert_allclose(found.hessian, hessian, atol=slack, rtol=slack)


@pytest.mark.parametrize("name", GENERAL)
def test_a_rough_fits_criterion_is_as_close_as_was_asked(name):
    _, model = general(name, peer_tables.pooled())
    rough = model.expanded(model.first_parameters(), 1e-3).value
    assert rough == pytest.approx(model.n_rows * model.objective(model.first_parameters()), abs=1e-3)


@pytest.mark.parametrize("name", GENERAL)
def test_no_search_without_derivatives_finds_a_lower_minimum(name):
    estimator, model = general(name, peer_tables.pooled(4, 12))
    ours = model.objective(model.parameters_of(estimator._fit.nuisance))
    bounds = optimize.Bounds(model.low, model.high)
    for shift in (-4, 0, 4):
        theirs = optimize.minimize(model.objective, model.first_parameters(shift), method="Nelder-Mead", bounds=bounds)
        assert ours <= theirs.fun + 1e-6


@pytest.mark.parametrize(("name", "shape", "seed"), [("tensor", (4, 12), 0), ("negative_binomial", (2, 10), 3)])
def test_the_lower_of_two_local_minima_is_found(name, shape, seed):
    """On these tables, 0.3.0 stopped at the higher."""
    estimator, model = general(name, peer_tables.pooled(*shape, seed), criterion="gcv")
    grid = itertools.product([-7, -4, -2, 0, 2, 5, 20], repeat=len(model.middle))
    starts = [np.clip(model.middle + offsets, model.low, model.high) for offsets in grid]
    minima = [model.descend(start).objective for start in starts[:: 1 + len(starts) // 150]]
    assert np.ptp(minima) > 1e-3
    assert model.objective(model.parameters_of(estimator._fit.nuisance)) <= min(minima) + 1e-6


@given(st.floats(0.05, 1e4), st.floats(-3, 12), st.booleans())
def test_one_step_lands_on_the_minimum_for_one_column(squared_z, start, is_reml):
    """By algebra, both criteria leave the share 1 - 1 / z² of a column, or none of it."""
    visited = []

    def expand(point, error):
        visited.append(point[0])
        t = 1 / (1 + np.exp(point[0]))
        rest = 1 / (1 + np.exp(-point[0]))
        value, first, second = (
            (-np.log(rest) - squared_z * t, 1 / rest - squared_z, rest**-2)
            if is_reml
            else (squared_z * rest**2 + 2 * t, 2 - 2 * squared_z * rest, 2 * squared_z)
        )
        gradient = -t * rest * first
        hessian = (t * rest) ** 2 * second - (1 - 2 * t) * gradient
        return Quadratic(value, np.array([gradient]), np.array([[hessian]]), np.array([t]))

    found = Descent(expand, np.array([-18.0]), np.array([20.0]), is_reml)(np.array([start]))
    assert 1 / (1 + np.exp(found.point[0])) == pytest.approx(max(1 - 1 / squared_z, 0), abs=2e-3)
    if abs(start) < 1 and squared_z < 2:  # where no step is cut short
        assert len(visited) <= 3
