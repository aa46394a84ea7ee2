"""The bound that charges each column, against plain ridge regressions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from survest import ThresholdGAM
from survest.gam.solvers.column_bound import is_ruled_out
from survest.gam.solvers.criterion import Criterion, Ridge, workspace
from tests.helpers.support import ignoring


def objective(log_penalties, X, y, criterion):
    n, _, gamma, is_reml, is_scale_known = criterion
    penalties = np.exp(log_penalties)
    penalised = X.T @ X + np.diag(penalties)
    coef = np.linalg.solve(penalised, X.T @ y)
    rss = np.sum((y - X @ coef) ** 2)
    edf = np.trace(np.linalg.solve(penalised, X.T @ X))
    if not is_reml:
        return (rss + 2 * gamma * edf) / n if is_scale_known else np.log(rss / max(n - gamma * edf, 1e-9) ** 2)
    squares = rss + penalties @ coef**2
    log_det = np.linalg.slogdet(penalised)[1] - log_penalties.sum()
    return (squares / gamma + log_det) / n if is_scale_known else (n / gamma * np.log(squares) + log_det) / n


def lowest_and_ridge(X, y, criterion):
    """The minimum with a penalty for each column, which no sharing of penalties can go below."""
    q = X.shape[1]
    fits = (
        optimize.minimize(objective, np.full(q, start), (X, y, criterion), bounds=[(-25, 25)] * q, tol=1e-12)
        for start in (-3.0, 3.0)
    )
    both = np.column_stack([X, y])
    return min(fit.fun for fit in fits), Ridge(both.T @ both, np.append(np.arange(q), -1), np.ones(q), criterion)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([8, 200]), st.booleans(), st.booleans())
def test_no_line_is_ruled_out_that_could_reach_the_target(seed, q, n, is_reml, is_scale_known):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, q)) + rng.choice([0, 0.3, 3]) * rng.normal(size=(n, 1))) * rng.lognormal(0, 1, q)
    y = X @ (rng.normal(size=q) * rng.choice([0, 0.1, 3], q)) + rng.normal(size=n)
    lowest, ridge = lowest_and_ridge(X, y, Criterion(n, 0, rng.choice([1, 1.4]), is_reml, is_scale_known))
    assert not is_ruled_out(ridge, workspace(q, q), lowest + 1e-9)


@pytest.mark.parametrize("is_reml", [False, True])
@pytest.mark.parametrize("is_scale_known", [False, True])
def test_the_bound_is_tight_for_orthogonal_columns(is_reml, is_scale_known):
    rng = np.random.default_rng(0)
    X = 20 * np.linalg.qr(rng.normal(size=(400, 6)))[0]
    lowest, ridge = lowest_and_ridge(
        X, X[:, 0] / 5 + rng.normal(size=400), Criterion(400, 0, 1, is_reml, is_scale_known)
    )
    assert is_ruled_out(ridge, workspace(6, 6), lowest - 0.3 / 400)


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
def test_a_search_with_many_smooths_keeps_every_line_that_is_near_the_best(criterion):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 6))
    with ignoring():
        model = ThresholdGAM(threshold=1, criterion=criterion).fit(X, np.sin(X[:, 2]) + rng.normal(size=300))
    solver, plane, _ = model._searched()
    every = solver.problem.search(plane.points, plane.splits, np.inf).objectives
    kept = solver.problem.search(plane.points, plane.splits, 2 / 300)
    assert sorted(kept.lines) == list(np.flatnonzero(every <= every.min() + 2 / 300))
