"""Inference about a survey's threshold, where the climate has one value a year, and so the years are the units.

The test keeps each year's rows as they are, and gives the years other `climates`. The weights of lines come from the
same Bayes factors as its statistic, which is in `survey_statistic`.
"""

import numpy as np
from scipy import stats

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.frames import column_name
from survest._core.parallel import progress_bar
from survest._core.time.arithmetic import count_distinct, is_constant_within
from survest._core.types import Array, Progress
from survest._core.words import Note, listing
from survest.gam.bootstrap.climates import Climates
from survest.gam.bootstrap.survey_statistic import SurveyStatistic, patterns
from survest.gam.fitting.line_weights import Support, support_from
from survest.gam.model.specification import Data, LineSearch, Specification
from survest.gam.model.term import Term
from survest.gam.splits.plane import Plane, regimes

MAX_YEARS = 200
_RESAMPLES_PER_CALL = 1000
# Years differ most in the very ways in which regimes do, which the Bayes factors do not know. So they are raised to
# this power. It was set on thresholds that were planted in real hauls, as in tests/benchmarks/gam/survey_study.py.
_TEMPER = 0.4
_FEWEST_CLIMATES = 20
_TOO_FEW_CLIMATES = Note(
    "too_few_units",
    "There are too few years for a test of this threshold: hardly any other order of them has as much autocorrelation "
    "and trend in each of its covariates.",
)
_TREND = 0.95  # a rank correlation with the year


def has_yearly_threshold(spec: Specification, data: Data, years: Array | None) -> bool:
    """Whether some years have several rows, and the threshold's covariates have one value in each."""
    if spec.search is None or years is None or count_distinct(years) == len(years):
        return False
    return all(is_constant_within(values, years) for values in data.values[:, spec.search.columns].T)


class Survey:
    """Rows whose threshold is yearly, with each one's year, and the terms that the model was offered."""

    def __init__(self, spec: Specification, search: LineSearch, data: Data, terms: list[Term], years: Array) -> None:
        self.spec, self.search, self.data, self.terms = spec, search, data, terms
        self.years, firsts, self.numbers = np.unique(years, return_index=True, return_inverse=True)
        self.values = data.values[firsts]
        self.patterns = patterns(terms, data.values, self.numbers)

    @property
    def why_untestable(self) -> Note | None:
        """Why the survey cannot be tested, if a covariate nearly follows the order of the years."""
        for j in self.search.columns:
            if abs(stats.spearmanr(self.years, self.values[:, j]).statistic) > _TREND:
                return Note(
                    "threshold_is_a_trend",
                    "{column:column} all but follows the order of the years, so no other climate is like it. The test "
                    "cannot then tell a threshold in it from any slow change in the survey or the stock.",
                    column=self.spec.labels[j],
                )
        return None

    def statistic(self) -> SurveyStatistic:
        """The survey's statistic, which needs one fit with no threshold."""
        check_limit(len(self.years), MAX_YEARS, "years for a survey's threshold")
        return SurveyStatistic(self.spec, self.search, self.data, self.terms, self.numbers)

    def resampled(self, n_boot: int, rng: np.random.Generator, progress: Progress) -> tuple[float, Array] | Note:
        """The statistic of the real climate, and those of so many others; or why there are no others."""
        if reason := self.why_untestable:
            return reason
        statistic = self.statistic()
        climates = Climates(self.years, self.values[:, self.search.columns], rng)
        null = []
        with progress_bar(n_boot, "Resamples", progress) as bar:
            for done in range(0, n_boot, _RESAMPLES_PER_CALL):
                orders = climates.draw(min(_RESAMPLES_PER_CALL, n_boot - done))
                if not done and len(np.unique(orders, axis=0)) < min(_FEWEST_CLIMATES, n_boot / 2):
                    return _TOO_FEW_CLIMATES
                for order in orders:
                    null.append(statistic(order))
                    bar.update()
        return statistic(np.arange(len(self.years))), np.array(null)

    def weigh_lines(self, plane: Plane, columns: list[int]) -> Support:
        """The weights of the lines on some of the model's `columns`."""
        numbers = np.arange(len(plane.splits.lines))
        above = regimes(self.values[:, columns], plane.in_data_units(numbers)).T
        return support_from(
            plane, numbers, _TEMPER * self.statistic().of_splits(above) / 2, np.empty((len(numbers), 0))
        )

    def in_words(self) -> tuple[str, str]:
        """The test's null hypothesis, as a clause; and what its resamples are."""
        climate = " and ".join(column_name(self.spec.labels[j]) for j in self.search.columns)
        terms = listing(term.label for term in self.patterns)
        return (
            f"whatever differs among years in {terms} has nothing to do with {climate}",
            f"The units are the {len(self.years)} years, and not the {len(self.numbers):,} rows. Each resample gives "
            f"them the same values of {climate} in another order, with as much autocorrelation and trend. A gradual "
            "change can pass this test too, and a change in the years' overall level does not count.",
        )


def as_survey(spec: Specification, data: Data, terms: list[Term], years: Array | None) -> Survey | None:
    """The rows, if a yearly threshold changes a pattern within the years that is not a density's.

    A model of plain curves and two intercepts is one only if it has no density, and its threshold is not in time. The
    test of its residuals suits those better.
    """
    if spec.search is None or years is None or not has_yearly_threshold(spec, data, years):
        return None
    survey = Survey(spec, spec.search, data, terms, years)
    if not any(set(spec.density).isdisjoint(term.reads) for term in survey.patterns):
        return None
    is_plain = not spec.compound and spec.n_intercepts == 2
    return None if is_plain and (spec.density or survey.why_untestable) else survey
