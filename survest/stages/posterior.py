"""The stage model's log posterior: priors and random effects around the process.

The data are packed as (settings, which globals are estimated, the others' values, priors, transitions). The
priors' last row is for the sites' process errors.
"""

import math
from typing import Any

import numpy as np

from survest._bayes import priors
from survest._bayes.target import Target, enter, leave, pack, part
from survest._core.jit import kernel
from survest._core.types import Array, State
from survest.stages import layout as at
from survest.stages import process


def make_target(model: State, rows: Array, prior_rows: Array) -> Target:
    """The posterior over unconstrained coordinates."""
    return Target(log_density, _callback, pack(model["settings"], model["estimated"], model["fixed"], prior_rows, rows))


@kernel
def _blend(sd: float, se: float) -> tuple[float, float]:
    """The scale of a random effect's coordinate, between its `sd` and the data's `se`; and d ln scale / d ln sd."""
    share = se * se / (sd * sd + se * se)
    return sd * math.sqrt(share), share


@kernel
def _unpack(x: Array, data: Array) -> tuple[process.Model, Array, float, int]:
    """The parameters, the derivatives of those with priors, the log prior, and where the latent coordinates start.

    Data fix the mean of the sites' intercepts far better than the mean of their distribution. So the first
    coordinate is the former, and the mean of the sites' coordinates sets how far the latter is from it.
    """
    settings = part(data, 0)
    estimated = part(data, 1)
    shared = part(data, 2).copy()
    table = part(data, 3).reshape((-1, priors.WIDTH))
    rows = part(data, 4).reshape((-1, int(settings[at.N_COLUMNS])))
    first = len(estimated)
    n_sites = int(settings[at.N_SITES])
    n_years = int(settings[at.N_YEARS])
    sites = np.ones((3, n_sites))
    years = np.zeros(max(n_years, 1))
    changes = np.empty((2, first + n_sites))
    total = settings[at.CONSTANT]
    mean = x[first : first + n_sites].mean()
    for j in range(first - 1, -1, -1):
        u = x[j] + (shared[at.SITE_SD] * mean if j == at.INTERCEPT else 0.0)
        shared[int(estimated[j])], changes[0, j], own, changes[1, j] = priors.constrain(u, table[j])
        total += own
    scale, share = _blend(shared[at.SITE_SD], settings[at.SITE_SE])
    total += (n_sites - 1) * math.log(share) / 2 - n_sites * mean**2 / 2
    for k in range(n_sites):
        sites[at.SITE_INTERCEPT, k] = shared[at.INTERCEPT] - shared[at.SITE_SD] * mean + scale * (x[first + k] - mean)
        sites[at.SIGMA, k], changes[0, first + k], own, changes[1, first + k] = priors.constrain(
            x[first + n_sites + k], table[-1]
        )
        total += own - share * (x[first + k] - mean) ** 2 / 2
    start = first + 2 * n_sites
    for k in range(n_sites if settings[at.IS_SHEPHERD] else 0):
        sites[at.BASELINE, k] = 1 / (1 + math.exp(-shared[at.BASELINE_LOGIT] - shared[at.BASELINE_SD] * x[start]))
        total -= x[start] ** 2 / 2
        start += 1
    scale, share = _blend(shared[at.YEAR_SD], settings[at.YEAR_SE])
    for t in range(n_years):
        years[t] = scale * x[start]
        total += (math.log(share) - share * x[start] ** 2) / 2
        start += 1
    return (settings, shared, sites, years, rows), changes, total, start


@kernel
def log_density(x: Array, gradient: Array, data: Array) -> float:
    """The log posterior at `x`, with every constant; its gradient is written to `gradient`."""
    model, changes, total, latents = _unpack(x, data)
    settings, shared, _, _, rows = model
    estimated = part(data, 1)
    first = len(estimated)
    n_sites = int(settings[at.N_SITES])
    n_years = int(settings[at.N_YEARS])
    work = np.empty((len(rows), process.WORK_WIDTH))
    total += process.forward(x[latents:], model, work)
    by_shared, by_sites, by_years = process.backward(x[latents:], model, work, gradient[latents:])
    scale, share = _blend(shared[at.YEAR_SD], settings[at.YEAR_SE])
    for t in range(n_years):
        z = x[latents - n_years + t]
        gradient[latents - n_years + t] = by_years[t] * scale - share * z
        by_shared[at.YEAR_SD] += (by_years[t] * scale * z * share + (share * z * z - 1) * (1 - share)) / shared[
            at.YEAR_SD
        ]
    sd = shared[at.SITE_SD]
    mean = x[first : first + n_sites].mean()
    scale, share = _blend(sd, settings[at.SITE_SE])
    by_level = by_shared[at.INTERCEPT] = by_sites[at.SITE_INTERCEPT].sum()
    # What the intercept's coordinate gains through its prior and its bounds, beyond moving the level.
    by_shift = by_level * (changes[0, at.INTERCEPT] - 1) + changes[1, at.INTERCEPT]
    by_shared[at.SITE_SD] = by_shift * mean - (n_sites - 1) * (1 - share) / sd
    for k in range(n_sites):
        z = x[first + k] - mean
        by_own = by_sites[at.SITE_INTERCEPT, k]
        gradient[first + k] = scale * (by_own - by_level / n_sites) - share * z - mean + by_shift * sd / n_sites
        by_shared[at.SITE_SD] += (by_own * scale * z + z * z * (1 - share)) * share / sd
        gradient[first + n_sites + k] = by_sites[at.SIGMA, k] * changes[0, first + k] + changes[1, first + k]
        if settings[at.IS_SHEPHERD]:
            z = x[first + 2 * n_sites + k]
            by_own = by_sites[at.BASELINE, k]
            gradient[first + 2 * n_sites + k] = by_own * shared[at.BASELINE_SD] - z
            by_shared[at.BASELINE_LOGIT] += by_own
            by_shared[at.BASELINE_SD] += by_own * z
    for j in range(first):
        gradient[j] = by_shared[int(estimated[j])] * changes[0, j] + changes[1, j]
    return total


@kernel
def parameters_of(draws: Array, data: Array) -> tuple[Array, Array, Array]:
    """For each row of unconstrained `draws`: the globals, the table of sites, and the years' effects."""
    _, shared, sites, years, _ = _unpack(draws[0], data)[0]
    flat = np.empty((len(draws), len(shared) + sites.size + len(years)))
    for d in range(len(draws)):
        _, shared, sites, years, _ = _unpack(draws[d], data)[0]
        for j, value in enumerate(np.concatenate((shared, sites.ravel(), years))):
            flat[d, j] = value
    return flat[:, : len(shared)], flat[:, len(shared) : -len(years)], flat[:, -len(years) :]


@kernel
def states_of(draws: Array, data: Array) -> Array:
    """The table of states for each row of `draws`, of shape (states, draws, transitions)."""
    n_rows = len(_unpack(draws[0], data)[0][4])
    out = np.empty((at.N_STATES, len(draws), n_rows))
    work = np.empty((n_rows, process.WORK_WIDTH))
    for d in range(len(draws)):
        model, _, _, latents = _unpack(draws[d], data)
        process.forward(draws[d, latents:], model, work)
        for state in range(at.N_STATES):
            for i in range(n_rows):
                out[state, d, i] = work[i, state]
    return out


def _callback(size: int, position: Any, gradient_out: Any, value_out: Any, pointer: Any) -> int:
    x, gradient, data = enter(size, position, pointer)
    return leave(log_density(x, gradient, data), gradient, gradient_out, value_out, pointer)
