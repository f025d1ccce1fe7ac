"""Delay and rate for a satellite, whose wavefront is curved: Kawano's eq. 31, with light time."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.time import Time

from pcal_kernel.sky.rotation import Rotation, earth_rotation
from pcal_kernel.vlbi import orbit
from pcal_kernel.vlbi.geometry import C, Delays, Place, Places, dot, horizontal, local_axes, positions, unit

_STEP = 0.1  # s, either side of the time, for the rate and the acceleration
_ROUNDS = 3  # of a light-time equation; each gains a factor c / (radial speed), at least 10⁴


@dataclass(frozen=True, eq=False)
class NearField(Delays):
    """The `Delays` of a satellite, beside those of a plane wave from its direction as seen from the geocentre."""

    distance: u.Quantity  # (N, T), that the signal has travelled
    plane_delay: u.Quantity  # (B, T)
    plane_rate: u.Quantity


def near_field(stations: Places, satellite: orbit.Tle | Place, time: Time | Rotation) -> NearField:
    """Every baseline's delay, arrival at station 2 minus arrival at 1, of the signal that reaches station 1 at `time`.

    `stations` are as for `geometry.positions`. `satellite` is a TLE's text, "140,0,35786 km", or anything else that
    `orbit.satellite` takes. The satellite and station 2 move while the signal travels; gravity, tides and the
    atmosphere are left out.
    """
    xyz, earth = positions(stations), earth_rotation(time)
    position = orbit.trajectory(orbit.satellite(satellite), earth)
    first, second = np.triu_indices(len(xyz), 1)

    def emitted(station: np.ndarray, seconds: float) -> np.ndarray:
        """Where the satellite was when it sent what reaches `station` so many seconds after each time."""
        light_time = np.zeros(len(earth.time))
        for _ in range(_ROUNDS):
            light_time = np.linalg.norm(position(seconds - light_time) - station, axis=-1) / C
        return position(seconds - light_time)

    def after(seconds: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = earth.turned(xyz[:, None], seconds)
        sent = np.array([emitted(station, seconds) for station in x])
        x1, x2, source = x[first], x[second], sent[first]
        delay = np.zeros(x1.shape[:2])
        for _ in range(_ROUNDS):
            delay = _farther(source, x1, earth.turned(x2, delay)) / C
        return delay, -dot(x2 - x1, unit(source)) / C, sent - x

    (early, early_plane, _), (delay, plane, sight), (late, late_plane, _) = after(-_STEP), after(0.0), after(_STEP)
    azimuth, elevation = horizontal(*(dot(sight, axis[:, None]) for axis in local_axes(xyz)))
    return NearField(
        time=earth.time,
        pairs=np.column_stack([first, second]),
        length=np.linalg.norm(xyz[second] - xyz[first], axis=1) * u.m,
        azimuth=azimuth,
        elevation=elevation,
        delay=delay * u.s,
        rate=(late - early) / (2 * _STEP) * (u.s / u.s),
        acceleration=(late - 2 * delay + early) / _STEP**2 * (u.s / u.s**2),
        distance=np.linalg.norm(sight, axis=-1) * u.m,
        plane_delay=plane * u.s,
        plane_rate=(late_plane - early_plane) / (2 * _STEP) * (u.s / u.s),
    )


def _farther(source: np.ndarray, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    """|r2| − |r1|, in a form that loses no digits however far the source is."""
    r1, r2 = x1 - source, x2 - source
    return np.asarray(dot(x2 - x1, r1 + r2) / (np.linalg.norm(r1, axis=-1) + np.linalg.norm(r2, axis=-1)))
