"""A Gaussian is a parabola in the logarithm: Kashima's fit (Takahashi et al. 1979) and Yamaguchi's (Fujisawa 2003)."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pcal_kernel.scans import sky
from pcal_kernel.scans.batch import Batch, Estimate, Refusal
from pcal_kernel.scans.beam_model import gaussian, solve
from pcal_kernel.sky.beam import FOUR_LN2

_REACH = 0.85  # beam widths either side of the peak: the span of Kashima's twelve steps


def as_printed(batch: Batch, robust: bool) -> Iterator[Estimate | Refusal]:
    """Least squares in ln y, with every sample counting alike."""
    return _estimate(batch, robust, _main_beam, 0)


def weighted(batch: Batch, robust: bool) -> Iterator[Estimate | Refusal]:
    """The same, weighted by the fitted power squared, since the noise of ln y is that of y over y."""
    return _estimate(batch, robust, _main_beam, 4)


def three_point(batch: Batch, robust: bool) -> Iterator[Estimate | Refusal]:
    """The one Gaussian through the offsets nearest to the peak and to the half-power points."""
    return _estimate(batch, robust, _three_offsets, 0)


def _main_beam(x: np.ndarray, used: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(x) <= sky.reach(x, used, _REACH, 3))


def _three_offsets(x: np.ndarray, used: np.ndarray) -> np.ndarray:
    def nearest(target: float, among: np.ndarray) -> np.ndarray:
        distance = np.where(used & among, np.abs(x - target), np.inf)
        return np.take_along_axis(x, distance.argmin(axis=1, keepdims=True), axis=1)

    middle = nearest(0, (x > x[:, :1]) & (x < x[:, -1:]))
    return np.asarray((x == nearest(-0.5, x < middle)) | (x == middle) | (x == nearest(0.5, x > middle)))


def _estimate(
    batch: Batch, robust: bool, choose: Callable[[np.ndarray, np.ndarray], np.ndarray], reweightings: int
) -> Iterator[Estimate | Refusal]:
    for pilot in sky.pilots(batch, robust):
        if isinstance(pilot, Refusal):
            yield pilot
            continue
        enough = pilot.batch.distinct >= 3
        if not enough.all():  # such scans are fitted apart from all others
            yield Refusal(pilot.batch.scans, "too few offsets: a parabola needs 3")
            continue
        x, y = sky.heights(pilot)
        with np.errstate(all="ignore"):  # a scan with no beam gives NaN, and is rejected for it
            fit = _fit(pilot, x, y, pilot.used & choose(x, pilot.used), reweightings)
        yield fit


def _fit(pilot: Estimate, x: np.ndarray, y: np.ndarray, chosen: np.ndarray, reweightings: int) -> Estimate:
    taken = chosen & (y > 0)
    top = np.abs(pilot.values["peak"])[:, None]
    log_y, powers = np.log(np.where(taken, y / top, 1)), np.stack([np.ones_like(x), x, x * x])
    weight = taken * 1.0
    for _ in range(1 + reweightings):
        rows = powers * weight
        influence = solve(np.vecdot(rows[:, None], powers), rows.transpose(0, 2, 1)).transpose(0, 2, 1)
        a, b, c = np.vecdot(influence, log_y)  # ln y = a + b x + c x²
        model = np.where(taken, np.exp(a[:, None] + b[:, None] * x + c[:, None] * x * x), 1)
        weight = taken * model**2
    highest = np.where(taken, x, -np.inf).max(axis=1, keepdims=True)
    lowest = np.where(taken, x, np.inf).min(axis=1, keepdims=True)
    enough = (taken & (x > lowest) & (x < highest)).any(axis=1)
    c = np.where(enough & (c < 0), c, np.nan)
    centre, fwhm, peak = -b / (2 * c), np.sqrt(-FOUR_LN2 / c), top[:, 0] * np.exp(a - b * b / (4 * c))

    da, db, dc = influence / (model * top)
    p, w, h, curvature = (value[:, None] for value in (centre, fwhm, peak, c))
    slopes = np.stack([-(db / 2 + p * dc) / curvature, -w * dc / (2 * curvature), h * (da + p * db + p * p * dc)])
    values = sky.measured(pilot, np.stack([centre, fwhm, peak]), pilot.propagate(slopes))

    def curve(offset: np.ndarray, seconds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        beam = np.where(np.isfinite(h), h, np.nan) * gaussian(
            offset, values["offset"][:, None], values["fwhm"][:, None]
        )
        return beam, sky.sky_level(pilot, offset, seconds)

    faults = {
        "no source: fewer than three offsets lie above the sky": ~enough,
        "no source: the logarithm of the power has no maximum": np.isnan(c),
    }
    caveats = {**pilot.caveats, "samples at or below the sky are left out": (chosen != taken).any(axis=1)}
    return replace(
        pilot, pilot=pilot, values=values, curve=curve, faults=sky.with_faults(pilot, faults), caveats=caveats
    )
