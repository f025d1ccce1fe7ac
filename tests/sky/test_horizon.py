import socket
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import TETE, AltAz, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from pcal_kernel.errors import InputError, PcalWarning
from pcal_kernel.sky.earth import offline
from pcal_kernel.sky.horizon import az_el, parallactic_angle
from pcal_kernel.sky.refraction import Weather, refraction
from pcal_kernel.sky.sites import site
from pcal_kernel.sky.sources import source

MILD = Weather(20 * u.deg_C, 1013.25 * u.hPa, 50 * u.percent)


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a, **k: pytest.fail("the network was asked"))


def test_yamaguchi_rows():
    """Fujisawa (2003), appendix A.

    The last row is misprinted twice. Its SEC, 1220, is off the 240 s grid. Its elevation, 59.00, would mean a fall
    of 0.56° in 240 s after falls of 0.61°, 0.63° and 0.655°, so only its azimuth is compared.
    """
    time = Time("2003-03-29T09:40:00") + [120, 360, 600, 1080, 1320] * u.s
    az, el = az_el("Yamaguchi", "0528+134", time)
    assert az.value == pytest.approx([227.19, 228.79, 230.33, 233.25, 234.62], abs=0.02)
    assert el.value[:4] == pytest.approx([62.11, 61.50, 60.87, 59.56], abs=0.02)


def test_kashima_table_4():
    """Takahashi et al. (1979): every third row, with Cas A where their Table 2 puts it."""
    time = Time("1979-04-26T04:21:00") + np.arange(6) * 36 * u.min
    az, el = az_el("Kashima", "23:21:13 +58:32:45 B1950", time)
    assert az.value == pytest.approx([320.226, 321.042, 322.492, 324.481, 326.944, 329.828], abs=0.1)
    assert el.value == pytest.approx([40.833, 36.197, 31.676, 27.332, 23.220, 19.396], abs=0.1)


def test_interpolation_costs_under_a_milliarcsecond():
    time = Time("2023-05-11") + np.linspace(0, 3, 40) * u.day
    with offline():
        exact = source("3C84").transform_to(AltAz(location=site("Kashima"), obstime=time))
    az, el = az_el("Kashima", "3C84", time)
    assert np.abs(az - exact.az).max() < 1 * u.mas
    assert np.abs(el - exact.alt).max() < 1 * u.mas


def test_parallactic_angle_is_the_position_angle_of_the_zenith():
    time = Time("2023-05-11") + np.arange(12) * 2 * u.hour
    place = site("Yamaguchi")
    with offline():
        of_date = TETE(obstime=time, location=place)
        zenith = SkyCoord(az=np.zeros(12) * u.deg, alt=90 * u.deg, frame=AltAz(location=place, obstime=time))
        expected = source("3C84").transform_to(of_date).position_angle(zenith.transform_to(of_date))
    angle = parallactic_angle(*az_el(place, "3C84", time), place.lat)
    assert angle.value == pytest.approx(expected.wrap_at("180d").deg, abs=0.01)


def test_field_system_refraction():
    assert refraction(10 * u.deg, MILD).to_value(u.arcsec) == pytest.approx(363.65, abs=0.01)
    assert refraction(-3 * u.deg, MILD) == refraction(1 * u.deg, MILD)


def test_weather_lifts_the_source():
    time = Time("2003-03-29T09:42:00")
    (az, el), (wet_az, wet_el) = az_el("Yamaguchi", "0528+134", time), az_el("Yamaguchi", "0528+134", time, MILD)
    assert wet_az == az
    assert (wet_el - el).to_value(u.arcsec) == pytest.approx(35, abs=1)


@pytest.mark.parametrize("temperature", [20, 20 * u.K, np.nan * u.deg_C])
def test_impossible_weather_is_refused(temperature):
    with pytest.raises(InputError, match="temperature"):
        Weather(temperature, 1000 * u.hPa, 50 * u.percent)


def test_ut1_is_known_offline_and_the_configuration_is_restored():
    before = iers.conf.auto_download, iers.conf.auto_max_age
    with offline():
        assert Time("2023-05-11T19:34:09").delta_ut1_utc == pytest.approx(-0.03874, abs=1e-4)
    assert (iers.conf.auto_download, iers.conf.auto_max_age) == before


@pytest.mark.parametrize("mjd", [38000, 80000])
def test_one_warning_outside_the_table(mjd):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        az, _ = az_el("Kashima", "Cas A", Time([mjd, mjd + 1], format="mjd"))
    assert [w.category for w in caught] == [PcalWarning]
    assert "Earth-orientation" in str(caught[0].message)
    assert np.isfinite(az).all()
