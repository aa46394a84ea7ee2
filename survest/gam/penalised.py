"""One set of terms on one table: the criterion of any split, and the fit that goes with it."""

from collections.abc import Sequence

import numpy as np

from survest._core.parallel import progress_bar
from survest._core.types import Array, Progress, State
from survest.gam import search
from survest.gam.smoothing import SMALLEST_RSS
from survest.gam.splits import Splits
from survest.gam.terms import design, term_slices

_LINES_PER_CALL = 2000
# Bounds and criteria are rounded differently, so a bound has to clear the best by this much.
ROUNDING = 1e-9


def coefficient_layout(terms: Sequence[State], n_regimes: int) -> search.Layout:
    """The `layout` that the search's kernels read."""
    regimes = (0, 1) if n_regimes == 2 else (-1,)
    straight = [(0, side, -1) for side in regimes]
    wiggly = []
    n_groups = 0
    width = 1
    for term, columns in zip(terms, term_slices(terms), strict=True):
        for side in regimes if term["role"] == "density" else (-1,):
            straight.append((columns.start, side, -1))
            wiggly += [(column, side, n_groups) for column in range(columns.start + 1, columns.stop)]
            n_groups += term["k"] > 2
        width = columns.stop
    source, sides, group = np.array([*straight, *wiggly, (width, -1, -1)]).T.copy()
    return source, sides, group


class PenalisedProblem:
    """Penalised least squares for `terms`. With two regimes, the intercept and density terms switch."""

    def __init__(
        self, terms: Sequence[State], values: Array, y: Array, n_regimes: int, criterion: str, gamma: float
    ) -> None:
        self.n_rows = len(y)
        self.gamma = gamma
        self.is_reml = criterion == "reml"
        self.centre = y.mean()
        self.spread = y.std()
        self.data = np.column_stack([design(terms, values), (y - self.centre) / self.spread])
        self.layout = source, side, group = coefficient_layout(terms, n_regimes)
        self.n_straight = int(np.sum(group[:-1] < 0))
        self.n_penalties = int(group.max() + 1)
        settings = (float(len(y)), float(self.n_straight), gamma, float(self.is_reml))
        n_switching = int(np.sum(side == 1))
        self.model = (
            self.data,
            self.data.T @ self.data,
            n_switching,
            self.layout,
            settings,
            self.is_reml / len(y),
        )
        # For each regime, the coefficient of each column of the design.
        self.places = np.empty((2, self.data.shape[1] - 1), dtype=np.int64)
        for regime in (0, 1):
            used = np.flatnonzero(side[:-1] != 1 - regime)
            self.places[regime, source[used]] = used

    def temper(self, df_share: float, det_power: float) -> None:
        """Turn the objective into REML on a share of its degrees of freedom, with a power of its determinant."""
        n = float(self.n_rows)
        m = float(self.n_straight)
        gamma = n / (m + df_share * max(n / self.gamma - m, 1.0))
        self.model = (*self.model[:4], (n, m, gamma, 1.0), det_power / n)

    def smooth_split(self, above: Array) -> tuple[float, Array]:
        """The objective and the penalties of one split."""
        points = np.column_stack([above, np.zeros(self.n_rows)])
        line = np.array([[1.0, 0.0, 0.5]])
        values, penalties = search.smooth_lines(self.model, points, line, np.zeros(1), np.inf, 0.0, self.n_penalties)
        return float(values[0]), penalties[0]

    def search(
        self, points: Array, splits: Splits, slack: float = ROUNDING, progress: Progress = "auto"
    ) -> tuple[Array, Array, Array]:
        """The lines whose objective may be within `slack` of the best, with objectives and penalties.

        Lines are smoothed in the order of their lower bounds, until a bound rules out the rest.
        """
        floors = search.bounds(self.model, points, *splits.walk)
        order = np.argsort(floors, kind="stable") if slack < np.inf else np.arange(len(floors))
        best = np.inf
        found = []
        with progress_bar(len(order), "Lines", progress if len(order) > _LINES_PER_CALL else False) as bar:
            for start in range(0, len(order), _LINES_PER_CALL):
                batch = order[start : start + _LINES_PER_CALL]
                if floors[batch[0]] > best + slack:
                    break
                values, penalties = search.smooth_lines(
                    self.model, points, splits.lines[batch], floors[batch], best, slack, self.n_penalties
                )
                best = min(best, values.min())
                found.append((batch, values, penalties))
                bar.update(len(batch))
        lines, values, penalties = (np.concatenate(part) for part in zip(*found, strict=True))
        kept = values <= best + slack
        return lines[kept], values[kept], penalties[kept]

    def criterion(self, objective: Array) -> Array:
        """GCV, or the negative restricted log-likelihood, in the units of y."""
        if not self.is_reml:
            return self.n_rows * np.exp(objective) * self.spread**2
        df = self.n_rows / self.gamma - self.n_straight
        return (self.n_rows * objective + df * (1 + np.log(2 * np.pi * self.spread**2 / df))) / 2

    def solve(self, above: Array, penalties: Array) -> State:
        """The fit of one split at given penalties, in the units of y."""
        source, side, group = (part[:-1] for part in self.layout)
        X = self.data[:, source] * (side != 1 - above[:, None])
        y = self.data[:, -1]
        ridge = np.append(penalties, 0.0)[group]
        gram = X.T @ X
        inverse = np.linalg.inv(gram + np.diag(ridge))
        coef = inverse @ (X.T @ y)
        influence = inverse @ gram
        rss = max(float(np.sum((y - X @ coef) ** 2)), SMALLEST_RSS * self.n_rows)
        edf = influence.diagonal().copy()
        df = self.n_rows - influence.trace()
        scale = rss / df * self.spread**2
        return {
            "coef": coef * self.spread + self.centre * (source == 0),
            "covariance": (inverse + inverse.T) / 2 * scale,
            "gram": gram,
            "edf": edf,
            "test_df": 2 * edf - np.sum(influence * influence.T, axis=1),
            "df": df,
            "scale": scale,
            "penalised_rss": rss + ridge @ coef**2,
        }

    def deviance(self, objective: float, fit: State) -> float:
        """A score on the scale of -2 log-likelihood that can compare different sets of terms.

        Restricted likelihoods of different straight terms are not comparable, so under REML each
        straight coefficient is given a unit-information prior.
        """
        return self.n_rows * objective + self.is_reml * self.n_straight * np.log(fit["penalised_rss"])
