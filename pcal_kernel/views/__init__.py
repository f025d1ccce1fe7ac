"""Figures, tables and explorers for the notebooks. Names load on first use, so a stage imports only its own."""

from importlib import import_module
from typing import Any

_MODULES = {
    "display": "setup show explore",
    "blocks": "set_aside",
    "saving": "save",
    "scan_plots": "scan_gallery scan_browser",
    "scan_text": "scan_answer beam_table pointing_table",
    "scan_explorer": "ScanExplorer",
    "estimators": "estimator_table",
    "campaign_plots": "campaign_figures",
    "eta_explorer": "EtaExplorer",
    "noise_report": "NoiseReport",
    "budget_explorer": "BudgetExplorer",
    "budget_text": "budget_answer antenna_table",
    "budget_report": "budget_section array_section precision_section day_section satellite_section",
    "durations": "duration_section",
    "fringe_explorer": "FringeExplorer",
    "fringe_text": "fringe_answer fringe_table fringe_sections fringe_rows",
    "baseline_explorer": "BaselineExplorer",
    "baseline_plots": "baseline_residuals",
    "baseline_report": "drift_section outlier_section rate_section",
    "baseline_text": "baseline_answer vector_table worth_table baseline_list baseline_products",
    "kashima": "solver_table",
    "plan_text": "plan_answer source_table schedule_table combination_table plan_check",
    "plan_plots": "schedule_figures",
    "plan_study": "study_table study_findings",
    "plan_explorer": "PlanExplorer",
    "pointing_plots": "fit_figures covariance_figures ranking_figure",
    "pointing_explorer": "PointingExplorer",
    "pointing_files": "pointing_products",
    "systematics": "suspect_table suspect_sentence suspect_figure check_table check_sentence",
    "pointing_text": "pointing_answer coefficient_table ranking_table",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
