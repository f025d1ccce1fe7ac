"""A transferred diode temperature with its error budget, beside what the noise sources' ENR predicts."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError
from pcal_kernel.noise.enr import fraction, from_enr, from_old_diode
from pcal_kernel.noise.transfer import Transfer

AGREES = 2.0  # sigmas


@dataclass(frozen=True)
class Check:
    """Another way to the temperature; `sigmas` is its distance from the measured one, in their joint error."""

    method: str
    t_cal: u.Quantity
    t_cal_err: u.Quantity
    sigmas: float
    inputs: str

    @property
    def verdict(self) -> str:
        return "cannot be judged" if np.isnan(self.sigmas) else "agrees" if abs(self.sigmas) <= AGREES else "disagrees"


def error_budget(transfer: Transfer, reference_err: float | None, circular: float) -> dict[str, u.Quantity]:
    """The parts of the temperature's error, and their `total` in quadrature. Both arguments are in per cent.

    A source with V/I = v gives the two hands 1 + v and 1 − v, so η is off by 2v. An unknown part is left out.
    """
    _not_negative(reference_err=reference_err, circular=circular)
    parts = {"statistical": transfer.t_cal_err}
    if reference_err is not None:
        parts["reference"] = transfer.t_cal * reference_err / 100
    parts["circular"] = transfer.t_cal * 2 * circular / 100
    return parts | {"total": np.linalg.norm(u.Quantity(list(parts.values())))}


def cross_checks(
    t_cal: u.Quantity,
    t_cal_err: u.Quantity,
    *,
    enr: float | None = None,
    coupling: float | None = None,
    t_old: float | None = None,
    enr_difference: float | None = None,
    enr_err: float = 0.2,
    coupling_err: float = 0.3,
    t_old_err: float = 5.0,
) -> list[Check]:
    """Those of the two checks whose inputs are given. `t_old` is in kelvin, its error in per cent, the rest in dB."""
    _not_negative(enr_err=enr_err, coupling_err=coupling_err, t_old_err=t_old_err, t_old=t_old)
    for name, decibels in {"enr": enr, "coupling": coupling, "the ENR difference": enr_difference}.items():
        if decibels is not None and not abs(decibels) < 100:
            raise InputError(f"{name} is {decibels:g}, which is too much for a value in dB. Give it in dB.")

    def check(method: str, value: u.Quantity, relative: float, inputs: str) -> Check:
        joint = np.hypot(value * relative, t_cal_err)
        return Check(method, value, value * relative, float((value - t_cal) / joint) if joint > 0 else np.nan, inputs)

    checks = []
    if enr is not None and coupling is not None:
        inputs = f"ENR {enr:.2f} ± {enr_err:g} dB, coupling {abs(coupling):g} ± {coupling_err:g} dB"
        relative = fraction(np.hypot(enr_err, coupling_err))
        checks.append(check("ENR and coupling", from_enr(enr, coupling), relative, inputs))
    if t_old is not None and enr_difference is not None:
        both = np.sqrt(2) * enr_err
        inputs = f"{t_old:g} K ± {t_old_err:g} %, ENR difference {enr_difference:+.2f} ± {both:.2f} dB"
        relative = np.hypot(fraction(both), t_old_err / 100)
        checks.append(check("old diode", from_old_diode(t_old, enr_difference), relative, inputs))
    return checks


def _not_negative(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 <= value < np.inf:
            raise InputError(f"{name} must be 0 or more, not {value}.")
