"""Least squares of one or two Gaussian beams on a baseline, for many scans at once.

Offsets are scaled to run from -1 to 1 and powers to be of order 1. A row of parameters holds the peak, the centre and
the logarithm of the FWHM; then, for two beams, the second's peak and centre; then the baseline's coefficients.
"""

from dataclasses import dataclass, replace

import numpy as np

from pcal_kernel.sky.beam import FOUR_LN2

PEAK, CENTRE, LOG_WIDTH, SECOND_PEAK, SECOND_CENTRE = range(5)
NOISE_FLOOR = 1e-10  # of the scaled power: what is left below this is rounding


def gaussian(x: np.ndarray, centre: np.ndarray, fwhm: np.ndarray) -> np.ndarray:
    """A beam of unit height."""
    return np.asarray(np.exp(-np.minimum(FOUR_LN2 * ((x - centre) / fwhm) ** 2, 50)))


@dataclass(frozen=True)
class Profile:
    """The model at given samples.

    Attributes:
        x: (scans, samples) offsets.
        t: the same for the baseline's argument, which is the offset or the time.
        terms: how many powers of `t` the baseline has.
        beams: 1 or 2; two share their width.
        hold_width: the width stays at its starting value.
    """

    x: np.ndarray
    t: np.ndarray
    terms: int
    beams: int = 1
    hold_width: bool = False

    @property
    def size(self) -> int:
        """The length of a row of parameters."""
        return 1 + 2 * self.beams + self.terms

    def take(self, rows: np.ndarray) -> "Profile":
        """The model of some of the scans."""
        x = self.x[rows]
        return replace(self, x=x, t=x if self.t is self.x else self.t[rows])

    def baseline(self, p: np.ndarray) -> np.ndarray:
        """The baseline alone."""
        level = np.zeros_like(self.t)
        for power in range(self.terms):
            if power:
                level *= self.t
            level += p[:, -1 - power, None]
        return level

    def design(self, p: np.ndarray, y: np.ndarray, used: np.ndarray | None = None) -> np.ndarray:
        """(size + 1, scans, samples): the model's derivative by each parameter, then `y` less the model.

        All are zero where `used` is false. This is the inner loop, so it works in place.
        """
        out = np.empty((self.size + 1, *y.shape))
        residual = np.subtract(y, self.baseline(p), out=out[-1])
        steepness = FOUR_LN2 * np.exp(-2 * p[:, LOG_WIDTH, None])
        for peak, centre in [(PEAK, CENTRE), (SECOND_PEAK, SECOND_CENTRE)][: self.beams]:
            distance = self.x - p[:, centre, None]
            slope = np.multiply(distance, -steepness, out=out[centre])
            shape = np.multiply(slope, distance, out=out[peak])
            np.exp(np.maximum(shape, -50, out=shape), out=shape)  # far tails would underflow, which is slow
            beam = shape * p[:, peak, None]
            residual -= beam
            slope *= beam
            slope *= -2
            if peak == PEAK:
                np.multiply(slope, distance, out=out[LOG_WIDTH])
            else:
                out[LOG_WIDTH] += slope * distance
        if self.hold_width:
            out[LOG_WIDTH] = 0
        for power in range(self.terms):
            out[self.size - self.terms + power] = self.t**power if power > 1 else self.t if power else 1
        if used is not None:
            out.reshape(len(out), -1)[:, np.flatnonzero(~used)] = 0
        return out


def gram(design: np.ndarray) -> np.ndarray:
    """(columns, columns, scans): the sum over samples of each product of two columns."""
    products = np.empty((len(design), *design.shape[:2]))
    for column, values in enumerate(design):
        products[column, column:] = products[column:, column] = np.vecdot(values, design[column:])
    return products


def solve(normal: np.ndarray, right: np.ndarray, damping: np.ndarray | float = 0.0) -> np.ndarray:
    """Solve (n, n, scans) normal equations for (n, any, scans) right sides; a singular one gives huge, finite numbers.

    Eliminating across all scans at once is several times faster than LAPACK on each small matrix.
    """
    size = len(normal)
    system = np.concatenate([normal, right], axis=1)
    diagonal = np.arange(size)
    system[diagonal, diagonal] = system[diagonal, diagonal] * (1 + 1e-13 + damping) + 1e-30
    for k in range(size):
        row = system[k, k + 1 :] / np.maximum(system[k, k], 1e-14 * normal[k, k] + 1e-30)
        system[:, k + 1 :] -= system[:, k, None] * row
        system[k, k + 1 :] = row
    return system[:, size:]


def with_heights(profile: Profile, p: np.ndarray, y: np.ndarray, used: np.ndarray | None = None) -> np.ndarray:
    """`p` with the best peaks and baseline for its positions and width."""
    linear = [PEAK, SECOND_PEAK][: profile.beams] + list(range(profile.size - profile.terms, profile.size))
    sums = gram(profile.design(p, y, used)[[*linear, -1]])
    best = p.copy()
    best[:, linear] += solve(sums[:-1, :-1], sums[:-1, -1:], 1e-9)[:, 0].T
    return best


def refine(
    profile: Profile, start: np.ndarray, y: np.ndarray, used: np.ndarray, most_steps: int = 60
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt from `start`: the best parameters of each scan, and whether they settled."""
    count = y.shape[1]
    # The last step is this many standard errors long, and what it leaves is far less. Short scans converge slowly.
    tolerance = 0.1 if count >= 20 else 0.001
    result, converged = start.copy(), np.zeros(len(y), dtype=bool)
    active, p, damping = np.arange(len(y)), start, np.full(len(y), 1e-4)
    sums = gram(profile.design(p, y, used))
    for _ in range(most_steps):
        step = solve(sums[:-1, :-1], sums[:-1, -1:], damping)[:, 0]
        gain = (step * sums[:-1, -1]).sum(axis=0)
        done = gain * (1 + damping) <= tolerance**2 * (sums[-1, -1] / count + NOISE_FLOOR**2)
        trial = _bounded(p, step.T, profile.beams)
        result[active] = np.where(done[:, None], trial, p)
        converged[active] = done
        going = ~done & (np.abs(p[:, CENTRE]) < 2) & (np.abs(p[:, LOG_WIDTH] + 3.5) < 6)  # else it has run away
        if not going.any():
            break
        if not going.all():
            active, p, trial, damping, y, used = (values[going] for values in (active, p, trial, damping, y, used))
            profile, sums, gain = profile.take(going), sums[..., going], gain[going]
        new = gram(profile.design(trial, y, used))
        achieved = (sums[-1, -1] - new[-1, -1]) / gain
        better = achieved > 0
        p, sums = np.where(better[:, None], trial, p), np.where(better, new, sums)
        damping = np.where(achieved > 0.25, damping / 10, np.maximum(damping * 10, 1e-3))
    return result, converged


def _bounded(p: np.ndarray, step: np.ndarray, beams: int) -> np.ndarray:
    """Take as much of the step as moves no beam by more than its width, nor changes that by more than a factor e."""
    shift = np.abs(step[:, [CENTRE, SECOND_CENTRE][:beams]]).max(axis=1) * np.exp(-p[:, LOG_WIDTH])
    return np.asarray(p + step / np.maximum(1, np.maximum(shift, np.abs(step[:, LOG_WIDTH])))[:, None])
