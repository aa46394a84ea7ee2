"""A GAM's predictive distribution: a mixture of Student's t, with one component for each line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from survest._core.distributions import invert_cdf, student_log_density
from survest._core.storage import record
from survest._core.types import Array
from survest.gam.penalised import Solution


@record("gam.mixture")
class Mixture:
    """The fits of one or more lines. The first axis of each array is the component."""

    weight: Array
    lines: Array  # rows of (coefficients..., threshold) in the data's units; without a threshold, (0,)
    coef: Array
    covariance: Array
    scale: Array
    df: Array


class Components(NamedTuple):
    """For some rows, the centre and the scale of each component's t; both of shape (rows, components)."""

    means: Array
    sds: Array


def make_mixture(solutions: Sequence[Solution], lines: Array, weight: Array) -> Mixture:
    """Stack the fits of several lines."""
    return Mixture(
        weight=weight / weight.sum(),
        lines=lines,
        coef=np.array([each.coef for each in solutions]),
        covariance=np.array([each.covariance for each in solutions]),
        scale=np.array([each.scale for each in solutions]),
        df=np.array([each.df for each in solutions]),
    )


def component_means(mixture: Mixture, places: Array, design: Array, above: Array) -> Array:
    """The mean of each row under each component."""
    return np.where(above, design @ mixture.coef[:, places[1]].T, design @ mixture.coef[:, places[0]].T)


def component_variances(mixture: Mixture, places: Array, design: Array, above: Array) -> Array:
    """The variance of those means."""
    variances = np.empty(above.shape)
    for j, covariance in enumerate(mixture.covariance):
        lower, upper = (np.sum(design @ covariance[used][:, used] * design, axis=1) for used in places)
        variances[:, j] = np.where(above[:, j], upper, lower)
    return np.maximum(variances, 0)


def standard_error(mixture: Mixture, parts: Components) -> Array:
    """The spread within the components and among them, together."""
    departures = parts.means - (parts.means @ mixture.weight)[:, None]
    return np.sqrt((parts.sds**2 + departures**2) @ mixture.weight)


def interval(mixture: Mixture, parts: Components, tail: float) -> Array:
    """Equal-tailed intervals."""

    def cdf(y: Array, rows: Array) -> Array:
        return special.stdtr(mixture.df, (y[:, None] - parts.means[rows]) / parts.sds[rows]) @ mixture.weight

    ends = []
    for probability in (tail, 1 - tail):
        # The mixture's quantile lies among its components' own.
        own = parts.means + parts.sds * special.stdtrit(mixture.df, probability)
        ends.append(own[:, 0] if len(mixture.df) == 1 else invert_cdf(cdf, probability, own.min(1), own.max(1)))
    return np.column_stack(ends)


def log_density(mixture: Mixture, parts: Components, y: Array) -> Array:
    """The log of the mixture's density."""
    own = np.log(mixture.weight) + student_log_density(y[:, None], parts.means, parts.sds, mixture.df)
    return np.logaddexp.reduce(own, axis=1)


def sample(mixture: Mixture, parts: Components, n_samples: int, rng: np.random.Generator) -> Array:
    """Independent draws for each row."""
    chosen = rng.choice(len(mixture.df), (len(parts.means), n_samples), p=mixture.weight)
    noise = rng.standard_t(mixture.df[chosen])
    return np.take_along_axis(parts.means, chosen, 1) + np.take_along_axis(parts.sds, chosen, 1) * noise


def draw_coefficients(mixture: Mixture, chosen: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Posterior draws of the coefficients and the residual SD, one for each entry of `chosen`."""
    df = mixture.df[chosen]
    inflation = np.sqrt(df / rng.chisquare(df))
    coef = rng.standard_normal((len(chosen), mixture.coef.shape[1])) * inflation[:, None]
    for j in np.unique(chosen):
        eigenvalues, vectors = np.linalg.eigh(mixture.covariance[j])
        root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
        coef[chosen == j] = mixture.coef[j] + coef[chosen == j] @ root
    return coef, np.sqrt(mixture.scale[chosen]) * inflation
