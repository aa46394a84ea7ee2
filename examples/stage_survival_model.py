"""StageSurvivalModel: do density and food drive adult survival?

Fits, cross-validates and projects the state-space model on simulated surveys (Okamoto et al., Figures 2, 3A and B.4).
"""

import pandas as pd
from sklearn.base import clone

from survest import StageSurvivalModel, plot
from survest.datasets import make_stage_counts
from survest.stages import make_transitions

surveys = make_stage_counts(n_sites=6, as_surveys=True, random_state=0)
X, y = make_transitions(surveys, site="site")
model = StageSurvivalModel(
    adults="adults",
    juveniles="juveniles",
    covariates=["food"],
    site="site",
    year="year",
    adults_sd=1.0,
    juveniles_sd=0.7,
    random_state=0,
).fit(X, y)
print(model.summary().loc[["adults", "food", "g", "phi"]].round(2).to_string())
print("\nNext year's adults:", model.predict(X.head(3)).round(1))
print(clone(model).set_params(method="laplace", n_draws=400).genuine_cv(X, y), end="\n\n")  # far quicker than MCMC

future = pd.DataFrame({"site": "site_01", "year": range(2021, 2026), "juveniles": 4.0, "food": 18.0})
print(model.simulate(future, random_state=0, start=10.0))

plot.fitted_states(model)[0].figure.savefig("adult_states.png")
plot.added_variable(model)[0].figure.savefig("adult_added_variable.png")
plot.adult_survival_surface(model).figure.savefig("adult_survival.png")
plot.predictive_check(model.posterior_predictive_check())[0].figure.savefig("adult_checks.png")
