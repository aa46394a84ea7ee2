"""A survey's threshold: its search against mgcv and brute force, and its test against climates that are unrelated."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from survest import report
from survest.datasets import make_survey_catches
from survest.exceptions import DataWarning, IdentifiabilityWarning, ReliabilityWarning
from survest.gam.bootstrap.climates import Climates
from survest.gam.bootstrap.survey_statistic import SurveyStatistic, _null_residuals
from survest.terms import s
from tests.helpers.monte_carlo import Z, assert_within, share_se
from tests.helpers.simulated.dependent_nulls import red_noise
from tests.helpers.support import expected, ignoring
from tests.helpers.surveys import MAP, SWITCHES, small_survey, survey_model

HAULS = small_survey()
SMALL = {"smooth": [s("lon", "lat", k=8)]}


@pytest.fixture(scope="module")
def eggs(table):
    return table("pollock_eggs")


@pytest.mark.parametrize("kind", SWITCHES)
def test_the_pollock_eggs_have_mgcvs_split_and_fit(kind, eggs):
    """In phenology two distant splits nearly tie, and least squares alone overrate the better by 19."""
    theirs = expected(f"eggs_{kind}")
    model = survey_model(kind).fit(eggs, eggs["catch"])
    assert not model.warnings_
    assert np.array_equal(model.regime_, eggs["sst"] > theirs["limits"][np.argmin(theirs["reml"])] + 1e-6)
    assert np.corrcoef(np.log(model.predict(eggs)), theirs["link"])[0, 1] > 0.999
    assert model.params_["power"] == pytest.approx(theirs["power"], abs=0.01)
    assert model.params_["scale"] == pytest.approx(theirs["scale"], rel=0.02)
    profile = model.threshold_profile().sort_values("r")["criterion"]
    # mgcv draws its knots at random.
    assert_allclose(profile - profile.min(), theirs["reml"] - np.min(theirs["reml"]), rtol=0.06, atol=0.2)


def test_a_line_that_one_screen_led_to_a_higher_minimum_is_refitted_from_the_next(eggs):
    ranks = [24, 20, 18, 5, 3, 19, 25, 14, 4, 2, 9, 26, 15, 6, 11, 12, 17, 10, 7, 16, 21, 23, 22, 13, 1, 8]
    X = eggs.assign(sst=np.take(ranks, np.unique(eggs["year"], return_inverse=True)[1]))
    with ignoring():
        model = survey_model("phenology", family="binomial").fit(X, X["catch"] > 30)
    assert model.threshold_ == pytest.approx(model.threshold_profile()["r"][0])


def test_the_pollock_eggs_move_with_the_climate_but_do_not_spawn_earlier(eggs):
    geography, phenology = (survey_model(kind).fit(eggs, eggs["catch"]).threshold_test(499, 0) for kind in SWITCHES)
    assert geography.pvalue < 0.05 < phenology.pvalue
    assert "26 years" in geography.note and "AIC" not in str(geography)


def test_unrelated_red_climates_are_not_taken_for_thresholds_in_the_real_hauls(eggs):
    rng = np.random.default_rng(0)
    X = eggs[::3]
    model = survey_model(**SMALL, family="gaussian")
    pvalues = []
    for _ in range(60):
        hauls = X.assign(sst=red_noise(rng, 0.8, 38)[X["year"] - 1979])
        pvalues.append(model.fit(hauls, np.log1p(X["catch"])).threshold_test(9, rng).pvalue)
    assert_within(np.mean(pvalues), 0.55, stats.randint(1, 11).std() / 10 / np.sqrt(60))


@pytest.mark.parametrize(("rho", "trend"), [(0.85, 0), (0, 1.5)])
def test_a_map_that_drifts_does_not_pass_for_a_climate_that_drifts(rho, trend):
    """Plain shuffles reject far more often."""
    rng = np.random.default_rng(0)
    years = np.arange(25)
    as_drawn, shuffled = [], []
    for _ in range(500):
        drift, climate = (red_noise(rng, rho, 25) + trend * np.linspace(-1, 1, 25) for _ in range(2))
        for found, orders in (
            (as_drawn, Climates(years, climate[:, None], rng).draw(9)),
            (shuffled, rng.permuted(np.tile(years, (9, 1)), axis=1)),
        ):
            sizes = np.abs(np.vstack([climate, climate[orders]]) @ (drift - drift.mean()))
            found.append(sizes[0] > sizes[1:].max())
    assert_within(np.mean(as_drawn), 0.1, share_se(0.1, 500))
    assert np.mean(shuffled) > 0.1 + Z * share_se(0.1, 500)


@given(st.integers(0, 1000), st.integers(1, 2))
def test_other_climates_have_the_same_values_and_about_the_same_roughness_and_trend(seed, n_covariates):
    rng = np.random.default_rng(seed)
    years = np.sort(rng.choice(20, 12, replace=False))
    covariates = rng.normal(size=(12, n_covariates)).cumsum(axis=0)
    orders = Climates(years, covariates, rng).draw(5)
    assert (np.sort(orders) == np.arange(12)).all()
    scores = stats.norm.ppf(stats.rankdata(covariates, axis=0) / 13)
    real, *others = (
        np.sum(np.diff(scores[order].T) ** 2 / np.diff(years), axis=1) for order in [np.arange(12), *orders]
    )
    assert np.abs(np.log(others / real)).max() <= 0.2 * np.sqrt(n_covariates)
    real, *others = (np.corrcoef(years, scores[order].T)[0, 1:] for order in [np.arange(12), *orders])
    assert np.abs(np.abs(others) - np.abs(real)).max() <= 0.1 * np.sqrt(n_covariates)


def test_the_statistic_is_a_bayes_factor_of_a_linear_mixed_model():
    """By dense covariance matrices. τ is the grid's best, and κ is τ or the least that could be detected."""
    X, y = make_survey_catches(0)
    X = X.assign(y=y).groupby("year").head(12)
    model = survey_model(**SMALL).fit(X, X["y"])
    years = (X["year"] - 2001).to_numpy()
    statistic = SurveyStatistic(model._spec, model._search, model._data, model._fit.offered, years)
    residuals, root = _null_residuals(model._spec, model._data, model._fit.offered, years)
    levels = np.eye(24)[years] * root[:, None]
    within = np.linalg.svd(levels)[0][:, 24:].T * root
    z, columns = within @ residuals, model._fit.terms[0].columns(model._data.values)
    scale = z @ z / len(z)

    def shared_by(groups):
        return within @ (columns @ columns.T * (groups[:, None] == groups)) @ within.T

    def twice_log_likelihood(covariance):
        return 2 * stats.multivariate_normal(cov=scale * np.eye(len(z)) + covariance).logpdf(z)

    unit = scale / np.linalg.norm(within @ columns, 2) ** 2
    tau = max(unit * np.logspace(-1, 7, 65)[:40], key=lambda each: twice_log_likelihood(each * shared_by(years)))
    kappa, above = max(tau, 10 * unit), model.regime_ == 1
    apart, together = (
        twice_log_likelihood(tau * shared_by(years) + kappa * shared_by(each)) for each in (above, 0 * years)
    )
    found = statistic.of_splits(pd.Series(above).groupby(years).first().to_numpy()[None])
    assert found[0] == pytest.approx(apart - together, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_simulated_survey_gives_up_its_threshold(seed):
    X, y = make_survey_catches(seed)
    model = survey_model().fit(X, y)
    assert not model.warnings_ and model.params_["power"] == pytest.approx(1.6, abs=0.08)
    lines = model.threshold_confidence_set(0.999)
    assert "24 years" in str(lines) and any(np.array_equal(X["sst"] > r, X["sst"] > 2.2) for r in lines["r"])
    chance = model.predict_regime_proba(pd.DataFrame({"sst": [lines["r"].min() - 1e-9, lines["r"].max() + 1e-9]}))
    assert_allclose(chance[:, 1], [0, 1], atol=1e-3)


@pytest.mark.parametrize(
    ("family", "response"), [("tweedie", "catch"), ("binomial", "present"), ("gaussian", "log_catch")]
)
def test_a_search_on_two_covariates_finds_the_best_of_every_split(family, response):
    X = HAULS.assign(ice=np.random.default_rng(0).normal(size=12)[HAULS["year"] - 2001])
    model = survey_model(**SMALL, threshold=["sst", "ice"], family=family)
    with ignoring():
        profile = model.fit(X, X[response]).threshold_profile()
    best = profile.iloc[0]
    assert np.array_equal(model.regime_, X[["sst", "ice"]] @ best[["a1", "a2"]].to_numpy() > best["r"])
    assert 0 < model.threshold_test(19, 0).pvalue <= 1


def test_thousands_of_hauls_are_few_points_in_the_plane_of_two_yearly_covariates(eggs):
    X = eggs.assign(ice=np.sin(eggs["year"]))
    model = survey_model(**SMALL, threshold=["sst", "ice"], family="gaussian").fit(X, np.log1p(X["catch"]))
    assert len(X) > 2500 and model.n_candidates_ <= 26 * 25 / 2


def test_the_test_ignores_the_order_of_the_rows_and_survives_pickling():
    shuffled = HAULS.sample(frac=1, random_state=0)
    first, second = (survey_model(**SMALL).fit(X, X["catch"]).threshold_test(19, 0) for X in (HAULS, shuffled))
    assert np.array_equal(first.null_statistics, second.null_statistics)
    assert str(pickle.loads(pickle.dumps(first))) == str(first)


@pytest.mark.parametrize(
    ("X", "words"),
    [
        (HAULS.query("year > 2003"), "too few years"),
        (HAULS.assign(sst=HAULS["year"] / 900), "follows the order of the years"),
    ],
)
def test_a_test_that_cannot_be_had_gives_no_verdict(X, words):
    model = survey_model(**SMALL).fit(X, X["catch"])
    with pytest.warns(ReliabilityWarning, match=words):
        test = model.threshold_test(19, 0)
    assert np.isnan(test.pvalue) and words in test.doubt


def test_many_covariates_of_few_years_have_no_other_order():
    others = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 9)).cumsum(axis=0), range(2001, 2013)).add_prefix(
        "e"
    )
    X = HAULS.join(others.diff().fillna(0) + others / 2, on="year")
    model = survey_model(**SMALL, threshold=list(others), select_threshold=True, family="gaussian").fit(
        X, X["log_catch"]
    )
    with pytest.warns(ReliabilityWarning, match="hardly any other order"):
        assert np.isnan(model.threshold_test(99, 0).pvalue)


