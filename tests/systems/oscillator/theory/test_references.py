"""The references, against QuTiP and against integrals."""

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, integrate, stats

import redxr
from redxr import theory
from redxr.systems.oscillator.theory import wave_packets
from tests.support.helpers import HBAR, OMEGA, OSC, oscillator, tesla

QUANTUM, LENGTH, KELVIN = HBAR * OMEGA, OSC.sigma_x * 2**0.5, HBAR * OMEGA / constants.k


def thermal(hamiltonian, heat):
    energies, states = hamiltonian.eigenstates()
    weights = np.exp((energies[0] - energies) / (heat or 1e-9))
    return lambda operator: weights @ qutip.expect(operator, list(states)).real / weights.sum()


@pytest.mark.parametrize("heat", [0, 0.7])
@pytest.mark.parametrize("beta", [0, 0.05, 1])
def test_the_anharmonic_oscillator(beta, heat):
    x, p = qutip.position(200), qutip.momentum(200)
    # Without its last state, in which the truncated operators are wrong.
    hamiltonian, x2, p2 = (
        qutip.Qobj(operator.full()[:190, :190])
        for operator in ((x * x + p * p) / 2 + beta * x**4, x * x, p * p)
    )
    system, mean = oscillator(redxr.Quartic(beta=beta)), thermal(hamiltonian, heat)
    state = theory.equilibrium(system, heat * KELVIN)
    found = [
        state.energy / QUANTUM,
        (state.sigma_x / LENGTH) ** 2,
        (state.sigma_p * LENGTH / HBAR) ** 2,
    ]
    np.testing.assert_allclose(found, [mean(hamiltonian), mean(x2), mean(p2)], rtol=1e-7)
    np.testing.assert_allclose(
        theory.levels(system, 5) / QUANTUM, hamiltonian.eigenenergies()[:5], rtol=1e-7
    )


@pytest.mark.parametrize("heat", [0, 0.3])
@pytest.mark.parametrize("cyclotron", [0, 0.8, -0.8])
def test_the_oscillator_in_a_magnetic_field(cyclotron, heat):
    one = qutip.qeye(16)
    x, px = (qutip.tensor(op, one) for op in (qutip.position(16), qutip.momentum(16)))
    y, py = (qutip.tensor(one, op) for op in (qutip.position(16), qutip.momentum(16)))
    vx, vy = px + cyclotron * y / 2, py - cyclotron * x / 2
    rim = 50 * (qutip.tensor(qutip.fock_dm(16, 15), one) + qutip.tensor(one, qutip.fock_dm(16, 15)))
    hamiltonian, turning = (vx**2 + vy**2 + x**2 + y**2) / 2 + rim, x * vy - y * vx
    mean = thermal(hamiltonian, heat)
    state = theory.equilibrium(oscillator(tesla(cyclotron), dimensions=2), heat * KELVIN)
    found = [
        state.energy / QUANTUM,
        (state.sigma_x / LENGTH) ** 2,
        (state.sigma_p * LENGTH / HBAR) ** 2,
        state.angular_momentum / HBAR,
    ]
    np.testing.assert_allclose(
        found, [mean(op) for op in (hamiltonian, x * x, vx * vx, turning)], atol=1e-5
    )
    if not cyclotron:
        assert state.angular_momentum_squared / HBAR**2 == pytest.approx(mean(turning**2), abs=1e-5)


@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_the_pulse_in_the_velocity_gauge(ratio):
    pulse = redxr.Pulse(omega=ratio * OMEGA, amplitude=6e-9, duration=2e-15)
    x, p = qutip.position(40), qutip.momentum(40)
    places, vectors = np.linalg.eigh(x.full())
    free, strength = qutip.num(40) + 0.5, OSC.charge * 6e-9 * LENGTH / HBAR / 2**0.5

    def hamiltonian(t):
        u = t - 100 - places * LENGTH * OMEGA / constants.c / 2**0.5
        a = qutip.Qobj(
            vectors * (strength * np.cos(ratio * u) * np.exp(-((u / 20) ** 2))) @ vectors.conj().T
        )
        return free + (a * a - a * p - p * a) / 2

    options = {"nsteps": 1e6, "max_step": 0.5}
    expected = qutip.sesolve(
        hamiltonian, qutip.fock(40, 0), [30, 170], e_ops=[free], options=options
    )
    found = theory.evolve(oscillator(pulse), [2e-14]).energy[0] / QUANTUM
    assert found == pytest.approx(expected.expect[0][-1].real, abs=1e-3)
    assert found > 0.6


@pytest.mark.parametrize(
    ("ratio", "energy"), [(1, 1.62), (1.5, 0.5), (2, 1.11), (2.5, 0.5), (3, 0.9)]
)
def test_the_default_pulses_energies(ratio, energy):
    found = theory.evolve(oscillator(redxr.Pulse(omega=ratio * OMEGA)), 1e-13).energy[0]
    assert found / QUANTUM == pytest.approx(energy, abs=0.01)


