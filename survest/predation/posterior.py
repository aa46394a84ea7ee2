"""The predation model's log posterior and its gradient.

Time, prey and predators are divided by their means.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survest._bayes import priors
from survest._bayes.target import Target, enter, is_stopped, leave, pack, part
from survest._core.jit import kernel
from survest._core.types import Array
from survest.predation.forms import ALPHA, COVARIATES, GAMMA, PREY, TAU, Form
from survest.predation.likelihoods import log_likelihood, tau_terms
from survest.predation.quadrature import workspace
from survest.predation.responses import first_dam_column, hazards, total_hazard

# Past this the Beta is a point for any data, and differences of its log-gamma terms are mostly rounding.
MAX_TAU = 1e7


class _Problem(NamedTuple):
    """What `make_target` packed."""

    form: Form
    is_sampled: bool  # so that the priors count, and the sources' hazards are apportioned
    priors: Array
    rows: Array


class _Apportioned(NamedTuple):
    """Coordinates in which each source of death has its own log hazard."""

    own: Array
    places: Array  # the coordinates that were so changed
    shares: Array  # their sources' shares of the total


class _Unpacked(NamedTuple):
    """The parameters. The arrays after them have an entry for each coordinate."""

    parameters: Array
    places: Array  # its parameter
    changes: Array  # that parameter's derivative
    prior_slopes: Array
    shears: Array  # the derivative of the shift that it gives to another coordinate
    log_prior: float


def make_target(form: Form, prior_rows: Array, rows: Array, is_sampled: bool) -> Target:
    """The posterior, or for maximum likelihood the likelihood, over unconstrained coordinates."""
    return Target(log_density, _callback, pack(form, [is_sampled, rows.shape[1]], prior_rows, rows))


@kernel
def _read(data: Array) -> _Problem:
    has_predation, power, is_counted, has_tau, depletion, n_reach, n_dam = part(data, 0)
    is_sampled, n_columns = part(data, 1)
    form = Form(has_predation > 0, int(power), is_counted > 0, has_tau > 0, depletion > 0, int(n_reach), int(n_dam))
    return _Problem(
        form, is_sampled > 0, part(data, 2).reshape((-1, priors.WIDTH)), part(data, 3).reshape((-1, int(n_columns)))
    )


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
    counts = ((0, form.n_reach), (form.n_reach, form.n_dam), (form.n_reach + form.n_dam, int(form.has_predation)))
    return np.array([first for first, count in counts if count])


@kernel
def _apportioned(x: Array, form: Form, is_sampled: bool) -> _Apportioned:
    """From the sampler's coordinates to each source's own.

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
    return _Apportioned(own, places, shares)


def from_log_hazards(x: Array, form: Form) -> Array:
    """The inverse of `_apportioned`."""
    places = sources(form)
    mixed = x.copy()
    mixed[places] -= x[0]
    mixed[0] = np.logaddexp.reduce(x[places])
    return mixed


@kernel
def _unpack(x: Array, problem: _Problem) -> _Unpacked:
    """The parameters at `x`.

    Data fix mean rates far better than anything else. So an intercept's coordinate is sheared to be the log of
    its mean rate, and α's to be that of the rate at the mean prey, which straightens its ridge with γ.
    """
    form = problem.form
    n_rates = form.n_reach + form.n_dam
    parameters = np.ones(n_rates + 3)
    places = np.arange(len(x))
    changes = np.empty(len(x))
    prior_slopes = np.empty(len(x))
    shears = np.zeros(len(x))
    if form.has_tau:
        places[-1] = len(parameters) + TAU
    log_prior = 0.0
    # Backwards, since an intercept's shear needs its slopes.
    for j in range(len(x) - 1, -1, -1):
        u = x[j]
        if j == n_rates and form.power > 0:
            shift, share = priors.softplus(form.power * x[j + 1])
            u += shift
            shears[j + 1] = share * form.power
        elif j == form.n_reach and form.n_dam:
            u -= _log_mean_rate(parameters, j, form.n_dam, first_dam_column(form), problem.rows, shears)
        elif j == 0 and form.n_reach:
            u -= _log_mean_rate(parameters, j, form.n_reach, COVARIATES, problem.rows, shears)
        found = priors.constrain(u, problem.priors[j])
        parameters[places[j]] = found.value
        changes[j] = found.change
        prior_slopes[j] = found.prior_slope
        log_prior += found.log_prior
    if parameters[TAU] > MAX_TAU:
        parameters[TAU] = MAX_TAU
        changes[-1] = 0.0
    return _Unpacked(parameters, places, changes, prior_slopes, shears, log_prior)


