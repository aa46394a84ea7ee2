"""The restricted likelihood of the mixed model, with its gradient and its average information.

    z = ln(R/S) = level + slope (1 - S / S̄) + Σ c x + year effect + own error

Given what a group shares, γ = (mean level, mean slope, year effects), its stocks are independent, each with

    V = v K + D Σ Dᵀ,    W = V⁻¹,    Q = (v K)⁻¹,    Z = [D, I]

where D is the curve's two columns and K the correlation of its own errors. Woodbury's identity then gives the group's
projection P from H = Σ ZᵀWZ + the prior precision of γ, in time that is linear in the stocks. The slopes c are common
to the groups, and are removed last:

    deviance = Σ ln|V| + Σ (ln|G| + ln|H|) + ln|XᵀPX| + eᵀPe,    e = z - Xc,    G = the year effects' covariance
    d deviance = tr(P dV) - eᵀP dV Pe,    information = ½ (dV Pe)ᵀ P (dV Pe)

Sources: Patterson and Thompson (1971) for REML; Gilmour, Thompson and Cullis (1995) for the average information.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survest._core.types import Array
from survest.recruitment.hierarchy.data import Layout, Panel
from survest.recruitment.hierarchy.own_errors import OwnPrecision
from survest.recruitment.hierarchy.variances import (
    CORRELATION,
    LEAST_VARIANCE,
    LEVEL_SD,
    N_COMMON,
    OWN_RHO,
    OWN_SHARE,
    SLOPE_SD,
    YEAR_RHO,
    YEAR_SD,
    Variances,
)

# A group's mean slope has a prior SD of 100, so that one whose spawners do not vary has a wide interval and no more.
_SLOPE_PRECISION = 1e-4
N_CURVE = 2


def inverse_of(matrix: Array) -> tuple[Array, float]:
    """A positive definite matrix's inverse, and the log of its determinant."""
    if not matrix.size:
        return matrix, 0.0
    factor, failure = linalg.lapack.dpotrf(matrix, lower=1)  # NumPy's wrapper takes longer than a short series' work
    if failure:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    root = linalg.lapack.dtrtri(factor, lower=1)[0]
    return root.T @ root, 2 * float(np.log(factor.diagonal()).sum())


def _summed_products(left: Array, right: Array) -> Array:
    """Σ left rightᵀ over the stocks, for arrays of shape (stocks, years, columns)."""
    n_years = left.shape[1]
    return left.mT.reshape(-1, n_years).T @ right.mT.reshape(-1, n_years)


