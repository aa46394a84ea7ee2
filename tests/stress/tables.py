"""Simulated tables that are awkward in the ways that real ones are.

Every family's table has a `stock`, a `year`, the covariates `sst`, `wind` and `flow`, and the factor `habitat`.
"""

import numpy as np
import pandas as pd
from scipy import special

QUIRKS = {
    "short": "4 to 12 rows",
    "one stock": "so each year has one row",
    "stock of one row": "beside the others",
    "tied": "the covariates and the abundances take three values",
    "rounded": "to two figures",
    "two units": "wind is sst in other units, as float32",
    "filled by regression": "half of wind or more is a line in sst, to six decimals",
    "nearly collinear": "wind is a line in sst, with a little noise",
    "outliers": "in a covariate, an abundance or the response",
    "zeros": "in the abundances or the response",
    "gaps": "years are missing, or only every other one is there",
    "missing values": "in any column of numbers",
    "unsorted": "rows are in no order",
    "huge units": "by a billion",
    "tiny units": "by a billion",
    "far from zero": "sst varies little around a large mean",
    "little noise": "as when an assessment made the numbers",
    "little contrast": "abundance hardly varies",
    "red noise": "errors that wander",
    "rare level": "a habitat of one row",
    "yearly climate": "sst has one value a year, as in a survey",
    "slipped year": "one year is blank, mistyped or repeated",
    "odd index": "labels that repeat, or dates",
    "odd dtypes": "float32, nullable and categorical",
}
COVARIATES = ["sst", "wind", "flow"]


