import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

import survest
from survest._core.display import written
from survest.datasets import make_threshold_survival
from survest.exceptions import DataWarning
from survest.gam.results.rounding import rounded_line
from tests.helpers.families import fitted

TAGS = (
    "html head meta title style body main h1 h2 section p pre br em div table thead tbody tr th td figure img "
    "figcaption"
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.sources = []
        self.text = ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", ["continuous", "drift", "predation_ml", "stages", "chain", "pooled", "runs"])
def test_each_family_gets_a_whole_page_that_needs_nothing_else(tmp_path, name):
    model = fitted(name)
    before = plt.get_fignums()
    page = Page(survest.report(model, tmp_path / "page.html"))
    assert page.sources
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    assert "could not" not in page.text
    assert written(model.summary()["estimate"].iloc[0]) in page.text
    assert re.search("The finding.{40,700}This rests on \\d+ rows.*Columns. estimate: the best", page.text, re.S)
    assert all(words in page.text for words in ("The model", "Warnings", "(20", f"survest {survest.__version__}"))
    assert plt.get_fignums() == before


def test_a_users_text_stays_text_and_the_fits_warnings_are_shown(tmp_path):
    name = '<script>"$x_$"&amp;</script>'
    X, y = make_threshold_survival(30, random_state=0)
    X = X.rename(columns={"wind": name}).assign(log_abundance=X["log_abundance"] + 100)
    with pytest.warns(DataWarning, match="raw numbers"):
        model = survest.ThresholdGAM().fit(X, y.rename(f"<b>{name}"))
    more = {name: pd.DataFrame({name: [name]}, index=[name])}
    page = Page(survest.report(model, tmp_path / "page.html", title=name, sections=more, warnings=[name]))
    assert set(page.tags) <= set(TAGS.split())
    assert f"s({name})" in page.text
    assert "looks like raw numbers" in page.text
    assert f"threshold (p = {model.threshold_test(random_state=0).pvalue:.2g})" in page.text


def test_each_threshold_of_a_chain_is_tested(tmp_path):
    X, survival = make_threshold_survival(random_state=0)
    stage = survest.ThresholdGAM(density="log_abundance", threshold=["temperature", "wind"], smooth=["wind"])
    chain = survest.StageChain(stages=[("egg", stage)], abundances=["log_abundance"]).fit(
        X, X["log_abundance"] + survival
    )
    text = Page(survest.report(chain, tmp_path / "page.html")).text
    assert "Stage egg. Is the threshold real?" in text and "These data support a threshold (p = 0.001)" in text


def test_a_model_that_has_no_report_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(NotFittedError):
        survest.report(survest.AdditiveGAM(), tmp_path / "page.html")
    with pytest.raises(TypeError, match="survest estimator"):
        survest.report(LinearRegression(), tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (223_449.0, "223,400"),
        (-1234.56, "-1,235"),
        (999.96, "1,000"),
        (3.8283e-6, "0.000003828"),
        (0.0, "0"),
        (2e-30, "2e-30"),
    ],
)
def test_numbers_are_written_as_people_write_them(value, text):
    assert written(value) == text


@given(st.integers(0, 1000), st.sampled_from([0.0, 2000.0, 1e6]), st.sampled_from([1, 2]))
def test_a_rounded_line_leaves_every_row_on_its_side(seed, centre, n_columns):
    rng = np.random.default_rng(seed)
    points, coef = rng.normal(centre, 1, (40, n_columns)), rng.normal(size=n_columns)
    limit = np.median(points @ coef)
    line = rounded_line(coef, limit, points, points @ coef > limit)
    assert np.array_equal(points @ line.coef > line.limit, points @ coef > limit)
    assert all(float(f"{each:.7g}") == each for each in line.coef)


def test_a_report_can_be_of_the_mean_curve(tmp_path):
    model = fitted("runs")
    page = Page(survest.report(model, tmp_path / "page.html", bias_correction=True))
    goal = model.reference_points(bias_correction=True).loc["S_MSY", "estimate"]
    assert f"about {written(goal, 3)} " in page.text and "of the median curve" not in page.text
    with pytest.raises(ValueError, match="only a stock-recruit curve"):
        survest.report(fitted("additive"), tmp_path / "page.html", bias_correction=True)
