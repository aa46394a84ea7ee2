"""How a table of runs is laid out for the sampler: its scales, its priors, its coordinates and where they start."""

import math
from typing import Any, NamedTuple

import numpy as np

from survest._bayes.priors import frozen, prior_quantiles, prior_row, unconstrain
from survest._core.display import written
from survest._core.saving.storage import record
from survest._core.types import Array
from survest.recruitment.runs import posterior as at
from survest.recruitment.runs.data import Data
from survest.recruitment.runs.posterior import Problem
from survest.recruitment.runs.specification import Specification

# Below these the shares, the harvest rates and an index are constant or exact for any purpose, and no sampler can
# follow the narrowing posterior.
_LEAST_SPREAD = 0.02
_LEAST_INDEX_SD = 0.01
# A log survival, or a log variance, cannot change by this much from no spawners to their mean.
_LARGEST_SLOPE = 20.0
# For first guesses only: the SD of a log that was not counted, and of an index whose error is estimated.
_UNKNOWN_SD = 0.4
_INDEX_SD = 0.3
_FIRST_CONCENTRATION = 25.0


@record("runs.layout")
class Layout:
    """The scales of a fit, and the priors in those scales."""

    unit: float  # the mean escapement
    centre: Array  # of each covariate, over the broods that have begun to return
    spread: Array
    fixed: Array  # each parameter's value if it is not estimated, or else where it starts
    estimated: Array  # the places of those that are
    priors: Array  # a row for each of them

    def filled(self, covariates: Array) -> Array:
        """Rows of covariates, with each one's mean in its gaps."""
        return np.where(np.isnan(covariates), self.centre, covariates)

    def standardised(self, covariates: Array) -> Array:
        """Rows of covariates, as their coefficients were fitted to them."""
        return (covariates - self.centre) / self.spread


class _Parameter(NamedTuple):
    """A parameter in the fit's scales. One that has no default prior is held at `start`."""

    name: str | None
    start: float
    prior: Any = None
    low: float = -math.inf
    high: float = math.inf
    unit: float = 1.0  # what the data's units are divided by


def mean_escapement(spec: Specification, data: Data) -> float:
    """If it was never counted, it is what an index implies at the median of the user's prior for its q."""
    catchabilities = [1.0, *(name in spec.priors and spec.priors[name].median() for name in spec.catchability_names)]
    known = zip(data.counts.T, catchabilities, strict=True)
    return next(float(np.nanmean(counts) / abs(q)) for counts, q in known if q and not np.isnan(counts).all())


def _first_catchabilities(data: Data, unit: float) -> Array:
    """Each measure's q, from the years that it shares with those before it, or else from its mean."""
    logs = np.log(data.counts / unit)
    known = logs[:, 0].copy()
    log_q = np.zeros(logs.shape[1])
    for m in sorted(range(1, len(log_q)), key=lambda m: -np.sum(~np.isnan(logs[:, m] + known))):
        ratios = logs[:, m] - (known if np.any(~np.isnan(logs[:, m] + known)) else 0.0)
        log_q[m] = np.nanmean(ratios) if not np.isnan(ratios).all() else 0.0
        known = np.where(np.isnan(known), logs[:, m] - log_q[m], known)
    return np.exp(log_q)


