"""The likelihood of a cohort's observed survival y, given its expected survival μ = exp(-hazard).

    beta            φ ~ Beta(μτ, (1 - μ)τ),  ln y ~ Normal(ln φ - σ² / 2, σ²),  σ² = ln(1 + (se / y)²)
    binomial        y N ~ Binomial(N, μ)
    beta_binomial   φ ~ Beta(μτ, (1 - μ)τ),  y N ~ Binomial(N, φ)

The first is that of Faulkner, Buhle and Scheuerell (2015). The true survival φ is integrated out: by `quadrature` in
the first, and in closed form in the last.
"""

import math

import numpy as np

from survest._core.compiled import simd
from survest._core.compiled.jit import formula, inner_kernel, kernel
from survest._core.stats.digamma import digamma
from survest._core.types import Array
from survest.predation.fitting import quadrature
from survest.predation.model.forms import ERROR, OBSERVED, PREY, TAU, Form
from survest.predation.model.responses import hazards, predator_table, total_hazard

# The rows of a table with a column for each cohort, after the quadrature's own. From the first, `log_likelihoods`
# writes each log-likelihood and its derivatives, and the mean and the mean square of the true survival φ.
HAZARD, VALUE, BY_HAZARD, BY_TAU, MEAN, SQUARE, _MU, _DYING, _LOG_Y = range(quadrature.N_ROWS, quadrature.N_ROWS + 9)


@formula
def cohort_table(n_cohorts: int) -> Array:
    """A table with a column for each cohort. Its spare columns let the quadrature load sixteen at a time."""
    return simd.table(_LOG_Y + 1, n_cohorts)


@inner_kernel
def log_likelihoods(form: Form, tau: float, rows: Array, table: Array) -> None:
    """Fill in a `cohort_table` from its hazards."""
    for i in range(len(rows)):
        table[_MU, i] = math.exp(-table[HAZARD, i])
        table[_DYING, i] = 1 - table[_MU, i] if table[HAZARD, i] > 0.05 else -math.expm1(-table[HAZARD, i])
        table[quadrature.A, i] = table[_MU, i] * tau
        table[quadrature.B, i] = table[_DYING, i] * tau
        if not form.is_counted:
            table[_LOG_Y, i] = math.log(rows[i, OBSERVED])
            table[quadrature.M, i] = -table[_LOG_Y, i] - rows[i, ERROR] / 2
            table[quadrature.VARIANCE, i] = rows[i, ERROR]
    quadrature.integrate(table)
    log_gamma_tau = math.lgamma(tau)
    digamma_tau = digamma(tau)
    for i in range(len(rows)):
        y = rows[i, OBSERVED]
        hazard = table[HAZARD, i]
        mu = table[_MU, i]
        dying = table[_DYING, i]
        a = table[quadrature.A, i]
        b = table[quadrature.B, i]
        if not form.is_counted and rows[i, ERROR] > 0:
            value = table[quadrature.LOG_INTEGRAL, i] - table[_LOG_Y, i] - math.log(2 * math.pi * rows[i, ERROR]) / 2
            by_a = table[quadrature.LOG_ALIVE, i]
            by_b = table[quadrature.LOG_DEAD, i]
            mean = table[quadrature.ALIVE, i]
            square = table[quadrature.SQUARED, i]
        elif not form.is_counted:
            by_a = table[_LOG_Y, i]
            by_b = math.log1p(-y)
            mean = y
            square = y * y
            value = (a - 1) * by_a + (b - 1) * by_b
        else:
            n = rows[i, ERROR]
            alive = np.rint(y * n)
            value = math.lgamma(n + 1) - math.lgamma(alive + 1) - math.lgamma(n - alive + 1)
            if not form.has_tau or hazard == 0:
                table[VALUE, i] = value + ((n - alive) * math.log(dying) if alive < n else 0.0) - alive * hazard
                table[BY_HAZARD, i] = ((n - alive) * mu / dying if alive < n else 0.0) - alive
                table[BY_TAU, i] = 0.0
                table[MEAN, i] = mu
                table[SQUARE, i] = mu * mu
                continue
            value += math.lgamma(a + alive) + math.lgamma(b + n - alive) - math.lgamma(tau + n)
            by_a = digamma(a + alive) - digamma(tau + n)
            by_b = digamma(b + n - alive) - digamma(tau + n)
            mean = (a + alive) / (tau + n)
            square = mean * (a + alive + 1) / (tau + n + 1)
        by_a -= digamma(a)
        by_b -= digamma(b)
        table[VALUE, i] = value - math.lgamma(a) - math.lgamma(b) + log_gamma_tau
        table[BY_HAZARD, i] = a * (by_b - by_a)
        table[BY_TAU, i] = mu * by_a + dying * by_b + digamma_tau
        table[MEAN, i] = mean
        table[SQUARE, i] = square


@kernel
def pointwise(form: Form, parameters: Array, rows: Array) -> Array:
    """The log-likelihood, E φ and E φ² for each row of `parameters` and each cohort: (3, draws, cohorts)."""
    out = np.empty((3, len(parameters), len(rows)))
    table = cohort_table(len(rows))
    each = predator_table(form)
    for d in range(len(parameters)):
        for i in range(len(rows)):
            table[HAZARD, i] = total_hazard(hazards(form, parameters[d], rows, i, rows[i, PREY], each))
        log_likelihoods(form, parameters[d, TAU], rows, table)
        for i in range(len(rows)):
            out[0, d, i] = -math.inf if math.isnan(table[VALUE, i]) else table[VALUE, i]
            out[1, d, i] = table[MEAN, i]
            out[2, d, i] = table[SQUARE, i]
    return out
