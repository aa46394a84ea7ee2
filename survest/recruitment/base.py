"""What the estimators of one stock's curve share: fitting, predicting, and making recruits for other models."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from survest._core.estimator import information_criteria
from survest._core.inputs.arguments import check_numbers, make_rng, tail_of
from survest._core.inputs.counting import CountError
from survest._core.inputs.covariates import Factor
from survest._core.inputs.frames import as_frame
from survest._core.inputs.role_checks import warn_if_far, warn_if_far_above, warn_if_out_of_range
from survest._core.inputs.values import non_negative
from survest._core.notices import collecting, give, warn
from survest._core.projection import (
    check_paths,
    read_schedule,
)
from survest._core.saving.storage import Attributes
from survest._core.scores import Scales
from survest._core.time.new_rows import warn_if_far_in_time, years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Seed, Table
from survest.exceptions import BoundaryWarning
from survest.recruitment.dynamics import recruits
from survest.recruitment.fitting.fit import Fit, fit_curve, fit_series, log_likelihood
from survest.recruitment.lognormal import StockRecruitEstimator
from survest.recruitment.management import OneStockCurve
from survest.recruitment.model.specification import (
    MAX_ROWS,
    Data,
    Specification,
    chosen_covariates,
    read_data,
    read_sds,
    warn_of_roles,
)
from survest.recruitment.model.variances import CONSTANT
from survest.recruitment.results import intervals
from survest.recruitment.results.curve_draws import CurveDraws
from survest.recruitment.results.fit_warnings import flags_of_data, notice_of
from survest.recruitment.results.prediction import Prediction, as_counted, true_rows

# Each fit's last seeded refits. A figure or a report asks for the same ones several times, and they can take a minute.
_LAST_DRAWS: "WeakKeyDictionary[object, tuple[object, Array]]" = WeakKeyDictionary()


class BaseStockRecruit(StockRecruitEstimator, OneStockCurve):
    """A curve for ln(R/S), with normal errors."""

    _max_rows = MAX_ROWS
    _term_arguments = ("spawners", "covariates", "spawners_sd", "recruits_sd")
    _unscaled_arguments = ("spawners", "spawners_sd", "recruits_sd")
    _data: Data
    spawners: Column

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates, with profile-likelihood intervals.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            Each parameter's `estimate` and `se`, and its interval `lower` to `upper`, in the data's units.
        """
        self._check_fitted()
        tail = tail_of(level)
        found = intervals.list_parameters(self._spec, self._fit).values()
        ends = np.array([intervals.profile_interval(self._spec, self._fit, each, tail) for each in found])
        return pd.DataFrame({"estimate": self.params_, "se": self.stderr_, "lower": ends[:, 0], "upper": ends[:, 1]})

    def curve_table(self, spawners: Any, level: float = 0.95) -> pd.DataFrame:
        """The curve of ln(R/S), with covariates at their training means, and any drift at its last year.

        Parameters
        ----------
        spawners : float or list of float
            Where to evaluate it, in the data's units.
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            Indexed by the spawners: the `median`, the curve's own interval `curve_lower` to `curve_upper`, and a new
            year's, `lower` to `upper`.
        """
        self._check_fitted()
        spawners = check_numbers("spawners", spawners, 0)
        p = self._predict_at(spawners, np.tile(self._fit.series.centre, (len(spawners), 1)), None)
        ends = np.vstack([p.mean, p.interval(tail_of(level), False), p.interval(tail_of(level), True)])
        names = ["median", "curve_lower", "curve_upper", "lower", "upper"]
        return pd.DataFrame(ends.T, index=pd.Index(spawners, name=self._spec.spawners), columns=names)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """Copies of the data that were fitted.

        Returns
        -------
        tuple of DataFrame and Series
            The spawners, followed by the covariates; and ln(R/S).
        """
        X = self.training_covariates()
        X.insert(0, self._spec.spawners, self._data.spawners.copy())
        return X, pd.Series(self._data.z, index=X.index, name="log_survival", copy=True)

    def training_covariates(self) -> pd.DataFrame:
        """The covariates that were fitted. With the next two methods, this is `survest.stages.Recruitment`.

        Returns
        -------
        DataFrame
            A row for each training row. It has no columns if the curve has no covariates.
        """
        self._check_fitted()
        return self._labelled(self._spec.covariates.columns(self._data.covariates), self._data.z)[0]

    def median_recruits(self, spawners: Array, covariates: Mapping[Column, Any] | None = None) -> Array:
        """The median curve at an array of spawners.

        Parameters
        ----------
        spawners : ndarray
            Of any shape, in the data's units.
        covariates : dict of column to values, optional
            Values that broadcast to `spawners`. A covariate that is not given is at its training mean.

        Returns
        -------
        ndarray
            The median recruits, with the shape of `spawners`.
        """
        self._check_fitted()
        spawners = np.asarray(spawners, dtype=float)
        values = chosen_covariates(self._spec, self._fit.series, covariates or {}, spawners.shape)
        survival = self._mean_at(spawners.ravel(), values, None).reshape(spawners.shape)
        return spawners * np.exp(np.where(spawners > 0, survival, 0.0))

    def recruit_sampler(
        self, X: Table, n_paths: int, random_state: Seed = None, parameter_uncertainty: bool = True
    ) -> Callable[[int, Array], Array]:
        """Make a source of random recruits, for another model's projection.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            Successive brood years, with the curve's covariates.
        n_paths : int
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        parameter_uncertainty : bool, default=True
            Give each path its own draw of the parameters.

        Returns
        -------
        callable
            A function from a row's position in `X`, and spawners of shape (n_paths,), to recruits of that shape.
        """
        self._check_fitted()
        frame = self._frame(X) if self._spec.covariates else as_frame(X)
        covariates = self._covariates(frame)
        rng = make_rng(random_state)
        n_paths = check_paths(n_paths, len(covariates))
        with collecting():  # the model that steps through these rows knows how far apart they should be
            schedule = read_schedule(years_of(self._table.timeline, frame, not self._spec.is_ordered), frame.index)
        curve = self._curve_draws()
        years = recruits.brood_years(curve, self._table.timeline, frame, schedule)
        broods = recruits.draw_broods(curve, covariates, years, n_paths, parameter_uncertainty, rng)
        shocks = rng.standard_normal((len(frame), n_paths))
        errors = recruits.brood_errors(curve, broods, shocks, years)
        return recruits.sampler(broods, self._fit.series.largest, errors)

    @property
    def _curve(self) -> Specification:
        return self._spec

    @property
    def _broods(self) -> Data:
        return self._data

    def _read(self, frame: pd.DataFrame, y: Array) -> None:
        self._spec = self._specify(frame)
        self._data = read_data(self._spec, frame, y, self._table.target_name, self._table.timeline)
        warn_of_roles(self._spec, frame, self.spawners)

    def _learn(self, data: Data, labels: pd.Index, timeline: Timeline) -> None:
        self._data = data
        self._fit = fit_curve(self._spec, data)
        self._raise_flags(labels, timeline)

    @property
    def _followed_years(self) -> Array | None:
        return self._data.years if self._spec.is_ordered else None

    @property
    def _scales(self) -> Scales:
        log_recruits = self._data.z + np.log(self._data.spawners)
        return Scales(log_jacobian=0.0 if self._spec.is_log else -float(log_recruits.sum()))

    def _fold_factors(self) -> list[Factor] | None:
        spec = self._spec
        is_settled = self._has_settled_years and not self._table.timeline.shares_years
        return None if spec.is_ordered and not is_settled else spec.covariates.factors

    def _score_rows(self, held_out: Data, labels: pd.Index) -> tuple[Array, Array]:
        spec = self._spec
        warn_if_far(held_out.covariates, self._data.covariates, spec.covariate_names, labels)
        years = held_out.years if spec.drifts or spec.uses_residuals else None
        p = self._checked_prediction(replace(held_out, z=np.zeros(len(labels)), years=years), labels)
        return self._scores(held_out, p)

    def _raise_flags(self, labels: pd.Index, timeline: Timeline) -> None:
        """Set `residuals_` and `flags_`, and warn of each flag."""
        data = self._data
        true = true_rows(self._spec, self._fit, data)
        self.residuals_ = true.z - self._mean_at(true.spawners, true.covariates, true.years)
        notices = [notice_of(name, self._spec) for name in self._fit.flags]
        notices += flags_of_data(data, self.residuals_, self._spec.is_ordered, timeline, labels)
        self.flags_ = [notice.note.code for notice in notices]
        for notice in notices:
            give(notice)

    def _specify(self, frame: pd.DataFrame) -> Specification:
        raise NotImplementedError

    def _mean_at(self, spawners: Array, covariates: Array, years: Array | None) -> Array:
        raise NotImplementedError

    def _predict_at(self, spawners: Array, covariates: Array, years: Array | None) -> Prediction:
        """The predictive distribution of ln(R/S). Without `years`, it uses the latest curve."""
        raise NotImplementedError

    def _years_to_predict(self, frame: pd.DataFrame) -> Array | None:
        raise NotImplementedError

    def _publish(self) -> None:
        spec = self._spec
        fit = self._fit
        if spec.is_reml:
            self.restricted_loglik_ = -fit.deviance / 2
        self.loglik_ = log_likelihood(spec, fit)
        self.aic_, self.aicc_ = information_criteria(self.loglik_, spec.n_parameters, len(self._data.z))
        found = intervals.list_parameters(spec, fit)
        names = pd.Index(list(found))
        self.stderr_ = pd.Series(np.array([each.natural_se(fit.covariance) for each in found.values()]), names)
        self.params_ = pd.Series(np.array([each.natural(each.value) for each in found.values()]), names)
        if spec.covariates and "alpha" in found:
            warn_if_out_of_range({"alpha": self.params_["alpha"]})

    def _facts(self) -> str:
        flags = f" Flags: {', '.join(self.flags_)}." if self.flags_ else ""
        true = " The estimates are of true survival, without the errors of counting."
        return f"Log-likelihood {self.loglik_:.2f}, AICc {self.aicc_:.2f}.{flags}{true * self._spec.has_counting_error}"

    def _roles(self) -> dict[str, list[Column]]:
        return {
            "spawners": [self._spec.spawners],
            "covariates": self._spec.covariates.labels,
            "year": [self._spec.year],
            **{name: [error] for name, error in self._errors().items() if isinstance(error, str)},
        }

    def _errors(self) -> dict[str, CountError]:
        return {"spawners_sd": self._spec.spawners_sd, "recruits_sd": self._spec.recruits_sd}

    def _upgraded(self, attributes: Attributes, number: int) -> Attributes:
        return dict.fromkeys(("spawners_sd", "recruits_sd")) | super()._upgraded(attributes, number)

    def _covariates(self, frame: pd.DataFrame) -> Array:
        return self._spec.covariates.read_new(frame, self._data.covariates)

    def _prediction(self, frame: pd.DataFrame) -> tuple[Array, Prediction]:
        spawners = non_negative(frame, self._spec.spawners)
        spec = self._spec
        if isinstance(spec.recruits_sd, str) and spec.recruits_sd not in frame.columns:
            spec = replace(spec, recruits_sd=0.0)  # recruits that have not been counted yet are the true ones
        years = self._years_to_predict(frame)
        rows = Data(spawners, np.zeros(len(frame)), self._covariates(frame), years, read_sds(spec, frame))
        return spawners, self._checked_prediction(rows, frame.index)

    def _checked_prediction(self, counted: Data, labels: pd.Index) -> Prediction:
        """The predictive distribution of ln(R/S) for new rows, whose observed z is set to 0."""
        spawners = counted.spawners
        years = counted.years
        warn_if_far_above(spawners, self._data.spawners.max(), self._spec.spawners, labels)
        if years is not None and self._table.timeline.as_one_series().is_ordered:
            warn_if_far_in_time(years, self._table.timeline, "Give the rows their calendar years.")
        true = true_rows(self._spec, self._fit, counted)
        prediction = as_counted(self._spec, self._fit, self._predict_at(true.spawners, true.covariates, years), true)
        beyond = np.isneginf(prediction.mean) & (spawners > 0)
        if beyond.any():
            warn(
                BoundaryWarning,
                "past_end_of_curve",
                "The spawners in {rows:rows} lie past the end of the curve, where it gives 0 recruits.",
                rows=labels[beyond],
            )
        return prediction

    def _estimates(self, fit: Fit, year: int | None) -> Array:
        """The vector of estimates of a fit to these broods, in a year if the curve drifts."""
        raise NotImplementedError

    def _draw_estimates(self, year: int | None, size: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _curve_draws(self) -> CurveDraws:
        return self._curve_in(None)

    def _curve_in(self, year: int | None) -> CurveDraws:
        spec, fit, data = self._spec, self._fit, self._data
        draw = functools.partial(self._kept_draws, year)

        def refit() -> Array:
            return self._estimates(fit_series(replace(spec, variance_name="constant"), fit.series), year)

        curve = CurveDraws(
            spec, fit.series, data.spawners, data.z, data.covariates, self._estimates(fit, year), draw, year
        )
        return curve if spec.variance.code == CONSTANT else curve._replace(refit_constant=refit)

    def _kept_draws(self, year: int | None, size: int, seed: Seed) -> Array:
        if type(seed) is not int:
            return self._draw_estimates(year, size, make_rng(seed))
        key, found = _LAST_DRAWS.get(self._fit, (None, np.empty(0)))
        if key != (year, size, seed):
            found = self._draw_estimates(year, size, make_rng(seed))
            _LAST_DRAWS[self._fit] = (year, size, seed), found
        return found.copy()
