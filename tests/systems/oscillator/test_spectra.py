"""An oscillator in other spectra than the zero-point one, and Boltzmann's distribution."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.constants import hbar, k
from scipy.integrate import cumulative_trapezoid, quad

import redxr
from redxr import theory
from tests.support.helpers import OMEGA, OSC, broad, quietly

QUANTUM = hbar * OMEGA
LENGTH = OSC.sigma_x * 2**0.5
GAMMA = OSC.linewidth


def classical(kt, kind=redxr.VacuumField, **arguments):
    """A Rayleigh–Jeans field whose kT is given in ħω₀."""
    return kind(spectrum="rayleigh_jeans", temperature=kt * QUANTUM / k, **arguments)


def assert_within_errors(moments, name, expected, bias=0.005):
    """Four standard errors, beside the share that a default band may lose."""
    value, error = (moments[name + end].values.flat[0] for end in ("", "_error"))
    assert abs(value - expected) < 4 * error + bias * abs(expected)


def boltzmann(beta, kt, dimensions):
    """Radii, their cumulative distribution and the mean energy in a quartic well, by quadrature."""
    r = np.linspace(0, 10 * kt**0.5, 4001)
    potential = r**2 / 2 + beta * r**4
    weights = r ** (dimensions - 1) * np.exp(-potential / kt)
    below = cumulative_trapezoid(weights, initial=0)
    energy = dimensions * kt / 2 + np.trapezoid(potential * weights) / below[-1]
    return r, below / below[-1], energy


@pytest.mark.parametrize(
    ("dimensions", "kind", "size", "particles"),
    [
        (1, redxr.ContinuousField, 1.0, 2000),
        (2, redxr.ContinuousField, 1.0, 1000),
        pytest.param(1, redxr.VacuumField, 1.0, 12_000, marks=pytest.mark.slow),
        pytest.param(2, redxr.VacuumField, 1.0, 5000, marks=pytest.mark.slow),
        pytest.param(1, redxr.ContinuousField, 1e-6, 2000, marks=pytest.mark.slow),
    ],
)
def test_an_anharmonic_well_follows_boltzmann_in_a_rayleigh_jeans_field(
    dimensions, kind, size, particles
):
    beta, kt = 0.2 / size, 0.25 * size
    system = broad(redxr.Quartic(beta=beta), dimensions=dimensions)
    field = classical(kt, kind, **({"n_modes": 6000} if kind is redxr.VacuumField else {}))
    ds = redxr.simulate(system, field, particles=particles, seed=1, duration=10 / system.linewidth)
    ds = ds.compute()
    r, below, energy = boltzmann(beta, kt, dimensions)
    assert_within_errors(ds.red.moments(), "energy", energy * QUANTUM)
    radii = np.linalg.norm(ds.x.values.reshape(particles, -1), axis=1) / LENGTH
    assert stats.kstest(radii, lambda values: np.interp(values, r, below)).pvalue > 1e-3
    momenta = ds.p.values.ravel() / math.sqrt(system.mass * kt * QUANTUM)
    assert stats.kstest(momenta, "norm").pvalue > 1e-3


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
def test_weak_damping_is_boltzmann_in_a_rayleigh_jeans_field(size):
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.3 / size)])
    state = theory.weak_damping(system, size * QUANTUM / k, spectrum="rayleigh_jeans")
    assert state.energy / QUANTUM == pytest.approx(boltzmann(0.3 / size, size, 1)[2], rel=2e-4)


def test_weak_damping_takes_a_table_or_a_function_and_refuses_undriven_orbits():
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.1)])
    expected = theory.weak_damping(system).energy / QUANTUM
    for spectrum in (lambda omega: hbar * omega / 2, ([0, 1e20], [0, hbar * 5e19])):
        found = theory.weak_damping(system, spectrum=spectrum).energy / QUANTUM
        assert found == pytest.approx(expected, rel=2e-4)
    with pytest.raises(ValueError, match="next to no energy"):
        theory.weak_damping(system, spectrum=lambda omega: QUANTUM * (omega > 1.1 * OMEGA))


def test_a_hotter_spectrum_gets_a_wider_band():
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.01)])
    cold, hot = (np.max(system.band(spectrum=lambda _, e=e: e * QUANTUM)) for e in (1e-3, 0.5))
    assert cold / OMEGA < 1.08 < 1.15 < hot / OMEGA


def step(omega):
    return QUANTUM * (1 + np.tanh((omega - OMEGA) / (10 * GAMMA)) * 0.5 + (omega / OMEGA) ** 3)


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("kind", [redxr.VacuumField, redxr.ContinuousField])
def test_a_spring_takes_the_energy_under_its_line_and_fills_its_bins(kind, size):
    heavy = redxr.Oscillator(mass=OSC.mass * 1e8, charge=OSC.charge * 1e4)  # of the same linewidth
    field = kind(spectrum=lambda omega: size * step(omega))
    ds = redxr.simulate(heavy, field, particles=600, seed=2, duration=10 / GAMMA).compute()
    mean = quad(lambda angle: step(OMEGA + GAMMA / 2 * math.tan(angle)) / QUANTUM, -1.566, 1.566)
    assert_within_errors(ds.red.moments(), "energy", size * QUANTUM * mean[0] / math.pi)
    density = ds.red.histogram("x", bins=20)
    assert (density > 0).sum() >= 10
    assert not density.outside


def test_a_magnetic_field_gives_no_moment_in_a_rayleigh_jeans_field():
    """This is the theorem of Bohr and van Leeuwen; the zero-point field is diamagnetic."""
    magnet = redxr.MagneticField(tesla=0.5 * OSC.mass * OMEGA / OSC.charge)
    system = redxr.Oscillator(dimensions=2, forces=[magnet])
    found = theory.expectation(system, classical(0.5, n_modes=4000))
    assert abs(found.angular_momentum / hbar) < 2e-3
    assert found.energy / QUANTUM == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    "boundary", [redxr.Mirror(distance=6e-8), redxr.Cavity(gap=1.3e-7, distance=6.5e-8)]
)
def test_equipartition_holds_beside_mirrors(boundary):
    found = theory.expectation(redxr.Oscillator(dimensions=3), classical(0.3, boundary=boundary))
    assert found.energy / QUANTUM == pytest.approx(0.9, rel=0.01)


@pytest.mark.parametrize(
    ("integrator", "allowed"),
    # Cash and Karp's error in one step adds up over some thousands of them.
    [(redxr.CashKarp(rtol=1e-11), 1e-7), (redxr.Stepper(tolerance=1e-5), 1e-5)],
)
def test_tolerances_shrink_with_a_faint_field(integrator, allowed):
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=1e5)])
    field = classical(0.5e-6, n_modes=300, band=(0.9 * OMEGA, 2 * OMEGA))
    options = {"particles": 4, "seed": 1, "duration": 50 * OSC.period}
    found, exact = (
        quietly(system, field, integrator=each, **options).x.values
        for each in (integrator, redxr.CashKarp(rtol=1e-14))
    )
    assert abs(found - exact).max() < allowed * 1e-3 * OSC.sigma_x


def test_the_steady_part_awaits_a_start_that_outshines_a_faint_field():
    ds = redxr.simulate(
        OSC,
        classical(1e-7, n_modes=2000),
        particles=400,
        seed=1,
        initial=(OSC.sigma_x, 0),
        sample_every=OSC.transient_time,
    )
    first = ds.red.steady().isel(time=0)
    assert_within_errors(first.red.moments().compute(), "energy", 1e-7 * QUANTUM)


def test_moments_keep_their_digits_about_a_distant_centre_in_a_faint_field():
    push = redxr.Drive(amplitude=2 * QUANTUM / (LENGTH * OSC.charge), omega=0)
    pushed, plain = (
        redxr.simulate(
            redxr.Oscillator(forces=forces), classical(1e-7, n_modes=1500), particles=2000, seed=1
        ).red.moments()
        for forces in ([push], [])
    )
    for name in ("excess_kurtosis", "excess_kurtosis_error"):
        assert float(pushed[name]) == pytest.approx(float(plain[name]), abs=0.01)


def peak(centre, width, base=0.0):
    return lambda omega: QUANTUM * (base + np.exp(-(((omega - centre) / width) ** 2)))


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (redxr.VacuumField(spectrum=peak(OMEGA, 0.03 * GAMMA)), "does not resolve"),
        (redxr.ContinuousField(spectrum=peak(OMEGA, GAMMA)), "does not resolve"),
        (redxr.VacuumField(spectrum=peak(OMEGA, 0.4 * GAMMA)), "changes the coherence time"),
        (redxr.VacuumField(spectrum=peak(0.7 * OMEGA, 0.05 * OMEGA, 1e-4)), "outside the band"),
        (redxr.VacuumField(spectrum="planck", temperature=5000), "outside the band"),
        (redxr.VacuumField(spectrum=lambda omega: 0.0), "so faint a field"),
        (classical(1e6), "dipole parameter"),
    ],
)
def test_what_a_field_cannot_follow_is_warned_of(field, message):
    with pytest.warns(redxr.ValidityWarning, match=message):
        redxr.simulate(OSC, field, times=np.array([5, 6]) * OSC.transient_time)


def test_a_table_must_cover_the_default_band():
    with pytest.raises(ValueError, match="does not cover the band"):
        redxr.simulate(OSC, redxr.VacuumField(spectrum=([0.99e16, 2e16], [QUANTUM] * 2)))


def test_the_check_of_a_continuous_field_predicts_its_error():
    """The window leaks a peak into a line beside it, most of all where two frames overlap."""
    field = redxr.ContinuousField(spectrum=peak(OMEGA + 1.5 * GAMMA, 0.5 * GAMMA))
    with pytest.warns(redxr.ValidityWarning, match="sampling the spectrum") as caught:
        ds = redxr.simulate(OSC, field, particles=1000, seed=1, times=np.arange(12, 19) / GAMMA)
    error = float(str(caught[0].message).split("spectrum = ")[1].split()[0])
    wanted = quad(lambda d: math.exp(-(((d - 1.5) / 0.5) ** 2)) / (d * d + 0.25), -2, 5)[0]
    assert error > 0.2
    expected = (1 + error) * wanted / (2 * math.pi) * QUANTUM
    moments = ds.red.moments("particle").compute()
    assert_within_errors(moments.isel(time=int(moments.energy.argmax("time"))), "energy", expected)


def test_a_lopsided_line_is_not_taken_for_an_edit():
    field = redxr.VacuumField(
        spectrum=lambda omega: QUANTUM * (1 + np.tanh((omega - OMEGA) / GAMMA))
    )
    options = {"initial": "steady", "sample_every": OSC.transient_time / 10}
    ds = quietly(OSC, field, particles=100, seed=1, **options).compute()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds.red.autocorrelation().compute()