class Maker:
    """The columns that every family shares, and the means to make its own. Quirks act before `y` is made."""

    def __init__(self, table, one_series=False, most_rows=60, fewest_stocks=2):
        self.quirks = set(table["quirks"])
        self.rng = rng = np.random.default_rng(table["seed"])
        n_stocks = (
            1 if one_series or "one stock" in self.quirks else int(rng.integers(fewest_stocks, fewest_stocks + 3))
        )
        n_rows = int(rng.integers(4, 13)) if "short" in self.quirks else min(table["n_rows"], most_rows)
        n_years = max(n_rows // n_stocks, 2)
        years = 1980 + np.arange(n_years)
        if "gaps" in self.quirks:
            years = 1980 + np.cumsum(rng.choice([[2], [1, 1, 1, 2, 5]][rng.integers(2)], n_years))
        frame = pd.DataFrame({"stock": np.repeat(list("ABCDFG")[:n_stocks], n_years), "year": np.tile(years, n_stocks)})
        if "stock of one row" in self.quirks:
            frame.loc[len(frame)] = ["E", years[-1] + 1]
        self.n = n = len(frame)
        frame["sst"] = self.coarse(rng.normal(7, 1, n)) + 1e5 * ("far from zero" in self.quirks)
        if "yearly climate" in self.quirks:
            frame["sst"] = frame.groupby("year")["sst"].transform("first")
        frame["wind"] = self._wind(frame["sst"].to_numpy())
        frame["flow"] = self.coarse(rng.lognormal(3, 0.5, n))
        frame["habitat"] = rng.choice(["pool", "riffle", "run"], n)
        if "rare level" in self.quirks:
            frame.loc[rng.integers(n), "habitat"] = "weir"
        self.frame = frame
        self.effect = rng.choice([0, 0.3, 1.5]) * np.sign(frame["sst"] - frame["sst"].median()).to_numpy()

    def _wind(self, sst):
        rng = self.rng
        own = self.coarse(rng.gamma(9, 1, self.n))
        if "two units" in self.quirks:
            self.quirks.add("float32")
            return sst * 1.8 + 32
        if "filled by regression" in self.quirks:
            return np.where(rng.random(self.n) < rng.uniform(0.5, 1), 0.4137 * sst + 6.1, own).round(6)
        if "nearly collinear" in self.quirks:
            return 2 * sst + own * 10.0 ** -rng.integers(2, 13)
        return own

    def coarse(self, values):
        """The values as a survey might record them."""
        if "tied" in self.quirks:
            levels = np.quantile(values, [0.1, 0.5, 0.9])
            values = levels[np.abs(values[:, None] - levels).argmin(axis=1)]
        return np.array([float(f"{value:.2g}") for value in values]) if "rounded" in self.quirks else values

    def counting_errors(self, options):
        """A column of them, some of which are 0, if the options name one."""
        return {"start_sd": self.rng.choice([0, 0.05, 0.3], self.n)} if "start_sd" in options.values() else {}

    def noise(self, sd):
        errors = self.rng.normal(0, sd, self.n)
        if "red noise" in self.quirks:
            errors = np.cumsum(errors)
        if "outliers" in self.quirks and self.rng.random() < 0.5:
            errors[self.rng.integers(self.n)] += 12 * sd * self.rng.choice([-1, 1])
        return errors * (self.rng.choice([1e-3, 1e-7, 0]) if "little noise" in self.quirks else 1)

    def abundance(self, typical):
        spread = 0.003 if "little contrast" in self.quirks else self.rng.choice([0.3, 1.0])
        values = self.coarse(typical * self.rng.lognormal(0, spread, self.n))
        if "outliers" in self.quirks and self.rng.random() < 0.5:
            values[self.rng.integers(self.n)] *= self.rng.choice([0.01, 100])
        return values

    def zeroed(self, values):
        """With some zeros, or with a whole stock or habitat of them."""
        if "zeros" not in self.quirks or self.rng.random() < 0.4:
            return values
        choices = [self.rng.random(self.n) < 0.2, self.frame["stock"] == "B", self.frame["habitat"] == "run"]
        return np.where(choices[self.rng.integers(3)], 0, values)

    @property
    def unit(self):
        return 1e9 ** (("huge units" in self.quirks) - ("tiny units" in self.quirks))

    def finish(self, y, **columns):
        """`X` and `y`, with the quirks that change how a table is written down."""
        rng = self.rng
        frame = self.frame.assign(**columns, y=y)
        frame[COVARIATES] *= self.unit
        if "outliers" in self.quirks and rng.random() < 0.5:
            frame.loc[rng.integers(self.n), rng.choice(COVARIATES)] *= 100
        if "float32" in self.quirks:
            frame = frame.astype({"sst": "float32", "wind": "float32"})
        if "missing values" in self.quirks:
            label = rng.choice([*COVARIATES, *columns, "y"])
            frame[label] = frame[label].mask(rng.random(self.n) < 0.15)
        if "slipped year" in self.quirks:
            slip = [np.nan, 198, 19800, frame["year"].iloc[0]][rng.integers(4)]
            frame["year"] = frame["year"].mask(np.arange(self.n) == rng.integers(self.n), slip)
        if "odd dtypes" in self.quirks:
            frame = frame.astype({"flow": "float32", "wind": "Float64", "year": "Int64", "stock": "category"})
            frame["habitat"] = pd.Categorical(frame["habitat"], ["unused", *sorted(set(frame["habitat"]))])
        if "odd index" in self.quirks:
            dates = pd.date_range("2001-01-01", periods=self.n, tz="UTC")
            labels = [
                np.arange(self.n) // 2,
                dates,
                pd.MultiIndex.from_frame(frame[["stock", "year"]], names=["a", "b"]),
            ]
            frame.index = labels[rng.integers(3)]
        if "unsorted" in self.quirks:
            frame = frame.iloc[rng.permutation(self.n)]
        return frame.drop(columns="y"), frame["y"]


def cohorts(table, options):
    """For the GAMs: `start` is log abundance, and `y` suits the family."""
    make = Maker(table, one_series=options["ar1"] and not options["series"] and bool(options["year"]), most_rows=120)
    rng = make.rng
    family = options["family"]
    start = np.log(make.abundance(1000))
    trials = np.full(make.n, 1) if rng.random() < 0.2 else rng.integers(1, rng.choice([5, 60, 5000]), make.n)
    effort = rng.normal(0, 0.3, make.n)
    eta = -0.4 * np.tanh(start - start.mean()) + make.effect + make.noise(0.4)
    eta += {None: 0, "effort": effort, "start": start - 4}[options["offset"]]
    if family == "gaussian":
        y = make.zeroed(eta - 1)
    elif family == "binomial":
        size = trials if options["weights"] else 1
        y = make.zeroed(rng.binomial(size, special.expit(eta)) / size)
    elif family == "gamma":
        shape = rng.choice([0.3, 3, 300])
        y = np.exp(np.minimum(eta + rng.choice([-20, 0, 20]), 40)) * rng.gamma(shape, 1 / shape, make.n)
    elif family == "tweedie":
        clumps = rng.poisson(np.exp(np.minimum(eta / 2 + rng.choice([-1, 1, 5]), 25)))
        y = make.zeroed(rng.gamma(clumps * rng.choice([0.2, 1, 20])) * np.exp(rng.choice([-20, 0, 20])))
    else:
        y = make.zeroed(rng.poisson(np.exp(np.minimum(eta + rng.choice([-1, 1, 6]), 25))))
    weights = trials if family == "binomial" else np.ones(make.n) + trials % 4 / 2
    return make.finish(y, start=start, trials=weights, effort=effort, **make.counting_errors(options))


def life_histories(table, options):
    """For a chain: log abundances at the start and in the middle, and `y` at the end."""
    make = Maker(table, one_series=True)
    eggs = make.abundance(1000)
    start = np.log(eggs)
    middle = start - 1 - 0.3 * np.tanh(start - start.mean()) + make.effect + make.noise(0.4)
    return make.finish(0.7 * middle + make.noise(0.3), start=start, middle=middle)


def broods(table, options):
    """For the stock-recruit curves."""
    if "group" in options:
        make = Maker(table, most_rows=120, fewest_stocks=3)
        make.frame["region"] = np.where(make.frame["stock"] < make.rng.choice(["C", "D"]), "north", "south")
    else:
        make = Maker(table, one_series=options.get("ar1", True))
    spawners = make.abundance(1000)
    crowding = make.rng.choice([0, 0.5, 2]) * np.minimum(spawners / np.median(spawners), 5)
    survival = make.rng.choice([-3, 1.5, 6]) - crowding + make.effect / 3 + make.noise(make.rng.choice([0.2, 1.0]))
    recruits = make.coarse(spawners * np.exp(survival))
    y = np.log(recruits / spawners) if options["target"] == "log_survival" else make.zeroed(recruits) * make.unit
    return make.finish(y, parents=spawners * make.unit, **make.counting_errors(options))


def runs(table, options):
    """For the age-structured model. The runs follow no curve, and the jacks are rare."""
    make = Maker(table, one_series=True, most_rows=30)
    rng = make.rng
    run = make.abundance(1000) * np.exp(np.clip(make.effect / 3 + make.noise(0.3), -3, 3))
    rate = make.zeroed(rng.choice([np.full(make.n, 0.4), rng.uniform(0.05, 0.9, make.n)]))
    fish = rng.multinomial(rng.choice([0, 3, 100, 100, 900], make.n), rng.dirichlet([0.2, 8, 12], make.n))
    ages = dict(zip(("jacks", "threes", "fours"), fish.T, strict=True))
    escapement = make.coarse(run * (1 - rate)) * make.unit
    weir = np.where(rng.random(make.n) < 0.8, escapement * rng.lognormal(-1, 0.3, make.n), np.nan)
    return make.finish(
        escapement, caught=run * rate * make.unit, weir=weir, error=rng.choice([0, 0.1, 0.5], make.n), **ages
    )


def passages(table, options):
    """For the predation model."""
    make = Maker(table)
    rng = make.rng
    is_counted = options["likelihood"] != "beta"
    prey = np.ceil(make.abundance(rng.choice([8, 300])))
    days = make.coarse(rng.uniform(1, 5, make.n)) if rng.random() < 0.7 else np.full(make.n, 2.0)
    terns = make.zeroed(rng.integers(1, 6, make.n))
    pike = rng.integers(1, 4, make.n)
    rate = 0.04 + rng.choice([0, 0.1, 1]) * terns * np.median(prey) / 3 / (prey + np.median(prey))
    survival = np.exp(-rate * days * np.exp(np.clip(make.effect / 3 + make.noise(0.2), -3, 2))).clip(1e-4, 0.999)
    error = make.zeroed(survival * rng.choice([0.01, 0.2]))
    if is_counted:
        y = make.zeroed(rng.binomial(prey.astype(int), survival) / prey)
    else:
        y = survival * np.exp(rng.normal(0, error / survival) * (options["se"] is not None))
        prey = prey * make.unit
    return make.finish(y, days=days * make.unit, smolts=prey, terns=terns, pike=pike, error=error)


def surveys(table, options):
    """For the stage model: a row's `y` is the `older` of the next year."""
    make = Maker(table)
    rng = make.rng
    typical = rng.choice([3, 200])
    young = make.abundance(typical)
    survival = special.expit(make.effect / 3) * np.exp(np.clip(make.noise(0.15), -2, 2))
    follows = (make.frame.groupby("stock")["year"].diff() == 1).to_numpy()
    true = np.empty((2, make.n))
    for i in range(make.n):
        true[0, i] = true[1, i - 1] if follows[i] else typical
        true[1, i] = min(survival[i], 1) * (true[0, i] + 0.7 * young[i])
    older, y = (make.coarse(each * rng.lognormal(0, 0.15, make.n)) for each in true)
    y = make.zeroed(y)
    older = np.where(follows, np.roll(y, 1), older)
    unit = make.unit
    error = rng.uniform(0.1, 0.3, make.n) * (1 if options["observation"] == "lognormal" else typical * unit)
    columns = {"older": older * unit, "young": make.zeroed(young) * unit, "error": error}
    return make.finish(y * unit, **columns, elapsed=rng.uniform(0.7, 1.3, make.n))
