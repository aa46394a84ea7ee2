"""The log posterior of the age-structured state-space Ricker model (Fleischman et al. 2013), and its gradient.

A cell is the fish of one brood b that return at one age a. With R a brood's recruits, p its shares by age, N a year's
run, S its escapement and H its harvest:

    ln R[b] = ln α + ln S[b] - β S[b] + Σ c x[b] + exp(η1 (S[b] - 1) / 2) u[b],   u[b] ~ Normal(ρ u[b - 1], σ²)
    ln R[b] ~ Normal(first_mean, first_sd²), for the first broods, whose spawners are before the table
    p[b] ~ Dirichlet(maturity / maturity_spread²),   cell[b, a] = R[b] p[b, a],   N[t] = Σ cell[t - a, a]
    H[t] / N[t] ~ Beta(rate_mean / rate_spread², (1 - rate_mean) / rate_spread²), unless the fishery was closed
    ln count ~ Normal(ln q + ln S, sd²),   ln harvest ~ Normal(ln H, sd²),   sample[t] ~ Multinomial(cells of t / N[t])

Numbers of fish are divided by the mean escapement, and covariates are standardised.

The coordinates are what was observed: each year's ln S and ln H, and the logs of its cells' ratios to that of the
commonest age; and the log of each cell that returns outside the table. The data then pin most coordinates one at a
time. In them a brood's density is that of ln R times Π p^shape, and a year's is that of the logit of its harvest rate.
Two more changes of coordinates help the sampler:

- Where only an index was counted, ln S moves with ln q. So a year's coordinate is ln S + Σ weight ln q.
- The log of a cell that no sample saw has a tail as long as 1 / shape, which is very long for a rare age. So it is
  z - softplus(wall - z) / shape for a coordinate z, whose distribution is about logistic at any small shape.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survest._bayes import priors
from survest._bayes.target import Target, enter, is_stopped, leave, pack, part
from survest._core.compiled.jit import ZERO, formula, inner_kernel, kernel
from survest._core.stats.digamma import digamma
from survest._core.types import Array

# Places in the parameters. Each covariate's coefficient follows, then each measure's q, and then what multiplies each
# measure's SD. The first measure is the escapement itself, for which both are 1.
ALPHA, BETA, SIGMA, RHO, ETA1, SPREAD, FIRST_MEAN, FIRST_SD, RATE_MEAN, RATE_SPREAD, COVARIATES = range(11)
# The rows of `Work.years`, of `Work.broods` and of `Work.cells`.
LOG_SPAWNERS, SPAWNERS, HARVEST, _LOG_RUN, _YEAR_TERM, _BY_SPAWNERS = range(6)
RECRUITS, ERROR, CURVE, _STRETCH, _BROOD_TERM = range(5)
CELL, _LOG_CELL, _PULL, _TAIL, _BY_CELL = range(5)
# The rows of `Work.parameters`, and of `Work.ages`.
VALUE, _CHANGE, _LOG_VALUE, _BY_VALUE = range(4)
MATURITY, _SHAPE, _BY_SHAPE = range(3)
# The parts of the packed data, which are the fields of `Problem`.
_FIXED, _ESTIMATED, _PRIORS, _AGES, _MATURITY_WEIGHTS, _MATURITY_PLACES, _SPAWNER_PLACES = range(7)
_LOG_COUNTS, _PRECISIONS, _WEIGHTS, _HARVEST_PLACES, _LOG_HARVEST, _HARVEST_PRECISIONS = range(7, 13)
_CELL_PLACES, _FISH, _COVARIATES, _COVARIATE_PLACES = range(13, 17)
# A cell below about this log share of its run is one that a sample would not have seen.
_WALL = -4.0
# `left_out` integrates over a year's ln S with so many nodes, which reach so far to each side.
_NODES = 27
_REACH = 3.0


class Problem(NamedTuple):
    """The model and its data. A place is that of a coordinate, or -1 for none."""

    fixed: Array  # each parameter's value, where it is not estimated
    estimated: Array  # the parameters that the first coordinates stand for
    priors: Array  # a row for each of those
    ages: Array  # in steps
    maturity_weights: Array
    maturity_places: Array
    spawner_places: Array
    log_counts: Array  # (years, measures)
    precisions: Array  # likewise. It is 0 in a gap
    weights: Array  # likewise: of each ln q in the year's coordinate
    harvest_places: Array
    log_harvest: Array
    harvest_precisions: Array
    cell_places: Array  # (broods, ages)
    fish: Array  # likewise: those of each cell that were in a sample
    covariates: Array  # (broods that were spawned in the table, coefficients)
    covariate_places: Array  # likewise: a missing value has a coordinate, whose prior is standard normal


class Work(NamedTuple):
    """What `_forward` works out, and `_backward` reads. Each has a row for each of the names above."""

    parameters: Array
    ages: Array
    years: Array
    broods: Array
    cells: Array


def make_target(problem: Problem) -> Target:
    """The log posterior, less its constants."""
    return Target(log_density, _callback, pack(*problem))


@inner_kernel
def _read(data: Array) -> Problem:
    ages = part(data, ZERO + _AGES)
    spawner_places = part(data, ZERO + _SPAWNER_PLACES)
    n_years = len(spawner_places)
    by_year = n_years, len(part(data, ZERO + _LOG_COUNTS)) // n_years
    by_cell = len(part(data, ZERO + _FISH)) // len(ages), len(ages)
    n_spawned = n_years - int(ages[0])
    by_brood = n_spawned, len(part(data, ZERO + _COVARIATES)) // n_spawned
    return Problem(
        part(data, ZERO + _FIXED),
        part(data, ZERO + _ESTIMATED),
        part(data, ZERO + _PRIORS).reshape((-1, priors.WIDTH)),
        ages,
        part(data, ZERO + _MATURITY_WEIGHTS),
        part(data, ZERO + _MATURITY_PLACES),
        spawner_places,
        part(data, ZERO + _LOG_COUNTS).reshape(by_year),
        part(data, ZERO + _PRECISIONS).reshape(by_year),
        part(data, ZERO + _WEIGHTS).reshape(by_year),
        part(data, ZERO + _HARVEST_PLACES),
        part(data, ZERO + _LOG_HARVEST),
        part(data, ZERO + _HARVEST_PRECISIONS),
        part(data, ZERO + _CELL_PLACES).reshape(by_cell),
        part(data, ZERO + _FISH).reshape(by_cell),
        part(data, ZERO + _COVARIATES).reshape(by_brood),
        part(data, ZERO + _COVARIATE_PLACES).reshape(by_brood),
    )


@inner_kernel
def _new_work(problem: Problem) -> Work:
    """Each array has a row for each of its names, and a column for each parameter, age, year, brood or cell."""
    n_broods, n_ages = problem.fish.shape
    return Work(
        np.zeros((_BY_VALUE + 1, len(problem.fixed))),
        np.zeros((_BY_SHAPE + 1, n_ages)),
        np.zeros((_BY_SPAWNERS + 1, len(problem.spawner_places))),
        np.zeros((_BROOD_TERM + 1, n_broods)),
        np.zeros((_BY_CELL + 1, n_broods, n_ages)),
    )


@formula
def measure_places(problem: Problem) -> tuple[int, int]:
    """Where the measures' q begin among the parameters, and where the multipliers of their SDs do."""
    q_at = COVARIATES + problem.covariates.shape[1]
    return q_at, q_at + problem.precisions.shape[1]


