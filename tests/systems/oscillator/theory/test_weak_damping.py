"""The classical steady state, against closed forms and orbits that SciPy integrates."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import CubicSpline

import redxr
from redxr import theory
from redxr.systems.oscillator.theory.weak_damping import weak_damping_in
from tests.support.helpers import OMEGA, oscillator
from tests.support.internals import as_archived
from tests.support.theory_wells import KELVIN, LENGTH, MOMENTUM, QUANTUM, SCALES, line, line_force

LOPSIDED = {"k": -0.5, "quartic": 1 / 72, "push": -0.1}


def lopsided(x):
    return x**4 / 72 - x**2 / 4 + 0.1 * x


def natural(state):
    return np.array(state[:5]) / [QUANTUM, LENGTH, LENGTH, MOMENTUM, 1]


@pytest.mark.parametrize(("k", "push", "heat"), [(1, 0, 0), (1, 300, 2), (1e8, 0, 0), (1e-4, 0, 0)])
def test_a_spring_has_the_quantum_state(k, push, heat):
    each = k**0.5 / 2 / (np.tanh(k**0.5 / (2 * heat)) if heat else 1)
    state, bottom = theory.weak_damping(line(k=k, push=push), heat * KELVIN), -(push**2) / (2 * k)
    sizes = np.array([each, (each / k) ** 0.5, (each / k) ** 0.5, each**0.5, 1])
    found = (natural(state) - [bottom, push / k, 0, 0, 0]) / sizes
    np.testing.assert_allclose(found, [1, 0, 1, 1, 0], atol=1e-7)
    for values, density, unit, exact in (
        (state.x, state.x_density, LENGTH, stats.norm(push / k, sizes[2])),
        (state.p, state.p_density, MOMENTUM, stats.norm(0, sizes[3])),
        (state.energies[1:], state.energy_density[1:], QUANTUM, stats.expon(bottom, each)),
    ):
        expected = exact.pdf(values / unit)
        np.testing.assert_allclose(density * unit, expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize(
    ("parameters", "energy", "sigma_x", "below_overtones", "first_only"),
    [
        ({"quartic": 0.01}, 0.5078, 0.6978, 2.99, 0.5069),
        ({"quartic": 0.05}, 0.5401, 0.6732, 2.99, 0.5281),
        ({"quartic": 0.1}, 0.5777, 0.6537, 2.99, 0.5482),
        ({"quartic": 0.2}, 0.6425, 0.6279, 2.99, 0.5793),
        ({"wall": 10}, 1.008, 0.884, 1.99, 0.424),
    ],
)
def test_values_from_a_separate_program(parameters, energy, sigma_x, below_overtones, first_only):
    system = line(**parameters)
    found = [
        *natural(theory.weak_damping(system))[[0, 2]],
        theory.weak_damping(system, band=(0.5 * OMEGA, below_overtones * OMEGA)).energy / QUANTUM,
    ]
    tolerance = 5e-4 if "wall" in parameters else 3e-4
    np.testing.assert_allclose(found, [energy, sigma_x, first_only], atol=tolerance)


def test_the_pure_quartic_in_closed_form():
    # The orbits are Jacobi's cn with the nome exp(−π), so θ = c E^¼ and E^¾ is exponential.
    n = np.arange(1, 40, 2)
    power = n**4 / np.cosh(n * np.pi / 2) ** 2
    c = np.pi / special.ellipk(0.5) / 2 * np.average(n, weights=power)
    energy, _, _, sigma_p, _ = natural(theory.weak_damping(line(k=0, quartic=1)))
    assert energy == pytest.approx((0.75 * c) ** (4 / 3) * special.gamma(7 / 3), rel=2e-5)
    assert sigma_p**2 == pytest.approx(4 / 3 * energy, rel=2e-5)  # the virial theorem


def test_a_hot_double_well_has_boltzmanns_density():
    state = theory.weak_damping(line(**LOPSIDED), 300 * KELVIN)
    x = state.x / LENGTH
    expected = np.exp(-lopsided(x) / 300)
    expected /= np.trapezoid(expected, x)
    np.testing.assert_allclose(state.x_density * LENGTH, expected, atol=1e-3 * expected.max())


def branch_by_brute_force(x0, low, high):
    """Energies, ∫dE/θ, periods and ⟨x⟩ of the orbits through x0, from the equation of motion."""
    energies = low + (high - low) * np.sin(np.linspace(0.002, np.pi / 2 - 0.002, 200)) ** 2
    speeds = np.sqrt(2 * (energies - lopsided(x0)))
    times = np.linspace(0, 90, 4501)

    def force(x):
        return x / 2 - x**3 / 18 - 0.1

    paths = solve_ivp(
        lambda t, y: np.append(y[200:], force(y[:200])),
        (0, 90),
        np.append(np.full(200, x0), speeds),
        "DOP853",
        times,
        rtol=1e-9,
        atol=1e-9,
    ).y[:200]
    rows = []
    for path in paths:
        back = np.flatnonzero((path[:-1] < x0) & (path[1:] >= x0))[0]
        period = np.interp(x0, path[back : back + 2], times[back : back + 2])
        x = CubicSpline(times[: back + 9], path[: back + 9])(np.arange(256) / 256 * period)
        power = abs(np.fft.rfft(force(x))) ** 2
        rows.append([np.average(np.arange(129), weights=power) * np.pi / period, period, x.mean()])
    theta, periods, means = np.transpose(rows)
    return energies, cumulative_trapezoid(1 / theta, energies, initial=0), periods, means


def test_unequal_basins_are_joined_at_the_separatrix():
    left, top, right = np.sort(np.roots([1 / 18, 0, -1 / 2, 0.1]))
    barrier, sums = lopsided(top), np.zeros(3)
    branches = (
        (left, lopsided(left), barrier),
        (right, lopsided(right), barrier),
        (left, barrier, 15),
    )
    for x0, low, high in branches:
        energies, falls, periods, means = branch_by_brute_force(x0, low, high)
        density = periods * np.exp(falls[-1] * (high == barrier) - falls)
        sums += np.trapezoid([density, density * energies, density * means], energies)
    state = theory.weak_damping(line(**LOPSIDED))
    np.testing.assert_allclose(natural(state)[:2], sums[1:] / sums[0], atol=5e-4)
    for values, density, power, moment in (
        (state.x, state.x_density, 1, state.mean_x),
        (state.p, state.p_density, 2, state.sigma_p**2),
        (state.energies, state.energy_density, 1, state.energy),
    ):
        assert np.trapezoid(density * values**power, values) / moment == pytest.approx(1, abs=2e-3)


def test_a_force_without_a_potential_is_integrated():
    parameters = {"wall": 10, "push": 0.5}
    bare = oscillator(redxr.Force(line_force, parameters=parameters))
    expected = natural(theory.weak_damping(line(**parameters)))
    np.testing.assert_allclose(natural(theory.weak_damping(bare)), expected, atol=2e-5)


def test_a_barrier_that_is_never_reached_does_no_harm():
    # To first order in the cubic term, ⟨x⟩ = −3 · cubic · ⟨x²⟩.
    found = natural(theory.weak_damping(line(cubic=-0.01)))
    np.testing.assert_allclose(found[:2], [0.5, 0.015], atol=3e-4)


def test_a_table_must_hold_the_tail():
    x = np.linspace(-12, 12, 2001)
    table = CubicSpline(x, x**2 / 2 + 10 * (x - 1).clip(0) ** 2, extrapolate=False)
    assert weak_damping_in(table, (-12, 12), SCALES).energy / QUANTUM == pytest.approx(
        1.008, abs=3e-4
    )
    with pytest.raises(ValueError, match="range in which the potential is known"):
        weak_damping_in(table, (-4, 12), SCALES)


@pytest.mark.parametrize(
    ("system", "band", "reason"),
    [
        (line(k=0, morse=4), None, "no steady state"),
        (line(k=0, swing=1), None, "no steady state"),
        (oscillator(redxr.Quartic(beta=-0.02)), None, "no steady state"),
        (line(k=0, vee=1), None, "harmonics does not converge"),
        (oscillator(), (1.9 * OMEGA, 2.1 * OMEGA), "come to rest"),
        (line(**LOPSIDED), (0.8 * OMEGA, 1.2 * OMEGA), "depend on the start"),
        (oscillator(damping=False), None, "damping=False"),
        (oscillator(dimensions=2), None, "dimensions=2"),
        (oscillator(redxr.Force(lambda v: -v)), None, "velocity"),
        (as_archived(line()), None, "archive"),
    ],
)
def test_what_has_no_steady_state_is_refused(system, band, reason):
    with pytest.raises(ValueError, match=reason):
        theory.weak_damping(system, band=band)
