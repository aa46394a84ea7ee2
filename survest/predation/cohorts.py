"""Reading and checking a table of cohorts. A `model` dict holds its columns, its form and its scaling."""

import numpy as np
import pandas as pd

from survest._core.notices import warn
from survest._core.types import Array, Column, State
from survest._core.values import check_independent, check_varies, matrix, non_negative, refuse
from survest.exceptions import DataError, IdentifiabilityWarning
from survest.predation.likelihoods import BETA
from survest.predation.responses import COVARIATES, NONE, OBSERVED, PREDATORS, PREY, TIME, TYPE1, TYPE2, VARIANCE

# Counts that were stored as rounded fractions are off by less than this many individuals.
_ROUNDING = 0.05


def read_drivers(frame: pd.DataFrame, model: State, with_prey: bool = True) -> Array:
    """The table in the data's units. Columns that the model does not use are 1."""
    rows = np.ones((len(frame), COVARIATES + len(model["reach"]) + len(model["dam"])))
    for column, label in ((TIME, model["time"]), (PREY, model["prey"]), (PREDATORS, model["predators"])):
        is_used = with_prey and model["form"][0] >= TYPE2 if column == PREY else True
        if label is not None and is_used:
            rows[:, column] = non_negative(frame, label)
    rows[:, COVARIATES:] = matrix(frame, model["reach"] + model["dam"])
    return rows


def scaled(rows: Array, model: State) -> Array:
    """The table as the kernels read it."""
    return (rows - model["centre"]) / model["spread"]


def counts(frame: pd.DataFrame, label: Column) -> Array:
    """The numbers of prey of the binomial likelihoods."""
    prey = non_negative(frame, label)
    remedy = "The binomial likelihoods need a count of at least 1. Use likelihood='beta' for densities."
    refuse((prey < 1) | (prey != np.round(prey)), frame.index, label, "fractional or zero value", remedy)
    return prey


def add_observations(rows: Array, frame: pd.DataFrame, y: Array, name: str, model: State) -> Array:
    """Fill in the columns OBSERVED and VARIANCE, refusing survivals that the likelihood cannot have made."""
    index = frame.index
    is_beta = model["form"][2] == BETA
    se = non_negative(frame, model["se"]) if model["se"] is not None else np.zeros(len(y))
    percent = "Survival must be a fraction: if these are percentages, divide them and their standard errors by 100."
    refuse((y > 1.5) & ((np.median(y) > 1.5) | (y > 1 + 10 * se)), index, name, "value far above 1", percent)
    rows[:, OBSERVED] = y
    if not is_beta:
        refuse((y < 0) | (y > 1), index, name, "value outside 0 to 1", "It must be the surviving fraction.")
        rows[:, VARIANCE] = prey = counts(frame, model["prey"])
        remedy = f"It must be the survivors divided by {model['prey']!r}. For estimates, use likelihood='beta'."
        refuse(
            np.abs(y * prey - np.round(y * prey)) > _ROUNDING, index, name, "value with fractional survivors", remedy
        )
        return rows
    remedy = "The Beta likelihood has no zeros. For counts of survivors, use likelihood='binomial' or 'beta_binomial'."
    refuse(y <= 0, index, name, "value <= 0", remedy)
    remedy = "True survival is below 1. Give each estimate's standard error with se=, or use a binomial likelihood."
    refuse((y >= 1) & (se == 0), index, name, "value >= 1 with no standard error", remedy)
    refuse((se > 1) & (np.median(se) > 1), index, model["se"], "value above 1", percent)
    rows[:, VARIANCE] = np.log1p((se / y) ** 2)
    # Below this the estimate is exact to rounding, and the integral over true survival would be all rounding.
    rows[(rows[:, VARIANCE] < 1e-18) & (y < 1), VARIANCE] = 0.0
    return rows


def check_design(rows: Array, index: pd.Index, model: State, name: str) -> None:
    """Refuse a table that the model cannot describe, and warn of parameters that it cannot tell apart."""
    response, _, likelihood, n_reach, n_dam = model["form"]
    check_varies(rows[:, COVARIATES:], model["reach"] + model["dam"])
    for labels, first in ((model["reach"], COVARIATES), (model["dam"], COVARIATES + len(model["reach"]))):
        check_independent(rows[:, first : first + len(labels)], labels)
    for column, role in ((TIME, "time"), (PREY, "prey"), (PREDATORS, "predators")):
        if not rows[:, column].any():
            raise DataError(f"{model[role]!r} is 0 in every row, so it holds nothing to learn from.")
    hunted = (response != NONE) & (rows[:, PREDATORS] > 0) & ((rows[:, PREY] > 0) | (response <= TYPE2))
    is_safe = (n_dam == 0) & ((rows[:, TIME] == 0) | ((n_reach == 0) & ~hunted))
    remedy = "With no time, or no predators and no reach term, survival is exactly 1. Drop those rows, or add dam=()."
    refuse(
        is_safe & ((likelihood == BETA) | (rows[:, OBSERVED] < 1)), index, name, "value with no cause of death", remedy
    )
    is_constant = np.ptp(rows, axis=0) <= 1e-12 * np.abs(rows).max(axis=0)
    is_flat = is_constant[PREDATORS] and response != NONE and (response == TYPE1 or is_constant[PREY])
    doubts = {
        "With constant predators, Type I predation cannot be told from the reach intercept": is_flat and n_reach,
        "With constant prey, gamma cannot be told from alpha": response >= TYPE2 and is_constant[PREY],
        "With constant time, the dam's intercept cannot be told from mortality in the reach": (
            n_dam and is_constant[TIME] and (n_reach == 1 or is_flat) and n_dam == 1
        ),
    }
    for message, holds in doubts.items():
        if holds:
            warn(IdentifiabilityWarning, f"{message}. Only their joint effect is estimated: drop one of the terms.")
