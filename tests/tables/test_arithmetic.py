"""Arithmetic on a result or on a table never leaves an old ± on a new value."""

import io
import pickle
import warnings
from functools import cache

import dask
import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import redxr
from redxr import table
from redxr.analysis.moments import moments
from redxr.tables.check_digits import with_check_digits
from tests.support.results import RESULTS, heated, plane, result_of, warm

BOTH = ["value", "error"]
OUTDATED = "errors, which are then false"
pytestmark = pytest.mark.filterwarnings("ignore:.*over the survivors")


def errors_of(result):
    """Return each error of a result, by the name of its quantity."""
    if isinstance(result, xr.DataArray):
        return {result.name: result.error} if "error" in result.coords else {}
    return {name: result[f"{name}_error"] for name in result if f"{name}_error" in result}


def on_values(result, function):
    """Return the result with new values, and with its errors as they were."""
    if isinstance(result, xr.DataArray):
        return result.copy(data=function(result.variable).data)
    return result.assign({name: function(result[name]) for name in errors_of(result)})


def scaled(result, factor):
    if isinstance(result, xr.DataArray):
        return (result * factor).assign_coords(error=result.error.variable * factor)
    return result * factor


def other_run(result):
    """Return a result like this one, with other values that have valid errors."""
    changed = on_values(result, lambda values: 1.3 * values)
    return with_check_digits(changed, inherited=())


def joined(*results):
    return xr.concat(results, "run", data_vars="all", coords="different", compat="equals")


def renamed(result):
    if isinstance(result, xr.DataArray):
        return result.rename("new")
    return result.rename({n + end: f"new_{n}{end}" for n in errors_of(result) for end in ENDS})


def alternate(result):
    dim = next(iter(result.dims), None)
    return xr.DataArray(np.arange(result.sizes[dim]) % 2 == 0, dims=dim) if dim else True


def through(result, path):
    if path.suffix == ".zarr":
        options = {"engine": "zarr", "consolidated": False}
        result.to_zarr(path, consolidated=False)
    else:
        options = {"auto_complex": True}
        result.to_netcdf(path, **options)
    load = xr.load_dataarray if isinstance(result, xr.DataArray) else xr.load_dataset
    return load(path, **options)


