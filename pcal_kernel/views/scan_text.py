"""Fitted scans in words and tables."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.table import QTable, Row

from pcal_kernel.scans.scan import Scan
from pcal_kernel.views import blocks
from pcal_kernel.views.numbers import amount, counted, significant, with_error
from pcal_kernel.views.scan_plots import scan_unit, worst_first

_MOST_ROWS = 24
_MOST_RESULTS = 200


def scan_answer(scans: Sequence[Scan], beams: QTable, offsets: QTable) -> blocks.Block:
    unit, good, pointings = scan_unit(scans), beams[beams["ok"]], int(np.sum(offsets["use"]))
    figures = {"scans accepted": f"{len(good):,} of {len(beams):,}"}
    results = {"method": beams.meta["method"], "n_scans": len(beams), "n_ok": len(good), "n_pointings": pointings}
    if len(beams) <= _MOST_RESULTS:
        results["beams"] = [_result(beam) for beam in beams]
    if not len(good):
        sentences = ["No scan shows a beam that can be trusted.", f"Scan 0: {beams['reason'][0]}."]
        return blocks.answer(sentences, figures, results, simulated=beams.meta["simulated"])
    width, error = (np.median(good[name]).to(unit) for name in ("fwhm", "offset_err"))
    sentences = [
        f"A beam was found in {len(good):,} of {counted(len(beams), 'scan')}, typically {amount(width)} wide "
        f"and placed to {amount(error, 2)}.",
        _pointings_sentence(offsets, pointings),
    ]
    figures["median beam width"] = amount(width)
    for axis in dict.fromkeys(good["axis"]):
        on_axis = good[good["axis"] == axis]
        label = f"{'median ' if len(on_axis) > 1 else ''}{axis} offset".replace("  ", " ")
        offset = np.median(on_axis["offset"]).to(unit)
        figures[label] = amount(offset) if len(on_axis) > 1 else with_error(offset, on_axis["offset_err"][0])
    figures["pointings measured"] = f"{pointings:,}"
    results |= {"fwhm_arcsec": width.to_value(u.arcsec), "offset_err_arcsec": error.to_value(u.arcsec)}
    return blocks.answer(sentences, figures, results, simulated=beams.meta["simulated"])


def beam_table(scans: Sequence[Scan], beams: QTable) -> blocks.Block:
    unit, many = scan_unit(scans), len(beams) > _MOST_ROWS
    rows = []
    for beam in beams[worst_first(beams)[: _MOST_ROWS // 2]] if many else beams:
        scan = scans[beam["scan"]]
        fitted = ["–"] * 3
        if beam["ok"]:
            fitted = [with_error(beam[name].to(unit), beam[name + "_err"]) for name in ("offset", "fwhm")]
            fitted.append(with_error(beam["peak"], beam["peak_err"]))
        axis = ", ".join(filter(None, [scan.axis, scan.meta.get("label")]))
        verdict = beam["reason"] or "accepted"
        rows.append([beam["scan"], scan.source, scan.channel, axis, *fitted, significant(beam["snr"], 2), verdict])
    headings = ["Scan", "Source", "Channel", "Axis", "Offset", "Width (FWHM)", "Peak", "S/N", "Verdict"]
    caption = f"The {len(rows)} worst of {len(beams):,} scans; beams.ecsv holds them all. " if many else ""
    return blocks.table(headings, rows, text=(1, 2, 3, 8), caption=f"{caption}Errors are 1σ.")


def _pointings_sentence(offsets: QTable, pointings: int) -> str:
    if not pointings:
        return f"They make no pointing measurement, which needs both axes and a position: {offsets['reason'][0]}."
    if offsets.meta.get("mount") == "equatorial":
        return f"They give both offsets for {counted(pointings, 'pointing')} of an equatorial mount."
    return f"They give both offsets for {counted(pointings, 'pointing')}, ready for a pointing model."


def _result(beam: Row) -> dict[str, object]:
    angles = {f"{name}_arcsec": beam[name].to_value(u.arcsec) for name in ("offset", "offset_err", "fwhm", "fwhm_err")}
    peak = {name: u.Quantity(beam[name]).value for name in ("peak", "peak_err")}
    words = {name: beam[name] for name in ("scan", "source", "channel", "axis", "ok", "reason")}
    return {**words, **angles, **peak, "peak_unit": str(u.Quantity(beam["peak"]).unit)}
