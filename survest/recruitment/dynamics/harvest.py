"""Catch against risk, under harvest policies that all meet the same simulated futures."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_limit, check_numbers
from survest._core.notices import warn
from survest._core.parallel import watched
from survest._core.types import Array
from survest._core.words import Note, listing
from survest.exceptions import SimulationWarning
from survest.recruitment.dynamics.paths import Harvestable
from survest.recruitment.dynamics.step import Policy

MAX_POLICIES = 1000
# A yearly catch, or an escapement, of more than this many times the largest run is not one that the data speak for.
_WILD = 3.0
# A mean catch is unstable when more than this share of it is what paths catch beyond that.
_MOST_WILD_SHARE = 0.1
# A stock is still falling if its runs lose this share, unless they began below a negligible share of the most spawners.
_FALL = 0.2
_NEGLIGIBLE = 0.01
_TOO_SHORT = Note(
    "too_short_to_settle",
    "Note: Under two generations are counted, which is too few to tell whether the stock is still falling. Add years "
    "to X, and leave out the first with burn_in.",
)


def check_policies(harvest_rates: Any, escapement_goals: Any, n_steps: int) -> tuple[pd.Index, list[Policy]]:
    """Each policy's label, and the policy."""
    if harvest_rates is not None and escapement_goals is not None:
        raise ValueError("Give harvest_rates or escapement_goals, not both.")
    if escapement_goals is not None:
        index = pd.Index(check_numbers("escapement_goals", escapement_goals, 0), name="escapement_goal")
        check_limit(len(index), MAX_POLICIES, "policies")
        return index, [Policy(np.zeros(n_steps), goal) for goal in index]
    rates = np.arange(10) / 10 if harvest_rates is None else check_numbers("harvest_rates", harvest_rates, 0, 1)
    check_limit(len(rates), MAX_POLICIES, "policies")
    return pd.Index(rates, name="harvest_rate"), [Policy(np.full(n_steps, rate)) for rate in rates]


def _counted_steps(futures: Harvestable, burn_in: int) -> Array:
    is_counted = ~futures.empty_steps()
    is_counted[: futures.n_starting] = False
    if not is_counted.any():
        raise ValueError("No year after the starting ones has a run. Add more rows to X.")
    is_counted[: futures.n_starting + math.ceil(burn_in / futures.schedule.step)] = False
    if not is_counted.any():
        raise ValueError(f"burn_in={burn_in} leaves no year of X to count. Add rows to X, or lower burn_in.")
    return is_counted


