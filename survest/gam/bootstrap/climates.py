"""Other climates for the same years: the covariates' own values, in orders that are as autocorrelated as the real one.

A plain shuffle makes every climate white. Years that drift alike, for any reason, then seem to follow a climate that
drifts too. So an order is kept only if each covariate has the roughness that it really had:

    roughness = Σ (x[t + 1] - x[t])² / (the years between them),    on normal scores

For a Gaussian AR(1) series, that is all but sufficient for ρ. So all such orders are equally likely whatever ρ is, and
it need not be estimated. They are drawn by a Markov chain that reverses stretches of years. One chain runs from the
real order, and each resample's runs on from where that ended, which makes all of them exchangeable with the real order
however slowly they mix (Besag and Clifford 1989).
"""

import math

import numpy as np
from scipy import special, stats

from survest._core.compiled.jit import inner_kernel, kernel
from survest._core.types import Array

_TOLERANCE = 0.2  # the width of the band of log roughness, whose place around the real one's is random
_STEPS_PER_YEAR = 60


class Climates:
    """`covariates` have a row for each of the `years`, which rise."""

    def __init__(self, years: Array, covariates: Array, rng: np.random.Generator) -> None:
        self.rng = rng
        self.scores = np.ascontiguousarray(special.ndtri(stats.rankdata(covariates, axis=0) / (len(years) + 1)).T)
        self.closeness = 1 / np.diff(years)
        real = np.diff(self.scores) ** 2 @ self.closeness
        self.lowest = real * np.exp(-_TOLERANCE * rng.random(len(real)))
        self.hub = self._walked(np.arange(len(years))[None])

    def _walked(self, orders: Array) -> Array:
        n_years = orders.shape[1]
        for order in orders:
            stretches = np.sort(self.rng.integers(n_years, size=(_STEPS_PER_YEAR * n_years, 2)))
            _walk(order, stretches, self.scores, self.closeness, self.lowest)
        return orders

    def draw(self, size: int) -> Array:
        """For each resample and each year, the year whose covariates it is given."""
        return self._walked(np.repeat(self.hub, size, axis=0))


@inner_kernel
def _reverse(order: Array, first: int, last: int) -> None:
    for k in range((last - first + 1) // 2):
        order[first + k], order[last - k] = order[last - k], order[first + k]


@kernel
def _walk(order: Array, stretches: Array, scores: Array, closeness: Array, lowest: Array) -> None:
    """Reverse each stretch of the `order` in turn, unless that takes any covariate's roughness out of its band."""
    for step in range(len(stretches)):
        _reverse(order, stretches[step, 0], stretches[step, 1])
        for j in range(len(scores)):
            roughness = 0.0
            for t in range(len(closeness)):
                roughness += closeness[t] * (scores[j, order[t + 1]] - scores[j, order[t]]) ** 2
            if not lowest[j] <= roughness <= lowest[j] * math.exp(_TOLERANCE):
                _reverse(order, stretches[step, 0], stretches[step, 1])
                break
