import runpy

import numpy as np
import pytest
from astropy import units as u

import pcal_kernel as pcal
from pcal_kernel.sky.sources import source


def test_the_simulated_samples_are_what_their_script_writes(tmp_path):
    runpy.run_path(str(pcal.sample("ntsc_validation").with_name("regenerate.py")))["main"](tmp_path)
    fresh, shipped = (
        pcal.read_offsets(find("ntsc_offsets_simulated.csv")) for find in (tmp_path.joinpath, pcal.sample)
    )
    assert len(shipped) == 610 and shipped.meta["simulated"]
    assert u.allclose(fresh["d_xel"], shipped["d_xel"], atol=0.02 * u.arcsec)
    fresh, shipped = (pcal.read_scans(find("ntsc_scans_simulated.csv")) for find in (tmp_path.joinpath, pcal.sample))
    assert len(shipped) == 32 and shipped[0].meta["simulated"]
    assert u.allclose([scan.power for scan in fresh], [scan.power for scan in shipped], atol=0.002 * u.K)


def test_equation_23_on_the_printed_table():
    table = pcal.read_offsets(pcal.sample("ntsc_validation"))
    assert not table.meta.get("simulated")
    rms = [np.sqrt(np.mean(table[name] ** 2)).to_value(u.arcsec) for name in ("d_xel", "d_el")]
    assert rms == pytest.approx([15.1, 20.1], abs=0.05)


def test_the_printed_positions_are_those_of_latitude_39_5():
    table, latitude = pcal.read_offsets(pcal.sample("ntsc_validation")), 39.5 * u.deg
    table = table[table["source"] != "3C345"]  # its row lies 8° from that source's declination
    az, el = table["az"], table["el"]
    dec = np.arcsin(np.sin(latitude) * np.sin(el) + np.cos(latitude) * np.cos(el) * np.cos(az))
    assert dec.to_value(u.deg) == pytest.approx([source(name).dec.deg for name in table["source"]], abs=0.3)
