"""Quantum stationary states of any well, against closed forms and other bases."""

import numpy as np
import pytest
import qutip
from scipy import special, stats
from scipy.interpolate import CubicSpline

import redxr
from redxr import theory
from redxr.systems.oscillator.theory.stationary import stationary_state, stationary_state_in
from tests.support.helpers import HBAR, oscillator, tesla
from tests.support.internals import as_archived
from tests.support.theory_wells import (
    KELVIN,
    LENGTH,
    MOMENTUM,
    QUANTUM,
    SCALES,
    line,
    on_a_grid,
    plane,
)


def natural(state):
    return [state.energy / QUANTUM, state.sigma_x / LENGTH, state.sigma_p / MOMENTUM]


def levels(system, count):
    return theory.levels(system, count) / QUANTUM


@pytest.mark.parametrize(
    ("k", "push", "heat"), [(1, 500, 0), (1, -3, 2), (1e10, 0, 0), (1e-6, 0, 0), (1e-6, 0, 1e-3)]
)
def test_a_shifted_stiff_or_soft_spring(k, push, heat):
    system, omega = line(k=k, push=push), k**0.5
    each = omega / 2 / (np.tanh(omega / (2 * heat)) if heat else 1)
    found = natural(theory.equilibrium(system, heat * KELVIN))
    found[0] += push**2 / (2 * k)
    np.testing.assert_allclose(found, [each, (each / k) ** 0.5, each**0.5], rtol=2e-6)
    state = stationary_state(system, heat * KELVIN)
    for values, density, exact in (
        (state.x / LENGTH, state.x_density * LENGTH, stats.norm(push / k, (each / k) ** 0.5)),
        (state.p / MOMENTUM, state.p_density * MOMENTUM, stats.norm(0, each**0.5)),
    ):
        np.testing.assert_allclose(density, exact.pdf(values), atol=1e-5 * density.max())


def test_a_kinked_wall():
    x, energies, states = on_a_grid(lambda x: x**2 / 2 + 10 * (x - 1).clip(0) ** 2, 7, 701)
    ground = stats.rv_discrete(values=(x, states[:, 0] ** 2))
    state = stationary_state(line(wall=10))
    found = [state.mean_x / LENGTH, state.sigma_x / LENGTH, state.excess_kurtosis]
    np.testing.assert_allclose(
        found, [ground.mean(), ground.std(), ground.stats(moments="k")], atol=1e-5
    )
    np.testing.assert_allclose(levels(line(wall=10), 4), energies[:4], atol=1e-5)
    assert state.energy / QUANTUM == pytest.approx(0.5476, abs=5e-5)


def test_the_levels_of_a_vee_are_airys_zeros():
    zeros = np.sort(-np.concatenate(special.ai_zeros(5)[:2]))
    np.testing.assert_allclose(levels(line(k=0, vee=1), 10), zeros / 2 ** (1 / 3), rtol=1e-7)


def test_a_pure_quartic_has_no_curvature():
    energy, _, sigma_p = natural(theory.equilibrium(line(k=0, quartic=1)))
    assert energy == pytest.approx(on_a_grid(lambda x: x**4, 4, 81)[1][0], rel=1e-9)
    assert sigma_p**2 == pytest.approx(4 / 3 * energy, rel=1e-8)  # the virial theorem


def test_the_tunnel_splitting():
    expected = on_a_grid(lambda x: x**4 / 128 - x**2 / 4, 11, 121)[1]
    splitting = np.diff(levels(line(k=-0.5, quartic=1 / 128), 2))
    np.testing.assert_allclose(splitting, expected[1] - expected[0], rtol=1e-5)


def test_a_small_splitting_is_the_instantons():
    action = 16 * 5 / 3  # of a barrier of 5 ħω
    expected = 2 * np.sqrt(6 * action / np.pi) * np.exp(-action) * (1 - 71 / 72 / action)
    splitting = np.diff(levels(line(k=-0.5, quartic=1 / (64 * 5)), 2))
    np.testing.assert_allclose(splitting, expected, rtol=0.01)


