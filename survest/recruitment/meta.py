"""The meta-analysis of Minto et al.: η1 in each population, in each species, and overall."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survest._core.arguments import check_count, check_flag, check_limit, check_number
from survest._core.display import Displayed
from survest._core.notices import counted, listing, warn
from survest._core.parallel import run_tasks
from survest._core.roles import find_years, year_column
from survest._core.surveys import rows_by_group
from survest._core.tables import as_frame, find_column, find_optional
from survest._core.types import Array, Column, Progress, Table
from survest._core.values import distinct_years, group_labels, numbers
from survest.exceptions import DataError, DataWarning, FitError
from survest.recruitment import fitting, search
from survest.recruitment.doubts import rows_on_a_curve
from survest.recruitment.estimator import HeteroscedasticStockRecruit
from survest.recruitment.likelihood import SLOPE
from survest.recruitment.specification import MAX_ROWS, Data, Specification, specify
from survest.recruitment.time_varying import TimeVaryingStockRecruit

MAX_POPULATIONS = 100_000
_MOST_AVERAGED = 4
_Z = special.ndtri(0.975)
_FATAL = {
    "eta1_runaway": "No finite eta1: the likelihood rises without limit.",
    "exact_fit": "No finite eta1: the curve fits exactly.",
    "not_converged": "The optimiser did not converge.",
}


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


class _Filters(NamedTuple):
    min_pairs: int
    min_contrast: float
    drops_curve_years: bool


class _Rows(NamedTuple):
    """One population's rows as they are in the table, gaps and all."""

    spawners: Array
    recruits: Array
    covariates: Array
    years: Array | None
    is_usable: Array  # nothing is missing, and neither count is 0
    impossible: list[Column]  # the columns that hold negative or infinite values
    known_years: Array | None  # for flags alone


class _Population(NamedTuple):
    """One population's result. It is used unless it has a `reason` not to be."""

    n: int
    n_dropped: int
    reason: str
    fit: fitting.Fit | None = None
    n_on_curve: int = 0
    species: object = None

    def row(self) -> dict[str, object]:
        """Its row in the tables of results."""
        found = {"n": self.n, "n_dropped": self.n_dropped, "reason": self.reason, "species": self.species}
        if self.fit is None:
            return found
        se = np.sqrt(self.fit.covariance[SLOPE, SLOPE])
        flags = ", ".join(self.fit.doubts + ["recruits_from_curve"] * (self.n_on_curve > 0))
        return {
            **found,
            "eta1": self.fit.estimates[SLOPE],
            "eta1_se": se,
            "flags": flags,
            "n_on_curve": self.n_on_curve,
        }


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
        The model, with log-linear variance; by default Ricker by REML. Its `covariates` and `year` name
        columns of `data`; its `spawners` and `target` are not used.
    population, species, spawners, recruits : column
    min_pairs : int, default=15
    min_contrast : float, default=5
        A population needs this many pairs, and this ratio of its largest spawners to its smallest.
    n_jobs : int, optional
    progress : bool or "auto", default="auto"
    drop_curve_years : bool, default=False
        Leave out, and count, runs of years whose recruits seem to come from an assessment's own curve.

    Returns
    -------
    MetaAnalysis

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
    spec = _specify(frame, HeteroscedasticStockRecruit(method="reml") if estimator is None else estimator, spawners)
    filters = _Filters(
        check_count("min_pairs", min_pairs),
        check_number("min_contrast", min_contrast, 1),
        check_flag("drop_curve_years", drop_curve_years),
    )
    population = find_column(frame, population, "population")
    species = find_optional(frame, species, "species")
    recruits = find_column(frame, recruits, "recruits")
    codes, names = pd.factorize(group_labels(frame, population), sort=True)
    check_limit(len(names), MAX_POPULATIONS, "populations")
    members = rows_by_group(codes)
    run = functools.partial(run_tasks, n_jobs=n_jobs, progress=progress)
    tasks = ((spec, filters, rows) for rows in _read_populations(spec, frame, recruits, members))
    found = list(run(_fit_population, tasks, total=len(names), description="Populations"))
    if species is not None:
        found = _with_species(found, members, frame, species)
    table = pd.DataFrame([each.row() for each in found], index=pd.Index(names, name=population, tupleize_cols=False))
    kept = table["reason"] == ""
    if not kept.any():
        raise FitError(f"No population could be used: {listing((f'{k} ({v})' for k, v in table['reason'].items()), 3)}")
    if table["n_dropped"].any():
        cause = "missing or zero values" + ", or recruits from a curve" * filters.drops_curve_years
        where = listing(table.index[table["n_dropped"] > 0], 4)
        warn(DataWarning, f"Left out {counted(table['n_dropped'].sum(), 'row')} with {cause}: {where}.")
    columns = ["eta1", "eta1_se", "n", "n_dropped", "flags", *["species"] * (species is not None), "n_on_curve"]
    if table.loc[kept, "n_on_curve"].any():
        flagged = table.index[kept & (table["n_on_curve"] > 0)]
        warn(
            DataWarning,
            f"In {counted(len(flagged), 'population')} ({listing(flagged, 4)}), some years' recruits lie on a curve "
            "with no scatter, as when an assessment fills them in. That distorts eta1. Pass drop_curve_years=True.",
        )
    groups = pd.DataFrame(columns=["eta1", "eta1_se", "n_populations", "method"]).rename_axis("species")
    if species is not None:
        parts = dict(list(table.assign(fit=[each.fit for each in found])[kept].groupby("species")))
        pooling = ((spec, part["fit"].tolist()) for part in parts.values())
        rows = list(run(_pool_species, pooling, total=len(parts), description="Species"))
        groups = pd.DataFrame(rows, index=pd.Index(list(parts), name="species"), columns=groups.columns)
    overall = _random_effects(*(table[kept] if species is None else groups)[["eta1", "eta1_se"]].to_numpy().T)
    return MetaAnalysis(
        table.loc[kept, columns].astype({"n_on_curve": int}),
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
    )
    if isinstance(model, TimeVaryingStockRecruit):
        return shared(year=year_column(frame) if model.year is None else model.year, drifts=True)
    return shared(year=model.year if model.ar1 else None, curve=model.curve, shape=model.shape, ar1=model.ar1)


