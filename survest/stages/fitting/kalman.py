"""The counts' likelihood with the states integrated out, by an extended Kalman filter; its gradient; and states.

The filter carries the log adults a and the AR(1) error e (Durbin and Koopman 2012, chapter 10):

    e[t] = φ e[t - 1] + σ z[t]
    a[t + 1] = ln(s (exp(a[t]) + g J[t])) + e[t]
    log-likelihood = -Σ (miss² / F + ln F) / 2,    for each count's prediction error and its variance F

A step is linearised at the filter's mean, and a count at a blend of that and the count itself. True juveniles, and a
run's first adults, enter by their priors' two moments.
"""

import math

import numpy as np

from survest._bayes.priors import softplus
from survest._core.compiled.jit import kernel
from survest._core.types import Array
from survest.stages.fitting.exact_states import stretch_of
from survest.stages.model import layout as at
from survest.stages.model.forms import spans
from survest.stages.model.observation import (
    Prior,
    is_normal_in_logs,
    prior_moments,
    surrogate,
    surrogate_rise,
)
from survest.stages.model.steps import (
    Gradient,
    Process,
    Step,
    add_step_gradient,
    adults_prior,
    eta_change,
    juveniles_prior,
    take_step,
    zero_gradient,
)

# A state is the means of the log adults (A) and of the error (E), and their covariance. Each row keeps three:
# before its step, after it, and after its count.
_A, _E, _AA, _AE, _EE = range(5)
_BEFORE, _AFTER, _SEEN = 0, 5, 10
_ADULTS, _JUVENILES, _JUVENILES_VARIANCE, _JUVENILES_CHANGE, _JUVENILES_VARIANCE_CHANGE = range(15, 20)
_FIRST_CHANGE, _FIRST_VARIANCE_CHANGE, _HAZARD, _ADULTS_TERM, _JUVENILES_TERM, _BY_ADULTS, _BY_JUVENILES = range(20, 27)
# The count as a normal observation of the log adults: its prediction error, its variance, and their intermediates.
_MISS, _COUNT_VARIANCE, _RATIO, _GAP, _SURROGATE_VARIANCE, _NOISE, _COUNT_CONSTANT = range(27, 34)
# `backward` leaves here the derivative in the fish that face the step, which is also that in the row's arrivals.
BY_ARRIVALS = 34
WORK_WIDTH = 35
# The probability of a count at or below 0 is close to half a Gaussian curve whose SD is this share of the error's.
_CENSORED_WIDTH = 0.65


@kernel
def _first_state(prior: Prior, observation: int) -> tuple[float, float, float, float]:
    """The mean and variance of the log of a run's first adults, were they lognormal; then their derivatives."""
    mean, variance, change, variance_change = prior_moments(prior, observation)
    spread = math.log1p(variance / mean**2)
    spread_change = (variance_change - 2 * variance * change / mean) / (mean**2 + variance)
    return np.log(mean) - spread / 2, spread, change / mean - spread_change / 2, spread_change


