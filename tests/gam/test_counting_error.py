"""The GAMs when the density was counted with error, and their test of density dependence."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict

from survest import AdditiveGAM, ContinuousGAM, StageChain, ThresholdGAM
from survest._core.stats.calibration import excess_variance
from survest.exceptions import BoundaryWarning, DataError, DataWarning, FitError, ReliabilityWarning
from tests.helpers.monte_carlo import Z, share_se
from tests.helpers.simulated import counted
from tests.helpers.simulated.dependent_nulls import panel
from tests.helpers.support import ignoring

LINE = {"density": "x", "smooth": (), "k": 2}
MODELS = {
    "additive": AdditiveGAM(density="x", smooth=["e"], weights="w"),
    "continuous": ContinuousGAM(density="x", smooth=(), interactions=["e"]),
    "threshold": ThresholdGAM(density="x", smooth=(), threshold=["x", "e"]),
    "averaged": ThresholdGAM(density="x", smooth=(), threshold="e", average=True),
    "pooled": AdditiveGAM(**LINE, random=["stock"], ar1=True, year="year", series="stock", use_residuals=True),
}


@pytest.fixture(scope="module")
def stocks():
    rng = np.random.default_rng(0)
    X = panel(rng, 15, 3).assign(e=rng.normal(size=45), w=rng.uniform(1, 2, 45), sd=rng.uniform(0.1, 0.5, 45))
    return X, -0.5 * X["x"] + rng.normal(0, 0.5, 45)


@pytest.fixture(scope="module")
def many():
    return counted.cohorts(np.random.default_rng(0), 0.5, slope=-0.4, n=4000)


@given(st.integers(0, 1000))
def test_the_shared_variance_maximises_the_restricted_likelihood(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(40), rng.normal(size=40)])
    known = rng.uniform(0, 0.5, 40)
    values = rng.normal(0, np.sqrt(1 + known))

    def deviance(variance):
        root = (variance + known) ** -0.5
        white = design * root[:, None]
        return (
            np.linalg.lstsq(white, values * root)[1][0] - 2 * np.log(root).sum() + np.linalg.slogdet(white.T @ white)[1]
        )

    found = excess_variance(design, values, known)
    assert abs(found.variance - optimize.minimize_scalar(deviance, bounds=(0, 5)).x) < 0.02 * found.se


def test_a_slope_is_the_textbook_correction_for_attenuation():
    """Fuller's (1987) estimator by moments, and its variance."""
    X, y = counted.cohorts(np.random.default_rng(0), 0.4, slope=-0.2, n=200)
    (ww, we), (_, ee) = np.cov(X["x"], X["x"] + y)
    gain = we / (ww - 0.16)
    scatter = ee - 2 * gain * we + gain**2 * ww
    found = AdditiveGAM(**LINE, density_sd=0.4).fit(X, y).summary().loc["x"]
    assert found["estimate"] == pytest.approx(gain - 1)
    assert found["se"] ** 2 == pytest.approx((ww * scatter + gain**2 * 0.16**2) / (ww - 0.16) ** 2 / 199, rel=0.02)


def test_predictions_are_of_counts_and_projections_of_true_numbers(many):
    X, y = many
    model, exact = (AdditiveGAM(**LINE, density_sd=sd).fit(X, y) for sd in (0.5, None))
    # With one error for all, the best prediction of the counted y is the plain regression's.
    assert_allclose(model.predict_interval(X[:5]), exact.predict_interval(X[:5]))
    assert_allclose([model.loglik_, model.gcv_], [exact.loglik_, exact.gcv_])
    assert model.training_data()[0]["x"].equals(X["x"])
    assert_array_equal(model.training_data()[1], y)
    assert abs(model.params_["x"] + 0.4) < Z * model.summary().loc["x", "se"]
    assert model.scale_ == pytest.approx(0.25, abs=Z * exact.scale_ * np.sqrt(2 / len(y)))
    paths = model.simulate(pd.DataFrame({"x": [8.0]}), 4000, 0, False).paths[:, 0]
    assert abs(paths.mean() - 8 - model.params_ @ [1, 8]) < Z * stats.sem(paths)
    assert paths.var() == pytest.approx(model.scale_, rel=Z * np.sqrt(2 / 4000))


