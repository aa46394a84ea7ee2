"""The line across which a variable steps most, beside a linear model: a search that needs no smoothing.

With r the residuals from an orthonormal design B, and g a regime's indicator, a step in the mean lowers the sum of
squares by (gᵀr)² / (gᵀg - |Bᵀg|²). Those are sums over one side of a line, so the sweep gives them for every line.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survest._core.blocks import row_blocks
from survest._core.compiled.jit import kernel
from survest._core.types import Array
from survest.gam.model.specification import LineSearch, Specification
from survest.gam.splits.plane import Plane, make_plane
from survest.gam.splits.sweep import Walk

# With 2 ln(lines tried), what a step must add to twice the log-likelihood. Chance then gives one in under 5% of tables.
_PRICE = 5.0


class Lines(NamedTuple):
    """The candidate lines on one set of threshold covariates."""

    columns: list[int]
    plane: Plane
    fixed: Array | None

    def equation(self, number: int) -> Array:
        """One of them, as (coefficients..., threshold) in the data's units."""
        return self.plane.in_data_units(np.array([number]))[0] if self.fixed is None else self.fixed


class Step(NamedTuple):
    """The best line for one variable."""

    lines: Lines
    number: int
    evidence: float  # twice the rise in log-likelihood, less the price of the search

    @property
    def above(self) -> Array:
        return self.lines.plane.above(self.number)


def lines_of(search: LineSearch, values: Array) -> list[Lines]:
    """Every line that the model's own search tries."""
    found = [Lines(each, make_plane(search, values[:, each]), search.fixed_line) for each in search.choices]
    return [each for each in found if len(each.plane.splits.lines)]


def environmental_lines(spec: Specification, values: Array, min_fraction: float | None = None) -> list[Lines]:
    """The lines that do not read the density. A step in survival at some density is itself density dependence."""
    search = spec.search
    if search is None or not (columns := [j for j in search.columns if j not in spec.density]):
        return []
    search = search if min_fraction is None else replace(search, min_fraction=min_fraction)
    return lines_of(search if columns == search.columns else replace(search, columns=columns, fixed_line=None), values)


def best_step(
    candidates: list[Lines], design: Array, response: Array, root_weight: Array, in_spread: bool = False
) -> Step | None:
    """The best step in the mean of `response`, or `in_spread` in its variance too. `design` must span a constant."""
    basis = linalg.orth(design * root_weight[:, None], rcond=1e-9)
    residuals = response * root_weight - basis @ (basis.T @ (response * root_weight))
    residuals /= max(np.linalg.norm(residuals), 1e-150)
    n_rows = len(residuals)
    products = np.column_stack([root_weight, residuals, basis]) * root_weight[:, None]
    columns = np.column_stack([np.ones(n_rows), residuals**2, products])
    best = None
    for lines in candidates:
        n_lines = len(lines.plane.splits.lines)
        above, total = np.zeros(n_rows, dtype=bool), np.zeros(columns.shape[1])
        for block in row_blocks(n_lines, len(total)):
            sums = np.empty((len(range(n_lines)[block]), len(total)))
            _sums_above_lines(lines.plane.points, lines.plane.splits.walk, block.start, columns, above, total, sums)
            length = sums[:, 2] - np.sum(sums[:, 4:] ** 2, axis=1)
            share = sums[:, 3] ** 2 / np.where(length > 1e-8 * sums[:, 2], length, np.inf)
            rise = -n_rows * np.log(np.maximum(1 - share, 1e-12))
            if in_spread:
                rise += _rise_by_spread(sums[:, :4], columns[:, :4].sum(axis=0))
            evidence = float(rise.max()) - 2 * math.log(n_lines) - _PRICE
            if best is None or evidence > best.evidence:
                best = Step(lines, block.start + int(rise.argmax()), evidence)
    return best


def _rise_by_spread(above: Array, total: Array) -> Array:
    """Bartlett's statistic for the two sides' variances, from each side's count, Σ r², Σ weight and Σ √weight r."""
    sides = np.array([above, total - above])
    df = np.maximum(sides[..., 0] - 1, 1e-9)
    squares = np.maximum(sides[..., 1] - sides[..., 3] ** 2 / np.maximum(sides[..., 2], 1e-300), 1e-12)
    return df.sum(axis=0) * np.log(squares.sum(axis=0) / df.sum(axis=0)) - np.sum(df * np.log(squares / df), axis=0)


@kernel
def _sums_above_lines(
    points: Array, walk: Walk, first: int, columns: Array, above: Array, total: Array, sums: Array
) -> None:
    """The sums of `columns` over the rows above each of the next `len(sums)` lines. `above` and `total` run on."""
    for i in range(first, first + len(sums)):
        for move in range(walk.ends[i - 1] if i else 0, walk.ends[i]):
            row = walk.moves[move]
            now = points[row, 0] * walk.lines[i, 0] + points[row, 1] * walk.lines[i, 1] > walk.lines[i, 2]
            if now != above[row]:
                above[row] = now
                for j in range(len(total)):
                    total[j] += columns[row, j] if now else -columns[row, j]
        for j in range(len(total)):
            sums[i - first, j] = total[j]
