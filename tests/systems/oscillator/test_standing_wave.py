"""The standing wave: fringes in quantum mechanics, and none in the classical theory."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy import constants, signal

import redxr
from redxr import VacuumField, simulate, theory
from tests.support.cli import command
from tests.support.helpers import (
    HBAR,
    OMEGA,
    OSC,
    broad,
    distance,
    no_warning,
    oscillator,
    scipy_path,
)

LENGTH, QUANTUM = 2**0.5 * OSC.sigma_x, HBAR * OMEGA
WAVE = redxr.StandingWave(
    depth=0.27 * QUANTUM, wavenumber=0.93 / LENGTH, omega=2 * OMEGA, duration=50 / OMEGA
)
CAT = oscillator(WAVE)
TIMES = (125 + np.pi * np.array([32.25, 32.75])) / OMEGA  # apart, and overlapping
RANGES = ((0, 0.1), (0.35, 0.55), (0.7, 0.9))


@pytest.mark.parametrize(
    ("damping", "row", "minima"),
    [
        (False, (8.4658, 15.690, 1.2412, 1.1584, 0.0350, 0.3089), (0.45, 1.135)),
        (True, (8.0129, 14.849, 1.1911, 0.8913, 0.2157, 0.2139), (0.53, 1.18)),
    ],
)
def test_quantum_mechanics_has_fringes(damping, row, minima):
    x = np.linspace(0, 1.3, 1301)
    found = theory.lindblad(replace(CAT, damping=damping), TIMES, x=x * LENGTH)
    density = found.x_density[1] * LENGTH
    means = [np.interp(np.linspace(a, b, 4001), x, density).mean() for a, b in RANGES]
    values = [found.energy[1] / QUANTUM, *(found.sigma_x / LENGTH) ** 2, *means]
    assert values == pytest.approx(row, rel=1e-4, abs=1e-3)
    assert x[signal.argrelmin(density)] == pytest.approx(minima, abs=0.006)
    assert found.parity[1] == pytest.approx(0.43 if damping else 1, abs=0.005)


@pytest.mark.parametrize(
    ("damping", "row", "errors"),
    [
        (False, (8.686, 16.67, 0.703, 1.620, 0.265, 0.144), (16, 30, 8, 12, 4, 3)),
        (True, (8.212, 15.74, 0.700, 1.012, 0.327, 0.158), (16, 30, 7, 10, 4, 3)),
    ],
)
def test_the_classical_theory_has_none(damping, row, errors):
    """The rows come from the same wave written as a Force; their errors are in thousandths."""
    count = 8000
    if damping:
        field = VacuumField(n_modes=700, amplitudes="gaussian", directions="averaged")
        ds = simulate(CAT, field, particles=count, seed=1, times=TIMES, initial="steady")
    else:
        x, p = np.random.default_rng(1).normal(size=(2, count))
        start, system = (x * OSC.sigma_x, p * OSC.sigma_p), replace(CAT, damping=False)
        ds = simulate(system, None, particles=count, times=TIMES, initial=start)
    ds = ds.compute()
    apart, far = abs(ds.x.values.T) / LENGTH
    inside = [((a < far) & (far < b)) / (2 * (b - a)) for a, b in RANGES]
    samples = np.array([ds.red.energy().values[:, 1] / QUANTUM, apart**2, far**2, *inside])
    error = np.hypot(samples.std(axis=1) / count**0.5, np.divide(errors, 1000))
    assert (abs(samples.mean(axis=1) - row) < 4 * error).all()
    counts = np.histogram(far, np.arange(0, 3.01, 0.15))[0]
    assert (np.diff(counts) < 3 * np.sqrt(counts[1:] + counts[:-1])).all()
    assert counts[5] < counts[3]  # where the quantum density has risen again


def test_the_master_equation_is_qutips_in_a_warm_field():
    wave = replace(WAVE, depth=0.5 * QUANTUM, omega=1.9 * OMEGA, duration=4 / OMEGA)
    system, times, places = broad(wave, reaction=0.01), [0, 11.0, 30], np.linspace(-4, 4, 81)
    heat = 0.6 * QUANTUM / constants.k
    found = theory.lindblad(system, np.divide(times, OMEGA), x=places * LENGTH, temperature=heat)
    a, x, quanta = qutip.destroy(30), qutip.position(30), 1 / np.expm1(1 / 0.6)

    def swing(t):
        return 0.5 * np.cos(1.9 * (t - 10)) * np.exp(-2 * ((t - 10) / 4) ** 2)

    states = qutip.mesolve(
        [qutip.num(30), [(0.93 * x).cosm().to("csr").tidyup(1e-9), swing]],
        qutip.thermal_dm(30, quanta),
        times,
        [(0.01 * (quanta + 1)) ** 0.5 * a, (0.01 * quanta) ** 0.5 * a.dag()],
        options={"nsteps": 1e5},
    ).states
    for values, operator in (
        (found.energy / QUANTUM, qutip.num(30) + 0.5),
        ((found.sigma_x / LENGTH) ** 2, x * x),
        ((found.sigma_p * LENGTH / HBAR) ** 2, qutip.momentum(30) ** 2),
        (found.parity, (1j * np.pi * qutip.num(30)).expm()),
    ):
        assert values == pytest.approx(np.real(qutip.expect(operator, states)), abs=2e-4)
    momenta = np.linspace(-8, 8, 81)
    density = np.trapezoid(qutip.wigner(states[-1], places, momenta), momenta, axis=0)
    assert found.x_density[-1] * LENGTH == pytest.approx(density, abs=1e-4)


def test_a_path_is_scipys():
    wave = replace(WAVE, depth=0.6 * QUANTUM, duration=8 / OMEGA, center=15 / OMEGA)
    system, field = oscillator(wave), VacuumField(polarization="axial")
    start, times = (2 * OSC.sigma_x, 0.0), np.linspace(0, 30, 4) / OMEGA

    def light(r, v, t):
        delay = t - wave.center
        swing = np.cos(wave.omega * delay) * np.exp(-2 * (delay / wave.duration) ** 2)
        return np.array(
            [wave.depth * wave.wavenumber * np.sin(wave.wavenumber * r[0]) * swing, 0, 0]
        )

    ds = simulate(system, field, seed=1, times=times, initial=start).compute()
    expected = scipy_path(ds, 0, system, light=light, start=start)
    assert distance(ds.isel(particle=0), expected) < 1e-3


def test_modes_that_miss_the_starts_energy_are_warned_of():
    # The wave spreads the line only in passing, so the modes must still resolve it.
    with pytest.warns(redxr.ValidityWarning, match="Δω/γ = 0.885 should be at most 0.6"):
        simulate(CAT, VacuumField(n_modes=250, band=OSC.band()), times=TIMES, initial="steady")


def test_the_band_follows_the_wave_only_if_the_field_has_time_to_act():
    lattice = oscillator(replace(WAVE, omega=0))
    assert np.ravel(lattice.band())[-1] > OMEGA * (1 + 0.27 * 0.93**2) ** 0.5
    electron = replace(lattice, mass=constants.m_e)
    assert electron.band() == replace(electron, forces=()).band()


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"duration": 50.0}, "give seconds"), ({"depth": 2 * QUANTUM}, "so strong a wave")],
)
def test_a_doubtful_wave_is_warned_of(changes, message):
    with pytest.warns(redxr.ValidityWarning, match=message):
        simulate(oscillator(replace(WAVE, **changes)), VacuumField(), times=TIMES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(WAVE, wavenumber=0), "wavenumber"),
        (lambda: replace(WAVE, depth="1 nm"), "depth"),
        (lambda: oscillator(WAVE, omega0=0), "acts on a spring"),
        (lambda: theory.lindblad(CAT, TIMES[::-1]), "not increasing"),
        (lambda: theory.lindblad(CAT, [1.0]), "give seconds"),
        (lambda: theory.lindblad(CAT, [0], temperature=1e7), "more than 180 levels"),
        (lambda: theory.lindblad(replace(CAT, dimensions=2), [0]), "dimensions"),
        (lambda: theory.lindblad(oscillator(redxr.Quartic(beta=0.1)), [0]), "does not cover"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.usefixtures("in_tmp_path")
def test_a_run_file_is_tabulated_and_drawn_beside_the_damped_quantum_state(tmp_path):
    numbers = "\n".join(f"{name} = {getattr(WAVE, name)!r}" for name in list(WAVE.units)[:4])
    (tmp_path / "cat.toml").write_text(
        f'particles = 200\nseed = 1\ninitial = "steady"\ntimes = [{TIMES[1]}]\n'
        f'[[forces]]\ntype = "standing_wave"\n{numbers}\n'
    )
    output = command("run", "cat.toml").output
    assert "Warning" not in output
    assert "16.026" in output  # twice the energy above
    ds = redxr.open_zarr("run.zarr")
    drawn = {artist.get_label(): artist for artist in ds.red.plot.histogram()}
    assert len(signal.argrelmin(drawn["quantum, same damping"].get_ydata())[0]) >= 4


def test_without_a_field_a_strong_wave_has_no_band_to_doubt():
    strong = oscillator(replace(WAVE, depth=2 * QUANTUM), damping=False)
    with no_warning():
        simulate(strong, None, initial=(LENGTH, 0), times=TIMES)


@pytest.mark.parametrize(("depth", "wavenumber"), [(1, 1.2), (0.3, 9)])
def test_the_wave_packet_agrees_with_the_number_states(depth, wavenumber):
    wave = replace(WAVE, depth=depth * QUANTUM, wavenumber=wavenumber / LENGTH, duration=1 / OMEGA)
    system, times = oscillator(wave, damping=False), np.array([2.5, 4]) / OMEGA
    packet, states = theory.evolve(system, times), theory.lindblad(system, times)
    for name in ("sigma_x", "sigma_p", "energy"):
        np.testing.assert_allclose(getattr(packet, name), getattr(states, name), rtol=1e-3)
