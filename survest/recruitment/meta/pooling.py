"""The meta-analysis of Minto et al. (2008): η1 in each population, in each species, and overall.

A species gets an inverse-variance mean of its populations, or with more than four a joint profile likelihood. The
groups are then pooled by DerSimonian and Laird's (1986) random-effects method: with weights 1 / (se² + τ²), where τ² is
the moment estimate of the variance among them.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from scipy import special

from survest._core.display import Displayed
from survest._core.inputs.arguments import check_count, check_flag, check_limit, check_number
from survest._core.inputs.frames import as_frame, find_column, find_optional, with_index_column
from survest._core.inputs.surveys import rows_by_group
from survest._core.inputs.values import group_labels
from survest._core.notices import warn
from survest._core.parallel import progress_bar, run_tasks
from survest._core.time.arithmetic import repeated_years
from survest._core.time.finding import Naming, find_years
from survest._core.time.namesakes import find_namesakes
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Progress, Table
from survest._core.words import counted, listing
from survest.exceptions import DataWarning, FitError
from survest.recruitment.estimator import HeteroscedasticStockRecruit
from survest.recruitment.fitting import optimiser
from survest.recruitment.fitting.fit import Fit, make_problem, make_region
from survest.recruitment.fitting.likelihood import SLOPE
from survest.recruitment.meta.populations import Filters, Population, Rows, fit_block, read_populations
from survest.recruitment.model.specification import Specification, specify
from survest.recruitment.time_varying import TimeVaryingStockRecruit

MAX_POPULATIONS = 100_000
_MOST_AVERAGED = 4
# Populations are fitted in blocks, of which there are enough to share among workers.
_LARGEST_BLOCK = 64
_BLOCKS_PER_WORKER = 6
_Z = special.ndtri(0.975)


@dataclass(frozen=True, repr=False, eq=False)
class MetaAnalysis(Displayed):
    """What `meta_analysis` returns. η1 is per unit of each population's largest spawners.

    Attributes
    ----------
    populations : DataFrame
        `eta1`, `eta1_se`, the pairs used (`n`) and left out (`n_dropped`), the fit's `flags`, `species`, and
        the pairs whose recruits seem to come from an assessment's own curve (`n_on_curve`).
    species : DataFrame
        `eta1`, `eta1_se`, `n_populations` and `method`. Empty when no species column was named.
    excluded : DataFrame
        Each other population's `reason`, `n` and `n_dropped`.
    overall : Series
        `eta1`, its `se` and 95% interval `lower` to `upper`, and the variance among groups, `tau2`.
    """

    populations: pd.DataFrame
    species: pd.DataFrame
    excluded: pd.DataFrame
    overall: pd.Series

    def _display(self) -> tuple[str, pd.DataFrame]:
        species = f" of {len(self.species)} species" if len(self.species) else ""
        used = f"{counted(len(self.populations), 'population')}{species}, {len(self.excluded)} excluded"
        return f"Meta-analysis of eta1: {used}", self.overall.to_frame("overall").T


def meta_analysis(
    data: Table,
    estimator: HeteroscedasticStockRecruit | TimeVaryingStockRecruit | None = None,
    population: Column = "stock",
    species: Column = None,
    spawners: Column = "spawners",
    recruits: Column = "recruits",
    min_pairs: int = 15,
    min_contrast: float = 5,
    n_jobs: int | None = None,
    progress: Progress = "auto",
    *,
    drop_curve_years: bool = False,
) -> MetaAnalysis:
    """Ask whether survival is more variable at low abundance, across many populations.

    A species with more than four populations gets one η1 fitted to all of them at once, and any other a
    weighted mean. Species, or without them populations, are then pooled by DerSimonian and Laird's method.

    Parameters
    ----------
    data : table
        One row for each population and brood year. A row with a missing value, or with zero spawners or
        recruits, is left out and counted.
    estimator : HeteroscedasticStockRecruit or TimeVaryingStockRecruit, optional
        The model, with log-linear variance; by default Ricker by REML. Its `covariates`, `year` and
        observation errors name columns of `data`; its `spawners` and `target` are not used.
    population, species, spawners, recruits : column
        The columns of `data` that hold them. `species` may be None. Populations of one name in different species or
        regions are fitted apart, as "Bear Creek (pink)" and so on, with a warning.
    min_pairs : int, default=15
        A population needs this many pairs of spawners and recruits.
    min_contrast : float, default=5
        It also needs this ratio of its largest spawners to its smallest.
    n_jobs : int, optional
        The number of joblib workers. It changes no result.
    progress : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.
    drop_curve_years : bool, default=False
        Leave out, and count, runs of years whose recruits seem to come from an assessment's own curve.

    Returns
    -------
    MetaAnalysis
        η1 in each population, in each species and overall, and the populations that were left out.

    References
    ----------
    Minto, Myers and Blanchard (2008). Survival variability and population density in fish populations. Nature.

    Examples
    --------
    >>> from survest.datasets import make_stock_recruit
    >>> X, y = make_stock_recruit(n_stocks=12, random_state=0)
    >>> bool(meta_analysis(X.assign(recruits=y)).overall["upper"] < 0)
    True
    """
    frame = as_frame(data)
    model = HeteroscedasticStockRecruit(method="reml") if estimator is None else estimator
    frame = with_index_column(frame, getattr(model, "year", None))
    spec = _specify(frame, model, spawners)
    filters = Filters(
        check_count("min_pairs", min_pairs),
        check_number("min_contrast", min_contrast, 1),
        check_flag("drop_curve_years", drop_curve_years),
    )
    population = find_column(frame, population, "population")
    species = find_optional(frame, species, "species")
    recruits = find_column(frame, recruits, "recruits")
    amounts = [spec.spawners, recruits, spec.spawners_sd, spec.recruits_sd, population, *spec.covariates.labels]
    naming = Naming(model.year, amounts=amounts, groups=[] if species is None else [species])
    timeline = find_years(frame, naming)
    namesakes = find_namesakes(frame, group_labels(frame, population), timeline.years, naming)
    codes, names = pd.factorize(namesakes.names, sort=True)
    check_limit(len(names), MAX_POPULATIONS, "populations")
    members = rows_by_group(codes)
    namesakes.warn()
    _warn_of_repeated_years(names[np.unique(codes[repeated_years(codes, timeline.years)])])
    _check_years(spec, filters, timeline, frame)
    populations = read_populations(spec, frame, recruits, members, timeline)
    found = _fit_populations(spec, filters, populations, len(names), n_jobs, progress)
    if species is not None:
        found = _with_species(found, members, frame, species)
    table = pd.DataFrame([each.row() for each in found], index=pd.Index(names, name=population, tupleize_cols=False))
    kept = np.array([not each.reason for each in found], dtype=bool)
    used = table[kept]
    if not kept.any():
        raise FitError(f"No population could be used: {listing((f'{k} ({v})' for k, v in table['reason'].items()), 3)}")
    if table["n_dropped"].any():
        cause = "missing or zero values"
        if filters.drops_curve_years:
            cause += ", or recruits from a curve"
        where = listing(table.index[table["n_dropped"] > 0], 4)
        warn(
            DataWarning,
            "rows_left_out",
            "Left out {count} with {cause}: {populations}.",
            count=counted(table["n_dropped"].sum(), "row"),
            cause=cause,
            populations=where,
        )
    columns = ["eta1", "eta1_se", "n", "n_dropped", "flags", *["species"] * (species is not None), "n_on_curve"]
    flagged = used.index[used["n_on_curve"].to_numpy() > 0]
    if len(flagged):
        warn(
            DataWarning,
            "recruits_from_curve",
            "In {count} ({populations}), some years' recruits lie on a curve with no scatter, as when an assessment "
            "fills them in. That distorts eta1. Pass {drop_curve_years=True}.",
            count=counted(len(flagged), "population"),
            populations=listing(flagged, 4),
        )
    groups = pd.DataFrame(columns=["eta1", "eta1_se", "n_populations", "method"]).rename_axis("species")
    if species is not None:
        parts = dict(list(table.assign(fit=[each.fit for each in found])[kept].groupby("species")))
        pooling = ((spec, part["fit"].tolist()) for part in parts.values())
        rows = list(
            run_tasks(_pool_species, pooling, total=len(parts), description="Species", n_jobs=n_jobs, progress=progress)
        )
        groups = pd.DataFrame(rows, index=pd.Index(list(parts), name="species"), columns=groups.columns)
    pooled = used if species is None else groups
    overall = _random_effects(pooled["eta1"].to_numpy(), pooled["eta1_se"].to_numpy())
    return MetaAnalysis(
        used[columns],
        groups,
        table.loc[~kept, ["reason", "n", "n_dropped"]],
        overall,
    )


def _specify(frame: pd.DataFrame, model: object, spawners: Column) -> Specification:
    if not isinstance(model, HeteroscedasticStockRecruit | TimeVaryingStockRecruit) or model.variance != "loglinear":
        raise ValueError(
            "estimator must be a HeteroscedasticStockRecruit or a TimeVaryingStockRecruit with variance='loglinear', "
            "which has eta1."
        )
    shared = functools.partial(
        specify,
        frame,
        spawners=spawners,
        variance=model.variance,
        covariates=model.covariates,
        method=model.method,
        target="recruits",
        spawners_sd=model.spawners_sd,
        recruits_sd=model.recruits_sd,
    )
    if isinstance(model, TimeVaryingStockRecruit):
        return shared(year=model.year, drifts=True)
    return shared(year=model.year if model.ar1 else None, curve=model.curve, shape=model.shape, ar1=model.ar1)


def _check_years(spec: Specification, filters: Filters, timeline: Timeline, frame: pd.DataFrame) -> None:
    """A model that follows time leaves out, and counts, the rows that have no year."""
    if spec.is_ordered and timeline.years is None:
        timeline.refuse_undated(frame)
    dated = ~timeline.is_undated if spec.is_ordered else np.ones(len(frame), dtype=bool)
    timeline.take(np.flatnonzero(dated)).warn_of_years(frame.index[dated])
    if spec.is_ordered or filters.drops_curve_years:
        timeline.warn_of_guesses()


def _warn_of_repeated_years(populations: Array) -> None:
    if len(populations):
        warn(
            DataWarning,
            "repeated_years",
            "A year comes twice in {populations:names}. If a name stands for more than one stock, give each its own.",
            populations=populations,
        )


def _fit_populations(
    spec: Specification, filters: Filters, rows: Iterator[Rows], count: int, n_jobs: int | None, progress: Progress
) -> list[Population]:
    size = min(1 + count // (_BLOCKS_PER_WORKER * effective_n_jobs(n_jobs)), _LARGEST_BLOCK)
    starts = range(0, count, size)
    tasks = ((spec, filters, list(itertools.islice(rows, size))) for _ in starts)
    found = []
    with progress_bar(count, "Populations", progress) as bar:
        for block in run_tasks(fit_block, tasks, total=len(starts), description="", n_jobs=n_jobs, progress=False):
            found += block
            bar.update(len(block))
    return found


def _with_species(
    found: list[Population], members: list[Array], frame: pd.DataFrame, label: Column
) -> list[Population]:
    codes, names = pd.factorize(frame[label].to_numpy(dtype=object))
    named = []
    for each, rows in zip(found, members, strict=True):
        own = names[sorted(set(codes[rows].tolist()) - {-1})]
        reason = each.reason or f"It needs one name in {label!r}, and has none."
        named.append(replace(each, species=own[0]) if len(own) else replace(each, reason=reason))
    return named


def _pool_species(spec: Specification, fits: list[Fit]) -> tuple[float, float, int, str]:
    """A species' row: η1, its standard error, the number of populations, and the method."""
    effects = np.array([fit.estimates[SLOPE] for fit in fits])
    weights = np.array([1 / fit.covariance[SLOPE, SLOPE] for fit in fits])
    if len(fits) <= _MOST_AVERAGED:
        return weights @ effects / weights.sum(), weights.sum() ** -0.5, len(fits), "weighted mean"
    problems = [make_problem(spec, fit.series) for fit in fits]
    pairs = [(problem, make_region(spec, problem)) for problem in problems]

    def deviances(slopes: Array) -> Array:
        return np.sum([optimiser.slope_profile(*pair, slopes) for pair in pairs], axis=0)

    # Each population's deviance rises away from its own estimate, so the joint one lies among them.
    slopes = np.linspace(effects.min() - 0.01, effects.max() + 0.01, 17)
    for _ in range(3):
        best = deviances(slopes).argmin()
        slopes = slopes[best] + (slopes[1] - slopes[0]) * np.linspace(-1, 1, 9)
    step = max(slopes[1] - slopes[0], 1e-3)
    below, middle, above = deviances(slopes[4] + step * np.array([-1.0, 0.0, 1.0]))
    bend = below + above - 2 * middle
    return slopes[4] + step * (below - above) / (2 * bend), step * np.sqrt(2 / bend), len(fits), "joint fit"


def _random_effects(effects: Array, ses: Array) -> pd.Series:
    from statsmodels.stats.meta_analysis import combine_effects

    mean = effects[0]
    se = ses[0]
    tau2 = 0.0
    if len(effects) > 1:
        with np.errstate(all="ignore"):  # statsmodels does not truncate a negative tau2
            pooled = combine_effects(effects, ses**2, method_re="dl")
        tau2 = max(pooled.tau2, 0.0)
        mean, se = (pooled.mean_effect_re, pooled.sd_eff_w_re) if tau2 else (pooled.mean_effect_fe, pooled.sd_eff_w_fe)
    return pd.Series({"eta1": mean, "se": se, "lower": mean - _Z * se, "upper": mean + _Z * se, "tau2": tau2})
