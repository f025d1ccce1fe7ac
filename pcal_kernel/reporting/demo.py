"""`pcal demo`: a simulated campaign taken through every stage, each feeding the next."""

from collections.abc import Callable
from pathlib import Path

from pcal_kernel.formats.products import write_table
from pcal_kernel.reporting.folder import check_folder
from pcal_kernel.reporting.job import Job, plan
from pcal_kernel.reporting.page import index_page
from pcal_kernel.reporting.run import Report, run
from pcal_kernel.simulate.ntsc import campaign

_INTRODUCTION = (
    "Raw scans of real radio sources, simulated from the published 18-term pointing model of the NTSC antenna, "
    "and taken through each stage in turn. The second report sets the recovered coefficients beside the true ones. "
    "The noise-source report simulates the transfer of a diode at Yamaguchi. "
    "The VLBI budget joins the two antennas, with the pointing of one and the sensitivity of the other. "
    "The last two reports find the fringe in simulated voltages, and a baseline from a simulated day of delays."
)


def _steps(folder: Path) -> list[tuple[str, dict[str, object]]]:
    """Write the simulated inputs, and list each report's name and parameters. It lands in `folder / name`."""
    simulated = campaign(seed=1)
    scans = folder / "simulated_scans.ecsv"
    write_table(simulated.samples, scans)
    offsets = folder / "drift-curve" / "offsets.ecsv"
    return [
        ("drift-curve", {"data": scans}),
        (
            "model-selection",
            {"data": offsets, "model": "ntsc18", "truth": simulated.truth, "diameter": 13, "frequency": 9},
        ),
        ("noise-eta", {"flux": 30, "diameter": 32, "site": "Yamaguchi", "station": "YAMAGU32"}),
        (
            "vlbi-budget",
            {
                "data": folder / "noise-eta" / "station.json",
                "stations": ["YAMAGU32", "Sanya"],
                "pointing": {"Sanya": folder / "model-selection" / "model.json"},
                "flux": 1,
            },
        ),
        ("campaign-plan", {}),
        ("fringe-search", {}),
        ("baseline", {}),
    ]


def demo(folder: Path, make: Callable[[Job], Report] = run) -> Path:
    """Write the reports into `folder`, each through `make`, and return the path of their index."""
    index = folder / "index.html"
    check_folder(folder, [index.name])
    folder.mkdir(parents=True, exist_ok=True)
    index.unlink(missing_ok=True)  # it would describe the earlier run if this one stopped half-way
    records = {name: make(plan(name, parameters, folder / name)).record for name, parameters in _steps(folder)}
    index.write_text(index_page("pcal demo", _INTRODUCTION, records), encoding="utf-8")
    return index