@kernel
def forward(model: Process, work: Array, arrivals: Array) -> float:
    """The log-likelihood, less its constant. `arrivals` holds the fish that join each site before each step."""
    settings = model.settings
    shared = model.shared
    sites = model.sites
    years = model.years
    rows = model.rows
    phi = shared[at.PHI]
    total = 0.0
    product = 1.0
    for i in range(len(rows)):
        before = int(rows[i, at.BEFORE])
        for k in range(5):
            work[i, _BEFORE + k] = work[before, _SEEN + k] if before >= 0 else 0.0
        if before < 0:
            first = _first_state(adults_prior(rows, i, shared[at.ADULTS_SD]), settings.observation)
            work[i, _A], work[i, _AA], work[i, _FIRST_CHANGE], work[i, _FIRST_VARIANCE_CHANGE] = first
        moments = prior_moments(juveniles_prior(rows, i, shared[at.JUVENILES_SD], settings), settings.observation)
        juveniles, spread, work[i, _JUVENILES_CHANGE], work[i, _JUVENILES_VARIANCE_CHANGE] = moments
        adults = math.exp(work[i, _A])
        step = take_step(settings, shared, sites, years, rows, i, adults, juveniles)
        both = adults + shared[at.G] * juveniles + arrivals[int(rows[i, at.SITE])]
        time = spans(rows[i, at.TIME], settings.compounds)[0]
        by_adults = 1 / both - step.hazard * shared[at.BY_ADULTS] * eta_change(
            adults, settings.adults_spread, time, settings.is_shepherd
        )
        by_adults *= adults
        by_juveniles = shared[at.G] / both
        if shared[at.BY_JUVENILES] != 0:
            by_juveniles -= (
                step.hazard
                * shared[at.BY_JUVENILES]
                * eta_change(juveniles, settings.juveniles_spread, time, settings.is_shepherd)
            )
        e = phi * work[i, _E]
        a = np.log(step.survival * both) + e
        ee = phi * phi * work[i, _EE] + sites[at.SIGMA, int(rows[i, at.SITE])] ** 2
        ae = by_adults * phi * work[i, _AE] + ee
        aa = by_adults**2 * work[i, _AA] + 2 * ae - ee + by_juveniles**2 * spread
        precision = 0.0
        miss = 0.0
        count = rows[i, at.NEXT]
        if not math.isnan(count):
            is_censored = count == 0 and settings.censors_zeros
            sd = shared[at.ADULTS_SD] * rows[i, at.NEXT_ERROR] * (_CENSORED_WIDTH if is_censored else 1.0)
            seen, work[i, _SURROGATE_VARIANCE], work[i, _NOISE] = surrogate(count, sd, settings.observation)
            miss = seen - a
            work[i, _GAP] = miss
            constant = np.log(sd / 2) if is_censored else 0.0
            if not is_normal_in_logs(settings.observation):
                anchor = a + miss * aa / (aa + work[i, _SURROGATE_VARIANCE])
                inverse = math.exp(-anchor)
                work[i, _RATIO] = count * inverse
                miss = anchor + count * inverse - 1 - a
                sd *= inverse
                constant -= anchor
            work[i, _COUNT_VARIANCE] = sd * sd
            work[i, _COUNT_CONSTANT] = constant
            precision = 1 / (aa + sd * sd)
            total += constant - miss * miss * precision / 2
            product *= precision
            if not 1e-100 < product < 1e100:  # a log now and then is quicker than one for each row
                total += np.log(product) / 2
                product = 1.0
        work[i, _AFTER + _A] = a
        work[i, _AFTER + _AA] = aa
        work[i, _AFTER + _AE] = ae
        work[i, _SEEN + _A] = a + aa * miss * precision
        work[i, _SEEN + _E] = e + ae * miss * precision
        work[i, _SEEN + _AA] = aa - aa * aa * precision
        work[i, _SEEN + _AE] = ae - aa * ae * precision
        work[i, _SEEN + _EE] = ee - ae * ae * precision
        work[i, _MISS] = miss
        work[i, _ADULTS] = adults
        work[i, _JUVENILES] = juveniles
        work[i, _JUVENILES_VARIANCE] = spread
        work[i, _HAZARD] = step.hazard
        work[i, _ADULTS_TERM] = step.of_adults
        work[i, _JUVENILES_TERM] = step.of_juveniles
        work[i, _BY_ADULTS] = by_adults
        work[i, _BY_JUVENILES] = by_juveniles
    return total + np.log(product) / 2


def innovations(model: Process) -> Array:
    """Each count's one-step prediction error over its SD, given the earlier counts of its run; NaN if it is missing."""
    work = np.zeros((len(model.rows), WORK_WIDTH))
    forward(model, work, np.zeros(model.settings.n_sites))
    found = work[:, _MISS] / np.sqrt(work[:, _AFTER + _AA] + work[:, _COUNT_VARIANCE])
    return np.where(np.isnan(model.rows[:, at.NEXT]), np.nan, found)


