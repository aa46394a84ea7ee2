"""What the rest of a GAM asks of its family, with the answers for counts and for positive amounts.

A `Distribution` has the formulas. A `Family` adds what follows from the kind of response: which values and weights it
can have, its scale, its predictive distribution, its residuals and warnings, and how it steps a population forward.
"""

import abc
import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survest._core.display import written
from survest._core.inputs.values import warn_if_not_log
from survest._core.scores import probability_of_counts
from survest._core.stats.dispersion import dispersion
from survest._core.stats.residuals import tie_breakers
from survest._core.types import Array, Column
from survest._core.words import Note
from survest.exceptions import DataError
from survest.gam.model.response.distribution import Distribution, Parameter
from survest.gam.model.response.predictive import AmountPredictive, Components, CountPredictive, Predictive

# With the scale known, a t is a normal.
NORMAL_DF = 1e9
# Odds of 160,000 to 1, or a mean count of 1 in that many.
CERTAIN = 12.0
SCALE = Parameter("scale", 1e-10, 1e4, has_units=True)
_LEAST_TAIL = 1e-12
_LARGEST_MEAN = 1e110


class FittedRows(NamedTuple):
    """The training rows under a fit's best line."""

    y: Array
    eta: Array
    weights: Array
    scale: float
    df: float  # of the residuals


class Outcomes(NamedTuple):
    """Values of `y` that hold nearly all of a distribution whose linear predictor is near 0, for checking it."""

    y: Array
    widths: Array  # what each one's density is multiplied by, for its probability
    ends: Array  # the largest value that each stands for
    weight: float


