"""Whether the rows follow one population through time, so that one row's end is a later row's start."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from survest._core.inputs.surveys import rows_by_group
from survest._core.notices import warn
from survest._core.time.arithmetic import find_neighbours, numbered, pairs_at_lags, year_step
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column
from survest.exceptions import ReliabilityWarning
from survest.gam.model.specification import Data, Specification

NATURAL_LOG = "Fit with the natural log of abundance as the density."
_LONGEST_LAG = 8  # in steps
_FEWEST_LINKS = 4
# A start may differ from the end before it by this share of log survival's SD, as when a catch lies between them.
_LARGEST_GAP = 0.5
# Within this share they are one count, rounded.
_SAME_COUNT = 0.02
# Rows overlap in time if the start's change in one step has under this share of log survival's variance. Where each
# row spans k steps of one random walk, the share is 1 / k; for separate lines of descent it is 1 or more.
_OVERLAP = 0.9
# Past `_LARGEST_GAP`, starts must follow earlier survival with this p-value, once it is multiplied by the ways tried.
_LEVEL = 0.05
# A start that follows that survival almost exactly seldom moves by more than this many times as much. A short series
# from an assessment can, so this is no ground for a refusal.
_ALMOST_EXACT = 0.95
_MOST_STRETCH = 1.2


class Links(NamedTuple):
    """Pairs of rows, of which the later starts from what the earlier left."""

    earlier: Array
    later: Array
    is_direct: Array | bool = True  # no row is missing between the two, so that one count may serve both


def _by_value(starts: Array, ends: Array, tolerance: float) -> Links:
    """The links among rows in no order: each row whose end is exactly one other row's start."""
    order = np.argsort(starts)
    low, high = (np.searchsorted(starts[order], ends + side) for side in (-tolerance, tolerance))
    earlier = np.flatnonzero(high - low == 1)
    later = order[low[earlier]]
    is_kept = (np.bincount(later, minlength=len(starts))[later] == 1) & (later != earlier)
    return Links(earlier[is_kept], later[is_kept])


class _Lines(NamedTuple):
    """When the rows are, and each pair of them that is up to `_LONGEST_LAG` steps apart."""

    years: Array
    series: Array
    step: int
    earlier: Array
    later: Array
    lags: Array  # less 1

    def links(self, lag: int) -> Links:
        """Each row with the next of its line of descent, even across missing rows."""
        distance = self.step * (lag + 1)
        line = numbered(self.series, self.years % distance)
        order = np.lexsort((self.years, line))
        follows = np.diff(line[order]) == 0
        generations = np.diff(self.years[order])[follows] // distance
        return Links(order[:-1][follows], order[1:][follows], generations == 1)

    def before(self, lag: int) -> Array:
        """For each row, the one that is `lag` + 1 steps before it, or -1."""
        found = np.full(len(self.years), -1)
        found[self.later[self.lags == lag]] = self.earlier[self.lags == lag]
        return found

    @property
    def usable_lags(self) -> Array:
        return np.flatnonzero(np.bincount(self.lags) >= max(_FEWEST_LINKS, len(self.years) / 3))


class Descent(NamedTuple):
    """How a change in survival reaches later starts: through the start before, and through the ends of some broods."""

    years: Array
    series: Array
    previous: Array  # each row's in its series, or -1
    broods: Array  # (ages, rows): the rows whose ends join each row's start, or -1
    shares: Array  # of the previous start, and then of each age
    links: Links | None = None  # where one row's end is all but the very count of a later row's start
    spans: Array | None = None  # the years from each row's start to its end, where they differ

    def moved_starts(self, changes: Array) -> Array:
        """The change in each start, given each row's in log survival. Both are (rows, resamples).

        Whatever else lay between an end and a start, such as a catch, is kept as it was.
        """
        starts = np.zeros((len(changes) + 1, changes.shape[1]))  # the last row stands for one that is missing
        for rows in rows_by_group(numbered(self.years)):
            before = starts[self.previous[rows]]
            starts[rows] = self.shares[0] * before
            for share, broods in zip(self.shares[1:], self.broods[:, rows], strict=True):
                starts[rows] += share * np.where(broods[:, None] < 0, before, starts[broods] + changes[broods])
        return starts[:-1]

    def take(self, order: Array) -> "Descent":
        """The descent of the same rows in another order."""
        places = np.append(np.argsort(order), -1)
        links = self.links and self.links._replace(earlier=places[self.links.earlier], later=places[self.links.later])
        previous, broods = places[self.previous[order]], places[self.broods[:, order]]
        spans = None if self.spans is None else self.spans[order]
        return Descent(self.years[order], self.series[order], previous, broods, self.shares, links, spans)


