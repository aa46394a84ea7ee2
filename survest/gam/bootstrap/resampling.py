"""The bootstrap test of "no threshold" (Davison and Hinkley 1997), with the search repeated in every resample.

Under the null the line does not exist, so the statistic has no chi-squared distribution. The null model holds
unpenalised smooths of every covariate, the threshold's included. Projecting it out of the response makes the
statistic's distribution free of the true additive curves, so resamples need only errors. The alternative adds a change
of intercept and slope, and a penalised change of curvature.

`dependence` finds the groups that rows fall into, `error_model` estimates how alike their errors are, and `resamples`
draws errors that are as alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from survest._core.inputs.arguments import check_limit
from survest._core.notices import Notice, give
from survest._core.parallel import progress_bar
from survest._core.significance import HypothesisTest, bootstrap_pvalue, describe_test
from survest._core.time.arithmetic import count_distinct
from survest._core.time.timeline import NAMED, Timeline
from survest._core.types import Array, Progress
from survest._core.words import Note
from survest.exceptions import FitError, ReliabilityWarning
from survest.gam.bootstrap import dependence, resamples
from survest.gam.bootstrap.dependence import FEWEST_GROUPS, Dependence
from survest.gam.bootstrap.null_model import Draw, NullModel, fit_null, null_columns, whitened, working_model
from survest.gam.bootstrap.statistic import Switching, threshold_statistics
from survest.gam.bootstrap.surveys import Survey, as_survey
from survest.gam.bootstrap.threshold_warnings import (
    independence_warning,
    serial_correlation_warning,
    warn_if_threshold_may_be_time,
)
from survest.gam.fitting.estimates import Fit
from survest.gam.model.specification import Data, LineSearch, Specification
from survest.gam.model.term import Term, design, term_slices
from survest.gam.splits.plane import make_plane

RESAMPLING = ("auto", "residual", "wild", "ar1", "year")
# These take the model's own account of its errors as true. The others estimate the dependence afresh.
AS_MODELLED = ("residual", "wild")
MAX_ROWS = 20_000
_RESAMPLES_PER_CALL = 1000


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdTest(HypothesisTest):
    """What `ThresholdGAM.threshold_test` returns.

    Attributes
    ----------
    statistic : float
        n ln(GCV without a threshold / GCV with the best one). In a survey it is twice the log of a Bayes factor, for
        a pattern that the years of each regime share.
    pvalue : float
        The share of resamples, counting the data as one, with a statistic as large. NaN where there are too few years
        or stocks for a test.
    null_statistics : ndarray of shape (n_boot,)
    resampling : str
        The one asked for, or the one that "auto" chose: "residual", "ar1", "year", "stock" or "group".
    note : str
        The dependence that the resamples keep, in words.
    doubt : str
        The `ReliabilityWarning` that the test gave, or "". Do not claim a threshold on a test that has one.
    null_hypothesis : str
        In words.
    """

    statistic: float
    pvalue: float
    null_statistics: Array
    resampling: str
    note: str = ""
    doubt: str = ""
    null_hypothesis: str = "y is a sum of smooth curves, one for each covariate, that are the same in every row"

    def _verdict(self) -> str:
        if np.isnan(self.pvalue):
            return f"Test of no threshold: no verdict.\n{self.doubt}"
        method = f"{len(self.null_statistics)} {self.resampling} resamples give"
        lines = describe_test("no threshold", method, self.null_hypothesis, self.pvalue), self.note, self.doubt
        return "\n".join(filter(None, lines))


def _switching(spec: Specification, offered: list[Term], values: Array) -> Switching:
    """The first column is the intercept's change, and is 0 if it has none."""
    placed = [pair for pair in zip(offered, term_slices(offered), strict=True) if pair[0].switches]
    unpenalised = [
        0,
        *(j for term, columns in placed for j in range(columns.start, columns.start + term.n_unpenalised)),
    ]
    penalised = [j for term, columns in placed for j in range(columns.start + term.n_unpenalised, columns.stop)]
    columns = design(offered, values)[:, unpenalised + penalised]
    columns[:, 0] = spec.n_intercepts - 1
    return Switching(columns, len(unpenalised))


def _slopes(switching: Switching) -> Array:
    """The standardised columns whose slopes may change at the line."""
    columns = switching.columns[:, 1 : switching.n_unpenalised]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _null_and_draws(
    spec: Specification, search: LineSearch, data: Data, fit: Fit, found: Dependence, switching: Switching, kind: str
) -> tuple[NullModel, Draw]:
    is_as_modelled = kind in AS_MODELLED
    columns = null_columns(spec, search, data, fit, None if is_as_modelled else found.clusters, switching.n_unpenalised)
    if is_as_modelled:
        model = whitened(*fit_null(spec, data, fit, columns))
        return model, resamples.wild_draws(model) if kind == "wild" else resamples.residual_draws(model)
    random = [data.values[:, j] for j in spec.random]
    return resamples.dependent_draws(
        working_model(spec, data, fit, columns), found, random, _slopes(switching), data.values[:, search.columns]
    )


