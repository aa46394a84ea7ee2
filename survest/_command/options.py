"""The command's options."""

import argparse
import re
from typing import Any, NoReturn

from survest._core.version import VERSION

READING = ("sheet", "encoding", "sep", "decimal", "thousands", "skiprows", "header", "skipfooter", "na_values")
# Importing the library's own lists would slow --help down, so a test holds these to them.
CURVES = (
    "density_independent",
    "ricker",
    "beverton_holt",
    "schaefer",
    "deriso_schnute",
    "shepherd",
    "cushing",
    "hockey_stick",
    "depensatory_beverton_holt",
)
FAMILIES = ("gaussian", "binomial", "poisson", "negative_binomial", "gamma", "tweedie")
VARIANCES = ("constant", "loglinear", "mechanistic")
FLAG = re.compile(r"--[a-z][a-z0-9-]*")
_YEAR = "the year (default: the column that evidently is)"
_MEAN_CURVE = "use the mean curve, and not the median"
_SD = "the SD of the error in the log of {}, which is about its CV: 0.3 for 30%%"


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line."""

    def error(self, message: str) -> NoReturn:
        """Print it, and exit."""
        self.exit(2, f"Error: {message}. See {self.prog} --help.\n")


def _lines(text: str) -> Any:
    """3, [3], 0,1 or None, as `read_table`'s messages write them."""
    if text.casefold() == "none":
        return None
    try:
        places = [int(each) for each in re.split(r"[,\s]+", text.strip("[] "))]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a line's number, or a list such as 0,1") from None
    return places if len(places) > 1 or "[" in text else places[0]


def _condition(text: str) -> tuple[str, str]:
    name, is_split, value = text.partition("=")
    if not is_split:
        raise argparse.ArgumentTypeError(f"{text!r} is not COL=VALUE (a value with spaces needs quotation marks)")
    return name.strip(), value.strip()


def _age(text: str) -> tuple[int, str]:
    age, _, name = text.partition("=")
    if not age.strip().isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not AGE=COL, such as 4=age4")
    return int(age), name.strip()


def _add_series(parser: argparse.ArgumentParser, gaps: str) -> None:
    """Add the options of an analysis that can do without years, and that leaves out rows with gaps."""
    years = parser.add_mutually_exclusive_group()
    years.add_argument("--year", metavar="COL", help=_YEAR)
    years.add_argument("--no-year", action="store_true", help="the table has no years, so do not look for any")
    parser.add_argument("--logs", action="store_true", help="the abundances are natural logs already")
    parser.add_argument("--ar1", action="store_true", help="let each year's error be correlated with the last one's")
    _add_shared(parser, gaps)


def _add_shared(parser: argparse.ArgumentParser, gaps: str = "") -> None:
    group = parser.add_argument_group("choosing rows")
    group.add_argument(
        "--where",
        metavar="COL=VALUE",
        nargs="+",
        action="extend",
        type=_condition,
        default=[],
        help="keep the rows that have these values; name a column twice for either value",
    )
    group.add_argument(
        "--years", metavar=("FIRST", "LAST"), nargs=2, type=int, help="keep these years; of spawning, with --lag"
    )
    if gaps:
        group.add_argument("--drop-missing", action="store_true", help=gaps)
    group = parser.add_argument_group("saving")
    group.add_argument("--report", metavar="PAGE.html", help="write the results as one page")
    group.add_argument("--out", metavar="TABLES.xlsx", help="write the tables as a workbook")
    group = parser.add_argument_group("reading the file", "Needed only where a message asks for them.")
    unset = argparse.SUPPRESS
    group.add_argument("--sheet", default=unset, help="a workbook's sheet, by name")
    group.add_argument("--encoding", default=unset, help="such as cp1252")
    group.add_argument("--sep", default=unset, help="the separator: one character, or 'tab'")
    group.add_argument("--decimal", default=unset, help="the decimal mark: . or ,")
    group.add_argument("--thousands", default=unset, help="the thousands separator: . or ,")
    group.add_argument("--skiprows", default=unset, type=_lines, help="lines to skip: 3 at the top, or '[3]' alone")
    group.add_argument("--header", default=unset, type=_lines, help="the line of names, from 0; two, as 0,1; or None")
    group.add_argument("--skipfooter", default=unset, type=int, help="rows to leave out at the bottom")
    group.add_argument("--na-values", default=unset, nargs="+", metavar="CODE", help="codes for a missing value")
    group.add_argument(
        "--as-text", default=[], nargs="+", action="extend", metavar="COL", help="columns to keep as they are written"
    )


