"""The table is read as it was meant: each role's column, factors, and the pairing of rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.base import clone

import survest
from survest import AdditiveGAM, HeteroscedasticStockRecruit, ThresholdGAM, datasets, plot
from survest.exceptions import DataError, DataWarning, IdentifiabilityWarning, ReliabilityWarning
from tests.helpers.families import CASES, QUICK, fit, fitted
from tests.helpers.support import ignoring

LINEAR_LIMIT = {
    "additive": "linear",
    "threshold": "linear",
    "recruitment": "covariates",
    "predation_ml": "reach",
    "stages": "covariates",
}
each = pytest.mark.parametrize("name", LINEAR_LIMIT)


def with_term(name, label):
    estimator = clone(CASES[name].estimator)
    return estimator.set_params(**{LINEAR_LIMIT[name]: [*estimator.get_params()[LINEAR_LIMIT[name]], label]})


@pytest.mark.parametrize(
    ("estimator", "name", "order", "taken"),
    [
        (HeteroscedasticStockRecruit(), "recruitment", ["year", "spawners"], "spawners.*'year'.*years"),
        (HeteroscedasticStockRecruit(), "recruitment", ["sst", "spawners"], "'sst'. Did you mean 'spawners'"),
        (AdditiveGAM(), "additive", ["wind", "log_abundance"], "density.*'wind'"),
        (
            survest.StageSurvivalModel(adults="adults", site="site", year="year", **QUICK),
            "stages",
            ["adults", "food", "site", "year"],
            "juveniles.*'food'",
        ),
        (
            survest.TypeIISurvivalRegressor(time="travel_time", prey="smolts", se="survival_se", method="ml"),
            "predation_ml",
            ["travel_time", "smolts", "spill", "survival_se"],
            "predators.*'spill'",
        ),
    ],
)
def test_a_default_position_that_takes_the_wrong_column_warns(estimator, name, order, taken):
    _, X, y, *_ = CASES[name]
    with ignoring(), pytest.warns(DataWarning, match=taken):
        clone(estimator).fit(X[order].apply(lambda column: column if column.name == "site" else column.abs()), y)


def test_every_other_column_warns_of_years_and_of_what_y_was_made_from():
    _, X, y, *_ = CASES["additive"]
    with pytest.warns(DataWarning, match="'year' looks like years"):
        AdditiveGAM(density="log_abundance").fit(X.reset_index(), y.to_numpy())
    with ignoring(), pytest.warns(DataWarning, match="computed from.*'recruits'"):
        AdditiveGAM().fit(X.assign(recruits=np.exp(X["log_abundance"] + y)), y)


@pytest.mark.parametrize("name", CASES)
def test_a_printout_names_the_columns(name):
    line = next(line for line in str(fitted(name)).splitlines() if line.startswith("Columns: "))
    assert CASES[name].abundance in line


@each
def test_the_response_is_not_its_own_predictor(name):
    _, X, y, *_ = CASES[name]
    with pytest.raises(DataError, match="'copy' is y itself"):
        with_term(name, "copy").fit(X.assign(copy=y), y)


@each
@pytest.mark.parametrize("kind", ["text", "category"])
def test_a_factor_is_its_indicators(name, kind):
    _, X, y, *_ = CASES[name]
    codes = np.arange(len(X)) ** 2 % 7 % 3
    levels = ["a", "b", "c"] if kind == "text" else [30, 10, 20]
    column = (
        np.array(levels, dtype=object)[codes] if kind == "text" else pd.Categorical.from_codes(codes, [*levels, 99])
    )
    names = [f"river[{level}]" for level in levels[1:]]
    indicators = X.assign(**{label: 1.0 * (codes == k) for k, label in enumerate(names, 1)})
    plain = with_term(name, names[0])
    plain.set_params(**{LINEAR_LIMIT[name]: [*plain.get_params()[LINEAR_LIMIT[name]], names[1]]})
    with ignoring():
        ours, theirs = with_term(name, "river").fit(X.assign(river=column), y), plain.fit(indicators, y)
    assert ours.params_.index.equals(theirs.params_.index)
    if name == "stages":  # it standardises numbers and not levels, so compare one draw's survival by algebra
        rows = X.iloc[[0, 0]].assign(river=levels[:2])
        logits = [
            np.log(1 / ours._fit.draws.rates(ours._fit.model.settings, ours._rows(rows)).survival(1.0, 1.0)[0, k] - 1)
            for k in (0, 1)
        ]
        assert logits[1] - logits[0] == pytest.approx(ours.posterior_[names[0]][0, 0])
    else:
        assert_allclose(ours.params_, theirs.params_, rtol=1e-4, atol=1e-7)
        assert_allclose(ours.predict(X.assign(river=column)), theirs.predict(indicators), rtol=1e-5)
    assert np.isfinite(ours.simulate(X.assign(river=column)[:3], 3, 0).paths).all()


def test_a_factor_matches_least_squares_and_a_new_level_gets_the_rows_average():
    _, X, y, *_ = CASES["additive"]
    rows = X.assign(river=np.resize(list("aabc"), len(X)), y=y)
    model = AdditiveGAM(density="log_abundance", k=2, smooth=(), linear=["river"]).fit(rows, y)
    theirs = smf.ols("y ~ log_abundance + river", rows).fit()
    assert_allclose(model.summary().loc[["river[b]", "river[c]"], ["lower", "upper"]], theirs.conf_int().iloc[1:3])
    with pytest.warns(DataWarning, match=r"never saw.*'z' in 'river' \(row 1981\)"):
        new = model.predict(rows[:1].assign(river="z"))
    assert new[0] == pytest.approx(theirs.predict(rows.assign(log_abundance=X["log_abundance"].iloc[0])).mean())
    assert [tick.get_text() for tick in plot.regime_curves(model, column="river").get_xticklabels()] == list("abc")


def test_numbers_read_as_text_are_no_factor():
    _, X, y, *_ = CASES["additive"]
    with pytest.raises(DataError, match="held as text"):
        AdditiveGAM(smooth=(), linear=["wind"]).fit(X.astype({"wind": str}), y)


@each
@pytest.mark.parametrize("kind", [float, bool, str])
def test_an_indicator_of_one_row_is_left_out_of_the_fold_that_holds_it_out(name, kind):
    estimator, X, y, *_ = CASES[name]
    fold = [(np.delete(np.arange(len(y)), 7), [7])]
    with ignoring(), pytest.warns(IdentifiabilityWarning, match="left out where it is constant.*'odd'"):
        ours = with_term(name, "odd").genuine_cv(X.assign(odd=(np.arange(len(y)) == 7).astype(kind)), y, fold)
    with ignoring():
        assert ours.predictions[7] == estimator.genuine_cv(X, y, fold).predictions[7]


@each
def test_indexes_that_disagree_warn(name):
    estimator, X, y, *_ = CASES[name]
    with ignoring(), pytest.warns(DataWarning, match="index of y differs"):
        clone(estimator).fit(X, y.set_axis(y.index + 1))
    with ignoring(), pytest.warns(DataWarning, match="index of y differs"):
        estimator.genuine_cv(X, y.set_axis(y.index + 1), cv=[(np.arange(1, len(y)), [0])])


def test_a_y_with_no_labels_of_its_own_is_paired_in_silence():
    estimator, X, y, *_ = CASES["additive"]
    assert_allclose(clone(estimator).fit(X, y.reset_index(drop=True)).predict(X), fitted("additive").predict(X))


def test_a_chains_observations_follow_their_labels():
    _, X, y, *_ = CASES["chain"]
    projection = fitted("chain").simulate(X, 20, 0, False)
    assert projection.r2(X[::-1], y[::-1]).equals(projection.r2(X, y))


@pytest.mark.parametrize("name", ["recruitment", "stages"])
def test_years_may_be_periods(name):
    X = CASES[name].X
    assert fit(name, X.assign(year=pd.PeriodIndex(X["year"].astype(str), freq="Y"))).params_.equals(
        fitted(name).params_
    )


@pytest.mark.parametrize("name", CASES)
def test_a_row_of_the_table_can_be_predicted(name):
    X = CASES[name].X
    assert_allclose(fitted(name).predict(X.iloc[3]), fitted(name).predict(X)[3:4])


@pytest.mark.parametrize("name", CASES)
def test_a_prediction_far_outside_the_data_warns(name):
    _, X, _, covariate, _ = CASES[name]
    with ignoring(), pytest.warns(ReliabilityWarning, match=f"far outside the data: '{covariate}'.*row {X.index[0]}"):
        getattr(fitted(name), "simulate" if name == "runs" else "predict")(
            X[:1].assign(**{covariate: X[covariate].max() + 2 * np.ptp(X[covariate])})
        )


def test_dollar_signs_stay_text_in_every_label():
    X, y = datasets.make_threshold_survival(25, random_state=0)
    model = ThresholdGAM(density="$x_$").fit(X.set_axis(["$x_$", "$a_$", "$b_$"], axis=1), y.rename("$y_$"))
    table = pd.DataFrame({"cv_mse": [1, 1e4], "delta_se": 0.1}, index=["$m_$", "n"])
    figures = [
        plot.threshold_plane,
        plot.regime_probability,
        plot.regime_curves,
        plot.survival_surface,
        plot.residual_diagnostics,
    ]
    for axes in [*(figure(model) for figure in figures), plot.comparison(table)]:
        np.ravel(axes)[0].figure.canvas.draw()  # mathematics this bad would raise
    assert plot.regime_curves(model).get_xlabel() == "$x_$"


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_any_covariates_name_reaches_arviz_and_the_traces():
    estimator, X, y, *_ = CASES["stages"]
    X = X.rename(columns={"food": "adults[t-1]"}).assign(chain=np.cos(X.index))
    with ignoring():
        model = clone(estimator).set_params(covariates=["adults[t-1]", "chain"]).fit(X, y)
    posterior = model.to_arviz().posterior
    assert_allclose(posterior["chain_effect"], model.posterior_["chain"])
    assert posterior["sigma"].coords["site"].values.tolist() == model.sites_
    assert "adults[t-1]" in posterior
    assert "adults[t-1]" in [ax.get_ylabel() for ax in plot.traces(model)]
