"""The bootstrap test of "survival does not fall with density", for counts that have error.

`density_statistic` has the statistic, and `density_nulls` the resamples. This file chooses between the two nulls, finds
the lines at which a threshold model's null may step, and puts the result together.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.counting import error_in_words
from survest._core.inputs.values import canonical_order, check_enough_rows
from survest._core.notices import warn
from survest._core.parallel import watched
from survest._core.significance import HypothesisTest, bootstrap_pvalue, describe_test
from survest._core.stats.residuals import centred_within
from survest._core.time.arithmetic import count_distinct, numbered
from survest._core.time.timeline import Timeline
from survest._core.types import Array
from survest._core.words import argument
from survest.exceptions import DataError, DataWarning, FitError, IdentifiabilityWarning, ReliabilityWarning
from survest.gam.bootstrap import density_nulls
from survest.gam.bootstrap.density_nulls import Null
from survest.gam.bootstrap.density_statistic import Residuals, Sample, Statistic
from survest.gam.bootstrap.dependence import FEWEST_GROUPS, Dependence, stocks_among, stocks_of
from survest.gam.bootstrap.error_model import ErrorModel, indicators
from survest.gam.dynamics.abundance import looks_rescaled
from survest.gam.fitting.estimates import Fit
from survest.gam.model.counting import other_columns
from survest.gam.model.generations import NATURAL_LOG, Descent, as_survival, find_descent, link_pvalue
from survest.gam.model.specification import Data, Specification
from survest.gam.model.term import design, fixed_terms
from survest.gam.model.term_builder import MAX_DESIGN_VALUES
from survest.gam.solvers.precision import Precision
from survest.gam.splits.steps import Lines, best_step, environmental_lines, lines_of

MAX_ROWS = 20_000
MAX_DRAWS = 20_000_000  # rows x resamples
_LEVEL = 0.05
_HINT = 0.5  # of `link_pvalue`. A quarter of the tables of separate cohorts are below it
_LEAST_WITHIN = 0.01  # of the counts' variance, which must be real and within stocks
_MOST_FURTHER_STEPS = 2
_N_GRID = 12
_N_HALVINGS = 6
# A resample searches every line, or past these limits an even sample of them and the ones that suit the data best.
_MOST_LINES = 1000
_MOST_SIDES = 4_000_000  # rows x lines


@dataclass(frozen=True, repr=False, eq=False)
class DensityTest(HypothesisTest):
    """What a GAM's `density_dependence_test` returns.

    Attributes
    ----------
    statistic : float
        Like a t statistic. It is positive if survival falls with density by more than observation error explains.
    pvalue : float
        The share of resamples, counting the data as one, with a statistic as large.
    null_statistics : ndarray of shape (n_boot,)
    critical_sd : float
        The smallest constant `density_sd` at which `pvalue` passes 0.05. It is 0 if it already does with exact counts,
        and inf if no error that the counts could have would make it.
    note : str
        How the rows were taken, in words.
    by_regime : DataFrame or None
        For a `ThresholdGAM`, each regime's `slope` of log survival on true log abundance; its 95% interval, `lower` to
        `upper`; and the one-sided `pvalue` of its being below 0. They allow for the search for the line.
    """

    statistic: float
    pvalue: float
    null_statistics: Array
    critical_sd: float
    note: str
    by_regime: pd.DataFrame | None = None

    def _numbers(self) -> dict[str, float]:
        return super()._numbers() | {"critical_sd": self.critical_sd}

    def _verdict(self) -> str:
        method = f"{len(self.null_statistics)} resamples give"
        headline = describe_test(
            "no density dependence", method, "survival does not fall as density rises", self.pvalue
        )
        if self.pvalue > _LEVEL and self.critical_sd == 0:
            verdict = "Even exact counts would not show density dependence."
        elif self.pvalue > _LEVEL:
            verdict = "Exact counts would show density dependence, but the stated observation error could explain it."
        elif self.critical_sd == np.inf:
            verdict = "No observation error could explain this density dependence."
        else:
            verdict = f"Density dependence stands unless counts are off by more than about {self.critical_sd:.0%}."
        return "\n".join([headline, self.note, verdict, *slopes_in_words(self)])


def slopes_in_words(test: DensityTest) -> list[str]:
    """A sentence for each regime of a threshold model."""
    return [
        f"In regime {regime} the slope could not be estimated."
        if np.isnan(slope)
        else f"In regime {regime} the slope is {slope:.2f} (95% interval {lower:.2f} to {upper:.2f}; p = {pvalue:.2g})."
        for regime, slope, lower, upper, pvalue in (() if test.by_regime is None else test.by_regime.itertuples())
    ]


def _critical_sd(pvalue_at: Callable[[float], float], likely: float, largest: float) -> float:
    """The first SD, up to the counts' whole spread, at which the test no longer rejects. Most are below `likely`."""
    low = 0.0
    grid = np.union1d(np.linspace(0, likely, _N_GRID), np.linspace(likely, max(likely, largest), _N_GRID))
    for high in watched(grid, "Observation errors"):
        if pvalue_at(high) > _LEVEL:
            break
        low = high
    else:
        return np.inf
    for _ in watched(range(_N_HALVINGS if high else 0), "Observation errors"):
        middle = (low + high) / 2
        low, high = (low, middle) if pvalue_at(middle) > _LEVEL else (middle, high)
    return float(high)


