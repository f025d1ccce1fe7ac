"""A file that is given to the wrong stage is sent to the right one."""

import pytest

from pcal_kernel import InputError, read_cross_spectra, read_delays, read_offsets, read_scans
from pcal_kernel.formats.array import read_catalog
from pcal_kernel.formats.noise_files import read_noise

COR = "vlbi/yamaguchi/YAMAGU32_YAMAGU34_2022154135100_all.cor"


@pytest.mark.filterwarnings("ignore::pcal_kernel.errors.PcalWarning")
@pytest.mark.parametrize(
    ("read", "file", "advice"),
    [
        (read_noise, COR, "pcal report fringe-search"),
        (read_noise, "vlbi/geodesy/20230511-r41102_MEDICINA_WETTZELL.csv", "pcal report baseline"),
        (read_noise, "pointing/mmt/k_and_e.dat", "pcal report model-selection"),
        (read_catalog, "vlbi/geodesy/20230511-r41102.tgz", "pcal report baseline"),
        (read_catalog, "noise/torun32m/Trc.rxg", "pcal report noise-eta"),
        (read_catalog, "vlbi/calc/ma008_1.calc", "no report reads"),
        (read_cross_spectra, "noise/torun32m/ec071mtr.log", "pcal report noise-eta"),
        (read_cross_spectra, "scans/hartrao26m/hydra_a_2280.fits", "pcal report drift-curve"),
        (read_cross_spectra, "vlbi/sked/position.cat", "pcal report vlbi-budget"),
        (read_delays, "vlbi/sked/lim002.skd", "pcal report vlbi-budget"),
        (read_delays, COR, "pcal report fringe-search"),
        (read_scans, "pointing/srt64m/err2018.116", "pcal report model-selection"),
        (read_scans, "pointing/iram30m/pointing-2012-04A.log", "pcal report model-selection"),
        (read_scans, "pointing/models/eff_mdlpo.ctl", "stored_model=FILE"),
        (read_offsets, "pointing/models/Medicina_PointingModel.xml", "stored_model=FILE"),
        (read_offsets, "pointing/rubin_auxtel/at_20220406_fauto.mod", "stored_model=FILE"),
        (read_offsets, "noise/torun32m/Trc.rxg", "pcal report noise-eta"),
    ],
)
def test_the_message_names_the_report_that_reads_the_file(real, read, file, advice):
    with pytest.raises(InputError, match=advice):
        read(real / file)


def test_offsets_with_their_peaks_do_not_pass_for_scans(tmp_path):
    rows = "".join(f"S{n},{40 * n},{20 + 5 * n},{n},{-n},1.5\n" for n in range(8))
    (path := tmp_path / "offsets.csv").write_text("source,az,el,d_xel [arcsec],d_el [arcsec],peak [K]\n" + rows)
    with pytest.raises(InputError, match="finished offsets, not scans"):
        read_scans(path)


def test_a_fault_in_the_stages_own_file_is_told_as_it_is(tmp_path):
    (path := tmp_path / "delays.csv").write_text("ra,dec,delay [ns]\n10,20,3\n30,40,5\n")
    with pytest.raises(InputError, match="no column for time"):
        read_delays(path)
