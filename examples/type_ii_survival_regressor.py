"""TypeIISurvivalRegressor: is there safety in numbers?

Fits and cross-validates Type II predation on simulated smolt cohorts, and asks what halving the smolts or the terns
would do.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.base import clone

from survest import TypeIISurvivalRegressor, plot
from survest.datasets import make_smolt_survival

X, y = make_smolt_survival(random_state=0)
model = TypeIISurvivalRegressor(
    time="travel_time",
    prey="smolts",
    predators="terns",
    se="survival_se",
    reach=["temperature"],
    dam=["spill"],
    random_state=0,
).fit(X, y)
print(model, end="\n\n")
print("Expected survival:", model.predict(X.head(3)).round(2))
print(clone(model).set_params(method="ml").genuine_cv(X, y, cv=10), end="\n\n")  # far quicker than MCMC

river = pd.DataFrame({"travel_time": [4, 5, 3], "smolts": 200_000, "terns": 900, "temperature": 12, "spill": 0.35})
scenarios = {
    "As it is": river,
    "Half the smolts": river.assign(smolts=100_000),
    "Half the terns": river.assign(terns=450),
}
for name, reaches in scenarios.items():
    survivors = model.simulate(reaches, random_state=0).mean().iloc[-1]
    print(f"{name}: {survivors / reaches['smolts'].iloc[0]:.0%} survive three reaches")

figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
plot.predation_rate(model, ax=axes[0])
plot.observed_against_fitted(model, ax=axes[1])
figure.savefig("predator_swamping.png")
plot.traces(model)[0].figure.savefig("predator_traces.png")
plot.prior_posterior(model)[0].figure.savefig("predator_priors.png")
