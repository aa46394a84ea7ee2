"""A fit's parameters in the data's units, with delta-method standard errors and profile-likelihood intervals.

An interval holds the values at which the deviance, minimised over all else, is within a cut-off of its minimum. For a
parameter of the variance that is z². For one of the curve it is n ln(1 + t² / df), with n the divisor of the fitted
variance, which gives a linear model its exact t interval. The ends are bracketed by growing steps, and found by Brent's
method.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from survest._core.types import Array
from survest.recruitment.fitting import likelihood
from survest.recruitment.fitting.fit import Fit, degrees_of_freedom, make_problem, make_region
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, RHO, SCALE, SHAPE, SLOPE
from survest.recruitment.fitting.optimiser import NEARBY, minimise
from survest.recruitment.model.curves import alpha_power
from survest.recruitment.model.specification import Specification
from survest.recruitment.model.variances import LOGLINEAR, MECHANISTIC

_COORDINATE = -1
_FURTHEST = 300.0
_LONGEST_WALK = 100.0
_MOST_STEPS = 100  # they grow by 2.5 times from 1e-9 or more, so the last is beyond any reach


class Parameter(NamedTuple):
    """A parameter on the scale on which it is profiled.

    It is `factor * exp(value)` if `is_log`, else `factor * value`. `gradient` is that of `value` in the
    vector of estimates, and `pin` says how to hold it fixed.
    """

    value: float
    gradient: Array
    pin: int
    is_log: bool = False
    factor: float = 1.0
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def natural(self, value: float) -> float:
        """A value in the data's units."""
        with np.errstate(over="ignore"):
            return float(self.factor * (np.exp(value) if self.is_log else value))

    def se(self, covariance: Array) -> float:
        """The standard error of `value`."""
        used = self.gradient.nonzero()[0]  # another estimate's variance may be inf
        return float(np.sqrt(max(self.gradient[used] @ covariance[used[:, None], used] @ self.gradient[used], 0.0)))

    def natural_se(self, covariance: Array) -> float:
        """The standard error in the data's units, by the delta method."""
        return self.se(covariance) * (self.natural(self.value) if self.is_log else self.factor)


def log_alpha(spec: Specification, fit: Fit, covariates: Array) -> Parameter:
    """α at given values of the covariates."""
    estimates = fit.estimates
    gradient = np.zeros(len(estimates))
    log_largest = np.log(fit.series.largest)
    gradient[INTERCEPT:] = fit.series.columns_at(covariates[None])[:, 0]
    value = gradient @ estimates - log_largest * alpha_power(spec.curve.family, estimates[BETA], estimates[SHAPE])
    gradient[BETA] = -log_largest * spec.curve.beta_is_exponent
    gradient[SHAPE] = -log_largest * spec.curve.shape_sets_units
    return Parameter(value, gradient, likelihood.PIN_CONTRAST, is_log=True)


def list_parameters(spec: Specification, fit: Fit) -> dict[str, Parameter]:
    """Every estimated parameter by name."""
    estimates = fit.estimates
    unit = np.eye(len(estimates))
    per_spawner = 1 / fit.series.largest
    names = spec.covariate_names
    found = {} if spec.drifts else {"alpha": log_alpha(spec, fit, np.zeros(len(names)))}
    if spec.curve.has_beta:
        factor = 1.0 if spec.curve.beta_is_exponent else per_spawner
        found["beta"] = Parameter(estimates[BETA], unit[BETA], likelihood.PIN_BETA, factor=factor, bounds=(0.0, np.inf))
    if spec.shape is None:
        bounds = spec.curve.shape_starts[0], spec.curve.shape_starts[-1]
        found["shape"] = Parameter(estimates[SHAPE], unit[SHAPE], _COORDINATE, bounds=bounds)
    for j, (name, spread) in enumerate(zip(names, fit.series.spread, strict=True), INTERCEPT + 1):
        found[name] = Parameter(estimates[j], unit[j], likelihood.PIN_CONTRAST, factor=1 / spread)
    if spec.variance.code == MECHANISTIC:
        ratio = max(estimates[SLOPE], 1e-12)
        larval = (estimates[SCALE] + np.log(ratio)) / 2
        found["sigma_epsilon"] = Parameter(
            larval, (unit[SCALE] + unit[SLOPE] / ratio) / 2, likelihood.PIN_LARVAL, is_log=True
        )
        found["sigma_delta"] = Parameter(estimates[SCALE] / 2, unit[SCALE] / 2, likelihood.PIN_SCALE, is_log=True)
    elif spec.drifts:
        found["sigma"] = Parameter(estimates[SCALE] / 2, unit[SCALE] / 2, likelihood.PIN_SCALE, is_log=True)
        walk = np.sqrt(estimates[RHO] * np.exp(estimates[SCALE]))
        change = walk * (unit[SCALE] + unit[RHO] / max(estimates[RHO], 1e-300)) / 2
        found["sigma_walk"] = Parameter(walk, change, likelihood.PIN_WALK, bounds=(0.0, np.inf))
    else:
        found["eta0"] = Parameter(estimates[SCALE], unit[SCALE], likelihood.PIN_SCALE)
    if spec.variance.code == LOGLINEAR:
        found["eta1"] = Parameter(estimates[SLOPE], unit[SLOPE], _COORDINATE, factor=per_spawner)
    if spec.ar1:
        found["rho"] = Parameter(estimates[RHO], unit[RHO], _COORDINATE, bounds=(-0.999, 0.999))
    return found


