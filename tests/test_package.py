"""The shape of the package as a whole."""

import ast
import subprocess
import sys
from collections import Counter

import pytest

import survest
from tests.helpers.support import ROOT

FAMILIES = {"gam", "recruitment", "predation", "stages"}
BASE = {"exceptions", "_core"}
MAY_IMPORT = {
    "exceptions": set(),
    "_core": BASE,
    "datasets": BASE,
    "tables": BASE,
    "terms": BASE,
    "_bayes": BASE,
    **dict.fromkeys(FAMILIES, BASE | {"_bayes"}),
    "model_selection": BASE | FAMILIES | {"_bayes"},
    "simulation": BASE | FAMILIES | {"_bayes"},
    "plot": BASE | FAMILIES | {"_bayes", "simulation"},
}
MAY_IMPORT["_report"] = MAY_IMPORT["plot"] | {"plot"}
MAY_IMPORT["_command"] = MAY_IMPORT["_report"] | {"_report", "tables", "model_selection"}
MAY_IMPORT["__main__"] = {"_command"}
FOLDERS = {
    "gam": ["model", "splits", "solvers", "fitting", "results", "dynamics", "bootstrap"],
    "recruitment": ["model", "fitting", "results", "dynamics", "reference", "meta", "hierarchy", "runs"],
    "predation": ["model", "fitting", "results", "dynamics"],
    "stages": ["model", "fitting", "results", "dynamics"],
}
SOURCES = [path for path in ROOT.glob("survest/**/*.py") if path != ROOT / "survest" / "__init__.py"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way_and_use_only_public_parts_of_other_libraries():
    for path in SOURCES:
        own = path.relative_to(ROOT / "survest").parts[0].removesuffix(".py")
        for package, *rest in (name.split(".") for name in imports(path)):
            if package == "survest":
                assert rest[0] in MAY_IMPORT[own] | {own}, path
            else:
                assert not any(part.startswith("_") for part in rest), path


@pytest.mark.parametrize("family", sorted(FAMILIES))
def test_a_familys_folders_import_only_those_above_them(family):
    order = FOLDERS[family]
    for path in (path for path in SOURCES if family == path.relative_to(ROOT / "survest").parts[0]):
        own = path.relative_to(ROOT / "survest" / family).parts[0].removesuffix(".py")
        assert path.parent.name == family or own in order, path
        for name in imports(path):
            if name.startswith(f"survest.{family}.") and own in order:
                allowed = order[: order.index(own) + 1]
                # The meta-analysis takes an estimator as its model.
                assert name.split(".")[2] in allowed + ["estimator", "time_varying"] * (own == "meta"), (path, name)


def test_no_folder_of_code_has_more_than_fifteen_files():
    folders = Counter(path.parent for top in ("survest", "tests") for path in ROOT.glob(f"{top}/**/*.py"))
    assert not {folder: count for folder, count in folders.items() if count > 15}


def test_no_sentence_is_built_by_multiplying_text():
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                is_text = isinstance(node.left, ast.JoinedStr) or isinstance(getattr(node.left, "value", None), str)
                assert not is_text, (path, node.lineno)


def test_every_while_loop_says_what_bounds_it():
    """A kernel cannot be interrupted, so a loop that waits for a number to settle needs a count as well."""
    for path in SOURCES:
        lines = path.read_text("utf-8").splitlines()
        for node in ast.walk(ast.parse("\n".join(lines))):
            if isinstance(node, ast.While):
                assert not isinstance(node.test, ast.Constant), (path, node.lineno)
                assert "#" in "".join(lines[node.lineno - 3 : node.lineno]), (path, node.lineno)


def test_importing_loads_no_slow_library():
    script = (
        "import sys; from survest import *; "
        "print(*{'matplotlib', 'pygam', 'statsmodels', 'pooch', 'walnutpie', 'arviz_stats'} & "
        "set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True).stdout
        == "\n"
    )


def test_every_public_name_loads_when_it_is_asked_for_and_editors_are_told_of_it():
    told = {name.rpartition(".")[2] for name in imports(ROOT / "survest" / "__init__.py")}
    assert set(survest.__all__) <= told.intersection(dir(survest))
    assert all(getattr(survest, name).__name__.endswith(name) for name in survest.__all__)


def test_a_type_checker_sees_no_catch_all_for_misspelt_names():
    for path in ROOT.glob("survest/**/__init__.py"):
        defined = [node.name for node in ast.parse(path.read_text("utf-8")).body if isinstance(node, ast.FunctionDef)]
        assert "__getattr__" not in defined, path


def test_real_tables_reach_tests_through_the_fixtures_that_skip_without_them():
    readers = {"tests.helpers.support.read_table", "tests.helpers.support.pollock_table"}
    assert not [path.name for path in ROOT.glob("tests/**/test_*.py") if readers.intersection(imports(path))]
