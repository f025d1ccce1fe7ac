"""Least squares on a time series whose noise is understated, and which may have outliers and steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pcal_kernel import lstsq

_STEP_SIGMAS = 6.0
_STEP_POINTS = 3  # on either side of a step; fewer are outliers
_MOST_STEPS = 8
_MOST_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class Problem:
    """observed = design @ values, rows in order of time. Row i has variance sigma[i]² + (noise · shape[i])²."""

    design: np.ndarray
    names: list[str]
    prior: np.ndarray
    observed: np.ndarray
    sigma: np.ndarray
    shape: np.ndarray
    least_noise: float


@dataclass(frozen=True, eq=False)
class Fit:
    """A step is given by the first row after it; the steps' sizes are the last of the solution's values."""

    solution: lstsq.Solution
    design: np.ndarray
    keep: np.ndarray
    steps: tuple[int, ...]
    noise: float
    sigma: np.ndarray
    scores: np.ndarray  # each row's distance from the fit to the other rows, in sigmas


def robust_fit(problem: Problem, usable: np.ndarray, clip: float, steps: Sequence[int], search: bool) -> Fit:
    """Take whichever is the more significant, a step or the worst outliers, until neither is left.

    `steps` are known beforehand; `search` looks for more. Rows and steps are judged again by the clean fit.
    """
    fit = _fit(problem, usable, tuple(steps), float(np.median(problem.sigma[usable])) + problem.least_noise)
    fewest = max(usable.sum() // 2, np.isinf(problem.prior).sum() + len(steps) + 2)
    for _ in range(_MOST_ROUNDS):
        worst = fit.scores[fit.keep].max()
        row, significance = _best_step(fit) if search and len(fit.steps) < _MOST_STEPS else (0, 0.0)
        keep = fit.keep & (fit.scores <= max(clip, 0.7 * worst))
        if significance > max(_STEP_SIGMAS, worst if worst > clip else 0):
            fit = _fit(problem, fit.keep, (*fit.steps, row), fit.noise)
        elif worst > clip and keep.sum() >= fewest and _measured(keep, fit.steps):
            fit = _fit(problem, keep, fit.steps, fit.noise)
        else:
            break
    for found in fit.steps[len(steps) :]:
        others = tuple(step for step in fit.steps if step != found)
        without = _fit(problem, fit.keep, others, fit.noise, rounds=0)
        row, significance = _best_step(without)
        fit = _fit(problem, fit.keep, (*others, row) if significance > _STEP_SIGMAS else others, fit.noise)
    return _fit(problem, fit.keep | (usable & (fit.scores <= clip)), tuple(sorted(fit.steps)), fit.noise)


def _measured(keep: np.ndarray, steps: Sequence[int]) -> bool:
    return all(part.any() for part in np.split(keep, sorted(steps)))


def _fit(problem: Problem, keep: np.ndarray, steps: tuple[int, ...], noise: float, rounds: int = 6) -> Fit:
    """Fit the kept rows, adjusting the added noise until their scores have unit scatter."""
    design = np.column_stack([problem.design, np.arange(len(keep))[:, None] >= np.array(steps)])
    names = [*problem.names, *["a clock break"] * len(steps)]
    prior = np.append(problem.prior, np.full(len(steps), np.inf))
    for remaining in range(rounds, -1, -1):
        sigma = np.hypot(problem.sigma, noise * problem.shape)
        solution = lstsq.solve(design, problem.observed, np.where(keep, sigma, np.inf), names=names, prior=prior)
        leverage = np.sum(design @ solution.covariance * design, axis=1) / sigma**2
        size = np.abs(solution.residuals) / np.sqrt(np.maximum(np.where(keep, 1 - leverage, 1 + leverage), 1e-6))
        better = _added_noise(size[keep], problem.sigma[keep], problem.shape[keep], problem.least_noise)
        if not remaining or abs(better / noise - 1) < 0.02:
            break
        noise = better
    return Fit(solution, design, keep, steps, noise, sigma, size / sigma)


def _added_noise(size: np.ndarray, sigma: np.ndarray, shape: np.ndarray, least: float) -> float:
    def excess(log_noise: float) -> float:
        return lstsq.robust_sigma(size / np.hypot(sigma, np.exp(log_noise) * shape)) - 1

    if excess(np.log(least)) <= 0:
        return least
    return float(np.exp(brentq(excess, np.log(least), np.log(2 * np.max(size / shape)), xtol=0.005)))


def _best_step(fit: Fit) -> tuple[int, float]:
    """The row from which a step would lower chi-square the most, and the square root of that gain."""

    def onwards(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values[::-1], axis=0)[::-1]

    weight = fit.keep / fit.sigma**2
    overlap = onwards(fit.design * weight[:, None])
    information = onwards(weight) - np.sum(overlap @ fit.solution.covariance * overlap, axis=1)
    before = np.cumsum(fit.keep) - fit.keep
    edges = np.array([0, fit.keep.sum(), *before[list(fit.steps)]])
    allowed = fit.keep & (np.abs(before[:, None] - edges).min(axis=1) >= _STEP_POINTS)
    allowed &= information > 1e-9 * weight.sum()
    gain = np.abs(onwards(weight * fit.solution.residuals)) / np.sqrt(np.where(allowed, information, np.inf))
    return int(gain.argmax()), float(gain.max())
