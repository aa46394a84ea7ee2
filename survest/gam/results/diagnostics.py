"""How well a GAM fits its training rows: its scores, residuals and concurvity, defined as in mgcv (Wood 2017).

A term's concurvity is ‖Pf‖² / ‖f‖², where f is its curve at the training rows and P projects on to the other terms.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from survest._core.types import Array
from survest.gam.fitting.estimates import Fit
from survest.gam.model.response.family import FittedRows
from survest.gam.model.specification import Data, Specification
from survest.gam.model.term import design, term_slices
from survest.gam.results.prediction import mean_response
from survest.gam.solvers.criterion import gcv_per_row, ubre_total
from survest.gam.solvers.least_squares import coefficients_of, split_design
from survest.gam.solvers.precision import precision_of


class Scores(NamedTuple):
    """The scores of the fit under its best line."""

    deviance: float
    edf: float
    gcv: float
    ubre: float
    loglik: float
    n_parameters: float


def score_fit(spec: Specification, data: Data, fit: Fit, rows: FittedRows) -> Scores:
    """The fit's scores. With random effects, the likelihood is conditional on those effects, as in mgcv."""
    family = fit.family(spec)
    n_rows = len(data.y)
    edf = float(n_rows - fit.solution.df)
    deviance, loglik = family.scores(rows)
    loglik -= precision_of(spec, data, fit.nuisance.rho).log_det() / 2
    is_searched = spec.search is not None and spec.search.fixed_line is None
    n_others = family.n_parameters + spec.ar1 + is_searched * len(fit.line.columns)
    gcv = n_rows * gcv_per_row(deviance, n_rows - spec.gamma * edf)
    return Scores(deviance, edf, gcv, ubre_total(deviance, edf, spec.gamma) / n_rows - 1, loglik, edf + n_others)


def response_residuals(spec: Specification, data: Data, fit: Fit, rows: FittedRows) -> Array:
    """`y` less its prediction."""
    if spec.search is None or not spec.search.is_averaged:
        return data.y - spec.family.link.mean(rows.eta)
    return data.y - mean_response(spec, fit, data.values, data.offset)


def independent_residuals(spec: Specification, data: Data, fit: Fit, residuals: Array) -> Array:
    """The deviance residuals, with any AR(1) correlation taken out. `residuals` are `y` less its prediction."""
    own = fit.family(spec).deviance_residuals(fit.rows(data), residuals)
    correlation = precision_of(spec, data, fit.nuisance.rho)._replace(root_weight=np.ones(len(own)))
    return correlation.filtered(own[:, None])[:, 0]


def residual_columns(spec: Specification, data: Data, fit: Fit, residuals: Array) -> dict[str, Array]:
    """The standardised residuals, and any others that the family has."""
    scaled = independent_residuals(spec, data, fit, residuals) / np.sqrt(fit.solution.scale)
    return fit.family(spec).residual_columns(fit.rows(data), scaled, fit.order)


def concurvity(spec: Specification, data: Data, fit: Fit) -> pd.DataFrame:
    """For each term, the share of it that the other terms could stand in for."""
    layout = coefficients_of(fit.terms, spec).layout
    columns = split_design(design(fit.terms, data.values), layout, fit.line.regime(data.values))
    X = linalg.qr(columns, mode="r")[0][: columns.shape[1]]
    rows = {}
    for term, placed in zip(fit.terms, term_slices(fit.terms), strict=True):
        for regime in range(spec.n_regimes if term.switches else 1):
            own = fit.places[regime, placed]
            others = _span(np.delete(X, own, axis=1))
            curve = X[:, own] @ fit.solution.coef[own]
            worst = np.linalg.norm(others.T @ _span(X[:, own]), 2) ** 2
            observed = np.sum((others.T @ curve) ** 2) / max(curve @ curve, 1e-300)
            rows[f"{term.label}:regime{regime}" if term.switches and spec.n_regimes > 1 else term.label] = [
                worst,
                observed,
            ]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["worst", "observed"]).clip(upper=1)


def _span(columns: Array) -> Array:
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, lengths > 1e-9 * lengths[0]]
