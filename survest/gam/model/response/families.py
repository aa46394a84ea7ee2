"""The families of a GAM's response. A new one is a class here, and a row of `FAMILIES`.

To add a family, for which `Gamma` is a short one to copy:

1. Subclass `Counted` for counts, or `Amount` for positive amounts. They have the scale, the predictive distribution,
   the residuals, the warnings and the step of a projection. Override any of those that differ.
2. Give it a `link`, a `title` and a `predictor_in_words`. Write `checked`, which refuses impossible responses; `start`,
   `variance`, `deviance` and `slopes`, for IRLS; and `log_density`, `cdf` (or `count_cdf`) and `draw`. The
   log-likelihood must be concave in the linear predictor. A count is `y` times its weight, as `Poisson` shows.
   `family_check` refuses a family whose formulas disagree with its `log_density`.
3. For a parameter such as θ, add a dataclass field, whose default is where its search starts. Add a `Parameter` with
   its bounds to `parameters`, beside an `Amount`'s `SCALE`. REML then estimates it, with no derivatives from you. If it
   sets the scale's units, as the Tweedie's power does, say so in `search_units`.
4. Add a case to `tests/helpers/term_cases.py` and to `tests/benchmarks/peers/mgcv_terms.R`, and a response to `cohorts`
   in `tests/stress/tables.py`.
5. Add it to the docstring of `AdditiveGAM`, and to the guide.

Other code calls a family's methods, and a test fails if it names a family. It reads only two facts, `has_scale` and
`has_additive_errors`. If a family needs other code to act differently, give `Family` a method for that.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from survest._core.display import written
from survest._core.inputs.arguments import check_choice
from survest._core.inputs.values import NEGATIVE, refuse, warn_if_not_log
from survest._core.types import Array, Column
from survest._core.words import Note
from survest.gam.model.response import tweedie
from survest.gam.model.response.distribution import IDENTITY, LOG, LOGIT, NodeCdf, Parameter, Slopes
from survest.gam.model.response.family import CERTAIN, SCALE, Amount, Counted, Family, FittedRows, Outcomes
from survest.gam.model.response.family_check import what_it_lacks
from survest.gam.model.response.predictive import Components, Predictive, StudentPredictive

# Counts that were stored as rounded shares are off by less than this many individuals.
_ROUNDING = 0.05
_MOST_TRIALS = 1e18
POWER = Parameter("power", 1.01, 1.99, lambda p: math.log((p - 1) / (2 - p)), lambda t: 1 + 1 / (1 + math.exp(-t)))


class Gaussian(Family):
    """Normal errors, with the identity link."""

    link = IDENTITY
    title = "Gaussian"
    predictor_in_words = "The response, with normal errors,"
    has_additive_errors = True
    published_scores = ()
    autocorrelation_remedy = "Pass {ar1=True}."
    largest_effect_sd = math.inf

    def start(self, y: Array, weight: Array) -> Array:
        return y

    def variance(self, eta: Array) -> Array:
        return np.ones(np.shape(eta))

    def slopes(self, y: Array, eta: Array, weight: Array) -> Slopes:
        return Slopes(weight * (y - eta), weight, np.zeros(len(y)))

    def deviance(self, y: Array, eta: Array, weight: Array) -> Array:
        return weight * (y - eta) ** 2

    def log_density(self, y: Any, eta: Any, weight: Any) -> Array:
        return (np.log(weight / (2 * np.pi)) - self.deviance(y, eta, weight)) / 2

    def cdf(self, y: Any, eta: Any, weight: Any) -> Array:
        return special.ndtr((y - eta) * np.sqrt(weight))

    def draw(self, eta: Array, weight: Any, rng: np.random.Generator) -> Array:
        return rng.normal(eta, weight**-0.5)

    def checked(self, y: Array, weights: Array, index: pd.Index, label: Column) -> Array:
        return y

    def warn_of_missing_logs(self, y: Array, offset: Array, y_label: Column, offset_label: Column) -> None:
        if y_label is not None:
            warn_if_not_log(y, y_label, "log survival")

    def net_of_offset(self, y: Array, offset: Array) -> Array:
        return y - offset

    def is_at_limit(self, means: Array) -> Array:
        return np.zeros(len(means), dtype=bool)

    def dispersion(self, y: Array, eta: Array, weights: Array, df: float) -> float:
        return float(self.deviance(y, eta, weights).sum()) / df

    def predictive(self, parts: Components, weights: Array) -> Predictive:
        return StudentPredictive(parts)

    def outcomes(self) -> Outcomes:
        step = 0.01
        y = np.arange(-6, 6, step)
        return Outcomes(y, np.full(len(y), step), y + step / 2, 2.0)

    def scores(self, rows: FittedRows) -> tuple[float, float]:
        """The deviance and the log-likelihood, from the fit's own sum of squares, which allows for AR(1) errors."""
        n_rows = len(rows.y)
        deviance = float(rows.scale * rows.df)
        return deviance, float(np.log(rows.weights).sum() - n_rows * (np.log(2 * np.pi * deviance / n_rows) + 1)) / 2

    def scores_in_words(self, scores: Mapping[str, float]) -> str:
        return f"GCV {written(scores['gcv'], 5)}, edf {scores['edf']:.2f}, residual variance {written(scores['scale'])}"

    def deviance_residuals(self, rows: FittedRows, residuals: Array) -> Array:
        return residuals * np.sqrt(rows.weights)

    def serial_residuals(self, rows: FittedRows) -> Array:
        return rows.y - rows.eta

    def residual_columns(self, rows: FittedRows, scaled: Array, order: Array) -> dict[str, Array]:
        return {"standardised": scaled}

    def shown_residuals(self, partial: pd.Series) -> pd.Series:
        return partial

    def check_projection(self, name: str, is_offset: bool) -> None:
        """A log survival always leads from one abundance to the next."""