@dataclasses.dataclass(frozen=True)
class Family(Distribution):
    """A distribution of the response, with its link. The defaults suit a response that is fitted by IRLS."""

    title: ClassVar[str]  # as in "a Poisson model"
    predictor_in_words: ClassVar[str]  # what the linear predictor is, as the subject of a report's sentence
    # `y` is the linear predictor plus an error. So it is fitted by least squares, can be a log survival, and can have
    # AR(1) errors.
    has_additive_errors: ClassVar[bool] = False
    has_scale: ClassVar[bool] = True  # that is estimated
    score_name: ClassVar[str] = "GCV"  # what criterion="gcv" minimises
    published_scores: ClassVar[tuple[str, ...]] = ("deviance",)  # besides those of every GAM
    are_weights_optional: ClassVar[bool] = False  # a new row with none has a weight of 1
    instead_of_ar1: ClassVar[str] = "Give it a random effect of the year, or a smooth of it."
    autocorrelation_remedy: ClassVar[str] = ""  # without one, the residuals are not checked
    # On the log or the logit scale, this SD of a random effect is a factor of 350 each way, 95% of the time.
    largest_effect_sd: ClassVar[float] = 3.0
    farthest: ClassVar[float] = 30.0  # a linear predictor that stands for an infinite one
    is_skewed: ClassVar[bool] = False  # so that a few rows would decide a sum of squared errors

    # Reading a table.

    @abc.abstractmethod
    def checked(self, y: Array, weights: Array, index: pd.Index, label: Column) -> Array:
        """The responses, unless the family cannot have made them."""

    def check_weights(self, weights: Array, index: pd.Index, label: Column) -> None:
        """Refuse positive weights that the family cannot take."""

    def warn_of_missing_logs(self, y: Array, offset: Array, y_label: Column, offset_label: Column) -> None:
        """Warn of raw numbers where a log belongs. A column whose label is None is not checked."""
        if offset_label is not None:
            warn_if_not_log(offset, offset_label, "an offset on the scale of the link")

    def net_of_offset(self, y: Array, offset: Array) -> Array:
        """What the terms have to explain, on the scale of `y`. An offset can be taken off only an identity link."""
        return y

    def is_at_limit(self, means: Array) -> Array:
        """Whether each mean needs an infinite linear predictor."""
        return means == 0

    # Fitting.

    def started(self, y: Array, weights: Array) -> "Family":
        """The family with its parameters where the search for them starts."""
        return self

    def working_weights(self, eta: Array, weight: Array, information: Array) -> Array:
        """The weights of the least-squares problem that stands in for a fit, given its observed `information`."""
        return information

    # The scale.

    @abc.abstractmethod
    def dispersion(self, y: Array, eta: Array, weights: Array, df: float) -> float:
        """The scale that is reported and that standard errors use, given the residual degrees of freedom.

        The distribution of a new observation keeps the likelihood's own scale, which one outlier moves far less.
        """

    def noise(self, weights: Array) -> Array:
        """What the estimated scale is multiplied by in each row's variance."""
        return 1 / weights

    def wald_df(self, df: Any) -> Any:
        """The degrees of freedom of a coefficient's t, given the residuals'."""
        return df

    def sd_multipliers(self, df: Array, rng: np.random.Generator) -> Array:
        """Posterior draws of the root of the scale, over its estimate."""
        return np.sqrt(df / rng.chisquare(df))

    def reported(self, scale: float) -> dict[str, float]:
        """Its entries of `params_`, given the `dispersion`."""
        return {each.name: scale if each is SCALE else getattr(self, each.name) for each in self.parameters}

    @property
    def n_parameters(self) -> int:
        """How many it has estimated, its scale included."""
        return self.has_scale + len(self.shape)

    @property
    def shape(self) -> tuple[float, ...]:
        """The values of its parameters besides the scale."""
        return tuple(getattr(self, each.name) for each in self.parameters if each is not SCALE)

    # Predicting.

    @abc.abstractmethod
    def predictive(self, parts: Components, weights: Array) -> Predictive:
        """The distribution of new observations, from that of their linear predictors."""

    def with_df(self, parts: Components, df: Array) -> Components:
        """Linear predictors that have fewer degrees of freedom than the fit, as those of a new level do."""
        return parts._replace(df=df)

    @abc.abstractmethod
    def outcomes(self) -> Outcomes:
        """What its formulas are checked on."""

    # Scores, residuals and warnings.

    def scores(self, rows: FittedRows) -> tuple[float, float]:
        """The deviance and the log-likelihood of independent rows."""
        deviance = float(self.deviance(rows.y, rows.eta, rows.weights).sum())
        return deviance, self.log_likelihood(rows.y, rows.eta, rows.weights / rows.scale)

    def scores_in_words(self, scores: Mapping[str, float]) -> str:
        """The line of a printout that gives the scores, from the estimator's scores by name."""
        return f"Deviance {written(scores['deviance'])}, edf {scores['edf']:.2f}, scale {written(scores['scale'])}"

    def kind_of_likelihood(self, y: Array, weights: Array) -> Hashable:
        """What two models must share for their likelihoods to be compared. None stands for a density of `y`."""
        return None

    def deviance_residuals(self, rows: FittedRows, residuals: Array) -> Array:
        """The signed roots of the rows' deviances. `residuals` are `y` less its prediction."""
        deviances = np.maximum(self.deviance(rows.y, rows.eta, rows.weights), 0)
        return np.sign(rows.y - self.link.mean(rows.eta)) * np.sqrt(deviances)

    def serial_residuals(self, rows: FittedRows) -> Array:
        """The residuals in which autocorrelation is looked for: by default, the deviance residuals."""
        return self.deviance_residuals(rows, rows.y - self.link.mean(rows.eta))

    def chance_below(self, y: Array, eta: Array, weight: Array) -> Array:
        """The probability of less than `y`."""
        return self.cdf(y, eta, weight)

    def residual_columns(self, rows: FittedRows, scaled: Array, order: Array) -> dict[str, Array]:
        """Its columns of `residual_table`, given the `scaled` deviance residuals and the rows' canonical `order`.

        A standardised residual is Φ⁻¹ of a uniform draw between P(Y < y) and P(Y ≤ y) (Dunn and Smyth 1996).
        """
        arguments = rows.y, rows.eta, rows.weights / rows.scale
        below = self.chance_below(*arguments)
        chances = below + tie_breakers(order) * (self.cdf(*arguments) - below)
        # Far in a tail the chance rounds to 0 or 1, and the deviance residual is then close to the quantile.
        far = np.sign(chances - 0.5) * np.maximum(np.abs(scaled), -special.ndtri(_LEAST_TAIL))
        is_near = np.minimum(chances, 1 - chances) > _LEAST_TAIL
        return {"standardised": np.where(is_near, special.ndtri(chances), far), "deviance": scaled}

    def shown_residuals(self, partial: pd.Series) -> pd.Series:
        """The partial residuals that set a figure's range: those within Tukey's outer fences."""
        first, third = partial.quantile([0.25, 0.75])
        return partial[partial.between(first - 3 * (third - first), third + 3 * (third - first))]

    def is_certain(self, eta: Array) -> Array:
        """Whether the fit leaves each row only one outcome."""
        return np.zeros(len(eta), dtype=bool)

    def overdispersion(self, rows: FittedRows) -> Note | None:
        """What to warn of, if the responses scatter more than the family allows."""
        return None

    def at_bound(self) -> Note | None:
        """What to warn of, if one of its parameters is at a bound that matters."""
        return None

    def weights_for_resamples(self, weights: Array | None) -> Array | float | None:
        """The weights with which a test draws its resamples from the family; or None, to resample the residuals."""
        return None

    # Projecting.

    def log_trials(self, weights: Array) -> Array | None:
        """The log of the number that each row started with, where its weight says."""
        return None

    def check_projection(self, name: str, is_offset: bool) -> None:
        """Refuse a model that cannot step an abundance forward. `is_offset` says that the offset is the density."""
        if not is_offset:
            raise ValueError(
                f"With family={name!r}, y is an abundance and not a survival, so a projection needs to know what it "
                "came from. Fit with the log abundance as both density and offset."
            )

    def step_weights(self, read: Callable[[], Array], n_steps: int) -> Array:
        """The weight of each step of a projection. Calling `read` reads them from its table."""
        return read()

    def next_log_abundance(
        self, now: Array, total: Array, weight: Any, scale: Array, rng: np.random.Generator
    ) -> Array:
        """A draw for each path, where `total` is the log abundance `now` plus the terms, and `scale` is the path's."""
        with np.errstate(divide="ignore"):
            return np.log(self.draw(total, weight / scale, rng))


