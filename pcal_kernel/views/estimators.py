"""The beam estimators side by side on the same scans."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.table import QTable

from pcal_kernel.errors import listing
from pcal_kernel.scans.beams import DESCRIPTIONS, METHODS, fit_scans
from pcal_kernel.scans.scan import Scan
from pcal_kernel.views import blocks
from pcal_kernel.views.numbers import counted, symbol, with_error
from pcal_kernel.views.scan_plots import scan_unit, worst_first
from pcal_kernel.views.theme import thinned

_MOST_SCANS = 200
_MOST_SAMPLES = 100_000


def estimator_table(scans: Sequence[Scan], beams: QTable | None) -> blocks.Block | None:
    """Every method on one typical scan, and over the run how many scans it accepts and how far it departs."""
    if beams is None:
        return None
    ranked = worst_first(beams)
    accepted = ranked[np.asarray(beams["ok"])[ranked]]
    typical = int(accepted[len(accepted) // 2] if len(accepted) else ranked[-1])
    most = np.clip(_MOST_SAMPLES // len(scans[typical].offset), 2, _MOST_SCANS)
    chosen = [typical, *(index for index in thinned(len(scans), most).tolist() if index != typical)]
    mask = {row: beams.meta["mask"].get(str(index), []) for row, index in enumerate(chosen)}
    unit, own, many = scan_unit(scans), beams[chosen], len(chosen) > 1
    rows, refusals = [], dict[str, list[str]]()
    for method in METHODS:
        baseline = beams.meta["baseline"] if method == beams.meta["method"] else None
        other = fit_scans([scans[index] for index in chosen], method, baseline=baseline, mask=mask)
        beam, both = other[0], np.asarray(other["ok"] & own["ok"])
        numbers = ["–"] * 3
        if beam["ok"]:
            numbers = [with_error(beam[name].to(unit), beam[name + "_err"]) for name in ("offset", "fwhm")]
            numbers.append(with_error(beam["peak"], beam["peak_err"]))
        difference = (other["offset"] - own["offset"])[both].to(unit)
        spread = (
            f"{np.sqrt(np.mean(difference.value**2)):.{2 if unit == u.arcsec else 4}f}{symbol(unit)}"
            if both.any()
            else "–"
        )
        rows.append([method, DESCRIPTIONS[method], *numbers, *[int(other["ok"].sum()), spread] * many])
        if not beam["ok"]:
            refusals.setdefault(str(beam["reason"]), []).append(method)
    headings = ["Method", "", "Offset", "Width (FWHM)", "Peak", *["Scans accepted", "Offsets differ (rms)"] * many]
    caption = [
        f"This report uses the highlighted method. Offset, width and peak are those of scan {typical}.",
        *(f"Rejected by {listing(methods, len(METHODS))} ({reason})." for reason, methods in refusals.items()),
    ]
    caption += [f"The last two columns cover {counted(len(chosen), 'scan')}."] * many
    strong = [list(METHODS).index(beams.meta["method"])]
    return blocks.table(headings, rows, text=(0, 1), strong=strong, caption=" ".join(caption))
