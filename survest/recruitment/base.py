"""What the estimators of one stock's curve share: fitting, predicting, and making recruits for other models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from survest._core.display import with_assumption
from survest._core.estimator import information_criteria
from survest._core.inputs.arguments import check_choice, check_number, check_numbers, make_rng, tail_of
from survest._core.inputs.counting import CountError
from survest._core.inputs.covariates import Factor
from survest._core.inputs.frames import as_frame
from survest._core.inputs.role_checks import warn_if_far, warn_if_far_above, warn_if_out_of_range
from survest._core.inputs.values import non_negative
from survest._core.notices import collecting, give, warn
from survest._core.projection import (
    Projection,
    check_harvest,
    check_paths,
    make_projection,
    read_schedule,
    warn_if_mean_is_skewed,
)
from survest._core.scores import Scales
from survest._core.storage import Attributes
from survest._core.time.new_rows import warn_if_far_in_time, years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Seed, Table
from survest.exceptions import BoundaryWarning
from survest.recruitment.dynamics import benchmarks, recruits, reference_points
from survest.recruitment.dynamics.benchmarks import Covariates, read_conditions
from survest.recruitment.dynamics.harvest import check_policies, outcomes
from survest.recruitment.dynamics.paths import Futures, draw_futures
from survest.recruitment.dynamics.reference_points import BENCHMARKS, NAMES, Conditions
from survest.recruitment.dynamics.step import Life, Policy, check_life
from survest.recruitment.fitting.fit import fit_curve, log_likelihood
from survest.recruitment.lognormal import StockRecruitEstimator
from survest.recruitment.model.specification import MAX_ROWS, Data, Specification, read_data, read_sds, warn_of_roles
from survest.recruitment.results import intervals
from survest.recruitment.results.fit_warnings import flags_of_data, notice_of
from survest.recruitment.results.prediction import Prediction, as_counted, true_rows

# Each fit's last seeded refits. A figure or a report asks for the same ones several times, and they can take a minute.
_LAST_DRAWS: "WeakKeyDictionary[object, tuple[object, Array]]" = WeakKeyDictionary()


class BaseStockRecruit(StockRecruitEstimator):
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
        values = recruits.chosen_covariates(self._spec, self._fit, covariates or {}, spawners.shape)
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
        years = recruits.brood_years(self._spec, self._fit, self._table.timeline, frame, schedule)
        broods = recruits.draw_broods(self._spec, self._fit, covariates, years, n_paths, parameter_uncertainty, rng)
        shocks = rng.standard_normal((len(frame), n_paths))
        errors = recruits.brood_errors(self._spec, self._fit, broods, shocks, years)
        return recruits.sampler(broods, self._fit.series.largest, errors)

    def prob_below_benchmarks(
        self,
        spawners: Any,
        *,
        spawners_per_recruit: float = 1.0,
        adult_survival: float = 0.0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        random_state: Seed = 0,
    ) -> pd.DataFrame:
        """The probability that an escapement is below each benchmark, given how well the curve is known.

        Parameters
        ----------
        spawners : float or list of float
            The escapements to judge, in the data's units.
        spawners_per_recruit, adult_survival, bias_correction, covariates, random_state
            As for `reference_points`. With drift, the benchmarks are the last fitted year's.

        Returns
        -------
        DataFrame
            A row for each of `spawners`, and columns `S_gen`, `S_MSY`, `S_max` and `replacement`; NaN for one that
            the curve lacks. Where the stock may be unable to replace itself, that chance counts as being below.
        """
        conditions = self._conditions(spawners_per_recruit, adult_survival, bias_correction, covariates)
        spawners = check_numbers("spawners", spawners, 0)
        points, draws = self._points(conditions, None, random_state)
        table = benchmarks.chances_below(self._spec, self._fit, conditions, points, draws, spawners)
        return with_assumption(table, benchmarks.assumption_of(conditions.life))

    def yield_profile(
        self,
        spawners: Any,
        share: float = 0.9,
        *,
        spawners_per_recruit: float = 1.0,
        adult_survival: float = 0.0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        random_state: Seed = 0,
    ) -> pd.Series:
        """The probability that holding an escapement gives a lasting catch of at least a share of MSY.

        Parameters
        ----------
        spawners : float or list of float
            The escapements to judge, in the data's units.
        share : float, default=0.9
            The share of MSY, above 0 and below 1.
        spawners_per_recruit, adult_survival, bias_correction, covariates, random_state
            As for `reference_points`. With drift, the curve is the last fitted year's.

        Returns
        -------
        Series
            Indexed by `spawners`. A plausible curve that has no surplus, or one without limit, counts as a failure.
        """
        conditions = self._conditions(spawners_per_recruit, adult_survival, bias_correction, covariates)
        spawners, share = benchmarks.check_profile(spawners, share)
        estimates = self._estimates_and_draws(None, random_state)
        chances = benchmarks.yield_profile(self._spec, self._fit, conditions, estimates, spawners, share)
        return with_assumption(chances, benchmarks.assumption_of(conditions.life))

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        lag: int | Mapping[int, float] = 1,
        harvest_rate: Any = 0.0,
        adult_survival: float = 0.0,
        spawners_per_recruit: float = 1.0,
        start: float | Sequence[float] | None = None,
    ) -> Projection:
        """Project spawners: S[t+1] = (1 - harvest[t]) (adult_survival S[t] + spawners_per_recruit R[t+1-lag]).

        The variance follows the simulated spawners. If η1 > 0, it stops rising at the largest that were seen.
        With `use_residuals`, or drift, the rows after the last fitted year go on from what that year showed. If `X` has
        no years, it starts one step after that year.

        Parameters
        ----------
        X : table of shape (n_years, n_columns)
            Successive years. Spawners are read in the first `lag` years only; covariates act on their row's brood.
        n_paths : int, default=1000
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        parameter_uncertainty : bool, default=True
            Give each path its own parameters, from refits to simulated series.
        lag : int or dict of int to float, default=1
            The years from spawning until recruits spawn; or the share of a brood that returns at each age, such as
            ``{3: 0.2, 4: 0.5, 5: 0.3}``. The oldest age then counts as `lag`. If the rows are two years apart, as for
            pink salmon, a lag of 2 is the next row.
        harvest_rate : float or array-like of shape (n_years,), default=0.0
            The share that is caught before spawning.
        adult_survival : float, default=0.0
            The share of spawners that live to the next row.
        spawners_per_recruit : float, default=1.0
            What one recruit adds to the spawners when it matures, in the spawners' units.
        start : float or list of float, optional
            The spawners of the first `lag` years, in place of those in `X`: one number for all, or one for each.

        Returns
        -------
        Projection
            Spawners one step after each row. The columns start with the starting values but the first.
        """
        frame = self._frame(X)
        harvest = check_harvest(harvest_rate, X, frame)
        life = check_life(spawners_per_recruit, adult_survival)
        drawn = self._futures(frame, life, lag, n_paths, parameter_uncertainty, random_state, start)
        paths = drawn.under(Policy(harvest, np.inf))[0]
        warn_if_mean_is_skewed(paths, drawn.largest, frame.index)
        benchmarks.warn_if_units_seem_to_differ(benchmarks.seen_of(self._fit, life))
        is_empty = drawn.empty_steps()
        with collecting():  # the futures have warned of these years
            years = years_of(self._table.timeline, frame, is_optional=True)
        return make_projection(
            paths,
            frame.index,
            "spawners",
            years=years,
            end_years=drawn.schedule.end_years,
            is_empty=is_empty if is_empty.any() else None,
        )

    def harvest_table(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        harvest_rates: Any = None,
        escapement_goals: Any = None,
        benchmark: str | float = "S_gen",
        lag: int | Mapping[int, float] = 1,
        adult_survival: float = 0.0,
        spawners_per_recruit: float = 1.0,
    ) -> pd.DataFrame:
        """Catch against risk under several policies, each of which meets the same simulated years.

        Parameters
        ----------
        X, n_paths, random_state, parameter_uncertainty, lag, adult_survival, spawners_per_recruit
            As for `simulate`.
        harvest_rates : list of float, optional
            Constant shares of the run. By default 0, 0.1, ... 0.9.
        escapement_goals : list of float, optional
            In their place: all of the run above the goal is caught. Either policy is carried out exactly.
        benchmark : {"S_gen", "S_MSY", "S_max", "replacement"} or float, default="S_gen"
            A name stands for that point's estimate, from `reference_points`.

        Returns
        -------
        DataFrame
            A row for each policy, over the years that follow the starting ones and have a run: the yearly `mean_catch`,
            the `median_catch` among paths, `median_spawners`, the share of years below the `benchmark` (`risk`), the
            share of paths that ever are (`risk_ever`), and the catches of the middle half of the paths, `catch_lower`
            to `catch_upper`. A column that ends in `_mcse` is a Monte Carlo error.

        Warns
        -----
        SimulationWarning
            If a few wild paths carry a mean catch, or the median path goes far beyond any run that was seen.
        """
        frame = self._frame(X)
        index, policies = check_policies(harvest_rates, escapement_goals, len(frame))
        conditions = self._conditions(spawners_per_recruit, adult_survival, False, None)
        seen = benchmarks.seen_of(self._fit, conditions.life)
        points = reference_points.solve_points(self._spec, self._fit, self._estimates(None)[None], conditions)[0]
        missing = benchmarks.missing_points(self._spec, self._fit, conditions, points)
        if isinstance(benchmark, str):
            if reason := missing.get(check_choice("benchmark", benchmark, BENCHMARKS)):
                raise ValueError(f"This curve has no {benchmark}. {reason} Give benchmark as a number.")
            benchmark = points[NAMES.index(benchmark)]
        level = check_number("benchmark", benchmark, 0)
        benchmarks.warn_if_units_seem_to_differ(seen, 0.0 if "U_MSY" in missing else points[NAMES.index("U_MSY")])
        drawn = self._futures(frame, conditions.life, lag, n_paths, parameter_uncertainty, random_state)
        table = outcomes([drawn], policies, index, [level], level, seen.largest)
        return with_assumption(table, benchmarks.assumption_of(conditions.life))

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
        """Without `years`, it is the curve as it stands."""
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

    def _warn_of_far_spawners(self, spawners: Array, labels: pd.Index) -> None:
        warn_if_far_above(spawners, self._data.spawners.max(), self._spec.spawners, labels)

    def _checked_prediction(self, counted: Data, labels: pd.Index) -> Prediction:
        """For rows whose z is 0."""
        spawners = counted.spawners
        years = counted.years
        self._warn_of_far_spawners(spawners, labels)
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

    def _estimates(self, year: int | None) -> Array:
        raise NotImplementedError

    def _draw_estimates(self, year: int | None, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _conditions(
        self, spawners_per_recruit: float, adult_survival: float, bias_correction: bool, covariates: Covariates
    ) -> Conditions:
        self._check_fitted()
        life = check_life(spawners_per_recruit, adult_survival)
        return read_conditions(self._spec, self._fit, self._data.covariates, life, bias_correction, covariates)

    def _estimates_and_draws(self, year: int | None, seed: Seed) -> Array:
        key = (year, seed) if type(seed) is int else None
        last_key, found = _LAST_DRAWS.get(self._fit, (None, np.empty(0)))
        if key is None or key != last_key:
            found = np.vstack([self._estimates(year), self._draw_estimates(year, make_rng(seed))])
            _LAST_DRAWS[self._fit] = key, found
        return found.copy()

    def _points(self, conditions: Conditions, year: int | None, seed: Seed) -> tuple[Array, Array]:
        """The reference points' estimates, and their draws."""
        points = reference_points.solve_points(self._spec, self._fit, self._estimates_and_draws(year, seed), conditions)
        return points[0], points[1:]

    def _points_table(self, conditions: Conditions, year: int | None, tail: float, seed: Seed) -> pd.DataFrame:
        table = benchmarks.points_table(self._spec, self._fit, conditions, *self._points(conditions, year, seed), tail)
        return with_assumption(table, benchmarks.assumption_of(conditions.life))

    def _futures(
        self, frame: pd.DataFrame, life: Life, lag: Any, n_paths: int, is_uncertain: bool, seed: Seed, start: Any = None
    ) -> Futures:
        futures = draw_futures(
            self._spec,
            self._fit,
            frame,
            self._covariates(frame),
            life=life,
            lag=lag,
            start=start,
            timeline=self._table.timeline,
            n_paths=n_paths,
            is_uncertain=is_uncertain,
            rng=make_rng(seed),
        )
        self._warn_of_far_spawners(futures.start, frame.index[: len(futures.start)])
        if self._table.timeline.step == 1:
            futures.warn_if_a_line_is_empty()
        return futures
