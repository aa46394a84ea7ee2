"""The tables of reference points, with a note on each that is missing or that the data cannot support."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_flag, check_limit, check_number, check_numbers
from survest._core.inputs.role_checks import warn_if_far
from survest._core.notices import Notice, give, warn
from survest._core.types import Array, Column
from survest._core.words import Note, argument_name
from survest.exceptions import ReliabilityWarning
from survest.recruitment.dynamics.recruits import chosen_covariates
from survest.recruitment.dynamics.reference_points import (
    BENCHMARKS,
    NAMES,
    Conditions,
    FittedCurve,
    share_reaching,
    solve_points,
)
from survest.recruitment.dynamics.step import Life
from survest.recruitment.fitting.likelihood import SLOPE
from survest.recruitment.model.specification import Specification
from survest.recruitment.model.variances import LOGLINEAR

Covariates: TypeAlias = Mapping[Column, Any] | pd.Series | pd.DataFrame | None

MAX_ESCAPEMENTS = 10_000
_OF_HARVEST = ["S_MSY", "U_MSY", "MSY", "S_gen"]
_UNFISHED = ["replacement", "steepness", "R0"]
_OF_THE_PEAK = ["S_max", "max_recruitment"]
# An estimate, or a limit, is far from the data when it is this many times the most seen.
_FAR_ESTIMATE = 3.0
_FAR_LIMIT = 5.0
_FAR_BELOW = 0.1  # of the fewest seen
# The most among the salmon of `datasets.fetch_pacific_salmon` are a U_MSY of 0.94, and 13 recruits for each spawner.
_HIGHEST_RATE = 0.95
_HIGHEST_GROWTH = 20.0
_NO_LOWER_LIMIT = Note("no_lower_limit", "The data set no lower limit above 0.")
_FAR_CODES = ("far_above_data", "far_below_data")


def _about_units(code: str, template: str, **fields: Any) -> Note:
    remedy = "If recruits are in other units than spawners, or are young, set {name}."
    return Note(code, template, **fields).followed_by(remedy, name=argument_name("spawners_per_recruit"))


class Seen(NamedTuple):
    """The fitted years, in the data's units, under some life cycle."""

    spawners: Array
    recruits: Array
    runs: Array

    @property
    def largest(self) -> float:
        return float(max(self.runs.max(), self.spawners.max()))


def read_conditions(
    spec: Specification, fit: FittedCurve, training: Array, life: Life, bias_correction: bool, covariates: Covariates
) -> Conditions:
    """The user's conditions, checked against the `training` rows' covariates."""
    given: Any = {} if covariates is None else covariates
    if isinstance(given, pd.DataFrame):
        given = given.to_dict("list")
    if not isinstance(given, Mapping | pd.Series) or any(np.size(value) != 1 for _, value in given.items()):
        raise ValueError("covariates must give one value for each column that it names, such as {'sst': 1.5}.")
    values = chosen_covariates(spec, fit, dict(given), (1,))
    warn_if_far(values, training, spec.covariate_names, pd.RangeIndex(1))
    return Conditions(life, fit.series.columns_at(values)[:, 0], check_flag("bias_correction", bias_correction))


def seen_of(fit: FittedCurve, life: Life) -> Seen:
    """The fitted years under this life cycle."""
    spawners = fit.series.s * fit.series.largest
    with np.errstate(over="ignore"):
        recruits = spawners * np.exp(fit.series.z)
    return Seen(spawners, recruits, life.adult_survival * spawners + life.per_recruit * recruits)


def assumption_of(life: Life) -> str:
    """What every benchmark and catch rests on, as a sentence."""
    units = "Recruits are taken to be in the same units as spawners"
    if life.per_recruit != 1:
        units = f"Each recruit is taken to add {life.per_recruit:g} to the spawners, in their units"
    fate = f"{life.adult_survival:g} of the spawners live on" if life.adult_survival else "each spawns once"
    return f"{units}, and {fate}."


