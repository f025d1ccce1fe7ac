"""From a radio telescope's raw scans to a VLBI budget. Names load on first use, so the import itself is instant."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "PcalWarning": "errors",
    "sample": "formats.shipped",
    "Scan": "scans.scan",
    "read_scans": "formats.scans",
    "fit_scans": "scans.beams",
    "scan_offsets": "scans.offsets",
    "read_offsets": "formats.offsets",
    "write_table": "formats.products",
    "fit_pointing": "pointing.fit",
    "Term": "pointing.terms",
    "pointing_model": "pointing.specs",
    "select_model": "pointing.selection",
    "plan_campaign": "pointing.plan",
    "find_systematics": "pointing.systematics",
    "tracking_floor": "pointing.tracking",
    "check_model": "pointing.check",
    "read_model": "formats.models",
    "write_model": "formats.models",
    "read_diode": "formats.diode",
    "system_temperature": "noise.tsys",
    "transfer_diode": "noise.transfer",
    "calibrator_flux": "sky.flux",
    "measure_sensitivity": "noise.efficiency",
    "read_skydip": "formats.skydip",
    "fit_skydip": "noise.skydip",
    "read_station": "formats.station",
    "write_station": "formats.station",
    "baseline_snr": "vlbi.snr",
    "vlbi_budget": "vlbi.observation",
    "read_catalog": "formats.array",
    "read_delays": "formats.delays",
    "solve_baseline": "vlbi.baseline",
    "read_cross_spectra": "formats.cross_spectra",
    "write_cross_spectra": "formats.cross_spectra",
    "find_fringe": "vlbi.fringe",
    "close_triangle": "vlbi.closure",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
