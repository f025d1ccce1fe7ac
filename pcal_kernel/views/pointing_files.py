"""The files that the pointing stage hands on."""

from typing import Any

from pcal_kernel.formats.models import FILE_NAMES, model_text
from pcal_kernel.pointing.analysis import Analysis
from pcal_kernel.pointing.coverage import typical_columns


def pointing_products(
    analysis: Analysis, target: str | None = None, refit: bool = False, receiver: str | None = None
) -> dict[str, Any]:
    """The model as JSON and, for a `target`, as that control system reads it; the residuals; and the ranking."""
    fit, ranking = analysis.fit, analysis.choice and analysis.choice.ranking
    at = {name: typical_columns(fit.model, fit.points)[name] for name in fit.model.columns}
    loadable = (
        {FILE_NAMES[target]: model_text(fit.model, target, refit=refit, at=at, receiver=receiver)} if target else {}
    )
    return {"model.json": fit.model, **loadable, "residuals.ecsv": fit.residuals, "ranking.ecsv": ranking}