@dataclasses.dataclass(frozen=True)
class Counted(Family):
    """A family of counts, whose variance its mean fixes.

    The count is `y` times its row's weight: a binomial's survivors, or what was counted in that share of a catch before
    it was scaled up. Each such count stands for 1 / weight whole values of `y`, which share its probability.
    """

    score_name = "UBRE"
    published_scores = ("ubre", "deviance")
    are_weights_optional = True
    has_scale = False
    overdispersion_remedy: ClassVar[str] = ""  # without one, the scatter is not checked

    @abc.abstractmethod
    def count_cdf(self, count: Array, eta: Array, weight: Any) -> Array:
        """The probability of at most `count`."""

    def cdf(self, y: Any, eta: Any, weight: Any) -> Array:
        return self.count_cdf(np.round(y * weight), eta, weight)

    def chance_below(self, y: Array, eta: Array, weight: Array) -> Array:
        counts = np.round(y * weight)
        return np.where(counts > 0, self.count_cdf(np.maximum(counts - 1, 0), eta, weight), 0.0)

    def log_likelihood(self, y: Array, eta: Array, weight: Array) -> float:
        """A weight multiplies its row's log-likelihood."""
        return float(weight @ self.log_density(y, eta, 1.0))

    def dispersion(self, y: Array, eta: Array, weights: Array, df: float) -> float:
        return 1.0

    def noise(self, weights: Array) -> Array:
        return np.zeros(len(weights))

    def wald_df(self, df: Any) -> Any:
        return np.full(np.shape(df), NORMAL_DF)[()]

    def sd_multipliers(self, df: Array, rng: np.random.Generator) -> Array:
        return np.ones(len(df))

    def predictive(self, parts: Components, weights: Array) -> Predictive:
        return CountPredictive(self, parts, weights)

    def with_df(self, parts: Components, df: Array) -> Components:
        """Counts are integrated over a normal, so it is given the t's 95% interval."""
        return parts._replace(sds=parts.sds * special.stdtrit(df, 0.975) / special.ndtri(0.975))

    def outcomes(self) -> Outcomes:
        y = 2 * np.arange(400.0)
        return Outcomes(y, np.full(len(y), 2.0), y, 0.5)

    def scores_in_words(self, scores: Mapping[str, float]) -> str:
        return f"UBRE {written(scores['ubre'], 5)}, edf {scores['edf']:.2f}, deviance {written(scores['deviance'])}"

    def kind_of_likelihood(self, y: Array, weights: Array) -> Hashable:
        return probability_of_counts(weights)

    def is_certain(self, eta: Array) -> Array:
        return eta < -CERTAIN

    def overdispersion(self, rows: FittedRows) -> Note | None:
        if not self.overdispersion_remedy:
            return None
        squares = rows.weights * (rows.y - self.link.mean(rows.eta)) ** 2
        trials = None if self.log_trials(rows.weights) is None else rows.weights
        ratio = dispersion(squares, self.variance(rows.eta), trials, len(squares) - rows.df)
        if ratio is None:
            return None
        return Note(
            "overdispersed",
            "The counts are overdispersed: their variance is {ratio:written3} times the family's, so intervals are too "
            "narrow, p-values too small and curves too wiggly. " + self.overdispersion_remedy,
            ratio=ratio,
        )

    def weights_for_resamples(self, weights: Array | None) -> Array | float | None:
        """Weights do not say how a count was made, so then its residuals are resampled."""
        return 1.0 if weights is None else None

    def next_log_abundance(
        self, now: Array, total: Array, weight: Any, scale: Array, rng: np.random.Generator
    ) -> Array:
        return super().next_log_abundance(now, total, weight, np.ones(len(now)), rng)


