import numpy as np

from pcal_kernel.noise.transfer import transfer_diode


def test_a_short_run_loses_a_wild_scan_and_seldom_a_good_one():
    rng = np.random.default_rng(5)
    caught = lost = 0
    for _ in range(300):
        a, b = rng.normal(10, 0.3, (2, 8))
        lost += not transfer_diode(a, b, 70).used.all()
        a[0] *= 1.5
        caught += not transfer_diode(a, b, 70).used[0]
    assert caught > 270
    assert lost < 9
