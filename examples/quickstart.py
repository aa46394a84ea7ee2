"""Which formulation predicts survival best?

Compares the additive, continuous and threshold GAMs with density alone, by genuine cross-validation. Then it fits,
tests and projects the threshold model, and saves quickstart.png. The table is simulated.

For your own table, copy this script and change step 1. Or name the table, with any options of `survest threshold`:

    python examples/quickstart.py TABLE.csv --y COLUMN --density COLUMN --threshold COLUMN [COLUMN]
"""

import argparse
import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd

from survest import ThresholdGAM, compare, plot, report
from survest.datasets import make_threshold_survival
from survest.model_selection import formulations

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--report", metavar="PAGE.html", help="write the results as one page")
parser.add_argument("--out", metavar="TABLES.xlsx", help="write the tables as a workbook")
options, own_table = parser.parse_known_args()
if own_table:  # the command makes the same comparison, test and figure from a file
    sys.exit(subprocess.call([sys.executable, "-m", "survest", "threshold", "--figure=quickstart.png", *sys.argv[1:]]))

# 1. The table has a row for each year, and y is log survival. For your own:
#        X = survest.tables.read_table("pollock.csv")
#        X["log_abundance"], y = np.log(X["eggs"]), np.log(X["recruits"] / X["eggs"])
print("No table was given, so this one is simulated. See --help to use your own.")
X, y = make_threshold_survival(random_state=0)
density, environment = "log_abundance", ["temperature", "wind"]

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

if options.report:
    report(model, options.report, title="Simulated data", sections={"Models compared": comparison})
if options.out:
    with pd.ExcelWriter(options.out, engine="xlsxwriter") as book:
        comparison.to_excel(book, sheet_name="Comparison")
        model.summary().to_excel(book, sheet_name="Estimates")
        X.assign(y=y, regime=model.regime_, fitted=model.predict(X)).to_excel(book, sheet_name="Data")
