"""`pcal lab` keeps the user's copies and serves them on this interpreter."""

import json
import os
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest
from support.commands import PCAL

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
    work, runtime = tmp_path / "work", tmp_path / "runtime"
    work.mkdir()
    (work / edited.name).write_text("mine")
    private = {"JUPYTER_RUNTIME_DIR": str(runtime), "JUPYTER_CONFIG_DIR": str(tmp_path / "config")}
    command = [*PCAL, "lab", "work", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | stale_kernelspec | private) as lab:
        try:
            while not list(runtime.glob("jpserver-*-open.html")):
                assert lab.poll() is None
                time.sleep(0.1)
            server = json.loads(next(runtime.glob("jpserver-*.json")).read_text())
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def get(path):
                return json.load(direct.open(f"{server['url']}{path}?token={server['token']}", timeout=60))

            assert get("api/kernelspecs")["kernelspecs"]["python3"]["spec"]["argv"][0] == sys.executable
            assert fresh.name in [entry["name"] for entry in get("api/contents")["content"]]
            assert get("lab/api/news") == {"news": []}
            assert get("lab/api/update") == {"notification": None}
        finally:
            lab.terminate()
    assert (work / edited.name).read_text() == "mine"
    assert (work / fresh.name).read_bytes() == fresh.read_bytes()
