"""Temperature, several dimensions, magnetic fields, pulses and squeezing, against closed forms."""

import numpy as np
import pytest
from scipy import constants

import redxr
from redxr import simulate
from tests.support.helpers import (
    FIELD,
    GROUND,
    HBAR,
    OMEGA,
    OSC,
    distance,
    oscillator,
    quietly,
    tesla,
    z_score,
)

ELECTRON = redxr.Oscillator(mass=constants.m_e)
BAND = 0.9971  # what the default band leaves of a variance
GAUSSIAN = redxr.VacuumField(amplitudes="gaussian", directions="averaged")


@pytest.mark.parametrize("heat", [0.1, 1, 30])
def test_the_energy_follows_the_coth_law(heat):
    field = redxr.VacuumField(temperature=heat * HBAR * OMEGA / constants.k)
    found = simulate(ELECTRON, field, particles=2e4, seed=1).red.moments().compute()
    assert z_score(found, "energy", BAND * GROUND / np.tanh(0.5 / heat)) < 4


def test_three_dimensions_turn_where_the_ground_state_does_not():
    ds = simulate(oscillator(dimensions=3), GAUSSIAN, particles=2e4, seed=1).compute()
    found = ds.red.angular_momentum()
    assert z_score(found, "angular_momentum_squared", 1.5 * (BAND * HBAR) ** 2) < 4
    assert all(z_score(found, f"angular_momentum{axis}", 0) < 4 for axis in ("", "_x", "_y"))
    assert z_score(ds.red.moments(), "energy", 3 * BAND * GROUND) < 4
    direct = np.cross(ds.x[:, 0], ds.p[:, 0])
    assert found.angular_momentum_squared / (direct**2).sum(axis=1).mean() == pytest.approx(1)


@pytest.mark.parametrize(("larmor", "sign"), [(0.02, 1), (0.3, -1), (2, 1)])
def test_a_bound_charge_is_diamagnetic(larmor, sign):
    system = oscillator(tesla(2 * larmor), dimensions=2, charge=sign * OSC.charge)
    ds = quietly(system, redxr.VacuumField(n_modes=3000), particles=2e4, seed=1, initial="steady")
    assert "Exact" in ds.attrs["redxr"]
    ds, middle = ds.compute(), np.hypot(1, larmor)
    assert z_score(ds.red.moments(), "sigma_x", OSC.sigma_x * (BAND / middle) ** 0.5) < 4
    found = ds.red.angular_momentum()
    assert z_score(found, "angular_momentum", -sign * BAND * HBAR * larmor / middle) < 4
    assert found.magnetic_moment < 0


@pytest.mark.parametrize("cyclotron", [0.01, 0.6, 4])
def test_the_default_band_covers_and_resolves_both_resonances(cyclotron):
    system = oscillator(tesla(cyclotron, ELECTRON), mass=ELECTRON.mass, dimensions=3)
    expected = simulate(system, redxr.VacuumField()).red.expectation().energy.item()
    assert expected / (GROUND * (1 + 2 * np.hypot(1, cyclotron / 2))) == pytest.approx(1, abs=0.005)


def test_a_free_charge_reaches_the_lowest_landau_level():
    system = oscillator(redxr.MagneticField(tesla=2), omega0=0, mass=constants.m_e, dimensions=2)
    found = simulate(system, redxr.VacuumField(), particles=2e4, seed=1).red.moments().compute()
    assert z_score(found, "energy", BAND * HBAR * constants.e * 2 / (2 * constants.m_e)) < 4


@pytest.mark.parametrize(
    ("ratio", "from_rest", "from_vacuum"),
    [(1, 1.17, 1.63), (1.5, 0, 0.5), (2, 0, 1.11), (2.5, 0, 0.5), (3, 0, 0.81)],
)
def test_the_pulse_excites_harmonics_only_from_the_vacuums_ensemble(ratio, from_rest, from_vacuum):
    system = oscillator(redxr.Pulse(omega=ratio * OMEGA), damping=False)
    rest = simulate(system, None, duration=1e-13).red.energy().compute().item()
    assert rest / (2 * GROUND) == pytest.approx(from_rest, abs=0.01)
    start = simulate(OSC, GAUSSIAN, particles=8000, seed=1).squeeze().compute()
    ds = simulate(system, None, particles=8000, duration=1e-13, initial=(start.x, start.p))
    found = ds.red.moments().compute()
    assert abs(found.energy - 2 * GROUND * from_vacuum) < 4 * found.energy_error + 0.02 * GROUND


