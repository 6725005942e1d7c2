"""A table as text, HTML, CSV and LaTeX."""

import io
import pickle
import re
import shutil
import subprocess
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from redxr import Oscillator, table, theory
from redxr.tables import tex
from redxr.tables.columns import with_error
from tests.support.results import RESULTS, heated, result_of

TEXTS = ["a_b & 5% $x$ #1 {\\relax} ~^|", "[1] *é -- 中 x²ₓ³ °²", "=1+1", "<b>\x1b[2J\n", "-1.5"]
pytestmark = pytest.mark.filterwarnings("ignore:.*over the survivors")


def known():
    """Numbers whose rounding can be checked by eye."""
    length = {"units": "m"}
    return xr.Dataset(
        {
            "sigma_x": ("temperature", [7.6081e-9, 11.9e-9], length | {"long_name": "σₓ"}),
            "sigma_x_error": ("temperature", [1.23e-10, 9.96e-10], length),
            "samples": ("temperature", [100, 2_000_000], {"units": "1"}),
        },
        {"temperature": ("temperature", [0, 3e4], {"units": "K"})},
    )


def awkward():
    comment = {"comment": "NaN where <i>5%</i> of $ is lost"}
    values, errors = [1e-30, 2, np.nan, np.inf, -3], [1e-32, np.nan, np.nan, 1, 0]
    variables = {"@a_b": ("-c", values, {"units": "<u>%"}), "@a_b_error": ("-c", errors, comment)}
    return table(xr.Dataset(variables, {"-c": TEXTS}))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (12345, 678, "12340 ± 680"),
        (-1e-4, 0.5, "0.00 ± 0.50"),
        (9.9996e-9, 1e-11, "(1.0000 ± 0.0010)e-8"),
        (7.60812e-9, np.nan, "7.6081e-9"),
        (2e6, 0, "2000000"),
        (np.nan, 1, "nan"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e3, 1e3), st.floats(1e-6, 1e6), st.integers(-200, 200))
