"""The distribution of a year's run, and of its escapement given its harvest.

A fitted year's escapement is the posterior's. Any other year's run N comes from the broods, and its harvest then says
how N was divided. With x = ln S and l the logit of the harvest rate, the density of x is

    ∫ f(ln(S + H)) g(l) Normal(ln harvest - ln H, sd²) d ln H

where f is that of ln N, smoothed from its draws, and g is the Beta distribution's, averaged over the posterior. It is
found on a grid, so a harvest that few draws of the run could have given still has an answer.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from survest._bayes.draws import spaced, spread_over
from survest._core.inputs.arguments import check_limit, make_rng
from survest._core.inputs.values import non_negative
from survest._core.notices import warn
from survest._core.projection import Schedule
from survest._core.types import Array, Column
from survest.exceptions import DataWarning
from survest.recruitment.dynamics.step import Policy
from survest.recruitment.runs import paths
from survest.recruitment.runs import posterior as at
from survest.recruitment.runs.data import read_sds
from survest.recruitment.runs.fit import Fit
from survest.recruitment.runs.specification import CV, DEFAULT_CV

MAX_YEARS_AWAY = 100
_N_PATHS = 8000
_N_GRID = 2000
_N_CENTRES = 400
# Draws are smoothed by a narrow normal kernel. A small share of one wide normal stands for runs beyond any draw.
# Both are in the draws' own SDs, which together they widen by 2.5%.
_NARROW = 0.15
_WIDE = 1.4
_WIDE_SHARE = 0.03
_WIDEST_RUNS = 12.0  # the logs of runs are held this near their median, as some paths die out
_HARVEST_ERRORS = np.linspace(-4.5, 4.5, 37)
_LOGITS = np.linspace(-30, 30, 6001)


def _log_normal(values: Any, mean: Any, sd: float) -> Array:
    return -(((values - mean) / sd) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * sd)


class Escapement(NamedTuple):
    """The distribution of a year's true ln S, as weighted points in rising order; and the error of its count."""

    points: Array
    weights: Array
    resolution: float  # the least SD by which the points must be blurred to give a smooth density
    sd: float = 0.0

    def true_quantiles(self, shares: list[float]) -> Array:
        """Quantiles of the true escapement."""
        return np.exp(np.interp(shares, np.cumsum(self.weights) - self.weights / 2, self.points))

    def counted_quantiles(self, shares: list[float]) -> Array:
        """Quantiles of the escapement with its observation error."""

        def excess(value: float, share: float) -> float:
            return float(self.weights @ special.ndtr((value - self.points) / self._blur)) - share

        ends = self.points[0] - 40 * self._blur, self.points[-1] + 40 * self._blur
        return np.exp([optimize.brentq(excess, *ends, args=(share,)) for share in shares])

    def log_density(self, counted: float) -> float:
        """The log density of a count of the escapement."""
        terms = _log_normal(np.log(counted), self.points, self._blur)
        return float(special.logsumexp(terms, b=self.weights) - np.log(counted))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Random counts of the escapement."""
        return np.exp(rng.choice(self.points, size, p=self.weights) + self._blur * rng.standard_normal(size))

    @property
    def _blur(self) -> float:
        return max(self.sd, self.resolution)


class Rows(NamedTuple):
    """All that a prediction reads of its rows."""

    places: Array  # on the fit's calendar
    harvest: Array
    harvest_sds: Array
    sds: Array  # of the logs of their counts


def _sds_of_new_rows(frame: pd.DataFrame, cv: CV, fitted: Array) -> Array:
    """A row that has no CV gets the median of those that were fitted."""
    usual = np.nanmedian(fitted) if not np.isnan(fitted).all() else read_sds(frame, DEFAULT_CV, False)
    is_absent = isinstance(cv, str) and cv not in frame.columns
    sds = np.full(len(frame), np.nan) if is_absent else read_sds(frame, cv, False)
    return np.where(np.isnan(sds), usual, sds)


def _has_new_harvest(harvest: Any, fitted: Any) -> Any:
    """Whether a row's harvest is known, and is not the one that the fit had for its year."""
    return ~np.isnan(harvest) & ~np.isclose(harvest, fitted, rtol=1e-6, atol=0)


def read_rows(fit: Fit, frame: pd.DataFrame, years: Array, label: Column) -> Rows:
    """The rows to predict. It warns if a fitted year now has another harvest."""
    spec, data = fit.spec, fit.data
    away = max(years.max() - data.years[-1], data.years[0] - years.min())
    check_limit(away, MAX_YEARS_AWAY, f"years from the fitted ones, {data.years[0]} to {data.years[-1]},")
    places = data.places_of(years, frame.index, label)
    harvest = non_negative(frame, spec.harvest, required=False)
    nearest = places.clip(0, len(data.years) - 1)
    is_changed = (places == nearest) & data.is_seen[nearest] & _has_new_harvest(harvest, data.harvest[nearest])
    if is_changed.any():
        warn(
            DataWarning,
            "fitted_year_changed",
            "The years of {rows:rows} were fitted with another {column:column}, and their predictions are those of the "
            "fit. To predict a year from its harvest, fit the model without that year's row.",
            rows=frame.index[is_changed],
            column=spec.harvest,
        )
    harvest_sds = _sds_of_new_rows(frame, spec.harvest_cv, data.harvest_sds[data.harvest > 0])
    sds = _sds_of_new_rows(frame, spec.escapement_cv, data.count_sds[~np.isnan(data.counts[:, 0]), 0])
    return Rows(places, harvest, harvest_sds, sds)


