"""A fitted GAM, and its linear predictor for rows of the model's columns.

In regime r the linear predictor is x βᵣ, with variance x V xᵀ for the Bayesian covariance V (Wood 2017, section 6.10).
A threshold model mixes that over regimes or lines: see `mixture`.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from survest._core.blocks import row_blocks
from survest._core.saving.storage import record
from survest._core.types import Array
from survest.gam.fitting import extrapolation
from survest.gam.fitting.extrapolation import Curves, Extension
from survest.gam.fitting.line_weights import Rivals
from survest.gam.fitting.mixture import Fits, Mixture, moments, with_selection_cost
from survest.gam.model.counting import Counting
from survest.gam.model.response.family import Family, FittedRows
from survest.gam.model.response.predictive import Components
from survest.gam.model.specification import Data, Specification
from survest.gam.model.term import Curve, Term, design, random_terms, term_slices
from survest.gam.solvers.general_model import Nuisance
from survest.gam.solvers.least_squares import Solution
from survest.gam.splits.plane import regimes


@record("gam.line")
class Line:
    """The best line. A model with no threshold has one with no columns, which every row is below."""

    columns: list[int]
    equation: Array  # (coefficients..., threshold), in the data's units
    number: int  # its place among the splits
    n_splits: int

    def regime(self, values: Array) -> Array:
        """Each row's regime, 0 or 1."""
        return regimes(values[:, self.columns], self.equation[None])[:, 0].astype(int)


