"""The stock-recruit estimator for many stocks together."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_count, check_flag, check_numbers, make_rng, tail_of
from survest._core.inputs.covariates import Factor
from survest._core.inputs.role_checks import warn_if_far, warn_if_out_of_range
from survest._core.inputs.values import group_labels, non_negative
from survest._core.notices import Notice, collecting, give, repeats, warn
from survest._core.parallel import watched
from survest._core.projection import Projection, check_harvest, check_paths, make_projection, warn_if_mean_is_skewed
from survest._core.time.new_rows import required_years, warn_if_far_in_time, years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Columns, Seed, Table
from survest._core.words import Note, counted
from survest.exceptions import ReliabilityWarning
from survest.recruitment.dynamics.harvest import check_policies, outcomes
from survest.recruitment.dynamics.paths import Futures
from survest.recruitment.dynamics.step import Life, Policy, check_life
from survest.recruitment.hierarchy import new_rows, prediction, summary
from survest.recruitment.hierarchy.curves import series_of, stock_curve
from survest.recruitment.hierarchy.data import MAX_ROWS, Data, Specification, lay_out, read_data, read_groups, specify
from survest.recruitment.hierarchy.fit import fit_variances
from survest.recruitment.hierarchy.fit_warnings import warn_of_curves, warn_of_fit
from survest.recruitment.hierarchy.paths import Start, draw_futures
from survest.recruitment.lognormal import StockRecruitEstimator
from survest.recruitment.management import StockRecruitCurves
from survest.recruitment.model import specification as one_stock
from survest.recruitment.reference.conditions import Conditions, Covariates, read_conditions
from survest.recruitment.reference.points import ReferencePoints, check_profile
from survest.recruitment.reference.solving import SPAWNERS
from survest.recruitment.reference.units import Seen, warn_if_too_productive
from survest.recruitment.results.curve_draws import CurveDraws
from survest.recruitment.results.prediction import Prediction

Result = TypeVar("Result")


class HierarchicalStockRecruit(StockRecruitEstimator, StockRecruitCurves):
    """Ricker curves for many stocks, each of which borrows from the others.

    ln(R/S) = level + slope (1 - S / S̄) + Σ c x + year effect + own error, where S̄ is the stock's mean spawners. So
    ln α = level + slope, and β = slope / S̄. Each stock's level, slope and variance vary around its group's. The year
    effects are an AR(1) series that a group shares, and a stock's own errors are partly autocorrelated too. It is
    fitted by REML with weak priors on the variances, and needs no starting values.

    Parameters
    ----------
    stock : column, default="stock"
        Each row's stock. There must be three or more.
    spawners : column, default="spawners"
        Spawners S, and not their log. Stocks may differ in units, if each has its recruits in its spawners' units.
    year : column, optional
        The year that links the stocks: the brood year, or the year of entering the sea. By default, the table's own.
    group : column, optional
        Each stock's group, such as its species and region. A group has its own means and year effects. By default all
        the stocks are one group.
    covariates : list of columns, default=()
        Each adds a linear term to ln(R/S), with one slope for all stocks; or if it is text or categorical a factor.
    target : {"recruits", "log_survival"}, default="recruits"
        Whether `y` is R or ln(R/S).

    Attributes
    ----------
    stocks_ : DataFrame
        By stock: `alpha` (where the covariates are 0), `beta`, and `sigma`, the SD of its own errors; each with a 95%
        interval, in columns that end in `_lower` and `_upper`. Then `alpha_alone` and `beta_alone`, by least squares
        on its own broods, with any covariates' slopes as pooled; its `group`; `n_broods`; and `mean_spawners`.
    year_effects_ : DataFrame
        By group and year: the `effect` on ln(R/S), its 95% interval `lower` to `upper`, and `n_stocks`. Without
        `group`, the group is called "all".
    params_, stderr_ : Series
        What the stocks have in common: see `summary`.
    residuals_ : ndarray of shape (n_rows,)
        Of ln(R/S), from the stock's curve and the year effect.

    Notes
    -----
    The groups share the variances and the covariates' slopes. Where all of a group's stocks spawn in every other year,
    its odd and even lines are independent.

    The priors are half-Cauchy of scale 1 on each SD, and uniform on each correlation. Without them, a few stocks often
    give a variance of 0, and are pooled completely with false confidence. Intervals average over 16 points that
    represent the variances' uncertainty.

    A year that a stock lacks is predicted from its neighbours' effect in that year, and from its own errors before and
    after. In a future year, the last effects and errors fade. A new stock gets its group's mean survival and year
    effects, with a warning. Its size is unknown, so its spawners are not used, and it has no reference points or
    projection.

    A stock warns if its recruits per spawner are ten times its group's median, or a tenth, and far outside the group's
    spread. So does a group whose stocks differ a hundredfold. One name for stocks of two species or regions is refused.

    References
    ----------
    Su, Peterman and Haeseker (2004). Spatial hierarchical Bayesian models for stock-recruitment analysis of pink
    salmon. Canadian Journal of Fisheries and Aquatic Sciences.

    Examples
    --------
    >>> from survest.datasets import make_stock_recruit
    >>> X, y = make_stock_recruit(n_stocks=5, random_state=0)
    >>> HierarchicalStockRecruit().fit(X, y).stocks_[["alpha", "beta", "sigma"]].shape
    (5, 3)
    """

    _max_rows = MAX_ROWS
    _term_arguments = ("spawners", "covariates")
    _series_argument = "stock"
    _unscaled_arguments = ("spawners",)
    _data: Data

    def __init__(
        self,
        *,
        stock: Column = "stock",
        spawners: Column = "spawners",
        year: Column = None,
        group: Column = None,
        covariates: Columns = (),
        target: str = "recruits",
    ) -> None:
        self.stock = stock
        self.spawners = spawners
        self.year = year
        self.group = group
        self.covariates = covariates
        self.target = target

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """What the stocks have in common. Each stock's own curve is in `stocks_`.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The `estimate`, `se`, `lower` and `upper` of: each group's mean `level` and `slope`, with the covariates at
            their means; each covariate's slope; `level_sd`, `slope_sd` and their correlation among stocks; the year
            effects' `year_sd` and `year_rho`; the `own_share` of a stock's variance that is autocorrelated, and its
            `own_rho`; and `tau`, the SD among stocks of their log variances.
        """
        self._check_fitted()
        return summary.parameter_table(self._spec, self._fit, self._estimates, tail_of(level))

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """Copies of the data that were fitted.

        Returns
        -------
        tuple of DataFrame and Series
            The spawners, the stocks, any covariates and groups, and the years; and ln(R/S).
        """
        self._check_fitted()
        spec = self._spec
        data = self._data
        year = self._table.timeline.year_label
        columns = {spec.curve.spawners: data.broods.spawners, spec.stock: data.stocks}
        columns |= spec.curve.covariates.columns(data.broods.covariates) | (
            {} if spec.group is None else {spec.group: data.groups}
        )
        X, z = self._labelled(columns | {"year" if year is None else year: data.years}, data.broods.z)
        return X, z.rename("log_survival")

    def reference_points(
        self,
        stock: Any = None,
        *,
        spawners_per_recruit: float = 1.0,
        level: float = 0.95,
        adult_survival: float = 0.0,
        random_state: Seed = 0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        at_age: Table | None = None,
    ) -> pd.DataFrame:
        """Equilibrium reference points, with intervals. They are of the long run, in which the year effects average 0.

        Parameters
        ----------
        stock : name, optional
            By default, every stock.
        spawners_per_recruit, level, adult_survival, random_state, bias_correction, covariates, at_age
            As for `HeteroscedasticStockRecruit.reference_points`. A covariate that is not named is at the stock's own
            mean. The bias correction is for the stock's own errors and the year effects together. One `at_age` serves
            every stock that is asked for.

        Returns
        -------
        DataFrame
            The table of `HeteroscedasticStockRecruit.reference_points`; for every stock, indexed by `stock` and
            `point`.
        """
        conditions = self._conditions(spawners_per_recruit, adult_survival, bias_correction, covariates, at_age)
        tail = tail_of(level)
        tables, _ = self._by_stock(stock, conditions, random_state, lambda points: points.table(tail))
        return conditions.footnoted(self._joined(tables, stock, "point"))

    def prob_below_benchmarks(
        self,
        spawners: Any,
        *,
        stock: Any = None,
        spawners_per_recruit: float = 1.0,
        adult_survival: float = 0.0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        random_state: Seed = 0,
        at_age: Table | None = None,
    ) -> pd.DataFrame:
        """The probability that an escapement is below each reference point, given how well the curve is known.

        Parameters
        ----------
        spawners : float or list of float
            The escapements to judge, in the data's units.
        stock, spawners_per_recruit, adult_survival, bias_correction, covariates, random_state, at_age
            As for `reference_points`.

        Returns
        -------
        DataFrame
            The table of `HeteroscedasticStockRecruit.prob_below_benchmarks`; for every stock, indexed by `stock` and
            `spawners`.
        """
        conditions = self._conditions(spawners_per_recruit, adult_survival, bias_correction, covariates, at_age)
        spawners = check_numbers("spawners", spawners, 0)
        tables, notes = self._by_stock(
            stock, conditions, random_state, lambda each: each.chances_below(spawners), SPAWNERS
        )
        return conditions.footnoted(self._joined(tables, stock, "spawners"), notes)

    def yield_profile(
        self,
        spawners: Any,
        share: float = 0.9,
        *,
        stock: Any = None,
        spawners_per_recruit: float = 1.0,
        adult_survival: float = 0.0,
        bias_correction: bool = False,
        covariates: Covariates = None,
        random_state: Seed = 0,
        at_age: Table | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The probability that holding an escapement gives a sustained yield of at least a share of MSY.

        Parameters
        ----------
        spawners : float or list of float
            The escapements to judge, in the data's units.
        share : float, default=0.9
            The share of MSY, above 0 and below 1.
        stock, spawners_per_recruit, adult_survival, bias_correction, covariates, random_state, at_age
            As for `reference_points`.

        Returns
        -------
        Series or DataFrame
            Indexed by `spawners`; for every stock, with a column for each.
        """
        conditions = self._conditions(spawners_per_recruit, adult_survival, bias_correction, covariates, at_age)
        spawners, share = check_profile(spawners, share)
        profiles, notes = self._by_stock(
            stock, conditions, random_state, lambda each: each.yield_profile(spawners, share), ["S_MSY"]
        )
        if stock is not None:
            return conditions.footnoted(profiles[0], notes)
        return conditions.footnoted(pd.DataFrame(np.transpose(profiles), profiles[0].index, self.stocks_.index), notes)

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        lag: int | Mapping[int, float] | str = 1,
        harvest_rate: Any = 0.0,
        adult_survival: float = 0.0,
        spawners_per_recruit: float = 1.0,
        start: Any = None,
    ) -> Projection:
        """Project the stocks together. In each path, those of a group meet the same year effects.

        The year effects and each stock's own errors go on from the fitted ones. Each path's β is above 0.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A row for each stock and year, in any order. A stock's spawners are read in its first `lag` years only.
            Without years, each stock's rows are successive, and follow the last year fitted in its group.
        n_paths, random_state, parameter_uncertainty, adult_survival, spawners_per_recruit
            As for `HeteroscedasticStockRecruit.simulate`.
        lag : int, dict of int to float, or str, default=1
            As for one stock; or the name of a column that holds each stock's own lag.
        harvest_rate : float or array-like of shape (n_rows,), default=0.0
            The share that is caught before spawning.
        start : float, list of float, or dict by stock, optional
            The spawners of the first `lag` years, as for one stock. A stock that a dict leaves out starts from `X`.

        Returns
        -------
        Projection
            Spawners one step after each row. Its `for_site` gives one stock's.
        """
        frame = self._frame(X)
        harvest = check_harvest(harvest_rate, X, frame)
        life = check_life(spawners_per_recruit, adult_survival)
        starts, drawn = self._futures(frame, life, lag, n_paths, parameter_uncertainty, random_state, start)
        paths = np.empty((len(drawn[0].errors), len(frame)))
        years, end_years = np.empty((2, len(frame)), dtype=np.int64)
        is_empty = np.empty(len(frame), dtype=bool)

        def project(place: int) -> None:
            rows = starts[place].rows
            futures = drawn[place]
            paths[:, rows] = own = futures.under(Policy(harvest[rows], np.inf))[0]
            years[rows] = starts[place].years
            end_years[rows] = years[rows] + futures.schedule.step
            is_empty[rows] = futures.empty_steps()
            warn_if_mean_is_skewed(own, futures.largest, frame.index[rows])
            warn_if_too_productive(Seen.of(series_of(self._fit.layout, starts[place].stock), life))

        self._for_each([each.stock for each in starts], project)
        stocks = group_labels(frame, self._spec.stock)
        empty = is_empty if is_empty.any() else None
        return make_projection(paths, frame.index, "spawners", stocks, years, end_years=end_years, is_empty=empty)

    def harvest_table(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        harvest_rates: Any = None,
        benchmark: str | float | Mapping[Any, str | float] | pd.Series = "S_gen",
        lag: int | Mapping[int, float] | str = 1,
        adult_survival: float = 0.0,
        spawners_per_recruit: float = 1.0,
        burn_in: int = 0,
    ) -> pd.DataFrame:
        """A mixed-stock fishery: the total catch against the share of stocks that fall below a reference point.

        One harvest rate falls on every stock in `X`. Their catches are added, so they must be in the same units.

        Parameters
        ----------
        X, n_paths, random_state, parameter_uncertainty, lag, adult_survival, spawners_per_recruit
            As for `simulate`.
        harvest_rates : list of float, optional
            Constant shares of each run. By default 0, 0.1, ... 0.9.
        benchmark : {"S_gen", "S_MSY", "S_max", "replacement"}, float, or dict by stock, default="S_gen"
            A name stands for each stock's own estimate of that reference point, on the median curve.
        burn_in : int, default=0
            The years to leave out, after each stock's starting ones, before catch and risk are counted.

        Returns
        -------
        DataFrame
            The table of `HeteroscedasticStockRecruit.harvest_table`. Catches and `median_spawners` are totals over the
            stocks. `risk` is the share of stocks that are below their benchmark in an average year, and `risk_ever`
            the share that ever are. `n_stocks` counts the stocks in those shares.

        Warns
        -----
        ReliabilityWarning
            If a stock lacks the benchmark. One that cannot replace itself counts as below it; any other is left out of
            the risks, though not of the catch.
        """
        frame = self._frame(X)
        index, policies = check_policies(harvest_rates, None, len(frame))
        burn_in = check_count("burn_in", burn_in, 0)
        conditions = read_conditions(spawners_per_recruit, adult_survival)
        starts, drawn = self._futures(frame, conditions.life, lag, n_paths, parameter_uncertainty, random_state)
        new_rows.warn_if_years_differ(starts)
        stocks = [each.stock for each in starts]

        def benchmark_of(place: int) -> tuple[float, float, list[Note]]:
            points = ReferencePoints(self._stock_curve(stocks[place]), conditions)
            own = benchmark
            if isinstance(benchmark, Mapping | pd.Series):
                if (name := self._fit.layout.stock_names[stocks[place]]) not in benchmark:
                    raise ValueError(f"benchmark has no entry for the stock {name!r}. Give one for each stock in X.")
                own = benchmark[name]
            return _benchmark_among_many(points, own), points.seen.largest, points.notes_on_benchmark(own)

        levels, largest, notes = zip(*self._for_each(stocks, benchmark_of), strict=True)
        if np.isnan(levels).all():
            raise ValueError("No stock has that benchmark, for the reasons in reference_points(). Give it as a number.")
        label = "benchmark" if isinstance(benchmark, Mapping | pd.Series) else benchmark
        names = self._fit.layout.stock_names[stocks].tolist()
        table, falling = outcomes(drawn, policies, index, levels, label, sum(largest), burn_in, names)
        table["n_stocks"] = np.sum(~np.isnan(levels))
        return conditions.footnoted(table, self._merged_notes(stocks, notes) + falling, is_simulated=True)

    def _specify(self, frame: pd.DataFrame) -> Specification:
        return specify(
            frame,
            stock=self.stock,
            spawners=self.spawners,
            year=self.year,
            group=self.group,
            covariates=self.covariates,
            target=self.target,
        )

    def _read(self, frame: pd.DataFrame, y: Array) -> None:
        self._spec = self._specify(frame)
        self._data = read_data(self._spec, frame, y, self._table.target_name, self._table.timeline)

    def _learn(self, data: Data, labels: pd.Index, timeline: Timeline) -> None:
        self._data = data
        self._fit = fit_variances(lay_out(self._spec, data))
        warn_of_fit(self._fit)

    def _publish(self) -> None:
        tail = tail_of(0.95)
        self._estimates = summary.estimate(self._fit)
        self.residuals_ = self._estimates.residuals.copy()
        self.stocks_ = summary.stock_table(self._fit, self._estimates, tail)
        warn_of_curves(self.stocks_)
        self.year_effects_ = summary.year_table(self._fit.layout, self._estimates, tail)
        if self._curve.covariates:
            warn_if_out_of_range({"alpha": self.stocks_[["alpha_lower", "alpha_upper"]].to_numpy()})
        table = summary.parameter_table(self._spec, self._fit, self._estimates, tail)
        self.stderr_ = table["se"].rename(None)
        self.params_ = table["estimate"].rename(None)

    @property
    def _curve(self) -> one_stock.Specification:
        return self._spec.curve

    @property
    def _broods(self) -> one_stock.Data:
        return self._data.broods

    def _standardised(self) -> Array:
        return self._estimates.standardised

    def _roles(self) -> dict[str, list[Column]]:
        return {
            "stock": [self._spec.stock],
            "group": [self._spec.group],
            "spawners": [self._curve.spawners],
            "covariates": self._curve.covariates.labels,
            "year": [self._curve.year],
        }

    def _facts(self) -> str:
        layout = self._fit.layout
        sizes = f"{counted(len(layout.stock_names), 'stock')} in {counted(len(layout.panels), 'group')}"
        return f"{sizes}. Each one's curve is in stocks_. Spawners are taken as exact."

    def _fold_factors(self) -> list[Factor] | None:
        return self._curve.covariates.factors

    def _score_rows(self, held_out: Data, labels: pd.Index) -> tuple[Array, Array]:
        broods = held_out.broods
        warn_if_far(broods.covariates, self._broods.covariates, self._curve.covariate_names, labels)
        rows = new_rows.place_rows(
            self._fit.layout,
            held_out.stocks,
            held_out.groups,
            held_out.years,
            broods.spawners,
            broods.covariates,
            labels,
        )
        return self._scores(broods, prediction.predict(self._fit, rows))

    def _rows(self, frame: pd.DataFrame) -> prediction.Rows:
        spec = self._spec
        layout = self._fit.layout
        names = group_labels(frame, spec.stock)
        # A fitted stock's group is known, so only a new stock needs the column.
        needs_groups = spec.group in frame.columns or not set(names) <= set(layout.stock_names)
        groups = read_groups(spec, frame) if needs_groups else None
        years = required_years(self._table.timeline, frame)
        warn_if_far_in_time(years, self._table.timeline, "Give the rows their calendar years.")
        spawners = non_negative(frame, spec.curve.spawners)
        return new_rows.place_rows(layout, names, groups, years, spawners, self._covariates(frame), frame.index)

    def _covariates(self, frame: pd.DataFrame) -> Array:
        return self._curve.covariates.read_new(frame, self._broods.covariates)

    def _prediction(self, frame: pd.DataFrame) -> tuple[Array, Prediction]:
        rows = self._rows(frame)
        return rows.spawners, prediction.predict(self._fit, rows)

    def _point_prediction(self, frame: pd.DataFrame) -> tuple[Array, Prediction]:
        rows = self._rows(frame)
        return rows.spawners, prediction.predict(self._fit, rows, with_spread=False)

    def _conditions(self, *options: Any) -> Conditions:
        self._check_fitted()
        return read_conditions(*options).of_curve(self._curve)

    def _curve_draws(self, stock: Any = None) -> CurveDraws:
        if stock is None:
            raise ValueError("This figure is of one stock. Name it with stock=.")
        return self._stock_curve(new_rows.find_stock(self._fit.layout, stock))

    def _stock_curve(self, stock: int) -> CurveDraws:
        return stock_curve(self._curve, self._fit, self._estimates, self._broods.covariates, stock)

    def _merged(self, stocks: list[int], said: Iterable[Iterable[Notice]]) -> Iterator[Notice]:
        """Group the messages that were `said` of the stocks by kind, each with the names of its stocks."""
        for (category, note), places in repeats(said):
            first, *others = (self._fit.layout.stock_names[stocks[place]] for place in places)
            if others:
                note = note.followed_by("The like holds for {others:names}.", others=others)
            yield Notice(category, note.within(f"Stock {first!r}"))

    def _merged_notes(self, stocks: list[int], notes: Iterable[list[Note]]) -> list[Note]:
        said = ([Notice(ReliabilityWarning, note) for note in own] for own in notes)
        return [notice.note for notice in self._merged(stocks, said)]

    def _for_each(self, stocks: list[int], job: Callable[[int], Result]) -> list[Result]:
        """The `job` at each place in `stocks`. A kind of warning is given once, with the names of its stocks."""
        results = []
        warned = []
        for place in watched(range(len(stocks)), "Stocks"):
            with collecting() as notices:
                results.append(job(place))
            warned.append(notices)
        for notice in self._merged(stocks, warned):
            give(notice)
        return results

    def _by_stock(
        self,
        stock: Any,
        conditions: Conditions,
        seed: Seed,
        job: Callable[[ReferencePoints], Result],
        noted: Sequence[str] = (),
    ) -> tuple[list[Result], list[Note]]:
        """The `job` for one stock or for all; and the footnotes of the points that are `noted`."""
        layout = self._fit.layout
        stocks = list(range(len(layout.stock_names))) if stock is None else [new_rows.find_stock(layout, stock)]
        # Every stock has the same random numbers, so that none's draws depend on the others' names.
        shared = seed if isinstance(seed, Integral) else int(make_rng(seed).integers(2**63))

        def run(place: int) -> tuple[Result, list[Note]]:
            points = ReferencePoints(self._stock_curve(stocks[place]), conditions, shared)
            return job(points), points.footnotes(noted) if noted else []

        results, notes = zip(*self._for_each(stocks, run), strict=True)
        return list(results), self._merged_notes(stocks, notes)

    def _joined(self, tables: list[pd.DataFrame], stock: Any, rows: str) -> pd.DataFrame:
        if stock is not None:
            return tables[0]
        levels = [self.stocks_.index.repeat(len(tables[0])), np.tile(tables[0].index, len(tables))]
        return pd.concat(tables).set_axis(pd.MultiIndex.from_arrays(levels, names=["stock", rows]))

    def _futures(
        self, frame: pd.DataFrame, life: Life, lag: Any, n_paths: int, is_uncertain: bool, seed: Seed, start: Any = None
    ) -> tuple[list[Start], list[Futures]]:
        layout = self._fit.layout
        is_uncertain = check_flag("parameter_uncertainty", is_uncertain)
        years = years_of(self._table.timeline, frame)
        if years is not None:
            warn_if_far_in_time(years[[years.argmin()]], self._table.timeline, "Give the rows their calendar years.")
        starts = new_rows.read_starts(self._spec, layout, frame, years, self._covariates(frame), lag, start)
        n_paths = check_paths(n_paths, 2 * len(frame) + 2 * len(starts) * (len(layout.centre) + 4))
        drawn = draw_futures(self._fit, starts, life, n_paths, is_uncertain, make_rng(seed))

        def check_lines(place: int) -> None:
            if new_rows.step_of(layout, starts[place].stock) == 1:
                drawn[place].warn_if_a_line_is_empty()

        self._for_each([each.stock for each in starts], check_lines)
        return starts, drawn


def _benchmark_among_many(points: ReferencePoints, benchmark: Any) -> float:
    """A stock's level of risk: inf if it cannot replace itself, and NaN if it lacks the point for another reason."""
    if not np.isnan(level := points.benchmark(benchmark)):
        return level
    if not points.can_replace_itself:
        warn(
            ReliabilityWarning,
            "cannot_replace_itself",
            "It cannot replace itself, so it counts as below {benchmark} in every year.",
            benchmark=benchmark,
        )
        return np.inf
    warn(
        ReliabilityWarning,
        "no_such_reference_point",
        "It has no {benchmark}, so it is left out of the risks. {reason}",
        benchmark=benchmark,
        reason=points.missing[benchmark],
    )
    return np.nan
