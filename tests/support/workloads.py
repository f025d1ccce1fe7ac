"""The main readers and stages on simulated input of any size. Each function prepares a call and returns it."""

import cProfile
import tracemalloc
from functools import partial

import numpy as np
from astropy import units as u

import pcal_kernel as pcal
from pcal_kernel.simulate import geodesy
from pcal_kernel.vlbi.cross_spectra import CrossSpectra
from support.campaigns import all_sky

ALONG = np.linspace(-10, 10, 60)  # arcmin


def beams(count):
    return 50 + 5 * 0.5 ** ((ALONG / 2) ** 2) + np.random.default_rng(0).normal(0, 0.05, (count, len(ALONG)))


def saved(path, heading, rows):
    path.write_text("\n".join([heading, *rows, ""]))
    return path


def stamps(count):
    return np.datetime64("2024-03-14T00:00:00") + np.arange(count)


def read_offsets(count, path):
    values = np.random.default_rng(0).uniform(10, 80, (count, 4))
    rows = (f"{time},{a:.4f},{b:.4f},{c:.2f},{d:.2f}" for time, (a, b, c, d) in zip(stamps(count), values, strict=True))
    return partial(pcal.read_offsets, saved(path, "time,az [deg],el [deg],d_xel [arcsec],d_el [arcsec]", rows))


def read_scans(count, path):
    rows = (f"{n},{x:.3f},{y:.3f}" for n, beam in enumerate(beams(count)) for x, y in zip(ALONG, beam, strict=True))
    return partial(pcal.read_scans, saved(path, "scan,offset [arcmin],power [K]", rows))


def fit_scans(count, _):
    return partial(pcal.fit_scans, [pcal.Scan(offset=ALONG * u.arcmin, power=beam) for beam in beams(count)])


def fit_pointing(count, _):
    return partial(pcal.fit_pointing, all_sky(count), "ntsc18")


def select_model(count, _):
    return partial(pcal.select_model, all_sky(count))


def system_temperature(count, path):
    on = np.random.default_rng(0).normal(110, 0.1, count)
    rows = (f"{time},2.5,100.0,{value:.3f}" for time, value in zip(stamps(count), on, strict=True))
    saved(path, "time,t_cal [K],off,on", rows)
    return lambda: pcal.system_temperature(pcal.read_diode(path))


def find_fringe(count, _):
    times = np.arange(count) + 0.5
    fringe = np.exp(2j * np.pi * (np.arange(512) * 0.01 + 0.11 * times[:, None]))
    spectra = 0.01 * (fringe + np.random.default_rng(0).normal(size=(count, 512, 2)) @ [1, 1j])
    return partial(pcal.find_fringe, CrossSpectra(spectra, 1 * u.GHz, 8 * u.GHz, times * u.s, np.ones(count) * u.s))


def solve_baseline(count, _):
    return partial(pcal.solve_baseline, geodesy.delays(count=count), "SIM-WEST", "SIM-EAST")


def vlbi_budget(hours, _):
    antennas = {f"S{n}": {"site": f"{20 * n},50", "sefd": 1000} for n in range(6)}
    return partial(pcal.vlbi_budget, antennas=antennas, source="1803+784", flux=1, hours=hours)


# The usual size of each, and what it counts.
USUAL = {
    read_offsets: (500, "rows"),
    read_scans: (20, "scans"),
    fit_scans: (100, "scans"),
    fit_pointing: (500, "points"),
    select_model: (200, "points"),
    system_temperature: (500, "rows"),
    find_fringe: (60, "sectors"),
    solve_baseline: (150, "delays"),
    vlbi_budget: (24, "hours"),
}


def calls_and_bytes(call):
    """How many functions a call runs, Python's and built-in, and the most memory that it holds at once."""
    with cProfile.Profile() as profile:
        tracemalloc.start()
        try:
            call()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    return sum(entry.callcount for entry in profile.getstats()), peak
