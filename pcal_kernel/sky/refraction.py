"""Radio refraction, by the formula of the NASA Field System."""

import re
from dataclasses import dataclass

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError


@dataclass(frozen=True)
class Weather:
    """Air temperature, pressure and relative humidity at the antenna.

    Each is a Quantity, one value or one per position; the unit of humidity is `u.percent`.
    """

    temperature: u.Quantity
    pressure: u.Quantity
    humidity: u.Quantity

    def __post_init__(self) -> None:
        for name, unit, low, high in (
            ("temperature", u.deg_C, -90, 60),
            ("pressure", u.hPa, 300, 1100),
            ("humidity", u.percent, 0, 100),
        ):
            given = getattr(self, name)
            if not isinstance(given, u.Quantity) or not given.unit.is_equivalent(unit, u.temperature()):
                raise InputError(f"The weather's {name} needs a unit, such as {unit}.")
            value = given.to_value(unit, u.temperature())
            if not np.all((value >= low) & (value <= high)):
                raise InputError(f"The weather's {name} must lie between {low} and {high} {unit}. Check its unit.")


def refraction(el: u.Quantity, weather: Weather) -> u.Quantity:
    """How much higher a source appears than its elevation `el` in vacuum. Below 1° the value at 1° is given."""
    celsius = weather.temperature.to_value(u.deg_C, u.temperature())
    dryness = 0.9 * (100 - weather.humidity.to_value(u.percent))
    dew_point = celsius - dryness * (0.136667 + 1.33333e-3 * dryness + 1.5e-3 * celsius)
    vapour_mmhg = np.polyval([1.57115e-6, 2.74777e-4, 0.0103452, 0.322009, 4.58675], dew_point)
    kelvin = celsius + 273
    refractivity = 77.6 * (weather.pressure.to_value(u.hPa) + 4810 * 1.33289 * vapour_mmhg / kelvin) / kelvin
    e = np.maximum(el.to_value(u.deg), 1)
    bend = np.degrees(1e-6 * refractivity) * (1 / np.tan(np.radians(e)) - 42.5 / (e + 0.4) ** 2.64)
    return ((bend - 40 / (e + 2.7) ** 4) * u.deg).to(u.arcsec)


def weather(hint: object) -> Weather | None:
    """The weather that the hint `refraction` stands for: none, mild for true, or "°C,hPa,%" as numbers."""
    word = str(hint).strip().casefold()
    if isinstance(hint, Weather):
        return hint
    if word in ("none", "false"):
        return None
    parts = hint if isinstance(hint, list | tuple) else ("15,1013.25,50" if word == "true" else word).split(",")
    try:
        celsius, pressure, humidity = (float(re.sub(r"(°?c|hpa|%)\s*$", "", str(part))) for part in parts)
    except ValueError:
        message = f"refraction must be true, or temperature in °C, pressure in hPa and humidity in %, not {hint!r}. "
        raise InputError(message + 'Write it as "15,1013,50".') from None
    return Weather(celsius * u.deg_C, pressure * u.hPa, humidity * u.percent)
