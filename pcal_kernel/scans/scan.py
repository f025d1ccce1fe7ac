"""One cut through the beam."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time

from pcal_kernel.errors import InputError, unknown

AXES = ("az", "el", "ra", "dec")


@dataclass(frozen=True, eq=False)
class Scan:
    """Power against the antenna's offset from a source, along one axis.

    Offsets are angles on the sky, mount minus true: an azimuth offset is already multiplied by cos(el).

    Attributes:
        offset: offset of each sample along `axis`.
        power: linear power of each sample, never dB: plain numbers or a Quantity.
        time: one time for the scan, or one per sample.
        source, channel: names, for the reader.
        axis: "az", "el", "ra" or "dec"; empty where the file does not say.
        az, el: true position of the source at mid-scan.
        cross_offset: where the antenna stood on the other axis.
        fwhm: the expected beam width.
        second_beam: offset of a dual-beam receiver's negative beam from its positive one.
        group: scans of one channel that share it make one pointing measurement.
        meta: what else the file says; `simulated` is true for synthetic data.
    """

    offset: u.Quantity
    power: Any
    time: Time | None = None
    source: str = ""
    channel: str = ""
    axis: str = ""
    az: u.Quantity | None = None
    el: u.Quantity | None = None
    cross_offset: u.Quantity | None = None
    fwhm: u.Quantity | None = None
    second_beam: u.Quantity | None = None
    group: str = ""
    meta: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("offset", "az", "el", "cross_offset", "fwhm", "second_beam"):
            value = getattr(self, name)
            if (value is not None or name == "offset") and not _is_angle(value):
                raise InputError(f"A scan's {name} needs an angle unit, as in {name}=values * u.deg.")
        if isinstance(getattr(self.power, "unit", None), u.LogUnit) or getattr(self.power, "unit", None) == u.dB:
            raise InputError("A scan's power must be linear. Convert decibels with 10 ** (power / 10).")
        if np.ndim(self.offset) != 1 or np.shape(self.offset) != np.shape(self.power):
            raise InputError(
                f"A scan needs one power for each offset, but their shapes are {np.shape(self.power)} "
                f"and {np.shape(self.offset)}. Pass two lists of the same length."
            )
        if self.axis and self.axis not in AXES:
            raise InputError(unknown("scan axis", self.axis, AXES))


def _is_angle(value: object) -> bool:
    return isinstance(value, u.Quantity) and bool(value.unit.is_equivalent(u.deg))
