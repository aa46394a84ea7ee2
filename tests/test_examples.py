"""The README and the examples, as a newcomer meets them. The manual's own code runs when it is built."""

import ast
import re
import runpy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survest
from tests.helpers.support import ROOT, ignoring

README = (ROOT / "README.md").read_text("utf-8")
BLOCKS = re.findall(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", README, re.S | re.M)
EXAMPLES = {
    "ThresholdGAM": "threshold_gam",
    "HeteroscedasticStockRecruit": "heteroscedastic_stock_recruit",
    "TypeIISurvivalRegressor": "type_ii_survival_regressor",
    "StageSurvivalModel": "stage_survival_model",
}
PUBLIC_MODULES = set(re.findall(r"automodule:: (\S+)", (ROOT / "docs" / "api.md").read_text("utf-8")))


@pytest.fixture
def offline(tmp_path, monkeypatch):
    monkeypatch.setenv("SURVEST_DATA", str(tmp_path))
    monkeypatch.setattr("survest.datasets.sources.HOST", "offline:")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_readmes_first_example_is_short_runs_offline_and_prints_what_it_shows(offline, unshifted, capsys):
    code, shown = BLOCKS[0]
    assert len(code.splitlines()) < 20
    assert all(f"{name}(" in code for name in ("fit", "predict", "score", "genuine_cv", "compare", "simulate"))
    exec(code, {})
    assert capsys.readouterr().out.split() == shown.split()


def test_the_readme_fits_cross_validates_and_simulates_each_estimator_on_a_real_table(
    offline, unshifted, monkeypatch, data_folder, capsys
):
    monkeypatch.setenv("SURVEST_DATA", str(data_folder / "originals"))
    names = {}
    for code, shown in BLOCKS:
        with ignoring(survest.exceptions.ConvergenceWarning):  # short chains may miss their R-hat by chance
            exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()
    assert [type(names[name]).__name__ for name in ("model", "curve", "feeding", "trout")] == list(EXAMPLES)
    assert all(np.isfinite(names[name].paths).all() for name in ("age1", "spawners", "prey", "adults"))


@pytest.mark.parametrize(
    ("estimator", "name"), [*EXAMPLES.items(), ("AgeStructuredStockRecruit", "age_structured_stock_recruit")]
)
def test_each_estimator_has_an_example_of_its_own_name(estimator, name):
    source = (ROOT / "examples" / f"{name}.py").read_text("utf-8")
    assert all(f"{call}(" in source for call in (estimator, "fit", "predict", "genuine_cv", "simulate"))


def private_names(code):
    """What some code takes from survest that docs/api.md does not list, and any private attribute that it reads."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Attribute) and re.match(r"_(?!_)", node.attr):
            yield node.attr
        elif isinstance(node, ast.Import):
            yield from {each.name for each in node.names if each.name.startswith("survest")} - PUBLIC_MODULES
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("survest"):
            module = __import__(node.module, fromlist=["__all__"])
            public = getattr(module, "__all__", dir(module)) if node.module in PUBLIC_MODULES else ()
            yield from (each.name for each in node.names if each.name not in public or each.name.startswith("_"))


def test_private_names_are_recognised():
    code = "import survest._core\nfrom survest.gam.base import BaseGAM\nfrom survest import plot\nplot._gam"
    assert list(private_names(code)) == ["survest._core", "BaseGAM", "_gam"]


def test_no_example_or_guide_uses_a_private_name():
    sources = {path.name: path.read_text("utf-8") for path in ROOT.glob("examples/*.py")}
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        sources[page.name] = "".join(re.findall(r"^```py(?:thon)?\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
    assert {name: found for name, code in sources.items() if (found := list(private_names(code)))} == {}


def quickstart(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["quickstart.py", *arguments])
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"), run_name="__main__")


def test_the_quickstart_says_that_its_table_is_simulated(offline, monkeypatch, tmp_path, capsys):
    quickstart(monkeypatch)
    assert re.search("simulated.*TGAM.*Regime 0.*Projection", capsys.readouterr().out, re.S)
    assert (tmp_path / "quickstart.png").stat().st_size > 10_000


def test_with_options_and_no_table_the_quickstart_saves_the_simulated_one(offline, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with pytest.raises(SystemExit, match=r"^0$"):
        quickstart(monkeypatch, "--out", "tables.xlsx")
    sheets = pd.read_excel("tables.xlsx", None, engine="calamine")
    assert sheets["Comparison"]["model"][0].startswith("TGAM")
    assert sheets["About"]["detail"].str.contains("simulated.csv").any()


def test_the_quickstart_takes_a_table_with_the_commands_options_and_explains_a_gap(
    offline, monkeypatch, tmp_path, capfd
):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    X, y = survest.datasets.make_threshold_survival(25, random_state=0)
    X.assign(y=y.mask(y.index == 1990)).to_csv("table.csv")
    arguments = ["table.csv", "--y", "y", "--density", "log_abundance", "--year", "year", "--threshold", "wind"]
    with pytest.raises(SystemExit, match=r"^1$"):
        quickstart(monkeypatch, *arguments)
    assert re.search(r"missing value.*row 1990", capfd.readouterr().err)
    with pytest.raises(SystemExit, match=r"^0$"):
        quickstart(monkeypatch, *arguments, "--drop-missing", "--years", "1982", "2005", "--out", "tables.xlsx")
    assert "Using 23 of the 25 rows" in capfd.readouterr().out
    assert (tmp_path / "quickstart.png").stat().st_size > 10_000 and (tmp_path / "tables.xlsx").exists()
