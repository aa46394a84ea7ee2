"""Equilibrium reference points of a curve R(S), each found by a scan and then bisection in ln S.

With adult survival m and p spawners per recruit, the run that S spawners leave is G(S) = m S + p R(S).

    S_MSY         maximises G(S) - S, and MSY is that maximum
    U_MSY         MSY / G(S_MSY)
    S_gen         G(S_gen) = S_MSY
    replacement   G(S) = S, and R0 is R there
    S_max         maximises R(S), and max_recruitment is that maximum
    steepness     R(0.2 x replacement) / R0
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import kernel
from survest._core.types import Array
from survest.recruitment.dynamics.step import Life
from survest.recruitment.fitting.likelihood import BETA, SCALE, SHAPE, SLOPE
from survest.recruitment.model.curves import curve_at
from survest.recruitment.model.variances import capped_log_variance

COLUMNS = ("S_MSY", "U_MSY", "MSY", "max_recruitment", "replacement", "S_gen", "S_max", "steepness", "R0")
_S_MSY, _U_MSY, _MSY, _MOST_RECRUITS, _REPLACEMENT, _S_GEN, _S_MAX, _STEEPNESS, _R0 = range(len(COLUMNS))
# The tests whose edges are searched for.
_SURPLUS_RISES, _RECRUITS_RISE, SURVIVAL_RISES, REPLACES, _FALLS_SHORT = range(5)
# Scaled spawners are searched from exp(-REACH) to exp(REACH), and closely within exp(±_NEAR).
REACH = 60.0
_NEAR = 8.0


class Curves(NamedTuple):
    """Some draws of a curve, under the user's conditions."""

    family: int
    variance: int
    estimates: Array  # a row for each
    levels: Array  # each one's ln α
    life: Life
    is_mean: bool


class Curve(NamedTuple):
    """One of `Curves`. It holds no array, so that passing it costs nothing."""

    family: int
    variance: int
    beta: float
    shape: float
    scale: float
    slope: float
    level: float
    life: Life
    is_mean: bool


@kernel
def curve_of(curves: Curves, r: int) -> Curve:
    """The curve in row `r`."""
    own = curves.estimates[r]
    beta, shape, scale, slope = own[BETA], own[SHAPE], own[SCALE], own[SLOPE]
    return Curve(
        curves.family, curves.variance, beta, shape, scale, slope, curves.levels[r], curves.life, curves.is_mean
    )


@kernel
def _half_variance(curve: Curve, s: float) -> float:
    change = capped_log_variance(curve.variance, curve.family, s, curve.beta, curve.shape, curve.slope)
    return math.exp(curve.scale + change) / 2


@kernel
def survival_at(curve: Curve, s: float) -> tuple[float, float]:
    """Recruits per spawner, and the elasticity of recruits."""
    survival, elasticity = curve_at(curve.family, s, curve.beta, curve.shape)
    if curve.is_mean and survival > -math.inf:
        survival += _half_variance(curve, s)
        # A second-order difference from below, so that it never reaches over the end of a curve.
        near = _half_variance(curve, s * (1 - 1e-5)) - _half_variance(curve, s)
        far = _half_variance(curve, s * (1 - 2e-5)) - _half_variance(curve, s)
        elasticity += (far - 4 * near) / 2e-5
    return math.exp(curve.level + survival), elasticity


@kernel
def growth(curve: Curve, s: float) -> float:
    """The run that each spawner leaves, G(S) / S."""
    return curve.life.adult_survival + curve.life.per_recruit * survival_at(curve, s)[0]


@kernel
def _holds(test: int, log_s: float, curve: Curve, goal: float) -> bool:
    s = math.exp(log_s)
    if test == _FALLS_SHORT:
        return s * growth(curve, s) < goal
    survival, elasticity = survival_at(curve, s)
    if test == _RECRUITS_RISE:
        return elasticity > 1e-13
    if test == SURVIVAL_RISES:
        return elasticity > 1.0
    gain = survival * curve.life.per_recruit / (1 - curve.life.adult_survival)
    return gain * (elasticity if test == _SURPLUS_RISES else 1.0) > goal


