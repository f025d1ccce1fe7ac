"""The papers' estimators against closed forms and scipy, and their errors in seeded trials on simulated scans."""

import numpy as np
import pytest
from astropy import units as u
from scipy.optimize import curve_fit

import pcal_kernel as pcal
from pcal_kernel.errors import InputError
from pcal_kernel.scans.beams import DESCRIPTIONS, METHODS
from pcal_kernel.scans.curves import beam_curves

KASHIMA = (np.arange(12) - 5.5) * 0.15  # in beam widths
YAMAGUCHI = np.array([-0.49, 0, 0.49])
NTSC = np.linspace(-1, 1, 60)
LONG = np.linspace(-2.5, 2.5, 60)
SUBTRACTED = {"baseline": "none"}
NAMES = ("offset", "fwhm", "peak")


def beam(x, centre=0.11, fwhm=1.0, peak=3.0):
    return peak * 0.5 ** (4 * ((x - centre) / fwhm) ** 2)


def fit(x, rows, method, meta=None, **options):
    return pcal.fit_scans([pcal.Scan(x * u.deg, y, meta=meta or {}) for y in np.atleast_2d(rows)], method, **options)


def numbers(row):
    return [u.Quantity(row[name]).value for name in NAMES]


def test_every_method_is_described():
    assert list(DESCRIPTIONS) == list(METHODS)


@pytest.mark.parametrize("method", ["log_parabola", "log_parabola_weighted", "three_point"])
@pytest.mark.parametrize(("x", "sky"), [(YAMAGUCHI, 0), (KASHIMA, 0), (KASHIMA, 40), (LONG, 40 + LONG / 3)])
def test_an_exact_gaussian_comes_back(method, x, sky):
    (row,) = fit(x, beam(x) + sky, method)
    assert row["ok"]
    assert numbers(row) == pytest.approx([0.11, 1, 3], rel=1e-6 if np.any(sky) else 1e-9)
    assert ("taken as zero" in row["reason"]) == (not np.any(sky))


@pytest.mark.parametrize("meta", [None, SUBTRACTED])
def test_log_parabola_is_the_printed_formula(meta):
    y = beam(KASHIMA) + np.random.default_rng(1).normal(0, 0.03, 12)
    c, b, a = np.polyfit(KASHIMA, np.log(y), 2)
    expected = [-b / (2 * c), 2 * np.sqrt(np.log(2) / -c), np.exp(a - b * b / (4 * c))]
    assert numbers(fit(KASHIMA, y, "log_parabola", meta)[0]) == pytest.approx(expected)


def test_three_point_errors_follow_the_stated_ones():
    y, sigma = np.array([1.2, 3.0, 1.9]), np.array([0.01, 0.03, 0.02])
    best, covariance = curve_fit(beam, YAMAGUCHI, y, [0, 1, 3], sigma=sigma, absolute_sigma=True)
    for method in ("three_point", "gaussian"):
        (row,) = fit(YAMAGUCHI[::-1], y[::-1], method, {**SUBTRACTED, "power_err": sigma[::-1]})
        assert row["ok"] and not row["reason"]
        assert numbers(row) == pytest.approx(best, rel=1e-5)
        errors = [u.Quantity(row[name + "_err"]).value for name in NAMES]
        assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_stated_errors_never_hide_the_residuals():
    x = np.linspace(-1.5, 1.5, 7)
    y = beam(x) + np.random.default_rng(2).normal(0, 0.05, 7)
    stated, plain = fit(x, y, "gaussian", {"power_err": 1e-5}), fit(x, y, "gaussian")
    assert stated["offset_err"].value == pytest.approx(plain["offset_err"].value)
    with pytest.raises(InputError, match="7 samples but 2 values"):
        fit(x, y, "gaussian", {"power_err": [1, 2]})


def test_fourier_is_the_least_squares_series():
    def series(x, a1, a2, a3, a4, a5, w):
        return a1 + a2 * np.cos(w * x) + a3 * np.sin(w * x) + a4 * np.cos(2 * w * x) + a5 * np.sin(2 * w * x)

    y = beam(NTSC) + 9 + np.random.default_rng(3).normal(0, 0.01, 60)
    best, _ = curve_fit(series, NTSC, y, [10, 1, 0, 0.3, 0, 2.4])
    fine = np.linspace(-1, 1, 200_001)
    scans = [pcal.Scan(NTSC * u.deg, y)]
    beams = pcal.fit_scans(scans, "fourier", robust=False)
    assert beams["offset"][0].value == pytest.approx(fine[series(fine, *best).argmax()], abs=1e-4)
    assert beam_curves(scans, beams, [0])[0].model == pytest.approx(series(NTSC, *best), abs=1e-3)


