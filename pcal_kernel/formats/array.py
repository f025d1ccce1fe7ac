"""The files from which a VLBI budget takes its stations and pointing errors."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from astropy import units as u

from pcal_kernel.errors import InputError, warn
from pcal_kernel.formats.products import read_json
from pcal_kernel.formats.station import read_station
from pcal_kernel.formats.text import FilePath, sniff
from pcal_kernel.sky.station import positive
from pcal_kernel.vlbi.observation import Catalog


def read_catalog(data: FilePath | Sequence[FilePath] | None) -> Catalog:
    """The stations of station files, with the first one's frequency as the band to observe."""
    paths = [data] if isinstance(data, str | PathLike) else list(data or ())
    measured = {}
    for path in paths:
        if Path(path).is_dir() or not sniff(path).lstrip().startswith("{"):
            message = "this is no station file. Give the station.json of a noise-eta report, or set antennas."
            raise InputError(message, path)
        station = read_station(path)
        if station.name in measured:
            raise InputError(f'another station file is named "{station.name}" too. Change the name in one.', path)
        measured[station.name] = station
    tuned = [band.frequency for each in measured.values() for band in each.bands if band.frequency is not None]
    bands = [float(frequency.to_value(u.GHz)) for frequency in tuned[:1]]
    return Catalog(measured, defaults={"stations": list(measured), "bands": bands})


def read_pointing_errors(given: Any) -> tuple[Any, bool]:
    """`given`, one value or one by station, with each file of notebook 02 replaced by its rms in arcseconds.

    The second result says whether any of the files came from simulated data.
    """
    if isinstance(given, Mapping):
        read = {name: read_pointing_errors(value) for name, value in given.items()}
        return {name: rms for name, (rms, _) in read.items()}, any(simulated for _, simulated in read.values())
    if not isinstance(given, str | PathLike):
        return given, False
    if not Path(given).is_file() and not str(given).endswith(".json") and str(given)[:1].isdigit():
        return positive(given, u.arcsec, "pointing", or_zero=True), False
    content = read_json(given)
    figures = content.get("meta") or content.get("results")
    for key in ("cv_rms_arcsec", "rms_arcsec"):
        if isinstance(figures, dict) and type(figures.get(key)) in (int, float) and figures[key] >= 0:
            if figures.get("covers_the_sky") is False:
                warn("this model was fitted to part of the sky. Elsewhere it may point worse than its rms.", given)
            return figures[key], bool(figures.get("simulated"))
    message = "no pointing rms here. Give model.json or results.json of a model-selection report, or arcseconds."
    raise InputError(message, given)
