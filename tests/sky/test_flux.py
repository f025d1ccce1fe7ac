import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

from pcal_kernel import InputError
from pcal_kernel.sky.flux import SCALES, calibrator_flux, calibrator_name, size_correction


@pytest.mark.parametrize(("scale", "jy"), [(None, 7.20), ("Perley-Butler 2017", 7.20), ("Ott", 7.36), ("baars", 7.30)])
def test_3c286_at_5_ghz(scale, jy):
    assert calibrator_flux("3c286", 5 * u.GHz, scale).total.value == pytest.approx(jy, abs=0.006)


@pytest.mark.parametrize(
    ("name", "jy"),
    {
        "3C48": 15.37,
        "3C 123": 45.66,
        "3C147": 21.04,
        "3c295": 21.21,
        "virgoa": 200.5,
        "cygnusa": 1467,
        "casa": 1677,
    }.items(),
)
def test_fluxes_at_1500_mhz(name, jy):
    assert calibrator_flux(name, 1500, time=Time("2016-01-01")).total.value == pytest.approx(jy, rel=5e-4)


def test_scales_agree_where_they_overlap():
    for scale, known in SCALES.items():
        for name, low, high, _ in known.spectra:
            mhz, time = np.clip(3000, low, high), Time("2000-01-01")
            ratio = calibrator_flux(name, mhz, scale, time=time).total / calibrator_flux(name, mhz, time=time).total
            assert 0.88 < ratio < 1.12, (scale, name)


def test_aliases():
    assert [calibrator_name(name) for name in ("HYDRA A", "3c218", "taurusa", "3C273")] == ["Hydra A"] * 2 + [
        "Tau A",
        None,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("Cyg A", 1500, "ott"), 'not at 1500 MHz. Use scale="perley-butler"'),
        (("Cas A", 8000, "ott"), 'lacks Cas A. Use scale="baars"'),
        (("Hydra A", 12218), "No scale covers"),
        (("Cas A", 1400), "needs the time"),
        (("3C273", 1400), "give flux"),
        (("3C286", 1400, "kellermann"), "Unknown flux scale"),
        (("3C286", -1), "positive"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        calibrator_flux(*arguments)


def test_cas_a_fades_and_grows_uncertain():
    then, now = (calibrator_flux("casa", 1000, "baars", time=Time(f"{year}-01-01")) for year in (1980, 2020))
    assert then.total.value == pytest.approx(2723, abs=1)
    assert now.total.value / then.total.value == pytest.approx(0.9903**40, rel=1e-4)
    assert now.error > 2 * then.error


def test_size_corrections_match_an_integral_over_the_beam():
    x, y = np.meshgrid(*[np.linspace(-600, 600, 601)] * 2)

    def gaussian(p, q):
        return np.exp(-4 * np.log(2) * ((x / p) ** 2 + (y / q) ** 2))

    shapes = {"Cas A": np.hypot(x, y) < 120, "Tau A": gaussian(252, 156), "Cyg A": (abs(x) == 58) & (y == 0)}
    for name, shape in shapes.items():
        expected = shape.sum() / (shape * gaussian(300, 300)).sum()
        assert size_correction(name, 300 * u.arcsec, 5 * u.GHz) == pytest.approx(expected, rel=3e-3)
    with pytest.raises(InputError, match="larger than the beam"):
        calibrator_flux("Tau A", 22000, beam=1 * u.arcmin)
