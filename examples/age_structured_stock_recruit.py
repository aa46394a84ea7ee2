"""AgeStructuredStockRecruit: what escapement should a salmon fishery aim for?

Fits, cross-validates and projects the state-space model on a simulated table of runs (Fleischman et al. 2013).
"""

import pandas as pd

from survest import AgeStructuredStockRecruit, plot
from survest.datasets import make_salmon_runs
from survest.model_selection import LeaveFutureOut

X, y = make_salmon_runs(random_state=0)
model = AgeStructuredStockRecruit(
    ages={4: "age4", 5: "age5", 6: "age6"}, escapement_cv="escapement_cv", harvest_cv="harvest_cv", random_state=0
).fit(X, y)
print(model.reference_points().loc[["S_MSY", "U_MSY", "MSY"]], end="\n\n")
print(model.forecast().round(-2), end="\n\n")
print("Next year's escapement, if 20,000 are caught:", model.predict(pd.DataFrame({"year": [2021], "harvest": 20_000})))
print(model.genuine_cv(X, y, LeaveFutureOut(min_train_years=36)), end="\n\n")
print(model.simulate(pd.DataFrame({"year": range(2021, 2026)}), random_state=0, harvest_rate=0.5))

plot.runs(model)[0].figure.savefig("runs.png")
plot.age_composition(model)[0].figure.savefig("runs_ages.png")
plot.yield_profile(model).figure.savefig("runs_yield_profile.png")