@dataclasses.dataclass(frozen=True)
class Amount(Family):
    """A family of amounts, such as weights of catches, whose `scale` REML estimates."""

    scale: float = 1.0

    parameters: ClassVar[tuple[Parameter, ...]] = (SCALE,)
    is_skewed = True
    instead_of_ar1 = "Fit the log of y as a Gaussian response."
    autocorrelation_remedy = "Fit the log of y, with {family='gaussian'} and {ar1=True}."

    def over_scale(self, weights: Array) -> Array:
        return weights / self.scale

    def started(self, y: Array, weights: Array) -> "Family":
        """The family with its scale started at the scatter about the rows' mean."""
        mean = np.average(y, weights=weights)
        if not 1 / _LARGEST_MEAN < mean < _LARGEST_MEAN:
            raise DataError(f"y averages {mean:.3g}, whose variance cannot be computed. Give it in other units.")
        eta = self.start(np.full(len(y), mean), weights)
        return dataclasses.replace(self, scale=float(self.deviance(y, eta, weights).mean()) / 2)

    def working_weights(self, eta: Array, weight: Array, information: Array) -> Array:
        """The observed information would give a tiny amount a huge working residual."""
        return self.expected_information(eta, weight)

    def dispersion(self, y: Array, eta: Array, weights: Array, df: float) -> float:
        """Fletcher's (2012) correction of Pearson's estimate, as in mgcv. It holds whatever the shape of the errors."""
        residuals = y - self.link.mean(eta)
        variance = self.variance(eta)
        step = 1e-5
        rise = np.log(self.variance(eta + step) / self.variance(eta - step)) / (2 * step * self.link.mean_change(eta))
        pearson = float(np.sum(weights * residuals**2 / variance)) / df
        return max(pearson / (1 + max(float(np.mean(rise * residuals)), -0.9)), SCALE.low * self.scale)

    def predictive(self, parts: Components, weights: Array) -> Predictive:
        return AmountPredictive(self, parts)

    def outcomes(self) -> Outcomes:
        step = 0.005
        y = np.exp(np.arange(-8, 6, step))
        return Outcomes(y, y * step, y * np.exp(step / 2), 3.0)
