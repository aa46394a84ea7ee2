"""The flags of a fitted curve: each one's name, the check behind it, and its warning."""

import math

import numpy as np
import pandas as pd

from survest._core.compiled.jit import kernel
from survest._core.notices import Notice
from survest._core.stats.calibration import MOSTLY_ERROR, ONLY_ERROR
from survest._core.stats.residuals import is_strong, lag_one
from survest._core.time.timeline import Timeline
from survest._core.types import Array
from survest._core.words import Note, argument, listing, name_rows, phrase
from survest.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    IdentifiabilityWarning,
    ReliabilityWarning,
)
from survest.recruitment.model.specification import Data, Specification
from survest.recruitment.model.variances import MECHANISTIC

_RUN = 7
# Real recruitment is never within 1% of a curve for seven years on end.
_ON_CURVE = 0.01

_FLAGS = {
    "beta_at_zero": (
        BoundaryWarning,
        "beta is at its bound of 0, so these data do not show the density dependence that the curve describes.",
    ),
    "exponent_at_zero": (BoundaryWarning, "beta is at its bound of 0: recruitment does not rise with spawners."),
    "break_at_edge": (
        BoundaryWarning,
        "The hockey stick's break is at a bound, the smallest or the largest spawners, so the data do not locate it.",
    ),
    "flat_ridge": (
        IdentifiabilityWarning,
        "The fit lies on a flat ridge of the likelihood, so the curve's parameters are not separately known, though "
        "predictions within the data are. Use the intervals of summary(), or the Ricker curve.",
    ),
    "curve_ends_at_data": (
        BoundaryWarning,
        "The curve falls to 0 recruits just past the largest spawners, so predictions and intervals near there mean "
        "little. Use the Ricker curve.",
    ),
    "shape_at_bound": (
        BoundaryWarning,
        "shape is at a bound of its range. Give it a value with {shape=}, or use a simpler curve.",
    ),
    "eta1_runaway": (
        BoundaryWarning,
        "eta1 is running away: the likelihood rises up to its bound, where the curve passes through the few points "
        "at one end. It has no finite estimate.",
    ),
    "eta1_local": (
        IdentifiabilityWarning,
        "The likelihood is higher with eta1 running away, where the curve passes through the few points at one end. "
        "The best finite maximum is reported.",
    ),
    "eta1_extreme": (
        IdentifiabilityWarning,
        "The fitted SD changes over a thousandfold across the data, so a few rows decide the curve. Its intervals and "
        "its projections can disagree.",
    ),
    "variance_at_bound": (BoundaryWarning, "sigma_epsilon or sigma_delta is at its bound near 0."),
    "rho_at_bound": (BoundaryWarning, "rho is at its bound of ±0.99: the errors follow a trend, or alternate."),
    "walk_at_zero": (
        BoundaryWarning,
        "sigma_walk is at its bound of 0: these data show no drift, and the estimates are a static Ricker's. Intervals "
        "still allow for drift that they cannot rule out.",
    ),
    "sigma_at_zero": (
        BoundaryWarning,
        "sigma is at its bound near 0: productivity follows every year's survival exactly, as when recruits come "
        "from an assessment that smooths them. One year's productivity and reference points then mean little.",
    ),
    "exact_fit": (IdentifiabilityWarning, "The curve fits the data exactly, so the variance means nothing."),
    "not_converged": (ConvergenceWarning, "The optimiser stopped while the likelihood was still rising."),
}
# A flag's name is its warning's code.
FLAGS = {flag: Notice(category, Note(flag, template)) for flag, (category, template) in _FLAGS.items()} | {
    "only_counting_error": ONLY_ERROR,
    "spawners_mostly_error": Notice(ReliabilityWarning, Note("spawners_mostly_error", MOSTLY_ERROR.note.template)),
}


