"""How much the data support each line: the weights behind averaging, regime probabilities and confidence sets."""

from typing import NamedTuple

import numpy as np

from survest._core.estimator import row_blocks
from survest._core.types import Array, Progress
from survest.gam.lines import Plane, regimes
from survest.gam.penalised import PenalisedProblem
from survest.gam.predictive import Mixture, make_mixture

# Chosen by the "tuning" part of tests/benchmarks/threshold_study.py.
DF_SHARE = 0.6
DETERMINANT_POWER = 0.0
MEASURE_POWER = 1.0
MAX_AVERAGED_LINES = 1000


class Support(NamedTuple):
    """Lines (as positions among the splits) in falling order of weight, with their REML penalties."""

    lines: Array
    weight: Array
    penalties: Array


def weigh_lines(problem: PenalisedProblem, plane: Plane, progress: Progress) -> Support:
    """Weights from each split's tempered restricted likelihood and the share of all lines that make it.

    Plain REML's determinant favours a split whose regimes' own lines are badly determined, and those
    extrapolate wildly.
    """
    problem.temper(DF_SHARE, DETERMINANT_POWER)
    # Lines this far below the best cannot together hold more than e^-10 of the likelihood.
    slack = 2 * (10 + np.log(len(plane.splits.lines))) / problem.n_rows
    lines, objective, penalties = problem.search(plane.points, plane.splits, slack, progress)
    log_weight = -problem.n_rows * objective / 2
    log_weight += MEASURE_POWER * np.log(np.maximum(plane.splits.measure[lines], 1e-300))
    weight = np.exp(log_weight - log_weight.max())
    order = np.argsort(-weight, kind="stable")
    return Support(lines[order], weight[order] / weight.sum(), penalties[order])


def thinned(support: Support) -> Support:
    """At most `MAX_AVERAGED_LINES` lines that stand for all of them, by systematic resampling."""
    if len(support.lines) <= MAX_AVERAGED_LINES:
        return support
    steps = (np.arange(MAX_AVERAGED_LINES) + 0.5) / MAX_AVERAGED_LINES
    kept, counts = np.unique(np.searchsorted(np.cumsum(support.weight), steps), return_counts=True)
    return Support(support.lines[kept], counts / MAX_AVERAGED_LINES, support.penalties[kept])


def average_over_lines(problem: PenalisedProblem, plane: Plane, progress: Progress) -> Mixture:
    """The fits of the lines that have support, with their weights."""
    kept = thinned(weigh_lines(problem, plane, progress))
    solutions = [problem.solve(plane.above(line), own) for line, own in zip(kept.lines, kept.penalties, strict=True)]
    return make_mixture(solutions, plane.in_data_units(kept.lines), kept.weight)


def chance_above(mixture: Mixture, training: Array, regime: Array, covariates: Array) -> Array:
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
