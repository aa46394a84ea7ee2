"""The covariance of the null model's errors, for the dependence that a table can have: a linear mixed model, by REML.

    V = R(ρ) + Σ vₖ Zₖ Cₖ Zₖᵀ

R is AR(1) within each stock's series, over the rows' weights. Each Z is the design of a random effect: of the year,
whose C is AR(1) with a correlation of its own; of the stock, on the intercept and on each slope that may switch; of
rows with tied covariates; and the model's own. For those C is I. The restricted deviance is `solvers.criterion`'s.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack

from survest._core.inputs.arguments import check_limit
from survest._core.stats.autoregression import innovation_sd
from survest._core.stats.descent import WALL, minimise
from survest._core.time.arithmetic import Neighbours, find_neighbours, numbered, year_step
from survest._core.types import Array
from survest.gam.bootstrap.dependence import Dependence
from survest.gam.model.term_builder import MAX_DESIGN_VALUES
from survest.gam.solvers.criterion import Criterion, reml_total
from survest.gam.solvers.precision import Precision

_MOST_RHO = 0.97
# A variance's coordinate is ln(1 + its ratio to the variance of a level's mean error).
_LARGEST_VARIANCE = 12.0


class _Effect(NamedTuple):
    """A random effect. Where it is autocorrelated, `lags` holds the steps between each two levels."""

    design: Array
    lags: Array | None = None


def indicators(groups: Array) -> Array:
    """A column for each group, which is 1 in its rows."""
    return np.eye(groups.max() + 1)[groups]


def _effects(found: Dependence, random: list[Array], slopes: Array, weights: Array) -> list[_Effect]:
    ties = found.ties
    if found.name == "group" and ties is not None and len(ties) * (ties.max() + 1) > MAX_DESIGN_VALUES:
        ties = None  # too many for an effect each. They are resampled whole, which keeps what they share without one
    groupings = [each for each in (found.stocks, ties, *random) if each is not None]
    if found.shares_years and found.years is not None:
        groupings.insert(0, found.years)
    distinct: list[Array] = []
    for groups in map(numbered, groupings):
        if not any(numbered(groups, other).max() == groups.max() == other.max() for other in distinct):
            distinct.append(groups)
    n_levels = sum(each.max() + 1 for each in distinct) + slopes.shape[1] * (
        0 if found.stocks is None else found.stocks.max() + 1
    )
    check_limit(len(weights) * n_levels, MAX_DESIGN_VALUES, "rows x years, stocks and tied threshold values, in a test")

    effects = [_Effect(indicators(groups)) for groups in distinct]
    if found.shares_years and found.years is not None:
        years = np.unique(found.years)
        effects[0] = effects[0]._replace(lags=np.abs(years[:, None] - years) // year_step(years))
    if found.stocks is not None:
        effects += [_Effect(indicators(found.stocks) * slope[:, None]) for slope in slopes.T]
    return [each._replace(design=each.design / np.sqrt((weights @ each.design**2).mean())) for each in effects]


class ErrorModel:
    """The errors of rows that are in order of stock and year.

    Its `parameters` are atanh ρ, if the stocks have series; then each effect's variance, and any atanh of its own ρ.
    """

    def __init__(self, found: Dependence, random: list[Array], slopes: Array, weights: Array) -> None:
        self.root_weight = np.sqrt(weights / weights.mean())
        self.effects = _effects(found, random, slopes, self.root_weight**2)
        self.neighbours: Neighbours | None = None
        correlation = (-np.arctanh(_MOST_RHO), np.arctanh(_MOST_RHO))
        self.bounds = []
        self.start = []
        if found.has_series and found.years is not None:
            series = np.zeros(len(weights), dtype=np.int64) if found.stocks is None else found.stocks
            self.neighbours = find_neighbours(found.years, series)
            self.bounds.append(correlation)
            self.start.append(0.3)
        for effect in self.effects:
            self.bounds += [(0.0, _LARGEST_VARIANCE)] + [correlation] * (effect.lags is not None)
            self.start += [1.0] + [0.3] * (effect.lags is not None)

    def _within(self, parameters: Array) -> Precision:
        """The precision of the errors without their random effects."""
        if self.neighbours is None:
            return Precision(self.root_weight)
        return Precision(self.root_weight, self.neighbours.before, self.neighbours.carried(np.tanh(parameters[0])))

    def _roots(self, parameters: Array) -> list[Array]:
        """For each effect, a square root of its levels' covariance."""
        own = iter(parameters[self.neighbours is not None :])
        roots = []
        for effect in self.effects:
            sd = np.sqrt(np.expm1(next(own)))
            if effect.lags is None:
                roots.append(sd * np.eye(effect.design.shape[1]))
            else:
                roots.append(sd * np.linalg.cholesky(np.tanh(next(own)) ** effect.lags))
        return roots

    def precision(self, parameters: Array) -> Precision:
        """V⁻¹."""
        within = self._within(parameters)
        if not self.effects:
            return within
        design = np.hstack(
            [each.design @ root for each, root in zip(self.effects, self._roots(parameters), strict=True)]
        )
        return within.with_effects(design, np.ones(design.shape[1]))

    def covariance_times(self, parameters: Array, columns: Array) -> Array:
        """V times a (rows, columns) array."""
        product = columns / self.root_weight[:, None]
        carried = self._within(parameters).carried
        if carried is not None:  # the whitening filter has two diagonals, since the rows are in order
            bands = np.array([1 / innovation_sd(carried), np.roll(-carried / innovation_sd(carried), -1)])
            product = lapack.dtbtrs(bands, lapack.dtbtrs(bands, product, "L", "T")[0], "L")[0]
        product = product / self.root_weight[:, None]
        for effect, root in zip(self.effects, self._roots(parameters), strict=True):
            product += effect.design @ (root @ (root.T @ (effect.design.T @ columns)))
        return product

    def estimate(self, design: Array, response: Array) -> Array:
        """The parameters that maximise the restricted likelihood, for a null `design` of full rank."""
        columns = np.column_stack([*(each.design for each in self.effects), design, response])
        n_levels = columns.shape[1] - design.shape[1] - 1
        criterion = Criterion(len(response), design.shape[1], 1.0, True)
        products: dict[float, tuple[Array, float]] = {}

        def deviance(parameters: Array) -> float:
            key = 0.0 if self.neighbours is None else parameters[0]
            if key not in products:
                within = self._within(parameters)
                white = within.filtered(columns)
                products.update({key: (white.T @ white, within.log_det())})
                for old in list(products)[:-2]:  # differences in the other parameters need only the latest
                    del products[old]
            gram, log_det = products[key]
            if n_levels:
                root = linalg.block_diag(*self._roots(parameters), np.eye(design.shape[1] + 1))
                gram = root.T @ gram @ root + np.diag(np.arange(len(gram)) < n_levels)
            # Its pivots give ln|V| + ln|NᵀV⁻¹N|, and last the residual sum of squares.
            factor, failed = lapack.dpotrf(gram)
            pivots = np.maximum(factor.diagonal() ** 2, 1e-300)
            return WALL if failed else reml_total(criterion, pivots[-1], np.log(pivots[:-1]).sum() + log_det)

        if not self.bounds:
            return np.empty(0)
        if len(self.bounds) == 1:
            found = optimize.minimize_scalar(
                lambda at: deviance(np.array([at])), bounds=self.bounds[0], options={"xatol": 1e-3}
            )
            return np.array([found.x])
        return minimise(
            deviance, self.start, has_gradient=False, bounds=self.bounds, ftol=1e-7, gtol=1e-2, eps=1e-6
        ).point