@inner_kernel
def _at(x: Array, place: float, otherwise: float) -> float:
    return x[int(place)] if place >= 0 else otherwise


@inner_kernel
def _set_parameters(problem: Problem, x: Array, gradient: Array, work: Work) -> float:
    """The parameters and their log prior, whose gradient is written."""
    parameters, ages = work.parameters, work.ages
    value = 0.0
    for j in range(len(problem.fixed)):
        parameters[VALUE, j] = problem.fixed[j]
    for i in range(len(problem.estimated)):
        j = int(problem.estimated[i])
        parameters[VALUE, j], parameters[_CHANGE, j], log_prior, gradient[i] = priors.constrain(x[i], problem.priors[i])
        value += log_prior
    for j in range(measure_places(problem)[0], len(problem.fixed)):
        parameters[_LOG_VALUE, j] = np.log(parameters[VALUE, j])
    total = 0.0
    for a in range(len(problem.ages)):
        ages[MATURITY, a] = math.exp(_at(x, problem.maturity_places[a], 0.0))
        total += ages[MATURITY, a]
    for a in range(len(problem.ages)):
        ages[MATURITY, a] /= total
        ages[_SHAPE, a] = ages[MATURITY, a] / parameters[VALUE, SPREAD] ** 2
        value += problem.maturity_weights[a] * np.log(ages[MATURITY, a])
    return value


