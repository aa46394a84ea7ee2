"""Generalised least squares: the errors' inverse covariance, under weights, AR(1) errors and random effects.

D whitens the errors: it multiplies each row by the root of its weight, and takes AR(1) innovations (the Prais-Winsten
transformation). With random effects of design Z and penalties Λ held fixed, Woodbury's identity gives the precision

    Q = Dᵀ (I - F Fᵀ) D,    where F = D Z (ZᵀDᵀD Z + Λ)^-½

So a search need never solve for those effects.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from survest._core.stats.autoregression import innovation_of, innovation_sd
from survest._core.time.arithmetic import find_neighbours
from survest._core.types import Array
from survest.gam.model.specification import Data, Specification


class Coupling(NamedTuple):
    """What kernels need of Q besides its diagonal."""

    switching: Array  # the columns that switch, as they are
    own: int  # where the data's columns hold those times Q's diagonal. The columns of Dᵀ F follow, to the end
    before: Array
    after: Array
    links: Array  # the entry of DᵀD for each row and the one before


class Precision(NamedTuple):
    """The precision Q, held as its parts."""

    root_weight: Array
    before: Array | None = None  # with AR(1) errors
    carried: Array | None = None
    spread: Array | None = None  # F

    def filtered(self, columns: Array) -> Array:
        """D times a (rows, columns) array."""
        scaled = columns * self.root_weight[:, None]
        if self.carried is None:
            return scaled
        return innovation_of(scaled, scaled[self.before], self.carried[:, None])

    def unfiltered(self, columns: Array) -> Array:
        """Dᵀ times a (rows, columns) array."""
        if self.carried is not None and self.before is not None:
            columns = columns / innovation_sd(self.carried)[:, None]
            has_before = self.before != np.arange(len(columns))
            columns[self.before[has_before]] -= (self.carried[:, None] * columns)[has_before]
        return columns * self.root_weight[:, None]

    def with_effects(self, design: Array, penalties: Array) -> "Precision":
        """This precision, with random effects of this design and these penalties added."""
        filtered = self.filtered(design)
        factor = np.linalg.cholesky(filtered.T @ filtered + np.diag(penalties))
        return self._replace(spread=linalg.solve_triangular(factor, filtered.T, lower=True).T)

    def times(self, columns: Array) -> Array:
        """Q times a (rows, columns) array."""
        white = self.filtered(columns)
        return self.unfiltered(white if self.spread is None else white - self.spread @ (self.spread.T @ white))

    def log_det(self) -> float:
        """The log determinant of the AR(1) errors' correlation matrix."""
        return 0.0 if self.carried is None else float(2 * np.log(innovation_sd(self.carried)).sum())

    @property
    def is_diagonal(self) -> bool:
        return self.carried is None and self.spread is None

    def for_kernels(self, switching: Array, right: Array) -> tuple[Array, Coupling]:
        """The columns whose sums over a regime give its cross-products, which start with `right`; and the coupling."""
        rows = np.arange(len(switching))
        before = rows if self.before is None else self.before
        carried = np.zeros(len(rows)) if self.carried is None else self.carried
        has_before = before != rows
        after = rows.copy()
        after[before[has_before]] = rows[has_before]
        pull = carried / innovation_sd(carried) ** 2
        diagonal = self.root_weight**2 * (1 + carried * pull + (carried * pull)[after] * (after != rows))
        links = -pull * self.root_weight * self.root_weight[before]
        parts = [right, switching * diagonal[:, None], *([] if self.spread is None else [self.unfiltered(self.spread)])]
        coupling = Coupling(np.ascontiguousarray(switching), right.shape[1], before, after, links)
        return np.ascontiguousarray(np.hstack(parts)), coupling


def precision_of(spec: Specification, data: Data, rho: float) -> Precision:
    """The precision of a Gaussian model's errors, given the random effects."""
    if not spec.ar1:
        return Precision(np.sqrt(data.weights))
    neighbours = find_neighbours(data.years, data.series)
    return Precision(np.sqrt(data.weights), neighbours.before, neighbours.carried(rho))


class Root:
    """A square root A of the precision, Q = AᵀA. Multiplying by it makes the errors independent."""

    def __init__(self, precision: Precision) -> None:
        self.precision = precision
        spread = np.empty((len(precision.root_weight), 0)) if precision.spread is None else precision.spread
        self.directions, lengths, _ = np.linalg.svd(spread, full_matrices=False)
        self.shrinkage = (1 - np.sqrt(np.maximum(1 - lengths**2, 0)))[:, None]

    def _shrunk(self, columns: Array) -> Array:
        return columns - self.directions @ (self.shrinkage * (self.directions.T @ columns))

    def times(self, columns: Array) -> Array:
        """A times a (rows, columns) array."""
        return self._shrunk(self.precision.filtered(columns))

    def transposed_times(self, columns: Array) -> Array:
        """Aᵀ times a (rows, columns) array."""
        return self.precision.unfiltered(self._shrunk(columns))
