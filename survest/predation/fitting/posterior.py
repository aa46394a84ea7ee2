"""The predation model's log posterior, with its gradient by the chain rule.

    log posterior = Σ log-likelihood of each cohort + Σ (log prior + log Jacobian) of each coordinate

`responses` gives the hazards, and `likelihoods` the first sum. Time, prey and predators are divided by their means. The
coordinates are the estimated parameters', and then each random effect over its SD: the non-centred form.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from survest._bayes import priors
from survest._bayes.target import Target, enter, is_stopped, leave, pack, part
from survest._core.compiled.jit import TRUE, ZERO, inline_kernel, inner_kernel, kernel, row_kernel
from survest._core.types import Array
from survest.predation.fitting.likelihoods import BY_HAZARD, BY_TAU, HAZARD, VALUE, cohort_table, log_likelihoods
from survest.predation.model.forms import (
    COVARIATES,
    PREY,
    TAU,
    TIME,
    Form,
    alpha_place,
    columns_of,
    read_form,
    sd_place,
)
from survest.predation.model.responses import (
    BY_ALPHA,
    BY_GAMMA,
    dam_effects,
    predator_table,
    reach_effects,
    steady_hazards,
    total_hazard,
    with_depletion,
)
from survest.predation.model.specification import Specification

# Past this the Beta is a point for any data, and differences of its log-gamma terms are mostly rounding.
MAX_TAU = 1e7
# For each cohort, its hazard's derivatives in ln λr and ln λd, and then in each predator's ln α and ln γ.
_BY_REACH, _BY_DAM, _BY_PREDATORS = range(3)
# The parts of the packed data.
_FORM, _SIZES, _PRIORS, _ROWS, _PLACES, _SOURCES, _GROUPS = range(7)


class _Problem(NamedTuple):
    """The model and its data, as `make_target` packed them."""

    form: Form
    is_sampled: bool  # so that the priors count, and the sources' hazards are apportioned
    priors: Array
    rows: Array
    places: Array  # each estimated parameter's among all
    sources: Array  # the coordinates that are the logs of the sources' mean hazards, if they are apportioned
    groups: Array  # for each effect, its kind; or -1 for one that stands for an unseen level, and has no coordinate


class _Apportioned(NamedTuple):
    """Coordinates in which each source of death has its own log hazard."""

    own: Array
    shares: Array  # the sources' shares of the total


class _Unpacked(NamedTuple):
    """The parameters at some coordinates, with what the chain rule needs of them."""

    parameters: Array
    changes: Array  # for each estimated one, its derivative in its coordinate
    prior_slopes: Array
    shears: Array  # for each parameter, the derivative in it of its rate's log mean
    log_prior: float


def make_target(spec: Specification, prior_rows: Array, rows: Array) -> Target:
    """The posterior, or for maximum likelihood the likelihood, over unconstrained coordinates."""
    is_sampled = spec.sampling is not None
    places = [each.place for each in spec.parameters]
    groups = [each for g, factor in enumerate(spec.random) for each in (*[g] * len(factor.levels), -1)]
    parts = spec.form, [is_sampled, rows.shape[1]], prior_rows, rows, places, spec.sources * is_sampled, groups
    depletion, callback = (TRUE, _depleting_callback) if spec.form.depletion else (None, _steady_callback)
    return Target(functools.partial(log_density, depletion), callback, pack(*parts))


@inner_kernel
def _read(data: Array) -> _Problem:
    form = read_form(part(data, _FORM))
    is_sampled = part(data, _SIZES)[0]
    n_columns = part(data, _SIZES)[1]
    table = part(data, _PRIORS).reshape((-1, priors.WIDTH))
    rows = part(data, _ROWS).reshape((-1, int(n_columns)))
    return _Problem(form, is_sampled > 0, table, rows, part(data, _PLACES), part(data, _SOURCES), part(data, _GROUPS))


@row_kernel
def _add_slopes(by_parameter: Array, first: int, weight: float, rows: Array, i: int, column: int, count: int) -> None:
    for j in range(count):
        by_parameter[first + j] += weight * rows[i, column + j]


@row_kernel
def _add_reach(form: Form, by_parameter: Array, weight: float, rows: Array, i: int) -> None:
    """Add `weight` times the gradient of `reach_effects`."""
    _add_slopes(by_parameter, ZERO + 1, weight, rows, i, ZERO + COVARIATES, form.n_reach - 1)
    for g in range(form.n_groups):
        by_parameter[sd_place(form) + form.n_groups + int(rows[i, columns_of(form).levels + g])] += weight


@inner_kernel
def _log_mean_rate(form: Form, is_reach: bool, parameters: Array, rows: Array, shears: Array) -> float:
    """The log of a rate's mean over the rows at an intercept of 0. Its gradient is added to `shears`."""
    if (form.n_reach + form.n_groups if is_reach else form.n_dam) < 2:
        return 0.0
    rates = np.empty(len(rows))
    total = 0.0
    for i in range(len(rows)):
        rates[i] = math.exp(
            reach_effects(form, parameters, rows, i) if is_reach else dam_effects(form, parameters, rows, i)
        )
        total += rates[i]
    for i in range(len(rows)):
        if is_reach:
            _add_reach(form, shears, rates[i] / total, rows, i)
        else:
            _add_slopes(shears, form.n_reach + 1, rates[i] / total, rows, i, columns_of(form).dam, form.n_dam - 1)
    return np.log(total / len(rows))