def _parameters(spec: Specification, data: Data, unit: float, spread: Array) -> list[_Parameter]:
    """The parameters, in the order of `posterior`'s places."""
    half_normal, uniform = frozen("halfnorm"), frozen("uniform")
    is_fished = bool(data.is_fished.any())
    ratio = np.mean(data.harvest[data.harvest > 0]) / unit if is_fished else 0.0
    catchabilities = _first_catchabilities(data, unit)[1:]
    return [
        _Parameter("alpha", 1.5 * (1 + ratio), frozen("lognorm", 2.0, 0.0, math.e), 0.0),
        _Parameter("beta", 0.4, frozen("halfnorm", 0.0, 5.0), 0.0, unit=1 / unit),
        _Parameter("sigma", 0.6, half_normal, 0.0),
        _Parameter("rho", 0.0, frozen("uniform", -0.99, 1.98) if spec.ar1 else None, -0.99, 0.99),
        _Parameter("eta1", 0.0, frozen("norm", 0.0, 2.0) if spec.is_loglinear else None, unit=1 / unit),
        _Parameter(
            "maturity_spread",
            _FIRST_CONCENTRATION**-0.5,
            uniform if spec.has_several_ages else None,
            _LEAST_SPREAD,
            1.0,
        ),
        _Parameter(None, math.log1p(ratio), frozen("norm", 0.0, 3.0)),
        _Parameter(None, 0.6, half_normal, 0.0),
        # For a stock that was never fished, rates are flat in their log, so a harvest says nothing of its run's size.
        _Parameter(None, ratio / (1 + ratio) if is_fished else 1e-6, uniform if is_fished else None, 0.0, 1.0),
        _Parameter(None, 0.4 if is_fished else 1.0, uniform if is_fished else None, _LEAST_SPREAD, 1.0),
        *(
            _Parameter(name, 0.0, frozen("norm"), unit=1 / sd)
            for name, sd in zip(spec.covariates.names, spread, strict=True)
        ),
        _Parameter(None, 1.0),
        *(
            _Parameter(name, q, frozen("lognorm", 10.0), 0.0)
            for name, q in zip(spec.catchability_names, catchabilities, strict=True)
        ),
        _Parameter(None, 1.0),
        *(
            _Parameter(name, _INDEX_SD, half_normal, _LEAST_INDEX_SD) if name else _Parameter(None, 1.0)
            for name in spec.index_sd_names
        ),
    ]


def _prior_of(parameter: _Parameter, given: dict[str, Any]) -> Array:
    """The user's prior is in the data's units, and the default in the fit's."""
    name, _, default, low, high, unit = parameter
    if name not in given:
        return prior_row(name or "", default, low, high)
    row = prior_row(name, given[name], low, high, unit)
    lower, upper = prior_quantiles(row, np.array([0.001, 0.999]))
    if name in ("beta", "eta1") and max(lower, -upper) > _LARGEST_SLOPE:
        raise ValueError(
            f"The prior of {name!r} is far too large. It is a change for each spawner, so it should be near one over "
            f"the mean escapement, or {written(unit, 1)}. Divide the prior's scale by that escapement."
        )
    return row


def make_layout(spec: Specification, data: Data) -> Layout:
    """The layout of a table's fit."""
    unit = mean_escapement(spec, data)
    covariates = data.covariates[: data.n_spawned]
    centre, spread = np.nanmean(covariates, axis=0), np.nanstd(covariates, axis=0)
    parameters = _parameters(spec, data, unit, spread)
    estimated = [j for j, each in enumerate(parameters) if each.prior is not None]
    return Layout(
        unit,
        centre,
        spread,
        np.array([each.start for each in parameters]),
        np.array(estimated),
        np.array([_prior_of(parameters[j], spec.priors) for j in estimated]),
    )


def _sample_by_cell(data: Data) -> tuple[Array, Array]:
    """Which cells return in the table, and the fish that were sampled of each."""
    places = data.return_places
    is_inside = (places >= 0) & (places < len(data.years))
    fish = data.fish[places.clip(0, len(data.years) - 1), np.arange(len(data.ages))]
    return is_inside, np.where(is_inside, fish, 0.0)


