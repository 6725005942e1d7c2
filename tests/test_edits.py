"""Particular edits: those that have a right answer get it, and the others a true warning."""

from collections import deque
from functools import cache

import numpy as np
import pytest
import xarray as xr
from atoms import AVERAGED, atoms
from helpers import FIELD, OMEGA, OSC, broad, quietly, rough_spectrum

import redxr
from redxr import ValidityWarning, simulate

WIDE = broad()
LENGTH = 2**0.5 * OSC.sigma_x
STIFFNESS = 0.2 * OSC.sigma_x * OSC.sigma_p * OMEGA / LENGTH**4


@cache
def sparse(periods):
    arguments = {"particles": 8, "seed": 1, "initial": "steady"}
    field = redxr.VacuumField(n_modes=1000, band=WIDE.band(60))
    return simulate(WIDE, field, sample_every=periods * WIDE.period, **arguments).compute()


@rough_spectrum
@pytest.mark.parametrize("periods", [5.2, 5.45, 5])
@pytest.mark.parametrize(("factor", "offset"), [(-1, 0), (3, 0), (-1e-6, 0), (1, 5)])
def test_the_spectrum_of_a_multiple_of_x_is_that_of_x(periods, factor, offset):
    ds = sparse(periods)
    expected = ds.red.spectrum()
    edited = ds.assign(x=factor * ds.x + offset * OSC.sigma_x).chunk(particle=3)
    found = edited.red.spectrum().compute() / factor**2
    assert float(found.idxmax("omega")) == pytest.approx(OMEGA, abs=WIDE.linewidth / 2)
    # An offset's products with the ends of the record remain, but not its own, far higher line.
    if periods != 5:  # at whole periods x alone has half of the samples, and so other noise
        assert abs(found - expected).max() < (0.1 if offset else 0.02) * expected.max()


@rough_spectrum
def test_sparse_samples_of_x_and_p_that_are_no_pair_are_warned_of():
    ds = sparse(5.2)
    for x in (abs(ds.x), ds.x.roll(particle=1), ds.x.roll(time=1)):
        with pytest.warns(ValidityWarning, match="no longer describe one motion"):
            ds.assign(x=x).red.autocorrelation()


@cache
def in_a_users_well():
    force = redxr.Force(lambda x: -4 * STIFFNESS * x**3, potential=lambda x: STIFFNESS * x**4)
    start = (np.linspace(0.5, 1, 6) * LENGTH, 0)
    system, times = redxr.Oscillator(forces=[force]), np.arange(3) * 1e-16
    return quietly(system, None, particles=6, initial=start, times=times, chunks={"particle": 3})


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_stale_potential_is_warned_of_and_a_fresh_one_is_not(is_lazy):
    ds = in_a_users_well() if is_lazy else in_a_users_well().compute()
    mirrored = ds.x.variable.isel(particle=slice(None, None, -1))
    for x in (2 * ds.x, mirrored, ds.x.copy(data=ds.x.data + LENGTH)):
        with pytest.warns(ValidityWarning, match="'potential' does not belong"):
            ds.assign(x=x).red.energy().compute()
    xr.testing.assert_allclose(ds.assign(x=-ds.x).red.energy(), ds.red.energy(), atol=0)
    doubled = ds.assign(x=2 * ds.x, potential=16 * ds.potential).isel(time=0, particle=-1)
    quantum = 2 * OSC.sigma_x * OSC.sigma_p * OMEGA
    assert float(doubled.red.energy()) / quantum == pytest.approx(3.6)


def test_a_stale_potential_is_noticed_in_an_archive_whose_code_cannot_run(path, monkeypatch):
    in_a_users_well().red.save(path)
    monkeypatch.setattr("redxr.analysis.oscillator.stored_potential.RECENT_USER_CODE", deque())
    ds = redxr.open_zarr(path).compute()
    for sound in (ds.isel(time=1), ds.astype("float32")):
        sound.red.energy()
    with pytest.warns(ValidityWarning, match="has been replaced and the stored 'potential'"):
        ds.assign(x=2 * ds.x).red.energy()


def test_an_atoms_stored_elements_go_stale_too():
    ds = atoms(orbits=[1], variables=("x", "p", "energy", "angular_momentum")).compute()
    with pytest.warns(ValidityWarning, match="stored '(energy|angular_momentum)' does not belong"):
        ds.assign(p=0.9 * ds.p).red.elements()


