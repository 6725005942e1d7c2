"""Wave packets in any potential, against classical motion and another basis."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import redxr
from redxr import theory
from redxr.systems.oscillator.theory import wave_packets
from tests.support.helpers import OMEGA, OSC, oscillator, tesla
from tests.support.theory_wells import LENGTH, MOMENTUM, NEWTON, QUANTUM, line, on_a_grid, plane

TIMES = np.array([0, 1.3, 6])


def evolve(system, x0=0.0, p0=0.0, times=TIMES):
    start = np.multiply(x0, LENGTH), np.multiply(p0, MOMENTUM)
    found = theory.evolve(system, np.divide(times, OMEGA), start)
    return np.array(found) / np.array([[LENGTH], [LENGTH], [MOMENTUM], [MOMENTUM], [QUANTUM]])


@pytest.mark.parametrize(
    ("parameters", "potential", "times"),
    [
        ({"wall": 10}, lambda x: x**2 / 2 + 10 * (x - 1).clip(0) ** 2, TIMES),
        ({"k": 0, "quartic": 1}, lambda x: x**4, TIMES),
        ({"k": -0.5, "quartic": 1 / 72}, lambda x: x**4 / 72 - x**2 / 4, [0, 50, 3000]),
    ],
)
def test_the_springs_ground_state_in_another_well(parameters, potential, times):
    x, energies, states = on_a_grid(potential, 12, 601)
    amplitudes = np.exp(-((x - 0.5) ** 2) / 2) @ states
    amplitudes /= np.linalg.norm(amplitudes)
    density = abs((np.exp(-1j * np.outer(times, energies)) * amplitudes) @ states.T) ** 2
    mean, energy = density @ x, np.full(3, amplitudes**2 @ energies)
    expected = [mean, (density @ x**2 - mean**2) ** 0.5, energy]
    np.testing.assert_allclose(
        evolve(line(**parameters), 0.5, 0, times)[[0, 1, 4]], expected, atol=5e-4
    )


def test_the_grid_follows_a_constant_force():
    expected = [12 * (1 - np.cos(TIMES)), [0.5**0.5] * 3, 12 * np.sin(TIMES)]
    np.testing.assert_allclose(evolve(line(push=12))[:3], expected, atol=1e-4)


def pumped(x, t):
    return -NEWTON * 8 * math.sin(1.5 * OMEGA * t) ** 2 * x / LENGTH


def pumped_potential(x, t):
    return QUANTUM * 4 * math.sin(1.5 * OMEGA * t) ** 2 * (x / LENGTH) ** 2


def test_a_potential_that_depends_on_time():
    def slope(t, y):
        return [y[1], -(1 + 8 * np.sin(1.5 * t) ** 2) * y[0]]

    # The real part starts from x = 1, and the imaginary part from p = 1.
    x, p = solve_ivp(slope, (0, 6), [1, 1j], "DOP853", TIMES, rtol=1e-10, atol=1e-10).y
    x2, p2 = x.real**2 + abs(x) ** 2 / 2, p.real**2 + abs(p) ** 2 / 2
    energy = (p2 + (1 + 8 * np.sin(1.5 * TIMES) ** 2) * x2) / 2
    found = evolve(oscillator(redxr.Force(pumped, potential=pumped_potential)), 1.0)
    expected = [x.real, abs(x) / 2**0.5, p.real, abs(p) / 2**0.5, energy]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("cyclotron", [0, -0.8])
def test_coupled_springs_in_a_magnetic_field(cyclotron):
    stiffness, turn = np.array([[1, 0.4], [0.4, 2]]), cyclotron * np.array([[0, 1], [-1, 0]])
    motion = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, turn]])
    omega, start = math.hypot(1, cyclotron / 2), np.array([1, -0.5, 0.3, 0.6])
    to_velocities = np.block([[np.eye(2), np.zeros((2, 2))], [turn / 2, np.eye(2)]])
    spread = to_velocities * np.repeat([0.5 / omega, omega / 2], 2) ** 0.5
    rows = []
    for flow in (expm(motion * t) for t in TIMES):
        mean, covariance = flow @ start, flow @ spread @ (flow @ spread).T
        second, sigma = covariance + np.outer(mean, mean), covariance.diagonal() ** 0.5
        energy = ((stiffness * second[:2, :2]).sum() + second[2:, 2:].trace()) / 2
        rows.append([mean[0], sigma[0], mean[2], sigma[2], energy])
    found = evolve(plane(tesla(cyclotron), ky=2, coupling=0.4), start[:2], start[2:])
    np.testing.assert_allclose(found.T, rows, atol=2e-4)


def test_light_and_modulation_act_alike_in_a_plane():
    forces = [
        redxr.Drive(omega=0.9 * OMEGA, amplitude=0.2 * NEWTON / OSC.charge),
        redxr.Modulation(depth=0.2, omega=2 * OMEGA, start=1 / OMEGA, stop=4 / OMEGA),
    ]
    on_line, in_plane = (evolve(oscillator(*forces, dimensions=d)) for d in (1, 2))
    np.testing.assert_allclose(in_plane[:4], on_line[:4], atol=3e-3)


def test_without_a_spring_the_start_is_the_wells_ground_state():
    system = oscillator(redxr.Quartic(beta=0.1), tesla(1), omega0=0, dimensions=2)
    state, found = theory.equilibrium(system), evolve(system, times=[0, 1])
    expected = [0, state.sigma_x / LENGTH, 0, state.sigma_p / MOMENTUM, state.energy / QUANTUM]
    np.testing.assert_allclose(found.T, [expected] * 2, atol=2e-4)


def test_a_packet_that_escapes_is_refused(monkeypatch):
    monkeypatch.setattr(wave_packets, "_MOST_POINTS", 500)
    with pytest.raises(ValueError, match="outgrows"):
        evolve(line(cubic=-0.2))


def test_a_start_must_fit_the_plane():
    with pytest.raises(ValueError, match="initial x0=.* one or two"):
        evolve(oscillator(dimensions=2), [1, 2, 3])
