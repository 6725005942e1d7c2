"""An oscillator in a ContinuousField: the frames' statistics, and the paths in them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants, signal
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import redxr
from redxr import ContinuousField, simulate, theory
from tests.support.helpers import HBAR, OMEGA, OSC, broad, oscillator, z_score
from tests.support.internals import run_behind

FIELD, QUARTIC = ContinuousField(), redxr.Quartic(beta=0.05)
WIDE = ContinuousField(band=(OMEGA / 2, 2 * OMEGA)).made_of("frames")


def vacuum(omega):
    return HBAR * omega**3 / (6 * np.pi**2 * constants.epsilon_0 * constants.c**3)


@pytest.mark.parametrize("heat", [0, 2])
def test_the_spectrum_is_the_vacuums_in_the_band_and_nothing_far_outside(heat):
    field = replace(WIDE, temperature=heat * HBAR * OMEGA / constants.k).made_of("frames")
    samples = field.electric(1, 0, np.arange(2**18) / OMEGA)
    angle, density = signal.welch(samples.T, 2 * np.pi * OMEGA, nperseg=1024)
    expected = vacuum(angle[1:]) / np.tanh(angle[1:] / (2 * heat * OMEGA) if heat else np.inf)
    ratio, angle = density.mean(axis=0)[1:] / expected, angle[1:] / OMEGA
    for low in (0.5, 1, 1.5):
        inside = (low < angle) & (angle < low + 0.5)
        assert abs(ratio[inside].mean() - 1) < 4 / np.sqrt(3 * 2**18 * 0.5 / (2 * np.pi))
    assert ratio[angle > 2.2].max() < 1e-4
    assert samples.std() / field.rms == pytest.approx(1, abs=0.01)


def test_it_is_as_strong_where_frames_overlap_and_nothing_is_correlated():
    frames = WIDE.frames()
    times = np.arange(0, 400 * frames.hop, 8) * frames.spacing
    first, other = (WIDE.electric(1, particle, times) / WIDE.rms for particle in (0, 1))
    by_phase = (first**2).reshape(400, 12, -1, 3).mean(axis=(0, 2, 3))
    assert abs(by_phase - 1).max() < 4 * np.sqrt(2 * 12 / first.size)
    later = (np.roll(first[:, 0], lag // 8) for lag in (frames.hop, frames.points, frames.cells))
    correlations = np.corrcoef([*first.T, other[:, 0], *later]) - np.eye(7)
    assert abs(correlations).max() < 4 / np.sqrt(len(first))


@pytest.mark.parametrize(("steps", "error"), [(20, 1e-3), (80, 5e-6)])
def test_a_path_is_scipys_in_the_very_same_field(steps, error):
    system, clock = broad(QUARTIC), np.arange(0, 100, 0.02)
    field = replace(WIDE, band=(OMEGA / 2, 5 * OMEGA)).made_of("frames")
    arguments = {"seed": 1, "times": clock[::250] / OMEGA, "variables": ("x", "field")}
    ds = simulate(system, field, integrator=redxr.Stepper(steps_per_period=steps), **arguments)
    electric = field.electric(1, 0, clock / OMEGA)[:, 0]
    np.testing.assert_allclose(ds.field[0] / field.rms, electric[::250] / field.rms, atol=3e-6)
    push, gamma = CubicSpline(clock, electric / system.scales.field), system.linewidth / OMEGA

    def slope(time, state):
        x, v = state
        return v, push(time) - x - 0.2 * x**3 - gamma * v * (1 + 0.6 * x * x)

    exact = solve_ivp(slope, (0, 100), (0, 0), "DOP853", clock[::250], rtol=1e-10, atol=1e-10)
    assert abs(ds.x[0] / system.scales.length - exact.y[0]).max() < error


@settings(max_examples=5)
@given(start=st.integers(0, 30), size=st.integers(1, 20), width=st.integers(1, 6))
def test_paths_do_not_depend_on_chunks_neighbours_or_the_duration(start, size, width):
    def run(particles, times, **arguments):
        return simulate(
            broad(QUARTIC), FIELD, particles=particles, seed=1, times=times, **arguments
        )

    times, ids = np.arange(1, 9) * 300.7 * OSC.period, range(start, start + size)
    part = run(ids, times[1:7:2], chunks={"particle": 7, "time": width}).compute()
    xr.testing.assert_equal(part, run(50, times).isel(particle=ids, time=[1, 3, 5]).compute())


def test_segments_without_a_sample_are_stepped_and_watched_like_any_other():
    times = np.linspace(0, 3000 * OSC.period, 50)
    run = run_behind(simulate(broad(QUARTIC), FIELD, seed=1, times=times))
    dense, sparse = (
        run.integrator.advance(run.problem, range(3), t, None) for t in (times, times[-1:])
    )
    np.testing.assert_array_equal(sparse[1], dense[1])


@pytest.mark.parametrize(
    "system", [broad(), broad(QUARTIC), oscillator(QUARTIC, mass=constants.m_e / 1000)]
)
def test_the_steady_energy_is_the_classical_theorys(system):
    time, particles = system.transient_time, 256 if system.linewidth > 1e-3 * OMEGA else 32
    ds = simulate(system, FIELD, particles=particles, seed=1, duration=60 * time, sample_every=time)
    expected = theory.weak_damping(system, band=system.band(harmonics=True)).energy
    assert abs(z_score(ds.red.steady().red.moments().compute(), "energy", expected)) < 4


def test_it_is_saved_and_extended(path):
    def run(particles, periods):
        times = {"duration": periods * OSC.period, "sample_every": 100 * OSC.period}
        return simulate(broad(QUARTIC), FIELD, particles=particles, seed=1, **times)

    run(3, 300).red.save(path)
    larger = redxr.extend(path, particles=5, duration=3000 * OSC.period)
    xr.testing.assert_equal(larger.compute(), run(5, 3000).compute())


def test_warnings_of_too_few_modes_point_to_it():
    electron = oscillator(QUARTIC, mass=constants.m_e)
    with pytest.warns(redxr.ValidityWarning, match="ContinuousField"):
        simulate(electron, redxr.VacuumField())
    with pytest.raises(ValueError, match="ContinuousField"):
        redxr.VacuumField(n_modes=8_900_000)
    simulate(electron, FIELD, duration=10 * electron.transient_time)


def test_a_line_far_below_the_bands_top_is_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="excess of the spectrum"):
        simulate(OSC, ContinuousField(band=(OMEGA / 2, 1000 * OMEGA)), duration=OSC.period)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": None}, "give duration"),
        ({"initial": "steady"}, "field's past"),
        ({"integrator": redxr.Exact()}, "takes no ContinuousField"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"system": OSC, "field": FIELD, "duration": 1e-14} | arguments)
