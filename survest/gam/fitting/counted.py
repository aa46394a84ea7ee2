"""Fitting rows whose density has an observation error: learning `model.counting`'s calibration, and adjusting the fit.

Regimes that differ in abundance cannot be calibrated as one population: each count would be drawn towards the other
regime's, and a slope of 0 would come out negative. So a threshold model calibrates each side of a line apart. That is
the line at which survival clearly steps, unless the counts clearly step elsewhere, in their mean or their spread. A
step that is not clear is left out, since its noise could pass for a threshold.
"""

from dataclasses import replace

import numpy as np

from survest._core.inputs.values import canonical_order, check_varies
from survest._core.notices import give
from survest._core.stats.calibration import LEAST_REAL_SHARE, MOSTLY_ERROR, ONLY_ERROR, calibrate, excess_variance
from survest._core.time.timeline import Timeline
from survest._core.types import Array
from survest.gam.fitting.estimates import Fit
from survest.gam.fitting.fit import fit_gam
from survest.gam.model.counting import Counting, TrueRows, other_columns
from survest.gam.model.generations import counted_ends
from survest.gam.model.specification import Data, Specification
from survest.gam.solvers.precision import precision_of
from survest.gam.splits.steps import Lines, Step, best_step, environmental_lines

# By chance, the stated observation variance may be up to this many times the residual variance.
_TOO_MUCH_ERROR = 1.3
# Two regimes' true abundances each get a variance of their own if those differ by this many standard errors.
_UNLIKE_SPREADS = 2.0


def _clear_step(
    candidates: list[Lines], design: Array, response: Array, root_weight: Array, in_spread: bool = False
) -> Step | None:
    step = best_step(candidates, design, response, root_weight, in_spread) if candidates else None
    return step if step is not None and step.evidence > 0 else None


def _calibrate(spec: Specification, data: Data, sds: Array) -> tuple[Counting, Step | None]:
    """The distribution of true log abundance; and any clear step in survival."""
    counts, label = data.values[:, spec.density[0]], spec.labels[spec.density[0]]
    others = other_columns(spec, data.values)
    design = others.design(data.values)
    whole = calibrate(counts, sds, design, label)
    lines = environmental_lines(spec, data.values)
    root_weight = np.maximum(whole.variance + sds**2, 1e-6 * counts.var()) ** -0.5
    with_counts = np.column_stack([design, (counts - counts.mean()) / counts.std()])
    step = in_survival = _clear_step(lines, with_counts, data.y - data.offset, np.sqrt(data.weights))
    if step is None or _clear_step(lines, np.column_stack([design, step.above]), counts, root_weight, True):
        step = _clear_step(lines, design, counts, root_weight, True) or in_survival
    if step is None:
        return Counting(others, whole, 1.0, 1.0), None
    others = replace(others, line_columns=step.lines.columns, line=step.lines.equation(step.number))
    design = others.design(data.values)
    whole = calibrate(counts, sds, design, label)
    is_above = others.is_above(data.values)
    below, above = (whole.among(counts[rows], sds[rows], design[rows]) for rows in (~is_above, is_above))
    if abs(above.variance - below.variance) < _UNLIKE_SPREADS * np.hypot(above.variance_se, below.variance_se):
        return Counting(others, whole, 1.0, 1.0), in_survival
    return Counting(others, below, 1.0, 1.0, above=above), in_survival


def _learn_counting(spec: Specification, data: Data) -> tuple[Counting, Data, TrueRows]:
    """The regression calibration; the calibrated rows, to fit in place of the counts; and what changed in each."""
    assert data.density_sd is not None
    j = spec.density[0]
    counting, step = _calibrate(spec, data, data.density_sd)
    rows = counting.true_rows(spec, data.values, data.density_sd)
    y = data.y + rows.error
    root = np.sqrt(data.weights)
    x = rows.values[:, j]
    design = np.column_stack([counting.others.design(data.values), (x - x.mean()) / x.std()])
    if step is not None:
        design = np.column_stack([step.above, design])  # or the step would inflate the slope and the variance
    design = design * root[:, None]
    response = (y - data.offset) * root
    plain = excess_variance(design, response, np.zeros(len(y)))
    gain = 1 + float(plain.coef[-1] / x.std())
    rows = rows._replace(variance=gain**2 * rows.variance)
    variance = excess_variance(design, response, data.weights * rows.variance).variance
    if np.mean(data.weights * rows.variance) > _TOO_MUCH_ERROR * plain.variance:
        give(ONLY_ERROR)
    counting = replace(counting, gain=gain, variance=max(variance, LEAST_REAL_SHARE * plain.variance, 1e-300))
    counting = replace(counting, unit=float(data.weights.mean() / counting.weights(data.weights, rows.variance).mean()))
    return counting, replace(data, values=rows.values, y=y, weights=counting.weights(data.weights, rows.variance)), rows


def _with_uncertain_calibration(spec: Specification, data: Data, fit: Fit, shifts: Array) -> Fit:
    """Widen the coefficients' covariance by how they would move, were the errors to move by each column of `shifts`.

    The true densities' variance is itself estimated, and a slope depends on it. A prediction from a counted density
    does not, so the mixture keeps its own covariance.
    """
    solution = fit.solution
    weighted = precision_of(spec, data, fit.nuisance.rho).times(shifts)
    moves = solution.covariance @ (fit.coefficient_rows(data.values).T @ weighted) / max(solution.scale, 1e-300)
    return replace(fit, solution=replace(solution, covariance=solution.covariance + moves @ moves.T))


def fit_counted(spec: Specification, counted: Data, timeline: Timeline) -> tuple[Data, Fit]:
    """The rows that were fitted, and the fit."""
    assert counted.density_sd is not None
    check_varies(np.column_stack([counted.values, counted.y - counted.offset]), [*spec.labels, spec.target_name])
    order = canonical_order(counted.y, counted.values, counted.weights, counted.offset, counted.density_sd)
    counting, data, rows = _learn_counting(spec, counted.take(order))
    data, rows = data.take(order.argsort()), TrueRows(*(each[order.argsort()] for each in rows))
    if counting.calibration.is_poor or (counting.above is not None and counting.above.is_poor):
        give(MOSTLY_ERROR)
    fit = _with_uncertain_calibration(spec, data, fit_gam(spec, data), counting.gain * rows.change)
    added = rows.variance.copy()
    if len(ends := counted_ends(spec, counted, timeline)):  # then y has their error too
        added += np.mean(counted.density_sd[ends] ** 2)
    real = np.mean(counted.weights * (fit.solution.scale / data.weights - added)) / max(fit.solution.scale, 1e-300)
    return data, replace(fit, counting=counting, real_share=max(float(real), LEAST_REAL_SHARE))