@kernel
def backward(model: Process, work: Array, arrivals: Array) -> Gradient:
    """`forward`'s gradient, by running it in reverse. `by_x` is the derivative of the whole in x."""
    settings = model.settings
    shared = model.shared
    sites = model.sites
    rows = model.rows
    phi = shared[at.PHI]
    g = shared[at.G]
    by = zero_gradient(model)
    by_shared = by.shared
    by_sites = by.sites
    by_years = by.years
    adjoint = np.zeros((len(rows), 5))  # to each row's last state, by the row after it
    by_log_sd = 0.0
    by_log_juveniles_sd = 0.0
    for i in range(len(rows) - 1, -1, -1):
        by_a = adjoint[i, _A]
        by_aa = adjoint[i, _AA]
        by_ae = adjoint[i, _AE]
        if not math.isnan(rows[i, at.NEXT]):
            aa = work[i, _AFTER + _AA]
            ae = work[i, _AFTER + _AE]
            variance = work[i, _COUNT_VARIANCE]
            precision = 1 / (aa + variance)
            pull = work[i, _MISS] * precision
            by_pull = by_a * aa + adjoint[i, _E] * ae
            by_spread = (by_aa * aa * aa + by_ae * aa * ae + adjoint[i, _EE] * ae * ae) * precision**2
            by_spread += (pull * pull - precision) / 2 - by_pull * pull * precision
            by_miss = by_pull * precision - pull
            by_aa += by_a * pull - (2 * by_aa * aa + by_ae * ae) * precision + by_spread
            by_ae += adjoint[i, _E] * pull - (by_ae * aa + 2 * adjoint[i, _EE] * ae) * precision
            by_a -= by_miss
            by_log_sd += 2 * variance * by_spread + (rows[i, at.NEXT] == 0 and settings.censors_zeros)
            if not is_normal_in_logs(settings.observation):
                by_anchor = by_miss * (1 - work[i, _RATIO]) - 2 * variance * by_spread - 1
                share = aa / (aa + work[i, _SURROGATE_VARIANCE])
                by_logit = by_anchor * work[i, _GAP] * share * (1 - share)
                by_a += by_anchor * (1 - share)
                by_aa += by_logit / aa
                by_log_sd += by_anchor * share * work[i, _NOISE] - by_logit * surrogate_rise(work[i, _NOISE])
        site = int(rows[i, at.SITE])
        time, power = spans(rows[i, at.TIME], settings.compounds)
        adults = work[i, _ADULTS]
        juveniles = work[i, _JUVENILES]
        both = adults + g * juveniles + arrivals[site]
        slope = work[i, _BY_ADULTS]
        step = Step(0.0, work[i, _HAZARD], work[i, _ADULTS_TERM], work[i, _JUVENILES_TERM])
        by_e = by_a + adjoint[i, _E]
        by_ee = adjoint[i, _EE] + by_ae + by_aa
        by_cross = by_ae + 2 * by_aa
        by_slope = by_cross * phi * work[i, _AE] + 2 * by_aa * slope * work[i, _AA]
        by_juveniles_slope = 2 * by_aa * work[i, _BY_JUVENILES] * work[i, _JUVENILES_VARIANCE]
        by_shared[at.PHI] += 2 * by_ee * phi * work[i, _EE] + by_cross * slope * work[i, _AE] + by_e * work[i, _E]
        by_sites[at.SIGMA, site] += 2 * by_ee * sites[at.SIGMA, site]
        # The derivatives of η t in the log adults and in the juveniles, for coefficients of 1 and then as they are.
        adults_unit = adults * eta_change(adults, settings.adults_spread, time, settings.is_shepherd)
        juveniles_unit = eta_change(max(juveniles, 1e-100), settings.juveniles_spread, time, settings.is_shepherd)
        with_adults = shared[at.BY_ADULTS] * adults_unit
        with_juveniles = shared[at.BY_JUVENILES] * juveniles_unit
        by_log_odds = -step.hazard * (
            by_a + (1 - step.hazard / power) * (by_slope * with_adults + by_juveniles_slope * with_juveniles)
        )
        add_step_gradient(
            by_shared, by_sites, by_years, sites[at.BASELINE, site], rows, i, time, step, by_a, by_log_odds
        )
        by_shared[at.BY_ADULTS] -= by_slope * step.hazard * adults_unit
        by_shared[at.BY_JUVENILES] -= by_juveniles_slope * step.hazard * juveniles_unit
        by_both = (by_a - (by_slope * adults + by_juveniles_slope * g) / both) / both
        work[i, BY_ARRIVALS] = by_both
        by_shared[at.G] += by_juveniles_slope / both + by_both * juveniles
        by_log_adults = (by_slope / both + by_both) * adults + by_log_odds * with_adults
        by_juveniles = by_both * g + by_log_odds * with_juveniles
        if settings.is_shepherd:
            by_juveniles += by_juveniles_slope * step.hazard * with_juveniles / max(juveniles, 1e-100)
        else:
            by_log_adults -= by_slope * step.hazard * with_adults
        by_log_juveniles_sd += by_juveniles * work[i, _JUVENILES_CHANGE]
        by_log_juveniles_sd += by_aa * work[i, _BY_JUVENILES] ** 2 * work[i, _JUVENILES_VARIANCE_CHANGE]
        before = int(rows[i, at.BEFORE])
        if before < 0:
            by_log_sd += by_log_adults * work[i, _FIRST_CHANGE] + by_aa * slope**2 * work[i, _FIRST_VARIANCE_CHANGE]
        else:
            adjoint[before, _A] = by_log_adults
            adjoint[before, _E] = by_e * phi
            adjoint[before, _AA] = by_aa * slope**2
            adjoint[before, _AE] = by_cross * slope * phi
            adjoint[before, _EE] = by_ee * phi**2
    by_shared[at.ADULTS_SD] = by_log_sd / shared[at.ADULTS_SD]
    by_shared[at.JUVENILES_SD] = by_log_juveniles_sd / shared[at.JUVENILES_SD]
    return by


