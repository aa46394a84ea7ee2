"""A fit's parameters in the data's units, with standard errors and profile-likelihood intervals."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from survest._core.types import Array, State
from survest.recruitment import likelihood as lik
from survest.recruitment.curves import DEPENSATORY, FLAT, HOCKEY, POWER, alpha_power
from survest.recruitment.fitting import degrees_of_freedom, make_problem, make_region
from survest.recruitment.likelihood import BETA, INTERCEPT, RHO, SCALE, SHAPE, SLOPE
from survest.recruitment.search import NEARBY, minimise

RESERVED_NAMES = ("alpha", "beta", "shape", "eta0", "eta1", "sigma_epsilon", "sigma_delta", "rho")
_COORDINATE = -1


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
        return float(np.sqrt(max(self.gradient @ covariance @ self.gradient, 0.0)))

    def natural_se(self, covariance: Array) -> float:
        """The standard error in the data's units, by the delta method."""
        return self.se(covariance) * (self.natural(self.value) if self.is_log else self.factor)


def log_alpha(options: State, series: State, estimates: Array, covariates: Array) -> Parameter:
    """α at given values of the covariates."""
    gradient = np.zeros(len(estimates))
    log_largest = np.log(series["largest"])
    gradient[INTERCEPT:] = np.append(1.0, (covariates - series["centre"]) / series["spread"])
    value = gradient @ estimates - log_largest * alpha_power(options["family"], estimates[BETA], estimates[SHAPE])
    if options["family"] in (POWER, DEPENSATORY):
        gradient[BETA if options["family"] == POWER else SHAPE] = -log_largest
    return Parameter(value, gradient, lik.PIN_CONTRAST, is_log=True)


def list_parameters(options: State, series: State, estimates: Array, names: Sequence[str]) -> dict[str, Parameter]:
    """Every estimated parameter by name. `names` are the covariates'."""
    unit = np.eye(len(estimates))
    per_spawner = 1 / series["largest"]
    region = make_region(options, make_problem(options, series))
    found = {"alpha": log_alpha(options, series, estimates, np.zeros(len(names)))}
    if options["family"] != FLAT:
        factor = 1.0 if options["family"] == POWER else per_spawner
        found["beta"] = Parameter(estimates[BETA], unit[BETA], lik.PIN_BETA, factor=factor, bounds=(0.0, np.inf))
    if options["shape"] is None:
        bounds = region.low[SHAPE], region.high[SHAPE]
        found["shape"] = Parameter(estimates[SHAPE], unit[SHAPE], _COORDINATE, bounds=bounds)
    for j, name in enumerate(names, INTERCEPT + 1):
        found[name] = Parameter(estimates[j], unit[j], lik.PIN_CONTRAST, factor=1 / series["spread"][j - INTERCEPT - 1])
    if options["variance"] == lik.MECHANISTIC:
        ratio = max(estimates[SLOPE], 1e-12)
        larval = (estimates[SCALE] + np.log(ratio)) / 2, (unit[SCALE] + unit[SLOPE] / ratio) / 2
        found["sigma_epsilon"] = Parameter(*larval, lik.PIN_LARVAL, is_log=True)
        found["sigma_delta"] = Parameter(estimates[SCALE] / 2, unit[SCALE] / 2, lik.PIN_SCALE, is_log=True)
    else:
        found["eta0"] = Parameter(estimates[SCALE], unit[SCALE], lik.PIN_SCALE)
    if options["variance"] == lik.LOGLINEAR:
        found["eta1"] = Parameter(estimates[SLOPE], unit[SLOPE], _COORDINATE, factor=per_spawner)
    if options["ar1"]:
        found["rho"] = Parameter(estimates[RHO], unit[RHO], _COORDINATE, bounds=(-0.999, 0.999))
    return found


def _profile(options: State, series: State, point: Array, parameter: Parameter) -> Callable[[float], float]:
    """The lowest deviance as a function of one parameter's value."""
    problem = make_problem(options, series, quick=False)
    place = int(np.argmax(parameter.gradient))
    # Only α's contrast holds the intercept, and only α has units of spawners.
    log_largest = np.log(series["largest"]) * parameter.gradient[INTERCEPT]

    def lowest(value: float) -> float:
        if parameter.pin == _COORDINATE:
            fixed = {place: np.arctanh(value) if place == RHO else value * (problem.span if place == SLOPE else 1)}
        else:
            fixed = {BETA: 0.0} if parameter.pin == lik.PIN_BETA else {}
            is_sd = parameter.is_log and parameter.pin != lik.PIN_CONTRAST
            problem.pin[:] = parameter.pin, value * (1 + is_sd), log_largest, *parameter.gradient[INTERCEPT:]
        region = make_region(options, problem, fixed)
        for j in {SLOPE, RHO}.difference(fixed):  # the variance moves little, so it starts from its estimate
            region.grid[j, 0] = point[j]
            region.sizes[j] = 1
        return minimise(problem, region, NEARBY)[0]

    return lowest


def profile_interval(options: State, series: State, fit: State, parameter: Parameter, tail: float) -> list[float]:
    """The values that the likelihood cannot rule out, in the data's units; unbounded where it rules out none."""
    spare, divisor = degrees_of_freedom(options, series)
    critical = special.ndtri(tail) ** 2
    if parameter.pin in (lik.PIN_BETA, lik.PIN_CONTRAST) or parameter.gradient[SHAPE] > 0:
        # This makes a straight line's interval the exact t interval.
        critical = divisor * np.log1p(special.stdtrit(spare, tail) ** 2 / spare)
    lowest = _profile(options, series, fit["point"], parameter)

    def excess(value: float) -> float:
        return min(lowest(value) - fit["deviance"], 1e6) - critical

    is_beta = parameter.pin == lik.PIN_BETA
    reach = 1e7 / series["s"].min() if is_beta else 30 / (1 - series["s"].min()) if parameter.gradient[SLOPE] else 15
    reach = max(reach, 6 * parameter.se(fit["covariance"]) * (options["family"] in (POWER, DEPENSATORY, FLAT)))
    first = min(max(parameter.se(fit["covariance"]), 1e-9), np.inf if is_beta else 1.0)
    ends = []
    for sign, bound in zip((-1, 1), parameter.bounds, strict=True):
        inner = parameter.value
        step = first
        while True:
            outer = np.clip(parameter.value + sign * step, *parameter.bounds)
            if excess(outer) > 0:
                has_root = excess(inner) < 0
                ends.append(optimize.brentq(excess, inner, outer, xtol=1e-9 * min(first, 1)) if has_root else inner)
                break
            if outer == bound or (step > reach and not (is_beta and sign < 0 and options["family"] != HOCKEY)):
                ends.append(bound)
                break
            inner = outer
            step = step * 2.5
    return [parameter.natural(end) for end in ends]
