"""The advice of `read_table` and of the command."""

import contextlib
import hashlib
import io
import sys

import numpy as np
import openpyxl
import pytest

from survest import ThresholdGAM, datasets, meta_analysis
from survest._command import main
from survest.datasets import download
from survest.tables import read_table
from tests.helpers.advice import advice, changing, each_of, follow, patched, saved
from tests.helpers.marine import life_table

PLAIN = "year,n\n2001,5\n2002,6\n2003,8\n2004,9\n2005,9\n"
TOTALS = "year,n\n2001,5\nTotal,5\n2002,6\nTotal,6\n2003,8\n2004,9\n2005,9\n2006,9\n"
TWO_HEADERS = "counts,counts,weights\nyear,n,mass\n2001,5,3\n2002,6,4\n"
X, y = datasets.make_stock_recruit(20, random_state=0)
BROODS = X.assign(recruits=y, sst=np.cos(X["year"]))
FILLED = BROODS.assign(recruits=y.mask(X.index < 8, 50 * X["spawners"] ** 0.5))
AGES = life_table()
TWO_STOCKS = datasets.make_stock_recruit(20, n_stocks=2, random_state=0)


def read(contents, **options):
    with saved(contents) as path:
        return read_table(path, **options)


def workbook(*names):
    book = openpyxl.Workbook()
    for name in names:
        for row in (["year", "n"], [2001, 5]):
            (book[name] if name in book else book.create_sheet(name)).append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def command(table=BROODS, words="", start="recruitment --spawners spawners --recruits recruits"):
    name, *others = f"{start} {words}".split()
    with saved(table.to_csv(index=False)) as path, contextlib.redirect_stdout(sys.stderr):
        if main([name, str(path), *others]):
            raise ValueError("The command failed.")


def with_ages(contents, words=""):
    with saved(contents) as path:
        command(words=f"--at-age {path} {words}")


def saving(name):
    with saved(BROODS.to_csv()) as path:
        table = path.rename(path.with_name("table.html"))
        words = ["--spawners", "spawners", "--recruits", "recruits", "--report", str(table.with_name(name))]
        if main(["recruitment", str(table), *words]):
            raise ValueError("The command failed.")


def fetched(is_there):
    with saved("data") as path, pytest.MonkeyPatch.context() as patch:
        patch.setattr("survest.datasets.sources.HOST", "offline:")
        name = path.name if is_there else "absent.csv"
        return download.local_files({name: ("data", hashlib.sha256(b"data").hexdigest())}, path.parent)


