"""Stepper and CashKarp, against the closed form, SciPy and each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import redxr
from redxr import CashKarp, Exact, Quartic, Stepper
from redxr.systems.oscillator.kernels import monitors
from redxr.systems.oscillator.well.potential import Landscape
from tests.support.helpers import (
    FIELD,
    GROUND,
    HBAR,
    OMEGA,
    OSC,
    broad,
    distance,
    oscillator,
    quietly,
    scipy_path,
    tesla,
    z_score,
)

LENGTH = OSC.sigma_x * 2**0.5
FEW = redxr.VacuumField(n_modes=60, band=(0.7 * OMEGA, 1.6 * OMEGA))
START = (1.5 * OSC.sigma_x, 0.5 * OSC.sigma_p)


def quartic_force(beta):
    return lambda r, v, t: -4 * beta * HBAR * OMEGA * (r @ r) * r / LENGTH**4


def pulse_force(pulse):
    heading = np.array([np.sin(pulse.angle), 0, np.cos(pulse.angle)])
    along = np.array([np.cos(pulse.angle), 0, -np.sin(pulse.angle)])

    def potential(u):
        return pulse.amplitude * np.cos(pulse.omega * u) * np.exp(-((u / pulse.duration) ** 2))

    def force(r, v, t):
        u = t - pulse.center - heading @ r / constants.c
        electric = -potential(u + 1e-40j).imag / 1e-40 * along
        return OSC.charge * (electric + np.cross(v, np.cross(heading, electric)) / constants.c)

    return force


def test_both_follow_the_closed_form_over_the_whole_integration_time():
    def run(integrator):
        return redxr.simulate(
            OSC,
            FIELD,
            particles=2,
            seed=1,
            sample_every=37.3 * OSC.period,
            variables=("x", "p", "field"),
            integrator=integrator,
        ).compute()

    exact, stepped = run(Exact()), run(Stepper())
    assert distance(stepped, exact) < 1e-4
    assert abs(stepped.field - exact.field).max() < 1e-4 * abs(exact.field).max()
    errors = [distance(run(CashKarp(rtol=rtol)), exact) for rtol in (1e-7, 1e-9, 1e-11)]
    assert errors[0] > 20 * errors[1] > 400 * errors[2]
    assert errors[2] < 1e-6


def test_orders_of_convergence():
    system, times = oscillator(Quartic(beta=0.03)), [10.3 * OSC.period]

    def run(integrator):
        return quietly(system, FEW, seed=1, times=times, initial=START, integrator=integrator)

    truth = scipy_path(run(None), 0, system, quartic_force(0.03), start=START)
    steps = np.array([10, 20, 40])
    errors = [distance(run(Stepper(steps_per_period=n)), truth) for n in steps]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] > 3.8
    # Steps scale as rtol^(1/5), so an error in proportion to rtol is of fifth order.
    tolerances = np.array([1e-8, 1e-9, 1e-10])
    errors = [distance(run(CashKarp(rtol=rtol)), truth) for rtol in tolerances]
    assert 5 * np.polyfit(np.log(tolerances), np.log(errors), 1)[0] > 4.5


def test_no_numerical_damping_for_a_real_electron():
    system = redxr.Oscillator(mass=constants.m_e)
    duration = 1e5 * system.period
    ds = redxr.simulate(
        system, None, duration=duration, initial=(system.sigma_x, 0), integrator=Stepper()
    )
    decay = -np.log(ds.red.energy().compute().item() / (GROUND / 2))
    assert decay / (system.linewidth * duration) == pytest.approx(1, abs=1e-4)


def test_quartic_paths_equal_scipys_over_a_hundred_periods():
    system = oscillator(Quartic(beta=0.01))
    times = np.linspace(0, 100, 21) * OSC.period
    arguments = {"particles": 64, "seed": 1, "times": times, "initial": "steady"}
    ds = redxr.simulate(system, redxr.VacuumField(n_modes=700), **arguments).compute()
    hottest = ds.sel(particle=ds.red.energy().isel(time=0).idxmax().astype(int).item())
    start = (hottest.x[0], hottest.p[0])
    truth = scipy_path(ds, int(hottest.particle), system, quartic_force(0.01), start=start)
    assert distance(hottest, truth) < 1e-3


PULSE = redxr.Pulse(omega=2 * OMEGA, amplitude=6e-9, duration=1e-15, center=3e-15)
SQUEEZE = redxr.Modulation(depth=0.05, omega=2 * OMEGA)


def modulation_force(r, v, t):
    return -OSC.mass * OMEGA**2 * 0.05 * np.cos(2 * OMEGA * t) * r


@pytest.mark.parametrize("integrator", [Stepper(steps_per_period=40), CashKarp(rtol=1e-10)])
@pytest.mark.parametrize(
    ("system", "forces"),
    [
        (oscillator(PULSE), {"light": pulse_force(PULSE)}),
        (oscillator(PULSE, dimensions=3), {"light": pulse_force(PULSE)}),
        (oscillator(SQUEEZE), {"binding": modulation_force}),
        (broad(Quartic(beta=0.02), tesla(0.3), dimensions=2), {"binding": quartic_force(0.02)}),
        (oscillator(tesla(1), dimensions=2, omega0=0), {}),
    ],
)
def test_each_system_equals_scipys(system, forces, integrator):
    times = np.array([0, 2.2, 5.1, 10]) * OSC.period
    ds = quietly(system, FEW, seed=2, times=times, initial=START, integrator=integrator)
    truth = scipy_path(ds, 0, system, start=START, **forces)
    assert distance(ds.sel(particle=0), truth) < (1e-4 if isinstance(integrator, Stepper) else 1e-6)


@pytest.mark.parametrize("dimensions", [1, 3])
def test_the_complete_equation_equals_scipys(dimensions):
    system = broad(dimensions=dimensions)
    field = redxr.VacuumField(n_modes=40, band=FEW.band, dipole=False)
    ds = quietly(system, field, seed=2, times=[10 * OSC.period], initial=START)
    assert "CashKarp" in ds.attrs["redxr"]
    ds = ds.compute().sel(particle=0)
    assert distance(ds, scipy_path(ds, 0, system, start=START, dipole=False)) < 1e-5
    assert distance(ds, scipy_path(ds, 0, system, start=START)) > 1e-3


def test_a_sudden_change_of_the_spring_is_met_exactly():
    start, stop = 1.234 * OSC.period, 3.21 * OSC.period
    system = oscillator(
        redxr.Modulation(depth=0.44, omega=0, start=start, stop=stop), damping=False
    )
    state = np.array([1.0, 0.0])
    for omega, phase in ((1, start), (1.2, stop - start), (1, 5 * OSC.period - stop)):
        cos, sin = np.cos(omega * OMEGA * phase), np.sin(omega * OMEGA * phase)
        state = np.array([[cos, sin / omega], [-omega * sin, cos]]) @ state
    for integrator in (Stepper(), CashKarp()):
        ds = redxr.simulate(
            system, None, duration=5 * OSC.period, initial=(OSC.sigma_x, 0), integrator=integrator
        )
        assert distance(ds, {"x": state[0] * OSC.sigma_x, "p": state[1] * OSC.sigma_p}) < 1e-5


@pytest.mark.parametrize("band", [(0.3, 6), [(0.9, 1.1), (2.5, 3.5)]])
def test_wide_and_split_bands(band):
    field = redxr.VacuumField(n_modes=400, band=np.array(band) * OMEGA)
    runs = [
        quietly(broad(), field, seed=1, times=np.arange(9) * 31.7 * OSC.period, integrator=method)
        for method in (Exact(), Stepper())
    ]
    assert distance(*runs) < 1e-4


def chunked_run(chunks, integrator=None, **arguments):
    system = oscillator(Quartic(beta=0.03), redxr.Modulation(depth=0.01, omega=2e16, stop=7e-15))
    defaults = {"particles": 70, "seed": 1, "times": np.arange(23) * 4.37 * OSC.period}
    return quietly(
        system, FEW, initial=START, chunks=chunks, integrator=integrator, **defaults | arguments
    )


@given(particle=st.integers(9, 70), time=st.integers(1, 23))
def test_chunks_do_not_change_a_stepped_path(particle, time):
    whole, parts = chunked_run(None).compute(), chunked_run({"particle": particle, "time": time})
    assert distance(whole, parts.compute()) < 1e-8


def test_time_chunks_hand_on_cash_karps_state():
    runs = [chunked_run(chunks, CashKarp(), particles=2) for chunks in (None, {"time": 5})]
    assert distance(*runs) == 0


def test_output_times_do_not_change_the_steppers_path():
    dense = chunked_run(None).isel(time=[-1])
    assert distance(dense, chunked_run(None, times=dense.time.values)) < 1e-10


def test_a_selection_computes_only_its_chunks(integrated):
    chunked_run({"particle": 10, "time": 5}).isel(particle=[33], time=slice(0, 8)).compute()
    assert sorted(particle for particle, _ in integrated.elements()) == [30, 30]


@pytest.mark.slow
def test_without_its_third_harmonic_a_strong_force_loses_what_the_warning_says():
    system = broad(Quartic(beta=0.2))
    field = redxr.VacuumField(
        n_modes=6000, band=(0.6 * OMEGA, 2.6 * OMEGA), amplitudes="gaussian", directions="averaged"
    )
    with pytest.warns(redxr.ValidityWarning, match=r"about 9\.\d% low"):
        ds = redxr.simulate(system, field, particles=1024, seed=1, sample_every=3.4e-14)
    expected = redxr.theory.weak_damping(system, band=field.band).energy
    assert z_score(ds.red.steady().red.moments().compute(), "energy", expected) < 4


def test_the_default_band_follows_the_force_and_the_papers_band_says_that_it_does_not():
    system = oscillator(Quartic(beta=0.05))
    assert system.band()[1] > 1.4 * OMEGA
    followed = redxr.simulate(system, redxr.VacuumField(), particles=512, seed=1).red.moments()
    assert z_score(followed.compute(), "energy", 0.5401 * 2 * GROUND) < 4
    with pytest.warns(redxr.ValidityWarning, match="widen the band"):
        ds = redxr.simulate(
            system, redxr.VacuumField(n_modes=500, band=OSC.band()), particles=256, seed=1
        )
    with pytest.warns(redxr.ValidityWarning, match="left the band"):
        assert ds.red.moments().compute().energy < 0.3 * 2 * GROUND


def test_the_step_resolves_a_drive_far_above_the_resonance():
    system = oscillator(redxr.Drive(omega=12 * OMEGA, amplitude=1e10))
    exact, stepped = (
        redxr.simulate(system, None, times=np.arange(9) * 0.37 * OSC.period, integrator=method)
        for method in (Exact(), Stepper())
    )
    assert distance(exact, stepped) < 3e-5


def test_the_watchdog_finds_the_stiffness_about_a_displaced_centre():
    def verdict_within(*limits):
        state = np.zeros(monitors.WATCHDOG_ROWS)
        for swing in np.sin(np.arange(40)):
            monitors.add_to_regression(
                state, 0, 0, 1, (5 + swing, 0.0, 0.0), (1 - 0.3 * swing, 0.0, 0.0)
            )
        monitors.end_regression(
            state, 0, 0, 1, monitors.Limits(*limits, 0, 0, (0.0, 0.0, 0.0), np.inf)
        )
        return monitors.particle_status(state, 0, 0, 1, False)

    assert verdict_within(0.299, 0.301) == 0
    assert verdict_within(0, 0.299) == monitors.OUTSIDE_BAND


def test_a_step_that_the_motion_outruns_is_reported():
    system = oscillator(Quartic(beta=0.01))
    start, coarse = (30 * OSC.sigma_x, 0), Stepper(steps_per_period=4)
    ds = quietly(system, None, duration=5 * OSC.period, initial=start, integrator=coarse)
    with pytest.warns(redxr.ValidityWarning, match="too coarse"):
        assert ds.status.compute().item() == 4


@pytest.mark.parametrize("integrator", [Stepper(), CashKarp()])
def test_diverging_particles_are_flagged_counted_and_left_out(integrator, monkeypatch):
    monkeypatch.setattr(Landscape, "escape_radius", lambda *_: 0.0)  # as if no exit were known
    x0 = np.array([1, 1.2, 9, 0.8, -9]) * OSC.sigma_x
    ds = redxr.simulate(
        oscillator(Quartic(beta=-0.021)),
        None,
        particles=5,
        initial=(x0, 0),
        duration=4 * OSC.period,
        sample_every=OSC.period / 10,
        chunks={"time": 15},
        integrator=integrator,
    )
    with pytest.warns(redxr.ValidityWarning, match="diverged|too coarse"):
        ds = ds.compute()
    assert (ds.status.isel(time=-1) & 1).values.tolist() == [0, 0, 1, 0, 1]
    with pytest.warns(redxr.ValidityWarning, match="diverged.*82 of 205 samples"):
        found, density = ds.red.moments(), ds.red.histogram()
    assert int(found.excluded) == int(density.excluded) == 82
    assert found.energy.item() / ds.sel(
        particle=[0, 1, 3]
    ).red.energy().mean().item() == pytest.approx(1)


def test_integrators_refuse_what_they_cannot_solve():
    with pytest.raises(ValueError, match="no closed form"):
        redxr.simulate(oscillator(Quartic(beta=0.01)), FIELD, integrator=Exact())
    with pytest.raises(ValueError, match="CashKarp"):
        redxr.simulate(OSC, redxr.VacuumField(dipole=False), integrator=Stepper())
    with pytest.raises(ValueError, match="steady"):
        redxr.simulate(OSC, FIELD, integrator=Exact(boyer=True))


@pytest.mark.parametrize(("dimensions", "strength"), [(1, 0), (3, 0), (2, 0.01), (3, 0.01)])
def test_the_steps_start_in_the_steady_state_of_the_closed_form(dimensions, strength):
    forces = [tesla(strength)] if strength else []
    system = redxr.Oscillator(dimensions=dimensions, forces=forces)
    times = np.array([0, 3, 900]) * OSC.period  # the last lies in a later segment of the field
    stepped, exact = (
        quietly(system, FEW, particles=83, seed=3, initial="steady", times=times, integrator=each)
        for each in (Stepper(), Exact())
    )
    for name, size in (("x", OSC.sigma_x), ("p", OSC.sigma_p)):
        miss = abs(stepped[name] - exact[name]).compute() / size
        assert miss.isel(time=0).max() < 1e-13
        assert miss.max() < 1e-2
