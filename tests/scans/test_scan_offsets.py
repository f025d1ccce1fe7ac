import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import AltAz, SkyCoord
from astropy.table import QTable
from astropy.time import Time

from pcal_kernel.errors import InputError
from pcal_kernel.scans.offsets import pair_scans, scan_offsets
from pcal_kernel.scans.scan import Scan
from pcal_kernel.sky.earth import offline
from pcal_kernel.sky.sites import site


def cut(axis, offset=0.0, error=0.1, fwhm=4.0, peak=1.0, ok=True, **fields):
    """A scan and its beam, in arcminutes."""
    fields = {"az": 100 * u.deg, "el": 60 * u.deg} | fields
    beam = {"offset": offset * u.arcmin, "offset_err": error * u.arcmin, "fwhm": fwhm * u.arcmin}
    beam |= {"peak": peak * u.K, "peak_err": 0.01 * u.K, "ok": ok, "reason": "" if ok else "no source"}
    return Scan([0, 1] * u.deg, np.ones(2), axis=axis, **fields), beam


def offsets(*cuts):
    return scan_offsets([scan for scan, _ in cuts], QTable([beam for _, beam in cuts]))


@pytest.mark.parametrize(
    "row",
    [
        (0.001, 3.360, 0.0627, 0.862, 3.492, 0.0781, 0.0762),
        (-0.180, 3.862, 0.0578, 1.204, 3.592, 0.0701, 0.0747),
        (0.114, 4.173, 0.0696, 0.806, 4.110, 0.0793, 0.0784),
        (-0.304, 3.112, 0.0640, 0.804, 4.088, 0.0636, 0.0683),
    ],
)
def test_peak_is_the_pk_of_fujisawa_2003(row):
    a_ofs, a_bw, a_pk, e_ofs, e_bw, e_pk, pk = row
    (got,) = offsets(cut("az", a_ofs, fwhm=a_bw, peak=a_pk), cut("el", e_ofs, fwhm=e_bw, peak=e_pk))
    assert got["peak"].to_value(u.K) == pytest.approx(pk, abs=1e-4)
    assert (got["d_xel"].value, got["d_el"].value) == pytest.approx((60 * a_ofs, 60 * e_ofs))
    assert got["use"] and got["reason"] == ""


def test_a_scan_through_the_source_needs_no_peak_correction():
    (got,) = offsets(cut("az", 2, cross_offset=-3 * u.arcmin), cut("el", -3, cross_offset=2 * u.arcmin))
    assert got["peak"].value == pytest.approx(1)


def test_repeats_are_averaged_by_weight_without_the_rejected():
    (got,) = offsets(cut("az", 1, 0.3), cut("az", 2, 0.4), cut("el", 9, ok=False), cut("el", 1))
    assert u.Quantity([got["d_xel"], got["sigma_xel"], got["d_el"]]).to_value("arcmin") == pytest.approx(
        [1.36, 0.24, 1]
    )


def test_incomplete_pointings_stay_with_a_reason():
    table = offsets(
        *(cut("az", group="a"), cut("el", ok=False, group="a")),
        cut("az", 1, group="b"),
        *(cut("az", az=None, group="c"), cut("el", az=None, group="c")),
        cut(""),
        *(cut("ra", group="d"), cut("dec", group="d")),
    )
    assert list(table["reason"]) == [
        "el scan rejected: no source",
        "no el scan",
        "the source's az and el are not known",
        "the scan's axis is not known",
        "the parallactic angle is not known",
    ]
    assert not table["use"].any()
    assert table["d_xel"][1] == 60 * u.arcsec


@pytest.mark.parametrize(
    ("axes", "numbers"),
    [
        ("az el az el", "1122"),
        ("az az el el az az el el", "11112222"),
        ("az el el az", "1122"),
        ("az az el az el", "11122"),
    ],
)
def test_scan_orders(axes, numbers):
    assert pair_scans([cut(axis)[0] for axis in axes.split()]) == [int(n) for n in numbers]


