"""Reading and checking a table of cohorts."""

import itertools

import numpy as np
import pandas as pd

from survest._core.inputs.frames import column_name
from survest._core.inputs.role_checks import refuse_response
from survest._core.inputs.transformed import warn_if_logged
from survest._core.inputs.values import check_enough_rows, check_independent, check_varies, non_negative, refuse
from survest._core.notices import warn
from survest._core.saving.storage import record
from survest._core.types import Array, Column
from survest.exceptions import DataError, IdentifiabilityWarning
from survest.predation.model.forms import COVARIATES, ERROR, OBSERVED, PREY, TIME, columns_of, predator_column
from survest.predation.model.specification import Specification

# Counts that were stored as rounded fractions are off by less than this many individuals.
_ROUNDING = 0.05
# The cosine of two columns whose ratio varies by about 3%.
_PROPORTIONAL = 0.9995


@record("predation.data")
class Data:
    """Cohorts, in the table's order and units."""

    rows: Array  # with the columns that `forms` names
    prey: Array  # for figures only, so NaN where a column that the model does not use holds no number

    def take(self, rows: Array) -> "Data":
        """The data of some of the rows, such as a fold's."""
        return Data(self.rows[rows], self.prey[rows])


def read_drivers(
    frame: pd.DataFrame, spec: Specification, with_prey: bool = True, training: Data | None = None
) -> Array:
    """The table in the data's units. Columns that the model does not use are 1."""
    terms = spec.covariates
    columns = columns_of(spec.form)
    rows = np.ones((len(frame), columns.levels + len(spec.random)))
    own = covariate_columns(spec)
    rows[:, own] = terms.read(frame) if training is None else terms.read_new(frame, training.rows[:, own])
    for column, label in _amounts(spec):
        if label is not None and (column != PREY or (with_prey and spec.form.power > 0)):
            rows[:, column] = non_negative(frame, label)
    for g, factor in enumerate(spec.random):
        rows[:, columns.levels + g] = spec.effect_starts[g] + factor.codes(frame, unseen=None)
    return rows


def covariate_columns(spec: Specification) -> slice:
    """The columns that hold every term's covariates, in a table of cohorts."""
    return slice(COVARIATES, columns_of(spec.form).predators)


def predator_columns(spec: Specification) -> list[int]:
    """The column of each predator's numbers, in a table of cohorts."""
    return [predator_column(spec.form, k) for k in range(spec.form.n_predators)]


def _amounts(spec: Specification) -> list[tuple[int, Column]]:
    return [(TIME, spec.time), (PREY, spec.prey), *zip(predator_columns(spec), spec.predators, strict=False)]


def counts(frame: pd.DataFrame, label: Column) -> Array:
    """The numbers of prey of the binomial likelihoods."""
    prey = non_negative(frame, label)
    remedy = "The binomial likelihoods need a count of at least 1. Use likelihood='beta' for densities."
    refuse((prey < 1) | (prey != np.round(prey)), frame.index, label, "fractional or zero value", remedy)
    return prey


def _counts_remedy(frame: pd.DataFrame, y: Array, spec: Specification) -> str:
    """What to do with a `y` that seems to be numbers of prey; nothing if it does not."""
    if spec.prey not in frame.columns or (y != np.round(y)).any() or spec.se is not None:
        return ""
    if not (y <= pd.to_numeric(frame[spec.prey], errors="coerce").to_numpy(float)).all():
        return ""
    return (
        f"Survival must be a fraction, and these look like numbers of prey. Pass survivors / {spec.prey!r}, or 1 - "
        f"eaten / {spec.prey!r}."
    )


def add_observations(rows: Array, frame: pd.DataFrame, y: Array, name: str, spec: Specification) -> Array:
    """Fill in the columns OBSERVED and ERROR, refusing survivals that the likelihood cannot have made."""
    index = frame.index
    se = non_negative(frame, spec.se) if spec.se is not None else np.zeros(len(y))
    percent = "Survival must be a fraction: if these are percentages, divide them and their standard errors by 100."
    is_large = (y > 1.5) & ((np.median(y) > 1.5) | (y > 1 + 10 * se))
    if is_large.any():
        refuse(is_large, index, name, "value far above 1", _counts_remedy(frame, y, spec) or percent)
    rows[:, OBSERVED] = y
    if spec.form.is_counted:
        refuse((y < 0) | (y > 1), index, name, "value outside 0 to 1", "It must be the surviving fraction.")
        rows[:, ERROR] = prey = counts(frame, spec.prey)
        remedy = f"It must be the survivors divided by {spec.prey!r}. For estimates, use likelihood='beta'."
        refuse(
            np.abs(y * prey - np.round(y * prey)) > _ROUNDING, index, name, "value with fractional survivors", remedy
        )
        return rows
    remedy = "The Beta likelihood has no zeros. For counts of survivors, use likelihood='binomial' or 'beta_binomial'."
    refuse(y <= 0, index, name, "value <= 0", remedy)
    remedy = "True survival is below 1. Give each estimate's standard error with se=, or use a binomial likelihood."
    refuse((y >= 1) & (se == 0), index, name, "value >= 1 with no standard error", remedy)
    refuse((se > 1) & (np.median(se) > 1), index, spec.se, "value above 1", percent)
    rows[:, ERROR] = np.log1p((se / y) ** 2)
    # Below this the estimate is exact to rounding, and the integral over true survival would be all rounding.
    rows[(rows[:, ERROR] < 1e-18) & (y < 1), ERROR] = 0.0
    return rows