def test_one_populations_steps_lose_the_errors_at_both_ends():
    X, y = counted.walk(np.random.default_rng(0), 0.2, slope=-0.3, n=4000)
    with ignoring():
        model = AdditiveGAM(**LINE, density_sd=0.2).fit(X.drop(columns="year"), y)
    assert model.scale_ == pytest.approx(0.25**2, abs=Z * y.var() * np.sqrt(2 / len(y)))


@pytest.mark.parametrize("name", MODELS)
def test_no_error_changes_nothing_and_each_fold_learns_its_own(stocks, name):
    X, y = stocks
    folds = KFold(4, shuffle=True, random_state=0)
    with ignoring():
        exact = clone(MODELS[name]).fit(X, y)
        for sd, table in ((0, X), ("sd", X.assign(sd=0.0))):
            model = clone(exact).set_params(density_sd=sd).fit(table, y)
            assert_allclose(model.predict_interval(table), exact.predict_interval(X), rtol=1e-9)
        model.fit(X, y)
        assert_allclose(model.genuine_cv(X, y, folds).predictions, cross_val_predict(model, X, y, cv=folds), rtol=1e-7)
        assert_allclose(y - model.residuals_, model.predict(X), atol=1e-9)
        assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    if isinstance(model, ThresholdGAM):
        assert_array_equal(model.predict_regime(X), model.regime_)


def test_a_new_stocks_count_is_not_shrunk_to_the_other_stocks_level():
    rng = np.random.default_rng(0)
    X = panel(rng, 20, 6).assign(x=lambda table: table["x"] + np.tile(3 * np.arange(6), 20))
    model = AdditiveGAM(**LINE, random=["stock"], density_sd=0.5).fit(X, rng.normal(0, 0.5, 120))
    new = pd.DataFrame({"x": [15.0], "stock": "new"})
    assert model.predict(new)[0] == pytest.approx(model.partial_effects(new).sum(axis=1).iloc[0], abs=0.1)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"density_sd": -0.1}, ValueError, "0 or more"),
        ({"density_sd": np.nan}, ValueError, "0 or more"),
        ({"density_sd": 30}, ValueError, "Divide a percentage by 100"),
        ({"density_sd": "fish"}, DataError, "'fish' has 45 values above 2"),
        ({"density_sd": "gap"}, DataError, r"'gap' has 1 missing value.*row 3"),
        ({"density_sd": "e"}, DataError, "negative values"),
        ({"density_sd": 1.5}, FitError, "as large as the counts' whole spread"),
        ({"density_sd": 0.2, "density": None}, ValueError, "needs one density"),
        ({"density_sd": 0.2, "family": "poisson"}, ValueError, "needs family='gaussian'"),
    ],
)
def test_bad_errors_are_refused(stocks, options, error, words):
    X, y = stocks
    with pytest.raises(error, match=words):
        AdditiveGAM(**LINE | options).fit(X.assign(fish=250.0, gap=X["sd"].mask(X.index == 3)), y)


def test_counts_that_are_mostly_error_warn(stocks):
    X, y = stocks
    with pytest.warns(ReliabilityWarning, match="counts' variance is error"):
        AdditiveGAM(**LINE, density_sd=0.9 * X["x"].std()).fit(X, y)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: counted.cohorts(rng, 0.4, rho=0.5),
        lambda rng: counted.walk(rng, 0.0),
        lambda rng: counted.walk(rng, 0.15),
    ],
)
def test_false_alarms_are_no_more_than_chance_allows(make):
    rng = np.random.default_rng(0)
    with ignoring():
        fits = (AdditiveGAM(**LINE, density_sd="sd").fit(*make(rng)) for _ in range(150))
        pvalues = np.array([model.density_dependence_test(39, rng).pvalue for model in fits])
    assert np.sum(pvalues <= 0.05) <= stats.binom.ppf(0.999, 150, 0.05)
    assert abs(pvalues.mean() - 0.5) < Z * np.sqrt(1 / 12 / 150) + 1 / 40


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda X, y: (X.sort_values("x"), y[X["x"].argsort()]),
        lambda X, y: (X.sort_values("x").drop(columns="year"), y[X["x"].argsort()]),
        lambda X, y: (X.round(2), y.round(2)),
        lambda X, y: (X, y + np.resize([0.2, 0.3], 35)),
    ],
    ids=["shuffled", "shuffled with no years", "rounded", "with a catch"],
)
def test_one_population_is_recognised(rewrite):
    with ignoring():
        model = AdditiveGAM(**LINE).fit(*rewrite(*counted.walk(np.random.default_rng(0), 0.1)))
    assert "random walk" in model.density_dependence_test(19, 0).note


