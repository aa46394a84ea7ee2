"""Whether the recruits, the spawners and the life cycle seem to be in units that agree."""

from typing import NamedTuple

import numpy as np

from survest._core.notices import Notice, give
from survest._core.types import Array
from survest._core.words import Note, argument_name
from survest.exceptions import ReliabilityWarning
from survest.recruitment.dynamics.step import Life
from survest.recruitment.model.specification import Series
from survest.recruitment.reference.at_age import AtAge

# The most among the salmon of `datasets.fetch_pacific_salmon` are a U_MSY of 0.94, and 13 recruits for each spawner.
_HIGHEST_RATE = 0.95
_HIGHEST_GROWTH = 20.0
# The recruits' unfished biomass, over the spawners seen. A stock cannot stay far above it, and one that is fished as
# hard as any has been keeps about 2% of it.
_PLAUSIBLE_BIOMASS = (1 / 3, 100.0)
_PLAUSIBLE_CATCH_WEIGHT = (0.1, 10.0)  # over the weight in the stock


class Seen(NamedTuple):
    """The fitted years, in the data's units, under some life cycle."""

    spawners: Array
    recruits: Array
    runs: Array

    @classmethod
    def of(cls, series: Series, life: Life) -> "Seen":
        """The spawners and recruits of a fitted series."""
        spawners = series.s * series.largest
        with np.errstate(over="ignore"):
            recruits = spawners * np.exp(series.z)
        return cls(spawners, recruits, life.adult_survival * spawners + life.per_recruit * recruits)

    @property
    def largest(self) -> float:
        return float(max(self.runs.max(), self.spawners.max()))


def with_units_advice(note: Note) -> Note:
    """The note, with what to do if its cause is the units."""
    note = note.followed_by(
        "If recruits are in other units than spawners, set {units}.", units=argument_name("spawners_per_recruit")
    )
    return note.followed_by("If they are young fish, reference points need {ages}.", ages=argument_name("at_age"))


def warn_if_too_productive(seen: Seen, rate: float = 0.0) -> Note | None:
    """Warn if the stock is more productive than stocks are, by its runs or by its U_MSY, which is `rate`.

    It returns a shorter note, for the points that are then wrong.
    """
    growth = np.median(seen.runs / seen.spawners)
    if not (growth > _HIGHEST_GROWTH or rate > _HIGHEST_RATE):
        return None
    note = Note(
        "implausibly_productive",
        "This stock would be implausibly productive. In the median year each spawner leaves {growth:written3} more"
        + (", and U_MSY is {rate:written3}" if rate > 0 else "")
        + ". Reference points, catches and projections are then wrong.",
        growth=growth,
        rate=rate,
    )
    give(Notice(ReliabilityWarning, with_units_advice(note)))
    return with_units_advice(Note(note.code, "Implausibly productive."))


def warn_if_weights_disagree(seen: Seen, at_age: AtAge) -> Note | None:
    """Warn if the recruits that were seen, with the weights of `at_age`, would make an implausible unfished biomass.

    The curve's own equilibrium would not do: a thousandfold mistake only triples a Ricker's.
    """
    unfished, spawners = seen.runs.mean(), seen.spawners.mean()
    if not _PLAUSIBLE_BIOMASS[0] <= unfished / spawners <= _PLAUSIBLE_BIOMASS[1]:
        cause = (
            "With no fishing, the mean recruits would settle at an equilibrium of {unfished:written3} spawners, and "
            "the mean that was seen is {spawners:written3}."
        )
    elif not _PLAUSIBLE_CATCH_WEIGHT[0] <= at_age.catch_over_stock <= _PLAUSIBLE_CATCH_WEIGHT[1]:
        cause = "'catch_weight' is {ratio:written3} times 'weight'."
    else:
        return None
    note = Note(
        "at_age_units",
        "The units of {name} seem wrong. " + cause,
        name=argument_name("at_age"),
        unfished=unfished,
        spawners=spawners,
        ratio=at_age.catch_over_stock,
    )
    remedy = "Give the weights so that recruits times weight is in the spawners' units: kg, for thousands and tonnes."
    give(Notice(ReliabilityWarning, note.followed_by(remedy)))
    return Note(note.code, "The units of the weights seem wrong.")
