"""The observatories' own results, in arcsec; docs/validation.md gives their origins."""

from typing import NamedTuple


class Owner(NamedTuple):
    file: str
    model: str
    values: list
    rms: float
    tolerance: float
    sigmas: tuple = ()


SARDINIA = Owner(
    "pointing/srt64m/err2018.116",
    "fs:P1,P3,P4,P5,P6,P7,P8,P11,P13,P14",
    [-8267.200, -25.326, -12.077, -2.408, 0.459, 302.129, 327.536, 51.821, -0.053, 0.555],
    4.644,
    0.05,
    (2.052, 2.708, 3.173, 0.328, 0.375, 5.943, 4.617, 4.387, 0.621, 0.669),
)
MMT = Owner(
    "pointing/mmt/k_and_e.dat",
    "tpoint:IA,IE,NPAE,CA,AN,AW,TF,TX",
    [1209.2612, -2.9933, -3.4724, -5.9455, 2.4950, -10.3347, 21.4118, -2.7165],
    0.932,
    0.01,
)
RUBIN = Owner(
    "pointing/rubin_auxtel/AT_point_data_20220406_tw004_corr.dat",
    "tpoint:IA,IE,AN,AW,TX10,CA",
    [-292.0063, -213.0469, 39.1647, 70.8896, -6.8641, 90.9256],
    3.1416,
    0.05,
)


def tpoint_reference(path):
    """Names, values and sigmas of the fitted terms in a .mod file, read without pcal."""
    rows = [line[2:].split() for line in path.read_text().splitlines()[2:-1] if line[1] != "="]
    return [row[0] for row in rows], [float(row[1]) for row in rows], [float(row[2]) for row in rows]
