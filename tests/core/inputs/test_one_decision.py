"""The rules by which a table's years and series are decided, once, for everything that uses them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, LeaveOneOut, cross_val_predict

from survest import (
    AdditiveGAM,
    HeteroscedasticStockRecruit,
    ThresholdGAM,
    TimeVaryingStockRecruit,
    compare,
    meta_analysis,
)
from survest._core.time.finding import Naming, find_timeline
from survest.exceptions import DataError, DataWarning, ReliabilityWarning
from survest.model_selection import LeaveOneYearOut
from survest.stages import make_transitions
from tests.helpers import families
from tests.helpers.simulated.dependent_nulls import panel, red_noise
from tests.helpers.support import ignoring

rng = np.random.Generator(np.random.PCG64(0))
ONE = panel(rng, 40, 1).drop(columns="stock").assign(e=rng.normal(size=40))
ONE_Y = red_noise(rng, 0.4, 40)
MANY = panel(rng, 12, 4).assign(sst=rng.normal(size=12).repeat(4))
MANY_Y = rng.normal(size=12).repeat(4) + 0.5 * rng.normal(size=48)


def gam(kind=AdditiveGAM, **options):
    return kind(**{"density": "x", "smooth": ()} | options)


def codes_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {each.message.code for each in caught}


@pytest.mark.parametrize("name", families.CASES)
def test_every_estimator_shows_its_timeline(name):
    case, model = families.CASES[name], families.fitted(name)
    table = case.X.reset_index()
    for timeline in (model.timeline_, pickle.loads(pickle.dumps(model.timeline_))):
        assert_array_equal(timeline.years, table.get("year"))
        assert_array_equal(timeline.series, table.get("stock", table.get("site")))
        assert timeline.step == 1 and str(timeline)
    assert not hasattr(clone(model), "timeline_")


def test_changing_the_timelines_years_changes_no_result():
    model = gam().fit(MANY, MANY_Y)
    before = model.density_dependence_test(19, 0)
    model.timeline_.years[:] = 0
    after = model.density_dependence_test(19, 0)
    assert (after.statistic, after.pvalue, after.note) == (before.statistic, before.pvalue, before.note)


def test_the_timeline_has_the_users_own_names_and_the_step_of_pink_salmon():
    X = MANY.assign(year=2 * MANY["year"] - 1970, river=list("aabb") * 12, stock=list("xyxy") * 12)
    timeline = gam().fit(X, MANY_Y).timeline_
    assert timeline.step == 2 and timeline.series.tolist() == list(zip(X["stock"], X["river"], strict=True))


def test_false_says_that_there_is_none():
    bare = gam(ThresholdGAM, threshold="sst").fit(MANY[["x", "sst"]], MANY_Y)
    model = gam(ThresholdGAM, threshold="sst", year=False, series=False).fit(MANY, MANY_Y)
    assert model.timeline_.years is None and model.timeline_.series is None
    with ignoring():
        assert_array_equal(model.threshold_test(19, 0).null_statistics, bare.threshold_test(19, 0).null_statistics)
    assert model.genuine_cv(MANY, MANY_Y).n_folds == 48 and model.simulate(MANY[:1], 2, 0).years is None
    shuffled = ONE.sample(frac=1, random_state=0)
    assert_allclose(
        gam(ar1=True, year=False).fit(shuffled, ONE_Y).params_, gam(ar1=True).fit(shuffled[["x"]], ONE_Y).params_
    )


def test_a_survey_may_be_said_to_have_no_sites_or_years():
    estimator, X, y, *_ = families.CASES["stages_laplace"]
    X, y = X[X["site"] == X["site"].iloc[0]], y[X["site"] == X["site"].iloc[0]]
    with ignoring():
        said, plain = (clone(estimator).set_params(site=none, year=none).fit(X, y) for none in (False, None))
    assert said.timeline_.years is None and said.timeline_.series is None
    assert_allclose(said.params_, plain.params_)
    assert make_transitions(X, site=False)[1].equals(make_transitions(X)[1])


@pytest.mark.parametrize("name", ["flow", "area", "site", "time", "season"])
@pytest.mark.parametrize("role", ["smooth", "linear", "threshold"])
def test_a_covariate_is_no_time_and_no_place_by_its_name_or_its_values(name, role):
    X = ONE[["x"]].assign(**{name: 1980 + np.arange(40) % 12})
    with ignoring():
        timeline = gam(ThresholdGAM if role == "threshold" else AdditiveGAM, **{role: [name]}).fit(X, ONE_Y).timeline_
    assert timeline.years is None and timeline.series is None


def test_the_named_year_beats_a_threshold_covariate_that_looks_like_one():
    X = ONE.assign(flow=np.random.default_rng(0).permutation(40))
    model = gam(ThresholdGAM, threshold="flow", year="year")
    low, high = (model.fit(X.assign(flow=X["flow"] + shift), ONE_Y).threshold_test(19, 0) for shift in (0, 1950))
    assert_allclose(high.null_statistics, low.null_statistics, rtol=1e-4)


@given(st.integers(0, 1000))
def test_measurements_that_are_scattered_near_1950_are_not_years(seed):
    flow = np.random.default_rng(seed).choice(np.arange(1900, 2000), 45, replace=False)
    assert find_timeline(pd.DataFrame({"flow": flow}), Naming()).years is None


def test_a_guess_warns_only_where_it_changes_a_result():
    X = ONE.rename(columns={"year": "season"})
    assert not codes_of(lambda: gam().fit(X[::-1], ONE_Y[::-1]).genuine_cv(X, ONE_Y))
    assert not codes_of(lambda: gam(ar1=True).fit(X, ONE_Y))
    assert codes_of(lambda: gam(ar1=True).fit(X.drop(5), np.delete(ONE_Y, 5))) == {"guessed_years"}
    assert codes_of(lambda: gam(ThresholdGAM, threshold="e").fit(X, ONE_Y).threshold_test(19, 0)) == {"guessed_years"}


def test_two_columns_of_years_are_a_guess_only_if_they_order_the_rows_differently():
    assert not codes_of(lambda: gam().genuine_cv(MANY.assign(brood_year=MANY["year"] - 4), MANY_Y))
    X = MANY.assign(brood_year=MANY["year"] - np.tile([3, 4, 5], 16))
    assert codes_of(lambda: gam().genuine_cv(X, MANY_Y)) == {"guessed_years"}


@pytest.mark.parametrize("label", ["year", "season"])
@pytest.mark.parametrize("cell", [np.nan, "?", 1971.5])
def test_a_cell_with_no_year_is_named_and_the_other_years_stay(label, cell):
    years = MANY["year"].astype(object if cell == "?" else float).mask(MANY.index == 7, cell)
    X = MANY.drop(columns="year").assign(**{label: years})
    with pytest.warns(DataWarning, match=f"'{label}' is missing, or is no whole year, in row 7"):
        model = gam().fit(X, MANY_Y)
    assert_array_equal(model.timeline_.years, MANY["year"].mask(MANY.index == 7))
    assert_array_equal(model.timeline_.series, MANY["stock"])
    with ignoring():
        assert model.genuine_cv(X, MANY_Y).n_folds == 13
        assert "leaves out 1 row" in model.density_dependence_test(19, 0).note
        assert np.isfinite(model.residual_autocorrelation()).all(axis=None)
    with pytest.raises(DataError, match=rf"'{label}' has 1 .*\(row 7\)"):
        gam(ar1=True).fit(X, MANY_Y)


@pytest.mark.parametrize("slip", [19755, 197, 2975, -9])
def test_a_wild_year_is_named(slip):
    X = ONE.assign(s=np.exp(ONE["x"] / 3), year=ONE["year"].replace(1975, slip))
    for model in (gam(), TimeVaryingStockRecruit(spawners="s", target="log_survival")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(X, ONE_Y)
        assert any(f"'year' holds {slip} (row 5)" in str(each.message) for each in caught)


def test_a_meta_analysis_counts_a_row_with_no_year_and_follows_the_rest():
    model = families.CASES["recruitment"].estimator
    X, y = families.datasets.make_stock_recruit(30, n_stocks=3, random_state=0)
    table = X.assign(recruits=y).sample(frac=1, random_state=0)
    model = clone(model).set_params(covariates=(), year=None)
    with ignoring():
        found = meta_analysis(table.assign(year=table["year"].mask(table.index == 4)), model).populations
        expected = meta_analysis(table.drop(4), model).populations
    assert_allclose(found["eta1"], expected["eta1"])
    assert found["n_dropped"].sum() == 1


def test_the_default_folds_hold_out_whole_years_and_say_so():
    by_year = [
        (np.flatnonzero(MANY["year"] != year), np.flatnonzero(MANY["year"] == year)) for year in set(MANY["year"])
    ]
    model = gam(linear=["sst"])
    result = model.genuine_cv(MANY, MANY_Y)
    assert_allclose(result.predictions, cross_val_predict(model, MANY, MANY_Y, cv=by_year))
    errors = pd.Series(result.squared_errors).groupby(MANY["year"]).mean()
    assert result.se == pytest.approx(errors.sem()) and "each year were held out together" in str(result)
    table = compare({"line": LinearRegression()}, MANY[["x", "year"]], MANY_Y)
    assert "each year were held out together" in str(table)
    assert not gam().genuine_cv(ONE, ONE_Y).note


@pytest.mark.parametrize("folds", [{"cv": LeaveOneOut()}, {"cv": 5}, {"groups": "stock"}])
def test_chosen_folds_that_split_a_year_warn(folds):
    with pytest.warns(ReliabilityWarning, match="train on the same years"):
        gam().genuine_cv(MANY, MANY_Y, **folds)


def test_a_splitters_own_years_are_doubted_only_if_the_model_names_others():
    X, cv = MANY.assign(entry_year=MANY["year"] + np.tile([1, 2, 3], 16)), LeaveOneYearOut("entry_year")
    assert not codes_of(lambda: gam().genuine_cv(X, MANY_Y, cv))
    assert codes_of(lambda: gam(year="year").genuine_cv(X, MANY_Y, cv)) == {"folds_split_years"}


@pytest.mark.parametrize("cv", [None, LeaveOneYearOut(), KFold(3)])
def test_the_folds_and_their_standard_error_go_by_the_models_own_years(cv):
    X = MANY.assign(spawned=MANY["year"] - 1969, year=MANY["year"] + np.tile([3, 4, 5], 16))
    found, expected = gam(year="spawned").genuine_cv(X, MANY_Y, cv), gam().genuine_cv(MANY, MANY_Y, cv)
    assert (found.mse, found.se) == pytest.approx((expected.mse, expected.se))


def test_the_folds_go_by_any_models_years_whatever_wraps_it_or_stands_beside_it():
    X = MANY.assign(t=MANY["year"] - 1969, year=np.arange(48) % 5 + 1990)
    expected = gam().genuine_cv(MANY, MANY_Y).mse
    for model in (gam(year="t"), TransformedTargetRegressor(gam(year="t"))):
        table = compare({"none": gam(year=False), "own": model}, X, MANY_Y)
        assert table.loc["own", "cv_mse"] == pytest.approx(expected)
    assert compare({"none": gam(year=False), "own": gam()}, MANY, MANY_Y).loc["own", "cv_mse"] == pytest.approx(
        expected
    )


def test_a_splitter_does_not_take_the_models_covariate_for_the_year():
    with pytest.raises(ValueError, match="LeaveOneYearOut needs years"):
        gam(linear=["flow"]).genuine_cv(ONE.rename(columns={"year": "flow"}), ONE_Y, LeaveOneYearOut())


@pytest.mark.parametrize("name", ["survey_year", "Return Year", "Yr."])
def test_a_covariate_that_is_called_the_year_is_the_year(name):
    X = ONE.rename(columns={"year": name})
    assert_array_equal(gam(ThresholdGAM, threshold=name).fit(X, ONE_Y).timeline_.years, ONE["year"])


def test_a_year_that_one_stock_has_twice_is_named_and_the_stocks_keep_their_order():
    X = MANY.assign(year=MANY["year"].mask(MANY.index == 8, 1971))
    with pytest.warns(DataWarning, match=r"a year twice in one series \(rows 4, 8\)"):
        model = gam(cohorts="separate").fit(X, MANY_Y)
    expected = gam(cohorts="separate").fit(X.drop([4, 8]), np.delete(MANY_Y, [4, 8])).density_dependence_test(19, 0)
    assert_allclose(model.density_dependence_test(19, 0).null_statistics, expected.null_statistics)


def test_the_series_may_be_a_level_of_the_index():
    found = gam(ar1=True, year="year", series="stock").fit(MANY.set_index(["stock", "year"]), MANY_Y)
    assert_allclose(found.params_, gam(ar1=True).fit(MANY, MANY_Y).params_)


def test_a_curve_that_does_not_follow_time_projects_past_a_blank_year():
    X, y = families.datasets.make_stock_recruit(30, random_state=1)
    model = HeteroscedasticStockRecruit(spawners="spawners").fit(X, y)
    with pytest.warns(DataWarning, match="missing in row 3"):
        found = model.simulate(X[:6].assign(year=X["year"].mask(X.index == 3)), 20, 0, False)
    assert_array_equal(found.paths, model.simulate(X[:6], 20, 0, False).paths)


def test_a_fold_does_not_look_for_the_years_again():
    """The training rows alone leave out too many years to look like any."""

    class Own(AdditiveGAM):
        def fit(self, X, y):
            seen.append(super().fit(X, y).timeline_.years)
            return self

    seen = []
    train = np.r_[:10, 30:40]
    gam(Own).genuine_cv(ONE.rename(columns={"year": "season"}), ONE_Y, [(train, np.arange(10, 30))])
    assert_array_equal(seen[0], ONE["year"][train])
