"""The notes on reference points: why one is missing, and what makes one unreliable."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from survest._core.types import Array
from survest._core.words import Note, argument_name
from survest.recruitment.fitting.likelihood import SLOPE
from survest.recruitment.reference.conditions import Conditions
from survest.recruitment.reference.solving import SPAWNERS, breaks_at_fewest
from survest.recruitment.reference.units import Seen, with_units_advice
from survest.recruitment.results.curve_draws import CurveDraws

Notes: TypeAlias = dict[str, Note]  # by point. They may name points that a table lacks, such as F_MSY

OF_HARVEST = ["S_MSY", "U_MSY", "MSY", "S_gen", "F_MSY"]
UNFISHED = ["replacement", "steepness", "R0"]
_OF_THE_PEAK = ["S_max", "max_recruitment"]
# An estimate, or a limit, is far from the data when it is this many times the most seen.
_FAR_ESTIMATE = 3.0
_FAR_LIMIT = 5.0
_FAR_BELOW = 0.1  # of the fewest seen
_LARGEST_MOVE = 0.2  # of an estimate, when the variance is made constant
_NEAR_COLLAPSE = 0.9  # of F_crash
_NO_LOWER_LIMIT = Note("no_lower_limit", "The data set no lower limit above 0.")
_NO_UPPER_LIMIT = Note("no_upper_limit", "The data set no upper limit.")
_FAR_CODES = ("far_above_data", "far_below_data")


class Interval(NamedTuple):
    """A point's estimate and limits. Each is NaN if the curve lacks it, or if it was not asked for."""

    estimate: float
    lower: float = np.nan
    upper: float = np.nan


def _is_at_kink(curve: CurveDraws, conditions: Conditions, spawners: float) -> bool:
    """The mean curve has a corner at the most spawners seen, where a rising variance is held level."""
    is_held = conditions.is_mean and curve.estimates[SLOPE] > 0
    return bool(is_held and abs(spawners / curve.series.largest - 1) < 1e-3)


def missing_points(curve: CurveDraws, conditions: Conditions, points: Mapping[str, float]) -> Notes:
    """The points that the curve lacks, each with the reason. A later reason overrules an earlier one."""
    kink = Note(
        "optimum_at_kink",
        "None: the mean curve rises with its variance up to the most spawners seen, and has no optimum among them.",
    )
    cannot_replace = Note("cannot_replace_itself", "None: the stock cannot replace itself at any size.")
    reasons = [
        *([] if conditions.at_age is None else _missing_rates(points, conditions.at_age.per_recruit.fishing[-1])),
        (_is_at_kink(curve, conditions, points["S_MSY"]), OF_HARVEST, kink),
        (_is_at_kink(curve, conditions, points["S_max"]), _OF_THE_PEAK, kink),
        (
            points["replacement"] == 0,
            [*OF_HARVEST, *UNFISHED, "F_crash"],
            with_units_advice(cannot_replace) if conditions.at_age is None else cannot_replace,
        ),
        (
            points["S_MSY"] == np.inf,
            OF_HARVEST,
            Note("unlimited_surplus", "None: as far as the data show, the surplus grows without limit."),
        ),
        (
            points["S_MSY"] == 0 < points["replacement"],
            ["S_MSY", "U_MSY", "S_gen"],
            Note(
                "surplus_largest_at_zero",
                "None: recruits do not fall even at the fewest spawners seen, so the surplus seems largest as "
                "spawners go to 0.",
            ),
        ),
        (points["S_max"] == np.inf, ["S_max"], Note("no_peak", "None: recruitment levels off, and has no peak.")),
        (
            points["S_max"] == 0,
            ["S_max"],
            Note("level_recruitment", "None: recruits are level from the fewest spawners seen."),
        ),
        (
            points["max_recruitment"] == np.inf,
            _OF_THE_PEAK,
            Note("unlimited_recruitment", "None: as far as the data show, recruitment grows without limit."),
        ),
        (
            points["replacement"] == np.inf,
            UNFISHED,
            Note("no_replacement", "None: the stock more than replaces itself at every size."),
        ),
    ]
    overflow = Note("point_overflows", "None: it overflows, as when the bias correction meets a huge variance.")
    notes = {name: overflow for name, point in points.items() if not np.isfinite(point)}
    return notes | {name: note for holds, names, note in reasons if holds for name in names}


def _missing_rates(points: Mapping[str, float], highest: float) -> list[tuple[bool, list[str], Note]]:
    """The fishing mortalities that lie past the `highest` that was searched."""
    reasons = {
        "F_MSY": "None: yield rises without a peak, up to an F of {highest:written3}.",
        "F_crash": "None: on this curve the stock does not collapse, even at an F of {highest:written3}.",
        "F_0.1": "None: yield per recruit still rises steeply at an F of {highest:written3}.",
        "F_40%": "None: a recruit keeps over 40% of its spawning biomass, even at an F of {highest:written3}.",
    }
    notes = {name: Note("past_highest_f", words, highest=highest) for name, words in reasons.items()}
    return [(points[name] == np.inf, OF_HARVEST if name == "F_MSY" else [name], note) for name, note in notes.items()]


