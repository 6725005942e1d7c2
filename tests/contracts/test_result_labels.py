"""Every result says what it is, and in what unit."""

import numpy as np
import pint
import pytest
import xarray as xr

import redxr
from tests.support.helpers import OSC, broad, quietly, rough_spectrum
from tests.support.results import RESULTS, record, result_of

UNIT = pint.UnitRegistry().Unit
pytestmark = pytest.mark.filterwarnings("ignore:.*over the survivors")


def test_every_analysis_is_among_the_results():
    assert {name for name in vars(type(xr.Dataset().red)) if name[0] != "_"} == {
        *RESULTS,
        "save",
        "plot",
        "animate",
    }


@pytest.mark.parametrize("name", RESULTS)
@rough_spectrum
def test_each_variable_has_a_title_and_a_unit_that_pint_reads(name):
    result = result_of(name)
    ds = result.to_dataset() if isinstance(result, xr.DataArray) else result
    measured = [n for n, each in ds.coords.items() if each.ndim and each.dtype.kind == "f"]
    counts = {"samples", "outside", "excluded", "error"} & {*ds.coords}
    for each in [*ds.data_vars, *measured, *counts]:
        assert "_" not in ds[each].attrs["long_name"].replace("L_z", ""), each
        UNIT(ds[each].attrs["units"])


@pytest.mark.parametrize("unit", ["V/m", "rad/s", "1/m", "m^2", "kg m/s", "N*m", "1"])
def test_a_density_has_the_inverse_unit(unit):
    ds = record().assign(own=record().x.assign_attrs(units=unit))
    density = ds.red.histogram("own", 3, (-1, 1))
    assert UNIT(density.attrs["units"]) * UNIT(unit) == UNIT("")
    assert density.error.attrs["units"] == density.attrs["units"]


@pytest.mark.parametrize("var", ["x", "p", "field"])
def test_a_spectrum_integrates_to_the_square_of_the_unit(var):
    times = np.arange(1500) * OSC.period / 3
    system = broad(reaction=0.01)
    field = redxr.VacuumField(n_modes=500, band=system.band(30))
    arguments = {"times": times, "initial": "steady", "variables": [var], "particles": 2}
    ds = quietly(system, field, seed=1, **arguments).compute()
    assert UNIT(ds.red.spectrum(var).units) * UNIT("rad/s") == UNIT(ds[var].units) ** 2


def test_sections_of_runs_with_different_times_each_have_their_own_start():
    system = broad()
    times = np.arange(400) * system.transient_time / 1010

    def run(delay):
        field = redxr.VacuumField(n_modes=500)
        return redxr.simulate(system, field, seed=1, times=times + delay, initial="steady")

    found = redxr.sweep(run, delay=[0, 1e-14]).compute().red.sections(2, 5, spacing=0.2)
    starts = found.start.transpose("delay", "section").values
    np.testing.assert_allclose(starts[1] - starts[0], 1e-14)