@inner_kernel
def _to_log_hazards(x: Array, sources: Array) -> _Apportioned:
    """From the sampler's coordinates to each source's own.

    Data fix the total hazard better than its sources, which makes their posterior an L. So the sampler's
    coordinate for the first source is the log of the total, and for the others their log ratio to the first.
    """
    own = x.copy()
    shares = np.empty(len(sources))
    total = 0.0
    for k in range(len(sources)):
        shares[k] = math.exp(x[int(sources[k])]) if k else 1.0
        total += shares[k]
    for k in range(len(sources)):
        own[int(sources[k])] = x[0] - np.log(total) + (x[int(sources[k])] if k else 0.0)
        shares[k] = shares[k] / total
    return _Apportioned(own, shares)


def from_log_hazards(x: Array, sources: list[int]) -> Array:
    """The inverse of `_to_log_hazards`."""
    mixed = x.copy()
    mixed[sources] -= x[0]
    mixed[0] = np.logaddexp.reduce(x[sources])
    return mixed


@kernel
def _is_sheared_alpha(form: Form, place: int) -> bool:
    offset = place - alpha_place(form, 0)
    return form.power > 0 and offset >= 0 and place < sd_place(form) and offset % (2 + form.n_alpha + form.n_gamma) == 0


@inner_kernel
def _unpack(x: Array, problem: _Problem) -> _Unpacked:
    """The parameters at `x`.

    Data fix mean rates far better than anything else. So an intercept's coordinate is sheared to be the log of
    its mean rate, and α's to be that of the rate at the mean prey, which straightens its ridge with γ.
    """
    form = problem.form
    size = len(problem.places)
    effects = sd_place(form) + form.n_groups
    parameters = np.ones(effects + len(problem.groups) + 1)
    changes = np.empty(size)
    prior_slopes = np.empty(size)
    shears = np.zeros(len(parameters))
    log_prior = 0.0
    # In reverse order, since an intercept is recovered from its mean rate by using its slopes and random effects.
    for j in range(size - 1, -1, -1):
        u = x[j]
        is_reach = j < form.n_reach
        if _is_sheared_alpha(form, int(problem.places[j])):
            u += priors.softplus(form.power * x[j + 1])[0]
        elif j == form.n_reach and form.n_dam:
            u -= _log_mean_rate(form, is_reach, parameters, problem.rows, shears)
        elif j == 0 and form.n_reach:
            coordinate = size
            for level in range(len(problem.groups)):
                parameters[effects + level] = 0.0
                if problem.groups[level] >= 0:
                    parameters[effects + level] = (
                        parameters[sd_place(form) + int(problem.groups[level])] * x[coordinate]
                    )
                    log_prior -= (x[coordinate] ** 2 + math.log(2 * math.pi)) / 2
                    coordinate += 1
            u -= _log_mean_rate(form, is_reach, parameters, problem.rows, shears)
        found = priors.constrain(u, problem.priors[j])
        parameters[int(problem.places[j])] = found.value
        changes[j] = found.change
        prior_slopes[j] = found.prior_slope
        log_prior += found.log_prior
    if parameters[TAU] > MAX_TAU:
        parameters[TAU] = MAX_TAU
        changes[-1] = 0.0
    return _Unpacked(parameters, changes, prior_slopes, shears, log_prior)


