"""Fixtures that every test may use."""

import os
import signal
from pathlib import Path

import pytest
from support.browser import chromium, page  # noqa: F401
from support.commands import shared_worker  # noqa: F401

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def real():
    """The folder of other observatories' files, which are read in place and never copied into the project."""
    if not REAL_DATA.is_dir():
        pytest.skip("the observatories' files are not beside the checkout; docs/validation.md gives their origins")
    return REAL_DATA


def _no_skip_in_ci(report):
    """CI has everything that the tests need, so a skip there means that something went untested."""
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI", "").lower() == "true":
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _no_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _no_skip_in_ci((yield))
