"""Synthetic offsets whose formulas are written out here, apart from the package."""

import numpy as np
from astropy import units as u
from astropy.table import QTable


def table(az, el, d_xel=0.0, d_el=0.0, **columns):
    """An offsets table from degrees and arcsec."""
    az, el, d_xel, d_el = np.broadcast_arrays(az, el, d_xel, d_el)
    return QTable({"az": az * u.deg, "el": el * u.deg, "d_xel": d_xel * u.arcsec, "d_el": d_el * u.arcsec, **columns})


SEVEN = {"P1": 120, "P3": -20, "P4": 35, "P5": 12, "P6": -8, "P7": -60, "P8": 45}


def seven_terms(az, el):
    """Cross-elevation and elevation offsets of the Field System's usual terms at the values in SEVEN."""
    a, e = np.radians(az), np.radians(el)
    p1, p3, p4, p5, p6, p7, p8 = SEVEN.values()
    d_az = p1 + p3 * np.tan(e) - p4 / np.cos(e) + (p5 * np.sin(a) - p6 * np.cos(a)) * np.tan(e)
    return d_az * np.cos(e), p5 * np.cos(a) + p6 * np.sin(a) + p7 + p8 * np.cos(e)


def all_sky(count=200, noise=2.0, seed=0):
    rng = np.random.default_rng(seed)
    az, el = rng.uniform(0, 360, count), rng.uniform(10, 85, count)
    return table(az, el, *(seven_terms(az, el) + rng.normal(0, noise, (2, count))))
