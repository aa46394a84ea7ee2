"""Reading a table of transitions, linking its rows into runs, and scaling it. `model` holds its columns."""

import numpy as np
import pandas as pd

from survest._core.notices import warn
from survest._core.surveys import later_rows
from survest._core.types import Array, State
from survest._core.values import (
    NEGATIVE,
    canonical_order,
    check_independent,
    check_varies,
    distinct_years,
    group_labels,
    matrix,
    non_negative,
    refuse,
    refuse_no_log,
    whole_numbers,
)
from survest.exceptions import DataError, DataWarning
from survest.stages import layout as at


def read_covariates(frame: pd.DataFrame, model: State) -> Array:
    """The covariates, or for the Shepherd form their logs."""
    values = matrix(frame, model["covariates"])
    if not model["is_shepherd"]:
        return values
    for label, column in zip(model["covariates"], values.T, strict=True):
        refuse_no_log(column, frame.index, label)
    return np.log(values)


def check_counts(values: Array, index: pd.Index, label: object, model: State) -> None:
    """Refuse adult counts that the observation model cannot have made."""
    refuse(values < 0, index, label, "negative value", NEGATIVE)
    if model["is_lognormal"]:
        refuse(values == 0, index, label, "value of 0", "Lognormal errors never give 0: use observation='normal'.")


def _pooling(counts: Array, sites: Array, model: State) -> State:
    """Empirical Bayes: each site's mean (then that of all), the share of the variance that is real, and what is left
    of the error once counts are shrunk by that share."""
    if model["is_lognormal"] and not counts.all():
        raise DataError(
            f"{model['juveniles']!r} has zeros, which lognormal errors cannot pool. Use observation='normal'."
        )
    values = np.log(counts) if model["is_lognormal"] else counts
    means = np.bincount(sites, values) / np.bincount(sites)
    variance = np.sum((values - means[sites]) ** 2) / max(len(values) - len(means), 1)
    if not variance > model["juveniles_sd"] ** 2:
        raise DataError(
            f"{model['juveniles']!r} varies no more within sites than juveniles_sd={model['juveniles_sd']:g} alone "
            "would make it, so pooling would leave nothing of it. Check juveniles_sd."
        )
    share = 1 - model["juveniles_sd"] ** 2 / variance
    return {"pooling": (np.append(means, means.mean()), share), "juveniles_sd": model["juveniles_sd"] * np.sqrt(share)}


def _pooled(counts: Array, sites: Array, model: State) -> Array:
    if not model["pools_juveniles"]:
        return counts
    means, share = model["pooling"]
    centre = means[sites.astype(int)]
    return counts**share * np.exp((1 - share) * centre) if model["is_lognormal"] else centre + share * (counts - centre)


def read_rows(frame: pd.DataFrame, model: State, with_counts: bool = True) -> Array:
    """New data as a scaled table. A site or a year that the fit never saw is numbered -1."""
    rows = np.zeros((len(frame), at.COVARIATES + len(model["covariates"])))
    if model["site"] is not None:
        numbers = {name: k for k, name in enumerate(model["sites"])}
        rows[:, at.SITE] = [numbers.get(name, -1) for name in group_labels(frame, model["site"])]
    if with_counts:
        rows[:, at.ADULTS] = non_negative(frame, model["adults"]) / model["unit"]
        rows[:, at.JUVENILES] = (
            _pooled(non_negative(frame, model["juveniles"]), rows[:, at.SITE], model) / model["unit"]
        )
    if len(model["years"]):
        rows[:, at.YEAR] = pd.Index(model["years"]).get_indexer(whole_numbers(frame, model["year"]))
    rows[:, at.COVARIATES :] = (read_covariates(frame, model) - model["centre"]) / model["spread"]
    return rows


