"""A GAM's predictive distribution: its family's, averaged over what the fit does not know.

The linear predictor is a mixture of Student's t, with a component for each line or each regime. A t is a normal whose
variance, and the scale with it, is multiplied by s = df / χ². So

    p(y) = Σ wₖ ∫∫ p(y | η, s scaleₖ) Normal(η; meanₖ, s sdₖ²) p(s) dη ds

With normal errors that is a mixture of t again. For other families, intervals take the integral by quasi-Monte Carlo,
at Sobol points, and densities take it by adaptive Gauss-Hermite quadrature. A family of counts has no scale, so s is 1.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special, stats

from survest._core.blocks import row_blocks
from survest._core.stats.distributions import invert_cdf, student_log_density
from survest._core.stats.student_mixture import mixture_interval
from survest._core.types import Array
from survest.gam.model.response.distribution import Distribution, NodeCdf

_N_NODES = 512
_LARGEST_COUNT = 1e100
_WORK_ARRAYS = 20  # that are held at once
_LOG_LIMITS = (-700.0, 700.0)
_MOST_STEPS = 1100  # enough to double from 1 to any float, or to halve back
_HERMITE = np.polynomial.hermite_e.hermegauss(15)


class Components(NamedTuple):
    """For some rows, each component's t for the linear predictor. The arrays broadcast to (rows, components)."""

    means: Array
    sds: Array
    df: Array
    weights: Array
    noise: Array  # the scale over the row's weight

    def standard_error(self) -> Array:
        """The mixture's standard deviation, from the spread within its components and among them."""
        departures = self.means - np.sum(self.means * self.weights, axis=1, keepdims=True)
        return np.sqrt(np.sum((self.sds**2 + departures**2) * self.weights, axis=1))

    def interval(self, tail: float) -> Array:
        """Each row's equal-tailed interval, of shape (rows, 2)."""
        return mixture_interval(self.means, self.sds, self.df, self.weights, tail)

    def blocks(self, values_per_row: int) -> Iterator[tuple[slice, "Components"]]:
        """The rows in blocks, for work that takes so many values for each."""
        for rows in row_blocks(len(self.means), values_per_row):
            yield rows, Components(*(each[rows] if each.ndim == 2 else each for each in self))

    def chosen(self, which: Array) -> "Components":
        """For each row, the components that it names in `which`."""
        shape = self.means.shape
        return Components(*(np.take_along_axis(np.broadcast_to(each, shape), which, 1) for each in self))

    def drawn(self, n_samples: int, rng: np.random.Generator) -> "Components":
        """So many components for each row, drawn by their weights."""
        shape = len(self.means), n_samples
        if self.weights.ndim == 1:
            return self.chosen(rng.choice(len(self.weights), shape, p=self.weights))
        # Each row has its own chances of two regimes.
        return self.chosen((rng.random(shape) < self.weights[:, 1:]).astype(int))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Independent draws for each row."""
        drawn = self.drawn(n_samples, rng)
        return drawn.means + drawn.sds * rng.standard_t(drawn.df)

    def log_mean(self, logs: Array) -> Array:
        """The log of each row's weighted mean, from the `logs` of its components' values."""
        return special.logsumexp(logs, b=np.broadcast_to(self.weights, logs.shape), axis=1)

    def at_shares(self, shares: Array) -> "Components":
        """The components in which each of these cumulative `shares` of the weight falls."""
        if self.weights.ndim == 1:
            return self.chosen(np.searchsorted(np.cumsum(self.weights), shares)[None])
        return self.chosen((shares < self.weights[:, 1:]).astype(int))


class Predictive(Protocol):
    """The distribution of a new observation in each of some rows."""

    def interval(self, tail: float) -> Array:
        """Each row's equal-tailed interval, of shape (rows, 2)."""

    def log_density(self, y: Array) -> Array:
        """The log density of each row's `y`; for a count, its log probability."""

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Independent draws for each row."""


class StudentPredictive:
    """The predictive distribution with normal errors, whose variance adds to that of the linear predictor."""

    def __init__(self, parts: Components) -> None:
        self.parts = parts._replace(sds=np.sqrt(parts.sds**2 + parts.noise))

    def interval(self, tail: float) -> Array:
        return self.parts.interval(tail)

    def log_density(self, y: Array) -> Array:
        parts = self.parts
        with np.errstate(divide="ignore"):
            own = np.log(parts.weights) + student_log_density(y[:, None], parts.means, parts.sds, parts.df)
        return np.logaddexp.reduce(own, axis=1)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        return self.parts.sample(n_samples, rng)


class CountPredictive:
    """The predictive distribution of a response that is a whole number over its row's `trials`."""

    def __init__(self, family: Distribution, parts: Components, trials: Array) -> None:
        self.family = family
        self.parts = parts
        self.trials = trials

    def interval(self, tail: float) -> Array:
        """The smallest counts at which the distribution reaches each tail, over the trials."""
        shares, quantiles, *_ = _sobol()
        ends = np.empty((len(self.trials), 2))
        for rows, parts in self.parts.blocks(_WORK_ARRAYS * _N_NODES):
            nodes = parts.at_shares(shares)
            eta = nodes.means + nodes.sds * special.ndtri(quantiles)
            ends[rows] = np.transpose([self._quantile(eta, self.trials[rows], each) for each in (tail, 1 - tail)])
        return ends

    def _quantile(self, eta: Array, trials: Array, probability: float) -> Array:
        def is_reached(counts: Array) -> Array:
            return self.family.cdf((counts / trials)[:, None], eta, trials[:, None]).mean(axis=1) >= probability

        low = np.full(len(eta), -1.0)
        high = np.ceil(trials * self.family.link.mean(np.median(eta, axis=1)))
        for _ in range(_MOST_STEPS):
            if (reached := is_reached(high) | (high > _LARGEST_COUNT)).all():
                break
            high = np.where(reached, high, 4 * high + 1)
        for _ in range(_MOST_STEPS):
            if not (is_open := high - low > np.maximum(1, 1e-12 * high)).any():
                break
            middle = np.where(is_open, np.floor((low + high) / 2), high)
            reached = is_reached(middle)
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)
        return high / trials

    def log_density(self, y: Array) -> Array:
        found = np.empty(len(y))
        for rows, parts in self.parts.blocks(_WORK_ARRAYS * self.parts.means.shape[1]):
            arguments = self.family, y[rows, None], self.trials[rows, None], parts.means, _precision(parts.sds)
            found[rows] = parts.log_mean(_integrated(*arguments, *_peak(*arguments)))
        return found

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        return self.family.draw(self.parts.sample(n_samples, rng), self.trials[:, None], rng)


