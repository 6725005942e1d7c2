"""Runs that go on from the last sample of another."""

import shutil
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import redxr
from redxr import ValidityWarning, simulate
from tests.ensemble.test_events import ATOM, NOISE, PERIOD, SIGMA, WELL, beyond, ends, outside
from tests.support import RECORDS
from tests.support.cli import command
from tests.support.helpers import (
    FIELD,
    OMEGA,
    OSC,
    broad,
    distance,
    no_warning,
    oscillator,
    scipy_path,
    tesla,
    z_score,
)

HALF, END = 100.37 * PERIOD, 250 * PERIOD
DRIVEN = oscillator(redxr.Drive(amplitude=1e6, omega=1.01e16), tesla(0.01), dimensions=2)
KICKED = broad(redxr.Modulation(depth=0.01, omega=2e16, start=HALF, stop=1.5 * HALF))
SMALL = {"particle": 7, "time": 3}


def first_part(system=OSC, field=FIELD, **options):
    return simulate(system, field, **{"particles": 20, "seed": 3, "duration": HALF} | options)


@pytest.mark.parametrize(
    ("system", "field", "options", "error"),
    [
        (OSC, FIELD, {"initial": "steady"}, 1e-10),
        (OSC, None, {"initial": (SIGMA, 0)}, 1e-10),
        (DRIVEN, FIELD, {}, 1e-10),
        (WELL, FIELD, {}, 1e-4),
        (KICKED, FIELD, {}, 1e-4),
        (WELL, NOISE, {}, 1e-4),
        (WELL, FIELD, {"integrator": redxr.CashKarp(), "particles": 2}, 1e-6),
        (WELL, FIELD, {"integrator": redxr.Stepper(tolerance=1e-3)}, 2e-3),
    ],
)
def test_a_run_in_two_parts_equals_the_whole(system, field, options, error):
    shared = {"sample_every": HALF / 3, "integrator": options.get("integrator")}
    with no_warning():
        whole = first_part(system, field, **options | shared, duration=END).compute()
        first = first_part(system, field, **options | shared)
        second = simulate(system, field, initial=first, duration=END, chunks=SMALL, **shared)
        parts = xr.concat([first, second], "time", coords="minimal", compat="override").compute()
    np.testing.assert_array_equal(parts.time, whole.time)
    assert distance(parts, whole) < error
    assert second.model == whole.model


@given(st.sampled_from([0, 0.01, 0.05, 1, 51.2, 102.4, 409.6]), st.floats(1e-9, 0.2))
def test_steps_go_on_from_any_time(start, gap):
    """The field is made in segments, and a start or a chunk may end anywhere in a step."""
    times = np.array([start, start + gap, start + 3.3]) * PERIOD
    options = {"times": times, "integrator": redxr.Stepper(), "chunks": {"time": 1}}
    whole = simulate(OSC, FIELD, particles=2, seed=1, initial="steady", **options).compute()
    assert distance(simulate(OSC, FIELD, initial=whole.isel(time=0), **options), whole) < 1e-5


def test_it_is_lazy_and_the_same_from_a_graph_memory_or_an_archive(path, integrated):
    first = first_part(WELL, chunks={"particle": 6})
    sources = first, first.compute(), first.red.save(path)
    integrated.clear()
    softer = replace(WELL, omega0=0.99 * OMEGA)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        runs = [simulate(softer, FIELD, initial=each, duration=END) for each in sources]
    assert not integrated
    found = runs[2].compute()
    assert list(integrated) == [(0, END)]
    assert all(distance(run, found) == 0 for run in runs)
    integrated.clear()
    dask.compute(first, runs[0])
    assert set(integrated.values()) == {1}


@pytest.mark.parametrize("integrator", [redxr.Exact(), redxr.Stepper()])
def test_a_changed_spring_follows_scipy_in_the_earlier_modes(integrator):
    first = first_part(initial="steady", duration=10.3 * PERIOD, particles=range(5, 6))
    stiffer = replace(OSC, omega0=1.02 * OMEGA)
    times = np.linspace(10.3, 20, 5) * PERIOD
    ds = simulate(stiffer, FIELD, initial=first, times=times, integrator=integrator)

    def change(r, v, t):
        return -OSC.mass * (stiffer.omega0**2 - OMEGA**2) * r * (t > 10.3 * PERIOD)

    start = simulate(OSC, FIELD, particles=range(5, 6), seed=3, initial="steady", times=[0])
    modes = first_part(particles=range(5, 6), times=times, duration=None)
    expected = scipy_path(
        modes, 5, OSC, change, start=(start.x.values.item(), start.p.values.item())
    )
    assert distance(ds.isel(particle=0), expected) < 1e-4


