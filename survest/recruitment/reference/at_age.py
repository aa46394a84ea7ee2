"""The table `at_age`: checking it, and what one recruit gives at each fishing mortality F.

    Z = M + F x selectivity
    N = exp(-Σ Z of the younger ages), and the last age is a plus group, whose N is divided by 1 - exp(-Z)
    spawning biomass per recruit   Σ N x maturity x weight x exp(-(the parts of F and of M that come before spawning))
    yield per recruit              Σ N x catch weight x (Z - M) / Z x (1 - exp(-Z))         Baranov's equation

These do not depend on the stock-recruit curve, so they are tabulated once, on a fine grid of F.
"""

import difflib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.frames import as_frame, missing_column, with_index_column
from survest._core.inputs.values import numbers, refuse
from survest._core.notices import warn
from survest._core.types import Array, Table
from survest._core.words import argument_name, listing
from survest.exceptions import DataError, DataWarning

REQUIRED = ("age", "natural_mortality", "maturity", "weight", "selectivity")
OPTIONAL = ("catch_weight", "f_before_spawning", "m_before_spawning")
MAX_AGES = 300
_SHARES = ("maturity", "f_before_spawning", "m_before_spawning")
# F at an age over the mean F of the chief ages is seldom above 3, so a selectivity above this is a percentage.
_HIGHEST_SELECTIVITY = 10.0
# The fishing mortality of the most selected age. Steps of 0.4% make interpolation right to five figures.
_APICAL_F = np.append(0.0, np.geomspace(1e-6, 10.0, 4000))


class PerRecruit(NamedTuple):
    """What one recruit gives at each F of a rising grid. A slope is a derivative in F."""

    fishing: Array
    depletion: Array  # ln(spawning biomass with no fishing / spawning biomass)
    depletion_slope: Array
    catch: Array
    catch_slope: Array
    biomass: Array  # of all ages, at the start of the year


class AtAge(NamedTuple):
    """A checked table."""

    per_recruit: PerRecruit
    unfished: float  # the spawning biomass per recruit at F = 0
    first_age: int
    last_age: int
    spawns_at_start: bool
    catch_over_stock: float  # the median, over the ages, of the weight in the catch over that in the stock
    unread: list[Any]  # the table's other columns

    def fishing_at(self, depletion: Array | float) -> Array:
        """The F that depletes a recruit's spawning biomass so far; inf if none on the grid does."""
        return np.asarray(np.interp(depletion, self.per_recruit.depletion, self.per_recruit.fishing, right=np.inf))

    @property
    def f_tenth(self) -> float:
        """F_0.1, at which yield per recruit first rises a tenth as fast as at F = 0; inf if it never does."""
        slope = self.per_recruit.catch_slope / self.per_recruit.catch_slope[0]
        if slope.min() > 0.1:
            return np.inf
        around = np.argmax(slope <= 0.1) - np.arange(2)
        return float(np.interp(0.1, slope[around], self.per_recruit.fishing[around]))


def read_at_age(table: Table) -> AtAge:
    """The user's table, checked and summed over the ages."""
    frame = _as_table(table)
    ages = _read_ages(frame)
    values = _read_rates(frame.set_axis(pd.Index([f"of age {age}" for age in ages])))
    spawning, catch, biomass = _sums(values, fishing := _APICAL_F / values["selectivity"].max())
    name = argument_name("at_age")
    if not np.exp(spawning[0]) > 0:
        raise DataError(f"In {name}, no fish lives to spawn: every age has a maturity, a weight or a survival of 0.")
    if not catch[1] > 0:
        raise DataError(f"In {name}, nothing is caught: every age has a selectivity, a weight or a survival of 0.")
    depletion = np.maximum.accumulate(spawning[0] - spawning)
    if depletion[-1] < 1e-6:
        raise DataError(
            f"In {name}, fish are caught only after their last spawning, so fishing does not touch the stock. If they "
            "are caught before they spawn, set 'f_before_spawning' to 1."
        )
    slopes = [np.gradient(each, fishing, edge_order=2) for each in (depletion, catch)]
    per_recruit = PerRecruit(fishing, depletion, slopes[0], catch, slopes[1], biomass)
    at_start = not (values["f_before_spawning"].any() or values["m_before_spawning"].any())
    unread = [label for label in frame if label not in REQUIRED + OPTIONAL]
    has_both = values["catch_weight"] * values["weight"] > 0
    ratio = float(np.median(values["catch_weight"][has_both] / values["weight"][has_both])) if has_both.any() else 1.0
    return AtAge(per_recruit, float(np.exp(spawning[0])), int(ages[0]), int(ages[-1]), at_start, ratio, unread)


