"""Other climates for the same years: the covariates' own values, in orders that are as autocorrelated as the real one.

A plain shuffle makes every climate white. Years that drift alike, for any reason, then seem to follow a climate that
drifts too. So an order is kept only if each covariate has the roughness that it really had:

    roughness = Σ (x[t + 1] - x[t])² / (the years between them),    on normal scores

For a Gaussian AR(1) series, that is all but sufficient for ρ. So all such orders are equally likely whatever ρ is, and
it need not be estimated. They are drawn by a Markov chain that reverses stretches of years. One chain runs from the
real order, and each resample's runs on from where that ended, which makes all of them exchangeable with the real order
however slowly they mix (Besag and Clifford 1989).
"""

import numpy as np
from scipy import special, stats

from survest._core.types import Array

_TOLERANCE = 0.2  # the width of the band of log roughness, whose place around the real one's is random
_STEPS_PER_YEAR = 60


class Climates:
    """`covariates` have a row for each of the `years`, which rise."""

    def __init__(self, years: Array, covariates: Array, rng: np.random.Generator) -> None:
        self.rng = rng
        self.scores = special.ndtri(stats.rankdata(covariates, axis=0) / (len(years) + 1)).T
        self.closeness = 1 / np.diff(years)
        real = np.arange(len(years))[None]
        self.lowest = self._roughness(real) * np.exp(-_TOLERANCE * rng.random((len(self.scores), 1)))
        self.hub = self._walked(real)

    def _roughness(self, orders: Array) -> Array:
        return np.diff(self.scores[:, orders]) ** 2 @ self.closeness

    def _walked(self, orders: Array) -> Array:
        places = np.arange(orders.shape[1])
        for _ in range(_STEPS_PER_YEAR * len(places)):
            first, last = np.sort(self.rng.integers(len(places), size=(2, len(orders), 1)), axis=0)
            turned = np.where((first <= places) & (places <= last), first + last - places, places)
            trials = np.take_along_axis(orders, turned, axis=1)
            ratio = self._roughness(trials) / self.lowest
            is_kept = ((ratio >= 1) & (ratio <= np.exp(_TOLERANCE))).all(axis=0)
            orders = np.where(is_kept[:, None], trials, orders)
        return orders

    def draw(self, size: int) -> Array:
        """For each resample and each year, the year whose covariates it is given."""
        return self._walked(np.repeat(self.hub, size, axis=0))