def _profile(spec: Specification, fit: Fit, parameter: Parameter) -> Callable[[float, bool], float]:
    """The lowest deviance as a function of one parameter's value, and of whether to search from every start."""
    free = make_problem(spec, fit.series, quick=False)
    place = int(np.argmax(parameter.gradient))
    # Only α's contrast holds the intercept, and only α has units of spawners.
    log_largest = np.log(fit.series.largest) * parameter.gradient[INTERCEPT]
    is_sd = parameter.is_log and parameter.pin != likelihood.PIN_CONTRAST

    def lowest(value: float, is_thorough: bool) -> float:
        problem = free
        if parameter.pin == _COORDINATE:
            fixed = {place: np.arctanh(value) if place == RHO else value * (free.span if place == SLOPE else 1)}
        elif parameter.pin == likelihood.PIN_WALK and value == 0:
            fixed = {RHO: 0.0}
        else:
            fixed = {BETA: 0.0} if parameter.pin == likelihood.PIN_BETA else {}
            pin = likelihood.Pin(parameter.pin, value * (1.0 + is_sd), log_largest, parameter.gradient[INTERCEPT:])
            problem = free._replace(pin=pin)
        region = make_region(spec, problem, fixed)
        if spec.variance.code == LOGLINEAR and SLOPE not in fixed and parameter.pin == likelihood.PIN_SCALE:
            # A pinned scale keeps η1 from running away, and where spawners vary little it must move far to match.
            region.low[SLOPE] = -_FURTHEST
            region.high[SLOPE] = _FURTHEST
        if spec.drifts and parameter.pin == likelihood.PIN_SCALE:  # so that the walk can take all the variance
            region.high[RHO] = _LONGEST_WALK
        # The variance mostly moves little, so it starts from its estimate.
        for j in () if is_thorough else ({SLOPE} if spec.drifts else {SLOPE, RHO}).difference(fixed):
            region.grid[j, 0] = fit.point[j]
            region.sizes[j] = 1
        return minimise(problem, region, NEARBY).deviance

    return lowest


def _profile_range(spec: Specification, fit: Fit, parameter: Parameter) -> float:
    """How far from its estimate a parameter is followed before its interval is called unbounded."""
    smallest = fit.series.s.min()
    if parameter.pin == likelihood.PIN_BETA:
        reach = 1e7 / smallest
    elif parameter.pin == likelihood.PIN_WALK:
        reach = 1e3
    elif parameter.pin == likelihood.PIN_SCALE and not parameter.is_log:  # η0 is at S = 0, perhaps far from the data
        reach = 15 + 30 * smallest / (1 - smallest)
    else:
        reach = 30 / (1 - smallest) if parameter.gradient[SLOPE] else 15
    is_unbounded = spec.curve.has_constant_elasticity or spec.curve.shape_sets_units
    return max(reach, 6 * parameter.se(fit.covariance) * is_unbounded)


def _crossing(excess: Callable[[float, bool], float], inner: float, outer: float, tolerance: float) -> float:
    """Where the profile passes its cut-off. A quick search that ends in the wrong valley is repeated thoroughly."""
    if excess(inner, False) < 0:
        found = optimize.brentq(excess, inner, outer, args=(False,), xtol=tolerance)
        if excess(found, True) > -1e-3:
            return found

    def thorough(value: float) -> float:
        return min(excess(value, False), excess(value, True))

    return optimize.brentq(thorough, inner, outer, xtol=tolerance) if thorough(inner) < 0 else inner


def profile_interval(spec: Specification, fit: Fit, parameter: Parameter, tail: float) -> list[float]:
    """The values that the likelihood cannot rule out, in the data's units; unbounded where it rules out none."""
    residual_df, divisor = degrees_of_freedom(spec, fit.series)
    critical = special.ndtri(tail) ** 2
    if parameter.pin in (likelihood.PIN_BETA, likelihood.PIN_CONTRAST) or parameter.gradient[SHAPE] > 0:
        # This makes a linear model's interval the exact t interval.
        critical = divisor * np.log1p(special.stdtrit(residual_df, tail) ** 2 / residual_df)
    lowest = _profile(spec, fit, parameter)

    def excess(value: float, is_thorough: bool = False) -> float:
        return min(lowest(value, is_thorough) - fit.deviance, 1e6) - critical

    is_beta = parameter.pin == likelihood.PIN_BETA
    reach = _profile_range(spec, fit, parameter)
    first = min(max(parameter.se(fit.covariance), 1e-9), np.inf if is_beta else 1.0)
    if parameter.pin == likelihood.PIN_WALK:  # at 0 it has no standard error to step by
        first = np.exp(fit.estimates[SCALE] / 2) / len(fit.series.s) + parameter.value / 4
    ends = []
    for sign, bound in zip((-1, 1), parameter.bounds, strict=True):
        inner = parameter.value
        step = first
        for _ in range(_MOST_STEPS):
            outer = np.clip(parameter.value + sign * step, *parameter.bounds)
            if excess(outer) > 0 and excess(outer, True) > 0:
                ends.append(_crossing(excess, inner, outer, 1e-9 * min(first, 1)))
                break
            if outer == bound or (step > reach and not (is_beta and sign < 0 and not spec.curve.has_kinks)):
                ends.append(bound)
                break
            inner = outer
            step = step * 2.5
        else:
            ends.append(bound)
    return [parameter.natural(end) for end in ends]
