"""`survest recruitment`: curves and reference points for one stock, or for many pooled; or their meta-analysis."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from survest._command.broods import Columns, read_broods
from survest._command.outcome import COMPARISON, Outcome, show
from survest._command.table import Table
from survest._command.voice import SecondFileVoice
from survest._core.notices import collecting, warn
from survest._core.words import listing, speaking
from survest._report.contents import points_by_stock
from survest._report.findings import meta_conclusion
from survest.exceptions import DataError, DataWarning
from survest.model_selection import compare
from survest.recruitment import HeteroscedasticStockRecruit, HierarchicalStockRecruit, meta_analysis
from survest.recruitment.model.curves import CURVES
from survest.recruitment.reference import at_age
from survest.recruitment.reference.conditions import read_conditions
from survest.tables import read_table
from survest.tables.spelling import plain_name

_COMPARED = ("ricker", "beverton_holt", "hockey_stick", "density_independent")
_MOST_FOLDS = 200


def _check_options(arguments: argparse.Namespace) -> None:
    for option in ("species", "pool"):
        if getattr(arguments, option) and not arguments.stock:
            raise ValueError(f"--{option} needs --stock.")
    if arguments.stock and not arguments.pool and arguments.variance not in (None, "loglinear"):
        raise ValueError("--stock asks how the variance changes, so it takes no other --variance than loglinear.")
    for option in ("at_age", "bias_correction"):
        if getattr(arguments, option) and arguments.stock and not arguments.pool:
            raise ValueError(f"--{option.replace('_', '-')} is for reference points, which --stock gives with --pool.")
    unbuilt = {
        f"--curve {arguments.curve}": arguments.curve != "ricker",
        f"--variance {arguments.variance}": arguments.variance not in (None, "constant"),
        "--spawners-sd": arguments.spawners_sd,
        "--recruits-sd": arguments.recruits_sd,
    }
    if arguments.pool and (given := [option for option, is_given in unbuilt.items() if is_given]):
        raise ValueError(
            f"--pool fits Ricker curves of constant variance to exact counts, so it cannot take {listing(given)}."
        )


def _read_at_age(path: str) -> pd.DataFrame:
    """The table of --at-age, whose names may differ in case, spaces, underscores and dots."""
    remedy = "Save it as one plain table in a CSV file, with decimal points and no thousands separators."
    with speaking(SecondFileVoice()), collecting() as notices:
        try:
            frame = read_table(path)
        except ValueError as error:
            raise DataError(f"--at-age {path}: {error} {remedy}") from error
        assumed = " ".join(str(note) for _, note in notices)
    if assumed:
        template = "--at-age {path}: {assumed} If it was misread: {remedy}"
        warn(DataWarning, "file_assumptions", template, path=path, assumed=assumed, remedy=remedy, column="--at-age")
    known = {plain_name(name): name for name in at_age.REQUIRED + at_age.OPTIONAL}
    frame.index += 1
    return frame.rename(columns=lambda label: known.get(plain_name(label), label))


def _conditions(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `reference_points`, checked before any fit."""
    options = {"spawners_per_recruit": arguments.spawners_per_recruit, "bias_correction": arguments.bias_correction}
    if arguments.at_age:
        options["at_age"] = _read_at_age(arguments.at_age)
    ages = read_conditions(**options).at_age
    if ages is not None and arguments.lag and arguments.lag != ages.first_age:
        warn(
            DataWarning,
            "lag_is_not_first_age",
            "--lag is {lag}, but --at-age starts at age {age}. Start it at the age at which the recruits were counted.",
            lag=arguments.lag,
            age=ages.first_age,
        )
    if ages is not None and arguments.lag is None and ages.first_age > 0:
        warn(
            DataWarning,
            "lag_is_not_first_age",
            "--at-age starts at age {age}, but each row's recruits are taken to come from that row's spawners. If the "
            "table is by calendar year, pass --lag {age}. If it is paired already, pass --lag 0.",
            age=ages.first_age,
        )
    return options


def run(arguments: argparse.Namespace) -> Outcome:
    """Read the file and analyse it."""
    _check_options(arguments)
    conditions = _conditions(arguments)
    table, columns = read_broods(arguments)
    model = HeteroscedasticStockRecruit(
        spawners=columns.spawners,
        curve=arguments.curve,
        variance=arguments.variance or "loglinear",
        covariates=columns.covariates or (),
        year=table.year or False,
        ar1=arguments.ar1,
        method="reml",
        spawners_sd=columns.spawners_sd,
        recruits_sd=columns.recruits_sd,
    )
    if arguments.pool:
        outcome = _pooled(table, columns, conditions)
    elif arguments.stock:
        outcome = _meta_analysis(model, table, columns)
    else:
        outcome = _one_stock(model, table.frame, table.frame[columns.recruits], conditions)
    return outcome._replace(conditions=conditions, table=table)


