"""Every split that a straight line can make of points in a plane, by turning the line through 180°.

The points are kept sorted along the line's normal. Their order changes only when the line is parallel to
a pair of them, and each change makes new splits at the boundaries between the points that moved.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array

# Directions closer than this are one direction, so 0.1, 0.2 and 0.3 are collinear in any units.
ANGLE_TOLERANCE = 1e-9
# The columns of the sweep's two tables.
ANGLE, OFFSET, MARGIN, MEASURE = range(4)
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
    turn: Array  # the angle turned by then


class Found(NamedTuple):
    """The arrays that `sweep` fills. `lines` and `facts` have a row for each split, and start at 0."""

    lines: Array
    facts: Array
    moves: Array


class Walk(NamedTuple):
    """Lines in an order in which each differs little from the one before.

    Only the rows in `moves[ends[i - 1]:ends[i]]` can be on another side of line i than of line i - 1.
    """

    lines: Array
    moves: Array
    ends: Array


@kernel
def _crossing(points: Array, a: int, b: int, start: float) -> float:
    """How far the normal turns from `start` before two points change places."""
    low = min(a, b)
    high = max(a, b)
    return (math.atan2(points[low, 0] - points[high, 0], points[high, 1] - points[low, 1]) - start) % math.pi


@kernel
def crossings(points: Array, first: Array, second: Array, start: float) -> Array:
    """`_crossing` for each pair."""
    out = np.empty(len(first))
    for i in range(len(first)):
        out[i] = _crossing(points, first[i], second[i], start)
    return out


@kernel
def _widen(lines: Array, split: int, points: Array, below: int, above: int, since: float, until: float) -> None:
    """Update a split's widest line over an arc on which these two points flank it."""
    dx = points[above, 0] - points[below, 0]
    dy = points[above, 1] - points[below, 1]
    middle = (since + until) / 2
    across = middle + (math.atan2(dy, dx) - middle + math.pi) % (2 * math.pi) - math.pi
    angle = min(max(across, since), until)
    cos = math.cos(angle)
    sin = math.sin(angle)
    margin = dx * cos + dy * sin
    lines[split, MEASURE] += math.hypot(dx, dy) * (math.sin(until - across) - math.sin(since - across))
    if margin > lines[split, MARGIN]:
        lines[split, ANGLE] = angle
        lines[split, MARGIN] = margin
        lines[split, OFFSET] = points[below, 0] * cos + points[below, 1] * sin + margin / 2


@kernel
def sweep(distinct: Points, order: Array, pairs: Pairs, start: float, found: Found) -> int:
    """List the splits in the order met, and return their number.

    `order` sorts the points along the normal at the angle `start`. For each split, `found` gets its widest line,
    its integer facts, and the rows that moved to make it. The splits at the start come round again at the end; the
    repeats are merged, and left with a size of 0.
    """
    points = distinct.places
    rows = distinct.rows
    row_ends = distinct.row_ends
    first = pairs.first
    second = pairs.second
    turn = pairs.turn
    lines = found.lines
    facts = found.facts
    moves = found.moves
    count = len(points)
    n_rows = len(rows)
    place = np.empty(count, np.int64)
    reach = np.full(count, -1)
    # Boundary k lies between places k - 1 and k.
    current = np.arange(count + 1) - 1
    since = np.full(count + 1, start)
    size = np.zeros(count + 1, np.int64)
    for k in range(count):
        place[order[k]] = k
        size[k + 1] = size[k] + row_ends[order[k] + 1] - row_ends[order[k]]
        facts[k, BOUNDARY] = k + 1
        facts[k, SIZE] = size[k + 1]
        facts[k, LAST_MOVE] = n_rows
    for i in range(n_rows):
        moves[i] = i
    n_splits = count - 1
    n_moves = n_rows
    event = 0
    while event < len(turn):
        # Pairs that are parallel cross together. `reach` joins those that overlap into blocks of places.
        stop = event + 1
        while stop < len(turn) and turn[stop] - turn[stop - 1] <= ANGLE_TOLERANCE:
            stop += 1
        for e in range(event, stop):
            low = min(place[first[e]], place[second[e]])
            reach[low] = max(reach[low], place[first[e]], place[second[e]])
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
            now = start + turn[event]
            for k in range(max(low, 1), min(high + 2, count)):
                _widen(lines, current[k], points, order[k - 1], order[k], since[k], now)
                since[k] = now
            # The paper's line has a positive first coefficient, and its own points below it.
            paired = high + 1 if math.cos(now - 2 * ANGLE_TOLERANCE) > 0 else low
            if 0 < paired < count:
                facts[current[paired], THROUGH_PAIR] = 1
            _reorder(points, order, low, high, start, turn[event], turn[stop - 1])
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
        _widen(lines, last, points, order[k - 1], order[k], since[k], start + math.pi)
        if lines[last, MARGIN] > lines[twin, MARGIN]:
            lines[twin, ANGLE] = lines[last, ANGLE] - math.pi
            lines[twin, OFFSET] = -lines[last, OFFSET]
            lines[twin, MARGIN] = lines[last, MARGIN]
        lines[twin, MEASURE] += lines[last, MEASURE]
        facts[twin, THROUGH_PAIR] |= facts[last, THROUGH_PAIR]
        facts[last, SIZE] = 0
    return n_splits


@kernel
def _reorder(points: Array, order: Array, low: int, high: int, start: float, since: float, until: float) -> None:
    """Exchange the pairs in a block of places whose crossing is now: a reversal, if they are collinear."""
    for i in range(low + 1, high + 1):
        k = i
        while k > low and (high == low + 1 or since <= _crossing(points, order[k - 1], order[k], start) <= until):
            order[k - 1], order[k] = order[k], order[k - 1]
            k -= 1


@kernel
def gather_moves(facts: Array, moves: Array, order: Array, size: int) -> Array:
    """The `size` moves of the splits in `order`, end to end."""
    gathered = np.empty(size, np.int32)
    total = 0
    for split in order:
        for i in range(facts[split, FIRST_MOVE], facts[split, LAST_MOVE]):
            gathered[total] = moves[i]
            total += 1
    return gathered
