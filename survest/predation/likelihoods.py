"""The likelihood of a cohort's observed survival, given its expected survival μ = exp(-hazard)."""

import math

import numpy as np

from survest._core import vectormath
from survest._core.jit import kernel, vector_kernel
from survest._core.types import Array
from survest.predation.responses import OBSERVED, PREY, VARIANCE, Form, hazards

LIKELIHOODS = ("beta", "binomial", "beta_binomial")
BETA, BINOMIAL, BETA_BINOMIAL = range(3)
_STRETCH = 4.0
_FIRST_BLOCK = 32
_BLOCK = 16


@kernel
def digamma(x: float) -> float:
    """By recurrence up to 10, then the asymptotic series. SciPy's own cannot be cached inside a kernel."""
    total = 0.0
    while 0 <= x < 10:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@kernel
def _peak(a: float, b: float, m: float, variance: float) -> tuple[float, float]:
    """The w at which `integrate`'s integrand peaks as a function of ln w, and its curvature there.

    The derivative is quadratic in w but for w / (exp(w) - 1), which is replaced by its tangent until w settles.
    """
    w = 0.0
    level = 1.0
    tilt = -0.5
    curvature = 1.0
    for _ in range(100):
        linear = m / variance - a + (b - 1) * tilt
        constant = 1 + (b - 1) * level
        root = math.sqrt(linear**2 + 4 * constant / variance)
        before = w
        w = (linear + root) * variance / 2 if linear > 0 else 2 * constant / (root - linear)
        curvature = w * w / variance + constant
        if w < 1e-4 or not (w - before) ** 2 * curvature > 0.05 * w * w:
            break
        ratio = w / math.expm1(min(w, 700.0))
        level = ratio * (w + ratio)
        tilt = ratio * (1 - w - ratio) / w
    return w, curvature


@vector_kernel
def _nodes(
    first: int, count: int, grid: tuple[float, float, float], shape: tuple[float, ...], top: float, work: Array
) -> tuple[float, float, float, float, float]:
    """`integrate`'s five sums over `count` nodes, whose terms are left in `work[0]`.

    One loop would do, but its chain of dependent steps would leave the processor idle most of the time.
    """
    origin, step, bare = grid
    a, b, m, variance = shape
    stretch = math.exp((bare - first) / _STRETCH)
    precision = 0.5 / variance
    terms = work[0]
    x = work[1]
    w = work[2]
    dead = work[3]
    ln_dead = work[4]
    shrinking = work[5]
    for j in range(count):
        x[j] = origin + step * (first + j - _STRETCH * stretch * shrinking[j])
    for j in range(count):
        w[j] = vectormath.exp(x[j])
    for j in range(count):
        dead[j] = -vectormath.expm1(-w[j])
    for j in range(count):
        ln_dead[j] = vectormath.log(dead[j])
    total = log_alive = log_dead = alive = squared = 0.0
    for j in range(count):
        log = ln_dead[j]
        is_tiny = x[j] < -40
        exponent = (b * x[j] if is_tiny else x[j] + (b - 1) * log) - a * w[j] - (w[j] - m) * (w[j] - m) * precision
        terms[j] = term = vectormath.exp(exponent - top) * (1 + stretch * shrinking[j])
        total += term
        log_alive -= term * w[j]
        log_dead += term * (x[j] if is_tiny else log)
        alive += term * (1 - dead[j])
        squared += term * (1 - dead[j]) * (1 - dead[j])
    return total, log_alive, log_dead, alive, squared


@kernel
def workspace() -> Array:
    """Scratch space for `integrate`."""
    work = np.empty((6, _FIRST_BLOCK))
    for j in range(_FIRST_BLOCK):
        work[5, j] = math.exp(-j / _STRETCH)
    return work


