"""ThresholdGAM: does the environment switch density dependence?

Fits, cross-validates and projects a threshold GAM on a simulated table. Then it tests the threshold, and shows how well
its line is known.
"""

import matplotlib.pyplot as plt

from survest import ThresholdGAM, plot
from survest.datasets import make_threshold_survival

X, y = make_threshold_survival(n_samples=35, noise=0.6, random_state=1)
model = ThresholdGAM(density="log_abundance", threshold=["temperature", "wind"], smooth=["wind"]).fit(X, y)
print("Predicted log survival:", model.predict(X.tail(3)).round(2))
print(model.genuine_cv(X, y), model.simulate(X.tail(3), random_state=0, start=10.0), sep="\n\n", end="\n\n")

print(model.threshold_test(random_state=0))
print(f"{len(model.threshold_confidence_set())} of {model.n_candidates_} splits are in the 95% confidence set.")

figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
plot.threshold_criterion(model, ax=axes[0])
plot.regime_probability(model, ax=axes[1])
figure.savefig("threshold_inference.png")
plot.residual_diagnostics(model)[0].figure.savefig("threshold_residuals.png")
