"""The threshold test's null model: every term that was offered, and a smooth of each threshold covariate.

The smooths are unpenalised regression splines, so the null is a linear model, y = Nβ + e. Counts, weights, random
effects and AR(1) errors are reduced to that by generalised least squares, on the working response of IRLS.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survest._core.inputs.values import check_enough_rows
from survest._core.types import Array
from survest.exceptions import FitError
from survest.gam.fitting.estimates import Fit
from survest.gam.model.response.family import Family
from survest.gam.model.specification import DEFAULT_K, Data, LineSearch, Specification
from survest.gam.model.term import Argument, Term, design, fixed_terms, random_terms
from survest.gam.model.terms import FactorTerm, smooth_of
from survest.gam.solvers.general_model import GeneralModel
from survest.gam.solvers.least_squares import standardised
from survest.gam.solvers.precision import Precision, Root

Draw = Callable[[int, np.random.Generator], Array]


class Working(NamedTuple):
    """The null model as weighted least squares, before any dependence is allowed for."""

    columns: Array  # orthonormal
    response: Array
    root_weight: Array
    # So many responses' standardised errors, drawn from the family. None where the residuals are resampled instead.
    draw: Draw | None


class NullModel(NamedTuple):
    """The null model as least squares with independent errors: everything has been multiplied by `root`."""

    basis: Array  # orthonormal
    residuals: Array
    root: Root
    draw: Draw | None


def _null_design(
    spec: Specification, search: LineSearch, offered: list[Term], values: Array, years: Array | None
) -> Array:
    """Every term offered, and a smooth of each threshold covariate, on bases that grow with the rows.

    With more rows, curvature that a small basis misses would be taken for a threshold. Where `years` are resampled,
    they count as the rows of a covariate that has one value in each.
    """

    def least(j: int) -> int:
        count = (
            len(values) if years is None else min(len(values), max(len(np.unique(years)), len(np.unique(values[:, j]))))
        )
        return min(10, max(DEFAULT_K, 3 + count // 25))

    terms = [term.enlarged(values, least, spec.basis) for term in fixed_terms(offered)]
    for j in sorted(search.columns):
        if not any(term.reads == (j,) and not term.is_linear for term in terms):
            terms.append(smooth_of("", "smooth", Argument((j,)), values, least(j), spec.basis))
    return design(terms, values)


def null_columns(
    spec: Specification, search: LineSearch, data: Data, fit: Fit, years: Array | None, n_changes: int
) -> Array:
    """An orthonormal basis of the null design, which must leave room for `n_changes` more coefficients."""
    columns = linalg.orth(_null_design(spec, search, fit.offered, data.values, years), rcond=1e-9)
    check_enough_rows(len(data.y), columns.shape[1] + n_changes + 3, "The test holds a smooth of every covariate.")
    return columns


def whitened(working: Working, precision: Precision) -> NullModel:
    """The null model for errors of this precision."""
    root = Root(precision)
    is_unchanged = precision.is_diagonal and (precision.root_weight == 1).all()
    basis = working.columns if is_unchanged else linalg.orth(root.times(working.columns), rcond=1e-9)
    response = root.times(working.response[:, None])[:, 0]
    residuals = response - basis @ (basis.T @ response)
    if residuals.std() < 1e-9 * response.std():
        raise FitError("The additive model fits y exactly, so there are no errors to resample.")
    return NullModel(basis, residuals, root, working.draw)


def working_model(spec: Specification, data: Data, fit: Fit, columns: Array) -> Working:
    """The null model, for a test that estimates the errors' dependence itself."""
    if not spec.has_additive_errors:
        return fit_null(spec, data, fit, columns)[0]
    response, weights, _ = standardised(data)
    return Working(columns, response, np.sqrt(weights), None)


def fit_null(spec: Specification, data: Data, fit: Fit, columns: Array) -> tuple[Working, Precision]:
    """Estimate the model's own random effects' variances, its parameters and its means under the null, by REML."""
    if spec.is_plain:
        working = working_model(spec, data, fit, columns)
        return working, Precision(working.root_weight)
    # The null design is one unpenalised term, read off by each row's own number.
    n_rows = len(data.y)
    centred = linalg.orth(columns - columns.mean(axis=0), rcond=1e-9) * np.sqrt(n_rows)
    terms: list[Term] = [FactorTerm("null", data.values.shape[1], centred, ())] if centred.size else []
    numbered = replace(data, values=np.column_stack([data.values, np.arange(n_rows)]))
    null = replace(spec, search=None, criterion="reml", gamma=1.0)
    model = GeneralModel(null, numbered, terms + random_terms(fit.offered))
    model.use(np.zeros(n_rows, dtype=bool))
    parameters = model.scanned(model.descend(model.first_parameters())).parameters
    # The expected information does not depend on the responses, so it suits the resamples as it does the data.
    response, errors = model.expected(parameters)
    working = Working(columns, response, errors.root_weight, None)
    weights = spec.family.weights_for_resamples(None if spec.weights is None else data.weights[:, None])
    if weights is not None and not spec.random:
        family = spec.family.at(model.estimates(parameters))
        working = working._replace(draw=partial(_drawn_errors, family, model.predictor(parameters)[:, None], weights))
    return working, model.with_effects(errors, parameters)


def _drawn_errors(family: Family, eta: Array, weights: Array | float, size: int, rng: np.random.Generator) -> Array:
    """The Pearson residuals of so many responses."""
    sd = np.sqrt(np.maximum(family.variance(eta), 1e-12) / weights)
    return (family.draw(np.repeat(eta, size, axis=1), weights, rng) - family.link.mean(eta)) / sd
