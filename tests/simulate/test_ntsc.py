import numpy as np
import pytest
from astropy import units as u
from scipy.optimize import curve_fit

from pcal_kernel.errors import InputError
from pcal_kernel.simulate.ntsc import campaign


@pytest.fixture(scope="module")
def full():
    return campaign()


def test_the_papers_pattern(full):
    assert (len(full.samples), len(full.offsets), len(set(full.offsets["source"]))) == (73200, 610, 13)
    assert full.samples.meta["simulated"] and full.offsets.meta["simulated"]
    assert 15 * u.deg < full.offsets["el"].min() < full.offsets["el"].max() < 82 * u.deg
    assert np.histogram(full.offsets["az"].value, 8, (0, 360))[0].min() > 20


def test_offsets_follow_the_published_coefficients(full):
    """Equation 17 again, as a design matrix for the elevation axis and one for azimuth."""
    az, el = full.offsets["az"].value, full.offsets["el"].value
    a, h, one = np.radians(az), np.radians(el), np.ones(610)
    s, c, t = np.sin, np.cos, np.tan(h)
    in_az = {1: one, 2: t, 3: -1 / c(h), 4: s(a) * t, 5: -c(a) * t, 10: az, 11: c(a), 12: s(a)}
    in_az |= {15: c(2 * a), 16: s(2 * a)}
    in_el = {4: c(a), 5: s(a), 6: one, 7: c(h), 8: el, 9: s(h), 13: c(2 * a), 14: s(2 * a), 17: c(8 * h), 18: s(8 * h)}
    for column, terms, scale in (("d_xel", in_az, c(h)), ("d_el", in_el, 1)):
        model = 3600 * scale * sum(full.truth[f"P{n}"] * term for n, term in terms.items())
        left = full.offsets[column].value - model
        assert abs(left.mean()) < 2
        assert left.std() == pytest.approx(15, rel=0.1)


def test_the_beam_peaks_where_antenna_minus_source_is_the_offset():
    run = campaign(pointings=13, spikes=0, empty=0)
    row = list(run.offsets["source"]).index("3C405")
    for number, axis, column in ((2 * row + 1, "az", "d_xel"), (2 * row + 2, "el", "d_el")):
        scan = run.samples[run.samples["scan"] == number]
        x = (scan[f"antenna_{axis}"] - scan[f"source_{axis}"]).to_value(u.arcsec)
        x = x * np.cos(scan["source_el"]).value if axis == "az" else x

        def beam(x, peak, centre, width, level, slope):
            return peak * 0.5 ** ((2 * (x - centre) / width) ** 2) + level + slope * x

        (_, centre, width, *_), _ = curve_fit(beam, x, scan["power"].value, [4, x.mean(), 500, 60, 0])
        assert centre == pytest.approx(run.offsets[column][row].value, abs=3)
        assert width == pytest.approx(539, rel=0.02)
        assert np.ptp(x) == pytest.approx(1080, rel=0.01)


def test_empty_scans_hold_no_source():
    run = campaign(pointings=10, spikes=0, empty=0.2)
    assert len(run.empty_scans) == 4
    for number in run.empty_scans:
        power = run.samples["power"][run.samples["scan"] == number].value
        assert abs(power[25:35].mean() - np.r_[power[:5], power[-5:]].mean()) < 0.025


def test_the_seed_fixes_the_campaign():
    first, again, other = (campaign(seed, 2).samples["power"] for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("bad", [{"pointings": 0}, {"interval": 1 * u.min}, {"empty": 2}])
def test_impossible_campaigns(bad):
    with pytest.raises(InputError):
        campaign(**bad)
