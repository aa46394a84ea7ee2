"""Finding stocks that share a name, such as one river's sockeye and its pinks, so that they are never fitted as one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.values import refuse_uncalculated
from survest._core.notices import warn
from survest._core.time.arithmetic import has_one_row_a_year, numbered, repeated_years
from survest._core.time.finding import Naming, find_timeline, values_of
from survest._core.time.timeline import MOST_SLIPS
from survest._core.types import Array, Column
from survest._core.words import listing
from survest.exceptions import DataWarning

# One stock has one of each of these. Its site or its area may change, or be a measurement.
_LARGER_THAN_A_STOCK = re.compile(
    r"(species|spp|taxon|(ocean[ _.]?)?region|basin|watershed|catchment)([ _.]?(id|name|code))?"
    r"|(common|scientific)[ _.]?name",
    re.IGNORECASE,
)


class Namesakes(NamedTuple):
    """The names that stand for more than one stock, and what tells those apart."""

    names: Array  # each row's stock: "Bear Creek (pink)" where the name is shared
    shared: list[object]
    columns: list[Column]

    def warn(self) -> None:
        """Say which names were split, if any were."""
        if self.shared:
            warn(
                DataWarning,
                "stocks_share_a_name",
                "By {columns:names}, more than one stock is called {names:names}. They are fitted apart, under names "
                "such as {example!r}. If a name is one stock's, make its rows agree in that column.",
                names=self.shared,
                columns=self.columns,
                example=next(name for name in self.names if str(name).startswith(f"{self.shared[0]} (")),
            )


def _have_several(stocks: Array, codes: Array) -> Array:
    """Which rows' stocks have more than one of these codes, not counting -1."""
    pairs = np.unique(stocks[codes >= 0] * (codes.max() + 1) + codes[codes >= 0])
    return (np.bincount(pairs // max(codes.max() + 1, 1), minlength=stocks.max() + 1) > 1)[stocks]


class _Split(NamedTuple):
    """A column that tells namesakes apart."""

    label: Column
    marks: Array  # its cells
    is_split: Array  # the rows of those stocks


def _in_one_case(cells: Array) -> Array:
    """Each cell as it is first spelt, so that "sockeye" is "Sockeye"."""
    first: dict[str, object] = {}
    spelt = (first.setdefault(str(cell).casefold(), str(cell)) for cell in cells)
    return np.fromiter(spelt, object, len(cells))


def _splits(frame: pd.DataFrame, stocks: Array, years: Array | None, naming: Naming) -> Iterator[_Split]:
    called = [label for label in frame.columns if _LARGER_THAN_A_STOCK.fullmatch(str(label))]
    for label in dict.fromkeys([*naming.groups, *(label for label in called if label not in naming.amounts)]):
        cells = frame[label].to_numpy(dtype=object)
        if label in naming.groups:
            refuse_uncalculated(cells, frame.index, label)
        else:
            cells = np.where(pd.isna(cells), cells, _in_one_case(cells))
        codes = pd.factorize(cells)[0]
        if (is_split := _have_several(stocks, codes)).any():
            yield _Split(label, cells, is_split)
            stocks = numbered(stocks, np.where(is_split, codes, 0))
    # A few repeated years are slips, and not a second stock.
    is_stacked = (np.bincount(stocks, repeated_years(stocks, years)) > MOST_SLIPS * np.bincount(stocks))[stocks]
    if years is not None and is_stacked.any():
        dated = is_stacked & (years == years)
        groupings = find_timeline(frame, naming).groupings or {}
        for label in sorted(groupings, key=lambda each: groupings[each].max()):
            parts = numbered(stocks[dated], groupings[label][dated])
            if parts.max() < len(parts) // 2 and has_one_row_a_year(years[dated], parts):
                yield _Split(label, np.asarray(values_of(frame, label), dtype=object), is_stacked)
                return


def find_namesakes(frame: pd.DataFrame, names: Array, years: Array | None, naming: Naming) -> Namesakes:
    """Split a name by the `naming`'s groups, a species or a region; or by any column, if that ends repeats of years."""
    stocks = pd.factorize(names, use_na_sentinel=False)[0]
    is_named = ~pd.isna(names)
    splits = [each for each in _splits(frame, stocks, years, naming) if (each.is_split & is_named).any()]
    rows = np.flatnonzero(np.any([each.is_split for each in splits], axis=0) & is_named)
    apart = names.copy()
    for row in rows:
        marks = (each.marks[row] for each in splits if each.is_split[row])
        apart[row] = f"{names[row]} ({listing('blank' if pd.isna(mark) else mark for mark in marks)})"
    return Namesakes(apart, list(dict.fromkeys(names[rows])), [each.label for each in splits])
