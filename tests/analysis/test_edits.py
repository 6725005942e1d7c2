"""Particular edits: those that have a right answer get it, and the others a true warning."""

from collections import deque
from functools import cache

import numpy as np
import pytest
import xarray as xr

import redxr
from redxr import ValidityWarning, simulate
from tests.support.atoms import AVERAGED, atoms
from tests.support.helpers import FIELD, OMEGA, OSC, broad, quietly, rough_spectrum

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
    monkeypatch.setattr("redxr.systems.oscillator.analysis.additions.RECENT_USER_CODE", deque())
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


def survivors(ds):
    return ds.dropna("particle", subset=["energy"])


@pytest.mark.parametrize("steps", [2, -2])
def test_losses_that_were_shifted_in_time_are_warned_of(steps):
    ds = atoms(taus=np.arange(1, 7) * 0.05, particles=60, integrator=AVERAGED).compute()
    with pytest.warns(ValidityWarning, match="than 'event_time' says"):
        ds.shift(time=steps).dropna("time", how="all").red.survival()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda ds: ds.where(ds.energy < 0), "is masked"),
        (lambda ds: ds.where(ds.energy < 0, drop=True), "is masked|were picked"),
        (lambda ds: ds.dropna("particle", subset=["energy"]), "were picked"),
        (lambda ds: ds.where(ds.energy < 0).fillna(0), "contradicts 'status'"),
        (lambda ds: survivors(ds).drop_vars("particle"), "were picked"),
        (
            lambda ds: (kept := survivors(ds)).assign_coords(particle=range(len(kept.particle))),
            "were picked",
        ),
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


@pytest.mark.parametrize("periods", [[0, 0.25, 0.5], [0.25, 0.5], [1e-6, 0.25, 500, 2500]])
@pytest.mark.parametrize("start", [(5, 0), (0, 1e-6), (0, 0)])
def test_a_mean_that_passes_through_zero_is_no_change_of_units(periods, start):
    arguments = {"times": np.array(periods) * OSC.period, "particles": 200, "seed": 1}
    ds = simulate(OSC, FIELD, initial=(start[0] * OSC.sigma_x, start[1] * OSC.sigma_p), **arguments)
    found = ds.compute().red.moments("particle")
    xr.testing.assert_allclose(found, ds.red.moments("particle"), atol=0, rtol=1e-6)


def test_more_times_of_the_same_run_are_no_interpolation():
    def run(*times):
        return simulate(OSC, FIELD, particles=50, seed=1, times=np.array(times) * 2e-13).compute()

    joined = xr.concat([run(1, 5), run(2, 3)], "time").sortby("time")
    expected = run(1, 2, 3, 5).red.moments("particle").sigma_x
    np.testing.assert_allclose(joined.red.moments("particle").sigma_x, expected, rtol=1e-6)
    with pytest.warns(ValidityWarning, match="was not sampled at"):
        run(1, 5).interp(time=joined.time).red.moments("particle")
    with pytest.warns(ValidityWarning, match="gaps have been filled"):
        run(1, 3, 5).reindex(time=np.arange(1, 5.1, 0.25) * 2e-13, method="nearest").red.energy()


@cache
def from_rest():
    step = OSC.transient_time / 80
    return simulate(OSC, FIELD, particles=100, seed=1, duration=80 * step, sample_every=step)


def with_gaps(ds):
    return ds.where(ds.time != ds.time[40])


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda ds: with_gaps(ds).interpolate_na("time"), "gaps have been filled"),
        (lambda ds: with_gaps(ds).interpolate_na("time", "nearest"), "gaps have been filled"),
        (
            lambda ds: with_gaps(ds).astype("float32").interpolate_na("time").chunk(particle=50),
            "gaps have been filled",
        ),
        (lambda ds: ds.coarsen(particle=2).mean(), "particles have been averaged"),
        (lambda ds: ds.coarsen(particle=5).mean(), "particles have been averaged"),
        (lambda ds: ds.rolling(time=5, center=True).mean().dropna("time"), "smoothed"),
        (lambda ds: ds.shift(time=8).dropna("time"), "still at their start"),
    ],
)
def test_filled_averaged_or_shifted_samples_of_a_transient_are_warned_of(edit, words):
    ds = from_rest().compute()
    (-ds).red.energy()
    with pytest.warns(ValidityWarning, match=words):
        edit(ds).red.energy().compute()


def in_nm(ds):
    return ds.assign(x=(ds.x * 1e9).assign_attrs(units="nm"))


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("odd", [0, 1, 7])
def test_one_run_in_other_units_is_noticed_anywhere_in_a_sweep(odd, is_lazy):
    def joined(runs):
        ds = xr.concat(runs, "temperature", coords="different", compat="equals")
        return ds if is_lazy else ds.compute()

    fields = [redxr.VacuumField(n_modes=500, temperature=2e4 * index) for index in range(8)]
    runs = [simulate(OSC, field, particles=20, seed=1) for field in fields]
    joined([run.assign(x=-run.x) for run in runs]).red.energy().compute()
    runs[odd] = in_nm(runs[odd])
    with pytest.warns(ValidityWarning, match="different units"):
        joined(runs).red.energy().compute()


