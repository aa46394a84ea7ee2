"""Storing estimators and results as plain data with a format number.

A pickle names `survest.restore` and no class of the package, so files can move and records can be renamed. Each
record is stored as a dict, under the name given to `record`. Nor does it name a class of pandas, whose own pickles do
not open in its older versions: `plain_pandas` takes those apart.

| Format | Written by |
|---|---|
| 1 | 0.1.0: an object's attributes as they were, with no number |
| 2 | 0.2.0: records, with pandas objects as pandas pickles them |
| 3 | 0.3.0: pandas objects taken apart, and a few fields renamed by each family's `upgrade` |
| 4 | 0.4.0: warnings as records, a timeline that says how it was decided, and a record for each kind of term |

The names of a `record` and of its fields are part of the format. To change them in a released format, raise `FORMAT`,
and upgrade the old fields as each `upgrade.py` does. A field that is added needs a default that keeps the old
behaviour.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import numpy as np

from survest._core.saving import plain_pandas

FORMAT = 4
_FORMAT_KEY = "survest_format"
_RECORD_KEY = "survest_record"
_PANDAS_KEY = "survest_pandas"
_PAIRS_KEY = "survest_pairs"

# An object's attributes, by name, on their way into or out of a pickle.
Attributes: TypeAlias = dict[str, Any]
Upgrade: TypeAlias = Callable[[Attributes], Attributes]
Kind = TypeVar("Kind", bound=type)

RECORDS: dict[str, type] = {}
_RECORD_NAMES: dict[type, str] = {}
_CLASSES: dict[str, type["Stored"]] = {}
_UPGRADES: dict[tuple[str, int], Upgrade] = {}


@dataclass_transform(frozen_default=True)
def record(name: str) -> Callable[[Kind], Kind]:
    """Make a class a frozen dataclass that can be stored. `name` and its fields' names are part of the format."""

    def register(kind: Kind) -> Kind:
        dataclasses.dataclass(frozen=True, eq=False)(kind)
        return stored_tuple(name)(kind)

    return register


def stored_tuple(name: str) -> Callable[[Kind], Kind]:
    """Let a named tuple, which kernels can read, be stored as a `record` is."""

    def register(kind: Kind) -> Kind:
        RECORDS[name] = kind
        _RECORD_NAMES[kind] = name
        return kind

    return register


def upgrades(name: str, from_format: int) -> Callable[[Upgrade], Upgrade]:
    """Register the function that turns the fields of a record in one format into those of the next."""

    def register(upgrade: Upgrade) -> Upgrade:
        _UPGRADES[name, from_format] = upgrade
        return upgrade

    return register


def as_record(kind: type, **fields: Any) -> Attributes:
    """What an upgrade returns to turn a record into one of another kind."""
    return {_RECORD_KEY: _RECORD_NAMES[kind], **fields}


def field_names(kind: type) -> list[str]:
    """The fields of a record or a stored tuple."""
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(inspect.get_annotations(kind))


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply `function` to the members of a plain container. Anything else is returned as it is."""
    if type(value) is dict:
        return {key: function(member) for key, member in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    if type(value) is np.ndarray and value.dtype == object:
        return np.fromiter(map(function, value.flat), object, value.size).reshape(value.shape)
    return value


def _flattened(value: Any) -> Any:
    if type(value) in _RECORD_NAMES:
        fields = {name: _flattened(getattr(value, name)) for name in field_names(type(value))}
        return {_RECORD_KEY: _RECORD_NAMES[type(value)], **fields}
    if (parts := plain_pandas.taken_apart(value)) is not None:
        return {_PANDAS_KEY: _flattened(parts)}
    if type(value) is dict and not all(type(key) in (str, int) for key in value):  # a flattened key may be no key
        return {_PAIRS_KEY: _flattened(list(value.items()))}
    return _each(_flattened, value)


def _rebuilt(number: int, value: Any) -> Any:
    value = _each(functools.partial(_rebuilt, number), value)
    if type(value) is not dict:
        return value
    if _RECORD_KEY in value:
        name = value.pop(_RECORD_KEY)
        for older in range(number, FORMAT):
            value = _UPGRADES.get((name, older), dict)(value)
            name = value.pop(_RECORD_KEY, name)
        return RECORDS[name](**value)
    if _PANDAS_KEY in value:
        return plain_pandas.put_together(*value[_PANDAS_KEY])
    return dict(value[_PAIRS_KEY]) if _PAIRS_KEY in value else value


def _refuse_newer(number: int) -> None:
    if number > FORMAT:
        raise ValueError(
            f"This object was stored in format {number} by a newer survest, and this one reads formats up to "
            f"{FORMAT}. Upgrade survest to open it."
        )


def to_stored(attributes: Attributes) -> Attributes:
    """An object's attributes as plain data, with today's format number."""
    return {_FORMAT_KEY: FORMAT, **_flattened(attributes)}


def from_stored(state: Attributes) -> tuple[Attributes, int]:
    """The attributes that a pickle holds, with today's records; and the number of its format."""
    attributes = dict(state)
    number = attributes.pop(_FORMAT_KEY, 1)
    _refuse_newer(number)
    return _rebuilt(number, attributes), number


def restore(name: str, number: int) -> "Stored":
    """For `pickle` alone: an empty object of a public class, for state that was stored in format `number`."""
    _refuse_newer(number)
    return object.__new__(_CLASSES[name])


restore.__module__ = "survest"


class Stored:
    """An object that is pickled as plain data, and that opens from every older format."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("survest."):
            _CLASSES[cls.__name__] = cls

    def __reduce_ex__(self, protocol: Any) -> Any:
        if _CLASSES.get(type(self).__name__) is not type(self):  # a user's subclass is stored under its own name
            return super().__reduce_ex__(max(protocol, 2))
        return restore, (type(self).__name__, FORMAT), self.__getstate__()

    def __getstate__(self) -> Attributes:
        return to_stored(vars(self))

    def __setstate__(self, state: Attributes) -> None:
        vars(self).update(self._upgraded(*from_stored(state)))

    def _upgraded(self, attributes: Attributes, number: int) -> Attributes:
        """Today's attributes, from those that were stored in format `number`. Their records are today's already."""
        return self._from_format_1(attributes) if number == 1 else attributes

    def _from_format_1(self, attributes: Attributes) -> Attributes:
        return attributes
