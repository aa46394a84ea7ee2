"""What a site's other counts say of one that is missing. That is the prior of its true value."""

from typing import NamedTuple

import numpy as np

from survest._core.inputs.surveys import rows_by_group
from survest._core.types import Array
from survest.stages.model.data import Data
from survest.stages.model.observation import Observation, from_error_scale, on_error_scale

_CLEAR = 3.0  # a slope's t statistic
_BEYOND = 1.5  # SDs of the adults
_PERSISTENT = 0.8  # an autocorrelation


class Spread(NamedTuple):
    """How one stage's counts vary, or their logs if the errors are lognormal."""

    means: Array  # each site's, and then that of all
    variance: float


def spread_of(counts: Array, sites: Array, observation: Observation) -> Spread:
    """The sites' means, and the variance about them, of the counts that are present."""
    known = ~np.isnan(counts) if observation.allows_zero else counts > 0
    values = on_error_scale(counts[known], observation.code)
    sizes = np.bincount(sites[known], minlength=sites.max() + 1)
    means = np.bincount(sites[known], values, len(sizes)) / np.maximum(sizes, 1)
    overall = means[sizes > 0].mean() if known.any() else 0.0
    variance = np.sum((values - means[sites[known]]) ** 2) / max(len(values) - int(np.sum(sizes > 0)), 1)
    return Spread(np.append(np.where(sizes > 0, means, overall), overall), float(variance))


def _adults_through_time(data: Data, sites: Array, observation: Observation) -> Array:
    """Each row's adults. A missing count is interpolated among its site's others, and held level beyond them."""
    assert data.years is not None
    adults = data.adults.copy()
    for rows in rows_by_group(sites):
        years = np.append(data.years[rows], data.years[rows] + 1)
        counts = np.append(data.adults[rows], data.y[rows])
        known = np.flatnonzero(~np.isnan(counts))
        known = known[np.argsort(years[known], kind="stable")]
        lacking = rows[np.isnan(adults[rows])]
        between = np.interp(data.years[lacking], years[known], on_error_scale(counts[known], observation.code))
        adults[lacking] = from_error_scale(between, observation.code)
    return adults


def missing_adults(data: Data, sites: Array, observation: Observation) -> tuple[Array, Array]:
    """The centre and the SD of each row's adults, were they missing: their site's, unless they are slow to change."""
    means, variance = spread_of(data.adults, sites, observation)
    centres = from_error_scale(means, observation.code)[sites]
    ends = on_error_scale(np.array([data.adults, data.y]), observation.code)
    changes = np.diff(ends, axis=0)[~np.isnan(ends).any(axis=0, keepdims=True)]
    # A year's change has a variance of 2 (1 - autocorrelation) times the counts' own.
    if len(changes) > 5 and np.mean(changes**2) < 2 * (1 - _PERSISTENT) * variance:
        centres = _adults_through_time(data, sites, observation)
    return centres, np.full(len(sites), np.sqrt(variance))


def _relative_adults(data: Data, sites: Array, observation: Observation, is_known: Array) -> Array:
    """Each row's adults on the errors' scale, less their site's mean over the rows whose juveniles are known."""
    adults = _adults_through_time(data, sites, observation)
    at_known = spread_of(np.where(is_known, adults, np.nan), sites, observation).means[sites]
    return on_error_scale(adults, observation.code) - at_known


def _is_missing_at_one_end(x: Array, is_known: Array) -> bool:
    """Whether many rows lack their juveniles, and mostly lie beyond the adults of those that have them."""
    n_missing = int(np.sum(~is_known))
    return n_missing >= max(5, len(x) / 5) and bool(abs(x[~is_known].mean()) > _BEYOND * x[is_known].std())


def lacks_juveniles_at_one_end(data: Data, observation: Observation) -> bool:
    """Whether the missing juveniles have to be extrapolated."""
    is_known = ~np.isnan(data.juveniles)
    return not is_known.all() and _is_missing_at_one_end(
        _relative_adults(data, data.site_numbers(), observation, is_known), is_known
    )


def missing_juveniles(data: Data, sites: Array, observation: Observation) -> tuple[Array, Array]:
    """The centre and the SD of each row's juveniles, were they missing.

    Where juveniles clearly rise or fall with the adults within sites, or are missing at one end of the adults' range,
    these come from that regression. The site's mean would give a growing population too few young in its later years,
    and so invent an effect of density.
    """
    code = observation.code
    means, variance = spread_of(data.juveniles, sites, observation)
    centres = means[sites]
    sds = np.full(len(sites), np.sqrt(variance))
    is_known = ~np.isnan(data.juveniles) if observation.allows_zero else data.juveniles > 0
    x = _relative_adults(data, sites, observation, is_known)
    departures = on_error_scale(data.juveniles[is_known], code) - centres[is_known]
    df = is_known.sum() - len(np.unique(sites[is_known])) - 1
    if df > 2 and (sum_of_squares := x[is_known] @ x[is_known]) > 0:
        slope = x[is_known] @ departures / sum_of_squares
        left = np.sum((departures - slope * x[is_known]) ** 2) / df
        if slope**2 * sum_of_squares > _CLEAR**2 * left or _is_missing_at_one_end(x, is_known):
            sds = np.sqrt(left * (1 + x**2 / sum_of_squares))
            if observation.is_relative:
                centres = centres + slope * x
            else:  # larger numbers scatter more, and none is below 0
                ratios = np.maximum(1 + slope * x / np.maximum(centres, 1e-300), 0.05)
                centres, sds = centres * ratios, sds * np.maximum(ratios, 1.0)
    return from_error_scale(centres, code), sds
