import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pygam import LinearGAM, s
from scipy import optimize

from survest import AdditiveGAM, ContinuousGAM, ThresholdGAM
from survest.datasets import make_threshold_survival
from survest.exceptions import IdentifiabilityWarning
from survest.gam.dynamics.abundance import Abundance
from survest.gam.dynamics.step import draw_paths, project
from tests.helpers.families import CASES, fitted
from tests.helpers.monte_carlo import assert_mean
from tests.helpers.simulated.threshold_truths import additive_coverage
from tests.helpers.support import ignoring

X, y = make_threshold_survival(60, random_state=2)


def test_straight_terms_are_ordinary_least_squares():
    model, ols = AdditiveGAM(k=2).fit(X, y), sm.OLS(y, sm.add_constant(X)).fit()
    theirs = np.column_stack([ols.params, ols.bse, ols.conf_int(), ols.pvalues])
    assert_allclose(model.summary().drop(columns="edf"), theirs, rtol=1e-7)
    assert_allclose(model.predict_interval(X), ols.get_prediction().conf_int(obs=True), rtol=1e-7)
    assert model.aic_ == pytest.approx(ols.aic + 2)


def test_p_splines_are_pygams():
    x, curved = X[["wind"]].to_numpy(), np.sin(X["wind"]) + 0.3 * np.cos(np.arange(len(X)) ** 2)
    ours = AdditiveGAM(density=None, basis="ps", k=8).fit(x, curved)

    def theirs(log_lam):
        return LinearGAM(s(0, n_splines=8, lam=np.exp(log_lam))).fit(x, curved)

    matching = optimize.brentq(lambda log_lam: theirs(log_lam).statistics_["edof"] - ours.edf_, -12, 8)
    assert_allclose(ours.predict(x), theirs(matching).predict(x), atol=1e-4)


@pytest.mark.parametrize("basis", ["tp", "cr", "ps"])
def test_smooths_go_on_as_straight_lines(basis):
    x = X[["wind"]].to_numpy()
    model = AdditiveGAM(density=None, basis=basis, k=6).fit(x, np.sin(x[:, 0]))
    slopes = np.diff(model.predict(x.max() + np.array([[-1e-5], [0], [1], [2]]))) / [1e-5, 1, 1]
    assert_allclose(slopes, slopes[0], rtol=1e-3)


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
def test_selection_keeps_what_matters(criterion):
    target = np.sin(X["wind"]) + 0.05 * np.cos(np.arange(len(X)) ** 2)
    model = AdditiveGAM(smooth="auto", criterion=criterion, gamma=1.4).fit(X, target)
    assert model.terms_ == ["s(log_abundance)", "s(wind)"]
    assert np.isfinite(model.predict(X.drop(columns="temperature"))).all()
    assert model.summary().loc["s(wind)", "p_value"] < 1e-6


def test_selection_by_gcv_is_the_best_subset():
    subsets = [[], ["temperature"], ["wind"], ["temperature", "wind"]]
    best = min(AdditiveGAM(smooth=subset).fit(X, y).gcv_ for subset in subsets)
    assert AdditiveGAM(smooth="auto").fit(X, y).gcv_ == pytest.approx(best)
    forms = [ContinuousGAM(interactions=["wind"], form=form).fit(X, y).gcv_ for form in ("smooth", "linear", "auto")]
    assert forms[2] == pytest.approx(min(forms[:2]))


@pytest.mark.parametrize(("levels", "instead"), [(2, "a straight line"), (3, "k=3")])
def test_few_distinct_values_get_a_smaller_basis(levels, instead):
    with pytest.warns(IdentifiabilityWarning, match=f"'wind' has only {levels} distinct.*{instead}"):
        AdditiveGAM().fit(X.assign(wind=X.index % levels), y)


def test_partial_effects_sum_to_the_prediction_in_each_regime():
    model = ThresholdGAM().fit(X, y)
    assert_allclose(model.partial_effects(X).sum(axis=1), model.predict(X))
    both = [model.partial_effects(X, regime).sum(axis=1) for regime in (0, 1)]
    assert_allclose(np.choose(model.regime_, both), model.predict(X))


@pytest.mark.parametrize(("k", "bias"), [(2, 0), (4, 0.01)])
def test_prediction_intervals_cover_at_22_rows(k, bias):
    """Straight terms are exact, and smooths pay for their smoothing to within a point."""
    with ignoring():
        assert_mean(additive_coverage(22, 1500, np.random.default_rng(0), k=k), 0.95, bias)


@pytest.mark.parametrize("name", ["additive", "continuous", "threshold"])
def test_the_projection_kernel_is_predict_in_a_loop(name):
    model, table = fitted(name), CASES[name].X.iloc[:8]
    noise, level, slow = np.random.default_rng(0).normal(size=(1, 8)), 10.0, []
    for t in range(8):
        with ignoring():
            level += model.predict(table.iloc[[t]].assign(log_abundance=level))[0] + noise[0, t]
        slow.append(level)
    paths = draw_paths(
        model._fit, model._spec.family, model.residuals_, (1, 8), False, np.random.default_rng(0)
    )._replace(noise=noise)
    fast = project(model._fit, Abundance(0), model._forecast(table).values, 10.0, paths)
    assert_allclose(fast[0], slow)


def test_simulate_reads_the_first_abundance_and_resamples_residuals():
    model = fitted("threshold")
    future = pd.DataFrame({"log_abundance": [10, np.nan], "temperature": 6.0, "wind": [5.0, 11.0]})
    errors = model.simulate(future, 50, 0, False).paths[:, 0] - 10 - model.predict(future[:1])
    assert np.abs(errors[:, None] - model.residuals_).min(axis=1).max() < 1e-9
