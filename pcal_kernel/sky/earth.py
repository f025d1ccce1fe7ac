"""Earth orientation and leap seconds from the tables installed with astropy, never from the network."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from astropy.time import Time
from astropy.utils import iers

from pcal_kernel.errors import warn


@contextmanager
def offline(time: Time | None = None) -> Iterator[None]:
    """Keep astropy off the network inside the block, and leave its configuration as it was afterwards.

    If `time` reaches outside the Earth-orientation table, one `PcalWarning` says so in place of astropy's several.
    """
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
    ):
        if time is None or _covered(time):
            yield
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*(dubious year|polar motions)")
            yield


def _covered(time: Time) -> bool:
    """Whether the table spans every time; warns if not."""
    first, last = iers.earth_orientation_table.get()["MJD"].value[[0, -1]]
    if np.all((time.mjd >= first) & (time.mjd <= last)):
        return True
    start, end = Time([first, last], format="mjd", scale="tai").strftime("%Y-%m-%d")
    remedy = "Run: pip install --upgrade astropy-iers-data" if np.any(time.mjd > last) else "Check the dates."
    warn(
        f"The Earth-orientation table runs from {start} to {end}, and some times lie outside it. "
        f"Positions computed for them may be off by up to about 30″. {remedy}"
    )
    return False
