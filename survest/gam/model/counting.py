"""A GAM whose density was counted with error, by regression calibration.

Log survival is y = ln(end) - w, for a counted log abundance w, so the count's error is in both y and its predictor.
With x̃ = E[x | w] and v = Var[x | w],

    y + (w - x̃) = f(x̃) + Σ g(E) + e,    Var e = σ² / weight + (1 + f')² v

So the rows are rewritten, and then fitted as any others are. For their weights, σ² and f' come from a linear fit. In a
threshold model, true abundance may step in its mean and its spread across a line of its own.
"""

from typing import NamedTuple

import numpy as np

from survest._core.saving.storage import record
from survest._core.stats.calibration import Calibrated, Calibration
from survest._core.types import Array
from survest.gam.model.specification import Specification


@record("gam.other_columns")
class OtherColumns:
    """The design that true log abundance is regressed on: the model's other amounts, and its factors' levels."""

    amounts: list[int]
    centre: Array
    spread: Array
    levels: dict[int, Array]  # by column, those that the training rows have
    line_columns: list[int] | None = None  # these two give a line at which abundance steps
    line: Array | None = None

    def is_above(self, values: Array) -> Array:
        """Which rows are above that line."""
        return (
            np.zeros(len(values), dtype=bool)
            if self.line is None
            else values[:, self.line_columns] @ self.line[:-1] > self.line[-1]
        )

    def design(self, values: Array) -> Array:
        """A level that the training rows lack is the average of theirs."""
        blocks = [np.ones((len(values), 1)), (values[:, self.amounts] - self.centre) / self.spread]
        for j, levels in self.levels.items():
            is_level = values[:, [j]] == levels
            blocks.append(np.where(is_level.any(axis=1, keepdims=True), is_level, 1 / len(levels)))
        return np.hstack(blocks if self.line is None else [*blocks, self.is_above(values)[:, None]])

    def variance_of_new_levels(self, values: Array, coef: Array) -> Array:
        """For each row, the variance among the levels of any factor in which its own is new."""
        variance = np.zeros(len(values))
        first = 1 + len(self.amounts)
        for j, levels in self.levels.items():
            if len(levels) > 1:
                variance += coef[first : first + len(levels)].var(ddof=1) * ~np.isin(values[:, j], levels)
            first += len(levels)
        return variance


def other_columns(spec: Specification, values: Array) -> OtherColumns:
    """A factor is left out if its levels would take over half of the rows' degrees of freedom."""
    amounts = [j for j in range(len(spec.labels)) if j not in spec.factors and j not in spec.density]
    levels: dict[int, Array] = {}
    for own, j in sorted(((np.unique(values[:, j]), j) for j in spec.factors), key=lambda pair: len(pair[0])):
        if len(own) + sum(map(len, levels.values())) <= len(values) / 2:
            levels[j] = own
    own = values[:, amounts]
    return OtherColumns(amounts, own.mean(axis=0), np.maximum(own.std(axis=0), 1e-300), levels)


class TrueRows(NamedTuple):
    """Rows whose density is its true value's expectation."""

    values: Array
    error: Array  # w - x̃, which the counted y lacks
    variance: Array  # that observation error adds to y
    change: Array  # see `Calibrated`. It has a column for each τ²


@record("gam.counting")
class Counting:
    """What a fit learnt of its counts' errors."""

    others: OtherColumns
    calibration: Calibration
    gain: float  # 1 + f': the slope of ln(end) in true log abundance
    variance: float  # σ², by the linear fit
    unit: float = 1.0  # keeps the mean weight as it was
    above: Calibration | None = None  # where abundance has another spread above its line; `calibration` is then below

    def true_rows(self, spec: Specification, values: Array, sds: Array) -> TrueRows:
        """Rows of the model's columns with their densities calibrated, given these observation errors."""
        j = spec.density[0]
        unknown = self.others.variance_of_new_levels(values, self.calibration.coef)
        given = values[:, j], sds, self.others.design(values), unknown
        true = self.calibration.at(*given)
        change = true.change[:, None]
        if self.above is not None:
            is_above = self.others.is_above(values)
            true = Calibrated(*np.where(is_above, self.above.at(*given), true))
            change = true.change[:, None] * np.column_stack([~is_above, is_above])
        rewritten = values.copy()
        rewritten[:, j] = true.mean
        return TrueRows(rewritten, values[:, j] - true.mean, self.gain**2 * true.variance, change)

    def weights(self, given: Array, added: Array) -> Array:
        """The rows' weights, once observation error has `added` to the variance that their `given` weights imply."""
        return given / (1 + given * added / self.variance) * self.unit
