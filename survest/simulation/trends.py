"""Whether surveys of one stage reveal a trend in another (Shea, Wolf and Mangel 2006, equations 8 to 10)."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survest._core.blocks import row_blocks
from survest._core.compiled.jit import kernel
from survest._core.inputs.arguments import check_count, check_limit, check_number, check_numbers, make_rng
from survest._core.notices import warn
from survest._core.parallel import run_tasks
from survest._core.types import Array, Progress, Seed
from survest._core.words import counted, listing
from survest.exceptions import SimulationWarning
from survest.simulation.cycles import log_equilibrium, log_trajectories
from survest.simulation.life_cycle import Declines, LifeCycle, changes_of, declines_of, stage_place, steps_of

MAX_SURVEY_YEARS = 1000
MAX_RUNS = 100_000_000
MAX_LISTED_RUNS = 1_000_000
MAX_SETTINGS = 100_000
_BURN_IN = 90
_SUDDEN = 5


class Survey(NamedTuple):
    """One design of survey."""

    cycle: LifeCycle
    observed: int
    target: int
    observation_sd: float
    n_years: int
    significance: float
    decline: Declines


class Runs(NamedTuple):
    """Some simulated surveys."""

    log_counts: Array  # (runs, years)
    seen: Array  # the sign of each survey's trend, or 0
    true: Array  # that of the target's


@kernel
def trend_signs(log_abundance: Array, critical: float) -> Array:
    """For each row: -1 or 1 if the regression of abundance on time has |t| above `critical`, else 0."""
    n_runs, n = log_abundance.shape
    out = np.zeros(n_runs, np.int64)
    spread = n * (n * n - 1) / 12
    for run in range(n_runs):
        top = log_abundance[run].max()
        total = squares = product = 0.0
        for t in range(n):
            x = math.expm1(log_abundance[run, t] - top)  # t is free of scale, so nothing need overflow
            total += x
            squares += x * x
            product += x * (t - (n - 1) / 2)
        explained = product**2 / spread
        # A series that is constant but for rounding has no trend.
        if squares > 1e-20 and explained * (n - 2) > critical**2 * (squares - total**2 / n - explained):
            out[run] = 1 if product > 0 else -1
    return out


def run_surveys(survey: Survey, n_runs: int, rng: np.random.Generator) -> Iterator[Runs]:
    """A chunk of runs at a time."""
    steps = steps_of(survey.cycle)
    n_stages = len(steps.shape)
    n_years = survey.n_years
    sd = survey.observation_sd
    start = log_equilibrium(steps)
    start = start if np.isfinite(start).all() else steps.log_capacity
    # The survey is of the target's offspring, or of its later selves, as juveniles follow adults by a year.
    lag = np.roll(steps.duration, -survey.target)[: (survey.observed - survey.target) % n_stages].sum()
    length = _BURN_IN * steps.duration.max() + steps.duration.sum() + n_years
    changes = changes_of(survey.cycle, survey.decline, length, length - n_years + 1)
    critical = special.stdtrit(n_years - 2, 1 - survey.significance / 2)
    for block in row_blocks(n_runs, length * n_stages):
        runs = len(range(n_runs)[block])
        paths = log_trajectories(steps, start, rng.standard_normal((runs, length, n_stages - 1)), changes, False)
        seen = paths[survey.observed, :, -n_years:] + rng.normal(-(sd**2) / 2, sd, (runs, n_years))
        truth = np.ascontiguousarray(paths[survey.target, :, length - n_years - lag : length - lag])
        yield Runs(seen, trend_signs(seen, critical), trend_signs(truth, critical))


def _count_trends(survey: Survey, n_runs: int, entropy: list[int]) -> Array:
    """How many runs had each sign of trend: a 3 x 3 table, of the target's by the survey's."""
    chunks = run_surveys(survey, n_runs, np.random.default_rng(entropy))
    return np.sum([np.bincount(3 * runs.true + runs.seen + 4, minlength=9) for runs in chunks], axis=0).reshape(3, 3)


def _probabilities(counts: Array) -> dict[str, float]:
    down, _, up = counts
    shares = {
        "target_trend": (down.sum() + up.sum(), counts.sum()),
        "detected_given_decline": (down[0], down.sum()),
        "decline_given_detected": (down[0], counts[:, 0].sum()),
        "opposite": (down[2] + up[0], counts[::2, ::2].sum()),
    }
    later = {
        "detected_given_increase": (up[2], up.sum()),
        "increase_given_detected": (up[2], counts[:, 2].sum()),
        "survey_decline": (counts[:, 0].sum(), counts.sum()),
        "survey_increase": (counts[:, 2].sum(), counts.sum()),
    }
    return _with_errors(shares) | _with_errors(later)


def _with_errors(shares: dict[str, tuple[int, int]]) -> dict[str, float]:
    found = {name: hits / cases if cases else np.nan for name, (hits, cases) in shares.items()}
    return found | {f"{name}_mcse": np.sqrt(p * (1 - p) / max(shares[name][1], 1)) for name, p in found.items()}


def _warn_if_sudden(decline: Declines, n_years: int) -> None:
    """After k of n counts a step has a correlation with time of only √(3k (n - k) / (n² - 1)), however deep it is."""
    longest = max((each.years for each in declines_of(decline)), default=n_years)
    if longest * _SUDDEN < n_years:
        warn(
            SimulationWarning,
            "early_decline",
            "The decline is over in {length} of a survey of {n_years}, so nearly every count comes after it, and a "
            "slope finds it far less often than a comparison of before and after would. For a steady decline, give it "
            "{years=}.",
            length=counted(longest, "year"),
            n_years=n_years,
        )


def _check_significance(significance: float) -> float:
    return check_number("significance", significance, 0, 1, "()")


def sweep_trend_detection(
    cycle: LifeCycle,
    observed: int | str = 0,
    target: int | str = -1,
    *,
    stage: int | str = 0,
    shape: Any = None,
    capacity: Any = None,
    survey_years: Any = 20,
    observation_sd: Any = 0.4,
    n_runs: int = 1000,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: Progress = "auto",
    significance: float = 0.05,
    decline: Declines = None,
) -> pd.DataFrame:
    """`trend_detection` for every combination of the values given.

    All combinations use the same random numbers, so their differences are more precise than they are.

    Parameters
    ----------
    cycle, observed, target, n_runs, random_state, significance, decline
        As for `trend_detection`.
    stage : int or str, default=0
        The stage whose `shape` and `capacity` are varied.
    shape, capacity : float or list of float, optional
        By default, the cycle's own.
    survey_years, observation_sd : number or list of numbers
        The surveys' lengths, and the standard deviations of their logs.
    n_jobs : int, optional
        The number of joblib workers. It changes no result.
    progress : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

    Returns
    -------
    DataFrame
        A row for each combination: its four settings, then `trend_detection`'s results.
    """
    if not isinstance(cycle, LifeCycle):
        raise ValueError(f"cycle must be a LifeCycle; got {cycle!r}.")
    k = stage_place(cycle, stage, "stage")
    observed = stage_place(cycle, observed, "observed")
    target = stage_place(cycle, target, "target")
    axes: dict[str, Any] = {
        "shape": check_numbers("shape", cycle.shape[k] if shape is None else shape, 0),
        "capacity": check_numbers("capacity", cycle.capacity[k] if capacity is None else capacity, 0, ends="(]"),
        "survey_years": [check_count("survey_years", years, 3) for years in np.atleast_1d(survey_years).tolist()],
        "observation_sd": check_numbers("observation_sd", observation_sd, 0),
    }
    significance = _check_significance(significance)
    size = math.prod(map(len, axes.values()))
    check_limit(size, MAX_SETTINGS, "combinations")
    check_limit(max(axes["survey_years"]), MAX_SURVEY_YEARS, "survey years")
    check_limit(check_count("n_runs", n_runs), MAX_RUNS, "runs")
    _warn_if_sudden(decline, min(axes["survey_years"]))
    settings = list(itertools.product(*axes.values()))
    seed = int(make_rng(random_state).integers(2**63))
    batches = range(0, n_runs, 20_000)
    tasks = (
        (
            Survey(cycle.with_stage(k, shape=b, capacity=K), observed, target, sd, years, significance, decline),
            min(batches.step, n_runs - done),
            [seed, done],
        )
        for b, K, years, sd in settings
        for done in batches
    )
    counts = np.zeros((size, 3, 3), dtype=np.int64)
    run: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress, "prefer": "threads"}
    for number, found in enumerate(
        run_tasks(_count_trends, tasks, total=size * len(batches), description="Surveys", **run)
    ):
        counts[number // len(batches)] += found
    results = pd.DataFrame(map(_probabilities, counts))
    empty = results.iloc[:, :4].isna()
    if empty.any(axis=None):
        where = f" in {empty.any(axis=1).sum()} of {size} combinations" if size > 1 else ""
        names = listing(empty.columns[empty.any()])
        warn(
            SimulationWarning,
            "no_cases",
            "No run met the condition of {names}{where}, so the probability is NaN. Raise n_runs.",
            names=names,
            where=where,
        )
    return pd.concat([pd.DataFrame(settings, columns=list(axes)), results], axis=1)


def trend_detection(
    cycle: LifeCycle,
    observed: int | str = 0,
    target: int | str = -1,
    observation_sd: float = 0.4,
    survey_years: int = 20,
    n_runs: int = 1000,
    random_state: Seed = None,
    *,
    significance: float = 0.05,
    decline: Declines = None,
) -> pd.Series:
    """How well noisy surveys of one stage reveal the true trend in another.

    A trend is a slope of abundance on time that is significant, after the start has had time to fade.

    Parameters
    ----------
    cycle : LifeCycle
        The life cycle to simulate.
    observed, target : int or str, default=0 and -1
        Stages, by position or by name.
    observation_sd : float, default=0.4
        Of the log of the surveys.
    survey_years : int, default=20
        The length of the survey, in years.
    n_runs : int, default=1000
        The number of simulated surveys.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.
    significance : float, default=0.05
        Of the two-sided test of a slope.
    decline : Decline or list of them, optional
        Imposed after the survey's first count.

    Returns
    -------
    Series
        `target_trend`, the chance of a trend either way; `detected_given_decline` and `decline_given_detected`;
        `opposite`, the chance that two significant trends have opposite signs; and the Monte
        Carlo error of each, as `<name>_mcse`. A probability with no cases is NaN, with a warning. Then come
        `detected_given_increase` and `increase_given_detected`, which are NaN without one, since a decline often leaves
        no increases; and the plain chances `survey_decline` and `survey_increase`. With a `decline`, `survey_decline`
        is the survey's power.

    Notes
    -----
    Each run's survey starts after 90 years, and is paired with the target stage that gave rise to it. A slope is a poor
    test of a `Decline` that is over in a long survey's first years, so that warns.

    References
    ----------
    Shea, Wolf and Mangel (2006). Influence of density dependence on the detection of trends in unobserved life-history
    stages. Journal of Zoology. doi:10.1111/j.1469-7998.2006.00161.x

    Examples
    --------
    >>> bool(trend_detection(LifeCycle.coho(), random_state=0)["detected_given_decline"] < 0.25)
    True
    """
    survey: dict[str, Any] = {
        "observation_sd": check_number("observation_sd", observation_sd, 0),
        "survey_years": check_count("survey_years", survey_years, 3),
        "significance": significance,
        "decline": decline,
    }
    table = sweep_trend_detection(cycle, observed, target, n_runs=n_runs, random_state=random_state, **survey)
    return table.iloc[0, 4:].rename(None)


def survey_runs(
    cycle: LifeCycle,
    observed: int | str = 0,
    target: int | str = -1,
    observation_sd: float = 0.4,
    survey_years: int = 20,
    n_runs: int = 1000,
    random_state: Seed = None,
    *,
    significance: float = 0.05,
    decline: Declines = None,
) -> pd.DataFrame:
    """Simulated surveys, one to a row.

    Parameters
    ----------
    cycle, observed, target, observation_sd, survey_years, n_runs, random_state, significance, decline
        As for `trend_detection`.

    Returns
    -------
    DataFrame
        The survey's `slope` in individuals a year; and `survey_trend` and `target_trend`, each -1 or 1 if it is
        significant and otherwise 0.
    """
    check_limit(check_count("n_runs", n_runs), MAX_LISTED_RUNS, "runs")
    check_limit(check_count("survey_years", survey_years, 3), MAX_SURVEY_YEARS, "survey years")
    sd = check_number("observation_sd", observation_sd, 0)
    survey = Survey(
        cycle,
        stage_place(cycle, observed, "observed"),
        stage_place(cycle, target, "target"),
        sd,
        int(survey_years),
        _check_significance(significance),
        decline,
    )
    _warn_if_sudden(decline, survey.n_years)
    parts = []
    for runs in run_surveys(survey, n_runs, make_rng(random_state)):
        years = np.arange(survey_years) - (survey_years - 1) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            slope = np.exp(runs.log_counts) @ (years / (years @ years))
        parts.append(pd.DataFrame({"slope": slope, "survey_trend": runs.seen, "target_trend": runs.true}))
    table = pd.concat(parts, ignore_index=True).rename_axis("run")
    if n_lost := int(np.sum(~np.isfinite(table["slope"]))):
        warn(
            SimulationWarning,
            "counts_overflowed",
            "Nothing limits this cycle, so the counts overflow and {count} runs have no slope.",
            count=n_lost,
        )
    return table


def survey_years_needed(
    cycle: LifeCycle,
    observed: int | str = 0,
    target: int | str = -1,
    *,
    power: float = 0.8,
    max_years: int = 100,
    **options: Any,
) -> pd.Series:
    """The shortest survey that detects a decline in the target with probability `power`.

    Lengths of 5, 10, ... `max_years` are tried, and one is enough when it and all longer ones reach `power`.

    Parameters
    ----------
    cycle, observed, target
        As for `trend_detection`.
    power : float, default=0.8
        The chance of detection that is wanted.
    max_years : int, default=100
        The longest survey to try.
    **options
        `observation_sd`, `n_runs` (here 10,000), `n_jobs`, `random_state`, `progress`, `significance` and `decline`.
        With a decline, what must reach `power` is `survey_decline`, which takes the other's place below.

    Returns
    -------
    Series
        `survey_years`, which is inf if no length is enough; and `detected_given_decline` with its
        `detected_given_decline_mcse`, at that length or else at the best one.
    """
    power = check_number("power", power, 0, 1, "()")
    longest = check_count("max_years", max_years, 5)
    for name in {"shape", "capacity", "stage", "survey_years"}.intersection(options):
        raise TypeError(f"survey_years_needed takes no {name}. Use sweep_trend_detection.")
    check_number("observation_sd", options.get("observation_sd", 0.4), 0)
    lengths = [*range(5, longest, 5), longest]
    table = sweep_trend_detection(cycle, observed, target, survey_years=lengths, **{"n_runs": 10_000, **options})
    name = "survey_decline" if options.get("decline") else "detected_given_decline"
    chance = table[name].fillna(0)
    enough = (chance >= power)[::-1].cummin()[::-1]
    found = table.loc[enough.idxmax() if enough.any() else chance.idxmax()]
    found = found[["survey_years", name, f"{name}_mcse"]].rename(None)
    return found if enough.any() else found.mask(found.index == "survey_years", np.inf)
