"""The stage model's log posterior: priors and random effects around the process of `exact_states`.

    site intercept ~ Normal(intercept, site_sd),    logit q ~ Normal(baseline_logit, baseline_sd)
    year effect ~ Normal(0, year_sd)

These are the hierarchy of Okamoto et al. (2016). Each effect is partly non-centred: see `_partial_centring_scale`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survest._bayes import priors
from survest._bayes.target import Target, enter, is_stopped, leave, pack, part
from survest._core.compiled.jit import inner_kernel, kernel
from survest._core.types import Array
from survest.stages.fitting import exact_states
from survest.stages.model import layout as at
from survest.stages.model.draws import Draws
from survest.stages.model.parameters import Model
from survest.stages.model.specification import Specification
from survest.stages.model.steps import Gradient, Process

# The parts of the packed data.
_SETTINGS, _ESTIMATED, _FIXED, _PRIORS, _ROWS = range(5)


class Unpacked(NamedTuple):
    """The parameters at some coordinates."""

    process: Process
    changes: Array  # the derivative of each estimated global, then of each site's process error
    prior_slopes: Array  # and of their log priors
    log_prior: float
    latents: int  # where the latent coordinates start


def make_target(spec: Specification, model: Model) -> Target:
    """The posterior over unconstrained coordinates."""
    return Target(log_density, _callback, pack(model.settings, spec.estimated, model.fixed, model.priors, model.rows))


class _SiteEffects(NamedTuple):
    """The coordinates of the sites' intercepts, or of the logits of their baselines.

    Data fix the mean of the sites' effects far better than the mean of their distribution. So a global coordinate is
    the former, and the `mean` of the sites' own coordinates sets how far the latter is from it.
    """

    row: int  # in a table of sites
    centre: int  # among the globals
    sd: int
    start: int  # among the coordinates
    is_centred: bool
    mean: float


@inner_kernel
def _site_effects(x: Array, first: int, n_sites: int, is_baseline: bool, centres_baselines: bool) -> _SiteEffects:
    start = first + 2 * n_sites * is_baseline
    is_centred = centres_baselines or not is_baseline
    mean = 0.0
    for k in range(n_sites * is_centred):
        mean += x[start + k] / n_sites
    if is_baseline:
        return _SiteEffects(at.BASELINE, at.BASELINE_LOGIT, at.BASELINE_SD, start, is_centred, mean)
    return _SiteEffects(at.SITE_INTERCEPT, at.INTERCEPT, at.SITE_SD, start, is_centred, mean)


@kernel
def _partial_centring_scale(sd: float, se: float) -> tuple[float, float]:
    """The scale of a random effect's coordinate, between its `sd` and the data's `se`; and d ln scale / d ln sd."""
    share = se * se / (sd * sd + se * se)
    return sd * math.sqrt(share), share


@kernel
def unpack(x: Array, data: Array) -> Unpacked:
    """The parameters at `x`."""
    settings = at.read_settings(part(data, _SETTINGS))
    estimated = part(data, _ESTIMATED)
    shared = part(data, _FIXED).copy()
    table = part(data, _PRIORS).reshape((-1, priors.WIDTH))
    rows = part(data, _ROWS).reshape((-1, settings.n_columns))
    first = len(estimated)
    n_sites = settings.n_sites
    n_years = settings.n_years
    sites = np.ones((3, n_sites))
    years = np.zeros(max(n_years, 1))
    changes = np.empty(first + n_sites)
    prior_slopes = np.empty(first + n_sites)
    total = settings.constant
    # Backwards, since a centre's coordinate needs its SD, which comes after it.
    for j in range(first - 1, -1, -1):
        place = int(estimated[j])
        own = _site_effects(x, first, n_sites, place == at.BASELINE_LOGIT, settings.centres_baselines)
        shift = shared[own.sd] * own.mean if place == own.centre else 0.0
        found = priors.constrain(x[j] + shift, table[j])
        shared[place] = found.value
        changes[j] = found.change
        prior_slopes[j] = found.prior_slope
        total += found.log_prior
        if place == own.centre:
            scale, share = (
                _partial_centring_scale(shared[own.sd], settings.site_se) if own.is_centred else (shared[own.sd], 1.0)
            )
            total += (n_sites - 1) * math.log(share) / 2 - n_sites * own.mean**2 / 2
            for k in range(n_sites):
                z = x[own.start + k] - own.mean
                effect = found.value - shift + scale * z
                sites[own.row, k] = 1 / (1 + math.exp(-effect)) if own.row == at.BASELINE else effect
                total -= share * z * z / 2
    for k in range(n_sites):
        found = priors.constrain(x[first + n_sites + k], table[-1])
        sites[at.SIGMA, k] = found.value
        changes[first + k] = found.change
        prior_slopes[first + k] = found.prior_slope
        total += found.log_prior
    start = first + (2 + settings.is_shepherd) * n_sites
    scale, share = _partial_centring_scale(shared[at.YEAR_SD], settings.year_se)
    for t in range(n_years):
        years[t] = scale * x[start]
        total += (math.log(share) - share * x[start] ** 2) / 2
        start += 1
    return Unpacked(Process(settings, shared, sites, years, rows), changes, prior_slopes, total, start)


@kernel
def log_density(x: Array, gradient: Array, data: Array) -> float:
    """The log posterior at `x`, with every constant; its gradient is written to `gradient`."""
    unpacked = unpack(x, data)
    z = x[unpacked.latents :]
    work = np.empty((len(unpacked.process.rows), exact_states.WORK_WIDTH))
    total = unpacked.log_prior + exact_states.forward(z, unpacked.process, work)
    carry_back(
        x, data, unpacked, exact_states.backward(z, unpacked.process, work, gradient[unpacked.latents :]), gradient
    )
    return total


@inner_kernel
def carry_back(x: Array, data: Array, unpacked: Unpacked, by: Gradient, gradient: Array) -> None:
    """Write the gradient in the parameters' coordinates, priors included, from the likelihood's in the parameters."""
    settings = unpacked.process.settings
    shared = unpacked.process.shared
    changes = unpacked.changes
    prior_slopes = unpacked.prior_slopes
    latents = unpacked.latents
    estimated = part(data, _ESTIMATED)
    first = len(estimated)
    n_sites = settings.n_sites
    n_years = settings.n_years
    scale, share = _partial_centring_scale(shared[at.YEAR_SD], settings.year_se)
    for t in range(n_years):
        z = x[latents - n_years + t]
        gradient[latents - n_years + t] = by.years[t] * scale - share * z
        by_log_sd = by.years[t] * scale * z * share + (share * z * z - 1) * (1 - share)
        by.shared[at.YEAR_SD] += by_log_sd / shared[at.YEAR_SD]
    for k in range(n_sites):
        gradient[first + n_sites + k] = by.sites[at.SIGMA, k] * changes[first + k] + prior_slopes[first + k]
    for j in range(first):
        place = int(estimated[j])
        own = _site_effects(x, first, n_sites, place == at.BASELINE_LOGIT, settings.centres_baselines)
        if place == own.centre:
            sd = shared[own.sd]
            scale, share = _partial_centring_scale(sd, settings.site_se) if own.is_centred else (sd, 1.0)
            by_level = 0.0
            for k in range(n_sites):
                by_level += by.sites[own.row, k]
            # What the centre's coordinate gains through its prior and its bounds, beyond moving the level.
            by_shift = by_level * (changes[j] - 1) + prior_slopes[j]
            by_mean = (by_shift * sd - by_level * scale) / n_sites - own.mean if own.is_centred else 0.0
            by.shared[place] = by_level
            by.shared[own.sd] = by_shift * own.mean - (n_sites - 1) * (1 - share) / sd
            for k in range(n_sites):
                z = x[own.start + k] - own.mean
                by_own = by.sites[own.row, k]
                gradient[own.start + k] = scale * by_own - share * z + by_mean
                by.shared[own.sd] += (by_own * scale * z + z * z * (1 - share)) * share / sd
        gradient[j] = by.shared[place] * changes[j] + prior_slopes[j]


@kernel
def _fill_parameters(draws: Array, data: Array, shared: Array, sites: Array, years: Array) -> None:
    for d in range(len(draws)):
        model = unpack(draws[d], data).process
        for j in range(len(model.shared)):
            shared[d, j] = model.shared[j]
        for row in range(len(model.sites)):
            for k in range(model.settings.n_sites):
                sites[d, row, k] = model.sites[row, k]
        for t in range(len(model.years)):
            years[d, t] = model.years[t]


def parameters_of(spec: Specification, model: Model, draws: Array) -> Draws:
    """The parameters at unconstrained coordinates, which are in the last axis."""
    flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]))
    shared = np.empty((len(flat), len(model.fixed)))
    sites = np.empty((len(flat), 3, model.settings.n_sites))
    years = np.empty((len(flat), max(model.settings.n_years, 1)))
    _fill_parameters(flat, make_target(spec, model).data, shared, sites, years)
    return Draws(shared, sites, years).each(lambda values: values.reshape(draws.shape[:-1] + values.shape[1:]))


@kernel
def _fill_states(draws: Array, data: Array, out: Array) -> None:
    work = np.empty((out.shape[2], exact_states.WORK_WIDTH))
    for d in range(len(draws)):
        unpacked = unpack(draws[d], data)
        exact_states.forward(draws[d, unpacked.latents :], unpacked.process, work)
        for state in range(at.N_STATES):
            for i in range(len(work)):
                out[state, d, i] = work[i, state]


def states_of(spec: Specification, model: Model, draws: Array) -> Array:
    """For rows of unconstrained draws, a table of shape (states, draws, transitions) in the fit's order and units."""
    out = np.empty((at.N_STATES, len(draws), len(model.rows)))
    _fill_states(draws, make_target(spec, model).data, out)
    return out


def _callback(size: int, position: Any, gradient_out: Any, value_out: Any, pointer: Any) -> int:
    x, gradient, data = enter(size, position, pointer)
    value = -math.inf if is_stopped(pointer) else log_density(x, gradient, data)
    return leave(value, gradient, gradient_out, value_out, pointer)
