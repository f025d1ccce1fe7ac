"""A positive and a negative beam, whether or not the scan says how far apart they are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from pcal_kernel.scans import gaussian, sky
from pcal_kernel.scans.batch import Batch, Estimate, Refusal
from pcal_kernel.scans.search import running_median

_FEWEST = 9  # offsets, to find two beams unaided
_LEAST_DEPTH = 0.3  # of the positive beam; anything shallower is a sidelobe or the baseline


def estimate(batch: Batch, robust: bool) -> Iterator[Estimate | Refusal]:
    """Fit both beams. A scan that states no second beam is accepted only if it clearly shows one."""
    if np.isfinite(batch.second_beam[0]):
        yield from gaussian.estimate(batch, robust)
        return
    enough = batch.distinct >= _FEWEST
    if not enough.all():
        yield Refusal(batch.scans[~enough], f"too few offsets: finding two beams needs {_FEWEST}")
    if not enough.any():
        return
    batch = batch.take(enough)
    for fit in gaussian.estimate(replace(batch, second_beam=_separation(batch)), robust):
        if isinstance(fit, Refusal):
            yield fit
        else:
            reason = 'no negative beam is found: use method="gaussian"'
            yield replace(fit, faults={**sky.with_faults(fit, {reason: ~_shows_second_beam(fit)}), **fit.faults})


def _separation(batch: Batch) -> np.ndarray:
    """From the highest to the lowest point of the smoothed scan, less the line through its ends."""
    x, count = batch.offset, batch.offset.shape[1]
    y = uniform_filter1d(running_median(batch.power), 1 + 2 * (count // 50), axis=1) if count >= 24 else batch.power
    y = y - (y[:, -1:] - y[:, :1]) * (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    rows = np.arange(len(x))
    return np.asarray(x[rows, y.argmin(axis=1)] - x[rows, y.argmax(axis=1)])


def _shows_second_beam(fit: Estimate) -> np.ndarray:
    values, x = fit.values, fit.batch.offset
    if "second_peak" not in values:
        return np.zeros(len(x), dtype=bool)
    depth, where = -values["second_peak"], values["second_offset"]
    return np.asarray(
        (depth > np.maximum(_LEAST_DEPTH * values["peak"], 3 * values["second_peak_err"]))
        & (depth * _LEAST_DEPTH < values["peak"])
        & (np.minimum(where - x[:, 0], x[:, -1] - where) > values["fwhm"] / 4)
        & (np.abs(where - values["offset"]) > values["fwhm"] / 2)
    )
