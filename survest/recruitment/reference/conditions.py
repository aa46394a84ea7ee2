"""The conditions under which reference points are found, and the sentences that state them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from survest._core.display import Results, with_assumption
from survest._core.inputs.arguments import check_flag
from survest._core.inputs.frames import column_name
from survest._core.types import Column, Table
from survest._core.words import Note, argument, argument_name, listing
from survest.recruitment.dynamics.step import Life, check_life
from survest.recruitment.model.specification import Specification
from survest.recruitment.reference.at_age import AtAge, read_at_age

Covariates: TypeAlias = Mapping[Column, Any] | pd.Series | pd.DataFrame | None


class Conditions(NamedTuple):
    """The life cycle, the curve and the environment that the user chose."""

    life: Life  # with `at_age`, a recruit adds its lifetime's spawning biomass when there is no fishing
    at_age: AtAge | None = None
    is_mean: bool = False  # the mean curve, and not the median
    covariates: Mapping[Column, Any] = {}
    at_means: Sequence[Column] = ()  # the curve's other covariates
    year: int | None = None  # of a drifting productivity

    def of_curve(self, spec: Specification, year: int | None = None) -> "Conditions":
        """The conditions, with the curve's defaults for whatever the user did not choose."""
        others = [label for label in spec.covariates.labels if label not in self.covariates]
        return self._replace(at_means=others, year=year)

    @property
    def takes_catch_as_grown(self) -> bool:
        """Whether recruits may be young fish, whose catch is counted as the spawners that they would have become."""
        return self.at_age is None and self.life.per_recruit != 1

    def footnote(self, notes: Iterable[Note] = (), is_simulated: bool = False) -> str:
        """What a result rests on, and then its `notes`, a line for each. Simulated years are of neither curve."""
        lines: list[str] = [] if is_simulated else self._curve_in_words()
        return "\n".join([*lines, *self._life_in_words(), *map(str, notes)])

    def footnoted(self, table: Results, notes: Iterable[Note] = (), is_simulated: bool = False) -> Results:
        """The table, with its `footnote`."""
        return with_assumption(table, self.footnote(notes, is_simulated))

    def _curve_in_words(self) -> list[str]:
        sentences = [f"These are of the median curve. {argument('bias_correction', True)} gives the mean's."]
        if self.is_mean:
            sentences = ["These are of the mean curve, which has the bias correction."]
        if self.year is not None:
            sentences.append(f"Productivity is held at that of {self.year}.")
        held = [f"{column_name(label)} at {np.ravel(value)[0]}" for label, value in self.covariates.items()]
        held += [f"{column_name(label)} at its mean" for label in self.at_means]
        return [*sentences, f"The covariates are held: {listing(held)}."] if held else sentences

    def _life_in_words(self) -> list[str]:
        if self.at_age is not None:
            return _table_in_words(self.at_age)
        per_recruit, adult_survival = self.life
        units = "Recruits are taken to be in the same units as spawners"
        if per_recruit != 1:
            units = f"Each recruit is taken to add {per_recruit:g} to the spawners, in their units"
        fate = f"{adult_survival:g} of the spawners live on" if adult_survival else "each spawns once"
        sentences = [f"{units}, and {fate}."]
        if self.takes_catch_as_grown:
            name = argument_name("at_age")
            sentences.append(f"Caught fish are taken as fully grown. Reference points with {name} allow for growth.")
        return sentences


def _table_in_words(at_age: AtAge) -> list[str]:
    spawning = ", and spawning is at the start of the year" if at_age.spawns_at_start else ""
    sentences = [
        f"Recruits are counted at age {at_age.first_age}, age {at_age.last_age} is a plus group{spawning}.",
        "Recruits times weight is taken to be in the spawners' units. F is that of a selectivity of 1.",
        "The intervals take the values at age as exact.",
    ]
    if at_age.unread:
        sentences.append(f"Columns at age that were not read: {listing(map(repr, at_age.unread))}.")
    return sentences


def read_conditions(
    spawners_per_recruit: float = 1.0,
    adult_survival: float = 0.0,
    bias_correction: bool = False,
    covariates: Covariates = None,
    at_age: Table | None = None,
) -> Conditions:
    """The user's options, checked."""
    life = check_life(spawners_per_recruit, adult_survival)
    given: Any = {} if covariates is None else covariates
    if isinstance(given, pd.DataFrame):
        given = given.to_dict("list")
    if not isinstance(given, Mapping | pd.Series) or any(np.size(value) != 1 for _, value in given.items()):
        raise ValueError("covariates must give one value for each column that it names, such as {'sst': 1.5}.")
    conditions = Conditions(life, None, check_flag("bias_correction", bias_correction), dict(given))
    if at_age is None:
        return conditions
    if life != (1.0, 0.0):
        other = argument_name("spawners_per_recruit") if life.per_recruit != 1 else "adult_survival"
        raise ValueError(f"{argument_name('at_age')} describes a recruit's whole life. Leave out {other}.")
    table = read_at_age(at_age)
    return conditions._replace(life=Life(table.unfished, 0.0), at_age=table)
