"""A scan made in steps becomes one point for each step, after Takahashi, Kawano and Koike (1979)."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcal_kernel.scans.scan import Scan

_SETTLE, _SETTLE_SHARE = 5.0, 1 / 6  # the transit lasts 5 s, but at most this share of a short step
_LEAST_DWELL, _MOST_STEPS = 10, 60  # samples in a step, and steps in a scan, for steps to be told from the content
_WOBBLE = 1 / 40  # of the scan's length: smaller motion is no step


class Stepped(NamedTuple):
    """The averaged scan, and how many samples were dropped in transit and clipped."""

    scan: Scan
    in_transit: int
    clipped: int


def average_steps(
    scan: Scan, seconds: np.ndarray, *, settle: float | None = None, force: bool = False
) -> Stepped | None:
    """Drop the samples in transit, then average each step, drop what lies beyond 3σ, and average again.

    Args:
        seconds: each sample's time from any zero. If any is NaN, samples are taken to be a second apart.
        settle: seconds to drop from the moment that the antenna leaves a step.
        force: take even short dwells for steps.

    Returns:
        None if the scan is not stepped. Otherwise `meta["power_err"]` has each mean's standard error.
    """
    offset, power = scan.plain.offset, scan.plain.power
    steps = _find_steps(offset, force)
    if not steps:
        return None
    if not np.isfinite(seconds).all() or np.ptp(seconds) == 0:
        seconds = np.arange(len(offset), dtype=float)
    if settle is None:
        dwell = np.median([abs(seconds[b[-1]] - seconds[a[-1]]) for a, b in pairwise(steps)])
        settle = min(_SETTLE, _SETTLE_SHARE * float(dwell))
    departures = [0, *(rows[-1] + 1 for rows in steps[:-1])]
    settled = [
        rows[np.abs(seconds[rows] - seconds[first]) > settle - 1e-3]
        for rows, first in zip(steps, departures, strict=True)
    ]
    kept = [
        rows[np.abs(power[rows] - power[rows].mean()) <= 3 * _scatter(power[rows])] for rows in settled if len(rows)
    ]
    mean = np.array([power[rows].mean() for rows in kept])
    error = np.array([_scatter(power[rows]) / np.sqrt(len(rows)) for rows in kept])
    time, unit = scan.time, scan.plain.power_unit
    averaged = replace(
        scan,
        offset=np.array([offset[rows].mean() for rows in kept]) * scan.offset.unit,
        power=mean if unit is None else mean * unit,
        time=time if time is None or time.isscalar else time[np.array([rows[len(rows) // 2] for rows in kept], int)],
        meta={**scan.meta, "power_err": np.where(np.isfinite(error), error, np.nan)},
    )
    count = sum(map(len, settled))
    return Stepped(averaged, len(offset) - count, count - sum(map(len, kept)))


def _scatter(power: np.ndarray) -> float:
    return float(np.std(power, ddof=1)) if len(power) > 1 else np.inf


def _find_steps(offset: np.ndarray, force: bool) -> list[np.ndarray]:
    """The samples of each dwell, allowing for a measured offset's jitter; none unless the offsets form a staircase."""
    fewest = 2 if force else _LEAST_DWELL
    if len(offset) < 3 * fewest:
        return []
    for tolerance in (_WOBBLE * np.ptp(offset), 0.0):
        runs = _runs(offset, tolerance)
        shortest = max(fewest, np.median(np.repeat(lengths := [len(rows) for rows in runs], lengths)) / 4)
        steps: list[np.ndarray] = []
        for rows in (rows for rows in runs if len(rows) >= shortest):
            same = steps and abs(offset[rows].mean() - offset[steps[-1]].mean()) <= tolerance
            steps.append(np.r_[steps.pop(), rows] if same else rows)
        if len(steps) < 3 or (not force and (len(steps) > _MOST_STEPS or sum(map(len, steps)) < 0.6 * len(offset))):
            continue
        levels = [offset[rows].mean() for rows in steps]
        wobble = np.median([np.abs(offset[rows] - level).mean() for rows, level in zip(steps, levels, strict=True)])
        if np.median(np.abs(np.diff(levels))) > 8 * wobble:  # steady motion, cut into pieces, gives 4
            return steps
    return []


def _runs(offset: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """Cut wherever a sample leaves the mean of its run."""
    cuts, mean, count = [], float(offset[0]), 0
    for index, value in enumerate(offset.tolist()):
        if abs(value - mean) > tolerance:
            cuts.append(index)
            mean, count = value, 0
        count += 1
        mean += (value - mean) / count
    return np.split(np.arange(len(offset)), cuts)
