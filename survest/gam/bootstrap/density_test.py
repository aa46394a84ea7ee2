"""The bootstrap test of "survival does not fall with density", for counts that have error.

With r_w and r_y the residuals of the counted log abundance and of y from the model's other terms, the count's error
gives r_w r_y a mean of -(1 - leverage) s² when density has no effect. So the statistic is

    t = -Σ tᵢ / √Σ (tᵢ - their mean)²,    tᵢ = r_w r_y + (1 - leverage) s²

For separate cohorts, the rows are first made independent by `error_model`, and resamples draw fresh errors of counting
and of survival around fixed true densities. For one population through time, each start is the sum of the errors before
it, so the resamples are random walks with drift that are seen with error (Dennis and Taper 1994). Where broods take
years to join the adults, their survival is AR(1), and reaches later starts as `generations` finds that it does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from survest._core.blocks import row_blocks
from survest._core.display import Displayed
from survest._core.inputs.counting import error_in_words
from survest._core.inputs.surveys import rows_by_group
from survest._core.inputs.timeline import Neighbours, Timeline, find_neighbours, has_one_row_a_year, numbered
from survest._core.inputs.values import canonical_order, check_enough_rows, quoted
from survest._core.notices import warn
from survest._core.significance import bootstrap_pvalue, describe_test
from survest._core.stats.autoregression import innovation_sd
from survest._core.stats.calibration import LEAST_REAL_SHARE
from survest._core.types import Array
from survest.exceptions import FitError, ReliabilityWarning
from survest.gam.bootstrap.dependence import FEWEST_GROUPS, Dependence
from survest.gam.bootstrap.error_model import ErrorModel
from survest.gam.dynamics.abundance import looks_rescaled
from survest.gam.model.counting import other_columns
from survest.gam.model.generations import NATURAL_LOG, Descent, Links, find_descent
from survest.gam.model.specification import Data, Specification
from survest.gam.model.terms import Term, design
from survest.gam.solvers.precision import Precision, Root

MAX_ROWS = 20_000
MAX_DRAWS = 20_000_000  # rows x resamples
_LEVEL = 0.05
_N_GRID = 12
_N_HALVINGS = 6
_MOST_RHO = 0.95


@dataclass(frozen=True, repr=False, eq=False)
class DensityTest(Displayed):
    """What a GAM's `density_dependence_test` returns.

    Attributes
    ----------
    statistic : float
        Like a t statistic. It is positive if survival falls with density by more than counting error explains.
    pvalue : float
        The share of resamples, counting the data as one, with a statistic as large.
    null_statistics : ndarray of shape (n_boot,)
    critical_sd : float
        The smallest constant `density_sd` at which `pvalue` passes 0.05. It is 0 if it already does with exact counts,
        and inf if no error that the counts could have would make it.
    note : str
        How the rows were taken, in words.
    """

    statistic: float
    pvalue: float
    null_statistics: Array
    critical_sd: float
    note: str

    def _display(self) -> tuple[str, pd.DataFrame]:
        table = pd.DataFrame({name: getattr(self, name) for name in ("statistic", "pvalue", "critical_sd")}, index=[""])
        method = f"{len(self.null_statistics)} resamples give"
        headline = describe_test(
            "no density dependence", method, "survival does not fall as density rises", self.pvalue
        )
        verdict = f"Density dependence stands unless counts are off by more than about {self.critical_sd:.0%}."
        if self.critical_sd == 0:
            verdict = "Even exact counts would not show density dependence."
        elif self.critical_sd == np.inf:
            verdict = "No counting error could explain this density dependence."
        return f"{headline}\n{self.note}\n{verdict}", table


class _Residuals:
    """Residuals from the null model, of rows that have been made independent."""

    def __init__(self, columns: Array, precision: Precision) -> None:
        self.root = Root(precision)
        self.basis = linalg.orth(self.root.times(columns), rcond=1e-9)
        n_rows = len(columns)
        self.df = n_rows - self.basis.shape[1]
        # What a unit of variance in each row's count adds to the residuals' sum of squares.
        self.exposure = np.concatenate([np.sum(self(block) ** 2, axis=0) for block in _identity_blocks(n_rows)])

    def projected(self, white: Array) -> Array:
        return white - self.basis @ (self.basis.T @ white)

    def __call__(self, columns: Array) -> Array:
        return self.projected(self.root.times(columns))

    def statistics(self, densities: Array, responses: Array, sds: Array) -> Array:
        """For each column of the residuals of w and of y."""
        terms = densities * responses + (self.exposure * sds**2)[:, None]
        return -terms.sum(axis=0) / np.maximum(terms.std(axis=0) * np.sqrt(len(terms)), 1e-300)


def _identity_blocks(n_rows: int) -> Iterator[Array]:
    for block in row_blocks(n_rows, n_rows):
        rows = range(n_rows)[block]
        yield np.eye(n_rows, len(rows), -rows[0])


class _Draws(NamedTuple):
    """Standardised errors, of shape (rows, resamples). Every size of counting error meets the same ones."""

    survival: Array
    counting: Array
    at_end: Array


def _draw_errors(residuals: Array, years: Array | None, n_boot: int, rng: np.random.Generator) -> _Draws:
    """Survival's are the residuals with random signs. Rows of one year share a sign, and so keep what they share."""
    groups = np.arange(len(residuals)) if years is None else numbered(years)
    signs = rng.choice([-1.0, 1.0], (groups.max() + 1, n_boot))[groups]
    standard = residuals / np.sqrt(np.mean(residuals**2))
    return _Draws(standard[:, None] * signs, *rng.standard_normal((2, len(residuals), n_boot)))


