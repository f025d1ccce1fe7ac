"""What a noise source adds, from its excess noise ratio (Fujisawa 2005, as corrected in 2007)."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError

T_0 = 290 * u.K


@dataclass(frozen=True, eq=False)
class EnrTable:
    """A noise source's ENR in dB, at rising frequencies."""

    frequency: u.Quantity
    enr: np.ndarray
    path: str = ""
    simulated: bool = False

    @property
    def name(self) -> str:
        return PurePath(self.path).name

    def at(self, frequency: u.Quantity) -> float:
        """The ENR in dB, linear between the table's rows. It is never extrapolated."""
        wanted, known = frequency.to_value(u.GHz), self.frequency.to_value(u.GHz)
        if not known[0] * (1 - 1e-9) <= wanted <= known[-1] * (1 + 1e-9):
            span = f"the ENR table covers {known[0]:g} to {known[-1]:g} GHz, not {wanted:g} GHz."
            raise InputError(f"{span} Check that frequency is in GHz, or give enr in dB.", self.name or None)
        return float(np.interp(wanted, known, self.enr))


def from_enr(enr: float, coupling: float) -> u.Quantity:
    """On minus off behind a coupler, both arguments in dB. A coupling of 20 and of −20 dB mean the same."""
    return T_0 * 10 ** ((enr - abs(coupling)) / 10)


def from_old_diode(t_old: Any, enr_difference: float) -> u.Quantity:
    """Behind the same coupler, a source whose ENR is `enr_difference` dB above that of one that added `t_old`."""
    return u.Quantity(t_old, u.K) * 10 ** (enr_difference / 10)


def fraction(decibels: float) -> float:
    """A small error in dB as a relative error."""
    return float(np.log(10) / 10 * decibels)
