"""Fuzzing `read_table`: sound files of every kind, damaged at random."""

import functools
import io
import re
import zipfile

import numpy as np
import pandas as pd
import xlwt

from survest.tables import read_table

TEXTS = {"csv": "utf-8", "semicolons": "cp1252", "tabs": "utf-16", "spaces": "utf-8"}
KINDS = [*TEXTS, "xlsx", "ods", "xls"]
TOKENS = [
    *b', ; \t " "" \' \n \r \r\n \x00 \x1a # - . | < > & / \xff \xc3 \xef\xbb\xbf \xff\xfe \xe2\x88\x92'.split(b" "),
    *b"NA inf nan TRUE Total sep=; 1e999 1,234 1.234,5 -999 2001-13-45 #REF! A1 XFD1048576 year".split(),
    *rb"4.10 007 37E5 =A1 \"".split(),
    b" ",
    b"\n\n",
    b"9" * 30,
    b"9" * 400,
]
OPTIONS = [
    *[{}] * 12,
    {"header": None},
    {"header": 0},
    {"header": [0, 1]},
    {"skiprows": 2},
    {"skiprows": [1]},
    {"skipfooter": 0},
    {"skipfooter": 3},
    {"sep": ";"},
    {"sep": " "},
    {"decimal": ","},
    {"thousands": ","},
    {"encoding": "latin-1"},
    {"na_values": [-999, "x"]},
    {"sheet": 0},
    {"as_text": ["año", "spawners"]},
]


@functools.cache
def sound_file(kind):
    """A small table with names, years, decimals, gaps, dates and truth values."""
    table = pd.DataFrame(
        {
            "año": range(2001, 2009),
            "río": ["Miño", "Sil"] * 4,
            "spawners": [1200.5, 950, None, 87.25, 3, 14000, 6.125, 0],
            "counted": pd.date_range("2001-06-01", periods=8, freq="366D"),
            "wild": [True, False] * 4,
        }
    )
    out = io.BytesIO()
    if kind in TEXTS:
        sep = {"csv": ",", "semicolons": ";", "tabs": "\t", "spaces": " "}[kind]
        text = table.to_csv(sep=sep, decimal="," if sep == ";" else ".", index=False, na_rep="NA", lineterminator="\n")
        return ("Salmon counts\n\n" * (kind == "semicolons") + text + "# a note\n" * (kind == "tabs")).encode(
            TEXTS[kind]
        )
    if kind == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("counts")
        for i, row in enumerate([list(table), *table.fillna(-999).to_numpy(object).tolist()]):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD" if i and j == 3 else "General"))
        book.save(out)
        return out.getvalue()
    table.to_excel(out, index=False, engine={"xlsx": "openpyxl", "ods": "odf"}[kind])
    members = _members(out.getvalue())  # without the time of writing, so that a seed always gives one file
    return _packed(
        {name: re.sub(rb"\d{4}-\d\d-\d\dT[\d:]+Z", b"2001-01-01T00:00:00Z", own) for name, own in members.items()}
    )


def _members(raw):
    with zipfile.ZipFile(io.BytesIO(raw)) as packed:
        return {name: packed.read(name) for name in packed.namelist()}


def _packed(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as packed:
        for name, contents in members.items():
            packed.writestr(zipfile.ZipInfo(name), contents, zipfile.ZIP_DEFLATED * (name != "mimetype"), 1)
    return out.getvalue()


def _mutated(raw, rng):
    """One change: to a byte, a span, a line, or a number or word."""
    start = int(rng.integers(len(raw) + 1))
    stop = start + int(rng.geometric(0.1))
    token = TOKENS[rng.integers(len(TOKENS))]
    lines = raw.split(b"\n")
    line = rng.integers(len(lines))
    words = [each.span() for each in re.finditer(rb"[\w.]+", raw)] or [(0, 0)]
    first, last = words[rng.integers(len(words))]
    changes = [
        lambda: raw[:start] + rng.bytes(1) + raw[start + 1 :],
        lambda: raw[:start] + token + raw[start:],
        lambda: raw[:start] + token + raw[start + len(token) :],
        lambda: raw[:start] + raw[stop:],
        lambda: raw[:stop] + raw[start:],
        lambda: raw[:start],
        lambda: b"\n".join(lines[:line] + lines[line + 1 :]),
        lambda: b"\n".join([*lines[:line], lines[rng.integers(len(lines))], *lines[line:]]),
        lambda: raw[:first] + token + raw[last:],
        lambda: raw[:first] + raw[last:],
    ]
    return changes[rng.integers(len(changes))]()


def damaged_file(kind, rng):
    """Most changes to a packed workbook are made inside it, or its checksums would catch them all."""
    raw = sound_file(kind)
    n_changes = rng.geometric(0.4)
    if kind in ("xlsx", "ods") and rng.random() < 0.8:
        members = _members(raw)
        main = "content.xml" if kind == "ods" else "xl/worksheets/sheet1.xml"
        name = main if rng.random() < 0.7 else list(members)[rng.integers(len(members))]
        members[name] = functools.reduce(_mutated, [rng] * n_changes, members[name])
        return _packed(members)
    if kind == "xls" and rng.random() < 0.8:  # its records are found by their places, so most changes keep those
        changed = np.frombuffer(raw, np.uint8).copy()
        changed[rng.integers(3200, size=n_changes)] = rng.choice([0, 1, 0x7F, 0xFF, rng.integers(256)], n_changes)
        return changed.tobytes()
    return functools.reduce(_mutated, [rng] * n_changes, raw)


def read_damaged(kind, path, t):
    """The file stays at `path` until the next one, so that a crash leaves it there."""
    path.write_bytes(damaged_file(kind, t.rng))
    table = read_table(path, **t.pick(*OPTIONS))
    assert isinstance(table, pd.DataFrame) and len(table) and table.columns.is_unique
