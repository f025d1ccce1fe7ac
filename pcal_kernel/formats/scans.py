"""Read scans from any known kind of file, told from its content."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u

from pcal_kernel.errors import InputError, listing, unknown, warn
from pcal_kernel.formats import hartrao, scan_table, text
from pcal_kernel.formats.units import parse_unit
from pcal_kernel.scans.offsets import pair_scans
from pcal_kernel.scans.scan import Scan

HINTS = ("fwhm", *scan_table.HINTS)

# Each format: whether an open file is of that kind, and its reader. What none recognises is read as a plain table.
_FITS_FORMATS = ((hartrao.recognises, hartrao.read),)


def read_scans(path: text.FilePath | Iterable[text.FilePath], **hints: Any) -> list[Scan]:
    """The scans in a file, or in a list of files, in order. Scans of one pointing share a `group`, across files too.

    Hints say what a file does not; one that is None counts as not given. All but `fwhm` are for plain tables.

    Args:
        path: HartRAO drift FITS, or a table as text, .xlsx, ECSV or FITS.
        **hints:
            fwhm: the expected beam width, such as "4.1 arcmin".
            columns: headings or numbers of columns by their meaning, as in {"offset": "x", "power": ["A", "B"]}.
            unit: of the offsets. power_unit: such as "K", "dBm", "dB" or "linear".
            azimuth_offset: "d_az" if azimuth offsets are differences of azimuth, "d_xel" if they are on the sky.
            axis: "az", "el", "ra" or "dec".
            site, source: give az and el from the times; names, or coordinates as text.
            encoding, decimal, sheet, date_order: how the file is written.
    """
    for name in hints:
        if name not in HINTS:
            raise InputError(unknown("hint", name, HINTS))
    given = {name: value for name, value in hints.items() if value is not None}
    stated = {"fwhm": _beam_width(given.pop("fwhm"))} if "fwhm" in given else {}
    paths: list[Any] = [path] if isinstance(path, str | PathLike) or not isinstance(path, Iterable) else list(path)
    if not paths:
        raise InputError("The list of scan files is empty. Name at least one file.")

    found = [(scan, number) for number, file in enumerate(paths) for scan in _read(file, given)]
    pairs = iter(pair_scans([scan for scan, _ in found if not scan.group]))
    stems = [Path(file).stem for file in paths]
    scans: list[Scan] = []
    names: dict[int, str] = {}
    for scan, number in found:
        if not scan.group:
            pair = next(pairs)
            group = names.setdefault(pair, f"{stems[number]} #{pair}")
        else:
            group = scan.group + (f" (file {number + 1})" if stems[number] in stems[:number] else "")
        meta = {"simulated": False, **scan.meta, "file": Path(paths[number]).name}
        scans.append(replace(scan, meta=meta, group=group, **stated))
    return scans


def _read(path: text.FilePath, hints: Mapping[str, Any]) -> list[Scan]:
    if text.sniff_bytes(path, 16).startswith(text.FITS_START):
        with text.open_fits(path) as hdus:
            for recognises, read in _FITS_FORMATS:
                if recognises(hdus):
                    if hints:
                        warn(f"this format describes itself, so no use is made of {listing(hints)}.", path)
                    return read(hdus, path)
    return scan_table.read(path, hints)


def _beam_width(fwhm: object) -> u.Quantity:
    width: Any = fwhm
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)(.+)", fwhm) if isinstance(fwhm, str) else None
    if match and (unit := parse_unit(match[2])) is not None:
        width = float(match[1]) * unit
    is_angle = isinstance(width, u.Quantity) and width.isscalar and width.unit.is_equivalent(u.deg)
    if not (is_angle and np.isfinite(width) and width.value > 0):
        raise InputError(f'fwhm must be a positive angle with its unit, such as "4.1 arcmin", not {fwhm!r}.')
    return width
