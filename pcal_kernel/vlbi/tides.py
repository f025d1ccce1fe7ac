"""The solid Earth tide."""

import numpy as np

from pcal_kernel.vlbi.geometry import dot, unit

GM_SUN, GM_EARTH, GM_MOON = 1.32712442099e20, 3.986004418e14, 4.9028001e12  # m³/s²
_RADIUS = 6_378_136.6  # m
_LOVE, _SHIDA = 0.6078, 0.0847


def solid_tide(station: np.ndarray, sun: np.ndarray, moon: np.ndarray) -> np.ndarray:
    """How far the tide of degree 2 moves a station from its ITRF position (IERS Conventions 2010, eq. 7.5).

    All are geocentric vectors in metres on the same axes. The terms left out reach about 15 mm, mostly in height.
    """
    return np.asarray(_raised(unit(station), sun, GM_SUN) + _raised(unit(station), moon, GM_MOON))


def _raised(up: np.ndarray, body: np.ndarray, gm: float) -> np.ndarray:
    towards = unit(body)
    cos = dot(towards, up)[..., None]
    height = gm / GM_EARTH * _RADIUS**4 / np.linalg.norm(body, axis=-1, keepdims=True) ** 3
    return np.asarray(height * (_LOVE * up * (1.5 * cos**2 - 0.5) + 3 * _SHIDA * cos * (towards - cos * up)))
