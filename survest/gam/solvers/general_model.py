"""The general solver's fit of one split: smoothing by Newton's method, around a penalised likelihood (Wood 2011).

It serves every family, and random effects, AR(1) errors and tensors. A random effect is a term with a ridge penalty, so
its variance is scale / λ. `likelihoods` finds the coefficients at given parameters, `general_criterion` differentiates
GCV, UBRE or REML there, and `general_newton` descends. The parameters are the log penalties, and then the coordinates
of the likelihood's own.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from survest._core.saving.storage import record
from survest._core.types import Array
from survest.gam.model.response.family import SCALE
from survest.gam.model.specification import Data, Specification, held_effects
from survest.gam.model.term import Term, design, fixed_terms, random_terms
from survest.gam.solvers import least_squares
from survest.gam.solvers.designs import design_of
from survest.gam.solvers.general_criterion import GeneralCriterion
from survest.gam.solvers.general_newton import TOLERANCE, Descent, Quadratic, are_close
from survest.gam.solvers.least_squares import PenalisedProblem, Solution
from survest.gam.solvers.likelihoods import Inner, Values, estimates_of, likelihood_of, values_of
from survest.gam.solvers.precision import Precision

# Log penalties are searched this far on each side of their columns' own information.
_ROUGHEST = -18.0
_SMOOTHEST = 20.0
# A scan for other minima tries a parameter at these distances from its middle, until the criterion has risen so far.
_LEVELS = np.array([-7.0, -4.0, -2.0, 0.0, 2.0, 4.0, 7.0, _SMOOTHEST])
_HIGHEST_RIDGE = 30.0
# Tolerances of IRLS: for a fit that is reported, and for one that only guides the search.
_EXACT = 1e-6
_ROUGH = 1e-2
_FAINT = 1e-8  # of a column's information in each row


@record("gam.nuisance")
class Nuisance:
    """What was estimated besides the coefficients."""

    log_penalties: Array
    sds: dict[int, float]  # of each random effect, by its column
    estimates: dict[str, float]  # of the likelihood's own parameters
    dispersion: float | None = None  # the scale that is reported, unless it is the solution's

    @property
    def rho(self) -> float:
        """The AR(1) errors' correlation, which is 0 for independent ones."""
        return self.estimates.get("rho", 0.0)


def no_nuisance() -> Nuisance:
    """The `Nuisance` of a fit by plain least squares, which estimates nothing more."""
    return Nuisance(np.empty(0), {}, {})


class Optimum(NamedTuple):
    """The best parameters of a split."""

    objective: float
    parameters: Array