@kernel
def log_density(x: Array, gradient: Array, data: Array) -> float:
    """The log posterior at `x`; its gradient is written to `gradient`."""
    problem = _read(data)
    form = problem.form
    n_reach = form.n_reach
    n_rates = n_reach + form.n_dam
    apportioned = _apportioned(x, form, problem.is_sampled)
    unpacked = _unpack(apportioned.own, problem)
    parameters = unpacked.parameters
    shared, by_tau = tau_terms(form, parameters[TAU])
    total = len(problem.rows) * shared + (unpacked.log_prior if problem.is_sampled else 0.0)
    pull = np.zeros(len(parameters))  # the likelihood's gradient in the parameters
    pull[TAU] = len(problem.rows) * by_tau
    work = workspace()
    for row in problem.rows:
        found = hazards(form, parameters, row, row[PREY])
        terms = log_likelihood(form, total_hazard(found), parameters[TAU], row, work)
        total += terms.value
        if not total > -math.inf:
            return -math.inf
        for j in range(n_reach):
            pull[j] += terms.by_hazard * found.by_reach * (row[COVARIATES + j - 1] if j else 1.0)
        for j in range(form.n_dam):
            pull[n_reach + j] += terms.by_hazard * found.dam * (row[first_dam_column(form) + j - 1] if j else 1.0)
        pull[ALPHA] += terms.by_hazard * found.by_alpha / parameters[ALPHA]
        pull[GAMMA] += terms.by_hazard * found.by_gamma / parameters[GAMMA]
        pull[TAU] += terms.by_tau
    # The chain rule runs back through the priors' maps, then the shears, then the apportioning.
    for j in range(len(x)):
        gradient[j] = pull[unpacked.places[j]] * unpacked.changes[j] + (
            unpacked.prior_slopes[j] if problem.is_sampled else 0.0
        )
    for j in range(1, n_rates):
        gradient[j] -= gradient[0 if j < n_reach else n_reach] * unpacked.shears[j] * unpacked.changes[j]
    if form.power > 0:
        gradient[n_rates + 1] += gradient[n_rates] * unpacked.shears[n_rates + 1]
    for k in range(1, len(apportioned.places)):
        gradient[0] += gradient[apportioned.places[k]]
    for k in range(1, len(apportioned.places)):
        gradient[apportioned.places[k]] -= apportioned.shares[k] * gradient[0]
    return total


@kernel
def _parameters_of(draws: Array, data: Array) -> Array:
    problem = _read(data)
    out = np.empty((len(draws), problem.form.n_reach + problem.form.n_dam + 3))
    for d in range(len(draws)):
        parameters = _unpack(_apportioned(draws[d], problem.form, problem.is_sampled).own, problem).parameters
        for j in range(len(parameters)):
            out[d, j] = parameters[j]
    return out


def parameters_of(draws: Array, target: Target) -> Array:
    """The parameters at unconstrained coordinates, both in the last axis."""
    flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]))
    return _parameters_of(flat, target.data).reshape(*draws.shape[:-1], -1)


def _callback(size: int, position: Any, gradient_out: Any, value_out: Any, pointer: Any) -> int:
    x, gradient, data = enter(size, position, pointer)
    value = -math.inf if is_stopped(pointer) else log_density(x, gradient, data)
    return leave(value, gradient, gradient_out, value_out, pointer)
