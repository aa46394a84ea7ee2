"""A message that gives advice must have a case in this folder."""

import ast
import re

from tests.advice import (
    test_bayesian_advice,
    test_file_advice,
    test_gam_advice,
    test_many_stocks_advice,
    test_recruitment_advice,
    test_runs_advice,
    test_scikit_learn_advice,
    test_timeline_advice,
)
from tests.helpers.support import ROOT

VERBS = (
    "use|pass|give|name|drop|lower|raise|leave|check|try|fit|set|keep|correct|rename|compare|fix|take|add|remove|ask|"
    "choose|save|search|offer|divide|build|install|upgrade|look|fill|close|type|join|say|sort|run|convert|simplify|"
    "shorten|read|refit|list|switch|put|make"
)
IMPERATIVE = re.compile(rf"(^|\. )({VERBS.title()}) (?!I)|([;:]|\(if not,|, or) ({VERBS}) ")
# What no test can follow, or bring about, with the reason.
EXEMPT = {
    "Fit each {}.": "its words are filled in, and test_many_stocks_advice.py follows them",
    "Compare {changes:list}.": "its words are filled in, and test_recruitment_advice.py follows them",
    "Run again with --ar1": "it is part of a conclusion, which tests/test_command.py follows",
    "To overrule that, pass": "it is part of a note, which tests/gam/test_counting_error.py follows",
    "install survest with its extra": "the tests have the extras",
    "Install a C++ compiler": "tests/test_command.py fits without walnutpie",
    "Install survest's own": "the version is pinned",
    "Upgrade survest to open it": "it needs a later release",
    "Fit it again to see them": "tests/stored refits every stored fit",
    "The likelihood is nowhere finite": "the checks of the spawners refuse such a table first",
}


def text_of(part):
    """A part of an f-string. An argument is as a user of Python reads it."""
    if isinstance(part, ast.Constant):
        return part.value
    if getattr(getattr(part.value, "func", None), "id", "") != "argument":
        return "{}"
    name, *values = (each.value if isinstance(each, ast.Constant) else ... for each in part.value.args)
    return f"{name}=" + "".join("{}" if value is ... else repr(value) for value in values)


def messages(path):
    """The text of each string that is no docstring and no help, with {} for what is filled in."""
    tree = ast.parse(path.read_text("utf-8"))
    passed = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    passed |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.keyword) and node.arg == "help"}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr) and id(node) not in passed:
            passed |= set(map(id, node.values))
            yield "".join(map(text_of, node.values))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in passed:
            yield re.sub(r"\{(\w+=[^}]*)\}|\{\w+:(\w+=)\}", lambda mark: mark[1] or mark[2], node.value)


def test_every_message_with_advice_has_a_case():
    modules = test_bayesian_advice, test_file_advice, test_gam_advice, test_many_stocks_advice, test_recruitment_advice
    modules += (test_runs_advice, test_timeline_advice, test_scikit_learn_advice)
    known = [*EXEMPT, *(case.words for module in modules for case in module.CASES)]
    # A report's general words about each class of warning are no message's.
    paths = [path for path in ROOT.glob("survest/**/*.py") if path.name != "words.py"]
    advising = [text for path in paths for text in messages(path) if IMPERATIVE.search(text)]
    assert len(advising) > 150
    assert not [text for text in advising if not any(words in text for words in known)]