class Binomial(Counted):
    """Survivors out of known trials, with the logit link. `y` is their share."""

    link = LOGIT
    title = "binomial"
    predictor_in_words = "The log odds of the surviving share"
    are_weights_optional = False
    overdispersion_remedy = "Give each row its own level of a random effect, with {criterion='reml'}."

    def start(self, y: Array, weight: Array) -> Array:
        return special.logit((weight * y + 0.5) / (weight + 1))

    def variance(self, eta: Array) -> Array:
        return LOGIT.mean_change(eta)

    def slopes(self, y: Array, eta: Array, weight: Array) -> Slopes:
        mean = special.expit(eta)
        rest = special.expit(-eta)
        information = weight * mean * rest
        return Slopes(weight * (y - mean), information, information * (rest - mean))

    def deviance(self, y: Array, eta: Array, weight: Array) -> Array:
        return 2 * weight * (np.logaddexp(0, eta) - y * eta - special.entr(y) - special.entr(1 - y))

    def log_density(self, y: Any, eta: Any, weight: Any) -> Array:
        alive = np.round(y * weight)
        ways = -np.log1p(weight) - special.betaln(alive + 1, weight - alive + 1)
        return ways + alive * eta - weight * np.logaddexp(0, eta)

    def log_likelihood(self, y: Array, eta: Array, weight: Array) -> float:
        return float(self.log_density(y, eta, weight).sum())

    def count_cdf(self, count: Array, eta: Array, weight: Any) -> Array:
        dead = np.maximum(weight - count, 1)
        return np.where(count < weight, special.betainc(dead, count + 1, special.expit(-eta)), 1.0)

    def draw(self, eta: Array, weight: Any, rng: np.random.Generator) -> Array:
        return self._survivors(eta, weight, rng) / weight

    def _survivors(self, eta: Array, trials: Any, rng: np.random.Generator) -> Array:
        return rng.binomial(np.asarray(trials).astype(np.int64), special.expit(eta)).astype(float)

    def checked(self, y: Array, weights: Array, index: pd.Index, label: Column) -> Array:
        remedy = "Pass survivors / trials, with the trials as weights."
        refuse((y < 0) | (y > 1), index, label, "value outside 0 to 1", remedy)
        alive = np.round(y * weights)
        remedy = "It must be survivors / trials, and weights must name the column of trials."
        refuse(np.abs(y * weights - alive) > _ROUNDING, index, label, "value with fractional survivors", remedy)
        return alive / weights

    def check_weights(self, weights: Array, index: pd.Index, label: Column) -> None:
        remedy = "With family='binomial', weights are the numbers of trials."
        refuse(weights != np.round(weights), index, label, "fractional value", remedy)

    def is_at_limit(self, means: Array) -> Array:
        return (means == 0) | (means == 1)

    def outcomes(self) -> Outcomes:
        shares = np.arange(8) / 7
        return Outcomes(shares, np.ones(len(shares)), shares, 7.0)

    def is_certain(self, eta: Array) -> Array:
        return np.abs(eta) > CERTAIN

    def weights_for_resamples(self, weights: Array | None) -> Array | float | None:
        return 1.0 if weights is None else weights

    def log_trials(self, weights: Array) -> Array | None:
        return np.log(weights)

    def check_projection(self, name: str, is_offset: bool) -> None:
        """A surviving share always leads from one abundance to the next."""

    def step_weights(self, read: Callable[[], Array], n_steps: int) -> Array:
        """A step's trials are the path's own abundance."""
        return np.ones(n_steps)

    def next_log_abundance(
        self, now: Array, total: Array, weight: Any, scale: Array, rng: np.random.Generator
    ) -> Array:
        trials = np.round(np.exp(np.minimum(now, np.log(_MOST_TRIALS))))
        with np.errstate(divide="ignore"):
            return np.log(self._survivors(total - now, trials, rng))