@kernel
def _condition(model: Process, work: Array, z: Array, count_noise: Array) -> None:
    """Turn standard normals for the first adults, the juveniles and the innovations into draws given the counts.

    It is Durbin and Koopman's (2002) simulation smoother.
    """
    rows = model.rows
    n = len(rows)
    n_runs = model.settings.n_runs
    phi = model.shared[at.PHI]
    errors = np.empty((n, 2))  # the filter's, in the simulated series
    pulls = np.zeros(n)
    precisions = np.zeros(n)
    for i in range(n):
        before = int(rows[i, at.BEFORE])
        e = model.sites[at.SIGMA, int(rows[i, at.SITE])] * z[n_runs + n + i] + (
            phi * errors[before, _E] if before >= 0 else 0.0
        )
        a = work[i, _BY_ADULTS] * (errors[before, _A] if before >= 0 else math.sqrt(work[i, _AA]) * z[-1 - before])
        a += work[i, _BY_JUVENILES] * math.sqrt(work[i, _JUVENILES_VARIANCE]) * z[n_runs + i] + e
        miss = 0.0
        if not math.isnan(rows[i, at.NEXT]):
            precisions[i] = 1 / (work[i, _AFTER + _AA] + work[i, _COUNT_VARIANCE])
            miss = a + math.sqrt(work[i, _COUNT_VARIANCE]) * count_noise[i]
            pulls[i] = (work[i, _MISS] - miss) * precisions[i]
        errors[i, _A] = a - work[i, _AFTER + _AA] * miss * precisions[i]
        errors[i, _E] = e - work[i, _AFTER + _AE] * miss * precisions[i]
    adjoint = np.zeros((n, 2))
    for i in range(n - 1, -1, -1):
        before = int(rows[i, at.BEFORE])
        a = (
            adjoint[i, _A]
            + pulls[i]
            - precisions[i] * (work[i, _AFTER + _AA] * adjoint[i, _A] + work[i, _AFTER + _AE] * adjoint[i, _E])
        )
        z[n_runs + n + i] += model.sites[at.SIGMA, int(rows[i, at.SITE])] * (a + adjoint[i, _E])
        z[n_runs + i] += work[i, _BY_JUVENILES] * math.sqrt(work[i, _JUVENILES_VARIANCE]) * a
        if before < 0:
            z[-1 - before] += work[i, _BY_ADULTS] * math.sqrt(work[i, _AA]) * a
        else:
            adjoint[before, _A] = work[i, _BY_ADULTS] * a
            adjoint[before, _E] = phi * (a + adjoint[i, _E])


