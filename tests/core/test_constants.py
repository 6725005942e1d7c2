"""Units that follow from measured constants are the same in every library and release."""

import pint
import pytest
from scipy import constants

from redxr.core.arguments import finite

# Their values in CODATA 2018, which pint 0.24 holds, and their names in SciPy's CODATA 2022.
UNITS = {
    "hartree": (4.3597447222071e-18, "J", "Hartree energy"),
    "bohr": (5.29177210903e-11, "m", "Bohr radius"),
    "atomic_unit_of_time": (2.4188843265857e-17, "s", "atomic unit of time"),
    "atomic_unit_of_electric_field": (5.14220674763e11, "V/m", "atomic unit of electric field"),
}


@pytest.fixture(scope="module")
def earlier():
    registry = pint.UnitRegistry()
    for name, (value, unit, _) in UNITS.items():
        registry.define(f"earlier_{name} = {value} * {unit}")
    return registry


@pytest.mark.parametrize("name", UNITS)
def test_a_unit_does_not_follow_the_librarys_year(earlier, name):
    _, unit, title = UNITS[name]
    value = finite("value", f"2 {name}", unit)
    assert value == finite("value", earlier.Quantity(2, f"earlier_{name}"), unit)
    assert value == pytest.approx(2 * constants.value(title), rel=1e-11, abs=0)
