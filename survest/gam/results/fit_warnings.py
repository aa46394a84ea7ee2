"""Warnings about a GAM's residuals and predictions."""

import itertools
import math

import numpy as np
import pandas as pd

from survest._core.inputs.role_checks import FAR
from survest._core.notices import Notice, give, warn
from survest._core.stats.residuals import is_strong, lag_one
from survest._core.time.timeline import Timeline
from survest._core.types import Array
from survest._core.words import quoted
from survest.exceptions import BoundaryWarning, DataWarning, IdentifiabilityWarning, ReliabilityWarning
from survest.gam.fitting.estimates import Fit
from survest.gam.model.places import remoteness
from survest.gam.model.specification import (
    Data,
    Specification,
    held_effects,
    levels_at_limit,
    rows_at_limit,
    unreplicated_effects,
)
from survest.gam.solvers.likelihoods import MOST_RHO

# One covariate then departs from a line in the other by under 5% of its SD.
_COLLINEAR = 0.999
_FEW_ROWS = 0.02  # as a share of the rows, or of a covariate's SD
# Of a random effect's variance to that of a level's mean error. The search for it stops at 7e7.
_LARGEST_VARIANCE_RATIO = 1e7


def warn_if_extrapolating(predictions: Array, y: Array, index: pd.Index) -> None:
    """Warn of predictions far outside every response that the fit saw."""
    low = y.min()
    high = y.max()
    excess = np.maximum(low - predictions, predictions - high)
    is_far = excess > FAR * (high - low)
    if is_far.any():
        warn(
            ReliabilityWarning,
            "far_prediction",
            "A prediction is far outside the data: it is {value:written} ({rows:rows}), and the fit saw y from "
            "{low:written} to {high:written}. The model is extrapolating.",
            value=predictions[excess.argmax()],
            rows=index[is_far],
            low=low,
            high=high,
        )


def warn_if_off_the_map(spec: Specification, data: Data, fit: Fit, values: Array, index: pd.Index) -> None:
    """Warn of new rows that are far from every training row that their surface was fitted to."""
    for term in (term for term in fit.terms if term.surface):
        new, known = (fit.line.regime(rows) * term.switches for rows in (values, data.values))
        survey = data.values[:, term.surface]
        is_far = np.zeros(len(values), dtype=bool)
        for regime in np.unique(new[term.applies_to(values)]):
            rows = term.applies_to(values) & (new == regime)
            near = survey[term.applies_to(data.values) & (known == regime)]
            is_far[rows] = remoteness(values[rows][:, term.surface], near, survey) > 1
        if is_far.any():
            warn(
                ReliabilityWarning,
                "off_the_map",
                "A prediction is far outside the data: {column} was fitted to no place near {rows:rows}{regime}, so it "
                "is extrapolating there.",
                column=term.label,
                rows=index[is_far],
                regime=" in the same regime" if term.switches else "",
            )


def _warn_if_autocorrelated(residuals: Array, timeline: Timeline, remedy: str) -> None:
    """Warn when each year's error is much like the last."""
    correlation, n_pairs = lag_one(residuals, timeline)
    if is_strong(correlation, n_pairs):
        warn(
            ReliabilityWarning,
            "autocorrelated",
            "The residuals are strongly autocorrelated ({correlation:.2f} at one step), so intervals are too narrow "
            "and p-values too small. " + remedy,
            correlation=correlation,
        )


def _warn_of_infinite_levels(spec: Specification, data: Data) -> None:
    for j in spec.fixed_factors:
        if (is_infinite := levels_at_limit(spec, data.values, data.y, j)).any():
            is_none = not data.y[is_infinite[data.values[:, j].astype(int)]].any()
            warn(
                IdentifiabilityWarning,
                "separation",
                "y is {value} in every row where {column:column} is {levels:names}, so the model predicts exactly "
                "{outcome} there: it separates the responses. Such a level has no finite effect, so its estimate and "
                "its intervals mean nothing. The other rows alone decide the rest of the fit. For a finite effect, put "
                "that column in random.",
                value="0" if is_none else "0, or else 1,",
                outcome="none" if is_none else "none, or all,",
                column=spec.labels[j],
                levels=list(itertools.compress(spec.factors[j].levels, is_infinite)),
            )


def _warn_of_separation(spec: Specification, data: Data, fit: Fit, is_certain: Array, index: pd.Index) -> None:
    if is_certain.any():
        regimes = " and ".join(map(str, np.unique(fit.line.regime(data.values)[is_certain])))
        remedy = (
            "Leave out the terms that single them out, or lower k."
            if spec.search is None
            else f"They are in regime {regimes}: raise min_fraction, or switch fewer terms."
        )
        warn(
            IdentifiabilityWarning,
            "separation",
            "The model predicts exactly none, or all, in {rows:rows}: it separates the responses. So some "
            "coefficients are infinite, and their intervals mean nothing. {remedy}",
            rows=index[is_certain],
            remedy=remedy,
        )


