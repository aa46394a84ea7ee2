"""Faults in the general solver, the gamma family, and the checks of new families and terms."""

import contextlib
import dataclasses
import pickle
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

from survest import AdditiveGAM, ThresholdGAM
from survest._core import storage
from survest.gam.fitting import fit
from survest.gam.model import families, term_builder
from survest.gam.model.distribution import LOG, Parameter, Slopes
from survest.gam.model.family import Counted
from survest.gam.model.term import Term
from tests.helpers.support import ignoring

SWITCH = {"density": "x", "smooth": (), "threshold": "e"}
LINE = {"density": None, "smooth": (), "linear": ["x"]}


def patchy_catches(seed, family):
    """15 to 40 rows of skewed amounts, or of counts with those means."""
    rng = np.random.default_rng(seed)
    n_rows = rng.choice([15, 20, 25, 30, 40])
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "e": rng.normal(size=n_rows)})
    shape = rng.choice([0.3, 0.5, 1, 2])
    eta = -0.5 * X["x"] + (X["e"] > 0) * rng.choice([0, 1])
    amounts = np.exp(eta) * rng.gamma(shape, 1 / shape, n_rows)
    return X, amounts if family == "gamma" else rng.poisson(rng.choice([3, 100, 1e5]) * amounts)


def amounts(n_rows, shape):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "year": 1990 + np.arange(n_rows)})
    return X, np.exp(1 + X["x"] / 2) * rng.gamma(shape, 1 / shape, n_rows)


def gamma_glm(X, y):
    return sm.GLM(y, sm.add_constant(X["x"]), sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)


@pytest.mark.parametrize("seed", [11337, 12941, 15017, 15433, 17237])
def test_a_negative_binomial_search_of_large_counts_does_not_run_away(seed):
    """The model holds a constant mean, so it cannot fit much worse than one. It predicted counts of 2e130."""
    X, y = patchy_catches(seed, "negative_binomial")
    constant = max(stats.nbinom.logpmf(y, theta, theta / (theta + y.mean())).sum() for theta in (0.2, 0.3, 0.5))
    with ignoring():
        model = ThresholdGAM(**SWITCH, family="negative_binomial").fit(X, y)
    assert model.loglik_ > constant - 5


@pytest.mark.parametrize(
    ("family", "seed", "threshold"),
    [
        ("negative_binomial", 585, 0.7759),  # mgcv's REML is 168.87, against 172.78 at -1.168
        ("negative_binomial", 1037, -0.4944),  # 248.75, against 253.80 at 1.237
        ("gamma", 1220, -0.9801),  # 32.23, against 38.09 at 0.506
    ],
)
def test_the_search_finds_a_split_that_is_far_better_by_reml(family, seed, threshold):
    """The peer is gam(y ~ regime + s(x, by = regime, k = 4), method = "REML")."""
    with ignoring():
        model = ThresholdGAM(**SWITCH, family=family).fit(*patchy_catches(seed, family))
    assert model.threshold_ == pytest.approx(threshold, abs=1e-3)


def test_the_binomial_search_finds_the_split_with_the_least_ubre():
    """mgcv's UBRE is 0.2391 at -0.396, and 0.4024 at 0.114."""
    x = [-0.16, -0.5, -1.96, -0.34, 1.08, -0.94, 0.99, -0.43, -0.59, 2.82, -0.08, 0.38, 0.02, -0.72]
    e = [-0.44, 0.16, 1.07, -0.05, -2.1, -1.0, 2.34, -0.35, 0.94, 0.77, -0.96, 1.47, 0.07, -1.12]
    alive = np.array([3, 4, 5, 1, 2, 3, 3, 2, 5, 1, 4, 2, 1, 4])
    with ignoring():
        model = ThresholdGAM(**SWITCH, family="binomial", weights="trials")
        model.fit(pd.DataFrame({"x": x, "e": e, "trials": 5}), alive / 5)
    assert model.ubre_ < 0.2391 + 1e-3


def test_the_log_density_of_an_outlying_amount_has_students_tail():
    """With a CV of 0.1%, a gamma is a normal, and a new observation is Student's t."""
    X, y = amounts(40, 1e6)
    model = AdditiveGAM(**LINE, family="gamma").fit(X, y)
    peer = sm.OLS(np.log(y), sm.add_constant(X["x"])).fit()
    first = peer.get_prediction()
    logs = first.predicted_mean[0] + 50 * first.se_obs[0]
    wanted = stats.t.logpdf(logs, peer.df_resid, first.predicted_mean[0], first.se_obs[0]) - logs
    assert model.log_density(X[:1], [np.exp(logs)])[0] == pytest.approx(wanted, abs=2)


def test_the_cost_of_a_degree_of_freedom_does_not_widen_a_gamma_models_intervals():
    """A line has no smoothing for `gamma` to change, and a Gaussian model's intervals do not move."""
    X, y = amounts(12, 1e4)
    ends = AdditiveGAM(**LINE, family="gamma", gamma=3).fit(X, y).predict_interval(X)
    peer = sm.OLS(np.log(y), sm.add_constant(X["x"])).fit().get_prediction().conf_int(obs=True)
    assert_allclose(np.diff(np.log(ends)), np.diff(peer), rtol=0.05)


