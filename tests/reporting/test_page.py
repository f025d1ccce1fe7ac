"""Which cells a report shows."""

from types import SimpleNamespace

import pytest

from pcal_kernel.reporting.page import report_page

RECORD = {"notebook": {"name": "own", "title": "Own", "sha256": ""}, "created": "", "results": {}, "versions": {}}
RECORD |= {"parameters": {}, "inputs": [], "products": []}


@pytest.mark.parametrize(
    ("tags", "printed", "shown"), [(["introduces"], "", False), (["introduces"], "42", True), ([], "", True)]
)
def test_an_introduction_goes_with_what_it_introduces(tmp_path, tags, printed, shown):
    cells = [
        {"cell_type": "markdown", "source": "## Scans", "metadata": {"tags": tags}},
        {"cell_type": "code", "outputs": [{"output_type": "stream", "text": printed}], "metadata": {}},
    ]
    page = report_page({"cells": cells}, RECORD, SimpleNamespace(path=tmp_path / "own.ipynb", values={}))
    assert ("Scans</h2>" in page) == shown
