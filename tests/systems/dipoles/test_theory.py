"""The lines, the quantum energies and the noise-free averages, against known values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import epsilon_0, k
from scipy.spatial.transform import Rotation

import redxr
from redxr.studies.quantum.dipoles import three_body_energy
from redxr.systems.dipoles.theory import power_laws, quantum_averages
from redxr.theory import dispersion_energy, expectation
from tests.support.dipoles import (
    ENERGY,
    FIELD,
    FORCE,
    LENGTH,
    OMEGA,
    UNLIKE,
    corners,
    pair,
    sites_at,
)

G = 1e-3
# For a pair on the z axis: ⟨z₁z₂⟩ and ⟨x₁x₂⟩ over σₓ², the energy, and the force.
PAIRS = {
    0.2: (0.203394, -0.096753, -2.70173e-2, -0.842846),
    0.3: (0.054548, -0.028271, -2.27285e-3, -4.58650e-2),
    1.0: (0.001283, -0.000774, -1.46535e-6, -9.08432e-6),
}
# Their frequencies over ω₀ and their widths over γ; the second and the third are double.
LINES = {
    0.2: [(0.787638, 1.2301), (0.903041, 0.00533), (1.087756, 2.3471), (1.176965, 0.00772)],
    0.3: [(0.940505, 1.7537), (0.972965, 0.01609), (1.026208, 2.0819), (1.056671, 0.01123)],
    1.0: [(0.997925, 1.8945), (0.999369, 0.18904), (1.000629, 1.8129), (1.002072, 0.09736)],
}


def gradient_force(system, site, axis, field=None):
    """Minus the derivative of `dispersion_energy` by one site's place, in N."""
    step = 1e-4 * np.ptp(system.positions, axis=0).max()
    shift = step * np.outer(np.arange(len(system.positions)) == site, np.eye(3)[axis])
    others = {"omega0": system.omega0, "mass": system.mass, "charge": system.charge}
    ahead, behind = (
        dispersion_energy(redxr.Dipoles(positions=system.positions + each, **others), field)
        for each in (shift, -shift)
    )
    return (behind - ahead) / (2 * step)


@pytest.mark.parametrize("distance", PAIRS)
def test_a_pair_has_the_tabulated_lines_and_quantum_values(distance):
    system = pair(distance)
    lines = np.array(system.coupling.lines) / (OMEGA, system.linewidth)
    expected = np.array(LINES[distance])[[0, 1, 1, 2, 2, 3]]
    np.testing.assert_allclose(lines[:, 0], expected[:, 0], atol=1e-6)
    np.testing.assert_allclose(lines[:, 1], expected[:, 1], rtol=1e-4, atol=1e-5)
    zz, xx, energy, force = PAIRS[distance]
    assert dispersion_energy(system) / ENERGY == pytest.approx(energy, rel=5e-6)
    quantum = quantum_averages(system, 0.0)
    assert 2 * quantum.covariance[[2, 0], [5, 3]] == pytest.approx([zz, xx], abs=1e-6)
    assert quantum.force[1, 2] == pytest.approx(force, rel=5e-6)


@pytest.mark.parametrize(("distance", "lost"), [(0.2, 0.001), (0.3, 0.006), (1.0, 0.001)])
@pytest.mark.filterwarnings("ignore:the expected covariance")
def test_the_expectation_has_the_tabulated_force_and_correlations(distance, lost):
    system = pair(distance)
    zz, xx, _, force = PAIRS[distance]
    found = redxr.simulate(system, FIELD).red.expectation().isel(time=0)
    assert found.force.sel(site=1, axis="z").item() / FORCE == pytest.approx(force, rel=lost)
    between = found.covariance.sel(site=0, other_site=1).values / system.sigma_x**2
    # The band of close sites lacks a share Γω₀ of σₓ², at high frequencies.
    np.testing.assert_allclose(
        between, np.diag([xx, xx, zz]), atol=1.1 * G if distance < 1 else 3e-6
    )


@pytest.mark.parametrize("distance", [0.33, 2, 5, 10, 30])
def test_the_expectation_reaches_the_retarded_force(distance):
    found = expectation(pair(distance), redxr.VacuumField(n_modes=500))
    ratio = found.force.sel(site=1, axis="z").item() / gradient_force(pair(distance), 1, 2)
    assert ratio == pytest.approx(1, abs=1e-3)
    assert found.sigma_x.values / pair(distance).sigma_x == pytest.approx(1, abs=2e-3)