def _span(futures: Harvestable, is_counted: Array) -> int:
    """The years in about a third of the counted runs, rounded to whole generations; 0 if there are too few."""
    generation = int(is_counted[is_counted.argmax() :][: futures.generation].sum())
    n_generations = int(is_counted.sum()) // generation
    return max(n_generations // 3, 1) * generation if n_generations > 1 else 0


def _is_falling(runs: Array, span: int, most_spawners: float) -> bool:
    """Whether most paths' runs are clearly smaller in the last `span` of years than in the first."""
    with np.errstate(over="ignore"):
        first, last = runs[:, :span].mean(axis=1), runs[:, -span:].mean(axis=1)
    falls = (last < (1 - _FALL) * first) & (first > _NEGLIGIBLE * most_spawners)
    return bool(falls.mean() > 0.5 and np.mean(last < first) > 0.5 + 1 / math.sqrt(len(runs)))  # two standard errors


def _shares_of_years(stocks: Sequence[Harvestable], counted: list[Array]) -> Array:
    """In what share of a fishery's years each stock has a run: a half, for the two lines of a pink salmon stock."""
    ends = [each.schedule.end_years for each in stocks]
    years = [own[steps] for own, steps in zip(ends, counted, strict=True) if own is not None]
    if len(years) < 2:
        return np.ones(len(stocks))
    steps = [each.schedule.step for each in stocks]
    gaps = np.array([np.diff(own).mean() if len(own) > 1 else step for own, step in zip(years, steps, strict=True)])
    together = np.diff(np.unique(np.concatenate(years)))
    return min([gaps.min(), *([together.mean()] if len(together) else [])]) / gaps


def outcomes(
    stocks: Sequence[Harvestable],
    policies: list[Policy],
    index: pd.Index,
    benchmarks: Sequence[float],
    label: float | str,
    largest_run: float,
    burn_in: int,
    names: Sequence[Any] = (),
) -> tuple[pd.DataFrame, list[Note]]:
    """Each policy's total catch and its risk, over the years that are counted and have a run; and any note on them.

    Risks are averaged over the stocks, less any whose benchmark is NaN. `label` stands for the benchmarks in the table.
    `names` are those of the stocks, if there are several.
    """
    counted = [_counted_steps(each, burn_in) for each in stocks]
    weights = _shares_of_years(stocks, counted)
    spans = list(map(_span, stocks, counted))
    rows = []
    tame_means = []
    is_falling = []
    for policy in watched(policies, "Policies"):
        catch = np.zeros(len(stocks[0].errors))
        spawners = 0.0
        risks = []
        evers = []
        falls = []
        for futures, is_counted, weight, span, benchmark in zip(
            stocks, counted, weights, spans, benchmarks, strict=True
        ):
            paths, caught = (each[:, is_counted] for each in futures.under(policy))
            with np.errstate(over="ignore"):
                falls.append(span > 0 and _is_falling(paths + caught, span, futures.largest))
                catch += weight * caught.mean(axis=1)
                spawners += weight * np.median(paths)
            if not np.isnan(benchmark):
                # A goal that is set at the benchmark meets it, whatever the rounding.
                is_below = paths < benchmark * (1 - 1e-12)
                risks.append(is_below.mean())
                evers.append(is_below.any(axis=1))
        is_falling.append(falls)
        ever = np.mean(evers, axis=0)
        lower, upper = np.quantile(catch, [0.25, 0.75], method="nearest")
        tame_means.append(np.minimum(catch, _WILD * largest_run).mean())
        with np.errstate(invalid="ignore", over="ignore"):
            rows.append(
                {
                    "mean_catch": catch.mean(),
                    "mean_catch_mcse": catch.std() / np.sqrt(len(catch)),
                    "median_catch": np.median(catch),
                    "median_spawners": spawners,
                    "risk": np.mean(risks),
                    "risk_ever": ever.mean(),
                    "risk_ever_mcse": ever.std() / np.sqrt(len(catch)),
                    "benchmark": label,
                    "catch_lower": lower,
                    "catch_upper": upper,
                }
            )
    table = pd.DataFrame(rows, index=index)
    _warn_if_wild(table, np.array(tame_means) < (1 - _MOST_WILD_SHARE) * table["mean_catch"], largest_run)
    notes = [_note_of_falling(np.array(is_falling), index, names)] if np.any(is_falling) else []
    return table, notes if all(spans) else [*notes, _TOO_SHORT]


def _note_of_falling(is_falling: Array, index: pd.Index, names: Sequence[Any]) -> Note:
    """`is_falling` has a row for each policy, and a column for each stock."""
    stocks = [name for place, name in enumerate(names) if is_falling[:, place].any()]
    return Note(
        "still_falling",
        "Note on {policy} {values:list}: {which} still falling in the years that are counted, so catch and risk are "
        "not those of the long run. Add years to X, and leave out the first with burn_in.",
        policy=index.name,
        values=[f"{value:g}" for value in index[is_falling.any(axis=1)]],
        which=f"Some stocks ({listing(map(repr, stocks))}) are" if stocks else "The stock is",
    )


def _warn_if_wild(table: pd.DataFrame, is_unstable: pd.Series, largest_run: float) -> None:
    def policies(chosen: pd.Series) -> str:
        values = listing(f"{value:g}" for value in table.index[chosen])
        return f"{chosen.sum()} of {len(table)} policies ({table.index.name} {values})"

    middles = table[["median_catch", "median_spawners"]].max(axis=1)
    is_far = middles > _WILD * largest_run
    if is_far.any():
        warn(
            SimulationWarning,
            "far_catch",
            "Under {policies} the median catch or spawners reach {value:written3}, and the largest run seen was "
            "{largest_run:written3}. The data do not show what limits the stock there, so those rows are guesses.",
            policies=policies(is_far),
            value=middles.max(),
            largest_run=largest_run,
        )
    if (is_unstable := is_unstable & ~is_far).any():
        worst = table[is_unstable].iloc[table["mean_catch"][is_unstable].argmax()]
        warn(
            SimulationWarning,
            "unstable_mean_catch",
            "The mean catch is unstable under {policies}: it reaches {mean:written3}, where the median is "
            "{median:written3} and the largest run seen was {largest_run:written3}. A few paths with extreme "
            "parameters or errors carry it. Compare the policies by median_catch.",
            policies=policies(is_unstable),
            mean=worst["mean_catch"],
            median=worst["median_catch"],
            largest_run=largest_run,
        )
