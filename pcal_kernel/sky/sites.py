"""Where a telescope stands. Longitudes are east-positive."""

from astropy import units as u
from astropy.coordinates import Angle, EarthLocation

from pcal_kernel.errors import InputError, unknown

# Longitude and latitude in degrees, height above the ellipsoid in metres.
SITES = {
    # The 26 m antenna, from its position in the IVS catalog.
    "Kashima": (140.66273, 35.95411, 80.0),
    # The 32 m antenna as Fujisawa (2003) prints it, which is 0.004° from its VLBI position. The height is VLBI's.
    "Yamaguchi": (131.559529, 34.212791, 166.0),
    # Assumed: Wu et al. (2020) print no position for the 13 m antenna. This is the city, good for simulation only.
    "Sanya": (109.5, 18.3, 0.0),
}

_FORM = 'Write "longitude,latitude" or "longitude,latitude,height" in degrees east, degrees north and metres.'


def site(place: str | EarthLocation) -> EarthLocation:
    """The site given by name, as "longitude,latitude[,height]" (degrees east, degrees north, metres), or as it is."""
    if isinstance(place, EarthLocation):
        return place
    if not isinstance(place, str):
        raise InputError(f"A site is text or an EarthLocation, not {place!r}. {_FORM}")
    for name, position in SITES.items():
        if name.casefold() == place.strip().casefold():
            return EarthLocation.from_geodetic(*position)
    if "," not in place:
        raise InputError(f"{unknown('site', place, SITES)} For any other site: {_FORM}")
    try:
        longitude, latitude, *rest = (part.strip() for part in place.split(","))
        (height,) = rest or ["0"]
        east, north = Angle(longitude, u.deg), Angle(latitude, u.deg)
        metres = u.Quantity(height, u.m)
        if abs(east.deg) > 360 or not abs(metres) < 10 * u.km:
            raise ValueError(place)
        return EarthLocation.from_geodetic(east, north, metres)
    except (ValueError, TypeError) as error:
        raise InputError(f'"{place}" is no place on Earth. {_FORM}') from error
