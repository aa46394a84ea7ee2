"""What every estimator promises."""

import io
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, LeaveOneOut, cross_val_predict

from survest.exceptions import LimitError
from tests.helpers.families import CASES, fit, fitted
from tests.helpers.monte_carlo import assert_within, share_se
from tests.helpers.support import ignoring

pytestmark = pytest.mark.parametrize("name", CASES)


def test_results_have_the_promised_shapes(name):
    model, (_, X, y, *_) = fitted(name), CASES[name]
    X, y = X.iloc[:6], y.iloc[:6]
    predicted, wide, narrow = model.predict(X), model.predict_interval(X), model.predict_interval(X, kind="mean")
    assert predicted.shape == model.log_density(X, y).shape == (6,)
    assert np.all((wide[:, 0] < narrow[:, 0]) & (narrow[:, 0] < predicted))
    assert np.all((predicted < narrow[:, 1]) & (narrow[:, 1] < wide[:, 1]))
    assert model.sample_y(X, 3, random_state=0).shape == (6, 3)
    assert model.score(X, y) == pytest.approx(r2_score(y, predicted))
    assert isinstance(model.params_, pd.Series)
    assert {"estimate", "lower", "upper"} <= set(model.summary())
    projection = model.simulate(X, 20, random_state=0)
    assert projection.paths.shape == (20, 6)
    assert np.isfinite(projection.paths).all()
    assert projection.to_frame().index.equals(X.index)


def test_intervals_draws_and_density_describe_one_distribution(name):
    model, row = fitted(name), CASES[name].X.iloc[[4]]
    if name.startswith("predation"):  # the density's error depends on y through se / y, so leave that out
        row = row.assign(survival_se=0.0)
    low, high = model.predict_interval(row, 0.8)[0]
    draws = model.sample_y(row, 20_000, random_state=0)[0]
    # An interval that is simulated comes from 20,000 values, or a chain's from 4,000; a density from 2,000 or more.
    behind = 4000 if name == "chain" else 20_000
    assert_within([np.mean(draws < low), np.mean(draws > high)], 0.1, share_se(0.1, len(draws), behind))
    grid = np.linspace(low, high, 41)
    density = np.exp(model.log_density(row.iloc[[0] * len(grid)], grid))
    # A density averages smooth terms, whose spread is under a third of that of being in the interval or not.
    assert_within(np.trapezoid(density, grid), 0.8, share_se(0.8, behind, 9 * 2000))


def test_a_seed_fixes_every_draw(name):
    model, X = fitted(name), CASES[name].X.iloc[:5]
    assert_array_equal(fit(name).params_, model.params_)
    for draw in (lambda seed: model.sample_y(X, 4, seed), lambda seed: model.simulate(X, 4, seed).paths):
        assert_array_equal(draw(3), draw(3))
        assert not np.array_equal(draw(3), draw(4))


def test_parameter_uncertainty_widens_a_projection(name):
    model, X = fitted(name), CASES[name].X.iloc[:8]
    paths = [model.simulate(X, 40_000, 0, is_uncertain).quantiles([0.1, 0.9]) for is_uncertain in (False, True)]
    plain, wide = ((ends[0.9] - ends[0.1]).mean() for ends in paths)
    assert wide > plain


def test_a_pickle_holds_plain_state_and_predicts_the_same(name):
    model, X = fitted(name), CASES[name].X.iloc[:5]
    stored, classes = pickle.dumps(model), set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, qualified):
            classes.add((module, qualified))
            return super().find_class(module, qualified)

    restored = Listing(io.BytesIO(pickletools.optimize(stored))).load()
    assert_array_equal(restored.predict(X), model.predict(X))
    assert_array_equal(restored.simulate(X, 3, 0).paths, model.simulate(X, 3, 0).paths)
    assert {module for module, _ in classes if module.startswith(("survest", "numba", "scipy"))} == {"survest"}


def test_genuine_cv_is_cross_val_predict(name):
    estimator, X, y, *_ = CASES[name]
    cv = (
        KFold(3, shuffle=True, random_state=0)
        if name in ("stages", "stages_laplace", "predation_mcmc", "averaged", "runs")
        else LeaveOneOut()
    )
    with ignoring():
        result, plain = estimator.genuine_cv(X, y, cv), cross_val_predict(estimator, X, y, cv=cv)
    assert_allclose(result.predictions, plain, rtol=1e-12)
    assert result.mse == pytest.approx(np.mean((plain - y) ** 2))
    assert result.se == pytest.approx(np.std((plain - y) ** 2, ddof=1) / np.sqrt(len(y)))
    assert np.isfinite(result.log_score)
    assert not hasattr(estimator, "params_")


def test_a_held_out_y_cannot_change_its_prediction(name):
    estimator, X, y, *_ = CASES[name]
    fold, changed = [(np.delete(np.arange(len(y)), 7), [7])], y.copy()
    changed.iloc[7] *= 0.5
    with ignoring():
        before, after = (estimator.genuine_cv(X, target, fold).predictions[7] for target in (y, changed))
    assert before == after


def test_the_users_data_is_neither_changed_nor_kept(name):
    _, X, y, *_ = CASES[name]
    own_X, own_y = X.copy(), y.copy()
    model = fit(name, own_X, own_y)
    model.simulate(own_X.iloc[:4], 3)
    pd.testing.assert_frame_equal(own_X, X)
    pd.testing.assert_series_equal(own_y, y)
    own_X.iloc[:, -1], own_y.iloc[:] = 1.0, 1.0
    assert_array_equal(model.simulate(X.iloc[:4], 3, 0).paths, fitted(name).simulate(X.iloc[:4], 3, 0).paths)


def test_predicting_outside_the_training_range_widens_the_interval(name):
    model, (_, X, _, covariate, _) = fitted(name), CASES[name]
    rows = X.iloc[[3, 3]].assign(
        **{covariate: X[covariate].mean() + np.array([0, -1.5 if "stages" in name else 1.5]) * np.ptp(X[covariate])}
    )
    if name == "runs":  # a covariate acts on later runs, so what lies outside is a year
        rows = rows.assign(year=X["year"].max() + np.array([1, 9]), harvest=np.nan)
    ends = model.predict_interval(rows, kind="mean")
    inside, outside = np.ptp(
        np.log(ends) if name in ("recruitment", "drift", "runs", "stages", "stages_laplace") else ends, axis=1
    )
    assert outside > inside


def test_limits_are_refused_at_once(name):
    estimator, X, y, *_ = CASES[name]
    with pytest.raises(LimitError, match="GiB"):
        fitted(name).simulate(X.iloc[:5], n_paths=10**9)
    with pytest.raises(LimitError, match="GiB"):
        fitted(name).sample_y(X, 10**9)
    rows = np.arange(estimator._max_rows + 1) % len(X)
    with pytest.raises(LimitError, match="past the limit"):
        clone(estimator).fit(X.iloc[rows], y.iloc[rows])


def test_it_prints_as_a_table_once_fitted(name):
    model, (estimator, X, *_) = fitted(name), CASES[name]
    assert f"Fitted to {len(X)} rows" in str(model)
    assert "<table" in model._repr_html_()
    assert str(estimator) == repr(estimator)
    with pytest.raises(NotFittedError):
        estimator.predict(X)
