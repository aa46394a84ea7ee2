"""Quick versions of tests/benchmarks/gam/threshold_study.py, with bounds that allow for their few runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from survest import ThresholdGAM
from survest.datasets import make_threshold_survival
from survest.exceptions import FitError, ReliabilityWarning
from survest.gam.bootstrap import statistic
from survest.gam.splits import candidates, plane
from tests.helpers.monte_carlo import RARE, Z, assert_mean, mean_se
from tests.helpers.simulated.threshold_truths import (
    ADDITIVE,
    REPORTING,
    additive_table,
    holds_split,
    shared_years_table,
    threshold_table,
)
from tests.helpers.support import ignoring

pytestmark = pytest.mark.filterwarnings("ignore::survest.exceptions.IdentifiabilityWarning")


@pytest.mark.parametrize(("resampling", "rho"), [("residual", 0), ("wild", 0), ("ar1", 0.6)])
def test_the_test_holds_its_size_under_curved_additive_truths(resampling, rho):
    rng = np.random.default_rng(0)
    models = (ThresholdGAM(smooth=[2]).fit(*additive_table(ADDITIVE["curved"], 30, 0.5, rng, rho)) for _ in range(600))
    with ignoring():
        tests = [model.threshold_test(99, rng, resampling=resampling) for model in models]
    assert stats.binomtest(sum(test.pvalue <= 0.05 for test in tests), 600, 0.05).pvalue > RARE
    assert sum(bool(test.doubt) for test in tests) <= stats.binom.ppf(1 - RARE, 600, 0.01)


def test_the_test_finds_a_clear_threshold_and_is_repeatable():
    model = ThresholdGAM().fit(*make_threshold_survival(60, random_state=0))
    test = model.threshold_test(199, random_state=0)
    assert test.pvalue == 1 / 200  # the statistic is beyond 1 in 100,000 of the null's
    assert_array_equal(test.null_statistics, model.threshold_test(199, random_state=0).null_statistics)


def test_shared_factorisations_give_the_statistic_of_separate_fits():
    rng = np.random.default_rng(0)
    points, x, responses = rng.normal(size=(20, 2)), rng.normal(size=20), rng.normal(size=(20, 3))
    switching = np.column_stack([np.ones(20), x, x**2, x**3])
    basis, found = linalg.orth(np.column_stack([switching, points])), candidates.find_splits(points, 2, "all", 0.2)
    best = np.full(3, np.inf)
    for line in found.lines:
        changes = switching * candidates.is_above(points, line)[:, None]
        free = linalg.orth(np.column_stack([basis, changes[:, :2]]))
        wiggles = changes[:, 2:] - free @ (free.T @ changes[:, 2:])
        for penalty in (1e15, 3, 1, 0.3, 0.1, 0.01):
            ridge = wiggles.T @ wiggles + penalty * np.linalg.norm(wiggles, 2) ** 2 * np.eye(2)
            hat = free @ free.T + wiggles @ np.linalg.solve(ridge, wiggles.T)
            best = np.minimum(best, np.sum((responses - hat @ responses) ** 2, axis=0) / (20 - hat.trace()) ** 2)
    null = np.sum((responses - basis @ basis.T @ responses) ** 2, axis=0) / (20 - basis.shape[1]) ** 2
    assert_allclose(
        statistic.threshold_statistics(
            basis, statistic.Switching(switching, 2), responses, plane.Plane(points, found, 0, 1)
        ),
        20 * np.log(null / best),
        rtol=1e-6,
    )


def test_the_confidence_set_holds_the_true_split_and_shrinks():
    rng, shares = np.random.default_rng(0), []
    for n in (22, 60):
        held, own = [], []
        for _ in range(100):
            X, y, side, *_ = threshold_table(REPORTING["crossing"], n, 0.5, rng)
            model = ThresholdGAM(smooth=[2]).fit(X, y)
            members = model.threshold_confidence_set()
            held.append(holds_split(members, X[:, 1:], side))
            own.append(len(members) / model.n_candidates_)
        assert stats.binomtest(sum(held), len(held), 0.95, "less").pvalue > RARE
        shares.append(np.median(own))
    assert shares[1] < shares[0] / 3


@pytest.mark.filterwarnings("ignore:A prediction is far outside")  # as it rightly is, in the odd simulated table
def test_averaging_beats_the_best_line_on_short_series():
    rng, excess, covered = np.random.default_rng(0), [], []
    for truth in list(REPORTING.values()) * 60:
        X, y, _, X_test, mean = threshold_table(truth, 22, 0.5, rng, 100)
        best, averaged = ThresholdGAM(smooth=[2]), ThresholdGAM(smooth=[2], criterion="reml", average=True)
        excess.append([np.mean((model.fit(X, y).predict(X_test) - mean) ** 2) for model in (best, averaged)])
        (low, high), observed = averaged.predict_interval(X_test[:10]).T, rng.normal(mean[:10], 0.5)
        covered.append(np.mean((low < observed) & (observed < high)))
    gains = -np.diff(np.log(excess))
    assert gains.mean() > Z * mean_se(gains)
    assert_mean(covered, 0.95)


def test_regime_probabilities_are_sure_far_from_the_line_only():
    X, y = make_threshold_survival(60, random_state=0)
    model = ThresholdGAM().fit(X, y)
    on_line = (model.threshold_ - 7 * model.threshold_coef_[0]) / model.threshold_coef_[1]
    rows = X.iloc[[0] * 201].assign(temperature=7.0, wind=on_line + np.linspace(-5, 5, 201))
    chances = model.predict_regime_proba(rows)
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(chances[[0, -1], 1], model.predict_regime(rows)[[0, -1]], atol=0.01)
    doubtful = rows["wind"][(chances > 0.1).all(axis=1)]
    assert len(doubtful) > 0
    assert np.abs(doubtful - on_line).max() < 1.5


def test_the_thresholds_covariates_are_chosen_inside_fit():
    X, y = make_threshold_survival(60, random_state=0)
    X = X.assign(decoy=np.cos(np.arange(60) ** 2), other=np.sin(np.arange(60) ** 3))
    model = ThresholdGAM(smooth=["wind"], threshold=["decoy", "temperature", "other", "wind"], select_threshold=True)
    assert model.fit(X, y).threshold_columns_ == ["temperature", "wind"]
    assert model.fit(X, (X["other"] > 0) + 0.1 * np.cos(X.index)).threshold_columns_ == ["other"]


def test_resampling_years_holds_the_size_where_resampling_rows_warns():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(400):
        X, y, year = shared_years_table(30, 10, 0, rng)
        model = ThresholdGAM(smooth=(), threshold=1).fit(X, y)
        rejected += model.threshold_test(99, rng, resampling="year", year=year).pvalue <= 0.05
    assert stats.binomtest(rejected, 400, 0.05).pvalue > RARE
    with pytest.warns(ReliabilityWarning, match="resampling='auto'"):
        model.threshold_test(19, 0, resampling="residual")
    with pytest.raises(ValueError, match="pass year="):
        model.threshold_test(resampling="year")


@pytest.mark.parametrize("levels", [2, 3, 4])
def test_a_threshold_covariate_with_few_levels_can_be_tested(levels):
    rng, era = np.random.default_rng(0), np.arange(48) % levels
    X = np.column_stack([rng.normal(size=48), era])

    def pvalue(effect):
        y = era + effect * X[:, 0] * (era > 0) + rng.normal(0, 0.3, 48)
        with ignoring():  # one table in a hundred looks autocorrelated
            return ThresholdGAM(smooth=(), threshold=1).fit(X, y).threshold_test(99, rng).pvalue

    assert pvalue(2) == 0.01
    assert stats.binomtest(sum(pvalue(0) <= 0.05 for _ in range(300)), 300, 0.05).pvalue > RARE
    with pytest.raises(FitError, match="nothing to test"):
        ThresholdGAM(density=None, smooth=(), threshold=1).fit(X, era + X[:, 0]).threshold_test(19)