def notice_of(flag: str, spec: Specification) -> Notice:
    """A flag's warning, with any advice that depends on what the model already has."""
    category, note = FLAGS[flag]
    if flag in ("eta1_runaway", "eta1_local", "eta1_extreme"):
        note = note.followed_by(
            "Use {variance='constant'}." if spec.is_reml else "Use {method='reml'} or {variance='constant'}."
        )
    if flag == "beta_at_zero" and not spec.drifts:
        changes = [argument("curve", "density_independent")]
        if spec.curve.shape is None and spec.shape is not None:
            changes.append(argument("shape", None))
        if spec.variance.code == MECHANISTIC:
            changes.append(argument("variance", "constant"))
        note = note.followed_by("Compare {changes:list}.", changes=changes)
    return Notice(category, note)


def rows_on_a_curve(data: Data) -> Array:
    """Which rows lie in a run of years whose recruits an assessment seems to have taken from its own curve.

    Over seven successive years ln R is then linear in ln S, to 1% and ten times as closely as over all the years.
    A table with no years is taken to be in their order, and must be twenty times as close.
    """
    n_rows = len(data.z)
    found = np.zeros(n_rows, dtype=bool)
    if n_rows < _RUN:
        return found
    order = np.arange(n_rows)
    has_years = data.years is not None and len(set(data.years.tolist())) == n_rows
    if has_years and data.years is not None:
        order = data.years.argsort()
    x = np.log(data.spawners[order])
    z = data.z[order]
    scatter = _scatter(x, z, _RUN)
    is_close = scatter < _ON_CURVE
    if not is_close.any() or not (has_years or np.ptp(np.sign(np.diff(x))) == 2):
        return found
    if not (has_years and is_close.mean() > 0.9):  # where nearly all are so close, there are none to compare with
        is_close &= scatter < (0.1 if has_years else 0.05) * _scatter(x, z, n_rows)
    found[order[np.flatnonzero(is_close)[:, None] + np.arange(_RUN)]] = True
    return found


def _scatter(x: Array, z: Array, run: int) -> Array:
    """The SD about a straight line, for each `run` of successive rows."""
    out = np.empty(len(x) - run + 1)
    _write_scatter(x, z, run, out)
    return out


@kernel
def _write_scatter(x: Array, z: Array, run: int, out: Array) -> None:
    for start in range(len(out)):
        mean_x = mean_z = xx = xz = zz = 0.0
        for i in range(start, start + run):
            mean_x += x[i] / run
            mean_z += z[i] / run
        for i in range(start, start + run):
            xx += (x[i] - mean_x) ** 2
            xz += (x[i] - mean_x) * (z[i] - mean_z)
            zz += (z[i] - mean_z) ** 2
        out[start] = math.sqrt(max(zz - xz * xz / max(xx, 1e-300), 0.0) / (run - 2))


def flags_of_data(data: Data, residuals: Array, is_ordered: bool, timeline: Timeline, index: pd.Index) -> list[Notice]:
    """The warnings that come from the series in order of time."""
    found = []
    on_curve = rows_on_a_curve(data)
    if on_curve.any():
        where = name_rows(index[on_curve]) if data.years is None else "years " + listing(np.sort(data.years[on_curve]))
        note = Note(
            "recruits_from_curve",
            "In {count} of {n_rows} rows the recruits lie on a curve with no scatter ({where}), as when an assessment "
            "fills years in. They make the variance, eta1 and every interval wrong. Leave them out{how}.",
            how=phrase("drop_curve_years", ""),
            count=on_curve.sum(),
            n_rows=len(index),
            where=where,
        )
        found.append(Notice(DataWarning, note))
    correlation, n_pairs = (0.0, 0) if is_ordered else lag_one(residuals, timeline.as_one_series())
    if is_strong(correlation, n_pairs):
        note = Note(
            "autocorrelated",
            "The residuals are strongly autocorrelated ({correlation:.2f} at one step), so intervals are too narrow "
            "and p-values too small. Pass {ar1=True}{other}.",
            correlation=correlation,
            other=phrase("compare_drift", ", or compare TimeVaryingStockRecruit"),
        )
        found.append(Notice(ReliabilityWarning, note))
    return found
