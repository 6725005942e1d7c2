"""A swept parameter that is named like a part of an analysis's result."""

import numpy as np
import pytest
import xarray as xr

import redxr
from tests.support import results
from tests.support.helpers import rough_spectrum
from tests.support.results import RESULTS, result_of, warm

OF_ONE_RUN = ("modes", "fields", "vacuum_map", "steady", "decorrelated")


def joined(run, name):
    """Two equal runs along `name`."""
    labels = xr.DataArray([4.0, 6.0], dims=name, name=name)
    ds = xr.concat([run, run], labels, data_vars="all", coords="minimal", compat="override")
    return ds.assign_coords(model=ds.model.broadcast_like(labels).variable)


@pytest.mark.parametrize("analysis", [name for name in RESULTS if name not in OF_ONE_RUN])
@pytest.mark.filterwarnings("ignore:.*over the survivors")
@rough_spectrum
def test_an_analysis_works_or_names_a_remedy_that_does(analysis, monkeypatch):
    single = result_of(analysis)
    runs = {n: getattr(results, n)() for n in ("record", "dense", "plane", "hydrogen", "slits")}
    (source,) = runs.keys() & {*RESULTS[analysis].__code__.co_names}
    own = [single.name] if isinstance(single, xr.DataArray) else single.data_vars
    names = {*single.coords, *single.dims, *own}
    swept = joined(runs[source], "own")

    def found_with(name):
        monkeypatch.setattr(results, source, lambda: swept.rename(own=name))
        return RESULTS[analysis]()

    expected = found_with("free").compute()
    for name in sorted(names - {*runs[source].variables}):
        try:
            found = found_with(name)
        except ValueError as error:
            if f'ds.rename({name}="swept_{name}")' not in str(error):
                raise
        else:
            assert name not in found.coords or found[name].values.tolist() == [4, 6], name
            np.testing.assert_array_equal(found, expected)


def test_the_remedy_for_a_sweep_of_the_energy_gives_each_runs_moments():
    def run(energy):
        return warm(0, redxr.Oscillator(omega0=f"{energy} eV"))

    ds = redxr.sweep(run, energy=[4, 6]).compute()
    for part in (ds, ds.sel(energy=4)):
        with pytest.raises(ValueError, match='ds.rename.energy="swept_energy".'):
            part.red.moments()
    found = ds.rename(energy="swept_energy").red.moments().energy.sel(swept_energy=6)
    assert found.item() == pytest.approx(run(6).red.moments().energy.values, rel=1e-9, abs=0)
    assert ds.red.histogram("energy", 5).energy_bin.max() < 1e-16  # of the variable, in J


def test_a_sweep_refuses_the_name_of_a_variable():
    with pytest.raises(ValueError, match="'own' already names a part"):
        redxr.sweep(lambda own: warm(0).assign(own=1.0), own=[1, 2])


def test_no_whole_number_is_rounded_in_a_coordinate():
    with pytest.raises(ValueError, match="would be rounded"):
        redxr.sweep(lambda tag: warm(0), tag=[2**63 + 5, -1])


def test_long_and_short_seeds_stay_exact_in_a_sweep_and_its_archive(tmp_path):
    def run(seed):
        return redxr.simulate(redxr.Oscillator(), redxr.VacuumField(n_modes=500), seed=seed)

    seeds = [2**63 + 5, 7]
    ds = redxr.sweep(run, seed=seeds)
    ds.red.save(tmp_path / "a.zarr")
    for found in (ds, redxr.open_zarr(tmp_path / "a.zarr")):
        assert found.seed.values.tolist() == seeds
    assert redxr.sweep(run, seed=[2**63, 7]).seed.dtype == float
