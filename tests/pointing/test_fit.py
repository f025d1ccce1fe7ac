import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table
from support.campaigns import SEVEN, all_sky, table

import pcal_kernel as pcal

USUAL = "fs:P1,P3-P8"


def test_exact_offsets_give_back_their_coefficients():
    fit = pcal.fit_pointing(all_sky(noise=0), USUAL)
    assert {name: value.to_value(u.arcsec) for name, value in fit.coefficients.items()} == pytest.approx(SEVEN)


def test_errors_cover_the_truth_as_often_as_they_claim():
    fits = [pcal.fit_pointing(all_sky(60, seed=seed), USUAL) for seed in range(150)]
    pulls = [
        (fit.coefficients[name].value - true) / fit.sigmas[name].value for fit in fits for name, true in SEVEN.items()
    ]
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.68, abs=0.05)


def test_rms_is_on_the_sky():
    sign = np.array([1, -1, 1, -1])
    fit = pcal.fit_pointing(table([0, 0, 90, 90], 60, 108 * sign, 144 * sign), "fs:P1,P7")
    assert fit.rms.to_value(u.arcmin) == pytest.approx(3.0)


def test_a_sigma_is_not_a_variance():
    ten = [10] * 4 * u.arcsec
    fit = pcal.fit_pointing(table([0, 90, 180, 270], 45, 0, [1, 2, 3, 4], sigma_xel=ten, sigma_el=ten), "fs:P7")
    assert fit.sigmas["P7"].to_value(u.arcsec) == pytest.approx(5)


def test_one_elevation_is_refused_by_naming_the_terms():
    with pytest.raises(pcal.InputError, match=r"All 8 points lie at 45.0° elevation, so P1, P3 and P4 cannot be told"):
        pcal.fit_pointing(table(np.arange(8) * 45, 45), "fs:P1,P3-P7")


def test_a_term_given_twice_under_two_names_is_refused():
    with pytest.raises(pcal.InputError, match="P8 and P10 cannot be told apart"):
        pcal.fit_pointing(all_sky(), "fs:P1,P7,P8,P10")


def test_two_points_cannot_fix_six_terms():
    with pytest.raises(pcal.InputError, match="too few for 6 terms"):
        pcal.fit_pointing(table([10, 100], [30, 60]), "fs:P1,P3-P7")


def test_bad_rows_are_set_aside_and_counted():
    offsets = all_sky(40)
    offsets["sigma_xel"] = offsets["sigma_el"] = np.full(40, 2.0) * u.arcsec
    clean = pcal.fit_pointing(offsets[2:], USUAL)
    offsets["d_el"][0], offsets["sigma_xel"][1] = np.nan, 0
    with pytest.warns(pcal.PcalWarning, match="1 of 40 rows set aside") as notes:
        fit = pcal.fit_pointing(offsets, USUAL)
    assert len(notes) == 2
    assert list(fit.residuals["reason"][:3]) == [
        "a position or offset is missing",
        "a sigma is missing or not positive",
        "",
    ]
    np.testing.assert_allclose(fit.model.values, clean.model.values)
    assert "use" not in offsets.colnames


def test_a_masked_cell_is_not_read_as_its_fill():
    offsets = Table(all_sky(noise=0))
    offsets["d_el"] = MaskedColumn(offsets["d_el"], mask=np.arange(200) == 5)
    with pytest.warns(pcal.PcalWarning, match="row 5"):
        assert pcal.fit_pointing(offsets, USUAL).n_points == 199


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("ntsc81", 'Did you mean "ntsc18"'),
        ("P1,P3", "starts with its convention"),
        ("fs:P1,P2", "zero everywhere"),
        ("fs:P24", "P3 to P23"),
        ("fs:P1,P1", "twice"),
        ("tpoint:NPEA", 'Did you mean "NPAE"'),
    ],
)
def test_a_wrong_model_says_what_to_write(model, message):
    with pytest.raises(pcal.InputError, match=message):
        pcal.fit_pointing(all_sky(), model)


def test_offsets_without_a_unit_are_refused():
    offsets = all_sky()
    offsets["d_xel"] = offsets["d_xel"].value
    with pytest.raises(pcal.InputError, match='"d_xel" needs an angle unit'):
        pcal.fit_pointing(offsets, USUAL)
