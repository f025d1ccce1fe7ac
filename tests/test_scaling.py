"""Ten times the input takes no more than ten times the work and memory. benchmarks/scaling.py has the times.

Work is counted in function calls, which a busy machine does not change. Work within one array operation shows in
the size of its arrays.
"""

import warnings

import numpy as np
import pytest
from support.workloads import USUAL, calls_and_bytes

from pcal_kernel import PcalWarning

MOST = 12  # lists and Fourier transforms round their lengths up


def growth(prepare, size, path):
    usual = prepare(size, path)
    usual()  # imports and caches
    before = calls_and_bytes(usual)
    return np.divide(calls_and_bytes(prepare(10 * size, path)), before)


@pytest.mark.parametrize("prepare", USUAL)
def test_work_and_memory_grow_no_faster_than_the_input(prepare, tmp_path):
    warnings.simplefilter("ignore", PcalWarning)
    calls, memory = growth(prepare, USUAL[prepare][0], tmp_path / "input.csv")
    assert calls < MOST
    assert memory < MOST


def test_the_measure_sees_quadratic_growth():
    def pairs(count, _):
        return lambda: ([abs(a - b) for a in range(count) for b in range(count)], np.ones((10 * count, 10 * count)))

    assert growth(pairs, 20, None) == pytest.approx([100, 100], rel=0.1)
