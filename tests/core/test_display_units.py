"""The argument `units` of pictures and tables."""

import astropy.units
import pint
import pytest
import unyt
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from redxr.core.conversion.display import DisplayUnits, Unit

WIDTH, PICO = Unit(7.6e-9, "σₓ", is_natural=True), Unit(1e-12, "ps")
USUAL = ("nm", "fs", "eV")


@pytest.mark.parametrize(
    ("units", "si", "size", "symbol"),
    [
        (USUAL, "m", 1e-9, "nm"),
        ("nm, fs", "s", 1e-15, "fs"),
        (USUAL, "J", constants.e, "eV"),
        (USUAL, "rad/s", constants.e / constants.hbar, "eV"),
        (("eV", "THz"), "rad/s", 2e12 * constants.pi, "THz"),
        (USUAL, "K", 1, "K"),
        ({"q": "meV"}, "K", 1e-3 * constants.e / constants.k, "meV"),
        (USUAL, "1/m", 1e9, "1/nm"),
        (USUAL, "m^4", 1e-36, "nm⁴"),
        (USUAL, "kg m/s", 1, "kg m/s"),
        ("eV/c", "kg m/s", constants.e / constants.c, "eV/c"),
        ("1e-27 kg m/s", "kg m/s", 1e-27, "1e-27 kg m/s"),
        ("mrad", "rad", 1e-3, "mrad"),
        ("mrad", "1", 1, ""),
        ("um", "nm", 1e3, "um"),
        (USUAL, "apples", 1, "apples"),
        (astropy.units.nm, "m", 1e-9, "nm"),
        (unyt.nm, "m", 1e-9, "nm"),
        ([pint.Unit("nm")], "m", 1e-9, "nm"),
    ],
)
def test_a_unit_is_found_by_its_dimension_or_its_name(units, si, size, symbol):
    unit = DisplayUnits(units).of("q", si)
    assert (unit.size, unit.symbol) == (pytest.approx(size, rel=1e-12, abs=0), symbol)


@given(st.sampled_from(["p", "n", "u", "m", "k"]), st.sampled_from([-2, -1, 2, 3, 8]))
def test_powers_of_a_unit_agree_with_pint(prefix, power):
    size = pint.Quantity(1, f"{prefix}m^{power}").to(f"m^{power}").magnitude
    assert DisplayUnits(f"{prefix}m").of("q", f"m^{power}").size / size == pytest.approx(1)


def test_a_system_of_units_covers_what_no_unit_does():
    assert DisplayUnits(None).of("x", "m", WIDTH, PICO) == PICO
    assert DisplayUnits("SI").of("x", "m", WIDTH, WIDTH) == Unit(1, "m")
    assert DisplayUnits(["natural", "fs"]).of("x", "m", WIDTH) == WIDTH
    assert DisplayUnits(["natural", "fs"]).of("time", "s", WIDTH).symbol == "fs"
    assert DisplayUnits({"x": "natural"}).of("x", "m", WIDTH) == WIDTH


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ("fs", r"units='fs' fits nothing .* x \(m\)"),
        ({"x": "fs"}, "x='fs' has the dimension of s; give m"),
        ({"tiem": "fs"}, "did you mean 'time'"),
        ("nanometers per", "unknown unit"),
        (("nm", "um"), "both nm and um"),
        (("SI", "natural"), "give one"),
        ("degC", "no multiple"),
        ("0 nm", "no multiple"),
        ("", "names no unit"),
        (1e-9, "units=1e-09 names no unit"),
    ],
)
def test_a_wrong_unit_is_refused(units, message):
    def show():
        chosen = DisplayUnits(units)
        chosen.of("x", "m")
        chosen.require_used()

    with pytest.raises((ValueError, TypeError), match=message):
        show()
