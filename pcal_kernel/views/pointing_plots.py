"""Figures of a pointing fit: the vector field before and after, and residuals against position."""

from typing import Any

import numpy as np
from bokeh.layouts import column, row

from pcal_kernel.pointing.fit import PointingFit
from pcal_kernel.views import sky_map
from pcal_kernel.views.columns import Columns, sources_of
from pcal_kernel.views.theme import BLUE, figure, hover, thinned, zero_line

_TOOLTIPS = [
    ("row", "@row"),
    ("source", "@source"),
    ("az, el", "@az{0.00}°, @el{0.00}°"),
    ("offset xel, el", "@d_xel{0.0}″, @d_el{0.0}″"),
    ("residual xel, el", "@r_xel{0.0}″, @r_el{0.0}″"),
]


def fit_columns(fit: PointingFit) -> Columns:
    """What the figures draw of the fitted rows."""
    points = fit.points
    rows = np.flatnonzero(points.use)[thinned(fit.n_points)]
    az, el = np.degrees(points.az[rows]), np.degrees(points.el[rows])
    names = points.table["source"][rows] if "source" in points.table.colnames else [""] * len(rows)
    data: dict[str, Any] = {"row": rows.astype(np.int32), "az": az, "el": el, "source": [str(name) for name in names]}
    keys = {}
    for prefix, (xel, across) in (("d_", points.offset[:, rows]), ("r_", fit.residual[:, rows])):
        scale, keys[prefix + "scale"] = sky_map.arrow_scale(np.hypot(xel, across))
        drawn = {"xel": xel, "el": across, **sky_map.arrows(az, el, xel, across, scale)}
        data |= {prefix + name: values.astype(np.float32) for name, values in drawn.items()}
    return {"points": data, **keys}


def fit_figures(fit: PointingFit) -> Any:
    """Offsets and residuals as arrows on the sky, and residuals against azimuth and elevation, all linked."""
    sources = sources_of(fit_columns(fit))
    points = sources["points"]
    fields = []
    for prefix, title in (("d_", "Before: measured offsets"), ("r_", "After: what the model leaves")):
        plot = sky_map.sky_figure(title)
        sky_map.draw_arrows(plot, points, BLUE, prefix)
        sky_map.draw_scale(plot, sources[prefix + "scale"])
        hover(plot, [plot.scatter(prefix + "x", prefix + "y", source=points, size=3, color=BLUE)], _TOOLTIPS)
        fields.append(plot)
    lines = [fields]
    for y, y_label in (("r_xel", "Cross-elevation residual (″)"), ("r_el", "Elevation residual (″)")):
        lines.append([])
        for x, x_label in (("az", "Azimuth (°)"), ("el", "Elevation (°)")):
            plot = figure("", x_label, y_label, height=230)
            zero_line(plot)
            hover(plot, [plot.scatter(x, y, source=points, size=5, color=BLUE, alpha=0.7, line_color=None)], _TOOLTIPS)
            lines[-1].append(plot)
    return column([row(line, sizing_mode="stretch_width") for line in lines], sizing_mode="stretch_width")