def _add_threshold(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--y", metavar="COL", help="log survival; or in a survey, the catch")
    parser.add_argument("--density", metavar="COL", help="log abundance at the start")
    parser.add_argument("--start", metavar="COL", help="abundance at the start, in place of --y and --density")
    parser.add_argument("--end", metavar="COL", help="abundance at the end")
    parser.add_argument("--threshold", metavar="COL", nargs="+", help="one or two environmental columns")
    parser.add_argument(
        "--smooth", metavar="COL", nargs="*", help="additive covariates, or lon,lat for a map (default: --threshold's)"
    )
    group = parser.add_argument_group(
        "surveys", "With any of these, --density is optional, and years may have many rows."
    )
    group.add_argument("--switch", metavar="COL", nargs="+", help="the terms that differ by regime, such as lon,lat")
    group.add_argument(
        "--factor", metavar="COL", nargs="+", help="columns whose levels each have an effect, such as year"
    )
    group.add_argument(
        "--family",
        choices=FAMILIES,
        default=FAMILIES[0],
        metavar="NAME",
        help=f"{', '.join(FAMILIES)} (default: gaussian)",
    )
    parser.add_argument("--density-sd", metavar="NUMBER|COL", help=_SD.format("the starting count"))
    parser.add_argument(
        "--cohorts",
        choices=("auto", "linked", "separate"),
        default="auto",
        help="linked, if a row's end is a later row's start; or else separate (default: judge by the counts)",
    )
    parser.add_argument("--figure", metavar="FIGURE.png", help="save the line, the curves or maps, and the comparison")
    _add_series(parser, "leave out rows that lack a value in use")


def _add_recruitment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--spawners", metavar="COL", required=True, help="the spawners of the row's year")
    parser.add_argument("--recruits", metavar="COL", required=True, help="those that the row's spawners made")
    parser.add_argument(
        "--lag", metavar="YEARS", type=int, help="the recruits are this many years later; 0 if they are paired already"
    )
    parser.add_argument(
        "--curve",
        choices=CURVES,
        default="ricker",
        metavar="NAME",
        help=f"for the reference points or the meta-analysis: {', '.join(CURVES)} (default: ricker)",
    )
    parser.add_argument(
        "--variance", choices=VARIANCES, metavar="NAME", help=f"{', '.join(VARIANCES)} (default: loglinear)"
    )
    parser.add_argument("--covariates", metavar="COL", nargs="+", default=[], help="each adds a term to ln(R/S)")
    parser.add_argument("--spawners-sd", metavar="NUMBER|COL", help=_SD.format("the spawners"))
    parser.add_argument("--recruits-sd", metavar="NUMBER|COL", help="the same for the recruits")
    parser.add_argument(
        "--drop-curve-years", action="store_true", help="leave out years that an assessment filled in from its curve"
    )
    group = parser.add_argument_group("reference points")
    group.add_argument(
        "--at-age",
        metavar="FILE",
        help="for a marine stock: a table of age, natural_mortality, maturity, weight and selectivity",
    )
    group.add_argument(
        "--spawners-per-recruit",
        metavar="X",
        type=float,
        default=1.0,
        help="for fish that are caught fully grown: what one recruit adds to the spawners, in their units (default: 1)",
    )
    group.add_argument("--bias-correction", action="store_true", help=_MEAN_CURVE)
    group = parser.add_argument_group("many stocks")
    group.add_argument("--stock", metavar="COL", help="names of stocks: a meta-analysis of how their variance changes")
    group.add_argument("--pool", action="store_true", help="with --stock: Ricker curves that borrow from each other")
    group.add_argument("--species", metavar="COL", help="with --stock: the species, or with --pool any group")
    _add_series(parser, "do not warn of rows that are left out for a gap or a zero")


def _add_runs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--escapement", metavar="COL", required=True, help="the spawners; it may have gaps")
    parser.add_argument("--harvest", metavar="COL", required=True, help="the catch, in the same units; 0 if closed")
    parser.add_argument(
        "--ages",
        metavar="AGE=COL",
        nargs="+",
        action="extend",
        type=_age,
        default=[],
        help="the fish of each age in the year's sample, such as 4=age4 5=age5 (default: columns with such names); "
        "or one age alone, such as 2",
    )
    for name in ("escapement", "harvest"):
        parser.add_argument(
            f"--{name}-cv",
            metavar="NUMBER|COL",
            help=f"the CV of the {name}: 0.3 for 30%% (default: its column's name with _cv, or else 0.1)",
        )
    parser.add_argument(
        "--index",
        metavar="COL[=CV]",
        nargs="+",
        action="extend",
        default=[],
        help="other measures of escapement. A CV is a number, a column, or none to estimate it (default: the column's "
        "name with _cv, or else none)",
    )
    parser.add_argument("--covariates", metavar="COL", nargs="+", default=[], help="each acts on its own year's brood")
    parser.add_argument(
        "--variance", choices=VARIANCES[:2], default="constant", metavar="NAME", help="constant (default) or loglinear"
    )
    parser.add_argument("--no-ar1", action="store_true", help="take the broods' errors as independent")
    parser.add_argument("--bias-correction", action="store_true", help=_MEAN_CURVE)
    parser.add_argument("--year", metavar="COL", help=_YEAR)
    _add_shared(parser)


def parser() -> Parser:
    """The parser of all three commands."""
    whole = Parser(prog="survest", description="How density and the environment shape survival.")
    whole.add_argument("--version", action="version", version=f"survest {VERSION}")
    commands = whole.add_subparsers(required=True, dest="command", metavar="{threshold,recruitment,runs}")
    whole.set_defaults(figure=None, at_age=None, logs=False, no_year=False, stock=None, species=None, factor=None)
    for name, add_options, summary in (
        ("threshold", _add_threshold, "compare additive, continuous and threshold models, and test the threshold"),
        (
            "recruitment",
            _add_recruitment,
            "compare stock-recruit curves and give reference points, or pool many stocks",
        ),
        ("runs", _add_runs, "fit a salmon stock's escapement, harvest and ages, for an escapement goal and a forecast"),
    ):
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        command.add_argument(
            "file", metavar="FILE", help="CSV, TSV, text, xlsx, xls or ods, with a row for each year or haul"
        )
        add_options(command)
        command.set_defaults(flags=set(FLAG.findall(command.format_usage())))
    return whole
