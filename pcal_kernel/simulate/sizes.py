"""How large a simulation may be."""

import numpy as np

from pcal_kernel.errors import InputError

MOST_SAMPLES = 2_400_000  # of scans, each with its own position
MOST_READINGS = 20_000_000  # in a power log
MOST_DELAYS = 100_000


def check_count(name: str, count: int, most: int, fewest: int = 1) -> None:
    """Refuse a count that is no whole number within its limits."""
    if not (isinstance(count, int | np.integer) and fewest <= count <= most):
        raise InputError(f"{name} must be a whole number from {fewest} to the limit of {most:,}, not {count!r}.")