def _curves_compared(model: HeteroscedasticStockRecruit, frame: pd.DataFrame, recruits: pd.Series) -> pd.DataFrame:
    # On the scale of recruits, the few largest broods would decide. AICc needs maximum likelihood.
    shared = model.get_params() | {"target": "log_survival", "method": "ml"}
    names = [name for name in _COMPARED if model.variance != "mechanistic" or not CURVES[name].has_constant_elasticity]
    rivals = {name: HeteroscedasticStockRecruit(**shared | {"curve": name}) for name in (*names, model.curve)}
    survival = np.log(recruits / frame[model.spawners])
    with collecting():  # each curve's warnings are in its flags
        comparison = compare(rivals, frame, survival, cv=None if len(frame) <= _MOST_FOLDS else 10)
        return comparison.assign(
            flags=[", ".join(rivals[name].fit(frame, survival).flags_) for name in comparison.index]
        )


def _comparison_finding(comparison: pd.DataFrame, curve: str) -> str:
    is_beaten = comparison["delta"] > 2 * comparison["delta_se"]
    if is_beaten[curve]:
        return f"The {comparison.index[0]} curve predicts clearly better than the {curve} curve that is used here."
    if curve != "density_independent" and not is_beaten.get("density_independent", True):
        return "A model with no density dependence predicts about as well as any curve, so reference points are weak."
    return ""


def _one_stock(
    model: HeteroscedasticStockRecruit, frame: pd.DataFrame, recruits: pd.Series, conditions: dict[str, Any]
) -> Outcome:
    model.fit(frame, recruits)
    comparison = _curves_compared(model, frame, recruits)
    show(f"{COMPARISON}, as ln(recruits / spawners) (a delta under twice its delta_se is a tie):", comparison)
    finding = _comparison_finding(comparison, model.curve)
    print(f"{finding}\n" if finding else "", model, sep="\n")
    points = model.reference_points(**conditions).rename_axis("benchmark")
    show(f"Reference points of the {model.curve} curve, with 95% intervals:", points.rename_axis(None))
    exact = "" if model.spawners_sd else "Spawners are taken as exact; --spawners-sd gives their error. "
    print(f"\n{points.attrs['assumption']}\n{exact}--curve chooses another curve.")
    sheets = {"Benchmarks": points, "Estimates": model.summary().rename_axis("parameter"), "Comparison": comparison}
    return Outcome(model, {COMPARISON: comparison}, sheets, finding)


def _pooled(table: Table, columns: Columns, conditions: dict[str, Any]) -> Outcome:
    frame = table.frame
    for label in frame.columns if columns.species is None else ():
        if label.casefold() == "species" and frame[label].nunique() > 1:
            warn(
                DataWarning,
                "species_pooled",
                "Several species are pooled as one group. To keep them apart, pass --species {column}.",
                column=label,
            )
    model = HierarchicalStockRecruit(
        stock=table.stock,
        spawners=columns.spawners,
        year=table.required_year("--pool"),
        group=columns.species,
        covariates=columns.covariates or (),
    ).fit(frame, frame[columns.recruits])
    print(f"\n{model}")
    stocks = model.stocks_[["n_broods", "alpha_alone", "alpha", "alpha_lower", "alpha_upper"]]
    show("Each stock's recruits per spawner when spawners are few, alone and pooled:", stocks)
    points = model.reference_points(**conditions)
    show("Reference points, with 95% intervals:", points_by_stock(points))
    print(f"\n{points.attrs['assumption']}\nSpawners are taken as exact.")
    estimates = model.summary().rename_axis("parameter")
    sheets = {
        "Benchmarks": points,
        "Stocks": model.stocks_,
        "Year effects": model.year_effects_,
        "Estimates": estimates,
    }
    return Outcome(model, {}, sheets)


def _meta_analysis(model: HeteroscedasticStockRecruit, table: Table, columns: Columns) -> Outcome:
    result = meta_analysis(table.frame, model, table.stock, columns.species, columns.spawners, columns.recruits)
    show("Each stock's change in log variance, from no spawners to the most seen:", result.populations)
    excluded = result.excluded
    is_excluded = table.frame[table.stock].isin(excluded.index).to_numpy()
    table.leave_out(is_excluded, f"of stocks that could not be used ({listing(excluded.index, 50)})", is_named=False)
    if len(excluded):
        show("Left out:", excluded)
    print(f"\n{result}\n\n{meta_conclusion(result)}")
    sheets = {"Overall": result.overall.to_frame().T.reset_index(drop=True), "Stocks": result.populations}
    others = {"Species": result.species, "Left out": excluded}
    return Outcome(result, {}, sheets | {name: each for name, each in others.items() if len(each)})
