"""What feeding trials report: Holling's parameters, tests of their covariates, and prey eaten against prey offered.

The attack rate is α / γ^power and the handling time 1 / α. The test refers twice the rise in log-likelihood to χ².
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survest._core.inputs.covariates import Covariates
from survest._core.inputs.frames import column_name
from survest._core.notices import attributed_to
from survest._core.significance import SeriesResult, describe_test
from survest._core.types import Array, Column
from survest._core.words import listing, quoted
from survest.predation.fitting import posterior
from survest.predation.fitting.fit import Fit, fit_cohorts
from survest.predation.model.data import Data, predator_columns
from survest.predation.model.forms import COVARIATES, OBSERVED, PREY, TIME, alpha_place, columns_of
from survest.predation.model.specification import Specification
from survest.predation.results import prediction
from survest.predation.results.intervals import Profiler
from survest.predation.results.many_intervals import intervals_by_row

_MOST_CURVES = 7


def own_covariates(spec: Specification) -> Covariates:
    """The covariates of α, and then those of γ."""
    return Covariates(spec.alpha_by.labels + spec.gamma_by.labels, spec.alpha_by.factors + spec.gamma_by.factors)


def treatment_labels(spec: Specification, covariates: Array) -> pd.Index:
    """Rows of `own_covariates`, labelled by their values."""
    n_alpha = len(spec.alpha_by.names)
    columns = spec.alpha_by.columns(covariates[:, :n_alpha]) | spec.gamma_by.columns(covariates[:, n_alpha:])
    index = pd.MultiIndex.from_arrays([np.asarray(values) for values in columns.values()], names=list(columns))
    return index if index.nlevels > 1 else index.get_level_values(0)


def _log_holling(spec: Specification, fit: Fit, k: int, covariates: Array, parameters: Array) -> Array:
    """Predator k's log attack rate and handling time for rows of parameters, at their own covariates or at one row."""
    form = spec.form
    scaling = fit.model.scaling
    own = slice(columns_of(form).alpha, columns_of(form).predators)
    place = alpha_place(form, k)
    parts = (
        parameters[:, place + 2 : alpha_place(form, k + 1)] * (covariates - scaling.centre[own]) / scaling.spread[own]
    )
    log_alpha = np.log(parameters[:, place] * scaling.units[place, place]) + parts[:, : form.n_alpha].sum(axis=1)
    log_gamma = np.log(parameters[:, place + 1] * scaling.units[place + 1, place + 1]) + parts[:, form.n_alpha :].sum(
        axis=1
    )
    return np.array([log_alpha - form.power * log_gamma, -log_alpha])


def holling_table(spec: Specification, fit: Fit, covariates: Array, index: pd.Index, tail: float) -> pd.DataFrame:
    """Each row's attack rate and handling time. A predator that is never swamped takes no time."""
    if not spec.form.has_predation:
        raise ValueError("With response='none' there is no predator, and so no attack rate.")
    distinct, places = np.unique(covariates, axis=0, return_inverse=True)
    profiler = None if fit.maximum is None else Profiler(spec, fit, tail)
    target = fit.model.target(spec)

    def quantity(k: int, which: int, row: Array, coordinates: Array) -> Array:
        return _log_holling(spec, fit, k, row, posterior.parameters_of(coordinates, target))[which]

    tables = []
    n_rates = 1 + (spec.form.power > 0)
    for k in range(spec.form.n_predators):
        found = np.full((len(distinct), 2, 3), -np.inf)
        if profiler is None or fit.maximum is None:
            for row, out in zip(distinct, found, strict=True):
                logs = _log_holling(spec, fit, k, row, fit.point)[:n_rates]
                out[:n_rates] = np.quantile(logs, [0.5, tail, 1 - tail], axis=1).T
        else:
            estimates = _log_holling(spec, fit, k, distinct, np.tile(fit.point, (len(distinct), 1)))
            found[:, :n_rates, 0] = estimates[:n_rates].T
            j = [each.place for each in spec.parameters].index(alpha_place(spec.form, k))
            rates = [functools.partial(quantity, k, which) for which in range(n_rates)]
            found[:, :n_rates, 1:] = intervals_by_row(profiler, rates, distinct, j, bool(fit.maximum.is_flat.any()))
        names = [f"{name}{end}" for name in ("attack_rate", "handling_time") for end in ("", "_lower", "_upper")]
        tables.append(pd.DataFrame(np.exp(found).reshape(-1, 6)[places.ravel()], index=index, columns=names))
    return tables[0] if len(tables) == 1 else pd.concat(tables, keys=spec.predators, names=["predator"])


