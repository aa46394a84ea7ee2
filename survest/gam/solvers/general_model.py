"""Penalised IRLS with Laplace REML, for one split (Wood 2011, as in mgcv).

It serves counts, random effects, AR(1) errors and tensors. At given penalties S = Σ λⱼ Sⱼ, iteratively reweighted least
squares finds the coefficients β that minimise deviance(β) + βᵀSβ. Around that, L-BFGS-B minimises GCV, UBRE or

    2 REML = deviance + βᵀSβ + ln|XᵀWX + S| - ln|S|₊ + constant

as `criterion` defines them. A random effect is a term with a ridge penalty, so its variance is scale / λ. The
`parameters` are the log penalties, and then atanh ρ or ln θ if the model has one. The gradient is exact in the log
penalties, and is a central difference in the last.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from survest._core.stats.descent import minimise
from survest._core.storage import record
from survest._core.time.arithmetic import find_neighbours
from survest._core.types import Array
from survest.gam.model.families import Counted
from survest.gam.model.specification import Data, Specification, held_effects
from survest.gam.model.terms import Term, design
from survest.gam.solvers import least_squares
from survest.gam.solvers.criterion import SMALLEST_RSS, Criterion, gcv_per_row, reml_total, ubre_total
from survest.gam.solvers.least_squares import PenalisedProblem, Solution
from survest.gam.solvers.precision import Precision

MOST_RHO = 0.99
THETAS = (1e-3, 1e6)
# Log penalties are searched this far on each side of their columns' own information.
_ROUGHEST = -18.0
_SMOOTHEST = 20.0
_STEP = 1e-5
# Distances from a parameter's middling value. Beyond them the criterion is nearly flat.
_RESTART_OFFSETS = (1.0, 4.0, 7.0)
# Where a regime separates the responses, a coefficient would otherwise run to infinity and its information to 0.
_LEAST_INFORMATION = 1e-9


@record("gam.nuisance")
class Nuisance:
    """What was estimated besides the coefficients."""

    parameters: Array
    sds: dict[int, float]  # of each random effect, by its column
    rho: float
    theta: float


class _Inner(NamedTuple):
    """The penalised fit at some parameters."""

    coef: Array
    gram: Array
    factor: Array  # of the gram plus the penalties
    deviance: float
    constant: float  # the part of -2 log-likelihood that only ρ or θ changes
    information_change: Array | None


class _Weighted(NamedTuple):
    """What IRLS needs at one linear predictor. No penalty changes it, so the next fit starts from the last one's."""

    theta: float
    deviance: float
    gram: Array
    pull: Array  # XᵀW times the working response
    information_change: Array


class Optimum(NamedTuple):
    """The best parameters of a split."""

    objective: float
    parameters: Array