class _Smoothed(NamedTuple):
    """The density of some draws' logs, over the `nodes` and beyond."""

    nodes: Array
    narrow: Array  # the log density of the narrow kernels, at the nodes
    middle: float
    wide_sd: float

    @classmethod
    def of(cls, draws: Array) -> "_Smoothed":
        logs = np.log(np.maximum(draws, 1e-300))
        lower, middle, upper = np.quantile(logs, special.ndtr([-1, 0, 1]), method="nearest")
        centres = np.quantile(
            logs.clip(middle - _WIDEST_RUNS, middle + _WIDEST_RUNS), (np.arange(_N_CENTRES) + 0.5) / _N_CENTRES
        )
        sd = np.clip((upper - lower) / 2, 0.01, _WIDEST_RUNS)
        nodes = np.linspace(centres[0] - 5 * sd, centres[-1] + 5 * sd, _N_GRID // 2)
        narrow = special.logsumexp(_log_normal(nodes[:, None], centres, _NARROW * sd), axis=1) - np.log(_N_CENTRES)
        return cls(nodes, narrow, middle, _WIDE * sd)

    def log_density(self, points: Array) -> Array:
        narrow = np.interp(points, self.nodes, self.narrow, -np.inf, -np.inf) + np.log1p(-_WIDE_SHARE)
        return np.logaddexp(narrow, _log_normal(points, self.middle, self.wide_sd) + np.log(_WIDE_SHARE))


def _on_grid(points: Array, log_densities: Array) -> Escapement:
    return Escapement(points, special.softmax(log_densities), points[1] - points[0])


class Forecaster:
    """A fit's runs and escapements up to some place on its calendar. Its random numbers are fixed."""

    def __init__(self, fit: Fit, largest: float, last: int) -> None:
        self._fit = fit
        self._rows = spread_over(len(fit.draws), _N_PATHS)
        self._parameters = fit.states.parameters.take(self._rows)
        self._smoothed_runs = functools.lru_cache(None)(lambda place: _Smoothed.of(self.runs(place)))
        self._smoothed_escapements = functools.lru_cache(None)(
            lambda place: _Smoothed.of(self.runs(place) * (1 - self._rates(place)))
        )
        n_years = len(fit.data.years)
        if last >= n_years:
            start = paths.fitted_start(fit, fit.states, self._rows, n_years)
            unknown = np.full((last + 1 - n_years, len(fit.layout.centre)), np.nan)
            futures = paths.draw_futures(fit, largest, self._parameters, start, unknown, Schedule(None, 1), make_rng(0))
            rates = np.column_stack([self._rates(place) for place in range(n_years, last + 1)])
            self._coming = np.add(*futures.under(Policy(rates)))

    def runs(self, place: int) -> Array:
        """Draws of a year's run. The years between the fit and it are harvested at `_rates`."""
        fit, data = self._fit, self._fit.data
        if place >= len(data.years):
            return self._coming[:, place - len(data.years)]
        runs = paths.fitted_returns(fit, fit.states, np.array([place]), data.n_spawned)[self._rows, 0]
        rng = make_rng(0)
        values = self._parameters.values
        for a in np.flatnonzero(place - data.ages < -data.oldest):  # broods before the first are like the first
            recruits = fit.layout.unit * rng.lognormal(values[:, at.FIRST_MEAN], values[:, at.FIRST_SD])
            runs += recruits * paths.draw_shares(self._parameters, 1, rng)[0, :, a]
        return runs

    def escapement(self, place: int, harvest: float, harvest_sd: float) -> Escapement:
        """The distribution of a year's escapement, given its harvest, which may be missing."""
        data = self._fit.data
        if 0 <= place < len(data.years) and (data.is_seen[place] or not _has_new_harvest(harvest, data.harvest[place])):
            logs = np.sort(np.log(self._fit.states.spawners[:, place]))
            return Escapement(logs, np.full(len(logs), 1 / len(logs)), 0.2 * logs.std())
        if not harvest > 0:
            smoothed = self._smoothed_runs(place) if harvest == 0 else self._smoothed_escapements(place)
            return _on_grid(smoothed.nodes, smoothed.log_density(smoothed.nodes))
        log_run = self._smoothed_runs(place)
        # Escapement has a long lower tail where the harvest may have been most of the run.
        points = np.linspace(log_run.nodes[0] - 6, max(log_run.nodes[-1], np.log(harvest) + 3), _N_GRID)
        log_harvest = np.log(harvest) + harvest_sd * _HARVEST_ERRORS[:, None]
        terms = log_run.log_density(np.logaddexp(points, log_harvest)) - _HARVEST_ERRORS[:, None] ** 2 / 2
        terms += np.interp(log_harvest - points, _LOGITS, self._log_g)
        return _on_grid(points, special.logsumexp(terms, axis=0))

    def escapements(self, rows: Rows) -> Iterator[Escapement]:
        """The distribution of each row's escapement. Each has thousands of points, so they are made in turn."""
        return (self.escapement(*row[:3])._replace(sd=row[3]) for row in zip(*rows, strict=True))

    def _rates(self, place: int) -> Array:
        """Draws of the harvest rate of a year off the calendar. It is 0 if the nearest fitted year was closed."""
        if not self._fit.data.is_fished[0 if place < 0 else -1]:
            return np.zeros(_N_PATHS)
        return np.random.default_rng([1, abs(place)]).beta(*self._parameters.rate_shapes)

    @functools.cached_property
    def _log_g(self) -> Array:
        """The log density of the logit of a year's harvest rate, at `_LOGITS`."""
        caught, escaped = (each[spaced(_N_PATHS, 200), None] for each in self._parameters.rate_shapes)
        terms = caught * special.log_expit(_LOGITS) + escaped * special.log_expit(-_LOGITS)
        return special.logsumexp(terms - special.betaln(caught, escaped), axis=0)
