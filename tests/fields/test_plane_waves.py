"""The vacuum field and its random numbers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, stats

import redxr
from redxr.fields.plane_waves.kernels import Projector, draw_phasors
from redxr.fields.plane_waves.modes import sampler_of, waves_of
from redxr.kernels.random_numbers import philox
from redxr.kernels.vectors import gaussian, scaled_sincos_turns, sincos_turns
from tests.support.helpers import FIELD, HBAR, OMEGA, OSC, quietly

KINDS = [
    {},
    {"directions": "shared"},
    {"directions": "averaged"},
    {"amplitudes": "gaussian"},
    {"amplitudes": "gaussian", "directions": "averaged"},
    {"sampling": "spherical", "n_modes": 40},
    {"sampling": "cubic", "n_modes": 3000},
    {"band": [(0.9e16, 1.1e16), (2.9e16, 3.1e16)]},
]


def modes_of(particle=0, seed=1, **options):
    field = redxr.VacuumField(**{"n_modes": 500} | options)
    return quietly(OSC, field, particles=particle + 1, seed=seed).red.modes(particle)


def test_philox_meets_the_published_vectors():
    zero = philox(np.uint64(0), 0, 0, 0)
    assert [int(word) for word in zero] == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    pi = philox(np.uint64(0x299F31D0A4093822), 0x243F6A88, 0x85A308D3, 0x0370734413198A2E)
    assert [int(word) for word in pi] == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@given(st.floats(-1e3, 1e3))
def test_polynomials_match_the_library(turns):
    sine, cosine = sincos_turns(turns)
    angle = 2 * math.pi * (turns - round(turns))
    assert abs(complex(cosine, sine) - np.exp(1j * angle)) < 2e-12
    sine, cosine, scale = scaled_sincos_turns(turns)
    assert abs(complex(cosine, sine) / scale - np.exp(1j * angle)) < 5e-13
    assert abs(gaussian(turns / 100) - math.exp(-((turns / 100) ** 2))) < 1e-12


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(
    "options",
    [{}, {"directions": "shared"}, {"amplitudes": "gaussian"}, {"sampling": "spherical"}],
)
def test_the_phasors_are_the_sums_of_the_waves(options, dimensions):
    field = redxr.VacuumField(n_modes=301, band=OSC.band(), **options)
    waves = waves_of(field, 4, 2**33 + 1)
    each = (waves.amplitude * np.exp(1j * waves.phase))[:, None] * waves.polarization
    found = draw_phasors(sampler_of(field, 4, 1.0), np.array([7, 2**33 + 1]), dimensions)[1]
    miss = found[:, 0] + 1j * found[:, 1] - (each[::2] + each[1::2]).T[:dimensions]
    assert abs(miss).max() < 3e-12 * waves.amplitude.max()


@pytest.mark.parametrize("room", [1, 5])
@pytest.mark.parametrize("options", [{}, {"amplitudes": "gaussian"}])
def test_a_projection_is_the_product_of_the_phasors_and_the_matrix(options, room):
    sampler = sampler_of(redxr.VacuumField(n_modes=37, band=OSC.band(), **options), 4, 1.0)
    particles, matrix = np.arange(5), np.random.default_rng(1).normal(size=(3, 2 * 37))
    expected = draw_phasors(sampler, particles, 3).reshape(5, 3, -1) @ matrix.T
    found = Projector(sampler, 3, room, matrix).draw(particles)
    np.testing.assert_allclose(found, expected, atol=1e-13 * abs(expected).max())


def test_the_papers_sampling():
    modes, (low, high) = modes_of(), OSC.band()
    omega = modes.omega.values[::2]
    np.testing.assert_allclose(omega**3, np.linspace(low**3, high**3, 500), rtol=1e-13)
    shell = 4 * np.pi / 3 * (high**3 - low**3) / constants.c**3
    volume = (2 * np.pi) ** 3 * 500 / shell
    expected = np.sqrt(HBAR * modes.omega / (constants.epsilon_0 * volume))
    np.testing.assert_allclose(modes.amplitude, expected, rtol=1e-9)


@pytest.mark.parametrize("options", KINDS)
def test_waves_are_transverse_and_light_like(options):
    modes = modes_of(**options)
    heading = (modes.k * constants.c / modes.omega).values
    np.testing.assert_allclose(np.linalg.norm(heading, axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(modes.polarization, axis=1), 1, atol=1e-12)
    assert abs((heading * modes.polarization.values).sum(axis=1)).max() < 1e-12


@pytest.mark.parametrize("options", KINDS)
def test_the_integrators_field_is_the_sum_of_the_modes(options):
    field = redxr.VacuumField(**{"n_modes": 100} | options)
    system, times = redxr.Oscillator(dimensions=3), np.array([0, 1.3, 70.7]) * OSC.period
    ds = quietly(system, field, particles=range(5, 8), seed=2, times=times, variables="field")
    modes = ds.red.modes(6)
    wave = modes.amplitude * np.cos(modes.phase - modes.omega * ds.time)
    direct = (wave * modes.polarization).sum("mode").transpose("time", "axis").values
    assert abs(ds.field.sel(particle=6).values - direct).max() < 1e-9 * abs(direct).max()
    assert abs(ds.red.fields(6).E.values - direct).max() < 1e-9 * abs(direct).max()


@pytest.mark.parametrize("options", KINDS[:7])
def test_energy_density_is_the_zero_point_spectrums(options):
    modes, (low, high) = modes_of(**options | {"n_modes": 20_000}), OSC.band()
    expected = HBAR * (high**4 - low**4) / (8 * np.pi**2 * constants.c**3)
    along = constants.epsilon_0 / 2 * (modes.amplitude * modes.polarization) ** 2
    # A grid has errors of its own: 1/N_ϑ² of the spherical one, the count of points in the box.
    error = along.std("mode") * modes.sizes["mode"] ** 0.5 + 0.003 * expected / 3
    assert (abs(along.sum("mode") - expected / 3) < 4 * error).all()


def test_the_rms_is_that_of_one_component_of_the_zero_point_spectrum():
    low, high = OSC.band()
    density = HBAR * (high**4 - low**4) / (8 * np.pi**2 * constants.c**3)
    expected = (density / (3 * constants.epsilon_0)) ** 0.5
    assert redxr.VacuumField(band=(low, high)).rms / expected == pytest.approx(1, abs=1e-4)


def test_angles_are_uniform_and_independent():
    first, second = modes_of(n_modes=20_000), modes_of(1, n_modes=20_000)
    heading = (first.k * constants.c / first.omega).values[::2]
    draws = [
        (heading[:, 2] + 1) / 2,
        np.arctan2(heading[:, 1], heading[:, 0]) / (2 * np.pi) % 1,
        first.phase.values[::2] / (2 * np.pi),
        first.phase.values[1::2] / (2 * np.pi),
        second.phase.values[::2] / (2 * np.pi),
        (first.polarization.values[::2, 2] + 1) / 2,
    ]
    assert all(stats.kstest(draw, "uniform").pvalue > 1e-4 for draw in draws)
    assert abs(np.corrcoef(draws) - np.eye(6)).max() < 4.5 / 20_000**0.5


def test_shared_directions_differ_only_in_phase():
    first, second = modes_of(0, directions="shared"), modes_of(3, directions="shared")
    assert first.k.equals(second.k)
    assert first.polarization.equals(second.polarization)
    assert not np.isclose(first.phase, second.phase).any()
    assert not modes_of(0).k.equals(modes_of(3).k)


def test_fields_obey_faradays_law():
    ds = redxr.simulate(OSC, FIELD, seed=4)
    place, time, dx = np.array([3e-8, -1e-8, 2e-8]), 1e-14, 1e-12
    slopes = [
        (ds.red.fields(0, place + step, time).E - ds.red.fields(0, place - step, time).E).values[0]
        for step in dx * np.eye(3)
    ]
    curl = np.array([slopes[j][k] - slopes[k][j] for j, k in ((1, 2), (2, 0), (0, 1))]) / (2 * dx)
    dt = 1e-4 / OMEGA
    later, earlier = ds.red.fields(0, place, [time + dt, time - dt]).B.values
    np.testing.assert_allclose(curl, -(later - earlier) / (2 * dt), rtol=1e-6)


def test_a_seed_and_an_id_name_one_field_for_good():
    """These values are a promise to users, and must never be updated."""
    a = modes_of(3, seed=12345)
    found = [a.phase[0], a.phase[999], a.polarization[500, 0], a.k[7, 1], a.amplitude[7]]
    b = modes_of(3, seed=2**80, amplitudes="gaussian", directions="averaged")
    frozen = [
        3.57404518821,
        1.32117737438,
        -0.492738816971,
        25191140.51,
        240083.157382,
        6.2529958275,
        236354.403442,
    ]
    np.testing.assert_allclose([*found, b.phase[2], b.amplitude[1499]], frozen, rtol=1e-11)