class GeneralModel:
    """One set of terms on one table. `use` chooses the split that the other methods work on."""

    def __init__(self, spec: Specification, data: Data, terms: Sequence[Term]) -> None:
        self.spec = spec
        self.family = spec.family
        self.terms = terms
        self.columns = design(terms, data.values)
        self.layout = least_squares.coefficients_of(terms, spec.n_regimes).layout
        self.roughness = _roughness(terms, self.layout.group[:-1])
        self.is_penalised = self.roughness.any(axis=0)
        self.n_penalties = len(self.roughness)
        self.units = None
        self.y = data.y
        self.weights = data.weights
        self.offset = data.offset
        if not self.family.needs_irls:
            self.y, self.weights, self.units = least_squares.standardised(data)
        self.neighbours = find_neighbours(data.years, data.series) if spec.ar1 else None
        start = self.family.start(self.y, self.weights)
        information = self.family.slopes(self.y, start, self.weights, 1.0).information
        sizes = (information @ self.columns**2)[self.layout.source[:-1]]
        self.scales = np.log((self.roughness > 0) @ sizes / np.sum(self.roughness > 0, axis=1))
        self.bounds = [(scale + _ROUGHEST, scale + _SMOOTHEST) for scale in self.scales]
        self.held = held_effects(spec, data)
        for j in self.held:  # the largest penalty holds the effect at 0, and leaves its variance to the errors
            place = self.n_penalties - len(spec.random) + spec.random.index(j)
            self.scales[place] += _SMOOTHEST
            self.bounds[place] = (self.scales[place], self.scales[place])
        self.bounds += [(-math.atanh(MOST_RHO), math.atanh(MOST_RHO))] * spec.ar1
        self.bounds += [(math.log(THETAS[0]), math.log(THETAS[1]))] * self.family.has_theta

    def use(self, above: Array) -> bool:
        """Work on this split from now on. False if its unpenalised terms cannot be estimated."""
        self.X = least_squares.split_design(self.columns, self.layout, above)
        self.eta = self.family.start(self.y, self.weights)
        self.coef: Array | None = None
        self.weighted: _Weighted | None = None
        self.products: dict[float, Array] = {}
        unpenalised = self.X[:, ~self.is_penalised]
        try:
            return bool(np.linalg.cholesky(unpenalised.T @ unpenalised).diagonal().min() ** 2 > 1e-10 * len(above))
        except np.linalg.LinAlgError:
            return False

    def first_parameters(self, shift: float = 0.0) -> Array:
        """Starting values in the middle of each parameter's range, with the log penalties shifted."""
        return np.append(self.scales + shift, np.zeros(len(self.bounds) - self.n_penalties))

    def _theta(self, parameters: Array) -> float:
        return math.exp(parameters[-1]) if self.family.has_theta else math.inf

    def _rho(self, parameters: Array) -> float:
        return math.tanh(parameters[-1]) if self.spec.ar1 else 0.0

    def _ridge(self, parameters: Array) -> Array:
        return np.exp(parameters[: self.n_penalties]) @ self.roughness

    def _precision(self, weights: Array, rho: float) -> Precision:
        if self.neighbours is None:
            return Precision(np.sqrt(weights))
        return Precision(np.sqrt(weights), self.neighbours.before, self.neighbours.carried(rho))

    def _inner(self, parameters: Array) -> _Inner:
        if isinstance(self.family, Counted):
            return self._reweighted(self.family, self._ridge(parameters), self._theta(parameters))
        rho = self._rho(parameters)
        precision = self._precision(self.weights, rho)
        if rho not in self.products:
            white = precision.filtered(np.column_stack([self.X, self.y]))
            self.products = {rho: white.T @ white}
        products = self.products[rho]
        gram = products[:-1, :-1]
        factor = _factorised(gram, self._ridge(parameters))
        coef = _solved(factor, products[:-1, -1])
        rss = products[-1, -1] - coef @ (2 * products[:-1, -1] - gram @ coef)
        return _Inner(coef, gram, factor, max(rss, SMALLEST_RSS * len(self.y)), precision.log_det(), None)

    def _weighted(self, family: Counted, eta: Array, theta: float, deviance: float) -> _Weighted:
        slopes = family.slopes(self.y, eta, self.weights, theta)
        information = np.maximum(slopes.information, _LEAST_INFORMATION)
        pull = (information * (eta - self.offset) + slopes.score) @ self.X
        return _Weighted(theta, deviance, (self.X.T * information) @ self.X, pull, slopes.information_change)

    def _reweighted(self, family: Counted, ridge: Array, theta: float) -> _Inner:
        """Penalised IRLS: Newton's method on the penalised deviance, from the last fit of this split."""
        coef = self.coef
        eta = self.eta
        at = self.weighted
        if at is None or at.theta != theta:
            at = self._weighted(family, eta, theta, family.deviance(self.y, eta, self.weights, theta).sum())
        is_settled = False
        for _ in range(100):
            factor = _factorised(at.gram, ridge + 1e-14 * at.gram.diagonal())
            if is_settled:
                break
            trial = _solved(factor, at.pull)
            before = math.inf if coef is None else at.deviance + ridge @ coef**2
            for _ in range(30):
                eta = self.X @ trial + self.offset
                deviance = family.deviance(self.y, eta, self.weights, theta).sum()
                fall = before - deviance - ridge @ trial**2
                if coef is None or fall > -1e-9 * (1 + deviance):
                    break
                trial = (trial + coef) / 2
            coef = trial
            at = self._weighted(family, eta, theta, deviance)
            is_settled = fall < 1e-8 + 1e-12 * deviance
        assert coef is not None
        self.coef, self.eta, self.weighted = coef, eta, at
        constant = -2 * family.log_likelihood(self.y, eta, self.weights, theta) - deviance if family.has_theta else 0.0
        return _Inner(coef, at.gram, factor, deviance, constant, at.information_change)

    def _value(self, parameters: Array, inner: _Inner, edf: float = 0.0) -> tuple[float, float, float]:
        """n times the objective, and its derivatives in its sum of squares and in its complexity."""
        n = len(self.y)
        gamma = self.spec.gamma
        if self.spec.criterion != "reml":
            residual_df = max(n - gamma * edf, 1e-6)
            if self.family.is_scale_known:
                return ubre_total(inner.deviance, edf, gamma), 1.0, 2 * gamma
            return (
                n * math.log(gcv_per_row(inner.deviance, residual_df)),
                n / inner.deviance,
                2 * gamma * n / residual_df,
            )
        ridge = self._ridge(parameters)
        squares = inner.deviance + ridge @ inner.coef**2
        rest = (
            2 * np.log(inner.factor.diagonal()).sum() - np.log(ridge[self.is_penalised]).sum() + inner.constant / gamma
        )
        n_unpenalised = int(np.count_nonzero(~self.is_penalised))
        value = reml_total(Criterion(n, n_unpenalised, gamma, True, self.family.is_scale_known), squares, rest)
        return value, 1 / gamma if self.family.is_scale_known else (n / gamma - n_unpenalised) / squares, 1.0

    def criterion(self, parameters: Array) -> tuple[float, Array]:
        """n times the objective, and its gradient."""
        inner = self._inner(parameters)
        coef = inner.coef
        ridge = self._ridge(parameters)
        each = np.exp(parameters[: self.n_penalties])[:, None] * self.roughness  # each penalty's part of the ridge
        inverse = _solved(inner.factor, np.eye(len(coef)))
        moves = -(each * coef) @ inverse  # the coefficients' derivatives
        value, by_squares, by_complexity = self._value(parameters, inner, len(coef) - ridge @ inverse.diagonal())
        if self.spec.criterion == "reml":
            middle = inverse
            squares = each @ coef**2
            complexity = each @ (inverse.diagonal() - self.is_penalised / np.maximum(ridge, 1e-300))
        else:
            middle = (inverse * ridge) @ inverse
            squares = -2 * moves @ (ridge * coef)
            complexity = each @ (middle.diagonal() - inverse.diagonal())
        if inner.information_change is not None:  # the weights follow the fit
            complexity += moves @ (self.X.T @ (inner.information_change * np.sum(self.X @ middle * self.X, axis=1)))
        gradient = by_squares * squares + by_complexity * complexity
        if len(parameters) == self.n_penalties:
            return value, gradient
        step = _STEP * np.eye(len(parameters))[-1]
        above, below = (self._value(at, self._inner(at))[0] for at in (parameters + step, parameters - step))
        return value, np.append(gradient, (above - below) / (2 * _STEP))

    def optimise(self, start: Array) -> Optimum:
        """The local minimum that lies downhill of `start`."""
        if not len(start):
            return Optimum(self.criterion(start)[0] / len(self.y), start)
        found = self._descend(np.clip(start, *np.transpose(self.bounds)))
        for _ in range(len(start)):
            # A long step can land on a plateau, where the slope is too slight to lead back.
            lower = min(self._restart(found.parameters), key=lambda each: each.objective, default=found)
            if not lower.objective < found.objective - 1e-9:
                break
            found = self._descend(lower.parameters)
        return found

    def _descend(self, start: Array) -> Optimum:
        """Quasi-Newton descent. Its first step is the gradient, so the criterion is scaled to keep that short."""
        first = self.criterion(start)
        unit = max(1.0, np.abs(first[1]).max())

        def scaled(parameters: Array) -> tuple[float, Array]:
            value, gradient = first if np.array_equal(parameters, start) else self.criterion(parameters)
            return (value - first[0]) / unit, gradient / unit

        found = minimise(scaled, start, bounds=self.bounds, ftol=1e-8 / unit, gtol=2e-5 / unit)
        return Optimum((found.value * unit + first[0]) / len(self.y), found.point)

    def _restart(self, parameters: Array) -> Iterator[Optimum]:
        """The objective with each parameter that is far out brought back in turn."""
        middle = self.first_parameters()
        for j, away in enumerate(parameters - middle):
            for distance in _RESTART_OFFSETS if abs(away) > _RESTART_OFFSETS[1] else ():
                if distance < abs(away) - 1:
                    trial = parameters.copy()
                    trial[j] = middle[j] + math.copysign(distance, away)
                    yield Optimum(self.objective(trial), trial)

    def objective(self, parameters: Array) -> float:
        """The objective at `parameters`, without its gradient."""
        inner = self._inner(parameters)
        edf = 0.0 if self.spec.criterion == "reml" else _solved(inner.factor, inner.gram).trace()
        return self._value(parameters, inner, edf)[0] / len(self.y)

    def solution(self, parameters: Array) -> Solution:
        """The fit. As in mgcv, its covariance comes from the expected information."""
        inner = self._inner(parameters)
        gram = inner.gram
        if not self.family.is_link_canonical:
            variance = np.maximum(self.family.variance(self.eta, self._theta(parameters)), 1e-300)
            expected = self.family.mean_change(self.eta) ** 2 / variance
            gram = (self.X.T * np.maximum(self.weights * expected, _LEAST_INFORMATION)) @ self.X
        return least_squares.make_solution(
            gram, self._ridge(parameters), inner.coef, inner.deviance, self.layout, len(self.y), self.units
        )

    def nuisance(self, parameters: Array, solution: Solution) -> Nuisance:
        """The random effects' SDs, ρ and θ, on the scales on which they are reported."""
        scale = solution.scale / (1.0 if self.units is None else self.units.weight)
        penalties = np.exp(parameters[self.n_penalties - len(self.spec.random) : self.n_penalties])
        sds = dict(zip(self.spec.random, np.sqrt(scale / penalties).tolist(), strict=True))
        sds |= dict.fromkeys(self.held, 0.0)
        return Nuisance(parameters, sds, self._rho(parameters), self._theta(parameters))

    def working(self, parameters: Array) -> tuple[Array, Precision, float]:
        """The least-squares problem that stands in for this split's fit, with its random effects held as they are.

        It is a response, its precision, and the random effects' degrees of freedom.
        """
        self._inner(parameters)
        y = self.y
        weights = self.weights
        if self.family.needs_irls:
            slopes = self.family.slopes(y, self.eta, weights, self._theta(parameters))
            weights = np.maximum(slopes.information, _LEAST_INFORMATION)
            y = self.eta - self.offset + slopes.score / weights
        precision = self.with_effects(self._precision(weights, self._rho(parameters)), parameters)
        return y, precision, 0.0 if precision.spread is None else float(np.sum(precision.spread**2))

    def with_effects(self, precision: Precision, parameters: Array) -> Precision:
        """A precision with this model's random effects added."""
        n_levels = sum(term.width for term in self.terms if term.role == "random")
        if not n_levels:
            return precision
        return precision.with_effects(self.columns[:, -n_levels:], self._ridge(parameters)[-n_levels:])

    def screen(self, parameters: Array) -> PenalisedProblem:
        """The `working` least-squares problem, set up to screen every split."""
        y, precision, spent_df = self.working(parameters)
        fixed = [term for term in self.terms if term.role != "random"]
        columns = np.column_stack([self.columns[:, : 1 + sum(term.width for term in fixed)], y])
        return PenalisedProblem(
            self.spec, least_squares.coefficients_of(fixed, self.spec.n_regimes), columns, precision, spent_df
        )


