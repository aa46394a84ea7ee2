"""The predation model's parameters: their names, units, default priors and starting values."""

from typing import Any

import numpy as np
from scipy import stats

from survest._bayes import priors
from survest._core.tables import column_name
from survest._core.types import Array, State
from survest.predation.likelihoods import BINOMIAL
from survest.predation.posterior import from_log_hazards
from survest.predation.responses import COVARIATES, NONE, OBSERVED, PREDATORS, PREY, TIME, TYPE2

# The default priors are normal with this SD, on the logs of rates and on standardised slopes.
_PRIOR_SD = 2.5
_LOG_CENTRES = {"reach_intercept": -1.5, "dam_intercept": -3.0, "alpha": -1.5, "gamma": 0.0, "tau": 3.0}


def parameter_names(model: State) -> list[str]:
    """The estimated parameters, in the order of the coordinates."""
    response, _, likelihood, n_reach, n_dam = model["form"]
    names = []
    for term, count in (("reach", n_reach), ("dam", n_dam)):
        names += [f"{term}_{name}" for name in ["intercept", *map(column_name, model[term])][:count]]
    return names + ["alpha"] * (response != NONE) + ["gamma"] * (response >= TYPE2) + ["tau"] * (likelihood != BINOMIAL)


def scaling(rows: Array, model: State, given: dict[str, Any]) -> State:
    """The `centre` and `spread` of each column, and the `units` and `offsets` that restore the parameters' own.

    A term whose intercept has the user's prior is not centred, so that the prior is on what is reported.
    """
    response, _, _, n_reach, n_dam = model["form"]
    centre = np.zeros(rows.shape[1])
    spread = np.ones(rows.shape[1])
    spread[[TIME, PREY, PREDATORS]] = rows[:, [TIME, PREY, PREDATORS]].mean(axis=0)
    units = np.eye(n_reach + n_dam + 3)
    offsets = np.zeros(n_reach + n_dam + 3)
    column = COVARIATES
    for term, first, count in (("reach", 0, n_reach), ("dam", n_reach, n_dam)):
        for j in range(first + 1, first + count):
            spread[column] = rows[:, column].std(ddof=1)
            centre[column] = 0.0 if f"{term}_intercept" in given else rows[:, column].mean()
            units[j, j] = 1 / spread[column]
            units[first, j] = -centre[column] / spread[column]
            column += 1
    offsets[0] = -np.log(spread[TIME]) if n_reach else 0.0
    units[-3, -3] = (spread[PREY] if response >= TYPE2 else 1.0) / (spread[PREDATORS] * spread[TIME])
    units[-2, -2] = spread[PREY]
    return {"centre": centre, "spread": spread, "units": units, "offsets": offsets}


def places(model: State) -> list[int]:
    """Where each estimated parameter stands among the kernels' parameters."""
    last = {"alpha": -3, "gamma": -2, "tau": -1}
    return [last.get(name, j) for j, name in enumerate(parameter_names(model))]


def in_data_units(parameters: Array, model: State) -> dict[str, Array]:
    """The reported parameters, from the kernels' in the last axis."""
    natural = parameters @ model["units"].T + model["offsets"]
    return {name: natural[..., j] for name, j in zip(parameter_names(model), places(model), strict=True)}


def prior_table(model: State, given: dict[str, Any]) -> Array:
    """A row for each estimated parameter."""
    rows = []
    for name, j in zip(parameter_names(model), places(model), strict=True):
        centre = _LOG_CENTRES.get(name, 0.0)
        is_positive = j < 0
        default = stats.lognorm(_PRIOR_SD, scale=np.exp(centre)) if is_positive else stats.norm(centre, _PRIOR_SD)
        unit = model["units"][j, j] if name in given else 1.0
        row = priors.prior_row(name, given.get(name, default), 0 if is_positive else -np.inf, np.inf, unit, j >= 0)
        row[[priors.LOC, priors.LOW, priors.HIGH]] -= model["offsets"][j] * (name in given)
        rows.append(row)
    return np.array(rows)


def starting_points(model: State, rows: Array) -> list[Array]:
    """Points that share the mean hazard among its sources, with γ in the middle of the prey and on either side."""
    names = parameter_names(model)
    table = model["priors"]
    points = []
    n_sources = sum(name in names for name in ("reach_intercept", "dam_intercept", "alpha"))
    hazard = -np.log(np.clip(rows[:, OBSERVED].mean(), 0.01, 0.98)) / n_sources
    for gamma in (1.0, 0.05, 10.0) if "gamma" in names else (1.0,):
        guesses = {"reach_intercept": np.log(hazard), "dam_intercept": np.log(hazard), "alpha": hazard, "gamma": gamma}
        values = (10.0 if name == "tau" else guesses.get(name, 0.0) for name in names)
        points.append(np.array([priors.unconstrain(value, row) for value, row in zip(values, table, strict=True)]))
    return [from_log_hazards(point, model["form"]) for point in points] if model["is_sampled"] else points
