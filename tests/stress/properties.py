"""What must hold for every estimator, on any table that it accepts. Each function takes a `Trial`."""

import contextlib
import dataclasses
import pickle
import pickletools

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict

from survest import AgeStructuredStockRecruit, StageChain, StageSurvivalModel, TypeIISurvivalRegressor
from survest._core.estimator import as_if_exact
from survest._core.inputs.written_terms import WrittenFactor, WrittenSmooth
from survest.exceptions import SurvestWarning
from survest.gam.base import BaseGAM
from tests.helpers.monte_carlo import Z, share_se
from tests.stress.tables import COVARIATES
from tests.stress.trial import Refused, is_ours

# A power of two changes no digit of a number, so a result that moves with it has met a constant that has units.
UNIT = 2.0**20
N_PATHS = 400


def fit(t):
    """The fit leaves the table as it was. `new` holds a few whole rows, and `future` successive years of one stock."""
    before = t.X.copy(deep=True), t.y.copy(deep=True)
    try:
        t.model.fit(t.X, t.y)
    finally:
        assert t.X.equals(before[0]) and t.y.equals(before[1]), "the user's data changed"
    t.fit_warnings = [each for each in t.caught if issubclass(each.category, SurvestWarning)]
    t.whole = np.flatnonzero(t.X.notna().all(axis=1).to_numpy() & t.y.notna().to_numpy())
    rows = t.whole[:4] if len(t.whole) else [0]
    t.new, t.new_y = t.X.iloc[rows], t.y.iloc[rows]
    t.future = t.X.iloc[np.resize(rows, 6)].reset_index(drop=True)
    if "year" in t.X:
        step = max(np.gcd.reduce(np.diff(np.unique(t.X["year"].dropna().astype(int)))), 1)
        step = 1 if isinstance(t.model, StageSurvivalModel) else step
        step = np.gcd.reduce([step, *getattr(t.model, "ages", ())])
        t.future["year"] = t.X["year"].max() + step * np.arange(1, 7)
    if "stock" in t.X:
        t.future["stock"] = t.future["stock"].iloc[0]
    return t.model.params_


def ordered(table, lower="lower", upper="upper"):
    """The table, whose intervals must run the right way."""
    assert not (table[lower] > table[upper]).any(), f"{lower} is above {upper}"
    return table


def predictions(t):
    """Never NaN, whatever was warned of."""
    found = t.model.predict(t.new), t.model.log_density(t.new[:2], t.new_y[:2]), t.model.sample_y(t.new, 3, 0)
    assert not any(np.isnan(each).any() for each in found), "NaN"
    return found


def intervals_are_ordered(t):
    kind = t.pick("prediction", "mean")
    narrow, wide = (t.model.predict_interval(t.new[:2], level, kind) for level in (0.5, 0.95))
    ends = np.array([wide[:, 0], narrow[:, 0], narrow[:, 1], wide[:, 1]])
    assert (ends[1:] >= ends[:-1] - 1e-9 * np.abs(np.nan_to_num(ends[:-1], posinf=0, neginf=0))).all(), ends
    return ends


def a_pickle_predicts_the_same(t):
    stored = pickle.dumps(t.model)
    names = [value for _, value, _ in pickletools.genops(stored) if isinstance(value, str)]
    assert not [name for name in names if name.startswith(("pandas", "survest."))]
    assert_array_equal(pickle.loads(stored).predict(t.new), t.model.predict(t.new))


def _assert_same_fit(t, model, X, y, rows, factor=1.0, is_exact=True):
    """A fit to the same data, written another way, in which `rows` are the new ones and `y` has a `factor`."""
    try:
        model.fit(X, y)
    except ValueError as error:
        if is_ours(error):
            raise AssertionError(f"only the rewritten table is refused: {error}") from None
        raise
    if hasattr(model, "posterior_") and not is_exact:
        # Chains part ways at the first rounding error, so the two posteriors' gradients are compared in their place.
        point = t.model._chains()[0, -1]
        ours, theirs = (each._target().evaluate(point)[1] for each in (t.model, model))
        assert_allclose(theirs, ours, rtol=1e-5, atol=1e-5 * (1 + np.abs(ours).max()))
        return
    expected = t.model.predict(t.new)
    # Two searches that differ in their rounding stop at two points, which are far apart only on a ridge.
    allowed = 1e-9 if is_exact else 1e-3
    if not is_exact and t.warned:
        allowed = 0.1
    spread = np.nanstd(t.y.to_numpy(float))
    assert_allclose(model.predict(X.iloc[rows]) / factor, expected, rtol=allowed, atol=allowed * spread)


def follows_row_order(t):
    """Whether the manual says that these rows stand for successive years."""
    models = getattr(t.model, "estimators_", {"": t.model}).values()
    return any((getattr(each, "ar1", False) or hasattr(each, "site")) and not each.year for each in models)


def row_order_does_not_matter(t):
    if follows_row_order(t):
        raise Refused
    order = t.rng.permutation(len(t.X))
    is_exact = not isinstance(t.model, StageChain)  # a stage from another library has its own rounding
    rows = np.argsort(order)[t.whole[:4]]
    _assert_same_fit(t, clone(t.model), t.X.iloc[order], t.y.iloc[order], rows, is_exact=is_exact)


