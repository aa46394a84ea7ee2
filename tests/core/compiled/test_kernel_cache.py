"""An edit to any source that a kernel is built from takes effect, with the old cache still in place."""

import os
import shutil
import subprocess
import sys

import numba
import pytest

from survest._core.compiled import jit
from survest._core.compiled.kernel_cache import imported_modules
from tests.helpers.support import ROOT
from tests.test_package import SOURCES, imports

MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in SOURCES}
SCRIPT = """
import numpy as np
from survest.gam.cached_caller import doubled
print(doubled(1.0), sum(doubled.stats.cache_hits.values()))
"""
FILES = {
    "gam/cached_caller.py": "from survest._core import cached_callee\nfrom survest._core.compiled.jit import kernel\n"
    "@kernel\ndef doubled(x):\n    return 2 * cached_callee.shifted(x)\n",
    "_core/cached_callee.py": "from survest._core.cached_package import (\n    SHIFT,\n)\n"
    "from survest._core.compiled.jit import kernel\n@kernel\ndef shifted(x):\n    return x + SHIFT\n",
    "_core/cached_package/__init__.py": "from survest._core.cached_constant import SHIFT\n",
    "_core/cached_constant.py": "SHIFT = 1\n",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "result"),
    [("_core/cached_callee.py", "x + SHIFT", "x - SHIFT ", "0.0"), ("_core/cached_constant.py", "1", "10", "22.0")],
)
def test_a_kernel_follows_an_edit_in_another_file(tmp_path, file, old, new, result):
    copy = shutil.copytree(ROOT / "survest", tmp_path / "survest", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in FILES.items():
        (copy / name).parent.mkdir(exist_ok=True)
        (copy / name).write_text(text)
    for package in (copy, copy / "gam"):  # so that each run imports numba and little else
        (package / "__init__.py").write_text("")
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def run():
        options = {"cwd": tmp_path, "env": environment, "check": True, "capture_output": True, "text": True}
        return subprocess.run([sys.executable, "-c", SCRIPT], **options).stdout.split()

    assert run() == ["4.0", "0"]
    assert run() == ["4.0", "1"]
    (copy / file).write_text(FILES[file].replace(old, new))
    assert run() == [result, "0"]
    assert len(list(copy.glob("gam/__pycache__/cached_caller.*.nbi"))) == 1


def test_the_cache_sees_every_import_that_python_does():
    for path in SOURCES:
        if path.name == "__init__.py":
            continue
        named = [name for name in imports(path) if name.startswith("survest.")]
        modules = {name if name in MODULES else name.rpartition(".")[0] for name in named}
        assert imported_modules(".".join(path.relative_to(ROOT).with_suffix("").parts)) == modules, path


def _emptied(path):
    path.write_bytes(b"")


def _zeroed(path):
    contents = bytearray(path.read_bytes())
    contents[len(contents) // 3 : len(contents) // 2] = bytes(len(contents) // 2 - len(contents) // 3)
    path.write_bytes(contents)


def _made_a_folder(path):
    path.unlink()
    path.mkdir()


def halved(x):
    return x / 2


@pytest.mark.parametrize("damage", [_emptied, _zeroed, _made_a_folder])
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("is_callback", [False, True])
def test_a_damaged_or_unwritable_file_is_done_without(tmp_path, monkeypatch, damage, ending, is_callback):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        compiled = jit.c_function(halved, (numba.float64,), numba.float64) if is_callback else jit.kernel(halved)
        assert (compiled.ctypes if is_callback else compiled)(3.0) == 1.5
        return compiled.cache_hits if is_callback else sum(compiled.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    (path,) = tmp_path.rglob(f"*.{ending}")
    damage(path)
    assert [hits(), hits()] == [0, damage is not _made_a_folder]


def test_cache_folders_in_site_packages_do_not_hide_the_install(tmp_path):
    """pip leaves them when it removes an earlier install, and Python takes a bare folder for a package."""
    (tmp_path / "survest" / "gam" / "__pycache__").mkdir(parents=True)
    script = "import importlib.util; print(importlib.util.find_spec('survest').origin)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip().endswith("__init__.py")
