"""`survest threshold`: does the environment switch density dependence?"""

import argparse
import io
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone

from survest import plot
from survest._command import survey
from survest._command.outcome import COMPARISON, Outcome, show, threshold_sheets
from survest._command.table import Table, log_abundance
from survest._core.inputs.values import distinct_years, refuse
from survest._core.inputs.written_terms import columns_in
from survest._core.saving.writing import write_file
from survest._core.types import Column, Columns
from survest._report.findings import density_conclusion, threshold_conclusion
from survest.model_selection import compare, formulations
from survest.model_selection.comparison import BASELINE

_MOST_FOLDS = 100
_DENSITY = "Does survival fall with density?"


def run(arguments: argparse.Namespace) -> Outcome:
    """Read the file and analyse it."""
    given = [name for name in ("y", "density", "start", "end") if getattr(arguments, name)]
    is_survey = survey.is_asked_for(arguments)
    has_response = given in (["y", "density"], ["start", "end"]) or (is_survey and given == ["y"])
    if not has_response or len(arguments.threshold or ()) not in (1, 2):
        raise ValueError(
            "Give --y and --density, or else --start and --end; and one or two columns for --threshold. A survey needs "
            "no --density, if it has --switch, --factor or --family."
        )
    names = [*(getattr(arguments, name) for name in given), *arguments.threshold, *(arguments.smooth or [])]
    names += arguments.switch or []
    table = Table(arguments, [*names, *(part for name in names for part in name.split(","))])
    measured = [table.find(getattr(arguments, name), f"--{name}") for name in given]
    threshold = table.find_all(arguments.threshold, "--threshold")
    smooth = None if arguments.smooth is None else table.find_terms(arguments.smooth, "--smooth")
    switch = table.find_terms(arguments.switch or [], "--switch")
    factors = table.find_all(arguments.factor or [], "--factor")
    density_sd = table.find_error(arguments.density_sd, "--density-sd")
    table.keep_years(arguments.years)
    in_terms = [label for term in [*(smooth or []), *switch] for label in columns_in(term)]
    used = [*measured, *threshold, *in_terms, *factors, density_sd, table.year if arguments.ar1 else None]
    for label in dict.fromkeys(each for each in used if isinstance(each, str)):
        is_missing = table.frame[label].isna().to_numpy()
        remedy = "Fill them in, or leave those rows out with --drop-missing."
        refuse(is_missing & (not arguments.drop_missing), table.frame.index, label, "missing value", remedy)
        table.leave_out(is_missing, f"with a gap in {label!r}")
    frame = table.finish()
    if table.year is not None and not is_survey:
        hint = "Choose one stock with --where; to pool stocks or sites, use ThresholdGAM's random effects, in Python."
        distinct_years(frame.dropna(subset=table.year), table.year, hint=hint)
    if arguments.y:
        density = measured[1] if arguments.density else None
        y = frame[measured[0]]
    else:
        first, second = measured
        start, end = (log_abundance(frame, label, arguments.logs) for label in measured)
        density = first if arguments.logs else table.add(f"ln({first})", start.to_numpy())
        y = (end - start).rename(f"{second} - {first}" if arguments.logs else f"ln({second} / {first})")
    options = {"year": False if arguments.no_year else table.year, "ar1": arguments.ar1, "cohorts": arguments.cohorts}
    options["density_sd"] = density_sd
    if is_survey:
        models = survey.rivals(density, threshold, smooth, switch, factors, arguments.family, **options)
        outcome = survey.analyse(models, table.frame, y)
    else:
        outcome = analyse(rivals(density, threshold, smooth, **options), table.frame, y)
    by_row = {"regime": outcome.model.regime_, "fitted": outcome.model.predict(table.frame)}
    return outcome._replace(table=table, by_row=by_row if arguments.y else by_row | {y.name: y.to_numpy()})


def rivals(density: Column, threshold: Columns, smooth: Columns = None, **options: Any) -> dict[str, Any]:
    """The paper's three models, density alone, and the threshold model averaged over its lines."""
    models = formulations(density, threshold, smooth, baseline=True, **options)
    return models | {"TGAM averaged": clone(models["TGAM"]).set_params(average=True, criterion="reml")}


