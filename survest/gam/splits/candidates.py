"""The candidate lines of a threshold search, on covariates scaled by their standard deviations.

Ciannelli et al. (2004) put a row in regime 0 where αE ≤ r, and try the lines through two observations. A fit depends on
the line only through the split of the rows that it makes, so each distinct split is listed once: all of them, by
`sweep`; the paper's; or those along a grid of directions. A split is represented by its line of widest margin.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_limit
from survest._core.types import Array, Column
from survest._core.words import argument
from survest.gam.splits import sweep

MAX_EXHAUSTIVE_ROWS = 2500
MAX_SWEPT_ROWS = 50_000_000
MAX_DIRECTION_ROWS = 5_000_000
# A margin below this share of the covariates' size is rounding. So 0.1, 0.2 and 0.3 are collinear in any units, and a
# line makes the same split in the data's units as it does among the standardised points.
_ROUNDING = 1e-13


class Splits(NamedTuple):
    """Candidate lines: a row is above line i if `E @ lines[i, :2] > lines[i, 2]`.

    `walk` has the same lines, signed as they were met while turning. `measure` is in proportion to the share of
    all lines that make each split.
    """

    lines: Array
    walk: sweep.Walk
    measure: Array


def _make_splits(lines: Array, moves: Array, ends: Array, measure: Array) -> Splits:
    """Sign each line so that its first coefficient is positive, or its second where the first is 0."""
    leading = np.where(np.abs(lines[:, 0]) > sweep.ANGLE_TOLERANCE, lines[:, 0], lines[:, 1])
    return Splits(lines * np.sign(leading)[:, None], sweep.Walk(lines, moves, ends), measure)


def check_search_size(frame: pd.DataFrame, labels: list[Column], candidates: str | int) -> None:
    """Refuse a search that is past its limit, before any work is done. Rows that share their values are one point."""
    n_rows = len(frame)
    if len(labels) < 2:
        return
    if isinstance(candidates, str):
        remedy = (
            f"Search a grid of directions instead, with candidates=<directions>, such as {argument('candidates', 90)}."
        )
        n_points = n_rows if n_rows <= MAX_EXHAUSTIVE_ROWS else n_rows - int(frame.duplicated(labels).sum())
        check_limit(n_points, MAX_EXHAUSTIVE_ROWS, "distinct rows for the exhaustive line search", remedy)
        check_limit(n_points * n_rows, MAX_SWEPT_ROWS, "rows x distinct rows for the exhaustive line search", remedy)
    else:
        check_limit(n_rows * candidates, MAX_DIRECTION_ROWS, "rows x directions", "Lower candidates.")


def standardise(values: Array) -> tuple[Array, Array, Array]:
    """One or two covariates as points in a plane, with their means and standard deviations."""
    centre = values.sum(axis=0) / len(values)
    centred = values - centre
    spread = np.sqrt((centred * centred).sum(axis=0) / (len(values) - 1))
    points = np.zeros((len(values), 2))
    points[:, : values.shape[1]] = centred / spread
    return points, centre, spread


def fewest_rows(min_fraction: float, n_rows: int) -> int:
    """How many a regime needs."""
    return max(1, math.ceil(min_fraction * n_rows - 1e-9))


def find_splits(
    points: Array, n_covariates: int, candidates: str | int, min_fraction: float, offset: float = 0.0
) -> Splits:
    """The distinct splits that leave at least `min_fraction` of the rows on each side.

    `offset` is how many standard deviations the covariates' means were from 0, which sets their rounding error.
    """
    resolution = _ROUNDING * (offset + float(np.abs(points).max()))
    fewest = fewest_rows(min_fraction, len(points))
    if n_covariates == 1:
        return _along_directions(points, 1, fewest, resolution)
    if isinstance(candidates, str):
        return _exhaustive(points, fewest, resolution, candidates == "pairs")
    return _along_directions(points, candidates, fewest, resolution)


def _distinct_points(points: Array) -> sweep.Points:
    rows = np.lexsort(points.T)
    ordered = points.take(rows, axis=0)
    is_new = np.ones(len(rows) + 1, dtype=bool)
    is_new[1:-1] = (ordered[1:, 0] != ordered[:-1, 0]) | (ordered[1:, 1] != ordered[:-1, 1])
    row_ends = is_new.nonzero()[0]
    return sweep.Points(ordered.take(row_ends[:-1], axis=0), rows, row_ends)


def _pairs_in_turn(places: Array) -> tuple[sweep.Pairs, float]:
    """The pairs in order of angle, and the angle to start at: in the widest gap, where rounding cannot matter."""
    count = len(places) * (len(places) - 1) // 2
    pairs = sweep.Pairs(np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count))
    sweep.list_pairs(places, pairs)
    by_angle = pairs.angles.argsort()
    angles = pairs.angles.take(by_angle)
    gaps = np.concatenate([angles[1:], angles[:1] + np.pi]) - angles
    widest = int(gaps.argmax())
    by_turn = np.concatenate([by_angle[widest + 1 :], by_angle[: widest + 1]])
    return sweep.Pairs(*[each.take(by_turn) for each in pairs]), float(angles[widest] + gaps[widest] / 2)


def _swept(distinct: sweep.Points, resolution: float) -> sweep.Found:
    pairs, start = _pairs_in_turn(distinct.places)
    order = distinct.places.dot((math.cos(start), math.sin(start))).argsort()
    found = sweep.make_found(distinct)
    sweep.sweep(distinct, sweep.make_ranking(order), pairs, start, resolution, found)
    return found


def _exhaustive(points: Array, fewest: int, resolution: float, through_pairs: bool) -> Splits:
    found = _swept(_distinct_points(points), resolution)
    facts = found.facts
    n_splits = len(facts)
    # Successive splits at one boundary differ by a row or two, so the walk takes a boundary at a time.
    order = facts[:, sweep.BOUNDARY].astype(np.int16).argsort(kind="stable")  # 16 bits allow a radix sort
    # The walk copies each split and its moves at most once.
    n_moves = (facts[:, sweep.LAST_MOVE] - facts[:, sweep.FIRST_MOVE]).sum(dtype=np.int64)
    walk = sweep.Walk(np.empty((n_splits, 3)), np.empty(n_moves, np.int32), np.empty(n_splits, np.int64))
    measure = np.empty(n_splits)
    count = sweep.make_walk(found, order, fewest, len(points) - fewest, resolution, through_pairs, walk, measure)
    del found, facts, order
    return _make_splits(walk.lines[:count], walk.moves, walk.ends[:count], measure[:count])


@functools.lru_cache(maxsize=4)
def _tags(n_rows: int) -> Array:
    """A split is known by the sum of its rows' random 64-bit tags, which finds repeats in linear memory."""
    return np.random.default_rng(0).integers(0, 2**64, n_rows, dtype=np.uint64)