class GeneralModel:
    """One set of terms on one table. `use` chooses the split that the other methods work on."""

    def __init__(self, spec: Specification, data: Data, terms: Sequence[Term]) -> None:
        self.spec = spec
        self.data = data
        self.fixed = fixed_terms(terms)
        self.random = random_terms(terms)
        self.n_rows = len(data.y)
        self.columns = design(terms, data.values)
        self.coefficients = least_squares.coefficients_of(terms, spec)
        self.layout, _, self.n_unpenalised, _ = self.coefficients
        self.roughness = _roughness(terms, spec.n_regimes, self.layout.group[:-1])
        self.n_penalties = len(self.roughness)
        self.n_smooths = self.n_penalties - len(self.random)  # the penalties of the other terms
        self.likelihood = likelihood_of(spec, data)
        criterion = least_squares.criterion_for(spec, self.n_rows, self.n_unpenalised)
        self.criterion = GeneralCriterion(criterion, self.roughness, self.likelihood)
        sizes = self.likelihood.first_information.dot(self.columns**2)[self.layout.source[:-1]]
        is_penalised = self.roughness > 0
        scales = np.log(is_penalised.dot(sizes) / is_penalised.sum(axis=1))
        own = self.likelihood.parameters
        self.low = np.concatenate([scales + _ROUGHEST, [each.coordinate(each.low) for each in own]])
        self.high = np.concatenate([scales + _SMOOTHEST, [each.coordinate(each.high) for each in own]])
        self.middle = self._pack(scales, self.likelihood.first_values)
        self.split = b""
        self.has_fit = False
        self.held = held_effects(spec, data)
        for j in self.held:  # the largest penalty holds the effect at 0, and leaves its variance to the errors
            place = self.n_smooths + spec.random.index(j)
            self.low[place] = self.middle[place] = self.high[place]

    def use(self, above: Array, near: Array | None = None) -> bool:
        """Work on this split from now on. False if its unpenalised terms cannot be estimated.

        `near` is the `predictor` of a neighbouring split, to start from.
        """
        if self.has_fit and above.tobytes() == self.split:
            return True
        self.split = above.tobytes()
        self.X = design_of(self.columns, self.coefficients, above)
        self.likelihood.use(self.X, near)
        factor, has_failed = lapack.dpotrf(self.X.gram(np.ones(len(above)))[: self.n_unpenalised, : self.n_unpenalised])
        self.has_fit = not has_failed and bool(factor.diagonal().min() ** 2 > 1e-10 * len(above))
        return self.has_fit

    def _pack(self, log_penalties: Array, values: Values) -> Array:
        own = zip(self.likelihood.parameters, values, strict=True)
        return np.concatenate([log_penalties, [each.coordinate(min(max(v, each.low), each.high)) for each, v in own]])

    def _unpack(self, parameters: Array) -> tuple[Array, Values]:
        own = zip(self.likelihood.parameters, parameters[self.n_penalties :].tolist(), strict=True)
        return np.exp(parameters[: self.n_penalties]), tuple([each.value(coordinate) for each, coordinate in own])

    def first_parameters(self, shift: float = 0.0) -> Array:
        """Starting values in the middle of each parameter's range, with the log penalties shifted."""
        shifted = self.middle.copy()
        shifted[: self.n_penalties] += shift
        return np.clip(shifted, self.low, self.high)

    def parameters_of(self, nuisance: Nuisance) -> Array:
        """The parameters of a stored fit."""
        first = estimates_of(self.likelihood, self.likelihood.first_values)
        estimates = tuple(nuisance.estimates.get(name, value) for name, value in first.items())
        values = values_of(self.likelihood, estimates)
        return self._pack(nuisance.log_penalties[: self.n_penalties], values)

    def with_smoothing(self, parameters: Array, penalties: Array) -> Array:
        """`parameters` with a screen's penalties for the smooths."""
        return np.concatenate(
            [np.minimum(np.log(penalties), self.high[: len(penalties)]), parameters[len(penalties) :]]
        )

    def estimates(self, parameters: Array) -> dict[str, float]:
        """The likelihood's own parameters, by name."""
        return estimates_of(self.likelihood, self._unpack(parameters)[1])

    def _inner(self, parameters: Array, tolerance: float) -> tuple[Inner, Array, Values]:
        penalties, values = self._unpack(parameters)
        ridge = penalties.dot(self.roughness)
        return self.likelihood.fit(ridge, values, tolerance), ridge, values

    def expanded(self, parameters: Array, error: float = TOLERANCE / 1000) -> Quadratic:
        """n times the objective, to within about `error`, with its derivatives."""
        penalties, values = self._unpack(parameters)
        inner = self.likelihood.fit(penalties.dot(self.roughness), values, math.sqrt(error))
        return self.criterion.expanded(self.X, inner, penalties, values)

    def objective(self, parameters: Array, tolerance: float = _EXACT**2) -> float:
        """The objective at `parameters`, without its derivatives."""
        inner, ridge, _ = self._inner(parameters, tolerance)
        return self.criterion.value(inner, ridge) / self.n_rows

    def descend(self, start: Array, to_beat: float = math.inf, known: Array | None = None) -> Optimum:
        """The local minimum that lies downhill of `start`, as `Descent` finds it."""
        if not len(start):
            return Optimum(self.expanded(start).value / self.n_rows, start)
        descent = Descent(self.expanded, self.low, self.high, self.spec.criterion == "reml")
        value, point = descent(start, to_beat * self.n_rows, known)
        return Optimum(value / self.n_rows, point)

    def lowest_of(self, found: Optimum, starts: Iterable[Array]) -> Optimum:
        """The lowest of a minimum and those downhill of some other starts."""
        for start in starts:
            if are_close(start, found.parameters):
                continue
            other = self.descend(start, found.objective, found.parameters)
            if other.objective < found.objective - TOLERANCE / self.n_rows:
                found = other
        return found

    def scanned(self, found: Optimum, first: int = 0) -> Optimum:
        """The lowest minimum downhill of a dip along any parameter, from the `first` on."""
        for _ in found.parameters:
            before = found
            for j in range(first, len(found.parameters)):
                found = self.lowest_of(found, [*self._dips(found, j, -1), *self._dips(found, j, 1)])
            if found is before:
                break
        return found

    def _dips(self, found: Optimum, j: int, direction: int) -> Iterator[Array]:
        """The dips in the objective as one parameter moves away from a minimum; and its upper bound.

        Making one term linear can pay only once the others have adjusted to it.
        """
        levels = np.unique(np.clip(self.middle[j] + _LEVELS, self.low[j], self.high[j]))[::direction]
        last, value, is_falling = None, found.objective, False
        for level in levels[(levels - found.parameters[j]) * direction > 0.5]:
            trial = found.parameters.copy()
            trial[j] = level
            before, value = value, self.objective(trial, _ROUGH)
            if is_falling and last is not None and value >= before:
                yield last
            last, is_falling = trial, value < before
            if value > found.objective + _HIGHEST_RIDGE / self.n_rows:
                return
        if last is not None and (is_falling or direction > 0):
            yield last

    def predictor(self, parameters: Array, is_rough: bool = False) -> Array:
        """The linear predictor."""
        return self.likelihood.predictor(self._inner(parameters, _ROUGH if is_rough else _EXACT)[0])

    def finished(self, parameters: Array) -> tuple[Solution, Nuisance]:
        """The fit, and all else that was estimated. The covariance is by the family's own `dispersion`."""
        inner, ridge, values = self._inner(parameters, _EXACT)
        gram = self.likelihood.for_intervals(inner, values)
        units = self.likelihood.units
        found = least_squares.make_solution(gram, ridge, inner.coef, inner.deviance, self.layout, self.n_rows, units)
        estimates = self.estimates(parameters)
        variances = np.exp(-parameters[self.n_smooths : self.n_penalties])
        dispersion = None
        if units is None:
            family = self.spec.family.at(estimates)
            scale = estimates.get(SCALE.name, 1.0)
            dispersion = family.dispersion(self.data.y, self.likelihood.predictor(inner), self.data.weights, found.df)
            covariance = found.covariance * (dispersion / scale)
            if family.has_scale:  # gamma inflates REML's scale, by charging more for the unpenalised coefficients too
                scale *= (self.n_rows - self.spec.gamma * self.n_unpenalised) / (self.n_rows - self.n_unpenalised)
            found = replace(found, covariance=covariance, scale=scale)
        else:
            variances *= found.scale / units.weight
        sds = dict(zip(self.spec.random, np.sqrt(variances).tolist(), strict=True)) | dict.fromkeys(self.held, 0.0)
        return found, Nuisance(parameters[: self.n_penalties], sds, estimates, dispersion)

    def expected(self, parameters: Array) -> tuple[Array, Precision]:
        """The working response, and its errors' precision by the expected information, without random effects."""
        return self.likelihood.working(self.predictor(parameters), self._unpack(parameters)[1], True)

    def working_residuals(self, parameters: Array) -> tuple[Array, Array]:
        """The working response less its fit, and the square roots of the rows' weights."""
        response, precision = self.expected(parameters)
        return response - self.X.times(self._inner(parameters, _EXACT)[0].coef), precision.root_weight

    def with_effects(self, precision: Precision, parameters: Array) -> Precision:
        """A precision with this model's random effects added."""
        n_levels = sum(term.width for term in self.random)
        if not n_levels:
            return precision
        ridge = self._unpack(parameters)[0].dot(self.roughness)
        return precision.with_effects(self.columns[:, -n_levels:], ridge[-n_levels:])

    def screen_error(self, parameters: Array, eta: Array) -> float:
        """How far the `screen` may misjudge another split, on the scale of -2 log-likelihood."""
        return self.likelihood.screen_error(eta, self._unpack(parameters)[1])

    def skew(self, parameters: Array, eta: Array) -> float:
        """How far the `screen` may overrate a split that is as far from this one as a fit with no regimes is."""
        return self.likelihood.skew(self.columns, eta, self._unpack(parameters)[1])

    def screen(self, parameters: Array, eta: Array) -> PenalisedProblem:
        """The least squares that approximate every split near `eta`, with the random effects' variances fixed."""
        y, precision = self.likelihood.working(eta, self._unpack(parameters)[1], False)
        precision = self.with_effects(precision, parameters)
        spent_df = 0.0 if precision.spread is None else float(np.sum(precision.spread**2))
        columns = np.concatenate([self.columns[:, : 1 + sum(term.width for term in self.fixed)], y[:, None]], axis=1)
        coefficients = least_squares.coefficients_of(self.fixed, self.spec)
        # A level with no finite effect has next to no information, and would leave every split without a fit.
        unpenalised = np.unique(coefficients.layout.source[: coefficients.n_unpenalised])
        sizes = np.dot(precision.root_weight**2, columns[:, unpenalised] ** 2) / self.n_rows
        columns[:, unpenalised[sizes < _FAINT]] /= np.sqrt(sizes[sizes < _FAINT])
        return PenalisedProblem(self.spec, coefficients, columns, precision, spent_df)


def _roughness(terms: Sequence[Term], n_regimes: int, group: Array) -> Array:
    """A row for each penalty, of its diagonal entry for each coefficient."""
    curved = [term for term in terms if not term.is_linear for _ in range(n_regimes if term.switches else 1)]
    rows = []
    for j, term in enumerate(curved):
        for own in term.penalties:
            rows.append(np.zeros(len(group)))
            rows[-1][group == j] = own
    return np.reshape(rows, (-1, len(group)))
