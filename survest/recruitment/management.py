"""What a manager asks of a stock's curve: reference points, yield profiles, projections and harvest tables.

An estimator gets them all, and their figures, by subclassing `OneStockCurve` and writing `_curve_draws`.

That hook returns a `CurveDraws`: the curve, the broods, and a function that draws vectors of estimates. Set its
`is_posterior` if the estimates are to be posterior medians. `tests/recruitment/reference/test_one_source.py` has such a
model in a dozen lines. To project in another way, return any `Harvestable` from `_futures`, as
`AgeStructuredStockRecruit` does.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.estimator import Estimator
from survest._core.inputs.arguments import check_count, check_numbers, make_rng, tail_of
from survest._core.inputs.role_checks import warn_if_far_above
from survest._core.notices import collecting
from survest._core.projection import Projection, check_harvest, make_projection, warn_if_mean_is_skewed
from survest._core.time.new_rows import years_of
from survest._core.types import Seed, Table
from survest.recruitment.dynamics.harvest import check_policies, outcomes
from survest.recruitment.dynamics.paths import Harvestable, draw_futures
from survest.recruitment.dynamics.step import Life, Policy, check_life
from survest.recruitment.reference.conditions import Covariates, read_conditions
from survest.recruitment.reference.points import ReferencePoints, check_profile
from survest.recruitment.reference.solving import SPAWNERS
from survest.recruitment.reference.units import Seen, warn_if_too_productive
from survest.recruitment.results.curve_draws import CurveDraws


class StockRecruitCurves(Estimator):
    """An estimator of the curve of one stock, or of several."""

    def _curve_draws(self) -> CurveDraws:
        """A subclass that has several curves takes the `stock` or the `year` of one."""
        raise NotImplementedError


def curve_of(model: StockRecruitCurves, **which: Any) -> CurveDraws:
    """A fitted model's curve. `which` names a stock or a year."""
    model._check_fitted()  # noqa: SLF001
    return model._curve_draws(**which)  # noqa: SLF001


def reference_points_of(
    model: StockRecruitCurves,
    spawners_per_recruit: float = 1.0,
    adult_survival: float = 0.0,
    bias_correction: bool = False,
    covariates: Covariates = None,
    at_age: Table | None = None,
    random_state: Seed = 0,
    **which: Any,
) -> ReferencePoints:
    """What the model's tables and figures are made from. `which` names a stock or a year."""
    curve = curve_of(model, **which)
    conditions = read_conditions(spawners_per_recruit, adult_survival, bias_correction, covariates, at_age)
    return ReferencePoints(curve, conditions, random_state)


