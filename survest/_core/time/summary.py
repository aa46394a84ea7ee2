"""What users see of a `Timeline`."""

from survest._core.saving.storage import Stored, record
from survest._core.time.timeline import Timeline
from survest._core.types import Array


@record("timeline_summary")
class TimelineSummary(Stored):
    """What a fit decided about its table. It prints as a sentence.

    Attributes
    ----------
    n_rows : int
        The rows that were fitted.
    years : ndarray of shape (n_rows,) or None
        Each row's year. They are whole numbers, but NaN where a row has none.
    series : ndarray of shape (n_rows,) or None
        The name of each row's stock or site; a tuple where two columns name it.
    step : int
        The years in one step: the largest number that divides every gap within a series.
    cohorts : {"linked", "separate"} or None
        For a GAM of log survival and one density, whether a row's end is a later row's start.
    """

    n_rows: int
    years: Array | None
    series: Array | None
    step: int
    cohorts: str | None
    _sentences: str

    def __repr__(self) -> str:
        return self._sentences


def summarise(timeline: Timeline, cohorts: str | None) -> TimelineSummary:
    """The arrays are the summary's own, so that a user who changes them changes no result."""
    sentences = (timeline.in_words() or "No years or series.") + (f" The cohorts are {cohorts}." if cohorts else "")
    years = None if timeline.years is None else timeline.years.copy()
    return TimelineSummary(timeline.n_rows, years, timeline.series, timeline.step, cohorts, sentences)