@cache
def ionising():
    return atoms(taus=[0.05, 0.3], particles=60, integrator=AVERAGED).compute()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda ds: ds.where(ds.energy < 0), "is masked"),
        (lambda ds: ds.where(ds.energy < 0, drop=True), "is masked|were picked"),
        (lambda ds: ds.dropna("particle", subset=["energy"]), "were picked"),
        (lambda ds: ds.where(ds.energy < 0).fillna(0), "contradicts 'status'"),
    ],
)
def test_no_way_of_hiding_lost_atoms_raises_the_survival_unseen(edit, words):
    with pytest.warns(ValidityWarning, match=words):
        edit(ionising()).red.survival()


def test_the_reason_for_a_missing_error_is_the_true_one():
    with pytest.warns(ValidityWarning, match="over the survivors"):
        lost = ionising().isel(time=-1).red.mean_elements()
    ds = simulate(OSC, FIELD, particles=1000, seed=1).compute()
    with pytest.warns(ValidityWarning, match="left out"):
        masked, few = (
            part.where(part.particle < 4).red.moments() for part in (ds, ds.isel(particle=slice(6)))
        )
    at_rest = simulate(OSC, FIELD, particles=1000, seed=1, times=[0]).red.moments()
    reasons = [
        (lost.energy_error, "too few particles survive"),
        (masked.excess_kurtosis_error, "the others are masked"),
        (few.energy_error, "are masked or edited"),
        (at_rest.excess_kurtosis_error, "all samples are equal"),
        (ionising().isel(particle=[0]).red.survival().survival_error, "under two particles"),
        (ds.isel(particle=slice(3)).red.moments("time").sigma_x_error, "several"),
    ]
    for error, words in reasons:
        assert error.isnull().any(), words
        assert words in error.attrs["comment"]


def test_masked_atoms_are_not_called_lost():
    ds = ionising()
    with pytest.warns(ValidityWarning, match="NaN: lost, masked"):
        ds.where(ds.particle < 30).red.mean_elements()


def test_times_that_were_counted_from_a_later_start_are_warned_of():
    late = simulate(OSC, FIELD, particles=3, seed=1, sample_every=1e-13).isel(time=slice(5, None))
    with pytest.warns(ValidityWarning, match="differ at time 0"):
        late.assign_coords(time=late.time - late.time[0]).red.moments().compute()


def test_interpolation_is_noticed_in_a_list_of_times_that_is_too_long_to_record():
    times = np.linspace(1e-13, 2e-13, 1500)
    ds = simulate(OSC, FIELD, seed=1, times=times).compute()
    ds.isel(time=slice(7, None, 7)).red.energy()
    with pytest.warns(ValidityWarning, match="was not sampled at"):
        ds.interp(time=(times[1:] + times[:-1]) / 2).red.energy()


def later(temperature, first):
    field = redxr.VacuumField(n_modes=500, temperature=temperature)
    times = (first + np.arange(3)) * 4e-13
    return quietly(OSC, field, particles=200, seed=1, times=times, initial="steady")


def test_a_join_in_time_that_drops_some_physics_is_noticed():
    def joined(temperature):
        runs = [later(0, 0), later(temperature, 3)]
        return xr.concat(runs, "time", data_vars="all", coords="minimal", compat="override")

    assert joined(0).compute().red.moments().samples == joined(0).red.moments().samples == 1200
    with pytest.raises(ValueError, match="runs of different physics"):
        joined(1e5).red.moments()
    with pytest.warns(ValidityWarning, match="times and those joined to it"):
        joined(1e5).compute().red.moments()


def test_a_merge_of_variables_from_other_physics_is_warned_of():
    merged = xr.merge([later(0, 0)[["x"]], later(1e5, 0)[["p"]]], compat="override")
    with pytest.warns(ValidityWarning, match="a run of other physics"):
        merged.red.energy()


def test_the_checks_of_edited_samples_are_lazy_and_integrate_nothing_twice(integrated):
    ds = later(0, 0).chunk(particle=50)
    found = ds.assign(x=-ds.x).red.moments()
    assert not integrated
    found.compute()
    assert set(integrated.values()) == {1}


def test_the_last_time_is_the_latest_in_any_order():
    field = redxr.VacuumField(boundary=redxr.Slits(width=62e-9))
    end = simulate(beam := redxr.Beam(energy="600 eV"), field, seed=1).time.item()
    ds = simulate(beam, field, particles=20, seed=1, times=[0, end]).compute()
    xr.testing.assert_equal(ds.isel(time=[1, 0]).red.screen(bins=5), ds.red.screen(bins=5))
