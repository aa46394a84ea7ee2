"""`s` and `factor`: as values, as mgcv's terms, and on places that are badly given."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from survest import AdditiveGAM, ContinuousGAM, ThresholdGAM, plot
from survest.exceptions import DataError, DataWarning, IdentifiabilityWarning, LimitError, ReliabilityWarning
from survest.gam.base import maps_of
from survest.gam.model.surface_basis import as_places, make_surface_basis
from survest.gam.solvers import designs
from survest.gam.solvers.general_model import GeneralModel
from survest.gam.solvers.least_squares import split_design
from survest.model_selection import formulations
from survest.terms import factor, s
from tests.helpers.support import expected, finite_differences, ignoring
from tests.helpers.surveys import CASES, MAP, small_survey, survey_model

HAULS = small_survey()


def mapped(X=HAULS, term=MAP, **options):
    return AdditiveGAM(density=None, smooth=[term], **options).fit(X, X["log_catch"])


@pytest.mark.parametrize(
    "text", ["s('day')", "s('lon', 'lat', k=50)", "s(0, k=5, by='gear')", "s('x', by=factor('year'))", "factor('year')"]
)
def test_terms_are_values_that_print_as_they_were_typed(text):
    term = eval(text)
    assert repr(term) == text and term == eval(text) and len({term, eval(text), s("other"), factor("other")}) == 3
    assert (
        pickle.loads(pickle.dumps(term)) == copy.deepcopy(term) == clone(AdditiveGAM(smooth=[term])).smooth[0] == term
    )
    with pytest.raises(AttributeError):
        term.column = "other"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("s()", "one column or two"),
        ("s('a', 'b', 'c')", "one column or two"),
        ("s(['a', 'b'])", "one by one"),
        ("s('a', 'a')", "twice"),
        ("s('a', by='a')", "twice"),
        ("s('a', 'b', k=2)", "k must"),
        ("factor(s('a'))", "one by one"),
    ],
)
def test_a_term_that_means_nothing_is_refused_when_it_is_written(text, words):
    with pytest.raises(ValueError, match=words):
        eval(text)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"linear": [s("depth")]}, "belongs in a GAM's smooth"),
        ({"smooth": [factor("year")], "switch": []}, "belongs in a GAM's linear"),
        ({"smooth": [MAP, "lon"]}, "'lon' is in both smooth and s"),
        ({"smooth": [MAP, s("lat", "lon")]}, "is in both"),
        ({"smooth": [s("lon", "latt")]}, "Did you mean 'lat'"),
        ({"density": s("day", by="gear")}, "A density is one column"),
        ({"switch": ["lon", "lat"]}, r"a surface is named as s\(x, z\)"),
        ({"switch": [s("lon", "lat", k=9)]}, "another term"),
        ({"switch": [factor("day")]}, "another term"),
        ({"switch": [], "switch_intercept": False}, "nothing would differ"),
        ({"smooth": [MAP, s("day", by="effort")]}, "by takes a column of levels"),
        ({"k": {"lon": 5}}, "one basis for both"),
    ],
)
def test_terms_that_do_not_fit_together_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        survey_model(**options).fit(HAULS, HAULS["catch"])


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_term_is_mgcvs(name):
    (estimator, response), theirs = CASES[name], expected("own_survey_terms")[name]
    model = clone(estimator).fit(HAULS, HAULS[response])
    link = model._spec.family.link
    eta = np.array(theirs["link"])
    assert_allclose(model.predict(HAULS), link.mean(eta), rtol=1e-3, atol=1e-4)
    assert_allclose(model.predict_se(HAULS), theirs["se"] * link.mean_change(eta), rtol=2e-3)
    assert model.edf_ == pytest.approx(theirs["edf"], abs=0.01)
    if theirs["power"]:
        assert_allclose(model.params_[["power", "scale"]], [theirs["power"], theirs["scale"]], rtol=1e-4)
    copied = pickle.loads(pickle.dumps(model))
    moved = HAULS[:9].assign(lon=HAULS["lon"] + 0.01)
    assert str(copied) == str(model) and np.array_equal(copied.predict_interval(moved), model.predict_interval(moved))


@pytest.mark.parametrize("name", ["tweedie", "tweedie_random"])
def test_the_derivatives_in_the_power_and_the_scale_match_finite_differences(name):
    estimator = clone(CASES[name][0]).fit(HAULS, HAULS["catch"])
    model = GeneralModel(estimator._spec, estimator._data, estimator._fit.terms)
    model.use(estimator.regime_.astype(bool))
    at = model.first_parameters() + np.linspace(-1, 0.5, len(model.middle))
    found = model.expanded(at, 1e-16)
    gradient = finite_differences(lambda parameters: model.n_rows * model.objective(parameters), at, 1e-4)
    assert_allclose(found.gradient, gradient, atol=1e-3, rtol=1e-4)
    hessian = finite_differences(lambda parameters: model.expanded(parameters, 1e-16).gradient, at, 1e-3)
    # It leaves out products of changes in the weights. Newton's step sees an entry against its two diagonal ones.
    sizes = np.sqrt(np.abs(hessian.diagonal())) + 0.1
    assert_allclose(found.hessian / np.outer(sizes, sizes), hessian / np.outer(sizes, sizes), atol=0.1)
    assert_allclose(found.hessian[-2:, -2:], hessian[-2:, -2:], rtol=0.05)


@given(st.integers(0, 1000))
def test_a_design_held_by_regime_has_the_whole_ones_products(seed):
    rng = np.random.default_rng(seed)
    estimator = clone(CASES["shared_intercept"][0]).fit(HAULS, HAULS["log_catch"])
    model = GeneralModel(estimator._spec, estimator._data, estimator._fit.terms)
    above = rng.random(len(HAULS)) < rng.choice([0, 0.4])
    X = split_design(model.columns, model.layout, above)
    parted = designs.DesignByRegime(model.columns, model.coefficients.places, above)
    weights, middle = rng.normal(size=len(X)), rng.normal(size=(X.shape[1],) * 2)
    assert np.array_equal(parted.as_array(), X)
    assert_allclose(parted.times(middle), X @ middle, atol=1e-10)
    assert_allclose(parted.summed(weights), weights @ X, atol=1e-10)
    assert_allclose(parted.leverage(middle), np.diag(X @ middle @ X.T), atol=1e-10)
    for each in (weights, weights**2):
        assert_allclose(parted.gram(each, each.min() < 0), X.T @ np.diag(each) @ X, atol=1e-9)


@given(st.integers(0, 1000))
def test_a_full_basis_interpolates_as_scipys_thin_plate_spline_does(seed):
    rng = np.random.default_rng(seed)
    points, new, heights = rng.normal(50, 2, (15, 2)), rng.normal(50, 3, (6, 2)), rng.normal(size=15)
    basis = make_surface_basis(points, np.unique(as_places(points)), 15)
    coef = np.linalg.solve(np.column_stack([np.ones(15), basis.columns(points)]), heights)
    assert_allclose(coef[0] + basis.columns(new) @ coef[1:], RBFInterpolator(points, heights)(new), atol=1e-6)


def test_a_terms_own_k_wins_and_a_bare_name_keeps_the_models():
    def widths(**options):
        model = AdditiveGAM(density=None, smooth=[s("day"), s("depth", k=5), "effort", MAP], **options)
        return [term.width + 1 for term in model.fit(HAULS, HAULS["log_catch"])._fit.terms]

    assert widths(k=6) == [10, 5, 6, 30] and widths(k={"day": 7, "depth": 8}) == [7, 5, 4, 30]


def test_terms_pass_through_a_search_a_continuous_model_and_formulations():
    grid = {"smooth": [[s("lon", "lat", k=3)], [s("lon", "lat", k=15)]]}
    with ignoring():
        search = GridSearchCV(AdditiveGAM(density=None), grid, cv=3).fit(HAULS, HAULS["log_catch"])
    assert search.best_params_ == {"smooth": [s("lon", "lat", k=15)]}
    model = ContinuousGAM(density=s("effort", k=3), smooth=[MAP, "day"], linear=[factor("year")], form="auto")
    assert model.fit(HAULS, HAULS["log_catch"]).terms_[:4] == ["s(effort)", "s(day)", "year", "s(lon,lat)"]
    assert "effort*day" in model.terms_[-1]
    models = formulations(None, "sst", [MAP], switch=[MAP], linear=[factor("year")])
    assert models["GAM"].smooth == models["TGAM"].smooth == [MAP]
    assert formulations(None, "sst", ["day"], switch=[MAP], random=["year"])["GAM"].smooth == ["sst", "day", MAP]


@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({"linear": ["day"], "switch": ["day"], "switch_intercept": False}, "day:warm"),
        ({"linear": ["day", factor("year")], "switch": ["day"]}, "C(year) + day:warm"),
        ({"linear": ["gear"], "switch": ["gear"], "switch_intercept": False}, "I(1 * (gear == 'tucker')):warm"),
        ({"smooth": [s("day", k=2, by="gear")], "switch": []}, "warm + day:gear"),
    ],
)
def test_lines_that_share_an_intercept_are_ordinary_least_squares(options, formula):
    model = ThresholdGAM(**{"density": None, "smooth": (), "threshold": "sst"} | options).fit(HAULS, HAULS["log_catch"])
    warmths = [HAULS["sst"] > r for r in model.threshold_profile()["r"]]
    peer = min(
        (smf.ols(f"log_catch ~ {formula}", HAULS.assign(warm=each)).fit() for each in warmths), key=lambda fit: fit.ssr
    )
    assert_allclose(model.predict(HAULS), peer.fittedvalues, atol=1e-8)
    slopes = model.summary().filter(regex=r"^(day|gear).*:", axis=0)[["estimate", "se"]]
    assert_allclose(slopes, np.transpose([peer.params, peer.bse])[-2:], rtol=1e-6)
    assert model.params_.iloc[0] == pytest.approx(peer.params.iloc[0])
    assert ("intercept is shared" in model.describe()) == bool(options["switch"])


def test_each_level_has_its_own_curve_and_a_new_level_their_average():
    model = mapped(term=s("day", k=5, by="gear"))
    curves, row = model.effect_curve("day"), HAULS[:1]
    for level, curve in curves.groupby("level", observed=True):
        rows = row.iloc[[0] * len(curve)].assign(day=curve.index, gear=level)
        assert_allclose(model.partial_effects(rows)[f"s(day):gear[{level}]"], curve["effect"])
    assert_allclose(
        model.partial_residuals("day")["partial_residual"] + model.params_["intercept"], HAULS["log_catch"], atol=1e-12
    )
    each = [model.predict(row.assign(gear=level))[0] for level in ("bongo", "tucker")]
    with pytest.warns(DataWarning, match="never saw"):
        assert model.predict(row.assign(gear="new"))[0] == pytest.approx(np.dot(each, [2 / 3, 1 / 3]))
    assert "levels of gear share an intercept" in model.describe()


def test_hauls_on_one_line_are_refused():
    with pytest.raises(DataError, match=r"all lie on one line.*Use s\('lon'\)"):
        mapped(HAULS.assign(lat=(0.3 * HAULS["lon"] + 100).round(4)))


def test_fewer_places_than_k_give_each_place_its_own_coefficient():
    stations = HAULS.assign(lon=np.resize(HAULS["lon"][:12], 300), lat=np.resize(HAULS["lat"][:12], 300))
    with pytest.warns(IdentifiabilityWarning, match="only 12 distinct places"):
        model = mapped(stations)
    assert_allclose(model.predict(stations), mapped(stations, s("lon", "lat", k=12)).predict(stations))


@pytest.mark.parametrize(("shift", "wrap", "words"), [(347, 180, "Add 360"), (167, 0, "Subtract 360")])
def test_longitudes_across_a_seam_are_refused_and_its_remedy_gives_the_right_map(shift, wrap, words):
    wrapped = (HAULS["lon"] + shift + wrap) % 360 - wrap
    with pytest.raises(DataError, match=words):
        mapped(HAULS.assign(lon=wrapped))
    mended = HAULS.assign(lon=wrapped % 360 if wrap else wrapped.where(wrapped <= 180, wrapped - 360))
    assert_allclose(mapped(mended).predict(mended), mapped().predict(HAULS), atol=1e-6)


def test_a_haul_far_from_the_rest_is_named():
    with pytest.warns(DataWarning, match=r"put row 7 far from all the others"):
        mapped(HAULS.assign(lat=HAULS["lat"].mask(HAULS.index == 7, 5.6)))


def test_a_second_area_is_no_slip():
    X = HAULS.assign(lon=HAULS["lon"] + 40 * (HAULS.index % 12 == 0))
    assert plot.regime_maps(mapped(X))[0].get_xlim()[1] > X["lon"].max()


@pytest.mark.parametrize("jitter", [(0.003, 0.003), (0.003, 0.3)], ids=["stations", "transects"])
def test_the_ground_between_stations_is_on_the_map(jitter):
    places = np.column_stack([HAULS.index % 5, HAULS.index % 6]) + np.random.default_rng(0).normal(0, jitter, (300, 2))
    X = HAULS.assign(lon=places[:, 0], lat=places[:, 1])
    assert np.isfinite(maps_of(mapped(X, s("lon", "lat", k=10)))[0].effects[0, 20:80, 20:80]).all()


@pytest.mark.parametrize(
    ("names", "are_degrees"),
    [(["ShootLong", "ShootLat"], True), (["decimalLongitude", "decimalLatitude"], True), (["lon_km", "lat_km"], False)],
)
def test_degrees_are_known_by_the_names_that_surveys_give_them(names, are_degrees):
    X = HAULS.rename(columns=dict(zip(["lon", "lat"], names, strict=True)))
    assert (plot.regime_maps(mapped(X, s(*names[::-1])))[0].get_aspect() != "auto") == are_degrees


def test_the_order_of_a_surfaces_columns_does_not_choose_its_knots(table):
    eggs = table("pollock_eggs").assign(log_catch=lambda each: np.log1p(each["catch"]))
    assert_allclose(mapped(eggs, s("lat", "lon")).predict(eggs), mapped(eggs).predict(eggs), atol=1e-6)


def test_a_prediction_warns_where_only_the_other_regime_has_hauls():
    X = HAULS[(HAULS["sst"] < 2.2) | (HAULS["lon"] < -167)]
    model = survey_model(line=(1, 2.2), min_fraction=0).fit(X, X["catch"])
    east = X.nlargest(1, "lon")
    model.predict(east)
    with pytest.warns(ReliabilityWarning, match=rf"no place near row {east.index[0]} in the same regime"):
        model.predict(east.assign(sst=2.6))


def test_too_many_coefficients_are_refused_at_once():
    X = pd.concat([HAULS] * 3, ignore_index=True)
    with pytest.raises(LimitError, match="coefficients"):
        mapped(X, s("lon", "lat", k=50, by="year"))
