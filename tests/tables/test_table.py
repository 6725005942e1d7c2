"""`redxr.table`: the rows and their units."""

import json
from types import UnionType
from typing import get_args, get_type_hints

import dask
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from scipy import constants

import redxr
from redxr import table, theory
from redxr.model.results import quantities_of
from redxr.systems.oscillator.theory.master_equation import DampedEvolution
from redxr.tables.columns import factors_of
from tests.support.atoms import AVERAGED, atoms
from tests.support.helpers import FIELD, HBAR, OSC, oscillator, quietly, rough_spectrum, tesla
from tests.support.results import RESULTS, heated, plane, record, result_of, slits, warm

QUANTITY = pint.UnitRegistry().Quantity
OWN = ["quantity", "value", "error", "unit"]
USUAL = ("nm", "fs", "eV")
THEORY_ARGUMENTS = {
    "equilibrium": (OSC,),
    "evolve": (OSC, [0, 1e-16]),
    "expectation": (OSC, FIELD),
    "lindblad": (OSC, [0, 1e-16]),
    "mirror_line": (OSC, redxr.Mirror(distance=5e-8)),
    "orbit_rates": (redxr.Atom(),),
    "quadrature_variances": (oscillator(redxr.Modulation(depth=0.01, omega=2e16)), [0, 1e-14]),
    "weak_damping": (OSC,),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*over the survivors")


def rows(found, name):
    return found[found.quantity == name]


def same(first, second):
    np.testing.assert_allclose(first, second, rtol=1e-8)


@pytest.mark.parametrize("name", RESULTS)
@rough_spectrum
def test_every_result_has_each_value_in_a_row_with_its_labels(name):
    result = result_of(name)
    ds = result.to_dataset() if isinstance(result, xr.DataArray) else result
    found = table(result)
    assert [column for column in found if column != "comment"][-4:] == OWN
    assert not {"model", "seed", "mass"} & {*found}
    json.dumps(found.attrs)
    for variable in [each for each in ds.data_vars if not each.endswith("_error")]:
        array = ds[variable]
        is_complex = array.dtype.kind == "c"
        own = rows(found, variable + "_imag" * is_complex)
        errors = ds.get(f"{variable}_error", ds.coords.get("error", np.nan))
        expected = xr.Dataset({"v": array.imag if is_complex else array, "e": errors})
        if array.ndim:
            expected = expected.to_dataframe().loc[
                own.set_index(list(expected.dims)).index.tolist()
            ]
        assert len(own) == array.size
        np.testing.assert_array_equal(own.value, expected["v"].values)
        np.testing.assert_array_equal(own.error, expected["e"].values)
        assert {*own.unit} == {array.attrs["units"]}


@pytest.mark.parametrize("name", RESULTS)
@rough_spectrum
def test_a_converted_value_is_the_same_quantity(name):
    plain, converted = (
        table(result_of(name), units=u) for u in (None, ("nm", "fs", "keV/c", "mrad"))
    )
    pairs = [("value", "unit"), ("error", "unit")]
    pairs += [(column[:-5], column) for column in plain if column.endswith("_unit")]
    for column, unit in pairs:
        for (si, own), part in plain.groupby([plain[unit], converted[unit]]):
            same(QUANTITY(converted[column][part.index].values, own).m_as(si), part[column])
    table(result_of(name), units="natural")


def test_a_sweep_goes_run_by_run_and_keeps_what_is_constant_in_attrs():
    found = table(heated(), quantities=["energy", "sigma_x"])
    assert list(found) == ["temperature", "temperature_unit", *OWN]
    assert list(found.temperature) == [0, 0, 3e4, 3e4, 1e5, 1e5]
    assert list(found.quantity) == ["energy", "sigma_x"] * 3
    assert found.attrs["coordinates"]["omega0"] == 1e16
    assert found.attrs["coordinate_units"]["omega0"] == "rad/s"
    assert json.loads(table(plane()).attrs["coordinates"]["model"])["start"] == "steady"


def test_a_lazy_result_is_integrated_once(integrated):
    density = warm(0).red.histogram()
    found = table(density, quantities=["density", "samples"])
    assert set(integrated.values()) == {1}
    assert found.value.iloc[-1] == found.attrs["coordinates"]["samples"] == 200
    assert found.x_bin.isna().tolist() == [False] * 101 + [True]


def test_too_many_rows_and_wrong_units_are_refused_before_computing(no_compute):
    ds = redxr.simulate(OSC, FIELD, particles=10**7, seed=1)
    with pytest.raises(ValueError, match=r"20,000,000 rows.*isel\(particle="):
        table(ds)
    with pytest.raises(ValueError, match="fits nothing"):
        table(ds.red.histogram(), units="eV")


def test_a_nan_error_keeps_its_reason():
    found = table(warm(0, particles=3).isel(particle=[0]).red.moments().compute())
    unknown = found[found.comment.notna()]
    assert "too few independent samples" in unknown.comment.iloc[0]
    assert unknown.error.isna().all()
    assert rows(found, "samples").comment.isna().all()
    assert "comment" not in table(heated())


def test_units_by_name_and_by_kind():
    by_name, by_kind = (table(heated(), units={name: "nm"}) for name in ("sigma_x", "x"))
    assert {*by_name[by_name.unit == "nm"].quantity} == {"sigma_x"}
    assert {*by_kind[by_kind.unit == "nm"].quantity} == {"mean_x", "sigma_x"}
    found = table(heated(), units={"temperature": "eV"})
    same(found.temperature.max(), 1e5 * constants.k / constants.e)
    assert {*rows(table(result_of("survival"), units="%"), "particles").value} == {60}
    spin = table(result_of("angular_momentum"), units={"angular_momentum": "eV s"})
    same(
        rows(spin, "angular_momentum_squared").value * constants.e**2,
        result_of("angular_momentum").angular_momentum_squared,
    )


@pytest.mark.parametrize("units", [USUAL, "natural", ("SI", "nm"), {"x": "um", "p": "eV/c"}])
def test_densities_still_integrate_to_their_share(units):
    for name in ("histogram", "phase_space", "reconstruction"):
        found, density = table(result_of(name), units=units), result_of(name)
        cell = np.prod([np.diff(found[dim].unique())[0] for dim in density.dims])
        assert found.value.sum() * cell == pytest.approx(1, abs=1e-3)


@rough_spectrum
def test_a_spectrum_over_electronvolts_integrates_to_the_variance_in_nanometres():
    found = table(result_of("spectrum"), units=USUAL)
    assert (found.unit[0], found.omega_unit[0]) == ("nm²/eV", "eV")
    variance = record().x.values.var() * 1e18
    assert np.trapezoid(found.value, found.omega) == pytest.approx(variance, rel=0.02)


def test_natural_units_are_each_runs_own_also_after_selecting_and_joining():
    omegas = np.array([1e16, 2e16])
    swept = redxr.sweep(lambda w: warm(0, oscillator(omega0=w), 40), w=omegas).compute()
    widths, moments = np.sqrt(HBAR / (2 * OSC.mass * omegas)), swept.red.moments()
    joined = xr.concat(
        [moments.isel(w=0), moments.isel(w=1)], "w", coords="different", compat="equals"
    )
    for result in (moments, joined):
        found = table(result, units="natural")
        same(rows(found, "sigma_x").value, moments.sigma_x / widths)
        same(rows(found, "energy").error, moments.energy_error / (HBAR * omegas))
        same(found.attrs["natural_units"]["σₓ"], widths)
    last = table(moments.isel(w=1), units="natural")
    same(rows(last, "sigma_x").value, moments.sigma_x[1] / widths[1])
    same(table(swept.x, units="natural").value, (swept.x.values.T / widths).T.ravel())
    density = swept.red.histogram(bins=5)
    bins = table(density, units="natural")
    same(bins.x_bin, (density.x_bin.values / widths[:, None]).ravel())
    same(bins.value, (density.values * widths[:, None]).ravel())
    shared = table(moments, units="natural", system=OSC)
    same(rows(shared, "sigma_x").value, moments.sigma_x / widths[0])


def test_the_natural_units_of_other_systems():
    def ion(z):
        return atoms(redxr.Atom(z=z), taus=[0.001], particles=2, integrator=AVERAGED)

    orbits = redxr.sweep(ion, z=[1, 2]).red.elements().compute()
    found = rows(table(orbits, units="natural"), "semi_major_axis")
    bohr = constants.value("Bohr radius")
    same(found.value, orbits.semi_major_axis.values.ravel() * found.z / bohr)
    assert {*found.unit} == {"a₀/Z"}
    kicks = slits().red.moments()
    found = rows(table(kicks, units="natural"), "sigma_p")
    same(found.value, 1e6 * kicks.sigma_p / redxr.Beam(energy="600 eV").momentum)
    free = oscillator(tesla(0.5), omega0=0, dimensions=2)
    ds = quietly(free, None, times=[0], initial=((1e-8, 0), (0, 0))).compute()
    same(table(ds.red.energy(), units="natural").attrs["natural_units"]["ħω₀"], HBAR * 0.5e16)


def test_a_result_that_was_converted_before_is_not_converted_twice():
    widths = heated().sigma_x
    in_nm = (widths * 1e9).assign_attrs(units="nm")
    same(table(in_nm, units="natural").value, widths / OSC.sigma_x)
    same(table(in_nm, units="um").value, widths * 1e6)
    same(table(in_nm, units="SI").value, widths)


@pytest.mark.parametrize("name", [name for name in theory.__all__ if name.islower()])
def test_every_function_of_theory_returns_plain_numbers_or_makes_a_table(name):
    kind = get_type_hints(getattr(theory, name), localns={"xr": xr})["return"]
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind  # the oscillator's
    if not hasattr(kind, "_fields"):
        assert kind in (float, np.ndarray)
        return
    result = getattr(theory, name)(*THEORY_ARGUMENTS[name])
    found = table(result)
    for field, values in result._asdict().items():
        if field not in found:  # as the grid of a density is
            np.testing.assert_array_equal(rows(found, field).value, np.ravel(values))
        _, unit, _, printed_unit = quantities_of(result)[field]
        assert factors_of(printed_unit or unit) == factors_of(unit), field
    found.to_latex()


@rough_spectrum
@pytest.mark.parametrize("units", [("nm^2/THz", "THz"), "nm^2/THz"])
def test_a_density_takes_a_unit_that_is_listed_for_it(units):
    found = table(result_of("spectrum"), units=units)
    assert found.unit[0] == "nm^2/THz"
    same(found.value, result_of("spectrum") * 1e18 * 2e12 * np.pi)


def test_x_covers_every_length_that_is_not_named():
    orbits = result_of("elements")
    for units, size in (({"x": "nm"}, 1e9), ({"x": "nm", "semi_major_axis": "pm"}, 1e12)):
        found = rows(table(orbits, units=units), "semi_major_axis")
        same(found.value, orbits.semi_major_axis.values.ravel() * size)
    assert {*rows(table(result_of("mean_elements"), units={"x": "nm"}), "radius").unit} == {"nm"}


def test_samples_without_a_width_have_no_kurtosis():
    one = warm(0, particles=1).red.moments().compute()
    assert one.mean_x_error == pytest.approx(OSC.sigma_x, rel=0.05)  # from the field's modes
    equal = quietly(OSC, None, particles=7, times=[1e-16], initial=(1.1e-8, 0)).red.moments()
    for found in (one, equal):
        assert np.isnan([found.excess_kurtosis, found.excess_kurtosis_error]).all()


def test_the_tuples_of_theory():
    state = table(theory.equilibrium(OSC), units="natural", system=OSC)
    same(state.value[:3], [1, 1, 0.5])
    times, x = np.array([0, 1e-15]), np.array([-1e-9, 0, 1e-9])
    density = np.arange(6.0).reshape(2, 3)
    damped = DampedEvolution(*np.ones((4, 2)), density)
    found = rows(table(damped, units=USUAL, coords={"time": times, "x": x}), "x_density")
    same(found[["time", "x", "value"]].values[-2], [1, 0, 4e-9])
    assert list(table(damped))[:2] == ["time_index", "x_index"]
    line = table(theory.mirror_line(oscillator(dimensions=3), redxr.Mirror(distance=5e-8)))
    assert list(rows(line, "width").axis) == ["x", "y", "z"]
    steady = table(theory.weak_damping(OSC), units="natural", system=OSC)
    for name, grid in (("x", "x"), ("p", "p"), ("energy", "energies")):
        own = rows(steady, f"{name}_density")
        assert np.trapezoid(own.value, own[grid]) == pytest.approx(1, abs=0.01)


def test_labels_of_any_name_and_type_are_kept():
    seeds = np.array([2**63 + 1, 5], np.uint64)
    ds = xr.Dataset(
        {"a": (("value", "seed"), np.eye(2)), "b": 1.0}, {"value": [True, False], "seed": seeds}
    )
    found = table(ds)
    assert list(found) == ["swept_value", "seed", *OWN]
    assert found.seed.tolist() == [2**63 + 1, 5] * 2 + [pd.NA]
    array = xr.DataArray([3.0], {"amplitude": [2.0]}, name="amplitude")
    assert list(table(array).wide()) == ["swept_amplitude", "amplitude"]
    assert table(heated().isel(temperature=[])).empty


def test_runs_that_end_at_different_times_show_their_own():
    swept = redxr.sweep(lambda end: redxr.simulate(OSC, None, times=[0, end]), end=[1e-15, 2e-15])
    with dask.config.set(scheduler="synchronous"):
        found = table(swept.red.energy(), units="fs")
    assert "time" not in found
    same(found.elapsed, [0, 1, 0, 2])


@pytest.mark.parametrize(
    ("result", "arguments", "message"),
    [
        (lambda: plane().red.moments, {}, "call it"),
        (lambda: theory.levels(OSC), {}, "is a ndarray.*DataArray"),
        (heated, {"quantities": "sigmax"}, "did you mean 'sigma_x'"),
        (heated, {"quantities": []}, "is empty"),
        (heated, {"units": {"sigma_x": "fs"}}, "sigma_x='fs' has the dimension of s"),
        (heated, {"units": {"sigma_y": "nm"}}, "unknown quantity"),
        (heated, {"units": {"time": "fs"}}, "names nothing that is shown"),
        (heated, {"system": "atom"}, "no system"),
        (heated, {"coords": {"time": 0}}, "assign_coords"),
        (lambda: heated().drop_vars("mass"), {"units": "natural"}, "give system="),
        (lambda: heated().assign_coords(omega0=0.0), {"units": "natural"}, "give system="),
        (lambda: theory.equilibrium(OSC), {"units": "natural"}, "give system="),
        (lambda: theory.Evolution(*np.ones((5, 2))), {"coords": {"time": [0]}}, "wants 2"),
        (lambda: heated().assign(name="text"), {}, "'name'.*no number"),
        (lambda: heated().assign(energy=heated().sigma_x), {}, "change both alike"),
    ],
)
def test_bad_arguments_are_refused(result, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        table(result(), **arguments)
