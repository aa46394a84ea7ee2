"""Integrating a cohort's true survival φ out of the likelihood of its estimate. Throughout, w is -ln φ."""

import math
from typing import NamedTuple

import numpy as np

from survest._core import vectormath
from survest._core.jit import ZERO, kernel, vector_kernel
from survest._core.types import Array

_STRETCH = 4.0
_FIRST_BLOCK = 32
_BLOCK = 16
# The rows of the workspace, which has a column for each node of a block.
_TERMS, _X, _W, _DEAD, _LOG_DEAD, _SHRINKING = range(6)


class Integrand(NamedTuple):
    """exp(-(w - m)² / 2 variance) φ^a (1 - φ)^(b-1)."""

    a: float
    b: float
    m: float
    variance: float


class Sums(NamedTuple):
    """Sums of the integrand, and of it times ln φ, ln(1 - φ), φ and φ²."""

    total: float
    log_alive: float
    log_dead: float
    alive: float
    squared: float


class _Grid(NamedTuple):
    """The nodes, in ln w."""

    origin: float
    step: float
    bare: float  # the node below which the steps grow
    top: float  # the integrand's log at the origin, which is taken out of every term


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
def _nodes(first: int, count: int, grid: _Grid, integrand: Integrand, work: Array) -> Sums:
    """The sums over `count` nodes, whose terms are left in the workspace.

    One loop would do, but its chain of dependent steps would leave the processor idle most of the time.
    """
    a = integrand.a
    b = integrand.b
    m = integrand.m
    origin = grid.origin
    step = grid.step
    top = grid.top
    stretch = math.exp((grid.bare - first) / _STRETCH)
    precision = 0.5 / integrand.variance
    terms = work[_TERMS]
    x = work[_X]
    w = work[_W]
    dead = work[_DEAD]
    ln_dead = work[_LOG_DEAD]
    shrinking = work[_SHRINKING]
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
    return Sums(total, log_alive, log_dead, alive, squared)


@kernel
def workspace() -> Array:
    """Scratch space for `integrate`."""
    work = np.empty((6, _FIRST_BLOCK))
    for j in range(_FIRST_BLOCK):
        work[_SHRINKING, j] = math.exp(-j / _STRETCH)
    return work


@kernel
def integrate(integrand: Integrand, work: Array) -> Sums:
    """The log of the integral over w as `total`, with the other four as means under it.

    The trapezoid rule runs outward from the peak in ln w, with steps set by the curvature there, so it holds
    whichever factor is the narrower. Where the integrand has become the bare power w^b, which is infinite at
    φ = 1 for b < 1, the steps grow exponentially.
    """
    a = integrand.a
    b = integrand.b
    m = integrand.m
    variance = integrand.variance
    peak, curvature = _peak(a, b, m, variance)
    step = 1 / math.sqrt(curvature / 0.75 + 16)
    bare = -np.log(abs(m) / variance + a + b / 2 + 1 / math.sqrt(variance)) - 1
    origin = max(np.log(peak), bare + 1)
    w = math.exp(origin)
    top = origin + (b - 1) * np.log(-math.expm1(-w)) - a * w - (w - m) ** 2 / (2 * variance)
    grid = _Grid(origin, step, (bare - origin) / step, top)
    total = log_alive = log_dead = alive = squared = left = right = 0.0
    low = high = first = ZERO - 20
    count = ZERO + _FIRST_BLOCK
    for _ in range(200):
        sums = _nodes(first, count, grid, integrand, work)
        total += sums.total
        log_alive += sums.log_alive
        log_dead += sums.log_dead
        alive += sums.alive
        squared += sums.squared
        if first <= low:
            low = first
            left = work[_TERMS, 0]
        if first >= high:
            high = first + count
            right = work[_TERMS, count - 1]
        if not max(left / min(b, 1.0), right) > 1e-8 * total:
            break
        first = high if right > 1e-8 * total else low - _BLOCK
        count = _BLOCK
    return Sums(top + np.log(total * step), log_alive / total, log_dead / total, alive / total, squared / total)