def test_each_component_of_the_angular_momentum_and_the_magnetic_moment():
    system = oscillator(dimensions=3, charge=-OSC.charge)
    x, p = np.array([1, 2, 3]) * OSC.sigma_x, np.array([5, -1, 2]) * OSC.sigma_p
    found = simulate(system, None, times=[0], initial=(x, p)).red.angular_momentum().compute()
    turning = np.cross(x, p)
    np.testing.assert_allclose([found[f"angular_momentum{a}"] for a in ("_x", "_y", "")], turning)
    np.testing.assert_allclose(found.magnetic_moment, system.charge * turning[2] / (2 * OSC.mass))


def test_a_free_charges_linewidth_is_the_rate_at_which_it_loses_energy():
    system = oscillator(tesla(1), omega0=0, dimensions=2)
    ds = simulate(system, None, times=[0, 1 / system.linewidth], initial=(0, OSC.sigma_p))
    first, last = ds.red.energy().values[0]
    assert np.log(first / last) == pytest.approx(1, rel=1e-3)


def test_the_in_phase_quadrature_is_the_position_at_the_start():
    signs = np.array([-1, 1])
    start = (2 * OSC.sigma_x * signs, 3 * OSC.sigma_p * signs)
    times = [0, OSC.period / 4]
    ds = simulate(oscillator(damping=False), None, particles=2, times=times, initial=start)
    found = ds.red.quadratures().compute()
    np.testing.assert_allclose([found.in_phase, found.out_of_phase], [[4, 4], [9, 9]])


def test_two_drives_add_up():
    drives = [redxr.Drive(omega=ratio * OMEGA, amplitude=1e7) for ratio in (0.5, 2)]
    times = np.array([0.3, 1.7]) * OSC.period
    ds = simulate(oscillator(*drives, damping=False), None, times=times)
    expected = sum(
        (np.cos(drive.omega * times) - np.cos(OMEGA * times)) / (OMEGA**2 - drive.omega**2)
        for drive in drives
    )
    np.testing.assert_allclose(ds.x[0], OSC.charge * 1e7 / OSC.mass * expected)


def test_squeezing_and_its_relaxation():
    stop = 32 * OSC.period
    system = oscillator(
        redxr.Modulation(depth=0.01, omega=2 * OMEGA, stop=stop), mass=ELECTRON.mass
    )
    ds = simulate(system, FIELD, particles=1e4, seed=1, times=[stop], initial="steady")
    found = ds.red.quadratures().compute()
    for name, sign in (("squeezed", -1), ("stretched", 1)):
        assert z_score(found, name, BAND * np.exp(sign * 0.01 * OMEGA * stop / 2)) < 4
    late = simulate(oscillator(*system.forces), FIELD, particles=3000, seed=1, initial="steady")
    found = late.red.quadratures().compute()
    assert all(z_score(found, name, BAND) < 4 for name in ("in_phase", "out_of_phase"))


def test_a_drive_moves_the_ensemble_and_keeps_its_widths():
    arguments = {"particles": 500, "seed": 1, "times": [3e-13, 2e-12], "initial": "steady"}
    system = oscillator(redxr.Drive(omega=OMEGA, amplitude=1e6))
    driven, plain = (simulate(s, FIELD, **arguments).compute() for s in (system, OSC))
    np.testing.assert_allclose(driven.red.quadratures().squeezed, plain.red.quadratures().squeezed)
    shift = abs((driven.red.envelope(complex=True) - plain.red.envelope(complex=True))[0])
    limit = OSC.charge * 1e6 / (OSC.mass * OSC.linewidth * OMEGA)
    np.testing.assert_allclose(
        shift, -limit * np.expm1(-driven.time / OSC.transient_time), rtol=1e-3
    )


@pytest.mark.parametrize(
    "system",
    [
        oscillator(tesla(0.4), redxr.Drive(omega=0.9 * OMEGA, amplitude=1e7), dimensions=3),
        oscillator(tesla(1), redxr.Drive(omega=OMEGA, amplitude=1e7), dimensions=2, omega0=0),
    ],
)
def test_linear_systems_follow_cash_karp_in_a_warm_field(system):
    field = redxr.VacuumField(n_modes=60, temperature=5e4, amplitudes="gaussian")
    exact, *stepped = (
        quietly(system, field, seed=1, times=np.arange(4) * 7.7 * OSC.period, integrator=method)
        for method in (None, redxr.CashKarp(rtol=1e-10), redxr.Stepper())
    )
    assert all(distance(exact, run) < 1e-4 for run in stepped)
