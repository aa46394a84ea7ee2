"""Other climates for the same years: the covariates' own values, in orders with the real autocorrelation and trend.

A plain shuffle makes every climate white. Years that drift alike, for any reason, then seem to follow a climate that
drifts too. So an order is kept only if each covariate's normal scores x have about the two numbers that they really
had:

    roughness = Σ (x[t + 1] - x[t])² / (the years between them)
    trend = |their correlation with the year|

For a Gaussian AR(1) series about a line, those are all but sufficient for ρ and the slope. So all such orders are
equally likely whatever those are, and they need not be estimated. The orders are drawn by a Markov chain that reverses
stretches of years. One chain runs from the real order, and each resample's runs on from where that ended, which makes
all of them exchangeable with the real order however slowly they mix (Besag and Clifford 1989).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from survest._core.compiled.jit import inner_kernel, kernel
from survest._core.types import Array

# The widths of the bands of log roughness and of trend, for one covariate. Each one's place around the real value is
# random. With more covariates they are wider, or no other order would be found.
_WIDTHS = np.array([0.2, 0.1])
_STEPS_PER_YEAR = 150


class _Bands(NamedTuple):
    """The limits of roughness and trend within which the Markov chain accepts an order of the years."""

    scores: Array  # (covariates, years), of length 1
    closeness: Array  # of each year to the next
    times: Array  # centred, and of length 1
    lowest: Array  # (covariates, 2)
    widths: Array


class Climates:
    """`covariates` have a row for each of the `years`, which rise."""

    def __init__(self, years: Array, covariates: Array, rng: np.random.Generator) -> None:
        self.rng = rng
        scores = stats.zscore(special.ndtri(stats.rankdata(covariates, axis=0) / (len(years) + 1))).T
        scores, times = np.ascontiguousarray(scores / np.sqrt(len(years))), stats.zscore(years) / np.sqrt(len(years))
        closeness = 1 / np.diff(years)
        real = np.column_stack([np.log(np.diff(scores) ** 2 @ closeness), np.abs(scores @ times)])
        widths = _WIDTHS * np.sqrt(len(scores))
        self.bands = _Bands(scores, closeness, times, real - widths * rng.random(real.shape), widths)
        self.hub = self._walked(np.arange(len(years))[None])

    def _walked(self, orders: Array) -> Array:
        n_years = orders.shape[1]
        for order in orders:
            _walk(order, self.rng.integers(n_years, size=(_STEPS_PER_YEAR * n_years, 2)), self.bands)
        return orders

    def draw(self, size: int) -> Array:
        """For each resample and each year, the year whose covariates it is given."""
        return self._walked(np.repeat(self.hub, size, axis=0))


@inner_kernel
def _reverse(order: Array, first: int, last: int) -> None:
    for k in range((last - first + 1) // 2):
        order[first + k], order[last - k] = order[last - k], order[first + k]


@kernel
def _walk(order: Array, ends: Array, bands: _Bands) -> None:
    """Reverse the `order` between each pair of `ends` in turn, unless that takes any covariate out of its bands."""
    scores = bands.scores
    for step in range(len(ends)):
        first, last = min(ends[step, 0], ends[step, 1]), max(ends[step, 0], ends[step, 1])
        _reverse(order, first, last)
        for j in range(len(scores)):
            roughness = 0.0
            trend = scores[j, order[0]] * bands.times[0]
            for t in range(1, len(order)):
                roughness += bands.closeness[t - 1] * (scores[j, order[t]] - scores[j, order[t - 1]]) ** 2
                trend += scores[j, order[t]] * bands.times[t]
            is_as_rough = 0 <= math.log(roughness) - bands.lowest[j, 0] <= bands.widths[0]
            if not (is_as_rough and 0 <= abs(trend) - bands.lowest[j, 1] <= bands.widths[1]):
                _reverse(order, first, last)
                break
