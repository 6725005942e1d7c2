"""A field's `spectrum`: its energies, its tables, and the noise that is made of it."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import c, e, epsilon_0, hbar, k
from scipy.integrate import quad

import redxr
from redxr.core.description import describe, restore

BAND = (0.9e16, 1.1e16)
OMEGA = np.linspace(*BAND, 1001)
FIELDS = [redxr.VacuumField, redxr.ContinuousField]
HOT = 3e4


@pytest.mark.parametrize("kind", FIELDS)
def test_the_named_spectra_are_the_textbook_ones(kind):
    def energies(name):
        return kind(spectrum=name, temperature=HOT).mode_energy(OMEGA)

    planck = hbar * OMEGA / np.expm1(hbar * OMEGA / (k * HOT))
    np.testing.assert_allclose(energies("planck"), planck, rtol=1e-12)
    np.testing.assert_allclose(energies("zero_point"), planck + hbar * OMEGA / 2, rtol=1e-12)
    np.testing.assert_allclose(energies("rayleigh_jeans"), k * HOT, rtol=1e-12)
    assert kind(temperature=HOT).is_quantum
    assert not kind(temperature=HOT, spectrum="planck").is_quantum


@pytest.mark.parametrize("kind", FIELDS)
def test_the_default_is_neither_stored_nor_shown(kind):
    assert "spectrum" not in describe(kind(spectrum="zero_point"))
    assert "spectrum" not in repr(kind())


def test_a_table_takes_units_and_is_interpolated_linearly():
    field = redxr.VacuumField(spectrum=(["100 nm", "400 nm"], ["3 eV", "1 eV"]))
    middle = math.pi * c * (1 / 100e-9 + 1 / 400e-9)
    assert field.mode_energy(middle) / e == pytest.approx(2)
    with pytest.raises(ValueError, match="does not cover"):
        field.mode_energy(middle / 10)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-4, 4), st.floats(-8, 8), st.floats(-3.5, -1), st.floats(0.92, 1.08))
def test_a_function_is_tabulated_at_any_size_slope_and_sharpness(power, size, width, centre):
    def energy(omega):
        peak = 5 * np.exp(-(((omega / 1e16 - centre) / 10**width) ** 2))
        return 1e-18 * 10**size * (omega / 1e16) ** power * (1 + peak)

    field = redxr.VacuumField(band=BAND, spectrum=energy)
    stored = restore(describe(field))
    assert stored == field
    np.testing.assert_allclose(stored.mode_energy(OMEGA), energy(OMEGA), rtol=2e-4)


def test_a_function_keeps_the_values_of_its_variables_also_in_a_pickle():
    fields = [redxr.VacuumField(spectrum=lambda omega: size * omega) for size in (hbar, 2 * hbar)]  # noqa: B023
    first = replace(pickle.loads(pickle.dumps(fields[0])), band=BAND)
    np.testing.assert_allclose(first.mode_energy(OMEGA), hbar * OMEGA, rtol=1e-12)


def test_a_function_may_return_quantities():
    units = pint.UnitRegistry()
    field = redxr.VacuumField(band=BAND, spectrum=lambda omega: omega / 1e16 * units.eV)
    assert field.mode_energy(1e16) / e == pytest.approx(1)


def test_a_function_may_take_single_numbers_and_fail_outside_the_band():
    field = redxr.VacuumField(band=BAND, spectrum=lambda omega: 1e-26 * math.sqrt(omega - 0.8e16))
    np.testing.assert_allclose(field.mode_energy(OMEGA), 1e-26 * (OMEGA - 0.8e16) ** 0.5, rtol=1e-4)


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spectrum": "plank"}, "did you mean 'planck'"),
        ({"spectrum": "planck"}, "no energy at temperature=0"),
        ({"spectrum": "rayleigh_jeans"}, "no energy at temperature=0"),
        ({"spectrum": None}, "a pair of arrays"),
        ({"spectrum": (BAND, [1e-19, -1e-19])}, "negative energy"),
        ({"spectrum": (BAND, [1e-19, math.nan])}, "NaN"),
        ({"spectrum": (BAND, [1e-19] * 3)}, "one length"),
        ({"spectrum": [(1e15, 1e-19), (1e17, 1e-19)]}, "does not rise"),
        ({"spectrum": (BAND, [1e-19] * 2), "band": (0.8e16, 1e16)}, "does not cover the band"),
        ({"spectrum": (BAND, [1e-19] * 2), "temperature": 300}, "would change nothing"),
        ({"spectrum": lambda omega: hbar * (omega - 1e16), "band": BAND}, "negative"),
        ({"spectrum": lambda omega: 1j * omega, "band": BAND}, "one real energy"),
        ({"spectrum": lambda omega: 2 + np.sin(omega), "band": BAND}, "too rough"),
        ({"spectrum": lambda omega: 1e-19 * omega / omega.mean(), "band": BAND}, "own frequency"),
        ({"spectrum": lambda omega, temperature: omega, "band": BAND}, "of omega alone"),
    ],
)
def test_a_bad_spectrum_is_refused(kind, arguments, message):
    with pytest.raises((ValueError, TypeError), match=f"(?s)(?=.*spectrum).*{message}"):
        kind(**arguments)


@pytest.mark.parametrize("size", [1e-30, 1e-18, 1e-12])
@pytest.mark.parametrize("synthesis", [None, "frames", "octaves"])
def test_the_mean_square_field_is_the_integral_of_the_spectrum(synthesis, size):
    band = (1e14, 1e17)

    def energy(omega):
        return size * np.exp(-(np.log(omega / 3e15) ** 2))

    field = redxr.VacuumField(band=band, spectrum=energy, n_modes=200_000)
    if synthesis:
        field = redxr.ContinuousField(band=band, spectrum=energy).made_of(synthesis)
    integral = quad(lambda u: math.exp(3 * u) * energy(math.exp(u)) / size, *np.log(band))[0]
    expected = size * integral / (3 * math.pi**2 * epsilon_0 * c**3)
    assert field.rms**2 / expected == pytest.approx(1, abs=0.005)


def test_a_long_table_is_abridged_in_the_repr():
    assert "spectrum=<1,001 points>" in repr(redxr.ContinuousField(spectrum=(OMEGA, hbar * OMEGA)))


def test_a_histogram_of_several_spectra_says_which_has_the_quantum_curve():
    def run(spectrum):
        field = redxr.VacuumField(n_modes=500, spectrum=spectrum, temperature=1e5)
        return redxr.simulate(redxr.Oscillator(), field, particles=50, seed=1)

    runs = redxr.sweep(run, spectrum=["zero_point", "rayleigh_jeans"])
    texts = runs.red.plot.histogram("x")[0].axes.get_legend().get_texts()
    quantum = [text.get_text() for text in texts if "quantum" in text.get_text()]
    assert quantum == ["quantum thermal state, for the zero-point field"]
