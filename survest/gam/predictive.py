"""A GAM's predictive distribution: a mixture of Student's t, with one component for each line.

A mixture is a dict of arrays whose first axis is the component: `weight`, `coef`, `covariance`, `scale`, `df`,
and `lines`, whose rows are (coefficients, threshold) in the data's units. Without averaging it has one
component; without a threshold its line has no coefficients.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from survest._core.distributions import invert_cdf, student_log_density
from survest._core.types import Array, State


def make_mixture(fits: Sequence[State], lines: Array, weight: Array) -> State:
    """Stack the fits of several lines."""
    stacked = {key: np.array([fit[key] for fit in fits]) for key in ("coef", "covariance", "scale", "df")}
    return {**stacked, "lines": lines, "weight": weight / weight.sum()}


def regimes(covariates: Array, lines: Array) -> Array:
    """Whether each row is above each line, of shape (rows, lines)."""
    return covariates @ lines[:, :-1].T > lines[:, -1]


def component_means(mixture: State, places: Array, design: Array, above: Array) -> Array:
    """The mean of each row under each component."""
    return np.where(above, design @ mixture["coef"][:, places[1]].T, design @ mixture["coef"][:, places[0]].T)


def component_variances(mixture: State, places: Array, design: Array, above: Array) -> Array:
    """The variance of those means."""
    variances = np.empty(above.shape)
    for j, covariance in enumerate(mixture["covariance"]):
        lower, upper = (np.sum(design @ covariance[used][:, used] * design, axis=1) for used in places)
        variances[:, j] = np.where(above[:, j], upper, lower)
    return np.maximum(variances, 0)


def interval(mixture: State, means: Array, sds: Array, tail: float) -> Array:
    """Equal-tailed intervals."""
    df = mixture["df"]
    weight = mixture["weight"]

    def cdf(y: Array, rows: Array) -> Array:
        return special.stdtr(df, (y[:, None] - means[rows]) / sds[rows]) @ weight

    ends = []
    for probability in (tail, 1 - tail):
        own = means + sds * special.stdtrit(df, probability)
        ends.append(own[:, 0] if len(df) == 1 else invert_cdf(cdf, probability, own.min(1), own.max(1)))
    return np.column_stack(ends)


def log_density(mixture: State, means: Array, sds: Array, y: Array) -> Array:
    """The log of the mixture's density."""
    own = np.log(mixture["weight"]) + student_log_density(y[:, None], means, sds, mixture["df"])
    return np.logaddexp.reduce(own, axis=1)


def sample(mixture: State, means: Array, sds: Array, n_samples: int, rng: np.random.Generator) -> Array:
    """Independent draws for each row."""
    chosen = rng.choice(len(mixture["df"]), (len(means), n_samples), p=mixture["weight"])
    noise = rng.standard_t(mixture["df"][chosen])
    return np.take_along_axis(means, chosen, 1) + np.take_along_axis(sds, chosen, 1) * noise


def draw_coefficients(mixture: State, chosen: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Posterior draws of the coefficients and the residual SD, one for each entry of `chosen`."""
    df = mixture["df"][chosen]
    inflation = np.sqrt(df / rng.chisquare(df))
    coef = rng.standard_normal((len(chosen), mixture["coef"].shape[1])) * inflation[:, None]
    for j in np.unique(chosen):
        eigenvalues, vectors = np.linalg.eigh(mixture["covariance"][j])
        root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
        coef[chosen == j] = mixture["coef"][j] + coef[chosen == j] @ root
    return coef, np.sqrt(mixture["scale"][chosen]) * inflation
