"""What a manager asks of any stock-recruit estimator: benchmarks, projections and the risks of harvesting."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survest._core.arguments import check_choice, check_flag, check_number, check_numbers, make_rng
from survest._core.projection import Projection, check_harvest, make_projection
from survest._core.roles import warn_if_far
from survest._core.types import Array, Column, Seed, Table
from survest.recruitment import coupling, dynamics, futures, reference_points
from survest.recruitment.base import BaseStockRecruit
from survest.recruitment.reference_points import BENCHMARKS, Conditions

Covariates: TypeAlias = Mapping[Column, Any] | pd.Series | pd.DataFrame | None


class ManagedStockRecruit(BaseStockRecruit):
    """A curve whose life cycle can be closed."""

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
        return reference_points.chances_below(spawners, *self._points(conditions, None, make_rng(random_state)))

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
    ) -> Projection:
        """Project spawners: S[t+1] = (1 - harvest[t]) (adult_survival S[t] + spawners_per_recruit R[t+1-lag]).

        The variance follows the simulated spawners. If η1 > 0, it stops rising at the largest that were seen.
        With `use_residuals`, or drift, the rows after the last fitted year go on from what that year showed. If `X` has
        no years, it starts one step after that year.

        Parameters
        ----------
        X : table of shape (n_years, n_columns)
            Successive years. Spawners are read in the first `lag` rows only; covariates act on their row's brood.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        parameter_uncertainty : bool, default=True
            Give each path its own parameters, from refits to simulated series.
        lag : int or dict of int to float, default=1
            The years from spawning until recruits spawn; or the share of a brood that returns at each age, such as
            ``{3: 0.2, 4: 0.5, 5: 0.3}``. The oldest age then counts as `lag`.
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
        harvest = check_harvest(harvest_rate, X, frame)
        life = dynamics.check_life(spawners_per_recruit, adult_survival)
        drawn = self._futures(frame, life, lag, n_paths, parameter_uncertainty, random_state)
        paths = drawn.under(dynamics.Policy(harvest, np.inf))[0]
        coupling.warn_if_wild(paths, drawn.largest, frame.index)
        return make_projection(paths, frame.index, "spawners", years=self._years_of(frame))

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
            A row for each policy, over the years after the starting ones: the yearly `mean_catch`, the `median_catch`
            among paths, `median_spawners`, the share of years below the `benchmark` (`risk`), and the share of paths
            that ever are (`risk_ever`). A column that ends in `_mcse` is a Monte Carlo error.
        """
        frame = self._frame(X)
        index, policies = futures.check_policies(harvest_rates, escapement_goals, len(frame))
        conditions = self._conditions(spawners_per_recruit, adult_survival, False, None)
        if isinstance(benchmark, str):
            points = reference_points.solve_points(self._spec, self._fit, self._estimates(None)[None], conditions)
            point = reference_points.points_table(points[0], points, 0.5).loc[
                check_choice("benchmark", benchmark, BENCHMARKS)
            ]
            if point["note"]:
                raise ValueError(f"This curve has no {benchmark}. {point['note']} Give benchmark as a number.")
            benchmark = point["estimate"]
        level = check_number("benchmark", benchmark, 0)
        drawn = self._futures(frame, conditions.life, lag, n_paths, parameter_uncertainty, random_state)
        return futures.outcomes(drawn, policies, index, level, frame.index)

    def _estimates(self, year: int | None) -> Array:
        raise NotImplementedError

    def _draw_estimates(self, year: int | None, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _conditions(
        self, spawners_per_recruit: float, adult_survival: float, bias_correction: bool, covariates: Covariates
    ) -> Conditions:
        self._check_fitted()
        given = (
            covariates.to_dict("list")
            if isinstance(covariates, pd.DataFrame)
            else {}
            if covariates is None
            else covariates
        )
        if not isinstance(given, Mapping | pd.Series) or any(np.size(value) != 1 for _, value in given.items()):
            raise ValueError("covariates must give one value for each column that it names, such as {'sst': 1.5}.")
        values = coupling.chosen_covariates(self._spec, self._fit, dict(given), (1,))
        warn_if_far(values, self._data.covariates, self._spec.covariate_names, pd.RangeIndex(1))
        life = dynamics.check_life(spawners_per_recruit, adult_survival)
        return Conditions(
            life, self._fit.series.columns_at(values)[:, 0], check_flag("bias_correction", bias_correction)
        )

    def _points(self, conditions: Conditions, year: int | None, rng: np.random.Generator) -> tuple[Array, Array]:
        """The reference points' estimates, and their draws."""
        estimates = np.vstack([self._estimates(year), self._draw_estimates(year, rng)])
        points = reference_points.solve_points(self._spec, self._fit, estimates, conditions)
        return points[0], points[1:]

    def _futures(
        self, frame: pd.DataFrame, life: dynamics.Life, lag: Any, n_paths: int, is_uncertain: bool, seed: Seed
    ) -> futures.Futures:
        return futures.draw_futures(
            self._spec,
            self._fit,
            frame,
            self._covariates(frame),
            life=life,
            lag=lag,
            n_paths=n_paths,
            is_uncertain=is_uncertain,
            rng=make_rng(seed),
        )
