"""Time and memory of the main readers and stages at their usual size and at ten times that.

python benchmarks/scaling.py
"""

import sys
import tempfile
import warnings
from pathlib import Path
from time import process_time
from timeit import repeat

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.workloads import USUAL, calls_and_bytes

from pcal_kernel import PcalWarning


def measure(prepare, size, path):
    """The least CPU time of three runs, and the peak of memory."""
    call = prepare(size, path)
    return min(repeat(call, timer=process_time, number=1, repeat=3)), calls_and_bytes(call)[1]


def main():
    warnings.simplefilter("ignore", PcalWarning)
    print("| task | usual size | time | memory | time at ten times | memory at ten times |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for prepare, (size, what) in USUAL.items():
            (time, peak), (longer, higher) = (measure(prepare, n, Path(folder, "input.csv")) for n in (size, 10 * size))
            usual = f"{size} {what} | {1e3 * time:.0f} ms | {peak / 2**20:.1f} MB"
            print(f"| `{prepare.__name__}` | {usual} | × {longer / time:.1f} | × {higher / peak:.1f} |", flush=True)


if __name__ == "__main__":
    main()
