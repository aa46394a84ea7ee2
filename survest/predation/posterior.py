"""The predation model's log posterior and its gradient.

Time, prey and predators are divided by their means. The data are packed as (form and whether priors count,
priors, cohorts).
"""

import math
from typing import Any

import numpy as np

from survest._bayes import priors
from survest._bayes.target import Target, enter, leave, pack, part
from survest._core.jit import kernel
from survest._core.types import Array
from survest.predation.likelihoods import BINOMIAL, log_likelihood, tau_terms, workspace
from survest.predation.responses import COVARIATES, PREY, TYPE1, TYPE2, Form, hazards

# Past this the Beta is a point for any data, and differences of its log-gamma terms are mostly rounding.
MAX_TAU = 1e7


def make_target(form: Form, prior_rows: Array, rows: Array, with_priors: bool) -> Target:
    """The posterior, or without priors the likelihood, over unconstrained coordinates."""
    return Target(log_density, _callback, pack([*form, with_priors, rows.shape[1]], prior_rows, rows))


@kernel
def _read(data: Array) -> tuple[Form, Array, Array]:
    head = part(data, 0)
    table = part(data, 1)
    cohorts = part(data, 2)
    form = int(head[0]), head[1] > 0, int(head[2]), int(head[3]), int(head[4])
    return form, table.reshape((-1, priors.WIDTH)), cohorts.reshape((-1, int(head[6])))


@kernel
def _log_mean_rate(parameters: Array, first: int, count: int, column: int, rows: Array, shear: Array) -> float:
    """The log of a rate's mean over the rows at an intercept of 0. Its gradient in the slopes goes to `shear`."""
    total = 0.0
    for i in range(len(rows) if count > 1 else 0):
        log_rate = 0.0
        for j in range(1, count):
            log_rate += parameters[first + j] * rows[i, column + j - 1]
        rate = math.exp(log_rate)
        total += rate
        for j in range(1, count):
            shear[first + j] += rate * rows[i, column + j - 1]
    for j in range(1, count):
        shear[first + j] /= total
    return np.log(total / len(rows)) if count > 1 else 0.0


@kernel
def sources(form: Form) -> Array:
    """The coordinates that are the logs of the reach's, the dam's and the predators' mean hazards."""
    response, _, _, n_reach, n_dam = form
    return np.array([j for j, count in ((0, n_reach), (n_reach, n_dam), (n_reach + n_dam, response)) if count])


@kernel
def _apportioned(x: Array, form: Form, is_sampled: bool) -> tuple[Array, Array, Array]:
    """`x` with each source's own log hazard; the sources that were so changed; and their shares of the total.

    Data fix the total hazard better than its sources, which makes their posterior an L. So the sampler's
    coordinate for the first source is the log of the total, and for the others their log ratio to the first.
    """
    own = x.copy()
    places = sources(form)[: 3 * is_sampled]
    shares = np.ones(len(places))
    for k in range(1, len(places)):
        shares[k] = math.exp(x[places[k]])
    total = shares.sum()
    for k in range(len(places)):
        own[places[k]] = x[0] - np.log(total) + (x[places[k]] if k else 0.0)
        shares[k] = shares[k] / total
    return own, places, shares


def from_log_hazards(x: Array, form: Form) -> Array:
    """The inverse of `_apportioned`."""
    places = sources(form)
    mixed = x.copy()
    mixed[places] -= x[0]
    mixed[0] = np.logaddexp.reduce(x[places])
    return mixed


