"""Stepped sweeps. `python first_sweeps.py FOLDER`, with release 0.1.0, wrote `first_sweeps.zip`."""

import shutil
import sys
import tempfile
from pathlib import Path

import redxr
from tests.releases.release_0_1 import quartic

FIELD = redxr.VacuumField(n_modes=300, band=(0.7e16, 1.7e16))


def chained(**size):
    """In several blocks of times, and with an integrator that no coordinate records."""

    def at(steps_per_period):
        stepper = redxr.Stepper(steps_per_period=steps_per_period)
        return quartic(field=FIELD, integrator=stepper, **size)

    return redxr.sweep(at, steps_per_period=[20, 30])


def costly():
    """Its default chunks are not those of later releases."""
    size = {"particles": 100, "duration": 1e-10, "sample_every": None, "chunks": None}
    return redxr.sweep(lambda beta: quartic(beta, field=FIELD, **size), beta=[0.001, 0.002])


def unrecorded():
    """Nothing in its archive tells the second run's start."""
    return redxr.sweep(lambda k: quartic(field=FIELD, initial=(k * 1e-9, 0)), k=[1, 2])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for make in (chained, costly, unrecorded):
            make().red.save(Path(folder, f"{make.__name__}.zarr"))
        shutil.make_archive(str(Path(sys.argv[1], "first_sweeps")), "zip", folder)