@inner_kernel
def _set_cells(problem: Problem, x: Array, work: Work) -> float:
    """Each cell, or within the table its ratio to the commonest age. Returns the log Jacobian."""
    cells, places, fish, ages = work.cells, problem.cell_places, problem.fish, work.ages
    value = 0.0
    for b in range(places.shape[0]):
        for a in range(places.shape[1]):
            log_cell = 0.0
            if places[b, a] >= 0:
                log_cell = x[int(places[b, a])]
                if fish[b, a] < 1:
                    tail, pull = priors.softplus(_WALL - log_cell)
                    shape = ages[_SHAPE, a] + fish[b, a]
                    cells[_TAIL, b, a] = tail
                    cells[_PULL, b, a] = pull
                    log_cell -= tail / shape
                    value += math.log(1 + pull / shape)
            cells[_LOG_CELL, b, a] = log_cell
            cells[CELL, b, a] = math.exp(log_cell) if places[b, a] >= 0 else 1.0
    return value


@formula
def rate_shapes(mean: Any, spread: Any) -> tuple[Any, Any]:
    """The shape parameters of the Beta distribution of harvest rates."""
    return mean / spread**2, (1 - mean) / spread**2


@inner_kernel
def _set_years(problem: Problem, x: Array, work: Work) -> None:
    """Each year's fish, and its term: the density of its harvest rate, and the likelihood of all that was counted."""
    parameters, years, cells = work.parameters, work.years, work.cells
    ages, fish, precisions, log_counts = problem.ages, problem.fish, problem.precisions, problem.log_counts
    n_years, n_measures = precisions.shape
    q_at, sd_at = measure_places(problem)
    caught, escaped = rate_shapes(parameters[VALUE, RATE_MEAN], parameters[VALUE, RATE_SPREAD])
    log_beta = math.lgamma(caught) + math.lgamma(escaped) - math.lgamma(caught + escaped)
    for t in range(n_years):
        log_spawners = x[int(problem.spawner_places[t])]
        for m in range(1, n_measures):
            log_spawners -= problem.weights[t, m] * parameters[_LOG_VALUE, q_at + m]
        term = 0.0
        for m in range(n_measures):
            if precisions[t, m] > 0:
                miss = (log_counts[t, m] - parameters[_LOG_VALUE, q_at + m] - log_spawners) / parameters[
                    VALUE, sd_at + m
                ]
                term -= precisions[t, m] * miss * miss / 2 + parameters[_LOG_VALUE, sd_at + m]
        spawners = math.exp(log_spawners)
        harvest = 0.0
        log_run = log_spawners
        if problem.harvest_places[t] >= 0:
            log_harvest = x[int(problem.harvest_places[t])]
            harvest = math.exp(log_harvest)
            log_run = np.log(spawners + harvest)
            term += caught * (log_harvest - log_run) + escaped * (log_spawners - log_run) - log_beta
            term -= problem.harvest_precisions[t] * (problem.log_harvest[t] - log_harvest) ** 2 / 2
        total = 0.0
        for a in range(len(ages)):
            total += cells[CELL, t + int(ages[-1] - ages[a]), a]
        log_total = math.log(total)
        for a in range(len(ages)):
            b = t + int(ages[-1] - ages[a])
            term += fish[b, a] * (cells[_LOG_CELL, b, a] - log_total)
            cells[_LOG_CELL, b, a] += log_run - log_total
            cells[CELL, b, a] *= (spawners + harvest) / total
        years[LOG_SPAWNERS, t] = log_spawners
        years[SPAWNERS, t] = spawners
        years[HARVEST, t] = harvest
        years[_LOG_RUN, t] = log_run
        years[_YEAR_TERM, t] = term


@inner_kernel
def _innovation(broods: Array, b: int, oldest: int, rho: float) -> float:
    """The new part of a brood's error. For the earliest that has one, it is the whole, scaled to the same variance."""
    return broods[ERROR, b] * math.sqrt(1 - rho * rho) if b == oldest else broods[ERROR, b] - rho * broods[ERROR, b - 1]


