"""What the broods say of the curves and the year effects, at one point of the variances. It is normal.

Write u = (γ, c) for what a group shares and the covariates' slopes. Given u, a stock's level and slope are

    θ = μ + A (z - D μ - r - X c) + noise of covariance C

where A and C are the likelihood's `curve_weights` and `curve_covariance`. So θ = A z + M u + noise, and any linear
function of θ and u has a mean and a variance in closed form (Henderson's mixed model equations).
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from survest._core.types import Array
from survest.recruitment.hierarchy.data import Layout
from survest.recruitment.hierarchy.fit import Fit
from survest.recruitment.hierarchy.likelihood import N_CURVE, Group, Solution, solve


class Posterior:
    """One group's posterior. `mean` and `covariance` are of u: the mean curve, the year effects and the slopes."""

    def __init__(self, group: Group, solution: Solution) -> None:
        self.group = group
        self.panel = group.panel
        self.years = slice(N_CURVE, N_CURVE + len(self.panel.years))
        self.slopes = slice(self.years.stop, None)
        self.mean = np.append(group.shared_values @ solution.contrast, solution.slopes)
        by_slopes = np.vstack([-group.shared_values[:, :-1], np.eye(len(solution.slopes))])
        self.covariance = by_slopes @ solution.slope_covariance @ by_slopes.T
        self.covariance[: self.years.stop, : self.years.stop] += group.shared_covariance
        weighted = group.curve_weights @ self.panel.values
        self.loadings = np.concatenate([group.curve_loadings(), -weighted[..., :-1]], axis=2)  # M
        self.curves = weighted[..., -1] + self.loadings @ self.mean  # each stock's expected θ

    def own_errors(self, places: Array | int, curves: Array, shared: Array) -> Array:
        """What is left of the broods of the stocks at `places`, given θ and u. It is 0 where there is no brood.

        Either `places` or the two arrays may have a leading axis: of stocks, or of draws.
        """
        values = self.panel.values[places]
        fitted = (
            self.panel.curve_columns[places] @ curves[..., None] + values[..., :-1] @ shared[..., self.slopes, None]
        )[..., 0]
        return (values[..., -1] - fitted - shared[..., self.years]) * self.panel.is_seen[places]

    def of_stocks(self, covariates: Array) -> tuple[Array, Array]:
        """Each stock's ln α at its row of standardised `covariates`, its slope, and c: their means and covariances."""
        n_slopes = covariates.shape[1]
        of_slopes = np.broadcast_to(np.eye(len(self.mean))[self.slopes], (len(covariates), n_slopes, len(self.mean)))
        loadings = np.concatenate([self.loadings, of_slopes], axis=1)
        means = np.column_stack([self.curves, of_slopes @ self.mean])
        covariances = loadings @ self.covariance @ loadings.mT
        covariances[:, :N_CURVE, :N_CURVE] += self.group.curve_covariance
        turn = np.tile(np.eye(N_CURVE + n_slopes), (len(covariates), 1, 1))
        turn[:, 0, 1:] = np.column_stack([np.ones(len(covariates)), covariates])
        return (turn @ means[..., None])[..., 0], turn @ covariances @ turn.mT

    def draw_shared(self, shocks: Array) -> Array:
        """Draws of u, from standard normal `shocks` of shape (draws, len(mean)).

        The slopes come from the last columns of `shocks` alone, so that groups can share their draws of them.
        """
        root = linalg.cholesky(self.covariance[::-1, ::-1], lower=True)[::-1, ::-1]
        return self.mean + shocks @ root.T

    def draw_curves(self, place: int, shared: Array, shocks: Array) -> Array:
        """Draws of one stock's θ, given those of u."""
        noise = shocks @ np.linalg.cholesky(self.group.curve_covariance[place]).T
        return self.curves[place] + (shared - self.mean) @ self.loadings[place].T + noise


def posteriors_at(layout: Layout, point: Array) -> list[Posterior]:
    """Each group's posterior at one point of the variances."""
    solution = solve(layout, point)
    return [Posterior(group, solution) for group in solution.groups]


def over_design(fit: Fit) -> Iterator[list[Posterior]]:
    """The posteriors at each point of the design, one at a time so that memory stays bounded."""
    return (posteriors_at(fit.layout, point) for point in fit.points)


def pooled_spread(centre: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """The scale and the degrees of freedom of a t that stands for the design's normals, which lie on the first axis.

    The degrees of freedom are Satterthwaite's, 2 / Var(ln variance).
    """
    logs = np.log(variances)
    scale = np.sqrt(np.exp(logs.mean(axis=0)) + ((means - centre) ** 2).mean(axis=0))
    return scale, 2 / np.clip(logs.var(axis=0), 1e-6, 1.0)
