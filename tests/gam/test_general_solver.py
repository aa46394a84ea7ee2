"""The general solver's derivatives against finite differences, and its minima against slower searches."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone

from survest import ThresholdGAM
from survest.gam.solvers.general_model import GeneralModel
from survest.gam.solvers.general_newton import Descent, Quadratic
from tests.helpers.simulated import peer_tables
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


SWITCH = {"density": "x", "smooth": (), "threshold": "e"}


def patchy_catches(seed, family):
    """15 to 40 rows of skewed amounts, or of counts with those means."""
    rng = np.random.default_rng(seed)
    n_rows = rng.choice([15, 20, 25, 30, 40])
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "e": rng.normal(size=n_rows)})
    shape = rng.choice([0.3, 0.5, 1, 2])
    eta = -0.5 * X["x"] + (X["e"] > 0) * rng.choice([0, 1])
    amounts = np.exp(eta) * rng.gamma(shape, 1 / shape, n_rows)
    return X, amounts if family == "gamma" else rng.poisson(rng.choice([3, 100, 1e5]) * amounts)


@pytest.mark.parametrize("seed", [11337, 12941, 15017, 15433, 17237])
def test_a_negative_binomial_search_of_large_counts_does_not_run_away(seed):
    """The model holds a constant mean, so it cannot fit much worse than one."""
    X, y = patchy_catches(seed, "negative_binomial")
    constant = max(stats.nbinom.logpmf(y, theta, theta / (theta + y.mean())).sum() for theta in (0.2, 0.3, 0.5))
    with ignoring():
        model = ThresholdGAM(**SWITCH, family="negative_binomial").fit(X, y)
    assert model.loglik_ > constant - 5


@pytest.mark.parametrize(
    ("family", "seed", "threshold"),
    [
        ("negative_binomial", 585, 0.7759),  # mgcv's REML is 168.87, against 172.78 at -1.168
        ("negative_binomial", 1037, -0.4944),  # 248.75, against 253.80 at 1.237
        ("gamma", 1220, -0.9801),  # 32.23, against 38.09 at 0.506
    ],
)
def test_the_search_finds_a_split_that_is_far_better_by_reml(family, seed, threshold):
    """The peer is gam(y ~ regime + s(x, by = regime, k = 4), method = "REML")."""
    with ignoring():
        model = ThresholdGAM(**SWITCH, family=family).fit(*patchy_catches(seed, family))
    assert model.threshold_ == pytest.approx(threshold, abs=1e-3)


def test_the_binomial_search_finds_the_split_with_the_least_ubre():
    """mgcv's UBRE is 0.2391 at -0.396, and 0.4024 at 0.114."""
    x = [-0.16, -0.5, -1.96, -0.34, 1.08, -0.94, 0.99, -0.43, -0.59, 2.82, -0.08, 0.38, 0.02, -0.72]
    e = [-0.44, 0.16, 1.07, -0.05, -2.1, -1.0, 2.34, -0.35, 0.94, 0.77, -0.96, 1.47, 0.07, -1.12]
    alive = np.array([3, 4, 5, 1, 2, 3, 3, 2, 5, 1, 4, 2, 1, 4])
    with ignoring():
        model = ThresholdGAM(**SWITCH, family="binomial", weights="trials")
        model.fit(pd.DataFrame({"x": x, "e": e, "trials": 5}), alive / 5)
    assert model.ubre_ < 0.2391 + 1e-3
