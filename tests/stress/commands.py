"""The command, and the functions that prepare a table, on a case's own rows. Each function takes a `Trial`."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from survest._command import recruitment, running, runs, threshold
from survest._command.options import parser
from survest._command.voice import CommandVoice
from survest._core.words import speaking
from survest.recruitment import pair_by_brood_year
from survest.stages import make_transitions
from survest.tables import add_lags
from tests.helpers import marine
from tests.stress.trial import Refused

SHARE_RUN = 0.25  # of the cases that draw the command, which takes seconds


def at_age(t):
    table = marine.life_table(
        t.pick(10, 2), t.pick(0.2, 1.0), caught=t.pick(3.0, 8.0), dome=t.pick(0.0, 0.5), spawning=t.pick(0.0, 0.5)
    )
    return t.pick(table, table.assign(catch_weight=1.3 * table["weight"]))


def as_typed(t):
    """The case's table, with its years as numbers, as split years or as dates."""
    table = t.X.assign(y=t.y).reset_index(drop=True)
    spelling = t.pick(None, None, lambda year: f"{year:.0f}/{(year + 1) % 100:02.0f}", "{:.0f}-06-01".format)
    if spelling is not None and "year" in table:
        table["year"] = table["year"].astype(float).map(spelling, na_action="ignore")
    return table


def _some(t, *options):
    """Each option, one time in three."""
    return [word for option in options if t.pick(True, False, False) for word in option.split()]


def _run(t, analysis, words, savings=("--report page.html", "--out tables.xlsx")):
    """As `survest` would, but an error is let through, so that its origin can be judged."""
    if t.rng.random() > SHARE_RUN:
        raise Refused
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        as_typed(t).to_csv("table.csv", index=False)
        at_age(t).to_csv("ages.csv", index=False)
        words = [words[0], "table.csv", *words[1:], *_some(t, *savings)]
        arguments = parser().parse_args(words)
        printed = io.StringIO()
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            speaking(CommandVoice(arguments.flags)),
        ):
            running.carry_out(analysis, arguments, words)
        assert printed.getvalue() and all(path.stat().st_size for path in Path().iterdir())


def threshold_command(t):
    words = ["threshold", "--y", "y", "--threshold", *t.pick(["sst"], ["sst", "wind"])]
    words += ["--density", "start"] * ("start" in t.X)
    if t.model.family != "gaussian" or "start" not in t.X:
        words += ["--family", t.model.family, *_some(t, "--switch wind", "--factor year")]
    else:
        words += _some(t, "--density-sd 0.1", "--ar1", t.pick("--cohorts linked", "--cohorts separate"))
    words += _some(t, t.pick("--smooth wind", "--smooth sst,wind"), "--drop-missing", t.pick("", "--no-year"))
    _run(t, threshold.run, words, ("--report page.html", "--out tables.xlsx", "--figure figure.png"))


def recruitment_command(t):
    if t.model.target != "recruits":
        raise Refused
    words = ["recruitment", "--spawners", "parents", "--recruits", "y", *_some(t, "--covariates sst")]
    if t.X["stock"].nunique() > 1:
        words += ["--stock", "stock", *_some(t, "--pool", "--as-text stock")]
    else:
        words += _some(t, "--ar1", "--lag 2", "--drop-curve-years", f"--curve {getattr(t.model, 'curve', 'ricker')}")
        words += _some(t, "--at-age ages.csv", "--bias-correction")
    _run(t, recruitment.run, words)


def runs_command(t):
    words = ["runs", "--escapement", "y", "--harvest", "caught", "--ages"]
    words += t.pick(["2=jacks", "3=threes", "4=fours"], ["2"])
    options = "--escapement-cv error", "--index weir", "--covariates sst", "--variance loglinear", "--no-ar1"
    _run(t, runs.run, [*words, *_some(t, *options, "--bias-correction")])


def brood_pairs(t):
    age = t.pick(2, {2: 0.4, 3: 0.6})
    pairs = pair_by_brood_year(as_typed(t), age, spawners="parents", recruits="y", population="stock")
    assert len(pairs) <= len(t.X)


def transitions(t):
    X, y = make_transitions(as_typed(t), adults="older", site="stock", fill_gaps=t.pick(False, True))
    assert X.index.equals(y.index)


def lags(t):
    table = as_typed(t)
    lagged = add_lags(table, ["sst"], [1, 2], by="stock")
    pd.testing.assert_frame_equal(lagged[table.columns], table)
    earlier = lagged.drop(columns=table.columns).to_numpy(float, na_value=np.nan)
    assert np.isin(earlier[~np.isnan(earlier)], table["sst"].to_numpy(float, na_value=np.nan)).all()