def _orders(timeline: Timeline) -> list[_Lines]:
    """The rows in the order of their years. With no years they are successive, oldest or newest first."""
    series = timeline.series_or_zeros()
    places = timeline.in_row_order()
    found = []
    for years in [timeline.years] if timeline.years is not None and timeline.is_ordered else [places, -places]:
        step = year_step(years, series)
        found.append(_Lines(years, series, step, *pairs_at_lags(years, series, step * np.arange(1, _LONGEST_LAG + 1))))
    return found


def _are_one_count(starts: Array, ends: Array, links: Links) -> Array:
    return np.abs(starts[links.later] - ends[links.earlier]) < _SAME_COUNT * np.std(ends - starts)


def _links_in_time(starts: Array, ends: Array, lines: _Lines) -> Links | None:
    """Links from each survey to the next, however far apart; or else at the shortest lag that has close ones."""
    successive = lines.links(0)
    is_same = _are_one_count(starts, ends, successive)
    if is_same.sum() >= max(_FEWEST_LINKS, len(starts) / 2):
        return successive._replace(is_direct=successive.is_direct | is_same)
    gaps = starts[lines.later] - ends[lines.earlier]
    counts, sums, squares = (np.bincount(lines.lags, each, _LONGEST_LAG) for each in (None, gaps, gaps**2))
    is_close = squares * counts - sums**2 < (_LARGEST_GAP * np.std(ends - starts) * counts) ** 2
    for lag in np.flatnonzero(is_close & (counts >= max(_FEWEST_LINKS, len(starts) / 3))):
        return lines.links(int(lag))
    return None


def _find_links(starts: Array, ends: Array, timeline: Timeline) -> Links | None:
    """The links among rows whose log abundances at the end are close to later ones at the start, or else None."""
    for lines in _orders(timeline):
        if (links := _links_in_time(starts, ends, lines)) is not None:
            return links
    if timeline.is_ordered:
        return None
    links = _by_value(starts, ends, 1e-6 * float(np.std(ends - starts)))
    return links if len(links.later) >= max(_FEWEST_LINKS, len(starts) / 2) else None


def _spans(starts: Array, ends: Array, links: Links, lines: _Lines) -> Array | None:
    """The years that each row covers, if they differ. A last row has the row before's, and others the least."""
    is_same = _are_one_count(starts, ends, links)
    known = (lines.years[links.later] - lines.years[links.earlier])[is_same]
    if len(np.unique(known)) < 2:
        return None
    spans = np.full(len(starts), known.min())
    spans[links.later[is_same]] = known
    spans[links.earlier[is_same]] = known
    return spans


def _warn_of_overlap(starts: Array, ends: Array, links: Links, lines: _Lines, label: Column) -> None:
    """Warn of survival over several steps of a population that is counted at every step: its rows share errors."""
    years = int(np.min(lines.years[links.later] - lines.years[links.earlier]))
    if years == lines.step or 0 not in lines.usable_lags or _are_one_count(starts, ends, links).mean() < 0.5:
        return
    changes = (starts[lines.later] - starts[lines.earlier])[lines.lags == 0]
    if np.var(changes) < _OVERLAP * np.var(ends - starts):
        warn(
            ReliabilityWarning,
            "overlapping_rows",
            "Each row's y looks like the change in {column:column} over {count} rows, so the rows overlap in time, and "
            "the test would reject far too often. Fit the change from one row to the next. If the rows are separate "
            "lines, as the broods of salmon that return at one age are, name the lines in a column called 'stock' and "
            "pass {series='stock'}.",
            column=label,
            count=years // lines.step,
        )


class _LaggedRegression(NamedTuple):
    """The regression of later starts on earlier survival, given the earlier starts."""

    pvalue: float
    slope: float
    correlation: float
    lag: int


def _within(series: Array, *columns: Array) -> Array:
    table = pd.DataFrame(np.column_stack(columns))
    return (table - table.groupby(series).transform("mean")).to_numpy()


