"""The library of pointing terms. Each is written once, as mount minus true at the true position."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError, unknown

ARCSEC_PER_RADIAN = float(u.rad.to(u.arcsec))
_AXES = {"az": "azimuth", "xel": "cross-elevation", "el": "elevation"}


@dataclass(frozen=True)
class Position:
    """True positions in radians, with the sines and cosines that terms share."""

    az: np.ndarray
    el: np.ndarray
    _waves: dict[tuple[str, int, str], np.ndarray] = field(default_factory=dict, repr=False)

    def wave(self, function: str, multiple: int, angle: str) -> np.ndarray:
        """For example wave("sin", 2, "A"), the sine of twice the azimuth."""
        key = (function, multiple, angle)
        if key not in self._waves:
            self._waves[key] = getattr(np, function)(multiple * (self.az if angle == "A" else self.el))
        return self._waves[key]

    @cached_property
    def sin_az(self) -> np.ndarray:
        return self.wave("sin", 1, "A")

    @cached_property
    def cos_az(self) -> np.ndarray:
        return self.wave("cos", 1, "A")

    @cached_property
    def sin_el(self) -> np.ndarray:
        return self.wave("sin", 1, "E")

    @cached_property
    def cos_el(self) -> np.ndarray:
        return self.wave("cos", 1, "E")


Shape = Callable[[Position], np.ndarray | float]


@dataclass(frozen=True)
class Term:
    """The offset in arcsec that a coefficient of one `unit` causes, as functions of a `Position`.

    Attributes:
        az: its part in the azimuth coordinate.
        xel: its part across elevation, on the sky.
        el: its part in elevation.
    """

    name: str
    meaning: str = ""
    az: Shape | None = field(default=None, compare=False, repr=False)
    xel: Shape | None = field(default=None, compare=False, repr=False)
    el: Shape | None = field(default=None, compare=False, repr=False)
    unit: u.UnitBase = u.arcsec

    def on_sky(self, p: Position) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Cross-elevation and elevation offsets."""
        xel = self.xel(p) if self.xel else 0.0
        return (self.az(p) * p.cos_el + xel if self.az else xel), (self.el(p) if self.el else 0.0)


AZ_ZERO = Term("az_zero", "azimuth encoder zero", az=lambda p: 1.0)
EL_ZERO = Term("el_zero", "elevation encoder zero", el=lambda p: 1.0)
AXIS_SKEW = Term("axis_skew", "elevation axis not square to the azimuth axis", xel=lambda p: p.sin_el)
COLLIMATION = Term("collimation", "beam not square to the elevation axis", xel=lambda p: 1.0)
TILT_NORTH = Term(
    "tilt_north", "azimuth axis tilted north-south", xel=lambda p: p.sin_az * p.sin_el, el=lambda p: p.cos_az
)
TILT_EAST = Term(
    "tilt_east", "azimuth axis tilted east-west", xel=lambda p: -p.cos_az * p.sin_el, el=lambda p: p.sin_az
)
SAG = Term("sag", "sag under gravity", el=lambda p: p.cos_el)
REFRACTION = Term("refraction", "refraction left uncorrected", el=lambda p: p.cos_el / p.sin_el)
AZ_SCALE = Term("az_scale", "azimuth encoder scale", az=lambda p: p.az * ARCSEC_PER_RADIAN, unit=u.one)
EL_SCALE = Term("el_scale", "elevation scale, or sag linear in E", el=lambda p: p.el * ARCSEC_PER_RADIAN, unit=u.one)

PHYSICAL: Mapping[str, Term] = {
    term.name: term
    for term in (AZ_ZERO, EL_ZERO, AXIS_SKEW, COLLIMATION, TILT_NORTH, TILT_EAST, SAG, REFRACTION, AZ_SCALE, EL_SCALE)
}
_WAVE = re.compile(r"(sin|cos)([1-9]\d*)?([AE])")


def term_named(name: str) -> Term:
    """A physical term such as "tilt_north", or a harmonic such as "az:cos2A" or "el:sinA*cosE"."""
    if name in PHYSICAL:
        return PHYSICAL[name]
    axis, _, formula = name.partition(":")
    matches = [_WAVE.fullmatch(factor) for factor in formula.split("*")]
    if axis not in _AXES or not all(matches):
        raise InputError(f'{unknown("term", name, PHYSICAL)} Harmonics are written like "az:cos2A" or "el:sinA*cosE".')
    waves = [(match[1], int(match[2] or 1), match[3]) for match in matches if match]
    words = " ".join(f"{function} {n if n > 1 else ''}{angle}" for function, n, angle in waves)
    return along(axis, name, f"{words} in {_AXES[axis]}", lambda p: prod(p.wave(*wave) for wave in waves))


def along(axis: str, name: str, meaning: str, shape: Shape) -> Term:
    """A term that acts on one axis: "az", "xel" or "el"."""
    return Term(name, meaning, *(shape if axis == part else None for part in _AXES))
