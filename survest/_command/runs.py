"""`survest runs`: from escapement, harvest and age samples by calendar year to reference points and a forecast."""

import argparse

from survest._command.outcome import Outcome, show
from survest._command.table import Table
from survest._core.types import Column
from survest._report.findings import misfits_of_runs
from survest._report.goals import goal_in_words, goal_table
from survest.recruitment import AgeStructuredStockRecruit
from survest.tables.spelling import plain_name


def _cv_of(table: Table, label: str, given: str | None, option: str) -> float | str | None:
    """The CV that was given; or else the column that is named as that of `label`, if there is one."""
    if given is not None:
        return None if given.casefold() == "none" else table.find_error(given, option)
    found = next((each for each in table.frame if plain_name(each) == plain_name(f"{label} cv")), None)
    if found is not None:
        print(f"The CVs of {label!r} are taken from {found!r}. {option} gives others.")
    return found


def _ages(table: Table, given: list[tuple[int, str]]) -> dict[int, str | None] | None:
    if len(dict(given)) < len(given):
        raise ValueError("--ages names an age twice. Add up the columns of one total age in the table.")
    if len(given) > 1 and not all(name for _, name in given):
        raise ValueError("--ages has several ages, so each needs its column. Give them as in --ages 4=age4 5=age5.")
    return {age: table.find(name, "--ages") if name else None for age, name in given} or None


def _indices(table: Table, given: list[str]) -> dict[Column, float | str | None]:
    found: dict[Column, float | str | None] = {}
    for text in given:
        name, _, cv = (text, "", "") if text in table.frame else text.partition("=")
        label = table.find(name, "--index")
        found[label] = _cv_of(table, label, cv or None, f"--index {label}=CV")
    return found


def run(arguments: argparse.Namespace) -> Outcome:
    """Read the file and analyse it."""
    named = [arguments.escapement, arguments.harvest, *arguments.index, *(name for _, name in arguments.ages)]
    table = Table(arguments, named + arguments.covariates)
    escapement, harvest = table.find(arguments.escapement, "--escapement"), table.find(arguments.harvest, "--harvest")
    model = AgeStructuredStockRecruit(
        year=table.required_year("survest runs"),
        harvest=harvest,
        ages=_ages(table, arguments.ages),
        escapement_cv=_cv_of(table, escapement, arguments.escapement_cv, "--escapement-cv"),
        harvest_cv=_cv_of(table, harvest, arguments.harvest_cv, "--harvest-cv"),
        indices=_indices(table, arguments.index) or None,
        covariates=table.find_all(arguments.covariates, "--covariates") or (),
        ar1=not arguments.no_ar1,
        variance=arguments.variance,
        random_state=0,
    )
    table.keep_years(arguments.years)
    frame = table.finish()
    print(f"\n{model.fit(frame, frame[escapement])}")
    conditions = {"bias_correction": arguments.bias_correction}
    points = model.reference_points(**conditions)
    show("Reference points, with 95% intervals:", points)
    goals, forecast = goal_table(model, conditions), model.forecast()
    print(f"\n{points.attrs['assumption']}\n{goal_in_words(goals)}".rstrip())
    show("The next run, with its 95% interval:", forecast)
    for sentence in misfits_of_runs(model):
        print(sentence)
    sheets = {
        "Reference points": points.rename_axis("point"),
        "Yield profile": goals,
        "Forecast": forecast,
        "Runs": model.runs_,
        "Broods": model.broods_,
        "Estimates": model.summary().rename_axis("parameter"),
    }
    return Outcome(model, {}, sheets, conditions=conditions, table=table)
