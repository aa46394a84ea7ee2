"""Writing HTML. Every piece of text is escaped here, and nowhere else is any markup made."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from typing import Any, NewType

import pandas as pd

from survest._core.display import written

Html = NewType("Html", str)

_MOST_ROWS = 500
# In characters. The page holds this many at 1,100 pixels, even in a wide font.
_PAGE_WIDTH = 112
_WIDEST_CELL = 34
_WRAPPED = 18
_PADDING = 2
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; margin: 0; overflow-wrap: anywhere; }
main { max-width: 64rem; margin: auto; padding: 1rem; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc; }
pre { white-space: pre-wrap; background: #f4f4f4; padding: .7rem; font-size: .85rem; }
.table { overflow-x: auto; margin: 1rem 0; overflow-wrap: normal; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #e2e2e2; white-space: nowrap; }
tbody th, thead th:first-child { text-align: left; }
.long { white-space: normal; overflow-wrap: anywhere; text-align: left; min-width: 9rem; }
.key { color: #444; font-size: .85rem; margin: .4rem 0; }
.warning { border-left: .3rem solid #d55e00; background: #fdf3ec; padding: .5rem .8rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { max-width: 100%; height: auto; }
figcaption { color: #555; font-size: .9rem; }
"""


def paragraph(text: str) -> Html:
    """Plain text."""
    return Html(f"<p>{html.escape(text)}</p>")


def printout(text: str) -> Html:
    """Text whose lines are kept."""
    return Html(f"<pre>{html.escape(text)}</pre>")


def warning(message: str, advice: str) -> Html:
    """A warning, and what to do about its kind."""
    return Html(f'<p class="warning">{html.escape(message)}<br><em>{html.escape(advice)}</em></p>')


def key(text: str) -> Html:
    """What a table's names mean."""
    return Html(f'<p class="key">{html.escape(text)}</p>')


def _as_text(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return written(value) if pd.api.types.is_float(value) else str(value)


def _column(name: Any, values: Iterable[Any], tag: str) -> tuple[list[str], int]:
    """A column's heading and cells, and its least width in characters. Long text wraps."""
    texts = [" ".join(map(str, name)) if isinstance(name, tuple) else _as_text(name), *map(_as_text, values)]
    longest = max(map(len, texts))
    style = ' class="long"' if longest > _WIDEST_CELL else ""
    cells = [
        f"<{own}{style}>{html.escape(text)}</{own}>"
        for own, text in zip(["th", *[tag] * len(texts)], texts, strict=False)
    ]
    return cells, _PADDING + (longest if longest <= _WIDEST_CELL else _WRAPPED)


def table(frame: pd.DataFrame) -> Html:
    """A table, in as many blocks of columns as it takes to fit the page. A very long one says what it leaves out."""
    shown = frame.head(_MOST_ROWS)
    labels = [_column(name, shown.index.get_level_values(k), "th") for k, name in enumerate(shown.index.names)]
    blocks: list[list[tuple[list[str], int]]] = [[]]
    for column in (_column(name, values, "td") for name, values in shown.items()):
        if blocks[-1] and sum(width for _, width in [*labels, *blocks[-1], column]) > _PAGE_WIDTH:
            blocks.append([])
        blocks[-1].append(column)
    tables = []
    for block in blocks:
        head, *body = (f"<tr>{''.join(row)}</tr>" for row in zip(*(cells for cells, _ in labels + block), strict=True))
        markup = f"<table><thead>{head}</thead><tbody>{chr(10).join(body)}</tbody></table>"
        tables.append(f'<div class="table" tabindex="0">{markup}</div>')
    rest = paragraph(f"These are the first {_MOST_ROWS} of {len(frame):,} rows.") if len(frame) > _MOST_ROWS else ""
    return Html("".join(tables) + rest)


def picture(figure: Any, caption: str) -> Html:
    """A matplotlib figure, held in the page."""
    image = io.BytesIO()
    # A tight box takes in a legend that is wider than its axes.
    figure.savefig(image, format="png", dpi=140, facecolor="white", bbox_inches="tight", metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    width = round(100 * figure.get_figwidth())
    text = html.escape(caption)
    return Html(f'<figure><img src="{source}" width="{width}" alt="{text}"><figcaption>{text}</figcaption></figure>')


def section(heading: str, parts: Iterable[Html]) -> Html:
    """A heading and what stands under it; nothing, if nothing does."""
    body = "\n".join(parts)
    return Html(f"<section><h2>{html.escape(heading)}</h2>\n{body}</section>" if body else "")


def page(title: str, sections: Sequence[Html]) -> str:
    """The whole document. It can load nothing, and run nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head>",
        f"<body><main><h1>{html.escape(title)}</h1>",
        *sections,
        "</main></body></html>\n",
    ]
    return "\n".join(lines)
