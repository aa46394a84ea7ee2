"""The meta-analysis of Minto et al.: η1 in each population, in each species, and overall."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survest._core.arguments import check_count, check_limit, check_number
from survest._core.display import Displayed
from survest._core.notices import counted, listing, warn
from survest._core.parallel import run_tasks
from survest._core.surveys import rows_by_group
from survest._core.tables import as_frame, find_column, find_columns, find_optional
from survest._core.types import Array, Column, Progress, State, Table
from survest._core.values import check_independent, check_varies, distinct_years, group_labels, numbers
from survest.exceptions import DataError, DataWarning, FitError
from survest.recruitment import fitting, search
from survest.recruitment.estimator import HeteroscedasticStockRecruit
from survest.recruitment.likelihood import SLOPE

MAX_POPULATIONS = 100_000
_MOST_AVERAGED = 4
_Z = special.ndtri(0.975)


@dataclass(frozen=True, repr=False, eq=False)
class MetaAnalysis(Displayed):
    """What `meta_analysis` returns. η1 is per unit of each population's largest spawners.

    Attributes
    ----------
    populations : DataFrame
        `eta1`, `eta1_se`, the pairs used (`n`) and left out (`n_dropped`), the fit's `flags`, and `species`.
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
    estimator: HeteroscedasticStockRecruit | None = None,
    population: Column = "stock",
    species: Column = None,
    spawners: Column = "spawners",
    recruits: Column = "recruits",
    min_pairs: int = 15,
    min_contrast: float = 5,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> MetaAnalysis:
    """Ask whether survival is more variable at low abundance, across many populations.

    A species with more than four populations gets one η1 fitted to all of them at once, and any other a
    weighted mean. Species, or without them populations, are then pooled by DerSimonian and Laird's method.

    Parameters
    ----------
    data : table
        One row for each population and brood year. A row with a missing value, or with zero spawners or
        recruits, is left out and counted.
    estimator : HeteroscedasticStockRecruit, optional
        The model, with log-linear variance; by default Ricker by REML. Its `covariates` and `year` name
        columns of `data`; its `spawners` and `target` are not used.
    population, species, spawners, recruits : column
    min_pairs : int, default=15
    min_contrast : float, default=5
        A population needs this many pairs, and this ratio of its largest spawners to its smallest.
    n_jobs : int, optional
    progress : bool or "auto", default="auto"

    Returns
    -------
    MetaAnalysis

    Examples
    --------
    >>> from survest.datasets import make_stock_recruit
    >>> X, y = make_stock_recruit(n_stocks=12, random_state=0)
    >>> bool(meta_analysis(X.assign(recruits=y)).overall["upper"] < 0)
    True
    """
    frame = as_frame(data)
    model = HeteroscedasticStockRecruit(method="reml") if estimator is None else estimator
    if not isinstance(model, HeteroscedasticStockRecruit) or model.variance != "loglinear":
        raise ValueError("estimator must be a HeteroscedasticStockRecruit with variance='loglinear', which has eta1.")
    options = fitting.check_options(model.curve, model.shape, model.variance, model.ar1, model.method)
    filters = check_count("min_pairs", min_pairs), check_number("min_contrast", min_contrast, 1)
    population = find_column(frame, population, "population")
    species = find_optional(frame, species, "species")
    year = find_optional(frame, model.year, "year") if options["ar1"] else None
    labels = [find_column(frame, spawners, "spawners"), find_column(frame, recruits, "recruits")]
    labels += find_columns(frame, model.covariates, "covariates")
    values = np.column_stack([numbers(frame, label, False, True) for label in [*labels, *[year] * (year is not None)]])
    codes, names = pd.factorize(group_labels(frame, population), sort=True)
    check_limit(len(names), MAX_POPULATIONS, "populations")
    members = rows_by_group(codes)
    run: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress}
    tasks = ((options, filters, labels, values[rows]) for rows in members)
    records = list(run_tasks(_fit_population, tasks, total=len(names), description="Populations", **run))
    if species is not None:
        _name_species(records, members, frame, species)
    table = pd.DataFrame(records, index=pd.Index(names, name=population, tupleize_cols=False))
    kept = table["reason"] == ""
    if not kept.any():
        raise FitError(f"No population could be used: {listing((f'{k} ({v})' for k, v in table['reason'].items()), 3)}")
    if table["n_dropped"].any():
        where = listing(table.index[table["n_dropped"] > 0], 4)
        warn(DataWarning, f"Left out {counted(table['n_dropped'].sum(), 'row')} with missing or zero values: {where}.")
    columns = ["eta1", "eta1_se", "n", "n_dropped", "flags", *["species"] * (species is not None)]
    groups = pd.DataFrame(columns=["eta1", "eta1_se", "n_populations", "method"]).rename_axis("species")
    if species is not None:
        parts = dict(list(table[kept].groupby("species")))
        pooling = ((options, part["series"].tolist(), part[["eta1", "eta1_se"]].to_numpy()) for part in parts.values())
        rows = list(run_tasks(_pool_species, pooling, total=len(parts), description="Species", **run))
        groups = pd.DataFrame(rows, index=pd.Index(list(parts), name="species"), columns=groups.columns)
    overall = _random_effects(*(table[kept] if species is None else groups)[["eta1", "eta1_se"]].to_numpy().T)
    return MetaAnalysis(table.loc[kept, columns], groups, table.loc[~kept, ["reason", "n", "n_dropped"]], overall)