def test_a_displaced_driven_and_modulated_state():
    forces = [
        redxr.Drive(omega=0.9 * OMEGA, amplitude=4e7, phase=1),
        redxr.Modulation(depth=0.05, omega=2 * OMEGA),
        redxr.Quartic(beta=0.002),
    ]
    x, p, times = qutip.position(80), qutip.momentum(80), np.array([0, 7.0, 30])
    push = OSC.charge * 4e7 * LENGTH / QUANTUM
    hamiltonian = [
        qutip.num(80) + 0.002 * x**4,
        [-push * x, lambda t: np.cos(0.9 * t - 1)],
        [0.025 * x * x, lambda t: np.cos(2 * t)],
    ]
    expected = qutip.sesolve(
        hamiltonian,
        qutip.coherent(80, 0.5 + 1j),
        times,
        e_ops=[x, x * x, p],
        options={"nsteps": 1e6},
    ).expect
    found = theory.evolve(oscillator(*forces), times / OMEGA, (OSC.sigma_x, 2 * OSC.sigma_p))
    moments = [
        found.mean_x / LENGTH,
        (found.sigma_x**2 + found.mean_x**2) / LENGTH**2,
        found.mean_p * LENGTH / HBAR,
    ]
    np.testing.assert_allclose(moments, np.real(expected), atol=5e-3)


@pytest.mark.parametrize(("beta", "shift"), [(0.1, 2), (1, 0), (-1e-4, 1)])
def test_a_packet_in_a_quartic_well_is_the_sum_of_its_levels(beta, shift):
    x, times = qutip.position(200).full(), np.linspace(0, 100, 6)
    levels, states = np.linalg.eigh(np.diag(np.arange(200)) + beta * np.linalg.matrix_power(x, 4))
    start = states.conj().T @ qutip.coherent(200, shift / 2**0.5).full().ravel()
    waves = np.exp(-1j * np.outer(times, levels)) * start @ states.T
    mean, square = (((waves.conj() @ m) * waves).sum(axis=1).real for m in (x, x @ x))
    found = theory.evolve(oscillator(redxr.Quartic(beta=beta)), times / OMEGA, (shift * LENGTH, 0))
    np.testing.assert_allclose(found.mean_x / LENGTH, mean, atol=1e-3)
    np.testing.assert_allclose(found.sigma_x / LENGTH, np.sqrt(square - mean**2), atol=1e-3)


def test_a_quartic_packet_that_cannot_be_refined_is_warned_of(monkeypatch):
    system = oscillator(redxr.Quartic(beta=0.01), redxr.Drive(omega=OMEGA, amplitude=4e7))
    refined = theory.evolve(system, 10 / OMEGA)
    monkeypatch.setattr(wave_packets, "_MOST_WORK", 0)
    with pytest.warns(redxr.ValidityWarning, match="fixed steps"):
        np.testing.assert_allclose(theory.evolve(system, 10 / OMEGA), refined, rtol=1e-2)


def test_squeezing_with_damping():
    a, gamma, times = qutip.destroy(50), OSC.linewidth / OMEGA, np.array([0, 100.0, 200, 2000])
    pump = [[0.01 / 8 * (a * a + a.dag() * a.dag()), lambda t: float(t < 200)]]
    states = qutip.mesolve(
        pump, qutip.fock_dm(50, 0), times, [gamma**0.5 * a], options={"max_step": 5, "nsteps": 1e6}
    ).states
    photons, pairs = (abs(qutip.expect(operator, states)) for operator in (a.dag() * a, a * a))
    system = oscillator(redxr.Modulation(depth=0.01, omega=2 * OMEGA, stop=200 / OMEGA))
    expected = [1 + 2 * (photons - pairs), 1 + 2 * (photons + pairs)]
    np.testing.assert_allclose(
        theory.quadrature_variances(system, times / OMEGA), expected, rtol=1e-3
    )


def test_rayleighs_mixture_of_classical_densities_is_the_gaussian():
    edges = np.linspace(-3, 3, 8)
    mixed = integrate.quad_vec(
        lambda a: theory.rayleigh_density(a, 1) * theory.classical_density(edges, a),
        0,
        9,
        epsabs=1e-7,
    )[0]
    np.testing.assert_allclose(mixed * np.diff(edges), np.diff(stats.norm.cdf(edges)), atol=1e-6)
    np.testing.assert_allclose(theory.gaussian_density(edges, 2), stats.norm.pdf(edges, scale=2))
    assert [theory.boyer_moment(n) for n in range(9)] == pytest.approx(
        [stats.norm.moment(n) for n in range(9)]
    )


@given(st.lists(st.integers(1, 200), min_size=1, max_size=5), st.floats(1e-3, 1e16))
def test_the_repetition_time(multiples, unit):
    found = theory.repetition_time(np.array(multiples) * unit)
    assert found * unit * np.gcd.reduce(multiples) == pytest.approx(2 * np.pi)


def test_uneven_frequencies_never_repeat():
    assert (
        theory.repetition_time(redxr.simulate(OSC, redxr.VacuumField()).red.modes().omega) == np.inf
    )


def test_a_reference_refuses_what_it_does_not_cover():
    with pytest.raises(ValueError, match="does not cover Pulse"):
        theory.equilibrium(oscillator(redxr.Pulse(omega=OMEGA)))
    with pytest.raises(ValueError, match="dimensions=3"):
        theory.evolve(oscillator(dimensions=3), [1e-15])


def test_a_time_before_the_start_is_refused():
    with pytest.raises(ValueError, match=r"times=\[-1e-12, 0\] reaches before the start"):
        theory.expectation(OSC, redxr.VacuumField(), [-1e-12, 0])


@pytest.mark.parametrize("initial", ["rest", 1e-9, (1e-9,), (1e-9, 0, 0), None])
def test_a_start_that_is_no_pair_is_refused(initial):
    with pytest.raises(TypeError, match=r"initial=.* is no pair; give \(x0, p0\)"):
        theory.evolve(OSC, [1e-15], initial)