@record("gam.fit")
class Fit:
    """A GAM's estimates."""

    order: Array  # the training rows, in an order that their values alone decide
    offered: list[Term]
    terms: list[Term]  # those that selection kept
    places: Array  # (regimes, columns of the design): the coefficient of each
    line: Line
    solution: Solution  # under the best line
    mixture: Mixture
    extension: Extension | None  # None leaves each curve to its basis
    cost: float  # the degrees of freedom that intervals pay for choosing the smoothing, the terms and the line
    rivals: Rivals | None  # other lines, which say how sure a row's regime is
    nuisance: Nuisance
    counting: Counting | None = None
    real_share: float = 1.0  # of the errors' variance, that is process error

    @property
    def used(self) -> list[int]:
        """The columns that predictions read."""
        return sorted({j for term in self.terms for j in term.reads}.union(self.line.columns))

    @property
    def extended(self) -> dict[int, Curve]:
        """The curves of the terms that leave their basis outside a regime's own rows, by their term's place."""
        return {} if self.extension is None else extrapolation.extended(self.terms)

    def environmental_regime(self, spec: Specification, values: Array) -> Array:
        """Each row's regime; or 0 for all if the line reads the density, and so is itself density dependence."""
        return self.line.regime(values) * set(spec.density).isdisjoint(self.line.columns)

    @property
    def dispersion(self) -> float:
        """The scale that is reported, less any observation error."""
        return float(self.nuisance.dispersion or self.solution.scale * self.real_share)

    def family(self, spec: Specification) -> Family:
        """The family, at the estimates of its parameters."""
        return spec.family.at(self.nuisance.estimates)

    def mean(self, values: Array, respond: Callable[[slice, Array], Array] | None = None) -> Array:
        """The linear predictor of each row, less its offset; or the mean over lines of `respond(rows, that)`."""
        parts = []
        for rows in self._blocks(values):
            above = regimes(values[rows, self.line.columns], self.mixture.lines)
            means = self._moments(self.mixture, values[rows], above, False)[0]
            parts.append((means if respond is None else respond(rows, means)) @ self.mixture.weight)
        return np.concatenate(parts)

    def rows(self, training: Data) -> FittedRows:
        """The `training` rows, with their linear predictor under the best line. No curve is extended."""
        lower, upper = self.solution.coef[self.places].dot(design(self.terms, training.values).T)
        eta = np.where(self.line.regime(training.values), upper, lower) + training.offset
        return FittedRows(training.y, eta, training.weights, self.solution.scale, self.solution.df)

    def _with_new_levels(self, parts: Components, values: Array, family: Family) -> Components:
        """Add the variance of levels of random effects that the fit never saw, and allow for how few levels gave it.

        Each part of a row's variance has its own degrees of freedom: one fewer than its levels, for a random effect.
        The row's are their harmonic mean, weighted by those parts, which is close to Cochran and Cox's (1950) rule.
        """
        random = [(term.width, j) for term in random_terms(self.terms) for j in term.reads]
        new = [(m, self.nuisance.sds[j], values[:, [j]] == m) for m, j in random if (values[:, j] == m).any()]
        if not new:
            return parts
        variances = parts.sds**2 + sum(sd**2 * is_new for _, sd, is_new in new)
        inverse_df = 1 / parts.df
        noise = family.has_scale * self.solution.scale / len(self.order)
        for m, sd, is_new in new:
            among = (sd**2 + noise * m) * (1 + 1 / m)  # what the scatter of the m levels' means stands for
            inverse_df = inverse_df + is_new * np.minimum(among / (variances + parts.noise), 1) * np.maximum(
                1 / (m - 1) - 1 / parts.df, 0
            )
        return family.with_df(parts._replace(sds=np.sqrt(variances)), np.maximum(1 / inverse_df, 1.0))

    def components(
        self, values: Array, noise: Array, family: Family, factor: Array | None = None
    ) -> Iterator[tuple[slice, Components]]:
        """The linear predictor's distribution, in blocks of rows.

        `noise` multiplies the scale in each row, and `factor` the variance of its curve.
        """
        mixture = with_selection_cost(self.mixture, self.cost)
        for rows in self._blocks(values):
            covariates = values[rows, self.line.columns]
            if self.rivals is None:
                means, variances = self._moments(mixture, values[rows], regimes(covariates, mixture.lines), True)
                df = mixture.df
                weights = mixture.weight
            else:
                twice = values[rows].repeat(2, axis=0)  # once in each regime
                above = np.arange(len(twice))[:, None] % 2 == 1
                means, variances = self._moments(mixture, twice, above, True).reshape(2, -1, 2)
                df = mixture.df.repeat(2)
                chance = np.minimum(regimes(covariates, self.rivals.lines) @ self.rivals.weight, 1.0)
                weights = np.array([1 - chance, chance]).T
            if factor is not None:
                variances = variances * factor[rows, None]
            parts = Components(
                means, np.sqrt(variances), family.wald_df(df), weights, noise[rows, None] * mixture.scale
            )
            yield rows, self._with_new_levels(parts, values[rows], family)

    def as_known(self) -> "Fit":
        """The fit as mgcv sees it, with no cost for its choices and with each spline extrapolated by its own basis."""
        return replace(
            self,
            extension=None,
            cost=0.0,
            rivals=None,
            nuisance=replace(self.nuisance, sds=dict.fromkeys(self.nuisance.sds, 0.0)),
        )

    def best_design(self, values: Array, regime: Array) -> tuple[Array, Array]:
        """The design in each row's `regime` of the best line, and what each term gains beyond that regime's rows."""
        rows = design(self.terms, values)
        gains = np.zeros((len(values), len(self.terms)))
        if self.extension is not None:
            chosen = self.extended
            z = extrapolation.arguments(chosen, values)
            beyond = extrapolation.extend_design(self._curves, z, regime, self.extension.best_reach, rows)
            gains[:, list(chosen)] = beyond * self.extension.slopes
        return rows, gains

    def coefficient_rows(self, values: Array) -> Array:
        """What each row multiplies the best line's coefficients by."""
        regime = self.line.regime(values)
        rows = np.zeros((len(values), len(self.solution.coef)))
        np.put_along_axis(rows, self.places[regime], self.best_design(values, regime)[0], axis=1)
        return rows

    def effects(self, values: Array, regime: Array) -> Array:
        """The intercept and each term's effect under the best line, in each row's `regime`."""
        rows, gains = self.best_design(values, regime)
        parts = rows * self.solution.coef[self.places[regime]]
        effects = np.add.reduceat(parts, [0, *(columns.start for columns in term_slices(self.terms))], axis=1)
        effects[:, 1:] += gains
        return effects

    def _blocks(self, values: Array) -> Iterator[slice]:
        n_coefficients = len(self.solution.coef)
        n_lines = len(self.mixture.weight) * (1 + n_coefficients**2 // 200) + (
            0 if self.rivals is None else len(self.rivals.lines)
        )
        return row_blocks(len(values), n_lines + n_coefficients)

    @functools.cached_property
    def _curves(self) -> Curves:
        return extrapolation.make_curves(self.terms, self.extended)

    def _moments(self, mixture: Mixture, values: Array, above: Array, with_variances: bool) -> Array:
        if self.extension is None:
            fits = Fits(mixture.coef, mixture.covariance, self.places, np.empty((0, 2, 0, 0)), np.empty(0), 0.0)
        else:
            own = self.extension
            fits = Fits(mixture.coef, mixture.covariance, self.places, own.reach, own.slopes, own.slope_variance)
        z = extrapolation.arguments(self.extended, values)
        return moments(fits, self._curves, design(self.terms, values), z, np.ascontiguousarray(above), with_variances)