def _fit_population(options: State, filters: tuple[int, float], labels: list[Column], values: Array) -> State:
    """One population's row of results. `values` holds the columns of `labels`, then perhaps the year."""
    used = np.flatnonzero(~np.isnan(values).any(axis=1) & (values[:, :2] != 0).all(axis=1))
    record: State = {"n": len(used), "n_dropped": len(values) - len(used), "reason": ""}
    values = values[used]
    try:
        _check_population(filters, labels, values)
        years = used if options["ar1"] else None
        if values.shape[1] > len(labels):
            years = distinct_years(pd.DataFrame({"year": values[:, -1]}, index=values[:, -1]), "year")
        z = np.log(values[:, 1]) - np.log(values[:, 0])
        series = fitting.make_series(options, values[:, 0], z, values[:, 2 : len(labels)], years)
        fit = fitting.fit_series(options, series)
    except (ValueError, ArithmeticError) as error:
        return {**record, "reason": str(error)}
    fatal = {
        "eta1_runaway": "No finite eta1: the likelihood rises without limit.",
        "exact_fit": "No finite eta1: the curve fits exactly.",
        "not_converged": "The optimiser did not converge.",
    }
    record["reason"] = " ".join(fatal[name] for name in fit["doubts"] if name in fatal)
    eta1 = fit["estimates"][SLOPE]
    se = np.sqrt(fit["covariance"][SLOPE, SLOPE])
    return {**record, "eta1": eta1, "eta1_se": se, "flags": ", ".join(fit["doubts"]), "series": series}


def _check_population(filters: tuple[int, float], labels: list[Column], values: Array) -> None:
    if np.isinf(values).any() or (values[:, :2] < 0).any():
        bad = np.isinf(values).any(axis=0) | ((values < 0).any(axis=0) & (np.arange(values.shape[1]) < 2))
        raise DataError(f"{[*labels, 'year'][int(bad.argmax())]!r} has negative or infinite values.")
    if len(values) < filters[0]:
        raise DataError(f"Too few pairs: {len(values)}, below min_pairs={filters[0]}.")
    check_limit(len(values), fitting.MAX_ROWS, "rows in one population")
    contrast = values[:, 0].max() / values[:, 0].min()
    if contrast < filters[1] * (1 - 1e-12):
        raise DataError(f"Too little contrast in spawners: {contrast:.3g}, below min_contrast={filters[1]:g}.")
    if len(labels) > 2:
        inputs = values[:, [0, *range(2, len(labels))]]
        names = [labels[0], *labels[2:]]
        check_varies(inputs, names)
        check_independent(inputs, names)


def _name_species(records: list[State], members: list[Array], frame: pd.DataFrame, label: Column) -> None:
    codes, names = pd.factorize(frame[label].to_numpy(dtype=object))
    for record, rows in zip(records, members, strict=True):
        own = names[sorted(set(codes[rows].tolist()) - {-1})]
        if len(own) == 1:
            record["species"] = own[0]
        elif not record["reason"]:
            record["reason"] = f"It needs one name in {label!r}, and has {listing(own) or 'none'}."


def _pool_species(options: State, series: list[State], fits: Array) -> tuple[float, float, int, str]:
    weights = fits[:, 1] ** -2
    if len(series) <= _MOST_AVERAGED:
        return weights @ fits[:, 0] / weights.sum(), weights.sum() ** -0.5, len(series), "weighted mean"
    problems = [fitting.make_problem(options, each) for each in series]
    pairs = [(problem, fitting.make_region(options, problem)) for problem in problems]

    def deviances(slopes: Array) -> Array:
        return np.sum([search.slope_profile(*pair, slopes) for pair in pairs], axis=0)

    # Each population's deviance rises away from its own estimate, so the joint one lies among them.
    slopes = np.linspace(fits[:, 0].min() - 0.01, fits[:, 0].max() + 0.01, 17)
    for _ in range(3):
        best = deviances(slopes).argmin()
        slopes = slopes[best] + (slopes[1] - slopes[0]) * np.linspace(-1, 1, 9)
    step = max(slopes[1] - slopes[0], 1e-3)
    below, middle, above = deviances(slopes[4] + step * np.array([-1.0, 0.0, 1.0]))
    bend = below + above - 2 * middle
    return slopes[4] + step * (below - above) / (2 * bend), step * np.sqrt(2 / bend), len(series), "joint fit"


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
