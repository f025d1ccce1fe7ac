"""Reading .cor files, and pcal's own cross-spectra."""

import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u

from pcal_kernel import InputError, PcalWarning, find_fringe, read_cross_spectra, write_cross_spectra


def cor(sectors=4, points=16, stamps=(100, 102, 104, 106)):
    header = bytearray(256)
    struct.pack_into("<4siiIdii", header, 0, b"\x83\xf9\xa2\x3e", 0x01030000, 1, 4096_000_000, 8e9, points, sectors)
    header[32:35], header[80:83], header[128:133] = b"ONE", b"TWO", b"3C273"
    struct.pack_into("<i4xdd", header, 208, 90, 1e-6, 1e-13)
    rng = np.random.default_rng(0)
    return bytes(header) + b"".join(
        struct.pack("<4i96xf12x", stamp, 0, stamp + 2, 0, 1.9) + rng.normal(1, 0.01, 16).astype("<f4").tobytes()
        for stamp in stamps
    )


def read(tmp_path, content):
    (tmp_path / "scan.dat").write_bytes(content)
    return read_cross_spectra(tmp_path / "scan.dat")


@pytest.mark.parametrize("stamps", [(100, 102, 104, 106), (0, 102, 104, 106), (100, 0, 104, 0)])
def test_a_cor_file_is_told_by_its_content(tmp_path, stamps):
    data = read(tmp_path, cor(stamps=stamps))
    assert (data.stations, data.source, data.start, data.sample_rate) == (("ONE", "TWO"), "3C273", 100, 4096 * u.MHz)
    assert data.times.value.tolist() == [1, 3, 5, 7] and data.spectra.mean() == pytest.approx(8 + 8j, rel=0.01)
    assert data.clocks[1].at(100) == pytest.approx(1e-6 + 1e-12, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "content, words",
    [
        (cor(sectors=2**31 - 1), "promises"),
        (cor(points=2**30), "promises"),
        (cor()[:-1], "promises"),
        (cor()[:100], "within its header"),
        (cor(sectors=-1), "cannot be"),
        (cor(stamps=(100, 104, 102, 106)), "sector 2 is dated before"),
        (b"az,el\n1,2\n", "neither"),
    ],
    ids=range(7),
)
def test_damage_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=f"scan.dat: .*{words}"):
        read(tmp_path, content)


def test_bytes_beyond_the_headers_count_are_mentioned(tmp_path):
    with pytest.warns(PcalWarning, match="192 bytes"):
        assert len(read(tmp_path, cor(sectors=3)).times) == 3


def test_our_own_form_keeps_everything_and_guards_its_version(tmp_path):
    data = replace(read(tmp_path, cor()), stations=("山口", "B"), meta={"simulated": True})
    path = write_cross_spectra(data, tmp_path / "own.fits")
    back = read_cross_spectra(path)
    assert all(np.all(value == getattr(back, name)) for name, value in vars(data).items())
    content = path.read_bytes()
    with pytest.raises(InputError, match="newer pcal"):
        read(tmp_path, content.replace(b'"format_version": 1', b'"format_version": 9'))
    with pytest.raises(InputError, match="promises"):
        read(tmp_path, content.replace(b"NAXIS2  =" + b"4".rjust(21), b"NAXIS2  =" + b"4000000000".rjust(21)))
    with pytest.raises(InputError, match="is an input"):
        write_cross_spectra(data, path, inputs=path)


@pytest.mark.filterwarnings("ignore::pcal_kernel.PcalWarning")
def test_any_spoilt_word_gives_a_finite_fringe_or_a_refusal(tmp_path):
    for place in range(0, 448, 4):
        for word in (b"\xff\xff\xff\x7f", b"\0\0\0\0"):
            with suppress(InputError):
                fringe = find_fringe(read(tmp_path, cor()[:place] + word + cor()[place + 4 :]))
                assert np.isfinite([fringe.snr, fringe.delay.value, fringe.fringe_rate.value]).all()
