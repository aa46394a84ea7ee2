"""One column's effect under a GAM's best line: its curve, and the partial residuals around it."""

import numpy as np
import pandas as pd
from scipy import special

from survest._core.inputs.frames import missing_column
from survest._core.types import Array, Column
from survest.gam.fitting.estimates import Fit
from survest.gam.model.specification import Data, Specification
from survest.gam.model.term import N_GRID_POINTS, term_slices


def typical_values(spec: Specification, data: Data) -> Array:
    """Each column's median, or a factor's average over its levels."""
    values = np.median(data.values, axis=0)
    for j, factor in spec.factors.items():
        values[j] = len(factor.levels)
    return values


class Effect:
    """Every term that reads one column, by default the first term's, with the other columns typical.

    A density's includes the intercept, and so does one that switches.
    """

    def __init__(self, spec: Specification, data: Data, fit: Fit, column: Column) -> None:
        own: dict[Column, int] = {}
        for term in fit.terms:
            for j in term.reads:
                own.setdefault(spec.labels[j], j)
        mapped = {spec.labels[j] for term in fit.terms for j in term.surface}
        own = dict(sorted(own.items(), key=lambda pair: pair[0] in mapped))  # a slice of a surface is the last choice
        if not own or (column is not None and column not in own):
            raise missing_column(pd.DataFrame(columns=list(own)), column, "column, among the model's terms")
        self.label = next(iter(own)) if column is None else column
        self.column = own[self.label]
        self.factor = spec.factors.get(self.column)
        self.spec = spec
        self.typical = typical_values(spec, data)
        self.data = data
        self.fit = fit
        placed = [pair for pair in zip(fit.terms, term_slices(fit.terms), strict=True) if self.column in pair[0].reads]
        # A factor's own effect, if it has one.
        placed = [pair for pair in placed if pair[0].by != self.column] or placed
        self.term = placed[0][0]
        switches = any(term.switches for term, _ in placed)
        has_intercept = switches or self.column in spec.density
        self.x = data.values[:, self.column]
        self.used = [*[0] * has_intercept, *(j for _, columns in placed for j in range(columns.start, columns.stop))]
        self.regime = fit.line.regime(data.values) * switches
        self.by = None if self.term.by == self.column else self.term.by
        self.level = np.zeros(len(self.x)) if self.by is None else data.values[:, self.by]

    def curve(self, tail: float) -> pd.DataFrame:
        """Each regime's curve over the range of its own rows, or a factor's effect at each of its levels."""
        solution = self.fit.solution
        parts = []
        for regime, level in np.unique([self.regime, self.level], axis=1).T.astype(int):
            x = self.term.grid(self.data.values[(self.regime == regime) & (self.level == level)], self.column)
            levels = np.full(len(x), level)
            basis = self._basis(x, np.full(len(x), regime), levels)
            places = self.fit.places[regime, self.used]
            estimate = basis @ solution.coef[places]
            se = np.sqrt(np.sum(basis @ solution.covariance[np.ix_(places, places)] * basis, axis=1))
            half = se * special.stdtrit(self.spec.family.wald_df(solution.df), 1 - tail)
            columns = {"effect": estimate, "lower": estimate - half, "upper": estimate + half, **self._named(levels)}
            parts.append(pd.DataFrame({"regime": regime, **columns}, index=pd.Index(self._shown(x), name=self.label)))
        return pd.concat(parts)

    def partial_residuals(self, index: pd.Index) -> pd.DataFrame:
        """Each training row's effect plus its residual."""
        eta = self.fit.rows(self.data).eta
        link = self.spec.family.link
        residuals = (self.data.y - link.mean(eta)) / np.maximum(link.mean_change(eta), 1e-12)  # on the link's scale
        coef = self.fit.solution.coef[self.fit.places[self.regime][:, self.used]]
        effect = np.sum(self._basis(self.x, self.regime, self.level) * coef, axis=1)
        columns = {"regime": self.regime, "value": self._shown(self.x), "partial_residual": effect + residuals}
        return pd.DataFrame(columns | self._named(self.level), index=index)

    def _named(self, levels: Array) -> dict[str, pd.Categorical]:
        """The column that only a smooth with a `by` has."""
        if self.by is None:
            return {}
        return {"level": pd.Categorical.from_codes(levels.astype(int), self.spec.factors[self.by].levels)}

    def _shown(self, x: Array) -> Array | pd.Categorical:
        return x if self.factor is None else pd.Categorical.from_codes(x.astype(int), self.factor.levels)

    def _basis(self, x: Array, regime: Array, levels: Array) -> Array:
        values = np.tile(self.typical, (len(x), 1))
        if self.by is not None:
            values[:, self.by] = levels
        values[:, self.column] = x
        return self.fit.best_design(values, regime)[0][:, self.used]


def surface_grid(spec: Specification, data: Data, fit: Fit, columns: object) -> tuple[pd.MultiIndex, Array]:
    """A grid over two columns, and the model's columns on it, with the others at their medians."""
    used = [j for j in fit.used if j not in spec.factors]
    if columns is None and (pairs := [term.surface for term in fit.terms if term.surface]):
        columns = [spec.labels[j] for j in pairs[0]]
    elif columns is None and used:
        last = [j for j in used + fit.line.columns if j != used[0]][-1:] or used
        columns = [spec.labels[used[0]], spec.labels[last[0]]]
    if not isinstance(columns, list | tuple | pd.Index | np.ndarray) or len(set(columns)) != 2 or len(columns) != 2:
        raise ValueError("A surface needs two different columns of numbers.")
    for label in set(columns).difference(spec.labels):
        raise missing_column(pd.DataFrame(columns=spec.labels), label, "columns")
    places = [spec.labels.index(label) for label in columns]
    if any(j in spec.factors for j in places):
        raise ValueError("A surface needs columns of numbers. For a factor, use effect_curve.")
    axes = [np.linspace(data.values[:, j].min(), data.values[:, j].max(), N_GRID_POINTS) for j in places]
    grid = pd.MultiIndex.from_product(axes, names=list(columns))
    values = np.tile(typical_values(spec, data), (len(grid), 1))
    values[:, places] = grid.to_frame().to_numpy()
    return grid, values