def _is_baseline_beaten(comparison: pd.DataFrame) -> bool:
    return bool(comparison.loc[BASELINE, "delta"] > 2 * comparison.loc[BASELINE, "delta_se"])


def ranked(comparison: pd.DataFrame) -> pd.DataFrame:
    """`compare`'s table, with density alone first unless it is clearly beaten.

    The lowest of five noisy scores is mostly lucky, and on real salmon that model predicts worse than density alone.
    """
    if _is_baseline_beaten(comparison):
        return comparison
    return comparison.loc[[BASELINE, *comparison.index.drop(BASELINE)]]


def has_autocorrelated_errors(model: Any) -> bool:
    """Whether a fitted model's errors are autocorrelated, by a one-sided test at 10%."""
    correlation = model.residual_autocorrelation().iloc[0]
    return bool(correlation["autocorrelation"] > 0 and correlation["pvalue"] < 0.2)


def comparison_conclusion(comparison: pd.DataFrame, is_autocorrelated: bool = False) -> str:
    """A sentence on whether any model beats the baseline. It allows for autocorrelation in the best one's errors."""
    best = comparison["delta"].idxmin()
    gap = comparison.loc[BASELINE, "delta"]
    if best == BASELINE:
        return "Nothing beats density alone: these columns did not help to predict years that the models had not seen."
    gain = f"{best!r} has {gap / comparison.loc[BASELINE, 'cv_mse']:.0%} less held-out error than density alone"
    if _is_baseline_beaten(comparison) and is_autocorrelated:
        return (
            f"The environment may help: {gain}. But successive years' errors are alike, so a held-out year's "
            "neighbours give it away to any column that changes slowly. Run again with --ar1."
        )
    if _is_baseline_beaten(comparison):
        return f"The environment helps: {gain}, which is more than two standard errors."
    return f"Nothing clearly beats density alone: {gain}, but that is within two standard errors."


def draw(outcome: Outcome, path: Path, title: str) -> None:
    """Save the threshold model's chief figures, and the comparison, as one."""
    from matplotlib.figure import Figure  # it is slow to load

    figure = Figure(figsize=(11, 8), layout="constrained")
    if BASELINE in outcome.sheets["Comparison"].index:
        axes = figure.subplots(2, 2)
        plot.threshold_plane(outcome.model, ax=axes[0, 0])
        plot.regime_curves(outcome.model, ax=axes[0, 1])
        plot.survival_surface(outcome.model, ax=axes[1, 0])
        plot.comparison(outcome.sheets["Comparison"], ax=axes[1, 1])
    else:
        survey.draw(outcome, figure)
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].casefold(), dpi=110)
    write_file(path, image.getvalue())


def analyse(models: dict[str, Any], X: pd.DataFrame, y: pd.Series) -> Outcome:
    """Print the comparison, the line, its test, and what may be concluded."""
    model = models["TGAM"].fit(X, y)
    comparison = ranked(compare(models, X, y, cv=None if len(X) <= _MOST_FOLDS else 10))
    show(
        f"{COMPARISON} (lower cv_mse is better; a delta under twice its delta_se is a tie, which density alone wins):",
        comparison,
    )
    if footnote := comparison.attrs.get("assumption"):
        print(footnote)
    conclusion = comparison_conclusion(
        comparison, not model.ar1 and has_autocorrelated_errors(models[comparison.index[0]].fit(X, y))
    )
    print(f"\n{conclusion}\n\n{model}")
    test = model.threshold_test(random_state=0)
    verdicts = {
        "Does the environment help?": conclusion,
        "Is the threshold real?": threshold_conclusion(test, model),
        _DENSITY: density_conclusion(model),
    }
    print(f"\n{test}", *list(verdicts.values())[1:], sep="\n\n")
    sheets = threshold_sheets(model, verdicts, comparison)
    return Outcome(model, {COMPARISON: comparison, _DENSITY: verdicts[_DENSITY]}, sheets, conclusion)
