"""A schedule on the sky and against time."""

from typing import Any

import numpy as np
from astropy import units as u
from bokeh.layouts import row

from pcal_kernel.pointing.plan import CampaignPlan
from pcal_kernel.views import sky_map
from pcal_kernel.views.columns import Columns, Sources, sources_of
from pcal_kernel.views.theme import PALETTE, figure, floats, hover, legend_below, thinned

_COLOURS = PALETTE[:7]
_MARKERS = ("circle", "triangle", "square", "diamond")
MOST_IN_LEGEND = 16


def schedule_figures(plan: CampaignPlan) -> Any:
    """Where and when the schedule observes each source."""
    names = plan.tracks.names
    return plan_figures(sources_of(plan_columns(plan, names)), legend=len(names) <= MOST_IN_LEGEND)


def plan_columns(plan: CampaignPlan, names: tuple[str, ...]) -> Columns:
    """A source keeps the colour and the marker of its place in `names`."""
    tracks, schedule = plan.tracks, plan.schedule
    first = tracks.start[0].mjd
    style = [names.index(name) for name in schedule["source"]]
    az, el = floats(schedule["az"], u.deg), floats(schedule["el"], u.deg)
    pointings = dict(zip("xy", sky_map.project(az, el), strict=True)) | {
        "az": az,
        "el": el,
        "hour": 24 * (schedule["time"].mjd - first),
        "time": [text[:16].replace("T", " ") for text in schedule["time"].isot],
        "source": schedule["source"].tolist(),
        "colour": [_COLOURS[n % len(_COLOURS)] for n in style],
        "marker": [_MARKERS[n % len(_MARKERS)] for n in style],
    }
    source, slot = (index[thinned(len(index))] for index in np.nonzero(tracks.up))
    possible = dict(zip("xy", sky_map.project(tracks.az[source, slot], tracks.el[source, slot]), strict=True))
    possible |= {"el": tracks.el[source, slot], "hour": 24 * (tracks.middle.mjd[slot] - first)}
    return {"pointings": pointings, "possible": possible}


def plan_figures(sources: Sources, legend: bool) -> Any:
    sky = sky_map.sky_figure("Pointings on the sky")
    sky.name = "sky"
    timeline = figure("Pointings in time", "Hours from the start", "Elevation (°)", height=430, y_range=(0, 90))
    tips = [("source", "@source"), ("UTC", "@time"), ("azimuth", "@az{0.0}°"), ("elevation", "@el{0.0}°")]
    labels = {"legend_field": "source"} if legend else {}
    for plot, axes, extra in ((sky, ("x", "y"), {}), (timeline, ("hour", "el"), labels)):
        plot.scatter(*axes, source=sources["possible"], size=2.5, color="#B8BEC5", line_color=None)
        chosen = plot.scatter(*axes, source=sources["pointings"], size=7, color="colour", marker="marker", **extra)
        hover(plot, [chosen], tips)
    legend_below(timeline, 4)
    return row(sky, timeline, sizing_mode="stretch_width")
