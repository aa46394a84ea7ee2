"""The predation model's parameters: their names, units, default priors and starting values."""

from typing import Any, NamedTuple

import numpy as np

from survest._bayes import priors
from survest._core.saving.storage import record
from survest._core.types import Array
from survest.predation.fitting.posterior import from_log_hazards
from survest.predation.model.forms import (
    COVARIATES,
    OBSERVED,
    PREY,
    TIME,
    alpha_place,
    columns_of,
    predator_column,
    sd_place,
)
from survest.predation.model.specification import Parameter, Specification

# The default priors are normal with this SD, on the logs of rates and on standardised slopes.
_PRIOR_SD = 2.5
# That of a random effect's SD is half-normal with this scale.
_SD_SCALE = 0.5
_LOG_CENTRES = {"reach_intercept": -1.5, "dam_intercept": -3.0, "alpha": -1.5, "gamma": 0.0, "tau": 3.0}


@record("predation.scaling")
class Scaling:
    """From the table's columns to the kernels', and from the kernels' parameters back to the data's units."""

    centre: Array
    spread: Array
    units: Array  # a matrix. For α and γ, what is off its diagonal is for their logs
    offsets: Array

    def scaled(self, rows: Array) -> Array:
        """A table of cohorts as the kernels read it."""
        return (rows - self.centre) / self.spread


class _Term(NamedTuple):
    """A log-linear term: the places of its level and its slopes, and its columns."""

    level: int
    first_slope: int
    column: int
    n_slopes: int


def make_scaling(spec: Specification, rows: Array) -> Scaling:
    """Time, prey and predators are divided by their means, and covariates are standardised.

    A term whose intercept has the user's prior is not centred, so that the prior is on what is reported.
    """
    form = spec.form
    columns = columns_of(form)
    centre = np.zeros(rows.shape[1])
    spread = np.ones(rows.shape[1])
    amounts = [TIME, PREY, *(predator_column(form, k) for k in range(form.n_predators))]
    spread[amounts] = rows[:, amounts].mean(axis=0)
    units = np.eye(sd_place(form) + form.n_groups + spec.effect_starts[-1] + 1)
    offsets = np.zeros(len(units))
    offsets[0] = -np.log(spread[TIME]) if form.n_reach else 0.0
    terms = [
        _Term(0, 1, COVARIATES, form.n_reach - 1),
        _Term(form.n_reach, form.n_reach + 1, columns.dam, form.n_dam - 1),
    ]
    for k in range(form.n_predators):
        place = alpha_place(form, k)
        units[place, place] = (spread[PREY] if form.power > 0 else 1.0) / (
            spread[predator_column(form, k)] * spread[TIME]
        )
        units[place + 1, place + 1] = spread[PREY]
        terms += [
            _Term(place, place + 2, columns.alpha, form.n_alpha),
            _Term(place + 1, place + 2 + form.n_alpha, columns.gamma, form.n_gamma),
        ]
    given = [each.place for each in spec.parameters if each.name in spec.priors]
    uncentred = {term.column + j for term in terms if term.level in given for j in range(term.n_slopes)}
    for term in terms:
        for j, column in enumerate(range(term.column, term.column + term.n_slopes), term.first_slope):
            spread[column] = rows[:, column].std(ddof=1)
            centre[column] = 0.0 if column in uncentred else rows[:, column].mean()
            units[j, j] = 1 / spread[column]
            units[term.level, j] = -centre[column] / spread[column]
    return Scaling(centre, spread, units, offsets)


def on_normal_scale(spec: Specification, scaling: Scaling, parameters: Array) -> Array:
    """The reported parameters, or the logs of the positive ones, from the kernels'. Both are in the last axis."""
    places = [each.place for each in spec.parameters]
    is_positive = np.array([each.is_positive for each in spec.parameters])
    others = scaling.units[places]
    others[range(len(places)), places] = 0.0
    slopes = others.any(axis=0)
    own = parameters[..., places] * scaling.units.diagonal()[places]
    with np.errstate(divide="ignore"):
        own[..., is_positive] = np.log(own[..., is_positive])
    return own + parameters[..., slopes] @ others[:, slopes].T + scaling.offsets[places]


def in_data_units(spec: Specification, scaling: Scaling, parameters: Array) -> dict[str, Array]:
    """The reported parameters, from the kernels' in the last axis."""
    found = np.moveaxis(on_normal_scale(spec, scaling, parameters), -1, 0)
    with np.errstate(over="ignore"):
        return {
            each.name: np.exp(own) if each.is_positive else own
            for each, own in zip(spec.parameters, found, strict=True)
        }


def _default_prior(parameter: Parameter) -> Any:
    centre = _LOG_CENTRES.get(parameter.kind, 0.0)
    if parameter.kind == "sd":
        return priors.frozen("halfnorm", 0, _SD_SCALE)
    return (
        priors.frozen("lognorm", _PRIOR_SD, 0, np.exp(centre))
        if parameter.is_positive
        else priors.frozen("norm", centre, _PRIOR_SD)
    )


def prior_table(spec: Specification, scaling: Scaling) -> Array:
    """The priors, with a row for each estimated parameter."""
    rows = []
    for each in spec.parameters:
        is_given = each.name in spec.priors
        prior = spec.priors[each.name] if is_given else _default_prior(each)
        unit = scaling.units[each.place, each.place] if is_given else 1.0
        row = priors.prior_row(each.name, prior, 0 if each.is_positive else -np.inf, np.inf, unit, not each.is_positive)
        row[[priors.LOC, priors.LOW, priors.HIGH]] -= scaling.offsets[each.place] * is_given
        rows.append(row)
    return np.array(rows)


def starting_points(spec: Specification, table: Array, rows: Array) -> list[Array]:
    """Points that share the mean hazard among its sources, with γ in the middle of the prey and on either side."""
    points = []
    hazard = -np.log(np.clip(rows[:, OBSERVED].mean(), 0.01, 0.98)) / len(spec.sources)
    guesses = {
        "reach_intercept": np.log(hazard),
        "dam_intercept": np.log(hazard),
        "alpha": hazard,
        "sd": 0.3,
        "tau": 10.0,
    }
    for gamma in (1.0, 0.05, 10.0) if spec.form.power > 0 else (1.0,):
        values = (gamma if each.kind == "gamma" else guesses.get(each.kind, 0.0) for each in spec.parameters)
        own = [priors.unconstrain(value, row) for value, row in zip(values, table, strict=True)]
        points.append(np.append(own, np.zeros(spec.effect_starts[-1] - len(spec.random))))
    return [from_log_hazards(point, spec.sources) for point in points] if spec.sampling else points


def with_unseen(spec: Specification, draws: Array) -> Array:
    """Draws in which each effect of an unseen level comes from its distribution, by fixed random numbers."""
    form = spec.form
    z = np.random.default_rng(0).standard_normal((form.n_groups, len(draws)))
    for g, end in enumerate(spec.effect_starts[1:]):
        draws[:, sd_place(form) + form.n_groups + end - 1] = draws[:, sd_place(form) + g] * z[g]
    return draws
