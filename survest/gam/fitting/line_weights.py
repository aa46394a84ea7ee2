"""How much the data support each line: the weights behind averaging, regime probabilities and confidence sets.

This is model averaging with a tempered likelihood. A split's weight is

    (its restricted likelihood, on DF_SHARE of the residual degrees of freedom) x (the share of all lines that make it)

The likelihood is without the determinant of its unpenalised columns. The second factor is a prior that is uniform in
the line's angle and offset. The tempering is survest's own, and was set by simulation. Systematic resampling thins the
lines to a manageable number. A model that is not averaged needs only a row's chance of being in the other regime, so
`find_rivals` uses the search's lower bounds in place of the likelihood, and keeps BEST_LINES_SHARE for the best line.
"""

from typing import NamedTuple

import numpy as np

from survest._core.blocks import row_blocks
from survest._core.saving.storage import record
from survest._core.types import Array, Progress
from survest.exceptions import FitError
from survest.gam.fitting.mixture import Mixture, make_mixture
from survest.gam.solvers.drivers import Solver
from survest.gam.solvers.general_model import Nuisance
from survest.gam.solvers.least_squares import PenalisedProblem
from survest.gam.splits.plane import Plane, regimes

# Chosen by the "tuning" part of tests/benchmarks/gam/threshold_study.py.
DF_SHARE = 0.6
DETERMINANT_POWER = 0.0
MEASURE_POWER = 1.0
MAX_AVERAGED_LINES = 1000
_MOST_COVARIANCES = 20_000_000  # entries, over all the averaged lines
_MOST_RIVALS = 100
BEST_LINES_SHARE = 0.25


class Support(NamedTuple):
    """Lines (as positions among the splits) in falling order of weight, with their REML penalties."""

    lines: Array
    weight: Array
    penalties: Array


@record("gam.rivals")
class Rivals:
    """Lines in the data's units, the best among them, each signed so that its upper side is most like regime 1."""

    lines: Array
    weight: Array


def _systematic(weight: Array, count: int) -> tuple[Array, Array]:
    """Systematic resampling: the positions that `count` evenly spaced draws land on, and each one's share of them."""
    steps = np.arange(0.5, count) / count
    counts = np.bincount(weight.cumsum().searchsorted(steps))
    kept = counts.nonzero()[0]
    return kept, counts[kept] / count


def find_rivals(plane: Plane, floors: Array, best: int) -> Rivals:
    """Approximate weights of the lines, from the search's lower bounds (`floors`) on their criteria."""
    n_rows = len(plane.points)
    if not np.isfinite(floors).any():  # a fit that separates the responses leaves the screen nothing to weigh
        floors = np.zeros(len(floors))
    log_weight = -DF_SHARE * n_rows / 2 * floors + MEASURE_POWER * np.log(np.maximum(plane.splits.measure, 1e-300))
    weight = np.exp(log_weight - log_weight.max())
    kept, weight = _systematic(weight / weight.sum(), _MOST_RIVALS)
    numbers = np.concatenate([(best,), kept])
    sides = regimes(plane.points, plane.splits.lines.take(numbers, axis=0))
    signs = np.where(2 * (sides == sides[:, :1]).sum(axis=0) < n_rows, -1.0, 1.0)
    return Rivals(
        plane.in_data_units(numbers) * signs[:, None],
        np.concatenate([(BEST_LINES_SHARE,), (1 - BEST_LINES_SHARE) * weight]),
    )


def weigh_lines(problem: PenalisedProblem, plane: Plane, progress: Progress) -> Support:
    """Weights from each split's tempered restricted likelihood and the share of all lines that make it.

    Plain REML's determinant favours a split whose regimes' own lines are badly determined, and those
    extrapolate wildly.
    """
    problem.temper(DF_SHARE, DETERMINANT_POWER)
    # Lines this far below the best cannot together hold more than e^-10 of the likelihood.
    slack = 2 * (10 + np.log(len(plane.splits.lines))) / problem.n_rows
    lines, objective, penalties, _ = problem.search(plane.points, plane.splits, slack, progress)
    if not np.isfinite(objective).any():
        raise FitError(
            "The lines cannot be weighed, since the model predicts exactly none, or all, in nearly every row."
        )
    return support_from(plane, lines, -problem.n_rows * objective / 2, penalties)


def support_from(plane: Plane, lines: Array, log_likelihood: Array, penalties: Array) -> Support:
    """The weights of some lines, from how well each fits and from the share of all lines that make its split."""
    log_weight = log_likelihood + MEASURE_POWER * np.log(np.maximum(plane.splits.measure[lines], 1e-300))
    weight = np.exp(log_weight - log_weight.max())
    order = np.argsort(-weight, kind="stable")
    return Support(lines[order], weight[order] / weight.sum(), penalties[order])


def thinned(support: Support, most: int) -> Support:
    """At most so many lines that stand for all of them, by systematic resampling."""
    if len(support.lines) <= most:
        return support
    kept, weight = _systematic(support.weight, most)
    return Support(support.lines[kept], weight, support.penalties[kept])


def average_over_lines(solver: Solver, plane: Plane, above: Array, nuisance: Nuisance, progress: Progress) -> Mixture:
    """The fits of the lines that have support, with their weights. `above` and `nuisance` are the best line's."""
    most = int(np.clip(_MOST_COVARIANCES // (solver.places.max() + 1) ** 2, 20, MAX_AVERAGED_LINES))
    kept = thinned(weigh_lines(solver.around(above, nuisance), plane, progress), most)
    fits, has_fit = solver.refit(plane, kept.lines, kept.penalties, nuisance)
    return make_mixture(fits, plane.in_data_units(kept.lines[has_fit]), kept.weight[has_fit])


def chance_above(mixture: Mixture | Rivals, training: Array, regime: Array, covariates: Array) -> Array:
    """The weight of the lines that put each row of `covariates` in regime 1.

    Each line's sides are named so as to agree best with the `regime` of the `training` covariates.
    """
    n_lines = len(mixture.weight)
    disagreements = np.zeros(n_lines)
    for rows in row_blocks(len(training), n_lines):
        disagreements += np.sum(regimes(training[rows], mixture.lines) != regime[rows, None], axis=0)
    is_swapped = disagreements > len(training) / 2
    sides = (regimes(covariates[rows], mixture.lines) != is_swapped for rows in row_blocks(len(covariates), n_lines))
    return np.concatenate([above @ mixture.weight for above in sides]).clip(0, 1)
