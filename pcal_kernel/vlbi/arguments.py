"""Checks of the quantities and switches that the VLBI functions take."""

from typing import Any

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError


def checked(value: Any, unit: u.UnitBase, name: str, *, or_zero: bool = False) -> np.ndarray:
    """A positive quantity's numbers in `unit`. A bare number is refused: 128 could be Hz or MHz."""
    if not (isinstance(value, u.Quantity) and value.unit.is_equivalent(unit)):
        raise InputError(f"{name} needs a unit such as {unit} (write 10 * u.{unit}), but is {value!s:.40}.")
    numbers = np.asarray(value.to_value(unit))
    if not np.all(numbers >= 0 if or_zero else numbers > 0):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'positive'}, not {value!s:.40}.")
    return numbers


def signed(value: Any, unit: u.UnitBase, name: str) -> float:
    """One finite quantity's number in `unit`. Only a ratio, such as a delay rate, may come without a unit."""
    try:
        number = float(u.Quantity(value).to_value(unit))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be one value in a unit such as {str(unit) or 's / s'}, not {value!s:.40}."
        ) from None
    if not np.isfinite(number):
        raise InputError(f"{name} must be finite, not {value}.")
    return number


def positive(value: Any, unit: u.UnitBase, name: str, *, or_zero: bool = False) -> float:
    """As `signed`, for a quantity that cannot be negative."""
    checked(value, unit, name, or_zero=or_zero)
    return signed(value, unit, name)


def check_switches(**switches: object) -> None:
    """Refuse all but True and False: the text "false" would count as true."""
    for name, value in switches.items():
        if not (isinstance(value, int | np.bool_) and value in (0, 1)):
            raise InputError(f"{name} is True or False, not {value!r}.")