@settings(max_examples=100)
def test_rounding_moves_nothing_by_over_a_twentieth_of_the_error(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    parts = re.fullmatch(r"\(?(\S+) ± ([^)]+)\)?(e.*)?", with_error(value, error))
    shown = [float(Decimal(part + (parts[3] or ""))) for part in parts.groups()[:2]]
    assert abs(np.subtract(shown, [value, error])).max() <= 0.051 * error


def test_csv_keeps_every_digit_and_unit_and_has_no_index():
    found = table(heated(), units="natural").sort_values("value")
    back = pd.read_csv(io.StringIO(found.to_csv()), converters={"value": float})
    pd.testing.assert_frame_equal(
        back, pd.DataFrame(found).reset_index(drop=True), rtol=1e-12, atol=0
    )
    assert list(back.value) == list(found.value)
    assert found.set_index("quantity").to_csv().startswith("quantity,temperature,")


def test_csv_holds_no_formula_unless_asked():
    back = pd.read_csv(io.StringIO(awkward().to_csv()))
    assert list(back["'-c"]) == [*TEXTS[:2], "'=1+1", *TEXTS[3:]]
    assert (back.quantity[0], back.value[4]) == ("'@a_b", -3)
    assert list(pd.read_csv(io.StringIO(awkward().to_csv(escape=False)))["-c"]) == TEXTS
    assert "\n'=1+1," in awkward().set_index(["-c", "quantity"]).to_csv()


def test_latex_of_a_sweep(tmp_path):
    table(known()).to_latex(tmp_path / "a.tex", caption="5% of σₓ", label="tab:a")
    assert (tmp_path / "a.tex").read_text().splitlines() == [
        r"\begin{table}",
        r"\centering",
        r"\caption{5\% of $\sigma_{x}$}",
        r"\label{tab:a}",
        r"\smallskip",
        r"\begin{tabular}{rr}",
        r"\toprule",
        r"$T$ & $\sigma_{x}$ \\",
        r"(K) & ($10^{-9}$\,m) \\",
        r"\midrule",
        r"$0$ & $7.61 \pm 0.12$ \\",
        r"$30000$ & $11.9 \pm 1.0$ \\",
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    assert r"\caption{$x$}" in table(known()).to_latex(caption="$x$", escape=False)
    assert r"$0$ & $100$ \\" in table(known()).to_latex(quantities="samples", index=False)
    single = table(known().isel(temperature=0)).to_latex()
    assert r"$\sigma_{x}$ & $(7.61 \pm 0.12) \times 10^{-9}$ & m \\" in single
    assert "excluded" in table(result_of("mean_elements")).to_latex()


def test_close_labels_are_told_apart():
    times = ("time", 1e-12 + np.arange(3) * 1e-19, {"units": "s"})
    found = table(xr.DataArray([1.0, 1, 1], {"time": times}))
    assert "1.0000002e-12" in repr(found)
    assert "$1.0000002$" in found.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(tmp_path):
    every = "".join(map(chr, [*range(0x180), *range(0x391, 0x3CA), *range(0x2070, 0x209D)]))
    parts = [table(result_of(name)).head(24).to_latex() for name in RESULTS]
    parts += [table(heated(), units=units).to_latex() for units in (None, "natural")]
    packet = theory.evolve(Oscillator(), [0, 1e-16], ("10 nm", 0))
    parts += [table(packet).to_latex()]
    parts += [awkward().to_latex(caption=TEXTS[0], label="a", longtable=True)]
    parts += [f(text) for text in (*TEXTS, *every, "L_z_x", "σ′²") for f in (tex.title, tex.unit)]
    start = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text("\n\n".join([start, *parts, r"\end{document}"]), "ascii")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert re.findall(r"^(?:!|Overfull \\hbox).*", done.stdout, re.MULTILINE) == []
    assert done.returncode == 0


def test_wide_has_a_column_for_each_quantity_and_loses_no_row():
    found = table(heated(), units="nm")
    wide = found.wide(["sigma_x", "samples"])
    assert list(wide) == ["temperature (K)", "sigma_x (nm)", "sigma_x_error (nm)", "samples"]
    np.testing.assert_allclose(wide["sigma_x_error (nm)"], heated().sigma_x_error * 1e9)
    assert wide.to_latex() == found.to_latex(quantities=["sigma_x", "samples"])
    axes = table(result_of("moments")).wide(["energy", "sigma_x"])
    assert axes["energy (J)"].notna().tolist() == axes.axis.isna().tolist() == [False, False, True]
    assert list(table(result_of("autocorrelation")).wide("g1"))[1:] == [
        f"g1_{part}{end}" for part in ("real", "imag", "abs") for end in ("", "_error")
    ]


def test_a_join_of_different_units_keeps_them_apart():
    parts = [table(known(), units=u) for u in ("nm", {"x": "um", "temperature": "mK"})]
    joined = pd.concat(parts)
    assert {"sigma_x (nm)", "sigma_x (um)", "temperature_unit"} <= {*joined.wide()}
    assert re.search(r"\$30000000\$ & mK & -- & \$0.0119 ", joined.to_latex())


def test_print_shows_errors_units_and_reasons():
    assert str(table(known(), units="nm")).splitlines() == [
        "temperature (K)  quantity           value  unit",
        "              0  sigma_x      7.61 ± 0.12  nm",
        "              0  samples       100",
        "          30000  sigma_x      11.9 ± 1.0   nm",
        "          30000  samples   2000000",
    ]
    assert re.search("agrees +yes", repr(table(result_of("ground_state_test"))))
    assert "[a] No error is given where <i>5%" in repr(awkward())
    assert "\x1b" not in repr(awkward())


def test_a_notebook_shows_text_as_text_and_shortens_long_tables():
    page = awkward()._repr_html_()
    assert not re.search("<[biu]>", page)
    assert "(1.000 ± 0.010)e-30" in page
    long = table(result_of("modes"))
    assert long._repr_html_().count("<tr>") == 12
    assert repr(long).splitlines()[12:] == ["[18,000 rows]"]


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t[t.value > 0],
        lambda t: t.sort_values("value", ascending=False),
        lambda t: pickle.loads(pickle.dumps(t)),
        lambda t: pd.concat([t.assign(source="a"), table(heated()).assign(source="b")]),
        lambda t: t.set_index("temperature"),
        lambda t: t.drop(columns=["temperature_unit", "unit"]),
        lambda t: t.drop(columns="quantity"),
        lambda t: t.convert_dtypes(),
        lambda t: t.wide(),
    ],
)
def test_the_table_stays_readable(change):
    changed = change(table(known()))
    assert "(7.61 ± 0.12)e-9" in repr(changed)
    assert "(7.61 ± 0.12)e-9" in changed._repr_html_()
    assert r"7.61 \pm 0.12" in changed.to_latex()


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t[["value"]],
        lambda t: t.drop(columns="error"),
        lambda t: t.pivot(index="temperature", columns="quantity", values=["value", "error"]),
        lambda t: pd.concat([t, t], axis=1),
        lambda t: t.T,
    ],
)
def test_what_is_left_of_a_table_is_still_shown(change):
    changed = change(table(known()))
    for text in (repr(changed), changed._repr_html_(), changed.to_latex(), changed.to_csv()):
        assert "7.608" in text


def test_an_empty_table_is_written():
    for empty in (table(known()).head(0), table(known())[[]]):
        assert "Empty" in repr(empty)
        assert r"\toprule" in empty.to_latex()


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda t: t.to_latex(quantities="sigma"), "did you mean 'sigma_x'"),
        (lambda t: t.wide().to_latex(quantities="sigma_x"), "before wide"),
        (lambda t: t.to_latex(label="a}b"), "label='a}b' will not do"),
        (lambda t: t.to_latex(position="here"), "position="),
        (lambda t: t.to_latex(caption=3), "caption=3"),
        (lambda t: t.to_latex(width=345), "8.6 cm"),
        (lambda t: t.to_latex(float_format="%g"), r"pandas.DataFrame\(table\)"),
        (lambda t: t.to_latex(3), "buf=3"),
        (lambda t: t.drop(columns="value").wide(), "keep them"),
    ],
)
def test_bad_arguments_are_refused(write, message):
    with pytest.raises((ValueError, TypeError), match=message):
        write(table(known()))