def make_problem(spec: Specification, data: Data, layout: Layout) -> Problem:
    """The arrays that the kernels read. The coordinates are numbered here."""
    count = len(layout.estimated)

    def numbered(has_coordinate: Array) -> Array:
        nonlocal count
        places = np.where(has_coordinate, count + np.cumsum(has_coordinate).reshape(has_coordinate.shape) - 1, -1)
        count += int(has_coordinate.sum())
        return places

    is_other_age = np.arange(len(data.ages)) != data.fish.sum(axis=0).argmax()
    is_inside, fish = _sample_by_cell(data)
    is_estimated = np.array([False, *(cv is None for cv in spec.indices.values())])
    precisions = np.where(np.isnan(data.counts), 0.0, np.where(is_estimated, 1.0, data.count_sds**-2))
    likely = precisions / np.where(is_estimated, _INDEX_SD**2, 1.0)
    is_caught = data.harvest > 0
    covariates = layout.standardised(data.covariates[: data.n_spawned])
    return Problem(
        fixed=layout.fixed,
        estimated=layout.estimated,
        priors=layout.priors,
        ages=data.ages,
        maturity_weights=spec.maturity_weights,
        maturity_places=numbered(is_other_age),
        spawner_places=numbered(np.ones(len(data.years), dtype=bool)),
        log_counts=np.nan_to_num(np.log(data.counts / layout.unit)),
        precisions=precisions,
        weights=likely / (likely.sum(axis=1, keepdims=True) + _UNKNOWN_SD**-2),
        harvest_places=numbered(data.is_fished),
        log_harvest=np.log(np.where(is_caught, data.harvest / layout.unit, 1.0)),
        harvest_precisions=np.where(is_caught, data.harvest_sds**-2, 0.0),
        cell_places=numbered(is_other_age | ~is_inside),
        fish=fish,
        covariates=np.nan_to_num(covariates),
        covariate_places=numbered(np.isnan(covariates)),
    )


def first_guess(data: Data, problem: Problem) -> tuple[Array, Array]:
    """A point near the middle of the posterior, and roughly each coordinate's SD."""
    weights = problem.weights
    log_q = np.log(problem.fixed[slice(*at.measure_places(problem))])
    log_spawners = np.sum(weights * (problem.log_counts - log_q), axis=1)
    rate = problem.fixed[at.RATE_MEAN]
    log_harvest = np.where(data.harvest > 0, problem.log_harvest, log_spawners + math.log(rate / (1 - rate)))
    maturity = (data.fish.sum(axis=0) + 1) / np.sum(data.fish.sum(axis=0) + 1)
    # Each year's sample, with as many fish again as the common maturity is first taken to be worth.
    evidence = np.maximum(problem.fish + _FIRST_CONCENTRATION * maturity, 1.0)
    is_inside = _sample_by_cell(data)[0]
    commonest = data.fish[:, maturity.argmax()] + _FIRST_CONCENTRATION * maturity.max()
    references = commonest[data.return_places.clip(0, len(data.years) - 1)]
    log_cells = np.log(evidence / np.where(is_inside, references, _FIRST_CONCENTRATION))
    groups = [
        (problem.maturity_places, np.log(maturity / maturity.max()), 0.15),
        (problem.spawner_places, log_spawners + weights @ log_q, _UNKNOWN_SD * np.sqrt(1 - weights.sum(axis=1))),
        (problem.harvest_places, log_harvest, (problem.harvest_precisions + _UNKNOWN_SD**-2) ** -0.5),
        (
            problem.cell_places,
            log_cells + np.where(is_inside, 0.0, problem.fixed[at.FIRST_MEAN]),
            np.sqrt(1 / evidence + np.where(is_inside, 1 / references, _UNKNOWN_SD**2)),
        ),
        (problem.covariate_places, 0.0, 1.0),
    ]
    starts = [unconstrain(problem.fixed[j], row) for j, row in zip(problem.estimated, problem.priors, strict=True)]
    points, sds = [np.array(starts)], [np.array([_first_sd(row) for row in problem.priors])]
    for places, point, sd in groups:
        points.append(np.broadcast_to(point, places.shape)[places >= 0])
        sds.append(np.broadcast_to(sd, places.shape)[places >= 0])
    return np.concatenate(points), np.concatenate(sds)


def _first_sd(prior: Array) -> float:
    """A first guess at the SD of a parameter's coordinate, which a narrow prior may make small."""
    lower, upper = (unconstrain(value, prior) for value in prior_quantiles(prior, np.array([0.16, 0.84])))
    return min(0.15, abs(upper - lower) / 2)