class Poisson(Counted):
    """Counts whose variance is their mean, with the log link."""

    link = LOG
    title = "Poisson"
    predictor_in_words = "The log of the mean of a Poisson count"
    overdispersion_remedy = "Use {family='negative_binomial'}."

    def start(self, y: Array, weight: Array) -> Array:
        return np.log(y + 0.5)

    def variance(self, eta: Array) -> Array:
        return LOG.mean(eta)

    def slopes(self, y: Array, eta: Array, weight: Array) -> Slopes:
        mean = LOG.mean(eta)
        information = weight * mean
        return Slopes(weight * (y - mean), information, information)

    def deviance(self, y: Array, eta: Array, weight: Array) -> Array:
        return 2 * weight * (-special.entr(y) - y * eta - y + LOG.mean(eta))

    def log_density(self, y: Any, eta: Any, weight: Any) -> Array:
        count = y * weight
        return _per_unit(count * (eta + np.log(weight)) - weight * LOG.mean(eta) - special.gammaln(count + 1), weight)

    def count_cdf(self, count: Array, eta: Array, weight: Any) -> Array:
        return special.gammaincc(count + 1, weight * LOG.mean(eta))

    def draw(self, eta: Array, weight: Any, rng: np.random.Generator) -> Array:
        return _poisson(weight * LOG.mean(eta), rng) / weight

    def checked(self, y: Array, weights: Array, index: pd.Index, label: Column) -> Array:
        refuse(y < 0, index, label, "negative value", NEGATIVE)
        remedy = "This family needs counts. For a rate, pass the count, with the log of its effort as offset."
        refuse(y != np.round(y), index, label, "fractional value", remedy)
        return y


