"""Forces with tables, which the first release could not tell apart.

`python release_0_1_tables.py FOLDER`, with that release, wrote `data/release-0.1.0/tables.zip`.
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import redxr

OSC = redxr.Oscillator()
SPRING, WIDTH = OSC.mass * OSC.omega0**2, OSC.sigma_x
FIELD = redxr.VacuumField(n_modes=60, band=(0.7e16, 1.6e16))


def stiffer(extra):
    """Within 80 widths. The ends of all these tables, which are all that a repr shows, agree."""
    grid = np.arange(-1000, 1001) * (WIDTH / 10)
    table = (grid, np.where(abs(grid) < 80 * WIDTH, -extra * SPRING * grid, 0.0))

    def tabulated(x):
        u = min(max((x - table[0][0]) / (table[0][1] - table[0][0]), 0.0), 1999.0)
        i = int(u)
        return table[1][i] + (u - i) * (table[1][i + 1] - table[1][i])

    return redxr.Force(tabulated)


def run(extra, particles=3, seed=1):
    system, chunks = redxr.Oscillator(forces=[stiffer(extra)]), {"particle": 2, "time": 3}
    times = {"duration": 5e-15, "sample_every": 1e-15, "initial": (WIDTH, 0)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", redxr.ValidityWarning)
        return redxr.simulate(system, FIELD, particles=particles, seed=seed, chunks=chunks, **times)


def swept(extra):
    return redxr.sweep(lambda seed: run(extra, seed=seed), seed=[1, 2])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run(0.1).red.save(Path(folder, "run.zarr"))
        swept(0.1).red.save(Path(folder, "swept.zarr"))
        shutil.make_archive(str(Path(sys.argv[1], "tables")), "zip", folder)