@inner_kernel
def _set_broods(problem: Problem, x: Array, work: Work) -> float:
    """Each brood's recruits, and its term. Returns the terms that no state changes, and those of missing covariates."""
    theta, years, broods, cells, ages = work.parameters[VALUE], work.years, work.broods, work.cells, work.ages
    n_broods, n_ages = problem.fish.shape
    oldest = int(problem.ages[-1])
    log_alpha = np.log(theta[ALPHA])
    value = n_broods * math.lgamma(1 / theta[SPREAD] ** 2) - oldest * np.log(theta[FIRST_SD])
    value += np.log(1 - theta[RHO] ** 2) / 2 - (n_broods - oldest) * np.log(theta[SIGMA])
    for a in range(n_ages):
        value -= n_broods * math.lgamma(ages[_SHAPE, a])
    for b in range(n_broods):
        recruits = 0.0
        for a in range(n_ages):
            recruits += cells[CELL, b, a]
        log_recruits = np.log(recruits)
        term = 0.0
        for a in range(n_ages):
            log_share = cells[_LOG_CELL, b, a] - log_recruits
            term += ages[_SHAPE, a] * log_share
            ages[_BY_SHAPE, a] += log_share
        if b < oldest:
            broods[ERROR, b] = (log_recruits - theta[FIRST_MEAN]) / theta[FIRST_SD]
            term -= broods[ERROR, b] ** 2 / 2
        else:
            t = b - oldest
            curve = log_alpha - theta[BETA] * years[SPAWNERS, t]
            for k in range(problem.covariates.shape[1]):
                covariate = _at(x, problem.covariate_places[t, k], problem.covariates[t, k])
                curve += theta[COVARIATES + k] * covariate
                value -= covariate * covariate / 2 if problem.covariate_places[t, k] >= 0 else 0.0
            log_stretch = theta[ETA1] * (years[SPAWNERS, t] - 1) / 2
            broods[CURVE, b] = curve
            broods[_STRETCH, b] = math.exp(log_stretch) if log_stretch else 1.0
            broods[ERROR, b] = (log_recruits - years[LOG_SPAWNERS, t] - curve) / broods[_STRETCH, b]
            term -= log_stretch + (_innovation(broods, b, oldest, theta[RHO]) / theta[SIGMA]) ** 2 / 2
        broods[RECRUITS, b] = recruits
        broods[_BROOD_TERM, b] = term
    return value


@inner_kernel
def _forward(problem: Problem, x: Array, gradient: Array, work: Work) -> float:
    """The log posterior. Of its gradient, only the priors' part is written."""
    value = _set_parameters(problem, x, gradient, work)
    value += _set_cells(problem, x, work)
    _set_years(problem, x, work)
    value += _set_broods(problem, x, work)
    for t in range(work.years.shape[1]):
        value += work.years[_YEAR_TERM, t]
    for b in range(work.broods.shape[1]):
        value += work.broods[_BROOD_TERM, b]
    return value


@inner_kernel
def _back_through_broods(problem: Problem, x: Array, gradient: Array, work: Work) -> None:
    theta, by_theta = work.parameters[VALUE], work.parameters[_BY_VALUE]
    years, broods, cells, ages = work.years, work.broods, work.cells, work.ages
    n_broods, n_ages = problem.fish.shape
    oldest = int(problem.ages[-1])
    rho, precision, concentration = theta[RHO], 1 / theta[SIGMA] ** 2, 1 / theta[SPREAD] ** 2
    later = 0.0  # the next brood's innovation
    for b in range(n_broods - 1, -1, -1):
        error = broods[ERROR, b]
        if b < oldest:
            by_recruits = -error / theta[FIRST_SD]
            by_theta[FIRST_MEAN] -= by_recruits
            by_theta[FIRST_SD] += (error * error - 1) / theta[FIRST_SD]
        else:
            t = b - oldest
            spawners = years[SPAWNERS, t]
            own = _innovation(broods, b, oldest, rho)
            by_theta[SIGMA] += (own * own * precision - 1) / theta[SIGMA]
            if b == oldest:
                by_error = (rho * later - (1 - rho * rho) * error) * precision
                by_theta[RHO] += rho * (error * error * precision - 1 / (1 - rho * rho))
            else:
                by_error = (rho * later - own) * precision
                by_theta[RHO] += own * broods[ERROR, b - 1] * precision
            later = own
            by_recruits = by_error / broods[_STRETCH, b]
            by_log_stretch = -1 - by_error * error
            by_theta[ALPHA] -= by_recruits / theta[ALPHA]
            by_theta[BETA] += by_recruits * spawners
            by_theta[ETA1] += by_log_stretch * (spawners - 1) / 2
            years[_BY_SPAWNERS, t] = by_recruits * (theta[BETA] * spawners - 1)
            years[_BY_SPAWNERS, t] += by_log_stretch * theta[ETA1] * spawners / 2
            for k in range(problem.covariates.shape[1]):
                place = problem.covariate_places[t, k]
                covariate = _at(x, place, problem.covariates[t, k])
                by_theta[COVARIATES + k] -= by_recruits * covariate
                if place >= 0:
                    gradient[int(place)] = -by_recruits * theta[COVARIATES + k] - covariate
        by_share = (by_recruits - concentration) / broods[RECRUITS, b]
        for a in range(n_ages):
            cells[_BY_CELL, b, a] = ages[_SHAPE, a] + by_share * cells[CELL, b, a]
    for a in range(n_ages):
        ages[_BY_SHAPE, a] += n_broods * (digamma(concentration) - digamma(ages[_SHAPE, a]))


