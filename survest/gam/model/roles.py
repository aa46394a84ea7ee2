"""Which of a table's columns has which job in a GAM."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from survest._core.inputs.arguments import check_count
from survest._core.inputs.covariates import Factor, is_factor, learnable, make_factor
from survest._core.inputs.frames import check_distinct_roles, find_column, find_columns, find_optional, listed
from survest._core.inputs.values import numbers, refuse, warn_if_categorical
from survest._core.inputs.written_terms import WrittenFactor, WrittenSmooth
from survest._core.types import Column, Columns
from survest.gam.model.specification import DEFAULT_K, CompoundSmooth, is_keyword

# mgcv's basis sizes, by the number of columns.
_WRITTEN_K = {1: 10, 2: 30}
ROLES = ("density", "smooth", "linear", "interactions", "threshold", "random")


class RowRoles(NamedTuple):
    """The columns that describe a row, and make no term."""

    weights: Column
    offset: Column
    year: Column
    series: Column
    density_sd: Column


class Roles(NamedTuple):
    """The labels of the columns that make terms, or the line; and the terms that were written out, by label."""

    density: list[Column]
    smooth: list[Column]
    linear: list[Column]
    interactions: list[Column]
    threshold: list[Column]
    random: list[Column]
    factors: list[Column]  # those of `linear`
    written: list[WrittenSmooth]

    @property
    def compound(self) -> list[WrittenSmooth]:
        """The smooths that read more than one column. No other field holds them."""
        return list(filter(_is_compound, self.written))


class Layout(NamedTuple):
    """The model's own columns. One that is both an amount and a factor, as a year can be, is there twice."""

    labels: list[Column]
    places: dict[str, list[int]]  # by role
    factors: dict[int, Factor]
    sizes: list[int]  # each column's k
    compound: list[CompoundSmooth]


def find_row_roles(frame: pd.DataFrame, **columns: Column) -> RowRoles:
    """The labels of `weights`, `offset`, `year`, `series` and `density_sd`."""
    roles = RowRoles(**{role: find_optional(frame, column, role) for role, column in columns.items()})
    check_distinct_roles(**{role: [label] for role, label in zip(RowRoles._fields, roles, strict=True)})
    return roles


def unnamed(frame: pd.DataFrame, *taken: Column) -> list[Column]:
    """The columns that "rest" stands for."""
    return [label for label in frame.columns if label not in taken]


def _is_compound(term: WrittenSmooth) -> bool:
    return len(term.columns) > 1 or term.by is not None


def _by_label(frame: pd.DataFrame, term: WrittenSmooth) -> WrittenSmooth:
    """The term, with its columns as their labels."""
    by = find_optional(frame, term.by_column, repr(term))
    if by is not None and not isinstance(term.by, WrittenFactor) and frame[by].dtype.kind == "f":
        remedy = f"In {term!r}, by takes a column of levels. For a slope that varies, see ContinuousGAM's form."
        refuse(numbers(frame, by) % 1 != 0, frame.index, by, "fractional value", remedy)
    return WrittenSmooth(tuple(find_columns(frame, term.columns, repr(term))), term.k, by)


def _find_smooths(frame: pd.DataFrame, given: Columns, role: str) -> tuple[list[Column], list[WrittenSmooth]]:
    """The columns that each have a smooth to themselves; and every smooth that was written out."""
    own: list[Column] = []
    written = []
    for each in listed(given):
        if isinstance(each, WrittenSmooth):
            written.append(term := _by_label(frame, each))
            own += [] if _is_compound(term) else term.columns
        else:
            own.append(each)
    return find_columns(frame, own, role), written


def _find_factors(frame: pd.DataFrame, given: Columns, role: str) -> tuple[list[Column], list[Column]]:
    """The columns; and those of them that were written as factors."""
    items = listed(given)
    labels = find_columns(frame, [each.column if isinstance(each, WrittenFactor) else each for each in items], role)
    return labels, [label for label, each in zip(labels, items, strict=True) if isinstance(each, WrittenFactor)]


def _check_compound(roles: Roles) -> None:
    """A smooth holds a line in each of its columns, so no other term of every row may."""
    seen: dict[Column, Any] = {label: role for role in ROLES[:3] for label in getattr(roles, role)}
    for term in roles.compound:
        for label in term.columns:
            if label in seen:
                raise ValueError(
                    f"Column {label!r} is in both {seen[label]} and {term!r}, so their effects cannot be told apart. "
                    "Leave one out."
                )
            seen[label] = term


