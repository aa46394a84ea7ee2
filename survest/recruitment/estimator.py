"""The stock-recruit estimator."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from survest._core.arguments import (
    check_choice,
    check_count,
    check_each,
    check_level,
    check_limit,
    check_numbers,
    make_rng,
)
from survest._core.distributions import autocorrelated, student_log_density
from survest._core.estimator import Estimator, information_criteria
from survest._core.notices import name_rows, warn
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.tables import (
    check_distinct_roles,
    check_free_names,
    column_name,
    find_column,
    find_columns,
    find_optional,
)
from survest._core.types import Array, Column, Columns, Seed, State, Table
from survest._core.values import (
    check_independent,
    check_varies,
    distinct_years,
    matrix,
    non_negative,
    refuse_no_log,
    warn_if_not_log,
)
from survest.exceptions import BoundaryWarning, DataError
from survest.recruitment import dynamics, fitting, parameters, predictive, reference_points
from survest.recruitment.curves import alpha_power
from survest.recruitment.likelihood import BETA, CONSTANT, INTERCEPT, LOGLINEAR, MECHANISTIC, RHO, SHAPE, VARIANCES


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
        Each adds a straight line to ln(R/S). α is then the value where they are all 0.
    year : column, optional
        The brood year, for AR(1) errors. Without it the rows are successive years.
    ar1 : bool, default=False
        Errors k years apart have correlation `rho` ** k.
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

    _max_rows = fitting.MAX_ROWS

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

    def fit(self, X: Table, y: Table) -> Self:
        """Fit to spawners and covariates `X`, of shape (n_rows, n_columns), and the recruits `y` that they made."""
        frame, z = self._start_fit(X, y)
        options = fitting.check_options(self.curve, self.shape, self.variance, self.ar1, self.method)
        options["is_log"] = check_choice("target", self.target, ("recruits", "log_survival")) == "log_survival"
        label = find_column(frame, self.spawners, "spawners")
        labels = find_columns(frame, self.covariates, "covariates")
        year = find_optional(frame, self.year, "year")
        names = [column_name(name) for name in labels]
        check_distinct_roles(spawners=[label], covariates=labels)
        check_free_names(names, parameters.RESERVED_NAMES)
        check_limit(len(labels), fitting.MAX_COVARIATES, "covariates")
        values = matrix(frame, [label, *labels])
        refuse_no_log(values[:, 0], frame.index, label)
        if options["is_log"]:
            warn_if_not_log(z, self._target_name, "ln(recruits / spawners)")
        else:
            refuse_no_log(z, frame.index, self._target_name)
            z = np.log(z) - np.log(values[:, 0])
        check_varies(values, [label, *labels])
        years = None
        if options["ar1"]:
            years = np.arange(len(z)) if year is None else distinct_years(frame, year)
        self._series = fitting.make_series(options, values[:, 0], z, values[:, 1:], years)
        check_independent(values, [label, *labels])
        self._options: State = {**options, "spawners": label, "covariates": labels}
        self._fit = fitting.fit_series(options, self._series)
        self._fit["factor"] = predictive.design_factor(options, self._series, self._fit)
        self._training: State = {"values": values, "z": z}
        self._describe()
        return self

    def predict(self, X: Table, kind: str = "median") -> Array:
        """The median curve, or with ``kind="mean"`` the mean, on the scale of `y`; of shape (n_rows,)."""
        spawners, prediction = self._prediction(self._frame(X))
        is_raised = check_choice("kind", kind, ("median", "mean")) == "mean" and not self._options["is_log"]
        return self._on_target(spawners, prediction.mean + prediction.sd**2 / 2 if is_raised else prediction.mean)

    def predict_std(self, X: Table) -> Array:
        """The fitted standard deviation of ln(R/S), of shape (n_rows,)."""
        return self._prediction(self._frame(X))[1].sd

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's `estimate` and `se`, and its profile-likelihood interval `lower` to `upper`."""
        self._check_fitted()
        tail = check_level(level)
        fitted = (self._options, self._series, self._fit)
        ends = np.array([parameters.profile_interval(*fitted, each, tail) for each in self._parameters().values()])
        return pd.DataFrame({"estimate": self.params_, "se": self.stderr_, "lower": ends[:, 0], "upper": ends[:, 1]})

    def heteroscedasticity_test(self) -> pd.Series:
        """The likelihood-ratio test of constant variance: a Series of `statistic` and `pvalue`.

        The alternative is the model's own variance, or the log-linear one if that is constant.
        """
        constant, changing = (fit["deviance"] for _, fit in self._both_variances())
        statistic = max(constant - changing, 0.0)
        pvalue = special.chdtrc(1, statistic)
        if self._options["variance"] == MECHANISTIC and statistic > 1e-8:  # σε = 0 lies on a bound
            pvalue /= 2
        return pd.Series({"statistic": statistic, "pvalue": pvalue})

    def slope_at_origin(self, level: float = 0.95) -> pd.DataFrame:
        """Recruits per spawner at low abundance, under constant and under changing variance.

        Covariates are at their training means. The columns are `estimate`, `lower` and `upper`, by profile
        likelihood.
        """
        self._check_fitted()
        if alpha_power(self._options["family"], *self._fit["estimates"][[BETA, SHAPE]]) != 0:
            raise ValueError(f"The {self.curve} curve has no slope at the origin: it is 0 or infinite there.")
        rows = {}
        for options, fit in self._both_variances():
            slope = parameters.log_alpha(options, self._series, fit["estimates"], self._series["centre"])
            ends = parameters.profile_interval(options, self._series, fit, slope, check_level(level))
            rows[VARIANCES[options["variance"]]] = [slope.natural(slope.value), *ends]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])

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
        draws = np.vstack([self._fit["estimates"], self._draws(predictive.MAX_REFITS, make_rng(random_state), True)])
        points = reference_points.solve_points(self._options["family"], draws, draws[:, INTERCEPT].copy(), *life)
        return reference_points.points_table(points[0], points[1:], self._series["largest"], tail)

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
        n_paths = check_paths(n_paths, len(frame) + len(self._fit["estimates"]))
        harvest = check_each("harvest_rate", check_numbers("harvest_rate", harvest_rate, 0, 1), len(frame), "row")
        life = (*dynamics.check_life(spawners_per_recruit, adult_survival), harvest)
        start = non_negative(frame.iloc[:lag], self._options["spawners"], required=False)
        if np.sum(~np.isnan(start)) < lag:
            raise DataError(
                f"Too few starting years: lag={lag} needs {self._options['spawners']!r} in each of the first {lag} "
                f"rows, and X has it in {np.sum(~np.isnan(start))} of them."
            )
        noise = rng.standard_normal((n_paths, len(frame)))
        largest = self._series["largest"]
        model = self._options["family"], self._options["variance"], self._draws(n_paths, rng, parameter_uncertainty)
        paths = dynamics.project(
            *model, self._columns(matrix(frame, self._options["covariates"])), start / largest, life, noise
        )
        with np.errstate(over="ignore"):
            paths *= largest
        return make_projection(paths, frame.index, "spawners")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.target_tags.positive_only = self.target == "recruits"
        tags.regressor_tags.poor_score = True  # it reads only the columns that it is told to
        return tags

    def _parameters(self) -> dict[str, parameters.Parameter]:
        names = [column_name(label) for label in self._options["covariates"]]
        return parameters.list_parameters(self._options, self._series, self._fit["estimates"], names)

    def _describe(self) -> None:
        fit = self._fit
        n_rows = len(self._series["s"])
        self.flags_ = list(fit["doubts"])
        for notice in fitting.doubt_notices(fit):
            warn(*notice)
        if self._options["is_reml"]:
            self.restricted_loglik_ = -fit["deviance"] / 2
        self.loglik_ = fitting.log_likelihood(self._options, self._series, fit)
        count = fitting.count_parameters(self._options, len(self._options["covariates"]))
        self.aic_, self.aicc_ = information_criteria(self.loglik_, count, n_rows)
        values = self._training["values"]
        self.residuals_ = self._training["z"] - self._predict_at(values[:, 0], values[:, 1:]).mean
        found = self._parameters()
        self.stderr_ = pd.Series({name: each.natural_se(fit["covariance"]) for name, each in found.items()})
        self.params_ = pd.Series({name: each.natural(each.value) for name, each in found.items()})

    def _predicts_log_survival(self) -> bool:
        return self.target == "log_survival"

    def _facts(self) -> str:
        flags = f" Flags: {', '.join(self.flags_)}." if self.flags_ else ""
        return f"Log-likelihood {self.loglik_:.2f}, AICc {self.aicc_:.2f}.{flags}"

    def _both_variances(self) -> list[tuple[State, State]]:
        """The options and the fit under constant variance, then under changing variance."""
        self._check_fitted()
        is_constant = self._options["variance"] == CONSTANT
        options = {**self._options, "variance": LOGLINEAR if is_constant else CONSTANT}
        other = fitting.fit_series(options, self._series)
        for category, message in fitting.doubt_notices(other):
            warn(category, f"With variance={VARIANCES[options['variance']]!r}: {message}")
        return [(options, other), (self._options, self._fit)][:: -1 if is_constant else 1]

    def _draws(self, size: int, rng: np.random.Generator, is_uncertain: bool) -> Array:
        if is_uncertain:
            return predictive.draw_estimates(self._options, self._series, self._fit, size, rng)
        return np.tile(self._fit["estimates"], (size, 1))

    def _recruiter(
        self, frame: pd.DataFrame, n_paths: int, is_uncertain: bool, rng: np.random.Generator
    ) -> Callable[[int, Array], Array]:
        """For other models' projections: a function from a row of `frame`, and each path's spawners, to recruits."""
        draws = self._draws(n_paths, rng, is_uncertain)
        largest = self._series["largest"]
        model = self._options["family"], self._options["variance"], draws
        columns = self._columns(matrix(frame, self._options["covariates"]))
        errors = autocorrelated(rng.standard_normal((len(frame), n_paths)), draws[:, RHO])
        return lambda row, spawners: dynamics.recruits(*model, columns, row, spawners / largest, errors[row]) * largest

    def _covariate_means(self) -> dict[Column, Any]:
        return dict(zip(self._options["covariates"], self._series["centre"], strict=True))

    def _median_recruits(self, spawners: Array, covariates: Mapping[Column, Array]) -> Array:
        """The curve at spawners of any shape, with covariates that are not given at their means."""
        values = [
            np.broadcast_to(x, spawners.shape).ravel() for x in {**self._covariate_means(), **covariates}.values()
        ]
        survival = self._predict_at(spawners.ravel(), np.reshape(values, (-1, spawners.size)).T).mean
        return spawners * np.exp(survival.reshape(spawners.shape))

    def _columns(self, covariates: Array) -> Array:
        standard = (covariates - self._series["centre"]) / self._series["spread"]
        return np.ascontiguousarray(np.vstack([np.ones(len(standard)), standard.T]))

    def _predict_at(self, spawners: Array, covariates: Array) -> predictive.Prediction:
        s = spawners / self._series["largest"]
        return predictive.predict(self._options, self._series, self._fit, s, self._columns(covariates))

    def _prediction(self, frame: pd.DataFrame) -> tuple[Array, predictive.Prediction]:
        spawners = non_negative(frame, self._options["spawners"])
        prediction = self._predict_at(spawners, matrix(frame, self._options["covariates"]))
        beyond = np.isneginf(prediction.mean) & (spawners > 0)
        if beyond.any():
            where = name_rows(frame.index[beyond])
            warn(BoundaryWarning, f"The spawners in {where} lie past the end of the curve, where it gives 0 recruits.")
        return spawners, prediction

    def _on_target(self, spawners: Array, z: Array) -> Array:
        """From ln(R/S) to the scale of `y`. The last axis of `z` is the rows."""
        if self._options["is_log"]:
            return z
        with np.errstate(over="ignore"):
            return spawners * np.exp(np.where(spawners > 0, z, 0.0))

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        spawners, p = self._prediction(frame)
        half = special.stdtrit(p.df, 1 - tail) * (p.total_se if with_noise else p.curve_se)
        return self._on_target(spawners, np.array([p.mean - half, p.mean + half])).T

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        spawners, p = self._prediction(frame)
        if self._options["is_log"]:
            return student_log_density(y, p.mean, p.total_se, p.df)
        refuse_no_log(spawners, frame.index, self._options["spawners"])
        refuse_no_log(y, frame.index, "y")
        return student_log_density(np.log(y / spawners), p.mean, p.total_se, p.df) - np.log(y)

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        spawners, p = self._prediction(frame)
        return self._on_target(spawners, p.mean + p.total_se * rng.standard_t(p.df, (n_samples, len(frame)))).T
