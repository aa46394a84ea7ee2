"""One row's distribution given its linear predictor: what a GAM's family says in formulas (Wood 2017, section 3.1).

    variance of y = scale x variance(eta) / the row's weight

Throughout, `eta` is the linear predictor, and `weight` is a row's weight over the scale. For the binomial it is the
trials. The methods broadcast their arguments.
"""

import abc
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from survest._core.types import Array

_LARGEST_ETA = 300.0

# Of a column of responses, and the rows that they belong to.
NodeCdf = Callable[[Array, Array], Array]


class Link(NamedTuple):
    """How the mean follows from the linear predictor."""

    name: str  # for labels, as in "Effect on logit survival"
    mean: Callable[[Array], Array]
    mean_change: Callable[[Array], Array]  # the derivative of `mean`


def _exponential(eta: Array) -> Array:
    return np.exp(np.minimum(eta, _LARGEST_ETA))


IDENTITY = Link("", lambda eta: eta, lambda eta: np.ones(np.shape(eta)))
LOG = Link("log", _exponential, _exponential)
LOGIT = Link("logit", special.expit, lambda eta: special.expit(eta) * special.expit(-eta))


class Parameter(NamedTuple):
    """A parameter of the likelihood, which REML estimates with the smoothing parameters."""

    name: str
    low: float
    high: float
    # To and from the coordinate in which it is searched for.
    coordinate: Callable[[float], float] = math.log
    value: Callable[[float], float] = math.exp
    has_units: bool = False  # so `low` and `high` are multiples of the value that its search starts from

    def around(self, start: float) -> "Parameter":
        """The parameter with its bounds in its own units."""
        return self._replace(low=self.low * start, high=self.high * start, has_units=False) if self.has_units else self


class Slopes(NamedTuple):
    """Each row's log-likelihood, differentiated in `eta`."""

    score: Array
    information: Array  # minus the second derivative
    information_change: Array


@dataclasses.dataclass(frozen=True)
class Distribution(abc.ABC):
    """Each of its `parameters` is a field of the same name, whose default is where the search for it starts."""

    link: ClassVar[Link]
    parameters: ClassVar[tuple[Parameter, ...]] = ()

    def at(self, estimates: Mapping[str, float]) -> Self:
        """The distribution with its parameters set to those among the `estimates`."""
        if not self.parameters:
            return self
        return dataclasses.replace(self, **{each.name: estimates[each.name] for each in self.parameters})

    def search_units(self, values: Mapping[str, float]) -> dict[str, float]:
        """The units in which any parameter is searched for, given the `values` of those that have none."""
        return {}

    def over_scale(self, weights: Array) -> Array:
        """The rows' weights as the other methods take them."""
        return weights

    @abc.abstractmethod
    def start(self, y: Array, weight: Array) -> Array:
        """A linear predictor close to the data, from which IRLS starts."""

    @abc.abstractmethod
    def variance(self, eta: Array) -> Array:
        """The variance of a row of weight 1."""

    @abc.abstractmethod
    def slopes(self, y: Array, eta: Array, weight: Array) -> Slopes:
        """The first three derivatives of each row's log-likelihood in `eta`."""

    @abc.abstractmethod
    def deviance(self, y: Array, eta: Array, weight: Array) -> Array:
        """Each row's deviance."""

    @abc.abstractmethod
    def log_density(self, y: Any, eta: Any, weight: Any) -> Array:
        """The log density of each `y`; for a count, its log probability."""

    @abc.abstractmethod
    def cdf(self, y: Any, eta: Any, weight: Any) -> Array:
        """The probability of at most `y`."""

    @abc.abstractmethod
    def draw(self, eta: Array, weight: Any, rng: np.random.Generator) -> Array:
        """A random `y` for each entry of `eta`."""

    def cdf_at_nodes(self, eta: Array, weight: Array, shares: Array) -> NodeCdf:
        """`cdf`, for averaging over many nodes, of shape (rows, nodes). Each node has a spare uniform in `shares`."""
        return lambda y, rows: self.cdf(y, eta[rows], weight[rows])

    def log_likelihood(self, y: Array, eta: Array, weight: Array) -> float:
        """The log-likelihood, summed over the rows."""
        return float(self.log_density(y, eta, weight).sum())

    def expected_information(self, eta: Array, weight: Array) -> Array:
        """The mean of each row's information, which does not depend on its `y`."""
        return weight * self.link.mean_change(eta) ** 2 / np.maximum(self.variance(eta), 1e-300)
