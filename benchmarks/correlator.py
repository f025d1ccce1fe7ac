"""The correlator's throughput and memory: `python benchmarks/correlator.py`.

The peer is the FFTs alone: scipy's single-precision real transform of both streams, in the correlator's own chunks.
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
            fft.rfft(samples[begin : begin + CHUNK].reshape(-1, size))


def best(*works):
    """Each one's least time, taken in turns so that a busy machine slows them alike."""
    return np.min([[timeit(work, timer=process_time, number=1) for work in works] for _ in range(7)], axis=0)


def main():
    arrays = np.sign(np.random.default_rng(1).standard_normal((2, SAMPLES), np.float32))
    streams = [SampleStream(samples, RATE) for samples in arrays]
    for channels in (128, 512, 4096):
        for label, rate in (("slow fringe", 1e-9), ("10 kHz fringe", 1.2e-6)):
            model = {"frequency": 8.4 * u.GHz, "delay": 1.2345 * u.us, "rate": rate, "channels": channels}
            peer, took = best(partial(transforms, arrays, 2 * channels), partial(correlate, *streams, **model))
            speed = f"{SAMPLES / took / 1e6:.0f} million samples a second per station"
            print(f"{channels} channels, {label}: {peer / took:.2f} of the FFTs' throughput, {speed}")
    for seconds in (1, 8):
        tracemalloc.start()
        correlate(*simulate_voltages(duration=seconds * u.s), frequency=8.4 * u.GHz, sector=1 * u.s)
        print(f"{seconds} s simulated and correlated: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB at the peak")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
