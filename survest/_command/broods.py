"""From the command's table to broods: pairing by a lag, leaving out gaps and zeros, and checking the last years."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survest._command.table import Table
from survest._core.inputs.values import LARGEST_LOG, numbers, refuse
from survest._core.notices import warn
from survest._core.time.finding import Naming, find_timeline, places_of
from survest._core.time.namesakes import find_namesakes
from survest._core.types import Array
from survest._core.words import counted
from survest.exceptions import DataWarning
from survest.recruitment.model.specification import Data
from survest.recruitment.results.fit_warnings import rows_on_a_curve

_FEWEST_BROODS = 8  # before the last ones, to judge those by
_MOST_INCOMPLETE = 4
_CHANCE = 0.01
_LEAST_SHORTFALL = np.log(2.5)


class Columns(NamedTuple):
    """The columns that the options name, and any observation errors that are numbers."""

    spawners: str
    recruits: str
    covariates: list[str]
    spawners_sd: float | str | None
    recruits_sd: float | str | None
    species: str | None


def _find_columns(table: Table, arguments: argparse.Namespace) -> Columns:
    table.stock = table.find(arguments.stock, "--stock") if arguments.stock else None
    return Columns(
        table.find(arguments.spawners, "--spawners"),
        table.find(arguments.recruits, "--recruits"),
        table.find_all(arguments.covariates, "--covariates"),
        table.find_error(arguments.spawners_sd, "--spawners-sd"),
        table.find_error(arguments.recruits_sd, "--recruits-sd"),
        table.find(arguments.species, "--species") if arguments.species else None,
    )


def _counts(table: Table, label: str, is_log: bool) -> str:
    """The label of a column's abundances: its own, or for logs that of a new column."""
    values = numbers(table.frame, label, required=False)
    index = table.frame.index
    if is_log:
        refuse(values > LARGEST_LOG, index, label, "value too large for a log", "For counts, leave out --logs.")
        return table.add(f"exp({label})", np.exp(values))
    remedy = "If the column holds logs already, pass --logs; if that is a code for a gap, pass it to --na-values."
    refuse(values < 0, index, label, "negative value", remedy)
    table.frame = table.frame.assign(**{label: values})
    return label


def _tell_namesakes_apart(table: Table, columns: Columns) -> None:
    """Stocks that share a name get names of their own, in a new column."""
    if table.stock is not None:
        frame = table.frame
        years = None if table.year is None else frame[table.year].to_numpy()
        amounts = [table.stock, columns.spawners, columns.recruits, *columns.covariates]
        naming = Naming(table.year or False, amounts=amounts, groups=[columns.species] if columns.species else [])
        namesakes = find_namesakes(frame, frame[table.stock].to_numpy(dtype=object), years, naming)
        namesakes.warn()
        if namesakes.shared:
            table.stock = table.add(table.stock, namesakes.names)


def _refuse_repeated_years(table: Table, amounts: list[str]) -> None:
    """Rows of several stocks must not be fitted as one stock's."""
    frame = table.frame
    if table.year is not None:
        keys = [table.year] if table.stock is None else [table.year, table.stock]
        is_repeated = frame.duplicated(keys, keep=False) & frame[keys].notna().all(axis=1)
        remedy = "Keep one row for each year of each stock."
        if table.stock is None:
            remedy = "If there are several stocks, name their column with --stock, or choose one with --where."
        refuse(
            is_repeated.to_numpy(),
            pd.Index(table.names_of(np.ones(len(frame), bool))),
            table.year,
            "repeated value",
            remedy,
        )
    if table.stock is None:
        for label, codes in places_of(find_timeline(frame, Naming(table.year or False, amounts=amounts))).items():
            warn(
                DataWarning,
                "stocks_fitted_as_one",
                "{column!r} has {count} values, but all the rows are fitted as one stock. If they are not, pass "
                "--stock {column}, or choose one with --where.",
                column=label,
                count=codes.max() + 1,
            )


def _pair(table: Table, columns: Columns, lag: int) -> tuple[Columns, Array]:
    """Bring each year's later recruits to its row. Also gives the rows whose later year the table lacks."""
    if lag < 0:
        raise ValueError(f"--lag counts the years from spawning to recruitment, so it cannot be {lag}.")
    frame = table.frame
    years = frame[table.required_year("--lag")]
    stocks = np.zeros(len(frame)) if table.stock is None else pd.factorize(frame[table.stock])[0]
    places = {key: k for k, key in enumerate(zip(stocks, years, strict=True))}
    later = np.array([places.get(key, -1) for key in zip(stocks, years + lag, strict=True)])
    moved = {}
    for role in ("recruits", "recruits_sd"):
        if isinstance(label := getattr(columns, role), str):
            values = np.where(later < 0, np.nan, numbers(frame, label, required=False)[later])
            moved[role] = table.add(f"{label} {counted(lag, 'year')} later", values)
    return columns._replace(**moved), (later < 0) & years.notna().to_numpy()  # type: ignore[arg-type]