@pytest.mark.parametrize("field", [FIELD, NOISE])
def test_a_changed_temperature_keeps_the_field_and_relaxes_from_the_change(field):
    system = broad()
    hot = constants.hbar * OMEGA / constants.k
    change = 6 * system.transient_time
    times = change + np.array([0, 0.25, 0.5, 1, 7]) * system.transient_time
    field = replace(field, n_modes=4000) if field is FIELD else field
    first = first_part(system, replace(field, temperature=hot), particles=1000, duration=change)
    options = {"initial": first.compute(), "times": times, "variables": ("x", "p", "field")}
    ds = simulate(system, field, **options).compute()
    warm = simulate(system, replace(field, temperature=hot), **options)
    assert np.corrcoef(ds.field.values.ravel(), warm.field.values.ravel())[0, 1] > 0.99
    excess = (1 / np.tanh(0.5) - 1) * np.exp(-2 * (times - change) / system.transient_time)
    moments = ds.red.moments(dim="particle")
    assert z_score(moments, "energy", (1 + excess) * constants.hbar * OMEGA / 2) < 4
    assert ds.red.steady().time.values.tolist() == [times[-1]]
    assert warm.red.steady().sizes["time"] == times.size


def test_an_edited_sample_is_a_change_and_is_planned_for():
    first = first_part(WELL)
    kicked = first.assign(p=first.p + 30 * OSC.sigma_p)
    times = HALF + np.array([0, 4, 20]) * WELL.transient_time
    ds = simulate(WELL, NOISE, initial=kicked, times=times)
    with pytest.warns(ValidityWarning, match="start on orbits of"):
        simulate(WELL, FIELD, initial=kicked, times=times[:2])
    np.testing.assert_allclose(ds.p[:, 0], kicked.p[:, -1], rtol=1e-12)
    assert ds.red.steady().sizes["time"] == 1


@pytest.mark.parametrize("start", ["circle", "microcanonical", {"eccentricity": 0.8}])
def test_a_chaotic_atom_in_three_parts_equals_the_whole_bit_for_bit(start, path):
    times = np.array([100.3, 700.1, 2000]) * ATOM.period
    options = {"particles": 20, "seed": 1, "initial": start}
    whole = simulate(ATOM, NOISE, times=times, **options).compute()
    ds = simulate(ATOM, NOISE, duration=times[0], **options).compute()
    ds = simulate(ATOM, NOISE, initial=ds, duration=times[1], chunks=SMALL).red.save(path)
    ds = simulate(ATOM, NOISE, initial=ds, duration=times[2], particles=range(1, 20, 2))
    xr.testing.assert_equal(ds, whole.isel(time=[-1], particle=slice(1, None, 2)))


def test_an_atom_goes_on_from_a_sample_that_was_changed_in_place():
    first = simulate(ATOM, NOISE, particles=2, seed=1, duration=3.3 * ATOM.period).compute()
    first["p"].values[0] *= 1.1
    ds = simulate(ATOM, NOISE, initial=first, times=np.array([3.3, 4]) * ATOM.period)
    np.testing.assert_allclose(ds.p[:, 0], first.p[:, 0], rtol=1e-12)


def test_a_sudden_change_of_the_nucleus_changes_the_energy_by_that_of_the_potential():
    atom = redxr.Atom(damping=False)
    first = simulate(atom, None, initial={"eccentricity": 0.5}, duration=0.3 * atom.period)
    ds = simulate(replace(atom, z=2), None, initial=first, duration=7 * atom.period)
    radius = np.linalg.norm(first.x) / atom.bohr_radius
    assert ds.red.energy().compute().item() / atom.hartree == pytest.approx(-0.5 - 1 / radius)


