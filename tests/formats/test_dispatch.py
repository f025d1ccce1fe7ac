"""A file given to the wrong reader is sent to the right one."""

import numpy as np
import pytest

from pcal_kernel import InputError, read_offsets, read_scans
from pcal_kernel.formats.scans import read_run


def test_a_reduced_file_has_offsets_and_no_scans(tmp_path):
    path = tmp_path / "reduced.txt"
    path.write_text("2003 3 29 9 40 30 230.00 58.00 0.500 4.100 0.1000 -0.250 4.100 0.1000 0.1030\n")
    scans, offsets = read_run(path)
    assert not scans and offsets["d_xel"].value == read_offsets(path)["d_xel"].value == 30
    with pytest.raises(InputError, match="read_offsets"):
        read_scans(path)


def test_a_table_of_samples_is_sent_to_the_drift_curve_stage(tmp_path):
    path = tmp_path / "scan.csv"
    path.write_text("axis,offset [deg],power [K]\n" + "".join(f"az,{x},{9 - x * x}\n" for x in range(-3, 4)))
    assert read_run(path)[1] is None
    with pytest.raises(InputError, match="drift-curve"):
        read_offsets(path)


def test_samples_with_the_columns_of_offsets_are_told_from_offsets_with_a_power(tmp_path):
    def table(name, offsets):
        rows = "".join(f"100,40,{x},{y},{9 - x * x}\n" for x, y in offsets)
        (tmp_path / name).write_text("az [deg],el [deg],d_xel [arcmin],d_el [arcmin],power [K]\n" + rows)
        return tmp_path / name

    cross = [(x, 0) for x in range(-3, 4)] + [(0, y) for y in range(-3, 4)]
    with pytest.raises(InputError, match="drift-curve"):
        read_offsets(table("cross.csv", cross))
    for seed in range(10):
        assert len(read_offsets(table("offsets.csv", np.random.default_rng(seed).normal(size=(30, 2))))) == 30
