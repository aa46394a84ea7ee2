"""Which formulation predicts survival best?

Compares the additive, continuous and threshold GAMs with density alone, by genuine cross-validation. Then it fits,
tests and projects the threshold model, and saves quickstart.png. The table is simulated.

For your own table, copy this script and change step 1. Or name the table, with any options of `survest threshold`:

    python examples/quickstart.py TABLE.csv --y COLUMN --density COLUMN --threshold COLUMN [COLUMN]
"""

import subprocess
import sys
import tempfile

import matplotlib.pyplot as plt

from survest import ThresholdGAM, compare, plot
from survest.datasets import make_threshold_survival
from survest.model_selection import formulations

# 1. The table has a row for each year, and y is log survival. For your own:
#        X = pandas.read_csv("pollock.csv")
#        X["log_abundance"], y = numpy.log(X["eggs"]), numpy.log(X["recruits"] / X["eggs"])
X, y = make_threshold_survival(random_state=0)
density, environment = "log_abundance", ["temperature", "wind"]

# Any options go to the command, which makes the same comparison, test and figure. A copy can do without this.
if options := sys.argv[1:]:
    with tempfile.TemporaryDirectory() as folder:
        if options[0].startswith("-") and "--threshold" not in " ".join(options):  # they name no table
            X.assign(y=y).to_csv(f"{folder}/simulated.csv")
            options = [f"{folder}/simulated.csv", "--y=y", "--density", density, "--threshold", *environment, *options]
        sys.exit(subprocess.call([sys.executable, "-m", "survest", "threshold", "--figure=quickstart.png", *options]))
print("No table was given, so this one is simulated. The top of this script says how to use your own.")

# 2. Rank the formulations on years that they were not fitted to.
comparison = compare(formulations(density, environment, baseline=True), X, y)
print(comparison[["cv_mse", "delta", "delta_se", "log_score"]].round(3), end="\n\n")

# 3. Fit the threshold model, and ask whether its threshold is more than noise.
model = ThresholdGAM(density=density, threshold=environment, smooth=environment).fit(X, y)
print(model, model.threshold_test(random_state=0), sep="\n\n", end="\n\n")

# 4. Project log abundance through the climate of the last three years.
print(model.simulate(X.tail(3), random_state=0))

# 5. Draw the line, each regime's curve, the fitted surface and the comparison.
figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
plot.threshold_plane(model, ax=axes[0, 0])
plot.regime_curves(model, ax=axes[0, 1])
plot.survival_surface(model, ax=axes[1, 0])
plot.comparison(comparison, ax=axes[1, 1])
figure.suptitle("Simulated data")
figure.savefig("quickstart.png", dpi=110)
print("\nSaved quickstart.png.")
