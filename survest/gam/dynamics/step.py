"""Stepping log abundance forward through a fitted GAM, as in Ciannelli et al. (2004).

    x[t + 1] = x[t] + (predicted log survival at x[t] and row t's covariates) + a resampled residual

A path keeps one draw of the line and of the coefficients for all its steps.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.interrupts import interruptibly
from survest._core.compiled.jit import kernel
from survest._core.types import Array
from survest.gam.dynamics.abundance import Abundance
from survest.gam.fitting import extrapolation
from survest.gam.fitting.estimates import Fit
from survest.gam.fitting.mixture import draw_coefficients, with_selection_cost
from survest.gam.model.response.family import Family
from survest.gam.model.term import design, term_slices


class Paths(NamedTuple):
    """What differs among paths: a row of each array for each path."""

    coef: Array
    lines: Array
    noise: Array  # (paths, steps)
    component: Array  # of the mixture
    slopes: Array  # of the extended terms, beyond a regime's rows
    scale: Array


class _Moving(NamedTuple):
    """The terms whose columns differ among paths: the extended ones, and then others that read the abundance."""

    curves: extrapolation.Curves
    reach: Array  # (components, regimes, terms, ...)
    at_zero: Array  # (steps, terms): its standardised argument at a log abundance of 0
    per_unit: Array  # and that argument's rise with log abundance


def draw_paths(
    fit: Fit,
    family: Family,
    residuals: Array,
    shape: tuple[int, int],
    is_uncertain: bool,
    rng: np.random.Generator,
) -> Paths:
    """Each path's line, coefficients and resampled `residuals`, for a `shape` of (paths, steps)."""
    mixture = with_selection_cost(fit.mixture, fit.cost)
    chosen = rng.choice(len(mixture.weight), shape[0], p=mixture.weight)
    noise = rng.choice(residuals[fit.order], shape)
    lines = mixture.lines[chosen]
    slopes = np.empty((shape[0], 0)) if fit.extension is None else np.tile(fit.extension.slopes, (shape[0], 1))
    if not is_uncertain:
        return Paths(mixture.coef[chosen], lines, noise, chosen, slopes, fit.mixture.scale[chosen])
    coef, sd = draw_coefficients(mixture, chosen, family, rng)
    noise *= (sd / max(np.sqrt(np.mean(residuals**2)), 1e-300))[:, None]
    if fit.rivals is not None:
        lines = fit.rivals.lines[rng.choice(len(fit.rivals.lines), shape[0], p=fit.rivals.weight)]
    if fit.extension is not None:
        slopes = rng.normal(slopes, np.sqrt(fit.extension.slope_variance))
        # A path stays beyond the data for good if its slope turns the other way, so the draw keeps its sign.
        slopes = np.abs(slopes) * np.sign(fit.extension.slopes)
    return Paths(coef, lines, noise, chosen, slopes, sd**2)


def project(fit: Fit, abundance: Abundance, drivers: Array, start: float | Array, paths: Paths) -> Array:
    """Log abundance after each step, from one start or each path's own.

    `drivers` holds the model's columns, of which the density is not read.
    """
    # Every term's argument is affine in the abundance, so two evaluations give it for any abundance.
    at_zero = drivers.copy()
    at_one = drivers.copy()
    if abundance.column is not None:
        at_zero[:, abundance.column] = abundance.density(0.0)
        at_one[:, abundance.column] = abundance.density(1.0)
    chosen = fit.extended
    if abundance.column is not None:
        chosen |= {j: curve for j, term in enumerate(fit.terms) if (curve := term.curve_in(abundance.column))}
    reach = extrapolation.unlimited(len(fit.mixture.weight), 2, len(chosen))
    if fit.extension is not None:
        reach[:, :, : len(fit.extended)] = fit.extension.reach
    z = extrapolation.arguments(chosen, at_zero)
    moving = _Moving(
        extrapolation.make_curves(fit.terms, chosen), reach, z, extrapolation.arguments(chosen, at_one) - z
    )
    line_at_zero = at_zero[:, fit.line.columns].copy()
    line_per_unit = (at_one - at_zero)[:, fit.line.columns].copy()
    rows = design(fit.terms, at_zero)
    multipliers = np.ones(rows.shape)
    for j, (term, columns) in enumerate(zip(fit.terms, term_slices(fit.terms), strict=True)):
        if j in chosen:
            multipliers[:, columns] = term.multipliers(drivers)
    arguments = (
        np.full(len(paths.noise), start),
        rows,
        multipliers,
        moving,
        line_at_zero,
        line_per_unit,
        fit.places,
        paths,
    )
    return interruptibly(100 * paths.noise.size, _step, *arguments, description="Paths")


@kernel
def _step(
    start: Array,
    rows: Array,
    multipliers: Array,
    moving: _Moving,
    line_at_zero: Array,
    line_per_unit: Array,
    places: Array,
    paths: Paths,
) -> Array:
    """`rows` is the design at each step. The columns of the moving terms are rewritten for each path."""
    out = np.empty(paths.noise.shape)
    scratch = np.empty(rows.shape[1])
    for path in range(len(out)):
        x = start[path]
        for t in range(len(rows)):
            if math.isfinite(x):
                along = 0.0
                for j in range(line_at_zero.shape[1]):
                    along += paths.lines[path, j] * (line_at_zero[t, j] + line_per_unit[t, j] * x)
                regime = 1 if along > paths.lines[path, -1] else 0
                survival = 0.0
                for j in range(moving.at_zero.shape[1]):
                    z = moving.at_zero[t, j] + moving.per_unit[t, j] * x
                    reach = moving.reach[paths.component[path], regime, j]
                    beyond = extrapolation.write_term(moving.curves, j, z, reach, rows[t], scratch)
                    survival += paths.slopes[path, j] * beyond if j < paths.slopes.shape[1] else 0.0
                for j in range(rows.shape[1]):
                    survival += rows[t, j] * multipliers[t, j] * paths.coef[path, places[regime, j]]
                x += survival + paths.noise[path, t]
            out[path, t] = x
    return out