def _lagged_regression(
    starts: Array, survival: Array, regimes: Array, lines: _Lines, lag: int, with_last: bool, reach: int
) -> _LaggedRegression:
    """The broods within `reach` of the lag are averaged, since they may return at several ages.

    `with_last`, the start of the step before is given too, since adults may live on. So are the `regimes`, since one
    that lasts for years and raises both abundance and survival would pass for a link.
    """
    broods = np.array([lines.before(age) for age in range(lag - reach, lag + reach + 1)])
    last = lines.before(0 if with_last else lag)
    later = np.flatnonzero((broods >= 0).all(axis=0) & (last >= 0))
    df = len(later) - len(np.unique(lines.series[later])) - 2 - with_last - 2 * regimes.any()
    if df < _FEWEST_LINKS:
        return _LaggedRegression(1.0, 0.0, 0.0, lag)
    given = starts[broods[:, later]].mean(axis=0), *[starts[last[later]]] * with_last
    given += (regimes[later], regimes[broods[:, later]].mean(axis=0)) * bool(regimes.any())
    columns = _within(lines.series[later], survival[broods[:, later]].mean(axis=0), starts[later], *given)
    x, y = (columns[:, :2] - columns[:, 2:] @ np.linalg.lstsq(columns[:, 2:], columns[:, :2], 1e-9)[0]).T
    if min(x @ x, y @ y) < 1e-20:
        return _LaggedRegression(1.0, 0.0, 0.0, lag)
    slope = x @ y / (x @ x)
    se = max(np.sqrt(np.sum((y - slope * x) ** 2) / df / (x @ x)), 1e-12)
    return _LaggedRegression(special.stdtr(df, -slope / se), slope, x @ y / np.sqrt((x @ x) * (y @ y)), lag)


def _best_lagged_regression(
    starts: Array, survival: Array, regimes: Array, timeline: Timeline
) -> tuple[_LaggedRegression, _Lines]:
    """The regression in which starts most clearly follow earlier survival. Its p-value allows for the search."""
    found = []
    orders = _orders(timeline)
    for lines in orders:
        lags = [int(lag) for lag in lines.usable_lags]
        ways = [(lag, with_last, 0) for lag in lags for with_last in (False, True)[: 1 + bool(lag)]]
        ways += [(lag, False, 1) for lag in lags if lag > 1 and lag - 1 in lags and lag + 1 in lags]
        found += [(_lagged_regression(starts, survival, regimes, lines, *way), lines) for way in ways]
    if not found:
        return _LaggedRegression(1.0, 0.0, 0.0, 0), orders[0]
    best, lines = min(found, key=lambda pair: (pair[0].pvalue, -pair[0].correlation))
    return best._replace(pvalue=best.pvalue * len(found)), lines


def _previous(years: Array, series: Array) -> Array:
    neighbours = find_neighbours(years, series)
    return np.where(np.isfinite(neighbours.gaps), neighbours.before, -1)


def _along_links(links: Links, lines: _Lines, is_in_time: bool) -> Descent:
    earlier = np.full(len(lines.years), -1)
    earlier[links.later] = links.earlier
    years, series = lines.years, lines.series
    if not is_in_time:  # the links alone give the order
        years, series = np.zeros(len(earlier), dtype=np.int64), np.arange(len(earlier))
        for _ in range(len(links.later)):
            years[links.later], series[links.later] = years[links.earlier] + 1, series[links.earlier]
            if (years[links.later] > years[links.earlier]).all():
                break
    return Descent(years, series, np.full(len(earlier), -1), earlier[None], np.array([0.0, 1.0]), links)


