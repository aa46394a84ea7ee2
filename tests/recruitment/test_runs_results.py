"""What the age-structured model predicts and projects, against plain simulations from its public posterior."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import survest
from survest import AgeStructuredStockRecruit
from survest._core.notices import collecting
from survest.datasets import make_salmon_runs
from survest.exceptions import DataError, DataWarning, LimitError
from survest.model_selection import LeaveFutureOut, bayes_factor
from tests.helpers import runs
from tests.helpers.families import QUICK
from tests.helpers.monte_carlo import Z, assert_within, share_se
from tests.helpers.support import ignoring

# A few posterior draws have a huge variance at low spawners. Whether one path then ruins the mean, which rightly warns,
# depends on how the processor rounds.
pytestmark = pytest.mark.filterwarnings("ignore:The mean of the paths:survest.exceptions.SimulationWarning")

TABLE = runs.simulated(5, 30, effect=0.3)
FUTURE = pd.DataFrame({"year": range(2015, 2027), "sst": np.linspace(7, 9, 12)})
SHARES = np.array([0.1, 0.5, 0.9])


def quick(table, **options):
    with ignoring():
        return runs.model_of(table, **QUICK | options).fit(table, table["escapement"])


@functools.cache
def fitted():
    return quick(TABLE, covariates=["sst"], variance="loglinear", n_chains=4, n_draws=1000)


def plain_paths(model, rates, sst):
    """The runs and escapements from 2015, a path for each draw. Only the cells that are at sea are not public."""
    rng = np.random.default_rng(1)
    draws = {name: own.reshape(4000, -1).squeeze() for name, own in model.posterior_.items()}
    largest = model.broods_["spawners"].max()
    sst = np.append(TABLE["sst"], sst)

    def curve(spawners, t):
        held = np.where(draws["eta1"] > 0, np.minimum(spawners, largest), spawners)
        mean = np.log(draws["alpha"] * spawners) - draws["beta"] * spawners + draws["sst"] * sst[t]
        return mean, np.exp((draws["eta0"] + draws["eta1"] * held) / 2)

    returns = np.zeros((len(sst) + 6, 4000))
    for t in range(24, 26):
        returns[t + 4 : t + 7] += model._fit.states.cells[:, t + 6].T
    mean, sd = curve(draws["escapement"][:, 25], 25)
    error = (np.log(draws["recruits"][:, 25]) - mean) / sd
    shapes = np.array([draws[f"maturity[{age}]"] for age in (4, 5, 6)]) / draws["maturity_spread"] ** 2
    escapements = [*draws["escapement"].T]
    for t in range(26, len(sst)):
        if t >= 30:
            escapements.append(returns[t] * (1 - rates[t - 30]))
        error = draws["rho"] * error + np.sqrt(1 - draws["rho"] ** 2) * rng.normal(size=4000)
        mean, sd = curve(escapements[t], t)
        amounts = rng.gamma(shapes)
        returns[t + 4 : t + 7] += np.exp(mean + sd * error) * amounts / amounts.sum(axis=0)
    return returns[30 : len(sst)].T, np.transpose(escapements[30:])


def assert_same_quantiles(quantiles, draws, *sizes, bias=0.0):
    """`quantiles` has a row for each of SHARES."""
    below = np.array([np.mean(draws < each, axis=0) for each in quantiles]).T
    assert_within(below, SHARES, share_se(SHARES, len(draws), *sizes), bias)


def test_paths_are_those_of_a_plain_simulation():
    rates = np.linspace(0.2, 0.7, 12)
    projection = fitted().simulate(FUTURE, 8000, 0, harvest_rate=rates)
    assert_array_equal(projection.end_years, FUTURE["year"])
    wanted = plain_paths(fitted(), rates, FUTURE["sst"])[1]
    assert_same_quantiles(projection.quantiles(SHARES).to_numpy().T, wanted, 8000)


def test_a_forecast_is_that_of_the_plain_simulation_and_does_not_depend_on_its_length():
    forecast = fitted().forecast(4, level=0.8)
    assert forecast.index.tolist() == [2015, 2016, 2017, 2018]
    wanted = plain_paths(fitted(), np.zeros(4), np.zeros(4))[0]
    assert_same_quantiles(forecast[["lower", "run", "upper"]].to_numpy().T, wanted, 8000)
    longer = fitted().forecast(9, level=0.8)
    assert_array_equal(longer[:4], forecast)
    assert "From 2019, the runs assume" in repr(longer)


def test_a_forecast_rises_with_the_siblings_that_have_returned():
    found = []
    for last in ([5, 65, 30], [60, 25, 15]):
        table = TABLE.copy()
        table.loc[29, ["age4", "age5", "age6"]] = last
        found.append(np.log(quick(table, n_draws=500).forecast(level=0.68).iloc[0]))
    se = 1.25 * (found[0]["upper"] - found[0]["lower"]) / 2 * np.sqrt(2 / 200)  # at an ESS of a fifth of the draws
    assert found[1]["run"] - found[0]["run"] > Z * se


@pytest.mark.parametrize("harvest", [0.0, np.nan, 5000.0, 60_000.0])
def test_a_new_years_escapement_is_the_run_given_its_harvest(harvest):
    """By weighting simulated years by their harvest. Smoothing widens the SD by 2.5%, which moves a share by 0.007."""
    model, rng = fitted(), np.random.default_rng(0)
    run = np.tile(plain_paths(model, [0], [8])[0][:, 0], 100)
    rates = rng.beta(*(np.tile(each, 100) for each in model._fit.states.parameters.rate_shapes)) * (harvest != 0)
    sd = np.sqrt(np.log1p(0.15**2))
    weights = stats.lognorm.pdf(harvest, sd, scale=run * rates) if harvest > 0 else np.ones(len(run))
    by_draw = weights.reshape(100, -1).sum(axis=0)
    size = by_draw.sum() ** 2 / (by_draw @ by_draw)
    true = rng.choice(run * (1 - rates), 20_000, p=weights / weights.sum())
    row = pd.DataFrame({"year": [2015], "harvest": harvest})
    for kind, draws in (("mean", true), ("prediction", true * rng.lognormal(0, sd, len(true)))):
        lower, upper = model.predict_interval(row, 0.8, kind)[0]
        middle = model.predict_interval(row, 1e-9, kind)[0, 0]
        assert_same_quantiles([lower, middle, upper], draws, size, bias=0.007)
    assert model.predict(row) == pytest.approx(model.predict_interval(row, 1e-9, "mean")[0, 0])


def test_a_harvest_that_no_draw_of_the_run_could_give_still_has_an_answer():
    rows = pd.DataFrame({"year": 2015, "harvest": [1.0, 1e7]})
    ends = fitted().predict_interval(rows)
    assert np.all(ends[:, 0] < ends[:, 1]) and np.isfinite(fitted().log_density(rows, [1e3, 1e3])).all()
    assert ends[0, 0] > 0.2 * fitted().forecast()["lower"].item()


def test_a_row_is_predicted_alone_and_a_fitted_year_as_in_the_table_of_runs():
    model = fitted()
    assert_allclose(model.predict(TABLE), model.runs_["escapement"], rtol=1e-6)
    rows = pd.DataFrame({"year": [2030, 1980, 2015, 1984, 2021], "harvest": [np.nan, 3e4, 2e4, 0, 4e4]})
    assert_array_equal(model.predict(rows), [model.predict(rows[k : k + 1]).item() for k in range(5)])
    with pytest.warns(DataWarning, match="row 3 were fitted with another 'harvest'"):
        model.predict(TABLE[3:4].assign(harvest=5.0))
    with pytest.raises(LimitError, match="years from the fitted ones"):
        model.predict(rows.assign(year=5))


def test_the_tables_of_runs_and_broods_are_the_posteriors_quantiles():
    model = fitted()
    draws = model.posterior_
    assert model.broods_.index.tolist() == list(range(1985, 2011))
    for table, name, own in (
        (model.runs_, "run", draws["run"]),
        (model.runs_, "harvest_rate", 1 - draws["escapement"] / draws["run"]),
        (model.broods_, "spawners", draws["escapement"][..., :26]),
        (model.broods_, "recruits", draws["recruits"]),
    ):
        wanted = np.quantile(own, [0.5, 0.025, 0.975], axis=(0, 1)).T
        assert_allclose(table[[name, f"{name}_lower", f"{name}_upper"]], wanted)
    is_covered = (
        TABLE["true_run"].to_numpy().clip(model.runs_["run_lower"], model.runs_["run_upper"])
        == TABLE["true_run"].to_numpy()
    )
    assert_within(is_covered.mean(), 0.95, share_se(0.95, 30))


def test_residuals_are_of_each_rows_brood():
    model = fitted()
    draws = {name: own.reshape(4000, -1) for name, own in model.posterior_.items()}
    spawners = draws["escapement"][:, :26]
    curve = np.log(draws["alpha"]) - draws["beta"] * spawners + draws["sst"] * TABLE["sst"].to_numpy()[:26]
    residuals = np.log(draws["recruits"] / spawners) - curve
    errors = residuals / np.exp((draws["eta0"] + draws["eta1"] * spawners) / 2)
    fresh = (errors[:, 1:] - draws["rho"] * errors[:, :-1]) / np.sqrt(1 - draws["rho"] ** 2)
    wanted = np.median([curve, residuals, np.hstack([errors[:, :1], fresh])], axis=1).T
    table = model.residual_table()
    assert_allclose(table[["fitted", "residual", "standardised"]][:26], wanted, atol=1e-9)
    assert table["residual"][26:].isna().all()


def test_a_start_replaces_the_fitted_broods():
    model = quick(TABLE, priors={"sigma": stats.uniform(1e-4, 1e-4), "maturity_spread": stats.uniform(0.02, 1e-3)})
    alpha, beta = model.params_[["alpha", "beta"]]
    start = np.array([1, 2, 3, 4, 5, 6]) * 1e4
    wanted = (alpha * start * np.exp(-beta * start))[[2, 1, 0]] @ model.params_.filter(like="maturity[")
    first = model.simulate(FUTURE, 500, 0, False, start=start, harvest_rate=0.25).paths[:, 0]
    assert_within(first.mean(), 0.75 * wanted, first.std() / np.sqrt(500), bias=1e-3 * wanted)


def test_a_projection_can_replay_the_fitted_years_but_not_skip_any():
    model = fitted()
    replayed = model.simulate(TABLE[10:], 2000, 0).paths[:, :4]  # these broods were spawned before it starts
    assert_same_quantiles(
        np.quantile(replayed, SHARES, axis=0), model.posterior_["run"].reshape(4000, -1)[:, 10:14], 2000
    )
    undated = model.simulate(FUTURE[["sst"]], 5, 0)
    assert_array_equal(undated.paths, model.simulate(FUTURE, 5, 0).paths)
    assert undated.end_years[0] == 2015
    for rows in (FUTURE[1:], FUTURE[::2], FUTURE.assign(year=FUTURE["year"] - 40)):
        with pytest.raises(DataError, match="start X at 2015"):
            model.simulate(rows)


def test_a_harvest_table_counts_every_row_of_the_same_paths():
    table = fitted().harvest_table(FUTURE, 300, 0, harvest_rates=[0.4], benchmark=30_000)
    paths = fitted().simulate(FUTURE, 300, 0, harvest_rate=0.4).paths
    assert table["mean_catch"].item() == pytest.approx(paths.mean() * 0.4 / 0.6)
    assert table["risk"].item() == pytest.approx(np.mean(paths < 30_000))
    held = fitted().harvest_table(FUTURE, 300, 0, escapement_goals=[10_000], burn_in=2)
    assert held["median_spawners"].item() == pytest.approx(10_000)


def test_a_stock_that_was_never_fished_escapes_whole():
    model = quick(TABLE.assign(harvest=0.0).drop(index=7))
    assert (model.runs_.filter(like="harvest_rate") == 0).all(axis=None)
    rows = pd.DataFrame({"year": 2015, "harvest": [np.nan, 0, 1000]})
    unknown, closed, fished = model.predict(rows)
    assert unknown == closed and fished == pytest.approx(closed - 1000, rel=0.005)  # the grids' spacing


def test_a_fold_sees_nothing_of_its_year_but_the_harvest():
    table = TABLE.assign(weir=TABLE["escapement"] / 2)
    model, cv = runs.model_of(table, **QUICK), LeaveFutureOut(min_train_years=29)

    def held_out(**changes):
        changed = table.copy()
        changed.loc[29, list(changes)] = list(changes.values())
        with ignoring():
            return model.genuine_cv(changed, changed["escapement"], cv).predictions[29]

    plain = held_out(sst=8.0)
    assert held_out(escapement=1.0, escapement_cv=0.9, weir=9e6, age4=100, age5=0, age6=0) == plain
    assert held_out(harvest=100.0) != plain


@pytest.mark.parametrize("table", [TABLE, TABLE.assign(harvest=0.0)])
def test_a_blank_row_is_the_same_as_no_row(table):
    kept = table.drop(index=12)
    padded = kept.set_index("year").reindex(range(1975, 2018)).reset_index()
    plain, model = quick(kept), quick(padded)
    pd.testing.assert_frame_equal(model.runs_, plain.runs_)
    assert model.forecast().index.item() == 2015 and "leaves out 13 rows in which no fish were seen" in model.describe()
    assert_array_equal(model.residual_table()["residual"][10:22], plain.residual_table()["residual"][:12])
    assert model.residual_table()["residual"][:10].isna().all()
    with ignoring():
        assert_array_equal(model.loo(pointwise=True), plain.loo(pointwise=True))
    row = pd.DataFrame({"year": [1997], "harvest": 9000.0})
    assert model.predict(row) == plain.predict(row)


def test_blank_even_years_invent_no_even_run():
    odd = runs.simulated(0, 40, maturity={2: 1.0})[::2].drop(columns="age2")
    model = quick(odd.set_index("year").reindex(range(1985, 2025)).reset_index(), ages={2: None})
    pd.testing.assert_frame_equal(model.runs_, quick(odd, ages={2: None}).runs_)
    assert model.forecast().index.item() == 2025
    with pytest.raises(DataError, match="between the fitted runs"):
        model.predict(odd[:1].assign(year=2024))


def test_a_closed_fishery_stays_closed_in_a_gap_and_in_the_forecast():
    model = quick(spoiled("harvest", [0, 0, np.nan, 0, 0], range(25, 30)))
    assert model.runs_.loc[2012, "harvest_rate_upper"] == 0
    forecast = model.forecast(12, level=0.8)
    assert "the fishery stays closed, as it was in 2014" in repr(forecast)
    unfished = model.simulate(FUTURE, 4000, 0).paths
    assert_same_quantiles(forecast[["lower", "run", "upper"]].to_numpy().T, unfished, 8000)


def test_compare_ranks_models_and_arviz_gets_the_years():
    models = {"AR(1)": runs.model_of(TABLE, **QUICK), "Independent": runs.model_of(TABLE, **QUICK, ar1=False)}
    with ignoring():
        table = survest.compare(models, TABLE, TABLE["escapement"], LeaveFutureOut(min_train_years=27))
        first, second = (clone(each).fit(TABLE, TABLE["escapement"]) for each in models.values())
    assert np.isfinite(table[["cv_mse", "log_score", "waic", "loo"]]).all(axis=None)
    assert "rho" not in second.params_
    with pytest.raises(ValueError, match="not built for AgeStructuredStockRecruit"):
        bayes_factor(first, second)
    pytest.importorskip("arviz")
    posterior = first.to_arviz().posterior
    assert_array_equal(posterior["run"].sel(year=1990), first.posterior_["run"][..., 5])
    assert_array_equal(posterior["recruits"].sel(brood_year=1990), first.posterior_["recruits"][..., 5])


def test_the_predictive_check_sees_a_trend_in_maturity_and_cvs_that_are_too_small():
    def pvalues(X, y, **options):
        with ignoring():
            return (
                AgeStructuredStockRecruit(escapement_cv=0.15, **QUICK, **options)
                .fit(X, y)
                .posterior_predictive_check()
                .pvalue
            )

    X, y = make_salmon_runs(random_state=0)
    assert pvalues(X, y).between(0.01, 0.99).all()
    assert pvalues(*make_salmon_runs(maturity_trend=-2, random_state=0))["maturity_trend"] > 0.99
    noisy = y * np.random.default_rng(0).lognormal(0, 0.6, len(y))
    assert pvalues(X.assign(weir=noisy), y, indices={"weir": 0.1})["chi_squared"] < 0.01


def test_the_simulated_runs_have_the_stated_truth():
    X, y = make_salmon_runs(200, random_state=0)
    found = AgeStructuredStockRecruit(escapement_cv="escapement_cv", random_state=0).fit(X, y).summary()
    assert_within(found["estimate"], [4, 2e-5, 0.4, 0.5, 0.2, 0.5, 0.3, 0.2], found["sd"])
    assert round(runs.S_MSY, -2) == 28_100


def spoiled(column, value, rows=(4,)):
    table = TABLE.astype(float)
    table.loc[list(rows), column] = value
    return table


AGES = ["age4", "age5", "age6"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (spoiled("year", 1990), {}, r"'year' has 2 repeated values, such as 1990 \(rows 4, 5\)"),
        (spoiled("year", np.nan), {}, r"'year' has 1 missing.*row 4"),
        (spoiled("year", 1898), {}, "Nothing was counted between 1898 and 1985"),
        (TABLE.assign(year=TABLE["year"] % 100), {}, "between 14 and 85.*two digits"),
        (TABLE.assign(year=TABLE["year"] * 7), {}, "204 years, from 13895 to 14098, is past the limit of 200"),
        (TABLE.rename(columns={"age4": "age12", "age5": "age13", "age6": "age14"}), {}, "It has 'age12', 'age13'"),
        (TABLE.rename(columns={"age6": "age6+"}), {}, "one column for each total age"),
        (TABLE.drop(columns="age5"), {}, "one column for each total age"),
        (TABLE, {"priors": {"beta": stats.lognorm(1)}}, "prior of 'beta' is far too large"),
        (spoiled(AGES, [0.2, 0.5, 0.3]), {}, "add up to 1 in row 4, so they seem to be shares"),
        (spoiled("age5", -1), {}, r"'age5' has 1 negative value \(row 4\)"),
        (spoiled("escapement_cv", 15), {}, r"'escapement_cv' has 1 value above 2 \(row 4\).*percentage"),
        (spoiled("harvest_cv", np.nan), {}, r"'harvest_cv' has 1 missing.*row 4"),
        (TABLE, {"harvest_cv": 10}, "harvest_cv=10 is too large.*percentage"),
        (spoiled("escapement", 0), {}, r"'escapement' has 1 value <= 0 \(row 4\)"),
        (spoiled("harvest", -5), {}, r"'harvest' has 1 negative value \(row 4\)"),
        (TABLE.assign(harvest=np.nan), {}, "'harvest' is missing in every year"),
        (TABLE.assign(escapement=np.nan), {}, "'escapement' is missing in every year"),
        (TABLE.assign(age4=0, age5=0, age6=np.nan), {}, "No year has an age sample"),
        (TABLE[:11], {}, "too short.* in 12 years.*has it in 11"),
        (TABLE.assign(sst=np.where(TABLE.index < 26, 1.0, 2.0)), {"covariates": ["sst"]}, "'sst' is constant"),
        (TABLE.assign(rho=TABLE["sst"]), {"covariates": ["rho"]}, "name of one of the model's parameters"),
        (TABLE, {"ages": {4: "age4", 5: "age4"}}, "names a column twice"),
        (TABLE, {"ages": {0: "age4", 5: "age5"}}, "An age in ages must be a whole number of at least 1"),
        (TABLE, {"ages": {4: "age4", 45: "age5"}}, "45 years of age is past the limit"),
        (TABLE, {"ages": AGES}, "ages must be a dict"),
        (TABLE, {"indices": ["harvest"]}, "named by both harvest and indices"),
        (TABLE, {"indices": ["escapement"]}, "is y itself"),
        (TABLE, {"priors": {"eta0": stats.norm()}}, "this model's parameters are alpha, beta, sigma, rho, maturity"),
        (TABLE, {"priors": {"maturity": stats.dirichlet([1, 1])}}, "a weight for each of the 3 ages"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, options, message):
    with pytest.raises(ValueError, match=message):
        quick(table, **options)


def by_run(unit):
    return TABLE.assign(**{age: TABLE[age] / 100 * (TABLE["escapement"] + TABLE["harvest"]) / unit for age in AGES})


@pytest.mark.parametrize(
    ("table", "codes"),
    [
        (TABLE, []),
        (spoiled(AGES, np.nan), []),
        (spoiled(["harvest", "harvest_cv"], [0, np.nan]).assign(escapement_cv=0.0), []),
        (spoiled("age6", np.nan), ["blank_age"]),
        (by_run(1), ["huge_age_samples"]),
        (by_run(1000), ["ages_are_runs"]),
        (TABLE.assign(harvest=TABLE["harvest"] / TABLE["true_run"]), ["harvest_units"]),
        (TABLE.assign(escapement=TABLE["escapement"] / 1000), ["harvest_units"]),
        (
            TABLE.assign(harvest=100 * TABLE["harvest"] / TABLE["true_run"], escapement=TABLE["escapement"] / 10),
            ["harvest_units"],
        ),
        (spoiled("escapement", 45), ["stray_count"]),
        (spoiled("harvest", 9e6, [4, 9]), ["stray_count"]),
        (spoiled("harvest", 45), []),
        (spoiled("harvest", [0, np.nan, 0], [4, 5, 6]), ["harvest_taken_as_closed"]),
        (spoiled("harvest", [0, np.nan], [4, 5]), []),
        (TABLE.assign(harvest_cv=1.5), ["huge_cvs"]),
        (spoiled(AGES, 0, range(27)), ["few_age_samples"]),
        (spoiled("harvest", np.nan, range(20)), ["harvest_mostly_missing"]),
        (TABLE.assign(weir=np.nan), ["empty_index"]),
        (spoiled("escapement", np.nan, range(9)).assign(weir=TABLE["true_run"][:9]), ["uncalibrated_index"]),
        (spoiled("escapement", np.nan, range(9)).assign(weir=TABLE["true_run"][:9], tagging=TABLE["harvest"][5:]), []),
    ],
)
def test_a_suspect_table_warns_and_a_sound_one_does_not(table, codes):
    with collecting() as notices:
        runs.model_of(table)._read_table(table, table["escapement"])
    assert [note.code for _, note in notices] == codes


def test_a_default_cv_and_the_gaps_are_stated():
    described = quick(spoiled("harvest", np.nan), escapement_cv=None, harvest_cv=0.2).describe()
    assert (
        "escapement is taken as 0.1, by default. To use its own column, pass escapement_cv='escapement_cv'" in described
    )
    assert "The CV of harvest is taken as 0.2.\nMissing, and so estimated: the harvest in 1 year." in described
    assert "ages = age4, age5, age6" in described


def test_an_index_alone_will_do_with_a_prior_for_its_q():
    table = TABLE.assign(weir=TABLE["escapement"] / 50, weir_cv=0.15, escapement=np.nan)
    model = quick(table, priors={"q[weir]": stats.lognorm(0.001, scale=0.02)})
    assert_allclose(model.runs_["escapement"], quick(TABLE).runs_["escapement"], rtol=0.1)
    assert "priors={'q[weir]': lognorm(0.001, scale=0.02)}" in model.describe()
    with pytest.raises(ValueError, match="missing in every row"):
        model.loo()
    with collecting() as notices:
        clone(model)._read_table(table.assign(harvest=TABLE["harvest"] / 1000), table["escapement"])
    assert [note.code for _, note in notices] == ["harvest_units"]
    pytest.importorskip("arviz")
    assert "q[weir]" in model.to_arviz().posterior


@pytest.mark.parametrize("column", ["harvest", "age5", "weir"])
def test_a_count_that_went_through_a_scaler_warns(column):
    table = TABLE.assign(weir=TABLE["true_run"])
    table[column] = 1 + (table[column] - table[column].min()) / np.ptp(table[column])
    with collecting() as notices:
        runs.model_of(table)._read_table(table, table["escapement"])
    assert [note.fields["column"] for _, note in notices if note.code == "scaled_column"] == [column]


def test_an_age_is_not_taken_for_the_position_of_a_scaled_column():
    table = spoiled("escapement", 0).assign(sst=stats.zscore(TABLE["sst"]))
    assert table.columns[5] == "sst"
    with pytest.raises(DataError, match="'escapement' has 1 value <= 0"):
        quick(table, ages={4: "age4", 5: "age5", 6: "age6"})
