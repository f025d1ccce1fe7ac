import numpy as np
import pytest
from astropy import units as u

import pcal_kernel as pcal
from pcal_kernel.errors import InputError, PcalWarning
from pcal_kernel.scans.steps import average_steps
from pcal_kernel.simulate.kashima import observe
from pcal_kernel.sky.horizon import az_el

SAMPLE = pcal.sample("kashima_scans_simulated")
SECOND = np.arange(360.0)


def test_the_sample_gives_the_true_offsets():
    with pytest.warns(PcalWarning, match="6 scans; samples dropped: 360 in transit"):
        scans = pcal.read_scans(SAMPLE)
    assert [(scan.axis, len(scan.offset)) for scan in scans] == [("el", 12), ("az", 12)] * 3
    assert np.mean([scan.meta["power_err"] for scan in scans]) == pytest.approx(0.4 / 5, rel=0.15)
    offsets, truth = pcal.scan_offsets(scans, pcal.fit_scans(scans)), observe(seed=1)[1]
    assert offsets["use"].all() and offsets.meta["simulated"]
    for name in ("d_xel", "d_el"):
        assert u.allclose(offsets[name], truth[name], atol=0.0005 * u.deg)


def test_hints():
    assert len(pcal.read_scans(SAMPLE, steps=False)[0].offset) == 360
    with pytest.warns(PcalWarning, match="720 in transit"):
        pcal.read_scans(SAMPLE, settle=10)
    for hints in ({"settle": 30}, {"settle": -1}, {"settle": "soon"}, {"steps": "maybe"}):
        with pytest.raises(InputError, match=next(iter(hints))):
            pcal.read_scans(SAMPLE, **hints)


def test_transit_and_spikes_do_not_count():
    power = SECOND // 30 + 100 * (SECOND % 30 < 5) + 50 * (SECOND == 47)
    scan, in_transit, clipped = average_steps(pcal.Scan(SECOND // 30 * 0.03 * u.deg, power), SECOND)
    assert (in_transit, clipped) == (60, 1) and scan.power == pytest.approx(np.arange(12))


def test_measured_offsets_ramp_and_jitter():
    track = 0.03 * (SECOND // 30 - 1 + np.minimum((SECOND % 30 + 1) / 5, 1))
    track += np.random.default_rng(1).normal(0, 0.001, 360)
    scan = average_steps(pcal.Scan(track * u.deg, np.ones(360)), SECOND).scan
    assert scan.offset.value == pytest.approx(0.03 * np.arange(12), abs=0.001)


@pytest.mark.parametrize("offset", [np.arange(3000.0), np.arange(3000) // 12, np.sin(np.arange(3000) / 300)])
def test_steady_motion_is_not_stepped(offset):
    assert average_steps(pcal.Scan(offset * u.arcsec, np.ones(3000)), np.arange(3000.0)) is None


def test_kashima_table_4():
    table = pcal.read_offsets(pcal.sample("kashima_table4"))
    az, el = az_el("Kashima", "23:21:13 +58:32:45 B1950", table["time"])
    assert len(table) == 16 and not table.meta["simulated"]
    assert u.allclose([az, el], [table["az"], table["el"]], atol=0.1 * u.deg)
    assert table["d_xel"][0].to_value(u.deg) == pytest.approx(0.045 * np.cos(np.radians(40.833)))
