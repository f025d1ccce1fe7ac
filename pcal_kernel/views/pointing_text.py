"""A pointing fit in words and tables."""

from collections.abc import Mapping

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError, unknown
from pcal_kernel.pointing.fit import PointingFit
from pcal_kernel.views import blocks
from pcal_kernel.views.numbers import amount, counted, rounded, significant


def pointing_answer(fit: PointingFit) -> blocks.Block:
    before = np.sqrt(np.mean(np.sum(fit.points.offset[:, fit.points.use] ** 2, axis=0))) * u.arcsec
    n_rows = len(fit.points.use)
    sentences = [
        f"The model {fit.model.name} leaves {amount(fit.rms)} rms on the sky, from {counted(fit.n_points, 'point')}.",
        f"With no model at all the antenna would miss by {amount(before)}.",
    ]
    figures = {
        "rms on the sky": amount(fit.rms),
        "across elevation": amount(fit.rms_xel),
        "in elevation": amount(fit.rms_el),
        "points used": f"{fit.n_points:,} of {n_rows:,}",
    }
    results = {
        "model": fit.model.name,
        "rms_arcsec": fit.rms.value,
        "rms_xel_arcsec": fit.rms_xel.value,
        "rms_el_arcsec": fit.rms_el.value,
        "n_points": fit.n_points,
        "n_rows": n_rows,
        "coefficients": {
            name: {"value": value.value, "sigma": fit.sigmas[name].value, "unit": str(value.unit)}
            for name, value in fit.coefficients.items()
        },
    }
    return blocks.answer(sentences, figures, results, simulated=bool(fit.model.meta.get("simulated")))


def coefficient_table(fit: PointingFit, truth: Mapping[str, float] | None = None) -> blocks.Block:
    """Coefficients with errors; beside them any known values, in degrees (plain ratios for the scale terms)."""
    truth, values, sigmas = truth or {}, fit.coefficients, fit.sigmas
    for name in truth.keys() - values.keys():
        raise InputError(f"The parameter truth must follow the model. {unknown('term', name, values)}")
    rows = []
    for parameter in fit.model.parameters:
        name, unit = parameter.symbol, parameter.term.unit
        value, sigma = values[name].value, sigmas[name].value
        row = [name, parameter.term.meaning, rounded(value, sigma), significant(sigma, 2), str(unit) or "ratio"]
        if name in truth:
            true = truth[name] * (u.deg.to(unit) if unit.is_equivalent(u.deg) else 1)
            row += [rounded(true, sigma), rounded((value - true) / sigma, 1) if sigma else "–"]
        elif truth:
            row += ["–", "–"]
        rows.append(row)
    headings = ["Term", "Meaning", "Value", "± 1σ", "Unit", *(["True value", "Difference (σ)"] if truth else [])]
    weights = {
        "sigma": "Points are weighted by their sigmas.",
        "floor": "Points are weighted by their sigmas and a fitted error floor.",
        "equal": "All points count equally.",
    }[fit.weights]
    return blocks.table(headings, rows, text=(0, 1, 4), caption=f"Symbols and signs are the model's own. {weights}")