@kernel
def edge(test: int, curve: Curve, low: float, high: float, goal: float) -> float:
    """The spawners at which a test stops holding, between two logs."""
    for _ in range(58):
        middle = (low + high) / 2
        if _holds(test, middle, curve, goal):
            low = middle
        else:
            high = middle
    return math.exp(low)


@kernel
def _largest_passing(test: int, curve: Curve) -> float:
    """The largest scaled spawners at which a test holds: 0 if it never does, inf if it never stops.

    A mean curve can have two humps, and then it is the top of the higher.
    """
    if _holds(test, REACH, curve, 1.0):
        return math.inf
    best = 0.0
    highest = -math.inf
    high = REACH
    held = False
    while high > -REACH:  # each pass lowers it by 0.125 or more
        low = high - (0.125 if -_NEAR < high <= _NEAR else 2.0)
        holds = _holds(test, low, curve, 1.0)
        if holds and not held:
            s = edge(test, curve, low, high, 1.0)
            if test == REPLACES or not curve.is_mean:
                return s
            height = s * (survival_at(curve, s)[0] if test == _RECRUITS_RISE else growth(curve, s) - 1)
            if height > highest:
                best = s
                highest = height
        held = holds
        high = low
    return best


@kernel
def generation_before(curve: Curve, s: float) -> float:
    """The spawners that leave `s` in one generation with no fishing."""
    return edge(_FALLS_SHORT, curve, -REACH, math.log(s), s) if 0 < s < math.inf else s


@kernel
def _solve_surplus(curve: Curve, out: Array) -> None:
    best = _largest_passing(_SURPLUS_RISES, curve)
    at = min(max(best, math.exp(-REACH)), math.exp(REACH))
    surplus = max(growth(curve, at) - 1, 0.0)
    out[_S_MSY] = best if surplus > 0 else 0.0
    out[_U_MSY] = surplus / (1 + surplus) if surplus < math.inf else 1.0
    out[_MSY] = surplus * (at if best < math.inf else best) if surplus > 0 else 0.0
    out[_S_GEN] = generation_before(curve, out[_S_MSY])


@kernel
def _solve_unfished(curve: Curve, out: Array) -> None:
    peak = max(_largest_passing(_RECRUITS_RISE, curve), math.exp(-REACH))
    out[_MOST_RECRUITS] = peak * survival_at(curve, peak)[0] if peak < math.inf else peak
    # A curve that only levels off seems to stop rising where its elasticity is lost in rounding.
    out[_S_MAX] = peak if peak < math.inf and abs(survival_at(curve, peak / 2)[1]) > 1e-6 else math.inf
    unfished = _largest_passing(REPLACES, curve)
    is_finite = 0 < unfished < math.inf
    out[_REPLACEMENT] = unfished
    out[_R0] = unfished * (1 - curve.life.adult_survival) / curve.life.per_recruit
    out[_STEEPNESS] = 0.2 * unfished * survival_at(curve, 0.2 * unfished)[0] / out[_R0] if is_finite else 0.2


@kernel
def solve(curves: Curves, with_surplus: bool) -> Array:
    """The `COLUMNS` of each curve, with its spawners and recruits scaled. Those of the surplus may be left at 0."""
    out = np.zeros((len(curves.levels), len(COLUMNS)))
    for r in range(len(out)):
        _solve_unfished(curve_of(curves, r), out[r])
        if with_surplus:
            _solve_surplus(curve_of(curves, r), out[r])
    return out


@kernel
def recruits_at(curves: Curves, s: Array, errors: Array) -> Array:
    """Each curve's scaled recruits at each of `s`, in a year that has its own one of the standardised `errors`."""
    out = np.zeros((len(curves.levels), len(s)))
    for r in range(len(out)):
        curve = curve_of(curves, r)
        for j in range(len(s)):
            if s[j] > 0:
                shift = errors[r] * math.sqrt(2 * _half_variance(curve, s[j])) if errors[r] else 0.0
                out[r, j] = s[j] * survival_at(curve, s[j])[0] * math.exp(shift)
    return out
