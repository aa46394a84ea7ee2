"""How well a GAM fits its training rows: its scores, residuals and concurvity, defined as in mgcv (Wood 2017).

A term's concurvity is ‖Pf‖² / ‖f‖², where f is its curve at the training rows and P projects on to the other terms.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from survest._core.stats.residuals import tie_breakers
from survest._core.types import Array
from survest.gam.fitting.estimates import Fit
from survest.gam.model.families import Counted
from survest.gam.model.specification import Data, Specification
from survest.gam.model.terms import design, term_slices
from survest.gam.results.prediction import mean_response
from survest.gam.solvers.criterion import gcv_per_row, ubre_total
from survest.gam.solvers.least_squares import coefficients_of, split_design
from survest.gam.solvers.precision import precision_of

_LEAST_TAIL = 1e-12


class Scores(NamedTuple):
    """The scores of the fit under its best line."""

    deviance: float
    edf: float
    gcv: float
    ubre: float
    loglik: float
    n_parameters: float


def best_predictor(data: Data, fit: Fit) -> Array:
    """The training rows' linear predictor under the best line."""
    return fit.best_predictor(data.values) + data.offset


def score_fit(spec: Specification, data: Data, fit: Fit) -> Scores:
    """The fit's scores. With random effects, the likelihood is conditional on those effects, as in mgcv."""
    family = spec.family
    n_rows = len(data.y)
    edf = float(n_rows - fit.solution.df)
    if isinstance(family, Counted):
        eta = best_predictor(data, fit)
        deviance = float(family.deviance(data.y, eta, data.weights, fit.nuisance.theta).sum())
        loglik = family.log_likelihood(data.y, eta, data.weights, fit.nuisance.theta)
    else:
        deviance = float(fit.solution.scale * fit.solution.df)
        spread = precision_of(spec, data, fit.nuisance.rho).log_det() - np.log(data.weights).sum()
        loglik = float(-n_rows / 2 * (np.log(2 * np.pi * deviance / n_rows) + 1) - spread / 2)
    is_searched = spec.search is not None and spec.search.fixed_line is None
    n_others = (not family.is_scale_known) + family.has_theta + spec.ar1 + is_searched * len(fit.line.columns)
    gcv = n_rows * gcv_per_row(deviance, n_rows - spec.gamma * edf)
    return Scores(deviance, edf, gcv, ubre_total(deviance, edf, spec.gamma) / n_rows - 1, loglik, edf + n_others)


def response_residuals(spec: Specification, data: Data, fit: Fit) -> Array:
    """`y` less its prediction."""
    if spec.search is None or not spec.search.is_averaged:
        return data.y - spec.family.mean(best_predictor(data, fit))
    return data.y - mean_response(spec, fit, data.values, data.offset)


def independent_residuals(spec: Specification, data: Data, fit: Fit, residuals: Array) -> Array:
    """Gaussian `residuals` as of rows of weight 1, whitened; for counts, the best line's deviance residuals."""
    if not spec.family.needs_irls:
        return precision_of(spec, data, fit.nuisance.rho).filtered(residuals[:, None])[:, 0]
    eta = best_predictor(data, fit)
    deviances = spec.family.deviance(data.y, eta, data.weights, fit.nuisance.theta)
    return np.sign(data.y - spec.family.mean(eta)) * np.sqrt(np.maximum(deviances, 0))


def quantile_residuals(family: Counted, data: Data, fit: Fit) -> Array:
    """Φ⁻¹ of a uniform draw between each count's P(Y < y) and P(Y ≤ y), under the best line."""
    eta = best_predictor(data, fit)
    counts = np.round(data.y * data.weights)
    below, through = (
        family.cdf(np.maximum(each, 0), eta, data.weights, fit.nuisance.theta) for each in (counts - 1, counts)
    )
    below = np.where(counts > 0, below, 0.0)
    chances = below + tie_breakers(fit.order) * (through - below)
    # Far in a tail the chance rounds to 0 or 1, and the deviance residual is then close to the quantile.
    deviances = np.maximum(family.deviance(data.y, eta, data.weights, fit.nuisance.theta), 0)
    far = np.sign(chances - 0.5) * np.maximum(np.sqrt(deviances), -special.ndtri(_LEAST_TAIL))
    return np.where(np.minimum(chances, 1 - chances) > _LEAST_TAIL, special.ndtri(chances), far)


def concurvity(spec: Specification, data: Data, fit: Fit) -> pd.DataFrame:
    """For each term, the share of it that the other terms could stand in for."""
    layout = coefficients_of(fit.terms, spec.n_regimes).layout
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