class AmountPredictive:
    """The predictive distribution of an amount whose scale was estimated."""

    def __init__(self, family: Distribution, parts: Components) -> None:
        self.family = family
        self.parts = parts

    def interval(self, tail: float) -> Array:
        shares, quantiles, scales, spare = _sobol()
        ends = np.empty((len(self.parts.means), 2))
        for rows, parts in self.parts.blocks(_WORK_ARRAYS * _N_NODES):
            nodes = parts.at_shares(shares)
            inflation = nodes.df / special.chdtri(nodes.df[:1] if parts.df.ndim == 1 else nodes.df, scales)
            eta = nodes.means + nodes.sds * np.sqrt(inflation) * special.ndtri(quantiles)
            at_nodes = self.family.cdf_at_nodes(eta, 1 / (nodes.noise * inflation), spare)
            ends[rows] = np.transpose([self._quantile(eta, at_nodes, each) for each in (tail, 1 - tail)])
        return ends

    def _quantile(self, eta: Array, at_nodes: NodeCdf, probability: float) -> Array:
        """Found on the log scale, in a bracket that is widened from the mean. It is 0 below the smallest float."""
        found = np.zeros(len(eta))
        with np.errstate(divide="ignore"):
            positive = np.flatnonzero(at_nodes(found[:, None], np.arange(len(eta))).mean(axis=1) < probability)
        if not len(positive):
            return found

        def cdf(log_y: Array, rows: Array) -> Array:
            with np.errstate(over="ignore"):
                return at_nodes(np.exp(log_y)[:, None], positive[rows]).mean(axis=1)

        rows = np.arange(len(positive))
        near = np.log(np.maximum(self.family.link.mean(np.median(eta[positive], axis=1)), 1e-300))
        direction = np.where(cdf(near, rows) < probability, 1.0, -1.0)
        far = near.copy()
        for step in 0.25 * 3.0 ** np.arange(9):  # together, further than from the smallest float to the largest
            near[rows] = far[rows]
            far[rows] = np.clip(far[rows] + step * direction[rows], *_LOG_LIMITS)
            rows = rows[(cdf(far[rows], rows) - probability) * direction[rows] < 0]
            if not len(rows):
                break
        found[positive] = np.exp(invert_cdf(cdf, probability, np.minimum(near, far), np.maximum(near, far)))
        found[positive[rows]] = np.where(direction[rows] > 0, np.inf, 0.0)
        return found

    def log_density(self, y: Array) -> Array:
        found = np.empty(len(y))
        z, mass = (each[:, None, None] for each in _HERMITE)
        for rows, parts in self.parts.blocks(len(z) * _WORK_ARRAYS * self.parts.means.shape[1]):
            own, weight, precision = y[rows, None], 1 / parts.noise, _precision(parts.sds)
            peak, curvature = _peak(self.family, own, weight, parts.means, precision)
            # An outlier is far likelier under a larger scale, so the nodes follow the posterior of 1 / s. It is nearly
            # a gamma distribution. The peak is the same for every s.
            misfit = self.family.deviance(own, peak, weight) + precision * (peak - parts.means) ** 2
            shrink = special.chdtri(parts.df + 1, special.ndtr(z)) / (parts.df + misfit)
            prior = _log_gamma_density(shrink, parts.df / 2, parts.df / 2)
            proposal = _log_gamma_density(shrink, (parts.df + 1) / 2, (parts.df + misfit) / 2)
            each = _integrated(
                self.family, own, weight * shrink, parts.means, precision * shrink, peak, curvature * shrink
            )
            found[rows] = parts.log_mean(
                np.logaddexp.reduce(each + prior - proposal + np.log(mass / np.sqrt(2 * np.pi)))
            )
        return found

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        drawn = self.parts.drawn(n_samples, rng)
        inflation = drawn.df / rng.chisquare(drawn.df)
        eta = rng.normal(drawn.means, drawn.sds * np.sqrt(inflation))
        return self.family.draw(eta, 1 / (drawn.noise * inflation), rng)