@inner_kernel
def _back_through_years(problem: Problem, x: Array, gradient: Array, work: Work) -> None:
    parameters, years, cells = work.parameters, work.years, work.cells
    ages, fish, precisions, log_counts = problem.ages, problem.fish, problem.precisions, problem.log_counts
    n_years, n_measures = precisions.shape
    q_at, sd_at = measure_places(problem)
    caught, escaped = rate_shapes(parameters[VALUE, RATE_MEAN], parameters[VALUE, RATE_SPREAD])
    by_caught = by_escaped = n_fished = 0.0
    for t in range(n_years):
        run = years[SPAWNERS, t] + years[HARVEST, t]
        by_run = sampled = 0.0
        for a in range(len(ages)):
            b = t + int(ages[-1] - ages[a])
            by_run += cells[_BY_CELL, b, a]
            sampled += fish[b, a]
        for a in range(len(ages)):
            b = t + int(ages[-1] - ages[a])
            cells[_BY_CELL, b, a] += fish[b, a] - (by_run + sampled) / run * cells[CELL, b, a]
        by_spawners = years[_BY_SPAWNERS, t]
        if problem.harvest_places[t] >= 0:
            place = int(problem.harvest_places[t])
            by_run -= caught + escaped
            by_spawners += escaped
            gradient[place] = caught + by_run * years[HARVEST, t] / run
            gradient[place] += problem.harvest_precisions[t] * (problem.log_harvest[t] - x[place])
            by_caught += x[place] - years[_LOG_RUN, t]
            by_escaped += years[LOG_SPAWNERS, t] - years[_LOG_RUN, t]
            n_fished += 1
        by_spawners += by_run * years[SPAWNERS, t] / run
        for m in range(n_measures):
            if precisions[t, m] > 0:
                sd = parameters[VALUE, sd_at + m]
                miss = log_counts[t, m] - parameters[_LOG_VALUE, q_at + m] - years[LOG_SPAWNERS, t]
                pull = precisions[t, m] * miss / (sd * sd)
                by_spawners += pull
                parameters[_BY_VALUE, q_at + m] += pull / parameters[VALUE, q_at + m]
                parameters[_BY_VALUE, sd_at + m] += (pull * miss - 1) / sd
        for m in range(1, n_measures):
            parameters[_BY_VALUE, q_at + m] -= by_spawners * problem.weights[t, m] / parameters[VALUE, q_at + m]
        gradient[int(problem.spawner_places[t])] = by_spawners
    by_caught += n_fished * (digamma(caught + escaped) - digamma(caught))
    by_escaped += n_fished * (digamma(caught + escaped) - digamma(escaped))
    parameters[_BY_VALUE, RATE_MEAN] = (by_caught - by_escaped) * (caught + escaped)
    parameters[_BY_VALUE, RATE_SPREAD] = (
        -2 * (by_caught * caught + by_escaped * escaped) / parameters[VALUE, RATE_SPREAD]
    )


@inner_kernel
def _back_through_cells(problem: Problem, gradient: Array, work: Work) -> None:
    cells, places, fish, ages = work.cells, problem.cell_places, problem.fish, work.ages
    for b in range(places.shape[0]):
        for a in range(places.shape[1]):
            if places[b, a] >= 0:
                slope = cells[_BY_CELL, b, a]
                if fish[b, a] < 1:
                    pull = cells[_PULL, b, a]
                    shape = ages[_SHAPE, a] + fish[b, a]
                    ages[_BY_SHAPE, a] += (slope * cells[_TAIL, b, a] / shape - pull / (shape + pull)) / shape
                    slope = slope * (1 + pull / shape) - pull * (1 - pull) / (shape + pull)
                gradient[int(places[b, a])] = slope