ENDS = ("", "_error")
ARITHMETIC = {
    "square": lambda r: r**2,
    "root": lambda r: np.sqrt(abs(r)),
    "product": lambda r: r * r,
    "quotient": lambda r: r / r,
    "offset": lambda r: r + abs(other_run(r)).max(),
    "doubled values": lambda r: on_values(r, lambda v: 2 * v),
    "percent": lambda r: on_values(r, lambda v: 100 * v),
    "a part in a million": lambda r: on_values(r, lambda v: 1.000001 * v),
    "zeros": lambda r: on_values(r, lambda v: 0 * v),
    "one value": lambda r: on_values(r, lambda v: v.where(abs(v) < abs(v).max(), 3 * v)),
    "one zero": lambda r: on_values(r, lambda v: v.where(abs(v) < abs(v).max(), 0)),
    "sum": lambda r: r + other_run(r),
    "mean of runs": lambda r: joined(r, other_run(r)).mean("run"),
    "weighted": lambda r: joined(r, other_run(r)).weighted(xr.DataArray([1, 2], dims="run")).mean(),
    "cumsum": lambda r: joined(r, other_run(r)).cumsum("run"),
    "coarsen": lambda r: joined(r, other_run(r)).coarsen(run=2).mean(),
    "rolling": lambda r: joined(r, other_run(r)).rolling(run=2).mean(),
    "integral": lambda r: joined(r, other_run(r)).assign_coords(run=[0, 1]).integrate("run"),
    "interp": lambda r: joined(r, other_run(r)).assign_coords(run=[0, 1]).interp(run=0.4),
}
HARMLESS = {
    "select": lambda r: r.isel({dim: size // 2 for dim, size in r.sizes.items()}),
    "reverse": lambda r: r.isel(dict.fromkeys(r.dims, slice(None, None, -1))).transpose(),
    "rename": renamed,
    "mask": lambda r: r.where(alternate(r)),
    "join": lambda r: joined(r, other_run(r)),
    "chunk": lambda r: r.chunk(),
    "pickle": lambda r: pickle.loads(pickle.dumps(r)),
    "pint": lambda r: r.pint.quantify().pint.dequantify(),
    "double both": lambda r: scaled(r, 2),
    "scale both": lambda r: scaled(scaled(scaled(r, 100), 1 / 3), 1e9),
}


@pytest.fixture(params=RESULTS)
def result(request):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*far wings")
        return result_of(request.param)


def shows_plus_minus(found):
    """Return whether the rows that have errors are printed with them."""
    return "±" in repr(found[found.value.notna() & (found.error > 0)])


def test_no_result_keeps_its_errors_through_arithmetic(result):
    if getattr(result, "name", None) == "g1":
        result = result[..., 1:]  # at no lag it is exactly 1, with no error to outdate
    for label, change in ARITHMETIC.items() if errors_of(result) else ():
        with np.errstate(all="ignore"):
            changed = change(result)
        if not errors_of(changed):  # xarray drops a coordinate that differs between the operands
            assert table(changed).error.isna().all(), label
            continue
        with pytest.warns(redxr.ValidityWarning, match=OUTDATED):
            found = table(changed)
        assert not shows_plus_minus(found[found.value != 0]), label


def test_every_result_keeps_its_errors_through_harmless_changes(result, tmp_path):
    files = {name: lambda r, n=name: through(r, tmp_path / n) for name in ("a.nc", "a.zarr")}
    for label, change in (HARMLESS | files).items() if errors_of(result) else ():
        with warnings.catch_warnings():
            warnings.simplefilter("error", redxr.ValidityWarning)
            found = table(change(result))
        assert shows_plus_minus(found), label


@cache
def density():
    """A histogram with empty bins, whose errors are not 0."""
    return warm(0).red.histogram(bins=21).compute()


@pytest.mark.parametrize(
    "change",
    [
        lambda h: 2 * h,
        lambda h: h / h.max(),
        lambda h: h - h,
        lambda h: h.cumsum("x_bin"),
        lambda h: h.coarsen(x_bin=3).mean(),
        lambda h: h.shift(x_bin=1),
        lambda h: h.where(h.x_bin > 0).fillna(0),
        lambda h: h.assign_coords(error=h.error / 2),
    ],
)
def test_a_density_does_not_keep_its_error_coordinate_through_arithmetic(change):
    with pytest.warns(redxr.ValidityWarning, match="changed 'density'"):
        assert not shows_plus_minus(table(change(density())))


def test_only_the_variable_that_was_changed_loses_its_errors():
    edited = heated().assign(energy=heated().energy - heated().energy[0] / 2)
    with pytest.warns(redxr.ValidityWarning, match="changed 'energy' since"):
        wide = table(edited).wide(["sigma_x", "energy"])
    assert repr(wide).count("±") == 3
    assert "energy_error (J)" in repr(wide)
    assert shows_plus_minus(table(edited, quantities="sigma_x"))


def test_a_negative_error_is_refused():
    cold, hot = (heated().isel(temperature=place, drop=True) for place in (0, 2))
    with pytest.raises(ValueError, match=r"negative error of 'sigma_x'.*hypot"):
        table(cold - hot, quantities="sigma_x")


def test_an_error_of_ones_own_is_believed_without_the_attribute():
    width, error = heated().sigma_x, heated().sigma_x_error
    square = xr.Dataset({"square": width**2, "square_error": 2 * width * error})
    with pytest.warns(redxr.ValidityWarning, match="delete its attribute 'check_digits'"):
        table(square)
    del square.square_error.attrs["check_digits"]
    np.testing.assert_array_equal(table(square).error, 2 * width * error)
    assert shows_plus_minus(table(square))


def test_gaps_and_other_units_are_no_arithmetic():
    masked = heated().where(heated().temperature > 0)
    with pytest.warns(redxr.ValidityWarning, match="left out"):
        lost = warm(0, particles=3).compute().where(False).red.moments()
    quantities = heated().pint.quantify()
    for harmless in (
        masked.fillna(0),
        heated().reindex(temperature=[0, 1]),
        lost,
        quantities.pint.to(sigma_x="nm", sigma_p="g cm/s", energy="eV"),
        quantities.pint.to(energy="eV", energy_error="eV").pint.dequantify(),
        density().pint.quantify().pint.to("1/nm"),
    ):
        for units in (None, "natural"):
            table(harmless, units=units).to_csv()


def test_check_digits_are_lazy_and_change_nothing_else(no_compute):
    ds = warm(0)
    plain, marked = moments(ds), ds.red.moments()
    assert list(marked.variables) == list(plain.variables)
    added = len(marked.__dask_graph__()) - len(plain.__dask_graph__())
    assert added == 2 * len(errors_of(plain))


def test_lazy_results_are_computed_together_and_keep_their_errors():
    for found in dask.compute(warm(0).red.moments(), warm(0).red.histogram(bins=5)):
        assert shows_plus_minus(table(found))
        with pytest.warns(redxr.ValidityWarning, match=OUTDATED):
            table(found.chunk() ** 2)


def test_the_errors_in_an_ensemble_are_left_alone():
    ds = plane().assign(x_error=abs(plane().p))
    xr.testing.assert_identical(ds.red.steady().x_error, ds.x_error)


def marked_pair(value, error):
    return with_check_digits(xr.Dataset({"a": value, "a_error": error}), inherited=())


SIZES = st.floats(1e-60, 1e60)


@given(SIZES, SIZES, st.lists(st.floats(1e-20, 1e20), max_size=8))
@settings(max_examples=60)
def test_check_digits_barely_move_an_error_and_survive_any_scaling(value, error, factors):
    pair = marked_pair(-value, error)
    assert pair.a == -value
    assert abs(pair.a_error / error - 1) < 5e-10
    for factor in factors:
        pair = pair * factor
    table(pair)


def test_every_usual_factor_is_noticed_in_a_single_value():
    """Whether a factor is noticed does not depend on the value."""
    pair = marked_pair(7.3, 0.21)
    for factor in [*range(2, 13), *10.0 ** np.arange(2, 31), 2**0.5, np.pi, 2 * np.pi, np.e]:
        with pytest.warns(redxr.ValidityWarning, match=OUTDATED):
            table(pair.assign(a=pair.a * factor))


def test_the_check_digits_of_saved_results_stay_valid():
    saved = xr.Dataset({"a": 7.3, "a_error": ((), 0.20999999996519136, {"check_digits": ""})})
    assert shows_plus_minus(table(saved))
    with pytest.warns(redxr.ValidityWarning, match=OUTDATED):
        table(saved.assign(a_error=saved.a_error.copy(data=0.21)))


def sweep_table():
    return table(heated(), units=("nm", "eV"), quantities=["sigma_x", "energy"])


def edited(edit):
    """Return a change that is made in place, as a function that returns the table."""

    def change(found):
        edit(found)
        return found

    return change


def set_at(indexer, key, value):
    return edited(lambda t: getattr(t, indexer).__setitem__(key, value))


def set_column(key, function):
    return edited(lambda t: t.__setitem__(key, function(t)))


def chain(*changes):
    def change(found):
        for each in changes:
            found = each(found)
        return found

    return change


def in_percent(found):
    return found.assign(value=100 * found.value)


def in_turn(found):
    return found.assign(run="b", value=2 * found.value, error=found.error)


TABLE_ARITHMETIC = {
    "assign": in_percent,
    "item": set_column("value", lambda t: t.value + 1),
    "attribute": edited(lambda t: setattr(t, "value", t.value / 2)),
    "loc": set_at("loc", (3, "value"), 5.0),
    "iat": set_at("iat", (0, 3), 0.0),
    "eval": lambda t: t.eval("value = value ** 2"),
    "update": edited(lambda t: t.update(pd.DataFrame({"value": [1.5]}))),
    "replace": lambda t: t.replace({t.value[0]: 1.0}),
    "whole numbers": lambda t: t.assign(value=t.value.astype(int)),
    "shift": lambda t: t.assign(value=t.value.shift(2)),
    "normalise": lambda t: t.assign(value=t.value / t.groupby("quantity").value.transform("max")),
    "both squared": set_column(BOTH, lambda t: t[BOTH] ** 2),
    "ufunc": lambda t: np.sqrt(t[BOTH]),
    "map": lambda t: t[BOTH].map(np.exp),
    "apply": lambda t: t[BOTH].apply(lambda column: column - column.min() / 2),
    "apply to rows": lambda t: t.apply(lambda row: row.replace(row.value, 1.0), axis=1),
    "clip": lambda t: t[BOTH].clip(upper=4),
    "sum of tables": lambda t: t[BOTH] + t[BOTH][::-1].reset_index(drop=True),
    "negative": lambda t: -t[BOTH],
    "cumsum": lambda t: t[BOTH].cumsum(),
    "interpolate": lambda t: t[BOTH].reindex([0, 0.5, 1]).interpolate(),
    "rolling": lambda t: t[BOTH].rolling(2).mean(),
    "groups": lambda t: t.groupby("quantity")[BOTH].mean(),
    "groups by name": lambda t: t.groupby("quantity").agg({"value": "mean", "error": "mean"}),
    "groups applied": lambda t: t.groupby("quantity")[BOTH].apply(lambda rows: rows.mean()),
    "groups in place": lambda t: t.groupby("quantity")[BOTH].transform("mean"),
    "pivot": lambda t: t.pivot_table(index="quantity", values=BOTH),
    "wide": chain(
        lambda t: t.wide("energy"), set_column("energy (eV)", lambda t: t.iloc[:, 1] - 1)
    ),
    "then wide": lambda t: in_percent(t).wide(),
    "then rounded": lambda t: in_percent(t).round(3),
    "then joined": lambda t: pd.concat([in_percent(t)[:2], in_percent(t)[2:]]),
    "then merged": lambda t: in_percent(t).merge(pd.DataFrame({"unit": ["nm"], "n": [1]})),
    "then pickled": lambda t: pickle.loads(pickle.dumps(in_percent(t))),
    "then filled": chain(in_percent, set_column("error", lambda t: t.error.fillna(0))),
    "then retyped": lambda t: in_percent(t).astype({"error": "Float64"}).fillna({"error": 0}),
    "twice": lambda t: in_percent(in_turn(t)),
}
HARMLESS_TO_TABLES = {
    "both": lambda t: t.assign(value=100 * t.value, error=100 * t.error, unit="%"),
    "both at once": set_column(BOTH, lambda t: t[BOTH] * 1e-9),
    "error first": chain(
        set_column("error", lambda t: t.error / 3), set_column("value", lambda t: t.value / 3)
    ),
    "some rows": edited(lambda t: t.loc.__setitem__((t.unit == "nm", BOTH), t[BOTH] * 10)),
    "eval": lambda t: t.eval("value = value * 7\nerror = error * 7"),
    "sign": lambda t: t.assign(value=-t.value),
    "new errors": lambda t: t.assign(error=2 * t.value * t.error, value=t.value**2),
    "new errors in turn": chain(in_percent, set_column("error", lambda t: np.hypot(t.error, 1))),
    "an exact offset": lambda t: t.assign(value=t.value - 1, error=t.error),
    "new wide columns": lambda t: t.wide()[["temperature (K)"]].assign(a=1.0, a_error=0.1),
    "published": lambda t: pd.concat(
        [t, pd.DataFrame({"quantity": ["a"], "value": 1.0, "error": 0.1})]
    ),
    "another table": lambda t: pd.concat([t.assign(run="a"), in_turn(t)]),
    "mask": lambda t: t.assign(value=t.value.where(t.value > 4)),
    "query": lambda t: t.query("temperature > 0").sample(frac=1, random_state=1).copy(),
    "columns": lambda t: pd.concat([t.quantity[:2], t.value[:2], t.error[:2]], axis=1),
    "one of each group": lambda t: t.groupby("quantity").last(),
    "join": lambda t: t.join(pd.Series(range(6), name="n")),
    "transposed twice": lambda t: t[BOTH].T.T,
}


@pytest.mark.parametrize("name", TABLE_ARITHMETIC)
def test_no_format_gives_an_old_error_to_a_new_value(name):
    changed = TABLE_ARITHMETIC[name](sweep_table())
    for text in (repr(changed), changed._repr_html_(), changed.to_latex()):
        assert "±" not in text
        assert "Arithmetic has changed" in text
    for write in (changed.to_csv, changed.to_json, changed.to_html, changed.to_string):
        with pytest.warns(redxr.ValidityWarning, match="may not be those of the values"):
            write()


def test_latex_keeps_the_errors_of_the_quantities_that_are_unchanged():
    found = sweep_table()
    assert found.to_latex().count(r"\pm") == 6
    found.loc[found.quantity == "energy", "value"] -= 1
    assert found.to_latex().count(r"\pm") == 3
    assert r"\pm" not in in_percent(found).to_latex()
    found.to_csv(columns=["quantity", "value"])


@pytest.mark.parametrize("name", HARMLESS_TO_TABLES)
def test_a_table_keeps_the_errors_that_fit(name):
    changed = HARMLESS_TO_TABLES[name](sweep_table())
    assert "±" in repr(changed)
    assert r"\pm" in changed.to_latex()
    assert "Arithmetic" not in changed.to_latex()
    changed.to_csv()


def test_a_zero_keeps_its_own_error_and_takes_no_other():
    found = table(density())
    assert shows_plus_minus(found.assign(value=3 * found.value).eval("error = 3 * error"))
    assert not shows_plus_minus(found.assign(value=found.value.where(found.x_bin > 0, 0)))


def test_a_rounded_table_is_written_without_a_warning():
    written = pd.read_csv(io.StringIO(sweep_table().round(2).to_csv()))
    np.testing.assert_allclose(written.error, sweep_table().error, atol=0.005)


def test_a_statistic_of_truths_is_no_truth():
    found = table(result_of("ground_state_test"), quantities="agrees")
    spread = pd.concat([found, found]).groupby("quantity")[["value"]].std()
    assert repr(spread).split()[-1] == "0"


def as_pickled_by_the_last_release(found):
    state = found.__getstate__() | {"_metadata": []}
    del state["_known_errors"]
    loaded = object.__new__(type(found))
    loaded.__setstate__(state)
    return loaded


def test_a_table_of_an_earlier_release_still_prints_and_is_checked():
    found = as_pickled_by_the_last_release(sweep_table())
    means = sweep_table().groupby("quantity")[BOTH].mean()
    means.attrs["errors_apart"] = True
    means = as_pickled_by_the_last_release(means)
    assert repr(found) == repr(found.copy()) == repr(sweep_table())
    assert "±" in repr(found.wide())
    assert "±" not in repr(in_percent(found)) + repr(means)