def _leave_out_gaps_and_zeros(table: Table, columns: Columns, is_quiet: bool) -> None:
    named = [*columns[:2], *columns.covariates, *columns[3:], table.year, table.stock]
    n_before = len(table.left_out)
    for label in dict.fromkeys(each for each in named if isinstance(each, str)):
        table.leave_out(table.frame[label].isna().to_numpy(), f"with a gap in {label!r}")
    has_zeros = bool((table.frame[list(columns[:2])] == 0).any(axis=None))
    for label in columns[:2]:
        table.leave_out((table.frame[label] == 0).to_numpy(), f"with a zero in {label!r}")
    if (said := table.left_out_in_words(8)[n_before:]) and not is_quiet:
        bias = " Leaving out broods that failed makes a stock look more productive." if has_zeros else ""
        template = "{rows}{bias} If that is as it should be, pass --drop-missing."
        warn(DataWarning, "rows_left_out", template, rows=" ".join(said), bias=bias)


def count_incomplete(spawners: Array, recruits: Array) -> int:
    """How many of the last broods, in order of year, fall far short of the Ricker curve of those before them.

    They must fall short of the five before them too, so that a stock that has long been in decline is not counted.
    """
    z = np.log(recruits) - np.log(spawners)
    design = np.column_stack([np.ones(len(z)), spawners / spawners.max()])
    best = (0.0, 0)
    for count in range(1, min(_MOST_INCOMPLETE, len(z) - _FEWEST_BROODS) + 1):
        inverse = np.linalg.pinv(design[:-count])
        errors = z - design @ (inverse @ z[:-count])
        df = len(z) - count - 2
        run_length_factor = min(errors[-count - 5 : -count].mean(), 0.0) - errors[-count:]
        leverage = np.sum((design[-count:].mean(axis=0) @ inverse) ** 2)
        se = np.sqrt(errors[:-count] @ errors[:-count] / df * (1 / count + leverage))
        t = run_length_factor.mean() / max(se, 1e-12)
        if (
            run_length_factor[-1] > _LEAST_SHORTFALL
            and (run_length_factor > 0).all()
            and t > special.stdtrit(df, 1 - _CHANCE)
        ):
            best = max(best, (t, count))
    return best[1]


def _rows_by_stock(table: Table) -> list[Array]:
    """Each stock's positions in the table, in order of year."""
    frame = table.frame
    stocks = np.zeros(len(frame)) if table.stock is None else pd.factorize(frame[table.stock])[0]
    groups = pd.Series(stocks).groupby(stocks).indices.values()
    return [rows if table.year is None else rows[frame[table.year].to_numpy()[rows].argsort()] for rows in groups]


def _leave_out_curve_years(table: Table, columns: Columns) -> None:
    spawners, recruits = (table.frame[label].to_numpy() for label in columns[:2])
    years = None if table.year is None else table.frame[table.year].to_numpy()
    broods = Data(spawners, np.log(recruits) - np.log(spawners), np.empty((len(spawners), 0)), years)
    is_on_curve = np.zeros(len(spawners), dtype=bool)
    for rows in _rows_by_stock(table):
        is_on_curve[rows] = rows_on_a_curve(broods.take(rows))
    table.leave_out(is_on_curve, "whose recruits lie on a curve")


def _warn_of_incomplete_broods(table: Table, columns: Columns) -> None:
    frame = table.frame
    is_short = np.zeros(len(frame), dtype=bool)
    for rows in _rows_by_stock(table):
        count = count_incomplete(*(frame[label].to_numpy()[rows] for label in columns[:2]))
        is_short[rows[len(rows) - count :]] = True
    if is_short.any():
        remedy = "take them out of the file"
        if table.year is not None:
            years = frame[table.year]
            remedy = f"pass --years {years.min():.0f} {years[is_short].min() - 1:.0f}"
        warn(
            DataWarning,
            "incomplete_broods",
            "The last broods look incomplete: the recruits of {broods:list} are far fewer than their spawners would "
            "give, and that biases the reference points. If older fish have yet to return, {remedy}.",
            broods=table.names_of(is_short),
            remedy=remedy,
        )


def read_broods(arguments: argparse.Namespace) -> tuple[Table, Columns]:
    """The rows that are usable pairs of spawners and recruits."""
    table = Table(arguments, [arguments.spawners, arguments.recruits, *arguments.covariates], not arguments.lag)
    columns = _find_columns(table, arguments)
    if columns.spawners == columns.recruits and not arguments.lag:
        raise ValueError(f"--spawners and --recruits both name {columns.spawners!r}, which needs a --lag.")
    counts = {label: _counts(table, label, arguments.logs) for label in dict.fromkeys(columns[:2])}
    columns = columns._replace(spawners=counts[columns.spawners], recruits=counts[columns.recruits])
    _tell_namesakes_apart(table, columns)
    _refuse_repeated_years(table, [columns.spawners, columns.recruits, *columns.covariates])
    if arguments.lag:
        columns, is_unpaired = _pair(table, columns, arguments.lag)
        table.leave_out(is_unpaired, f"with no row {counted(arguments.lag, 'year')} later")
    table.keep_years(arguments.years)
    _leave_out_gaps_and_zeros(table, columns, arguments.drop_missing)
    if arguments.drop_curve_years:
        _leave_out_curve_years(table, columns)
    table.finish()
    _warn_of_incomplete_broods(table, columns)
    return table, columns
