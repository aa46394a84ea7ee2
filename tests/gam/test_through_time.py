"""A GAM's forecasts from the last errors, and its projections when the density is not plain log abundance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.model_selection import cross_val_predict

from survest import AdditiveGAM, ContinuousGAM, ThresholdGAM, plot
from survest.exceptions import DataError, DataWarning, SimulationWarning
from survest.model_selection import LeaveOneYearOut
from tests.helpers.monte_carlo import Z
from tests.helpers.simulated.dependent_nulls import panel, red_noise
from tests.helpers.support import ignoring

CARRIED = {"density": "x", "smooth": (), "ar1": True, "use_residuals": True}


@pytest.fixture(scope="module")
def stocks():
    rng = np.random.default_rng(0)
    X = panel(rng, 25, 3).assign(e=rng.normal(size=75), w=rng.uniform(1, 4, 75))
    return X, -0.5 * X["x"] + red_noise(rng, 0.8, 25, 3).ravel() / np.sqrt(X["w"])


def test_a_forecast_is_the_best_linear_unbiased_one(stocks):
    X, y = stocks
    is_new = X["year"].isin([1980, 1993, 1994]).to_numpy()
    model = AdditiveGAM(**CARRIED, k=2, weights="w").fit(X[~is_new], y[~is_new])
    years, names, sd = X["year"].to_numpy(), X["stock"].to_numpy(), X["w"].to_numpy() ** -0.5
    V = (names[:, None] == names) * model.params_["rho"] ** np.abs(years[:, None] - years) * np.outer(sd, sd)
    design = np.column_stack([np.ones(75), X["x"]])
    inverse = np.linalg.inv(V[np.ix_(~is_new, ~is_new)])
    covariance = np.linalg.inv(design[~is_new].T @ inverse @ design[~is_new])
    coef = covariance @ design[~is_new].T @ inverse @ y[~is_new]
    weights = V[np.ix_(is_new, ~is_new)] @ inverse
    given = design[is_new] - weights @ design[~is_new]
    assert_allclose(model.predict(X[is_new]), given @ coef + weights @ y[~is_new], atol=1e-8)
    assert_allclose(model.predict_se(X[is_new]) ** 2, model.scale_ * np.diag(given @ covariance @ given.T), rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [ContinuousGAM(**CARRIED, interactions=["e"]), ThresholdGAM(**CARRIED, threshold="e", year="year", series="stock")],
)
def test_folds_pickles_and_other_series_agree(stocks, model):
    X, y = stocks
    folds = list(LeaveOneYearOut().split(X[:45]))
    with ignoring():
        quick = model.genuine_cv(X[:45], y[:45], folds).predictions
        assert_allclose(quick, cross_val_predict(model, X[:45], y[:45], cv=folds), rtol=1e-7)
        model.fit(X[:72], y[:72])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[72:]), model.predict(X[72:]))
    # Neither a stock that was not fitted nor a fitted year has anything carried to it.
    assert_allclose(model.predict(X[72:].assign(stock="new")), model.predict(X[72:].assign(year=1970)))
    with pytest.raises(DataError, match="year"):
        model.predict(X[72:].drop(columns="year"))


def test_forecasts_cover_and_are_closer():
    errors, covered = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X = panel(rng, 41, 1)
        y = -0.5 * X["x"] + red_noise(rng, 0.8, 41)
        model = AdditiveGAM(**CARRIED).fit(X[:40], y[:40])
        with ignoring():
            low, high = model.predict_interval(X[40:])[0]
            errors.append(model.predict(X[40:])[0] - y[40])
        covered.append(low < y[40] < high)
    assert stats.binomtest(sum(covered), 150, 0.95).pvalue > 0.001
    assert np.mean(np.square(errors)) < 0.6  # a step's new part has a variance of 0.36, and the errors have 1


def test_a_projection_goes_on_from_its_own_series_last_error(stocks):
    X, y = stocks
    model = AdditiveGAM(**CARRIED, k=2).fit(X, y)
    for name in ("s0", "s1", "s2"):
        row = pd.DataFrame({"x": [0.0], "year": 1996, "stock": name})
        paths = model.simulate(row, 4000, 0, False).paths[:, 0]
        drawn = model.residual_table()["standardised"].mean() * np.sqrt(model.scale_ * (1 - model.params_["rho"] ** 4))
        assert abs(paths.mean() - drawn - model.predict(row)[0]) < Z * stats.sem(paths)


@pytest.fixture(scope="module")
def cohorts():
    rng = np.random.default_rng(0)
    start = rng.integers(200, 3000, 60)
    logs = np.log(start)
    X = pd.DataFrame(
        {"start": start, "logs": logs, "rounded": logs.round(1), "tens": np.log10(start), "twos": np.log2(start)}
    )
    X = X.assign(centred=logs - logs.mean(), scaled=(logs - logs.mean()) / logs.std(), noise=rng.normal(7, 1, 60))
    return X, rng.binomial(start, special.expit(5 - 0.5 * logs))


@pytest.mark.parametrize("density", ["centred", "scaled", "tens", "twos"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_density_in_other_units_projects_as_log_abundance_does(cohorts, family, density):
    X, end = cohorts
    y = {"gaussian": np.log(end), "poisson": end, "binomial": end / X["start"]}[family]
    options = {
        "smooth": (),
        "k": 2,
        "family": family,
        **({"weights": "start"} if family == "binomial" else {"offset": "logs"}),
    }
    found, expected = (
        AdditiveGAM(density=own, **options).fit(X, y).simulate(X[:3], 20, 0, False) for own in (density, "logs")
    )
    assert_allclose(found.paths, expected.paths, atol=1e-6)


def test_an_offset_that_was_rounded_is_still_the_abundance(cohorts):
    X, end = cohorts
    paths = AdditiveGAM(density="logs", smooth=(), offset="rounded").fit(X, np.log(end)).simulate(X[:1], 200, 0).paths
    assert abs(np.median(paths) - np.log(end[0])) < 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [({"density": "scaled"}, "looks standardised"), ({"density": "noise", "offset": "logs"}, "not the density")],
)
def test_a_density_that_cannot_be_stepped_forward_warns(cohorts, options, words):
    X, end = cohorts
    y = np.log(end) if "offset" in options else np.log(end / X["start"])
    with pytest.warns(SimulationWarning, match=words):
        AdditiveGAM(smooth=(), **options).fit(X, y).simulate(X[:1], 5, 0)


def test_a_projection_is_dated_by_the_years_that_it_reaches(stocks):
    X, y = (each[::6] for each in stocks)
    model = AdditiveGAM(density="x", smooth=(), k=2).fit(X, y)
    rows = pd.DataFrame({"x": 0.0, "year": [2000, 2002, 2004]})
    projection = model.simulate(rows, 5, 0)
    assert plot.projection_fan(projection).lines[0].get_xdata().tolist() == [2002, 2004, 2006]
    assert projection.to_frame()["end_year"].tolist() == [2002, 2004, 2006]
    assert model.simulate(rows.iloc[[1, 0, 1]], 5, 0).end_years is None
    with pytest.warns(DataWarning, match="skip from 2002 to 2006"):
        model.simulate(rows.assign(year=[2000, 2002, 2006]), 5, 0)


def test_the_errors_of_a_lone_stock_are_not_carried_to_another(stocks):
    X, y = stocks
    own = X[X["stock"] == X["stock"].iloc[0]]
    carrying = AdditiveGAM(**CARRIED, k=2, series="stock").fit(own, y[own.index])
    plain = AdditiveGAM(**CARRIED | {"use_residuals": False}, k=2, series="stock").fit(own, y[own.index])
    new = own.tail(1).assign(year=own["year"].max() + 1)
    carried = carrying.params_["rho"] * (y[own.index[-1]] - plain.predict(own)[-1])
    assert abs(carried) > 0.01
    assert_allclose(carrying.predict(new), plain.predict(new) + carried)
    assert_allclose(carrying.predict(new.drop(columns="stock")), plain.predict(new) + carried)
    assert_allclose(carrying.predict(new.assign(stock="another")), plain.predict(new))
