"""The advice of a fit of many stocks."""

import numpy as np

from survest import HeteroscedasticStockRecruit, HierarchicalStockRecruit, plot
from tests.helpers.advice import advice, changing, each_of, follow, patched
from tests.helpers.simulated import many_stocks

T = many_stocks.group(np.random.Generator(np.random.PCG64(3)), 6, 15, missing=0)[0]
T = T.assign(region=np.where(T["stock"] < "stock 003", "north", "south"))
NORTH = T[T["region"] == "north"]
FIRST = "stock 000"
RISING = T.assign(recruits=T["recruits"] * (T["spawners"] / T.groupby("stock")["spawners"].transform("min")) ** 2)
OTHER_UNITS = T.assign(recruits=T["recruits"] * np.where(T["stock"] == FIRST, 1000, 1))


def pooled(X=T, **options):
    return HierarchicalStockRecruit(**options).fit(X, X["recruits"])


def harvested(X=T, **options):
    return pooled(X).harvest_table(X, 20, 0, harvest_rates=[0.5], **options)


def projected(X=T, **options):
    return pooled().simulate(X, 20, 0, **options)


def predicted(X):
    return pooled(group="region").predict(X)


def alone(X):
    return [HeteroscedasticStockRecruit(spawners="spawners").fit(own, own["recruits"]) for _, own in X.groupby("stock")]


EVEN = T.assign(year=2 * T["year"] - 1980)
FILLED = T.assign(recruits=T["recruits"].mask(T["stock"] == FIRST, 2 * T["spawners"]))
CASES = [
    changing("exactly on a Ricker curve, as when a formula", pooled, {"X": FILLED[15:]}, X=FILLED),
    changing("Keep only each stock's own years", lambda X: pooled(EVEN).simulate(X, 20, lag=2), {"X": EVEN}, X=T),
    changing("Give every stock the same years", harvested, {"X": T}, X=T[3:]),
    changing("Give it as a number", harvested, {"benchmark": 100}, X=RISING),
    changing(
        "Give one for each stock in X", harvested, {"benchmark": dict.fromkeys(T["stock"], 9)}, benchmark={FIRST: 9}
    ),
    changing("Give each stock one lag", projected, {"X": T.assign(age=2)}, X=T.assign(age=T.index % 2 + 1), lag="age"),
    changing(
        "it has no reference points. Name one",
        lambda stock: pooled().reference_points(stock),
        {"stock": FIRST},
        stock=1,
    ),
    changing("). Check their units", predicted, {"X": T}, X=T.assign(spawners=100 * T["spawners"])),
    changing("projected. Drop its rows", projected, {"X": T[15:]}, X=T.replace({FIRST: "new"})),
    changing("Give it its fitted group", predicted, {"X": T}, X=T.assign(region="north")),
    changing(
        "Fit the groups apart",
        patched("recruitment.hierarchy.data.MAX_CELLS", 1000, pooled),
        {"X": NORTH},
        group="region",
    ),
    changing(
        "its own mean. Leave it out",
        pooled,
        {"covariates": ()},
        X=T.assign(latitude=50 + (T["region"] == "north")),
        group="region",
        covariates=["latitude"],
    ),
    advice("Fit each with HeteroscedasticStockRecruit", lambda: pooled(T[:30]), lambda: alone(T[:30])),
    changing(
        "Name the brood years with year=", pooled, {"year": "t"}, X=T.assign(t=T["year"] - 1980).drop(columns="year")
    ),
    changing("Join it to a like group", pooled, {"X": T[15:].assign(region="south")}, X=T[15:], group="region"),
    advice("convert them; if not, fit it alone", lambda: pooled(OTHER_UNITS), pooled, lambda: alone(OTHER_UNITS)),
    changing(
        "Name one with group=",
        patched(
            "plot._many_stocks.MAX_GROUPS", 1, lambda **options: plot.year_effects(pooled(group="region"), **options)
        ),
        {"group": "north"},
    ),
    changing("Name it with stock=", lambda **options: plot.yield_profile(pooled(), **options), {"stock": FIRST}),
]


@each_of(CASES)
def test_following_the_advice_ends_the_trouble(case):
    follow(case)
