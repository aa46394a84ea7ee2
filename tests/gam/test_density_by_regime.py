"""Density dependence beside a threshold, where the regimes may differ in abundance and in survival."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from survest import AdditiveGAM
from survest.exceptions import IdentifiabilityWarning
from survest.gam.bootstrap.density_statistic import Residuals, Sample, Statistic
from survest.gam.solvers.precision import Precision
from survest.gam.splits.steps import best_step, lines_of
from tests.helpers.monte_carlo import Z, share_se
from tests.helpers.simulated import regimes
from tests.helpers.support import ignoring


def run_tests(make, count, **options):
    rng = np.random.default_rng(0)
    with ignoring():
        return [
            model.fit(X, y).density_dependence_test(39, rng)
            for model, X, y in (make(rng, **options) for _ in range(count))
        ]


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (regimes.cohorts, {"step": -1}),
        (regimes.cohorts, {"step": 1, "sd": 0.3}),
        (regimes.cohorts, {"more_fish": 0, "step": 0}),
        (regimes.two_covariates, {}),
        (regimes.shift_in_time, {"sd": 0.3}),
        (regimes.skewed_and_unequal, {}),
        (regimes.several_stocks, {"sd": 0.3}),
        (regimes.rare_regime, {}),
        (regimes.three_regimes, {}),
        (regimes.one_population, {}),
    ],
)
def test_steps_between_regimes_are_not_density_dependence(make, options):
    tests = run_tests(make, 80, **options)
    most = 0.05 + Z * share_se(0.05, len(tests))
    assert np.mean([each.pvalue <= 0.05 for each in tests]) < most
    assert np.mean([each.by_regime["pvalue"] <= 0.05 for each in tests]) < most


@pytest.mark.parametrize("step", [-1, 1])
@pytest.mark.parametrize("sd", [0.0, 0.2])
def test_a_slope_within_the_regimes_is_found_and_covered(step, sd):
    tests = run_tests(regimes.cohorts, 50, step=step, sd=sd, slopes=(-0.4, -0.4))
    assert np.mean([each.pvalue <= 0.05 for each in tests]) >= 0.85
    table = pd.concat(each.by_regime for each in tests)
    assert np.mean((table["lower"] < -0.4) & (table["upper"] > -0.4)) > 0.95 - Z * share_se(0.95, len(table))


def test_regimes_of_a_random_climate_do_not_give_real_pollock_density_dependence(pollock):
    """A search among hundreds of lines takes much of the autocorrelation out of 41 residuals."""
    rng = np.random.default_rng(0)
    X, y = pollock
    tables = (regimes.irrelevant_climate(rng, lambda _: (X[["x"]].assign(sd=0.0), y)) for _ in range(30))
    with ignoring():
        pvalues = [model.fit(X, y).density_dependence_test(39, rng).pvalue for model, X, y in tables]
    assert np.sum(np.array(pvalues) <= 0.05) <= stats.binom.ppf(0.999, 30, 0.05)


def test_sites_that_each_keep_one_density_are_compared_with_one_another():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"year": np.tile(range(4), 20), "site": np.repeat(range(20), 4), "x": rng.normal(6, 1, 20).repeat(4)}
    )
    y = -0.5 * X["x"] + rng.normal(0, 0.2, 80)
    test = AdditiveGAM(density="x", smooth=(), k=2, cohorts="separate").fit(X, y).density_dependence_test(99, 0)
    assert test.pvalue == 0.01 and "compared with itself" not in test.note


def test_with_exact_counts_each_regimes_slope_is_that_of_least_squares():
    model, X, y = regimes.cohorts(np.random.default_rng(0), more_fish=4, step=-3, slopes=(0.0, -0.6))
    test = model.fit(X, y).density_dependence_test(199, 0)
    sides = np.eye(2)[model.regime_]
    peer = sm.OLS(y, np.column_stack([sides * X[["x"]].to_numpy(), sides, X["sst"]])).fit(cov_type="HC0")
    table = pickle.loads(pickle.dumps(test)).by_regime
    assert_allclose(table["slope"], peer.params[:2], rtol=1e-7)
    assert (table["upper"] - table["slope"] >= 1.959 * peer.bse[:2]).all()
    assert table["pvalue"][1] == 1 / 200 and "In regime 1 the slope is" in str(test)
    assert (
        AdditiveGAM(density="x", smooth=(), cohorts="separate").fit(X, y).density_dependence_test(19, 0).by_regime
        is None
    )


def test_the_statistic_of_many_resamples_is_that_of_each_ones_own_regression():
    rng = np.random.default_rng(0)
    columns = np.column_stack([np.ones(30), rng.normal(size=30)])
    sides = rng.random((30, 9)) < 0.5
    root, sds = rng.uniform(0.5, 2, 30), rng.uniform(0, 0.3, 30)
    w, y = rng.normal(size=(2, 30, 5))
    found = Statistic(Residuals(columns, Precision(root)), sides, True).overall(Sample(w, root[:, None] * y), sds)

    def left_by(design):
        design = design * root[:, None]
        return (np.eye(30) - design @ np.linalg.pinv(design)) * root

    for k, value in enumerate(found):
        best = [
            min(sides.T, key=lambda side, v=v: np.sum((left_by(np.c_[columns, side]) @ v) ** 2))
            for v in (y[:, k], w[:, k])
        ]
        left = left_by(np.column_stack([columns, *best]))
        terms = (left @ w[:, k]) * (left @ y[:, k]) + np.sum(left**2, axis=0) * sds**2
        assert value == pytest.approx(-terms.sum() / terms.std() / np.sqrt(30))


@pytest.mark.parametrize("in_spread", [False, True])
def test_the_best_step_is_the_one_that_brute_force_finds(in_spread, monkeypatch):
    monkeypatch.setattr("survest._core.blocks._VALUES_PER_BLOCK", 200)
    rng = np.random.default_rng(0)
    model, X, y = regimes.two_covariates(rng, n=22)
    with ignoring():
        values = model.fit(X, y)._data.values
    (lines,) = lines_of(model._spec.search, values)
    design = np.column_stack([np.ones(22), X["wind"]])
    weights = np.ones(22) if in_spread else rng.uniform(0.5, 2, 22)
    plain = sm.WLS(y, design, weights).fit()
    rises = []
    for above in map(lines.plane.above, range(model.n_candidates_)):
        rises.append(2 * (sm.WLS(y, np.c_[design, above], weights).fit().llf - plain.llf))
        if in_spread:  # SciPy divides the statistic by Bartlett's correction
            correction = 1 + (1 / (above.sum() - 1) + 1 / ((~above).sum() - 1) - 1 / 20) / 3
            rises[-1] += stats.bartlett(plain.resid[above], plain.resid[~above]).statistic * correction
    step = best_step([lines], design, y, np.sqrt(weights), in_spread)
    assert step.number == np.argmax(rises)
    assert step.evidence == pytest.approx(max(rises) - 2 * np.log(len(rises)) - 5)


@pytest.mark.parametrize(
    "options", [{"more_fish": 1.5}, {"more_fish": 1.5, "step": 1}, {"more_fish": 0, "spreads": (0.4, 1.0)}]
)
def test_the_true_counting_error_leaves_flat_curves_and_survivals_own_variance(options):
    rng = np.random.default_rng(0)
    found = []
    for model, X, y in (regimes.cohorts(rng, sd=0.3, n=300, **options) for _ in range(40)):
        with ignoring():
            model.set_params(k=2).fit(X, y)
        found.append([*model.params_[["x:regime0", "x:regime1"]], model.scale_])
    assert (np.abs(np.mean(found, axis=0) - [0, 0, 0.04]) < Z * stats.sem(found)).all()


def test_a_step_in_abundance_alone_is_no_threshold_in_survival():
    rng = np.random.default_rng(0)
    with ignoring():
        tables = (regimes.cohorts(rng, more_fish=2, step=0, sd=0.4, n=150) for _ in range(80))
        pvalues = [model.fit(X, y).threshold_test(19, rng).pvalue for model, X, y in tables]
    assert np.mean(np.array(pvalues) <= 0.05) < 0.05 + Z * share_se(0.05, len(pvalues))


def test_a_step_in_survival_at_some_density_is_density_dependence():
    model, X, _ = regimes.cohorts(rng := np.random.default_rng(0))
    y = -1.0 * (X["x"] > 6.5) + rng.normal(0, 0.2, len(X))
    assert model.set_params(threshold="x").fit(X, y).density_dependence_test(99, 0).pvalue == 0.01
    with ignoring():
        model.set_params(density_sd=0.1).fit(X, y)
    with pytest.warns(IdentifiabilityWarning, match="the line reads the density"):
        assert model.density_dependence_test(19, 0).by_regime.isna().all(axis=None)


def test_a_lasting_regime_of_more_fish_and_better_survival_does_not_link_the_cohorts():
    rng = np.random.default_rng(0)
    with ignoring():
        tables = (regimes.cohorts(rng, more_fish=2, step=1) for _ in range(60))
        found = [model.fit(X.sort_values("sst"), y[X["sst"].argsort()]).timeline_.cohorts for model, X, y in tables]
    assert found.count("linked") / 60 < 0.05 + Z * share_se(0.05, 60)
