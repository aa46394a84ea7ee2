"""Equations 1 to 6b of Okamoto et al., from coordinates to states, and the gradient back again.

Each year's adults are written as a standardised departure from a blend of their prediction and their count,
weighted by precision. So the sampler moves in the errors where process error is small beside observation
error, and in the states where counts are precise, row by row.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._bayes.priors import softplus
from survest._core.jit import inline_kernel, kernel
from survest._core.types import Array
from survest.stages import layout as at
from survest.stages.forms import death_odds, density_term, survival_from

# What the forward pass leaves for the backward one, after the states.
_HAZARD, _GAP, _NOISE, _ADULTS_TERM, _JUVENILES_TERM, _PULL, _STRAIN, _SHRINK = range(at.N_STATES, at.N_STATES + 8)
_ADULTS_CHANGES = _SHRINK + 1
_JUVENILES_CHANGES = _SHRINK + 5
WORK_WIDTH = _SHRINK + 9

# The four entries that start at each of the last two.
_VALUE_BY_Z, _DENSITY_BY_Z, _VALUE_BY_SD, _DENSITY_BY_SD = range(4)


class Process(NamedTuple):
    """The model at one value of its parameters."""

    settings: at.Settings
    shared: Array
    sites: Array
    years: Array
    rows: Array


class Gradient(NamedTuple):
    """A gradient in the arrays of a `Process`. For the baselines it is in their logits."""

    shared: Array
    sites: Array
    years: Array


@inline_kernel
def stand_in(count: float, sd: float, is_lognormal: bool) -> tuple[float, float, float]:
    """A Gaussian in log adults that stands in for a count's likelihood: its mean, its variance, and the count's CV²."""
    if is_lognormal:
        return math.log(count), sd * sd, 0.0
    square = count * count + sd * sd
    noise = sd * sd / square
    # A count near 0 rules out little below it, so it gets less weight than its CV suggests.
    return math.log(square) / 2, noise * (1 + 3 * noise), noise


@kernel
def log_normal_cdf(x: float) -> tuple[float, float]:
    """ln Φ(x), and its derivative."""
    if x < -30:
        return -(x**2) / 2 - math.log(-x * math.sqrt(2 * math.pi)) - x**-2, -x - 1 / x
    mass = math.erfc(-x / math.sqrt(2)) / 2
    return math.log(mass), math.exp(-(x**2) / 2) / (mass * math.sqrt(2 * math.pi))


@inline_kernel
def _latent(
    count: float, sd: float, z: float, is_lognormal: bool, is_estimated: bool, work: Array, i: int, first: int
) -> tuple[float, float]:
    """Equations 3 and 4: a true count and its log density. The derivatives of both in z and ln sd go to `work`."""
    if is_lognormal or sd == 0:
        value = count * math.exp(sd * z)
        work[i, first + _VALUE_BY_Z] = value * sd
        work[i, first + _DENSITY_BY_Z] = -z
        work[i, first + _VALUE_BY_SD] = value * sd * z
        work[i, first + _DENSITY_BY_SD] = 0.0
        return value, -z * z / 2
    c = count / sd
    size, share = softplus(c + z) if c + z < 36 else (c + z, 1.0)
    log_density = c + z - size - (size - c) ** 2 / 2
    mills = 0.0
    if is_estimated and c < 8:
        log_mass, mills = log_normal_cdf(c)
        log_density -= log_mass
    work[i, first + _VALUE_BY_Z] = sd * share
    work[i, first + _DENSITY_BY_Z] = 1 - share - (size - c) * share
    work[i, first + _VALUE_BY_SD] = sd * (size - c * share)
    work[i, first + _DENSITY_BY_SD] = c * (mills - (1 - share) * (1 + size - c))
    return sd * size, log_density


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
    is_shepherd = settings.is_shepherd
    is_lognormal = settings.is_lognormal
    sd = shared[at.ADULTS_SD]
    total = 0.0
    product = 1.0
    for i in range(n):
        juveniles, own = _latent(
            rows[i, at.JUVENILES],
            shared[at.JUVENILES_SD],
            z[n_runs + i],
            is_lognormal,
            settings.estimates_juveniles_sd,
            work,
            i,
            _JUVENILES_CHANGES,
        )
        work[i, at.TRUE_JUVENILES] = juveniles
        total += own
    for i in range(n):
        site = int(rows[i, at.SITE])
        before = int(rows[i, at.BEFORE])
        juveniles = work[i, at.TRUE_JUVENILES]
        if before < 0:
            adults, own = _latent(rows[i, at.ADULTS], sd, z[-1 - before], is_lognormal, True, work, i, _ADULTS_CHANGES)
            total += own
            carried = 0.0
        else:
            adults = work[before, at.TRUE_NEXT]
            carried = shared[at.PHI] * work[before, at.ERROR]
        of_adults = (density_term(adults, is_shepherd) - settings.adults_centre) / settings.adults_spread
        of_juveniles = 0.0
        if shared[at.BY_JUVENILES] != 0:  # saves a log
            of_juveniles = (
                density_term(juveniles, is_shepherd) - settings.juveniles_centre
            ) / settings.juveniles_spread
        eta = sites[at.SITE_INTERCEPT, site] + years[int(rows[i, at.YEAR])] + shared[at.BY_JUVENILES] * of_juveniles
        for j in range(rows.shape[1] - at.COVARIATES):
            eta += shared[at.BY_COVARIATES + j] * rows[i, at.COVARIATES + j]
        baseline = sites[at.BASELINE, site]
        sigma = sites[at.SIGMA, site]
        odds = death_odds(eta + shared[at.BY_ADULTS] * of_adults, baseline, is_shepherd)
        survival = survival_from(odds, baseline)
        predicted = np.log(survival * (adults + shared[at.G] * juveniles)) + carried
        seen, variance, noise = stand_in(rows[i, at.NEXT], sd, is_lognormal)
        precision = 1 / (sigma * sigma + variance)
        shrink = math.sqrt(variance * precision)
        innovation = sigma * precision * (seen - predicted) + shrink * z[n_runs + n + i]
        log_next = predicted + sigma * innovation
        following = math.exp(log_next)
        misfit = (seen - log_next if is_lognormal else rows[i, at.NEXT] - following) / sd
        own = -(misfit**2) / 2
        pull = misfit
        strain = misfit**2 - 1
        if rows[i, at.NEXT] == 0 and settings.censors_zeros:
            own, mills = log_normal_cdf(misfit)
            own += np.log(sd)
            pull = -mills
            strain = -mills * misfit
        total = total + own - innovation**2 / 2
        # One log at the end is quicker than one for each row's Jacobian.
        product *= shrink
        if product < 1e-100:
            total += np.log(product)
            product = 1.0
        work[i, at.TRUE_ADULTS] = adults
        work[i, at.TRUE_NEXT] = following
        work[i, at.SURVIVAL] = survival
        work[i, at.ERROR] = carried + sigma * innovation
        work[i, at.INNOVATION] = innovation
        work[i, _HAZARD] = odds / (1 + odds)
        work[i, _GAP] = seen - predicted
        work[i, _NOISE] = noise
        work[i, _ADULTS_TERM] = of_adults
        work[i, _JUVENILES_TERM] = of_juveniles
        work[i, _PULL] = pull
        work[i, _STRAIN] = strain
        work[i, _SHRINK] = shrink
    return total + np.log(product) - n * np.log(sd)


@kernel
def backward(z: Array, model: Process, work: Array, by_z: Array) -> Gradient:
    """Write `forward`'s gradient in `z`, and return that in the parameters."""
    settings = model.settings
    shared = model.shared
    sites = model.sites
    years = model.years
    rows = model.rows
    n = len(rows)
    n_runs = settings.n_runs
    is_shepherd = settings.is_shepherd
    is_lognormal = settings.is_lognormal
    by_shared = np.zeros(len(shared))
    by_sites = np.zeros(sites.shape)
    by_years = np.zeros(len(years))
    # What later rows owe to each row's next adults, and to its error.
    by_next = np.zeros(n)
    by_error = np.zeros(n)
    sd = shared[at.ADULTS_SD]
    by_log_sd = by_log_juveniles_sd = 0.0
    for i in range(n - 1, -1, -1):
        site = int(rows[i, at.SITE])
        before = int(rows[i, at.BEFORE])
        adults = work[i, at.TRUE_ADULTS]
        juveniles = work[i, at.TRUE_JUVENILES]
        following = work[i, at.TRUE_NEXT]
        sigma = sites[at.SIGMA, site]
        innovation = work[i, at.INNOVATION]
        noise = work[i, _NOISE]
        gap = work[i, _GAP]
        shrink = work[i, _SHRINK]
        variance = sd * sd if is_lognormal else noise * (1 + 3 * noise)
        precision = shrink * shrink / variance
        shifted = shrink * z[n_runs + n + i]
        by_log_next = by_next[i] * following + work[i, _PULL] / sd * (1.0 if is_lognormal else following)
        by_step = by_log_next + by_error[i]
        by_innovation = sigma * by_step - innovation
        by_z[n_runs + n + i] = by_innovation * shrink
        by_seen = by_innovation * sigma * precision
        by_shrink = by_innovation * shifted + 1
        by_sites[at.SIGMA, site] += innovation * by_step + precision * (
            by_innovation * gap * (variance - sigma**2) * precision - sigma * by_shrink
        )
        by_log_variance = precision * (by_shrink * sigma**2 / 2 - by_seen * gap * variance)
        rise = 2.0 if is_lognormal else 2 * (1 - noise) * (1 + 6 * noise) / (1 + 3 * noise)
        by_log_sd += work[i, _STRAIN] + by_seen * noise + by_log_variance * rise
        by_predicted = by_log_next - by_seen
        by_total = by_predicted / (adults + shared[at.G] * juveniles)
        by_eta = -by_predicted * work[i, _HAZARD]
        by_sites[at.SITE_INTERCEPT, site] += by_eta
        by_sites[at.BASELINE, site] += by_predicted - sites[at.BASELINE, site] * (by_predicted + by_eta)
        by_years[int(rows[i, at.YEAR])] += by_eta
        by_shared[at.G] += by_total * juveniles
        by_shared[at.BY_ADULTS] += by_eta * work[i, _ADULTS_TERM]
        by_shared[at.BY_JUVENILES] += by_eta * work[i, _JUVENILES_TERM]
        for j in range(rows.shape[1] - at.COVARIATES):
            by_shared[at.BY_COVARIATES + j] += by_eta * rows[i, at.COVARIATES + j]
        by_adults = by_total + by_eta * shared[at.BY_ADULTS] / (adults if is_shepherd else settings.adults_spread)
        by_juveniles = by_total * shared[at.G]
        if shared[at.BY_JUVENILES] != 0:
            by_juveniles += by_eta * shared[at.BY_JUVENILES] / (juveniles if is_shepherd else settings.juveniles_spread)
        by_z[n_runs + i] = (
            by_juveniles * work[i, _JUVENILES_CHANGES + _VALUE_BY_Z] + work[i, _JUVENILES_CHANGES + _DENSITY_BY_Z]
        )
        by_log_juveniles_sd += (
            by_juveniles * work[i, _JUVENILES_CHANGES + _VALUE_BY_SD] + work[i, _JUVENILES_CHANGES + _DENSITY_BY_SD]
        )
        if before < 0:
            by_z[-1 - before] = (
                by_adults * work[i, _ADULTS_CHANGES + _VALUE_BY_Z] + work[i, _ADULTS_CHANGES + _DENSITY_BY_Z]
            )
            by_log_sd += by_adults * work[i, _ADULTS_CHANGES + _VALUE_BY_SD] + work[i, _ADULTS_CHANGES + _DENSITY_BY_SD]
        else:
            by_error[before] = shared[at.PHI] * (by_predicted + by_error[i])
            by_next[before] = by_adults
            by_shared[at.PHI] += work[before, at.ERROR] * (by_predicted + by_error[i])
    by_shared[at.ADULTS_SD] = by_log_sd / sd
    by_shared[at.JUVENILES_SD] = by_log_juveniles_sd / shared[at.JUVENILES_SD]
    return Gradient(by_shared, by_sites, by_years)