@pytest.mark.parametrize("other", [{"source": "B"}, {"channel": "2"}, {"el": 20 * u.deg}, {"time": Time("2020-01-02")}])
def test_strangers_do_not_pair(other):
    assert len(offsets(cut("az", time=Time("2020-01-01")), cut("el", **other))) == 2


@pytest.mark.parametrize(("azimuths", "mean"), [((359.9, 0.3), 0.1), ((-90.2, -90), -90.1), ((400, 401), 400.5)])
def test_mean_azimuth(azimuths, mean):
    (got,) = offsets(cut("az", az=azimuths[0] * u.deg), cut("el", az=azimuths[1] * u.deg))
    assert got["az"].value == pytest.approx(mean)


def test_time_and_meta():
    meta = {"simulated": True, "latitude": 18.3, "longitude": 109.5, "mount": "az-el"}
    timed = [cut(axis, time=Time(f"2020-01-01T00:0{n}:00"), meta=meta) for axis, n in (("az", 0), ("el", 2))]
    table = offsets(*timed, cut("az"))
    assert table["time"][0].isot == "2020-01-01T00:01:00.000"
    assert list(table["time"].mask) == [False, True]
    assert table.meta == meta


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(("place", "az"), [("Kashima", 120), ("Kashima", 330), ("27.7,-25.9", 40), ("27.7,-25.9", 200)])
def test_equatorial_offsets_turn_as_in_astropy(place, az, given):
    frame = AltAz(location=site(place), obstime=Time("2000-01-01"))
    with offline():
        true = SkyCoord(az * u.deg, 50 * u.deg, frame=frame)
        mount = true.icrs.spherical_offsets_by(0.5 * u.arcmin, -0.8 * u.arcmin).transform_to(frame)
        angle = true.icrs.position_angle(SkyCoord(0 * u.deg, 90 * u.deg, frame=frame).icrs).deg
    meta = {"parallactic_angle_deg": angle} if given else {"latitude": site(place).lat.deg}
    where = {"az": az * u.deg, "el": 50 * u.deg, "meta": meta}
    (got,) = offsets(cut("ra", 0.5, **where), cut("dec", -0.8, **where))
    assert got["d_xel"].value == pytest.approx((mount.az - true.az).arcsec * np.cos(np.radians(50)), abs=0.05)
    assert got["d_el"].value == pytest.approx((mount.alt - true.alt).arcsec, abs=0.05)
    assert (got["d_ra"].value, got["d_dec"].value, got["sigma_el"].value) == pytest.approx((30, -48, 6))


def drifts(rejected=()):
    """A source of 3 K that peaks with the antenna 0.5′ north."""
    where = {"group": "g", "meta": {"parallactic_angle_deg": 0}}
    return [
        cut("ra", 1, peak=3 * 0.5 ** (((y - 0.5) / 2) ** 2), ok=y not in rejected, cross_offset=y * u.arcmin, **where)
        for y in (2, 0, -2)
    ]


@pytest.mark.parametrize("rejected", [(), (0,), (2,)])
def test_half_power_drifts_give_the_declination(rejected):
    (got,) = offsets(*drifts(rejected))
    assert (got["d_dec"].value, got["d_xel"].value, got["peak"].value) == pytest.approx((30, -60, 3))


def test_the_error_of_that_declination():
    north, _, south = cuts = drifts([0])
    error_of_log_ratio = 0.01 * np.hypot(1 / north[1]["peak"].value, 1 / south[1]["peak"].value)
    assert offsets(*cuts)["sigma_dec"][0].value == pytest.approx(error_of_log_ratio * 240 / (8 * np.log(2)))


def test_one_drift_gives_no_declination():
    (got,) = offsets(*drifts([2, -2]))
    assert not got["use"] and "dec offset" in got["reason"]
    assert got["d_ra"] == 60 * u.arcsec


def test_no_scans():
    table = scan_offsets([], QTable())
    assert len(table) == 0 and table["d_xel"].unit == u.arcsec and table["use"].dtype == bool


def test_beams_of_other_scans_are_refused():
    with pytest.raises(InputError, match="1 scans but 0 beams"):
        scan_offsets([cut("az")[0]], QTable())
