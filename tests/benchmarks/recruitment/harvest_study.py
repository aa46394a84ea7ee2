"""Reference points of the median and the mean curve, and a harvest table, with their defaults, on every real stock.

Usage: python -m tests.benchmarks.recruitment.harvest_study [static|drifting ...]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import sys
from collections import Counter

import numpy as np
import pandas as pd

from survest import HeteroscedasticStockRecruit, TimeVaryingStockRecruit
from survest._core.notices import collecting
from survest.recruitment.management import reference_points_of
from tests.helpers.support import read_table

MODELS = {"static": HeteroscedasticStockRecruit, "drifting": TimeVaryingStockRecruit}
SIZES = {"S_MSY": "spawners", "replacement": "spawners", "S_max": "spawners", "MSY": "recruits", "R0": "recruits"}


def points(model, rows, is_corrected):
    """Each number that has no note, over the most that was seen; and the kinds of note."""
    table = model.reference_points(bias_correction=is_corrected)
    sizes = {
        f"{name} {column}": table.loc[name, column] / rows[seen].max()
        for name, seen in SIZES.items()
        for column in ("estimate", "upper")
        if not table.loc[name, "note"]
    }
    notes = reference_points_of(model, bias_correction=is_corrected).footnotes(["S_MSY"])
    return sizes, {f"note on S_MSY: {note.code}" for note in notes}


def catches(model, rows):
    future = pd.DataFrame({"spawners": [rows["spawners"].iloc[-1]] + [np.nan] * 59})
    table = model.harvest_table(future[:30], random_state=0)
    with collecting():
        tables = {0: table, 30: model.harvest_table(future, random_state=0, burn_in=30)}
    notes = {f"still falling, burn_in={years}" for years, each in tables.items() if "still falling" in repr(each)}
    largest = rows[["spawners", "recruits"]].max(axis=None)
    return {name: table[name].max() / largest for name in ("mean_catch", "catch_upper", "median_spawners")}, notes


JOBS = {
    "points": lambda *fit: points(*fit, False),
    "corrected": lambda *fit: points(*fit, True),
    "harvest": catches,
}


def study(kind, source):
    counts = Counter()
    unflagged = []
    for name, rows in read_table(source).query("spawners > 0 and recruits > 0").groupby("stock"):
        with collecting():
            model = kind(spawners="spawners").fit(rows, rows["recruits"])
        counts["stocks"] += 1
        for job, run in JOBS.items():
            with collecting() as notices:
                try:
                    sizes, notes = run(model, rows)
                except ValueError as error:
                    sizes, notes = {}, {f"refused: {str(error)[:45]}"}
            warned = {note.code for _, note in notices}
            counts.update(f"{job}, {each}" for each in notes | warned)
            if sizes and not notices:
                unflagged.append((max(sizes.values()), name, job, max(sizes, key=sizes.get)))
    print(pd.Series(counts).sort_index().to_string())
    table = pd.DataFrame(unflagged, columns=["times the most seen", "stock", "job", "what"])
    print(table.sort_values("times the most seen", ascending=False).groupby("job").head(7).to_string(), flush=True)


if __name__ == "__main__":
    for model in sys.argv[1:] or MODELS:
        for source in ("pacific_salmon", "ram_legacy"):
            print(model, source)
            study(MODELS[model], source)
