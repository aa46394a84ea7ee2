"""Extrapolating a regime's curve outside that regime's rows, where a spline would run away.

For rows that span [a, b], and the slope c of a linear fit to all rows:

    f(x) = f(b) + c (x - b) for x > b, and likewise below a

Across a gap of more than a third of b - a, the curve is interpolated linearly. This rule is survest's own. mgcv keeps
the basis, as ``extrapolation="basis"`` does.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survest._core.blocks import row_blocks
from survest._core.compiled.jit import deferred_kernel, inner_kernel, kernel
from survest._core.saving.storage import record
from survest._core.types import Array
from survest.gam.model.bases import evaluate_at
from survest.gam.model.term import Curve, Term, term_slices
from survest.gam.splits.plane import regimes

_WIDEST_GAP = 1 / 3
# A regime's reach: its lowest and highest values, and the ends of up to two gaps.
_LOW, _HIGH, _GAPS = range(3)
_REACH_WIDTH = _GAPS + 4
_EVERYWHERE = np.array([-np.inf, np.inf, 0, 0, 0, 0])


@record("gam.extension")
class Extension:
    """How each switching term is extrapolated, with its argument standardised."""

    slopes: Array  # of all rows, with every term linear and no regimes
    slope_variance: float  # that of one row's worth of information, since a regime's own slope may be quite another
    best_reach: Array  # (regimes, terms, _REACH_WIDTH), under the best line
    reach: Array  # the same for each component of the mixture


class Curves(NamedTuple):
    """Some terms, for kernels, in arrays padded to the largest. The first axis is the term."""

    start: Array  # its first column in the design
    stop: Array
    n_breaks: Array
    breaks: Array
    values: Array
    slopes: Array


def extended(terms: Sequence[Term]) -> dict[int, Curve]:
    """The curves that are extended, by their term's place."""
    return {j: curve for j, term in enumerate(terms) if (curve := term.extended_curve) is not None}


def make_curves(terms: Sequence[Term], chosen: Mapping[int, Curve]) -> Curves:
    """The `chosen` terms' bases, padded into arrays for kernels."""
    slices = term_slices(terms)
    sizes = [(slices[j].start, slices[j].stop, len(curve.basis.breaks)) for j, curve in chosen.items()]
    most_breaks = max([n_breaks for _, _, n_breaks in sizes], default=0)
    shape = len(chosen), most_breaks, max([stop - start for start, stop, _ in sizes], default=0)
    start, stop, n_breaks = np.array(sizes, dtype=np.int64).reshape(-1, 3).T.copy()
    curves = Curves(start, stop, n_breaks, np.zeros(shape[:2]), np.zeros(shape), np.zeros(shape))
    for k, (_, basis) in enumerate(chosen.values()):
        count, width = basis.values.shape
        curves.breaks[k, :count] = basis.breaks
        curves.values[k, :count, :width] = basis.values
        curves.slopes[k, :count, :width] = basis.slopes
    return curves


def arguments(chosen: Mapping[int, Curve], values: Array) -> Array:
    """Some curves' standardised arguments, of shape (rows, terms)."""
    out = np.empty((len(values), len(chosen)))
    for k, curve in enumerate(chosen.values()):
        out[:, k] = curve.standardised(values)
    return out


def unlimited(*shape: int) -> Array:
    """The reach of curves that are used as they are."""
    return np.tile(_EVERYWHERE, (*shape, 1))


def make_extension(
    terms: Sequence[Term], values: Array, unpenalised: Array, variance: float, covariates: Array, lines: Array
) -> Extension:
    """The extension for training rows, given the coefficients and the residual variance of their `unpenalised` fit.

    `lines` split the threshold `covariates`: the best one, and then the mixture's.
    """
    chosen = extended(terms)
    slices = term_slices(terms)
    z = arguments(chosen, values)
    order = np.ascontiguousarray(z.argsort(axis=0))
    reach = np.zeros((len(lines), 2, len(chosen), _REACH_WIDTH))
    for block in row_blocks(len(lines), len(z)):
        _find_reach(z, order, np.ascontiguousarray(regimes(covariates, lines[block]).T), np.empty(len(z)), reach[block])
    return Extension(unpenalised[[slices[j].start for j in chosen]], float(variance), reach[0], reach[1:])


@deferred_kernel
def _find_reach(z: Array, order: Array, above: Array, own: Array, reach: Array) -> None:
    for line in range(len(above)):
        for regime in range(2):
            for j in range(z.shape[1]):
                count = 0
                for i in range(len(z)):
                    if above[line, order[i, j]] == regime:
                        own[count] = z[order[i, j], j]
                        count += 1
                # `own` has room for all the rows, and a line that was fitted has some on each side.
                reach[line, regime, j, _LOW] = own[0]
                reach[line, regime, j, _HIGH] = own[count - 1]
                place = _GAPS
                for i in range(1, count):
                    if own[i] - own[i - 1] > _WIDEST_GAP * (own[count - 1] - own[0]) and place < _REACH_WIDTH:
                        reach[line, regime, j, place] = own[i - 1]
                        reach[line, regime, j, place + 1] = own[i]
                        place += 2


@inner_kernel
def write_term(curves: Curves, j: int, z: float, reach: Array, row: Array, scratch: Array) -> float:
    """Write term j's columns at `z` into a row of the design. Returns how far `z` is beyond the regime's rows.

    `scratch` is as long as the row, and so as long as any term.
    """
    breaks = curves.breaks[j, : curves.n_breaks[j]]
    columns = row[curves.start[j] : curves.stop[j]]
    inside = min(max(z, reach[_LOW]), reach[_HIGH])
    left = inside
    right = inside
    for place in range(_GAPS, _REACH_WIDTH, 2):
        if reach[place] < z < reach[place + 1]:
            left = reach[place]
            right = reach[place + 1]
    evaluate_at(left, breaks, curves.values[j], curves.slopes[j], columns)
    if left < right:
        evaluate_at(right, breaks, curves.values[j], curves.slopes[j], scratch[: len(columns)])
        for k in range(len(columns)):
            columns[k] += (scratch[k] - columns[k]) * (z - left) / (right - left)
    return z - inside


@kernel
def extend_design(curves: Curves, z: Array, regime: Array, reach: Array, rows: Array) -> Array:
    """Rewrite the design for each row's regime. Returns how far each term's argument is beyond that regime's rows."""
    beyond = np.empty(z.shape)
    scratch = np.empty(rows.shape[1])
    for i in range(len(rows)):
        for j in range(z.shape[1]):
            beyond[i, j] = write_term(curves, j, z[i, j], reach[regime[i], j], rows[i], scratch)
    return beyond