def test_the_critical_error_is_where_the_test_stops_rejecting():
    X, y = counted.cohorts(np.random.default_rng(0), 0.2, slope=-0.5)

    def run(sd, y=y):
        with ignoring():
            return AdditiveGAM(**LINE, density_sd=sd).fit(X, y).density_dependence_test(199, 0)

    critical = run(None).critical_sd
    assert run(critical).pvalue > 0.05 >= run(0.98 * critical).pvalue and run(0.3).critical_sd == critical
    assert f"off by more than about {critical:.0%}" in str(run(None)) and "separate cohorts" in str(run(None))
    assert run(None, -y).critical_sd == 0
    # If the end falls as the start rises, no error in the start can be the cause.
    assert run(None, y - 2 * X["x"]).critical_sd == np.inf


def test_the_log_of_the_end_with_an_offset_is_the_same_model():
    X, y = counted.cohorts(np.random.default_rng(0), 0.3, slope=-0.3)
    plain = AdditiveGAM(**LINE, density_sd=0.3).fit(X, y)
    offset = AdditiveGAM(**LINE, density_sd=0.3, offset="x").fit(X, y + X["x"])
    assert_allclose(offset.params_, plain.params_)
    assert offset.density_dependence_test(19, 0).statistic == pytest.approx(
        plain.density_dependence_test(19, 0).statistic
    )
    assert "takes counts as exact" in str(AdditiveGAM(**LINE).fit(X, y))


def test_a_chain_passes_on_the_true_middle_stage():
    """Neither stage is density dependent, so the end follows the start one for one, with an SD of 0.2 √2."""
    rng = np.random.default_rng(0)
    eggs = rng.normal(7, 0.6, 3000)
    larvae = eggs - 1 + rng.normal(0, 0.2, 3000)
    X = pd.DataFrame({"eggs": eggs, "larvae": larvae + rng.normal(0, 0.5, 3000)})
    stages = [(name, AdditiveGAM(density=name, k=2, density_sd=sd)) for name, sd in (("eggs", None), ("larvae", 0.5))]
    chain = StageChain(stages=stages, abundances=["eggs", "larvae"]).fit(X, larvae - 1 + rng.normal(0, 0.2, 3000))
    new = pd.DataFrame({"eggs": [6.0, 8.0]})
    # The two slopes have standard errors of about 0.02 each, and the variances of about 0.01.
    assert np.diff(chain.predict(new))[0] / 2 == pytest.approx(1, abs=Z * 0.03)
    paths = chain.simulate(new, 3000, 0, False)
    assert_allclose(paths.stages["eggs"].paths.var(axis=0), 0.04, atol=Z * 0.01)
    for draws in (paths.paths.T, chain.sample_y(new, 3000, 0)):
        assert_allclose(draws.var(axis=1), 0.08, atol=Z * 0.015)


@pytest.mark.parametrize("make", [counted.harvested, counted.walk_with_gaps])
def test_a_catch_or_missing_rows_do_not_turn_a_walk_into_density_dependence(make):
    rng = np.random.default_rng(0)
    tests = []
    for _ in range(150):
        with ignoring(), contextlib.suppress(FitError):  # a rare walk moves less than its counts' error
            tests.append(AdditiveGAM(**LINE, density_sd="sd").fit(*make(rng)).density_dependence_test(99, rng))
    assert len(tests) > 140
    assert np.mean(["random walk" in each.note for each in tests]) > 0.95
    assert np.mean([each.pvalue <= 0.05 for each in tests]) < 0.05 + Z * np.sqrt(0.05 * 0.95 / 150)