@pytest.mark.parametrize(("method", "degree"), [("gaussian_constant", 0), ("gaussian_line", 1), ("gaussian_cubic", 3)])
def test_gaussians_match_scipy(method, degree):
    y = beam(LONG) + 7 + np.random.default_rng(4).normal(0, 0.05, 60)
    best, _ = curve_fit(lambda x, *p: beam(x, *p[:3]) + np.polyval(p[3:], x), LONG, y, [0, 1, 3] + [0.1] * (degree + 1))
    assert numbers(fit(LONG, y, method, SUBTRACTED)[0]) == pytest.approx(best[:3], abs=1e-3)


@pytest.mark.parametrize("separation", [-2.4, 1.2, 3.0])
def test_dual_beam_finds_an_unstated_separation(separation):
    x = np.linspace(-5, 5, 150)
    noise = np.random.default_rng(5).normal(0, 0.1, (600, 150))
    beams = fit(x, beam(x) - beam(x, 0.11 + separation, peak=2.7) + 20 + 0.2 * x + noise, "dual_beam")
    assert beams["ok"].all()
    for name, truth in [("offset", 0.11), ("second_offset", 0.11 + separation)]:
        assert np.mean(abs(beams[name].value - truth) < beams[name + "_err"].value) == pytest.approx(0.68, abs=0.07)
    single = fit(x, beam(x) + noise, "dual_beam")
    assert not single["ok"].any() and "no negative beam" in single["reason"][0]


@pytest.mark.parametrize(
    ("method", "x", "sky", "meta"),
    [
        *(
            (method, LONG, 20 + LONG / 5, None)
            for method in METHODS
            if method not in ("dual_beam", "gaussian_constant")
        ),
        ("gaussian_constant", LONG, 20, None),
        ("log_parabola", KASHIMA, 0, SUBTRACTED),
        ("log_parabola_weighted", KASHIMA, 0, SUBTRACTED),
        ("three_point", YAMAGUCHI, 0, {**SUBTRACTED, "power_err": 0.06}),
        ("fourier", NTSC, 20, None),
    ],
)
def test_errors_cover_the_truth(method, x, sky, meta):
    rng = np.random.default_rng(6)
    centre = rng.uniform(-0.2, 0.2, 1000)
    beams = fit(x, beam(x, centre[:, None]) + sky + rng.normal(0, 0.06, (1000, len(x))), method, meta)
    misses = [abs(np.asarray(beams[name]) - truth) for name, truth in zip(NAMES, (centre, 1, 3), strict=True)]
    coverage = [np.mean(miss < np.asarray(beams[name + "_err"])) for name, miss in zip(NAMES, misses, strict=True)]
    print(f"{method}, {len(x)} samples: offset scatter {np.sqrt(np.mean(misses[0] ** 2)):.4f}, coverage", *coverage)
    assert beams["ok"].mean() > 0.99
    assert coverage == pytest.approx([0.68] * 3, abs=0.07)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("samples", [3, 4, 5, 7, 12, 60])
def test_empty_scans_are_rejected_with_a_reason(method, samples):
    x, noise = np.linspace(-1, 1, samples), np.random.default_rng(7).normal(size=(500, samples))
    for sky, meta in [(0, SUBTRACTED), (50, {})]:
        beams = fit(x, noise + sky, method, {**meta, "power_err": 1.0})
        assert beams["ok"].mean() < 0.01
        assert all(beams["reason"][~beams["ok"]])


@pytest.mark.parametrize("method", METHODS)
def test_noise_of_unstated_size_is_rejected(method):
    assert fit(KASHIMA, np.random.default_rng(8).normal(10, 1, (2000, 12)), method)["ok"].mean() < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_any_scan_gets_a_verdict_and_a_curve(method):
    xs = [LONG[:0], LONG[:1], LONG[:2], np.zeros(9), YAMAGUCHI, np.repeat(YAMAGUCHI, 4), KASHIMA, LONG, LONG + 3]
    shapes = [np.zeros_like, np.ones_like, beam, lambda x: -beam(x), lambda x: 1e-15 * beam(x), lambda x: x]
    scans = [pcal.Scan(x * u.deg, shape(x), fwhm=w) for x in xs for shape in shapes for w in (None, 1 * u.deg)]
    beams = pcal.fit_scans(scans, method)
    for scan, row, curve in zip(scans, beams, beam_curves(scans, beams, range(len(scans))), strict=True):
        assert row["ok"] or row["reason"]
        if row["ok"]:
            assert row["offset"].value == pytest.approx(0.11, abs=0.01)
            assert row["reason"] or np.isfinite(row["offset_err"])
            assert curve.model == pytest.approx(scan.power, abs=0.03 * scan.power.max())
