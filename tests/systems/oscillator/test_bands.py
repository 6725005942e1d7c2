"""The default band is measured, and a band that loses energy says how much."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants
from scipy.integrate import solve_ivp

import redxr
from redxr import Quartic, VacuumField, theory
from tests.support.helpers import OMEGA, OSC, broad, oscillator, quietly, tesla, z_score
from tests.support.internals import model_of
from tests.support.wells import (
    LENGTH,
    NEWTON,
    QUANTUM,
    as_advised,
    band_of,
    plane,
    polynomial,
    soft,
)

WALL = polynomial(wall=20)


def energy_above_bottom(system, **options):
    state = theory.weak_damping(system, **options)
    return state.energy - state.energies[0]


def loss(system, band, temperature=0):
    """By the theory, which shares no code with the survey."""
    whole = energy_above_bottom(system, temperature=temperature)
    return 1 - energy_above_bottom(system, temperature=temperature, band=band) / whole


@pytest.mark.parametrize(
    ("system", "heat"),
    [
        (oscillator(Quartic(beta=0.02)), 0),
        (oscillator(Quartic(beta=0.06)), 0),
        (broad(Quartic(beta=0.2)), 2),
        (WALL, 0),
        (polynomial(spring=-2, quartic=0.25, push=0.15), 0),
    ],
)
def test_the_default_band_loses_under_half_a_percent(system, heat):
    kelvin = heat * QUANTUM / constants.k
    band = band_of(quietly(system, VacuumField(temperature=kelvin)))
    assert abs(loss(system, band, kelvin)) < 0.004


@given(st.floats(0, 0.15), st.floats(0.02, 1.5))
@pytest.mark.slow
def test_so_it_does_in_any_cubic_and_quartic_well(cubic, quartic):
    system = polynomial(cubic=cubic, quartic=quartic)
    assert abs(loss(system, band_of(quietly(system, VacuumField())))) < 0.004


@pytest.mark.parametrize(
    ("system", "particles"),
    [
        (broad(Quartic(beta=0.2)), 1024),
        (WALL, 256),
        (polynomial(spring=-2, quartic=0.25, push=0.15), 512),
        (polynomial(quartic=4, omega0=0), 512),
    ],
    ids=["quartic", "wall", "tilted double well", "pure quartic"],
)
@pytest.mark.slow
def test_a_default_run_meets_the_classical_theory_without_a_warning(system, particles):
    ds = as_advised(system, particles=particles, seed=1, sample_every=system.transient_time / 3.1)
    found, expected = ds.red.steady().red.moments().compute(), theory.weak_damping(system)
    above = band_of(ds).clip(1.9 * max(model_of(ds).lines).frequency)
    jitter = 3e-3 * QUANTUM * np.diff((above / OMEGA) ** 2).sum() / (4 * np.pi)
    assert z_score(found, "energy", expected.energy + jitter) < 4
    assert z_score(found, "sigma_x", expected.sigma_x) < 4
    assert z_score(found, "mean_x", expected.mean_x) < 4
    assert found.energy_error < 0.04 * energy_above_bottom(system)


@pytest.mark.parametrize(
    ("system", "band"), [(broad(Quartic(beta=0.05)), (0.6, 1.9)), (WALL, (0.6, 5.5))]
)
def test_a_given_band_says_what_it_loses_and_gives_a_better_one(system, band):
    band = np.array(band) * OMEGA
    with pytest.warns(redxr.ValidityWarning, match="lost outside the band") as caught:
        redxr.simulate(system, VacuumField(n_modes=100_000, band=band))
    percent, better = re.search(r"about (\S+)% low.*band=(\[.*\])", str(caught[0].message)).groups()
    assert float(percent) / 100 == pytest.approx(loss(system, band), rel=0.1)
    redxr.simulate(system, VacuumField(n_modes=100_000, band=eval(better)))


def test_coarse_modes_at_the_harmonics_are_reported_too():
    band = np.array([(0.6, 1.9), (1.9, 60)]) * OMEGA
    with pytest.warns(redxr.ValidityWarning, match="raise n_modes"):
        redxr.simulate(WALL, VacuumField(n_modes=8000, band=band, shares=[9, 1]))


def test_a_weak_harmonic_takes_few_of_the_modes():
    ds = redxr.simulate(broad(Quartic(beta=0.05)), VacuumField(), seed=1)
    omega = ds.red.modes().omega[::2]
    assert omega.size == 2000
    assert 20 < (omega > 2.5 * OMEGA).sum() < 400


def test_shares_change_the_spacing_and_not_the_spectrum():
    band = [(1e16, 2e16), (3e16, 4e16)]
    modes = quietly(OSC, VacuumField(n_modes=4004, band=band, shares=[3, 1]), seed=1).red.modes()
    for (low, high), count in zip(band, (3002, 1002), strict=True):
        inside = modes.amplitude[(modes.omega > 0.99 * low) & (modes.omega < 1.01 * high)]
        expected = constants.hbar * (high**4 - low**4) / (8 * np.pi**2 * constants.c**3)
        assert inside.size == 2 * count
        assert constants.epsilon_0 / 2 * (inside**2).sum() / expected == pytest.approx(1, abs=1e-4)
    for arguments in (
        {"shares": [1]},
        {"shares": [1, 0], "band": band},
        {"shares": [1], "band": band},
    ):
        with pytest.raises(ValueError, match="shares="):
            VacuumField(**arguments)


def test_band_keeps_the_values_of_the_first_release_until_asked_for_more():
    weak, strong = (broad(Quartic(beta=beta)) for beta in (0.05, 0.1))
    assert np.shape(weak.band()) == (2,)
    np.testing.assert_allclose(np.ravel(strong.band()) / OMEGA, [0.67, 2.378434, 3, 4.702655], 1e-6)
    assert abs(loss(WALL, WALL.band(harmonics=True))) < 0.004


def lines_of(system):
    lines = model_of(quietly(system, VacuumField(), duration=1e-15)).lines
    return np.array(sorted(lines)) / OMEGA


def test_coupled_springs_have_their_normal_modes_and_each_ones_ground_state():
    system = plane(across=0.3, coupling=0.6)
    frequencies = np.sqrt(np.linalg.eigvalsh([[1, 0.6], [0.6, 1.3]]))
    np.testing.assert_allclose(lines_of(system).T, [frequencies, 3e-3 * frequencies**2], 1e-6)
    found = as_advised(system, particles=512, seed=1).red.moments().compute()
    assert z_score(found, "energy", 0.997 * QUANTUM * frequencies.sum() / 2) < 4
    assert np.shape(system.band()) == (2,)


def test_henon_and_heiles_get_their_combination_tone():
    band = band_of(as_advised(plane(henon=0.11))) / OMEGA
    assert ((band[:, 0] < 1.97) & (band[:, 1] > 2)).any()
    assert band.max() < 5


def test_a_penning_trap_has_its_lines_and_no_steady_state():
    cyclotron = 3
    system = plane(along=-1.5, across=-1.5, extra=[tesla(cyclotron)], charge=OSC.charge)
    root = np.sqrt(cyclotron**2 / 4 - 0.5)
    np.testing.assert_allclose(
        lines_of(system)[:, 0], cyclotron / 2 + np.array([-root, root]), 1e-6
    )
    with pytest.raises(ValueError, match="no steady part.*magnetron"):
        as_advised(system, duration=1e-14).red.steady()


def test_a_paul_trap_gets_its_sidebands_and_heats_as_they_say():
    def force(x, t):
        return -15 * NEWTON / LENGTH * np.cos(10 * OMEGA * t) * x

    system = oscillator(redxr.Force(force, omega=10 * OMEGA), omega0=0)
    cycle = solve_ivp(
        lambda t, y: [*y[2:], *-15 * np.cos(10 * t) * y[:2]],
        (0, 2 * np.pi / 10),
        [1, 0, 0, 1],
        rtol=1e-10,
        atol=1e-12,
    ).y[:, -1]
    secular = np.arccos((cycle[0] + cycle[3]) / 2) * 10 / (2 * np.pi)
    (frequencies, widths) = lines_of(system).T
    np.testing.assert_allclose(frequencies, [secular, 10 - secular, 10 + secular], 1e-4)
    ds = as_advised(system, particles=512, seed=1, times=np.array([2, 4]) / (widths[0] * OMEGA))
    found = (ds.x**2).mean("particle").values
    assert found[1] / found[0] > 1.5
    model = model_of(ds)
    gap = max(model.field.frequency_gap(line.frequency) for line in model.lines)
    assert model.integration_time * gap == pytest.approx(2 * np.pi)  # no sideband revives before
    with pytest.raises(ValueError, match="no steady part"):
        ds.red.steady()


def test_a_deep_modulation_gets_its_sideband_and_a_shallow_one_keeps_the_band():
    deep, shallow = (
        band_of(
            quietly(oscillator(redxr.Modulation(depth=depth, omega=3.3 * OMEGA)), VacuumField())
        )
        for depth in (0.3, 0.01)
    )
    assert ((deep[:, 0] < 2.29 * OMEGA) & (deep[:, 1] > 2.3 * OMEGA)).any()
    assert tuple(shallow[0]) == OSC.band()


def test_the_band_and_the_step_follow_a_far_start():
    system, x0 = oscillator(Quartic(beta=0.01), damping=False), 30 * OSC.sigma_x
    arguments = {"duration": 5 * OSC.period, "initial": (x0, 0), "seed": 1}
    assert band_of(quietly(system, VacuumField(), **arguments)).max() > 3.8 * OMEGA
    energy = redxr.simulate(system, None, **arguments).red.energy().values.item() / QUANTUM
    assert energy == pytest.approx(225 + 0.01 * 450**2, rel=1e-4)


def test_a_pendulum_does_not_escape_and_a_shallow_morse_well_counts_those_that_do():
    assert not model_of(
        as_advised(soft(pendulum=1.5), duration=1e-14)
    ).profile.measured.escape_radius
    system = soft(morse=2)
    ds = as_advised(system, particles=256, seed=1, sample_every=system.transient_time)
    ds = ds.compute()
    assert "escaped" in ds.status.flag_meanings
    gone = (ds.status == 8).values
    assert 0 < gone[:, 2].sum() < gone[:, -1].sum() < 256
    assert (np.diff(gone * 1) >= 0).all()
    assert (ds.x.isnull() == gone).all()
    fence = model_of(ds).profile.measured.escape_radius
    assert ds.x.max() / LENGTH <= fence < 25
    with pytest.warns(redxr.ValidityWarning, match="have escaped"):
        assert ds.red.histogram().excluded == gone.sum()


@pytest.mark.parametrize("integrator", [redxr.Stepper(), redxr.CashKarp()])
@pytest.mark.parametrize("chunks", [None, {"time": 3}])
def test_exactly_those_above_the_barrier_escape(integrator, chunks):
    energies = np.array([0.2, 0.97, 1.03, 3]) / (16 * 0.02)
    ds = redxr.simulate(
        oscillator(Quartic(beta=-0.02), damping=False),
        None,
        particles=4,
        initial=(0, np.sqrt(2 * OSC.mass * energies * QUANTUM)),
        duration=10 * OSC.period,
        sample_every=OSC.period,
        integrator=integrator,
        chunks=chunks,
    ).compute()
    assert ds.status[:, -1].values.tolist() == [0, 0, 8, 8]
    with pytest.warns(redxr.ValidityWarning, match="have escaped"):
        assert ds.red.moments().samples == ds.x.count() >= 24  # their first samples count


def test_a_well_without_a_spring_is_saved_and_extended(tmp_path):
    system = polynomial(quartic=4, omega0=0)
    assert 1 < 2 * np.pi / system.period / OMEGA < 2

    def run(duration):
        return as_advised(system, seed=1, duration=duration, sample_every=1e-15)

    stored = run(1e-14).red.save(tmp_path)
    energy = (stored.p**2 / (2 * OSC.mass) + QUANTUM * (stored.x / LENGTH) ** 4).values
    np.testing.assert_allclose(stored.red.energy(), energy, rtol=1e-9)
    extended = redxr.extend(tmp_path, duration=2e-14, forces=system.forces)
    np.testing.assert_array_equal(extended.x, run(2e-14).x)


@pytest.mark.parametrize("field", [None, VacuumField(), VacuumField(band=(2e15, 5e16))])
def test_a_singular_force_is_refused(field):
    coulomb = redxr.Force(lambda x: -NEWTON * LENGTH**2 * x / abs(x) ** 3)
    with pytest.raises(ValueError, match="singular at x = .0. m.*Coulomb"):
        redxr.simulate(oscillator(coulomb), field, duration=1e-15, initial=(LENGTH, 0))


def test_a_kink_is_accepted_and_its_endless_spectrum_is_reported():
    force = redxr.Force(
        lambda x: -NEWTON * np.sign(x - 0.7 * LENGTH),
        potential=lambda x: NEWTON * abs(x - 0.7 * LENGTH),
    )
    with pytest.warns(redxr.ValidityWarning, match="the force jumps"):
        redxr.simulate(oscillator(force), VacuumField(n_modes=500_000), duration=1e-15)


def test_a_potential_that_is_wrong_only_further_out_is_refused():
    force = redxr.Force(lambda x: -NEWTON * max(x / LENGTH - 1, 0.0), potential=lambda x: 0 * x)
    with pytest.raises(ValueError, match="potential does not belong"):
        redxr.simulate(oscillator(force), None, duration=1e-15)


def test_speeds_near_light_are_reported_and_the_complete_equation_is_no_remedy():
    system = oscillator(mass=QUANTUM / (2 * constants.c**2), charge=OSC.charge / 2)
    with pytest.warns(redxr.ValidityWarning, match="k₀σₓ = 1 ") as caught:
        redxr.simulate(system, VacuumField())
    assert "dipole=False" not in str(caught[0].message)
    with pytest.warns(redxr.ValidityWarning, match="about 14% of the energy, as an artefact"):
        redxr.simulate(system, VacuumField(dipole=False))


def test_a_start_beyond_a_high_barrier_is_an_escape():
    x0 = np.array([1, 15]) * LENGTH
    system = oscillator(Quartic(beta=-0.002))
    ds = redxr.simulate(system, None, particles=2, initial=(x0, 0), duration=3 * OSC.period)
    assert ds.status.values.ravel().tolist() == [0, 8]


def test_a_wall_needs_no_more_than_a_few_times_the_modes_of_its_resonance():
    omega = as_advised(WALL, seed=1).red.modes().omega
    assert (omega < 1.9 * OMEGA).mean() > 0.15


def _changing(x, t, extra, when, lasting, shake, fast):
    u, phase = x / LENGTH, OMEGA * t
    step = (1 + np.tanh((phase - when) / lasting)) / 2
    return -NEWTON * (extra * step * u + shake * np.cos(fast * phase))


def changing(extra=0, when=0, lasting=1, shake=0, fast=0):
    terms = {"extra": extra, "when": when, "lasting": lasting, "shake": shake, "fast": fast}
    return broad(redxr.Force(_changing, parameters=terms))


@pytest.mark.parametrize(("omega", "lasting"), [(1.4, 1), (0.63, 1), (2, 300)])
def test_a_spring_that_is_switched_or_ramped_late_has_each_ground_state_in_turn(omega, lasting):
    system = changing(omega**2 - 1, 4000, lasting)
    times = np.array([3000, 12_000 if omega < 1 else 8000]) / OMEGA
    ds = as_advised(system, particles=256, seed=1, times=times).compute()
    widths = OSC.sigma_x / np.sqrt([1, omega])
    assert (abs(ds.x.std("particle") / widths - 1) < 4 / (2 * 256) ** 0.5).all()
    assert model_of(ds).system.resonances.settling_time(model_of(ds)) > 4000 / OMEGA
    with pytest.raises(ValueError, match="changes in time"):
        ds.red.envelope()


@pytest.mark.parametrize(
    ("system", "duration", "words"),
    [
        (changing(1, 30_000), 40_000, "still changes after"),
        (changing(shake=1, fast=7), 10, r"changes at about 7e\+16 rad/s"),
        (plane(across=-1), 10, "cancels the spring"),
    ],
)
def test_what_a_force_does_beyond_the_plan_is_reported(system, duration, words):
    with pytest.warns(redxr.ValidityWarning, match=words):
        redxr.simulate(system, VacuumField(n_modes=30_000), duration=duration / OMEGA)


# At 0.02 the energy, a small difference of the spring's and the force's, is truly off by 0.2%.
@pytest.mark.filterwarnings("ignore:particles have gained or lost energy")
@pytest.mark.parametrize("omega", [0.02, 0.2])
def test_steps_keep_a_softened_spring_inside_its_band(omega):
    system, phase = polynomial(spring=omega**2 - 1, damping=False), 10.5 * np.pi
    ds = redxr.simulate(system, None, times=[phase / omega / OMEGA], initial=(LENGTH, 0))
    detuning = abs(ds.x.values.item() / LENGTH) / phase * omega
    assert detuning < 30 * 3e-3 * omega**2


def test_a_narrow_band_says_what_the_wings_lose():
    band = OSC.band(8)
    lost = 1 - theory.expectation(OSC, VacuumField(band=band)).energy / (QUANTUM / 2)
    with pytest.warns(redxr.ValidityWarning, match="lose about .*system.band") as caught:
        redxr.simulate(OSC, VacuumField(band=band))
    said = re.search(r"lose about ([\d.]+)%", str(caught[0].message))
    assert float(said[1]) / 100 == pytest.approx(lost, abs=0.001)  # its last digit


@pytest.mark.parametrize("kind", [VacuumField, redxr.ContinuousField])
def test_the_remedy_for_a_line_too_broad_fits_either_field(kind):
    system, duration = broad(reaction=0.012), 100 / OMEGA
    with pytest.raises(ValueError, match="reaches zero frequency") as refusal:
        redxr.simulate(system, kind(), duration=duration)
    assert "VacuumField" not in str(refusal.value)
    linewidths = int(re.search(r"band=system.band\(linewidths=(\d+)\)", str(refusal.value))[1])
    redxr.simulate(system, kind(band=system.band(linewidths)), duration=duration)