def test_a_gamma_model_of_one_series_is_not_told_to_take_a_random_effect_of_the_year():
    """That effect has one row for each level, so it is held at 0, with the advice to leave it out."""
    with pytest.raises(ValueError, match="ar1=True") as refusal:
        AdditiveGAM(**LINE, family="gamma", ar1=True).fit(*amounts(30, 5))
    assert "log" in str(refusal.value)


class UnweightedGeometric(Counted):
    """Its distribution forgets the row's weight."""

    link = LOG
    title = predictor_in_words = "geometric"

    def checked(self, y, weights, index, label):
        return y

    def start(self, y, weight):
        return np.log(y + 0.5)

    def variance(self, eta):
        return np.exp(eta) * (1 + np.exp(eta))

    def deviance(self, y, eta, weight):
        return 2 * weight * (special.xlogy(y, y) - y * eta - (y + 1) * (np.log1p(y) - np.logaddexp(0, eta)))

    def slopes(self, y, eta, weight):
        share = special.expit(eta)
        information = weight * (y + 1) * share * (1 - share)
        return Slopes(weight * (y - (y + 1) * share), information, information * (1 - 2 * share))

    def log_density(self, y, eta, weight):
        return y * eta - (y + 1) * np.logaddexp(0, eta)

    def count_cdf(self, count, eta, weight):
        return 1 - special.expit(eta) ** (count + 1)

    def draw(self, eta, weight, rng):
        return rng.geometric(special.expit(-eta)) - 1.0


def test_a_family_of_counts_that_forgets_its_weights_is_refused(monkeypatch):
    """With weights of a quarter, its intervals are four times as long as its own draws'."""
    monkeypatch.setitem(families.FAMILIES, "new", UnweightedGeometric())
    X, y = amounts(30, 1)
    with pytest.raises(NotImplementedError):
        AdditiveGAM(**LINE, family="new", weights="w").fit(X.assign(w=0.25), 4 * y.round())


def test_an_amount_whose_parameters_leave_out_the_scale_is_right_or_refused(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Powered(families.Gamma):
        """It declares its parameter as `NegativeBinomial` does."""

        power: float = 1.5
        parameters: ClassVar = (Parameter("power", 1.01, 1.99),)
        title = predictor_in_words = "powered"

    monkeypatch.setitem(families.FAMILIES, "new", Powered())
    X, y = amounts(30, 5)
    with contextlib.suppress(NotImplementedError):
        model = AdditiveGAM(**LINE, family="new").fit(X, y)
        assert_allclose(model.summary()["se"][:2], gamma_glm(X, y).bse, rtol=1e-3)


def test_a_deviance_that_lacks_its_saturated_part_is_right_or_refused(monkeypatch):
    class Unsaturated(families.Gamma):
        title = predictor_in_words = "unsaturated"
        log_density = families.Gamma().log_density

        def deviance(self, y, eta, weight):
            return 2 * weight * (y * np.exp(-eta) + eta)

    monkeypatch.setitem(families.FAMILIES, "new", Unsaturated())
    X, y = amounts(30, 5)
    with contextlib.suppress(NotImplementedError):
        assert AdditiveGAM(**LINE, family="new").fit(X, y).deviance_ == pytest.approx(gamma_glm(X, y).deviance, 1e-4)


@dataclasses.dataclass(frozen=True)
class Season(Term):
    """Two harmonics of the month, whose penalty is `stiffness` times a ridge."""

    name: str
    reads: tuple = ()
    stiffness: float = 1.0
    centres: np.ndarray = 0.0
    switches: bool = False
    width = 4
    n_unpenalised = 0

    def write(self, values, out, start):
        angles = values[:, self.reads] * np.pi / 6 * [1, 2]
        out[:, start : start + 4] = np.hstack([np.sin(angles), np.cos(angles)]) - self.centres

    @property
    def penalties(self):
        return np.full((1, 4), self.stiffness)


def test_a_term_with_its_own_penalty_is_averaged_over_lines_rightly_or_refused(monkeypatch):
    """The smoothing parameter absorbs a penalty's size. The errors' variance is 0.09, and the season's is 0.5."""

    def build_terms(spec, values, y):
        season = Season("season", tuple(spec.smooth), 1e4)
        season = dataclasses.replace(season, centres=season.columns(values).mean(axis=0))
        return [season if term.reads == season.reads else term for term in term_builder.build_terms(spec, values, y)]

    monkeypatch.setattr(fit, "build_terms", build_terms)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(5, 1, 50), "e": rng.normal(size=50), "month": rng.uniform(0, 12, 50)})
    y = rng.normal(-0.3 * X["x"] + np.sin(X["month"] * np.pi / 6) + 0.5 * (X["e"] > 0), 0.3)
    with contextlib.suppress(NotImplementedError, ValueError):
        model = ThresholdGAM(density="x", smooth=["month"], threshold="e", average=True).fit(X, y)
        assert np.mean((model.predict(X) - y) ** 2) < 2 * 0.09


def test_a_term_that_inherits_its_fields_is_stored_with_them(monkeypatch):
    for registry in ("RECORDS", "_RECORD_NAMES"):
        monkeypatch.setattr(storage, registry, dict(getattr(storage, registry)))

    @storage.record("gam.relabelled")
    class Relabelled(term_builder.Smooth):
        @property
        def label(self):
            return self.name

    monkeypatch.setattr(term_builder, "Smooth", Relabelled)
    X, y = amounts(30, 5)
    model = AdditiveGAM(**LINE, family="gamma").fit(X, y)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), gamma_glm(X, y).fittedvalues, rtol=1e-5)