def _with_fitted_part(draws: _Draws, residuals: _Residuals, rng: np.random.Generator) -> _Draws:
    """The draws, with fresh errors for the share of each row's that the model's terms took up.

    A walk sums its errors, so it needs them whole. A stock of five rows loses a fifth of each to its own mean.
    """
    fresh = rng.standard_normal(draws.survival.shape)
    fitted = (fresh - residuals.projected(fresh)) * rng.choice([-1.0, 1.0], fresh.shape)
    return draws._replace(survival=draws.survival * np.sqrt(residuals.df / len(fresh)) + fitted)


def _real_sd(total: float, counting: float) -> float:
    return float(np.sqrt(max(total - counting, LEAST_REAL_SHARE * total)))


# From each row's counting error to the resamples' statistics.
Null = Callable[[Array], Array]


def _separate_cohorts(residuals: _Residuals, r_w: Array, r_y: Array, draws: _Draws) -> Null:
    survival = residuals.projected(draws.survival)

    def null(sds: Array) -> Array:
        counting = residuals.exposure @ sds**2 / residuals.df
        errors = residuals(sds[:, None] * draws.counting)
        true = r_w * _real_sd(1.0, counting * residuals.df / (r_w @ r_w))
        real = _real_sd(r_y @ r_y / residuals.df, counting)
        return residuals.statistics(true[:, None] + errors, real * survival - errors, sds)

    return null


def _persistence(descent: Descent, r_y: Array) -> tuple[Neighbours, float]:
    """The AR(1) correlation of a population's survival, raised by its bias in a short series.

    Where each end is the very next start, runs of good years hide density dependence and do not mimic it, and counting
    error makes the correlation negative. There it is taken as 0.
    """
    neighbours = find_neighbours(descent.years, descent.series)
    is_next = neighbours.gaps == 1
    if not is_next.any() or (descent.links and (neighbours.before[descent.links.later] == descent.links.earlier).all()):
        return neighbours, 0.0
    rho = np.mean(r_y[is_next] * r_y[neighbours.before[is_next]]) / np.mean(r_y**2)
    length = len(r_y) / len(np.unique(descent.series))
    return neighbours, float(np.clip(rho + (1 + 3 * rho) / length, 0.0, _MOST_RHO))


