"""What every stock-recruit estimator shares, for one stock or many: predictions from a t distribution of ln(R/S)."""

from typing import Any, Self

import numpy as np
import pandas as pd

from survest._core.estimator import Estimator
from survest._core.inputs.arguments import check_choice
from survest._core.inputs.values import refuse_no_log
from survest._core.stats.distributions import student_log_density
from survest._core.stats.residuals import residual_frame
from survest._core.types import Array, Table
from survest.recruitment.model.specification import Data, Specification
from survest.recruitment.results.prediction import Prediction, warn_if_mean_far_above_median


class StockRecruitEstimator(Estimator):
    """Recruits whose log is normal around a curve. A subclass writes the four hooks that are not implemented here."""

    residuals_: Array
    target: str

    @property
    def predicts_log_survival(self) -> bool:
        """Whether `y` is ln(R/S), so that the curve can be a stage of a `StageChain`."""
        return self.target == "log_survival"

    def fit(self, X: Table, y: Table) -> Self:
        """Fit the curve.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A row for each brood: the spawners, and any covariates, years and stocks.
        y : array-like of shape (n_rows,)
            The recruits that those spawners made, or with ``target="log_survival"`` ln(R/S).

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_table(X, y)

    def predict(self, X: Table, kind: str = "median") -> Array:
        """The median recruits, without process error; or with ``target="log_survival"``, the median of ln(R/S).

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        kind : {"median", "mean"}, default="median"
            The mean has the process error: it is the median times exp(σ² / 2). For ln(R/S) the two are the same.

        Returns
        -------
        ndarray of shape (n_rows,)
            The predictions, on the scale of `y`.
        """
        frame = self._frame(X)
        spawners, prediction = self._point_prediction(frame)
        is_raised = check_choice("kind", kind, ("median", "mean")) == "mean" and not self._curve.is_log
        variance = prediction.sd**2 + prediction.counting
        if is_raised:
            warn_if_mean_far_above_median(self._curve, prediction.sd, frame.index)
        return self._on_target(spawners, prediction.mean + variance / 2 if is_raised else prediction.mean)

    def predict_std(self, X: Table) -> Array:
        """The fitted standard deviation of ln(R/S).

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            The errors' standard deviation at each row's spawners, without the curve's own uncertainty or any error
            of counting.
        """
        return self._point_prediction(self._frame(X))[1].sd

    def residual_table(self) -> pd.DataFrame:
        """The training rows' residuals of ln(R/S).

        With errors that are linked through time, the standardised ones are the errors of one-step predictions.

        Returns
        -------
        DataFrame
            Each row's `fitted` value, `residual`, `standardised` residual and that one's `normal_quantile`; and its
            `year`, if the table has years.
        """
        self._check_fitted()
        fitted = self._broods.z - self.residuals_
        return residual_frame(fitted, self.residuals_, self._standardised(), self._table.index, self._table.years)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.target_tags.positive_only = self.target == "recruits"
        tags.regressor_tags.poor_score = True  # it reads only the columns that it is told to
        return tags

    @property
    def _fitted_quantity(self) -> str:
        return "log_survival"

    def _standardised(self) -> Array:
        raise NotImplementedError

    def _on_target(self, spawners: Array, z: Array) -> Array:
        """From ln(R/S) to the scale of `y`. The last axis of `z` is the rows."""
        if self._curve.is_log:
            return z
        with np.errstate(over="ignore"):
            return spawners * np.exp(np.where(spawners > 0, z, 0.0))

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        spawners, p = self._prediction(frame)
        return self._on_target(spawners, p.interval(tail, with_noise)).T

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        spawners, p = self._prediction(frame)
        if self._curve.is_log:
            return student_log_density(y, p.mean, p.total_se, p.df)
        refuse_no_log(spawners, frame.index, self._curve.spawners)
        refuse_no_log(y, frame.index, "y")
        return student_log_density(np.log(y / spawners), p.mean, p.total_se, p.df) - np.log(y)

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        spawners, p = self._prediction(frame)
        return self._on_target(spawners, p.mean + p.total_se * rng.standard_t(p.df, (n_samples, len(frame)))).T

    @property
    def _curve(self) -> Specification:
        """The specification of a stock's curve."""
        raise NotImplementedError

    @property
    def _broods(self) -> Data:
        """The training rows."""
        raise NotImplementedError

    def _prediction(self, frame: pd.DataFrame) -> tuple[Array, Prediction]:
        """The rows' spawners, and their predictive distribution of ln(R/S)."""
        raise NotImplementedError

    def _point_prediction(self, frame: pd.DataFrame) -> tuple[Array, Prediction]:
        """`_prediction`, for a caller that reads neither its standard errors nor its degrees of freedom."""
        return self._prediction(frame)

    def _scores(self, held_out: Data, p: Prediction) -> tuple[Array, Array]:
        """The predictions and log densities of held-out broods, on the scale of `y`."""
        log_recruits = 0.0 if self._curve.is_log else held_out.z + np.log(held_out.spawners)
        densities = student_log_density(held_out.z, p.mean, p.total_se, p.df) - log_recruits
        return self._on_target(held_out.spawners, p.mean), densities