def find_roles(
    frame: pd.DataFrame, rows: RowRoles, density: Columns, smooth: Columns, linear: Columns, random: Columns
) -> Roles:
    """The roles of an additive model. Of "rest", a categorical column is a factor."""
    density, written = _find_smooths(frame, density, "density")
    for term in filter(_is_compound, written):
        raise ValueError(f"A density is one column, with one curve. Put {term!r} in smooth, with density=None.")
    linear, factors = _find_factors(frame, linear, "linear")
    random, _ = _find_factors(frame, random, "random")
    if is_keyword(smooth, "rest", "auto"):
        rest = unnamed(frame, *density, *linear, *random, *rows)
        smooth = [label for label in rest if not isinstance(frame[label].dtype, pd.CategoricalDtype)]
        linear += [label for label in rest if label not in smooth]
    else:
        smooth, others = _find_smooths(frame, smooth, "smooth")
        written += others
    factors += [label for label in linear if is_factor(frame[label])]
    check_distinct_roles(density=density, smooth=smooth, linear=linear)
    check_distinct_roles(linear=factors, random=random)
    smooth, linear, random = (learnable(frame, labels) for labels in (smooth, linear, random))
    roles = Roles(density, smooth, linear, [], [], random, factors, written)
    _check_compound(roles)
    return roles


def _basis_sizes(k: Any, frame: pd.DataFrame, roles: Roles, labels: list[Column]) -> list[int]:
    """Each column's k: that of its own term; or else that of `k`, a number or a mapping by column."""
    named = {}
    if isinstance(k, Mapping):
        named = {find_column(frame, column, "k"): check_count("k", size, 2) for column, size in k.items()}
    for term in roles.written:
        if len(term.columns) == 1:
            named[term.columns[0]] = term.k or named.get(term.columns[0], _WRITTEN_K[1])
        elif not named.keys().isdisjoint(term.columns):
            raise ValueError(f"k names a column of {term!r}, which has one basis for both. Give k to that term.")
    usual = DEFAULT_K if isinstance(k, Mapping) else check_count("k", k, 2)
    return [named.get(label, usual) for label in labels]


def lay_out(frame: pd.DataFrame, roles: Roles, k: Any) -> Layout:
    """Give each column its place."""
    amounts = [label for term in roles.compound for label in term.columns]
    warn_if_categorical(frame, roles.density + roles.smooth + roles.interactions + amounts, "a smooth")
    keys = {role: [(label, role == "random") for label in getattr(roles, role)] for role in ROLES}
    keys["linear"] = [(label, label in roles.factors) for label in roles.linear]
    levels = [(term.by, True) for term in roles.compound if term.by is not None]
    columns = list(dict.fromkeys(itertools.chain(*keys.values(), ((label, False) for label in amounts), levels)))
    labels = [label for label, _ in columns]
    factors = {j: make_factor(frame, label) for j, (label, has_levels) in enumerate(columns) if has_levels}
    sizes = _basis_sizes(k, frame, roles, labels)
    compound = []
    for term in roles.compound:
        own = tuple(columns.index((label, False)) for label in term.columns)
        size = sizes[own[0]] if len(own) == 1 else term.k or _WRITTEN_K[2]
        compound.append(CompoundSmooth(own, size, None if term.by is None else columns.index((term.by, True))))
    return Layout(labels, {role: list(map(columns.index, own)) for role, own in keys.items()}, factors, sizes, compound)


def with_switches(frame: pd.DataFrame, layout: Layout, switch: Columns) -> Layout:
    """The layout, with the terms that differ by regime. A column's name stands for the term of that column alone."""
    if is_keyword(switch, "density"):
        return layout._replace(places=layout.places | {"switch": layout.places["density"]})
    single = [j for role in ROLES[:3] for j in layout.places[role]]
    terms = [CompoundSmooth((j,), layout.sizes[j], None) for j in single] + layout.compound
    chosen: list[int] = []
    for given in listed(switch):
        wanted = _by_label(frame, given) if isinstance(given, WrittenSmooth) else None
        labels = _find_factors(frame, [given], "switch")[0] if wanted is None else list(wanted.columns)
        if not learnable(frame, labels[:1]):
            continue
        found = [k for k, term in enumerate(terms) if {layout.labels[j] for j in term.columns} == set(labels)]
        if not found:
            raise ValueError(
                f"switch names {labels[0] if wanted is None else given!r}, which has no term to switch. Add it to "
                "smooth or linear; a random effect cannot switch, and a surface is named as s(x, z)."
            )
        _check_same_term(layout, terms[found[0]], given, wanted)
        chosen.append(found[0])
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"switch names a column twice: {switch!r}.")
    compound = [replace(term, switches=k in chosen) for k, term in enumerate(layout.compound, len(single))]
    places = layout.places | {"switch": [single[k] for k in chosen if k < len(single)]}
    return layout._replace(places=places, compound=compound)


def _check_same_term(layout: Layout, term: CompoundSmooth, given: Any, wanted: WrittenSmooth | None) -> None:
    """`switch` only picks among the model's terms, so it must not seem to ask for another."""
    if wanted is None:
        is_same = not isinstance(given, WrittenFactor) or term.columns[0] in layout.factors
    else:
        by = None if term.by is None else layout.labels[term.by]
        is_same = (
            wanted.k in (None, term.k) and wanted.by in (None, by) and term.columns[0] not in layout.places["linear"]
        )
    if not is_same:
        raise ValueError(
            f"switch names {given!r}, but the model has another term of that. Write it alike in switch, and in smooth "
            "or linear."
        )
