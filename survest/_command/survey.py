"""`survest threshold` on a survey: does the climate switch where, or when, the catches are made?"""

import argparse
from typing import Any

import pandas as pd
from sklearn.base import clone

from survest import plot
from survest._command.outcome import COMPARISON, Outcome, show, threshold_sheets
from survest._core.crossval import read_study
from survest._core.inputs.written_terms import factor
from survest._core.types import Column
from survest._report.findings import threshold_conclusion
from survest.gam.base import columns_to_draw, maps_of
from survest.gam.model.response.families import FAMILIES
from survest.model_selection import formulations
from survest.model_selection.comparison import ranked_by_folds

_MOST_FOLDS = 100
_WITH, _WITHOUT = "Threshold", "No threshold"


def is_asked_for(arguments: argparse.Namespace) -> bool:
    """Whether the options go beyond log survival's dependence on density."""
    return bool(arguments.switch or arguments.factor or not FAMILIES[arguments.family].has_additive_errors)


def rivals(
    density: Column,
    threshold: list[str],
    smooth: list[Any] | None,
    switch: list[Any],
    factors: list[str],
    family: str,
    **options: Any,
) -> dict[str, Any]:
    """The same terms, with a threshold and without."""
    options |= {"linear": list(map(factor, factors)), "family": family, "criterion": "reml"}
    models = formulations(density, threshold, smooth, switch=switch or "density", **options)
    return {_WITHOUT: models["GAM"], _WITH: models["TGAM"]}


def _for_new_years(model: Any) -> Any:
    """The model with a random effect of the year in place of its factor, which has no level for a year held out."""
    if not any(each.column == model.year for each in model.linear):
        return model
    model = clone(model).set_params(
        linear=[each for each in model.linear if each.column != model.year], random=[model.year]
    )
    return model.set_params(switch_intercept=False) if hasattr(model, "switch") else model


def _conclusion(comparison: pd.DataFrame) -> str:
    best, other = comparison.index
    if not comparison.loc[other, "delta"] > 2 * comparison.loc[other, "delta_se"]:
        return "The models with and without the threshold predict held-out data alike, to within two standard errors."
    verb = "better" if best == _WITH else "worse"
    return f"The threshold model predicts held-out data {verb} than the other, by more than two standard errors."


def analyse(models: dict[str, Any], X: pd.DataFrame, y: pd.Series) -> Outcome:
    """Print the comparison, the line, its test, and what may be concluded."""
    model = models[_WITH].fit(X, y)
    models = {name: _for_new_years(each) for name, each in models.items()}
    years = model.timeline_.years
    n_units = len(X) if years is None else len(pd.unique(years))
    cv, groups = (None, None) if n_units <= _MOST_FOLDS else (10, years)
    # Any split of the years lowers AIC and GCV, so they are not shown.
    comparison = ranked_by_folds(
        models, read_study(X, y, cv, groups, models.values()), None, "auto", with_criteria=False
    )
    show(f"{COMPARISON} (a delta under twice its delta_se is a tie):", comparison)
    if models[_WITH] is not model:
        note = f"To predict a new year, both have a random effect of {model.year} in place of its factor."
        comparison.attrs["assumption"] = f"{comparison.attrs.get('assumption', '')}\n{note}".strip()
    if footnote := comparison.attrs.get("assumption"):
        print(footnote)
    conclusion = _conclusion(comparison)
    test = model.threshold_test(random_state=0)
    verdict = threshold_conclusion(test, model)
    print(f"\n{conclusion}", model, test, verdict, sep="\n\n")
    verdicts = {"Does the threshold help to predict?": conclusion, "Is the threshold real?": verdict}
    return Outcome(model, {COMPARISON: comparison}, threshold_sheets(model, verdicts, comparison), conclusion)


def draw(outcome: Outcome, figure: Any) -> None:
    """Any maps and any curve that switches, above the line and the comparison."""
    model = outcome.model
    curves, surfaces = columns_to_draw(model)
    top, bottom = figure.subfigures(2, 1)
    switching = [each for each in curves if each in model.switch]
    n_maps = 2 * len(maps_of(model)[0].effects) - 1 if surfaces else 0
    chosen = (switching if switching or n_maps else curves)[: 3 - n_maps]
    axes = top.subplots(1, max(n_maps + len(chosen), 1), squeeze=False)[0]
    if n_maps:
        plot.regime_maps(model, axes=axes[:n_maps])
    for column, ax in zip(chosen, axes[n_maps:], strict=False):
        plot.regime_curves(model, column=column, ax=ax)
    left, right = bottom.subplots(1, 2)
    plot.threshold_plane(model, ax=left)
    plot.comparison(outcome.sheets["Comparison"], ax=right)
