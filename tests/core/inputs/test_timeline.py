"""Every family's one idea of when a row is."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from survest import AdditiveGAM, HeteroscedasticStockRecruit, TimeVaryingStockRecruit, meta_analysis
from survest._core.stats.autoregression import bridge
from survest._core.stats.residuals import autocorrelation_frame
from survest._core.time.arithmetic import fitted_neighbours
from survest._core.time.finding import Naming, find_timeline
from survest._core.time.timeline import Timeline
from survest.exceptions import DataWarning
from survest.model_selection import LeaveFutureOut
from survest.recruitment import pair_by_brood_year
from survest.stages import make_transitions
from survest.tables import add_lags
from tests.helpers.simulated.dependent_nulls import panel, red_noise

YEARS = np.delete(np.arange(1970, 2015), [7, 8, 30])
WRITINGS = {
    "a column": lambda X: X,
    "the index": lambda X: X.set_index("year"),
    "an index with no name": lambda X: X.set_index("year").rename_axis(None),
    "a level of the index": lambda X: X.assign(river="a").set_index(["river", "year"]),
    "another name": lambda X: X.rename(columns={"year": "BY"}),
    "a name that says nothing": lambda X: X.rename(columns={"year": "season"}),
    "split years": lambda X: X.assign(year=[f"{year}/{(year + 1) % 100:02}" for year in X["year"]]),
    "dates": lambda X: X.drop(columns="year").set_axis(pd.to_datetime(X["year"].astype(str) + "-07-01").to_numpy()),
}
GUESSES = ("an index with no name", "a name that says nothing")
MODELS = {
    "gam": lambda **own: AdditiveGAM(density="x", smooth=(), ar1=True, **own),
    "curve": lambda **own: HeteroscedasticStockRecruit(spawners="s", target="log_survival", ar1=True, **own),
}


def guessing(writing):
    return pytest.warns(DataWarning, match="The years are a guess") if writing in GUESSES else contextlib.nullcontext()


def years_in(table):
    return find_timeline(table, Naming()).years


@pytest.fixture(scope="module")
def series():
    """With gaps, and sorted by abundance."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"year": YEARS, "x": rng.normal(size=len(YEARS))})
    X = X.assign(s=np.exp(X["x"] / 2), y=-X["x"] + 0.5 * red_noise(rng, 0.7, len(YEARS))).sort_values("x")
    return X.drop(columns="y"), X["y"].to_numpy()


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("model", MODELS)
def test_ar1_errors_follow_the_years_however_they_are_written(series, model, writing):
    X, y = series
    expected = MODELS[model](year="year").fit(X, y)
    with guessing(writing):
        found = MODELS[model]().fit(WRITINGS[writing](X), y)
        assert_allclose(found.residual_autocorrelation(), expected.residual_autocorrelation(), rtol=1e-6)
    assert_allclose(found.params_, expected.params_, rtol=1e-9)
    assert_array_equal(found.timeline_.years, X["year"])
    assert "Years 1970 to 2014" in found.describe() and "with 3 years missing" in found.describe()


