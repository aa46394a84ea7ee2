"""The statistics of the test of density dependence, for many resamples at once.

With r_w and r_y the residuals of the counted log abundance and of y from the model's other terms, the count's error
gives r_w r_y a mean of -(1 - leverage) s² when density has no effect. So the statistic is

    t = -Σ tᵢ / √Σ (tᵢ - their mean)²,    tᵢ = r_w r_y + (1 - leverage) s²

Regimes that differ in both abundance and survival would pass for a slope. So in a threshold model the other terms also
hold a step at the line that best explains y, and one at the line that best explains w: the double selection of Belloni,
Chernozhukov and Hansen (2014). Every resample searches for both afresh.

A regime's own slope is Σ tᵢ / Σ (r_w² - (1 - leverage) s²), for w within that regime, with a sandwich standard error.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survest._core.blocks import row_blocks
from survest._core.types import Array
from survest.gam.solvers.precision import Precision, Root

# The correction for observation error is reduced by this many rows' worth.
_FULLER = 3.0
_WORK_ARRAYS = 4


class Residuals:
    """Residuals from the null model, of rows that have been made independent."""

    def __init__(self, columns: Array, precision: Precision) -> None:
        self.columns = columns
        self.root = Root(precision)
        self.basis = linalg.orth(self.root.times(columns), rcond=1e-9)
        self.df = len(columns) - self.basis.shape[1]

    @functools.cached_property
    def exposure(self) -> Array:
        """How much a unit of observation variance in each row adds to the residual sum of squares."""
        return np.concatenate([np.sum(self(block) ** 2, axis=0) for block in _identity_blocks(len(self.columns))])

    def projected(self, white: Array) -> Array:
        """The residuals of columns that are independent already."""
        return white - self.basis @ (self.basis.T @ white)

    def __call__(self, columns: Array) -> Array:
        return self.projected(self.root.times(columns))


def _identity_blocks(n_rows: int) -> Iterator[Array]:
    for block in row_blocks(n_rows, n_rows):
        rows = range(n_rows)[block]
        yield np.eye(n_rows, len(rows), -rows[0])


class Sample(NamedTuple):
    """The data, or resamples of them. Both are (rows, resamples)."""

    counts: Array  # log abundance, as counted
    survival: Array  # y, once its rows have been made independent

    def blocks(self) -> Iterator["Sample"]:
        """A few resamples at a time, since a statistic takes several work arrays of their size."""
        n_rows, n_resamples = self.counts.shape
        for block in row_blocks(n_resamples, _WORK_ARRAYS * n_rows):
            yield Sample(self.counts[:, block], self.survival[:, block])


class Slopes(NamedTuple):
    """Each regime's slope on density in each resample. The arrays have shape (2, resamples)."""

    slope: Array  # NaN where the other terms leave nothing of a regime's densities
    se: Array

    @property
    def statistics(self) -> Array:
        return np.nan_to_num(-self.slope / self.se)