@kernel
def integrate(a: float, b: float, m: float, variance: float, work: Array) -> tuple[float, float, float, float, float]:
    """ln ∫ exp(-(w - m)² / 2 variance) φ^a (1 - φ)^(b-1) dw, with φ = exp(-w); then E of ln φ, ln(1 - φ), φ, φ².

    The trapezoid rule runs outward from the peak in ln w, with steps set by the curvature there, so it holds
    whichever factor is the narrower. Where the integrand has become the bare power w^b, which is infinite at
    φ = 1 for b < 1, the steps grow exponentially.
    """
    peak, curvature = _peak(a, b, m, variance)
    step = 1 / math.sqrt(curvature / 0.75 + 16)
    bare = -np.log(abs(m) / variance + a + b / 2 + 1 / math.sqrt(variance)) - 1
    origin = max(np.log(peak), bare + 1)
    w = math.exp(origin)
    top = origin + (b - 1) * np.log(-math.expm1(-w)) - a * w - (w - m) ** 2 / (2 * variance)
    grid = origin, step, (bare - origin) / step
    total = log_alive = log_dead = alive = squared = left = right = 0.0
    low = high = first = -20
    count = _FIRST_BLOCK
    for _ in range(200):
        sums = _nodes(first, count, grid, (a, b, m, variance), top, work)
        total += sums[0]
        log_alive += sums[1]
        log_dead += sums[2]
        alive += sums[3]
        squared += sums[4]
        if first <= low:
            low = first
            left = work[0, 0]
        if first >= high:
            high = first + count
            right = work[0, count - 1]
        if not max(left / min(b, 1.0), right) > 1e-8 * total:
            break
        first = high if right > 1e-8 * total else low - _BLOCK
        count = _BLOCK
    return top + np.log(total * step), log_alive / total, log_dead / total, alive / total, squared / total


@kernel
def log_likelihood(
    kind: int, hazard: float, tau: float, row: Array, work: Array
) -> tuple[float, float, float, float, float]:
    """The log-likelihood, its derivatives in the hazard and in τ, and E of the true survival φ and of φ².

    For speed, the terms in τ alone are left to `tau_terms`.
    """
    y = row[OBSERVED]
    mu = math.exp(-hazard)
    dying = -math.expm1(-hazard)
    a = mu * tau
    b = dying * tau
    variance = row[VARIANCE]
    if kind == BETA and variance > 0:
        value, by_a, by_b, mean, square = integrate(a, b, -np.log(y) - variance / 2, variance, work)
        value -= np.log(y * math.sqrt(2 * math.pi * variance))
    elif kind == BETA:
        by_a = np.log(y)
        by_b = np.log1p(-y)
        mean = y
        square = y * y
        value = (a - 1) * by_a + (b - 1) * by_b
    else:
        n = variance  # for counts, this column holds the number of prey
        alive = np.rint(y * n)
        value = math.lgamma(n + 1) - math.lgamma(alive + 1) - math.lgamma(n - alive + 1)
        if kind == BINOMIAL or hazard == 0:
            value += (n - alive) * np.log(dying) if alive < n else 0.0
            value -= alive * hazard + (math.lgamma(tau) if kind == BETA_BINOMIAL else 0.0)
            by_tau = -digamma(tau) if kind == BETA_BINOMIAL else 0.0
            return value, ((n - alive) * mu / dying if alive < n else 0.0) - alive, by_tau, mu, mu * mu
        value += math.lgamma(a + alive) + math.lgamma(b + n - alive) - math.lgamma(tau + n)
        by_a = digamma(a + alive) - digamma(tau + n)
        by_b = digamma(b + n - alive) - digamma(tau + n)
        mean = (a + alive) / (tau + n)
        square = mean * (a + alive + 1) / (tau + n + 1)
    by_a -= digamma(a)
    by_b -= digamma(b)
    return value - math.lgamma(a) - math.lgamma(b), a * (by_b - by_a), mu * by_a + dying * by_b, mean, square


@kernel
def tau_terms(kind: int, tau: float) -> tuple[float, float]:
    """What every row's log-likelihood, and its derivative in τ, has in common."""
    return (0.0, 0.0) if kind == BINOMIAL else (math.lgamma(tau), digamma(tau))


@kernel
def pointwise(form: Form, parameters: Array, rows: Array) -> Array:
    """The log-likelihood, E φ and E φ² for each row of `parameters` and each cohort: (3, draws, cohorts)."""
    out = np.empty((3, len(parameters), len(rows)))
    work = workspace()
    for d in range(len(parameters)):
        tau = parameters[d, -1]
        shared = tau_terms(form[2], tau)[0]
        for i in range(len(rows)):
            dam, reach, predation = hazards(form, parameters[d], rows[i], rows[i, PREY])[:3]
            value, _, _, out[1, d, i], out[2, d, i] = log_likelihood(
                form[2], dam + reach + predation, tau, rows[i], work
            )
            out[0, d, i] = value + shared if value == value else -math.inf
    return out
