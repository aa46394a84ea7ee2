"""Writing HTML. Every piece of text is escaped here, and nowhere else is any markup made."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from typing import Any, NewType

import pandas as pd

Html = NewType("Html", str)

_MOST_ROWS = 500
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; margin: 0; overflow-wrap: anywhere; }
main { max-width: 60rem; margin: auto; padding: 1rem; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc; }
pre { white-space: pre-wrap; background: #f4f4f4; padding: .7rem; font-size: .85rem; }
.table { overflow-x: auto; margin: 1rem 0; overflow-wrap: normal; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e2e2e2; white-space: nowrap; }
tbody th, thead th:first-child { text-align: left; }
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


def table(frame: pd.DataFrame) -> Html:
    """A table that scrolls sideways on a narrow screen. A very long one says how much it leaves out."""
    with pd.option_context("display.max_colwidth", None):
        cells = frame.head(_MOST_ROWS).to_html(float_format="{:.4g}".format, na_rep="", border=0)
    rest = paragraph(f"These are the first {_MOST_ROWS} of {len(frame):,} rows.") if len(frame) > _MOST_ROWS else ""
    return Html(f'<div class="table" tabindex="0">{cells}</div>{rest}')


def picture(figure: Any, caption: str) -> Html:
    """A matplotlib figure, held in the page."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=140, facecolor="white", metadata={"Software": None})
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
