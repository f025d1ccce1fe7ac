"""Fitted scans in words and tables."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.table import QTable, Row

from pcal_kernel.scans.scan import Scan
from pcal_kernel.views import blocks
from pcal_kernel.views.epochs import epoch_result
from pcal_kernel.views.numbers import amount, angle_unit, counted, significant, with_error
from pcal_kernel.views.scan_plots import scan_unit, worst_first

_MOST_ROWS = 24
_MOST_RESULTS = 200


def scan_answer(scans: Sequence[Scan], beams: QTable | None, offsets: QTable) -> blocks.Block:
    if beams is None:
        return _results_only(offsets)
    unit, good, pointings = scan_unit(scans), beams[beams["ok"]], int(np.sum(offsets["use"]))
    figures = {"scans accepted": f"{len(good):,} of {len(beams):,}"}
    results = {"method": beams.meta["method"], "n_scans": len(beams), "n_ok": len(good), "n_pointings": pointings}
    results |= epoch_result(offsets)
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
    if len(beams) == 1:
        sentences[0] = f"The beam lies at {with_error(good['offset'][0].to(unit), error)} and is {amount(width)} wide."
    figures["median beam width" if len(good) > 1 else "beam width"] = amount(width)
    for axis in dict.fromkeys(good["axis"]):
        on_axis = good[good["axis"] == axis]
        label = f"{'median ' if len(on_axis) > 1 else ''}{axis} offset".replace("  ", " ")
        offset = np.median(on_axis["offset"]).to(unit)
        figures[label] = amount(offset) if len(on_axis) > 1 else with_error(offset, on_axis["offset_err"][0])
    figures["pointings measured"] = f"{pointings:,}"
    results |= {"fwhm_arcsec": width.to_value(u.arcsec), "offset_err_arcsec": error.to_value(u.arcsec)}
    return blocks.answer(sentences, figures, results, simulated=beams.meta["simulated"])


def beam_table(scans: Sequence[Scan], beams: QTable | None) -> blocks.Block:
    if beams is None:
        return blocks.remark("The file holds finished offsets and no raw scans. Go on to Pointings.")
    unit, many = scan_unit(scans), len(beams) > _MOST_ROWS
    names = {
        "File": [scan.meta.get("file", "") for scan in scans],
        "Source": [scan.source for scan in scans],
        "Channel": [scan.channel for scan in scans],
        "Axis": [", ".join(filter(None, [scan.axis, scan.meta.get("label")])) for scan in scans],
    }
    names = {heading: cells for heading, cells in names.items() if any(cells)}
    if len(set(names.get("File", ()))) < 2:
        names.pop("File", None)
    logged, rows = any("logged" in scan.meta for scan in scans), []
    for beam in beams[worst_first(beams)[: _MOST_ROWS // 2]] if many else beams:
        scan = scans[beam["scan"]]
        fitted = ["–"] * 3
        if beam["ok"]:
            fitted = [with_error(beam[name].to(unit), beam[name + "_err"]) for name in ("offset", "fwhm")]
            fitted.append(with_error(beam["peak"], beam["peak_err"]))
        labels = [cells[beam["scan"]] for cells in names.values()]
        if logged:
            fitted.insert(1, _logged_offset(scan, unit))
        verdict = beam["reason"] or "accepted"
        rows.append([beam["scan"], *labels, *fitted, significant(beam["snr"], 2), verdict])
    headings = ["Scan", *names, "Offset", *["Logged offset"] * logged]
    headings += ["Width (FWHM)", "Peak", "S/N", "Verdict"]
    caption = f"The {len(rows)} worst of {len(beams):,} scans; beams.ecsv holds them all. " if many else ""
    text = (*range(1, len(names) + 1), len(headings) - 1)
    return blocks.table(headings, rows, text=text, caption=f"{caption}Errors are 1σ.")


def pointing_table(offsets: QTable) -> blocks.Block | None:
    """The measured pointings of a short run."""
    good = offsets[offsets["use"]]
    if not 0 < len(good) <= _MOST_ROWS:
        return None
    unit = angle_unit(np.max(np.hypot(good["d_xel"], good["d_el"])))
    labels = [name for name in ("source", "channel") if name in good.colnames and any(good[name])]
    axes = {"xel": "Cross-elevation", "el": "Elevation", "ra": "Right ascension", "dec": "Declination"}
    axes = {axis: words for axis, words in axes.items() if f"d_{axis}" in good.colnames}

    def offset(row: Row, axis: str) -> str:
        value = row[f"d_{axis}"].to(unit)
        return with_error(value, row[f"sigma_{axis}"]) if f"sigma_{axis}" in good.colnames else amount(value)

    rows = [
        [*(row[name] for name in labels), *(f"{row[name].to_value(u.deg):.2f}°" for name in ("az", "el"))]
        + [offset(row, axis) for axis in axes]
        for row in good
    ]
    headings = [*map(str.capitalize, labels), "Az", "El", *(f"{words} offset" for words in axes.values())]
    return blocks.table(headings, rows, text=range(len(labels)))


def _logged_offset(scan: Scan, unit: u.UnitBase) -> str:
    """What the Field System made of the same scan."""
    fit = scan.meta.get("logged", {})
    return with_error((fit["offset"] * u.deg).to(unit), fit.get("offset_err", np.nan) * u.deg) if fit else "–"


def _results_only(offsets: QTable) -> blocks.Block:
    pointings = int(np.sum(offsets["use"]))
    sentences = [f"The file reports {counted(len(offsets), 'pointing')}, {pointings:,} usable, and holds no raw scans."]
    results = {"n_scans": 0, "n_ok": 0, "n_pointings": pointings, **epoch_result(offsets)}
    figures = {"pointings measured": f"{pointings:,}"}
    return blocks.answer(sentences, figures, results, simulated=bool(offsets.meta.get("simulated")))


def _pointings_sentence(offsets: QTable, pointings: int) -> str:
    if not pointings:
        return f"There is no pointing measurement, which needs both axes and a position ({offsets['reason'][0]})."
    channels = len(set(offsets["channel"]))
    found = f"They give {counted(pointings, 'pair')} of offsets" + (
        f" from {channels} channels" if channels > 1 else ""
    )
    if mount := offsets.meta.get("mount", "").replace("az-el", ""):
        return f"{found}. The mount is {mount}, so no az-el pointing model can be fitted to them."
    return f"{found}, for a pointing model."


def _result(beam: Row) -> dict[str, object]:
    angles = {f"{name}_arcsec": beam[name].to_value(u.arcsec) for name in ("offset", "offset_err", "fwhm", "fwhm_err")}
    peak = {name: u.Quantity(beam[name]).value for name in ("peak", "peak_err")}
    words = {name: beam[name] for name in ("scan", "source", "channel", "axis", "ok", "reason")}
    return {**words, **angles, **peak, "peak_unit": str(u.Quantity(beam["peak"]).unit)}
