"""Small files for `read_table`, and following the advice of its refusals."""

import ast
import re

from survest._core.notices import collecting
from survest.tables import read_table

YEARS = list(range(2001, 2011))
SPAWNERS = [410, 385, 920, 640, 1130, 275, 805, 560, 990, 730]
RECRUITS = [1510, 1220, 1980, 2105, 1760, 905, 2240, 1675, 1890, 2010]
BODY = "".join(f"{year},{s},{r}\n" for year, s, r in zip(YEARS, SPAWNERS, RECRUITS, strict=True))
_ARGUMENT = r"(skiprows|header|skipfooter)=(None|\d+|\[[\d, ]*\])"


def read(folder, contents, **options):
    """The table, and what was assumed."""
    path = folder / "table.csv"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    with collecting() as notices:
        return read_table(path, **options), " ".join(str(note) for _, note in notices)


def remedies(error):
    """Each set of arguments that a refusal offers."""
    offers = re.finditer(rf"{_ARGUMENT}( and {_ARGUMENT})?", str(error))
    return [{name: ast.literal_eval(value) for name, value in re.findall(_ARGUMENT, each[0])} for each in offers]
