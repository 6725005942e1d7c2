"""Arrays of xarray and pandas, against the same numbers as plain arrays in the right order."""

import json

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import redxr
from redxr import Force, simulate, theory
from redxr.core.arguments import finite_array
from tests.support.helpers import FIELD, OSC, oscillator

SPACE = oscillator(dimensions=3)
ROW = np.array([1.0, 2.0, 3.0]) * 1e-9
GRID = np.outer([1, 5, 9], ROW)
LABELLED = xr.DataArray(GRID, {"particle": [0, 1, 2], "axis": ["x", "y", "z"]})
SWEPT = redxr.sweep(
    lambda mass: simulate(oscillator(mass=mass), None, times=[0], initial=(1e-9, 0)),
    mass=[1e-34, 2e-34, 3e-34],
)


def description(system, x0, p0=0, particles=3):
    ds = simulate(system, None, particles=particles, seed=1, times=[0], initial=(x0, p0))
    return json.loads(ds.attrs["redxr"])


def over(dim, labels=None, values=ROW):
    return xr.DataArray(values, dims=dim, coords=None if labels is None else {dim: labels})


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.permutations(range(3)), st.permutations(range(3)), st.booleans(), st.booleans())
def test_a_start_in_any_order_is_the_same_run(particles, axes, is_transposed, is_pandas):
    x0 = LABELLED.isel(particle=particles, axis=axes)
    x0 = x0.T if is_transposed else x0
    assert description(SPACE, x0.to_pandas() if is_pandas else x0) == description(SPACE, GRID)


@pytest.mark.parametrize(
    ("system", "x0", "plain"),
    [
        (OSC, over("particle", [2, 1, 0]), ROW[::-1]),
        (OSC, over("particle", [2, 1, 0]).chunk(), ROW[::-1]),
        (OSC, over("particle", [2, 1, 0], [1, 2, 3]).assign_attrs(units="nm"), [3e-9, 2e-9, 1e-9]),
        (OSC, over("particle", [2, 1, 0], pint.Quantity([1, 2, 3], "nm")), [3e-9, 2e-9, 1e-9]),
        (OSC, over("row").assign_coords(particle=("row", [2, 1, 0])), ROW[::-1]),
        (OSC, pd.Series(ROW, [2, 1, 0]), ROW[::-1]),
        (OSC, pd.Series(ROW, ["2", "1", "0"]), ROW[::-1]),
        (SPACE, over("particle"), ROW[:, None]),
        (SPACE, over("component", ["Z", "Y", "X"]), ROW[::-1]),
        (SPACE, pd.Series(ROW, ["z", "y", "x"]), ROW[::-1]),
        (SPACE, pd.DataFrame(GRID, columns=["z", "y", "x"]), GRID[:, ::-1]),
        (SPACE, [over("axis", ["z", "y", "x"], row) for row in GRID], GRID[:, ::-1]),
        (SPACE, LABELLED.T.expand_dims(time=[1.0]), GRID),
        (SPACE, xr.Variable(("axis", "particle"), GRID), GRID.T),
        # Labels that say nothing against the order leave it as it is.
        (OSC, xr.DataArray(ROW), ROW),
        (OSC, over("sample"), ROW),
        (OSC, over("particle", [7, 8, 9]), ROW),
        (OSC, over("particle", [0], ROW[:1]), ROW[0]),
        (OSC, pd.Series(ROW, [5, 0, 5]), ROW),
        (OSC, xr.DataArray(ROW[None], dims=("a", "b")).stack(sample=("a", "b")), ROW),
        (SPACE, xr.DataArray(ROW), ROW),
        (SPACE, xr.DataArray(ROW[:, None]), ROW[:, None]),
        (SPACE, pd.Series(ROW), ROW),
        (SPACE, pd.DataFrame(GRID), GRID),
        (SPACE, pd.DataFrame(GRID, columns=["x0", "y0", "z0"]), GRID),
    ],
)
def test_a_labelled_start_is_the_run_of_its_plain_numbers(system, x0, plain):
    assert description(system, x0) == description(system, plain)


@pytest.mark.parametrize(
    ("system", "x0"),
    [
        (OSC, over("particle", [1, 2, 3])),
        (OSC, over("particle", [0, 0, 1])),
        (OSC, over("particle", [0, 1], ROW[:2])),
        (OSC, over("axis", ["x", "y", "z"])),
        (OSC, over("time")),
        (OSC, SWEPT.x.squeeze()),
        (SPACE, over("sample")),
        (SPACE, over("axis", ["y"], ROW[:1])),
        (SPACE, over("axis", ["r", "theta", "phi"])),
        (SPACE, xr.DataArray(GRID, dims=("particle", "time"))),
        (SPACE, [over("particle")] * 3),
        (oscillator(dimensions=2), over("axis", ["y", "z"], ROW[:2])),
    ],
)
def test_a_start_whose_labels_do_not_fit_is_refused(system, x0):
    with pytest.raises(ValueError, match=r"^initial x0 (is over|has)"):
        description(system, x0)


def test_the_position_and_the_momentum_stay_with_their_particle():
    p0 = ROW * 1e-18
    found = description(
        OSC, over("particle", [9, 5, 7]), over("particle", [5, 7, 9], p0), range(5, 10, 2)
    )
    assert found == description(OSC, ROW[[1, 2, 0]], p0, range(5, 10, 2))
    with pytest.raises(ValueError, match="x0 and p0 have different labels"):
        description(OSC, over("particle", [9, 5, 7]), over("particle", [5, 7, 9], p0))
    with pytest.raises(ValueError, match="x0 and p0 have different labels"):
        description(OSC, over("particle", [2, 1, 0]), p0)