def test_later_times_in_other_units_are_noticed_before_a_displaced_start_has_settled():
    times = np.arange(1, 5) * 1.382 * OSC.period
    ds = simulate(OSC, FIELD, particles=20, seed=1, times=times, initial=(5 * OSC.sigma_x, 0))
    joined = xr.concat([ds.isel(time=[0, 1]), in_nm(ds.isel(time=[2, 3]))], "time")
    for kept in (joined.compute(), joined.persist()):
        with pytest.warns(ValidityWarning, match="different units"):
            kept.red.energy().compute()


def test_the_survival_of_a_slice_is_not_warned_of(path):
    ds = atoms(taus=[0.05, 0.3], particles=60, integrator=AVERAGED)
    ds.red.save(path)
    expected = (ionising().status[:20] == 0).mean("particle")
    for whole in (ionising(), ds, redxr.open_zarr(path)):
        found = whole.isel(particle=slice(20)).red.survival().survival
        np.testing.assert_allclose(found, expected)


def test_nor_is_that_of_a_slice_of_merged_runs():
    runs = [atoms(taus=[1e-4], particles=20, seed=seed, integrator=AVERAGED) for seed in (1, 2)]
    assert redxr.merge(runs).isel(particle=slice(10)).red.survival().survival.values == [1]


@pytest.mark.parametrize("odd", [0, 1])
def test_an_atoms_energy_in_other_units_is_noticed_in_a_sweep(odd):
    arguments = {"taus": [0.01], "particles": 10, "integrator": AVERAGED}
    runs = [atoms(redxr.Atom(z=z), **arguments).compute().isel(time=0) for z in (1, 2)]
    runs[odd] = runs[odd].assign(energy=(runs[odd].energy / 1.602e-19).assign_attrs(units="eV"))
    with pytest.warns(ValidityWarning, match="different units"):
        xr.concat(runs, "z", coords="different", compat="equals").red.energy()


def test_a_renumbered_slice_that_has_losses_is_not_warned_of():
    part = ionising().isel(particle=slice(30, None))
    found = part.assign_coords(particle=np.arange(30)).red.survival()
    xr.testing.assert_equal(found, part.red.survival())


@pytest.mark.parametrize("dim", ["time", "particle"])
def test_samples_that_were_averaged_over_a_whole_dimension_are_warned_of(dim):
    times = np.arange(12) * OSC.transient_time / 3.1
    ds = simulate(OSC, FIELD, particles=50, seed=1, initial="steady", times=times).compute()
    with pytest.warns(ValidityWarning, match=f"no '{dim}'.*averaged over it"):
        ds.mean(dim).red.moments()
    assert ds.isel({dim: 0}, drop=True).red.moments().energy > 0  # a selection is not warned of


@pytest.mark.parametrize(
    ("forces", "field"),
    [
        ((), redxr.ContinuousField()),
        ((redxr.Quartic(beta=0.01),), redxr.ContinuousField()),
        ((redxr.Drive(omega=0.7 * OMEGA, amplitude=3e8),), redxr.VacuumField()),
    ],
)
def test_smoothed_or_averaged_paths_are_noticed_in_any_settled_well(forces, field):
    system = broad(*forces)
    times = 6 * system.transient_time + np.arange(30) * system.period / 21.7
    first, second = (
        quietly(system, field, particles=300, seed=seed, times=times).compute() for seed in (1, 2)
    )
    state = first[["x", "p"]]
    (-state).red.moments("particle")  # new numbers, but as wide as before
    for edited in (state.rolling(time=10).mean().dropna("time"), (state + second[["x", "p"]]) / 2):
        with pytest.warns(ValidityWarning, match="smoothed, averaged"):
            edited.assign_coords(model=first.model).red.moments("particle")


def test_nanometres_that_are_labelled_as_metres_are_noticed():
    ds = sparse(5.2)
    with pytest.warns(ValidityWarning, match="seems not to be in m"):
        ds.assign(x=ds.x * 1e9).red.moments()


def test_runs_of_one_seed_are_noticed_under_new_ids():
    def joined(*seeds):
        runs = [simulate(OSC, FIELD, particles=200, seed=seed).compute() for seed in seeds]
        ds = xr.concat(runs, "particle", data_vars="all", coords="different", compat="equals")
        return ds.assign_coords(particle=np.arange(400))

    joined(1, 2).red.moments()
    with pytest.warns(ValidityWarning, match="exactly the same path"):
        joined(1, 1).red.moments()


@pytest.mark.filterwarnings("ignore:the run had no dimension")
def test_an_average_over_a_renamed_time_says_that_it_is_unchecked():
    ds = sparse(5.2)
    renamed = ds.assign_coords(t_fs=ds.time * 1e15).swap_dims(time="t_fs")
    with pytest.warns(ValidityWarning, match="the times lie along 't_fs'"):
        renamed.red.moments(["particle", "t_fs"])


@pytest.mark.parametrize("dim", ["time", "particle"])
def test_the_mean_of_orbit_averaged_atoms_is_noticed(dim):
    ds = atoms(taus=[0.001, 0.002, 0.004], particles=40, integrator=AVERAGED).compute()
    with pytest.warns(ValidityWarning, match=f"has no '{dim}'"):
        ds.mean(dim).red.mean_elements()