def _link(frame: pd.DataFrame, rows: Array, years: Array | None, model: State, name: str) -> Array:
    """For each row, the row that continues it, or -1."""
    sites = rows[:, at.SITE].astype(np.int64)
    steps = pd.Series(sites).groupby(sites).cumcount().to_numpy() if years is None else years
    later = later_rows(sites, steps, 1)[0]
    # Counts that passed through float32 differ by this much.
    differs = (later >= 0) & ~np.isclose(rows[:, at.NEXT], rows[later, at.ADULTS], rtol=1e-6, atol=0)
    if years is not None:
        remedy = f"It must be the next year's {model['adults']!r}. Build X and y with survest.stages.make_transitions."
        refuse(differs, frame.index, name, "value unlike the next year's count", remedy)
    elif differs.sum() > np.sum(later >= 0) / 2:
        warn(
            DataWarning,
            f"In most rows {name!r} is not the next row's {model['adults']!r}, so the rows are taken as separate "
            "steps, and a count that is in two rows is used twice. Name the year and site columns.",
        )
    return np.where(differs, -1, later)


def _check_predictors(rows: Array, index: pd.Index, model: State) -> None:
    columns = [{"adults": at.ADULTS, "juveniles": at.JUVENILES}[name] for name in model["density"]]
    labels = [model[name] for name in model["density"]] + model["covariates"]
    values = rows[:, [*columns, *range(at.COVARIATES, rows.shape[1])]]
    check_varies(values, labels)
    check_independent(values, labels)
    if not rows[:, at.ADULTS].any():
        raise DataError(f"{model['adults']!r} is 0 in every row, so there is no survival to learn from.")
    is_exact = model["is_lognormal"] or model["juveniles_sd"] == 0
    if model["is_shepherd"] and "juveniles" in model["density"] and is_exact:
        refuse_no_log(rows[:, at.JUVENILES], index, model["juveniles"])


def training_table(frame: pd.DataFrame, y: Array, name: str, model: State, by_year: bool) -> tuple[State, State]:
    """The scaling that new data will need, and the training rows in an order that their content alone decides.

    First come the first rows of all runs, then their second rows, and so on, since steps that do not wait on
    each other run side by side in the processor.
    """
    counts = [non_negative(frame, model[role]) for role in ("adults", "juveniles")]
    rows = np.column_stack([*counts, y, np.zeros((len(y), 3)), read_covariates(frame, model)])
    check_counts(counts[0], frame.index, model["adults"], model)
    check_counts(y, frame.index, name, model)
    _check_predictors(rows, frame.index, model)
    names = np.full(len(y), None) if model["site"] is None else group_labels(frame, model["site"])
    rows[:, at.SITE] = sites = pd.factorize(names, use_na_sentinel=False)[0]
    years = None if model["year"] is None else distinct_years(frame, model["year"], sites)
    later = _link(frame, rows, years, model, name)
    depth = np.zeros(len(y))
    for i in np.argsort(np.arange(len(y)) if years is None else years):
        if later[i] >= 0:
            depth[later[i]] = depth[i] + 1
    order = canonical_order(depth, rows[:, : at.SITE], rows[:, at.COVARIATES :], depth if years is None else years)
    rows = rows[order]
    later = later[order]
    places = np.argsort(order)
    rows[:, at.SITE] = pd.factorize(sites[order])[0]
    rows[:, at.BEFORE] = -1 - np.arange(len(y))
    rows[places[later[later >= 0]], at.BEFORE] = np.flatnonzero(later >= 0)
    scaling: State = {"unit": rows[:, at.ADULTS].mean(), "years": np.empty(0, dtype=np.int64)}
    if by_year and years is not None:
        scaling["years"], rows[:, at.YEAR] = np.unique(years[order], return_inverse=True)
    if model["pools_juveniles"]:
        scaling |= _pooling(rows[:, at.JUVENILES], rows[:, at.SITE].astype(int), model)
    rows[:, at.JUVENILES] = _pooled(rows[:, at.JUVENILES], rows[:, at.SITE], model | scaling)
    rows[:, : at.SITE] /= scaling["unit"]
    covariates = rows[:, at.COVARIATES :]
    scaling["centre"] = covariates.mean(axis=0)
    scaling["spread"] = np.ones(covariates.shape[1]) if model["is_shepherd"] else covariates.std(axis=0, ddof=1)
    rows[:, at.COVARIATES :] = (covariates - scaling["centre"]) / scaling["spread"]
    scaling["sites"] = names[order][np.unique(rows[:, at.SITE], return_index=True)[1]].tolist()
    return scaling, {"rows": np.ascontiguousarray(rows), "places": places, "y": y[order], "years": years}
