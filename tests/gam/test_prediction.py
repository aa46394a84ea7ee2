"""A threshold model away from its rows, and intervals that pay for its search."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from survest import AdditiveGAM, ContinuousGAM, ThresholdGAM
from survest.datasets import make_threshold_survival
from survest.exceptions import ReliabilityWarning
from tests.helpers.monte_carlo import assert_mean, assert_within, share_se
from tests.helpers.simulated.threshold_truths import REPORTING, threshold_table
from tests.helpers.support import ignoring

pytestmark = pytest.mark.filterwarnings("ignore::survest.exceptions.IdentifiabilityWarning")


@given(st.integers(0, 10**6), st.floats(-4, 4))
def test_a_regimes_curve_goes_on_with_the_slope_of_all_rows(seed, shift):
    X, y = make_threshold_survival(16, random_state=seed)
    x = 10 + shift
    with ignoring():
        model, basis = (ThresholdGAM(smooth=(), extrapolation=kind).fit(X, y) for kind in ("straight", "basis"))
        assert_allclose(model.predict(X), basis.predict(X), atol=1e-9)
        own = np.sort(X["log_abundance"][model.regime_ == model.regime_[0]])
        right = np.searchsorted(own, x).clip(1, len(own) - 1)
        knots = (
            own[right - 1 : right + 1]
            if own[right] - own[right - 1] > np.ptp(own) / 3
            else np.clip([x], own[0], own[-1])
        )
        inside = np.interp(x, knots, basis.predict(X.iloc[[0] * len(knots)].assign(log_abundance=knots)))
        wanted = inside + np.polyfit(X["log_abundance"], y, 1)[0] * (x - np.clip(x, own[0], own[-1]))
        row = X[:1].assign(log_abundance=x)
        assert_allclose([model.predict(row)[0], model.partial_effects(row).sum(axis=1).iloc[0]], wanted, atol=1e-7)
        assert_allclose(model.predict_se(row), basis.predict_se(row))


@pytest.mark.parametrize("n", [22, 40])
def test_intervals_pay_for_the_search(n):
    rng, covered = np.random.default_rng(0), []
    for truth in list(REPORTING.values()) * 100:
        X, y, _, X_test, mean = threshold_table(truth, n, 0.5, rng, 30)
        with ignoring():
            low, high = ThresholdGAM(smooth=[2]).fit(X, y).predict_interval(X_test).T
        observed = rng.normal(mean, 0.5)
        covered.append(np.mean((low < observed) & (observed < high)))
    assert_mean(covered, 0.95, bias=0.015)


@pytest.mark.parametrize("average", [False, True])
def test_a_projections_first_step_has_the_predictive_variance(average):
    X, y = make_threshold_survival(25, random_state=2)
    model = ThresholdGAM(smooth=(), average=average).fit(X, y)
    row = X[:1].assign(temperature=6.0, wind=8.0, log_abundance=10.0)
    steps, draws = model.simulate(row, 100_000, 0).paths[:, 0] - 10, model.sample_y(row, 100_000, 1)[0]
    low, high = np.quantile(draws, [0.1, 0.9])
    # The steps' errors are resampled residuals and the draws' are normal, which is worth a few points.
    assert_within(np.mean((low < steps) & (steps < high)), 0.8, share_se(0.8, 100_000, 100_000), bias=0.04)


def test_no_salmon_forecast_is_absurd(table):
    for _, rows in table("pacific_salmon").query("stock.str.startswith('Pink S')").groupby("stock"):
        y = np.log(rows["recruits"] / rows["spawners"])
        with ignoring():
            result = ThresholdGAM(density="x", threshold=["pdo", "npgo"], smooth=()).genuine_cv(
                rows.assign(x=np.log(rows["spawners"])), y
            )
        assert np.abs(result.predictions - y.mean()).max() < 6 * y.std()


def test_a_curve_that_runs_away_warns():
    x = np.linspace(0, 3, 30)
    X = pd.DataFrame({"x": np.append(x, x[:12] / 8), "e": np.arange(42)})
    y = np.append(np.sin(9 * x) / 10, 5 + 3 * x[:12] + np.cos(np.arange(12) ** 2) / 50)
    with pytest.warns(ReliabilityWarning, match="far outside the data: it is"):
        ThresholdGAM(threshold="e", smooth=(), line=(1, 29.5), extrapolation="basis").fit(X, y).predict(
            pd.DataFrame({"x": [2.9], "e": 40})
        )


def test_a_density_effect_holds_its_interactions():
    X, y = make_threshold_survival(random_state=0)
    model = ContinuousGAM().fit(X, y)
    curve = model.effect_curve()["effect"]
    wanted = model.predict(pd.DataFrame({**X.median(), "log_abundance": curve.index}))
    assert_allclose(np.diff(curve), np.diff(wanted), atol=1e-9)


def test_strongly_autocorrelated_residuals_warn():
    X, y = make_threshold_survival(effect=0, noise=0.05, random_state=0)
    with pytest.warns(ReliabilityWarning, match="strongly autocorrelated"):
        AdditiveGAM(k=2).fit(X, y + np.sin(X.index / 4))
