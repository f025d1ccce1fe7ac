"""What the papers' estimators take for granted: the sky level, the spikes, the noise, and roughly where the beam is.

A pilot fit of the default Gaussian supplies them all.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from pcal_kernel.scans import gaussian
from pcal_kernel.scans.batch import BASELINE_TERMS, Batch, Estimate, Refusal
from pcal_kernel.scans.beam_model import gaussian as beam_shape

_SKY_BEGINS = 1.25  # beam widths from the peak, where 1.3 % of it is left
_ASSUMED = "the scan does not reach the sky, which is taken as zero"


def pilots(batch: Batch, robust: bool) -> Iterator[Estimate | Refusal]:
    """Gaussian fits. A scan that stops short of the sky gets the simplest baseline that fits, unless one is named."""
    if batch.insist or batch.baseline == "none":
        yield from gaussian.estimate(batch, robust)
        return
    full = _summary(batch, robust)
    ends = np.minimum(full["offset"] - batch.offset[:, 0], batch.offset[:, -1] - full["offset"])
    short = ~(ends > _SKY_BEGINS * full["fwhm"])
    left = np.ones(len(short), dtype=bool)
    for baseline in ("none", "constant"):
        tried = np.flatnonzero(left & short)
        if not len(tried) or baseline == batch.baseline:
            break
        simpler = replace(batch, baseline=baseline, insist=True)
        simple = _summary(simpler.take(left & short), robust)
        saved, spare = BASELINE_TERMS[batch.baseline] - BASELINE_TERMS[baseline], full["spare"][tried]
        allowed = full["rms"][tried] ** 2 * (spare + saved * fdtri(saved, spare, 0.99))  # an F test at 1 %
        exact = simple["rms"] < 1e-7 * simple["peak"]
        chosen = np.zeros_like(left)
        chosen[tried] = (simple["rms"] ** 2 * (spare + saved) < allowed) | exact | (batch.distinct[tried] <= 3)
        left &= ~chosen
        for fit in gaussian.estimate(simpler.take(chosen), robust) if chosen.any() else ():
            yield fit if isinstance(fit, Refusal) else replace(fit, caveats={_ASSUMED: np.array(baseline == "none")})
    if left.any():
        yield from gaussian.estimate(batch.take(left), robust)


def pilot_beam(pilot: Estimate, offset: np.ndarray) -> np.ndarray:
    """The pilot's positive beam at (scans, any) offsets."""
    peak, centre, fwhm = (pilot.values[name][:, None] for name in ("peak", "offset", "fwhm"))
    return np.asarray(peak * beam_shape(offset, centre, fwhm))


def sky_level(pilot: Estimate, offset: np.ndarray, seconds: np.ndarray | None) -> np.ndarray:
    """All of the pilot's model but its positive beam."""
    return np.asarray(np.add(*pilot.curve(offset, seconds)) - pilot_beam(pilot, offset))


def heights(pilot: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's distance from the pilot's peak in beam widths, and its power above the sky."""
    batch = pilot.batch
    x = (batch.offset - pilot.values["offset"][:, None]) / pilot.values["fwhm"][:, None]
    return x, batch.power - sky_level(pilot, batch.offset, batch.seconds)


def reach(x: np.ndarray, used: np.ndarray, widths: float, fewest: int) -> np.ndarray:
    """(scans, 1): how far from the peak to fit. That is `widths`, or as far as it takes to hold `fewest` offsets.

    A scan hardly longer than that is fitted whole, as in the papers.
    """
    fresh = used.copy()
    fresh[:, 1:] &= (x[:, 1:] > x[:, :-1]) | ~used[:, :-1]
    nearest = np.sort(np.where(fresh, np.abs(x), np.inf), axis=1)[:, :fewest][:, -1]
    whole = x[:, -1] - x[:, 0] < 2.6 * widths
    farthest = np.where(whole, np.inf, np.maximum(widths, nearest))
    return np.asarray(np.minimum(farthest, np.abs(x).max(axis=1))[:, None])


def measured(pilot: Estimate, beam: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    """The pilot's values with a new (3, scans) offset, width and peak, the first two on the axis of `heights`."""
    values, fwhm = dict(pilot.values), pilot.values["fwhm"]
    for name, value, error, scale in zip(("offset", "fwhm", "peak"), beam, errors, (fwhm, fwhm, 1), strict=True):
        values[name], values[name + "_err"] = value * scale, error * scale
    values["offset"] += pilot.values["offset"]
    return values


def with_faults(pilot: Estimate, faults: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The fit's own faults and these, which yield to "no source" where that is the plainer reason."""
    return {**pilot.faults, **{reason: rows & ~(pilot.values["snr"] < 5) for reason, rows in faults.items()}}


def _summary(batch: Batch, robust: bool) -> dict[str, np.ndarray]:
    """Some numbers of each row's Gaussian fit; NaN where it has none."""
    summary = {name: np.full(len(batch.scans), np.nan) for name in ("offset", "fwhm", "peak", "rms", "spare")}
    for fit in gaussian.estimate(replace(batch, scans=np.arange(len(batch.scans))), robust):
        if isinstance(fit, Estimate):
            for name, column in summary.items():
                column[fit.batch.scans] = fit.spare if name == "spare" else fit.values[name]
    return summary