@pytest.mark.parametrize("model", MODELS)
def test_years_that_cannot_order_the_rows_warn_and_no_years_are_said_to_be_none(series, model):
    X, y = series
    plain = MODELS[model]().fit(X.drop(columns="year"), y)
    assert "No years were found. The rows are taken as successive." in plain.describe()
    with pytest.warns(DataWarning, match="'year' has a year in several rows"):
        assert_allclose(MODELS[model]().fit(X.assign(year=X["year"] // 2), y).params_, plain.params_)


def test_a_gam_finds_its_series():
    rng = np.random.default_rng(0)
    X = panel(rng, 30, 5)
    y = -X["x"] + red_noise(rng, 0.8, 30, 5).ravel()
    found = MODELS["gam"]().fit(X, y)
    assert_allclose(found.params_, MODELS["gam"](year="year", series="stock").fit(X, y).params_)
    assert "in 5 series by stock" in found.describe()


def test_a_meta_analysis_with_ar1_errors_follows_the_years(series):
    X, y = series
    table = pd.concat(
        [X.assign(stock=name, spawners=X["s"], recruits=X["s"] * np.exp(y * k)) for k, name in ((1, "a"), (0.9, "b"))]
    )
    found, expected = (
        meta_analysis(table, HeteroscedasticStockRecruit(ar1=True, year=year)) for year in (None, "year")
    )
    assert_allclose(found.populations["eta1"], expected.populations["eta1"])


def test_drift_follows_years_that_have_no_name(series):
    X, y = series
    model = TimeVaryingStockRecruit(spawners="s", target="log_survival")
    expected = model.fit(X, y).predict(X[:3])
    unnamed = WRITINGS["an index with no name"](X)
    with guessing("an index with no name"):
        assert_allclose(model.fit(unnamed, y).predict(unnamed[:3]), expected)
    assert_allclose(model.predict(unnamed[:1]), expected[:1])


@pytest.mark.parametrize("writing", ["the index", "an index with no name", "another name", "split years", "dates"])
def test_the_functions_of_tables_find_the_years(writing):
    table = pd.DataFrame(
        {"year": [2003, 2001, 2002, 2005], "adults": [7.0, 5, 6, 9], "spawners": 1.0, "recruits": [3.0, 1, 2, 5]}
    )
    written = WRITINGS[writing](table)
    with guessing(writing):
        assert_array_equal(add_lags(written, "adults", 1)["adults_lag1"], [6, np.nan, 5, np.nan])
        assert_array_equal(make_transitions(written, fill_gaps=True)[1], [6, 7, np.nan, 9])
        with pytest.warns(DataWarning):
            assert_array_equal(pair_by_brood_year(written, 1)[1], [2, 3])
        assert [test.tolist() for _, test in LeaveFutureOut(min_train_years=2).split(written)] == [[0], [3]]


@pytest.mark.parametrize(
    "values", [[1, 2, 3, 4], [1900, 1950, 2100, 2011], [1990.25, 1990.5, 1991, 1992], list("abcd")]
)
def test_other_columns_are_not_taken_for_years(values):
    assert years_in(pd.DataFrame({"count": values})) is None


def test_months_are_not_taken_for_stocks():
    table = pd.DataFrame({"year": np.repeat([2000, 2001, 2002], 2), "month": ["May", "June"] * 3})
    assert find_timeline(table, Naming()).series is None


def test_the_autocorrelation_of_one_whole_series_is_statsmodels():
    errors = red_noise(np.random.default_rng(0), 0.5, 40)
    table = autocorrelation_frame(errors, Timeline(40, 2 * np.arange(40)))
    assert_allclose(table["autocorrelation"], acf(errors, nlags=10)[1:])
    assert_allclose(table["pvalue"], acorr_ljungbox(errors, 10)["lb_pvalue"])


def test_autocorrelation_is_within_each_series_and_counts_gaps():
    rng = np.random.default_rng(0)
    errors = red_noise(rng, 0.8, 200, 30).ravel()
    years, series = np.indices((200, 30)).reshape(2, -1)
    kept = rng.permutation(len(errors))[:4000]
    found = autocorrelation_frame(errors[kept], Timeline(4000, years[kept], series_numbers=series[kept]))[
        "autocorrelation"
    ]
    # A product of two errors has an SD under 1.3, and there are about 2,600 pairs.
    assert_allclose(found[:2], [0.8, 0.64], atol=3 * 1.3 / np.sqrt(2600))


@given(st.sets(st.integers(0, 14), min_size=2), st.integers(-3, 17), st.floats(-0.9, 0.9))
def test_an_error_given_its_neighbours_is_the_normal_conditional_on_all_of_them(fitted, new, rho):
    years = np.array(sorted(fitted | {20, 21} - {new}))
    sides, steps = fitted_neighbours(years, np.zeros_like(years), np.array([new]), np.zeros(1, dtype=int))
    weights, left = bridge(rho, steps)
    if new in years:
        assert not weights.any() and left[0] == 1
        return
    cross = rho ** np.abs(years - new)
    expected = np.linalg.solve(rho ** np.abs(years[:, None] - years), cross)
    assert_allclose(np.bincount(sides[:, 0], weights[:, 0], len(years)), expected, atol=1e-9)
    assert left[0] == pytest.approx(1 - cross @ expected)


def test_a_column_of_years_or_dates_beats_an_index_of_row_numbers():
    dates = pd.to_datetime(pd.Series(YEARS).astype(str) + "-09-15")
    for values in (YEARS, dates.dt.date, dates.astype(str)):
        assert_array_equal(years_in(pd.DataFrame({"season": list(values)}, index=1900 + np.arange(len(YEARS)))), YEARS)


@pytest.mark.parametrize("first", [0, 1900])
def test_row_numbers_are_not_set_against_calendar_years(series, first):
    X, y = series
    model = TimeVaryingStockRecruit(spawners="s", target="log_survival")
    plain = X.drop(columns="year").set_axis(first + np.arange(len(X)))
    new = pd.DataFrame({"s": [1.0] * 3})
    with guessing("an index with no name" if first else "the index"):
        model.fit(plain, y)
    assert_allclose(model.predict_interval(new.assign(year=2020)), model.predict_interval(new))
    assert_allclose(model.simulate(new.assign(year=range(2020, 2023)), 9, 0).paths, model.simulate(new, 9, 0).paths)


def test_numbered_stocks_and_stocks_that_take_turns_are_series():
    rng = np.random.default_rng(0)
    X = panel(rng, 20, 2)
    y = -X["x"] + red_noise(rng, 0.8, 20, 2).ravel()
    expected = MODELS["gam"](year="year", series="stock").fit(X, y).params_
    assert_allclose(MODELS["gam"]().fit(X.assign(year=1970 + np.arange(40)), y).params_, expected)
    numbered = X.assign(run=[1, 2] * 20).drop(columns="stock")
    assert (
        "2 series by run"
        in AdditiveGAM(density="x", smooth=(), random=["run"]).fit(numbered, y / 3 + rng.normal(size=40)).describe()
    )