def warn_if_units_seem_to_differ(seen: Seen, rate: float = 0.0) -> bool:
    """Warn if the stock is more productive than stocks are, by its runs or by its U_MSY, which is `rate`."""
    growth = np.median(seen.runs / seen.spawners)
    if not (growth > _HIGHEST_GROWTH or rate > _HIGHEST_RATE):
        return False
    note = _about_units(
        "implausibly_productive",
        "This stock would be implausibly productive. In the median year each spawner leaves {growth:written3} more"
        + (", and U_MSY is {rate:written3}" if rate > 0 else "")
        + ". Benchmarks, catches and projections are then wrong.",
        growth=growth,
        rate=rate,
    )
    give(Notice(ReliabilityWarning, note))
    return True


def _is_at_kink(spec: Specification, fit: FittedCurve, conditions: Conditions, spawners: float) -> bool:
    """The mean curve has a corner at the most spawners seen, where a rising variance is held level."""
    is_held = conditions.is_mean and spec.variance.code == LOGLINEAR and fit.estimates[SLOPE] > 0
    return bool(is_held and abs(spawners / fit.series.largest - 1) < 1e-3)


def missing_points(spec: Specification, fit: FittedCurve, conditions: Conditions, estimates: Array) -> dict[str, Note]:
    """The points that the curve lacks, each with the reason."""
    points = dict(zip(NAMES, estimates, strict=True))
    kink = Note(
        "optimum_at_kink",
        "None: the mean curve rises with its variance up to the most spawners seen, and has no optimum among them.",
    )
    reasons = [
        (_is_at_kink(spec, fit, conditions, points["S_MSY"]), _OF_HARVEST, kink),
        (_is_at_kink(spec, fit, conditions, points["S_max"]), _OF_THE_PEAK, kink),
        (
            points["replacement"] == 0,
            _OF_HARVEST + _UNFISHED,
            _about_units("cannot_replace_itself", "None: the stock cannot replace itself at any size."),
        ),
        (
            points["S_MSY"] == np.inf,
            _OF_HARVEST,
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
            _UNFISHED,
            Note("no_replacement", "None: the stock more than replaces itself at every size."),
        ),
    ]
    overflow = Note("point_overflows", "None: it overflows, as when the bias correction meets a huge variance.")
    notes = {name: overflow for name, point in points.items() if not np.isfinite(point)}
    return notes | {name: note for holds, names, note in reasons if holds for name in names}


def _note_on_size(point: pd.Series, seen: Array, noun: str, is_spawners: bool) -> Note | None:
    """Of a point that is a number of spawners, of recruits or of fish caught. `noun` names the largest seen."""
    estimate, lower, upper = point
    above = "{ratio:written3} times the {noun} seen."
    below = "{ratio:.2g} of the fewest spawners seen."
    if estimate > _FAR_ESTIMATE * seen.max():
        return Note("far_above_data", "Far outside the data: " + above, ratio=estimate / seen.max(), noun=noun)
    if is_spawners and estimate < _FAR_BELOW * seen.min():
        return Note("far_below_data", "Far outside the data: " + below, ratio=estimate / seen.min())
    if upper == np.inf:
        return Note("no_upper_limit", "The data set no upper limit.")
    if upper > _FAR_LIMIT * seen.max():
        return Note(
            "far_upper_limit", "The upper limit is far outside the data: " + above, ratio=upper / seen.max(), noun=noun
        )
    if lower == 0:
        return _NO_LOWER_LIMIT
    if is_spawners and lower < _FAR_BELOW * seen.min():
        return Note("far_lower_limit", "The lower limit is far outside the data: " + below, ratio=lower / seen.min())
    return None