@dataclasses.dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Counts whose variance is μ + μ² / θ, with the log link."""

    theta: float = 1.0

    parameters: ClassVar[tuple[Parameter, ...]] = (Parameter("theta", 1e-3, 1e6),)
    title = "negative binomial"
    predictor_in_words = "The log of the mean of a negative binomial count"
    overdispersion_remedy = ""

    def variance(self, eta: Array) -> Array:
        return LOG.mean(eta) * (1 + LOG.mean(eta) / self.theta)

    def slopes(self, y: Array, eta: Array, weight: Array) -> Slopes:
        odds = eta - math.log(self.theta)
        share = special.expit(odds)
        rest = special.expit(-odds)
        information = weight * (y + self.theta) * share * rest
        return Slopes(weight * (y * rest - self.theta * share), information, information * (rest - share))

    def deviance(self, y: Array, eta: Array, weight: Array) -> Array:
        crowding = np.log1p(y / self.theta) - np.logaddexp(0, eta - math.log(self.theta))
        return 2 * weight * (-special.entr(y) - y * eta - (y + self.theta) * crowding)

    def log_density(self, y: Any, eta: Any, weight: Any) -> Array:
        count = y * weight
        shape = self.theta * weight
        ways = -special.betaln(shape, count + 1) - np.log(shape + count)
        odds = eta - math.log(self.theta)
        return _per_unit(ways - count * np.logaddexp(0, -odds) - shape * np.logaddexp(0, odds), weight)

    def count_cdf(self, count: Array, eta: Array, weight: Any) -> Array:
        return special.betainc(self.theta * weight, count + 1, special.expit(math.log(self.theta) - eta))

    def draw(self, eta: Array, weight: Any, rng: np.random.Generator) -> Array:
        return _poisson(LOG.mean(eta) * rng.gamma(self.theta * weight, 1 / self.theta, np.shape(eta)), rng) / weight


class Gamma(Amount):
    """Positive amounts whose variance is scale x μ², with the log link. A row's shape is its weight over the scale."""

    link = LOG
    title = "gamma"
    predictor_in_words = "The log of the mean of a gamma-distributed amount"

    def start(self, y: Array, weight: Array) -> Array:
        return np.log(y)

    def variance(self, eta: Array) -> Array:
        return LOG.mean(eta) ** 2

    def slopes(self, y: Array, eta: Array, weight: Array) -> Slopes:
        information = weight * LOG.mean(np.log(y) - eta)
        return Slopes(information - weight, information, -information)

    def deviance(self, y: Array, eta: Array, weight: Array) -> Array:
        log_ratio = np.minimum(np.log(y) - eta, 300.0)
        return 2 * weight * (np.expm1(log_ratio) - log_ratio)

    def log_density(self, y: Any, eta: Any, weight: Any) -> Array:
        # Stirling's series, where the terms of the exact form would cancel.
        series = np.log(weight / (2 * np.pi)) / 2 - (1 - 1 / (30 * weight**2)) / (12 * weight)
        at_mean = np.where(weight > 100, series, weight * (np.log(weight) - 1) - special.gammaln(weight))
        return at_mean - np.log(y) - self.deviance(y, eta, weight) / 2

    def cdf(self, y: Any, eta: Any, weight: Any) -> Array:
        return special.gammainc(weight, weight * LOG.mean(np.log(y) - eta))

    def draw(self, eta: Array, weight: Any, rng: np.random.Generator) -> Array:
        return np.maximum(LOG.mean(eta) * rng.gamma(weight, 1 / weight, np.shape(eta)), np.finfo(float).tiny)

    def checked(self, y: Array, weights: Array, index: pd.Index, label: Column) -> Array:
        remedy = "The gamma family needs positive amounts, not their logs. If there are zeros, use family='tweedie'."
        refuse(y <= 0, index, label, "value <= 0", remedy)
        return y


