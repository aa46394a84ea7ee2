"""What the threshold test warns of: errors that are alike where it takes them as independent, and observation error."""

import numpy as np
from scipy import special

from survest._core.notices import warn
from survest._core.stats.calibration import excess_variance
from survest._core.time.arithmetic import has_one_row_a_year, numbered, year_step
from survest._core.types import Array
from survest._core.words import Note
from survest.exceptions import DataWarning
from survest.gam.bootstrap.dependence import FEWEST_GROUPS, Dependence
from survest.gam.fitting.estimates import Fit
from survest.gam.model.specification import Data, LineSearch, Specification

_FEWEST_CLUSTERS = 8
_EVEN_SHARE = 0.7  # of the gaps between a covariate's values
_LEVEL = 0.01  # of each sign, in independent errors
# The test warns when observation error could add this much to the statistic, and this share of it.
_LEAST_SHIFT = 3.0
_SHIFT_SHARE = 0.2
_CONSEQUENCE = "The test takes them as independent, so it can find a threshold that is not there."
_SERIAL = Note("serial_correlation", f"Successive errors are alike. {_CONSEQUENCE}")


def _is_clustered(residuals: Array, groups: Array) -> bool:
    """Whether residuals differ among groups, which are numbered from 0, by an analysis of variance."""
    sizes = np.bincount(groups)
    if len(sizes) < _FEWEST_CLUSTERS or len(groups) < 1.5 * len(sizes):
        return False
    means = np.bincount(groups, residuals) / sizes
    among = sizes @ (means - residuals.mean()) ** 2 / (len(sizes) - 1)
    within = np.sum((residuals - means[groups]) ** 2) / (len(groups) - len(sizes))
    return bool(special.fdtrc(len(sizes) - 1, len(groups) - len(sizes), among / max(within, 1e-300)) < _LEVEL)


def _is_autocorrelated(residuals: Array, found: Dependence, rows: Array) -> bool:
    """Whether each stock's residuals are correlated at lag 1. Without years, its rows are taken as successive."""
    series = np.zeros(len(rows)) if found.stocks is None else found.stocks
    order = np.lexsort((rows if found.years is None else found.years, series))
    follows = np.diff(series[order]) == 0
    if found.years is not None:
        follows &= np.diff(found.years[order]) == year_step(found.years, found.stocks)
    products = (residuals[order][1:] * residuals[order][:-1])[follows]
    return bool(products.sum() > -special.ndtri(_LEVEL) * np.sqrt(len(products)) * np.mean(residuals**2))


def serial_correlation_warning(residuals: Array, found: Dependence, rows: Array) -> Note | None:
    """A warning if a table with no years seems to be in order of time. `rows` holds each residual's place in it."""
    if not _is_autocorrelated(residuals, found, rows):
        return None
    return _SERIAL.followed_by("If the rows are successive years, pass those as {year=}, with {resampling='auto'}.")


def independence_warning(residuals: Array, found: Dependence, rows: Array) -> Note | None:
    """A warning if the test was told to ignore the table's years and stocks, and the residuals depend on them."""
    remedy = "Use {resampling='auto'}."
    if found.why_untestable:
        return found.why_untestable
    for groups, cause in (
        (found.years, "as when stocks share their years"),
        (found.stocks, "as when each stock has its own level"),
        (found.ties, "as when the threshold is in a trait of the stock or of the year"),
    ):
        if groups is not None and _is_clustered(residuals, numbered(groups)):
            template = "The {n_rows} rows fall into {count} groups whose errors are alike, {cause}. " + _CONSEQUENCE
            note = Note("clustered_errors", template, n_rows=len(groups), count=len(np.unique(groups)), cause=cause)
            return note.followed_by(remedy)
    if found.years is None:
        return serial_correlation_warning(residuals, found, rows)
    return _SERIAL.followed_by(remedy) if _is_autocorrelated(residuals, found, rows) else None


def warn_if_threshold_may_be_time(spec: Specification, search: LineSearch, data: Data, found: Dependence) -> None:
    """Warn if a table has no years and a threshold covariate looks like a time. Only the user can say if it is."""
    for j in search.columns:
        values = data.values[:, j]
        gaps = np.diff(np.unique(values))
        is_even = len(gaps) >= FEWEST_GROUPS and np.mean(np.isclose(gaps, gaps.min())) > _EVEN_SHARE
        if is_even and has_one_row_a_year(values, found.stocks):
            warn(
                DataWarning,
                "threshold_may_be_time",
                "{column:column} rises in even steps, with a row at each, as time does. The test does not take it as "
                "time, so runs of good years could pass for a threshold. If it is time, name a column of its whole "
                "steps with {year=}. If not, pass {year=False}.",
                column=spec.labels[j],
            )


def calibration_warning(
    spec: Specification, counted: Data, fitted: Data, fit: Fit, regimes: Array, statistic: float
) -> Note | None:
    """If observation error alone could make much of the `statistic`.

    The calibration allows only for a clear step in abundance. A lesser difference between the regimes, in its mean or
    its spread, leaves some of the error in one of them, and too much is taken from the other.
    """
    if fit.counting is None or counted.density_sd is None:
        return None
    j = spec.density[0]
    counts = counted.values[:, j]
    misses = counts - fit.counting.others.design(counted.values) @ fit.counting.calibration.coef
    left = fitted.values[:, j] - counts
    for rows in (np.flatnonzero(regimes == side) for side in np.unique(regimes)):
        known = counted.density_sd[rows] ** 2
        own = excess_variance(np.ones((len(rows), 1)), misses[rows], known)
        left[rows] += known / np.maximum(own.variance + known, 1e-300) * (misses[rows] - own.coef[0])
    shift = fit.counting.gain**2 * (fitted.weights @ left**2) / max(fit.solution.scale, 1e-300)
    if shift < max(_LEAST_SHIFT, _SHIFT_SHARE * statistic):
        return None
    return Note(
        "counting_error_by_regime",
        "Abundance differs between the regimes in its mean or its spread, so its observation error distorts them "
        "unequally. That alone could make this threshold.",
    )
