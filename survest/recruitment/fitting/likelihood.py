"""The profile deviance of a stock-recruit curve, by generalised least squares: equation 3 of Minto et al. (2008).

    ln(R/S) = ln α + h(s; β, γ) + Σ b x + e,    e ~ Normal(0, scale x V)
    deviance = df [ln(2π RSS / df) + 1] + ln|V|   + ln|XᵀV⁻¹X| - ln|XᵀX| under REML

V holds the form of the variance, and any AR(1) errors or random walk. ln α, the slopes b and the scale have closed
forms, so they are profiled out. What is left to search is a `point`: coordinates for β, the shape, the variance's slope
and the AR(1) correlation or the walk. Known observation variances are added to scale x V. The scale then has no closed
form, and is found by Newton's method at each point.

REML is the likelihood of the contrasts orthogonal to the curve's tangent plane X. That is exact for a curve that is
linear in its parameters, and for the others it does not depend on how they are written.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import inner_kernel, kernel
from survest._core.compiled.lowering import borrowed
from survest._core.stats.autoregression import innovation_of, innovation_sd
from survest._core.types import Array
from survest.recruitment.fitting.random_walk import ratio_from, whiten_walk
from survest.recruitment.model.curves import DERISO, alpha_power, beta_from, curve_at, tangents
from survest.recruitment.model.variances import LOGLINEAR, MECHANISTIC, log_variance, slope_from

# Places in a point, and in a vector of estimates. There SLOPE is η1 or σε²/σδ², and SCALE is η0 or ln σδ².
# Where productivity drifts, RHO is the variance of its step over exp(η0).
BETA, SHAPE, SLOPE, RHO, SCALE, INTERCEPT = range(6)
# What a profile likelihood can hold fixed, besides a coordinate.
PIN_NOTHING, PIN_BETA, PIN_CONTRAST, PIN_SCALE, PIN_LARVAL, PIN_WALK = range(6)
SMALLEST_VARIANCE = 1e-18
# Survival's variance is searched for down to exp(-_DEPTH) of the observation variance.
_DEPTH = 9.0
_SCALE_STEP = 1e-3


class Pin(NamedTuple):
    """What a profile likelihood holds fixed."""

    kind: int
    value: float
    log_largest: float  # ln of the largest spawners, where the value is ln α and so has their units; else 0
    contrast: Array  # of the linear coefficients


NO_PIN = Pin(PIN_NOTHING, 0.0, 0.0, np.empty(0))


class Workspace(NamedTuple):
    """Scratch arrays, in which `deviance` leaves its results."""

    plain: Array  # the design's columns, and then the response
    white: Array  # the same, whitened
    factor: Array  # the triangular factor of `white`
    estimates: Array
    weights: Array  # one over the SD of each row's error, relative to the scale
    carried: Array  # each row's AR(1) correlation with the row before
    log_norms: Array  # under REML, the logs of the diagonal of the design's own triangular factor
    noise: Array  # each row's error variance, and the walk's filtered one
    filtered: Array  # with known variances, each column's AR(1) state
    scratch: Array  # free once the rows are whitened
    start: Array  # with known variances, the last scale that was found, at the mean spawners
    last_step: float  # a step this short ends the search for the scale, and leaves an error of about its square


class Problem(NamedTuple):
    """One series and one model, as the kernels read them."""

    s: Array
    z: Array  # ln(R/S)
    columns: Array  # (1 + covariates, rows): ones, then the standardised covariates
    gaps: Array  # years since the row before
    span: float  # the range of s
    mean_s: float
    family: int
    variance: int
    n_curve: int  # how many of β and the shape are estimated
    is_reml: bool
    drifts: bool
    is_start_diffuse: bool  # the intercept is integrated out even without REML
    solves_beta: bool  # the curve is linear in β, so least squares can give it
    known: Array  # each row's observation variance; empty if the counts are exact
    pin: Pin
    stop: Array  # set on Ctrl-C


def workspace(problem: Problem) -> Workspace:
    """Work arrays for `deviance`.

    `_fill` writes two tangents whenever it writes any: with one, the second lands in the response's row, which is
    written next. A pinned contrast borrows an entry of `scratch` for each column, and a series has more rows than
    columns.
    """
    width = len(problem.columns) + problem.n_curve + 1
    columns = np.empty((2, width, len(problem.s)))
    estimates = np.empty(INTERCEPT + len(problem.columns))
    rows = np.empty((4, len(problem.s)))
    return Workspace(
        plain=columns[0],
        white=columns[1],
        factor=np.zeros((width, width)),
        estimates=estimates,
        weights=rows[0],
        carried=rows[1],
        log_norms=np.zeros(width),
        noise=rows[2],
        filtered=np.empty(width),
        scratch=rows[3],
        start=np.full(1, np.nan),
        last_step=1e-4,
    )


@inner_kernel
def _orthogonalise(columns: Array, count: int, factor: Array) -> None:
    """Modified Gram-Schmidt, since weights that span many powers of ten would ruin cross-products."""
    n = columns.shape[1]
    for a in range(count):
        for b in range(a, count, 3):  # three products at a time, since each addition waits for the one before
            c, d = min(b + 1, count - 1), min(b + 2, count - 1)
            first = second = third = 0.0
            for i in range(n):
                first += columns[a, i] * columns[b, i]
                second += columns[a, i] * columns[c, i]
                third += columns[a, i] * columns[d, i]
            factor[a, b], factor[a, c], factor[a, d] = first, second, third
        total = factor[a, a]
        factor[a, a] = math.sqrt(total)
        for b in range(a + 1, count):
            share = factor[a, b] / total
            factor[a, b] /= factor[a, a]
            for i in range(n):
                columns[b, i] -= share * columns[a, i]


@inner_kernel
def _response_row(problem: Problem) -> int:
    """The response's place in `plain`: after the columns, and after the curve's tangents if they are needed."""
    return len(problem.columns) + (problem.n_curve if problem.is_reml or problem.solves_beta else 0)


@inner_kernel
def _fill(problem: Problem, work: Workspace) -> float:
    """Write all that does not depend on the scale. Returns the sum of the logs of the rows' relative variances.

    With known variances many scales are tried at each point, and they share this work.
    """
    plain = work.plain
    estimates = work.estimates
    k = len(problem.columns)
    last = _response_row(problem)
    log_det = 0.0
    beta = estimates[BETA]
    shape = estimates[SHAPE]
    rho = estimates[RHO]
    spread = weight = last_elasticity = math.nan
    for i in range(len(problem.s)):
        mean, elasticity = curve_at(problem.family, problem.s[i], beta, shape)
        for a in range(k):
            plain[a, i] = problem.columns[a, i]
        if last > k:
            plain[k, i], plain[k + 1, i] = tangents(problem.family, problem.s[i], beta, shape)
        plain[last, i] = problem.z[i] - mean
        if problem.variance != MECHANISTIC or elasticity != last_elasticity:  # a hockey stick has only two
            spread = log_variance(problem.variance, problem.s[i], elasticity, estimates[SLOPE])
            weight = math.exp(-spread / 2)
            last_elasticity = elasticity
        log_det += spread
        work.weights[i] = weight
        if rho == 0.0 or problem.drifts or i == 0:
            work.carried[i] = 0.0
        else:
            work.carried[i] = rho if problem.gaps[i] == 1 else rho ** problem.gaps[i]
    if problem.is_reml and not problem.solves_beta:
        for a in range(last):
            for i in range(len(problem.s)):
                work.white[a, i] = plain[a, i]
        _orthogonalise(work.white, last, work.factor)
        for a in range(last):
            work.log_norms[a] = np.log(work.factor[a, a])
    return log_det


@inner_kernel
def _whiten_counted(problem: Problem, n_columns: int, unit: float, work: Workspace) -> float:
    """The Kalman filter of AR(1) errors that are seen with noise, whose variances are `unit` times the known ones.

    Returns what the log determinant gains. The state's filtered variance is held as `uncertain / determinant`, so that
    no row waits for a division, and one log serves many rows.
    """
    filtered = work.filtered
    for a in range(n_columns):
        filtered[a] = 0.0
    log_det = uncertain = 0.0
    determinant = 1.0
    for i in range(len(problem.s)):
        carried = work.carried[i]
        weight = work.weights[i]
        noise = problem.known[i] * unit * weight * weight
        before = determinant
        predicted_variance = (1 - carried * carried) * before + carried * carried * uncertain
        determinant = predicted_variance + noise * before
        uncertain = predicted_variance * noise
        inverse = 1 / determinant
        gain = predicted_variance * inverse
        kept = carried * (1 - gain)
        over_sd = math.sqrt(before * inverse)
        for a in range(n_columns):
            value = work.plain[a, i] * weight
            work.white[a, i] = (value - carried * filtered[a]) * over_sd
            filtered[a] = kept * filtered[a] + gain * value
        if not 1e-30 < determinant < 1e30:
            log_det += np.log(determinant)
            uncertain *= inverse
            determinant = 1.0
    return log_det + np.log(determinant)


@inner_kernel
def _whiten(problem: Problem, log_det: float, scale: float, work: Workspace) -> float:
    """Whiten what `_fill` wrote, given the `log_det` that it returned. Returns the covariance's log determinant.

    The log of the `scale` is read only if there are known variances.
    """
    white = work.white
    weights = work.weights
    width = _response_row(problem) + 1
    rho = work.estimates[RHO]
    if problem.drifts:
        for i in range(len(weights)):
            work.noise[i] = 1 / (weights[i] * weights[i])
        for i in range(len(problem.known)):
            work.noise[i] += problem.known[i] * math.exp(-scale)
        return whiten_walk(work.plain[:width], work.noise, problem.gaps, rho, white, work.scratch)
    if len(problem.known):
        return log_det + _whiten_counted(problem, width, math.exp(-scale), work)
    for a in range(width):
        for i in range(len(weights)):
            white[a, i] = work.plain[a, i] * weights[i]
    # Backwards, so that each row meets the one before it unfiltered.
    for i in range(len(problem.s) - 1 if rho != 0.0 else 0, 0, -1):
        log_det += 2 * math.log(innovation_sd(work.carried[i]))
        for a in range(width):
            white[a, i] = innovation_of(white[a, i], white[a, i - 1], work.carried[i])
    return log_det


@inner_kernel
def _pinned_excess(problem: Problem, factor: Array, estimates: Array, solved: Array) -> float:
    """How much the residual sum of squares rises when a contrast of the linear coefficients is held fixed."""
    value = problem.pin.value + problem.pin.log_largest * alpha_power(problem.family, estimates[BETA], estimates[SHAPE])
    variance = 0.0
    for a in range(len(problem.pin.contrast)):
        solved[a] = problem.pin.contrast[a]
        value -= solved[a] * estimates[INTERCEPT + a]
        for b in range(a):
            solved[a] -= factor[b, a] * solved[b]
        solved[a] /= factor[a, a]
        variance += solved[a] ** 2
    return value**2 / variance


@inner_kernel
def _deviance_at(problem: Problem, work: Workspace, log_det: float, scale: float) -> float:
    """The deviance of what `_fill` wrote and returned, at this log scale; or, if that is NaN, at the best one."""
    factor = work.factor
    estimates = work.estimates
    n = len(problem.s)
    k = len(problem.columns)
    kind = problem.pin.kind
    last = _response_row(problem)
    n_integrated = k + problem.n_curve if problem.is_reml else int(problem.is_start_diffuse)
    df = n - n_integrated
    log_det = _whiten(problem, log_det, scale, work)
    if problem.is_reml and not problem.solves_beta:
        for a in range(last):
            log_det -= 2 * work.log_norms[a]
    _orthogonalise(work.white, last + 1, factor)
    for a in range(n_integrated):
        log_det += 2 * np.log(factor[a, a])
    solved = 0.0
    if problem.solves_beta:
        solved = max(factor[k, last] / factor[k, k], 0.0)
        estimates[BETA] = solved
    rss = 0.0
    for a in range(k + (solved > 0), last + 1):
        rss += factor[a, last] ** 2
    for a in range(k - 1, -1, -1):
        total = factor[a, last] - solved * factor[a, k]
        for b in range(a + 1, k):
            total -= factor[a, b] * estimates[INTERCEPT + b]
        estimates[INTERCEPT + a] = total / factor[a, a]
    if problem.family == DERISO:  # its tangent is 1 - s
        estimates[INTERCEPT] += solved
    if kind == PIN_CONTRAST:
        rss += _pinned_excess(problem, factor, estimates, work.scratch)
    # The floor is on the geometric mean variance, so that an exact fit favours no slope.
    rss += n * SMALLEST_VARIANCE * math.exp(-log_det / df)
    if math.isnan(scale):
        scale = np.log(rss / df)
    estimates[SCALE] = scale
    value = df * (scale + math.log(2 * math.pi)) + rss * math.exp(-scale) + log_det
    return value if math.isfinite(value) else math.inf


@inner_kernel
def _best_scale(problem: Problem, work: Workspace, log_det: float) -> float:
    """The log scale that minimises the deviance when there are known variances. It starts from the last one found."""
    shift = work.estimates[SLOPE] * problem.mean_s if problem.variance == LOGLINEAR else 0.0
    known = 0.0
    for i in range(len(problem.known)):
        known += problem.known[i] / len(problem.known)
    lowest = np.log(max(known, SMALLEST_VARIANCE)) - _DEPTH
    level = work.start[0] if work.start[0] >= lowest else -1.0
    reach = 2.0
    step = 0.0
    for _ in range(60):
        slope = 0.0
        bend = 0.0
        for side in range(-1, 2):
            value = _deviance_at(problem, work, log_det, level - shift + side * _SCALE_STEP)
            slope += side * value / (2 * _SCALE_STEP)
            bend += (3 * side * side - 2) * value / _SCALE_STEP**2
        if not math.isfinite(bend):
            break
        if slope * step > 0:  # the last step passed the minimum
            reach = abs(step) * 0.7
        step = max(-slope / max(bend, abs(slope) / reach, 1e-300), lowest - level)
        level += step
        if abs(step) < work.last_step:
            break
    work.start[0] = level
    return level - shift


@kernel
def deviance(point: Array, problem: Problem, work: Workspace) -> float:
    """-2 log-likelihood, restricted or not. It leaves the estimates and the whitened design's factor in `work`.

    With `solves_beta`, `point[BETA]` is not read, and the restricted deviance lacks a constant.
    """
    point, problem, work = borrowed((point, problem, work))
    if problem.stop[0]:
        return math.inf
    estimates = work.estimates
    kind = problem.pin.kind
    beta = problem.pin.value if kind == PIN_BETA else beta_from(problem.family, point[BETA], point[SHAPE])
    estimates[BETA] = 0.0 if problem.solves_beta else beta
    estimates[SHAPE] = point[SHAPE]
    estimates[SLOPE] = slope_from(problem.variance, point[SLOPE], problem.span)
    estimates[RHO] = math.tanh(point[RHO])
    if problem.drifts:
        # With the walk's SD pinned, the ratio sets the scale, and is searched by its log.
        ratio = math.exp(2 * point[RHO] - 20) if kind == PIN_WALK else ratio_from(point[RHO])
        estimates[RHO] = ratio * math.exp(estimates[SLOPE] * problem.mean_s)
    log_det = _fill(problem, work)
    scale = math.nan
    if kind in (PIN_SCALE, PIN_LARVAL):
        scale = problem.pin.value - (np.log(estimates[SLOPE]) if kind == PIN_LARVAL else 0.0)
    elif kind == PIN_WALK:
        scale = np.log(problem.pin.value**2 / estimates[RHO])
    elif len(problem.known):
        scale = _best_scale(problem, work, log_det)
    return _deviance_at(problem, work, log_det, scale)
