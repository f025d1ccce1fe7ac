"""Scan files through `pcal report`."""

import pytest
from support.browser import check_report
from support.commands import report

from pcal_kernel import read_offsets, sample


@pytest.mark.parametrize(
    ("band", "offset", "beam", "peaks"), [(2280, 0.0387, 0.332, [2.921, 2.606]), (12218, 0.0404, 0.057, [0.552, 0.589])]
)
def test_hartrao_drifts_give_the_plain_fits_offset_and_peaks(real, band, offset, beam, peaks, tmp_path):
    beams = report("drift-curve", real / f"scans/hartrao26m/hydra_a_{band}.fits", folder=tmp_path)["beams"]
    centre = beams[len(beams) // 2 - 1 :][:2]
    assert [each["channel"] for each in centre] == ["LCP", "RCP"]
    assert centre[0]["offset_arcsec"] / 3600 == pytest.approx(offset, abs=0.03 * beam)
    assert [each["peak"] for each in centre] == pytest.approx(peaks, rel=0.1)
    assert check_report(tmp_path / "report.html").figures >= 2 * len(beams)


def test_a_scan_that_misses_its_source_still_gets_a_report(real, tmp_path):
    results = report("drift-curve", real / "scans/medicina32m/med_data.fits", folder=tmp_path)
    assert (results["n_scans"], results["n_ok"]) == (2, 0)


def test_a_log_of_finished_offsets_gets_a_report(real, tmp_path):
    results = report("drift-curve", real / "scans/onsala_ow/VT9259_OW_READY_MESSAGE.txt", folder=tmp_path)
    assert (results["n_scans"], results["n_pointings"]) == (0, 1)


def test_a_yamaguchi_log_is_written_in_its_old_reduced_format_too(tmp_path):
    report("drift-curve", sample("yamaguchi_scans_simulated"), "-p", "method=three_point", folder=tmp_path)
    old, new = (read_offsets(tmp_path / name) for name in ("reduced.dat", "offsets.ecsv"))
    assert old["d_el"].value == pytest.approx(new["d_el"].value, abs=0.031)
