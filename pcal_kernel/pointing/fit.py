"""Fitting a pointing model to offsets, both axes jointly on the sky."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table

from pcal_kernel import lstsq
from pcal_kernel.errors import InputError, listing, unknown
from pcal_kernel.pointing.catalog import parameters_of
from pcal_kernel.pointing.model import PointingModel, design
from pcal_kernel.pointing.points import Points, points_of
from pcal_kernel.pointing.weighting import WEIGHTS, error_floors, needs_floor, total_sigma


@dataclass(frozen=True, eq=False)
class PointingFit:
    """A fitted model, and what it leaves of each point.

    Attributes:
        residual: offset minus model in arcsec, with shape (2, rows): xel, then el.
        weights: how the points were weighted.
    """

    model: PointingModel
    points: Points
    residual: np.ndarray
    weights: str
    reduced_chi2: float

    @property
    def coefficients(self) -> dict[str, u.Quantity]:
        return self.model.coefficients

    @property
    def sigmas(self) -> dict[str, u.Quantity]:
        return self.model.sigmas

    @property
    def n_points(self) -> int:
        """How many rows were fitted."""
        return int(self.points.use.sum())

    @property
    def rms(self) -> u.Quantity:
        """sqrt(mean(r_xel² + r_el²)) over the fitted rows, unweighted."""
        return np.hypot(self.rms_xel, self.rms_el)

    @property
    def rms_xel(self) -> u.Quantity:
        return np.sqrt(np.mean(self.residual[0, self.points.use] ** 2)) * u.arcsec

    @property
    def rms_el(self) -> u.Quantity:
        return np.sqrt(np.mean(self.residual[1, self.points.use] ** 2)) * u.arcsec

    @cached_property
    def residuals(self) -> QTable:
        """Every row of the offsets, with `r_xel` and `r_el`; `use` and `reason` say what was left out."""
        table = QTable(self.points.table, copy=False)
        table["use"], table["reason"] = self.points.use, self.points.reason.astype(str)
        table["r_xel"], table["r_el"] = self.residual * u.arcsec
        return table


def fit_pointing(offsets: Table, model: str, *, weights: str = "sigma") -> PointingFit:
    """Fit a named model, or a term list such as "fs:P1,P3-P8" or "tpoint:IA,IE,CA".

    Args:
        offsets: a table with az, el, d_xel and d_el, as from `read_offsets`.
        weights: "sigma" uses the table's sigmas where it has them; "floor" adds a fitted error floor per axis; "auto"
            adds it only where the scatter exceeds the sigmas; "equal" ignores them.
    """
    if weights not in WEIGHTS:
        raise InputError(unknown("weights", weights, WEIGHTS))
    parameters = parameters_of(model)
    points = points_of(offsets, weighted=weights != "equal")
    rows = np.flatnonzero(np.isfinite(points.az) & (np.sin(points.el) > 0))
    use = points.use[rows]
    if 2 * use.sum() <= len(parameters):
        raise InputError(
            f"{use.sum()} usable points give {2 * use.sum()} numbers, too few for {len(parameters)} terms and their "
            "errors. Fit fewer terms, or add points.",
            offsets.meta.get("file"),
        )
    matrix = design(parameters, points.position(rows))
    flat, observed = matrix[:, use].reshape(-1, len(parameters)), points.offset[:, points.use].ravel()

    def solve(sigma: np.ndarray) -> lstsq.Solution:
        try:
            return lstsq.solve(flat, observed, sigma.ravel(), names=[p.symbol for p in parameters])
        except lstsq.DegenerateError as error:
            raise _explained(error, points) from None

    sigma = np.zeros((2, use.sum())) if points.sigma is None else points.sigma[:, points.use]
    solution = solve(sigma + (points.sigma is None))
    weights_used = "equal" if points.sigma is None else "sigma"
    if needs_floor(weights, points.sigma is not None, solution.reduced_chi2):
        floors = error_floors(sigma, lambda total: (solve(total).residuals.reshape(2, -1), solution.dof / sigma.size))
        solution, weights_used = solve(total_sigma(sigma, floors)), "floor"
    scale = solution.reduced_chi2 if weights_used == "equal" else max(solution.reduced_chi2, 1.0)
    meta = {key: offsets.meta[key] for key in ("file", "simulated") if offsets.meta.get(key)}
    fitted = PointingModel(model, parameters, solution.values, solution.covariance * scale, meta)
    residual = np.full(points.offset.shape, np.nan)
    residual[:, rows] = points.offset[:, rows] - matrix @ solution.values
    return PointingFit(fitted, points, residual, weights_used, solution.reduced_chi2)


def _explained(error: lstsq.DegenerateError, points: Points) -> lstsq.DegenerateError:
    """Add what it is about the points that makes the terms alike."""
    names, count = listing(error.names, most=30), int(points.use.sum())
    fault = f"{names} cannot be {'measured' if len(error.names) == 1 else 'told apart'}"
    message = f"{fault} on these {count} points. Drop {error.surplus}, or add points elsewhere in the sky."
    for axis, angle in (("azimuth", points.az), ("elevation", points.el)):
        degrees = np.degrees(angle[points.use])
        if np.ptp(degrees) < 0.1:
            message = (
                f"All {count} points lie at {degrees.mean():.1f}° {axis}, so {fault}. "
                f"Drop {error.surplus}, or add other {axis}s."
            )
    return lstsq.DegenerateError(message, error.names, error.surplus)
