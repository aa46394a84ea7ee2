"""The curve's search, against plain slow ones."""

import itertools

import numpy as np
import pytest
from scipy import optimize

from survest import HeteroscedasticStockRecruit
from survest.datasets import make_stock_recruit
from survest.recruitment.fitting import likelihood, optimiser
from survest.recruitment.fitting.fit import make_problem, make_region
from tests.helpers.support import ignoring


def hockey_loglik(spawners, z, corner):
    """With a mechanistic variance, which is from 1 to 10,001 times as large below the corner as above it."""
    left = z + np.log(np.maximum(spawners / corner, 1))

    def loss(log_ratio):
        weights = np.exp(-log_ratio * (spawners <= corner))
        squares = weights @ (left - np.average(left, weights=weights)) ** 2
        return len(z) * (np.log(2 * np.pi * squares / len(z)) + 1) / 2 - np.log(weights).sum() / 2

    return -optimize.minimize_scalar(loss, bounds=(0, np.log(10_001)), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("seed", range(12))
def test_a_hockey_stick_is_as_likely_as_with_its_corner_on_either_side_of_any_brood(seed):
    X, y = make_stock_recruit(20, random_state=seed)
    spawners = X["spawners"].to_numpy()
    with ignoring():
        model = HeteroscedasticStockRecruit(spawners="spawners", curve="hockey_stick", variance="mechanistic").fit(X, y)
    corners = (each * side for each, side in itertools.product(np.sort(spawners)[1:-1], (1 - 1e-9, 1 + 1e-9)))
    z = np.log(y.to_numpy() / spawners)
    assert model.loglik_ > max(hockey_loglik(spawners, z, corner) for corner in corners) - 1e-6


@pytest.mark.parametrize(("curve", "variance"), [("ricker", "constant"), ("hockey_stick", "mechanistic")])
def test_a_refit_with_counting_errors_ends_where_no_coordinate_can_do_better(curve, variance):
    X, y = make_stock_recruit(25, random_state=0)
    options = {"spawners": "spawners", "ar1": True, "spawners_sd": 0.1, "recruits_sd": 0.2, "method": "reml"}
    with ignoring():
        model = HeteroscedasticStockRecruit(curve=curve, variance=variance, **options).fit(X, y)
    problem = make_problem(model._spec, model._fit.series)._replace(z=np.empty(25))
    region = make_region(model._spec, problem)
    responses = model._fit.series.z + np.random.default_rng(0).normal(0, 0.4, (5, 25))
    for response, found in zip(responses, optimiser.refit(problem, region, responses).deviances, strict=True):
        problem.z[:] = response
        exact = optimiser.minimise(problem, region, optimiser.NEARBY)
        assert found == pytest.approx(exact.deviance, abs=1e-6)
        for j, move in itertools.product(range(4), (-1e-3, 1e-3)):
            moved = np.clip(exact.point + move * np.eye(4)[j], region.low, region.high)
            assert likelihood.deviance(moved, problem, exact.work) > exact.deviance - 1e-7
