"""Figures, tables and explorers for the notebooks. Names load on first use, so a stage imports only its own."""

from importlib import import_module
from typing import Any

_MODULES = {
    "display": "setup show",
    "blocks": "set_aside",
    "saving": "save",
    "scan_plots": "scan_gallery scan_browser",
    "scan_text": "scan_answer beam_table pointing_table",
    "scan_explorer": "ScanExplorer",
    "estimators": "estimator_table",
    "campaign_plots": "campaign_figures",
    "kashima": "solver_table",
    "pointing_plots": "fit_figures",
    "pointing_text": "pointing_answer coefficient_table",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
