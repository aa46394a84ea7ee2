"""The Tweedie family, against SciPy's Wright function, the compound Poisson sum, statsmodels and its own draws."""

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from survest import AdditiveGAM, compare
from survest.exceptions import BoundaryWarning, DataError, IdentifiabilityWarning
from survest.gam.model.response.families import Tweedie
from survest.terms import factor, s
from tests.helpers.monte_carlo import assert_within, share_se
from tests.helpers.support import ignoring
from tests.helpers.surveys import small_survey, survey_model

HAULS = small_survey()
PLAIN = {"density": None, "smooth": [s("day", k=4)], "family": "tweedie"}


def clumps_of(mean, power, scale):
    """The Poisson's mean, and each gamma's shape and scale."""
    return (
        mean ** (2 - power) / (scale * (2 - power)),
        (2 - power) / (power - 1),
        scale * (power - 1) * mean ** (power - 1),
    )


def drawn(rng, mean, power, scale):
    rate, shape, size = clumps_of(mean, power, scale)
    return rng.gamma(rng.poisson(rate) * shape, size)


@given(st.floats(1.1, 1.9), st.floats(0.05, 20), st.floats(-4, 6), st.floats(-2, 2))
def test_the_density_is_wrights_function(power, scale, log_y, miss):
    y, eta = np.exp(log_y), log_y + miss
    rate, shape, size = clumps_of(np.exp(eta), power, scale)
    wanted = special.log_wright_bessel(shape, 0, rate * (y / size) ** shape) - log_y - rate - y / size
    found = Tweedie(power=power).log_density(np.array([y]), np.array([eta]), 1 / scale)
    assert found[0] == pytest.approx(wanted, abs=1e-7, rel=1e-9)


@pytest.mark.parametrize("power", [1.01, 1.5, 1.99])
@pytest.mark.parametrize("rate", [1e-6, 0.7, 1.4, 40, 2000, 9990, 10_010, 1e6])
def test_the_density_at_the_mean_is_exact_at_the_bounds_and_across_the_change_of_method(power, rate):
    with mpmath.workdps(40):
        shape = (2 - mpmath.mpf(power)) / (power - mpmath.mpf(1))
        counts = range(max(1, int(rate - 9 * rate**0.5 - 9)), int(rate + 9 * rate**0.5) + 30)
        step = max(1, int((rate * (power - 1)) ** 0.5 / 4))
        terms = (
            j * mpmath.log(rate)
            - rate
            - mpmath.loggamma(j + 1)
            + j * shape * mpmath.log(rate * shape)
            - rate * shape
            - mpmath.loggamma(j * shape)
            for j in counts[::step]
        )
        wanted = float(mpmath.log(step * mpmath.fsum(map(mpmath.exp, terms))))
    found = Tweedie(power=power).log_density(np.ones(1), np.zeros(1), rate * (2 - power))
    assert found[0] == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("power", [1.02, 1.5, 1.95])
@pytest.mark.parametrize("scale", [0.002, 0.1, 5.0])
def test_the_cdf_is_the_sum_over_every_number_of_clumps(power, scale):
    rate, shape, size = clumps_of(3.0, power, scale)
    y = np.array([0, 0.5, 2.9, 3.0, 3.3, 9.0])
    counts = np.arange(1, 3 * rate + 60)[:, None]
    wanted = np.exp(-rate) + np.sum(
        stats.poisson.pmf(counts, rate) * stats.gamma.cdf(y, counts * shape, scale=size), axis=0
    )
    assert_allclose(Tweedie(power=power).cdf(y, np.log(3.0), 1 / scale), wanted, atol=1e-9)


def test_lines_are_statsmodels_glm_at_the_estimated_power():
    X = HAULS.assign(w=1 + HAULS.index % 3)
    model = AdditiveGAM(density=None, smooth=(), linear=["day", "depth"], weights="w", family="tweedie").fit(
        X, X["catch"]
    )
    family = sm.families.Tweedie(var_power=model.params_["power"])
    peer = sm.GLM(X["catch"], sm.add_constant(X[["day", "depth"]]), family, var_weights=X["w"])
    peer = peer.fit(scale=model.params_["scale"], tol=1e-13)
    assert_allclose(model.summary()[["estimate", "se"]][:3], np.transpose([peer.params, peer.bse]), rtol=1e-5)
    assert model.loglik_ == pytest.approx(peer.llf)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_the_catch_change_only_the_intercept_and_the_scale(unit):
    first, second = (AdditiveGAM(**PLAIN).fit(HAULS, HAULS["catch"] * each) for each in (1, unit))
    assert_allclose(second.predict(HAULS), unit * first.predict(HAULS), rtol=1e-5)
    assert_allclose(second.predict_interval(HAULS[:5]), unit * first.predict_interval(HAULS[:5]), rtol=1e-4)
    assert second.params_["power"] == pytest.approx(first.params_["power"], abs=1e-6)
    assert second.scale_ == pytest.approx(first.scale_ * unit ** (2 - first.params_["power"]), rel=1e-4)


