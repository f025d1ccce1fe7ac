"""How the Earth is turned and how it moves at given times, computed once for any number of stations and sources."""

from dataclasses import dataclass

import erfa
import numpy as np
from astropy import units as u
from astropy.time import Time

from pcal_kernel.errors import InputError
from pcal_kernel.sky.earth import Orientation, orientation, quiet_dates

SPIN = 7.292115146706979e-5  # rad/s
# Days between the nodes of what changes slowly. Cubic interpolation leaves under 1 µas in the pole.
_NODE = 0.125


@dataclass(frozen=True, eq=False)
class Rotation:
    """The Earth at T times. Vectors have shape (T, 3), SI units and the Earth's own (ITRF) axes of the moment."""

    time: Time
    matrix: np.ndarray  # (T, 3, 3), from celestial (GCRS) to terrestrial axes
    spin: np.ndarray  # angular velocity
    velocity: np.ndarray  # of the geocentre about the solar system's barycentre
    sun: np.ndarray  # from the geocentre
    moon: np.ndarray
    orientation: Orientation

    def terrestrial(self, celestial: np.ndarray) -> np.ndarray:
        """Vectors of shape (3,) or (T, 3), turned from celestial to terrestrial axes."""
        return np.asarray(erfa.rxp(self.matrix, celestial))

    def turned(self, vector: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
        """Where the Earth's rotation carries `vector` (..., T, 3) in so many seconds (..., T), the axes held still."""
        axis, angle = self.spin / SPIN, SPIN * np.asarray(seconds)[..., None]
        across = np.cross(axis, vector)
        return np.asarray(vector + np.sin(angle) * across + 2 * np.sin(angle / 2) ** 2 * np.cross(axis, across))


def earth_rotation(time: Time | Rotation, table: Orientation | None = None) -> Rotation:
    """The Earth at one time or a list of them (IAU 2006/2000A). A `Rotation` is returned as it is.

    Earth orientation comes from `table`, or else from the installed series, with one warning beyond its end.
    """
    if isinstance(time, Rotation):
        if table is not None:
            raise InputError("This Rotation has its Earth orientation already. Pass the table with the times instead.")
        return time
    if not isinstance(time, Time) or time.ndim > 1 or not time.size or np.any(time.mask):
        raise InputError('Give one time or a list without gaps, such as astropy.time.Time(["2024-03-01T12:00"]).')
    time = time.reshape(-1)
    eop = orientation(time, table)
    with quiet_dates():
        tt, utc = time.tt, time.utc
        ut1 = erfa.utcut1(utc.jd1, utc.jd2, eop.ut1_utc.to_value(u.s))
    pole, velocity, sun, moon = np.split(_interpolated(tt.jd1 - erfa.DJ00 + tt.jd2), 4, axis=1)
    x, y, dx, dy = (angle.to_value(u.rad) for angle in (eop.x, eop.y, eop.dx, eop.dy))
    wobble = erfa.pom00(x, y, erfa.sp00(tt.jd1, tt.jd2))
    matrix = erfa.c2tcio(erfa.c2ixys(pole[:, 0] + dx, pole[:, 1] + dy, pole[:, 2]), erfa.era00(*ut1), wobble)
    velocity, sun, moon = (erfa.rxp(matrix, vector) for vector in (velocity, sun, moon))
    return Rotation(time, matrix, SPIN * wobble[:, :, 2], velocity, sun, moon, eop)


def _slow(days: np.ndarray) -> np.ndarray:
    """The pole's X, Y and s, the Earth's velocity, the Sun and the Moon, side by side, at days of TT from J2000."""
    from_sun, from_barycentre, _ = erfa.ufunc.epv00(erfa.DJ00, days)
    velocity = from_barycentre["v"] * erfa.DAU / erfa.DAYSEC
    moon = erfa.moon98(erfa.DJ00, days)["p"] * erfa.DAU
    return np.column_stack([*erfa.xys06a(erfa.DJ00, days), velocity, -from_sun["p"] * erfa.DAU, moon])


def _interpolated(days: np.ndarray) -> np.ndarray:
    """`_slow` by Lagrange's cubic through the four nearest nodes, where that saves work."""
    before, f = np.divmod(days / _NODE, 1)
    nodes, index = np.unique(before[:, None] + np.arange(-1, 3), return_inverse=True)
    if len(nodes) >= len(days):
        return _slow(days)
    weights = [-f * (f - 1) * (f - 2), 3 * (f * f - 1) * (f - 2), -3 * f * (f + 1) * (f - 2), f * (f * f - 1)]
    return np.asarray(np.einsum("kt,tkq->tq", np.array(weights) / 6, _slow(nodes * _NODE)[index.reshape(-1, 4)]))