@pytest.mark.parametrize("later", [broad(), WELL])
def test_particles_that_have_ended_stay_so_whatever_solves_the_rest(later, path):
    first = first_part(WELL, until=beyond(1.5 * SIGMA)).compute()
    is_over = np.isfinite(ends(first))
    assert 0 < is_over.sum() < 20
    options = {"duration": END, "sample_every": 20 * PERIOD, "variables": ("x", "field")}
    lazy = simulate(later, FIELD, initial=first, chunks=SMALL, **options)
    for ds in (lazy.compute(), lazy.red.save(path), redxr.extend(path, duration=1.2 * END)):
        np.testing.assert_array_equal(ends(ds), ends(first))
        np.testing.assert_array_equal(ds.status[:, -1], first.status[:, -1])
        for name in ("x", "field"):
            assert (ds[name].isnull().values == is_over[:, None]).all()
        assert ds.red.survival().stopped.values[-1] == is_over.mean()


@pytest.mark.parametrize("integrator", [redxr.Stepper(), redxr.CashKarp()])
def test_events_in_two_parts_are_those_of_the_whole(integrator):
    options = {"until": beyond(1.8 * SIGMA), "integrator": integrator}
    whole = first_part(WELL, duration=END, **options)
    with no_warning():
        ds = simulate(WELL, FIELD, initial=first_part(WELL, **options), duration=END, **options)
        found = ends(ds)
    assert np.nanmin(found) < HALF < np.nanmax(found)
    np.testing.assert_allclose(found / PERIOD, ends(whole) / PERIOD, rtol=0, atol=1e-3)


def test_until_is_asked_only_from_the_last_sample_on():
    start = 200.3 * ATOM.period
    first = simulate(ATOM, NOISE, particles=20, seed=1, duration=start).compute()
    radius = np.linalg.norm(first.x[:, 0], axis=-1)
    until = outside(np.median(radius))
    with pytest.warns(ValidityWarning, match="already 0 or more for some particles"):
        found = ends(simulate(ATOM, NOISE, initial=first, duration=2 * start, until=until))
    np.testing.assert_array_equal(found < start * (1 + 1e-13), radius > np.median(radius))
    assert np.nanmin(found) == pytest.approx(start, rel=1e-13, abs=0)
    with pytest.raises(ValueError, match="is already"):
        simulate(ATOM, NOISE, initial=first, duration=2 * start, until=outside(0.0))


@pytest.mark.filterwarnings("ignore::redxr.ValidityWarning")
def test_an_archive_of_release_0_2_goes_on(tmp_path):
    shutil.unpack_archive(RECORDS / "release-0.2.0" / "escapes.zip", tmp_path)
    first = redxr.open_zarr(tmp_path / "escapes.zarr")
    system = redxr.Oscillator(charge=4e-19, forces=[redxr.Quartic(beta=-0.1)])
    ds = simulate(system, redxr.VacuumField(n_modes=300), initial=first, duration=8.2e-14)
    is_lost = first.x[:, -1].isnull().values
    assert is_lost.any()
    np.testing.assert_array_equal(ds.status[is_lost, -1], first.status[is_lost, -1])
    assert ds.x[~is_lost].notnull().any()


@pytest.mark.parametrize("system", [OSC, WELL])
def test_an_archive_resumes_extends_and_merges_without_the_first_part(system, path, fail_at):
    def second(particles=20, duration=END):
        first = first_part(system, replace(FIELD, temperature=1e4), particles=particles)
        options = {"duration": duration, "sample_every": 30 * PERIOD, "chunks": SMALL}
        return simulate(system, FIELD, initial=first, **options)

    fail_at(3, keys="x/")
    with pytest.raises(OSError, match="space"):
        second().red.save(path)
    fail_at(np.inf)
    shutil.copytree(path, copy := path.with_name("copy.zarr"))
    for ds in (second().red.save(path), redxr.extend(copy), redxr.rebuild(path)):
        assert distance(ds, second()) < 1e-12
    longer = second(duration=2 * END)
    with no_warning():
        parts = [second(ids, 2 * END) for ids in (range(8, 20), 8)]
        for ds in (redxr.extend(path, duration=2 * END), longer.red.save(path), redxr.merge(parts)):
            np.testing.assert_array_equal(ds.time, longer.time)
            assert distance(ds, longer) < 1e-10
            ds.isel(time=-1).red.moments().compute()
    with pytest.raises(ValueError, match="needs an earlier part for the new ids"):
        redxr.extend(path, particles=30)
    with pytest.raises(redxr.ArchiveError, match="differs in .*initial"):
        second(21, 2 * END).red.save(path)
    other = first_part(system, replace(FIELD, temperature=1e4), seed=4, duration=1.1 * HALF)
    other = simulate(system, FIELD, initial=other, times=longer.time)
    with pytest.raises(redxr.ArchiveError, match="the time of a change"):
        redxr.merge([longer, other])


