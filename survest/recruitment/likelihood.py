"""The deviance of equation 3 of Minto et al., with the linear coefficients and the error scale profiled out.

What is left to search is a `point`: coordinates for β, the shape, the variance's slope and the AR(1)
correlation. REML is the likelihood of the contrasts orthogonal to the curve's tangent plane. That is exact
for a curve that is linear in its parameters, and for the others it does not depend on how they are written.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array
from survest.recruitment.curves import DERISO, alpha_power, beta_from, curve_at, tangents

VARIANCES = ("constant", "loglinear", "mechanistic")
CONSTANT, LOGLINEAR, MECHANISTIC = range(3)
# Places in a point, and in a vector of estimates. There SLOPE is η1 or σε²/σδ², and SCALE is η0 or ln σδ².
BETA, SHAPE, SLOPE, RHO, SCALE, INTERCEPT = range(6)
# What a profile likelihood can hold fixed, besides a coordinate.
PIN_NOTHING, PIN_BETA, PIN_CONTRAST, PIN_SCALE, PIN_LARVAL = range(5)
SMALLEST_VARIANCE = 1e-18


class Problem(NamedTuple):
    """One series and one model, as the kernels read them."""

    s: Array
    z: Array  # ln(R/S)
    columns: Array  # (1 + covariates, rows): ones, then the standardised covariates
    gaps: Array  # years since the row before
    span: float  # the range of s
    family: int
    variance: int
    n_curve: int  # how many of β and the shape are estimated
    is_reml: bool
    solves_beta: bool  # the curve is linear in β, so least squares can give it
    pin: Array  # (kind, value, ln of the largest spawners, contrast of the linear coefficients...)


@kernel
def log_variance(variance: int, s: float, elasticity: float, slope: float) -> float:
    """The log of the error variance, less its SCALE."""
    return math.log1p(slope * elasticity**2) if variance == MECHANISTIC else slope * s


@kernel
def workspace(problem: Problem) -> tuple[Array, Array, Array]:
    """Scratch columns, their triangular factor, and a vector of estimates."""
    width = len(problem.columns) + problem.n_curve + 1
    return np.empty((2, width, len(problem.s))), np.zeros((width, width)), np.empty(5 + len(problem.columns))


@kernel
def _orthogonalise(columns: Array, count: int, factor: Array) -> None:
    """Modified Gram-Schmidt, since weights that span many powers of ten would ruin cross-products."""
    n = columns.shape[1]
    for a in range(count):
        total = 0.0
        for i in range(n):
            total += columns[a, i] ** 2
        factor[a, a] = math.sqrt(total)
        for b in range(a + 1, count):
            product = 0.0
            for i in range(n):
                product += columns[a, i] * columns[b, i]
            factor[a, b] = product / factor[a, a]
            product = product / total
            for i in range(n):
                columns[b, i] -= product * columns[a, i]


@kernel
def _fill(problem: Problem, estimates: Array, n_tangents: int, plain: Array, white: Array) -> float:
    """Write the design and the response, as they are and whitened. Returns the covariance's log determinant."""
    k = len(problem.columns)
    log_det = 0.0
    beta = estimates[BETA]
    shape = estimates[SHAPE]
    rho = estimates[RHO]
    last = k + n_tangents
    for i in range(len(problem.s)):
        mean, elasticity = curve_at(problem.family, problem.s[i], beta, shape)
        for a in range(k):
            plain[a, i] = problem.columns[a, i]
        if n_tangents:
            plain[k, i], plain[k + 1, i] = tangents(problem.family, problem.s[i], beta, shape)
        plain[last, i] = problem.z[i] - mean
        spread = log_variance(problem.variance, problem.s[i], elasticity, estimates[SLOPE])
        weight = math.exp(-spread / 2)
        log_det += spread
        for a in range(last + 1):
            white[a, i] = plain[a, i] * weight
    for i in range(len(problem.s) - 1 if rho != 0.0 else 0, 0, -1):
        carried = rho ** problem.gaps[i]
        fresh = math.sqrt(1 - carried**2)
        log_det += 2 * math.log(fresh)
        for a in range(last + 1):
            white[a, i] = (white[a, i] - carried * white[a, i - 1]) / fresh
    return log_det


@kernel
def _pinned_excess(problem: Problem, factor: Array, estimates: Array) -> float:
    """How much the residual sum of squares rises when a contrast of the linear coefficients is held fixed."""
    value = problem.pin[1] + problem.pin[2] * alpha_power(problem.family, estimates[BETA], estimates[SHAPE])
    solved = problem.pin[3:].copy()
    variance = 0.0
    for a in range(len(solved)):
        value -= solved[a] * estimates[INTERCEPT + a]
        for b in range(a):
            solved[a] -= factor[b, a] * solved[b]
        solved[a] /= factor[a, a]
        variance += solved[a] ** 2
    return value**2 / variance


@kernel
def deviance(point: Array, problem: Problem, work: tuple[Array, Array, Array]) -> float:
    """-2 log-likelihood, restricted or not. It leaves the estimates and the whitened design's factor in `work`.

    With `solves_beta`, `point[BETA]` is not read, and the restricted deviance lacks a constant.
    """
    columns, factor, estimates = work
    n = len(problem.s)
    k = len(problem.columns)
    kind = problem.pin[0]
    beta = problem.pin[1] if kind == PIN_BETA else beta_from(problem.family, point[BETA], point[SHAPE])
    estimates[BETA] = 0.0 if problem.solves_beta else beta
    estimates[SHAPE] = point[SHAPE]
    estimates[SLOPE] = math.expm1(point[SLOPE]) if problem.variance == MECHANISTIC else point[SLOPE] / problem.span
    estimates[RHO] = math.tanh(point[RHO])
    n_tangents = problem.n_curve if problem.is_reml or problem.solves_beta else 0
    last = k + n_tangents
    df = n - (k + problem.n_curve) * problem.is_reml
    log_det = _fill(problem, estimates, n_tangents, columns[0], columns[1])
    if problem.is_reml and not problem.solves_beta:
        _orthogonalise(columns[0], last, factor)
        for a in range(last):
            log_det -= 2 * np.log(factor[a, a])
    _orthogonalise(columns[1], last + 1, factor)
    for a in range(last if problem.is_reml else 0):
        log_det += 2 * np.log(factor[a, a])
    solved = 0.0
    if problem.solves_beta:
        solved = estimates[BETA] = max(factor[k, last] / factor[k, k], 0.0)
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
        rss += _pinned_excess(problem, factor, estimates)
    # The floor is on the geometric mean variance, so that an exact fit favours no slope.
    rss += n * SMALLEST_VARIANCE * math.exp(-log_det / df)
    scale = np.log(rss / df)
    if kind in (PIN_SCALE, PIN_LARVAL):
        scale = problem.pin[1] - (np.log(estimates[SLOPE]) if kind == PIN_LARVAL else 0.0)
    estimates[SCALE] = scale
    value = df * (scale + math.log(2 * math.pi)) + rss * math.exp(-scale) + log_det
    return value if math.isfinite(value) else math.inf