@pytest.mark.parametrize("slip", [1e-15, 1e-3])
def test_a_slip_in_one_hauls_climate_is_named_and_leaves_the_split_as_it_was(slip):
    X = HAULS.assign(sst=HAULS["sst"] + slip * (HAULS.index == 5))
    with pytest.warns(DataWarning, match="one value in each year, but for row 5"):
        model = survey_model(**SMALL).fit(X, X["catch"])
    assert np.isfinite(model.threshold_profile()["criterion"]).all()
    assert_allclose(model.predict(X), survey_model(**SMALL).fit(HAULS, X["catch"]).predict(HAULS), rtol=1e-3)
    assert "counts rows, and not years" in str(model.threshold_confidence_set()) and "count rows" in model.describe()


def test_splits_that_leave_a_rare_gear_in_one_regime_are_not_passed_over_in_silence():
    coldest = HAULS.groupby("year")["sst"].first().nsmallest(5).index
    X = HAULS.assign(gear=HAULS["gear"].mask(HAULS["year"].isin(coldest) & (HAULS.index % 2 == 0), "sled"))
    with pytest.warns(IdentifiabilityWarning, match="5 of the 7 splits were passed over"):
        survey_model(smooth=[s("day", k=3, by="gear")], switch=["day"]).fit(X, X["catch"])