def _unit(columns: Array, lengths_before: Array) -> Array:
    """Each column with a length of 1, or of 0 if projecting it has left only rounding."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 1e-7 * lengths_before, lengths, np.inf)


class Statistic:
    """The test statistic under a null model. `sides`, of shape (rows, lines), gives the lines at which it may step."""

    def __init__(self, residuals: Residuals, sides: Array, abundance_steps: bool) -> None:
        self.residuals = residuals
        self.steps = self._directions(sides.astype(float))
        self.abundance_steps = abundance_steps

    def _directions(self, columns: Array) -> Array:
        white = self.residuals.root.times(columns)
        return _unit(self.residuals.projected(white), np.linalg.norm(white, axis=0))

    def best_lines(self, r_w: Array, r_y: Array) -> list[Array]:
        """Each resample's line that best explains y; and its line that best explains w, if abundance can step."""
        stepping = [] if not self.steps.size else [r_y, r_w] if self.abundance_steps else [r_y]
        return [np.abs(self.steps.T @ each).argmax(axis=0) for each in stepping]

    def _partial_residuals(self, controls: list[Array], r_w: Array, r_y: Array) -> tuple[Array, Array, Array]:
        """The two residuals and the exposure, once each resample's own further columns are projected out too."""
        exposure = self.residuals.exposure[:, None]
        done: list[Array] = []
        for control in controls:
            for earlier in done:
                control = control - earlier * np.sum(earlier * control, axis=0)
            done.append(unit := _unit(control, np.ones(1)))
            r_w, r_y = (each - unit * np.sum(unit * each, axis=0) for each in (r_w, r_y))
            exposure = exposure - self.residuals.root.transposed_times(unit) ** 2
        return r_w, r_y, exposure

    def residuals_after_best_step(self, white: Array) -> Array:
        """The residuals of each column, once it has been given the step that suits it best."""
        r = self.residuals.projected(white)
        return self._partial_residuals([self.steps[:, best] for best in self.best_lines(r, r)[:1]], r, r)[1]

    def overall(self, sample: Sample, sds: Array) -> Array:
        """The statistic of each resample."""
        return np.concatenate([self._overall(block, sds) for block in sample.blocks()])

    def _overall(self, sample: Sample, sds: Array) -> Array:
        r_w, r_y = self.residuals(sample.counts), self.residuals.projected(sample.survival)
        r_w, r_y, exposure = self._partial_residuals(
            [self.steps[:, best] for best in self.best_lines(r_w, r_y)], r_w, r_y
        )
        terms = r_w * r_y + exposure * sds[:, None] ** 2
        return -terms.sum(axis=0) / np.maximum(terms.std(axis=0) * np.sqrt(len(terms)), 1e-300)

    def searched_regimes(self, sample: Sample, sides: Array) -> Array:
        """Each resample's regimes, as the model's own search would find them: where two straight lines fit best."""
        r_w, r_y = self.residuals(sample.counts), self.residuals.projected(sample.survival)
        parts = np.ones((len(r_w), 1)), r_w, r_y, r_w**2, r_w * r_y
        above = [sides.T @ part for part in parts]
        explained = np.zeros((sides.shape[1], r_w.shape[1]))
        for n, w, y, ww, wy in (above, [part.sum(axis=0) - own for part, own in zip(parts, above, strict=True)]):
            explained += y**2 / n + (wy - w * y / n) ** 2 / np.maximum(ww - w**2 / n, 1e-9 * np.sum(r_w**2, axis=0))
        return sides[:, explained.argmax(axis=0)] > 0

    def slopes(self, sample: Sample, sds: Array, above: Array) -> Slopes:
        """The slope on each side of a line, whose sides `above` gives for each resample."""
        r_y = self.residuals.projected(sample.survival)
        steps = [self.steps[:, best] for best in self.best_lines(self.residuals(sample.counts), r_y)]
        controls = [*steps, self._directions(above.astype(float))]
        centred = sample.counts - sample.counts.mean(axis=0)
        found = []
        for side in (~above, above):
            own = self.residuals(centred * side)
            r_w, left, exposure = self._partial_residuals([*controls, self._directions(centred * ~side)], own, r_y)
            counting = exposure * sds[:, None] ** 2 * side
            # A smaller correction, after Fuller (1987), without which a short regime's slope would have no mean.
            room = np.sum(r_w**2, axis=0) / np.maximum(counting.sum(axis=0), 1e-150)
            counting = counting * np.minimum(room, 1) * np.maximum(1 - _FULLER / np.maximum(side.sum(axis=0), 1), 0)
            products, squares = r_w * left + counting, r_w**2 - counting
            spread = squares.sum(axis=0)
            spread = np.where(spread > 1e-9 * np.sum(own**2, axis=0), spread, np.nan)
            slope = products.sum(axis=0) / spread
            found.append((slope, np.maximum(np.linalg.norm(products - slope * squares, axis=0) / spread, 1e-150)))
        return Slopes(*np.swapaxes(found, 0, 1))
