"""What the general solver needs of a model's likelihood, and the two kinds that give it.

At penalties S, the coefficients β minimise deviance(β) + βᵀSβ. With normal errors that is one solve. Otherwise it is
Newton's method, which is penalised iteratively reweighted least squares (IRLS; Wood 2017, section 6.1). A likelihood's
own parameters, such as ρ or θ, enter only through formulas of single rows, so their derivatives at a fixed β are
central differences.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from survest._core.time.arithmetic import find_neighbours
from survest._core.types import Array
from survest.gam.model.response.distribution import Parameter, Slopes
from survest.gam.model.response.family import SCALE, Family
from survest.gam.model.specification import Data, Specification, rows_at_limit
from survest.gam.solvers.criterion import SMALLEST_RSS
from survest.gam.solvers.designs import Design, WholeDesign
from survest.gam.solvers.least_squares import Units, standardised
from survest.gam.solvers.precision import Precision

MOST_RHO = 0.99
RHO = Parameter("rho", -MOST_RHO, MOST_RHO, math.atanh, math.tanh)
_STEP = 2e-3  # of a parameter's coordinate
# Where a regime separates the responses, a coefficient would otherwise run to infinity and its information to 0.
_LEAST_INFORMATION = 1e-9
# A step that moves no row's linear predictor further than this is close enough to the quadratic to be taken unchecked.
_SAFE_STEP = 0.5
# Far from its response a row has almost no information, and Newton's step can be of any length.
_LONGEST_STEP = 10.0
# A neighbouring split's fit is a good start, unless it is further than this from a row's own response.
_FURTHEST_START = 3.0
# At this total Fisher information, the least-squares screen may misjudge -2 log-likelihood by 1. The value was set on
# simulated tables of 14 to 60 rows.
_SCREEN_INFORMATION = 100.0

# The values of a likelihood's parameters, in their order.
Values = tuple[float, ...]


class Inner(NamedTuple):
    """The penalised fit at fixed smoothing parameters: the inner iteration of Wood (2011)."""

    coef: Array
    gram: Array  # XᵀWX
    factor: Array  # the Cholesky factor of the gram plus the penalties
    deviance: float
    constant: float  # the rest of -2 log-likelihood, where the likelihood has parameters that change it
    # How each row's W changes with its linear predictor, and how far that has moved since W was computed.
    information_change: Array | None = None
    moved: Array | None = None


class Change(NamedTuple):
    """Derivatives in one of a likelihood's parameters, at fixed coefficients. Pairs are the first and the second."""

    deviance: tuple[float, float]
    constant: tuple[float, float]
    score: Array  # of the log-likelihood's gradient in the coefficients
    gram: Array
    gram_second: float  # tr(inverse x the gram's second derivative)
    mixed: Sequence[tuple[float, float]] = ()  # deviance's and trace's cross-derivatives with earlier parameters


class Likelihood(Protocol):
    """A table's likelihood. `use` chooses the design that the other methods work on."""

    parameters: Sequence[Parameter]
    first_values: Values  # where the search for them starts
    units: Units | None  # of a response that was standardised, and whose variance is profiled out of the criterion
    first_information: Array  # of each row, before any fit

    def search_units(self, values: Values) -> Values:
        """What each value is multiplied by, for the estimate that is reported. Values and estimates give the same."""

    def screen_error(self, eta: Array, values: Values) -> float:
        """How far `working` least squares may misjudge another split, on the scale of -2 log-likelihood."""

    def skew(self, columns: Array, eta: Array, values: Values) -> float:
        """The most that those least squares leave out, to third order, between `eta` and its fit by these `columns`."""

    def use(self, X: Design, near: Array | None) -> None:
        """Work on this design from now on. `near` is a linear predictor that its fits may start from."""

    def fit(self, ridge: Array, values: Values, tolerance: float) -> Inner:
        """The penalised fit. Its criterion's error is of the order of the square of `tolerance`."""

    def changes(self, inner: Inner, values: Values, inverse: Array, leverage: Array | None) -> list[Change]:
        """For each parameter, at the last fit. `leverage` is the diagonal of X inverse Xᵀ, if W follows the fit."""

    def predictor(self, inner: Inner) -> Array:
        """The linear predictor of a fit."""

    def working(self, eta: Array, values: Values, is_expected: bool) -> tuple[Array, Precision]:
        """A response and its errors' precision, whose least squares stand in for the likelihood near `eta`."""

    def for_intervals(self, inner: Inner, values: Values) -> Array:
        """The gram from which the coefficients' covariance comes."""


