"""Datasets that have been through other hands: other units, NetCDF files and `xr.concat`."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pint_xarray
import pytest
import xarray as xr

import redxr
from redxr import VacuumField, ValidityWarning, simulate
from redxr.ensemble.dataset import RunData, is_as_simulated
from tests.support.helpers import (
    FIELD,
    OSC,
    broad,
    oscillator,
    quietly,
)

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")
    import netCDF4

WIDE = broad(reaction=1e-2)


def record(seed=1):
    return simulate(
        WIDE,
        VacuumField(n_modes=500, band=WIDE.band(30)),
        particles=6,
        seed=seed,
        sample_every=WIDE.transient_time / 8,
        variables=("x", "p", "field"),
    )


@cache
def in_si():
    return record().compute()


def labelled(ds):
    def scaled(name, factor, unit):
        return ds[name].dims, ds[name].data * factor, {"units": unit}

    return ds.assign(
        x=scaled("x", 1e9, "nm"),
        p=scaled("p", 1e5, "g cm s-1"),
        field=scaled("field", 1e-5, "kV/cm"),
    ).assign_coords(
        time=scaled("time", 1e15, "femtosecond"), omega0=scaled("omega0", 1e-12 / 2 / np.pi, "THz")
    )


def quantified(ds):
    return (
        ds.pint.quantify()
        .pint.to(x="nm", p="g cm/s", field="kV/cm", mass="g")
        .pint.to(time=pint_xarray.unit_registry.fs)
    )


def same(found, expected):
    found, expected = (
        each.to_dataset(name="value") if isinstance(each, xr.DataArray) else each
        for each in (found, expected)
    )
    for name, wanted in expected.variables.items():
        assert found[name].attrs.get("units") == wanted.attrs.get("units")
        if wanted.dtype.kind in "fc":
            size = np.abs(np.nan_to_num(wanted.values)).max()
            np.testing.assert_allclose(found[name].values, wanted.values, 1e-6, 1e-9 * size)


ANALYSES = {
    "steady": lambda red: red.steady(),
    "energy": lambda red: red.energy(),
    "envelope": lambda red: red.envelope(),
    "moments": lambda red: red.steady().red.moments(),
    "higher_moments": lambda red: red.higher_moments("p"),
    "expectation": lambda red: red.expectation(),
    "quadratures": lambda red: red.quadratures(),
    "power_balance": lambda red: red.power_balance(),
    "histogram": lambda red: red.histogram("x", 7),
    "phase_space": lambda red: red.phase_space(5),
    "reconstruction": lambda red: red.reconstruction(7),
    "autocorrelation": lambda red: red.autocorrelation(),
    "fields": lambda red: red.fields(2),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_is_the_same_in_any_units(name):
    expected = ANALYSES[name](in_si().red)
    for change in (labelled, quantified):
        same(ANALYSES[name](change(in_si()).red), expected)


@pytest.mark.parametrize("change", [labelled, quantified])
def test_conversion_is_lazy(change, no_compute):
    assert change(record()).red.moments().energy.chunks is not None


@pytest.mark.parametrize("change", [labelled, quantified])
def test_pictures_saves_merges_and_sweeps_follow_the_units(change, tmp_path):
    ds, other = in_si(), record(2).compute()
    lines = [each.red.plot.trajectory(ax=plt.subplots()[1])[-1] for each in (ds, change(ds))]
    np.testing.assert_allclose(*(line.get_xydata() for line in lines), atol=1e-9)
    same(change(ds).red.save(tmp_path / "run.zarr").red.energy(), ds.red.energy())
    same(redxr.merge([change(ds), other]), redxr.merge([ds, other]))
    swept = redxr.sweep(lambda case: change(ds) if case else ds, case=[0, 1])
    np.testing.assert_allclose(swept.x[1], ds.x, rtol=1e-12)


def test_a_unit_of_another_dimension_is_refused():
    ds = in_si()
    with pytest.raises(ValueError, match="'x', with units='ns', has the dimension of s"):
        ds.assign(x=ds.x.assign_attrs(units="ns")).red.moments()
    with pytest.raises(ValueError, match="'omega0' contradicts"):
        ds.assign_coords(omega0=ds.omega0.assign_attrs(units="Hz")).red.moments()


def test_a_variable_of_the_user_keeps_its_unit():
    ds = in_si().assign(gap=(in_si().x * 1e9).assign_attrs(units="nm"))
    found = ds.red.histogram("gap", 2, ("-0.1 um", "0.1 um"))
    np.testing.assert_allclose(found.gap_bin, [-50, 50])
    odd = ds.assign(gap=ds.gap.assign_attrs(units="arb. units"))
    assert odd.red.histogram("gap", 2, (odd.gap.min(), odd.gap.max())).gap_bin.units == "arb. units"
    other = record(2).assign(gap=record(2).x)
    with pytest.raises(redxr.ArchiveError, match="differ in units"):
        redxr.merge([ds, other])


DRAWN = 2**53 - 111


def plane(seed=DRAWN):
    return simulate(oscillator(dimensions=2), FIELD, particles=3, seed=seed, times=[1e-13, 2e-13])


KINDS = {
    "run": lambda path: plane(),
    "archive": lambda path: plane().red.save(path),
    "merged": lambda path: redxr.merge([plane(), plane(5)]),
    "sweep": lambda path: redxr.sweep(lambda case: plane(), case=["a", "b"]).sel(case="a"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_netcdf_file_gives_the_run_back(kind, tmp_path):
    ds = KINDS[kind](tmp_path / "run.zarr").compute()
    for engine in ("netcdf4", "scipy"):  # the second writes NetCDF3
        ds.to_netcdf(tmp_path / engine, engine=engine)
        back = xr.load_dataset(tmp_path / engine, engine=engine)
        xr.testing.assert_equal(back, ds)
        xr.testing.assert_equal(back.red.modes(1), plane().red.modes(1))
    ds.to_zarr(tmp_path / "plain", consolidated=False)  # it would warn of characters
    assert redxr.open_zarr(tmp_path / "plain").seed.dtype == np.uint64


def test_no_netcdf_file_has_the_strings_on_which_the_library_crashes(tmp_path):
    ds = plane()
    for each in (*(make(tmp_path / "zarr") for make in KINDS.values()), ds.red.modes(0)):
        each.to_netcdf(tmp_path / "run.nc", engine="netcdf4")
        with netCDF4.Dataset(tmp_path / "run.nc") as file:
            assert [name for name, stored in file.variables.items() if stored.dtype is str] == []


def test_a_large_seed_is_never_rounded(tmp_path):
    plane(2**60 + 1).to_netcdf(tmp_path / "run.nc")
    back = xr.load_dataset(tmp_path / "run.nc")
    assert back.seed.item() == 2**60 + 1
    with pytest.raises(ValueError, match="may have been rounded"):
        back.assign_coords(seed=float(back.seed)).red.modes(0)


def part(first, temperature=0.0):
    field = VacuumField(n_modes=500, temperature=temperature)
    return quietly(OSC, field, particles=range(first, first + 200), seed=1)


def carelessly(*runs):
    return xr.concat(runs, "particle", data_vars="all", coords="minimal", compat="override")


def test_a_join_that_keeps_both_physics_is_called_a_mixture():
    joined = xr.concat([part(0), part(200, 3e5)], "particle", coords="different", compat="equals")
    with pytest.warns(ValidityWarning, match="their mixture"):
        joined.red.moments()


def test_a_lazy_join_that_drops_some_physics_is_refused(tmp_path):
    cold, warm = part(0), part(200, 1.0)
    for runs in ((cold, warm), (cold.red.save(tmp_path / "a"), warm.red.save(tmp_path / "b"))):
        with pytest.raises(ValueError, match="runs of different physics"):
            carelessly(*runs).red.energy()
        carelessly(*runs).isel(particle=slice(200)).red.moments()


def test_a_computed_join_that_drops_some_physics_shows_in_its_samples():
    with pytest.warns(ValidityWarning, match="x differs in size between some particles"):
        carelessly(part(0), part(200, 5e5)).compute().red.moments()


def test_sound_joins_and_differences_raise_no_alarm():
    joined = carelessly(part(0), part(200))
    assert joined.compute().red.moments().samples == joined.red.moments().samples == 400
    warm = carelessly(part(0, 1e4), part(200, 1e4))
    difference = joined.assign(x=joined.x.copy(data=warm.x.data - joined.x.data))
    assert difference.red.moments().samples == 400


def test_one_gap_in_a_long_record_is_seen_wherever_it_is():
    for place in (0, 2**15 - 1, 2**15, 69_998):
        times = np.arange(70_000.0) + (np.arange(70_000) > place)
        assert RunData(xr.Dataset(coords={"time": times})).steps == (1, 2)


def test_a_persisted_run_needs_no_tests_of_its_samples():
    step = OSC.transient_time / 80
    ds = simulate(
        OSC, FIELD, particles=100, seed=1, duration=80 * step, sample_every=step
    ).persist()
    assert is_as_simulated(ds.isel(time=slice(3, None)), "xp")
    assert not is_as_simulated((2 * ds).isel(time=slice(3, None)).persist(), "xp")
