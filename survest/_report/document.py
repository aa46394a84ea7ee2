"""Putting a report together."""

import datetime
import inspect
import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from survest._core.crossval import final_estimator
from survest._core.estimator import Estimator, kept_warnings
from survest._core.inputs.arguments import check_flag
from survest._core.notices import KeptWarning, collecting
from survest._core.saving.writing import write_file
from survest._core.version import VERSION
from survest._report import contents, findings, keys, page, words
from survest._report.page import Html
from survest.recruitment import meta_analysis
from survest.recruitment.management import StockRecruitCurves
from survest.recruitment.meta.pooling import MetaAnalysis

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "matplotlib")


class Extras(NamedTuple):
    """What a report shows besides the fit."""

    sections: Mapping[str, Any]
    warnings: Sequence[KeptWarning]
    conditions: Mapping[str, Any] = {}  # options of `reference_points`
    finding: str = ""
    record: Mapping[str, str] = {}


def report(
    estimator: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    sections: Mapping[str, pd.DataFrame | pd.Series | str] | None = None,
    warnings: Sequence[str] = (),
    bias_correction: bool = False,
) -> Path:
    """Write a fit as one HTML page that needs no other file and no network.

    The page opens with the finding and what it rests on. Then come the warnings, the model in words, the estimates, the
    figures, what to cite, the date and the versions. A threshold is tested, with the default resampling.

    Parameters
    ----------
    estimator : fitted estimator, or the result of `meta_analysis`
        It may be the last step of a pipeline, or the best of a search.
    path : path
        The page. A file that is there is replaced, but only once the new page is whole.
    title : str, optional
        The page's heading.
    sections : dict of heading to table or text, optional
        More to show, such as the table of `compare`.
    warnings : list of str, default=()
        More to show among the fit's own.
    bias_correction : bool, default=False
        For a stock-recruit model, give the reference points of the mean curve, and not the median.

    Returns
    -------
    Path
        The file that was written.
    """
    conditions = {"bias_correction": check_flag("bias_correction", bias_correction)}
    if bias_correction and not isinstance(final_estimator(estimator), StockRecruitCurves):
        raise ValueError("bias_correction is for reference points, which only a stock-recruit curve has.")
    extras = Extras(sections or {}, [KeptWarning("", each) for each in warnings], conditions)
    return write_report(estimator, path, title, extras)


def write_report(estimator: Any, path: str | os.PathLike[str], title: str | None, extras: Extras) -> Path:
    """`report`, with what the command adds."""
    model = final_estimator(estimator)
    if not isinstance(model, Estimator | MetaAnalysis):
        raise TypeError(f"A report needs a fitted survest estimator; got {type(model).__name__}.")
    if isinstance(model, Estimator):
        check_is_fitted(model)
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to write the report in.")
    items = list(contents.results(model, extras.conditions))
    with collecting() as notices:
        results = list(map(_table_or_sentence, items))
        made = {item.key: result for item, result in zip(items, results, strict=True)}
        finding = findings.finding(model, made)
        pictures = [_drawn(item) for item in contents.figures(model, extras.conditions)]
    own = kept_warnings(model) if isinstance(model, Estimator) else None
    warnings: dict[str, KeptWarning] = {}
    for warning in [*(own or []), *extras.warnings, *map(KeptWarning.of, notices)]:
        warnings.setdefault(str(warning), warning)
    # The comparison with density alone comes before the threshold's test; that of curves follows reference points.
    finding.insert(0 if findings.THRESHOLD in made else len(finding), extras.finding)
    opening = [" ".join(filter(None, finding)), findings.grounds(model, made, len(warnings))]
    parts = [
        page.section("The finding", map(page.paragraph, opening)),
        page.section("Warnings", _warnings(model, list(warnings.values()))),
        page.section("The model", _described(model)),
        *(page.section(str(heading), _shown(content)) for heading, content in extras.sections.items()),
        *(page.section(item.caption, _shown(result)) for item, result in zip(items, results, strict=True)),
        page.section("Figures", pictures),
        page.section("What to cite", map(page.paragraph, _references(model))),
        page.section("Record", (page.paragraph(f"{name}: {text}") for name, text in provenance(extras.record).items())),
    ]
    write_file(target, page.page(title or f"{type(model).__name__} report", parts).encode(errors="replace"))
    return target


def _described(model: Estimator | MetaAnalysis) -> Iterator[Html]:
    yield from map(page.paragraph, words.in_words(model))
    if isinstance(model, Estimator):
        yield page.printout(model.describe())


def _shown(content: Any) -> list[Html]:
    if not isinstance(content, pd.DataFrame | pd.Series):
        return [page.paragraph(str(content))]
    table = content if isinstance(content, pd.DataFrame) else content.to_frame()
    if table.index.names == ["stock", "point"]:
        table = contents.points_by_stock(table)
    return [page.table(table), *map(page.key, keys.key_of(table))]


def _table_or_sentence(item: contents.Item) -> Any:
    """A table or a sentence."""
    try:
        return item.make()
    except ValueError as error:
        return f"This could not be worked out. {error}"


def _drawn(item: contents.Item) -> Html:
    from matplotlib import pyplot

    open_before = set(pyplot.get_fignums())
    try:
        with pyplot.ioff():
            return page.picture(np.ravel(item.make())[0].figure, item.caption)
    except ValueError as error:
        return page.paragraph(f"{item.caption} This figure could not be drawn. {error}")
    finally:
        for number in set(pyplot.get_fignums()) - open_before:
            pyplot.close(number)


def _warnings(model: Estimator | MetaAnalysis, warnings: list[KeptWarning]) -> Iterator[Html]:
    own = kept_warnings(model) if isinstance(model, Estimator) else None
    if own is None and isinstance(model, Estimator):
        yield page.paragraph("This fit was stored by survest 0.1.0, which kept no warnings. Fit it again to see them.")
    elif not warnings:
        yield page.paragraph("The fit raised none." if own is not None else "Each population's are among its flags.")
    for warning in warnings:
        yield page.warning(str(warning), words.ADVICE.get(warning.category, ""))


def _references(model: Estimator | MetaAnalysis) -> list[str]:
    """The package, and the papers in the model's own docstring."""
    kinds = [kind for kind in type(model).__mro__ if kind.__module__.startswith("survest.")]
    described = inspect.getdoc(meta_analysis if isinstance(model, MetaAnalysis) else kinds[0]) or ""
    listed = re.search(r"References\n-+\n(.*?)(\n\n\w+\n-+\n|$)", described, re.DOTALL)
    papers = [" ".join(each.split()) for each in listed[1].split("\n\n")] if listed else []
    return [*papers, f"survest {VERSION}: scikit-learn estimators for how density and the environment shape survival."]


def provenance(record: Mapping[str, str]) -> dict[str, str]:
    """The date, the `record` of how a result was made, and the versions."""
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    versions = f"survest {VERSION}, on Python {platform.python_version()}, with {libraries}."
    return {"Date": datetime.date.today().isoformat(), **record, "Versions": versions}
