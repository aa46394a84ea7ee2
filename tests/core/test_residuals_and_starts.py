"""The residuals, the starting abundance and the warning of wild draws, which every estimator has."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from survest import HeteroscedasticStockRecruit, StageSurvivalModel, TypeIISurvivalRegressor, datasets, plot
from survest._core.notices import collecting
from survest.exceptions import DataError, SimulationWarning
from survest.stages import make_transitions
from tests.helpers.families import CASES, fit, fitted
from tests.helpers.monte_carlo import assert_within, share_se
from tests.helpers.support import FEEDING, SIMULATED_STAGES, SMOLTS, ignoring

CURVES = ("recruitment", "drift", "pooled")


@pytest.mark.parametrize("name", CASES)
def test_every_estimator_has_the_same_table_of_residuals_and_its_figure(name):
    model, (_, X, y, *_) = fitted(name), CASES[name]
    table = model.residual_table()
    assert list(table)[:4] == ["fitted", "residual", "standardised", "normal_quantile"]
    has_gaps = np.arange(len(X)) >= (len(model.broods_) if name == "runs" else len(X))  # broods that are still at sea
    assert table.index.equals(X.index) and table.isna().any(axis=1).tolist() == has_gaps.tolist()
    if name in CURVES:
        assert_allclose(table["fitted"] + table["residual"], np.log(y / X["spawners"]))
    elif name != "runs":  # whose broods are estimates, as test_runs_results.py checks
        assert_allclose(table["fitted"] + table["residual"], y)
        assert_allclose(table["fitted"], model.predict(X))
    drawn = plot.residual_diagnostics(model)[0].lines[-1].get_xydata()
    assert_allclose(drawn, table[["fitted", "standardised"]])
    plt.close("all")


@pytest.mark.parametrize("name", ["predation_ml", "stages_laplace", "chain"])
def test_residuals_follow_their_rows_in_any_order(name):
    _, X, y, *_ = CASES[name]
    backward = fit(name, X[::-1], y[::-1]).residual_table()[::-1]
    assert_allclose(backward["standardised"], fitted(name).residual_table()["standardised"], atol=2e-3)


def test_a_cohorts_residual_is_its_beta_quantile():
    X, y = datasets.make_smolt_survival(300, random_state=0)
    y = y.clip(upper=0.97)
    model = TypeIISurvivalRegressor(**SMOLTS | {"se": None}, method="ml").fit(X, y)
    mean, tau = model.predict(X), model.params_["tau"]
    exact = stats.beta.cdf(y, mean * tau, (1 - mean) * tau)
    # The parameters' own uncertainty moves a chance by under 0.02 at this size.
    assert np.abs(special.ndtr(model.residual_table()["standardised"]) - exact).max() < 0.02 + 4 * share_se(0.5, 30_000)


def test_the_residuals_of_trials_with_few_prey_are_normal():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"hours": 1.0, "prey": np.tile([1, 2, 3, 7], 100)})
    y = (rng.binomial(X["prey"], np.exp(-2 / (X["prey"] + 3))) / X["prey"]).round(3)
    model = TypeIISurvivalRegressor(**FEEDING | {"depletion": False}, method="ml").fit(X, y)
    assert stats.kstest(model.residual_table()["standardised"], "norm").pvalue > 1e-3


def test_a_stage_models_standardised_residuals_are_independent_where_its_plain_ones_are_not():
    X, y = datasets.make_stage_counts(20, 31, random_state=0)
    with ignoring():
        model = StageSurvivalModel(**SIMULATED_STAGES, method="laplace", pool_juveniles=True, random_state=0).fit(X, y)
    table = model.residual_table()
    before = table.groupby(X["site"]).shift()
    se = len(y) ** -0.5
    assert table["residual"].corr(before["residual"]) < -4 * se  # one count's error is in two rows
    assert_within(table["standardised"].corr(before["standardised"]), 0, se)
    assert_within(table["standardised"].mean(), 0, se)
    assert_within(table["standardised"].std(), 1, se / np.sqrt(2))


def test_a_gap_leaves_only_its_own_rows_without_residuals():
    surveys = datasets.make_stage_counts(3, 12, as_surveys=True, random_state=1).drop(index=5)
    X, y = make_transitions(surveys.drop(columns="food"), site="site", fill_gaps=True)
    model = fit("stages_laplace", X.assign(food=np.cos(X["year"])), y)
    table = model.residual_table()
    assert_array_equal(table["fitted"].isna(), X["adults"].isna())
    assert_array_equal(table["standardised"].isna(), y.isna())
    assert_array_equal(table["normal_quantile"].isna(), y.isna())
    assert model.residual_autocorrelation().notna().all(axis=None)


@pytest.mark.parametrize("name", [name for name in CASES if name != "runs"])  # which starts from its own broods
def test_start_takes_the_place_of_the_abundance_in_the_table(name):
    model, (_, X, _, _, abundance) = fitted(name), CASES[name]
    X = X.iloc[:5]
    start = float(np.round(X[abundance].mean()))
    expected = model.simulate(X.assign(**{abundance: start}), 5, 0).paths
    for table in (X, X.drop(columns=abundance), X.assign(**{abundance: np.nan})):
        assert_array_equal(model.simulate(table, 5, 0, start=start).paths, expected)
    assert not np.array_equal(model.simulate(X, 5, 0).paths, expected)
    with pytest.raises(ValueError, match="start"):
        model.simulate(X, 5, 0, start=np.nan)


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith("predation")])
def test_a_start_in_the_wrong_units_warns(name):
    _, X, _, _, abundance = CASES[name]
    with collecting() as notices:
        fitted(name).simulate(X.iloc[:1], 5, 0, start=30 * X[abundance].max())
    assert {"far_covariate", "far_spawners"} & {note.code for _, note in notices}


def test_a_curve_starts_from_one_number_for_each_year_of_its_lag():
    model, X = fitted("recruitment"), CASES["recruitment"].X.iloc[:6]
    expected = model.simulate(X.assign(spawners=[30, 40, 50, 0, 0, 0]), 5, 0, lag=3).paths
    assert_array_equal(model.simulate(X, 5, 0, lag=3, start=[30, 40, 50]).paths, expected)
    with pytest.raises(ValueError, match=r"one for each starting year \(3\); got 2"):
        model.simulate(X, lag=3, start=[30, 40])
    with pytest.raises(DataError, match="each of the 7 starting years"):
        model.simulate(X, lag=7, start=30)


@pytest.mark.parametrize(("name", "series"), [("pooled", "stock"), ("stages", "site")])
def test_a_dict_starts_the_series_that_it_names(name, series):
    model, (_, X, _, _, abundance) = fitted(name), CASES[name]
    X = X.groupby(series).head(3)[::-1].sort_values("year", kind="stable")
    chosen = X[series].iloc[1]
    changed = X.assign(**{abundance: X[abundance].mask(X[series] == chosen, 7.0)})
    for start in ({chosen: 7.0}, pd.Series({chosen: 7.0})):
        assert_array_equal(model.simulate(X, 5, 0, start=start).paths, model.simulate(changed, 5, 0).paths)
    with pytest.raises(ValueError, match=f"start names the {series} 'elsewhere'"):
        model.simulate(X, start={"elsewhere": 7.0})


def test_wild_draws_and_paths_warn_and_are_left_as_they_are():
    _, X, y, *_ = CASES["recruitment"]
    noisy = y * np.exp(6 * np.sin(np.arange(len(y)) ** 2))
    model = HeteroscedasticStockRecruit(spawners="spawners", variance="constant").fit(X, noisy)
    with pytest.warns(SimulationWarning, match="The draws reach"):
        assert model.sample_y(X, 1000, 0).mean(axis=1).max() > 10 * noisy.max()
    _, X, y, *_ = CASES["stages"]
    factors = np.exp(4 * np.sin(np.arange(len(y)) ** 2))
    with ignoring():
        model = StageSurvivalModel(
            **SIMULATED_STAGES | {"year": False, "adults_sd": 0.01}, method="laplace", random_state=0
        )
        model.fit(X, y * factors)
    with pytest.warns(SimulationWarning, match="A few paths"):
        model.simulate(X[:10], 100_000, 0)