def test_real_electrons_keep_their_force_though_their_lines_are_narrow():
    system = redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 10 * LENGTH)], mass="1 m_e")
    found = expectation(system, redxr.VacuumField()).force.values[1, 2]
    assert found / gradient_force(system, 1, 2) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("system", "field"),
    [
        (pair(30), redxr.VacuumField(n_modes=200)),
        (pair(1), redxr.VacuumField(n_modes=20_000, band=(0.5e16, 1.5e16))),
        (pair(1000), redxr.VacuumField()),
    ],
)
def test_a_force_that_the_modes_do_not_give_is_warned_of(system, field):
    with pytest.warns(redxr.ValidityWarning, match="is that of these modes alone"):
        expectation(system, field)


def test_a_transient_force_that_the_modes_do_not_give_is_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="is that of these modes alone"):
        expectation(pair(1), FIELD, np.array([1, 3]) / pair(1).linewidth)


@pytest.mark.parametrize("temperature", [0, 3e3, 1e5])
def test_unlike_sites_have_the_gradient_of_the_free_energy_as_their_force(temperature):
    system = redxr.Dipoles(
        positions=4 * np.array(UNLIKE.positions),
        **{name: getattr(UNLIKE, name) for name in ("omega0", "mass", "charge")},
    )
    field = redxr.VacuumField(n_modes=400, temperature=temperature)
    found = expectation(system, field)
    expected = np.array([gradient_force(system, site, 1, field) for site in range(3)])
    assert abs(found.force.values[:, 1] - expected).max() < 2e-3 * abs(expected).max()
    quantum = quantum_averages(system, temperature)
    np.testing.assert_allclose(quantum.force[:, 1] * FORCE / expected, 1, rtol=1e-5)
    widths = system.scales.length * np.sqrt(quantum.covariance.diagonal())
    np.testing.assert_allclose(found.sigma_x.values.ravel() / widths, 1, rtol=1e-3)


def test_a_close_pair_has_the_quantum_spread_of_momentum():
    found = expectation(pair(0.2), FIELD).sigma_p.values.ravel() / pair(0.2).sigma_p
    quantum = np.sqrt(2 * quantum_averages(pair(0.2), 0.0).speeds)
    assert found == pytest.approx(quantum, abs=2 * G)  # the reference has no radiation reaction
    assert quantum.min() < 0.995


def test_the_energy_tends_to_londons_and_to_the_retarded_law():
    london, retarded = -27 * G**2 / 16 / 0.1**6, -207 * G**2 / (16 * np.pi) / 100**7
    electrons = redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 0.1 * LENGTH)], mass="1 m_e")
    weak = (electrons.scales.reaction / G) ** 2  # at Γω₀ = 0.001, so close a pair is unstable
    assert dispersion_energy(electrons) / ENERGY / (weak * london) == pytest.approx(
        0.99709, abs=1e-5
    )
    series = 1 - 129 / 23 / 100**2  # from the polarisability's term in s²
    assert dispersion_energy(pair(100)) / ENERGY / retarded == pytest.approx(series, abs=1e-6)
    for distance, law, power in ((1e-10, 0, 6), (1e-4, 1, 7)):
        places = [(0, 0, 0), (distance, 0, 0)]
        unlike = redxr.Dipoles(positions=places, omega0=[1e16, 3e16], mass=["900 m_e", "2000 m_e"])
        ratio = -dispersion_energy(unlike) * distance**power / power_laws(unlike)[law]
        assert ratio == pytest.approx(1, abs=1e-3)


def test_a_hot_distant_pair_has_the_classical_free_energy():
    system, temperature = pair(50), 3e4
    volume = system.charge**2 / (4 * np.pi * epsilon_0 * system.mass * OMEGA**2)
    expected = -3 * k * temperature * volume**2 / (50 * LENGTH) ** 6
    found = dispersion_energy(system, redxr.ContinuousField(temperature=temperature))
    assert found / expected == pytest.approx(1, abs=1e-6)
    cold = dispersion_energy(system, redxr.VacuumField(temperature=0.5))
    assert cold / dispersion_energy(system) == pytest.approx(1, abs=1e-6)


def test_a_triangle_has_a_three_body_energy_in_both_theories():
    whole, pairs = dispersion_energy(sites_at(corners(0.3))), 3 * dispersion_energy(pair(0.3))
    assert [whole / ENERGY, pairs / ENERGY] == pytest.approx([-6.71120e-3, -6.81854e-3], rel=2e-6)
    assert three_body_energy(0.3) / (whole - pairs) == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize(("z", "energy"), [(0.1, -175.81), (1, -0.10624), (3, -0.0019405)])
