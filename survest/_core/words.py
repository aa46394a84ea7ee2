"""Writing what survest says: lists, rows and arguments in words, and a `Note`, whose words come from its fields.

Advice names arguments, which the command spells as options. So a message never writes one out itself: it calls
`argument`, or marks it in a note's template, and the `Voice` that is in force spells it.
"""

import string
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from survest._core.display import written
from survest._core.types import Column


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    """'1 value' or '2 values'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def name_rows(labels: Iterable[Any]) -> str:
    """'row 1991' or 'rows 1991, 2015'."""
    labels = list(labels)
    return ("row " if len(labels) == 1 else "rows ") + listing(labels)


def quoted(label: Column) -> str:
    """How messages name a column."""
    return repr(label) if isinstance(label, str) else f"Column {label}"


class Voice:
    """How advice is put to a user of Python. The command has its own."""

    def argument(self, name: str, value: str | None) -> str:
        """`value` is as Python would be given it; "" if the user is to choose it, and None for the name alone."""
        return name if value is None else f"{name}={value}"

    def phrase(self, code: str, words: str) -> str:
        """Advice that names a class or a function, for which another voice may have other words."""
        return words


_voice: ContextVar[Voice | None] = ContextVar("survest_voice", default=None)


@contextmanager
def speaking(voice: Voice) -> Iterator[None]:
    """Write every message of a block in this voice."""
    token = _voice.set(voice)
    try:
        yield
    finally:
        _voice.reset(token)


def argument(name: str, value: Any = ...) -> str:
    """An argument as the reader would pass it: `ar1=True`, or with no value `year=`."""
    return (_voice.get() or Voice()).argument(name, "" if value is ... else repr(value))


def argument_name(name: str) -> str:
    """An argument's name alone."""
    return (_voice.get() or Voice()).argument(name, None)


def phrase(code: str, words: str) -> str:
    """These words, unless the voice in force has others for `code`."""
    return (_voice.get() or Voice()).phrase(code, words)


_FORMATS: dict[str, Callable[[Any], str]] = {
    "column": quoted,
    "columns": lambda labels: listing(map(quoted, labels)),
    "rows": name_rows,
    "list": listing,
    "names": lambda names: listing(map(repr, names)),
    "written": written,
    "written3": lambda value: written(value, 3),
}


class _Writer(string.Formatter):
    def get_field(self, field_name: str, args: Any, kwargs: Any) -> Any:
        name, is_argument, value = field_name.partition("=")
        if is_argument:
            return (_voice.get() or Voice()).argument(name, value), name
        return super().get_field(field_name, args, kwargs)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.endswith("="):
            return argument(format_spec[:-1], value)
        return _FORMATS[format_spec](value) if format_spec in _FORMATS else format(value, format_spec)


class Note:
    """One thing that survest has to say. Code reads its `code` and its `fields`, and people read `str` of it.

    The template is a format string, and never holds a user's text. `{rows:rows}` and the others of `_FORMATS` put a
    field in words. `{ar1=True}` and `{year=}` are arguments, and so is `{step:lag=}`, whose value is the field `step`.
    """

    def __init__(self, code: str, template: str, /, **fields: Any) -> None:
        self.code = code
        self.template = template
        self.fields = fields
        self.sources: tuple[str, ...] = ()  # the parts of a larger job that it came from, the outermost first

    def within(self, source: str) -> "Note":
        """The same note, as one from a part of a larger job."""
        note = Note(self.code, self.template, **self.fields)
        note.sources = (source, *self.sources)
        return note

    def followed_by(self, template: str, /, **fields: Any) -> "Note":
        """The same note, with a further sentence."""
        note = Note(self.code, f"{self.template} {template}", **self.fields | fields)
        note.sources = self.sources
        return note

    @property
    def topic(self) -> tuple[str, Any, Any]:
        """Notes with one code, about the same `column` or `model`, differ only in their details."""
        return self.code, self.fields.get("column"), self.fields.get("model")

    def __str__(self) -> str:
        return ": ".join([*self.sources, _Writer().vformat(self.template, (), self.fields)])

    def __repr__(self) -> str:
        return f"Note({self.code!r}, {str(self)!r})"