def points_table(
    spec: Specification, fit: FittedCurve, conditions: Conditions, points: Array, draws: Array, tail: float
) -> pd.DataFrame:
    """Estimates with percentile intervals. A point that the curve lacks is NaN, and its note says why."""
    missing = missing_points(spec, fit, conditions, points)
    limits = np.quantile(np.where(np.isnan(draws), np.inf, draws), [tail, 1 - tail], axis=0, method="nearest")
    estimates = np.where([name in missing for name in NAMES], np.nan, points)
    table = pd.DataFrame({"estimate": estimates, "lower": limits[0], "upper": limits[1]}, index=NAMES)
    seen = seen_of(fit, conditions.life)
    scales = dict.fromkeys(BENCHMARKS, (seen.spawners, "most spawners")) | {"MSY": (seen.runs, "largest run")}
    scales |= dict.fromkeys(["max_recruitment", "R0"], (seen.recruits, "most recruits"))
    notes = {
        name: _note_on_size(table.loc[name], own, noun, name in BENCHMARKS) for name, (own, noun) in scales.items()
    }
    for name, others in (("S_MSY", _OF_HARVEST), ("S_max", _OF_THE_PEAK), ("replacement", _UNFISHED)):
        if any(_is_at_kink(spec, fit, conditions, end) for end in table.loc[name, ["lower", "upper"]]):
            held = Note("limit_at_kink", "A limit is only the most spawners seen, past which the variance is held.")
            notes[name] = notes[name] or held
        if (own := notes[name]) is not None and own.code in _FAR_CODES:
            rests = Note("rests_on_far_point", "It rests on {point}, which is far outside the data.", point=name)
            notes |= {other: notes.get(other) or rests for other in others}
    if table.loc["U_MSY", "lower"] == 0:
        notes["U_MSY"] = notes.get("U_MSY") or _NO_LOWER_LIMIT
    if warn_if_units_seem_to_differ(seen, np.nan_to_num(table.loc["U_MSY", "estimate"])):
        notes |= dict.fromkeys(
            _OF_HARVEST + _UNFISHED, _about_units("implausibly_productive", "Implausibly productive.")
        )
    return table.assign(note=[str(missing.get(name) or notes.get(name) or "") for name in NAMES])


def chances_below(
    spec: Specification, fit: FittedCurve, conditions: Conditions, points: Array, draws: Array, spawners: Array
) -> pd.DataFrame:
    """The share of draws in which each of `spawners` is below each benchmark; NaN for one that the curve lacks.

    In a draw whose stock cannot replace itself, any number is too few.
    """
    lacks = points_table(spec, fit, conditions, points, draws, 0.5)["estimate"].isna()
    cannot_replace = draws[:, NAMES.index("replacement")] == 0
    columns = {}
    for name in BENCHMARKS:
        own = np.sort(np.where(cannot_replace & (name != "S_max"), np.inf, draws[:, NAMES.index(name)]))
        columns[name] = np.nan if lacks[name] else 1 - np.searchsorted(own, spawners, side="right") / len(own)
    return pd.DataFrame(columns, index=pd.Index(spawners, name="spawners"))


def check_profile(spawners: Any, share: float) -> tuple[Array, float]:
    """The arguments of a yield profile, if they are in range."""
    spawners = check_numbers("spawners", spawners, 0)
    check_limit(len(spawners), MAX_ESCAPEMENTS, "escapements")
    return spawners, check_number("share", share, 0, 1, "()")


def yield_profile(
    spec: Specification, fit: FittedCurve, conditions: Conditions, estimates: Array, spawners: Array, share: float
) -> pd.Series:
    """The chance that each escapement's surplus is at least `share` of MSY (Fleischman et al. 2013).

    The first row of `estimates` is the fitted curve, and the rest are draws.
    """
    points = solve_points(spec, fit, estimates, conditions)
    missing = missing_points(spec, fit, conditions, points[0])
    if "S_MSY" in missing:
        warn(
            ReliabilityWarning,
            "profile_without_goal",
            "The fitted curve has no S_MSY, so this profile cannot set a goal. {reason}",
            reason=missing["S_MSY"],
        )
    rate = 0.0 if "U_MSY" in missing else points[0, NAMES.index("U_MSY")]
    warn_if_units_seem_to_differ(seen_of(fit, conditions.life), rate)
    chances = share_reaching(spec, fit, estimates[1:], conditions, spawners, share * points[1:, NAMES.index("MSY")])
    return pd.Series(chances, pd.Index(spawners, name="spawners"), name=f"at least {100 * share:g}% of MSY")
