"""Dask's setting array.query-planning, in processes of their own, as Dask reads it only once."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

WORKFLOW = """
import dask, xarray, redxr
system, field = redxr.Oscillator(), redxr.VacuumField(n_modes=500)
def run(particles, seed=1):
    return redxr.simulate(system, field, particles=particles, seed=seed, chunks={"particle": 20})
run(range(40)).red.save("first.zarr")
run(range(80, 120)).red.save("second.zarr")
parts = [redxr.extend("first.zarr", particles=80), redxr.open_zarr("second.zarr")]
merged = redxr.merge(parts)
swept = redxr.sweep(lambda draw: run(120, draw), draw=[1, 2])
plain = run(120).x.std()
widths = dask.compute(merged.red.moments().sigma_x, swept.red.moments().sigma_x[0], plain)
merged.red.plot.histogram()
print(*(f"{float(each):.9e}" for each in widths))
"""


def with_planning(code, folder):
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True", "MPLBACKEND": "agg"}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_everything_works_as_the_setting_is_switched_off_with_a_warning(tmp_path):
    result = with_planning(WORKFLOW, tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("switched off Dask's array.query-planning") == 1
    merged, swept, plain = result.stdout.split()
    assert merged == swept == plain


def test_once_dask_has_read_the_setting_the_refusal_names_it(tmp_path):
    error = with_planning(f"import dask.array\n{WORKFLOW}", tmp_path).stderr.splitlines()[-1]
    assert error.startswith("RuntimeError: redxr does not work with Dask's array.query-planning")