def test_the_test_notices_a_density_that_is_not_a_natural_log():
    X, y = counted.walk(np.random.default_rng(0), sd=0.0)
    with ignoring(), pytest.warns(ReliabilityWarning, match="by 3 times y"):
        AdditiveGAM(**LINE).fit(X.assign(x=3 * X["x"]), y).density_dependence_test(19)
    X, y = counted.cohorts(np.random.default_rng(0), sd=0.2)
    with pytest.warns(ReliabilityWarning, match="not a natural log"):
        AdditiveGAM(density="log10_n", smooth=()).fit(X.assign(log10_n=X["x"] / np.log(10)), y).density_dependence_test(
            19
        )


def test_a_real_stock_whose_spawners_outrun_its_survival_is_still_tested(table):
    """In the last 20 years of this assessment, log spawners move by twice the log survival of six years before."""
    rows = table("ram_legacy").query("stock == 'AMPL3LNO' and recruits > 0").sort_values("year").tail(20)
    X, y = rows[["year"]].assign(x=np.log(rows["spawners"])), np.log(rows["recruits"] / rows["spawners"])
    with ignoring():
        assert 0 < AdditiveGAM(**LINE, cohorts="linked").fit(X, y).density_dependence_test(19, 0).pvalue <= 1


def test_a_threshold_that_only_a_change_in_abundances_spread_made_is_doubted():
    rng = np.random.default_rng(0)
    model = ThresholdGAM(density="x", smooth=(), threshold="year", density_sd="sd")
    with ignoring():
        tests = [model.fit(*counted.wider_later(rng)).threshold_test(39, rng) for _ in range(150)]
    assert np.mean([each.pvalue <= 0.05 and not each.doubt for each in tests]) < 0.05 + Z * np.sqrt(0.05 * 0.95 / 150)


def test_an_error_that_is_more_than_all_the_scatter_warns_in_a_gam_and_in_a_chain():
    rng = np.random.default_rng(0)
    x = rng.normal(8, 0.8, 200)
    with pytest.warns(BoundaryWarning, match="explain all of the scatter"):
        AdditiveGAM(**LINE, density_sd=0.45).fit(pd.DataFrame({"x": x}), rng.normal(-2, 0.14, 200))
    X = pd.DataFrame({"x": x, "middle": x + rng.normal(-1, 0.2, 200), "error": rng.uniform(0.3, 0.4, 200)})
    stages = [("egg", AdditiveGAM(density="x")), ("larva", AdditiveGAM(density="middle", density_sd="error"))]
    with pytest.warns(ReliabilityWarning, match="more than all the scatter that stage 'egg'"):
        chain = StageChain(stages=stages, abundances=["x", "middle"]).fit(X, X["middle"] + rng.normal(-1, 0.6, 200))
    assert chain.estimators_["egg"].terms_ == ["s(x)"]


@pytest.mark.parametrize("options", [{}, {"rho": 0.0}, {"adult_survival": 0.0}])
def test_a_long_lived_stock_with_runs_of_good_years_shows_no_false_density_dependence(options):
    rng = np.random.default_rng(0)
    model = AdditiveGAM(density="x", smooth=(), k=2, density_sd="sd")
    with ignoring():
        tests = [model.fit(*counted.long_lived(rng, **options)).density_dependence_test(39, rng) for _ in range(60)]
    assert np.mean([each.pvalue <= 0.05 for each in tests]) < 0.05 + Z * share_se(0.05, len(tests))


@pytest.mark.parametrize(
    "make", [counted.several_walks, counted.newest_first, counted.uneven_surveys, counted.several_ages]
)
def test_awkward_walks_show_no_false_density_dependence(make):
    rng = np.random.default_rng(0)
    pvalues = []
    for X, y in (make(rng) for _ in range(150)):
        with ignoring():
            model = AdditiveGAM(**LINE, linear=["stock"] * ("stock" in X)).fit(X, y)
            pvalues.append(model.density_dependence_test(39, rng).pvalue)
    assert np.mean(np.array(pvalues) <= 0.05) < 0.05 + Z * share_se(0.05, len(pvalues))