def _read_populations(
    spec: Specification, frame: pd.DataFrame, recruits: Column, members: list[Array]
) -> Iterator[_Rows]:
    def read(label: Column) -> Array:
        return numbers(frame, label, required=False, infinite=True)

    spawners = read(spec.spawners)
    made = read(recruits)
    covariates = np.full((len(frame), len(spec.covariate_names)), np.nan)
    for label in spec.covariates.labels:
        factor = spec.covariates.factor(label)
        covariates[:, spec.covariates.places([label])] = (
            read(label)[:, None] if factor is None else factor.indicators(frame)
        )
    years = None if spec.year is None else read(spec.year)
    known = find_years(frame, spec.year)
    values = np.column_stack([spawners, made, covariates, *([] if years is None else [years])])
    is_usable = ~np.isnan(values).any(axis=1) & (spawners != 0) & (made != 0)
    is_bad = np.isinf(values) & is_usable[:, None]
    is_bad[:, :2] |= (values[:, :2] < 0) & is_usable[:, None]
    labels = [spec.spawners, recruits, *spec.covariate_names, spec.year]
    has_bad = is_bad.any()
    for rows in members:
        bad = [labels[j] for j in np.flatnonzero(is_bad[rows].any(axis=0))] if has_bad else []
        own_years = None if years is None else years[rows]
        own_known = None if known is None else known[rows]
        yield _Rows(spawners[rows], made[rows], covariates[rows], own_years, is_usable[rows], bad, own_known)


def _checked_data(spec: Specification, rows: _Rows, used: Array) -> Data:
    years = None if rows.known_years is None else rows.known_years[used]
    if rows.years is not None:
        years = distinct_years(pd.DataFrame({"year": rows.years[used]}, index=rows.years[used]), "year")
    elif spec.ar1 or (spec.drifts and years is None):
        years = used
    z = np.log(rows.recruits[used]) - np.log(rows.spawners[used])
    return Data(rows.spawners[used], z, rows.covariates[used], years)


def _fit_population(spec: Specification, filters: _Filters, rows: _Rows) -> _Population:
    used = rows.is_usable.nonzero()[0]
    try:
        if rows.impossible:
            raise DataError(f"{rows.impossible[0]!r} has negative or infinite values.")
        _check_size(filters, rows.spawners[used])
        data = _checked_data(spec, rows, used)
        on_curve = rows_on_a_curve(data)
        if filters.drops_curve_years:
            used = used[~on_curve]
            data = data.take(~on_curve)
            on_curve = on_curve[~on_curve]
            _check_size(filters, data.spawners)
        fit = fitting.fit_curve(spec, data)
    except (ValueError, ArithmeticError) as error:
        return _Population(len(used), len(rows.spawners) - len(used), str(error))
    reason = " ".join(_FATAL[name] for name in fit.doubts if name in _FATAL)
    return _Population(len(used), len(rows.spawners) - len(used), reason, fit, int(np.count_nonzero(on_curve)))


def _check_size(filters: _Filters, spawners: Array) -> None:
    if len(spawners) < filters.min_pairs:
        raise DataError(f"Too few pairs: {len(spawners)}, below min_pairs={filters.min_pairs}.")
    check_limit(len(spawners), MAX_ROWS, "rows in one population")
    values = spawners.tolist()  # Python finds the ends of a short series sooner than NumPy does
    contrast = max(values) / min(values)
    if contrast < filters.min_contrast * (1 - 1e-12):
        raise DataError(
            f"Too little contrast in spawners: {contrast:.3g}, below min_contrast={filters.min_contrast:g}."
        )


def _with_species(
    found: list[_Population], members: list[Array], frame: pd.DataFrame, label: Column
) -> list[_Population]:
    codes, names = pd.factorize(frame[label].to_numpy(dtype=object))
    named = []
    for each, rows in zip(found, members, strict=True):
        own = names[sorted(set(codes[rows].tolist()) - {-1})]
        reason = each.reason or f"It needs one name in {label!r}, and has {listing(own) or 'none'}."
        named.append(each._replace(species=own[0]) if len(own) == 1 else each._replace(reason=reason))
    return named


def _pool_species(spec: Specification, fits: list[fitting.Fit]) -> tuple[float, float, int, str]:
    """A species' row: η1, its standard error, the number of populations, and the method."""
    effects = np.array([fit.estimates[SLOPE] for fit in fits])
    weights = np.array([1 / fit.covariance[SLOPE, SLOPE] for fit in fits])
    if len(fits) <= _MOST_AVERAGED:
        return weights @ effects / weights.sum(), weights.sum() ** -0.5, len(fits), "weighted mean"
    problems = [fitting.make_problem(spec, fit.series) for fit in fits]
    pairs = [(problem, fitting.make_region(spec, problem)) for problem in problems]

    def deviances(slopes: Array) -> Array:
        return np.sum([search.slope_profile(*pair, slopes) for pair in pairs], axis=0)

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
