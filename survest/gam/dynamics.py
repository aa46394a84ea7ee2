"""Stepping log abundance forward through a fitted GAM."""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array
from survest.gam import predictive
from survest.gam.bases import evaluate_at
from survest.gam.fit import Fit
from survest.gam.terms import design, term_slices


class Paths(NamedTuple):
    """What differs among paths: a row of each array for each path."""

    coef: Array
    lines: Array
    noise: Array  # (paths, steps)


class _Moving(NamedTuple):
    """The terms that read the abundance, in arrays padded to the largest. The first axis is the term."""

    start: Array  # its first column in the design
    stop: Array
    n_breaks: Array
    breaks: Array
    values: Array
    slopes: Array
    at_zero: Array  # (terms, steps): its standardised argument at a log abundance of 0
    per_unit: Array  # and that argument's rise with log abundance


def draw_paths(
    fit: Fit, residuals: Array, shape: tuple[int, int], is_uncertain: bool, rng: np.random.Generator
) -> Paths:
    """Each path's line, coefficients and resampled residuals, for a `shape` of (paths, steps)."""
    mixture = fit.mixture
    chosen = rng.choice(len(mixture.weight), shape[0], p=mixture.weight)
    noise = rng.choice(residuals[fit.order], shape)
    if not is_uncertain:
        return Paths(mixture.coef[chosen], mixture.lines[chosen], noise)
    coef, sd = predictive.draw_coefficients(mixture, chosen, rng)
    noise *= (sd / max(np.sqrt(np.mean(residuals**2)), 1e-300))[:, None]
    return Paths(coef, mixture.lines[chosen], noise)


def project(fit: Fit, abundance: int | None, drivers: Array, start: float, paths: Paths) -> Array:
    """Log abundance after each step. `drivers` holds the model's columns, of which `abundance` is not read."""
    # Every term's argument is affine in the abundance, so two evaluations give it for any abundance.
    at_zero = drivers.copy()
    at_one = drivers.copy()
    if abundance is not None:
        at_zero[:, abundance] = 0.0
        at_one[:, abundance] = 1.0
    moving = _moving_terms(fit, abundance, at_zero, at_one)
    line_at_zero = at_zero[:, fit.line.columns].copy()
    line_per_unit = (at_one - at_zero)[:, fit.line.columns].copy()
    return _step(start, design(fit.terms, at_zero), moving, line_at_zero, line_per_unit, fit.places, paths)


def _moving_terms(fit: Fit, abundance: int | None, at_zero: Array, at_one: Array) -> _Moving:
    placed = zip(fit.terms, term_slices(fit.terms), strict=True)
    own = [(term, columns) for term, columns in placed if abundance in term.argument.columns]
    most_breaks = max((len(term.basis.breaks) for term, _ in own), default=0)
    most_columns = max((term.width for term, _ in own), default=0)
    moving = _Moving(
        start=np.array([columns.start for _, columns in own], dtype=np.int64),
        stop=np.array([columns.stop for _, columns in own], dtype=np.int64),
        n_breaks=np.array([len(term.basis.breaks) for term, _ in own], dtype=np.int64),
        breaks=np.zeros((len(own), most_breaks)),
        values=np.zeros((len(own), most_breaks, most_columns)),
        slopes=np.zeros((len(own), most_breaks, most_columns)),
        at_zero=np.empty((len(own), len(at_zero))),
        per_unit=np.empty((len(own), len(at_zero))),
    )
    for j, (term, _) in enumerate(own):
        basis = term.basis
        count = len(basis.breaks)
        moving.breaks[j, :count] = basis.breaks
        moving.values[j, :count, : term.width] = basis.values
        moving.slopes[j, :count, : term.width] = basis.slopes
        moving.at_zero[j] = (term.argument.at(at_zero) - basis.centre) / basis.spread
        moving.per_unit[j] = (term.argument.at(at_one) - term.argument.at(at_zero)) / basis.spread
    return moving


@kernel
def _step(
    start: float, rows: Array, moving: _Moving, line_at_zero: Array, line_per_unit: Array, places: Array, paths: Paths
) -> Array:
    """`rows` is the design at each step. The columns of the moving terms are rewritten for each path."""
    out = np.empty(paths.noise.shape)
    for path in range(len(out)):
        x = start
        for t in range(len(rows)):
            if math.isfinite(x):
                for j in range(len(moving.start)):
                    z = moving.at_zero[j, t] + moving.per_unit[j, t] * x
                    breaks = moving.breaks[j, : moving.n_breaks[j]]
                    evaluate_at(
                        z, breaks, moving.values[j], moving.slopes[j], rows[t, moving.start[j] : moving.stop[j]]
                    )
                along = 0.0
                for j in range(line_at_zero.shape[1]):
                    along += paths.lines[path, j] * (line_at_zero[t, j] + line_per_unit[t, j] * x)
                regime = 1 if along > paths.lines[path, -1] else 0
                survival = 0.0
                for j in range(rows.shape[1]):
                    survival += rows[t, j] * paths.coef[path, places[regime, j]]
                x += survival + paths.noise[path, t]
            out[path, t] = x
    return out