@kernel
def _unpack(x: Array, form: Form, table: Array, rows: Array) -> tuple[Array, Array, Array, float]:
    """The parameters and their places; rows of their derivatives, their log priors' and the shears'; the log prior.

    Data fix mean rates far better than anything else. So an intercept's coordinate is sheared to be the log of
    its mean rate, and α's to be that of the rate at the mean prey, which straightens its ridge with γ.
    """
    response, _, likelihood, n_reach, n_dam = form
    parameters = np.ones(n_reach + n_dam + 3)
    places = np.arange(len(x))
    slopes = np.zeros((3, len(x)))
    if likelihood != BINOMIAL:
        places[-1] = len(parameters) - 1
    log_prior = 0.0
    for j in range(len(x) - 1, -1, -1):
        u = x[j]
        if j == n_reach + n_dam and response >= TYPE2:
            shift, share = priors.softplus((response - TYPE1) * x[j + 1])
            u += shift
            slopes[2, j + 1] = share * (response - TYPE1)
        elif j == n_reach and n_dam:
            u -= _log_mean_rate(parameters, j, n_dam, COVARIATES + max(n_reach - 1, 0), rows, slopes[2])
        elif j == 0 and n_reach:
            u -= _log_mean_rate(parameters, j, n_reach, COVARIATES, rows, slopes[2])
        parameters[places[j]], slopes[0, j], own, slopes[1, j] = priors.constrain(u, table[j])
        log_prior += own
    if parameters[-1] > MAX_TAU:
        parameters[-1] = MAX_TAU
        slopes[0, -1] = 0.0
    return parameters, places, slopes, log_prior


@kernel
def log_density(x: Array, gradient: Array, data: Array) -> float:
    """The log posterior at `x`; its gradient is written to `gradient`."""
    form, table, rows = _read(data)
    n_reach = form[3]
    n_dam = form[4]
    with_priors = part(data, 0)[5]
    own, mixed, shares = _apportioned(x, form, with_priors > 0)
    parameters, places, slopes, log_prior = _unpack(own, form, table, rows)
    alpha = parameters[-3]
    gamma = parameters[-2]
    tau = parameters[-1]
    shared, by_tau = tau_terms(form[2], tau)
    total = len(rows) * shared + (log_prior if with_priors else 0.0)
    pull = np.zeros(len(parameters))
    pull[-1] = len(rows) * by_tau
    work = workspace()
    for row in rows:
        dam, reach, predation, by_reach, by_alpha, by_gamma = hazards(form, parameters, row, row[PREY])
        value, by_hazard, by_tau = log_likelihood(form[2], dam + reach + predation, tau, row, work)[:3]
        total += value
        if not total > -math.inf:
            return -math.inf
        for j in range(n_reach):
            pull[j] += by_hazard * by_reach * (row[COVARIATES + j - 1] if j else 1.0)
        for j in range(n_dam):
            pull[n_reach + j] += by_hazard * dam * (row[COVARIATES + max(n_reach - 1, 0) + j - 1] if j else 1.0)
        pull[-3] += by_hazard * by_alpha / alpha
        pull[-2] += by_hazard * by_gamma / gamma
        pull[-1] += by_tau
    for j in range(len(x)):
        gradient[j] = pull[places[j]] * slopes[0, j] + (slopes[1, j] if with_priors else 0.0)
    for j in range(1, n_reach + n_dam):
        gradient[j] -= gradient[0 if j < n_reach else n_reach] * slopes[2, j] * slopes[0, j]
    if form[0] >= TYPE2:
        gradient[n_reach + n_dam + 1] += gradient[n_reach + n_dam] * slopes[2, n_reach + n_dam + 1]
    for k in range(1, len(mixed)):
        gradient[0] += gradient[mixed[k]]
    for k in range(1, len(mixed)):
        gradient[mixed[k]] -= shares[k] * gradient[0]
    return total


@kernel
def parameters_of(draws: Array, data: Array) -> Array:
    """The parameters at each row of unconstrained `draws`."""
    form, table, rows = _read(data)
    out = np.empty((len(draws), form[3] + form[4] + 3))
    for d in range(len(draws)):
        parameters = _unpack(_apportioned(draws[d], form, part(data, 0)[5] > 0)[0], form, table, rows)[0]
        for j in range(len(parameters)):
            out[d, j] = parameters[j]
    return out


def _callback(size: int, position: Any, gradient_out: Any, value_out: Any, pointer: Any) -> int:
    x, gradient, data = enter(size, position, pointer)
    return leave(log_density(x, gradient, data), gradient, gradient_out, value_out, pointer)
