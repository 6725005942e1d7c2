"""The continuous field: its numbers, its spectrum, and what it must not depend on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants, signal, stats
from scipy.interpolate import BSpline

import redxr
from redxr import ContinuousField
from redxr.fields.continuous.kernels import new_block_cache, read_finest
from redxr.fields.continuous.synthesis import relative_spectrum
from redxr.kernels.random_numbers import gaussian_pair, philox
from tests.support.atoms import FIELD, HYDROGEN, atoms

RATE = 2.0**55  # rad/s, about the Bohr frequency
NARROW = ContinuousField(band=(RATE / 8, RATE))


def planck(omega, temperature=0):
    """The one-sided spectrum of a component of E."""
    size = constants.hbar * omega**3 / (6 * np.pi**2 * constants.epsilon_0 * constants.c**3)
    with np.errstate(divide="ignore"):
        return size / np.tanh(constants.hbar * omega / (2 * constants.k * np.float64(temperature)))


def box_muller(first, second):
    radius = np.sqrt(-2 * np.log(((int(first) >> 1) + 0.5) / 2**31))
    return radius * np.array([np.cos(angle := 2 * np.pi * int(second) / 2**32), np.sin(angle)])


@given(first=st.integers(0, 2**32 - 2**20), second=st.integers(0, 2**32 - 1))
def test_a_pair_of_gaussians_is_box_and_mullers(first, second):
    found = gaussian_pair(np.uint32(first), np.uint32(second))
    np.testing.assert_allclose(found, box_muller(first, second), atol=4e-6)


@pytest.mark.parametrize("start", [0.0, 2.0**40 / RATE])
def test_the_field_is_the_sum_of_each_octaves_spline(start):
    """Written out with SciPy, so that the counters and the arithmetic stay as they are."""
    field, seed, particle, axis = ContinuousField(band=(RATE / 40, RATE)), 7, 2**33 + 5, 2
    times, filters = start + np.linspace(0, 30, 50) / RATE, field.filters(rough=True)
    expected = np.zeros(times.size)
    for level, (taps, reach) in enumerate(zip(*filters[2:], strict=True), filters.coarsest):
        middle = taps.size // 2
        cells = times * 2.0**level
        first = int(cells[0]) // 4 * 4
        noise = []
        for counter in range((1024 + first - reach) // 4, (1024 + int(cells[-1]) + reach) // 4 + 3):
            stream = 1 << 31 | (64 + level) << 22 | axis << 20 | int(counter) >> 32
            words = philox(np.uint64(seed), counter, stream, particle)
            noise += [*box_muller(*words[:2]), *box_muller(*words[2:])]
        values = np.convolve(noise, taps[middle - reach : middle + reach + 1], "valid")
        expected += BSpline(np.arange(values.size + 4.0) - 3, values, 3)(cells - first)
    assert 12 in filters.reaches
    found, pyramid = np.empty((1, times.size, 3)), field.pyramid(seed, 3, rough=True)
    ids, positions = np.array([particle]), times * 2.0**filters.finest
    read_finest(pyramid, new_block_cache(pyramid, 1), ids, positions, 0, found)
    np.testing.assert_allclose(found[0, :, axis], expected, atol=2e-5)
    # The field itself lacks only the images above its band.
    assert 1e-4 < abs(field.noise(seed, ids, times, 3, 0) - found).max() < 0.03


@settings(max_examples=8)
@given(
    low=st.floats(1e12, 1e18),
    octaves=st.floats(0.001, 25),
    temperature=st.sampled_from([0, 300, 1e5, 1e9]),
)
def test_the_spectrum_is_right_to_a_thousandth_in_any_band(low, octaves, temperature):
    field = ContinuousField(band=(low, high := low * 2**octaves), temperature=temperature)
    omega = np.geomspace(low, high, 500)
    gain = planck(omega, temperature) / planck(omega)
    assert abs(relative_spectrum(field.filters(), omega) / gain - 1).max() < 1e-3
    beyond = relative_spectrum(field.filters(), np.array([low / 1.15, high * 1.15]))
    assert (beyond < 0.01 * gain[[0, -1]]).all()


@pytest.mark.parametrize("temperature", [0, 1e5])
def test_the_samples_have_that_spectrum_and_are_gaussian(temperature):
    field, step = ContinuousField(band=NARROW.band, temperature=temperature), 0.25 / RATE
    samples = field.electric(3, 0, np.arange(2**19) * step)
    hertz, power = signal.welch(samples, 1 / step, "blackmanharris", 2**11, 0, axis=0)
    omega = 2 * np.pi * hertz[1:]
    ratio = power[1:].mean(axis=1) / (2 * np.pi) / planck(omega, temperature)
    for low in RATE / np.array([8, 4, 2]):
        octave = ratio[(omega > low) & (omega < 2 * low)]
        error = np.sqrt(2.8 / (octave.size * 3 * 2**8))  # the window's bins overlap 2.8-fold
        assert abs(octave.mean() - 1) < 4 * error < 0.08
    assert ratio[(omega > 1.6 * RATE) & (omega < 6 * RATE)].max() < 1e-6
    assert samples.std() == pytest.approx(field.rms, rel=4 * 2**-8.5)
    assert stats.kstest(samples[::128].ravel() / field.rms, "norm").pvalue > 1e-3


def test_particles_axes_seeds_and_distant_times_are_uncorrelated():
    times = np.arange(2000) * 20 / RATE
    parts = [
        NARROW.electric(seed, id_, times) for seed, id_ in ((1, 0), (1, 1), (1, 2**32), (2, 0))
    ]
    # Also where a counter of 32 bits would come round.
    parts += [NARROW.electric(1, 0, times + 2.0**power / RATE) for power in (22, 32, 34, 36, 38)]
    correlation = np.corrcoef(np.hstack(parts).T)
    assert abs(correlation - np.eye(len(correlation))).max() < 4.5 / times.size**0.5


@settings(max_examples=10)
@given(times=st.lists(st.floats(0, 1e-11), min_size=2, max_size=20))
def test_a_value_does_not_depend_on_what_was_read_before(times):
    field = ContinuousField(band=HYDROGEN.frequencies)
    alone = [field.electric(1, 4, np.array([time]))[0] for time in times]
    np.testing.assert_array_equal(field.electric(1, 4, np.array(times)), alone)


def test_a_wider_band_adds_to_a_narrower_one():
    times = np.arange(5000) / RATE
    wide = ContinuousField(band=(RATE / 8, 2 * RATE)).electric(1, 0, times)
    own = NARROW.electric(1, 0, times)
    assert (wide * own).sum() / (own * own).sum() == pytest.approx(1, abs=0.1)


def test_the_variable_field_is_the_particles_own():
    ds = atoms(orbits=[0.5, 3], particles=range(4, 6), variables="field")
    expected = ContinuousField(band=HYDROGEN.frequencies).electric(1, 5, ds.time.values)
    np.testing.assert_array_equal(ds.field.sel(particle=5), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ContinuousField(band=(0, 1e16)), "reaches zero"),
        (lambda: ContinuousField(band=(0.1, 30)), "rad/s"),
        (lambda: ContinuousField(temperature=-1), "temperature"),
        (lambda: FIELD.rms, "give a band"),
        (lambda: NARROW.electric(1, 0, np.array([-1e-15])), "span"),
        (lambda: redxr.simulate(HYDROGEN, FIELD), "give duration"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