def test_the_atom_and_the_beam_read_labels():
    atom = redxr.Atom()
    x0, p0 = atom.orbit(eccentricity=0.3)
    backwards = (over("axis", ["z", "y", "x"], part[::-1]) for part in (x0, p0))
    assert description(atom, *backwards) == description(atom, x0, p0)
    field = redxr.VacuumField(boundary=redxr.Slits(width="62 nm"))
    start = (over("particle", [2, 1, 0]), 0)
    ds = simulate(redxr.Beam(energy="600 eV"), field, particles=3, initial=start)
    np.testing.assert_array_equal(ds.x0, ROW[::-1])


def test_evolve_reads_labels():
    plane = oscillator(dimensions=2)
    found = theory.evolve(plane, [0], (over("axis", ["y", "x"], [0, 5e-9]), 0))
    assert found.mean_x[0] == pytest.approx(5e-9, rel=1e-3, abs=0)
    found = theory.evolve(OSC, [0], pd.Series({"p0": 0, "x0": 5e-9}))
    assert found.mean_x[0] == pytest.approx(5e-9, rel=1e-3, abs=0)
    with pytest.raises(ValueError, match="initial x0 is over"):
        theory.evolve(plane, [0], (over("particle", values=ROW[:2]), 0))
    with pytest.raises(ValueError, match="initial is over"):
        theory.evolve(OSC, [0], over("axis", ["x", "y"], ROW[:2]))


def test_values_that_stand_alone_may_be_over_anything():
    found = theory.gaussian_density(LABELLED, 1e-8)
    np.testing.assert_array_equal(found, theory.gaussian_density(GRID, 1e-8))


@pytest.mark.parametrize("value", [LABELLED, over("particle"), pd.Series(ROW, ["z", "y", "x"])])
def test_an_argument_that_names_no_dimensions_takes_only_a_list(value):
    with pytest.raises(ValueError, match="new is over .* no plain list"):
        finite_array("new", value, "m")


def test_fields_pair_each_place_with_its_time():
    ds, times = simulate(OSC, FIELD, seed=1), np.array([1e-15, 2e-15, 3e-15])
    places = LABELLED.rename(particle="point")
    found = ds.red.fields(0, places.T[::-1], over("point", [2, 1, 0], times[::-1]))
    xr.testing.assert_identical(found, ds.red.fields(0, GRID, times))
    one = ds.red.fields(0, over("axis", ["z", "y", "x"]), over("time", times, times))
    xr.testing.assert_identical(one, ds.red.fields(0, ROW[::-1], times))


def test_ranges_are_read_by_their_labels():
    ds, ends = simulate(OSC, FIELD, particles=5, seed=1), [[-1e-25, 1e-25], [-1e-7, 1e-7]]
    limits = pd.DataFrame(ends, ["p", "x"], ["min", "max"])
    for each in (limits, xr.DataArray(limits).T):
        assert ds.red.phase_space(2, each).x_bin.values.tolist() == [-5e-8, 5e-8]


def test_shares_are_read_by_their_labels():
    band = [(1e15, 2e15), (3e15, 4e15)]
    assert redxr.VacuumField(band=band, shares=pd.Series([1, 3], [1, 0])).shares == (3, 1)


def test_a_tables_values_stay_with_their_places():
    x = np.linspace(-4e-8, 6e-8, 9)
    well = over("x", x, 1e11 * x**4)
    rows = pd.DataFrame({"x": x, "V": well.values})
    in_nm = well.assign_coords(x=x * 1e9)
    plain = Force.from_table(x, potential=well.values)
    for places, values in [
        (x, well[::-1]),
        (well.x, well[::-1]),
        (rows.x, well[::-1]),
        (rows.x[::-1], rows.V),
        (rows.x, rows.V.sort_values()),
        (x[::-1], in_nm[::-1]),
        (x[::-1], pd.Series(well.values[::-1])),
    ]:
        assert Force.from_table(places, potential=values) == plain
    with pytest.raises(ValueError, match="potential has the labels"):
        Force.from_table(x, potential=in_nm[::-1])


def test_a_sweep_keeps_or_refuses_the_labels_of_its_rows():
    def at(place):
        return simulate(SPACE, None, times=[0], initial=(place, 0))

    places = LABELLED.rename(particle="place")[:, ::-1]
    in_metres = places.assign_attrs(units="m")
    for values in (places, list(in_metres)):
        np.testing.assert_allclose(redxr.sweep(at, place=values).x.squeeze(), GRID)
    for values in (places.T, in_metres, pd.DataFrame(GRID)):
        with pytest.raises(ValueError, match="^place is "):
            redxr.sweep(at, place=values)


@pytest.mark.parametrize(
    "x0",
    [
        pd.Series({"z": 1e-9}),
        pd.DataFrame({"x": ROW}),
        pd.DataFrame({"y0": ROW, "z0": ROW}),
        np.ma.masked_greater(GRID[:, :2], 9e-9),
    ],
)
def test_a_start_that_lacks_an_axis_or_a_value_is_refused(x0):
    with pytest.raises(ValueError, match="initial x0 has"):
        description(oscillator(dimensions=2), x0)


def test_rows_named_x0_y0_and_z0_are_axes():
    assert description(SPACE, pd.DataFrame(GRID.T, ["x0", "y0", "z0"])) == description(SPACE, GRID)