LOGS = BROODS.assign(spawners=np.log(BROODS["spawners"] / 1e5), recruits=np.log(y / 1e5))
STACKED = TWO_STOCKS[0].assign(recruits=TWO_STOCKS[1], sst=np.cos(TWO_STOCKS[0]["year"]))
DITTO = 'year,river,n\n2001,Tay,5\n2002,",6\n2003,",7\n'
UNFINISHED = BROODS.assign(recruits=y * np.append(np.ones(18), [0.1, 0.01]))
SIX = datasets.make_stock_recruit(20, n_stocks=6, random_state=0)
SPECIES = SIX[0].assign(recruits=SIX[1], species=np.where(SIX[0]["stock"] < "stock_04", "chum", "pink"))
THRESHOLD = "threshold --threshold sst --start spawners"
CASES = [
    changing(
        "Save it as one plain table in a CSV file",
        with_ages,
        {"contents": AGES.to_csv(index=False)},
        contents=workbook("M", "weights"),
    ),
    changing(
        "If it is paired already",
        with_ages,
        {"words": "--lag 0"},
        {"words": "--lag 1"},
        contents=AGES.to_csv(index=False),
    ),
    changing(
        "Start it at the age at which",
        with_ages,
        {"contents": AGES[1:].to_csv(index=False)},
        contents=AGES.to_csv(index=False),
        words="--lag 2",
    ),
    changing("Leave them out with --drop-curve-years", command, {"words": "--drop-curve-years"}, table=FILLED),
    changing("Correct one of them", read, {"contents": "a;b\n1.5;2\n2.5;3\n"}, contents="a;b\n1.5;2\n2,5;3\n"),
    changing("Say which, with", read, {"thousands": ","}, {"decimal": ","}, contents="a;b\n1,500;2\n2,500;3\n"),
    changing("(if not, set decimal=)", read, {"decimal": ","}, contents="a;b\n1,5;2\n2,5;3\n"),
    changing("Save it as CSV, xlsx, xls or ods", read, {"contents": PLAIN}, contents=b"\x01\x02\x03"),
    changing(
        "Save its table as CSV or xlsx",
        read,
        {"contents": PLAIN},
        {"contents": workbook("a")},
        contents="<html><table>",
    ),
    changing("Save the table again as xlsx or CSV", read, {"contents": workbook("a")}, contents=workbook("a")[:500]),
    changing(
        "Name its own with encoding=",
        read,
        {"encoding": "cp1252"},
        contents="año,n\n1,2\n".encode("cp1252"),
        encoding="utf-8",
    ),
    changing(
        "Type it again",
        read,
        {"contents": "río,n\nMiño,1\nUlló,2\n"},
        {"encoding": "latin-1"},
        contents="río,n\nMiño,1\n".encode() + "Ulló,2\n".encode("cp1252"),
    ),
    changing("(if not, set encoding=)", read, {"encoding": "cp1252"}, contents="año,n\n1,2\n".encode("cp1252")),
    changing(
        "in a file of their own",
        patched("tables.grid.MAX_CELLS", 10, read),
        {"contents": PLAIN[:21]},
        contents=PLAIN,
    ),
    changing("Add a row of names", read, {"contents": PLAIN}, {"header": 0}, {"header": None}, contents=PLAIN[7:]),
    changing("(if not, set header=)", read, {"header": 2}, contents=f"Counts\n\n{PLAIN}"),
    changing("Join them with header=", read, {"header": [0, 1]}, {"skiprows": [0]}, contents=TWO_HEADERS),
    changing(
        "Join them with header=[0, 1], or leave one out with skiprows=[0, 1] or",
        read,
        {"header": [0, 1]},
        {"skiprows": [0, 1]},
        contents=f"Title\n{TWO_HEADERS}",
        skiprows=1,
    ),
    changing("a row of totals", read, {"skipfooter": 1}, {"skipfooter": 0}, contents=f"{PLAIN}Total,37\n"),
    changing("Leave it out with skiprows=[2, 4]", read, {"skiprows": [2, 4]}, contents=TOTALS),
    changing("as if two tables were joined", read, {"skiprows": [6]}, contents=PLAIN * 2),
    changing(
        "If it is only a note, leave it out",
        read,
        {"skipfooter": 2},
        {"skiprows": 6},
        {"skiprows": [6]},
        contents=f"{PLAIN}year,flow\n1950,3\n",
    ),
    changing("is data, pass header=", read, {"header": 0}, contents=PLAIN.replace("2001", "")),
    changing("is a name (if not, set na_values='NA')", read, {"na_values": "NA"}, contents="stock,n\nSA,1\nNA,2\n"),
    changing("is a missing value (if not, set as_text=", read, {"as_text": "stock"}, contents="stock,n\nTay,1\nNA,2\n"),
    changing("are one number (if not", read, {"as_text": "unit"}, contents="unit,n\n" + "4.1,5\n4.10,6\n" * 3),
    changing("skiprows=[6, 12]", read, {"skiprows": [6, 12]}, contents=PLAIN * 3),
    changing(
        "needs quotation marks", read, {"contents": 'a,b\n1,"x, y"\n2,z\n3,w\n'}, contents="a,b\n1,x, y\n2,z\n3,w\n"
    ),
    changing("type out any ditto marks", read, {"contents": DITTO.replace('"', "Tay")}, contents=DITTO),
    changing(
        "if those are the names, or else",
        read,
        {"header": 0, "sep": ","},
        {"skiprows": 1, "header": None},
        contents=f"Counts,\n{PLAIN[7:]}",
    ),
    changing("columns. Pass ", read, {"skiprows": 1, "header": None}, contents=f"Counts\n{PLAIN[7:]}"),
    changing("(if not, set thousands='.')", read, {"thousands": "."}, contents="a;b\n1.500;2\n2.500;3\n"),
    changing("names the columns (if not", read, {"header": 0}, contents=f"#{PLAIN}"),
    changing(
        "Name it with --year",
        command,
        {"table": BROODS.assign(year=range(20)), "words": "--lag 1 --year year"},
        table=BROODS.drop(columns="year"),
        words="--lag 1",
    ),
    changing(
        "Keep one row for each year of each",
        command,
        {"table": STACKED},
        table=STACKED.assign(stock="a"),
        words="--stock stock",
    ),
    changing(
        "or choose one with --where.",
        command,
        {"words": "--stock stock"},
        {"words": "--where stock=stock_01"},
        table=STACKED.drop(columns="year"),
    ),
    changing(
        "pass it to --na-values",
        command,
        {"words": "--na-values -999"},
        table=BROODS.assign(recruits=y.mask(y.index == 3, -999)),
    ),
    changing(
        "as it should be, pass --drop-missing",
        command,
        {"words": "--drop-missing"},
        table=BROODS.assign(recruits=y[1:]),
    ),
    changing("yet to return, pass --years 1981 1998", command, {"words": "--years 1981 1998"}, table=UNFINISHED),
    changing(
        "take them out of the file",
        command,
        {"table": UNFINISHED[:-2].drop(columns="year")},
        table=UNFINISHED.drop(columns="year"),
    ),
    changing(
        "To keep them apart, pass --species",
        command,
        {"words": "--stock stock --pool --species species"},
        table=SPECIES,
        words="--stock stock --pool",
    ),
    changing(
        "make its rows agree in that column",
        command,
        {"table": SPECIES},
        table=SPECIES.assign(species=SPECIES["species"].mask(SPECIES.index == 3, "coho")),
        words="--stock stock",
    ),
    changing(
        "stands for more than one stock, give each its own",
        meta_analysis,
        {"data": STACKED},
        data=STACKED.assign(stock="a"),
    ),
    changing(
        "recalculate it and save it",
        command,
        {"table": STACKED},
        table=STACKED.assign(stock=STACKED["stock"].replace("stock_01", "a formula with no saved value")),
        words="--stock stock --drop-missing",
    ),
    advice("Choose another name", lambda: saving("table.html"), lambda: saving("other.html")),
    changing("(if not, set sep=)", read, {"sep": ";"}, contents=PLAIN.replace(",", ";")),
    changing(
        "Close it, or remove it", read, {"contents": 'a,b\n1,"x"\n'}, {"contents": "a,b\n1,x\n"}, contents='a,b\n1,"x\n'
    ),
    changing("Choose one with sheet=", read, {"sheet": "b"}, contents=workbook("a", "b")),
    changing(": set sheet=", read, {"sheet": "b"}, contents=workbook("a", "b"), sheet="c"),
    changing("To work offline", fetched, {"is_there": True}, is_there=False),
    changing(
        "Give its exact name",
        command,
        {"words": "--year YEAR"},
        table=BROODS.assign(YEAR=BROODS["year"]),
        words="--year Year",
    ),
    changing(
        "leave those rows out with --drop-missing",
        command,
        {"words": "--drop-missing"},
        table=BROODS.assign(sst=BROODS["sst"][1:]),
        start=f"{THRESHOLD} --end recruits",
    ),
    changing("pass --logs; or else", command, {"words": "--logs"}, table=LOGS, start=f"{THRESHOLD} --end recruits"),
    changing("pass --logs", command, {"words": "--logs"}, table=LOGS),
    changing(
        "leave out --logs",
        command,
        {"words": ""},
        words="--logs",
        table=BROODS.assign(spawners=1000 * BROODS["spawners"]),
    ),
    changing("name their column with --stock", command, {"words": "--stock stock"}, table=STACKED),
    changing(
        "set --spawners-per-recruit",
        command,
        {"words": "--spawners-per-recruit 1000"},
        table=BROODS.assign(recruits=y / 1000),
    ),
    changing("Give --y and --density", command, {"words": "--end recruits"}, start=THRESHOLD),
    advice(
        "use ThresholdGAM's random effects, in Python",
        lambda: command(STACKED, "--end recruits", THRESHOLD),
        lambda: ThresholdGAM(density=None, smooth=(), threshold="sst", random=["stock"]).fit(
            STACKED, np.log(STACKED["recruits"])
        ),
    ),
]


@each_of(CASES)
def test_following_the_advice_ends_the_trouble(case):
    follow(case)