def effect_test(spec: Specification, data: Data, labels: list[Column]) -> pd.Series:
    """The likelihood-ratio test that some covariates change neither α nor γ."""
    if spec.random:
        raise ValueError(
            "With random effects there is no likelihood-ratio test. Read the slopes' intervals in summary()."
        )
    both = own_covariates(spec)
    if not labels or not set(labels) <= set(both.labels):
        raise ValueError(
            f"Name columns of alpha_by or gamma_by, which has {listing(both.labels) or 'none'}; got {labels}."
        )
    columns = columns_of(spec.form)
    terms = (spec.alpha_by, columns.alpha), (spec.gamma_by, columns.gamma)
    dropped = [first + j for term, first in terms for j in term.places(labels)]
    alpha_by, gamma_by = (term.only([label for label in term.labels if label not in labels]) for term, _ in terms)
    larger = replace(spec, sampling=None, priors={})
    smaller = replace(larger, alpha_by=alpha_by, gamma_by=gamma_by)
    heights = []
    for name, own, rows in (
        ("With them", larger, data.rows),
        ("Without them", smaller, np.delete(data.rows, dropped, axis=1)),
    ):
        with attributed_to(name):
            maximum = fit_cohorts(own, replace(data, rows=rows), np.random.default_rng(0)).maximum
        assert maximum is not None
        heights.append(maximum.loglik)
    statistic = max(2 * (heights[0] - heights[1]), 0.0)
    df = len(larger.parameters) - len(smaller.parameters)
    pvalue = special.chdtrc(df, statistic)
    null = f"the predators' attack rate and handling time do not depend on {listing(map(quoted, labels))}"
    headline = describe_test("no effect", "the likelihood ratio gives", null, pvalue)
    return SeriesResult({"statistic": statistic, "df": df, "pvalue": pvalue}, headline=headline)


class _Treatments(NamedTuple):
    """Sets of rows that differ only in their prey."""

    names: list[str]
    members: Array  # each training row's


def _treatments(spec: Specification, data: Data) -> _Treatments:
    """The combinations of all else that varies; or if those are too many to draw, of the factors; or none."""
    described = dict(zip(spec.predators, data.rows[:, predator_columns(spec)].T, strict=False)) | {
        spec.time: data.rows[:, TIME]
    }
    first = COVARIATES
    for term in (spec.reach, spec.dam, spec.alpha_by, spec.gamma_by):
        if term:
            described |= term.columns(data.rows[:, first : first + len(term.names)])
            first += len(term.names)
    table = pd.DataFrame(
        {label: values for label, values in described.items() if len(pd.unique(values)) > 1},
        index=range(len(data.rows)),
    )
    for kept in (table, table.select_dtypes("category")):
        if kept.shape[1] and len(kept.drop_duplicates()) <= _MOST_CURVES:
            members = kept.groupby(list(kept), observed=True).ngroup().to_numpy()
            examples = kept.iloc[np.unique(members, return_index=True)[1]].to_dict("records")
            names = [
                ", ".join(
                    f"{column_name(label)} {value:{'g' if isinstance(value, float) else ''}}"
                    for label, value in each.items()
                )
                for each in examples
            ]
            return _Treatments(names, members)
    return _Treatments(["all rows"], np.zeros(len(data.rows), dtype=int))


def feeding_data(spec: Specification, data: Data, index: pd.Index) -> pd.DataFrame:
    """Each training row's treatment, prey, and prey lost."""
    names, members = _treatments(spec, data)
    columns = {
        "treatment": np.array(names, dtype=object)[members],
        "prey": data.prey,
        "eaten": data.prey * (1 - data.rows[:, OBSERVED]),
    }
    return pd.DataFrame(columns, index=index)


def feeding_curves(spec: Specification, data: Data, fit: Fit, tail: float) -> pd.DataFrame:
    """For each treatment, the prey that are expected to be lost, with what varies within it at its mean."""
    if not np.any(data.prey > 0):
        raise ValueError("Prey eaten need a model with a prey column.")
    prey = np.linspace(0, np.nanmax(data.prey), 100)
    names, members = _treatments(spec, data)
    parts = {}
    for number, name in enumerate(names):
        rows = np.tile(data.rows[members == number].mean(axis=0), (len(prey), 1))
        rows[:, PREY] = prey if spec.form.power > 0 else 1.0
        rows[:, columns_of(spec.form).levels :] = np.array(spec.effect_starts[1:]) - 1
        rows = fit.model.scaling.scaled(rows)
        lost = prey * (1 - np.hstack(list(prediction.survival_blocks(spec.form, fit.draws, rows))))
        lower, upper = np.quantile(lost, [tail, 1 - tail], axis=0)
        eaten = prey * (1 - prediction.mean_survival(spec.form, fit.point, rows))
        parts[name] = pd.DataFrame({"eaten": eaten, "lower": lower, "upper": upper}, index=prey)
    return pd.concat(parts, names=["treatment", spec.prey])