def _along_directions(points: Array, n_directions: int, fewest: int, resolution: float) -> Splits:
    n_rows = len(points)
    tags = _tags(n_rows)
    moves: list[Array] = []
    lines = []
    ends = []
    measure = []
    keys = []
    n_moves = 0
    for number in range(n_directions):
        angle = np.pi * number / n_directions
        normal = np.array([np.cos(angle), np.sin(angle)])
        along = points @ normal
        order = np.argsort(along, kind="stable")
        gaps = np.diff(along[order])
        size = np.flatnonzero(gaps > resolution) + 1
        size = size[(size >= fewest) & (size <= n_rows - fewest)]
        if size.size == 0:
            continue
        offsets = along[order[size - 1]] + gaps[size - 1] / 2
        lines.append(np.column_stack([np.tile(normal, (len(size), 1)), offsets]))
        ends.append(n_moves + n_rows + size - size[0])
        moves.append(np.concatenate([order, order[size[0] :]]).astype(np.int32))
        n_moves += len(moves[-1])
        measure.append(gaps[size - 1])
        below = np.cumsum(tags[order])
        keys.append(np.minimum(below[size - 1], below[-1] - below[size - 1]))
    if not lines:
        return _make_splits(np.empty((0, 3)), np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0))
    _, kept, repeats = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    total = np.bincount(repeats, np.concatenate(measure))[np.argsort(kept)]
    kept.sort()
    return _make_splits(np.concatenate(lines)[kept], np.concatenate(moves), np.concatenate(ends)[kept], total)


def is_above(points: Array, line: Array) -> Array:
    """Which points are above a line."""
    return points.dot(line[:2]) > line[2]


def widened(covariates: Array, line: Array) -> Array:
    """The line of widest margin with the same sides as `line`, both in the data's units.

    The margin has one peak in the angle, which bisection finds.
    """
    points, centre, spread = standardise(covariates)
    above = is_above(covariates, line)
    upper = points[above]
    lower = points[~above]
    start = np.arctan2(line[1] * spread[1], line[0] * spread[0])
    low = start - np.pi / 2
    high = start + np.pi / 2
    for _ in range(56):
        angle = (low + high) / 2
        normal = np.array([np.cos(angle), np.sin(angle)])
        top = upper[np.argmin(upper @ normal)]
        bottom = lower[np.argmax(lower @ normal)]
        gap = top - bottom
        turn_on = normal[0] * gap[1] > normal[1] * gap[0] if gap @ normal > 0 else angle < start
        low, high = (angle, high) if turn_on else (low, angle)
    return in_data_units(np.append(normal, (top + bottom) @ normal / 2)[None], centre, spread)[0]


def in_data_units(lines: Array, centre: Array, spread: Array) -> Array:
    """Rows of (coefficients, threshold) for the unscaled covariates. A lone covariate's coefficient is ±1."""
    coefficients = lines[:, : len(centre)] / spread
    unscaled = np.concatenate([coefficients, lines[:, 2:] + coefficients.dot(centre)[:, None]], axis=1)
    return unscaled / np.abs(coefficients) if len(centre) == 1 else unscaled
