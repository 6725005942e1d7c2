"""The Dataset that simulate and sweep build, and the input that they refuse."""

import json
import re
import subprocess
import sys
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import redxr
from redxr import Oscillator, VacuumField, ValidityWarning, simulate
from tests.support.helpers import (
    FIELD,
    GROUND,
    OMEGA,
    OSC,
    distance,
    no_warning,
    oscillator,
    quietly,
    tesla,
    z_score,
)


def test_the_dataset_is_lazy_and_describes_itself(no_compute):
    ds = simulate(oscillator(dimensions=2), FIELD, particles=2e5, variables=["field", "x", "p"])
    assert ds.x.dims == ("particle", "time", "axis")
    assert ds.x.chunks is not None
    assert [ds[name].units for name in ("x", "p", "field", "time")] == ["m", "kg m/s", "V/m", "s"]
    assert (float(ds.omega0), int(ds.n_modes)) == (1e16, 500)
    run = json.loads(ds.attrs["redxr"], parse_constant=pytest.fail)
    assert (run["seed"], run["integrator"]["type"]) == (int(ds.seed), "Exact")
    assert run["seed"] != int(simulate(OSC, FIELD).seed)


def test_a_billion_particles_are_described_without_memory(no_compute):
    ds = simulate(OSC, FIELD, particles=1e9, seed=1)
    assert ds.indexes["particle"].memory_usage() < 1000
    assert len(ds.x.data.dask) < 30_000
    assert ds.red.moments().energy.chunks is not None


def run(**arguments):
    defaults = {"particles": 40, "seed": 9, "duration": 3e-13, "sample_every": 1e-15}
    return simulate(OSC, FIELD, **defaults | arguments)


@given(particle=st.integers(3, 40), time=st.integers(4, 301))
def test_chunks_do_not_matter(particle, time):
    assert (
        distance(run().compute(), run(chunks={"particle": particle, "time": time}).compute()) < 1e-8
    )


@given(start=st.integers(0, 39), step=st.integers(1, 7))
def test_the_ensembles_size_does_not_matter(start, step):
    ids = range(start, 40, step)
    assert distance(run().sel(particle=list(ids)), run(particles=ids)) < 1e-8


def test_a_repeated_call_is_identical_to_the_bit_on_any_scheduler():
    first = run(chunks={"particle": 7}).compute(scheduler="threads")
    xr.testing.assert_identical(first, run(chunks={"particle": 7}).compute(scheduler="sync"))
    assert distance(first, run(seed=10)) > 1


def test_time_grids_align_between_runs():
    short, long = run(duration=1.234e-13), run(chunks={"time": 7})
    assert (short.x - long.x).sizes["time"] == short.sizes["time"] == 124


def test_the_starts_are_coordinates():
    x0, p0 = np.arange(3) * OSC.sigma_x, np.arange(3, 6) * OSC.sigma_p
    ds = simulate(OSC, None, particles=3, times=[0], initial=(x0, p0))
    np.testing.assert_array_equal([ds.x0, ds.p0], [x0, p0])


def test_rounding_does_not_drop_the_last_sample():
    for count in range(1, 40):
        assert run(duration=float(f"{count}e-15")).sizes["time"] == count + 1


def test_only_the_variables_asked_for_are_there():
    assert list(run(variables=("field", "p"))) == ["p", "field"]


def test_a_start_for_each_particle():
    x0 = np.linspace(-1, 1, 5) * OSC.sigma_x
    ds = simulate(OSC, None, particles=5, times=[0], initial=(x0, 0), chunks={"particle": 2})
    np.testing.assert_allclose(ds.x[:, 0] / OSC.sigma_x, x0 / OSC.sigma_x, atol=1e-12)
    np.testing.assert_array_equal(ds.x0, x0)


@pytest.mark.parametrize("count", [2e1, np.int32(20), np.float64(20)])
def test_whole_numbers_of_any_type(count):
    assert simulate(OSC, VacuumField(n_modes=25 * count), particles=count).sizes["particle"] == 20


