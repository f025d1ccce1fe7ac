"""Fixtures that every test may use."""

from pathlib import Path

import pytest

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real():
    """The folder of other observatories' files, which are read in place and never copied into the project."""
    if not REAL_DATA.is_dir():
        pytest.skip("the observatories' files are not beside the checkout; docs/validation.md gives their origins")
    return REAL_DATA
