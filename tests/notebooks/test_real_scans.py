"""Other observatories' scans through `pcal report`."""

import pytest
from support.browser import check_report
from support.commands import report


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
