"""One stock's reference points, and every table that is made of them. It reads nothing but a `CurveDraws`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survest._core.blocks import row_blocks
from survest._core.inputs.arguments import check_choice, check_limit, check_number, check_numbers, make_rng
from survest._core.inputs.role_checks import warn_if_far
from survest._core.notices import Notice, collecting, give, warn
from survest._core.types import Array, Seed
from survest._core.words import Note
from survest.exceptions import ReliabilityWarning
from survest.recruitment.reference import notes, units
from survest.recruitment.reference.conditions import Conditions
from survest.recruitment.reference.notes import Interval, Notes
from survest.recruitment.reference.solving import SIZES, SPAWNERS, Points, Solver
from survest.recruitment.results.curve_draws import CurveDraws

N_DRAWS = 2000
MAX_ESCAPEMENTS = 10_000


def check_profile(spawners: Any, share: float) -> tuple[Array, float]:
    """The arguments of a yield profile, if they are in range."""
    spawners = check_numbers("spawners", spawners, 0)
    check_limit(len(spawners), MAX_ESCAPEMENTS, "escapements")
    return spawners, check_number("share", share, 0, 1, "()")


def _quantiles(draws: Array, shares: Sequence[float]) -> Array:
    """Quantiles over the first axis. Each is one of the draws, since some may be infinite."""
    return np.quantile(np.where(np.isnan(draws), np.inf, draws), shares, axis=0, method="nearest")


class ReferencePoints:
    """A curve's reference points under some conditions. It warns, once, if their units seem wrong."""

    def __init__(self, curve: CurveDraws, conditions: Conditions, seed: Seed = 0) -> None:
        self.curve = curve
        self.conditions = conditions.of_curve(curve.spec, curve.year)
        self.seen = units.Seen.of(curve.series, conditions.life)
        self._seed = seed
        self._solver = Solver(curve, conditions)
        warn_if_far(self._solver.covariates, curve.covariates, curve.spec.covariate_names, pd.RangeIndex(1))
        points = self._drawn if curve.is_posterior else self._solver.points(curve.estimates[None])
        values = {name: float(_quantiles(own, [0.5])[0]) for name, own in points.items()}
        self.missing = notes.missing_points(curve, conditions, values)
        self.estimates = {name: np.nan if name in self.missing else value for name, value in values.items()}
        self.can_replace_itself = values["replacement"] > 0
        if conditions.at_age is None:
            self._on_units = units.warn_if_too_productive(self.seen, np.nan_to_num(self.estimates["U_MSY"]))
        else:
            self._on_units = units.warn_if_weights_disagree(self.seen, conditions.at_age)

    def table(self, tail: float) -> pd.DataFrame:
        """Estimates with percentile intervals. A point that the curve lacks is NaN, and its note says why."""
        intervals = self.intervals(tail)
        table = pd.DataFrame(list(intervals.values()), index=list(intervals))
        return table.assign(note=[" ".join(map(str, own)) for own in self.notes(intervals).values()])

    def intervals(self, tail: float) -> dict[str, Interval]:
        """Each point's estimate and limits."""
        limits = _quantiles(np.transpose(list(self._drawn.values())), [tail, 1 - tail]).T
        return {name: Interval(self.estimates[name], *ends) for name, ends in zip(self._drawn, limits, strict=True)}

    def notes(self, points: Mapping[str, Interval]) -> dict[str, list[Note]]:
        """Each point's notes, given its estimate and any limits."""
        first = notes.notes_on_extrapolation(self.curve, self.conditions, points)
        of_life = [*notes.OF_HARVEST, *notes.UNFISHED, "F_crash"]
        on_units = {} if self._on_units is None else dict.fromkeys(of_life, self._on_units)
        caveats = {} if self.curve.caveat is None else dict.fromkeys(SIZES, self.curve.caveat)
        if_present = [first | on_units, notes.notes_on_fishing(self.curve, self.conditions, self.estimates), caveats]
        found = {}
        for name in points:
            kinds = [self.missing, on_units] if name in self.missing else if_present
            found[name] = [kind[name] for kind in [*kinds, self._on_variance] if name in kind]
        return found

    def footnotes(self, names: Sequence[str], tail: float | None = 0.025) -> list[Note]:
        """The notes on some points, for a result that rests on them and has no column of notes.

        Without a `tail`, no draw is made, and they are of the estimates alone.
        """
        points = self.intervals(tail) if tail else {name: Interval(value) for name, value in self.estimates.items()}
        found = self.notes(points)
        shared: dict[Note, list[str]] = {}
        for name in names:
            for note in found[name]:
                shared.setdefault(note, []).append(name)
        return [note.within(f"Note on {', '.join(own)}") for note, own in shared.items()]

    def chances_below(self, spawners: Array) -> pd.DataFrame:
        """The share of draws in which each of `spawners` is below each point; NaN for one that the curve lacks.

        In a draw whose stock cannot replace itself, any number is too few.
        """
        self._warn_of_caveat()
        cannot_replace = self._drawn["replacement"] == 0
        columns = {}
        for name in SPAWNERS:
            own = np.sort(np.where(cannot_replace & (name != "S_max"), np.inf, self._drawn[name]))
            columns[name] = np.nan if name in self.missing else 1 - own.searchsorted(spawners, side="right") / len(own)
        return pd.DataFrame(columns, index=pd.Index(spawners, name="spawners"))

    def yield_profile(self, spawners: Array, share: float) -> pd.Series:
        """The chance that each escapement's yield is at least `share` of MSY (Fleischman et al. 2013)."""
        self._warn_of_caveat()
        if "S_MSY" in self.missing:
            warn(
                ReliabilityWarning,
                "profile_without_goal",
                "The fitted curve has no S_MSY, so this profile cannot set a goal. {reason}",
                reason=self.missing["S_MSY"],
            )
        goals = share * self._drawn["MSY"][:, None]
        has_goal = (goals > 0) & (goals < np.inf)
        chances = np.empty(len(spawners))
        for rows in row_blocks(len(spawners), len(goals)):
            chances[rows] = np.mean(has_goal & (self._solver.yields(self._draws, spawners[rows]) >= goals), axis=0)
        return pd.Series(chances, pd.Index(spawners, name="spawners"), name=f"at least {100 * share:g}% of MSY")

    def benchmark(self, given: Any) -> float:
        """The spawners that a harvest table's `benchmark` stands for; NaN if it names a point that the curve lacks."""
        if isinstance(given, str):
            return self.estimates[check_choice("benchmark", given, SPAWNERS)]
        return check_number("benchmark", given, 0)

    def notes_on_benchmark(self, given: Any) -> list[Note]:
        """The `footnotes` of that point's estimate, if it is named."""
        return self.footnotes([given], None) if isinstance(given, str) else []

    def recruits(self, spawners: Array, tail: float) -> pd.DataFrame:
        """The curve that the points are of, with its own interval and a new year's, as `curve_table` names them."""
        count = len(self._draws)
        errors = make_rng(0).permutation(special.ndtri((np.arange(count) + 0.5) / count))
        table = self._with_band(lambda estimates: self._solver.recruits(estimates, spawners), spawners, tail)
        years = _quantiles(self._solver.recruits(self._draws, spawners, errors), [tail, 1 - tail])
        return (
            table.add_prefix("curve_")
            .rename(columns={"curve_estimate": "curve"})
            .assign(lower=years[0], upper=years[1])
        )

    def yields_by_fishing(self, tail: float) -> pd.DataFrame:
        """The equilibrium yield and its interval, at fishing mortalities from 0 to a little past the named ones."""
        if (at_age := self.conditions.at_age) is None:
            raise TypeError("Yield by fishing mortality needs at_age; got None.")
        highest = at_age.per_recruit.fishing[-1]
        best, crash = self.estimates["F_MSY"], self.estimates["F_crash"]
        marked = np.array([best, self.estimates["F_0.1"], self.estimates["F_40%"], 0.02 * highest])
        right = min(max(1.25 * np.nanmax(marked), np.fmin(1.25 * crash, 4 * np.nanmax(marked))), highest)
        # Yield can fall from its peak to 0 at one F, so there is a point on each side of it.
        fishing = np.union1d(np.linspace(0, right, 100), np.outer([best, crash], [0.9999, 1.0001]))
        fishing = fishing[fishing <= right]
        return self._with_band(lambda each: self._solver.yields_by_fishing(each, at_age, fishing), fishing, tail)

    @functools.cached_property
    def _draws(self) -> Array:
        return self.curve.draw(N_DRAWS, self._seed)

    @functools.cached_property
    def _drawn(self) -> Points:
        return self._solver.points(self._draws)

    @functools.cached_property
    def _on_variance(self) -> Notes:
        if self.curve.refit_constant is None:
            return {}
        spec = replace(self.curve.spec, variance_name="constant")
        with collecting():  # its warnings are this curve's too
            constant = self.curve._replace(spec=spec, estimates=self.curve.refit_constant(), is_posterior=False)
            return notes.notes_on_variance(self.estimates, ReferencePoints(constant, self.conditions).estimates)

    def _with_band(self, values_of: Callable[[Array], Array], index: Array, tail: float) -> pd.DataFrame:
        lower, middle, upper = _quantiles(values_of(self._draws), [tail, 0.5, 1 - tail])
        estimate = middle if self.curve.is_posterior else values_of(self.curve.estimates[None])[0]
        return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index=index)

    def _warn_of_caveat(self) -> None:
        if self.curve.caveat is not None:
            give(Notice(ReliabilityWarning, self.curve.caveat))