def test_the_cohorts_that_the_user_names_set_the_null_and_need_no_warning():
    rng = np.random.default_rng(0)
    for (X, y), found in ((counted.walk(rng, 0.0), "linked"), (counted.cohorts(rng, 0.0), "separate")):
        model = AdditiveGAM(**LINE).fit(X, y)
        other = "separate" if found == "linked" else "linked"
        assert (
            model.timeline_.cohorts == found and f"pass cohorts='{other}'" in model.density_dependence_test(19, 0).note
        )
        note = model.set_params(cohorts=other).fit(X, y).density_dependence_test(19, 0).note
        assert model.timeline_.cohorts == other and ("random walk" in note) == (other == "linked")


def test_a_finding_that_rests_on_guessing_separate_cohorts_warns(table):
    """Larvae of one stock, in too few years to show that they descend from earlier survivors."""
    rows = table("goa_pollock").dropna(subset=["larvae", "age1_model"])
    X, y = rows.assign(x=np.log(rows["larvae"])), np.log(rows["age1_model"] / rows["larvae"])
    model = AdditiveGAM(density="x", smooth=())
    with pytest.warns(DataWarning, match="separate cohorts, by a guess. As one population they give p"):
        assert model.fit(X, y).density_dependence_test(1999, 0).pvalue <= 0.05
    assert model.set_params(cohorts="linked").fit(X, y).density_dependence_test(1999, 0).pvalue > 0.05


@pytest.mark.parametrize("has_years", [False, True])
def test_independent_rows_are_seldom_taken_for_one_population(has_years):
    rng = np.random.default_rng(0)
    model = AdditiveGAM(density="x", smooth=(), k=2)
    tables = (
        pd.DataFrame({"x": rng.normal(7, 1, 20)} | ({"year": range(20)} if has_years else {})) for _ in range(400)
    )
    with ignoring():
        are_linked = [model.fit(X, rng.normal(-1, 0.5, 20)).timeline_.cohorts == "linked" for X in tables]
    assert np.mean(are_linked) < 0.05 + Z * share_se(0.05, len(are_linked))


def test_a_test_that_finds_nothing_does_not_say_that_density_dependence_stands():
    X, y = counted.cohorts(np.random.default_rng(0), 0.5, n=300)
    test = AdditiveGAM(**LINE, density_sd=0.6).fit(X, y).density_dependence_test(199, 0)
    assert test.pvalue > 0.05 and test.critical_sd > 0
    assert "stands" not in str(test) and "observation error could explain it" in str(test)


def test_a_constant_response_is_refused_with_counting_error_too():
    with pytest.raises(DataError, match="'y' is constant"):
        AdditiveGAM(**LINE, density_sd=0.2).fit(counted.cohorts(np.random.default_rng(0), 0.2)[0], np.ones(35))


def test_surveys_at_no_regular_interval_are_one_population():
    rng = np.random.default_rng(0)
    X, y = counted.uneven_surveys(rng, rng.integers(1, 12, 25))
    with ignoring():
        note = AdditiveGAM(**LINE).fit(X, y).density_dependence_test(19, 0).note
    assert "random walk" in note and "unequal intervals" in note


@pytest.mark.parametrize("span", [2, 3])
def test_rows_that_overlap_in_time_warn(span):
    with ignoring(), pytest.warns(ReliabilityWarning, match=f"over {span} rows, so the rows overlap"):
        AdditiveGAM(**LINE).fit(*counted.overlapping(np.random.default_rng(0), span)).density_dependence_test(19, 0)


def test_the_note_asks_for_years_and_they_reveal_a_shuffled_population():
    X, y = counted.harvested(np.random.default_rng(0))
    order = np.random.default_rng(1).permutation(len(y))
    with ignoring():
        without, given = (
            AdditiveGAM(**LINE).fit(each.iloc[order], y.iloc[order]).density_dependence_test(19, 0).note
            for each in (X.drop(columns="year"), X)
        )
    assert "give their years" in without and "random walk" in given


def test_the_critical_error_may_be_larger_than_a_smooth_series_yearly_changes(table):
    stock = table("ram_legacy").query("stock == 'TILEGM'")
    X, y = stock[["year"]].assign(x=np.log(stock["spawners"])), np.log(stock["recruits"] / stock["spawners"])
    with ignoring():
        exact, rough = (
            AdditiveGAM(**LINE, density_sd=sd).fit(X, y).density_dependence_test(999, 0) for sd in (0, 0.14)
        )
    assert rough.pvalue > 0.05 and exact.critical_sd <= 0.14
