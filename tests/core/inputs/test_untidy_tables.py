"""Every estimator reads untidy tables as it reads clean ones, and refuses bad ones by name."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import survest
from survest.datasets import make_stock_recruit
from survest.exceptions import DataError, DataWarning
from tests.helpers.families import CASES, fit, fitted
from tests.helpers.support import ignoring

each = pytest.mark.parametrize("name", [name for name in CASES if name != "averaged"])


def renamed_sites(X, dtype):
    return X.assign(site=("湖 Озеро " + X["site"].str[::-1]).astype(dtype)) if "site" in X else X


UNTIDY = {
    "other column order": lambda X, y: (X[X.columns[::-1]], y),
    "unused columns": lambda X, y: (X.assign(notes="n/a", empty=np.nan, when=pd.Timestamp("2020")), y),
    "nullable": lambda X, y: (X.convert_dtypes(), y.convert_dtypes()),
    "object": lambda X, y: (X.astype(object), y.astype(object)),
    "categorical sites": lambda X, y: (renamed_sites(X, "category"), y),
    "repeated index": lambda X, y: (X.set_axis(["a"] * len(X)), y.set_axis(["a"] * len(X))),
    "shuffled": lambda X, y: (X.sample(frac=1, random_state=0), y.sample(frac=1, random_state=0)),
    "one-column y": lambda X, y: (X, y.to_frame() if y.ndim == 1 else y),
}


@each
@settings(max_examples=6)
@given(st.sets(st.sampled_from(sorted(UNTIDY)), min_size=2))
def test_untidy_tables_give_the_clean_result(name, habits):
    _, X, y, *_ = CASES[name]
    X = X.assign(row=np.arange(len(X)))
    for habit in sorted(habits):
        X, y = UNTIDY[habit](X, y)
    model = fit(name, X, y)
    assert_allclose(model.predict(X), fitted(name).predict(CASES[name].X)[X["row"].astype(int)], rtol=1e-9)


@each
def test_polars_frames_give_the_clean_result(name):
    _, X, y, *_ = CASES[name]
    frame = pl.DataFrame({label: column.tolist() for label, column in X.items()})
    assert_allclose(fit(name, frame, pl.Series(y.tolist())).predict(frame), fitted(name).predict(X), rtol=1e-9)


@each
@pytest.mark.parametrize("dtype", ["float32", "int64"])
def test_narrow_dtypes_give_the_result_of_their_values(name, dtype):
    _, X, y, covariate, _ = CASES[name]
    narrow = X.assign(**{covariate: (X[covariate] * 100).astype(dtype)})
    assert_array_equal(fit(name, narrow).params_, fit(name, narrow.astype({covariate: float}), y).params_)


def test_numpy_integers_are_integers():
    _, X, y, *_ = CASES["threshold"]
    plain = {"density": 0, "k": 3, "threshold": [1, 2], "candidates": 12}
    theirs = survest.ThresholdGAM(**{key: np.int32(value) for key, value in plain.items()}).fit(X, y)
    ours = survest.ThresholdGAM(**plain).fit(X, y)
    assert_array_equal(theirs.simulate(X, np.int64(3), np.uint8(1)).paths, ours.simulate(X, 3, 1).paths)


def test_one_spawner_series_is_a_table():
    X, y = make_stock_recruit(random_state=0)
    model = survest.HeteroscedasticStockRecruit()
    assert_array_equal(clone(model).fit(X["spawners"], y).predict(X["spawners"]), model.fit(X, y).predict(X))


def spoiled(name, row, value):
    _, X, _, covariate, _ = CASES[name]
    column = X[covariate].astype(object)
    column.iloc[row] = value
    return X.assign(**{covariate: column}), rf"'{covariate}'.*row {X.index[row]}\b"


@each
@given(
    st.integers(0, 29),
    st.sampled_from(
        [
            (np.nan, "missing"),
            (None, "missing"),
            (pd.NA, "missing"),
            (-np.inf, "infinite"),
            ("n.d.", "not numbers"),
            ("3.5", "held as text"),
            ("3,5", "decimal comma"),
            ("1,234,567", "thousands separator"),
        ]
    ),
)
def test_a_bad_cell_is_named_with_its_row_and_cause(name, row, bad):
    X, where = spoiled(name, row, bad[0])
    is_latent = name.startswith("stages") and bad[1] == "missing"  # that model can be trained on a missing count
    calls = (lambda: fit(name, X), lambda: fitted(name).predict(X))[is_latent:]
    if name == "runs":  # it estimates a missing covariate, and only projections read one
        calls = () if bad[1] == "missing" else (lambda: fit(name, X), lambda: fitted(name).simulate(X, 2))
    for call in calls:
        with pytest.raises(DataError, match=where) as caught:
            call()
        assert bad[1] in str(caught.value)


def test_the_one_cell_that_made_a_column_text_is_named():
    X, _ = spoiled("additive", 6, "#DIV/0!")
    with pytest.raises(DataError, match=r"1 value held as text \(row 1987\).*#DIV/0!"):
        fit("additive", X.astype({"wind": str}))


def test_a_file_read_with_the_wrong_separator_is_recognised():
    with pytest.raises(DataError, match="wrong separator"):
        fit("additive", pd.DataFrame({"log_abundance;wind": ["1;2"] * 30}))


@each
def test_bad_tables_are_refused_with_their_cause(name):
    _, X, y, covariate, abundance = CASES[name]
    cases = [
        (X.rename(columns={covariate: f" {covariate.upper()}"}), y, f"Did you mean ' {covariate.upper()}'"),
        (pd.concat([X, X[abundance]], axis=1), y, f"repeated column names \\('{abundance}'\\)"),
        (X.assign(**{covariate: 2.0}), y, f"'{covariate}' is constant"),
        (X.iloc[:3], y.iloc[:3], {"pooled": "names 1 stock", "runs": "too short"}.get(name, "Too few rows")),
        (X, y.iloc[::-1], "same index labels in another order"),
        (X, y.iloc[1:], "inconsistent numbers"),
        (X, y.mask(np.arange(len(y)) == 2, np.inf), f"infinite value \\(row {y.index[2]}\\)"),
    ]
    for table, target, message in cases:
        with pytest.raises(DataError, match=message):
            fit(name, table, target)


@pytest.mark.parametrize(
    ("name", "role"),
    [("additive", "smooth"), ("recruitment", "covariates"), ("predation_ml", "reach"), ("stages", "covariates")],
)
def test_a_collinear_covariate_is_named(name, role):
    estimator, X, y, covariate, _ = CASES[name]
    with pytest.raises(DataError, match=f"'twin' is collinear with 'intercept'.*'{covariate}'"):
        clone(estimator).set_params(**{role: [covariate, "twin"]}).fit(X.assign(twin=3 - 2 * X[covariate]), y)


@each
@pytest.mark.parametrize("code", [-999, -9999.0])
def test_missing_value_codes_warn(name, code):
    X, where = spoiled(name, 4, code)
    with ignoring(), pytest.warns(DataWarning, match=where):
        clone(CASES[name].estimator).fit(X, CASES[name].y)


@pytest.mark.parametrize("name", ["additive", "continuous", "threshold", "chain"])
def test_raw_abundance_warns_where_a_log_is_expected(name):
    estimator, X, y, _, abundance = CASES[name]
    with ignoring(), pytest.warns(DataWarning, match=f"'{abundance}'.*looks like raw numbers"):
        clone(estimator).fit(X.assign(**{abundance: np.exp(X[abundance])}), y)