@inner_kernel
def _back_through_parameters(problem: Problem, gradient: Array, work: Work) -> None:
    parameters, ages = work.parameters, work.ages
    by_log_shapes = total_weight = 0.0
    for a in range(len(problem.ages)):
        by_log_shapes += ages[_BY_SHAPE, a] * ages[_SHAPE, a]
        total_weight += problem.maturity_weights[a]
    parameters[_BY_VALUE, SPREAD] = -2 * by_log_shapes / parameters[VALUE, SPREAD]
    for a in range(len(problem.ages)):
        if problem.maturity_places[a] >= 0:
            own = ages[_BY_SHAPE, a] * ages[_SHAPE, a] + problem.maturity_weights[a]
            gradient[int(problem.maturity_places[a])] = own - ages[MATURITY, a] * (by_log_shapes + total_weight)
    for i in range(len(problem.estimated)):
        j = int(problem.estimated[i])
        gradient[i] += parameters[_BY_VALUE, j] * parameters[_CHANGE, j]


@kernel
def log_density(x: Array, gradient: Array, data: Array) -> float:
    """The log posterior at `x`, whose gradient is written."""
    problem = _read(data)
    work = _new_work(problem)
    value = _forward(problem, x, gradient, work)
    _back_through_broods(problem, x, gradient, work)
    _back_through_years(problem, x, gradient, work)
    _back_through_cells(problem, gradient, work)
    _back_through_parameters(problem, gradient, work)
    return value


def _callback(size: int, position: Any, gradient_out: Any, value_out: Any, pointer: Any) -> int:
    x, gradient, data = enter(size, position, pointer)
    value = -math.inf if is_stopped(pointer) else log_density(x, gradient, data)
    return leave(value, gradient, gradient_out, value_out, pointer)


@inner_kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def fill_states(draws: Array, data: Array, out: Work) -> None:
    """Give each array of `out` a row for each draw: the first rows of that draw's own array, end to end."""
    problem = _read(data)
    work = _new_work(problem)
    gradient = np.empty(draws.shape[1])
    for d in range(len(draws)):
        _forward(problem, draws[d], gradient, work)
        _copy(work.parameters.reshape(-1), out.parameters[d])
        _copy(work.ages.reshape(-1), out.ages[d])
        _copy(work.years.reshape(-1), out.years[d])
        _copy(work.broods.reshape(-1), out.broods[d])
        _copy(work.cells.reshape(-1), out.cells[d])


@kernel
def left_out(draws: Array, data: Array, widths: Array, out: Array) -> None:
    """For each draw and year, the density of ln(escapement counted), given all else but that year's true escapement.

    That is integrated out, over nodes that are about `widths` apart near the draw and wider away from it. A year's
    escapement enters only its own term, and those of the broods from its oldest fish's to the one after its own. So
    years that share no brood are moved together. `out` lacks the normal density's constant.
    """
    problem = _read(data)
    work = _new_work(problem)
    n_years = len(widths)
    reach = int(problem.ages[-1]) + 2
    x = np.empty(draws.shape[1])
    gradient = np.empty(draws.shape[1])
    terms = np.empty((2, n_years, _NODES))  # with the count's likelihood, and without it
    offsets = np.empty((2, n_years, _NODES))  # each node's, and the log of its weight
    for t in range(n_years):
        for node in range(_NODES):
            u = math.asinh(_REACH / widths[t]) * (2 * node / (_NODES - 1) - 1)
            offsets[0, t, node] = widths[t] * math.sinh(u)
            offsets[1, t, node] = math.log(math.cosh(u))
    for d in range(len(draws)):
        for first in range(min(reach, n_years)):
            _copy(draws[d], x)
            for node in range(_NODES):
                for t in range(first, n_years, reach):
                    place = int(problem.spawner_places[t])
                    x[place] = draws[d, place] + offsets[0, t, node]
                _forward(problem, x, gradient, work)
                for t in range(first, n_years, reach):
                    term = offsets[1, t, node] + work.years[_YEAR_TERM, t]
                    for b in range(t, min(t + reach, work.broods.shape[1])):
                        term += work.broods[_BROOD_TERM, b]
                    miss = problem.log_counts[t, 0] - work.years[LOG_SPAWNERS, t]
                    terms[0, t, node] = term
                    terms[1, t, node] = term + problem.precisions[t, 0] * miss * miss / 2
        for t in range(n_years):
            out[d, t] = _log_sum(terms[0, t]) - _log_sum(terms[1, t])


@inner_kernel
def _log_sum(logs: Array) -> float:
    largest = -math.inf
    for each in logs:
        largest = max(largest, each)
    total = 0.0
    for each in logs:
        total += math.exp(each - largest)
    return largest + math.log(total)