def test_an_oscillator_before_a_mirror_has_the_casimir_polder_energy(z, energy):
    def along(dimensions, normal):
        field = redxr.VacuumField(boundary=redxr.Mirror(distance=z * LENGTH, normal=normal))
        return dispersion_energy(redxr.Oscillator(dimensions=dimensions), field)

    unit = ENERGY * redxr.Oscillator().linewidth / OMEGA
    assert along(3, "y") / unit == pytest.approx(energy, rel=5e-5)
    assert (along(1, "x") + along(2, "z")) / unit == pytest.approx(energy, rel=5e-5)


def test_the_image_of_a_normal_dipole_pulls_twice_as_hard_as_a_parallel_ones():
    system = redxr.Oscillator()
    mirrors = (redxr.Mirror(distance=1e-5 * LENGTH, normal=normal) for normal in "xz")
    normal, parallel = (dispersion_energy(system, redxr.VacuumField(boundary=m)) for m in mirrors)
    assert normal / parallel == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize(
    ("system", "field", "error", "words"),
    [
        (redxr.Oscillator(), None, ValueError, "needs one mirror"),
        (redxr.Oscillator(forces=[redxr.Quartic(beta=0.1)]), None, ValueError, "Quartic"),
        (redxr.Atom(), None, TypeError, "no dispersion energy"),
        (pair(1), redxr.Mirror(distance=1e-7), TypeError, "is no field"),
        (pair(1), redxr.VacuumField(boundary=redxr.Mirror(distance=1e-7)), ValueError, "boundary"),
        (pair(1), redxr.VacuumField(polarization="axial"), ValueError, "not the quantum vacuum"),
    ],
)
def test_what_has_no_dispersion_energy_is_refused(system, field, error, words):
    with pytest.raises(error, match=words):
        dispersion_energy(system, field)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_expected_forces_add_up_to_nothing_and_turn_with_the_sites(seed):
    rng = np.random.default_rng(seed)
    places = corners(0.9) + rng.uniform(-0.2, 0.2, (3, 3))
    turn, order = Rotation.from_rotvec(rng.normal(size=3)), rng.permutation(3)
    force, moved = (
        expectation(sites_at(each), FIELD).force.values
        for each in (places, turn.apply(places)[order] + 5)
    )
    size = abs(force).max()
    assert abs(force.sum(axis=0)).max() < 1e-6 * size
    assert abs(moved - turn.apply(force)[order]).max() < 1e-6 * size


@pytest.mark.parametrize("distance", [0.2, 1.0])
def test_a_classical_spectrum_gives_boltzmanns_force_and_has_no_quantum_energy(distance):
    """Only the static coupling a = 3g/R³ counts, in the free energy ½kT ln det of the stiffness."""
    system = pair(distance)
    field = redxr.VacuumField(spectrum="rayleigh_jeans", temperature=ENERGY / k)
    square = (3 * G / distance**3) ** 2
    boltzmann = -3 * square / distance * (1 / (1 - square) + 1 / (2 - square / 2))
    force = expectation(system, field).force.isel(site=1).sel(axis="z")
    assert float(force) / FORCE == pytest.approx(boltzmann, rel=5e-3)
    with pytest.raises(ValueError, match="is not the quantum vacuum"):
        dispersion_energy(system, field)


@pytest.mark.parametrize("gap", [2, 3, 5])
def test_two_dimers_have_the_quantum_net_force(gap):
    system = sites_at([(0, 0, 0), (0, 0, 0.3), (gap, 0, 0), (gap, 0, 0.3)])
    found = expectation(system, redxr.VacuumField(n_modes=1000)).force.values[2:, 0].sum()
    expected = gradient_force(system, 2, 0) + gradient_force(system, 3, 0)
    assert found / expected == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("distance", [4, 6, 8, 10, 12])
def test_a_distant_pair_has_the_quantum_covariance(distance):
    system = pair(distance)
    found = redxr.simulate(system, FIELD).red.expectation().covariance.values.reshape(6, 6)
    quantum = system.scales.length**2 * quantum_averages(system, 0.0).covariance
    assert found[0, 3] / quantum[0, 3] == pytest.approx(1, abs=5e-3)


def test_a_covariance_that_depends_on_the_band_is_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="covariance of the sites 0 and 1 depends"):
        redxr.simulate(pair(0.3), FIELD).red.expectation()
