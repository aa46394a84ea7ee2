"""The likelihood of a cohort's observed survival, given its expected survival μ = exp(-hazard)."""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array
from survest.predation.forms import ERROR, OBSERVED, PREY, TAU, Form
from survest.predation.quadrature import Integrand, integrate, workspace
from survest.predation.responses import hazards, predator_table, total_hazard


class Terms(NamedTuple):
    """One cohort's log-likelihood and its derivatives, with the moments of its true survival φ."""

    value: float
    by_hazard: float
    by_tau: float
    mean: float
    square: float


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
def log_likelihood(form: Form, hazard: float, tau: float, row: Array, work: Array) -> Terms:
    """One cohort's terms. For speed, those in τ alone are left to `tau_terms`."""
    y = row[OBSERVED]
    mu = math.exp(-hazard)
    dying = -math.expm1(-hazard)
    a = mu * tau
    b = dying * tau
    if not form.is_counted and row[ERROR] > 0:
        variance = row[ERROR]
        integral = integrate(Integrand(a, b, -np.log(y) - variance / 2, variance), work)
        value = integral.total - np.log(y * math.sqrt(2 * math.pi * variance))
        by_a = integral.log_alive
        by_b = integral.log_dead
        mean = integral.alive
        square = integral.squared
    elif not form.is_counted:
        by_a = np.log(y)
        by_b = np.log1p(-y)
        mean = y
        square = y * y
        value = (a - 1) * by_a + (b - 1) * by_b
    else:
        n = row[ERROR]
        alive = np.rint(y * n)
        value = math.lgamma(n + 1) - math.lgamma(alive + 1) - math.lgamma(n - alive + 1)
        if not form.has_tau or hazard == 0:
            value += (n - alive) * np.log(dying) if alive < n else 0.0
            value -= alive * hazard + (math.lgamma(tau) if form.has_tau else 0.0)
            by_tau = -digamma(tau) if form.has_tau else 0.0
            return Terms(value, ((n - alive) * mu / dying if alive < n else 0.0) - alive, by_tau, mu, mu * mu)
        value += math.lgamma(a + alive) + math.lgamma(b + n - alive) - math.lgamma(tau + n)
        by_a = digamma(a + alive) - digamma(tau + n)
        by_b = digamma(b + n - alive) - digamma(tau + n)
        mean = (a + alive) / (tau + n)
        square = mean * (a + alive + 1) / (tau + n + 1)
    by_a -= digamma(a)
    by_b -= digamma(b)
    return Terms(value - math.lgamma(a) - math.lgamma(b), a * (by_b - by_a), mu * by_a + dying * by_b, mean, square)


@kernel
def tau_terms(form: Form, tau: float) -> tuple[float, float]:
    """What every row's log-likelihood, and its derivative in τ, has in common."""
    return (math.lgamma(tau), digamma(tau)) if form.has_tau else (0.0, 0.0)


@kernel
def pointwise(form: Form, parameters: Array, rows: Array) -> Array:
    """The log-likelihood, E φ and E φ² for each row of `parameters` and each cohort: (3, draws, cohorts)."""
    out = np.empty((3, len(parameters), len(rows)))
    work = workspace()
    each = predator_table(form)
    for d in range(len(parameters)):
        tau = parameters[d, TAU]
        shared = tau_terms(form, tau)[0]
        for i in range(len(rows)):
            hazard = total_hazard(hazards(form, parameters[d], rows, i, rows[i, PREY], each))
            terms = log_likelihood(form, hazard, tau, rows[i], work)
            out[0, d, i] = -math.inf if math.isnan(terms.value) else terms.value + shared
            out[1, d, i] = terms.mean
            out[2, d, i] = terms.square
    return out
