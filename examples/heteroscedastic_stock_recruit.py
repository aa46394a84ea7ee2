"""HeteroscedasticStockRecruit: how many recruits come from few spawners?

Fits and cross-validates a Ricker curve with changing variance on a simulated stock, and projects its recovery under
harvest.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from survest import HeteroscedasticStockRecruit, plot
from survest.datasets import make_stock_recruit

X, y = make_stock_recruit(n_samples=50, random_state=0)
model = HeteroscedasticStockRecruit(spawners="spawners", method="reml").fit(X, y)
print(model, model.slope_at_origin(), model.reference_points(spawners_per_recruit=0.5), sep="\n\n")
print("\nMedian recruits from 40 and 400 spawners:", model.predict(pd.DataFrame({"spawners": [40, 400]})).round())
print(model.genuine_cv(X, y))

future = pd.DataFrame({"year": range(2031, 2061)})
projection = model.simulate(future, random_state=0, start=[40, 55], lag=2, harvest_rate=0.3, spawners_per_recruit=0.5)
print(f"\nChance of ever falling below 20 spawners: {projection.prob_below(20, ever=True).iloc[-1]:.2f}")
print(f"Median years to reach 200: {np.median(projection.recovery_time(200)):g}")

figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
plot.stock_recruit_curve(model, ax=axes[0])
plot.survival_against_spawners(model, ax=axes[1])
plot.projection_fan(projection, level=20, ax=axes[2])
figure.savefig("stock_recruit.png")
