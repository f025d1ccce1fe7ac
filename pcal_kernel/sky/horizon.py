"""Where a source stands in a site's sky. Azimuth runs from north through east."""

import numpy as np
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.coordinates.erfa_astrom import ErfaAstromInterpolator, erfa_astrom
from astropy.time import Time

from pcal_kernel.sky import sites, sources
from pcal_kernel.sky.earth import offline
from pcal_kernel.sky.refraction import Weather, refraction

# Only precession, nutation and the Earth's orbit are interpolated over this step, never the Earth's rotation.
_STEP = 1 * u.hour


def az_el(
    site: str | EarthLocation, source: str | SkyCoord, time: Time, weather: Weather | None = None
) -> tuple[u.Quantity, u.Quantity]:
    """Apparent azimuth and elevation in degrees, refracted only if `weather` is given.

    An array of times and an array of positions broadcast against each other.
    """
    frame = AltAz(location=sites.site(site), obstime=time)
    with offline(time), erfa_astrom.set(ErfaAstromInterpolator(_STEP)):
        seen = sources.source(source).transform_to(frame)
    az, el = seen.az.deg * u.deg, seen.alt.deg * u.deg
    return az, el if weather is None else el + refraction(el, weather)


def wrapped(degrees: np.ndarray) -> np.ndarray:
    """A difference of angles, brought within half a turn."""
    return np.asarray((degrees + 180) % 360 - 180)


def parallactic_angle(az: u.Quantity, el: u.Quantity, latitude: u.Quantity) -> u.Quantity:
    """Position angle of the zenith at a source, from north through east: positive west of the meridian."""
    sine = -np.cos(latitude) * np.sin(az)
    cosine = np.sin(latitude) * np.cos(el) - np.cos(latitude) * np.sin(el) * np.cos(az)
    return np.arctan2(sine, cosine).to(u.deg)