def likelihood_of(spec: Specification, data: Data) -> Likelihood:
    """The likelihood that a specification needs."""
    if spec.has_additive_errors:
        return NormalErrors(data, spec.ar1)
    return Reweighted(spec.family, data, rows_at_limit(spec, data))


def named(parameters: Sequence[Parameter], values: Values) -> dict[str, float]:
    """The values by their parameters' names."""
    return {each.name: value for each, value in zip(parameters, values, strict=True)}


def estimates_of(likelihood: Likelihood, values: Values) -> dict[str, float]:
    """The values as they are reported, by their parameters' names."""
    return named(likelihood.parameters, tuple(map(operator.mul, values, likelihood.search_units(values))))


def values_of(likelihood: Likelihood, estimates: Values) -> Values:
    """The values that are searched for, from those that are reported."""
    return tuple(map(operator.truediv, estimates, likelihood.search_units(estimates)))


def _either_side(parameters: Sequence[Parameter], values: Values, j: int) -> list[Values]:
    """The values, with the j-th a step lower and a step higher."""
    middle = parameters[j].coordinate(values[j])
    return [(*values[:j], parameters[j].value(middle + step), *values[j + 1 :]) for step in (-_STEP, _STEP)]


def _differences(below: Any, middle: Any, above: Any) -> tuple[Any, Any]:
    return (above - below) / (2 * _STEP), (above - 2 * middle + below) / _STEP**2


class NormalErrors:
    """Weighted least squares, with independent or AR(1) errors."""

    def __init__(self, data: Data, ar1: bool) -> None:
        self.parameters: Sequence[Parameter] = (RHO,) * ar1
        self.first_values: Values = (0.0,) * ar1
        self.units: Units | None
        self.y, self.first_information, self.units = standardised(data)
        self.root_weight = np.sqrt(self.first_information)
        self.neighbours = find_neighbours(data.years, data.series) if ar1 else None

    def search_units(self, values: Values) -> Values:
        return (1.0,) * len(values)

    def screen_error(self, eta: Array, values: Values) -> float:
        return 0.0

    def skew(self, columns: Array, eta: Array, values: Values) -> float:
        return 0.0

    def use(self, X: Design, near: Array | None) -> None:
        self.columns = np.concatenate([X.as_array(), self.y[:, None]], axis=1)
        self.last: tuple[Values, Array, float] | None = None

    def _precision(self, values: Values) -> Precision:
        if self.neighbours is None:
            return Precision(self.root_weight)
        return Precision(self.root_weight, self.neighbours.before, self.neighbours.carried(*values))

    def _products(self, values: Values) -> tuple[Values, Array, float]:
        """The cross-products of the design and the response, and the errors' log determinant."""
        precision = self._precision(values)
        white = precision.filtered(self.columns)
        return values, white.T.dot(white), precision.log_det()

    def fit(self, ridge: Array, values: Values, tolerance: float) -> Inner:
        if self.last is None or self.last[0] != values:
            self.last = self._products(values)
        _, products, log_det = self.last
        gram = products[:-1, :-1]
        factor = factorised(gram, ridge)
        coef = solved(factor, products[:-1, -1])
        rss = products[-1, -1] - coef.dot(2 * products[:-1, -1] - gram.dot(coef))
        return Inner(coef, gram, factor, max(rss, SMALLEST_RSS * len(self.y)), log_det)

    def changes(self, inner: Inner, values: Values, inverse: Array, leverage: Array | None) -> list[Change]:
        if self.last is None or not values:
            return []
        below, above = map(self._products, _either_side(self.parameters, values, 0))
        first, second = _differences(below[1], self.last[1], above[1])
        residual = np.append(-inner.coef, 1.0)
        pull = first.dot(residual)
        deviance = residual.dot(pull), residual.dot(second).dot(residual)
        constant = _differences(below[2], self.last[2], above[2])
        return [Change(deviance, constant, pull[:-1], first[:-1, :-1], float(np.vdot(second[:-1, :-1], inverse)))]

    def predictor(self, inner: Inner) -> Array:
        return self.columns[:, :-1].dot(inner.coef)

    def working(self, eta: Array, values: Values, is_expected: bool) -> tuple[Array, Precision]:
        return self.y, self._precision(values)

    def for_intervals(self, inner: Inner, values: Values) -> Array:
        return inner.gram


class _Weighted(NamedTuple):
    """What IRLS needs at one linear predictor. No penalty changes it, so the next fit starts from the last one's."""

    values: Values
    coef: Array | None  # None at a start that no coefficients gave
    eta: Array
    score: Array
    information: Array
    information_change: Array
    gram: Array
    pull: Array  # XᵀW times the working response


