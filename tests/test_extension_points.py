"""A family, a term, a curve, a variance or an observation error that is added in part works, or is refused."""

import ast
import dataclasses
import pickle
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from survest import AdditiveGAM, HeteroscedasticStockRecruit, StageSurvivalModel, ThresholdGAM, report
from survest._core.saving import storage
from survest.gam.fitting import fit
from survest.gam.model import term_builder
from survest.gam.model.response import families
from survest.gam.model.term import Term
from survest.recruitment.model import curves, variances
from survest.stages.model import observation
from tests.helpers.families import CASES
from tests.helpers.monte_carlo import assert_within, share_se
from tests.helpers.support import ROOT


class Geometric(families.Poisson):
    """The negative binomial with θ = 1."""

    title = "geometric"
    predictor_in_words = "The log of the mean of a geometric count"
    overdispersion_remedy = ""
    same = families.NegativeBinomial(theta=1.0)
    variance, slopes, deviance = same.variance, same.slopes, same.deviance
    log_density, count_cdf, draw = same.log_density, same.count_cdf, same.draw


def test_a_family_whose_inherited_methods_are_another_distributions_is_refused(monkeypatch):
    class Unfinished(Geometric):
        title = predictor_in_words = "unfinished"
        count_cdf = families.Poisson.count_cdf
        draw = families.Poisson.draw

    monkeypatch.setitem(families.FAMILIES, "geometric", Unfinished())
    with pytest.raises(NotImplementedError, match=r"needs a cdf that agrees.*; and a draw"):
        AdditiveGAM(family="geometric").fit(*CASES["additive"][1:3])


def test_a_family_with_another_link_is_never_fitted_as_the_gaussian_that_it_inherits_from(monkeypatch):
    class LogGaussian(families.Gaussian):
        link = families.LOG

    monkeypatch.setitem(families.FAMILIES, "log_gaussian", LogGaussian())
    with pytest.raises(NotImplementedError, match=r"a title of its own.*least squares cannot fit its link"):
        AdditiveGAM(family="log_gaussian").fit(*CASES["additive"][1:3])


def test_only_the_families_own_files_know_them_by_name():
    """Advice may name a family, and so may a default and an old pickle. Nothing compares with a name or a class."""
    classes = {kind.__name__ for family in families.FAMILIES.values() for kind in type(family).__mro__}
    classes -= {"Family", "Distribution", "ABC", "object"}
    for folder in ("gam", "plot", "_report", "_command", "model_selection", "simulation"):
        for path in (ROOT / "survest" / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))) if not path.name.startswith("famil") else ():
                if isinstance(node, ast.ImportFrom) and "famil" in node.module:
                    assert classes.isdisjoint(each.name for each in node.names), path
                if isinstance(node, ast.Compare) and "family" in ast.unparse(node):
                    words = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
                    assert words.isdisjoint(families.FAMILIES), path


@dataclasses.dataclass(frozen=True)
class Bowl(Term):
    """A term of two columns: a plane, and a penalised quadratic."""

    name: str
    reads: tuple = ()
    centres: np.ndarray = 0.0
    switches: bool = False
    width = 5
    n_unpenalised = 2

    def write(self, values, out, start):
        u, v = values[:, self.reads].T
        out[:, start : start + 5] = np.transpose([u, v, u * u, u * v, v * v]) - self.centres


@pytest.fixture
def with_a_bowl(monkeypatch):
    """A model's two linear terms become one bowl."""

    def build_terms(spec, values, y):
        bowl = Bowl("bowl", tuple(spec.linear), switches=spec.linear[0] in spec.switch)
        bowl = dataclasses.replace(bowl, centres=bowl.columns(values).mean(axis=0))
        others = [term for term in term_builder.build_terms(spec, values, y) if term.reads[0] not in spec.linear]
        return sorted([bowl, *others], key=lambda term: not term.switches)

    monkeypatch.setattr(fit, "build_terms", build_terms)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.usefixtures("with_a_bowl")
def test_a_new_term_of_two_columns_is_fitted_searched_tested_and_drawn(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (300, 3)), columns=["u", "v", "e"])
    eta = 4 + X["u"] * X["v"] * np.where(X["e"] > 0.2, 1, -1)
    y = rng.normal(eta, 0.1) if family == "gaussian" else rng.poisson(np.exp(eta))
    options = {"density": None, "smooth": (), "linear": ["u", "v"], "switch": ["u", "v"], "family": family}
    model = ThresholdGAM(**options, threshold="e").fit(X, y)
    assert model.terms_ == ["bowl"] and model.threshold_ == pytest.approx(0.2, abs=0.05)
    assert_allclose(model.partial_effects(X).sum(axis=1), eta, atol=0.2)
    assert (model.summary()["p_value"][["bowl:regime0", "bowl:regime1"]] < 1e-6).all()
    assert model.threshold_test(39, 0).pvalue == 1 / 40
    assert len(model.effect_curve("v")) == 200


@pytest.mark.usefixtures("with_a_bowl")
def test_the_tests_null_holds_both_columns_of_a_new_term():
    """A null of its first column alone would leave the bowl in the residuals, where a line in v would find it."""
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(40):
        X = pd.DataFrame(rng.uniform(-1, 1, (80, 2)), columns=["u", "v"])
        model = ThresholdGAM(density=None, smooth=(), linear=["u", "v"], switch=["u", "v"], threshold="v")
        pvalues.append(model.fit(X, rng.normal(X["u"] * X["v"], 0.1)).threshold_test(39, 0).pvalue)
    assert_within(np.mean(np.array(pvalues) <= 0.25), 0.25, share_se(0.25, 40))


