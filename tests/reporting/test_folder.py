"""A new run replaces the earlier one, and never a file of the user's."""

import json

import pytest

from pcal_kernel.errors import InputError
from pcal_kernel.reporting.folder import check_folder, files_in, publish, sha256


@pytest.fixture
def run(tmp_path_factory):
    def run(folder, products, inputs=()):
        staging = tmp_path_factory.mktemp("staging")
        for name in products:
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(str(staging))
        listed = [{"path": name, "sha256": sha256(staging / name)} for name in products]
        (staging / "results.json").write_text(json.dumps({"products": listed}))
        publish(staging, folder, inputs)

    return run


def test_stale_products_go_but_inputs_and_the_users_files_stay(run, tmp_path):
    run(tmp_path, ["stale", "deep/stale", "edited", "now_input", "renewed"])
    (tmp_path / "edited").write_text("by hand")
    (tmp_path / "mine").touch()
    before = (tmp_path / "renewed").read_text()
    run(tmp_path, ["renewed"], [tmp_path / "now_input"])
    assert files_in(tmp_path) == ["edited", "mine", "now_input", "renewed", "results.json"]
    assert (tmp_path / "renewed").read_text() != before


def test_an_input_under_a_products_name_stops_everything(run, tmp_path):
    folder = tmp_path / "out"
    run(folder, ["a", "offsets.ecsv"])
    (tmp_path / "link").symlink_to(folder / "offsets.ecsv")
    before = {name: sha256(folder / name) for name in files_in(folder)}
    with pytest.raises(InputError, match="is an input"):
        run(folder, ["a", "offsets.ecsv"], [tmp_path / "link"])
    assert {name: sha256(folder / name) for name in files_in(folder)} == before


def test_only_files_inside_the_folder_count_as_its_products(run, tmp_path):
    folder, outside = tmp_path / "out", tmp_path / "outside"
    folder.mkdir()
    outside.touch()
    (folder / "results.json").write_text(json.dumps({"products": [{"path": "../outside", "sha256": sha256(outside)}]}))
    run(folder, [])
    assert outside.exists()


def test_folders_that_cannot_take_a_report_are_refused(tmp_path):
    (tmp_path / "notebook.ipynb").write_text('{"cells": []}')
    with pytest.raises(InputError, match="not from an earlier report"):
        check_folder(tmp_path, ["notebook.ipynb"])
    with pytest.raises(InputError, match="is a file"):
        check_folder(tmp_path / "notebook.ipynb" / "below")
