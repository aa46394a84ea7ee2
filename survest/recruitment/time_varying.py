"""The stock-recruit estimator whose productivity drifts."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from survest._core.display import written
from survest._core.inputs.arguments import check_count, check_limit, make_rng, tail_of
from survest._core.notices import collecting, give, repeats
from survest._core.parallel import watched
from survest._core.time.finding import is_called_year
from survest._core.time.new_rows import is_on_calendar, required_years, warn_if_far_in_time, years_of
from survest._core.time.timeline import NAMED
from survest._core.types import Array, Column, Columns, Seed, Table
from survest.recruitment.base import BaseStockRecruit
from survest.recruitment.fitting.fit import Fit
from survest.recruitment.management import reference_points_of
from survest.recruitment.model.specification import Specification, specify
from survest.recruitment.reference.conditions import Covariates, read_conditions
from survest.recruitment.results import drift, prediction
from survest.recruitment.results.curve_draws import CurveDraws

MAX_RESAMPLES = 1_000_000


class TimeVaryingStockRecruit(BaseStockRecruit):
    """A Ricker curve whose productivity is a random walk.

    ln(R/S) = a(t) - βS + Σ b x + v, and a(t) = a(t - 1) + w, with a diffuse start. A prediction uses the
    productivity of its own year, as the fitted years on both sides show it.

    Parameters
    ----------
    spawners, covariates, target, spawners_sd, recruits_sd
        As for `HeteroscedasticStockRecruit`.
    year : column or False, optional
        The brood year; by default the table's own. Years may be missing. With no years, the rows are successive, and
        each new row is taken to be the year after the last.
    variance : {"constant", "loglinear"}, default="constant"
        That of v: σ², or σ² exp(η1 S).
    method : {"reml", "ml"}, default="reml"
        Whether β and the covariates' slopes are diffuse too.

    Attributes
    ----------
    params_, stderr_ : Series
        `beta`, any covariates, `sigma`, `sigma_walk` and any `eta1`. A step of the walk is a year, or g years if every
        gap is a multiple of g.
    productivity_ : DataFrame
        By year, missing ones included: `log_alpha`, where the covariates are 0; its `se` at the fitted variances; and
        a 95% band `lower` to `upper` that allows for their uncertainty.
    restricted_loglik_ : float
        What was maximised: the likelihood with all that is diffuse integrated out.
    loglik_, aic_, aicc_ : float
        With the first year's productivity as a parameter, so that they compare with a static curve's.
    residuals_, flags_
        As for `HeteroscedasticStockRecruit`.

    References
    ----------
    Peterman, Pyper and MacGregor (2003). Use of the Kalman filter to reconstruct historical trends in productivity of
    Bristol Bay sockeye salmon. Canadian Journal of Fisheries and Aquatic Sciences 60: 809-824.

    Examples
    --------
    >>> from survest.datasets import make_stock_recruit
    >>> X, y = make_stock_recruit(50, eta1=0, random_state=0)
    >>> model = TimeVaryingStockRecruit(spawners="spawners", year="year").fit(X, y * np.exp(-0.05 * np.arange(50)))
    >>> bool(model.drift_test().pvalue < 0.05)
    True
    """

    def __init__(
        self,
        *,
        spawners: Column = 0,
        year: Column = None,
        covariates: Columns = (),
        variance: str = "constant",
        method: str = "reml",
        target: str = "recruits",
        spawners_sd: float | str | None = None,
        recruits_sd: float | str | None = None,
    ) -> None:
        self.spawners = spawners
        self.year = year
        self.covariates = covariates
        self.variance = variance
        self.method = method
        self.target = target
        self.spawners_sd = spawners_sd
        self.recruits_sd = recruits_sd

    @functools.cached_property
    def productivity_(self) -> pd.DataFrame:
        """By year: `log_alpha`, `se`, and a 95% band. It is worked out when first read."""
        return self.productivity()

    def productivity(self, level: float = 0.95) -> pd.DataFrame:
        """ln α in each year, where the covariates are 0.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the band.

        Returns
        -------
        DataFrame
            The table of `productivity_`, with a band of this coverage.
        """
        self._check_fitted()
        return drift.productivity(self._spec, self._fit, tail_of(level))

    def drift_test(self, n_boot: int = 999, random_state: Seed = 0) -> pd.Series:
        """Test "no drift", by the restricted likelihood ratio.

        The null is on a bound, so its distribution is simulated. It has independent errors: errors that are merely
        autocorrelated also give small p-values.

        Parameters
        ----------
        n_boot : int, default=999
            The number of resamples. The smallest possible p-value is 1 / (n_boot + 1).
        random_state : int, Generator or RandomState, default=0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        Series
            `statistic` and `pvalue`. It prints with its null hypothesis.
        """
        self._check_fitted()
        check_limit(check_count("n_boot", n_boot), MAX_RESAMPLES, "resamples")
        return drift.drift_test(self._spec, self._fit, self._data, int(n_boot), make_rng(random_state))

    def reference_points(  # type: ignore[override]
        self,
        year: int | None = None,
        *,
        spawners_per_recruit: float = 1.0,
        level: float = 0.95,
        adult_survival: float = 0.0,
        random_state: Seed = 0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        at_age: Table | None = None,
    ) -> pd.DataFrame:
        """The reference points that would hold if one year's productivity lasted.

        Parameters
        ----------
        year : int, optional
            By default, the last fitted year.
        spawners_per_recruit, level, adult_survival, random_state, bias_correction, covariates, at_age
            As for `HeteroscedasticStockRecruit.reference_points`. The bias correction is for v alone.

        Returns
        -------
        DataFrame
            The table of `HeteroscedasticStockRecruit.reference_points`.
        """
        options = spawners_per_recruit, adult_survival, bias_correction, covariates, at_age, random_state
        points = reference_points_of(self, *options, year=year)
        return points.conditions.footnoted(points.table(tail_of(level)))

    def reference_points_by_year(self, **options: Any) -> pd.DataFrame:
        """The reference points of each year of `productivity_`.

        Parameters
        ----------
        **options
            The arguments of `reference_points`, other than `year`.

        Returns
        -------
        DataFrame
            The tables of `reference_points`, indexed by `year` and `point`.
        """
        self._check_fitted()
        years = self.productivity_.index
        tables = {}
        warned = []
        for year in watched(years, "Years"):
            with collecting() as notices:
                tables[year] = self.reference_points(year, **options)
            warned.append(notices)
        for notice, places in repeats(reversed(warned)):  # the latest year's figures are the ones to quote
            give(notice.within(f"In {len(places)} of {len(years)} years"))
        with collecting():  # each year has warned of these options
            conditions = read_conditions(**{name: options[name] for name in options.keys() - {"level", "random_state"}})
        return conditions.of_curve(self._spec).footnoted(pd.concat(tables, names=["year", "point"]))

    def _specify(self, frame: pd.DataFrame) -> Specification:
        return specify(
            frame,
            spawners=self.spawners,
            variance=self.variance,
            covariates=self.covariates,
            method=self.method,
            target=self.target,
            year=self.year,
            drifts=True,
            spawners_sd=self.spawners_sd,
            recruits_sd=self.recruits_sd,
        )

    def _publish(self) -> None:
        super()._publish()
        self.restricted_loglik_ = drift.diffuse_log_likelihood(self._spec, self._fit)

    def _or_last(self, years: Array | None, n_rows: int) -> Array:
        return np.full(n_rows, self._fit.series.last_year) if years is None else years

    def _mean_at(self, spawners: Array, covariates: Array, years: Array | None) -> Array:
        return drift.smoothed(self._fit, spawners, covariates, self._or_last(years, len(spawners))).mean

    def _predict_at(self, spawners: Array, covariates: Array, years: Array | None) -> prediction.Prediction:
        return drift.predict(self._spec, self._fit, spawners, covariates, self._or_last(years, len(spawners)))

    def _years_to_predict(self, frame: pd.DataFrame) -> Array:
        timeline = self._table.timeline
        # Years that were guessed may have been row numbers, so new rows may do without them.
        may_lack = timeline.year_source != NAMED and not is_called_year(timeline.year_label)
        if not is_on_calendar(timeline, frame) or (may_lack and years_of(timeline, frame) is None):
            return np.full(len(frame), self._fit.series.last_year + self._fit.series.step)
        return required_years(self._table.timeline, frame)

    def _standardised(self) -> Array:
        data = prediction.true_rows(self._spec, self._fit, self._data)
        assert data.years is not None
        order = np.argsort(data.years)
        errors = data.z - prediction.mean_at(self._spec, self._fit, data.spawners, data.covariates)
        errors[order] = drift.innovations(self._fit, errors[order])
        return errors

    def _curve_draws(self, year: int | None = None) -> CurveDraws:
        if year is not None:
            year = check_count("year", year, 0)
            remedy = "The first argument here is the year: pass spawners_per_recruit= by name."
            warn_if_far_in_time(np.array([year]), self._table.timeline, remedy)
        return self._curve_in(self._fit.series.last_year if year is None else year)

    def _estimates(self, fit: Fit, year: int | None) -> Array:
        assert year is not None
        return drift.estimates_in(fit, year)

    def _draw_estimates(self, year: int | None, size: int, rng: np.random.Generator) -> Array:
        assert year is not None
        return drift.draw_estimates(self._spec, self._fit, year, size, rng)

    def _facts(self) -> str:
        ends = self.productivity_["log_alpha"].iloc[[0, -1]]
        course = " to ".join(f"{written(value, 3)} in {year}" for year, value in ends.items())
        return f"{super()._facts()}\nln alpha goes from {course}."