def test_a_set_that_counts_rows_says_so():
    model = survey_model(**SMALL, linear=(), switch=[]).fit(HAULS, HAULS["catch"])
    assert "counts rows, and not years" in str(model.threshold_confidence_set())


@pytest.mark.parametrize(("threshold", "shares"), list(itertools.product(["sst", "depth"], [False, True])))
def test_everything_that_a_threshold_model_has_works_on_a_survey(threshold, shares, tmp_path):
    model = survey_model(**SMALL, threshold=threshold, linear=(), random=["year"], switch_intercept=not shares)
    model.fit(HAULS, HAULS["catch"])
    assert_allclose(np.exp(model.partial_effects(HAULS).sum(axis=1)), model.predict(HAULS))
    assert ("intercept" in model.params_) == shares and len(model.concurvity()) == 3
    assert len(model.residuals_by_distance()) == len(model.residual_table()) == len(HAULS)
    averaged = clone(model).set_params(average=True).fit(HAULS, HAULS["catch"])
    assert np.corrcoef(np.log([averaged.predict(HAULS), model.predict(HAULS)]))[0, 1] > 0.9
    page = report(model, tmp_path / "page.html").read_text("utf-8")
    assert "drawn only near the rows" in page and "This could not" not in page and "could not be drawn" not in page
    assert (repr(MAP).replace("'", "").replace(" ", "") in model.threshold_test(19, 0).null_hypothesis) == (
        threshold == "sst"
    )
