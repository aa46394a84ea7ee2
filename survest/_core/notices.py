"""Raising warnings, and collecting them from work that runs in other threads or processes."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from survest._core.saving.storage import record
from survest._core.words import Note
from survest.exceptions import SurvestWarning


class Notice(NamedTuple):
    """A warning that has not been shown yet. `docs/warnings.md` lists every note's code."""

    category: type[SurvestWarning]
    note: Note

    def within(self, source: str) -> "Notice":
        """The same warning, as one from a part of a larger job."""
        return Notice(self.category, self.note.within(source))


@record("kept_warning")
class KeptWarning:
    """A warning as a fit stores it, in the words in which it was given."""

    category: str
    text: str

    @classmethod
    def of(cls, notice: Notice) -> "KeptWarning":
        """The stored form of a notice, with its message written out."""
        return cls(notice.category.__name__, str(notice.note))

    def __str__(self) -> str:
        return f"{self.category}: {self.text}" if self.category else self.text


_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_PASSED_OVER = (_PACKAGE, inspect.getfile(contextmanager))  # a warning may be raised as one of our blocks ends
# `warnings.catch_warnings` is process-wide, so it would mix up the folds of a threaded run.
_collector: ContextVar[list[Notice] | None] = ContextVar("survest_notices", default=None)
# A list that warnings are copied to, and the collector that was in force when it was set.
_recorder: ContextVar[tuple[list[Notice], list[Notice] | None] | None] = ContextVar("survest_recorder", default=None)


def warn(category: type[SurvestWarning], code: str, template: str, /, **fields: Any) -> None:
    """Give a warning whose words are a `Note` of this code, template and fields."""
    give(Notice(category, Note(code, template, **fields)))


def give(notice: Notice) -> None:
    """Warn at the user's own line, or add to the enclosing `collecting` block."""
    collector = _collector.get()
    recorder = _recorder.get()
    if recorder is not None and recorder[1] is collector:
        recorder[0].append(notice)
    if collector is not None:
        collector.append(notice)
        return
    frame = inspect.currentframe()
    level = 1
    # Each pass goes one frame up the stack.
    while frame is not None and frame.f_back is not None and frame.f_code.co_filename.startswith(_PASSED_OVER):
        frame = frame.f_back
        level = level + 1
    warning = notice.category(str(notice.note))
    warning.code = notice.note.code
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Gather survest's warnings in a list instead of showing them."""
    notices: list[Notice] = []
    token = _collector.set(notices)
    try:
        yield notices
    finally:
        _collector.reset(token)


@contextmanager
def record_warnings() -> Iterator[list[Notice]]:
    """List the warnings that leave a block, and let them go on their way."""
    notices: list[Notice] = []
    token = _recorder.set((notices, _collector.get()))
    try:
        yield notices
    finally:
        _recorder.reset(token)


@contextmanager
def attributed_to(source: str) -> Iterator[None]:
    """Say which part of a larger job the warnings and errors of a block come from."""
    with collecting() as notices:
        try:
            yield
        except Exception as error:
            error.add_note(f"Raised by: {source}.")
            raise
    for notice in notices:
        give(notice.within(source))


def repeats(parts: Iterable[Iterable[Notice]]) -> list[tuple[Notice, list[int]]]:
    """The first warning on each topic among the parts of a job, such as folds, with the parts that gave its like."""
    found: dict[object, tuple[Notice, list[int]]] = {}
    for number, notices in enumerate(parts):
        for notice in notices:
            numbers = found.setdefault((notice.note.topic, notice.note.sources), (notice, []))[1]
            if number not in numbers[-1:]:
                numbers.append(number)
    return list(found.values())


class LabelsOf:
    """The labels of some rows of an index, which are looked up only if a message names them."""

    def __init__(self, index: Any, rows: Any) -> None:
        self.index = index
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> Any:
        return self.index[self.rows[chosen]]
