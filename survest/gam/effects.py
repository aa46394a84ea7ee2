"""One column's effect under a GAM's best line: its curve, and the partial residuals around it."""

import numpy as np
import pandas as pd
from scipy import special

from survest._core.tables import missing_column
from survest._core.types import Array, Column
from survest.gam.fit import Fit
from survest.gam.specification import Data, Specification
from survest.gam.terms import design, term_slices

_N_POINTS = 100


class Effect:
    """The term of one column, by default the first term's. A density's includes the intercept."""

    def __init__(self, spec: Specification, data: Data, fit: Fit, column: Column) -> None:
        own = {
            spec.labels[term.argument.columns[0]]: j for j, term in enumerate(fit.terms) if term.role != "interaction"
        }
        if not own or (column is not None and column not in own):
            raise missing_column(pd.DataFrame(columns=list(own)), column, "column, among the model's terms")
        self.label = next(iter(own)) if column is None else column
        self.data = data
        self.fit = fit
        term = fit.terms[own[self.label]]
        columns = term_slices(fit.terms)[own[self.label]]
        self.x = term.argument.at(data.values)
        self.used = [*[0] * term.switches, *range(columns.start, columns.stop)]
        self.regime = fit.line.regime(data.values) * term.switches

    def curve(self, tail: float) -> pd.DataFrame:
        """Each regime's curve over the range of its own rows."""
        solution = self.fit.solution
        parts = []
        for regime in np.unique(self.regime):
            x = np.linspace(self.x[self.regime == regime].min(), self.x[self.regime == regime].max(), _N_POINTS)
            basis = self._basis(x)
            places = self.fit.places[regime, self.used]
            estimate = basis @ solution.coef[places]
            se = np.sqrt(np.sum(basis @ solution.covariance[np.ix_(places, places)] * basis, axis=1))
            half = se * special.stdtrit(solution.df, 1 - tail)
            columns = {"effect": estimate, "lower": estimate - half, "upper": estimate + half}
            parts.append(pd.DataFrame({"regime": regime, **columns}, index=pd.Index(x, name=self.label)))
        return pd.concat(parts)

    def partial_residuals(self, index: pd.Index) -> pd.DataFrame:
        """Each training row's effect plus its residual."""
        values = self.data.values
        residuals = self.data.y - self.fit.effects(values, self.fit.line.regime(values)).sum(axis=1)
        effect = np.sum(
            self._basis(self.x) * self.fit.solution.coef[self.fit.places[self.regime][:, self.used]], axis=1
        )
        return pd.DataFrame(
            {"regime": self.regime, "value": self.x, "partial_residual": effect + residuals}, index=index
        )

    def _basis(self, x: Array) -> Array:
        return design(self.fit.terms, np.tile(x[:, None], self.data.values.shape[1]))[:, self.used]


def surface_grid(spec: Specification, data: Data, fit: Fit, columns: object) -> tuple[pd.MultiIndex, Array]:
    """A grid over two columns, and the model's columns on it, with the others at their medians."""
    used = fit.used
    if columns is None:
        last = [j for j in used + fit.line.columns if j != used[0]][-1:] or used
        columns = [spec.labels[used[0]], spec.labels[last[0]]]
    if not isinstance(columns, list | tuple | pd.Index | np.ndarray) or len(set(columns)) != 2 or len(columns) != 2:
        raise ValueError("A surface needs two different columns.")
    for label in set(columns).difference(spec.labels):
        raise missing_column(pd.DataFrame(columns=spec.labels), label, "columns")
    places = [spec.labels.index(label) for label in columns]
    axes = [np.linspace(data.values[:, j].min(), data.values[:, j].max(), _N_POINTS) for j in places]
    grid = pd.MultiIndex.from_product(axes, names=list(columns))
    values = np.tile(np.median(data.values, axis=0), (len(grid), 1))
    values[:, places] = grid.to_frame().to_numpy()
    return grid, values
