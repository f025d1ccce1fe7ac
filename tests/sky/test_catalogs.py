import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord

from pcal_kernel.errors import InputError
from pcal_kernel.sky.sites import site
from pcal_kernel.sky.sources import SOURCES, source

# Table 2 of Takahashi et al. (1979), with 3C380's misprinted declination put right; then the tolerance in arcseconds.
KASHIMA = {
    "3C274": ("12 28 17 12 39 49", 20),
    "Omega": ("18 17 33 -16 12 06", 20),
    "3C-84": ("03 16 30 41 19 52", 10),
    "Cas A": ("23 21 13 58 32 45", 45),
    "3C-345": ("16 41 18 39 54 11", 10),
    "3C-380": ("18 28 13 48 42 44", 10),
    "Tau A": ("05 31 30 21 59 02", 25),
    "Cyg A": ("19 57 44 40 35 49", 10),
    "Ori A": ("05 32 49 -5 25 16", 10),
    "W51": ("19 21 24 14 24 33", 10),
    "3C273B": ("12 26 33 02 19 42", 10),
}


@pytest.mark.parametrize("name", KASHIMA)
def test_positions_match_the_printed_b1950_ones(name):
    position, tolerance = KASHIMA[name]
    assert source(name).separation(source(f"{position} B1950")).arcsec < tolerance


def test_positions_match_the_ivs_catalog(real):
    ours = {name for main, (_, *others) in SOURCES.items() for name in (main, *others)}
    rows = [line.split() for line in (real / "vlbi/sked/source.cat.geodetic.good").read_text().splitlines()]
    shared = [row for row in rows if row and row[0] in ours]
    assert len(shared) >= 7
    for row in shared:
        assert source(row[0]).separation(SkyCoord(" ".join(row[2:8]), unit=(u.hourangle, u.deg))).arcsec < 0.02


def test_spellings_of_one_source():
    assert all(source(name) == source("Cas A") for name in ("3C461", "3c 461", "CAS_A", "cas-a"))


@pytest.mark.parametrize("text", ["01:00:00 -00:30:00", "1h0m0s -0d30m0s J2000", "15, -0.5", "01 00 00 -00 30 00 2000"])
def test_coordinates(text):
    assert (source(text).ra.deg, source(text).dec.deg) == pytest.approx((15, -0.5))


@pytest.mark.parametrize(
    ("text", "message"), [("Cass A", 'Did you mean "Cas A"'), ("10 95", "no position"), (3, "text")]
)
def test_bad_source(text, message):
    with pytest.raises(InputError, match=message):
        source(text)


def test_kashima_is_at_its_vlbi_position():
    vlbi = EarthLocation.from_geocentric(-3997892.3, 3276581.4, 3724118.1, u.m)
    assert site("kashima").get_itrs().separation_3d(site(vlbi).get_itrs()) < 2 * u.m


def test_site_by_coordinates():
    place = site("27.685, -00:30:00, 1416")
    assert (place.lon.deg, place.lat.deg, place.height.value) == pytest.approx((27.685, -0.5, 1416))


@pytest.mark.parametrize("text", ["Kasima", "35.9,140.6", "1,2,3,4", "a,b", "1,", "1,2,nan", None])
def test_bad_site(text):
    with pytest.raises(InputError, match="longitude,latitude"):
        site(text)
