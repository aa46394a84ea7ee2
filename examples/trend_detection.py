"""Would juvenile surveys reveal a decline in adults?

Simulated surveys of coho salmon (Shea et al., Figures 3 to 6). The paper omits the size of the noise, and the
preset's was tuned to give its figures. So these illustrate the method, and are no independent check of the paper.
"""

import matplotlib.pyplot as plt
import numpy as np

from survest import plot
from survest.simulation import LifeCycle, survey_years_needed, sweep_trend_detection, trend_detection

coho, weak = LifeCycle.coho(), LifeCycle.coho(shape=0.2, capacity=1e6)
print(trend_detection(coho, n_runs=10_000, random_state=0).round(3).to_string())
for name, cycle in {"Coho": coho, "With little density dependence": weak}.items():
    years = survey_years_needed(cycle, power=0.7, max_years=50, n_runs=4000, random_state=0)["survey_years"]
    print(f"{name}: {years:g} years of surveys for a 70% chance")

plot.trend_frequencies(coho, random_state=0).figure.savefig("trend_frequencies.png")

figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
by_shape = sweep_trend_detection(weak, shape=np.linspace(0.2, 2, 10), capacity=[1, 1e3, 1e6], random_state=0)
plot.detection_by_shape(by_shape, axes=axes[0])
by_capacity = sweep_trend_detection(weak, shape=[0.2, 1.0, 1.8], capacity=10.0 ** np.arange(7), random_state=0)
plot.detection_by_capacity(by_capacity, axes=axes[1])
figure.savefig("trend_detection.png")

plot.detection_by_stage(weak, random_state=0)[0].figure.savefig("detection_by_stage.png")
