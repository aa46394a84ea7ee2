"""A short, seeded run of the stress test; that it covers the whole package; and that it reports what it should."""

import contextlib
import inspect
import itertools
import json
import random
import subprocess
import sys
import warnings

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import survest
from survest._core.inputs import arguments
from survest.exceptions import DataError
from tests.helpers.support import ROOT, ignoring
from tests.stress import calls, cases, runner
from tests.stress.journal import Journal, LogError
from tests.stress.subjects import SUBJECTS, build
from tests.stress.trial import Trial

ESTIMATORS = [name for name in survest.__all__ if inspect.isclass(getattr(survest, name))]


def test_a_short_run_finds_no_fault():
    """Every pair of options, on awkward tables, and 2,800 damaged files."""
    options = ["--cases", "0", "--files", "2800", "--workers", "1", "--unchecked"]
    done = subprocess.run([sys.executable, "-m", "tests.stress", *options], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"{name}: " in done.stdout for name in [*ESTIMATORS, "read_table", "studies"])


def test_a_run_in_slices_takes_each_case_once_and_then_ends(tmp_path):
    """A slice of no minutes runs one case."""
    log = tmp_path / "run.jsonl"
    options = [
        "--only",
        "read_table",
        "--files",
        "200",
        "--workers",
        "1",
        "--unchecked",
        "--log",
        log,
        "--minutes",
        "0",
    ]
    statuses = [subprocess.run([sys.executable, "-m", "tests.stress", *options], cwd=ROOT).returncode for _ in "ab"]
    assert statuses == [3, 0]
    assert [json.loads(line)["case"] for line in log.read_text().splitlines()[1:]] == [0, 1]


def test_a_resumed_run_keeps_its_cases_and_tries_its_faults_again_after_a_kill(tmp_path):
    log = tmp_path / "run.jsonl"
    first = Journal(log, {"seed": 0}, lambda: list("abcd"))
    first.record(0, {"faults": []})
    first.record(2, {"faults": ["crash"]})
    log.write_text(log.read_text() + '{"case": 1, "fau')
    second = Journal(log, {"seed": 0}, lambda: list("wxyz"))
    assert second.cases == list("abcd") and second.waiting() == [2, 1, 3]
    second.record(2, {"faults": []})
    assert Journal(log, {"seed": 0}, list).waiting() == [1, 3]
    with pytest.raises(LogError, match="Repeat those options"):
        Journal(log, {"seed": 1}, list)


@pytest.mark.parametrize(
    ("contents", "words"), [('{"settings": {"theme": "dark"}}', "not the log"), ('{"stress_settings": \n', "damaged")]
)
def test_another_file_or_a_damaged_log_is_refused_and_left_as_it_is(tmp_path, contents, words):
    (path := tmp_path / "log").write_text(contents)
    with pytest.raises(LogError, match=words):
        Journal(path, {}, list)
    assert path.read_text() == contents


def test_a_misspelt_subject_does_not_pass_as_a_run_of_nothing():
    done = subprocess.run([sys.executable, "-m", "tests.stress", "--only", "read"], cwd=ROOT, capture_output=True)
    assert done.returncode == 2 and b"--only has no read" in done.stderr


@pytest.mark.parametrize("line", (ROOT / "tests/stress/mended.jsonl").read_text().splitlines(), ids=itertools.count())
def test_the_rare_cases_that_long_runs_found_have_no_fault(line, tmp_path):
    assert cases.run_case(json.loads(line), tmp_path).faults == []


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_option_and_method_of_every_estimator_is_covered(name):
    kind = getattr(survest, name)
    assert set(SUBJECTS[name].options) == set(inspect.signature(kind).parameters)
    members = {each for each in dir(kind) if not each.startswith("_") and not each.endswith("_request")}
    assert members - {"get_metadata_routing"} <= calls.IN_PROPERTIES.union(calls.CALLS[name])
    assert issubclass(kind, BaseEstimator)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_named_choice_of_an_option_is_covered(name, monkeypatch):
    """The choices are those that the estimator itself checks its arguments against."""
    offered = {}

    def recording(option, value, choices):
        offered[option] = offered.get(option, set(choices)).intersection(choices)
        return value

    for module in [each for key, each in sys.modules.items() if key.startswith("survest.")]:
        if getattr(module, "check_choice", None) is arguments.check_choice and module is not arguments:
            monkeypatch.setattr(module, "check_choice", recording)
    for options in cases.covering_options(name) if name != "StageChain" else ():
        model, X, y = build(name, options, {"seed": 0, "n_rows": 40, "quirks": []})
        with ignoring(), contextlib.suppress(DataError):  # such as a random effect of the only stock
            model._specify(model._start_fit(X, y)[0])
    assert offered or name == "StageChain"
    for option in set(offered).intersection(SUBJECTS[name].options):
        assert offered[option] <= {each for value in SUBJECTS[name].options[option] for each in np.ravel(value)}, option


def test_every_figure_is_covered():
    covered = {name for each in [*calls.CALLS.values(), calls.STUDIES] for name in each}
    assert {f"plot.{name}" for name in survest.plot.__all__} <= covered


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_covering_options_have_every_pair_that_can_go_together(name):
    covered = set().union(*map(cases.pairs_of, cases.covering_options(name)))
    sound = itertools.islice(cases.sound_options(name, random.Random(1)), 500)
    assert set().union(*map(cases.pairs_of, sound)) <= covered


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        (lambda t: survest.AdditiveGAM(k=0).fit(np.eye(9), np.arange(9)), None),
        (lambda t: np.array([1.0, np.nan]), "AssertionError"),
        (lambda t: warnings.warn("", survest.exceptions.DataWarning, 1) or np.nan, None),
        (lambda t: np.linalg.cholesky(-np.eye(2)), "LinAlgError"),
        (lambda t: survest.plot.comparison(None), "TypeError"),
        (lambda t: np.minimum(np.ones(1) / 0, 1), "RuntimeWarning"),
    ],
)
def test_only_a_result_or_an_error_of_our_own_passes(check, fault):
    trial = Trial(0, lambda step: None)
    trial.step("step", check)
    assert [each["kind"].split()[0] for each in trial.faults] == [fault] * (fault is not None)


@pytest.mark.parametrize(("ending", "kind"), [("os.abort()", "crash"), ("time.sleep(60)", "no end")])
def test_a_crash_or_a_hang_is_reported_with_its_step(tmp_path, monkeypatch, ending, kind):
    script = f"""import os, time; input(); print('{{"step": "fit"}}', flush=True); {ending}"""
    monkeypatch.setattr(runner, "COMMAND", [sys.executable, "-c", script])
    (fault,) = runner.Worker(None, 3, tmp_path).run({})["faults"]
    assert fault["step"] == "fit" and fault["kind"].startswith(kind)