def _log_gamma_density(x: Array, shape: Array, rate: Array) -> Array:
    return shape * np.log(rate * x) - rate * x - np.log(x) - special.gammaln(shape)


def _precision(sds: Array) -> Array:
    return 1 / np.maximum(sds, 1e-9) ** 2


@functools.cache
def _sobol() -> Array:
    """Evenly spread probabilities: for the component, the linear predictor, the scale, and the family's own use."""
    return ((stats.qmc.Sobol(4, scramble=False).random(_N_NODES) + 0.5 / _N_NODES) % 1).T


def _peak(family: Distribution, y: Array, weight: Array, means: Array, precision: Array) -> tuple[Array, Array]:
    """The likeliest linear predictor, given `y` and a normal prior; and the curvature of its log density there."""
    seen = family.start(y, weight)
    information = family.slopes(y, seen, weight).information
    peak = (means * precision + seen * information) / (precision + information)
    for _ in range(_MOST_STEPS):
        slopes = family.slopes(y, peak, weight)
        step = (slopes.score - (peak - means) * precision) / (slopes.information + precision)
        peak = peak + np.clip(step, -1, 1)
        if np.abs(step).max() < 1e-6:
            break
    return peak, slopes.information + precision


def _integrated(
    family: Distribution, y: Array, weight: Array, means: Array, precision: Array, peak: Array, curvature: Array
) -> Array:
    """The log density of `y`, given a normal linear predictor.

    The quadrature is centred on each integrand's own `peak`, since either factor may be far the narrower.
    """
    width = 1 / np.sqrt(curvature)
    terms = []
    for z, mass in zip(*_HERMITE, strict=True):
        eta = peak + width * z
        terms.append(family.log_density(y, eta, weight) - (eta - means) ** 2 * precision / 2 + z**2 / 2 + np.log(mass))
    return special.logsumexp(terms, axis=0) + np.log(width * np.sqrt(precision / (2 * np.pi)))