def _one_population(
    residuals: _Residuals, plain: _Residuals, w: Array, y: Array, errors: Precision, descent: Descent, draws: _Draws
) -> Null:
    """`plain` gives residuals that are weighted, but still autocorrelated."""
    r_y = plain(y[:, None])[:, 0]
    root_weight = errors.root_weight[:, None]
    surprises = draws.survival.copy()
    if errors.before is not None and errors.carried is not None:
        for rows in rows_by_group(numbered(descent.years)):
            carried = errors.carried[rows, None]
            surprises[rows] = carried * surprises[errors.before[rows]] + innovation_sd(carried) * surprises[rows]
    # Starts are linear in survival, so each part's effect is found once for every size of counting error.
    drift = y[:, None] - r_y[:, None] / root_weight
    by_drift, by_surprises = descent.moved_starts(drift - y[:, None]), descent.moved_starts(surprises / root_weight)
    # The drift was estimated, so it holds some of survival's errors, and would make the resamples trend more than the
    # data's own process does. With a drift for each of many stocks, false alarms would reach 30%.
    trend = residuals(w[:, None] + by_drift)
    of_errors = (surprises - plain(surprises / root_weight)) / root_weight
    noise = np.mean(np.sum(residuals(descent.moved_starts(of_errors)) ** 2, axis=0)) / max(np.sum(trend**2), 1e-300)
    earlier, later, is_direct = descent.links or Links(*np.empty((2, 0), dtype=np.int64))
    is_direct = np.broadcast_to(is_direct, len(later))

    def null(sds: Array) -> Array:
        at_start = sds[:, None] * draws.counting
        at_end = sds[:, None] * draws.at_end
        at_end[earlier[is_direct]] = at_start[later[is_direct]]
        real = _real_sd(r_y @ r_y / residuals.df, np.mean(root_weight**2 * (at_end - at_start) ** 2))
        counted = np.sqrt(max(1 - real**2 * noise, 0.0)) * trend + residuals(real * by_surprises + at_start)
        survival = drift + real * surprises / root_weight + at_end - at_start
        return residuals.statistics(counted, residuals(survival), sds)

    return null


