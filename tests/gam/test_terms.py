"""Random effects, weights, offsets, AR(1) errors, families and product terms, against peers and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_predict

from survest import AdditiveGAM, ThresholdGAM, compare
from survest.exceptions import (
    DataError,
    DataWarning,
    IdentifiabilityWarning,
    LimitError,
    ReliabilityWarning,
    SimulationWarning,
)
from survest.model_selection import LeaveOneYearOut, formulations
from tests.helpers.monte_carlo import assert_mean, assert_within, share_se
from tests.helpers.simulated import peer_tables
from tests.helpers.support import expected, ignoring
from tests.helpers.term_cases import AR1, BINOMIAL, BOTH, CASES, LINEAR_LIMIT, NEGATIVE_BINOMIAL, POISSON

T = peer_tables.pooled()
SEARCHES = {
    "switch": ({"switch": ["x", "e1", "kind"], "linear": ["kind"]}, "y"),
    "weights": ({"weights": "w", "offset": "effort"}, "y"),
    "random": ({"random": ["stock"]}, "y"),
    "crossed": ({"random": ["stock", "year"], "criterion": "reml"}, "y"),
    "ar1": ({**AR1, "random": ["stock"], "weights": "w"}, "y"),
    "binomial": (BINOMIAL, "share"),
    "binomial_random": ({**BINOMIAL, "random": ["stock"], "criterion": "reml"}, "share"),
    "poisson": (POISSON, "count"),
    "negative_binomial": (NEGATIVE_BINOMIAL, "count"),
    "gamma": ({"family": "gamma", "offset": "effort"}, "amount"),
    "gamma_random": ({"family": "gamma", "weights": "w", "random": ["stock"]}, "amount"),
}


def fitted(name, table=T):
    model, response = CASES[name]
    with ignoring():
        return clone(model).fit(table, table[response])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("source", ["own", "salmon"])
def test_each_term_and_family_matches_its_peer(source, name, request):
    table = T if source == "own" else peer_tables.pooled_salmon(request.getfixturevalue("table")("pacific_salmon"))
    model = fitted(name, table)
    theirs = expected(f"{source}_terms")[name]
    assert_allclose(model.predict(table), theirs["fitted"], atol=0.01 * np.std(theirs["fitted"]))
    if "se" in theirs:
        assert_allclose(model.predict_se(table), theirs["se"], rtol=0.01)
    else:
        assert_allclose(model.summary()["se"][["x", "e1"]], theirs["coefficient_se"], rtol=1e-3)
    for parameter, value in theirs.get("params", {}).items():
        assert model.params_[parameter] == pytest.approx(value, rel=2e-3)


def test_concurvity_matches_mgcv():
    model = AdditiveGAM(density="x", smooth=["e1", "e2"]).fit(T, T["y"])
    assert_allclose(model.concurvity().T, expected("own_terms")["concurvity"], rtol=1e-4)


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize(("threshold", "n_years", "effect"), [("e2", 12, 1.0), (["e2", "effort"], 4, 0.0)])
def test_the_search_equals_a_fit_of_every_line(name, threshold, n_years, effect):
    options, response = SEARCHES[name]
    table = peer_tables.pooled(4, n_years + 4 * (name == "switch"), effect=effect)
    model = ThresholdGAM(**BOTH, threshold=threshold, k=4 if n_years > 4 else 3, min_fraction=0.35, **options)
    with ignoring():
        model.fit(table, table[response])
    solver, plane, _ = model._searched()
    every = [getattr(solver.at(plane.above(number)), "objective", np.inf) for number in range(model.n_candidates_)]
    assert every[model._fit.line.number] <= min(every) + 1e-6


@pytest.mark.parametrize("name", SEARCHES)
def test_every_option_works_with_averaging_the_test_and_cross_validation(name):
    options, response = SEARCHES[name]
    table = peer_tables.pooled(5, 20, effect=3.0)
    y = table[response]
    model = ThresholdGAM(**BOTH, threshold="e2", average=True, **options)
    with ignoring():
        model.fit(table, y)
        assert abs(model.threshold_) < 0.5
        assert model.threshold_test(99, 0).pvalue <= 0.05
        result = model.genuine_cv(table, y, 2)
        assert_allclose(result.predictions, cross_val_predict(model, table, y, cv=2))
    assert np.isfinite(result.log_score)


def test_formulations_share_the_new_terms():
    models = formulations("x", "e2", ["e1"], switch=["e1"], random=["stock"])
    with ignoring():
        table = compare(models, T, T["y"], cv=list(LeaveOneYearOut().split(T))[:4])
    assert np.isfinite(table["cv_mse"]).all()
    assert all("sd(stock)" in model.fit(T, T["y"]).params_ for model in models.values())


def test_a_new_level_is_at_the_mean_with_the_levels_variance():
    model = fitted("random")
    row = T.iloc[[0]].assign(stock="new")
    effects = model.partial_effects(row)
    assert effects["random(stock)"].item() == 0
    assert model.predict(row)[0] == pytest.approx(effects.sum(axis=1).item())
    half = np.ptp(model.predict_interval(row, kind="mean")) / 2
    # Nearly all of that variance is the stocks', so it has about their degrees of freedom.
    quantile = stats.t.ppf(0.975, T["stock"].nunique() - 1)
    assert half == pytest.approx(quantile * np.hypot(model.predict_se(row)[0], model.params_["sd(stock)"]), rel=0.02)


@pytest.mark.parametrize("name", ["binomial", "poisson", "negative_binomial"])
def test_a_counts_probabilities_intervals_and_draws_agree(name):
    model = fitted(name)
    row = T.iloc[[3]]
    trials = row["trials"].item() if name == "binomial" else 1
    counts = np.arange(trials + 1 if name == "binomial" else 400)
    chances = np.exp(model.log_density(row.iloc[[0] * len(counts)], counts / trials))
    assert chances.sum() == pytest.approx(1, abs=1e-6)
    assert_allclose(model.predict_interval(row, 0.8)[0] * trials, np.searchsorted(np.cumsum(chances), [0.1, 0.9]))
    assert_mean(model.sample_y(row, 20_000, 0)[0] * trials, chances @ counts)


def test_a_binomials_probability_is_its_integral():
    model = fitted("binomial")
    row = T.iloc[[3]].assign(trials=100_000)
    low, high = special.logit(model.predict_interval(row, kind="mean")[0])
    normal = stats.norm((low + high) / 2, (high - low) / (2 * special.ndtri(0.975)))
    alive = round(100_000 * special.expit(high))
    wanted = integrate.quad(
        lambda eta: stats.binom.pmf(alive, 100_000, special.expit(eta)) * normal.pdf(eta), high - 0.1, high + 0.1
    )
    assert np.exp(model.log_density(row, [alive / 100_000])[0]) == pytest.approx(wanted[0], rel=1e-4)


def test_projections_follow_the_family_and_the_errors():
    rows = T.iloc[:2].assign(x=np.log(12))
    model = fitted("binomial")
    with pytest.warns(SimulationWarning, match="below the log of the trials"):  # this table's x is no log abundance
        paths = model.simulate(rows[:1], 20_000, 0, False).paths
    assert_mean(np.exp(paths[:, 0]), 12 * model.predict(rows)[0])
    with pytest.raises(ValueError, match="both density and offset"):
        fitted("poisson").simulate(rows)
    with ignoring():
        model = AdditiveGAM(**BOTH, family="poisson", offset="x").fit(T, T["count"])
    assert_mean(np.exp(model.simulate(rows, 20_000, 0, False).paths[:, 0]), model.predict(rows)[0])
    model = fitted("ar1")
    with pytest.warns(DataWarning, match="2 years apart"):
        steps = np.diff(model.simulate(rows.assign(year=[2000, 2002]), 20_000, 0, False).paths, prepend=0)
    assert_within(np.corrcoef(steps.T)[0, 1], model.params_["rho"] ** 2, 20_000**-0.5)


@pytest.mark.parametrize("name", ["varying", "tensor"])
def test_a_product_terms_projection_is_its_predictions(name):
    model = fitted(name)
    rows = T.iloc[:3].assign(x=0.2)
    paths = model.simulate(rows, 1, 0, False).paths[0]
    before = np.append(0.2, paths[:-1])
    errors = paths - before - model.predict(rows.assign(x=before))
    assert np.abs(errors[:, None] - model.residuals_).min(axis=1).max() < 1e-9


def test_the_test_holds_its_size_with_ar1_errors_and_random_effects():
    model = ThresholdGAM(**BOTH, threshold="e2", **AR1, random=["stock"], line=(1, 0))
    tables = (peer_tables.pooled(4, 15, seed, effect=0.0, is_additive=True) for seed in range(120))
    with ignoring():
        pvalues = [model.fit(table, table["y"]).threshold_test(39, 0).pvalue for table in tables]
    assert_within(np.mean(np.array(pvalues) <= 0.25), 0.25, share_se(0.25, 120))


@pytest.mark.parametrize(
    ("options", "column", "value", "message"),
    [
        ({"weights": "w"}, "w", -1, r"'w' has 1 value <= 0 \(row 4\)"),
        (BINOMIAL, "share", 1.5, r"'share' has 1 value outside 0 to 1 \(row 4\)"),
        (BINOMIAL, "share", 0.123456, r"fractional survivors \(row 4\)"),
        (POISSON, "count", 2.5, r"'count' has 1 fractional value \(row 4\)"),
        (POISSON, "count", -2, r"'count' has 1 negative value \(row 4\)"),
        (AR1, "year", T["year"][0], r"'year' has 2 repeated values.*rows 0, 4"),
    ],
)
def test_bad_values_are_named(options, column, value, message):
    table = T.assign(**{column: T[column].astype(float).mask(T.index == 4, value)})
    with pytest.raises(DataError, match=message):
        AdditiveGAM(**BOTH, **options).fit(table, table[column if "family" in options else "y"])


def test_combinations_with_no_meaning_are_refused():
    with pytest.raises(ValueError, match="no error term to correlate"):
        AdditiveGAM(**BOTH, **AR1, **POISSON).fit(T, T["count"])
    with pytest.raises(ValueError, match="a random effect cannot switch"):
        ThresholdGAM(**BOTH, threshold="e2", random=["stock"], switch=["stock"]).fit(T, T["y"])
    with pytest.raises(ValueError, match="errors already"):
        ThresholdGAM(**BOTH, threshold="e2", **AR1).fit(T, T["y"]).threshold_test(resampling="ar1")
    many = pd.DataFrame({"x": np.cos(np.arange(3000)), "id": np.arange(3000) // 2})
    with pytest.raises(LimitError, match="levels of random effects"):
        AdditiveGAM(density="x", smooth=(), random=["id"]).fit(many, np.sin(many.index))


def test_separation_and_overdispersion_warn():
    with pytest.warns(IdentifiabilityWarning, match="separates the responses"), ignoring(ReliabilityWarning):
        ThresholdGAM(**BOTH, threshold="e2", **BINOMIAL).fit(T, T["share"].mask(T["e2"] > 0.5, 1.0))
    with pytest.warns(ReliabilityWarning, match="negative_binomial"):
        AdditiveGAM(**BOTH, **POISSON).fit(T, T["count"])
    even = stats.poisson.ppf((np.arange(len(T)) * np.sqrt(2) + 0.3) % 1, np.exp(T["effort"]))
    assert AdditiveGAM(**LINEAR_LIMIT, **POISSON).fit(T, even).deviance_ < 1.3 * len(T)


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
@pytest.mark.parametrize("kind", [AdditiveGAM, ThresholdGAM])
def test_a_random_effect_with_one_row_a_level_is_left_to_the_error(kind, criterion):
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.normal(size=40), "e": rng.normal(size=40), "year": range(1980, 2020)})
    y = -0.5 * X["x"] + (X["e"] > 0) + rng.normal(0, 0.5, 40)
    options = {"density": "x", "smooth": (), "criterion": criterion} | (
        {"threshold": "e"} if kind is ThresholdGAM else {}
    )
    with pytest.warns(IdentifiabilityWarning, match="one row for each level: 'year'.*Gaussian model's own error"):
        model = kind(**options, random=["year"]).fit(X, y)
    without = kind(**options).fit(X, y)
    assert model.params_["sd(year)"] == 0
    assert_allclose(model.predict(X), without.predict(X), atol=1e-3)
    assert_allclose(model.predict_interval(X.assign(year=2030)), without.predict_interval(X), atol=1e-3)


def test_folds_that_leave_one_row_a_year_return():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=60), "year": np.tile(range(30), 2), "stock": np.repeat(["a", "b"], 30)})
    y = -0.5 * X["x"] + rng.normal(0, 0.5, 60)
    with pytest.warns(IdentifiabilityWarning, match="in 2 of 2 folds.*one row for each level"):
        found = AdditiveGAM(density="x", smooth=(), random=["year"], year=False).genuine_cv(X, y, groups="stock")
    assert_allclose(
        found.predictions,
        AdditiveGAM(density="x", smooth=(), year=False).genuine_cv(X, y, groups="stock").predictions,
        atol=1e-3,
    )
