import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table
from support.campaigns import SEVEN, all_sky, seven_terms, table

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


def test_errors_are_rescaled_only_as_asked():
    ten = [10] * 4 * u.arcsec
    offsets = table([0, 90, 180, 270], 45, 0, [-70, 70, -70, 70], sigma_xel=ten, sigma_el=ten)
    sigmas = [pcal.fit_pointing(offsets, "fs:P7", rescale=how).sigmas["P7"].value for how in (False, None)]
    assert sigmas == pytest.approx([5, 5 * np.sqrt(4 * 49 / 7)])


def test_the_floor_of_each_axis_is_the_scatter_that_the_sigmas_miss():
    rng, offsets = np.random.default_rng(2), all_sky(2000, noise=0)
    for axis, floor in (("xel", 3), ("el", 8)):
        offsets[f"sigma_{axis}"] = rng.uniform(0.1, 6, 2000) * u.arcsec
        offsets[f"d_{axis}"] += rng.normal(0, np.hypot(offsets[f"sigma_{axis}"].value, floor)) * u.arcsec
    fit = pcal.fit_pointing(offsets, USUAL, weights="auto")
    assert (fit.weights, fit.reduced_chi2) == ("floor", pytest.approx(1, abs=0.01))
    assert fit.floors.value == pytest.approx([3, 8], rel=0.08)


def test_a_held_term_keeps_its_value_and_lifts_a_degeneracy():
    az = np.arange(8) * 45
    offsets = table(az, 45, *seven_terms(az, np.full(8, 45)))
    fit = pcal.fit_pointing(offsets, USUAL, hold={"P3": -20 * u.arcsec, "p4": "35 arcsec", "P8": 0.75 * u.arcmin})
    assert {name: value.value for name, value in fit.coefficients.items()} == pytest.approx(SEVEN)
    assert (fit.held, fit.sigmas["P3"].value, fit.correlations[0, 1]) == (("P3", "P4", "P8"), 0, 0)
    with pytest.raises(pcal.InputError, match="with its unit"):
        pcal.fit_pointing(offsets, USUAL, hold={"P3": 20})


def test_clipping_happens_only_when_asked_and_finds_the_outliers():
    offsets = all_sky(100, seed=1)
    offsets["d_el"][[3, 50]] += [3000, -25] * u.arcsec
    assert pcal.fit_pointing(offsets, USUAL).n_points == 100
    residuals = pcal.fit_pointing(offsets, USUAL, clip=4).residuals
    assert np.flatnonzero(residuals["reason"] == "clipped at 4σ").tolist() == [3, 50]
    assert residuals["r_el"][3].value == pytest.approx(3000, abs=8)


def test_the_models_uncertainty_is_the_scatter_of_repeated_fits():
    models = [pcal.fit_pointing(all_sky(40, seed=seed), USUAL).model for seed in range(150)]
    place = 30 * u.deg, 80 * u.deg
    scatter = np.linalg.norm(np.std([u.Quantity(model.offsets(*place)).value for model in models], axis=0))
    assert np.mean([model.uncertainty(*place).value for model in models]) == pytest.approx(scatter, rel=0.15)


def test_kashimas_one_short_arc_cannot_fix_seven_terms():
    with pytest.warns(pcal.PcalWarning, match="cover too little of the sky: .*epsilon, delta.* can hardly be told"):
        pcal.fit_pointing(pcal.read_offsets(pcal.sample("kashima_table4")), "kashima7")