def _factorised(gram: Array, ridge: Array) -> Array:
    """The Cholesky factor of the penalised cross-products.

    With tied values a direction can have no data, and a penalty that is lost in rounding. It then gets a slight one.
    """
    penalised = gram.copy()
    penalised.ravel()[:: len(ridge) + 1] += ridge
    factor, has_failed = lapack.dpotrf(penalised.T, lower=True, overwrite_a=True)
    return np.linalg.cholesky(gram + np.diag(ridge + 1e-11 * gram.diagonal().max())) if has_failed else factor


def _solved(factor: Array, right: Array) -> Array:
    """On a short table, SciPy's `cho_solve` spends most of its time in checks."""
    return lapack.dpotrs(factor, right, lower=True)[0]


def _roughness(terms: Sequence[Term], group: Array) -> Array:
    """A row for each penalty, of its diagonal entry for each coefficient."""
    curved = [term for term in terms if not term.is_linear]
    # Only a model with no regimes has a tensor, and so one group for each curved term.
    tensors = {
        j: term.by.roughness for j, term in enumerate(curved) if term.by is not None and term.by.roughness is not None
    }
    rows = []
    for j in range(group.max() + 1):
        for own in tensors[j][:, 1:] if j in tensors else [1.0]:
            rows.append(np.zeros(len(group)))
            rows[-1][group == j] = own
    return np.reshape(rows, (-1, len(group)))
