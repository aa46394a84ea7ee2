"""The exact density of the states and the counts, equations 1 to 6b of Okamoto et al. (2016), and its gradient.

`forward` goes from coordinates to states, and `backward` is its reverse-mode derivative. The states are partly
non-centred. With a count's surrogate Normal(seen, v) in the log adults, and the coordinate z:

    ln A = predicted + σ² (seen - predicted) / (σ² + v) + σ √(v / (σ² + v)) z

So the sampler moves in the errors where process error is small beside observation error, and in the states where counts
are precise, row by row.

A count within a few errors of 0 allows any number of adults below it. At a site of such counts the process error has a
long tail, in which the log adults lie many units down. So there the coordinate's lower side is stretched in step with
the process error; without that, chains that enter the tail take thousands of draws to leave it.
"""

import math

import numpy as np

from survest._bayes.priors import softplus
from survest._core.compiled.jit import TRUE, inner_kernel, kernel
from survest._core.types import Array
from survest.stages.model import layout as at
from survest.stages.model.forms import spans
from survest.stages.model.observation import (
    DENSITY_BY_SD,
    DENSITY_BY_Z,
    VALUE_BY_SD,
    VALUE_BY_Z,
    log_normal_cdf,
    misfit_fall,
    misfit_of,
    surrogate,
    surrogate_rise,
    surrogate_variance,
    true_count_at,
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

# What the forward pass leaves for the backward one, after the states.
_HAZARD, _GAP, _NOISE, _ADULTS_TERM, _JUVENILES_TERM, _PULL, _STRAIN, _SHRINK = range(at.N_STATES, at.N_STATES + 8)
_LOWERED, _LOWERED_CHANGE = range(_SHRINK + 1, _SHRINK + 3)
_ADULTS_CHANGES = _SHRINK + 3
_JUVENILES_CHANGES = _SHRINK + 7
WORK_WIDTH = _SHRINK + 11


@kernel
def stretch_of(sigma: float, noise: float, clear: float, half: float) -> tuple[float, float, float]:
    """The extra slope of a coordinate's lower side, and its derivatives in σ and in the log of the error."""
    excess = noise - clear
    if excess <= 0:
        return 0.0, 0.0, 0.0
    nearness = excess**2 / (excess**2 + half * half)
    stretch = nearness * sigma**2 / (sigma + 2) / 2
    return stretch, stretch * (2 / sigma - 1 / (sigma + 2)), stretch * 4 * (1 - nearness) / excess * noise * (1 - noise)


@kernel
def forward(z: Array, model: Process, work: Array) -> float:
    """The log density of the latent coordinates `z` and the counts. Each row's states are left in `work`."""
    settings = model.settings
    shared = model.shared
    sites = model.sites
    years = model.years
    rows = model.rows
    n = len(rows)
    n_runs = settings.n_runs
    observation = settings.observation
    log_sd = np.log(shared[at.ADULTS_SD])
    total = 0.0
    product = 1.0
    for i in range(n):
        prior = juveniles_prior(rows, i, shared[at.JUVENILES_SD], settings)
        juveniles, own, changes = true_count_at(prior, z[n_runs + i], observation, settings.estimates_juveniles_sd)
        for k in range(4):
            work[i, _JUVENILES_CHANGES + k] = changes[k]
        work[i, at.TRUE_JUVENILES] = juveniles
        total += own
    for i in range(n):
        before = int(rows[i, at.BEFORE])
        juveniles = work[i, at.TRUE_JUVENILES]
        if before < 0:
            prior = adults_prior(rows, i, shared[at.ADULTS_SD])
            adults, own, changes = true_count_at(prior, z[-1 - before], observation, TRUE)
            for k in range(4):
                work[i, _ADULTS_CHANGES + k] = changes[k]
            total += own
            carried = 0.0
        else:
            adults = work[before, at.TRUE_NEXT]
            carried = shared[at.PHI] * work[before, at.ERROR]
        step = take_step(settings, shared, sites, years, rows, i, adults, juveniles)
        predicted = np.log(step.survival * (adults + shared[at.G] * juveniles)) + carried
        sigma = sites[at.SIGMA, int(rows[i, at.SITE])]
        count = rows[i, at.NEXT]
        innovation = z[n_runs + n + i]
        own = 0.0
        if math.isnan(count):
            following = math.exp(predicted + sigma * innovation)
        else:
            sd = shared[at.ADULTS_SD] * rows[i, at.NEXT_ERROR]
            seen, variance, noise = surrogate(count, sd, observation)
            precision = 1 / (sigma * sigma + variance)
            shrink = math.sqrt(variance * precision)
            product *= shrink
            if settings.stretches and noise > settings.clear_of_zero:
                stretch = stretch_of(sigma, noise, settings.clear_of_zero, settings.half_stretch)[0]
                work[i, _LOWERED], work[i, _LOWERED_CHANGE] = softplus(-innovation)
                innovation -= stretch * work[i, _LOWERED]
                product *= 1 + stretch * work[i, _LOWERED_CHANGE]
            innovation = sigma * precision * (seen - predicted) + shrink * innovation
            log_next = predicted + sigma * innovation
            following = math.exp(log_next)
            misfit = misfit_of(count, seen, log_next, following, observation) / sd
            own = -(misfit**2) / 2 - log_sd
            work[i, _PULL] = misfit / sd
            work[i, _STRAIN] = misfit**2 - 1
            if count == 0 and settings.censors_zeros:
                own, mills = log_normal_cdf(misfit)
                work[i, _PULL] = -mills / sd
                work[i, _STRAIN] = -mills * misfit
            work[i, _GAP] = seen - predicted
            work[i, _NOISE] = noise
            work[i, _SHRINK] = shrink
        # One log at the end is quicker than one for each row's Jacobian.
        if not 1e-100 < product < 1e100:
            total += np.log(product)
            product = 1.0
        work[i, at.LOG_FIT] = own - innovation**2 / 2
        total += work[i, at.LOG_FIT]
        work[i, at.TRUE_ADULTS] = adults
        work[i, at.TRUE_NEXT] = following
        work[i, at.SURVIVAL] = step.survival
        work[i, at.ERROR] = carried + sigma * innovation
        work[i, at.INNOVATION] = innovation
        work[i, _HAZARD] = step.hazard
        work[i, _ADULTS_TERM] = step.of_adults
        work[i, _JUVENILES_TERM] = step.of_juveniles
    return total + np.log(product)


@inner_kernel
def backward(z: Array, model: Process, work: Array, by_z: Array) -> Gradient:
    """Write `forward`'s gradient in `z`, and return that in the parameters."""
    settings = model.settings
    shared = model.shared
    sites = model.sites
    rows = model.rows
    n = len(rows)
    n_runs = settings.n_runs
    observation = settings.observation
    by = zero_gradient(model)
    by_shared = by.shared
    by_sites = by.sites
    by_years = by.years
    # The derivatives of later rows' log densities in each row's next adults, and in its error.
    by_next = np.zeros(n)
    by_error = np.zeros(n)
    by_log_sd = 0.0
    by_log_juveniles_sd = 0.0
    for i in range(n - 1, -1, -1):
        site = int(rows[i, at.SITE])
        before = int(rows[i, at.BEFORE])
        place = n_runs + n + i
        adults = work[i, at.TRUE_ADULTS]
        juveniles = work[i, at.TRUE_JUVENILES]
        following = work[i, at.TRUE_NEXT]
        sigma = sites[at.SIGMA, site]
        is_counted = not math.isnan(rows[i, at.NEXT])
        by_predicted = by_next[i] * following
        if is_counted:
            by_predicted += work[i, _PULL] * misfit_fall(following, observation)
        by_step = by_predicted + by_error[i]
        by_innovation = sigma * by_step - work[i, at.INNOVATION]
        by_sigma = work[i, at.INNOVATION] * by_step
        by_z[place] = by_innovation
        if is_counted:
            noise = work[i, _NOISE]
            gap = work[i, _GAP]
            shrink = work[i, _SHRINK]
            variance = surrogate_variance(shared[at.ADULTS_SD] * rows[i, at.NEXT_ERROR], noise, observation)
            precision = shrink * shrink / variance
            stretched = z[place]
            by_z[place] *= shrink
            if settings.stretches and noise > settings.clear_of_zero:
                stretch, with_sigma, with_log_sd = stretch_of(
                    sigma, noise, settings.clear_of_zero, settings.half_stretch
                )
                change = work[i, _LOWERED_CHANGE]
                slope = 1 + stretch * change
                stretched -= stretch * work[i, _LOWERED]
                by_stretch = change / slope - by_z[place] * work[i, _LOWERED]
                by_z[place] = by_z[place] * slope - stretch * change * (1 - change) / slope
                by_sigma += by_stretch * with_sigma
                by_log_sd += by_stretch * with_log_sd
            by_seen = by_innovation * sigma * precision
            by_log_shrink = by_innovation * shrink * stretched + 1
            by_sigma += precision * (by_innovation * gap * (variance - sigma**2) * precision - sigma * by_log_shrink)
            by_log_variance = precision * (by_log_shrink * sigma**2 / 2 - by_seen * gap * variance)
            by_log_sd += work[i, _STRAIN] + by_seen * noise + by_log_variance * surrogate_rise(noise)
            by_predicted -= by_seen
        by_sites[at.SIGMA, site] += by_sigma
        step = Step(work[i, at.SURVIVAL], work[i, _HAZARD], work[i, _ADULTS_TERM], work[i, _JUVENILES_TERM])
        by_total = by_predicted / (adults + shared[at.G] * juveniles)
        by_log_odds = -by_predicted * step.hazard
        time = spans(rows[i, at.TIME], settings.compounds)[0]
        add_step_gradient(
            by_shared, by_sites, by_years, sites[at.BASELINE, site], rows, i, time, step, by_predicted, by_log_odds
        )
        by_shared[at.G] += by_total * juveniles
        by_adults = by_total + by_log_odds * shared[at.BY_ADULTS] * eta_change(
            max(adults, 1e-300), settings.adults_spread, time, settings.is_shepherd
        )
        by_juveniles = by_total * shared[at.G]
        if shared[at.BY_JUVENILES] != 0:
            by_juveniles += (
                by_log_odds
                * shared[at.BY_JUVENILES]
                * eta_change(juveniles, settings.juveniles_spread, time, settings.is_shepherd)
            )
        by_z[n_runs + i] = (
            by_juveniles * work[i, _JUVENILES_CHANGES + VALUE_BY_Z] + work[i, _JUVENILES_CHANGES + DENSITY_BY_Z]
        )
        by_log_juveniles_sd += (
            by_juveniles * work[i, _JUVENILES_CHANGES + VALUE_BY_SD] + work[i, _JUVENILES_CHANGES + DENSITY_BY_SD]
        )
        if before < 0:
            by_z[-1 - before] = (
                by_adults * work[i, _ADULTS_CHANGES + VALUE_BY_Z] + work[i, _ADULTS_CHANGES + DENSITY_BY_Z]
            )
            by_log_sd += by_adults * work[i, _ADULTS_CHANGES + VALUE_BY_SD] + work[i, _ADULTS_CHANGES + DENSITY_BY_SD]
        else:
            by_error[before] = shared[at.PHI] * (by_predicted + by_error[i])
            by_next[before] = by_adults
            by_shared[at.PHI] += work[before, at.ERROR] * (by_predicted + by_error[i])
    by_shared[at.ADULTS_SD] = by_log_sd / shared[at.ADULTS_SD]
    by_shared[at.JUVENILES_SD] = by_log_juveniles_sd / shared[at.JUVENILES_SD]
    return by
