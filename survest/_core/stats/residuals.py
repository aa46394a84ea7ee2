"""The tables of residuals that every estimator has."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special, stats

from survest._core.notices import warn
from survest._core.time.arithmetic import has_one_row_a_year, pairs_apart, year_step
from survest._core.time.timeline import Timeline
from survest._core.types import Array
from survest.exceptions import IdentifiabilityWarning

_MOST_LAGS = 10
_STRONG = 0.6


def residual_frame(
    fitted: Array, residuals: Array, standardised: Array, index: pd.Index, years: Array | None
) -> pd.DataFrame:
    """A row for each training row, with the normal quantile of its standardised residual's rank, if it has one."""
    quantiles = np.full(len(residuals), np.nan)
    present = np.flatnonzero(~np.isnan(standardised))
    if len(present):
        ranked = present[np.argsort(standardised[present], kind="stable")]
        quantiles[ranked] = stats.probplot(standardised[present], fit=False)[0]
    columns = {"fitted": fitted, "residual": residuals, "standardised": standardised, "normal_quantile": quantiles}
    return pd.DataFrame(columns if years is None else {**columns, "year": years}, index=index)


def tie_breakers(order: Array) -> Array:
    """A fixed uniform number for each row, by which a quantile residual is randomised. Rows take them in `order`."""
    uniforms = np.empty(len(order))
    uniforms[order] = np.random.default_rng(0).random(len(order))
    return uniforms


def simulated_residuals(draws: Iterable[Array], y: Array, order: Array) -> Array:
    """Randomised quantile residuals (Dunn and Smyth 1996), from each `y`'s rank among its row's predictive `draws`.

    `order` is as for `tie_breakers`.
    """
    counts = [(np.sum(own < each), np.sum(own == each), len(own)) for own, each in zip(draws, y, strict=True)]
    below, tied, n_draws = np.reshape(counts, (-1, 3)).T
    return special.ndtri((below + tie_breakers(order) * tied + 0.5) / (n_draws + 1))


def autocorrelation_frame(residuals: Array, timeline: Timeline) -> pd.DataFrame:
    """The autocorrelation within series at each lag, its 95% limit, and Ljung and Box's (1978) p-value.

    A lag is so many steps, so a pair never spans two series, and a gap counts. The usual estimate, Σ eₜ eₜ₊ₖ / Σ e², is
    scaled up for the pairs that gaps removed. Rows whose years cannot order them are taken as successive. A missing
    residual is a gap.
    """
    timeline = timeline.without_repeats()
    residuals, timeline = residuals[~timeline.is_undated], timeline.dated()
    series = timeline.series_or_zeros()
    years = timeline.years if timeline.years is not None and timeline.is_ordered else timeline.in_row_order()
    if timeline.is_ordered:
        timeline.warn_of_guesses(unless_row_order=True)
    step = year_step(years, series)
    residuals, years, series = (each[~np.isnan(residuals)] for each in (residuals, years, series))
    n_rows = len(residuals)
    sizes = np.bincount(series)
    lags = np.arange(1, max(1, min(_MOST_LAGS, sizes.max() // 3)) + 1)
    centred = residuals - residuals.mean()
    pairs = [pairs_apart(years, series, lag * step) for lag in lags]
    n_pairs = np.array([len(earlier) for earlier, _ in pairs])
    if not centred @ centred > 0:
        warn(IdentifiabilityWarning, "exact_fit", "The model fits y exactly, so its residuals have no autocorrelation.")
    with np.errstate(divide="ignore", invalid="ignore"):
        plain = np.array([centred[earlier] @ centred[later] for earlier, later in pairs]) / (centred @ centred)
        run_length_factor = np.maximum(np.maximum(sizes - lags[:, None], 0).sum(axis=1) / n_pairs, 1.0)
        statistic = n_rows * (n_rows + 2) * np.cumsum(plain**2 / np.maximum(n_pairs, 1))
        columns = {
            "autocorrelation": np.clip(plain * run_length_factor, -1, 1),
            "limit": special.ndtri(0.975) * np.sqrt(run_length_factor / n_rows),
            "pvalue": special.chdtrc(np.cumsum(n_pairs > 0), statistic),
        }
    table = pd.DataFrame(columns, index=pd.RangeIndex(1, len(lags) + 1, name="lag"))
    if not n_pairs.any():
        warn(
            IdentifiabilityWarning,
            "no_neighbours_in_time",
            "No two rows of a series are near in time, so there is no autocorrelation to see.",
        )
    return table[n_pairs > 0] if n_pairs.any() and not n_pairs.all() else table


def lag_one(residuals: Array, timeline: Timeline) -> tuple[float, int]:
    """The correlation of a series' residuals one step apart, and the number of such pairs.

    Both are 0 without years, or if a year comes twice in a series. Each series is centred on its own mean.
    """
    timeline = timeline.without_repeats()
    dated = timeline.dated()
    residuals, years, series = residuals[~timeline.is_undated], dated.years, dated.series_numbers
    if years is None or not has_one_row_a_year(years, series):
        return 0.0, 0
    earlier, later = pairs_apart(years, series, year_step(years, series))
    if len(later) < 2:
        return 0.0, 0
    centred = centred_within(residuals, series)
    before = centred[earlier]
    after = centred[later]
    return float(before.dot(after)) / max(math.sqrt(before.dot(before) * after.dot(after)), 1e-300), len(later)


def centred_within(values: Array, series: Array | None) -> Array:
    """Each value less the mean of its series."""
    if series is None:
        return values - values.sum() / len(values)
    return values - (np.bincount(series, values) / np.maximum(np.bincount(series), 1))[series]


def is_strong(correlation: float, n_pairs: int) -> bool:
    """Whether an autocorrelation at least doubles a mean's standard error, and is three of its own from 0."""
    return correlation > _STRONG and correlation * np.sqrt(n_pairs) > 3
