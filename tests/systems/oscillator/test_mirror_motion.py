"""The field beside mirrors, and the motion in it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants
from scipy.integrate import solve_ivp

import redxr
from redxr import theory
from redxr.studies.quantum import boundaries
from tests.support.helpers import GROUND, HBAR, OMEGA, broad, quietly, z_score
from tests.support.mirrors import LENGTH, TABLE, beside, electron, walls

NARROW = (0.9999 * OMEGA, 1.0001 * OMEGA)
LIT = [(place, kind) for place in TABLE for kind in (0, 1) if TABLE[place][0][kind]]


@pytest.mark.parametrize(("place", "kind"), LIT, ids=str)
def test_paths_have_the_changed_width_and_shift_and_the_same_energy(place, kind):
    system, boundary = electron(), walls(*place, normal="zx"[kind])
    ds = boundaries.steady_paths(system, boundary, 4000, seed=1)
    line = boundaries.measured_line(ds, system)
    for (value, error), expected in zip(line, TABLE[place], strict=True):
        assert abs(value - expected[kind]) < 4 * error < 0.04 * TABLE[place][0][kind]
    in_band = 2 / np.pi * np.arctan(220) - 1 / 1000
    moments = ds.red.moments()
    assert z_score(moments, "energy", in_band * GROUND) < 4
    assert moments.energy_error < 0.01 * GROUND


def test_the_errors_of_a_measured_line_are_its_scatter():
    system = electron()
    ds = boundaries.steady_paths(system, walls(2), 4000, seed=2)
    groups = [ds.isel(particle=slice(first, first + 40)) for first in range(0, 4000, 40)]
    values, errors = np.array([boundaries.measured_line(group, system) for group in groups]).T
    ratios = values.std(axis=1, ddof=1) / np.sqrt((errors**2).mean(axis=1))
    assert ratios == pytest.approx(1, abs=4 / np.sqrt(2 * len(groups)))


def test_below_the_cutoff_a_parallel_motion_is_shifted_and_never_damped():
    system = electron()
    times = np.arange(20) / system.linewidth
    with pytest.warns(redxr.ValidityWarning, match="nothing settles along x"):
        ds = redxr.simulate(system, beside(1, 2), times=times, initial=(system.sigma_x, 0), seed=1)
    envelope = (ds.x / system.sigma_x + 1j * ds.p / system.sigma_p).values[0]
    assert abs(envelope) == pytest.approx(1, abs=1e-6)
    turn = -np.angle(envelope[1:] / envelope[:-1] * np.exp(1j * OMEGA * np.diff(times)))
    assert turn == pytest.approx(TABLE[1, 2][1][0], abs=1e-5)


@pytest.mark.parametrize(
    ("dimensions", "field"),
    [
        (3, beside(0.5, normal="y", n_modes=2000)),
        (2, beside(2, 8, "x", amplitudes="gaussian")),
        (3, beside(0.5, 4, directions="averaged", n_modes=2000)),
    ],
    ids=["mirror", "cavity", "averaged"],
)
def test_each_axis_settles_from_rest_in_the_thermal_state(dimensions, field):
    warm = redxr.VacuumField(**vars(field) | {"temperature": HBAR * OMEGA / constants.k})
    ds = redxr.simulate(electron(dimensions), warm, particles=3000, seed=3).compute()
    expected = ds.red.expectation().uncertainty_product.transpose(..., "axis").values
    assert expected == pytest.approx(1 / np.tanh(0.5), rel=0.008)  # less the band's tails
    assert z_score(ds.red.moments(), "uncertainty_product", expected) < 4
    assert ds.red.ground_state_test().agrees.all()


@pytest.mark.parametrize("place", TABLE, ids=str)
def test_random_waves_and_their_images_have_purcells_power(place):
    def power(field):
        ds = quietly(
            electron(3), field, particles=3000, seed=4, times=[0], variables="field"
        ).compute()
        squares = ds.field.values[:, 0] ** 2
        return squares.mean(axis=0), squares.std(axis=0) / np.sqrt(len(squares))

    free = np.diff(np.array(NARROW) ** 4) * HBAR / (24 * np.pi**2 * constants.epsilon_0)
    free /= constants.c**3
    mean, error = np.array(power(beside(*place, band=NARROW, n_modes=100))) / free
    assert (abs(mean - np.array(TABLE[place][0])[[0, 0, 1]]) <= 4 * error + 1e-12).all()


@given(st.floats(0.2, 30), st.floats(0.05, 0.95), st.sampled_from("xyz"), st.booleans())
def test_the_field_meets_a_conductor(kd, share, normal, is_cavity):
    field = beside(share * kd, kd if is_cavity else None, normal, band=NARROW, n_modes=20)
    ds = quietly(electron(), field, seed=5, times=[0])
    along = np.arange(3) == "xyz".index(normal)
    for wall in [-share * kd, (1 - share) * kd][: 1 + is_cavity]:
        found = ds.red.fields(position=np.where(along, wall, [0.3, -2, 5]) * LENGTH, time=1e-15)
        electric, magnetic = found.E.values[0], found.B.values[0] * constants.c
        assert abs(np.append(electric[~along], magnetic[along])).max() < 1e-7 * abs(electric[along])


@pytest.mark.parametrize("directions", ["per_particle", "averaged"])
def test_a_path_is_scipys_in_the_particles_own_waves(directions):
    system = broad(dimensions=3, reaction=1e-3)
    field = beside(1.5, 7, "y", n_modes=30, directions=directions)
    times, start = np.linspace(0, 60, 7) / OMEGA, np.array([1, -2, 0.5])
    ds = quietly(system, field, seed=6, times=times, initial=(start * system.sigma_x, 0))
    line, modes = theory.mirror_line(system, field.boundary), ds.red.modes(0)
    push = (modes.amplitude * modes.polarization).values * system.charge / system.mass
    push /= system.sigma_x * OMEGA**2
    rates, phases = modes.omega.values / OMEGA, modes.phase.values

    def slope(t, state):
        x, v = np.split(state, 2)
        spring = (1 + 2 * line.shift / OMEGA) * x + line.width / OMEGA * v
        return np.append(v, np.cos(rates * t - phases) @ push - spring)

    path = solve_ivp(slope, (0, 60), [*start, 0, 0, 0], "DOP853", times * OMEGA, rtol=1e-9)
    # The run's line is right to second order in the reaction, and theory's to first.
    assert ds.x.values[0] / system.sigma_x == pytest.approx(path.y[:3].T, abs=60 * 3 * 1e-3**2)


def test_a_drive_resonates_at_the_shifted_line_with_the_changed_width():
    line = theory.mirror_line(electron(), walls(0.5))
    drive = redxr.Drive(omega=OMEGA + line.shift[0], amplitude=1e-3)
    free = redxr.Drive(omega=OMEGA, amplitude=1e-3)
    sizes = []
    for force, field, width in (
        (drive, beside(0.5), line.width[0]),
        (free, redxr.VacuumField(), electron().linewidth),
    ):
        light, dark = (
            redxr.simulate(electron(forces=forces), field, seed=7, times=[24 / width])
            for forces in ([force], [])
        )
        x, p = (float((light[name] - dark[name]).squeeze()) for name in "xp")
        sizes.append(np.hypot(x / electron().sigma_x, p / electron().sigma_p))
    assert sizes[0] / sizes[1] == pytest.approx(1 / TABLE[0.5, None][0][0], rel=1e-4)
