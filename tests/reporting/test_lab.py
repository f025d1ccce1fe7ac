"""`pcal lab` keeps the user's copies and serves them on this interpreter."""

import json
import sys
import urllib.request
from pathlib import Path

import pytest
from support.lab import TOKEN, serving

from pcal_kernel.reporting.lab import split_arguments
from pcal_kernel.reporting.notebooks import shipped_notebooks


@pytest.mark.parametrize(
    ("words", "folder", "options"),
    [
        ("", "notebooks", ""),
        ("--port 8890", "notebooks", "--port 8890"),
        ("work --port 8890", "work", "--port 8890"),
        ("--no-browser work --port=8890", "work", "--no-browser --port=8890"),
    ],
)
def test_the_folder_is_told_from_jupyterlabs_options(words, folder, options):
    assert split_arguments(words.split()) == (Path(folder), options.split())


def test_lab_serves_copies_offline_on_this_interpreter(tmp_path, stale_kernelspec):
    edited, fresh, *_ = shipped_notebooks().values()
    (work := tmp_path / "work").mkdir()
    (work / edited.name).write_text("mine")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serving(tmp_path, "work", env=stale_kernelspec) as address:

        def get(path):
            return json.load(direct.open(f"{address}{path}?token={TOKEN}", timeout=60))

        assert get("api/kernelspecs")["kernelspecs"]["python3"]["spec"]["argv"][0] == sys.executable
        assert fresh.name in [entry["name"] for entry in get("api/contents")["content"]]
        assert get("lab/api/news") == {"news": []}
        assert get("lab/api/update") == {"notification": None}
    assert (work / edited.name).read_text() == "mine"
    assert (work / fresh.name).read_bytes() == fresh.read_bytes()
