"""Storing estimators and results as plain data with a format number.

A pickle names `survest.restore` and no class of the package, so files can move and records can be renamed. Each
record is stored as a dict, under the name given to `record`.

| Format | Written by |
|---|---|
| 1 | 0.1.0: an object's attributes as they were, with no number |
| 2 | 0.2.0 |
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, dataclass_transform

FORMAT = 2
_FORMAT_KEY = "survest_format"
_RECORD_KEY = "survest_record"

# An object's attributes, by name, on their way into or out of a pickle.
Attributes: TypeAlias = dict[str, Any]
Kind = TypeVar("Kind", bound=type)

RECORDS: dict[str, type] = {}
_RECORD_NAMES: dict[type, str] = {}
_CLASSES: dict[str, type["Stored"]] = {}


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


def field_names(kind: type) -> list[str]:
    """The fields of a record or a stored tuple."""
    return list(inspect.get_annotations(kind))


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply `function` to the members of a plain container. Anything else is returned as it is."""
    if type(value) is dict:
        return {key: function(member) for key, member in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    return value


def _flattened(value: Any) -> Any:
    if type(value) not in _RECORD_NAMES:
        return _each(_flattened, value)
    fields = {name: _flattened(getattr(value, name)) for name in field_names(type(value))}
    return {_RECORD_KEY: _RECORD_NAMES[type(value)], **fields}


def _rebuilt(value: Any) -> Any:
    value = _each(_rebuilt, value)
    if type(value) is dict and _RECORD_KEY in value:
        return RECORDS[value.pop(_RECORD_KEY)](**value)
    return value


def _refuse_newer(number: int) -> None:
    if number > FORMAT:
        raise ValueError(
            f"This object was stored in format {number} by a newer survest, and this one reads formats up to "
            f"{FORMAT}. Upgrade survest to open it."
        )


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
        return {_FORMAT_KEY: FORMAT, **_flattened(vars(self))}

    def __setstate__(self, state: Attributes) -> None:
        attributes = dict(state)
        number = attributes.pop(_FORMAT_KEY, 1)
        _refuse_newer(number)
        if number < FORMAT:
            attributes = self._upgraded(attributes, number)
        vars(self).update(_rebuilt(attributes))

    def _upgraded(self, attributes: Attributes, number: int) -> Attributes:
        """Today's attributes, from those that were stored in the older format `number`."""
        return attributes
