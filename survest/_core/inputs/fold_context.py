"""What a clone that is fitted to a fold's rows may know of the whole table. It is never anything of `y`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import pandas as pd

from survest._core.time.timeline import Timeline
from survest._core.types import Table


class Part(NamedTuple):
    """A fold's training rows."""

    whole: pd.DataFrame
    rows: pd.DataFrame
    timeline: Timeline | None  # their share of what the model decided about the whole


_part: ContextVar[Part | None] = ContextVar("survest_part", default=None)


@contextmanager
def fitting(part: Part) -> Iterator[None]:
    """While a fold is fitted, its years are not looked for again, and a term that is constant in it is no error."""
    token = _part.set(part)
    try:
        yield
    finally:
        _part.reset(token)


def whole_table() -> pd.DataFrame | None:
    """The table whose fold is being fitted, if one is."""
    part = _part.get()
    return None if part is None else part.whole


def timeline_of_part(X: Table) -> Timeline | None:
    """The timeline of `X`, if it is the very table of the fold that is being fitted."""
    part = _part.get()
    return part.timeline if part is not None and part.rows is X else None
