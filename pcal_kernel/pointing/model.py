"""A pointing model: parameters with values, and the correction that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError
from pcal_kernel.pointing.catalog import Parameter
from pcal_kernel.pointing.terms import Position


@dataclass(frozen=True, eq=False)
class PointingModel:
    """What must be added to a true position to point at it.

    Attributes:
        name: the named model or term list.
        values: a coefficient per parameter, in its term's unit.
        covariance: of the values, where known.
        meta: where the model came from; `simulated` is true if it was fitted to synthetic data.
    """

    name: str
    parameters: tuple[Parameter, ...]
    values: np.ndarray
    covariance: np.ndarray | None = None
    meta: Mapping[str, Any] = field(default_factory=dict)

    @property
    def coefficients(self) -> dict[str, u.Quantity]:
        """Values by symbol, in the signs of the model's own convention."""
        return self._by_symbol(self.values)

    @property
    def sigmas(self) -> dict[str, u.Quantity]:
        """Standard errors by symbol; empty for a model without covariance."""
        return {} if self.covariance is None else self._by_symbol(np.sqrt(np.diag(self.covariance)))

    def offsets(self, az: u.Quantity, el: u.Quantity) -> tuple[u.Quantity, u.Quantity]:
        """Mount minus true at a true position: across elevation (on the sky), and in elevation."""
        position, shape = position_of(az, el)
        d_xel, d_el = design(self.parameters, position) @ self.values
        return d_xel.reshape(shape) * u.arcsec, d_el.reshape(shape) * u.arcsec

    def _by_symbol(self, numbers: np.ndarray) -> dict[str, u.Quantity]:
        return {p.symbol: number * p.term.unit for p, number in zip(self.parameters, numbers, strict=True)}


def position_of(az: u.Quantity, el: u.Quantity) -> tuple[Position, tuple[int, ...]]:
    """Flat positions from angles of any shape, and that shape."""
    try:
        az, el = np.broadcast_arrays(az.to_value(u.rad), el.to_value(u.rad))
    except (AttributeError, u.UnitsError):
        raise InputError("Azimuth and elevation need an angle unit, as in 45 * u.deg.") from None
    if not np.isfinite(az + el).all():
        raise InputError("An azimuth or elevation is not a number. Leave those positions out.")
    return Position(az.ravel(), el.ravel()), az.shape


def design(parameters: Sequence[Parameter], position: Position) -> np.ndarray:
    """The sky offset in arcsec per unit of each parameter, with shape (2, positions, parameters): xel, then el."""
    columns = np.empty((len(parameters), 2, len(position.az)))
    for column, parameter in zip(columns, parameters, strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            column[0], column[1] = parameter.term.on_sky(position)
        column *= parameter.sign
        if not np.isfinite(column).all():
            el = np.degrees(position.el[~np.isfinite(column).all(axis=0)][0])
            raise InputError(f"{parameter.symbol} has no finite value at {el:.4g}° elevation. Leave that position out.")
    return columns.transpose(1, 2, 0)
