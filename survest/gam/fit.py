"""A fitted GAM, and what it says of rows of the model's columns."""

from collections.abc import Iterator

import numpy as np

from survest._core.estimator import row_blocks
from survest._core.storage import record
from survest._core.types import Array
from survest.gam import predictive
from survest.gam.lines import regimes
from survest.gam.penalised import Solution
from survest.gam.predictive import Components, Mixture
from survest.gam.terms import Term, design, term_slices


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

    @property
    def used(self) -> list[int]:
        """The columns that predictions read."""
        return sorted({j for term in self.terms for j in term.argument.columns}.union(self.line.columns))

    def mean(self, values: Array) -> Array:
        """The prediction for each row."""
        blocks = (predictive.component_means(self.mixture, self.places, *block) for _, *block in self._blocks(values))
        return np.concatenate([means @ self.mixture.weight for means in blocks])

    def components(self, values: Array, with_noise: bool) -> Iterator[tuple[slice, Components]]:
        """The distribution of the curve, or of a new observation, a block of rows at a time."""
        for rows, columns, above in self._blocks(values):
            means = predictive.component_means(self.mixture, self.places, columns, above)
            variances = predictive.component_variances(self.mixture, self.places, columns, above)
            yield rows, Components(means, np.sqrt(variances + with_noise * self.mixture.scale))

    def effects(self, values: Array, regime: Array) -> Array:
        """The intercept and each term's effect under the best line, in each row's `regime`."""
        parts = design(self.terms, values) * self.solution.coef[self.places[regime]]
        return np.add.reduceat(parts, [0, *(columns.start for columns in term_slices(self.terms))], axis=1)

    def _blocks(self, values: Array) -> Iterator[tuple[slice, Array, Array]]:
        for rows in row_blocks(len(values), len(self.mixture.weight) + len(self.solution.coef)):
            above = regimes(values[rows, self.line.columns], self.mixture.lines)
            yield rows, design(self.terms, values[rows]), above