class Reweighted:
    """A family's likelihood, by penalised IRLS. Rows whose fit `is_at_limit` start there, which IRLS would creep to."""

    def __init__(self, family: Family, data: Data, is_at_limit: Array) -> None:
        self.family = family.started(data.y, data.weights)
        self.y, self.weights, self.offset = data.y, data.weights, data.offset
        self.parameters: Sequence[Parameter] = family.parameters
        first = tuple(getattr(self.family, each.name) for each in family.parameters)
        self.first_values: Values = values_of(self, first)
        self.parameters = list(map(Parameter.around, family.parameters, self.first_values))
        self.units: Units | None = None
        self.start = self.family.start(data.y, data.weights)
        self.first_information = self.family.slopes(
            data.y, self.start, self.family.over_scale(data.weights)
        ).information
        self.start = np.where(is_at_limit, np.where(data.y > 0, family.farthest, -family.farthest), self.start)

    def search_units(self, values: Values) -> Values:
        units = self.family.search_units(named(self.parameters, values))
        return tuple([units.get(each.name, 1.0) for each in self.parameters])

    def screen_error(self, eta: Array, values: Values) -> float:
        """Another split's fit can lie far off if the table has little information, or if it is overdispersed."""
        family, weight = self._at(values)
        information = max(family.expected_information(eta, weight).sum(), _LEAST_INFORMATION)
        excess = max(family.deviance(self.y, eta, weight).mean() - 1, 0.0)
        return min(_SCREEN_INFORMATION / information + 2 * excess, 1e6)

    def skew(self, columns: Array, eta: Array, values: Values) -> float:
        family, weight = self._at(values)
        _, information, change = family.slopes(self.y, eta, weight)
        information = np.maximum(information, _LEAST_INFORMATION)
        shared = WholeDesign(columns)
        gram = shared.gram(information)
        coef = solved(factorised(gram, 1e-10 * gram.diagonal()), shared.summed(information * (eta - self.offset)))
        return float(np.abs(change * (eta - self.offset - shared.times(coef)) ** 3).sum()) / 3

    def use(self, X: Design, near: Array | None) -> None:
        self.X = X
        self.near = self.start
        if near is not None:
            self.near = np.minimum(np.maximum(near, self.start - _FURTHEST_START), self.start + _FURTHEST_START)
        self.last: _Weighted | None = None

    def _at(self, values: Values) -> tuple[Family, Array]:
        """The family at some values of its parameters, and the rows' weights over its scale."""
        family = self.family.at(estimates_of(self, values)) if values else self.family
        return family, family.over_scale(self.weights)

    def _weighted(self, family: Family, weight: Array, values: Values, coef: Array | None, eta: Array) -> _Weighted:
        score, information, change = family.slopes(self.y, eta, weight)
        if information.min() < _LEAST_INFORMATION:
            change = change * (information > _LEAST_INFORMATION)
            information = np.maximum(information, _LEAST_INFORMATION)
        pull = self.X.summed(information * (eta - self.offset) + score)
        return _Weighted(values, coef, eta, score, information, change, self.X.gram(information), pull)

    def fit(self, ridge: Array, values: Values, tolerance: float) -> Inner:
        family, weight = self._at(values)
        at = self.last
        if at is None:
            at = self._weighted(family, weight, values, None, self.near)
        elif at.values != values:
            at = self._weighted(family, weight, values, at.coef, at.eta)
        for turn in range(100, -1, -1):
            factor = factorised(at.gram, ridge + 1e-14 * at.gram.diagonal())
            coef = solved(factor, at.pull)
            eta = self.X.times(coef) + self.offset
            moved = eta - at.eta
            longest = np.abs(moved).max()
            if longest > (_LONGEST_STEP if at.coef is None else _SAFE_STEP):
                coef, eta = self._shortened(
                    family, weight, ridge, self._plain(ridge) if at.coef is None else at.coef, coef
                )
                moved = eta - at.eta
            if not turn or longest < tolerance or (at.coef is not None and _is_settled(at, moved, tolerance)):
                break
            at = self._weighted(family, weight, values, coef, eta)
        self.last = at
        deviance = float(family.deviance(self.y, eta, weight).sum())
        constant = -2 * family.log_likelihood(self.y, eta, weight) - deviance if values else 0.0
        return Inner(coef, at.gram, factor, deviance, constant, at.information_change, moved)

    def _plain(self, ridge: Array) -> Array:
        """Coefficients that cannot run away, as those of a first step can: unweighted least squares of the start."""
        return solved(factorised(self.X.gram(np.ones(len(self.y))), ridge), self.X.summed(self.start - self.offset))

    def _shortened(self, family: Family, weight: Array, ridge: Array, last: Array, coef: Array) -> tuple[Array, Array]:
        """A step from the `last` coefficients, halved until the penalised deviance falls; and its linear predictor."""
        step = coef - last
        eta, moved = self.X.times(last) + self.offset, self.X.times(step)
        before = family.deviance(self.y, eta, weight).sum() + ridge.dot(last * last)
        length = _LONGEST_STEP / max(np.abs(moved).max(), _LONGEST_STEP)
        for _ in range(30):
            coef, trial = last + length * step, eta + length * moved
            if family.deviance(self.y, trial, weight).sum() + ridge.dot(coef * coef) < before + 1e-9 * (1 + before):
                break
            length /= 2
        return coef, trial

    def changes(self, inner: Inner, values: Values, inverse: Array, leverage: Array | None) -> list[Change]:
        if leverage is None or not values:
            return []
        eta = self.predictor(inner)
        family, weight = self._at(values)
        middle = family.slopes(self.y, eta, weight)
        is_floored = middle.information <= _LEAST_INFORMATION
        whole = inner.deviance + inner.constant  # the criterion holds only their sum

        def moved(changed: Values) -> tuple[Slopes, Array]:
            """The slopes, and the rises in -2 log-likelihood and in the weights' part of the log determinant."""
            side, own = self._at(changed)
            slopes = side.slopes(self.y, eta, own)
            rise = -2 * side.log_likelihood(self.y, eta, own) - whole
            return slopes, np.array([rise, (slopes.information - middle.information).dot(leverage)])

        found = []
        rises: list[Array] = []
        for j in range(len(values)):
            sides = _either_side(self.parameters, values, j)
            (below, lower), (above, upper) = map(moved, sides)
            first, second = _differences(lower, 0.0, upper)
            corners = (moved(_either_side(self.parameters, sides[1], k)[1])[1] for k in range(j))
            mixed = [tuple((corner - upper - rise) / _STEP**2) for corner, rise in zip(corners, rises, strict=True)]
            rises.append(upper)
            weights = (above.information - below.information) / (2 * _STEP) * ~is_floored
            score = self.X.summed(above.score - below.score) / (2 * _STEP)
            # Every weight is inversely proportional to a scale.
            gram = -inner.gram if family.parameters[j] is SCALE and not is_floored.any() else self.X.gram(weights, True)
            found.append(Change((first[0], second[0]), (0.0, 0.0), score, gram, second[1], mixed))
        return found

    def predictor(self, inner: Inner) -> Array:
        return self.X.times(inner.coef) + self.offset

    def working(self, eta: Array, values: Values, is_expected: bool) -> tuple[Array, Precision]:
        family, weight = self._at(values)
        score, information, _ = family.slopes(self.y, eta, weight)
        if is_expected:
            information = np.maximum(family.expected_information(eta, weight), 1e-12 * weight)
        else:
            information = np.maximum(family.working_weights(eta, weight, information), _LEAST_INFORMATION)
        return eta - self.offset + score / information, Precision(np.sqrt(information))

    def for_intervals(self, inner: Inner, values: Values) -> Array:
        """The expected information, from which mgcv also takes the coefficients' covariance."""
        family, weight = self._at(values)
        return self.X.gram(np.maximum(family.expected_information(self.predictor(inner), weight), _LEAST_INFORMATION))


def _is_settled(at: _Weighted, moved: Array, tolerance: float) -> bool:
    """Whether a step changes no weight by much. Rows that the fit separates may go on moving for ever."""
    is_short = at.information.dot(moved * moved) < tolerance
    return bool(is_short and np.abs(moved * at.information_change / at.information).max() < tolerance)


def factorised(gram: Array, ridge: Array) -> Array:
    """The Cholesky factor of the penalised cross-products.

    With tied values a direction can have no data, and a penalty that is lost in rounding. It then gets a slight one.
    """
    penalised = gram.copy()
    penalised.ravel()[:: len(ridge) + 1] += ridge
    factor, has_failed = lapack.dpotrf(penalised.T, lower=True, overwrite_a=True)
    return np.linalg.cholesky(gram + np.diag(ridge + 1e-11 * gram.diagonal().max())) if has_failed else factor


def solved(factor: Array, right: Array) -> Array:
    """On a short table, SciPy's `cho_solve` spends most of its time in checks."""
    return lapack.dpotrs(factor, right, lower=True)[0]