def check_size(spec: Specification, n_rows: int) -> None:
    """Refuse fewer rows than the parameters need."""
    check_enough_rows(n_rows, len(spec.parameter_names) + 1)


def read_data(spec: Specification, frame: pd.DataFrame, y: Array, name: str) -> Data:
    """The training rows, checked."""
    check_size(spec, len(frame))
    rows = add_observations(read_drivers(frame, spec), frame, y, name, spec)
    form = spec.form
    _refuse_all_zero(spec, rows)
    for column, label in _amounts(spec):
        if column != PREY or form.power > 0:
            warn_if_logged(rows[:, column], label, "times and numbers as they were measured")
    hunted = form.has_predation & rows[:, predator_columns(spec)].any(axis=1) & ((rows[:, PREY] > 0) | (form.power < 2))
    is_safe = (form.n_dam == 0) & ((rows[:, TIME] == 0) | ((form.n_reach == 0) & ~hunted))
    is_impossible = is_safe & ((rows[:, OBSERVED] < 1) | (not form.is_counted))
    remedy = "With no time in the reach, only a dam can kill. Drop those rows, or add dam=()."
    refuse(is_impossible & (rows[:, TIME] == 0), frame.index, name, "value with no cause of death", remedy)
    remedy = (
        "No predator hunts there, so survival is exactly 1. For deaths in such controls, add background mortality "
        "with reach=()."
    )
    refuse(is_impossible, frame.index, name, "value with no cause of death", remedy)
    refuse_response(dict(zip(spec.covariates.names, rows[:, COVARIATES:].T, strict=False)), y)
    if spec.prey is None:
        return Data(rows, np.full(len(rows), np.nan))
    return Data(rows, pd.to_numeric(frame[spec.prey], errors="coerce").to_numpy(float, copy=True))


def _refuse_all_zero(spec: Specification, rows: Array) -> None:
    for column, label in _amounts(spec):
        if not rows[:, column].any():
            raise DataError(f"{label!r} is 0 in every row, so it holds nothing to learn from.")


def check_design(spec: Specification, rows: Array) -> None:
    """Refuse a table that the model cannot describe, and warn of parameters that it cannot tell apart."""
    form = spec.form
    _refuse_all_zero(spec, rows)
    first = COVARIATES
    for names in (
        spec.coefficient_names("reach")[1:],
        spec.coefficient_names("dam")[1:],
        spec.alpha_by.names,
        spec.gamma_by.names,
    ):
        check_varies(rows[:, first : first + len(names)], names)
        check_independent(rows[:, first : first + len(names)], names)
        first += len(names)
    is_constant = np.ptp(rows, axis=0) <= 1e-12 * np.abs(rows).max(axis=0)
    is_flat = (
        is_constant[predator_columns(spec)].any() and form.has_predation and (form.power == 0 or is_constant[PREY])
    )
    confounded = {
        "With constant predators, Type I predation cannot be told from the reach intercept": is_flat and form.n_reach,
        "With constant prey, gamma cannot be told from alpha": form.power > 0 and is_constant[PREY],
        "With constant time, the dam's intercept cannot be told from mortality in the reach": (
            form.n_dam == 1 and is_constant[TIME] and (form.n_reach == 1 or is_flat)
        ),
    }
    for message, holds in confounded.items():
        if holds:
            warn(
                IdentifiabilityWarning,
                "confounded_terms",
                "{model}. Only their joint effect is estimated: drop one of the terms.",
                model=message,
            )
    vague = [each for each in _amounts(spec)[2:] if f"alpha[{column_name(each[1])}]" not in spec.priors]
    for (first, one), (second, other) in itertools.combinations(vague, 2):
        ours, theirs = (rows[:, column] / np.linalg.norm(rows[:, column]) for column in (first, second))
        if ours @ theirs > _PROPORTIONAL:
            warn(
                IdentifiabilityWarning,
                "proportional_predators",
                "The numbers of {column!r} and {other!r} are proportional, or nearly, so the data cannot say which of "
                "them ate the prey. Only their joint effect is estimated: add them together, or give one of them a "
                "prior on its alpha.",
                column=one,
                other=other,
            )
