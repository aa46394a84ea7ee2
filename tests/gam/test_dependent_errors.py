"""The threshold test on tables whose errors are not independent."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from survest import ThresholdGAM
from survest._report.findings import threshold_conclusion
from survest.exceptions import DataWarning, ReliabilityWarning
from survest.gam.bootstrap import resampling
from survest.gam.bootstrap.conditioning import Conditioner
from survest.gam.bootstrap.dependence import Dependence
from survest.gam.bootstrap.error_model import ErrorModel
from tests.helpers.simulated import dependent_nulls
from tests.helpers.simulated.dependent_nulls import NULLS, panel, red_noise
from tests.helpers.support import ignoring


def fitted(X, y, threshold, **options):
    with ignoring():
        return ThresholdGAM(density="x", smooth=(), threshold=threshold, **options).fit(X, y)


def test_the_errors_covariance_is_the_one_written_out_in_full():
    rng = np.random.default_rng(0)
    stocks = np.repeat([0, 1, 2], 4)
    years = np.array([1, 2, 4, 5, 1, 2, 3, 4, 2, 3, 5, 6])
    slope = rng.normal(size=12)
    model = ErrorModel(Dependence(years, stocks, None, None, "ar1"), [], slope[:, None], np.ones(12))
    lags = np.abs(years[:, None] - years)
    same = stocks[:, None] == stocks
    # Each effect's variance is in units of that of a level's mean error: there are 6 years and 3 stocks.
    expected = (
        same * 0.6**lags
        + 2.0 / 2 * 0.3**lags
        + 0.5 / 4 * same
        + 1.5 * 3 / (slope @ slope) * same * np.outer(slope, slope)
    )
    parameters = np.array([np.arctanh(0.6), np.log1p(2.0), np.arctanh(0.3), np.log1p(0.5), np.log1p(1.5)])
    assert_allclose(model.covariance_times(parameters, np.eye(12)), expected, atol=1e-12)
    assert_allclose(model.precision(parameters).times(expected), np.eye(12), atol=1e-10)


def test_a_stock_effects_variance_is_statsmodels_reml_estimate():
    rng = np.random.default_rng(0)
    stocks = np.repeat(np.arange(12), 8)
    design = np.column_stack([np.ones(96), rng.normal(size=96)])
    y = design[:, 1] + rng.normal(size=12)[stocks] + rng.normal(size=96)
    model = ErrorModel(Dependence(None, stocks, None, stocks, "stock"), [], np.empty((96, 0)), np.ones(96))
    peer = sm.MixedLM(y, design, stocks).fit()
    assert np.expm1(model.estimate(design, y)[0]) / 8 == pytest.approx(peer.cov_re[0, 0] / peer.scale, rel=0.01)


@pytest.mark.parametrize("n_rows", [30, 500])
def test_conditioned_resamples_have_the_datas_autocorrelation(n_rows):
    rng = np.random.default_rng(0)
    basis = linalg.orth(rng.normal(size=(n_rows, 4)))
    residuals = red_noise(rng, 0.2, n_rows)
    residuals -= basis @ (basis.T @ residuals)
    lag = np.eye(n_rows, k=1) / 2 + np.eye(n_rows, k=-1) / 2
    draws = Conditioner([lag.dot], basis, residuals)(rng.normal(size=(n_rows, 200)))
    assert_allclose(basis.T @ draws, 0, atol=1e-12)
    wanted = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    # A tenth of the SD that it has in resamples that are not conditioned.
    assert_allclose(np.sum(draws[1:] * draws[:-1], axis=0), wanted, atol=0.1 / np.sqrt(n_rows))


def test_the_threshold_test_conditions_its_resamples(monkeypatch):
    """Plain resamples have an autocorrelation that scatters by 1 / √rows. These must have the data's."""
    responses = []
    statistics = resampling.threshold_statistics

    def watched(basis, switching, columns, *others):
        responses.append(columns - basis @ (basis.T @ columns))
        return statistics(basis, switching, columns, *others)

    monkeypatch.setattr(resampling, "threshold_statistics", watched)
    model, X, y = dependent_nulls.break_in_time(np.random.default_rng(0), 0.6)
    with ignoring():
        model.fit(X, y).threshold_test(199, 0)
    for lag in (1, 2):
        observed, drawn = (np.sum(each[lag:] * each[:-lag], axis=0) / np.sum(each**2, axis=0) for each in responses)
        assert np.sqrt(np.mean((drawn - observed) ** 2)) < 0.5 / np.sqrt(len(y))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("A break in time, AR(1) errors of 0.6", 150),
        ("The same at 0.5, shared by 8 stocks", 40),
        ("A trait of 20 stocks", 30),
    ],
)
def test_false_alarms_are_no_more_than_chance_allows(name, count):
    rng = np.random.default_rng(0)
    with ignoring():
        pvalues = [
            model.fit(X, y).threshold_test(39, rng).pvalue for model, X, y in (NULLS[name](rng) for _ in range(count))
        ]
    assert np.sum(np.array(pvalues) <= 0.05) <= stats.binom.ppf(0.999, count, 0.05)
    assert abs(np.mean(pvalues) - 0.5) < 3.3 * np.sqrt(1 / 12 / count) + 1 / 40


