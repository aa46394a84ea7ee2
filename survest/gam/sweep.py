"""Every split that a straight line can make of points in a plane, by turning the line through 180°.

The points are kept sorted along the line's normal. Their order changes only when the line is parallel to
a pair of them, and each change makes new splits at the boundaries between the points that moved.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import deferred_kernel, inner_kernel
from survest._core.lowering import borrowed
from survest._core.types import Array

# Directions closer than this are one direction, so 0.1, 0.2 and 0.3 are collinear in any units.
ANGLE_TOLERANCE = 1e-9
# The columns of the sweep's two tables. A line's normal is (COS, SIN).
COS, SIN, OFFSET, MARGIN, MEASURE = range(5)
BOUNDARY, SIZE, FIRST_MOVE, LAST_MOVE, THROUGH_PAIR = range(5)


class Points(NamedTuple):
    """The distinct points of a table. The rows at point i are `rows[row_ends[i]:row_ends[i + 1]]`."""

    places: Array  # (points, 2)
    rows: Array
    row_ends: Array


class Pairs(NamedTuple):
    """Every pair of points, in the order in which the turning line becomes parallel to them."""

    first: Array
    second: Array
    angles: Array  # of the normal then, from 0 to π. The turning starts in their widest gap, and wraps round


class Found(NamedTuple):
    """The arrays that `sweep` fills. `lines` and `facts` have a row for each split, and start at 0."""

    lines: Array
    facts: Array
    moves: Array


class Ranking(NamedTuple):
    """The points as they now lie along the normal. Boundary k is between places k - 1 and k."""

    order: Array  # the point at each place
    place: Array  # of each point
    reach: Array  # the furthest place that a place is about to change with, or -1
    size: Array  # the rows below each boundary
    current: Array  # the split at each boundary
    since: Array  # the normal when it came to be flanked as it is


def make_ranking(order: Array) -> Ranking:
    """For `sweep`, which fills in the rest."""
    place, reach, size, current = np.zeros((4, len(order) + 1), np.int64)
    return Ranking(order, place, reach, size, current, np.empty((len(order) + 1, 2)))


class Walk(NamedTuple):
    """Lines in an order in which each differs little from the one before.

    Only the rows in `moves[ends[i - 1]:ends[i]]` can be on another side of line i than of line i - 1.
    """

    lines: Array
    moves: Array
    ends: Array


@inner_kernel
def _crossing(points: Array, a: int, b: int) -> float:
    """The angle of the normal, from 0 to π, at which two points change places."""
    low, high = (a, b) if a < b else (b, a)
    angle = math.atan2(points[low, 0] - points[high, 0], points[high, 1] - points[low, 1])
    return angle + math.pi if angle < 0 else angle


@inner_kernel
def _turn(since: float, until: float) -> float:
    """How far the normal turns between two such angles."""
    return until - since + (math.pi if until < since else 0.0)


@deferred_kernel
def list_pairs(points: Array, pairs: Pairs) -> None:
    """Fill in the pairs, in no order."""
    count = 0
    for a in range(len(points)):
        for b in range(a + 1, len(points)):
            pairs.first[count] = a
            pairs.second[count] = b
            pairs.angles[count] = _crossing(points, a, b)
            count += 1


@inner_kernel
def _widen(lines: Array, points: Array, ranking: Ranking, k: int, cos: float, sin: float) -> None:
    """Update the widest line at boundary k over the arc that ends at this normal."""
    split = ranking.current[k]
    below = ranking.order[k - 1]
    dx = points[ranking.order[k], 0] - points[below, 0]
    dy = points[ranking.order[k], 1] - points[below, 1]
    first_cos = ranking.since[k, COS]
    first_sin = ranking.since[k, SIN]
    ranking.since[k, COS] = cos
    ranking.since[k, SIN] = sin
    # The rate at which the margin falls as the normal turns is also the margin's integral.
    first_fall = dx * first_sin - dy * first_cos
    last_fall = dx * sin - dy * cos
    lines[split, MEASURE] += last_fall - first_fall
    if first_fall >= 0:
        cos = first_cos
        sin = first_sin
    elif last_fall > 0:
        cos = dx / math.sqrt(dx * dx + dy * dy)
        sin = dy / math.sqrt(dx * dx + dy * dy)
    margin = dx * cos + dy * sin
    if margin > lines[split, MARGIN]:
        lines[split, COS] = cos
        lines[split, SIN] = sin
        lines[split, MARGIN] = margin
        lines[split, OFFSET] = points[below, 0] * cos + points[below, 1] * sin + margin / 2


@deferred_kernel
def sweep(distinct: Points, ranking: Ranking, pairs: Pairs, start: float, found: Found) -> int:
    """List the splits in the order met, and return their number.

    The `ranking` starts in order along the normal at the angle `start`. For each split, `found` gets its widest line,
    its integer facts, and the rows that moved to make it. The splits at the start come round again at the end; the
    repeats are merged, and left with a size of 0.
    """
    distinct, ranking, found = borrowed((distinct, ranking, found))
    points = distinct.places
    rows = distinct.rows
    row_ends = distinct.row_ends
    first = pairs.first
    second = pairs.second
    angles = pairs.angles
    lines = found.lines
    facts = found.facts
    moves = found.moves
    order = ranking.order
    place = ranking.place
    reach = ranking.reach
    size = ranking.size
    current = ranking.current
    count = len(points)
    n_rows = len(rows)
    for k in range(count):
        place[order[k]] = k
        reach[k] = -1
        size[k + 1] = size[k] + row_ends[order[k] + 1] - row_ends[order[k]]
        current[k + 1] = k
        ranking.since[k, COS] = math.cos(start)
        ranking.since[k, SIN] = math.sin(start)
        facts[k, BOUNDARY] = k + 1
        facts[k, SIZE] = size[k + 1]
        facts[k, LAST_MOVE] = n_rows
    for i in range(n_rows):
        moves[i] = i
    n_splits = count - 1
    n_moves = n_rows
    event = 0
    while event < len(angles):
        # Pairs that are parallel cross together. `reach` joins those that overlap into blocks of places.
        stop = event + 1
        while stop < len(angles) and _turn(angles[stop - 1], angles[stop]) <= ANGLE_TOLERANCE:
            stop += 1
        now = start + _turn(start % math.pi, angles[event])
        cos = math.cos(now)
        sin = math.sin(now)
        for e in range(event, stop):
            low = min(place[first[e]], place[second[e]])
            reach[low] = max(reach[low], place[first[e]] + place[second[e]] - low)
        for e in range(event, stop):
            low = min(place[first[e]], place[second[e]])
            if reach[low] < 0:
                continue
            while low > 0 and reach[low - 1] >= low:
                low -= 1
            high = reach[low]
            k = low
            while k <= high:
                high = max(high, reach[k])
                reach[k] = -1
                k += 1
            for k in range(max(low, 1), min(high + 2, count)):
                _widen(lines, points, ranking, k, cos, sin)
            # The paper's line has a positive first coefficient, and its own points below it.
            paired = high + 1 if cos + 2 * ANGLE_TOLERANCE * sin > 0 else low
            if 0 < paired < count:
                facts[current[paired], THROUGH_PAIR] = 1
            _reorder(points, order, low, high, angles[event], angles[stop - 1])
            first_move = n_moves
            furthest = low
            for k in range(low, high + 1):
                for i in range(row_ends[order[k]], row_ends[order[k] + 1]):
                    moves[n_moves] = rows[i]
                    n_moves += 1
            for k in range(low, high + 1):
                furthest = max(furthest, place[order[k]])
                place[order[k]] = k
                size[k + 1] = size[k] + row_ends[order[k] + 1] - row_ends[order[k]]
                if furthest > k:  # a point came from beyond this boundary, so the split there is new
                    facts[n_splits, BOUNDARY] = k + 1
                    facts[n_splits, SIZE] = size[k + 1]
                    facts[n_splits, FIRST_MOVE] = first_move
                    facts[n_splits, LAST_MOVE] = n_moves
                    current[k + 1] = n_splits
                    n_splits += 1
        event = stop
    for k in range(1, count):
        last = current[k]
        twin = count - k - 1
        _widen(lines, points, ranking, k, -math.cos(start), -math.sin(start))
        if lines[last, MARGIN] > lines[twin, MARGIN]:
            for column in range(OFFSET + 1):
                lines[twin, column] = -lines[last, column]
            lines[twin, MARGIN] = lines[last, MARGIN]
        lines[twin, MEASURE] += lines[last, MEASURE]
        facts[twin, THROUGH_PAIR] |= facts[last, THROUGH_PAIR]
        facts[last, SIZE] = 0
    return n_splits


@inner_kernel
def _reorder(points: Array, order: Array, low: int, high: int, since: float, until: float) -> None:
    """Exchange the pairs in a block of places whose crossing is now: a reversal, if they are collinear."""
    for i in range(low + 1, high + 1):
        for k in range(i, low, -1):
            if high > low + 1 and _turn(since, _crossing(points, order[k - 1], order[k])) > _turn(since, until):
                break
            order[k - 1], order[k] = order[k], order[k - 1]


@deferred_kernel
def make_walk(
    found: Found, order: Array, fewest: int, most: int, through_pairs: bool, walk: Walk, measure: Array
) -> int:
    """Fill in the splits with `fewest` to `most` rows below them, in this `order`. Returns their number."""
    facts = found.facts
    n_moves = 0
    count = 0
    for k in range(len(order)):
        split = order[k]
        for i in range(facts[split, FIRST_MOVE], facts[split, LAST_MOVE]):
            walk.moves[n_moves] = found.moves[i]
            n_moves += 1
        is_admissible = fewest <= facts[split, SIZE] <= most and found.lines[split, MARGIN] > 1e-13
        if is_admissible and facts[split, THROUGH_PAIR] >= through_pairs:
            for column in range(OFFSET + 1):
                walk.lines[count, column] = found.lines[split, column]
            walk.ends[count] = n_moves
            measure[count] = found.lines[split, MEASURE]
            count += 1
    return count