def _no_verdict(reason: Note, n_boot: int, name: str) -> ThresholdTest:
    give(Notice(ReliabilityWarning, reason))
    return ThresholdTest(np.nan, np.nan, np.full(n_boot, np.nan), name, doubt=str(reason))


def _survey_test(
    survey: Survey, timeline: Timeline, n_boot: int, rng: np.random.Generator, progress: Progress
) -> ThresholdTest:
    if isinstance(found := survey.resampled(n_boot, rng, progress), Note):
        return _no_verdict(found, n_boot, "year")
    observed, null = found
    # The real split can come again with its years summed in another order, and must then count as a tie.
    pvalue = bootstrap_pvalue(observed - 1e-9 * (1 + abs(observed)), null)
    hypothesis, note = survey.in_words()
    return ThresholdTest(
        observed, pvalue, null, "year", f"{note} {timeline.undated_in_words()}".strip(), "", hypothesis
    )


def bootstrap_test(
    spec: Specification,
    search: LineSearch,
    data: Data,
    fit: Fit,
    timeline: Timeline,
    *,
    n_boot: int,
    resampling: str,
    rng: np.random.Generator,
    progress: Progress,
) -> ThresholdTest:
    """Run the test."""
    is_as_modelled = resampling in AS_MODELLED
    if is_as_modelled and timeline.is_undated.any():  # this test needs no years, so it keeps every row
        timeline = replace(timeline, years=None)
    dated = fit.order[~timeline.is_undated[fit.order]]
    found = dependence.find_dependence(spec, search, data.take(dated), timeline.take(dated))
    if resampling == "year" and (n_years := count_distinct(found.years)) < FEWEST_GROUPS:  # type: ignore[arg-type]
        raise FitError(f"resampling='year' needs at least {FEWEST_GROUPS} years; there are {n_years}.")
    name = found.name if resampling == "auto" else resampling
    if not is_as_modelled:
        timeline.warn_of_guesses()
        if timeline.years is None and timeline.year_source != NAMED:
            warn_if_threshold_may_be_time(spec, search, data.take(dated), found)
        if found.why_untestable:
            return _no_verdict(found.why_untestable, n_boot, name)
        if survey := as_survey(spec, data.take(dated), fit.offered, found.years):
            return _survey_test(survey, timeline, n_boot, rng, progress)

    check_limit(len(data.y), MAX_ROWS, "rows for threshold_test")
    order = np.arange(len(dated)) if is_as_modelled or found.is_empty else found.series_order()
    found = found.take(order)
    rows = dated[order]
    too_scattered = fit.family(spec).overdispersion(fit.rows(data))
    data = data.take(rows)
    switching = _switching(spec, fit.offered, data.values)
    planes = [make_plane(search, data.values[:, columns]) for columns in search.choices]
    model, draw = _null_and_draws(spec, search, data, fit, found, switching, resampling)
    batches = [min(_RESAMPLES_PER_CALL, n_boot - done) for done in range(0, n_boot, _RESAMPLES_PER_CALL)]

    def statistics(responses: Array) -> Array:
        shown = progress if len(batches) == 1 and responses.shape[1] > 1 else "auto" if progress else False
        each = (threshold_statistics(model.basis, switching, responses, plane, shown, model.root) for plane in planes)
        return np.max(list(each), axis=0)

    observed = float(statistics(model.residuals[:, None])[0])
    if not np.isfinite(observed):
        raise FitError("No line adds anything to smooths of the threshold covariates, so there is nothing to test.")
    warning = None
    if is_as_modelled:
        warning = independence_warning(model.residuals, found, rows)
    elif found.years is None and found.name != "stock":  # whole stocks keep their autocorrelation
        warning = serial_correlation_warning(model.residuals, found, rows)
    if warning := warning or too_scattered:
        give(Notice(ReliabilityWarning, warning))
    parts = []
    with progress_bar(n_boot, "Resamples", progress if len(batches) > 1 else False) as bar:
        for size in batches:
            parts.append(statistics(draw(size, rng)))
            bar.update(size)
    null = np.concatenate(parts)
    note = _as_modelled_in_words(spec, found) if is_as_modelled or found.is_empty else found.in_words()
    note = f"{note} {timeline.undated_in_words()}".strip()
    return ThresholdTest(observed, bootstrap_pvalue(observed, null), null, name, note, str(warning or ""))


def _as_modelled_in_words(spec: Specification, found: Dependence) -> str:
    reason = "The table has no years or stocks, so the" if found.is_empty else "The"
    apart = ", apart from the model's own random effects or AR(1) errors" if spec.random or spec.ar1 else ""
    return f"{reason} resamples take the rows as independent{apart}."
