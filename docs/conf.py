"""Sphinx settings. The build runs every example and every page's Python, and shows what they print and draw."""

import ast
import contextlib
import io
import re
import runpy
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd

import survest

project = "survest"
release = survest.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,RegressorMixin,BaseCrossValidator,BaseException",
}
napoleon_use_ivar = True


def write_gallery(app):
    plt.switch_backend("agg")
    gallery = Path(app.srcdir) / "gallery"
    shutil.rmtree(gallery, ignore_errors=True)
    for script in sorted((gallery.parents[1] / "examples").glob("*.py")):
        folder, printed, source = gallery / script.stem, io.StringIO(), script.read_text("utf-8")
        folder.mkdir(parents=True)
        with contextlib.chdir(folder), contextlib.redirect_stdout(printed), patch.object(sys, "argv", [script.name]):
            runpy.run_path(str(script), run_name="__main__")
        plt.close("all")
        title, summary = ast.get_docstring(ast.parse(source)).split("\n\n")[:2]
        figures = [f"![{image.stem.replace('_', ' ')}]({image.name})" for image in sorted(folder.glob("*.png"))]
        parts = [f"# {title}", summary, *figures, f"```text\n{printed.getvalue()}```", f"`examples/{script.name}`:"]
        (folder / "index.md").write_text("\n\n".join([*parts, f"```python\n{source}```\n"]), "utf-8")


def run_block(code, names, images):
    """Markdown for what a block prints, warns of and draws. `images` is the stem of its figures' paths."""
    printed = io.StringIO()
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(printed):
        warnings.simplefilter("always", survest.exceptions.SurvestWarning)
        exec(code, names)
    ours = [each for each in caught if issubclass(each.category, survest.exceptions.SurvestWarning)]
    parts = [f"```text\n{printed.getvalue()}```"] * bool(printed.getvalue())
    parts += [
        f"````{{admonition}} {each.category.__name__}\n:class: warning\n`` {each.message} ``\n````" for each in ours
    ]
    for number in plt.get_fignums():
        path = images.with_name(f"{images.name}-{number}.png")
        axes = plt.figure(number).axes[0]
        plt.figure(number).savefig(path, dpi=110)
        parts.append(f"![{axes.get_ylabel()} against {' '.join(axes.get_xlabel().split())}](figures/{path.name})")
    plt.close("all")
    return parts


def run_page(app, name, source):
    """Run a page's `python` blocks in order, in one namespace. A block marked `py` is shown and not run."""
    if name.startswith("gallery"):
        return
    figures = Path(app.srcdir) / "figures"
    figures.mkdir(exist_ok=True)
    names = {}

    def with_output(block):
        return "\n\n".join([block[0], *run_block(block[1], names, figures / f"{name}-{block.start()}")])

    display = pd.option_context(
        "display.width", 100, "display.max_columns", 20, "display.float_format", "{:.4g}".format
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), display:
        source[0] = re.sub(r"^```python\n(.*?)^```", with_output, source[0], flags=re.S | re.M)


def setup(app):
    app.connect("source-read", run_page)
    app.connect("builder-inited", write_gallery)
    app.connect("autodoc-skip-member", lambda app, what, name, *_: name.endswith(("_request", "_routing")) or None)