@pytest.mark.parametrize("barrier", [6.5, 8, 20])
def test_a_splitting_that_is_only_rounding_warns(barrier):
    with pytest.warns(redxr.ValidityWarning, match="levels 0 and 1.* only rounding"):
        levels(line(k=-0.5, quartic=1 / (64 * barrier)), 4)


@pytest.mark.parametrize("half", [5, 6, 7, 12])
def test_a_deep_double_well_has_the_symmetric_ground_state(half):
    state = stationary_state_in(
        lambda x: ((x - 1.3) ** 2 - half**2) ** 2 / (8 * half**2), (-25, 30), SCALES
    )
    assert state.mean_x / LENGTH == pytest.approx(1.3, abs=1e-3)
    # A mixture of the two sides would have half of this peak, and no fringes.
    assert state.p_density.max() * MOMENTUM == pytest.approx(2 / np.pi**0.5, rel=0.05)


def test_a_slight_tilt_chooses_a_side():
    state = stationary_state(line(k=-0.5, quartic=1 / 512, push=1e-6))
    assert state.mean_x / LENGTH == pytest.approx(7.9, abs=0.1)


def test_two_dips_in_a_plain_both_count():
    state = stationary_state_in(lambda x: -5 * np.exp(-((abs(x) - 8) ** 2)), (-30, 40), SCALES)
    assert state.sigma_x / LENGTH == pytest.approx(8, abs=0.1)


def test_morses_levels_and_their_end():
    system, n = line(k=0, morse=10), np.arange(20) + 0.5
    exact = n - n**2 / 40
    np.testing.assert_allclose(levels(system, 20), exact, rtol=1e-8)
    warm = theory.equilibrium(system, 0.4 * KELVIN).energy / QUANTUM
    assert warm == pytest.approx(np.average(exact, weights=np.exp(-exact / 0.4)), rel=1e-6)
    with pytest.raises(ValueError, match="count=21 .* not bound.* give count=20"):
        theory.levels(system, 21)
    with pytest.raises(ValueError, match="temperature=.* not bound"):
        theory.equilibrium(system, KELVIN)


def test_a_pendulum_has_the_levels_of_one_well_while_tunnelling_is_negligible():
    mathieu = [special.mathieu_a(n, 4 * 3**4) / (8 * 3**2) + 3**2 for n in range(5)]
    np.testing.assert_allclose(levels(line(k=0, swing=3), 5), mathieu, rtol=1e-8)
    assert theory.equilibrium(line(k=0, swing=3)).sigma_x / LENGTH < 0.8
    with pytest.raises(ValueError, match="ground state is not bound"):
        theory.equilibrium(line(k=0, swing=1))


@pytest.mark.parametrize(
    ("ky", "coupling", "push", "heat"), [(400, 0, 0, 0), (2, 0.9, 40, 0), (1.5, 0.3, 0, 0.3)]
)
def test_coupled_springs(ky, coupling, push, heat):
    system = plane(ky=ky, coupling=coupling, push=push)
    stiffness = np.array([[1, coupling], [coupling, ky]])
    squares, modes = np.linalg.eigh(stiffness)
    each = squares**0.5 / 2 / (np.tanh(squares**0.5 / (2 * heat)) if heat else 1)
    centre = np.linalg.solve(stiffness, [push, 0])
    for axis, shares in enumerate(modes**2):
        state = stationary_state(system, heat * KELVIN, axis)
        widths = [(shares @ (each / squares)) ** 0.5, (shares @ each) ** 0.5]
        expected = [each.sum() - push * centre[0] / 2, *widths, centre[axis]]
        np.testing.assert_allclose([*natural(state), state.mean_x / LENGTH], expected, atol=1e-5)


