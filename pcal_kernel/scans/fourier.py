"""Two harmonics of a free frequency, whose maximum is the offset (Wu et al. 2020, eq. 20)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcal_kernel.scans import sky
from pcal_kernel.scans.batch import Batch, Estimate, Refusal
from pcal_kernel.scans.beam_model import gram, solve

_FEWEST = 7  # offsets, for six parameters
_REACH, _FARTHEST = 1.1, 2.2  # beam widths either side of the peak; two harmonics cannot follow a long flat sky
_FREQUENCIES = np.linspace(0.6, 3.6, 13)  # radians per beam width; a Gaussian's best is near 2.3


def estimate(batch: Batch, robust: bool) -> Iterator[Estimate | Refusal]:
    """Fit the series to the power above the sky. Width and peak are read off the fitted curve."""
    enough = batch.distinct >= _FEWEST
    if not enough.all():
        yield Refusal(batch.scans[~enough], f"too few offsets: two harmonics need {_FEWEST}")
    for pilot in sky.pilots(batch.take(enough), robust) if enough.any() else ():
        with np.errstate(all="ignore"):  # a scan with no beam gives NaN, and is rejected for it
            fit = pilot if isinstance(pilot, Refusal) else _fit(pilot)
        yield fit


def _fit(pilot: Estimate) -> Estimate:
    x, y = sky.heights(pilot)
    reach = sky.reach(x, pilot.used, _REACH, _FEWEST)
    taken = pilot.used & (np.abs(x) <= reach)
    near = np.flatnonzero(taken.any(axis=0))  # the rest of a long scan would only cost time
    ends = np.maximum(x[:, :1], -reach), np.minimum(x[:, -1:], reach)

    a, frequency = _series(x[:, near], y[:, near], taken[:, near])
    points = _landmarks(a, frequency, *ends)
    beam = _beam(a, frequency, points)

    # Each landmark moves with the parameters, and they with the samples.
    design = _derivatives(a, frequency, x) * taken
    left, top, right = _derivatives(a, frequency, points).transpose(2, 0, 1)
    rise, _, fall = _value(a, frequency, points, 1).T
    shift = -_derivatives(a, frequency, points, 1)[..., 1] / _value(a, frequency, points, 2)[:, 1]
    gradients = np.stack([shift, (top / 2 - right) / fall - (top / 2 - left) / rise, top], axis=1)
    noise = pilot.propagate(np.einsum("pks,psn->ksn", solve(gram(design), gradients), design))

    # The series is not a Gaussian: what it makes of the pilot's noiseless beam shows its own error.
    ideal = _series(x[:, near], sky.pilot_beam(pilot, pilot.batch.offset)[:, near], taken[:, near])
    bias = _beam(*ideal, _landmarks(*ideal, *ends)) - np.stack(np.broadcast_arrays(0, 1, pilot.values["peak"]))
    values = sky.measured(pilot, beam, np.hypot(noise, bias))

    def curve(offset: np.ndarray, seconds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        there = (offset - pilot.values["offset"][:, None]) / pilot.values["fwhm"][:, None]
        inside = np.abs(there) <= reach * (1 + 1e-9)
        beam = np.where(inside, _value(a, frequency, there), sky.pilot_beam(pilot, offset))
        return beam, sky.sky_level(pilot, offset, seconds)

    faults = {
        f"too few offsets on the beam: two harmonics need {_FEWEST}": reach[:, 0] > _FARTHEST,
        "the scan does not hold the peak and both half-power points": ~np.isfinite(beam + bias).all(axis=0),
    }
    return replace(pilot, pilot=pilot, values=values, curve=curve, faults=sky.with_faults(pilot, faults))


def _harmonics(frequency: np.ndarray, x: np.ndarray, order: int = 0) -> np.ndarray:
    """(5, scans, any): 1, cos ωx, sin ωx, cos 2ωx and sin 2ωx, differentiated `order` times by x."""
    omega = frequency[:, None]
    first = np.exp(1j * omega * x)
    second = first * first
    if order:
        first, second = first * (1j * omega) ** order, second * (2j * omega) ** order
    return np.stack([np.full(x.shape, float(order == 0)), first.real, first.imag, second.real, second.imag])


def _value(a: np.ndarray, frequency: np.ndarray, x: np.ndarray, order: int = 0) -> np.ndarray:
    return np.asarray(np.einsum("ps,psn->sn", a, _harmonics(frequency, x, order)))


def _derivatives(a: np.ndarray, frequency: np.ndarray, x: np.ndarray, order: int = 0) -> np.ndarray:
    """(6, scans, any): how `_value` changes with each coefficient and with the frequency."""
    stretch = x * _value(a, frequency, x, order + 1) + order * _value(a, frequency, x, order)
    return np.concatenate([_harmonics(frequency, x, order), [stretch / frequency[:, None]]])


def _series(x: np.ndarray, y: np.ndarray, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best (5, scans) coefficients and frequency. Only the frequency needs a search: a grid, then bisection."""

    def linear(frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = gram(np.concatenate([_harmonics(frequency, x), [y]]) * taken)
        a = solve(sums[:-1, :-1], sums[:-1, -1:])[:, 0]
        return a, sums[-1, -1] - (a * sums[:-1, -1]).sum(axis=0)

    misfits = np.array([linear(np.full(len(x), frequency))[1] for frequency in _FREQUENCIES])
    best, least = _FREQUENCIES[misfits.argmin(axis=0)], misfits.min(axis=0)
    for step in (_FREQUENCIES[1] - _FREQUENCIES[0]) / 2 ** np.arange(1, 8):
        for trial in (best - step, best + step):
            misfit = linear(trial)[1]
            best, least = np.where(misfit < least, trial, best), np.fmin(misfit, least)
    return linear(best)[0], best


def _landmarks(a: np.ndarray, frequency: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(scans, 3): the left half-power point, the maximum and the right one; NaN if not between `low` and `high`."""
    grid = low + (high - low) * np.linspace(0, 1, 41)
    curve = _value(a, frequency, grid)
    top = np.take_along_axis(grid, curve.argmax(axis=1, keepdims=True), axis=1)
    for _ in range(4):
        top = top - _value(a, frequency, top, 1) / _value(a, frequency, top, 2)
    top = np.where((top > low) & (top < high), top, np.nan)
    half = _value(a, frequency, top) / 2
    left = np.where((curve < half) & (grid < top), grid, -np.inf).max(axis=1)
    right = np.where((curve < half) & (grid > top), grid, np.inf).min(axis=1)
    sides = np.stack([left, right], axis=1)
    for _ in range(4):
        sides = sides - (_value(a, frequency, sides) - half) / _value(a, frequency, sides, 1)
    return np.hstack([sides[:, :1], top, sides[:, 1:]])


def _beam(a: np.ndarray, frequency: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(3, scans): offset, width and peak."""
    return np.stack([points[:, 1], points[:, 2] - points[:, 0], _value(a, frequency, points)[:, 1]])
