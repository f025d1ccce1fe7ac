"""The simulated day of delays, against closed forms."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from pcal_kernel.simulate import geodesy
from pcal_kernel.vlbi.geometry import plane_wave


def test_a_seed_fixes_the_day():
    first, again, other = (geodesy.delays(seed, count=24) for seed in (1, 1, 2))
    assert first.meta["simulated"]
    assert (first["delay"] == again["delay"]).all() and (first["delay"] != other["delay"]).all()


def test_delays_are_a_plane_wave_and_a_clock_with_every_source_up():
    day = geodesy.delays(count=48)
    truth, (west, east) = day.meta["truth"], (np.array(each["position"]) for each in day.meta["stations"].values())
    assert np.linalg.norm(east - west - truth["baseline"]) == pytest.approx(1000, abs=10)
    wave = plane_wave([west, west + truth["baseline"]], SkyCoord(day["ra"], day["dec"]), day["time"])
    assert wave.elevation.min() > 10 * u.deg
    assert np.abs(day["delay"] - wave.delay[0] - truth["clock"] * u.s).max() < 40 * u.ns  # air and axis offset