def _each_times(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, as one product for all the stocks."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(rows.shape)


class Group:
    """One group's equations at some variances. Arrays of values are (stocks, years, columns)."""

    def __init__(self, panel: Panel, variances: Variances) -> None:
        self.panel = panel
        self.variances = variances
        self.own_process = variances.own_process(panel.step)
        self.shared_process = variances.shared_process(panel.step)
        self.own = variances.own[panel.stocks]
        columns = panel.curve_columns
        self.own_precision = OwnPrecision(panel, self.own_process, self.own)  # Q
        self.precise_columns = self.own_precision.times(columns)  # Q D
        prior, log_prior = inverse_of(variances.among_stocks)
        precision = columns.mT @ self.precise_columns + prior
        # Of a stock's level and slope given γ; and their weights on its residuals from its group's curve.
        self.curve_covariance = np.linalg.inv(precision)
        self.curve_weights = self.curve_covariance @ self.precise_columns.mT
        self.weighted_columns = self.curve_weights.mT @ prior  # W D
        self.year_correlation = self.shared_process.correlation(panel.years, panel.years)
        self.year_precision, log_years = inverse_of(variances.of_years * self.year_correlation)
        shared = np.empty((N_CURVE + len(panel.years),) * 2)  # H
        shared[:, :N_CURVE] = self.gathered(self.weighted_columns).sum(axis=0)
        shared[:N_CURVE, N_CURVE:] = shared[N_CURVE:, :N_CURVE].T
        of_curves = _summed_products(self.precise_columns, self.curve_weights.mT)
        shared[N_CURVE:, N_CURVE:] = self.own_precision.total() - of_curves + self.year_precision
        shared[1, 1] += _SLOPE_PRECISION
        self.shared_covariance, log_shared = inverse_of(shared)
        log_curves = np.linalg.slogdet(precision)[1].sum() + len(columns) * log_prior
        self.log_determinant = self.own_precision.log_determinant + log_curves + log_years + log_shared
        self.shared_values, self.projected_values = self.solve(panel.values)

    def gathered(self, values: Array) -> Array:
        """Zᵀ values, for each stock."""
        return np.concatenate([self.panel.curve_columns.mT @ values, values], axis=1)

    def spread(self, shared: Array) -> Array:
        """Z γ, for each stock, and each column of `shared`."""
        return self.panel.curve_columns @ shared[:N_CURVE] + shared[N_CURVE:]

    def weighted(self, values: Array) -> Array:
        """W values."""
        return self.own_precision.times(values) - self.precise_columns @ (self.curve_weights @ values)

    def solve(self, values: Array) -> tuple[Array, Array]:
        """γ, if each column of `values` were the response; and P values."""
        shared = self.shared_covariance @ self.gathered(self.weighted(values)).sum(axis=0)
        return shared, self.weighted(values - self.spread(shared))

    def curve_loadings(self) -> Array:
        """How each stock's expected level and slope move with γ."""
        own = np.eye(N_CURVE) - self.curve_weights @ self.panel.curve_columns
        return np.concatenate([own, -self.curve_weights], axis=2)

    def gradient(self, projected: Array) -> tuple[Array, Array]:
        """The group's part of the gradient, by the common coordinates and by its stocks' ln v.

        It is ⟨P - B Bᵀ, dV⟩, where B is `projected`: P e, and the columns by which the slopes c reduce P.
        """
        gradient = np.zeros(N_COMMON)
        linked = self.gathered(self.weighted_columns).mT  # DᵀW Z
        along = self.panel.curve_columns.mT @ projected
        of_curves = linked[..., :N_CURVE] - _each_times(linked, self.shared_covariance) @ linked.mT - along @ along.mT
        by_curves = self.variances.among_stocks_derivatives * of_curves.sum(axis=0)
        gradient[[LEVEL_SD, SLOPE_SD, CORRELATION]] = by_curves.sum(axis=(1, 2))
        gradient[[OWN_RHO, OWN_SHARE]], by_own = self._own_gradient(projected)
        totals = projected.sum(axis=0)
        of_years = self.year_precision @ self.shared_covariance[N_CURVE:, N_CURVE:] @ self.year_precision
        of_years = self.year_precision - of_years - totals @ totals.T
        gradient[[YEAR_SD, YEAR_RHO]] = (self._year_derivatives() * of_years).sum(axis=(1, 2))
        return gradient, by_own * (1 - LEAST_VARIANCE / self.own)

    def _own_gradient(self, projected: Array) -> tuple[Array, Array]:
        """The gradient in the coordinates of the own errors' rho and share, and in each ln v.

        A stock's block of P is Q - Q F Q, where F is the posterior covariance of its curve plus the year effects.
        That is the year effects' own covariance, plus the symmetric part of a matrix Y Dᵀ of rank 2.
        """
        panel = self.panel
        loadings = self.curve_loadings()
        with_shared = _each_times(loadings, self.shared_covariance)
        of_curves = self.curve_covariance + with_shared @ loadings.mT
        low_rank = 2 * with_shared[..., N_CURVE:].mT + panel.curve_columns @ of_curves  # Y
        traces = self.own_precision.traces(self.shared_covariance[N_CURVE:, N_CURVE:])
        own = self.own[:, None, None]
        products = _summed_products(own * self.own_precision.times(low_rank), self.precise_columns)
        products += _summed_products(own * projected, projected)
        by_process = traces.derivatives - (self.own_process.derivatives(panel.years) * products).sum(axis=(1, 2))
        correlated = _each_times(projected.mT, self.own_process.correlation(panel.years, panel.years)).mT
        explained = (low_rank * self.precise_columns).sum(axis=(1, 2)) + (own * projected * correlated).sum(axis=(1, 2))
        return by_process, panel.is_seen.sum(axis=1) - traces.by_stock - explained

    def _year_derivatives(self) -> Array:
        by_rho = self.shared_process.derivatives(self.panel.years)[0]
        return self.variances.of_years * np.stack([2 * self.year_correlation, by_rho])

    def information(self, projected: Array) -> Array:
        """The group's part of the average information: of the common coordinates, then its stocks' ln v.

        `projected` is P e, of shape (stocks, years).
        """
        panel = self.panel
        columns = panel.curve_columns
        scaled = self.own[:, None] * projected
        moves = np.zeros((N_COMMON, *projected.shape))  # dV P e
        of_curves = (projected[:, None] @ columns)[:, 0] @ self.variances.among_stocks_derivatives
        moves[[LEVEL_SD, SLOPE_SD, CORRELATION]] = (columns @ of_curves[..., None])[..., 0]
        moves[[OWN_RHO, OWN_SHARE]] = scaled @ self.own_process.derivatives(panel.years)
        moves[[YEAR_SD, YEAR_RHO]] = (self._year_derivatives() @ projected.sum(axis=0))[:, None]
        own_moves = scaled @ self.own_process.correlation(panel.years, panel.years)
        solved = self.solve(np.moveaxis(moves, 0, 2))[1]
        across = (own_moves[:, None] @ solved)[:, 0]
        weighted = self.weighted(own_moves[..., None])
        linked = self.gathered(weighted)[..., 0]
        own = np.diag((own_moves * weighted[..., 0]).sum(axis=1)) - linked @ self.shared_covariance @ linked.T
        return np.block([[np.tensordot(moves, solved), across.T], [across, own]]) / 2


class Solution(NamedTuple):
    """All the groups' equations at one point, and the covariates' slopes."""

    groups: list[Group]
    slopes: Array
    slope_covariance: Array
    deviance: float

    @property
    def contrast(self) -> Array:
        """What turns a panel's values into the residuals e."""
        return np.append(-self.slopes, 1.0)


def solve(layout: Layout, point: Array) -> Solution:
    """The mixed model's equations at a point."""
    variances = Variances.at(point)
    groups = [Group(panel, variances) for panel in layout.panels]
    products = np.sum([_summed_products(each.panel.values.mT, each.projected_values.mT) for each in groups], axis=0)
    covariance, log_determinant = inverse_of(products[:-1, :-1])
    slopes = covariance @ products[:-1, -1]
    n_contrasts = layout.n_broods.sum() - N_CURVE * len(groups) - len(slopes)
    deviance = sum(each.log_determinant for each in groups) + log_determinant + n_contrasts * math.log(2 * math.pi)
    return Solution(groups, slopes, covariance, float(deviance + products[-1, -1] - slopes @ products[:-1, -1]))


def gradient_of(solution: Solution) -> Array:
    """The deviance's gradient by a point's coordinates."""
    root = np.vstack([np.linalg.cholesky(solution.slope_covariance), np.zeros(len(solution.slopes))])
    columns = np.column_stack([root, solution.contrast])
    gradient = np.zeros(N_COMMON + len(solution.groups[0].variances.own))
    for group in solution.groups:
        common, gradient[N_COMMON + group.panel.stocks] = group.gradient(group.projected_values @ columns)
        gradient[:N_COMMON] += common
    return gradient


def information_of(solution: Solution) -> Array:
    """The average information about a point's coordinates, with the covariates' slopes taken as known."""
    size = N_COMMON + len(solution.groups[0].variances.own)
    information = np.zeros((size, size))
    for group in solution.groups:
        places = np.append(np.arange(N_COMMON), N_COMMON + group.panel.stocks)
        information[np.ix_(places, places)] += group.information(group.projected_values @ solution.contrast)
    return information
