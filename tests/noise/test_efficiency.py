import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable

import pcal_kernel as pcal
from pcal_kernel.errors import InputError
from pcal_kernel.noise.efficiency import measure_sensitivity
from pcal_kernel.noise.skydip import fit_skydip

K_PER_JY = 0.6 * np.pi * 16**2 / 2761.3  # a 32 m dish of efficiency 0.6
JY = 7.2047  # 3C286 at 5 GHz
EL = np.linspace(12, 85, 30)


def truth(el, tau):
    """Antenna temperature per jansky outside the atmosphere, and Tsys."""
    passed = np.exp(-tau / np.sin(np.radians(el)))
    return K_PER_JY * (1 - 1e-4 * (el - 50) ** 2) * passed, 40 + 270 * (1 - passed)


def run(el=EL, tau=0.0, noise=0.0, seed=1):
    gain, t_sys = truth(el, tau)
    t_a = JY * gain * np.random.default_rng(seed).normal(1, noise, len(el))
    table = QTable({"el": el * u.deg, "t_a": t_a * u.K, "t_sys": t_sys * u.K})
    table["source"], table["channel"], table["frequency"] = "3c286", "R", 5 * u.GHz
    return table


@pytest.mark.parametrize("from_dip", [False, True])
def test_opacity_counts_once(from_dip):
    table = run(tau=0.1)
    station = measure_sensitivity(table, "32 m", opacity=fit_skydip(table) if from_dip else 0.1).station
    band = station.band()
    assert band.efficiency == pytest.approx(0.6, rel=1e-3)
    assert band.gain_curve == pytest.approx((0.75, 0.01, -1e-4), rel=1e-3)
    gain, t_sys = truth(EL, 0.1)
    assert station.sefd(EL * u.deg).value == pytest.approx(t_sys / gain, rel=1e-3)
    inside = station.sefd(30 * u.deg, outside=False)
    assert inside.value / station.sefd(30 * u.deg).value == pytest.approx(np.exp(-0.2))
    assert np.isinf(station.sefd(-3 * u.deg))


@pytest.mark.parametrize(
    ("low", "high", "count", "terms"), [(30, 40, 30, 1), (15, 40, 30, 2), (15, 85, 30, 3), (15, 85, 3, 1)]
)
def test_degree_follows_the_elevations(low, high, count, terms):
    assert len(measure_sensitivity(run(np.linspace(low, high, count))).station.band().gain_curve) == terms


def test_a_lone_low_scan_is_no_outlier():
    assert measure_sensitivity(run(np.array([10.0, 45, 48, 50, 52, 55]))).points["ok"].all()


def test_outliers_and_failed_rows_are_set_aside():
    table = run(noise=0.01)
    table["t_a"][7] *= 0.4
    table["t_a"][9] *= -1
    table["ok"], table["reason"] = np.arange(30) != 3, "cloud"
    result = measure_sensitivity(table, 32)
    assert np.flatnonzero(~result.points["ok"]).tolist() == [3, 7, 9]
    assert result.station.band().efficiency == pytest.approx(0.6, rel=0.01)


def test_statistical_error_covers():
    bands = [measure_sensitivity(run(noise=0.02, seed=n), 32, flux=JY, flux_error=0).station.band() for n in range(100)]
    assert 0.55 < np.mean([abs(band.efficiency - 0.6) < band.efficiency_err for band in bands]) < 0.8


def test_the_diode_error_cancels_in_sefd():
    band = measure_sensitivity(run(), 32, t_cal_error=0.04).station.band()
    assert band.efficiency_err / band.efficiency == pytest.approx(0.05, rel=1e-3)
    assert band.sefd_err.value / band.sefd.value == pytest.approx(0.03, rel=1e-3)


@pytest.mark.parametrize(("column", "value"), [("source", "3C286"), ("frequency", 5000), ("t_sys", 40)])
def test_a_missing_column_names_its_parameter(column, value):
    table = run()
    del table[column]
    result = measure_sensitivity(table, 32)
    assert result.station.band().sefd is None
    assert f"Give {column}" in " ".join(result.notes)
    mended = measure_sensitivity(table, 32, **{column: value})
    assert not mended.notes
    assert mended.station.sefd(50 * u.deg).value == pytest.approx(40 / K_PER_JY, rel=1e-3)


def test_a_files_own_flux_and_sefd_stand_until_a_scale_is_named():
    table = run(np.array([50.0]))
    del table["t_a"]
    table["flux"], table["sefd"] = 8 * u.Jy, 400 * u.Jy
    band = measure_sensitivity(table).station.band()
    assert (band.sefd.value, band.gain.value, band.efficiency) == (pytest.approx(400), pytest.approx(0.1), None)
    assert measure_sensitivity(table, scale="baars").station.band().sefd.value == pytest.approx(365, rel=1e-3)
    assert measure_sensitivity(table, flux={"3C 286": 4}).station.band().sefd.value == pytest.approx(200)


@pytest.mark.parametrize(
    "bad", [{"diameter": -1}, {"flux": "lots"}, {"opacity": 20}, {"flux_error": 5}, {"scale": "x"}]
)
def test_bad_parameters(bad):
    with pytest.raises(pcal.InputError, match=next(iter(bad))):
        measure_sensitivity(run(), **bad)


def test_hartrao_agrees_with_the_stations_point_source_sensitivity(real):
    scans = pcal.read_scans(real / "scans/hartrao26m/hydra_a_4800.fits")
    beams = pcal.fit_scans(scans)
    beams = beams[beams["peak"] > 0.8 * beams["peak"].max()]  # the drift through the source
    table = QTable({"channel": beams["channel"], "source": beams["source"], "t_a": beams["peak"]})
    with pytest.raises(InputError, match="in MHz or in GHz"):
        measure_sensitivity(table, 26, frequency=4.8)
    bands = measure_sensitivity(table, 26, frequency=4800).station.bands
    assert len(bands) == 2
    # The file gives 11.7 ± 0.47 Jy/K; this drift alone is not corrected for pointing.
    assert 1 / np.mean([band.gain.value for band in bands]) == pytest.approx(11.7, abs=2 * 0.47)


def test_an_sefd_without_its_flux_is_not_put_on_a_scale():
    table = run(np.array([50.0]))
    del table["t_a"]
    table["sefd"] = 400 * u.Jy
    result = measure_sensitivity(table, 32, scale="ott")
    band = result.station.band()
    assert (band.sefd.value, band.gain.value) == pytest.approx((400, 0.1))
    assert "own catalogue" in result.points["flux_origin"][0]
    assert "cannot change" in result.notes[0]