class OneStockCurve(StockRecruitCurves):
    """The estimator of one stock's curve."""

    def reference_points(
        self,
        spawners_per_recruit: float = 1.0,
        level: float = 0.95,
        *,
        adult_survival: float = 0.0,
        random_state: Seed = 0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        at_age: Table | None = None,
    ) -> pd.DataFrame:
        """Equilibrium reference points, with intervals.

        Parameters
        ----------
        spawners_per_recruit, adult_survival : float
            As for `simulate`.
        level : float, default=0.95
            The coverage of the intervals.
        random_state : int, Generator or RandomState, default=0
            The intervals come from refits to simulated series.
        bias_correction : bool, default=False
            Use the mean curve, ln α + σ²/2 with the errors' long-run variance at each S, in place of the median.
        covariates : dict of column to value, optional
            One that is not named is at its training mean.
        at_age : table, optional
            For a stock that is fished while it grows, in place of `spawners_per_recruit` and `adult_survival`. It has a
            row for each `age`, from that of the recruits to a plus group, with `natural_mortality` (a yearly rate),
            `maturity`, `weight` and `selectivity`. It may have `catch_weight`, which is otherwise the weight; and
            `f_before_spawning` and `m_before_spawning`, the shares of each mortality that come before spawning, which
            are otherwise 0. Recruits times weight must be in the spawners' units.

        Returns
        -------
        DataFrame
            Rows `S_MSY`, `U_MSY`, `MSY`, `max_recruitment`, `replacement`, `S_gen`, `S_max`, `steepness` and `R0`;
            and with `at_age`, `F_MSY`, `F_crash`, `F_0.1` and `F_40%`. The columns are `estimate`, `lower`, `upper` and
            `note`. Where the curve has no such point the estimate is NaN and the note says why. A point also has a note
            if it is far outside the data, or moves by over 20% when the variance is made constant.

        Warns
        -----
        ReliabilityWarning
            If the stock would be implausibly productive, or the weights at age seem to be in the wrong units.

        Notes
        -----
        With `at_age`, each F gives one recruit a spawning biomass, and a yield by Baranov's equation. The stock is at
        equilibrium where that biomass, times the curve's recruits per spawner, is 1. With depensation there are two
        such sizes, and the larger is used. F is searched until it is 10 at the most selected age. U_MSY is then a share
        of the biomass of all ages.

        The units of `at_age` warn if the mean recruits, unfished, would make over 100 times the mean spawners seen, or
        under a third of them. They also warn if `catch_weight` and `weight` differ over tenfold. Without `at_age`, a
        U_MSY over 0.95 warns, as does a median run over twenty times the spawners.

        A point is noted as far outside the data if its estimate is over three times the most seen, or a limit over five
        times. So it is if either is under a tenth of the fewest spawners. F_MSY is noted if it is within 10% of
        F_crash, and F_0.1 and F_40% if they are above F_crash.

        A rising variance is held level past the most spawners seen, which puts a corner in the mean curve. A
        bias-corrected optimum at that corner is not reported.
        """
        options = spawners_per_recruit, adult_survival, bias_correction, covariates, at_age, random_state
        points = reference_points_of(self, *options)
        return points.conditions.footnoted(points.table(tail_of(level)))

    def prob_below_benchmarks(
        self,
        spawners: Any,
        *,
        spawners_per_recruit: float = 1.0,
        adult_survival: float = 0.0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        random_state: Seed = 0,
        at_age: Table | None = None,
        **which: Any,
    ) -> pd.DataFrame:
        """The probability that an escapement is below each reference point, given how well the curve is known.

        Parameters
        ----------
        spawners : float or list of float
            The escapements or spawning biomasses to judge, in the data's units.
        spawners_per_recruit, adult_survival, bias_correction, covariates, random_state, at_age
            As for `reference_points`.
        **which
            For `TimeVaryingStockRecruit`, the `year`. By default it is the last that was fitted.

        Returns
        -------
        DataFrame
            A row for each of `spawners`, and columns `S_gen`, `S_MSY`, `S_max` and `replacement`; NaN for one that
            the curve lacks. Where the stock may be unable to replace itself, that chance counts as being below.
        """
        spawners = check_numbers("spawners", spawners, 0)
        options = spawners_per_recruit, adult_survival, bias_correction, covariates, at_age, random_state
        points = reference_points_of(self, *options, **which)
        return points.conditions.footnoted(points.chances_below(spawners), points.footnotes(SPAWNERS))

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
        at_age: Table | None = None,
        **which: Any,
    ) -> pd.Series:
        """The probability that holding an escapement gives a sustained yield of at least a share of MSY.

        Parameters
        ----------
        spawners : float or list of float
            The escapements or spawning biomasses to judge, in the data's units.
        share : float, default=0.9
            The share of MSY, above 0 and below 1.
        spawners_per_recruit, adult_survival, bias_correction, covariates, random_state, at_age
            As for `reference_points`.
        **which
            For `TimeVaryingStockRecruit`, the `year`. By default it is the last that was fitted.

        Returns
        -------
        Series
            Indexed by `spawners`. A plausible curve that has no surplus, or one without limit, counts as a failure.
        """
        spawners, share = check_profile(spawners, share)
        options = spawners_per_recruit, adult_survival, bias_correction, covariates, at_age, random_state
        points = reference_points_of(self, *options, **which)
        return points.conditions.footnoted(points.yield_profile(spawners, share), points.footnotes(["S_MSY"]))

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

        The variance follows the simulated spawners, but stops rising at the largest that were seen.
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
        curve = self._curve_draws()
        drawn = self._futures(curve, frame, life, lag, n_paths, parameter_uncertainty, random_state, start)
        paths = drawn.under(Policy(harvest, np.inf))[0]
        warn_if_mean_is_skewed(paths, drawn.largest, frame.index)
        warn_if_too_productive(Seen.of(curve.series, life))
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
        burn_in: int = 0,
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
            A name stands for that reference point's estimate, on the median curve.
        burn_in : int, default=0
            The years to leave out, after the starting ones, before catch and risk are counted. Without it, fishing a
            large stock down counts as catch.

        Returns
        -------
        DataFrame
            A row for each policy, over the years that are counted and have a run: the yearly `mean_catch`,
            the `median_catch` among paths, `median_spawners`, the share of years below the `benchmark` (`risk`), the
            share of paths that ever are (`risk_ever`), and the catches of the middle half of the paths, `catch_lower`
            to `catch_upper`. A column that ends in `_mcse` is a Monte Carlo error. A note below the table names
            any policy under which the stock is still falling in those years.

        Warns
        -----
        SimulationWarning
            If a few wild paths carry a mean catch, or the median path goes far beyond any run that was seen.

        Notes
        -----
        The stock is noted as still falling if most paths' runs fall by a fifth, from the first third of the counted
        years to the last. With under two generations counted, the note says that it cannot tell. A mean catch warns if
        over a tenth of it comes from catches beyond three times the largest run.
        """
        frame = self._frame(X)
        index, policies = check_policies(harvest_rates, escapement_goals, len(frame))
        burn_in = check_count("burn_in", burn_in, 0)
        points = reference_points_of(self, spawners_per_recruit, adult_survival)
        if np.isnan(level := points.benchmark(benchmark)):
            reason = points.missing[str(benchmark)]
            raise ValueError(f"This curve has no {benchmark}. {reason} Give benchmark as a number.")
        drawn = self._futures(
            points.curve, frame, points.conditions.life, lag, n_paths, parameter_uncertainty, random_state
        )
        table, notes = outcomes([drawn], policies, index, [level], level, points.seen.largest, burn_in)
        return points.conditions.footnoted(table, points.notes_on_benchmark(benchmark) + notes, is_simulated=True)

    def _futures(
        self,
        curve: CurveDraws,
        frame: pd.DataFrame,
        life: Life,
        lag: Any,
        n_paths: int,
        is_uncertain: bool,
        seed: Seed,
        start: Any = None,
    ) -> Harvestable:
        timeline = self._table.timeline
        futures = draw_futures(
            curve,
            frame,
            life=life,
            lag=lag,
            start=start,
            timeline=timeline,
            n_paths=n_paths,
            is_uncertain=is_uncertain,
            rng=make_rng(seed),
        )
        warn_if_far_above(futures.start, curve.spawners.max(), curve.spec.spawners, frame.index[: len(futures.start)])
        if timeline.step == 1:
            futures.warn_if_a_line_is_empty()
        return futures