def _as_table(table: Table) -> pd.DataFrame:
    name = argument_name("at_age")
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise TypeError(f"{name} must be a table with the columns {listing(REQUIRED)}; got {type(table).__name__}.")
    frame = with_index_column(as_frame(pd.DataFrame(table) if isinstance(table, Mapping) else table), "age")
    others = frame.drop(columns=list(REQUIRED + OPTIONAL), errors="ignore")
    for label in (label for label in REQUIRED if label not in frame):
        raise DataError(f"{name} needs the columns {listing(REQUIRED)}. {missing_column(frame, label)}")
    for label in others:
        for meant in difflib.get_close_matches(str(label).casefold(), set(OPTIONAL) - set(frame), n=1, cutoff=0.7):
            warn(
                DataWarning,
                "at_age_column_not_read",
                "{name} has a column {column!r}, which is not read. If it is {meant!r}, give it that name.",
                name=name,
                column=label,
                meant=meant,
            )
    check_limit(len(frame), MAX_AGES, "ages")
    return frame


def _read_ages(frame: pd.DataFrame) -> Array:
    """Whole years with no gap. The last may be written as a plus group, such as "10+"."""
    if frame["age"].dtype.kind == "O":
        written = pd.to_numeric(frame["age"].astype(str).str.strip().str.removesuffix("+"), errors="coerce")
        frame = frame.assign(age=written) if written.notna().all() else frame
    ages = numbers(frame, "age", required=False)
    refuse(
        ~((ages >= 0) & (ages % 1 == 0)), frame.index, "age", "value that is no age", "Ages are whole years, from 0 up."
    )
    for k in np.flatnonzero(np.diff(ages) != 1):
        raise DataError(
            f"In {argument_name('at_age')}, age {ages[k]:g} is followed by age {ages[k + 1]:g}. Give one row for each "
            "age, in order from the recruits' age to the plus group."
        )
    return ages.astype(int)


def _read_rates(frame: pd.DataFrame) -> dict[str, Array]:
    """Every column but the age, with the optional ones filled in."""
    values = {label: numbers(frame, label, required=False) for label in REQUIRED[1:] + OPTIONAL if label in frame}
    for label, own in values.items():
        remedy = "Fill it in, since every age counts. One that is neither mature nor caught may have a weight of 0."
        refuse(np.isnan(own), frame.index, label, "missing value", remedy)
        refuse(own < 0, frame.index, label, "negative value", "No rate, share or weight is below 0.")
        highest = 1.0 if label in _SHARES else _HIGHEST_SELECTIVITY if label == "selectivity" else np.inf
        refuse(own > highest, frame.index, label, f"value above {highest:g}", "Divide percentages by 100.")
    remedy = "The last age is a plus group, whose fish would then live for ever."
    refuse(values["natural_mortality"][-1:] == 0, frame.index[-1:], "natural_mortality", "value of 0", remedy)
    if not values["selectivity"].any():
        raise DataError("'selectivity' is 0 at every age, so nothing is caught.")
    never = np.zeros(len(frame))
    return {"catch_weight": values["weight"], "f_before_spawning": never, "m_before_spawning": never} | values


def _sums(values: dict[str, Array], fishing: Array) -> tuple[Array, Array, Array]:
    """For each F: the log of a recruit's spawning biomass, which may be too small to hold; its yield; its biomass."""
    natural = values["natural_mortality"]
    caught = fishing[:, None] * values["selectivity"]
    total = caught + natural
    log_alive = total - np.cumsum(total, axis=1)
    log_alive[:, -1] -= np.log(-np.expm1(-total[:, -1]))
    before = caught * values["f_before_spawning"] + natural * values["m_before_spawning"]
    with np.errstate(divide="ignore"):
        spawning = np.logaddexp.reduce(log_alive - before + np.log(values["maturity"] * values["weight"]), axis=1)
    alive = np.exp(log_alive)
    return spawning, (alive * caught * special.exprel(-total)) @ values["catch_weight"], alive @ values["weight"]
