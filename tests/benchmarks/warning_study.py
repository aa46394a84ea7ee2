"""How often each warning and error meets a real stock. Usage: python -m tests.benchmarks.warning_study"""

from collections import defaultdict

import numpy as np

import survest
from survest._core.notices import collecting
from survest.model_selection import formulations
from tests.helpers.support import read_table


def jobs(rows):
    rows = rows.assign(x=np.log(rows["spawners"]))
    y = np.log(rows["recruits"] / rows["spawners"])
    curve = {"spawners": "spawners", "year": "year"}
    yield "Ricker", lambda: survest.HeteroscedasticStockRecruit(**curve).fit(rows, rows["recruits"]).reference_points()
    yield "AR(1)", lambda: survest.HeteroscedasticStockRecruit(**curve, ar1=True).fit(rows, rows["recruits"])
    yield "Drift", lambda: survest.TimeVaryingStockRecruit(**curve).fit(rows, rows["recruits"]).productivity_
    yield (
        "Density test",
        lambda: survest.AdditiveGAM(density="x", smooth=()).fit(rows, y).density_dependence_test(19, 0),
    )
    if "pdo" in rows:
        models = formulations("x", ["sst", "pdo"])
        yield "Three GAMs compared", lambda: survest.compare(models, rows, y)
        yield "Threshold test", lambda: models["TGAM"].fit(rows, y).threshold_test(19, 0)
        yield "Density test by regime", lambda: models["TGAM"].fit(rows, y).density_dependence_test(19, 0)


for name in ("ram_legacy", "pacific_salmon"):
    stocks = read_table(name).query("recruits > 0").groupby("stock")
    found = defaultdict(set)
    for stock, rows in stocks:
        for model, job in jobs(rows):
            with collecting() as notices:
                try:
                    job()
                except ValueError as error:
                    found[model, type(error).__name__, str(error)[:50]].add(stock)
            for category, note in notices:
                found[model, category.__name__, note.code].add(stock)
    print(f"{name}: {stocks.ngroups} stocks")
    for kind, members in sorted(found.items()):
        print(len(members), *kind, sorted(members)[:2], sep=" | ")