def _renamed(value, names):
    if isinstance(value, list | tuple):
        return type(value)(_renamed(each, names) for each in value)
    if isinstance(value, dict):
        return {_renamed(key, names): _renamed(each, names) for key, each in value.items()}
    if isinstance(value, WrittenSmooth | WrittenFactor):
        return type(value)(*_renamed(dataclasses.astuple(value), names))
    if hasattr(value, "get_params"):
        return type(value)(**{key: _renamed(each, names) for key, each in value.get_params(deep=False).items()})
    return names.get(value, value) if isinstance(value, str) else value


def names_do_not_matter(t):
    """The year keeps its name, by which it is found. So does the stock, if there are no years and no argument names it.

    A factor's levels keep their order, which sets its baseline.
    """
    options = t.model.get_params(deep=False)
    is_found_by_name = t.model.timeline_.years is None and options.get("ar1") and options.get("series", False) is None
    kept = {"year", "stock"} if is_found_by_name else {"year"}
    names = {label: f"${len(t.X.columns) - k}_\\é (m²)$" for k, label in enumerate(t.X) if label not in kept}
    X = t.X.copy()
    for label in {"stock", "habitat"}.intersection(X):
        X[label] = X[label].map(lambda level: f"$\\{level}$ <b>")
    _assert_same_fit(t, _renamed(t.model, names), X.rename(columns=names), t.y.rename("$\\y$"), t.whole[:4])


def _results(model, X, y):
    """What a fit says of its table, and of the tests that go by that."""
    model.fit(X, y)
    timeline = model.timeline_
    series = None if timeline.series is None else pd.factorize(timeline.series)[0]
    found = {"years": timeline.years, "series": series, "step": timeline.step, "cohorts": timeline.cohorts}
    for name in ("threshold_test", "density_dependence_test") if isinstance(model, BaseGAM) else ():
        with contextlib.suppress(AttributeError, ValueError):  # their refusals are other steps' business
            found[name] = getattr(model, name)(19, 0)
    return found


def _assert_same_results(t, ours, theirs, is_exact=True):
    """Unless the two fits are the very same, only a sound one's statistics must agree."""
    for name, expected in ours.items():
        if not hasattr(expected, "pvalue"):
            assert_array_equal(theirs[name], expected, name)
        elif is_exact:
            assert_array_equal(
                [theirs[name].pvalue, *theirs[name].null_statistics], [expected.pvalue, *expected.null_statistics], name
            )
        elif name in theirs:
            assert theirs[name].note == expected.note, name
            if not t.warned:
                assert_allclose(theirs[name].statistic, expected.statistic, rtol=0.01, atol=0.01, err_msg=name)


def _sweeps_up_columns(model):
    """`interactions="rest"` does so only in a model with no smooths. Otherwise it stands for those."""
    options = model.get_params()
    return any(
        isinstance(each, str) and each in ("rest", "auto")
        for key, each in options.items()
        if key.endswith("smooth")
        or (key.endswith("interactions") and not options[key.replace("interactions", "smooth")])
    )


def an_unused_column_does_not_matter(t):
    """A flow near 1950, sizes called "area" and a counter called "time"."""
    if _sweeps_up_columns(t.model) or "foreign" in str(t.model.get_params().get("stages")):
        raise Refused
    n = len(t.X)
    columns = {
        "discharge": t.rng.choice(np.arange(1950 - 2 * n, 1950 + 2 * n), n, replace=False),
        "area": t.rng.choice([1.5, 2.2, 4.0], n),
        "time": t.rng.permutation(n),
    }
    X = pd.concat([pd.DataFrame(columns), t.X.reset_index(drop=True)], axis=1).set_axis(t.X.index)
    _assert_same_results(t, _results(clone(t.model), t.X, t.y), _results(model := clone(t.model), X, t.y))
    assert_array_equal(model.predict(X.iloc[t.whole[:4]]), t.model.predict(t.new))


def _covariates_in_use(t):
    named = str(t.model.get_params())
    return [label for label in COVARIATES if label in t.X and (repr(label) in named or _sweeps_up_columns(t.model))]


def a_covariate_is_never_taken_for_a_time_or_a_place(t):
    """Not by its name, and not by whole numbers near 2000, against the same whole numbers near 0."""
    labels = _covariates_in_use(t)
    if not labels or getattr(t.model, "line", None) is not None or t.X[labels].isna().any(axis=None):
        raise Refused
    label = t.pick(*labels)
    names = {label: t.pick("area", "site", "season", "time", "region", "id")}
    renamed = _results(_renamed(t.model, names), t.X.rename(columns=names), t.y)
    _assert_same_results(t, _results(clone(t.model), t.X, t.y), renamed)
    ranks = t.X[label].rank(method="dense").to_numpy(int)
    low, high = (_results(clone(t.model), t.X.assign(**{label: ranks + shift}), t.y) for shift in (0, 1980))
    _assert_same_results(t, low, high, is_exact=False)


