"""Simulated runs that follow sources across the sky, with positions from ERFA and not from the package."""

import erfa
import numpy as np
from astropy.time import Time

from support.campaigns import seven_terms, table

LATITUDE = 34.2


def horizon(hour_angle, declination, latitude=LATITUDE):
    return np.degrees(erfa.hd2ae(*np.radians([hour_angle, declination]), np.radians(latitude)))


def apart(mount, true):
    """Mount minus true on the sky, in arcsec."""
    d_az = (mount[0] - true[0] + 180) % 360 - 180
    return 3600 * np.array([d_az * np.cos(np.radians(true[1])), mount[1] - true[1]])


class Tracks:
    """Twelve sources, each followed twice, a point every ten minutes."""

    def __init__(self, seed=0, each=15, latitude=LATITUDE):
        self.rng, self.latitude = np.random.default_rng(seed), latitude
        self.visit = np.repeat(np.arange(24), each)
        self.source = np.concatenate([self.rng.permutation(12), self.rng.permutation(12)])[self.visit]
        self.dec = np.sign(latitude) * np.array([-20, -12, -5, 3, 10, 17, 24, 44, 52, 60, 68, 75.0])[self.source]
        reach = np.clip(50 + np.sign(latitude) * self.dec, 0, 120) - 19
        steps = np.tile(np.linspace(-18, 18, each), 24)
        self.ha = self.rng.uniform(-1, 1, 24)[self.visit] * reach + steps
        self.days = self.visit / 8 + steps / 361
        self.az, self.el = self.true = horizon(self.ha, self.dec, latitude)
        self.temperature = 10 + 6 * np.sin(2 * np.pi * self.days) + self.rng.normal(0, 1, len(self.az))
        self.right = np.arange(len(self.az)) % 2 == 0

    def later(self, seconds):
        """How far each source moves in that time."""
        return apart(horizon(self.ha + seconds * 360 / 86164.09, self.dec, self.latitude), self.true)

    def correlated(self, size, length):
        """Noise that wanders, forgetting itself over `length` points."""
        noise, keep = self.rng.normal(0, size, (len(self.az), 2)), np.exp(-1 / length)
        for n in range(1, len(noise)):
            noise[n] = keep * noise[n - 1] + np.sqrt(1 - keep**2) * noise[n]
        return noise.T

    def offsets(self, fault=0.0, noise=2.0):
        total = np.array(seven_terms(self.az, self.el)) + fault + self.rng.normal(0, noise, (2, len(self.az)))
        rows = table(self.az, self.el, *total, source=[f"S{n}" for n in self.source], Tamb=self.temperature)
        rows["time"], rows["polarisation"] = Time(60000 + self.days, format="mjd"), np.where(self.right, "R", "L")
        rows.meta["latitude"] = self.latitude
        return rows
