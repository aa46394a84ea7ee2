"""The real download code, against a server on loopback."""

import hashlib
import json
import re
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote, unquote

import pandas as pd
import pytest

from survest import datasets
from survest.datasets import download, sources

NAMES = ["goa_pollock", "ram_legacy", "king_crab", "pacific_salmon", "mack_creek_trout", "yukon_chinook"]
_ROUNDING = 5.1e-7  # the tidy tables keep six decimals
TRIALS = b'"","Npredator","Nprey","Nconsumed","Time"\n"1",1,5,2,3\n'


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    """Points the fetchers at a loopback port that refuses connections."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "_PAUSES", (0, 0, 0))
        yield


@pytest.fixture
def served(no_network, monkeypatch):
    """A dict of file names and (contents, bytes promised), served on loopback."""
    files = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if files.get("statuses"):
                status = files["statuses"].pop()
                return None if status == "dropped" else self.send_error(status)
            contents, length = files[unquote(self.path.rpartition("/")[2])]
            self.send_response(200)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(contents)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{server.server_port}")
        yield files
        server.shutdown()


@pytest.mark.parametrize("name", NAMES)
def test_downloads_are_tidied_and_cached(served, data_folder, table, tmp_path, name):
    served |= {path.name: (path.read_bytes(), path.stat().st_size) for path in (data_folder / "originals").iterdir()}
    fetch, tidy = (
        getattr(datasets, f"fetch_{name}"),
        table(name.replace("trout", "cutthroat")).drop(columns="arrowtooth_biomass", errors="ignore"),
    )
    pd.testing.assert_frame_equal(fetch(data_home=tmp_path), tidy, check_dtype=False, atol=_ROUNDING)
    served.clear()
    pd.testing.assert_frame_equal(fetch(data_home=str(tmp_path)), tidy, check_dtype=False, atol=_ROUNDING)


def test_the_coho_are_paired_by_brood_year(data_folder):
    broods = datasets.fetch_auke_coho(data_home=data_folder / "originals").set_index("year")
    assert broods.index.tolist() == list(range(1980, 2015)) and broods.notna().all(axis=None)
    # The brood of 1980, from the published rows of 1982 to 1984.
    younger, older = 88 / (88 + 94), 81 / (98 + 81)
    wanted = [964, 6213 * younger + 6283 * older, (339 + 694 + 473) * younger + (261 + 651 + 488) * older]
    assert broods.loc[1980, ["spawners", "smolts", "returns"]].tolist() == pytest.approx(wanted)


def test_without_rdata_the_trout_s_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r"\[data\]"):
        datasets.fetch_mack_creek_trout()


@pytest.mark.parametrize("name", [*NAMES, "auke_coho"])
def test_the_addresses_are_the_pinned_ones(data_folder, name):
    manifest = json.loads((data_folder / "originals" / "manifest.json").read_text())[name]
    ours = {
        (f"https://raw.githubusercontent.com/{place}/{quote(file)}", sha)
        for file, (place, sha) in getattr(sources, name.upper()).items()
    }
    assert ours == {(entry["url"], entry["sha256"]) for entry in manifest}


@pytest.fixture
def own_trials(monkeypatch):
    monkeypatch.setattr(sources, "KING_CRAB", {"Long_2012.csv": ("data", hashlib.sha256(TRIALS).hexdigest())})


@pytest.mark.parametrize(
    "sent", [(TRIALS[:20], len(TRIALS)), (TRIALS[:20], 20), (TRIALS.replace(b"5", b"6"), len(TRIALS))]
)
def test_a_truncated_or_wrong_file_is_refused_and_not_kept(served, own_trials, tmp_path, sent):
    served["Long_2012.csv"] = sent
    with pytest.raises(OSError, match="Could not download Long_2012"):
        datasets.fetch_king_crab(data_home=tmp_path)
    assert not list(tmp_path.iterdir())
    served["Long_2012.csv"] = TRIALS, len(TRIALS)
    assert datasets.fetch_king_crab(data_home=tmp_path)["n_surviving"].tolist() == [3]


@pytest.mark.parametrize(
    ("statuses", "works"), [([503, 429, 502], True), (["dropped"] * 3, True), ([503] * 4, False), ([404], False)]
)
def test_a_busy_server_is_asked_again(served, own_trials, tmp_path, statuses, works):
    served |= {"Long_2012.csv": (TRIALS, len(TRIALS)), "statuses": list(statuses)}
    if works:
        assert len(datasets.fetch_king_crab(data_home=tmp_path)) == 1
    else:
        with pytest.raises(OSError, match=str(statuses[0])):
            datasets.fetch_king_crab(data_home=tmp_path)


def test_files_put_there_by_hand_work_offline(own_trials, tmp_path, monkeypatch):
    monkeypatch.setenv("SURVEST_DATA", str(tmp_path))
    (tmp_path / "Long_2012.csv").write_bytes(TRIALS + b"\n")
    with pytest.raises(OSError, match="copy in the folder has the wrong SHA-256"):
        datasets.fetch_king_crab()
    (tmp_path / "Long_2012.csv").write_bytes(TRIALS)
    assert len(datasets.fetch_king_crab()) == 1


def test_offline_the_error_says_where_to_get_each_file_and_where_to_put_it(tmp_path):
    with pytest.raises(OSError, match=f"put these files in {re.escape(str(tmp_path))}") as caught:
        datasets.fetch_ram_legacy(data_home=tmp_path)
    assert all(f"{place}/{name}" in str(caught.value) for name, (place, _) in sources.RAM_LEGACY.items())
