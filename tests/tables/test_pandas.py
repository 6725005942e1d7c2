"""A table after pandas has joined, reshaped, aggregated or written it."""

import gzip
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from redxr import table, theory
from tests.support.helpers import HBAR, OSC, oscillator
from tests.support.results import heated, warm

BOTH = ["value", "error"]
CHOSEN = ["sigma_x", "energy"]


@cache
def at(omega0):
    return warm(0, oscillator(omega0=omega0), 40).red.moments().compute()


def sweep_table(units=None):
    return table(heated(), units=units, quantities=CHOSEN)


def test_joined_runs_are_labelled_by_what_differs_in_any_order_of_rows():
    first, second, third = (table(at(omega0)) for omega0 in (1e16, 2e16, 3e16))
    for joined in (
        pd.concat([first, second, third]),
        pd.concat([pd.concat([first, second]), third]),
    ):
        wide = joined.sort_values("value").wide(CHOSEN)
        assert len(wide) == 3
        for omega0, sigma_x, _, energy, _ in wide.values:
            assert (sigma_x, energy) == (at(omega0).sigma_x, at(omega0).energy)
        assert joined.attrs["coordinates"]["seed"] == 1
        assert "omega0" not in joined.attrs["coordinates"]
    assert "omega0" not in first
    assert len(pd.concat([first[2:3], second[3:4]]).wide()) == 2
    assert "omega0" not in pd.concat([first.assign(run="a"), second.assign(run="b")])


def test_a_join_keeps_long_seeds_and_fills_a_sweeps_column():
    seeds = [2**63 + 5, 7]
    parts = [table(at(1e16).assign_coords(seed=np.uint64(seed))) for seed in seeds]
    assert pd.concat(parts).wide().seed.tolist() == seeds
    with_theory = pd.concat([*parts, table(theory.equilibrium(OSC))])
    assert with_theory.seed.dropna().unique().tolist() == seeds
    joined = pd.concat([table(heated().isel(temperature=each)) for each in ([0, 1], 2)])
    assert joined.wide().equals(table(heated()).wide())


def test_a_join_keeps_each_runs_natural_units():
    joined = pd.concat([table(at(omega0), units="natural") for omega0 in (1e16, 2e16)])
    np.testing.assert_allclose(joined.attrs["natural_units"]["ħω₀"], [HBAR * 1e16, HBAR * 2e16])


def test_rows_that_nothing_tells_apart_are_printed_but_not_paired():
    twice = pd.concat([table(at(1e16))] * 2)
    for found in (twice, pd.concat([sweep_table()] * 2), sweep_table()[["quantity", *BOTH]]):
        assert "±" in repr(found)
        for write in (found.wide, found.to_latex):
            with pytest.raises(ValueError, match="no column tells apart.*assign"):
                write()


def test_a_plain_number_beside_a_column_in_si_takes_its_unit():
    quantum = table(theory.equilibrium(OSC, 3e4), quantities=CHOSEN)
    quantum = quantum.assign(temperature=3e4, source="quantum")
    latex = pd.concat([sweep_table(), quantum]).to_latex()
    assert "unit" not in latex
    assert "(K)" in latex
    joined = pd.concat([sweep_table({"temperature": "mK"}), quantum])
    assert joined.temperature_unit[-2:].isna().all()


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.groupby("quantity")[BOTH].std(),
        lambda t: t.groupby("quantity")[BOTH].mean().reset_index(),
        lambda t: t.groupby(["quantity", "unit"], as_index=False)[BOTH].sum(),
        lambda t: t.groupby("quantity", as_index=False)[BOTH].quantile(0.5),
        lambda t: t.groupby("quantity", as_index=False)[BOTH].agg(lambda cells: cells.max()),
        lambda t: t.groupby("quantity", as_index=False).agg({"value": "mean", "error": "max"}),
        lambda t: t.groupby("quantity").count(),
        lambda t: t[BOTH].corr(),
        lambda t: t[BOTH].rolling(2).std(),
        lambda t: t.round(1),
        lambda t: pd.concat([t.round(1).assign(run="a"), t.assign(run="b")]),
        lambda t: t.round(1).wide(),
        lambda t: t.wide().corr(),
        lambda t: t.wide().groupby([0, 0, 1]).mean(),
    ],
)
def test_numbers_made_from_errors_are_not_shown_as_errors(change):
    changed = change(sweep_table(("nm", "eV")))
    assert "±" not in repr(changed) + changed._repr_html_()
    assert r"\pm" not in changed.to_latex()
    assert "error" in repr(changed)
    assert "(3)" not in repr(changed)


def test_groups_and_merges_keep_their_errors():
    found = sweep_table()
    groups, notes = found.groupby("quantity"), pd.DataFrame({"quantity": CHOSEN, "note": [1, 2]})
    for part in (*dict(list(groups)).values(), groups.head(1), found.merge(notes)):
        assert "±" in repr(part)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.pivot(index="temperature", columns="quantity", values="value"),
        lambda t: t.pivot_table(index="temperature", columns="quantity", values="value"),
        lambda t: t.groupby("quantity").agg({"value": "min"}),
        lambda t: t.groupby("quantity").value.min().to_frame(),
    ],
)
def test_a_reshaped_table_keeps_its_digits_in_latex(change):
    assert f"{heated().sigma_x.values[0] * 1e9:.4f}"[:4] in change(sweep_table()).to_latex()


def small():
    variables = {"a": ("x", [1.23456789e-5, np.nan]), "a_error": ("x", [9.87654321e-12, 1.0])}
    return table(xr.Dataset(variables, {"x": [1.5e-13, 2.5e-13]}))


@pytest.mark.parametrize("orient", ["columns", "records", "index", "split", "values", "table"])
def test_json_has_every_digit_in_pandas_own_structure(orient):
    text = small().set_index("x").to_json(orient=orient)
    numbers = []
    json.loads(text, parse_float=lambda number: numbers.append(float(number)))
    assert {1.23456789e-5, 9.87654321e-12} <= {*numbers}
    assert "1.5e-13" in text or orient in ("records", "values")
    simple = small().assign(x=0.5, value=[0.25, np.inf], error=2.0, data='"data":')
    theirs = pd.DataFrame(simple).to_json(orient=orient)
    assert json.loads(simple.to_json(orient=orient)) == json.loads(theirs)


def test_json_takes_pandas_options(tmp_path):
    small().to_json(tmp_path / "a.json.gz", orient="records", lines=True)
    lines = gzip.decompress((tmp_path / "a.json.gz").read_bytes()).splitlines()
    assert [json.loads(line)["error"] for line in lines] == [9.87654321e-12, 1]
    assert json.loads(small().to_json(double_precision=3))["value"]["0"] == 0
    assert json.loads(small().error.to_json())["0"] == 9.87654321e-12


@pytest.mark.parametrize(
    ("write", "needs"),
    [
        (lambda t: t.to_string(), "pandas"),
        (lambda t: t.to_html(), "pandas"),
        (lambda t: t.to_markdown(), "tabulate"),
        (lambda t: t.style.to_html(), "jinja2"),
    ],
)
def test_other_writers_keep_the_significant_digits(write, needs):
    pytest.importorskip(needs)
    assert "1.23456789e-05" in write(small())
    assert "9.87654321e-12" in write(small())


def test_the_middle_bin_is_zero_without_those_below_it():
    def found(name):
        return table(xr.DataArray([1.0, 2, 3], {name: [3.3087e-24, 1e-9, 2e-9]}))

    assert "e-24" not in repr(found("x_bin"))
    assert "-24" not in found("x_bin").to_latex()
    assert "3.3087e-24" in repr(found("distance"))
