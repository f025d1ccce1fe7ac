"""Notebook 05 as a report."""

import pytest
from astropy.table import QTable
from support.commands import report


def test_the_report_writes_the_schedule_that_it_describes(tmp_path):
    results = report("campaign-plan", "-p", "sources=Cas A,Tau A,Cyg A,0 -80", "-p", "hours=10", folder=tmp_path)
    schedule = QTable.read(tmp_path / "schedule.ecsv")
    assert schedule.colnames[:4] == ["time", "source", "az", "el"]
    assert len(schedule) == sum(results["pointings"].values()) == 50 and results["pointings"]["0 -80"] == 0
    assert schedule.meta["all_sky_error_arcsec"] == pytest.approx(results["error_arcsec"])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "which is within 10 %" in page and "not scheduled: 0 -80" in page
