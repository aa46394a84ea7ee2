"""A write that fails leaves the earlier file whole."""

import os
import re
import stat
import subprocess
import sys

import pytest

from survest._core.saving.writing import write_file
from tests.helpers.support import ROOT

posix = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX's signals, links and permissions.")


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.html").write_bytes(b"earlier")
    return tmp_path / "page.html"


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_leaves_the_earlier_file_and_nothing_else(page, monkeypatch, failure):
    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)) as caught:
        write_file(page, b"later")
    assert page.read_bytes() == b"earlier" and list(page.parent.iterdir()) == [page]
    if isinstance(failure, OSError):
        assert (caught.value.errno, caught.value.filename) == (28, str(page))


@posix
def test_a_kill_in_the_middle_of_a_write_leaves_the_earlier_file(page):
    script = (
        "import pathlib, resource, signal, sys\nfrom survest._core.saving.writing import write_file\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\nresource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\nwrite_file(pathlib.Path(sys.argv[1]), bytes(10**5))"
    )
    assert subprocess.run([sys.executable, "-c", script, page], cwd=ROOT).returncode < 0
    assert page.read_bytes() == b"earlier"


@posix
def test_a_link_stays_a_link_and_the_file_keeps_its_permissions(page):
    page.chmod(0o640)
    link = page.with_name("link.html")
    link.symlink_to(page.name)
    write_file(link, b"later")
    assert link.is_symlink() and page.read_bytes() == b"later" and stat.S_IMODE(page.stat().st_mode) == 0o640


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(tmp_path / "pipe", b"page")
        assert reader.read() == b"page" and (tmp_path / "pipe").is_fifo()


def test_a_read_only_file_is_not_replaced(page, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # since root may write any file
    with pytest.raises(PermissionError, match=r"page\.html"):
        write_file(page, b"later")
    assert page.read_bytes() == b"earlier"


def test_nothing_else_in_the_package_writes_a_file():
    writes = re.compile(r"\.write_(text|bytes)\(|open\([^)]*[\"'][wxa]b?[\"']|savefig\((?!image)|to_(csv|excel)\(\w")
    found = [path.name for path in ROOT.glob("survest/**/*.py") if writes.search(path.read_text("utf-8"))]
    assert found == ["writing.py"]
