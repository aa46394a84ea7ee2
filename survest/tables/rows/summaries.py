"""Rows that sum up the others, which would be fitted as if they were years."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from survest._core.words import argument, listing
from survest.exceptions import DataError
from survest.tables.grid import Row
from survest.tables.shape import LeftOut, Shape, is_year
from survest.tables.spelling import is_word, rough_number, says_unknown

_LONG = (
    r"(grand |sub-?)?totals?|totale|totaal|totalt|sums?|summe|somme|suma|gesamt|(geo ?)?means?|averages?|avg|median"
    r"|moyenne|mittel(wert)?|promedio|gemiddelde?|gjennomsnitt|minimum|maximum|st(an)?d(ard)?[. ]*(dev\w*|err\w*)|stdev"
)
# These may also be a place's initials, or start its name.
_SHORT = r"min|max|ave|sd|se|cv|std|var|variance|n|count|range|all|overall|media|percentile|quartile"
_ANYWHERE = re.compile(rf"(?<![a-z])({_LONG}|{_SHORT})(?![a-z])", re.IGNORECASE)
_PERIOD = r"([\d\W]|yrs?|years?|recent|long|term|last|historic(al)?|overall|all)*"
_LONG_LABEL = re.compile(rf"{_PERIOD}({_LONG})(?![a-z])(?! (creek|river|lake|bay|brook)).{{0,20}}", re.IGNORECASE)
_SHORT_LABEL = re.compile(rf"({_SHORT})[.:]?", re.IGNORECASE)
# As a spreadsheet's subtotals are labelled: "Chilko Total".
_AFTER_A_NAME = "sub-?total|total|sum|mean|average|median|min|max"
_NAMED_LABEL = re.compile(rf"(.+) ({_AFTER_A_NAME})", re.IGNORECASE)
_SPAN = re.compile(r"(\d{4}) ?(?:[–-]|to) ?(\d{4}|\d\d)")
_FOOT = 12  # rows


def may_label_a_summary(cell: str) -> bool:
    """Whether a word has anything of a summary's label."""
    return bool(_ANYWHERE.search(cell) or _SPAN.fullmatch(cell))


def may_hold_subtotals(labels: Sequence[str]) -> bool:
    """Whether one of a column's distinct labels ends in a word such as "Total"."""
    return bool(re.search(rf" ({_AFTER_A_NAME})\n", "\n".join([*labels, ""]).lower()))


def _spans_years(cell: Any) -> bool:
    """Such as 1980-2009, and unlike the season 1990-91."""
    found = _SPAN.fullmatch(str(cell))
    return found is not None and (int(found[2]) - int(found[1])) % 100 > 1


def _sums_the_rest(body: Sequence[Row]) -> bool:
    """Whether the last row has no label, and every number in it is its column's sum or mean."""
    last = body[-1]
    if len(body) < 4 or last.filled[0] <= body[0].filled[0]:
        return False
    for j in last.filled:
        values = np.array([rough_number(row.at(j)) for row in body[:-1]])
        values = values[np.isfinite(values) & (np.abs(values) < 1e300)]
        if (
            not values.any()
            or not any(
                math.isclose(rough_number(last.at(j)), each, rel_tol=1e-3) for each in (values.sum(), values.mean())
            )
            or (np.ptp(values) == 0 and rough_number(last.at(j)) == values[0])
        ):
            return False
    return True


def find_summaries(body: Sequence[Row], shape: Shape) -> list[Row]:
    """The rows that seem to be totals, means or the like."""
    labels = Counter(row.first for row in body)
    texts = [label for label in labels if is_word(label)]
    is_of_statistics = 2 * sum(labels[label] for label in texts if _ANYWHERE.search(label)) > len(body) > 3
    of_years = [j for j in shape.yearly[:1] if 2 * sum(_spans_years(row.at(j)) for row in body[:20]) < len(body[:20])]

    def is_summary(row: Row, is_at_foot: bool) -> bool:
        for year in (row.at(j) for j in of_years):
            if is_word(year) and (_spans_years(year) or (may_label_a_summary(year) and not is_year(year))):
                return not says_unknown(year)
            if is_word(year) and is_at_foot and not re.search(r"\d{4}", year) and labels[row.first] == 1:
                return True
        label = row.first
        if not is_word(label) or is_of_statistics:
            return False
        if row.filled[0] in shape.numeric:
            return bool(_LONG_LABEL.fullmatch(label) or _SHORT_LABEL.fullmatch(label))
        lacks_year = any(row.at(j) == "" for j in of_years)
        # Among names, one that many rows share is a group's.
        is_apart = lacks_year or (is_at_foot and labels[label] == 1)
        is_short = _SHORT_LABEL.fullmatch(label) and (lacks_year or label.casefold().rstrip(".:") in ("min", "max"))
        if (named := _NAMED_LABEL.fullmatch(label)) and (lacks_year or (labels[label] == 1 < labels[named[1]])):
            return True
        return is_apart and bool(_LONG_LABEL.fullmatch(label) or is_short)

    foot = max(len(body) - _FOOT, 1)
    found = [row for k, row in enumerate(body) if is_summary(row, k >= foot)]
    return found + [body[-1]] * (body[-1] not in found[-1:] and _sums_the_rest(body))


def refuse_summaries(body: Sequence[Row], shape: Shape, n_below: int, left_out: LeftOut) -> None:
    """`n_below` counts the rows of notes below the body."""
    if found := find_summaries(body, shape):
        is_footer = found == list(body[-len(found) :])
        remedy = argument("skipfooter", len(found) + n_below) if is_footer else left_out.with_rows(found)
        raise DataError(
            f"The table seems to have a summary, such as a row of totals, on {listing(found, 3)}. Leave it out with "
            f"{remedy}, or keep it with {argument('skipfooter', 0)}."
        )
