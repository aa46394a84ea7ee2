"""The stock-recruit estimator."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from survest._core.arguments import check_choice, check_count, check_each, check_level, check_numbers, make_rng
from survest._core.autoregression import decorrelated
from survest._core.distributions import student_log_density
from survest._core.estimator import Estimator, information_criteria
from survest._core.notices import name_rows, warn
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.residuals import autocorrelation_frame, residual_frame
from survest._core.roles import warn_if_far
from survest._core.storage import Attributes
from survest._core.tables import as_frame, check_same_rows
from survest._core.types import Array, Column, Columns, Seed, Table
from survest._core.values import non_negative, refuse_no_log
from survest._core.waiting import interruptibly
from survest.exceptions import BoundaryWarning, DataError
from survest.recruitment import (
    coupling,
    dynamics,
    fitting,
    heteroscedasticity,
    parameters,
    predictive,
    reference_points,
    upgrade,
)
from survest.recruitment.doubts import DOUBTS, doubts_of_data
from survest.recruitment.specification import MAX_ROWS, doubt_roles, read_data, specify


class HeteroscedasticStockRecruit(Estimator):
    """A stock-recruit curve whose variance in survival changes with spawners.

    Minto et al. (2008): ln(R/S) ~ Normal(ln α + h(S) + Σ b x, exp(η0 + η1 S)). It needs no starting values.

    Parameters
    ----------
    spawners : column, default=0
        Spawners S, in any units, and not their log.
    curve : str, default="ricker"
        "density_independent", R = αS; "ricker", αS exp(-βS); "beverton_holt", αS / (1 + βS); "schaefer",
        αS (1 - βS); "deriso_schnute", αS (1 - βγS)^(1/γ); "shepherd", αS / (1 + (βS)^γ); "cushing", αS^β;
        "hockey_stick", α min(S, 1/β); or "depensatory_beverton_holt", αS^γ / (1 + (βS)^γ).
    shape : float, optional
        γ, for the curves that have one. It is estimated when None.
    variance : {"loglinear", "constant", "mechanistic"}, default="loglinear"
        exp(η0 + η1 S); exp(η0); or (d ln R / d ln S)² σε² + σδ², the paper's equation 14.
    covariates : list of columns, default=()
        Each adds a straight line to ln(R/S), or if it is text or categorical a factor. α is then the value where
        they are all 0, and at the first levels.
    year : column, optional
        The brood year, for AR(1) errors. Without it the rows are successive years.
    ar1 : bool, default=False
        Errors k steps apart have correlation `rho` ** k. A step is a year, or g years if every gap is a multiple of g.
    method : {"ml", "reml"}, default="ml"
        Maximum likelihood biases η1 downward; REML removes most of that.
    target : {"recruits", "log_survival"}, default="recruits"
        Whether `y` is R or ln(R/S).

    Attributes
    ----------
    params_, stderr_ : Series
        Estimates and standard errors, in the data's units.
    loglik_, aic_, aicc_ : float
        Of ln(R/S), constants included, at the estimates.
    restricted_loglik_ : float
        With REML, what was maximised. It compares variances for one curve, never curves.
    residuals_ : ndarray of shape (n_rows,)
        Of ln(R/S).
    flags_ : list of str
        A short name for each warning of the fit.

    Examples
    --------
    >>> from survest.datasets import make_stock_recruit
    >>> X, y = make_stock_recruit(random_state=0)
    >>> HeteroscedasticStockRecruit(spawners="spawners").fit(X, y).params_.index.tolist()
    ['alpha', 'beta', 'eta0', 'eta1']
    """

    _max_rows = MAX_ROWS

    def __init__(
        self,
        *,
        spawners: Column = 0,
        curve: str = "ricker",
        shape: float | None = None,
        variance: str = "loglinear",
        covariates: Columns = (),
        year: Column = None,
        ar1: bool = False,
        method: str = "ml",
        target: str = "recruits",
    ) -> None:
        self.spawners = spawners
        self.curve = curve
        self.shape = shape
        self.variance = variance
        self.covariates = covariates
        self.year = year
        self.ar1 = ar1
        self.method = method
        self.target = target

    @property
    def predicts_log_survival(self) -> bool:
        """Whether `y` is ln(R/S), so that the curve can be a stage of a `StageChain`."""
        return self.target == "log_survival"

    def fit(self, X: Table, y: Table) -> Self:
        """Fit to spawners and covariates `X`, of shape (n_rows, n_columns), and the recruits `y` that they made."""
        frame, target = self._start_fit(X, y)
        self._spec = specify(frame, **self._arguments(HeteroscedasticStockRecruit))
        self._data = read_data(self._spec, frame, target, self._table.target_name, self._table.years)
        doubt_roles(self._spec, frame, self.spawners)
        self._fit = fitting.fit_curve(self._spec, self._data)
        self._publish()
        return self

    def predict(self, X: Table, kind: str = "median") -> Array:
        """The median curve, or with ``kind="mean"`` the mean, on the scale of `y`; of shape (n_rows,)."""
        frame = self._frame(X)
        spawners, prediction = self._prediction(frame)
        is_raised = check_choice("kind", kind, ("median", "mean")) == "mean" and not self._spec.is_log
        if is_raised:
            predictive.warn_if_mean_is_wild(prediction.sd, frame.index)
        return self._on_target(spawners, prediction.mean + prediction.sd**2 / 2 if is_raised else prediction.mean)

    def predict_std(self, X: Table) -> Array:
        """The fitted standard deviation of ln(R/S), of shape (n_rows,)."""
        return self._prediction(self._frame(X))[1].sd

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's `estimate` and `se`, and its profile-likelihood interval `lower` to `upper`."""
        self._check_fitted()
        tail = check_level(level)
        found = parameters.list_parameters(self._spec, self._fit).values()
        ends = np.array([parameters.profile_interval(self._spec, self._fit, each, tail) for each in found])
        return pd.DataFrame({"estimate": self.params_, "se": self.stderr_, "lower": ends[:, 0], "upper": ends[:, 1]})

    def heteroscedasticity_test(self) -> pd.Series:
        """The likelihood-ratio test of constant variance: a Series of `statistic` and `pvalue`.

        The alternative is the model's own variance, or the log-linear one if that is constant.
        """
        self._check_fitted()
        return heteroscedasticity.likelihood_ratio_test(self._spec, self._fit)

    def slope_at_origin(self, level: float = 0.95) -> pd.DataFrame:
        """Recruits per spawner at low abundance, under constant and under changing variance.

        Covariates are at their training means. The columns are `estimate`, `lower` and `upper`, by profile
        likelihood.
        """
        self._check_fitted()
        return heteroscedasticity.slopes_at_origin(self._spec, self._fit, check_level(level))

    def reference_points(
        self,
        spawners_per_recruit: float = 1.0,
        level: float = 0.95,
        *,
        adult_survival: float = 0.0,
        random_state: Seed = 0,
    ) -> pd.DataFrame:
        """Equilibrium reference points of the median curve, with covariates at their training means.

        Parameters
        ----------
        spawners_per_recruit, adult_survival : float
            As for `simulate`.
        level : float, default=0.95
        random_state : int, Generator or RandomState, default=0
            The intervals come from refits to simulated series.

        Returns
        -------
        DataFrame
            Rows `S_MSY`, `U_MSY`, `MSY`, `max_recruitment` and `replacement`; columns `estimate`, `lower`,
            `upper` and `note`. Where the curve has no such point the estimate is NaN and the note says why.
        """
        self._check_fitted()
        life = dynamics.check_life(spawners_per_recruit, adult_survival)
        tail = check_level(level)
        draws = predictive.draw_estimates(self._spec, self._fit, predictive.MAX_REFITS, make_rng(random_state))
        points = reference_points.solve_points(self._spec, self._fit, np.vstack([self._fit.estimates, draws]), life)
        return reference_points.points_table(points[0], points[1:], self._fit.series.largest, tail)

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        lag: int = 1,
        harvest_rate: Any = 0.0,
        adult_survival: float = 0.0,
        spawners_per_recruit: float = 1.0,
    ) -> Projection:
        """Project spawners: S[t+1] = (1 - harvest[t]) (adult_survival S[t] + spawners_per_recruit R[t+1-lag]).

        The variance follows the simulated spawners. If η1 > 0, it stops rising at the largest that were seen.

        Parameters
        ----------
        X : table of shape (n_years, n_columns)
            Successive years. Spawners are read in the first `lag` rows only; covariates act on their row's brood.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        parameter_uncertainty : bool, default=True
            Give each path its own parameters, from refits to simulated series.
        lag : int, default=1
            The years from spawning until recruits spawn.
        harvest_rate : float or array-like of shape (n_years,), default=0.0
            The share that is caught before spawning.
        adult_survival : float, default=0.0
            The share of spawners that live to the next year.
        spawners_per_recruit : float, default=1.0
            What one recruit adds to the spawners when it matures, in the spawners' units.

        Returns
        -------
        Projection
            Spawners in the year after each row. The first ``lag - 1`` columns are starting values.
        """
        frame = self._frame(X)
        rng = make_rng(random_state)
        lag = check_count("lag", lag)
        n_paths = check_paths(n_paths, len(frame) + len(self._fit.estimates))
        if isinstance(harvest_rate, pd.Series) and isinstance(X, pd.DataFrame) and len(harvest_rate) == len(frame):
            check_same_rows(frame.index, harvest_rate.index, "harvest_rate")
        harvest = check_each("harvest_rate", check_numbers("harvest_rate", harvest_rate, 0, 1), len(frame), "row")
        life = dynamics.check_life(spawners_per_recruit, adult_survival)
        start = non_negative(frame.iloc[:lag], self._spec.spawners, required=False)
        if np.sum(~np.isnan(start)) < lag:
            raise DataError(
                f"Too few starting years: lag={lag} needs {self._spec.spawners!r} in each of the first {lag} "
                f"rows, and X has it in {np.sum(~np.isnan(start))} of them."
            )
        noise = rng.standard_normal((n_paths, len(frame)))
        largest = self._fit.series.largest
        broods = coupling.draw_broods(
            self._spec, self._fit, self._covariates(frame), n_paths, parameter_uncertainty, rng
        )
        errors = coupling.brood_errors(
            broods, noise.T, coupling.rows_per_step(self._spec, self._fit, frame, lag)
        ).T.copy()
        paths = interruptibly(
            100 * errors.size, dynamics.project, broods, life, start / largest, harvest, errors, description="Paths"
        )
        with np.errstate(over="ignore"):
            paths *= largest
        coupling.warn_if_wild(paths, largest, frame.index)
        return make_projection(paths, frame.index, "spawners", years=self._years_of(frame))

    def curve_table(self, spawners: Any, level: float = 0.95) -> pd.DataFrame:
        """ln(R/S) at each of `spawners`, with covariates at their training means.

        The columns are the `median`, the curve's own interval `curve_lower` to `curve_upper`, and a new
        year's, `lower` to `upper`.
        """
        self._check_fitted()
        spawners = check_numbers("spawners", spawners, 0)
        p = predictive.predict(self._spec, self._fit, spawners, np.tile(self._fit.series.centre, (len(spawners), 1)))
        ends = np.vstack([p.mean, p.interval(check_level(level), False), p.interval(check_level(level), True)])
        names = ["median", "curve_lower", "curve_upper", "lower", "upper"]
        return pd.DataFrame(ends.T, index=pd.Index(spawners, name=self._spec.spawners), columns=names)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """The spawners, followed by the covariates; and ln(R/S)."""
        X = self.training_covariates()
        X.insert(0, self._spec.spawners, self._data.spawners.copy())
        return X, pd.Series(self._data.z, index=X.index, name="log_survival", copy=True)

    def residual_table(self) -> pd.DataFrame:
        """For ln(R/S) in each training row: `fitted`, `residual`, `standardised` and its `normal_quantile`.

        With AR(1) errors, the standardised ones are whitened too.
        """
        self._check_fitted()
        p = predictive.predict(self._spec, self._fit, self._data.spawners, self._data.covariates)
        standardised = self.residuals_ / p.sd
        if self._spec.ar1 and self._data.years is not None:
            order = np.argsort(self._data.years)
            standardised[order] = decorrelated(
                standardised[order, None], self.params_["rho"], self._fit.series.gaps[1:]
            )[:, 0]
        return residual_frame(p.mean, self.residuals_, standardised, self._table.index, self._table.years)

    def residual_autocorrelation(self) -> pd.DataFrame:
        """By lag in rows: the `autocorrelation`, its 95% `limit` under independence, and Ljung and Box's `pvalue`."""
        return autocorrelation_frame(self.residual_table())

    def training_covariates(self) -> pd.DataFrame:
        """The covariates that were fitted. With the next two methods, this is `survest.stages.Recruitment`."""
        self._check_fitted()
        return self._labelled(self._spec.covariates.columns(self._data.covariates), self._data.z)[0]

    def median_recruits(self, spawners: Array, covariates: Mapping[Column, Any] | None = None) -> Array:
        """The median curve at an array of `spawners`. A covariate that is not given is at its training mean."""
        self._check_fitted()
        return coupling.median_recruits(self._spec, self._fit, np.asarray(spawners, dtype=float), covariates or {})

    def recruit_sampler(
        self, X: Table, n_paths: int, random_state: Seed = None, parameter_uncertainty: bool = True
    ) -> Callable[[int, Array], Array]:
        """A function from a row's position among the brood years `X`, and each path's spawners, to random recruits."""
        self._check_fitted()
        frame = self._frame(X) if self._spec.covariates else as_frame(X)
        covariates = self._covariates(frame)
        rng = make_rng(random_state)
        n_paths = check_paths(n_paths, len(covariates))
        broods = coupling.draw_broods(self._spec, self._fit, covariates, n_paths, parameter_uncertainty, rng)
        return coupling.sampler(
            broods, self._fit.series.largest, coupling.rows_per_step(self._spec, self._fit, frame, 0), rng
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.target_tags.positive_only = self.target == "recruits"
        tags.regressor_tags.poor_score = True  # it reads only the columns that it is told to
        return tags

    def _publish(self) -> None:
        spec = self._spec
        fit = self._fit
        if spec.is_reml:
            self.restricted_loglik_ = -fit.deviance / 2
        self.loglik_ = fitting.log_likelihood(spec, fit)
        self.aic_, self.aicc_ = information_criteria(self.loglik_, spec.n_parameters, len(self._data.z))
        self.residuals_ = self._data.z - predictive.mean_at(spec, fit, self._data.spawners, self._data.covariates)
        doubts = {name: DOUBTS[name] for name in fit.doubts} | doubts_of_data(
            self._data, self.residuals_, spec.ar1, self._table.index
        )
        self.flags_ = list(doubts)
        for notice in doubts.values():
            warn(*notice)
        found = parameters.list_parameters(spec, fit)
        self.stderr_ = pd.Series({name: each.natural_se(fit.covariance) for name, each in found.items()})
        self.params_ = pd.Series({name: each.natural(each.value) for name, each in found.items()})

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _facts(self) -> str:
        flags = f" Flags: {', '.join(self.flags_)}." if self.flags_ else ""
        step = f" rho is for a step of {self._fit.series.step} years." if self._fit.series.step > 1 else ""
        return f"Log-likelihood {self.loglik_:.2f}, AICc {self.aicc_:.2f}.{step}{flags}"

    def _roles(self) -> dict[str, list[Column]]:
        return {
            "spawners": [self._spec.spawners],
            "covariates": self._spec.covariates.labels,
            "year": [self._spec.year],
        }

    def _covariates(self, frame: pd.DataFrame) -> Array:
        return self._spec.covariates.read_new(frame, self._data.covariates)

    def _prediction(self, frame: pd.DataFrame) -> tuple[Array, predictive.Prediction]:
        spawners = non_negative(frame, self._spec.spawners)
        warn_if_far(spawners[:, None], np.append(self._data.spawners, 0.0)[:, None], [self._spec.spawners], frame.index)
        prediction = predictive.predict(self._spec, self._fit, spawners, self._covariates(frame))
        beyond = np.isneginf(prediction.mean) & (spawners > 0)
        if beyond.any():
            where = name_rows(frame.index[beyond])
            warn(BoundaryWarning, f"The spawners in {where} lie past the end of the curve, where it gives 0 recruits.")
        return spawners, prediction

    def _on_target(self, spawners: Array, z: Array) -> Array:
        """From ln(R/S) to the scale of `y`. The last axis of `z` is the rows."""
        if self._spec.is_log:
            return z
        with np.errstate(over="ignore"):
            return spawners * np.exp(np.where(spawners > 0, z, 0.0))

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        spawners, p = self._prediction(frame)
        return self._on_target(spawners, p.interval(tail, with_noise)).T

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        spawners, p = self._prediction(frame)
        if self._spec.is_log:
            return student_log_density(y, p.mean, p.total_se, p.df)
        refuse_no_log(spawners, frame.index, self._spec.spawners)
        refuse_no_log(y, frame.index, "y")
        return student_log_density(np.log(y / spawners), p.mean, p.total_se, p.df) - np.log(y)

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        spawners, p = self._prediction(frame)
        return self._on_target(spawners, p.mean + p.total_se * rng.standard_t(p.df, (n_samples, len(frame)))).T
