"""Columns that a scaler or a log has changed, where the model needs them as they were measured."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, RobustScaler, StandardScaler

from survest import AdditiveGAM, HeteroscedasticStockRecruit, ThresholdGAM, compare, meta_analysis
from survest._core.inputs.transformed import is_named_as_log, scaler_evidence
from survest._core.notices import collecting
from survest.exceptions import DataError, DataWarning
from tests.helpers.families import CASES, fitted
from tests.helpers.support import ignoring

SCALERS = [StandardScaler(), StandardScaler(with_mean=False), MinMaxScaler(), MinMaxScaler((-1, 1)), RobustScaler()]


def scaled(scaler, columns, estimator):
    step = make_column_transformer((clone(scaler), columns), remainder="passthrough", verbose_feature_names_out=False)
    return make_pipeline(step, clone(estimator)).set_output(transform="pandas")


def codes_of(call):
    with collecting() as notices:
        call()
    return {note.code for _, note in notices}


@pytest.mark.parametrize("scaler", SCALERS, ids=repr)
@given(seed=st.integers(0, 10**6), size=st.integers(12, 300), unit=st.sampled_from([1e-6, 1.0, 1e9]))
def test_a_scaler_leaves_its_mark_and_chance_does_not(scaler, seed, size, unit):
    values = np.random.default_rng(seed).normal(size=(size, 1))
    assert scaler_evidence(clone(scaler).fit_transform(unit * np.exp(values))[:, 0])
    assert not scaler_evidence(values[:, 0])


@pytest.mark.parametrize("scaler", [RobustScaler(with_centering=False), MinMaxScaler((1, 2))], ids=repr)
def test_scalers_that_keep_spawners_above_zero_are_noticed(scaler):
    estimator, X, y, *_ = CASES["recruitment"]
    assert "scaled_column" in codes_of(lambda: scaled(scaler, ["spawners"], estimator).fit(X, y))


def test_an_imputer_that_moves_a_covariate_to_the_front_is_noticed_by_the_names():
    _, X, y, *_ = CASES["threshold"]
    pipeline = scaled(SimpleImputer(), ["wind"], ThresholdGAM())
    with pytest.warns(DataWarning, match="took 'wind'. Did you mean 'ln_s'"):
        pipeline.fit(X.rename(columns={"log_abundance": "ln_s"}), y)


@pytest.mark.parametrize("decimals", [2, 3, 6])
def test_a_standardised_column_is_known_after_rounding(decimals):
    for values in np.random.default_rng(0).normal(size=(50, 30)):
        assert scaler_evidence(((values - values.mean()) / values.std(ddof=1)).round(decimals))


@pytest.mark.parametrize("design", [[0, 1], [1, 3], [0, 0.25, 0.5, 1], np.arange(19) / 9])
def test_an_experiments_design_or_a_mean_of_a_few_counts_is_no_mark(design):
    assert not scaler_evidence(np.tile(design, 1 if len(design) > 10 else 20).astype(float))


@pytest.mark.parametrize("scaler", SCALERS, ids=repr)
@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("additive", "log_abundance", {"density_sd": 0.05}),
        ("additive", "temperature", {"offset": "temperature"}),
        ("additive", "temperature", {"weights": "temperature"}),
        ("chain", "log_larvae", {}),
        ("recruitment", "spawners", {}),
        ("pooled", "spawners", {}),
        ("predation_ml", "smolts", {}),
        ("predation_ml", "travel_time", {}),
        ("stages_laplace", "juveniles", {}),
        ("stages_laplace", "food", {"form": "shepherd"}),
        ("recruitment", "year", {}),
    ],
)
def test_a_scaled_column_is_named_with_its_cause(name, column, options, scaler):
    estimator, X, y, *_ = CASES[name]
    X = X.assign(food=X["food"] + X["adults"]) if "food" in X else X  # a value for each year is too few to tell by
    said = []
    with collecting() as notices:
        try:
            scaled(scaler, [column], clone(estimator).set_params(**options)).fit(X, y)
        except DataError as error:
            said.append(str(error))
    assert any(column in each and "through a scaler" in each for each in said + [str(note) for _, note in notices])


@pytest.mark.parametrize("name", ["threshold", "recruitment", "pooled", "predation_ml"])
def test_a_scaled_covariate_neither_warns_nor_changes_a_prediction(name):
    estimator, X, y, covariate, _ = CASES[name]
    pipeline = scaled(StandardScaler(), [covariate], estimator)
    assert codes_of(lambda: pipeline.fit(X, y)) == codes_of(lambda: clone(estimator).fit(X, y))
    with ignoring():
        np.testing.assert_allclose(pipeline.predict(X), fitted(name).predict(X), rtol=1e-3, atol=1e-6)


def test_a_default_position_warns_only_if_scaling_may_have_moved_another_column_there():
    _, X, y, *_ = CASES["threshold"]

    def pipeline(*steps):
        return make_pipeline(make_column_transformer(*steps, remainder="passthrough"), ThresholdGAM(smooth=()))

    with pytest.warns(DataWarning, match="density was left at its default position.*ColumnTransformer"):
        pipeline((StandardScaler(), ["temperature", "wind"])).fit(X, y)
    pipeline(("passthrough", ["log_abundance"]), (StandardScaler(), ["temperature", "wind"])).fit(X, y)
    pipeline((StandardScaler(), list(X)), (OneHotEncoder(), ["site"])).fit(X.assign(site=["a", "b"] * 15), y)


def test_names_of_logs():
    assert all(
        map(is_named_as_log, ["log_ssb", "ln(S)", "lnR", "logS", "ssb_log", "log10_eggs", "Log spawners", "LN_R"])
    )
    assert not any(map(is_named_as_log, ["Logan", "LOGAN", "biological", "loggerhead", "Lincoln", "catalog", 0]))


def stock():
    rng = np.random.default_rng(0)
    spawners = rng.uniform(100, 500, 60)
    return spawners, spawners * np.exp(4 - 0.003 * spawners + rng.normal(0, 0.4, 60))


@pytest.mark.parametrize("slip", ["spawners", "recruits", "survival"])
def test_a_curve_knows_a_log_by_its_values_alone(slip):
    spawners, recruits = stock()
    y = {"spawners": recruits, "recruits": np.log(recruits), "survival": np.log(recruits / spawners)}[slip]
    X = (np.log(spawners) if slip == "spawners" else spawners)[:, None]
    assert "looks_like_a_log" in codes_of(lambda: HeteroscedasticStockRecruit().fit(X, y))
    assert not codes_of(lambda: HeteroscedasticStockRecruit().fit(spawners[:, None], recruits))


def test_log_survival_below_zero_is_not_blamed_on_its_rows():
    spawners, recruits = stock()
    with pytest.raises(DataError, match=r"no log.*target='log_survival'") as raised:
        HeteroscedasticStockRecruit().fit(spawners[:, None], np.log(recruits / spawners) - 3)
    assert "Drop" not in str(raised.value)


def test_the_name_of_y_reaches_the_fits_of_a_comparison():
    spawners, recruits = stock()
    X, y = pd.DataFrame({"spawners": spawners / 100}), pd.Series(np.log(recruits / 1000), name="ln_recruits")
    curve = HeteroscedasticStockRecruit(spawners="spawners")
    assert "looks_like_a_log" not in codes_of(lambda: curve.fit(X, y.to_numpy()))
    assert "looks_like_a_log" in codes_of(lambda: curve.genuine_cv(X, y, cv=2))
    assert "looks_like_a_log" in codes_of(lambda: compare({"a": make_pipeline(curve), "b": AdditiveGAM()}, X, y, cv=2))


@pytest.mark.parametrize(("name", "argument"), [("predation_ml", "prey"), ("stages_laplace", "juveniles")])
def test_other_counts_are_known_as_logs_by_their_names(name, argument):
    estimator, X, y, *_ = CASES[name]
    logged = X.assign(log_count=np.log1p(X[getattr(estimator, argument)]))
    model = clone(estimator).set_params(**{argument: "log_count"})
    assert "looks_like_a_log" in codes_of(lambda: model.fit(logged, y))


def test_a_meta_analysis_knows_a_log_by_its_name():
    _, X, y, *_ = CASES["pooled"]
    table = X.assign(log_ssb=np.log1p(X["spawners"]), recruits=y)
    options = {"spawners": "log_ssb", "species": None, "min_pairs": 5, "min_contrast": 1}
    with collecting() as notices, contextlib.suppress(ValueError):
        meta_analysis(table, **options)
    assert "looks_like_a_log" in {note.code for _, note in notices}


@pytest.mark.parametrize("name", ["ram_legacy", "pacific_salmon", "assessed_stocks"])
def test_no_real_stock_is_taken_to_be_scaled_or_logged(name, table):
    model = HeteroscedasticStockRecruit(spawners="spawners", variance="constant")
    for _, rows in table(name).query("recruits > 0").groupby("stock"):
        assert not codes_of(lambda rows=rows: model.fit(rows, rows["recruits"])) & {"scaled_column", "looks_like_a_log"}