@pytest.mark.parametrize(
    ("make", "name"),
    [
        *[
            (lambda kind=kind, name=name, value=value: kind(**{name: value}), name)
            for kind, names in {
                Oscillator: ("mass", "dimensions"),
                VacuumField: ("n_modes",),
                redxr.Stepper: ("steps_per_period",),
                redxr.CashKarp: ("rtol",),
                redxr.Pulse: ("omega",),
                lambda **given: simulate(OSC, FIELD, **given): (
                    "particles",
                    "duration",
                    "sample_every",
                ),
            }.items()
            for name in names
            for value in (0, -1, np.nan, np.inf, "3", True, [2])
        ],
        (lambda: Oscillator(omega0=0), "omega0"),
        (lambda: Oscillator(charge=0), "charge"),
        (lambda: Oscillator(mass=1e-40), "mass"),
        (lambda: Oscillator(damping="no"), "damping"),
        (lambda: Oscillator(forces=[len]), "forces"),
        (lambda: oscillator(tesla(1)), "dimensions"),
        (lambda: VacuumField(band=(0, 2e16)), "band"),
        (lambda: VacuumField(band=(2e16, 1e16)), "band"),
        (lambda: VacuumField(n_modes=1e9), "GB"),
        (lambda: VacuumField(temperature=-1), "temperature"),
        (lambda: VacuumField(directions="share"), "did you mean 'shared'"),
        (lambda: VacuumField(directions="averaged", dipole=False), "directions"),
        (lambda: simulate(FIELD, OSC), "system"),
        (lambda: simulate(Oscillator(mass=1e-4), FIELD), "SI values"),
        (lambda: simulate(OSC, None), "duration"),
        (lambda: simulate(OSC, FIELD, particles=2.5), "particles=2.5"),
        (lambda: simulate(OSC, FIELD, particles=1e13), "GB"),
        (lambda: simulate(OSC, FIELD, seed=-1), "seed"),
        (lambda: simulate(OSC, FIELD, times=[2e-15, 1e-15]), "times"),
        (lambda: simulate(OSC, FIELD, duration=100), "femtosecond"),
        (lambda: simulate(OSC, FIELD, sample_every=1e-21), "GB"),
        (lambda: simulate(OSC, FIELD, variables=("x", "v")), "variables='v'"),
        (lambda: simulate(OSC, FIELD, chunks={"particles": 4}), "did you mean 'particle'"),
        (lambda: simulate(OSC, FIELD, particles=1e9, chunks={"particle": -1}), "GB"),
        (lambda: simulate(OSC, FIELD, particles=3, initial=([0, 0], 0)), "initial"),
        (lambda: simulate(OSC, FIELD, integrator="exact"), "integrator"),
        (lambda: simulate(oscillator(damping=False), FIELD, initial="steady"), "steady"),
        (
            lambda: simulate(oscillator(tesla(1), omega0=0, dimensions=2), FIELD, initial="steady"),
            "steady",
        ),
    ],
)
def test_bad_input_is_named_at_once(make, name, no_compute):
    with pytest.raises((TypeError, ValueError), match=name):
        make()


@pytest.mark.parametrize(
    ("system", "field", "arguments", "words"),
    [
        (OSC, VacuumField(n_modes=50), {}, "Δω/γ = 4.*raise n_modes"),
        (OSC, FIELD, {"duration": 1e-11}, "duration/τ_int = 4.4"),
        (OSC, VacuumField(band=OSC.band(4)), {}, "margin.* = 2 "),
        (OSC, VacuumField(band=(2e16, 2.1e16)), {}, "resonates at 1e\\+16"),
        (OSC, VacuumField(band=np.divide(OSC.band(), 2 * np.pi)), {}, "hertz"),
        (oscillator(mass=OSC.mass / 5), VacuumField(), {}, "k₀σₓ = 0.567"),
        (oscillator(charge=7 * OSC.charge), None, {"duration": 1e-15}, "Γω₀ = 0.03"),
        (oscillator(redxr.Pulse(omega=OMEGA / (2 * np.pi))), FIELD, {}, "hertz"),
        (oscillator(redxr.Pulse(omega=OMEGA, duration=10)), FIELD, {}, "give seconds"),
        (OSC, FIELD, {"initial": (1, 0)}, "widths out"),
    ],
)
def test_leaving_the_valid_range_gives_one_warning(system, field, arguments, words):
    with pytest.warns(ValidityWarning, match=words) as caught:
        simulate(system, field, **arguments)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("n_modes", [500, 2000, 20_000])