def units_do_not_matter(t):
    unit = t.pick(UNIT, 1 / UNIT)
    model = clone(t.model)
    options = model.get_params(deep=False)
    if options.get("line") is not None or "foreign" in str(options.get("stages")):  # these have units of their own
        raise Refused
    if "s('sst', 'wind'" in str(options.get("smooth")):  # a surface's basis depends a little on them, as in mgcv
        raise Refused
    amounts = [*COVARIATES, "parents", "days", "older", "young", "caught", "weir"]
    has_units = options.get("target") == "recruits" or "site" in options or "harvest" in options
    if options.get("likelihood") == "beta":
        amounts.append("smolts")
    if options.get("observation") == "normal":
        amounts.append("error")
        errors = {name: options[name] for name in ("adults_sd", "juveniles_sd")}
        model.set_params(**{name: sd * unit for name, sd in errors.items() if isinstance(sd, float)})
    X = t.X.assign(**{label: t.X[label].astype(float) * unit for label in amounts if label in t.X})
    factor = unit if has_units else 1.0
    _assert_same_fit(t, model, X, t.y * factor, t.whole[:4], factor, is_exact=False)


def quick_folds_equal_cross_val_predict(t):
    folds = KFold(3, shuffle=True, random_state=0)
    result = t.model.genuine_cv(t.X, t.y, folds)
    assert str(result)
    scored = t.y.notna().to_numpy()
    slow = cross_val_predict(t.model, t.X, t.y, cv=folds)
    assert_allclose(result.predictions[scored], slow[scored], rtol=1e-9, atol=1e-12 * t.y.abs().max())
    return result.mse


def _first_step(t, row):
    """The first step of `simulate`, on the scale of `y`."""
    model = t.model
    first = model.simulate(row, N_PATHS, 0).paths[:, 0]
    if isinstance(model, BaseGAM):
        if model.family == "binomial":  # it draws from all of the cohort, and the interval is for the row's trials
            raise Refused
        if model.family in ("gamma", "tweedie"):
            return np.exp(first)
        if model.family != "gaussian":
            return np.round(np.exp(first))
        is_survival = model.density is not None and model.offset != "start"
        return first - row["start"].iloc[0] if is_survival else first
    if isinstance(model, TypeIISurvivalRegressor):
        return first / row["smolts"].iloc[0]
    return np.log(first / row["parents"].iloc[0]) if getattr(model, "target", "") == "log_survival" else first


def simulate_agrees_with_the_interval(t):
    """The two differ in their errors' shape, so the check is of the middle: the median path, and the paths' spread."""
    row = t.future[:1]
    if isinstance(t.model, TypeIISurvivalRegressor):  # paths are of true survival
        row = row.assign(error=0.0)
    if "start_sd" in row:  # paths start from the true abundance, and not from a count of it
        row = row.assign(start_sd=0.0)
    if isinstance(t.model, AgeStructuredStockRecruit):  # paths have no harvest
        row = row.assign(caught=0.0)
    if {each.message.code for each in t.fit_warnings} & {
        "rising_survival",
        "eta1_extreme",
    }:  # they say that these differ
        raise Refused
    with np.errstate(divide="ignore", over="ignore"):
        first = _first_step(t, row)
    assert not np.isnan(first).any(), "NaN"
    low, high = as_if_exact(t.model).predict_interval(row, 0.9)[0]
    slack = 1e-9 * max(abs(low), abs(high)) if np.isfinite(high - low) else 0.0
    below, above = np.mean(first < low - slack), np.mean(first > high + slack)
    most = 0.5 if t.warned else 0.25
    assert max(below, above) <= most + Z * share_se(most, N_PATHS), (below, above)


def printouts(t):
    assert "Fitted to" in t.model.describe()
    assert isinstance(t.model.predicts_log_survival, bool)
    assert not np.isnan(t.model.score(t.X.iloc[t.whole], t.y.iloc[t.whole])) or len(t.whole) < 2
    assert type(t.model.set_params(**t.model.get_params(deep=False))) is type(t.model)


def summary(t):
    """A blank cell is one that does not apply, and an interval may be open."""
    table = ordered(t.model.summary(t.pick(0.95, 0.5)).reindex(columns=["estimate", "lower", "upper", "p_value"]))
    assert not ((table["p_value"] < 0) | (table["p_value"] > 1)).any()
    assert (table["lower"].isna() == table["upper"].isna()).all()
    return table["estimate"].dropna()


def p_value(test):
    value = test["pvalue"] if isinstance(test, pd.Series) else test.pvalue
    assert 0 <= value <= 1 and str(test), value
    return test["statistic"] if isinstance(test, pd.Series) else test.statistic


ALWAYS = [predictions, intervals_are_ordered, a_pickle_predicts_the_same]
SOMETIMES = [
    row_order_does_not_matter,
    names_do_not_matter,
    units_do_not_matter,
    an_unused_column_does_not_matter,
    a_covariate_is_never_taken_for_a_time_or_a_place,
    quick_folds_equal_cross_val_predict,
    simulate_agrees_with_the_interval,
    printouts,
    summary,
]