@kernel
def _inverse_stretch(stretched: float, stretch: float) -> float:
    """The coordinate that `exact_states` would stretch to this value, by Newton's method on a concave map."""
    z = stretched if stretched > 0 else stretched / (1 + stretch)
    for _ in range(12 if stretch > 0 else 0):
        lowered, change = softplus(-z)
        z -= (z - stretch * lowered - stretched) / (1 + stretch * change)
    return z


@kernel
def draw_states(model: Process, work: Array, z: Array, count_noise: Array) -> float:
    """Turn standard normals `z` into a draw of the states, and return its `LOG_FIT` in the linearised model.

    The next adults are written as the coordinates of `exact_states`. The rest stay normal scores of their priors.
    """
    forward(model, work, np.zeros(model.settings.n_sites))
    _condition(model, work, z, count_noise)
    rows = model.rows
    n = len(rows)
    n_runs = model.settings.n_runs
    shifts = np.empty((n, 2))  # from the filter's means
    total = 0.0
    for i in range(n):
        before = int(rows[i, at.BEFORE])
        sigma = model.sites[at.SIGMA, int(rows[i, at.SITE])]
        innovation = z[n_runs + n + i]
        carried = model.shared[at.PHI] * (work[i, _E] + (shifts[before, _E] if before >= 0 else 0.0))
        predicted = work[i, _AFTER + _A] + carried - model.shared[at.PHI] * work[i, _E]
        predicted += work[i, _BY_ADULTS] * (
            shifts[before, _A] if before >= 0 else math.sqrt(work[i, _AA]) * z[-1 - before]
        )
        predicted += work[i, _BY_JUVENILES] * math.sqrt(work[i, _JUVENILES_VARIANCE]) * z[n_runs + i]
        log_next = predicted + sigma * innovation
        shifts[i, _A] = log_next - work[i, _SEEN + _A]
        shifts[i, _E] = carried + sigma * innovation - work[i, _SEEN + _E]
        total -= innovation**2 / 2
        if not math.isnan(rows[i, at.NEXT]):
            misfit = work[i, _MISS] + work[i, _AFTER + _A] - log_next
            total += (
                work[i, _COUNT_CONSTANT] - (misfit**2 / work[i, _COUNT_VARIANCE] + np.log(work[i, _COUNT_VARIANCE])) / 2
            )
            sd = model.shared[at.ADULTS_SD] * rows[i, at.NEXT_ERROR]
            seen, variance, noise = surrogate(rows[i, at.NEXT], sd, model.settings.observation)
            precision = 1 / (sigma * sigma + variance)
            stretched = (innovation - sigma * precision * (seen - predicted)) / math.sqrt(variance * precision)
            stretch = stretch_of(sigma, noise, model.settings.clear_of_zero, model.settings.half_stretch)[0]
            z[n_runs + n + i] = _inverse_stretch(stretched, stretch)
    return total
