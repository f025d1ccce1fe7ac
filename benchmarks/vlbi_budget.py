"""Time a day's budget as baselines and times grow: `python benchmarks/vlbi_budget.py`.

The peer is astropy's AltAz frame, giving only the elevations of the same 20 stations at the same times.
"""

from time import process_time
from timeit import repeat

import numpy as np
from astropy import units as u
from astropy.coordinates import AltAz

from pcal_kernel import vlbi_budget
from pcal_kernel.sky.earth import offline
from pcal_kernel.sky.sources import source


def day(stations, hours):
    rng = np.random.default_rng(1)
    sites = zip(rng.uniform(-180, 180, stations), rng.uniform(20, 70, stations), strict=True)
    antennas = {f"S{n}": {"site": f"{x},{y}", "sefd": 1000, "opacity": 0.02} for n, (x, y) in enumerate(sites)}
    return vlbi_budget(antennas=antennas, source="1803+784", flux=1, size=0.3, hours=hours)


def seconds(work, count=5):
    return min(repeat(work, timer=process_time, number=1, repeat=count))


def main():
    plan = day(20, 24)
    with offline():
        frames = [AltAz(obstime=plan.seen.time, location=each.station.location) for each in plan.array]
        target = source("1803+784")
        target.transform_to(frames[0])
        peer = seconds(lambda: [target.transform_to(frame).alt.to(u.deg) for frame in frames], 1)
    print(f"astropy's elevations of 20 stations over 24 h: {peer:.2f} s")
    for stations, hours in ((10, 24), (20, 24), (40, 24), (20, 96)):
        cells, took = day(stations, hours).bands[0].day.size, seconds(lambda s=stations, h=hours: day(s, h))
        each = f"{1e9 * took / cells:.0f} ns per baseline and minute"
        print(f"{stations} stations, {hours} h: {took:.3f} s ({took / peer:.3f} of the peer), {each}")


if __name__ == "__main__":
    main()