def in_a_fock_basis(potential, cyclotron=0.0, size=18):
    """The Hamiltonian, x², vₓ² and L, cut from larger matrices so that every element is right."""
    full = size + 4
    one, kept = qutip.qeye(full), np.flatnonzero(np.indices((full, full)).sum(axis=0) < size)
    x, px = (qutip.tensor(op, one) for op in (qutip.position(full), qutip.momentum(full)))
    y, py = (qutip.tensor(one, op) for op in (qutip.position(full), qutip.momentum(full)))
    vx, vy = px + cyclotron * y / 2, py - cyclotron * x / 2
    turning = x * vy - y * vx
    hamiltonian = (vx * vx + vy * vy) / 2 + potential(x, y)
    operators = hamiltonian, x * x, vx * vx, turning, turning * turning
    return [operator.full()[np.ix_(kept, kept)] for operator in operators]


@pytest.mark.parametrize(("cyclotron", "heat"), [(0, 0.3), (0.8, 0), (-0.8, 0.15)])
def test_the_quartic_in_a_plane(cyclotron, heat):
    operators = in_a_fock_basis(
        lambda x, y: (x * x + y * y) / 2 + 0.05 * (x * x + y * y) ** 2, cyclotron
    )
    energies, states = np.linalg.eigh(operators[0])
    weights = special.softmax(-energies / (heat or 1e-9))
    energy, x2, p2, turning, square = (
        weights @ (states.conj() * (op @ states)).sum(axis=0).real for op in operators
    )
    system = oscillator(redxr.Quartic(beta=0.05), tesla(cyclotron), dimensions=2)
    state = theory.equilibrium(system, heat * KELVIN)
    np.testing.assert_allclose(
        [*natural(state), state.angular_momentum / HBAR, state.angular_momentum_squared / HBAR**2],
        [energy, x2**0.5, p2**0.5, turning, np.nan if cyclotron else square],
        atol=2e-5,
    )
    along_y = stationary_state(system, heat * KELVIN, 1)
    np.testing.assert_allclose(natural(along_y), natural(state), atol=2e-5)


def test_henon_and_heiles_hold_levels_only_far_under_the_saddles():
    hamiltonian, *_ = in_a_fock_basis(
        lambda x, y: (x * x + y * y) / 2 + 0.1 * (x * x - y * y / 3) * y
    )
    expected = np.linalg.eigvalsh(hamiltonian)[:6]
    np.testing.assert_allclose(levels(plane(henon=0.1), 6), expected, atol=1e-6)
    with pytest.raises(ValueError, match="not bound"):
        theory.equilibrium(plane(henon=0.4))


def test_a_table_must_hold_the_state():
    x = np.linspace(-6, 7, 200)
    table = CubicSpline(x, x**2 / 2, extrapolate=False)
    state = stationary_state_in(table, (-6, 7), SCALES, 0.3 * KELVIN)
    assert state.energy / QUANTUM == pytest.approx(0.5 / np.tanh(0.5 / 0.3), rel=1e-6)
    with pytest.raises(ValueError, match="not bound"):
        stationary_state_in(table, (-3, 7), SCALES)


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (oscillator(redxr.Force(lambda v: -v, potential=lambda x: x)), "velocity"),
        (oscillator(redxr.Force(lambda t: -t, potential=lambda x, t: x * t)), "theory.evolve"),
        (oscillator(redxr.Force(lambda x: -x)), "no potential"),
        (as_archived(line(wall=10)), "archive"),
        (oscillator(redxr.Quartic(beta=0.1), dimensions=3), "dimensions=3"),
        (oscillator(redxr.Quartic(beta=-0.01), dimensions=2), "beta=-0.01"),
        (line(k=0), "no well"),
        (line(k=0, push=1), "no well"),
    ],
)
@pytest.mark.parametrize("function", [theory.equilibrium, theory.levels])
def test_what_has_no_stationary_state_is_refused(function, system, reason):
    with pytest.raises(ValueError, match=reason):
        function(system)
