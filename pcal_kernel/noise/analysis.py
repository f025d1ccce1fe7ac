"""The whole transfer from one set of choices, so that an explorer and its report cannot differ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.table import QTable

from pcal_kernel.errors import InputError, warn
from pcal_kernel.noise.comparison import Check, cross_checks, error_budget
from pcal_kernel.noise.enr import EnrTable
from pcal_kernel.noise.pairs import Pairs, channel_pair, transfer_between


@dataclass(frozen=True, eq=False)
class Analysis:
    """`tables` holds the ENR tables that were given, as "new" and "old"; `circular` is in per cent."""

    pairs: Pairs
    budget: dict[str, u.Quantity]
    checks: list[Check]
    tables: dict[str, EnrTable]
    frequency: u.Quantity | None
    circular: float


def analyse(
    measurements: QTable,
    reference: str | None = None,
    new: str | None = None,
    *,
    min_el: float | None = 20,
    exclude: Sequence[int] | None = None,
    reference_err: float | None = None,
    circular: float = 0.2,
    frequency: float | None = None,
    enr: float | EnrTable | None = None,
    enr_old: float | EnrTable | None = None,
    coupling: float | None = None,
    t_old: float | None = None,
    enr_err: float = 0.2,
    coupling_err: float = 0.3,
    t_old_err: float = 5.0,
) -> Analysis:
    """η, its error budget and the cross-checks. The keywords and their units are notebook 03's parameters."""
    if (pair := channel_pair(measurements, reference, new)) is None:
        raise InputError("No two channels watched one source in one band. Name them as reference and new.")
    pairs = transfer_between(measurements, *pair, min_el, exclude or ())
    budget = error_budget(pairs.transfer, reference_err, circular)
    band = frequency * u.GHz if frequency is not None else _frequency(measurements, pairs.new)

    def decibels(given: float | EnrTable | None) -> float | None:
        if not isinstance(given, EnrTable):
            return given
        if band is None:
            raise InputError(
                "the measurements give no frequency at which to read this table. Pass frequency in GHz.", given.name
            )
        return given.at(band)

    now, before = decibels(enr), decibels(enr_old)
    checks = cross_checks(
        pairs.transfer.t_cal,
        budget["total"],
        enr=now,
        coupling=coupling,
        t_old=t_old,
        enr_difference=None if now is None or before is None else now - before,
        enr_err=enr_err,
        coupling_err=coupling_err,
        t_old_err=t_old_err,
    )
    if now is None and coupling is not None:
        warn("The check from ENR and coupling needs enr too.")
    if (t_old, before) != (None, None) and None in (t_old, before, now):
        warn("The check from the old diode needs all of t_old, enr_old and enr.")
    tables = {name: table for name, table in (("new", enr), ("old", enr_old)) if isinstance(table, EnrTable)}
    return Analysis(pairs, budget, checks, tables, band, circular)


def _frequency(measurements: QTable, channel: str) -> u.Quantity | None:
    if "frequency" not in measurements.colnames:
        return None
    values = measurements["frequency"][measurements["channel"] == channel].to(u.GHz)
    return np.nanmedian(values) if np.isfinite(values).any() else None
