"""The baseline, and comparisons of rows that are weighted, clustered or counted."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.model_selection import cross_val_predict

from survest import AdditiveGAM, compare
from survest._command.threshold import comparison_conclusion, has_autocorrelated_errors, ranked
from survest.exceptions import ReliabilityWarning
from survest.model_selection import LeaveOneYearOut, formulations
from tests.helpers.simulated.dependent_nulls import panel, red_noise

PLAIN = {"density": "x", "smooth": (), "k": 2}


def test_the_baseline_has_density_and_the_shared_terms_and_nothing_else():
    models = formulations("x", ["a", "b"], baseline=True, linear=["c"], min_fraction=0.2)
    assert list(models) == ["GAM", "CGAM", "TGAM", "Density only"]
    assert models["Density only"].get_params() == AdditiveGAM(density="x", smooth=(), linear=["c"]).get_params()


def test_formulations_need_no_density():
    rng = np.random.default_rng(0)
    X = panel(rng, 40, 1)
    y = np.where(X["year"] < 1990, 1, -1) * X["x"] + rng.normal(0, 0.2, 40)
    table = compare(formulations(None, "year", smooth=["x"], switch=["x"], baseline=True), X, y)
    assert table.index[0] == "TGAM"
    # With no density the baseline is the mean, whose leave-one-out errors are known.
    assert table.loc["Density only", "cv_mse"] == pytest.approx(y.var() * 40 / 39)


@pytest.mark.parametrize(
    ("order", "delta", "words"),
    [
        (["Density only", "GAM"], [0, 0.1], "Nothing beats"),
        (["GAM", "Density only"], [0, 0.1], "Nothing clearly"),
        (["GAM", "Density only"], [0, 0.5], "helps: 'GAM' has 50% less"),
    ],
)
def test_the_conclusion_says_whether_anything_beats_the_baseline(order, delta, words):
    table = ranked(pd.DataFrame({"cv_mse": 1.0, "delta": delta, "delta_se": 0.1}, index=order))
    assert words in comparison_conclusion(table)
    assert (table.index[0] == "Density only") == words.startswith("Nothing")


@pytest.mark.parametrize("folds", [{"cv": LeaveOneYearOut()}, {"groups": "year"}, {"groups": "year", "cv": 4}])
def test_the_error_of_a_gap_is_statsmodels_clustered_one(folds):
    rng = np.random.default_rng(0)
    X = panel(rng, 12, 6).assign(e=rng.normal(size=12).repeat(6), w=rng.uniform(1, 5, 72))
    y = X["x"] + X["e"] + rng.normal(size=12).repeat(6) + rng.normal(size=72)
    models = {"e": AdditiveGAM(**PLAIN, weights="w", linear=["e"]), "x": AdditiveGAM(**PLAIN, weights="w")}
    table = compare(models, X, y, **folds)
    best, other = (models[name].genuine_cv(X, y, **folds).squared_errors for name in table.index)
    peer = sm.WLS(other - best, np.ones(72), X["w"].to_numpy()).fit(
        cov_type="cluster", cov_kwds={"groups": X["year"].to_numpy()}
    )
    assert table.iloc[1][["delta", "delta_se"]].tolist() == pytest.approx([peer.params[0], peer.bse[0]])


@pytest.fixture(scope="module")
def releases():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=30), "n": np.tile([2, 500, 500], 10)})
    return X, rng.binomial(X["n"], special.expit(-0.5 * X["x"])) / X["n"]


def test_each_fish_counts_alike_even_for_a_model_that_ignores_the_trials(releases):
    X, y = releases
    models = {"weighted": AdditiveGAM(**PLAIN, weights="n"), "plain": AdditiveGAM(**PLAIN)}
    errors = (cross_val_predict(models["plain"], X, y, cv=5) - y) ** 2
    assert compare(models, X, y, cv=5).loc["plain", "cv_mse"] == pytest.approx(np.average(errors, weights=X["n"]))
    with pytest.warns(ReliabilityWarning, match="different weights"):
        table = compare(models | {"other": AdditiveGAM(**PLAIN, weights="m")}, X.assign(m=X["n"] ** 0.5), y, cv=5)
    assert table.loc["plain", "cv_mse"] == pytest.approx(errors.mean())


def test_a_density_is_not_set_against_a_probability(releases):
    models = {name: AdditiveGAM(**PLAIN, weights="n", family=name) for name in ("binomial", "gaussian")}
    with pytest.warns(ReliabilityWarning, match="cannot be compared"):
        table = compare(models, *releases, cv=5)
    scores = table[["log_score", "gcv", "aic"]]
    assert scores.iloc[0].notna().all() and scores.iloc[1].isna().all() and table["cv_mse"].notna().all()


def test_the_baseline_has_no_straight_term_of_the_thresholds_covariates():
    assert formulations("x", "a", baseline=True, linear=["a", "stock"])["Density only"].linear == ["stock"]


def test_no_help_is_claimed_where_the_best_models_errors_have_runs():
    rng = np.random.default_rng(0)
    X = panel(rng, 60, 1)
    assert has_autocorrelated_errors(AdditiveGAM(**PLAIN).fit(X, X["x"] + red_noise(rng, 0.7, 60)))
    table = pd.DataFrame({"cv_mse": 1.0, "delta": [0, 0.5], "delta_se": 0.1}, index=["GAM", "Density only"])
    assert "may help" in comparison_conclusion(table, True)


def test_a_splitter_of_years_sets_the_clusters_whatever_the_groups():
    rng = np.random.default_rng(0)
    X = panel(rng, 12, 6)
    y = X["x"] + rng.normal(size=12).repeat(6) + rng.normal(size=72)
    by_year, with_groups = (
        AdditiveGAM(**PLAIN).genuine_cv(X, y, LeaveOneYearOut("year"), groups) for groups in (None, "stock")
    )
    assert with_groups.se == by_year.se