@pytest.mark.parametrize(
    ("name", "chosen", "kept"),
    [
        ("Errors smoothed by an assessment", "ar1", "keep the autocorrelation from year to year."),
        ("Two regions", "year", "what the rows of one year share and what the rows of one stock share"),
        ("A trait of 20 stocks", "stock", "what the rows of one stock share"),
    ],
)
def test_the_result_says_what_it_kept_whatever_the_order_and_the_names(name, chosen, kept):
    model, X, y = NULLS[name](np.random.default_rng(0))
    with ignoring():
        test = model.fit(X, y).threshold_test(19, 0)
        rows = np.random.default_rng(1).permutation(len(X))
        other = model.fit(X.assign(stock=X["stock"].str[::-1]).iloc[rows], y.iloc[rows]).threshold_test(19, 0)
    assert (test.resampling, test.doubt) == (chosen, "") and kept in str(test)
    assert_array_equal(other.null_statistics, test.null_statistics)


def test_a_real_break_in_red_noise_is_still_found():
    rng = np.random.default_rng(0)
    X = panel(rng, 45, 1)
    y = np.where(X["year"] < 1990, 0.5, -1) * X["x"] + 0.5 * red_noise(rng, 0.6, 45)
    assert fitted(X, y, "year").threshold_test(99, 0).pvalue == 0.01


@pytest.mark.parametrize(
    ("n_years", "n_stocks", "threshold", "noun"), [(6, 20, "sst", "years"), (20, 6, "depth", "stocks")]
)
def test_too_few_years_or_stocks_give_no_verdict(n_years, n_stocks, threshold, noun):
    rng = np.random.default_rng(0)
    X = panel(rng, n_years, n_stocks)
    X = X.assign(sst=rng.normal(size=n_years).repeat(n_stocks), depth=np.tile(rng.normal(size=n_stocks), n_years))
    with pytest.warns(ReliabilityWarning, match=f"too few {noun}.*has 6 of them"):
        test = fitted(X, X["x"] + rng.normal(size=len(X)), threshold).threshold_test(19, 0)
    assert np.isnan(test.pvalue) and "no verdict" in str(test)
    assert "cannot say" in threshold_conclusion(test, len(X))


def test_no_threshold_is_claimed_on_a_test_that_warned():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=120), "e": rng.normal(size=120)})
    y = np.sign(X["e"]) * 2 * X["x"] + red_noise(rng, 0.9, 120)
    with pytest.warns(ReliabilityWarning, match="Successive errors are alike.*year="):
        test = fitted(X, y, "e").threshold_test(99, 0)
    assert test.pvalue == 0.01 and threshold_conclusion(test, 120).startswith("Do not claim a threshold")


def test_asking_for_years_keeps_the_stocks_too():
    model, X, y = dependent_nulls.trait_of_the_stock(np.random.default_rng(0))
    model.fit(X, y)
    assert model.threshold_test(39, 0, resampling="year", year=X["year"]).pvalue == model.threshold_test(39, 0).pvalue


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda X: X.set_index(["stock", "year"]),
        lambda X: X.astype({"year": str}),
        lambda X: X.astype({"year": "category"}),
        lambda X: X.assign(year=X["year"] + 0.5),
        lambda X: X.assign(year=pd.to_datetime(X["year"].astype(str), format="%Y")),
        lambda X: X.rename(columns={"year": "season", "stock": "run"}),
        lambda X: X.assign(species=X["stock"].str[1].astype(int) // 5, stock=X["stock"].str[1].astype(int) % 5).astype(
            {"species": str}
        ),
    ],
    ids=["index", "text", "category", "mid-year", "dates", "other names", "two columns"],
)
def test_the_layout_is_found_however_the_table_writes_it(rewrite):
    model, X, y = dependent_nulls.two_regions(np.random.default_rng(0))
    with ignoring():
        expected = model.fit(X, y).threshold_test(19, 0)
        found = model.fit(rewrite(X), y.to_numpy()).threshold_test(19, 0)
    assert_array_equal(found.null_statistics, expected.null_statistics)