def _critical_sd(pvalue_at: Callable[[float], float], likely: float, largest: float) -> float:
    """The first SD, up to the counts' whole spread, at which the test no longer rejects. Most are below `likely`."""
    low = 0.0
    for high in np.union1d(np.linspace(0, likely, _N_GRID), np.linspace(likely, max(likely, largest), _N_GRID)):
        if pvalue_at(high) > _LEVEL:
            break
        low = high
    else:
        return np.inf
    for _ in range(_N_HALVINGS if high else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if pvalue_at(middle) > _LEVEL else (middle, high)
    return float(high)


def _null_columns(spec: Specification, offered: list[Term], values: Array, has_levels: bool) -> Array:
    """Every term that does not read the density, and a line in each other covariate.

    With `has_levels`, the random effects' levels are among them.
    """
    terms = [term for term in offered if term.role != "random" and spec.density[0] not in term.reads]
    others = other_columns(spec, values)
    n_columns = None if has_levels else 1 + len(others.amounts)
    return linalg.orth(np.hstack([design(terms, values), others.design(values)[:, :n_columns]]), rcond=1e-9)


def _dependence(timeline: Timeline, order: Array) -> Dependence:
    years, stocks = (None if each is None else each[order] for each in (timeline.years, timeline.series))
    is_pooled = stocks is not None and 0 < stocks.max() < len(order) - 1
    # Numbered afresh, so that a seeded test does not depend on the stocks' names.
    return Dependence(years, pd.factorize(stocks)[0] if is_pooled else None, None, None, "")


def density_test(
    spec: Specification, data: Data, offered: list[Term], timeline: Timeline, n_boot: int, rng: np.random.Generator
) -> DensityTest:
    """Run the test on the rows as they were counted."""
    counted = data.values[:, spec.density[0]]
    # An offset of the density itself makes y the log of the end.
    is_end = bool(np.std(data.offset - counted) < 0.1 * np.std(counted))
    if is_end:
        data = replace(data, y=data.y - data.offset, offset=np.zeros(len(counted)))
    label = spec.labels[spec.density[0]]
    descent = find_descent(counted, counted + data.y, timeline, label)
    if looks_rescaled(counted, label):
        warn(
            ReliabilityWarning,
            f"The test takes the density as the log that y starts from, but {quoted(label)} looks standardised, or "
            f"not a natural log. Its p-value and critical_sd may then be wrong. {NATURAL_LOG}",
        )
    order = canonical_order(data.y, data.values, data.weights, data.offset)
    found = _dependence(timeline, order)
    if not found.is_empty:
        order = order[found.series_order()]
        found = _dependence(timeline, order)
    data = data.take(order)
    w = data.values[:, spec.density[0]]
    y = data.y - data.offset
    columns = _null_columns(spec, offered, data.values, descent is not None)
    descent = descent and descent.take(order)
    if descent is not None and descent.spans is not None:  # a longer interval has more of the drift
        columns = linalg.orth(np.column_stack([columns, descent.spans / descent.spans.max()]), rcond=1e-9)
    check_enough_rows(len(y), columns.shape[1] + 5, "The test holds every other term unpenalised.")
    wider = linalg.orth(np.column_stack([columns, (w - w.mean()) / w.std()]), rcond=1e-9)
    if wider.shape[1] == columns.shape[1]:
        raise FitError("The other terms leave nothing of the density, so there is nothing to test.")
    precision = Precision(np.sqrt(data.weights / data.weights.mean()))
    if descent is None:
        errors = ErrorModel(found, [data.values[:, j] for j in spec.random], np.empty((len(y), 0)), data.weights)
        precision = errors.precision(errors.estimate(wider, (y - y.mean()) / y.std()))
    else:
        plain = _Residuals(columns, precision)
        neighbours, rho = _persistence(descent, plain(y[:, None])[:, 0])
        precision = Precision(precision.root_weight, neighbours.before, neighbours.carried(rho)) if rho else precision
    residuals = _Residuals(columns, precision)
    r_w, r_y = residuals(np.column_stack([w, y])).T
    shared = None if found.years is None or has_one_row_a_year(found.years, None) else found.years
    is_clustered = shared is not None and len(np.unique(shared)) >= FEWEST_GROUPS
    draws = _draw_errors(r_y - r_w * (r_w @ r_y) / (r_w @ r_w), shared if is_clustered else None, n_boot, rng)
    if descent is None:
        null = _separate_cohorts(residuals, r_w, r_y, draws)
        note = "The rows are taken as separate cohorts" + (". " + found.in_words() if not found.is_empty else ".")
        if timeline.years is None:
            note += " If they follow one population through time, give their years in a column called 'year'."
    else:
        null = _one_population(residuals, plain, w, y, precision, descent, _with_fitted_part(draws, residuals, rng))
        note = "Later starts follow each row's end closely, so the null is a random walk with drift."
        if descent.links is None:
            note = "Later starts follow each row's survival in part, so the null is a random walk with drift, damped."
        note += " It keeps survival's autocorrelation." * bool(rho)
        note += " It allows for the unequal intervals between surveys." * (descent.spans is not None)

    def run(sds: Array) -> tuple[float, Array]:
        return float(residuals.statistics(r_w[:, None], r_y[:, None], sds)[0]), null(sds)

    observed, statistics = run(np.zeros(len(y)) if data.density_sd is None else data.density_sd)
    # Counts that change smoothly leave little once they are made independent, and a fit allows errors larger than that.
    spreads = np.sqrt(r_w @ r_w / residuals.exposure.sum()), np.std(w - columns @ (columns.T @ w), ddof=1)
    critical = _critical_sd(lambda sd: bootstrap_pvalue(*run(np.full(len(y), sd))), *spreads)
    counts = (
        "Counts are taken as exact." if spec.density_sd is None else f"Counts have {error_in_words(spec.density_sd)}."
    )
    return DensityTest(observed, bootstrap_pvalue(observed, statistics), statistics, critical, f"{counts} {note}")