def _note_on_size(point: Interval, seen: Array, noun: str, is_spawners: bool) -> Note | None:
    """A note if a number of spawners, recruits or fish caught is far from the data. `noun` names the largest seen."""
    estimate, lower, upper = point
    above = "{ratio:written3} times the {noun} seen."
    below = "{ratio:.2g} of the fewest spawners seen."
    if estimate > _FAR_ESTIMATE * seen.max():
        return Note("far_above_data", "Far outside the data: " + above, ratio=estimate / seen.max(), noun=noun)
    if is_spawners and estimate < _FAR_BELOW * seen.min():
        return Note("far_below_data", "Far outside the data: " + below, ratio=estimate / seen.min())
    if upper == np.inf:
        return _NO_UPPER_LIMIT
    if upper > _FAR_LIMIT * seen.max():
        return Note(
            "far_upper_limit", "The upper limit is far outside the data: " + above, ratio=upper / seen.max(), noun=noun
        )
    if lower == 0:
        return _NO_LOWER_LIMIT
    if is_spawners and lower < _FAR_BELOW * seen.min():
        return Note("far_lower_limit", "The lower limit is far outside the data: " + below, ratio=lower / seen.min())
    return None


def notes_on_extrapolation(curve: CurveDraws, conditions: Conditions, points: Mapping[str, Interval]) -> Notes:
    """The points whose estimates or limits the data cannot support."""
    seen = Seen.of(curve.series, conditions.life)
    catches = seen.runs, "largest run"
    if conditions.at_age is not None:
        catches = seen.recruits * conditions.at_age.per_recruit.catch.max(), "best yield of any year class"
    scales = dict.fromkeys(SPAWNERS, (seen.spawners, "most spawners")) | {"MSY": catches}
    scales |= dict.fromkeys(["max_recruitment", "R0"], (seen.recruits, "most recruits"))
    notes = {name: _note_on_size(points[name], own, noun, name in SPAWNERS) for name, (own, noun) in scales.items()}
    for name, others in (("S_MSY", OF_HARVEST), ("S_max", _OF_THE_PEAK), ("replacement", UNFISHED)):
        if any(_is_at_kink(curve, conditions, end) for end in points[name][1:]):
            held = Note("limit_at_kink", "A limit is only the most spawners seen, past which the variance is held.")
            notes[name] = notes[name] or held
        if (own := notes[name]) is not None and own.code in _FAR_CODES:
            rests = Note("rests_on_far_point", "It rests on {point}, which is far outside the data.", point=name)
            notes |= {other: notes.get(other) or rests for other in others}
    for name in points.keys() & {"U_MSY", "F_MSY", "F_crash"}:
        _, lower, upper = points[name]
        notes[name] = notes.get(name) or (_NO_UPPER_LIMIT if upper == np.inf else None if lower else _NO_LOWER_LIMIT)
    if curve.spec.curve.has_kinks and (rate := points.get("F_MSY")) and rate.upper < 1.001 * rate.lower:
        level = Note("peak_per_recruit", "Recruits are level here, so it rests on the values at age alone.")
        notes["F_MSY"] = notes["F_MSY"] or level
    return {name: note for name, note in notes.items() if note is not None}


def notes_on_fishing(curve: CurveDraws, conditions: Conditions, estimates: Mapping[str, float]) -> Notes:
    """What a manager must know before fishing at these points."""
    if conditions.takes_catch_as_grown:
        words = "It takes the caught fish as fully grown, so it is too high if they are caught young. Then pass {name}."
        return {"MSY": Note("catch_as_grown", words, name=argument_name("at_age"))}
    if conditions.at_age is None:
        return {}
    crash = estimates["F_crash"]
    fatal = Note("past_collapse", "The stock collapses at this F, which is above F_crash.")
    notes = {name: fatal for name in ("F_0.1", "F_40%") if estimates[name] > crash}
    if (share := estimates["F_MSY"] / crash) > _NEAR_COLLAPSE:
        which = "F_MSY is" if share > 0.995 else "F_MSY is {share:.0%} of"
        words = which + " the F at which the stock collapses, so it is no safe target."
        notes |= dict.fromkeys(OF_HARVEST, Note("best_at_collapse", words, share=share))
    if curve.spec.curve.has_kinks and breaks_at_fewest(curve.series, curve.estimates):
        notes["F_crash"] = Note("break_at_fewest", "It rests on a break that is only the fewest spawners seen.")
    return notes


def notes_on_variance(estimates: Mapping[str, float], with_constant: Mapping[str, float]) -> Notes:
    """The points that rest on the form of the variance, each with its other value. A missing point is NaN."""
    notes = {}
    for name, other in with_constant.items():
        if np.isnan(other) and not np.isnan(estimates[name]):
            notes[name] = Note("rests_on_variance", "With {variance='constant'} there is none.")
        elif not np.isnan(other) and not abs(other - estimates[name]) <= _LARGEST_MOVE * estimates[name]:
            notes[name] = Note("rests_on_variance", "With {variance='constant'} it is {other:written3}.", other=other)
    return notes