@dataclasses.dataclass(frozen=True)
class Tweedie(Amount):
    """Amounts that can be 0, whose variance is scale x μ^power, with the log link. `tweedie` has its series."""

    power: float = 1.5
    unit: float = 1.0  # a typical positive amount of the table that is being fitted

    parameters: ClassVar[tuple[Parameter, ...]] = (POWER, SCALE)
    link = LOG
    title = "Tweedie"
    predictor_in_words = "The log of the mean of a Tweedie-distributed amount"
    instead_of_ar1 = Family.instead_of_ar1
    autocorrelation_remedy = ""
    farthest = 4000.0  # the chance of a clump is μ^(2 - power), and must vanish at any power

    def start(self, y: Array, weight: Array) -> Array:
        return np.log(np.where(y > 0, y, self.unit / 10))

    def started(self, y: Array, weights: Array) -> Family:
        return Amount.started(dataclasses.replace(self, unit=math.exp(np.log(y[y > 0]).mean())), y, weights)

    def search_units(self, values: Mapping[str, float]) -> dict[str, float]:
        """The scale is in units of y^(2 - power), so in the table's own it would follow every change of the power."""
        return {SCALE.name: self.unit ** (2 - values[POWER.name])}

    def variance(self, eta: Array) -> Array:
        return LOG.mean(self.power * eta)

    def _clumps(self, eta: Array, weight: Any) -> Array:
        return weight * LOG.mean((2 - self.power) * eta) / (2 - self.power)

    def slopes(self, y: Array, eta: Array, weight: Array) -> Slopes:
        rise, fall = 2 - self.power, self.power - 1
        seen = weight * y * LOG.mean(-fall * eta)
        expected = weight * LOG.mean(rise * eta)
        return Slopes(seen - expected, fall * seen + rise * expected, rise**2 * expected - fall**2 * seen)

    def expected_information(self, eta: Array, weight: Array) -> Array:
        return (2 - self.power) * self._clumps(eta, weight)

    def working_weights(self, eta: Array, weight: Array, information: Array) -> Array:
        """The observed information bounds every working residual, even that of a huge catch."""
        return information

    def deviance(self, y: Array, eta: Array, weight: Array) -> Array:
        rise, fall = 2 - self.power, self.power - 1
        log_y = np.log(np.where(y > 0, y, 1.0))
        log_ratio = np.minimum(log_y - eta, 300.0)
        misfit = np.expm1(fall * log_ratio) * rise / fall + np.expm1(np.minimum(-rise * log_ratio, 300.0))
        return 2 * self._clumps(np.where(y > 0, log_y, eta), weight) * np.where(y > 0, misfit, 1.0)

    def log_density(self, y: Any, eta: Any, weight: Any) -> Array:
        log_y = np.log(np.where(y > 0, y, 1.0))
        log_clumps = np.where(y > 0, (2 - self.power) * log_y + np.log(weight / (2 - self.power)), -50.0)
        at_mean = np.where(y > 0, tweedie.log_density_at_mean(log_clumps, self.power) - log_y, 0.0)
        return at_mean - self.deviance(y, eta, weight) / 2

    def cdf(self, y: Any, eta: Any, weight: Any) -> Array:
        return tweedie.cdf(y * LOG.mean(-eta), self._clumps(eta, weight), self.power)

    def chance_below(self, y: Array, eta: Array, weight: Array) -> Array:
        return np.where(y > 0, self.cdf(y, eta, weight), 0.0)

    def cdf_at_nodes(self, eta: Array, weight: Array, shares: Array) -> NodeCdf:
        """Each node takes one number of clumps, where `cdf` would sum over them all."""
        clumps = self._clumps(eta, weight)
        shape = tweedie.clump_shape(self.power)
        shapes = shape * tweedie.positive_counts(shares, clumps)
        rates = shape * clumps * LOG.mean(-eta)
        none = np.exp(-clumps)
        return lambda y, rows: none[rows] + (1 - none[rows]) * special.gammainc(shapes[rows], y * rates[rows])

    def draw(self, eta: Array, weight: Any, rng: np.random.Generator) -> Array:
        clumps = self._clumps(eta, weight)
        shape = tweedie.clump_shape(self.power)
        return LOG.mean(eta) * rng.gamma(shape * _poisson(clumps, rng)) / np.maximum(shape * clumps, 1e-300)

    def checked(self, y: Array, weights: Array, index: pd.Index, label: Column) -> Array:
        refuse(y < 0, index, label, "negative value", f"The Tweedie family needs amounts, not their logs. {NEGATIVE}")
        return y

    def dispersion(self, y: Array, eta: Array, weights: Array, df: float) -> float:
        """REML's, as in mgcv."""
        return self.scale

    def outcomes(self) -> Outcomes:
        y, widths, ends, weight = super().outcomes()
        return Outcomes(np.append(0.0, y), np.append(1.0, widths), np.append(0.0, ends), weight)

    def kind_of_likelihood(self, y: Array, weights: Array) -> Hashable:
        return None if y.all() else "a density, with a probability of 0"

    def is_certain(self, eta: Array) -> Array:
        return self._clumps(eta, 1 / self.scale) < math.exp(-CERTAIN)

    def at_bound(self) -> Note | None:
        if POWER.low + 1e-6 < self.power < POWER.high - 1e-6:
            return None
        return Note(
            "power_at_bound",
            "The Tweedie's power is at its bound of {bound:.2f}, so this family may not suit y. If y is a count, use "
            "{family='negative_binomial'}. If it has no zeros, use {family='gamma'}.",
            bound=self.power,
        )


def _per_unit(log_probability: Array, weight: Any) -> Array:
    """A count's log probability, as that of a whole `y`. Each count stands for 1 / weight of those."""
    return np.minimum(log_probability + np.log(weight), 0.0)


def _poisson(mean: Array, rng: np.random.Generator) -> Array:
    """Past NumPy's largest Poisson, a count is its mean to eight figures."""
    is_huge = mean > 1e16
    return np.where(is_huge, mean, rng.poisson(np.where(is_huge, 0.0, mean)))


FAMILIES: dict[str, Family] = {
    "gaussian": Gaussian(),
    "binomial": Binomial(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "gamma": Gamma(),
    "tweedie": Tweedie(),
}


def find_family(name: str) -> Family:
    """The family of this name, unless its formulas disagree."""
    family = FAMILIES[check_choice("family", name, FAMILIES)]
    if missing := what_it_lacks(family):
        raise NotImplementedError(f"The {name} family is not built yet. It still needs {'; and '.join(missing)}.")
    return family
