"""Regression calibration (Carroll et al. 2006, chapter 4): what a count says of the true log abundance.

    w = x + u,    u ~ Normal(0, s²) with s known,    x ~ Normal(Z c, τ²)
    E[x | w] = w - k (w - Z c),    Var[x | w] = (1 - k) s²,    where k = s² / (τ² + s²)

Z holds the model's other covariates, and τ² is estimated by REML. A model that is fitted to E[x | w], with Var[x | w]
added to its errors, is about true abundance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survest._core.notices import Notice
from survest._core.saving.storage import record
from survest._core.stats.descent import minimise
from survest._core.types import Array, Column
from survest._core.words import Note, quoted
from survest.exceptions import BoundaryWarning, FitError, ReliabilityWarning

# Of a model's residual variance. Where observation error seems to explain more, this share is still taken to be real.
LEAST_REAL_SHARE = 0.05
_SCORING_STEPS = 4
# The shares of the counts' variance that must be real for a fit, and for one that does not warn.
_LEAST_RELIABILITY = 0.1
_POOR_RELIABILITY = 0.35
ONLY_ERROR = Notice(
    BoundaryWarning,
    Note(
        "only_counting_error",
        "The stated observation errors explain all of the scatter, so survival's own variance is near 0. They may be "
        "too large.",
    ),
)
MOSTLY_ERROR = Notice(
    ReliabilityWarning,
    Note(
        "mostly_counting_error",
        "About two thirds or more of the counts' variance is error, so density's effect is poorly known.",
    ),
)


class Excess(NamedTuple):
    """A regression whose errors have known variances plus one shared variance, which is estimated."""

    coef: Array
    variance: float  # the shared one. It is 0 if the known ones explain all of the scatter
    se: float  # of that variance


def excess_variance(design: Array, values: Array, known: Array) -> Excess:
    """The REML estimate, by Fisher scoring from that of moments. With equal `known` variances the two are the same."""
    directions, lengths, rotation = np.linalg.svd(design, full_matrices=False)
    rank = int(np.sum(lengths > 1e-9 * lengths[0]))
    basis = directions[:, :rank]
    weights = np.ones(len(values))
    solved = basis.T
    variance = 0.0
    for step in range(1 if known.min() == known.max() else _SCORING_STEPS):
        if step:
            weights = 1 / (variance + known + 1e-3 * known.mean())
            weighted = basis.T * weights
            solved = np.linalg.solve(weighted @ basis, weighted)
        coef = solved @ values
        free = 1 - np.einsum("ik,ki->i", basis, solved)  # 1 less the leverage
        squares = (values - basis @ coef) ** 2
        variance = max(weights**2 @ (squares - free * known) / max(weights**2 @ free, 1e-300), 0.0)
    information = free @ np.maximum(variance + known, 1e-100) ** -2.0 / 2
    return Excess(rotation[:rank].T @ (coef / lengths[:rank]), float(variance), float(max(information, 1e-300) ** -0.5))


class Calibrated(NamedTuple):
    """The true log abundances, given their counts."""

    mean: Array
    variance: Array
    change: Array  # of the mean, were τ² larger by its standard error


@record("calibration")
class Calibration:
    """The distribution of true log abundance among the training rows."""

    coef: Array
    variance: float  # τ²
    variance_se: float
    reliability: float  # the share of the counts' variance that is real

    @property
    def is_poor(self) -> bool:
        return self.reliability < _POOR_RELIABILITY

    def among(self, logs: Array, sds: Array, design: Array) -> "Calibration":
        """The same regression, with the residual variance of some of the rows. The true variance is kept above 0."""
        found = excess_variance(np.ones((len(logs), 1)), logs - design @ self.coef, sds**2)
        variance = max(found.variance, _LEAST_RELIABILITY / (1 - _LEAST_RELIABILITY) * float(np.mean(sds**2)))
        return Calibration(self.coef, variance, found.se, _reliability(variance, sds))

    def at(self, logs: Array, sds: Array, design: Array, more_variance: Array | float = 0.0) -> Calibrated:
        """The true log abundances, given counted `logs`. `more_variance` is that of a level that the design lacks."""
        total = np.maximum(self.variance + more_variance + sds**2, 1e-300)
        error = sds**2 / total * (logs - design @ self.coef)
        return Calibrated(logs - error, sds**2 * (1 - sds**2 / total), error / total * self.variance_se)


def _reliability(variance: float, sds: Array) -> float:
    return float(np.mean(1 - sds**2 / np.maximum(variance + sds**2, 1e-300)))


def calibrate(logs: Array, sds: Array, design: Array, label: Column) -> Calibration:
    """Learn that distribution from the counts of the column `label`."""
    found = excess_variance(design, logs, sds**2)
    reliability = _reliability(found.variance, sds)
    if reliability < _LEAST_RELIABILITY:
        spread = np.sqrt(np.mean((logs - design @ found.coef) ** 2))
        raise FitError(
            f"The errors are as large as the counts' whole spread, so nothing is left to estimate. Log abundance, in "
            f"{quoted(label)}, has an SD of {spread:.2g} about the covariates, and an error of {np.median(sds):.2g}."
        )
    return Calibration(*found, reliability)


def sampler_through_time(misses: Array, sds: Array, gaps: Array) -> Callable[[Array], Array]:
    """A source of true log abundances less Z c, given the counts' `misses` of Z c, if they are an AR(1) series.

    The rows are in order of time, `gaps` steps apart. The series' variance and autocorrelation are estimated by maximum
    likelihood. The source turns standard normal numbers of shape (rows, draws) into draws.
    """
    weights = 1 / np.maximum(sds**2, 1e-6 * misses.var())

    def posterior(coordinates: Array) -> tuple[Array, Array, float]:
        """The banded Cholesky factor of the posterior's precision, its mean, and the counts' deviance."""
        carried = np.tanh(coordinates[1]) ** gaps
        fresh = misses.var() * np.exp(coordinates[0]) * np.append(1.0, 1 - carried**2)
        bands = np.array(
            [np.append(0.0, -carried / fresh[1:]), 1 / fresh + np.append(carried**2 / fresh[1:], 0.0) + weights]
        )
        factor = linalg.cholesky_banded(bands)
        mean = linalg.cho_solve_banded((factor, False), weights * misses)
        return factor, mean, np.log(fresh).sum() + 2 * np.log(factor[1]).sum() + weights * misses @ (misses - mean)

    found = minimise(lambda each: posterior(each)[2], [-0.5, 0.7], has_gradient=False, bounds=[(-5, 3), (0, 4)])
    factor, mean, _ = posterior(found.point)
    return lambda shocks: mean[:, None] + linalg.solve_banded((0, 1), factor, shocks)
