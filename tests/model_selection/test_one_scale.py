"""Scores that can be set against each other: in `compare`, on one row, and on a table with gaps."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline

from survest import AdditiveGAM, HeteroscedasticStockRecruit, StageSurvivalModel, TypeIISurvivalRegressor, compare
from survest.exceptions import DataError, ReliabilityWarning
from survest.model_selection import log_score
from tests.helpers.families import CASES, QUICK, fit
from tests.helpers.support import STAGES, ignoring

PLAIN = {"density": "x", "smooth": (), "k": 2}


def test_a_curves_aic_is_that_of_the_lognormal_recruits():
    _, X, recruits, *_ = CASES["recruitment"]
    curve = HeteroscedasticStockRecruit(spawners="spawners", variance="constant")
    peer = sm.OLS(np.log(recruits / X["spawners"]), sm.add_constant(X["spawners"])).fit()
    median = X["spawners"] * np.exp(peer.fittedvalues)
    loglik = stats.lognorm.logpdf(recruits, np.sqrt(peer.ssr / len(X)), scale=median).sum()
    assert compare({"Ricker": curve}, X, recruits, cv=2).loc["Ricker", "aic"] == pytest.approx(6 - 2 * loglik)
    assert curve.fit(X, recruits).aic_ == pytest.approx(peer.aic + 2)


def test_of_log_survival_a_curve_and_the_same_straight_gam_have_one_aic():
    _, X, recruits, *_ = CASES["recruitment"]
    models = {
        "Ricker": HeteroscedasticStockRecruit(spawners="spawners", variance="constant", target="log_survival"),
        "GAM": AdditiveGAM(density=None, smooth=(), linear=["spawners"]),
    }
    aic = compare(models, X, np.log(recruits / X["spawners"]), cv=2)["aic"]
    assert aic["Ricker"] == pytest.approx(aic["GAM"])


def test_a_feeding_models_error_is_the_same_whatever_its_rivals():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"hours": 2.0, "prey": np.tile([2, 5, 10, 25, 50], 8)})
    y = rng.binomial(X["prey"], np.exp(-10 / (X["prey"] + 9))) / X["prey"]
    options = {"time": "hours", "prey": "prey", "predators": None, "reach": None, "method": "ml"}
    ours = {"ours": TypeIISurvivalRegressor(**options, likelihood="beta_binomial")}
    rivals = [
        TypeIISurvivalRegressor(**options, likelihood="binomial"),
        AdditiveGAM(density=None, smooth=(), family="binomial", weights="prey"),
        LinearRegression(),
    ]
    with ignoring():
        expected = np.average((cross_val_predict(ours["ours"], X, y, cv=4) - y) ** 2, weights=X["prey"])
        tables = [compare(ours | {"rival": rival}, X, y, cv=4) for rival in rivals]
    for table in tables:
        assert table.loc["ours", "cv_mse"] == pytest.approx(expected)
        assert "weighted by 'prey'" in str(table)
    assert all(table[["log_score", "aic"]].notna().all(axis=None) for table in tables[:2])


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=40), "e": rng.normal(size=40), "w": np.tile([1.0, 3.0], 20)})
    return X, pd.Series(rng.negative_binomial(5, 5 / (5 + np.exp(2 + 0.5 * X["x"]))))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"gamma": 1.4}),
        ({}, {"weights": "w"}),
        ({}, {"ar1": True}),
        ({"family": "poisson"}, {"family": "negative_binomial"}),
    ],
)
def test_a_gcv_on_another_scale_is_left_out_with_the_reason(counts, first, second):
    with ignoring():
        table = compare({"a": AdditiveGAM(**PLAIN, **first), "b": AdditiveGAM(**PLAIN, **second)}, *counts, cv=4)
    assert table["gcv"].notna().tolist() == [True, False]
    assert table["aic"].notna().all()
    assert f"The gcv of {table.index[1]} is left out" in str(table)


def test_like_models_keep_every_score_and_have_no_footnote(counts):
    table = compare({"a": AdditiveGAM(**PLAIN), "b": AdditiveGAM(**PLAIN, linear=["e"], criterion="reml")}, *counts)
    assert table.notna().all(axis=None) and not table.attrs


def test_the_probabilities_of_differently_weighted_counts_are_not_compared(counts):
    models = {name: AdditiveGAM(**PLAIN, family="negative_binomial", weights=name) for name in ("w", None)}
    with ignoring():
        table = compare(models, *counts, cv=4)
    assert table["log_score"].notna().tolist() == [True, False] and "cannot be compared" in str(table)


def test_a_stage_models_probability_of_zero_is_not_set_against_a_density():
    _, X, y, *_ = CASES["stages"]
    models = {sd: StageSurvivalModel(**STAGES, **QUICK, adults_sd=sd, method="laplace") for sd in (None, 1.0)}
    last = X["year"] == X["year"].max()
    with ignoring():
        with_zeros, without = (compare(models, X, target, cv=2) for target in (y.mask(last, 0.0), y))
    assert with_zeros["log_score"].notna().tolist() == [True, False]
    assert without["log_score"].notna().all()


def test_a_pipelines_weights_are_those_that_reach_its_model(counts):
    X, y = counts
    moving = make_column_transformer(("passthrough", ["w"]), remainder="passthrough")
    models = {"piped": make_pipeline(moving, AdditiveGAM(density=1, smooth=(), k=2, weights=0))}
    plain = AdditiveGAM(**PLAIN, weights="w").genuine_cv(X, y, cv=4)
    assert compare(models, X, y, cv=4).loc["piped", "cv_mse"] == pytest.approx(plain.mse)


@pytest.mark.parametrize("name", ["additive", "recruitment", "predation_ml", "chain"])
def test_the_mean_score_of_single_rows_is_the_r2_of_the_held_out_predictions(name):
    estimator, X, y, *_ = CASES[name]
    X, y = X[:20], y[:20]
    with ignoring():
        scores = cross_val_score(estimator, X, y, cv=LeaveOneOut())
        assert scores.mean() == pytest.approx(r2_score(y, cross_val_predict(estimator, X, y, cv=LeaveOneOut())))


def test_a_leave_one_out_search_with_the_default_score_says_what_to_pass_and_still_finds_the_best():
    estimator, X, y, *_ = CASES["additive"]
    search = GridSearchCV(estimator, {"density": [None, "log_abundance"]}, cv=LeaveOneOut())
    with pytest.warns(ReliabilityWarning, match="scoring='neg_mean_squared_error'"):
        assert search.fit(X, y).best_params_ == {"density": "log_abundance"}


def with_gaps(name):
    _, X, y, _, abundance = CASES[name]
    X, y = X.copy(), y.copy()
    X.iloc[4, X.columns.get_loc(abundance)] = y.iloc[3] = y.iloc[-1] = np.nan
    return X, y, ~np.isin(np.arange(len(y)), [3, 4, len(y) - 1])


@pytest.mark.parametrize("name", ["stages_laplace", "chain"])
def test_a_table_with_gaps_is_scored_on_its_whole_rows(name):
    X, y, is_whole = with_gaps(name)
    model, weights = fit(name, X, y), np.arange(1.0, len(y) + 1)
    predicted = model.predict(X[is_whole])
    assert model.score(X, y) == pytest.approx(r2_score(y[is_whole], predicted))
    assert model.score(X, y, weights) == pytest.approx(
        r2_score(y[is_whole], predicted, sample_weight=weights[is_whole])
    )
    assert log_score(model, X, y) == pytest.approx(model.log_density(X[is_whole], y[is_whole]).mean())
    with pytest.raises(DataError, match="nothing to score"):
        model.score(X[~is_whole], y[~is_whole])


def test_a_pipeline_around_a_stage_model_is_compared_on_a_table_with_gaps():
    X, y, _ = with_gaps("stages_laplace")
    model = CASES["stages_laplace"].estimator
    moving = make_column_transformer(
        ("passthrough", ["food"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(moving, clone(model)).set_output(transform="pandas")
    with ignoring():
        table = compare({"piped": pipeline}, X, y, cv=2)
        assert table.loc["piped", "cv_mse"] == pytest.approx(model.genuine_cv(X, y, cv=2).mse)
    assert "Not scored, because of gaps: rows 3, 4, " in str(table)