@inline_kernel
def _log_likelihood(depletion: bool | None, form: Form, parameters: Array, rows: Array, by_parameter: Array) -> float:
    """The log-likelihood of all the rows. Its gradient in the parameters is added to `by_parameter`."""
    columns = columns_of(form)
    table = cohort_table(len(rows))
    changes = np.empty((len(rows), _BY_PREDATORS + 2 * form.n_predators))
    each = predator_table(form)
    for i in range(len(rows)):
        found = steady_hazards(form, parameters, rows, i, rows[i, PREY], each)
        if depletion is not None:
            found = with_depletion(found, form.power, rows[i, TIME], rows[i, PREY], each)
        table[HAZARD, i] = total_hazard(found)
        changes[i, _BY_REACH] = found.by_reach
        changes[i, _BY_DAM] = found.dam
        for k in range(form.n_predators):
            changes[i, _BY_PREDATORS + 2 * k] = each[k, BY_ALPHA]
            changes[i, _BY_PREDATORS + 2 * k + 1] = each[k, BY_GAMMA]
    log_likelihoods(form, parameters[TAU], rows, table)
    total = 0.0
    for i in range(len(rows)):
        total += table[VALUE, i]
        by_hazard = table[BY_HAZARD, i]
        if form.n_reach:
            by_parameter[0] += by_hazard * changes[i, _BY_REACH]
            _add_reach(form, by_parameter, by_hazard * changes[i, _BY_REACH], rows, i)
        if form.n_dam:
            by_parameter[form.n_reach] += by_hazard * changes[i, _BY_DAM]
            _add_slopes(
                by_parameter, form.n_reach + 1, by_hazard * changes[i, _BY_DAM], rows, i, columns.dam, form.n_dam - 1
            )
        for k in range(form.n_predators):
            place = alpha_place(form, k)
            by_alpha = by_hazard * changes[i, _BY_PREDATORS + 2 * k]
            by_gamma = by_hazard * changes[i, _BY_PREDATORS + 2 * k + 1]
            by_parameter[place] += by_alpha / parameters[place]
            by_parameter[place + 1] += by_gamma / parameters[place + 1]
            _add_slopes(by_parameter, place + 2, by_alpha, rows, i, columns.alpha, form.n_alpha)
            _add_slopes(by_parameter, place + 2 + form.n_alpha, by_gamma, rows, i, columns.gamma, form.n_gamma)
        by_parameter[TAU] += table[BY_TAU, i]
    return total


@kernel
def log_density(depletion: bool | None, x: Array, gradient: Array, data: Array) -> float:
    """The log posterior at `x`; its gradient is written to `gradient`.

    `depletion` is True or None. With None its code is not compiled.
    """
    problem = _read(data)
    form = problem.form
    sources = problem.sources
    size = len(problem.places)
    effects = sd_place(form) + form.n_groups
    apportioned = _to_log_hazards(x, sources)
    unpacked = _unpack(apportioned.own, problem)
    by_parameter = np.zeros(len(unpacked.parameters))
    total = _log_likelihood(depletion, form, unpacked.parameters, problem.rows, by_parameter)
    if not total > -math.inf:
        return -math.inf
    # The chain rule undoes `_unpack`: the mean rates, the random effects, the priors' transforms and the sources'
    # shares.
    for j in range(size):
        if j == 0 and form.n_reach:
            by_reach = by_parameter[0] * unpacked.changes[0] + (unpacked.prior_slopes[0] if problem.is_sampled else 0.0)
            for place in range(1, form.n_reach):
                by_parameter[place] -= by_reach * unpacked.shears[place]
            coordinate = size
            for level in range(len(problem.groups)):
                if problem.groups[level] >= 0:
                    by_effect = by_parameter[effects + level] - by_reach * unpacked.shears[effects + level]
                    place = sd_place(form) + int(problem.groups[level])
                    by_parameter[place] += by_effect * x[coordinate]
                    gradient[coordinate] = by_effect * unpacked.parameters[place] - x[coordinate]
                    coordinate += 1
        place = int(problem.places[j])
        if form.n_reach < place < form.n_reach + form.n_dam:
            by_parameter[place] -= gradient[form.n_reach] * unpacked.shears[place]
        gradient[j] = by_parameter[place] * unpacked.changes[j] + (
            unpacked.prior_slopes[j] if problem.is_sampled else 0.0
        )
        if j and _is_sheared_alpha(form, int(problem.places[j - 1])):
            gradient[j] += gradient[j - 1] * form.power * priors.softplus(form.power * x[j])[1]
    for k in range(1, len(sources)):
        gradient[0] += gradient[int(sources[k])]
    for k in range(1, len(sources)):
        gradient[int(sources[k])] -= apportioned.shares[k] * gradient[0]
    return total + (unpacked.log_prior if problem.is_sampled else 0.0)


@kernel
def _parameters_of(draws: Array, data: Array) -> Array:
    problem = _read(data)
    out = np.empty((len(draws), sd_place(problem.form) + problem.form.n_groups + len(problem.groups) + 1))
    for d in range(len(draws)):
        parameters = _unpack(_to_log_hazards(draws[d], problem.sources).own, problem).parameters
        for j in range(len(parameters)):
            out[d, j] = parameters[j]
    return out


def parameters_of(draws: Array, target: Target) -> Array:
    """The parameters at unconstrained coordinates, both in the last axis."""
    flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]))
    return _parameters_of(flat, target.data).reshape(*draws.shape[:-1], -1)


def _steady_callback(size: int, position: Any, gradient_out: Any, value_out: Any, pointer: Any) -> int:
    x, gradient, data = enter(size, position, pointer)
    value = -math.inf if is_stopped(pointer) else log_density(None, x, gradient, data)
    return leave(value, gradient, gradient_out, value_out, pointer)


def _depleting_callback(size: int, position: Any, gradient_out: Any, value_out: Any, pointer: Any) -> int:
    x, gradient, data = enter(size, position, pointer)
    value = -math.inf if is_stopped(pointer) else log_density(TRUE, x, gradient, data)
    return leave(value, gradient, gradient_out, value_out, pointer)