def test_years_that_are_given_to_the_test_find_the_stocks_and_no_years_keep_them():
    model, X, y = dependent_nulls.trait_of_the_stock(np.random.default_rng(0))
    expected = model.fit(X, y).threshold_test(19, 0).null_statistics
    model.fit(X.drop(columns="year").rename(columns={"stock": "run"}), y)
    with pytest.warns(DataWarning, match="a guess, from 'run'"):
        assert_array_equal(model.threshold_test(19, 0, year=X["year"]).null_statistics, expected)
    assert_array_equal(
        model.fit(X.drop(columns="year"), y).threshold_test(19, 0, resampling="ar1").null_statistics, expected
    )


def test_a_trait_of_few_regions_or_of_few_levels_of_a_random_effect_gives_no_verdict():
    rng = np.random.default_rng(0)
    X = panel(rng, 12, 24).assign(unit=np.tile(np.arange(24) % 6, 12))
    X["depth"] = rng.normal(size=6)[X["unit"]]
    y = X["x"] + rng.normal(size=len(X))
    by_region = fitted(X.rename(columns={"unit": "region"}), y, "depth")
    for model in by_region, fitted(X[["x", "depth", "unit"]], y, "depth", random=["unit"]):
        with pytest.warns(ReliabilityWarning, match="too few.*has 6 of them"):
            assert np.isnan(model.threshold_test(19, 0).pvalue)


def test_a_threshold_in_days_is_one_in_time_only_if_the_user_says_so():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=40), "elapsed": 7.0 * np.sort(rng.choice(50, 40, replace=False))})
    y = rng.normal(size=40)
    with pytest.warns(DataWarning, match="'elapsed' rises in even steps"):
        assert fitted(X, y, "elapsed").threshold_test(19, 0).resampling == "residual"
    assert fitted(X, y, "elapsed", year="elapsed").threshold_test(19, 0).resampling == "ar1"


def test_rows_that_tie_share_an_error_but_have_no_order():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=120), "degrees": rng.uniform(4, 18, 120).round()})
    test = fitted(X, rng.normal(size=120), "degrees").threshold_test(19, 0)
    assert test.resampling == "group" and "year to year" not in test.note


def test_ties_that_are_too_many_for_an_effect_each_are_still_resampled_whole(monkeypatch):
    monkeypatch.setattr("survest.gam.bootstrap.error_model.MAX_DESIGN_VALUES", 1000)
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(100):
        X = pd.DataFrame({"x": rng.normal(size=240), "depth": rng.normal(size=80).repeat(3)})
        model = fitted(X, rng.normal(size=80).repeat(3) + 0.3 * rng.normal(size=240), "depth")
        with ignoring():
            pvalues.append(model.threshold_test(19, rng).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= stats.binom.ppf(0.999, 100, 0.05)


def test_a_row_with_no_year_is_left_out_and_the_others_keep_theirs():
    model, X, y = dependent_nulls.two_regions(np.random.default_rng(0))
    row = X.index[7]
    with ignoring():
        expected = model.fit(X.drop(row), y.drop(row)).threshold_test(99, 0)
        found = model.fit(X.assign(year=X["year"].mask(X.index == row)), y).threshold_test(99, 0)
    assert found.resampling == "year" and "leaves out 1 row with no year" in found.note
    # The two differ only in the knots, which one more row has placed.
    assert found.statistic == pytest.approx(expected.statistic, rel=0.02)


def test_overdispersed_counts_leave_a_doubt():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=80), "e": rng.normal(size=80)})
    with pytest.warns(ReliabilityWarning, match="overdispersed"):
        assert fitted(X, rng.poisson(rng.lognormal(3, 0.7, 80)), "e", family="poisson").threshold_test(19, 0).doubt


def test_odd_and_even_lines_that_are_named_are_two_series():
    model, X, y = dependent_nulls.odd_and_even_lines(np.random.default_rng(0))
    with ignoring():
        assert "one stock share" in model.fit(X.assign(stock=["odd", "even"] * 22), y).threshold_test(19, 0).note