def test_a_sweep_mixes_continuations_with_other_runs_and_goes_on_itself(path):
    def run(shift):
        options = {"particles": 20, "seed": 3, "duration": END}
        start = first_part() if shift else "rest"
        return simulate(replace(OSC, omega0=OMEGA * (1 + shift)), FIELD, initial=start, **options)

    for shifts in ([0.01, 0, 0.02], [0, 0.01]):
        swept = redxr.sweep(run, shift=shifts)
        swept.red.save(path, overwrite=True)
        stored = redxr.extend(path, duration=2 * END)
        for shift in shifts:
            assert distance(stored.sel(shift=shift).isel(time=[0]), run(shift)) < 1e-10
    system = replace(OSC, omega0=1.01 * OMEGA)
    later = simulate(system, FIELD, initial=swept.sel(shift=0.01), duration=2 * END)
    assert distance(later, stored.sel(shift=0.01).isel(time=[1])) < 1e-10
    with pytest.raises(ValueError, match="several runs, along 'shift'"):
        simulate(system, FIELD, initial=swept, duration=2 * END)


@pytest.mark.usefixtures("in_tmp_path", "no_summary_picture")
def test_a_run_file_goes_on_from_an_archive():
    first = first_part().red.save("First Part.zarr")
    Path("run.toml").write_text(
        'initial = {archive = "First Part.zarr"}\nduration = "0.2 ps"\n'
        "[field]\nn_modes = 500\ntemperature = 1e4\n"
    )
    for _ in range(2):
        assert "goes on from an earlier run at 6.306e-14 s" in command("run", "run.toml").output
    expected = simulate(OSC, replace(FIELD, temperature=1e4), initial=first, duration=2e-13)
    assert distance(redxr.open_zarr("run.zarr"), expected) == 0
    assert "goes on from" in command("info", "run.zarr").output


def test_a_field_that_cannot_go_on_as_it_was_is_warned_of():
    first = first_part()
    with pytest.warns(ValidityWarning, match="other modes .* jumps at"):
        simulate(OSC, redxr.VacuumField(), initial=first, duration=END)
    with pytest.warns(ValidityWarning, match="band=None keeps the earlier run's band"):
        simulate(replace(OSC, omega0=1.5 * OMEGA), FIELD, initial=first, duration=END)
    with no_warning():
        simulate(OSC, redxr.VacuumField(), initial=first, duration=END, seed=4)
        simulate(OSC, None, initial=first, duration=END)


def test_what_cannot_go_on_is_refused(no_compute):
    first, stepped = first_part(), first_part(WELL)
    atoms = simulate(ATOM, NOISE, duration=ATOM.period)
    averaged = {"integrator": redxr.OrbitAveraged(), "duration": 9 * ATOM.period}
    for initial, options, message in [
        (first, {"duration": HALF}, "already reached .* count from 0"),
        (first, {"times": [PERIOD, END]}, "already reached"),
        (first, {"duration": 1.2 * HALF, "sample_every": HALF}, "already reached"),
        (first_part(duration=None), {"duration": None}, "already reached"),
        (first, {"particles": 21}, "has ids that initial lacks"),
        (first.isel(particle=[0, 1, 5]), {}, "not evenly spaced"),
        (first_part(variables="x"), {}, "needs 'p'"),
        (stepped[["x", "p"]], {}, "needs 'status'"),
        (first.mean("particle"), {}, "needs 'particle'"),
        (xr.Dataset({"x": 0.0, "p": 0.0}), {}, "its field is unknown"),
        (redxr.merge([first, first_part(seed=4)]), {}, "several seeds"),
        (first_part(DRIVEN), {}, r"dimensions=2\), and the system is"),
        (atoms, {}, "run of Atom"),
        (simulate(ATOM, NOISE, **averaged), {}, "OrbitAveraged.*extend"),
    ]:
        with pytest.raises(ValueError, match=message):
            simulate(OSC, FIELD, initial=initial, **{"duration": END} | options)
    with pytest.raises(ValueError, match="cannot go on from a Dataset"):
        simulate(ATOM, NOISE, initial=atoms, **averaged)


def test_masked_samples_are_refused():
    first = first_part()
    with pytest.raises(ValueError, match="particle 19 in initial contradict its status"):
        simulate(OSC, FIELD, initial=first.where(first.particle < 19), duration=END)
