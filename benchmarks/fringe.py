"""Time the fringe search, and count its false detections: `python benchmarks/fringe.py [FILE ...]`.

The peer is numpy's 2-D FFT, padded four times on each axis, and its highest point.
"""

import sys
from functools import partial
from time import process_time
from timeit import repeat

import numpy as np
from astropy import units as u

from pcal_kernel import find_fringe, read_cross_spectra
from pcal_kernel.vlbi.cross_spectra import CrossSpectra

TRIALS = 4000


def drawn(sectors, channels, snr, seed=0):
    times = np.arange(sectors) + 0.5
    fringe = np.exp(2j * np.pi * (0.0371 * np.arange(channels) + 0.113 * times[:, None]))
    noise = np.random.default_rng(seed).normal(size=(sectors, channels, 2)) @ [1, 1j]
    spectra = (noise + snr * fringe / np.sqrt(noise.size)).astype(np.complex64)
    return CrossSpectra(spectra, 1 * u.GHz, 8 * u.GHz, times * u.s, np.ones(sectors) * u.s)


def padded_fft(data):
    return np.abs(np.fft.fft2(data.spectra, [4 * size for size in data.spectra.shape])).argmax()


def seconds(work, data):
    return min(repeat(partial(work, data), timer=process_time, number=1, repeat=5))


def main(files):
    cases = {path: read_cross_spectra(path) for path in files} or {
        f"{sectors} × {channels}, S/N {snr}": drawn(sectors, channels, snr)
        for sectors, channels in [(60, 512), (120, 4096)]
        for snr in (0, 100)
    }
    for name, data in cases.items():
        ours, peer = seconds(find_fringe, data), seconds(padded_fft, data)
        print(f"{name}: {ours * 1e3:.1f} ms, {ours / peer:.2f} of the padded FFT's time")
    if not files:
        chances = np.array([find_fringe(drawn(32, 64, 0, seed)).false_detection for seed in range(TRIALS)])
        for stated in (0.1, 0.01, 0.001):
            print(f"noise alone, false_alarm {stated}: {np.sum(chances < stated)} of {TRIALS} detected")


if __name__ == "__main__":
    main(sys.argv[1:])