@pytest.mark.parametrize(("power", "scale"), [(1.2, 3.0), (1.5, 0.05), (1.8, 8.0)])
def test_intervals_and_densities_are_those_of_the_models_own_draws(power, scale):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"day": rng.uniform(-1, 1, 150)})
    model = AdditiveGAM(**PLAIN).fit(X, drawn(rng, np.exp(2 + X["day"]), power, scale))
    draws = model.sample_y(X[:3], 40_000, 0)
    low, high = model.predict_interval(X[:3], 0.9).T
    # The intervals come from 512 evenly spread nodes.
    assert_within((draws > high[:, None]).mean(axis=1), 0.05, share_se(0.05, 40_000), 2 / 512)
    assert_within((draws < low[:, None]).mean(axis=1), 0.05 * (low > 0), share_se(0.05, 40_000), 2 / 512)
    none = np.exp(model.log_density(X[:3], np.zeros(3)))
    assert_within((draws == 0).mean(axis=1), none, share_se(np.maximum(none, 1e-4), 40_000))
    logs = np.linspace(-40, 9, 3000)
    density = np.exp(model.log_density(X.iloc[[0] * len(logs)], np.exp(logs)) + logs)
    assert none[0] + integrate.trapezoid(density, logs) == pytest.approx(1, abs=1e-3)


def test_residuals_are_normal_though_many_catches_are_0():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"day": rng.uniform(-1, 1, 1000)})
    model = AdditiveGAM(**PLAIN).fit(X, drawn(rng, np.exp(1 + 2 * X["day"]), 1.5, 4.0))
    assert stats.kstest(model.residual_table()["standardised"], "norm").pvalue > 1e-5


@pytest.mark.parametrize("year", [2001, 2007])
@pytest.mark.parametrize(
    ("family", "response"), [("tweedie", "catch"), ("negative_binomial", "count"), ("binomial", "present")]
)
def test_a_year_with_no_catch_is_named_and_the_rest_is_fitted_without_it(year, family, response):
    """Lines and a plane span the same curves on any rows, so the two fits must be one."""
    options = {"smooth": [s("day", k=2), s("lon", "lat", k=3)], "family": family, "min_fraction": 0.0}
    is_empty = HAULS["year"] == year
    with pytest.warns(IdentifiabilityWarning, match=f"every row where 'year' is {year}"):
        model = survey_model(**options).fit(HAULS, HAULS[response].mask(is_empty, 0))
    assert len(model.warnings_) == 1 and model.predict(HAULS[is_empty]).max() < 1e-6
    assert not model.sample_y(HAULS[is_empty], 100, 0).any() and not model.predict_interval(HAULS[is_empty]).any()
    rest = HAULS[~is_empty]
    without = survey_model(**options).fit(rest, rest[response])
    assert_allclose(model.predict(rest), without.predict(rest), rtol=1e-3)
    # The gap between the regimes' years depends on the rows over which their surfaces are centred.
    same = without.params_.index.difference(
        ["intercept", *(f"year[{each}]" for each in rest["year"][without.regime_ != without.regime_[0]])]
    )
    assert_allclose(model.params_[same], without.params_[same], rtol=1e-3, atol=1e-3)


def test_negative_catches_are_refused_by_row():
    with pytest.raises(DataError, match=r"'catch' has 1 negative value \(row 7\)"):
        AdditiveGAM(**PLAIN).fit(HAULS, HAULS["catch"].mask(HAULS.index == 7, -1.0))


def test_a_power_at_its_bound_warns():
    with pytest.warns(BoundaryWarning, match=r"bound of 1\.01.*negative_binomial"):
        AdditiveGAM(**PLAIN).fit(HAULS, np.random.default_rng(0).poisson(3, len(HAULS)))


def test_compare_ranks_by_log_score_and_says_what_a_held_out_year_is_scored_at():
    models = {
        "random": AdditiveGAM(**PLAIN, random=["year"]),
        "factor": AdditiveGAM(**PLAIN, linear=[factor("year")]),
        "map": AdditiveGAM(**PLAIN | {"smooth": [s("lon", "lat", k=12)]}),
    }
    with ignoring():
        table = compare(models, HAULS, HAULS["catch"])
        results = {name: model.genuine_cv(HAULS, HAULS["catch"]) for name, model in models.items()}
    assert table["log_score"].is_monotonic_decreasing and "ranked by log score" in str(table)
    assert_allclose(table["delta"], table["log_score"].max() - table["log_score"])
    gaps = pd.Series(results[table.index[0]].log_densities - results[table.index[1]].log_densities)
    assert table["delta_se"].iloc[1] == pytest.approx(gaps.groupby(HAULS["year"]).mean().sem())
    assert all(result.n_folds == 12 for result in results.values())
    assert ["average of the other levels" in result.note for result in results.values()] == [False, True, False]


def test_a_probability_of_0_is_not_ranked_against_a_density_there():
    models = {name: AdditiveGAM(**PLAIN | {"family": name}) for name in ("tweedie", "gaussian")}
    with ignoring():
        table = compare(models, HAULS, HAULS["catch"])
    assert table["cv_mse"].is_monotonic_increasing and "ranked by squared error" in str(table)
    assert table["log_score"].isna().sum() == 1
