"""The correlator's throughput and memory: `python benchmarks/correlator.py`.

The peer is the FFTs alone: scipy's single-precision real transform of both streams, in the correlator's own chunks.
A fast fringe is stopped before the transform, which makes station 2's complex, so that pair is timed too.
"""

import tracemalloc
from functools import partial
from time import process_time
from timeit import timeit

import numpy as np
from astropy import units as u
from scipy import fft

from pcal_kernel.simulate.voltages import simulate_voltages
from pcal_kernel.vlbi.correlator import CHUNK, correlate
from pcal_kernel.vlbi.streams import SampleStream

SAMPLES, RATE = 2**24, 32 * u.MHz


def transforms(arrays, size):
    for begin in range(0, SAMPLES, CHUNK):
        for samples in arrays:
            chunk = samples[begin : begin + CHUNK].reshape(-1, size)
            (fft.fft if np.iscomplexobj(chunk) else fft.rfft)(chunk)


def best(*works):
    """Each one's least time, taken in turns so that a busy machine slows them alike."""
    return np.min([[timeit(work, timer=process_time, number=1) for work in works] for _ in range(7)], axis=0)


def main():
    arrays = np.sign(np.random.default_rng(1).standard_normal((2, SAMPLES), np.float32))
    streams = [SampleStream(samples, RATE) for samples in arrays]
    mixed = [arrays[0], arrays[1].astype(np.complex64)]
    for channels in (128, 512, 4096):
        run = partial(correlate, *streams, frequency=8.4 * u.GHz, delay=1.2345 * u.us, channels=channels)
        peers = (partial(transforms, each, 2 * channels) for each in (arrays, mixed))
        real, complex_, slow, fast = best(*peers, partial(run, rate=1e-9), partial(run, rate=1.2e-6))
        print(
            f"{channels} channels: slow fringe {real / slow:.2f} of two real FFTs ({SAMPLES / slow / 1e6:.0f} MS/s); "
            f"10 kHz fringe {complex_ / fast:.2f} of its own FFTs, {real / fast:.2f} of two real ones"
        )
    for seconds in (1, 4):
        tracemalloc.start()
        correlate(*simulate_voltages(duration=seconds * u.s), frequency=8.4 * u.GHz, sector=1 * u.s)
        print(f"{seconds} s simulated and correlated: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB at the peak")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
