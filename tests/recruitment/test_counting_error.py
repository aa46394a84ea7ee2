"""Stock-recruit curves whose spawners and recruits were counted with error."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.model_selection import KFold, cross_val_predict

from survest import HeteroscedasticStockRecruit, TimeVaryingStockRecruit, meta_analysis, plot
from survest._core.stats.calibration import sampler_through_time
from survest._report.words import in_words
from survest.exceptions import BoundaryWarning, FitError
from survest.recruitment.model.counting import with_known_variance
from survest.recruitment.model.curves import DERISO
from survest.recruitment.model.specification import Data
from tests.helpers.monte_carlo import Z
from tests.helpers.simulated import counted
from tests.helpers.simulated.dependent_nulls import red_noise
from tests.helpers.support import ignoring

ERRORS = {"spawners": "spawners", "spawners_sd": "spawners_sd", "recruits_sd": "recruits_sd"}
MODELS = {
    "ricker": HeteroscedasticStockRecruit,
    "beverton_holt": lambda **own: HeteroscedasticStockRecruit(curve="beverton_holt", method="reml", **own),
    "ar1": lambda **own: HeteroscedasticStockRecruit(ar1=True, year="year", variance="constant", **own),
    "drift": TimeVaryingStockRecruit,
}


@pytest.fixture(scope="module")
def stock():
    rng = np.random.default_rng(0)
    X, y = counted.small_runs_counted_worse(rng)
    return X.assign(year=np.delete(np.arange(1970, 2012), [5, 20])), y * np.exp(0.5 * red_noise(rng, 0.9, 40))


@pytest.mark.parametrize("kind", ["loglinear", "ar1", "drift"])
def test_the_restricted_likelihood_is_maximised_with_the_known_variances_written_out(stock, kind):
    X, y = stock
    s = X["spawners"].to_numpy() / X["spawners"].max()
    z = np.log(y / X["spawners"].to_numpy())
    design = np.column_stack([np.ones(40), -s])
    years = X["year"].to_numpy() - 1970
    forms = {
        "loglinear": lambda eta0, eta1: np.diag(np.exp(eta0 + eta1 * s)),
        "ar1": lambda eta0, rho: np.exp(eta0) * np.tanh(rho) ** np.abs(years[:, None] - years),
        "drift": lambda eta0, walk: np.exp(eta0) * np.eye(40) + np.exp(walk) * np.minimum.outer(years, years),
    }

    def solved(point):
        inverse = np.linalg.inv(forms[kind](*point) + np.diag(X["recruits_sd"] ** 2))
        information = design.T @ inverse @ design
        coef = np.linalg.solve(information, design.T @ inverse @ z)
        residuals = z - design @ coef
        return residuals @ inverse @ residuals + np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1], coef

    best = optimize.minimize(lambda point: solved(point)[0], [-1, -1], method="Nelder-Mead", tol=1e-9).x
    options = {"spawners": "spawners", "recruits_sd": "recruits_sd", "method": "reml"}
    with ignoring():
        p = MODELS["ricker" if kind == "loglinear" else kind](**options).fit(X, y).params_
    if kind == "drift":
        found = 2 * np.log(p[["sigma", "sigma_walk"]])
    else:
        found = p["eta0"], np.arctanh(p["rho"]) if kind == "ar1" else p["eta1"] * X["spawners"].max()
    assert_allclose(found, best, atol=1e-3)
    assert p["beta"] * X["spawners"].max() == pytest.approx(solved(best)[1][1], rel=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_no_error_changes_nothing_and_each_fold_learns_its_own(stock, name):
    X, y = stock
    folds = KFold(4, shuffle=True, random_state=0)
    with ignoring():
        exact = MODELS[name](spawners="spawners").fit(X, y)
        zeros = X.assign(spawners_sd=0.0, recruits_sd=0.0)
        for model in (MODELS[name](**ERRORS), MODELS[name](spawners="spawners", spawners_sd=0, recruits_sd=0)):
            assert_allclose(model.fit(zeros, y).predict_interval(zeros), exact.predict_interval(X), rtol=1e-9)
        model = MODELS[name](**ERRORS)
        assert_allclose(model.genuine_cv(X, y, folds).predictions, cross_val_predict(model, X, y, cv=folds), rtol=1e-7)
        assert_allclose(np.log(y / model.fit(X, y).predict(X)), model.residuals_, atol=1e-9)


@pytest.fixture(scope="module")
def long_series():
    """A Ricker curve with α = 4, β = 0.001 and an SD of 0.3, whose counts have errors of 0.4 and 0.3."""
    rng = np.random.default_rng(0)
    spawners = 600 * rng.lognormal(0, 0.6, 5000)
    recruits = 4 * spawners * np.exp(-1e-3 * spawners + rng.normal(0, 0.3, 5000))
    X = pd.DataFrame({"spawners": spawners * rng.lognormal(0, 0.4, 5000), "spawners_sd": 0.4, "recruits_sd": 0.3})
    y = recruits * rng.lognormal(0, 0.3, 5000)
    return X, y, HeteroscedasticStockRecruit(**ERRORS, variance="constant").fit(X, y)


def test_the_estimates_and_projections_are_of_true_numbers(long_series):
    X, _, model = long_series
    assert (np.abs(model.params_[:2] - [4, 1e-3]) < Z * model.stderr_[:2]).all()
    assert model.predict_std(X[:1])[0] == pytest.approx(0.3, rel=0.1)
    logs = np.log(model.simulate(pd.DataFrame({"spawners": [1000.0]}), 4000, 0, False).paths[:, 0])
    assert logs.std() == pytest.approx(model.predict_std(X[:1])[0], rel=Z / np.sqrt(8000))
    assert abs(logs.mean() - np.log(model.median_recruits(np.array([1000.0]))[0])) < Z * stats.sem(logs)


def test_intervals_cover_the_counted_recruits(long_series):
    X, y, model = long_series
    low, high = model.predict_interval(X, 0.9).T
    assert stats.binomtest(int(np.sum((low < y) & (y < high))), len(y), 0.9).pvalue > 0.001
    assert (model.predict_interval(X.drop(columns="recruits_sd"), 0.9)[:, 1] < high).all()


def test_small_runs_that_are_counted_worse_leave_no_pooled_eta1():
    rng = np.random.default_rng(0)
    tables = (counted.small_runs_counted_worse(rng) for _ in range(150))
    stocks = pd.concat(X.assign(recruits=y, stock=k) for k, (X, y) in enumerate(tables))
    with ignoring():
        naive, found = (
            meta_analysis(stocks, HeteroscedasticStockRecruit(method="reml", **own)) for own in ({}, ERRORS)
        )
    assert naive.overall["eta1"] < -Z * naive.overall["se"]
    assert abs(found.overall["eta1"]) < Z * found.overall["se"]


def test_errors_that_explain_everything_say_so(stock):
    with pytest.warns(BoundaryWarning, match="explain all of the scatter"):
        HeteroscedasticStockRecruit(spawners="spawners", recruits_sd=1.9, variance="constant").fit(*stock)
    with pytest.raises(FitError, match="whole spread"):
        HeteroscedasticStockRecruit(spawners="spawners", spawners_sd=1.9).fit(*stock)


def test_the_variance_that_counting_adds_to_a_ricker_curve_is_that_of_quadrature():
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    spawners = np.array([0.1, 1.0, 3.0])
    true = np.log(spawners)[:, None] - 0.4**2 / 2 + 0.4 * nodes
    log_recruits = true - 0.8 * np.exp(true)
    expected = [np.cov(each, aweights=weights, ddof=0) + 0.1**2 for each in log_recruits]
    data = Data(spawners, np.zeros(3), np.empty((3, 0)), None, np.tile([0.4, 0.1], (3, 1)))
    assert_allclose(with_known_variance(data, DERISO, 1.0, 0.8, 0.0).known, expected)


def test_true_spawners_through_time_are_nearer_the_truth_than_counts_are_and_their_draws_cover_it():
    rng = np.random.default_rng(0)
    true = np.convolve(rng.normal(0, 0.2, 2200), 0.95 ** np.arange(200), "valid")
    counts = true + rng.normal(0, 0.4, len(true))
    draw = sampler_through_time(counts, np.full(len(true), 0.4), np.ones(len(true) - 1, dtype=int))
    draws = draw(rng.standard_normal((len(true), 400)))
    # The Kalman smoother's steady variance, at the true parameters.
    steady = 1 / np.sqrt(((1 + 0.95**2) / 0.04 + 1 / 0.16) ** 2 - (2 * 0.95 / 0.04) ** 2)
    assert_allclose(
        [np.mean((draws.mean(axis=1) - true) ** 2), draws.var(axis=1).mean()], steady, rtol=Z * np.sqrt(4 / 2000)
    )


def test_a_declining_stock_that_is_counted_with_error_does_not_seem_to_drift():
    rng = np.random.default_rng(0)
    model = TimeVaryingStockRecruit(spawners="spawners", spawners_sd="spawners_sd")
    with ignoring():
        alarms = [model.fit(*counted.declining(rng)).drift_test(39, rng)["pvalue"] <= 0.05 for _ in range(100)]
    assert np.mean(alarms) < 0.05 + Z * np.sqrt(0.05 * 0.95 / 100)


def test_a_drifting_curve_flags_errors_that_explain_everything_and_its_report_and_figure_name_them():
    with ignoring():
        model = TimeVaryingStockRecruit(spawners="spawners", recruits_sd=1.5).fit(
            *counted.declining(np.random.default_rng(0))
        )
    assert "only_counting_error" in model.flags_
    assert "recruits have" in in_words(model)[0]
    labels = plot.stock_recruit_curve(model, ax=Figure().subplots()).get_legend_handles_labels()[1]
    assert {"As counted", "95% of new years, true numbers"} <= set(labels)


def test_a_drifting_curves_intervals_do_not_depend_on_where_its_variance_is_anchored():
    """Adding a constant to every year's spawners only moves ln α and η0, so ln(R/S) has the same intervals."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"year": range(1990, 2020), "spawners": rng.uniform(100, 900, 30)})
    y = 2 - X["spawners"] / 400 + np.cumsum(rng.normal(0, 0.2, 30)) + rng.normal(0, 0.3, 30)
    model = TimeVaryingStockRecruit(spawners="spawners", variance="loglinear", recruits_sd=0.2, target="log_survival")
    moved = X.assign(spawners=X["spawners"] + 5000)
    with ignoring():
        assert_allclose(*(model.fit(each, y).predict_interval(each) for each in (X, moved)), atol=0.01)
