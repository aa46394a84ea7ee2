"""The predation model's parameters: their names, units, default priors and starting values."""

import numpy as np
from scipy import stats

from survest._bayes import priors
from survest._core.storage import record
from survest._core.types import Array
from survest.predation.forms import ALPHA, COVARIATES, GAMMA, OBSERVED, PREDATORS, PREY, TAU, TIME
from survest.predation.posterior import from_log_hazards
from survest.predation.specification import Specification

# The default priors are normal with this SD, on the logs of rates and on standardised slopes.
_PRIOR_SD = 2.5
_LOG_CENTRES = {"reach_intercept": -1.5, "dam_intercept": -3.0, "alpha": -1.5, "gamma": 0.0, "tau": 3.0}


@record("predation.scaling")
class Scaling:
    """From the table's columns to the kernels', and from the kernels' parameters back to the data's units."""

    centre: Array
    spread: Array
    units: Array  # a matrix
    offsets: Array

    def scaled(self, rows: Array) -> Array:
        """A table of cohorts as the kernels read it."""
        return (rows - self.centre) / self.spread


def make_scaling(spec: Specification, rows: Array) -> Scaling:
    """Time, prey and predators are divided by their means, and covariates are standardised.

    A term whose intercept has the user's prior is not centred, so that the prior is on what is reported.
    """
    n_reach = spec.form.n_reach
    n_dam = spec.form.n_dam
    centre = np.zeros(rows.shape[1])
    spread = np.ones(rows.shape[1])
    spread[[TIME, PREY, PREDATORS]] = rows[:, [TIME, PREY, PREDATORS]].mean(axis=0)
    units = np.eye(n_reach + n_dam + 3)
    offsets = np.zeros(n_reach + n_dam + 3)
    column = COVARIATES
    for term, first, count in (("reach", 0, n_reach), ("dam", n_reach, n_dam)):
        for j in range(first + 1, first + count):
            spread[column] = rows[:, column].std(ddof=1)
            centre[column] = 0.0 if f"{term}_intercept" in spec.priors else rows[:, column].mean()
            units[j, j] = 1 / spread[column]
            units[first, j] = -centre[column] / spread[column]
            column += 1
    offsets[0] = -np.log(spread[TIME]) if n_reach else 0.0
    units[ALPHA, ALPHA] = (spread[PREY] if spec.form.power > 0 else 1.0) / (spread[PREDATORS] * spread[TIME])
    units[GAMMA, GAMMA] = spread[PREY]
    return Scaling(centre, spread, units, offsets)


def places(spec: Specification) -> list[int]:
    """Where each estimated parameter stands among the kernels' parameters."""
    last = {"alpha": ALPHA, "gamma": GAMMA, "tau": TAU}
    return [last.get(name, j) for j, name in enumerate(spec.parameter_names)]


def in_data_units(spec: Specification, scaling: Scaling, parameters: Array) -> dict[str, Array]:
    """The reported parameters, from the kernels' in the last axis."""
    natural = parameters @ scaling.units.T + scaling.offsets
    return {name: natural[..., j] for name, j in zip(spec.parameter_names, places(spec), strict=True)}


def prior_table(spec: Specification, scaling: Scaling) -> Array:
    """A row for each estimated parameter."""
    rows = []
    for name, j in zip(spec.parameter_names, places(spec), strict=True):
        centre = _LOG_CENTRES.get(name, 0.0)
        is_positive = j < 0
        default = stats.lognorm(_PRIOR_SD, scale=np.exp(centre)) if is_positive else stats.norm(centre, _PRIOR_SD)
        unit = scaling.units[j, j] if name in spec.priors else 1.0
        row = priors.prior_row(
            name, spec.priors.get(name, default), 0 if is_positive else -np.inf, np.inf, unit, j >= 0
        )
        row[[priors.LOC, priors.LOW, priors.HIGH]] -= scaling.offsets[j] * (name in spec.priors)
        rows.append(row)
    return np.array(rows)


def starting_points(spec: Specification, table: Array, rows: Array) -> list[Array]:
    """Points that share the mean hazard among its sources, with γ in the middle of the prey and on either side."""
    names = spec.parameter_names
    points = []
    n_sources = sum(name in names for name in ("reach_intercept", "dam_intercept", "alpha"))
    hazard = -np.log(np.clip(rows[:, OBSERVED].mean(), 0.01, 0.98)) / n_sources
    for gamma in (1.0, 0.05, 10.0) if "gamma" in names else (1.0,):
        guesses = {"reach_intercept": np.log(hazard), "dam_intercept": np.log(hazard), "alpha": hazard, "gamma": gamma}
        values = (10.0 if name == "tau" else guesses.get(name, 0.0) for name in names)
        points.append(np.array([priors.unconstrain(value, row) for value, row in zip(values, table, strict=True)]))
    return [from_log_hazards(point, spec.form) for point in points] if spec.sampling else points