def _warn_of_unreplicated_effects(spec: Specification, data: Data) -> None:
    for j in unreplicated_effects(spec, data):
        outcome = (
            "and its SD is held at 0"
            if j in held_effects(spec, data)
            else "except by the errors' weights or autocorrelation, and its SD is poorly known"
        )
        warn(
            IdentifiabilityWarning,
            "unreplicated_effect",
            "A random effect has one row for each level: {column:column}. So it cannot be told from a {family} "
            "model's own error, {outcome}. Leave it out of random.",
            family=spec.family.title,
            column=spec.labels[j],
            outcome=outcome,
        )


def _warn_of_runaway_effects(spec: Specification, data: Data, fit: Fit) -> None:
    for j, sd in fit.nuisance.sds.items():
        information = data.weights.sum() / len(spec.factors[j].levels) / fit.solution.scale
        if spec.criterion != "reml" and sd > spec.family.largest_effect_sd:
            warn(
                ReliabilityWarning,
                "huge_random_effect",
                "The random effect of {column:column} has an SD of {sd:written3} on the scale of the link, so a new "
                "level's interval is far too wide. Under UBRE, the effect of a level with extreme counts can grow "
                "without limit. Use {criterion='reml'}.",
                column=spec.labels[j],
                sd=sd,
            )
        elif spec.family.has_scale and sd**2 * information > _LARGEST_VARIANCE_RATIO:
            warn(
                IdentifiabilityWarning,
                "identical_replicates",
                "The rows within each level of {column:column} agree almost exactly, as when one value is "
                "repeated for "
                "several stations. No error is left, so that effect's SD and all intervals are far too small. Keep "
                "one row for each level, and leave it out of random.",
                column=spec.labels[j],
            )


def _warn_of_collinear_line(spec: Specification, data: Data, fit: Fit) -> None:
    if spec.search is None or spec.search.fixed_line is not None or len(fit.line.columns) < 2:
        return
    first, second = (values - values.sum() / len(values) for values in data.values[:, fit.line.columns].T)
    correlation = first.dot(second) / math.sqrt(first.dot(first)) / math.sqrt(second.dot(second))
    if abs(correlation) > _COLLINEAR:
        names = " and ".join(quoted(spec.labels[j]) for j in fit.line.columns)
        warn(
            IdentifiabilityWarning,
            "collinear_threshold",
            "The threshold covariates are nearly collinear: {columns} have a correlation of {correlation:.5f}. A line "
            "can then split the rows by how they were rounded. Name only one of them in threshold.",
            columns=names,
            correlation=correlation,
        )


def _warn_if_nearly_yearly(spec: Specification, data: Data, index: pd.Index, timeline: Timeline) -> None:
    """A slip in one row's climate would keep a survey's test from taking the years as its units."""
    if spec.search is None or not timeline.shares_years or not (spec.compound or spec.absorbing is not None):
        return
    for j in spec.search.columns:
        values = pd.Series(data.values[:, j])
        misses = (values - values.groupby(timeline.years).transform("median")).fillna(0.0).to_numpy()
        if misses.any() and (np.mean(misses != 0) < _FEW_ROWS or misses.std() < _FEW_ROWS * values.std()):
            warn(
                DataWarning,
                "nearly_yearly",
                "{column:column} has one value in each year, but for {rows:rows}. So it is not taken for the year's "
                "climate, and the threshold's test and confidence set are not a survey's. If it is that, give each "
                "year one value.",
                column=spec.labels[j],
                rows=index[misses != 0],
            )


def warn_of_fit(spec: Specification, data: Data, fit: Fit, index: pd.Index, timeline: Timeline) -> None:
    """Warn of whatever the training rows show to be wrong with the model."""
    _warn_of_unreplicated_effects(spec, data)
    _warn_of_runaway_effects(spec, data, fit)
    _warn_of_collinear_line(spec, data, fit)
    _warn_if_nearly_yearly(spec, data, index, timeline)
    family, rows = fit.family(spec), fit.rows(data)
    _warn_of_infinite_levels(spec, data)
    _warn_of_separation(spec, data, fit, family.is_certain(rows.eta) & ~rows_at_limit(spec, data), index)
    if note := family.at_bound():
        give(Notice(BoundaryWarning, note))
    if note := family.overdispersion(rows):
        give(Notice(ReliabilityWarning, note))
    if abs(fit.nuisance.rho) > MOST_RHO - 1e-6:
        warn(
            BoundaryWarning,
            "rho_at_bound",
            "rho is at its bound of ±{bound}: the errors follow a trend, or alternate.",
            bound=MOST_RHO,
        )
    elif family.autocorrelation_remedy and not spec.ar1:
        _warn_if_autocorrelated(family.serial_residuals(rows), timeline, family.autocorrelation_remedy)