def test_the_papers_settings_give_no_warning(n_modes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simulate(OSC, VacuumField(n_modes=n_modes))
    assert not caught


def test_the_dipole_parameter_is_that_of_the_thermal_width():
    heat = 8
    field = VacuumField(temperature=heat * 2 * GROUND / constants.k)
    expected = OSC.sigma_x * np.tanh(0.5 / heat) ** -0.5 * OMEGA / constants.c
    with pytest.warns(ValidityWarning, match=f"k₀σₓ = {expected:.3g} "):
        simulate(OSC, field)


def test_a_coarse_step_is_doubted_before_the_run():
    with pytest.warns(ValidityWarning, match="steps_per_period=9 is too coarse"):
        simulate(OSC, FIELD, integrator=redxr.Stepper(steps_per_period=9))
    simulate(OSC, FIELD, integrator=redxr.Stepper(steps_per_period=10))


def test_the_advised_number_of_modes_is_just_enough():
    with pytest.warns(ValidityWarning) as caught:
        simulate(OSC, VacuumField(n_modes=200))
    advised = int(re.search(r"from 200 to (\d+)", str(caught[0].message))[1])
    assert advised == pytest.approx(220 / 0.6, rel=0.02)
    simulate(OSC, VacuumField(n_modes=advised))


def test_the_modes_must_resolve_the_narrower_of_two_resonances():
    # The lines are at ω₀/2 and 2ω₀, and the upper one is far wider.
    system = oscillator(tesla(1.5), dimensions=2)
    band = np.array([[0.45, 0.55], [1.9, 2.1]]) * OMEGA
    with pytest.warns(ValidityWarning, match="Δω/γ"):
        simulate(system, VacuumField(n_modes=1000, band=band))


def test_intervals_that_meet_at_the_resonance_cover_it():
    low, high = OSC.band()
    with no_warning():
        simulate(OSC, VacuumField(band=[(low, OMEGA), (OMEGA, high)]))


def test_descriptions_are_frozen_and_their_repr_builds_them_again():
    system = oscillator(redxr.Quartic(beta=0.1), redxr.Pulse(omega=2e16), dimensions=2)
    for description in (system, VacuumField(band=[(1e15, 2e15), (3e15, 4e15)]), redxr.Stepper()):
        assert (
            eval(repr(description), {name: getattr(redxr, name) for name in redxr.__all__})
            == description
        )
    with pytest.raises(AttributeError):
        system.mass = 1


def test_a_sweep_is_one_lazy_dataset_with_each_runs_physics():
    def at(omega0, n_modes):
        return simulate(
            Oscillator(omega0=omega0), VacuumField(n_modes=n_modes), particles=4000, seed=1
        )

    with dask.config.set(scheduler=pytest.fail):
        ds = redxr.sweep(at, omega0=[1e16, 2e16], n_modes=np.array([400, 500, 600]))
        lazy = ds.red.moments()
    assert ds.x.dims == ("omega0", "n_modes", "particle", "time")
    assert distance(ds.sel(omega0=2e16, n_modes=500), at(2e16, 500)) == 0
    expected = ds.red.expectation().energy.isel(time=0).transpose("omega0", ...).values
    np.testing.assert_allclose(expected / GROUND, [[1] * 3, [2] * 3], rtol=0.012)
    assert z_score(lazy.compute(), "energy", expected) < 4


def test_a_sweep_mixes_integrators_and_gathers_its_warnings():
    def at(beta):
        system = oscillator(redxr.Quartic(beta=beta)) if beta else OSC
        return simulate(system, VacuumField(n_modes=50), particles=3, seed=1, times=[1e-15])

    with pytest.warns(ValidityWarning, match="at {'beta': 0}") as caught:
        ds = redxr.sweep(at, beta=[0, 0.01])
    assert len(caught) == 1
    assert ds.red.energy().dims == ("beta", "particle", "time")
    assert not ds.status.sel(beta=0).any()


def test_concat_makes_a_parameter_a_dimension():
    runs = [
        quietly(Oscillator(omega0=w), FIELD, particles=50, seed=1, times=[1e-12])
        for w in (1e16, 2e16)
    ]
    joined = xr.concat(runs, "omega0", coords="different", compat="equals", data_vars="all")
    found = joined.red.moments().energy.values
    np.testing.assert_allclose(found, [run.red.moments().energy.values for run in runs], rtol=1e-12)


def test_importing_is_light_and_registers_the_accessor():
    code = (
        "import sys, redxr; assert not {'xarray', 'numba', 'dask'} & set(sys.modules); "
        "import xarray; xarray.Dataset().red; assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_sweeps_nest_and_take_slices():
    def inner(seed):
        return redxr.sweep(
            lambda n_modes: simulate(OSC, VacuumField(n_modes=n_modes), seed=seed),
            n_modes=[400, 500],
        )

    assert redxr.sweep(inner, seed=[1, 2]).elapsed.dims == ("n_modes", "time")
    assert redxr.sweep(lambda seed: run(seed=seed).isel(time=-1), seed=[1, 2]).x.shape == (2, 40)


@pytest.mark.parametrize(("duration", "missing"), [(1.5e-12, 97), (5e-11, 19)])
def test_a_run_too_short_for_its_narrow_band_is_warned_of_by_how_much(duration, missing):
    electron = redxr.Oscillator(mass="1 m_e")
    with pytest.warns(redxr.ValidityWarning, match=f"will be {missing}% too low"):
        ds = redxr.simulate(
            electron, redxr.VacuumField(), particles=4000, seed=1, duration=duration
        )
    found = ds.red.moments().compute()
    whole = -np.expm1(-electron.linewidth * duration) * electron.sigma_p**2 / electron.mass
    assert abs(found.energy / whole - (1 - missing / 100)) < 4 * found.energy_error / whole + 0.005