def _estimated_descent(starts: Array, ends: Array, lines: _Lines, lag: int) -> Descent:
    """Each start is regressed on the one before, and on the ends of the broods of about that lag.

    The shares are then raised by two standard errors of their sum, as far as 1, since too little would overstate the
    evidence.
    """
    last = lines.before(0)
    for ages in (range(max(lag - 1, 0), min(lag + 2, _LONGEST_LAG)), [lag]):
        broods = np.array([lines.before(age) for age in ages])
        rows = np.flatnonzero((broods >= 0).all(axis=0) & ((last >= 0) | (len(ages) == 1)))
        df = len(rows) - len(np.unique(lines.series[rows])) - len(ages) - 1
        if df >= 2 * _FEWEST_LINKS:
            break
    before = starts[last[rows]] if (last[rows] >= 0).all() else np.zeros(len(rows))
    columns = _within(lines.series[rows], starts[rows], before, *ends[broods[:, rows]])
    shares, misfit = optimize.nnls(columns[:, 1:], columns[:, 0])
    se = misfit / np.sqrt(max(df, 1)) * np.linalg.norm(np.linalg.pinv(columns[:, 1:][:, shares > 0]).sum(axis=0))
    shares *= min(shares.sum() + 2 * se, 1.0) / max(shares.sum(), 1e-12)
    return Descent(lines.years, lines.series, _previous(lines.years, lines.series), broods, shares)


def as_survival(spec: Specification, data: Data) -> Data:
    """The rows, with log survival as `y`. An offset of the density itself had made it the log of the end."""
    starts = data.values[:, spec.density[0]]
    is_end = np.std(data.offset - starts) < 0.1 * np.std(starts)
    return replace(data, y=data.y - data.offset, offset=np.zeros(len(starts))) if is_end else data


def _counts(spec: Specification, data: Data, timeline: Timeline) -> tuple[Array, Array, Timeline]:
    """The log abundance at the start and at the end of each row that is not undated, and those rows' timeline."""
    starts = data.values[~timeline.is_undated, spec.density[0]]
    return starts, starts + as_survival(spec, data).y[~timeline.is_undated], timeline.dated()


def counted_ends(spec: Specification, data: Data, timeline: Timeline) -> Array:
    """The rows whose count at the start is also an earlier row's at the end."""
    links = None if spec.cohorts == "separate" else _find_links(*_counts(spec, data, timeline))
    return np.empty(0, dtype=np.int64) if links is None else np.flatnonzero(~timeline.is_undated)[links.later]


def link_pvalue(spec: Specification, data: Data, timeline: Timeline, regimes: Array) -> float:
    """The p-value of "later starts do not follow earlier survival". It is 0 if the ends equal later starts."""
    starts, ends, dated = _counts(spec, data, timeline)
    if _find_links(starts, ends, dated) is not None:
        return 0.0
    return _best_lagged_regression(starts, ends - starts, regimes[~timeline.is_undated], dated)[0].pvalue


def find_cohorts(spec: Specification, data: Data, timeline: Timeline, regimes: Array) -> str | None:
    """Whether the rows are "linked" or "separate": as the user said, or else by the counts, if `y` is log survival."""
    if spec.cohorts != "auto":
        return spec.cohorts
    if len(spec.density) != 1 or not spec.has_additive_errors:
        return None
    return "linked" if link_pvalue(spec, data, timeline, regimes) <= _LEVEL else "separate"


def find_descent(spec: Specification, data: Data, timeline: Timeline, regimes: Array) -> Descent:
    """How linked rows follow one another: closely; or loosely, as past a catch, other broods or older adults."""
    regimes = regimes[~timeline.is_undated]
    starts, ends, timeline = _counts(spec, data, timeline)
    label = spec.labels[spec.density[0]]
    if (links := _find_links(starts, ends, timeline)) is not None:
        orders = _orders(timeline)
        for lines in orders:
            if (lines.years[links.later] > lines.years[links.earlier]).all():
                _warn_of_overlap(starts, ends, links, lines, label)
                spans = _spans(starts, ends, links, lines) if timeline.is_ordered else None
                return _along_links(links, lines, is_in_time=True)._replace(spans=spans)
        return _along_links(links, orders[0], is_in_time=False)
    best, lines = _best_lagged_regression(starts, ends - starts, regimes, timeline)
    if best.pvalue > _LEVEL:  # the user has said that they are linked, so the link is taken to be whole
        return _along_links(lines.links(best.lag), lines, is_in_time=True)._replace(links=None)
    if best.correlation > _ALMOST_EXACT and best.slope > _MOST_STRETCH:
        warn(
            ReliabilityWarning,
            "density_not_natural_log",
            "From row to row {column:column} changes by {stretch:.3g} times y, so it may be one population's log "
            "abundance, rescaled. If it is, the test is wrong. {remedy}",
            column=label,
            stretch=best.slope,
            remedy=NATURAL_LOG,
        )
    return _estimated_descent(starts, ends, lines, best.lag)