class UnweightedGeometric(Geometric):
    """Its distribution forgets the row's weight."""

    title = predictor_in_words = "unweighted"

    def log_density(self, y, eta, weight):
        return self.same.log_density(y, eta, 1.0)


@dataclasses.dataclass(frozen=True)
class Powered(families.Gamma):
    """It declares its parameter as `NegativeBinomial` does, and so loses its scale."""

    power: float = 1.5
    parameters: ClassVar = (families.Parameter("power", 1.01, 1.99),)
    title = predictor_in_words = "powered"


class Unsaturated(families.Gamma):
    title = predictor_in_words = "unsaturated"
    log_density = families.Gamma().log_density

    def deviance(self, y, eta, weight):
        return 2 * weight * (y * np.exp(-eta) + eta)


@pytest.mark.parametrize(
    ("family", "lack"), [(UnweightedGeometric, "agrees"), (Powered, "SCALE"), (Unsaturated, "needs a deviance that")]
)
def test_a_family_with_a_slip_is_refused(family, lack, monkeypatch):
    monkeypatch.setitem(families.FAMILIES, "new", family())
    with pytest.raises(NotImplementedError, match=lack):
        AdditiveGAM(family="new").fit(*CASES["additive"][1:3])


def test_a_search_refuses_a_term_whose_penalty_its_screen_cannot_take(with_a_bowl, monkeypatch):
    monkeypatch.setattr(Bowl, "penalties", np.full((1, 3), 1e4))
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=["u", "v", "e", "y"])
    with pytest.raises(NotImplementedError, match="ridge penalty"):
        ThresholdGAM(density=None, smooth=(), linear=["u", "v"], switch=["u", "v"], threshold="e").fit(X, X["y"])


def test_a_projection_refuses_a_term_that_cannot_follow_the_density(monkeypatch):
    monkeypatch.setattr(term_builder.Smooth, "curve_in", Term.curve_in)
    _, X, y, *_ = CASES["additive"]
    with pytest.raises(NotImplementedError, match="needs its `curve_in`"):
        AdditiveGAM().fit(X, y).simulate(X)


def test_a_term_that_inherits_its_fields_is_stored_with_them(monkeypatch):
    for registry in ("RECORDS", "_RECORD_NAMES"):
        monkeypatch.setattr(storage, registry, dict(getattr(storage, registry)))

    @storage.record("gam.relabelled")
    class Relabelled(term_builder.Smooth):
        @property
        def label(self):
            return self.name

    monkeypatch.setattr(term_builder, "Smooth", Relabelled)
    _, X, y, *_ = CASES["additive"]
    model = AdditiveGAM().fit(X, y)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_a_new_family_of_counts_is_statsmodels_glm(monkeypatch, tmp_path):
    """Its link is not canonical, so the observed information differs from the expected one that errors come from."""
    monkeypatch.setitem(families.FAMILIES, "geometric", Geometric())
    X = CASES["additive"].X
    counts = np.round(np.exp(2 + X["wind"] / 5 + np.sin(X.index)))
    model = AdditiveGAM(density=None, smooth=(), linear=["wind"], family="geometric").fit(X, counts)
    peer = sm.GLM(counts, sm.add_constant(X["wind"]), sm.families.NegativeBinomial(alpha=1.0)).fit(tol=1e-12)
    assert_allclose(model.summary()[["estimate", "se"]], np.transpose([peer.params, peer.bse]), rtol=1e-6)
    assert model.loglik_ == pytest.approx(peer.llf)
    low, high = model.predict_interval(X).T
    assert (low <= 1).all() and (high >= stats.nbinom.ppf(0.975, 1, 1 / (1 + peer.fittedvalues))).all()
    assert "a geometric count is the sum" in report(model, tmp_path / "page.html").read_text("utf-8")


def test_a_curve_with_no_branches_is_refused(monkeypatch):
    monkeypatch.setitem(curves.CURVES, "new", curves.Curve(99))
    with pytest.raises(NotImplementedError, match="needs a branch of curve_at and tangents and beta_from"):
        HeteroscedasticStockRecruit(curve="new").fit(*CASES["recruitment"][1:3])


def test_a_curve_whose_flags_belie_the_units_of_its_alpha_is_refused(monkeypatch):
    forgetful = curves.CURVES["depensatory_beverton_holt"]._replace(shape_sets_units=False)
    monkeypatch.setitem(curves.CURVES, "new", forgetful)
    with pytest.raises(NotImplementedError, match="shape_sets_units disagrees"):
        HeteroscedasticStockRecruit(curve="new").fit(*CASES["recruitment"][1:3])


def test_a_variance_with_no_formulas_is_refused(monkeypatch):
    monkeypatch.setitem(variances.VARIANCES, "power", variances.Variance(99, (0.0, 1.0)))
    with pytest.raises(NotImplementedError, match=r"power variance is not built.*log_variance"):
        HeteroscedasticStockRecruit(variance="power").fit(*CASES["recruitment"][1:3])


def test_a_counting_error_with_no_formulas_is_refused(monkeypatch):
    monkeypatch.setitem(observation.OBSERVATIONS, "poisson", observation.Observation(99, False, True))
    with pytest.raises(NotImplementedError, match=r"poisson error is not built.*observation\.py"):
        StageSurvivalModel(adults="adults", juveniles="juveniles", observation="poisson").fit(*CASES["stages"][1:3])