def _own_levels(counts: Array, sds: Array, stocks: Array | None) -> Array | None:
    """The stocks, if the slope can be taken within them. In an experiment, a site may have one density only."""
    if stocks is None or 2 * (stocks.max() + 1) > len(stocks):
        return None
    check_limit(len(stocks) * (stocks.max() + 1), MAX_DESIGN_VALUES // 2, "rows x stocks, for density_dependence_test")
    within = centred_within(counts, stocks)
    real = within @ within / (len(stocks) - stocks.max() - 1) - np.mean(sds**2)
    return stocks if real > _LEAST_WITHIN * counts.var() else None


def _null_columns(spec: Specification, fit: Fit, values: Array, descent: Descent | None, stocks: Array | None) -> Array:
    """Every term that does not read the density, by regime if it switches, and a line in each other covariate.

    Each of the `stocks` has its own level in each regime, since big stocks may survive worse for other reasons, and
    may feel a regime more. For one population, the random effects' levels are among the columns too.
    """
    terms = [term for term in fixed_terms(fit.offered) if spec.density[0] not in term.reads]
    others = other_columns(spec, values)
    blocks = [design(terms, values), others.design(values)[:, : None if descent else 1 + len(others.amounts)]]
    switching = design([term for term in terms if term.switches], values)[:, 1:]
    regimes = fit.environmental_regime(spec, values)
    blocks.append(switching * regimes[:, None])
    if stocks is not None:
        levels = numbered(stocks, regimes) if 4 * (stocks.max() + 1) <= len(stocks) else stocks
        blocks.append(indicators(levels))
    if descent is not None and descent.spans is not None:  # a longer interval has more of the drift
        blocks.append(descent.spans[:, None] / descent.spans.max())
    return linalg.orth(np.hstack(blocks), rcond=1e-9)


def _with(columns: Array, *more: Array) -> Array:
    return linalg.orth(np.column_stack([columns, *more]), rcond=1e-9) if more else columns


def _sides(candidates: list[Lines], n_rows: int, *wanted: Array) -> Array:
    """Which rows are above each line that a resample tries, of shape (rows, lines). They include the `wanted`."""
    most = min(_MOST_LINES, _MOST_SIDES // n_rows) // max(len(candidates), 1)
    sides = list(wanted)
    for lines in candidates:
        count = len(lines.plane.splits.lines)
        sides += map(lines.plane.above, np.linspace(0, count - 1, min(count, most)).round().astype(int))
    return np.array(sides, dtype=bool).reshape(-1, n_rows).T


def _dependence(timeline: Timeline) -> Dependence:
    return Dependence(timeline.years, stocks_among(timeline.series_numbers), None, None, "")


def _fixed_order(data: Data, timeline: Timeline) -> Array:
    """The rows by stock and year, and otherwise in an order that their values alone decide."""
    order = canonical_order(data.y, data.values, data.weights, data.offset)
    found = _dependence(timeline.take(order))
    return order if found.is_empty else order[found.series_order()]


def _precision_of_cohorts(spec: Specification, data: Data, found: Dependence, columns: Array) -> Precision:
    """The inverse covariance of survival's errors in separate cohorts, by REML around these `columns`."""
    y = data.y - data.offset
    errors = ErrorModel(found, [data.values[:, j] for j in spec.random], np.empty((len(y), 0)), data.weights)
    return errors.precision(errors.estimate(columns, (y - y.mean()) / y.std()))


def _precision_of_population(data: Data, descent: Descent, columns: Array, sides: Array) -> Precision:
    """The inverse covariance of survival's errors in one population, around these `columns` and a step at one line."""
    weighted = Precision(np.sqrt(data.weights / data.weights.mean()))
    residuals_of = Statistic(Residuals(columns, weighted), sides, False).residuals_after_best_step
    neighbours, rho = density_nulls.survival_autocorrelation(
        descent, (data.y - data.offset) * weighted.root_weight, residuals_of
    )
    return Precision(weighted.root_weight, neighbours.before, neighbours.carried(rho)) if rho else weighted


def _make_null(
    residuals: Residuals,
    w: Array,
    y: Array,
    timeline: Timeline,
    descent: Descent | None,
    n_boot: int,
    rng: np.random.Generator,
) -> Null:
    r_w, r_y = residuals(np.column_stack([w, y])).T
    is_clustered = timeline.shares_years and count_distinct(timeline.years) >= FEWEST_GROUPS  # type: ignore[arg-type]
    errors = r_y - r_w * (r_w @ r_y) / max(r_w @ r_w, 1e-300)
    draws = density_nulls.draw_errors(errors, timeline.years if is_clustered else None, n_boot, rng)
    if descent is None:
        return density_nulls.separate_cohorts(residuals, w, y, draws)
    precision = residuals.root.precision
    plain = Residuals(residuals.columns, Precision(precision.root_weight))
    draws = density_nulls.with_fitted_part(draws, residuals, rng)
    return density_nulls.one_population(residuals, plain, w, y, precision, descent, draws)


def _by_regime(
    statistic: Statistic, observed: Sample, resamples: Sample, sds: Array, above: Array, sides: Array
) -> pd.DataFrame:
    """Each regime's slope, against the resamples' slopes at the same line and at the line that each would choose.

    The search makes two slopes differ most where they are truly alike, as in the resamples. So the more cautious of the
    two distributions holds whether or not the regimes' slopes differ.
    """
    found = statistic.slopes(observed, sds, above[:, None])
    parts = []
    for block in resamples.blocks():
        searched = statistic.searched_regimes(block, sides)
        searched = searched ^ (np.mean(searched == above[:, None], axis=0) < 0.5)  # named as the fitted regimes are
        parts.append([statistic.slopes(block, sds, each).statistics for each in (above[:, None], searched)])
    nulls: Array = np.concatenate(parts, axis=-1)
    rows = []
    for regime, (slope, se, t) in enumerate(zip(*found, found.statistics, strict=True)):
        ends = np.quantile([each[regime] for each in nulls], [_LEVEL / 2, 1 - _LEVEL / 2], axis=1)
        least = special.ndtri(1 - _LEVEL / 2)
        lower, upper = slope[0] + se[0] * np.array([min(ends.min(), -least), max(ends.max(), least)])
        pvalue = max(bootstrap_pvalue(t[0], each[regime]) for each in nulls)
        rows.append([np.nan] * 4 if np.isnan(slope[0]) else [slope[0], lower, upper, pvalue])
    table = _regime_table(rows)
    if table["slope"].isna().any():
        warn(
            IdentifiabilityWarning,
            "no_regime_slope",
            "Regime {regimes:list} has no slope: the other terms explain all of its spread in abundance.",
            regimes=table.index[table["slope"].isna()],
        )
    return table


def _regime_table(rows: Any) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.RangeIndex(2, name="regime"), ["slope", "lower", "upper", "pvalue"])


class _Bootstrap:
    """The statistic and the resamples of dated rows, under the null for linked cohorts or for separate ones."""

    def __init__(
        self,
        spec: Specification,
        data: Data,
        fit: Fit,
        timeline: Timeline,
        n_boot: int,
        rng: np.random.Generator,
        *,
        is_linked: bool,
    ) -> None:
        descent = None
        if is_linked:
            descent = find_descent(spec, data, timeline, fit.environmental_regime(spec, data.values))
        order = _fixed_order(data, timeline)
        data, timeline, descent = data.take(order), timeline.take(order), descent and descent.take(order)
        self.spec, self.fit, self.values, self.descent = spec, fit, data.values, descent
        self.dependence = _dependence(timeline)
        self.sds = np.zeros(len(order)) if data.density_sd is None else data.density_sd
        w, y = data.values[:, spec.density[0]], data.y - data.offset

        self.stocks = _own_levels(w, self.sds, stocks_of(spec, data, timeline))
        columns = _null_columns(spec, fit, data.values, descent, self.stocks)
        # A regime that is too rare for the model's own line can still pass for a slope.
        candidates = environmental_lines(spec, data.values, min_fraction=0.0)
        # One population's abundance has no steps of its own: it is the sum of its survival.
        stepping = [] if not candidates else [y] if descent else [y, w]
        check_enough_rows(len(y), columns.shape[1] + len(stepping) + 5, "The test holds every other term unpenalised.")
        steps = [
            step.above for each in stepping if (step := best_step(candidates, columns, each, np.sqrt(data.weights)))
        ]
        for _ in range(_MOST_FURTHER_STEPS if steps and descent is None else 0):  # as with a third regime
            further = best_step(candidates, _with(columns, *steps), y, np.sqrt(data.weights))
            if further is None or further.evidence < 0 or len(y) < columns.shape[1] + 10:
                break
            columns = _with(columns, further.above)
        sides = _sides(candidates, len(y), *steps)
        wider = _with(columns, *steps, (w - w.mean()) / w.std())
        if wider.shape[1] == _with(columns, *steps).shape[1]:
            raise FitError("The other terms leave nothing of the density, so there is nothing to test.")
        if descent is None:
            self.precision = _precision_of_cohorts(spec, data, self.dependence, wider)
        else:
            self.precision = _precision_of_population(data, descent, columns, sides)

        residuals = Residuals(columns, self.precision)
        self.statistic = Statistic(residuals, sides, descent is None)
        self.observed = Sample(w[:, None], residuals.root.times(y[:, None]))
        best = self.statistic.best_lines(residuals(self.observed.counts), residuals.projected(self.observed.survival))
        self.stepped = (
            Residuals(_with(columns, *(sides[:, each] for each in best)), self.precision) if best else residuals
        )
        self.null = _make_null(self.stepped, w, y, timeline, descent, n_boot, rng)

    def run(self, sds: Array) -> tuple[float, Array]:
        """The data's statistic and the resamples', were these the observation errors."""
        return float(self.statistic.overall(self.observed, sds)[0]), self.statistic.overall(self.null(sds), sds)

    def critical_sd(self) -> float:
        """The least observation error that would undo a finding."""
        counts, columns = self.observed.counts, self.stepped.columns
        # Autocorrelated counts have small whitened residuals, and the critical error may be larger than those.
        likely = np.sqrt(np.sum(self.stepped(counts) ** 2) / self.stepped.exposure.sum())
        largest = float(np.std(counts - columns @ (columns.T @ counts), ddof=1))
        return _critical_sd(lambda sd: bootstrap_pvalue(*self.run(np.full(len(counts), sd))), likely, largest)

    def by_regime(self) -> pd.DataFrame | None:
        """Each regime's slope, if the model has regimes."""
        if self.spec.search is None:
            return None
        if self.spec.density[0] in self.fit.line.columns and (self.descent or self.sds.any()):
            warn(
                IdentifiabilityWarning,
                "no_regime_slope",
                "The regimes have no slopes of their own: the line reads the density, so its observation error, or the "
                "population's own past, decides which regime a row is in.",
            )
            return _regime_table(np.full((2, 4), np.nan))
        above = self.fit.line.regime(self.values) == 1
        sides = _sides(lines_of(self.spec.search, self.values), len(above), above).astype(float)
        return _by_regime(self.statistic, self.observed, self.null(self.sds), self.sds, above, sides)

    def in_words(self) -> list[str]:
        """A sentence on the null hypothesis that was used."""
        error, descent = self.spec.density_sd, self.descent
        said = ["Counts are taken as exact." if error is None else f"Counts have {error_in_words(error)}."]
        if self.statistic.steps.size:
            said.append("The slope is that within regimes, which may differ in abundance and in survival.")
        if self.stocks is not None:
            said.append("Each stock is compared with itself.")
        if descent is None:
            said.append("The rows are taken as separate cohorts.")
            if not self.dependence.is_empty:
                said.append(self.dependence.in_words())
        else:
            how = "each row's survival in part, so the null is a random walk with drift, damped."
            if descent.links is not None:
                how = "each row's end closely, so the null is a random walk with drift."
            if self.spec.cohorts == "linked":
                said.append("The rows are taken as one population, so the null is a random walk with drift.")
            else:
                said.append(f"Later starts follow {how}")
            if self.precision.carried is not None:
                said.append("It keeps survival's autocorrelation.")
            if descent.spans is not None:
                said.append("It allows for the unequal intervals between surveys.")
        if self.spec.cohorts == "auto":
            said.append(f"To overrule that, pass {argument('cohorts', 'separate' if descent else 'linked')}.")
            if descent is None and self.dependence.years is None:
                said.append("If they follow one population through time, give their years too.")
        return said


def _pvalue_if_linked(
    spec: Specification, data: Data, fit: Fit, timeline: Timeline, n_boot: int, rng: np.random.Generator
) -> float:
    """The p-value under the null for linked cohorts; NaN if the counts give no hint of a link."""
    if link_pvalue(spec, data, timeline, fit.environmental_regime(spec, data.values)) > _HINT:
        return np.nan
    linked = _Bootstrap(spec, data, fit, timeline, n_boot, rng, is_linked=True)
    return bootstrap_pvalue(*linked.run(linked.sds))


def _warn_of_cohorts(template: str, **fields: float) -> None:
    remedy = " If the rows follow one population, pass {cohorts='linked'}. If not, pass {cohorts='separate'}."
    warn(DataWarning, "guessed_cohorts", template + remedy, **fields)


def density_test(
    spec: Specification,
    data: Data,
    fit: Fit,
    timeline: Timeline,
    n_boot: int,
    rng: np.random.Generator,
    *,
    is_linked: bool,
) -> DensityTest:
    """Run the test on the rows as they were counted."""
    timeline = timeline.without_repeats()
    left_out = timeline.undated_in_words()
    data, timeline = as_survival(spec, data).take(np.flatnonzero(~timeline.is_undated)), timeline.dated()
    test = _Bootstrap(spec, data, fit, timeline, n_boot, rng, is_linked=is_linked)
    timeline.warn_of_guesses()
    if looks_rescaled(data.values[:, spec.density[0]], label := spec.labels[spec.density[0]]):
        warn(
            ReliabilityWarning,
            "density_not_natural_log",
            "The test takes the density as the log that y starts from, but {column:column} looks standardised, or not "
            "a natural log. Its p-value and critical_sd may then be wrong. {remedy}",
            column=label,
            remedy=NATURAL_LOG,
        )
    value, statistics = test.run(test.sds)
    pvalue = bootstrap_pvalue(value, statistics)
    if spec.cohorts == "auto" and test.descent is not None and test.descent.links is None:
        _warn_of_cohorts(
            "The rows are taken as one population, by a guess: later starts follow each row's survival in part."
        )
    elif spec.cohorts == "auto" and test.descent is None and timeline.is_ordered and pvalue <= _LEVEL:
        # A short series can hide a loose link, so at any hint of one a finding is tried against the other null too.
        with contextlib.suppress(DataError, FitError):  # that null may need more rows than there are
            if (other := _pvalue_if_linked(spec, data, fit, timeline, n_boot, rng)) > _LEVEL:
                template = (
                    "The rows are taken as separate cohorts, by a guess. As one population they give p = {p:.2g}."
                )
                _warn_of_cohorts(template, p=other)
    note = " ".join([*test.in_words(), left_out]).strip()
    return DensityTest(value, pvalue, statistics, test.critical_sd(), note, test.by_regime())
