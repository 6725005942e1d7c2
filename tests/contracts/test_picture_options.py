"""What every picture takes: units, styles and fonts; and what it leaves as it found it."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import constants, stats

import redxr
from redxr.plotting.styles import literal
from tests.support.helpers import HBAR, OMEGA, OSC, no_warning, oscillator
from tests.support.pictures import (
    FS,
    GAMMA,
    PICTURES,
    PS,
    SIGMA_X,
    WARM,
    counted,
    draw,
    growth,
    labels,
    legend,
    line,
    measured,
    named,
    record,
    resolved,
    run,
    same,
    snapshot,
    suitable_for,
    temperatures,
)

NM, EV = 1e-9, constants.e
ARGUMENTS = {"vacuum_map": {"omega": 1e15, "x": [0, 1e-7], "y": [5e-8, 1e-7]}}
THEORY = ("quantum", "classical", "Boyer", "ground", "Rayleigh", "Lorentz", "exp", "1s")


def any_picture(name, ax=None, **options):
    ax = ax or Figure().add_subplot()
    return ax, getattr(suitable_for(name).red.plot, name)(
        ax=ax, **ARGUMENTS.get(name, {}) | options
    )


def render(figure):
    for ax in figure.axes:
        ax.set(xticks=[], yticks=[])  # they take most of the time
        ax.minorticks_off()
    figure.savefig(io.BytesIO(), format="raw", dpi=20)


# Units


def test_a_density_in_nanometres_counts_the_samples_beside_the_gaussian():
    ds = snapshot(1, 0.0)
    ax = draw(ds, "histogram", "x", 12, ("-30 nm", "30 nm"), units="nm")
    assert labels(ax) == ("$x$ (nm)", "probability density (1/nm)")
    centres, height, error = measured(ax, "simulated")
    same(centres, np.arange(-27.5, 30, 5))
    same(height, counted(ds.x.values / NM, np.linspace(-30, 30, 13)))
    same(error, ds.red.histogram("x", 12, (-30 * NM, 30 * NM)).error * NM)
    x, y = line(ax, "quantum ground state")
    same(y, stats.norm.pdf(x, scale=SIGMA_X / NM))


def test_uneven_bins_are_drawn_at_their_edges():
    edges = np.array([-20, -2, 0, 1, 25])
    ax = draw(snapshot(1, 0.0), "histogram", bins=edges * NM, units="nm")
    (steps,) = named(ax, "simulated")
    assert steps.get_drawstyle() == "steps-post"
    same(steps.get_xdata(), edges)
    same(steps.get_ydata()[:-1], counted(snapshot(1, 0.0).x.values / NM, edges))
    same(draw(growth(1, 9), "evolution", bins=edges * NM, units="nm").get_ylim(), (-20, 25))


@pytest.mark.parametrize(
    ("units", "second", "joule", "xlabel"),
    [
        (("eV", "ps"), PS, EV, "time (ps)"),
        ({"energy": "meV"}, FS, EV / 1000, "time (fs)"),
        ("SI", 1, 1, "time (s)"),
        ("natural", 2 * np.pi / OMEGA, HBAR * OMEGA, "time / period"),
    ],
)
def test_an_average_and_its_theory_are_in_the_units_given(units, second, joule, xlabel):
    ds = growth(1, 9)
    ax = draw(ds, "moments", units=units)
    assert ax.get_xlabel() == xlabel
    energy = (ds.p**2 / OSC.mass + OSC.mass * (OMEGA * ds.x) ** 2).mean("particle") / 2
    np.testing.assert_allclose(measured(ax, "simulated")[:2], (ds.time / second, energy / joule))
    np.testing.assert_allclose(line(ax, "quantum equilibrium")[1], HBAR * OMEGA / 2 / joule)


@pytest.mark.parametrize(
    ("unit", "omega", "xlabel"),
    [("THz", 2e12 * np.pi, r"$\omega$/2$\pi$ (THz)"), ("eV", EV / HBAR, r"$\hbar$ $\omega$ (eV)")],
)
def test_a_spectrum_holds_the_variance_in_any_units(unit, omega, xlabel):
    ds = record(1, 0.0)
    ax = draw(ds, "spectrum", units=("nm", unit))
    assert labels(ax) == (xlabel, f"spectral density of $x$ (nm$^{{2}}$/{unit})")
    x, y = line(ax, "simulated")
    same(np.trapezoid(y, x), (ds.x / NM).var(), rtol=0.01)
    lorentzian = stats.cauchy.pdf(x, OMEGA / omega, GAMMA / omega / 2) * (SIGMA_X / NM) ** 2
    same(line(ax, "Lorentzian")[1], lorentzian)


def test_an_image_integrates_to_one_in_its_units():
    ds = snapshot(1, 0.0)
    ax = draw(ds, "phase_space", 9, units=("nm", "eV/c"))
    (mesh,) = ax.collections
    assert mesh.colorbar.ax.get_ylabel() == "probability density (1/nm · c/eV)"
    corners = np.asarray(mesh.get_coordinates())
    x, p = ds.x.values.ravel() / NM, ds.p.values.ravel() * constants.c / EV
    expected = np.histogram2d(x, p, [corners[0, :, 0], corners[:, 0, 1]], density=True)[0]
    same(mesh.get_array().T, expected)
    assert ax.get_aspect() == "auto"


@pytest.mark.parametrize("name", PICTURES)
def test_in_si_every_picture_is_the_same_picture_rescaled(name):
    """Theory, errors and marks all follow the data, so one factor for each axis maps them."""
    (usual, first), (si, second) = any_picture(name), any_picture(name, units="SI")
    for one, other in zip(first, second, strict=True):
        if not hasattr(one, "get_xydata") or name == "history":  # its curves have three units
            continue
        places = (
            artist.axes.transAxes.inverted().transform(artist.get_transform().transform(xy))
            for artist, xy in ((one, one.get_xydata()), (other, other.get_xydata()))
            if artist.axes.viewLim
        )
        if name not in ("orbit", "phase_space"):  # equal scales are settled only in drawing
            a, b = places
            seen = (abs(a - 0.5) < 1).all(axis=1)
            np.testing.assert_allclose(a[seen], b[seen], atol=1e-6)
    assert (labels(usual) != labels(si)) == (name != "higher_moments")


def test_a_sweeps_parameter_takes_a_unit_on_the_axis_and_in_the_legend():
    ax = draw(temperatures(), "moments", units="kK")
    assert ax.get_xlabel() == "temperature (kK)"
    same(measured(ax, "simulated")[0], [0, WARM / 1000])
    same(line(ax, "quantum equilibrium")[0][[0, -1]], [0, WARM / 1000])
    assert "temperature = 110.2 kK" in legend(draw(temperatures(), "histogram", units="kK"))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("histogram", {"range": (-3, 3)}),
        ("histogram", {"range": (-30, 30), "units": "nm"}),
        ("histogram", {"bins": [-3, -1, 1, 3]}),
        ("histogram", {"var": "energy", "range": (0, 5)}),
        ("evolution", {"range": (-3, 3)}),
        ("phase_space", {"range": ((-3e-8, 3e-8), (-3, 3))}),
        ("radial_density", {"range": (0, 8)}),
        ("deflection", {"range": (-2, 2)}),
        ("screen", {"range": (-0.2, 0.2)}),
    ],
)
def test_a_range_that_was_meant_in_the_units_of_the_axis_is_warned_of(name, arguments):
    with pytest.warns(redxr.ValidityWarning, match="spike. Plain numbers are SI.*multiply them by"):
        any_picture(name, **arguments)


def test_a_histogram_takes_the_dimensions_to_pool():
    ds = growth(1, 9).isel(time=[0, -1])
    ax = draw(ds, "histogram", "x", 5, (-4 * SIGMA_X, 4 * SIGMA_X), "particle")
    for label, x in zip(["time = 20 fs", "time = 500 fs"], ds.x.values.T, strict=True):
        same(measured(ax, label)[1], counted(x / SIGMA_X, np.linspace(-4, 4, 6)))


def test_a_second_picture_keeps_the_units_of_an_axis_that_it_shares():
    top, bottom = Figure().subplots(2, sharex=True)
    resolved().red.plot.trajectory(ax=top, units="nm")
    long = record(1, 0.0).isel(time=slice(None, None, 400))
    for ax, length in ((top, NM), (bottom, SIGMA_X)):
        path = long.red.plot.trajectory(ax=ax)[-1].get_data()
        same(path, (long.time / FS, long.x[0] / length))
    same(long.red.plot.envelope(ax=top)[0].get_ydata(), long.red.envelope()[0] / NM)
    assert top.get_ylabel() == "$x$ (nm); amplitude (nm)"
    for ax in (top, bottom, top.twinx()):
        with pytest.raises(ValueError, match="show time in ps, on an axis that is already in fs"):
            long.red.plot.trajectory(ax=ax, units="ps")
    for ax in (top, bottom):
        ax.clear()
    long.red.plot.trajectory(ax=top, units="ps")
    assert top.get_xlabel() == "time (ps)"


def test_a_second_system_has_its_own_natural_unit_only_in_a_panel_of_its_own():
    left, right = Figure().subplots(1, 2, sharex=True)
    snapshot(1, 0.0).red.plot.histogram(ax=left, theory=False)
    stiffer = run(oscillator(omega0=2 * OMEGA), times=[0.1 * PS])
    for ax, width in ((left, 0.5**0.5), (right, 1)):
        stiffer.red.plot.histogram(ax=ax, label="stiffer")
        x, y = line(ax, "quantum ground state")
        same(y, stats.norm.pdf(x, scale=width))
    assert left.get_xlabel().endswith("7.61 nm) of the first run")
    assert right.get_xlabel().endswith("5.38 nm)")


def test_a_name_covers_its_kind_and_si_covers_a_users_variable():
    assert draw(resolved(), "envelope", units={"x": "nm"}).get_ylabel() == "amplitude (nm)"
    ds = resolved().assign(own=(resolved().x / NM).assign_attrs(units="nm"))
    ax = draw(ds, "trajectory", "own", units="SI")
    assert ax.get_ylabel() == "own (m)"
    same(ax.lines[0].get_ydata() / NM, ds.own[0, :, 0])


def test_bins_that_miss_every_sample_are_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="no sample lies within the bins"):
        draw(snapshot(1, 0.0), "histogram", range=(1e-7, 2e-7))


def test_a_thinned_curve_does_not_keep_step_with_an_oscillation():
    """Every twentieth of these samples has one phase."""
    grid = {"duration": 399 * OSC.period, "sample_every": OSC.period / 20}
    ds = run(particles=12, initial=(5 * SIGMA_X, 0), variables=("x", "p"), **grid).compute()
    times, means, _ = measured(draw(ds, "moments", "mean_x"), "simulated")
    same(times[[0, -1]], ds.time[[0, -1]] / FS)
    same(means, ds.x.mean("particle").sel(time=times * FS, method="nearest") / SIGMA_X)
    assert 0.35 < (means < 0).mean() < 0.65


# Theory along a sweep


def test_theory_is_smooth_along_a_force_and_a_power_of_the_parameter():
    def at(softer):
        return run(oscillator(omega0=OMEGA / softer**0.5), times=[0.1 * PS], particles=12)

    x, y = line(draw(redxr.sweep(at, softer=[1, 4, 2]), "moments"), "quantum equilibrium")
    assert x.size > 8
    same(y, 0.5 / x**0.5, atol=2e-3 * np.ptp(y))


def test_theory_stays_at_the_runs_where_they_do_not_tell_what_lies_between():
    def at(case):
        return run(temperature=[0.0, WARM, 1e3][case], times=[0.1 * PS], particles=12)

    (dashes,) = named(draw(redxr.sweep(at, case=range(3)), "moments"), "quantum equilibrium")
    assert (dashes.get_linestyle(), dashes.get_marker()) == ("None", "_")
    same(dashes.get_ydata(), [0.5, 1.5, 0.5])


@pytest.mark.parametrize("values", [[0, 1], [-1, 1], [-1, 0, 1]])
def test_runs_that_fit_many_laws_get_no_curve(values):
    ds = redxr.sweep(lambda a: run(temperature=WARM * a * a, times=[0.1 * PS]), a=values)
    assert named(draw(ds, "moments"), "quantum equilibrium")[0].get_linestyle() == "None"


def test_a_wide_sweep_is_smooth_on_its_logarithmic_axis_unless_that_hides_a_run():
    ds = redxr.sweep(lambda t: run(temperature=t, times=[0.1 * PS]), t=[10, 1e5]).compute()
    ax = draw(ds, "moments")
    kelvin, energy = line(ax, "quantum equilibrium")
    planck = 0.5 / np.tanh(HBAR * OMEGA / (2 * constants.k * kelvin))
    same(energy, planck, atol=2e-3 * np.ptp(planck))
    assert (ax.get_xscale(), np.diff(np.log(kelvin)).max() < 0.05) == ("log", True)
    ds.red.plot.moments(ax=(ax := draw(temperatures(), "moments")))
    assert ax.get_xscale() == "linear"


def test_the_ground_state_of_a_quartic_well_is_computed_between_the_runs():
    def at(beta):
        system, field = oscillator(redxr.Quartic(beta=beta)), redxr.VacuumField(n_modes=4000)
        return redxr.simulate(system, field, particles=12, seed=1, times=[FS], initial="steady")

    beta, energy = line(draw(redxr.sweep(at, beta=[0.0, 0.01]), "moments"), "quantum equilibrium")
    assert beta.size > 8
    series = np.polynomial.Polynomial([1 / 2, 3 / 4, -21 / 8, 333 / 16, -30885 / 128])
    same(energy, series(beta), rtol=2e-6)


# Styles


@pytest.mark.parametrize("name", PICTURES)
def test_every_picture_takes_styles_and_a_serif_font_and_changes_no_setting(name):
    with plt.rc_context({"font.family": "STIXGeneral"}):
        before = dict(plt.rcParams)
        options = {"color": "#123456", "label": "mine", "lw": 3, "title": "$a_1$"}
        ax, drawn = any_picture(name, units=("nm", "fs", "eV"), theory=False, **options)
        assert dict(plt.rcParams) == before
        render(ax.figure)  # a missing glyph warns
    texts = {text.get_text() for text in ax.figure.findobj(Text)}
    assert [text for text in texts if text.startswith("mine")]
    assert [text for text in texts if any(word in text for word in THEORY)] in (
        [],
        [ax.get_ylabel()],
    )
    assert all(text.get_parse_math() for text in ax.figure.findobj(Text))
    assert ax.get_title() == "$a_1$"
    assert ax.get_autoscalex_on()
    assert ax.get_autoscaley_on()
    assert ax.margins() == (0.05, 0.05)
    first = next(each for each in drawn if getattr(each, "get_marker", str)() != "+")
    if hasattr(first, "get_coordinates"):
        color = first.get_cmap()(1.0)
    else:
        color = first.get_color() if hasattr(first, "get_xdata") else first.get_facecolor()
    same(np.ravel(to_rgb(color) if isinstance(color, str) else color)[:3], to_rgb("#123456"))


@pytest.mark.parametrize("name", ["histogram", "deflection", "autocorrelation", "power_balance"])
@pytest.mark.parametrize(
    "settings",
    [{"font.family": "serif"}, {"font.family": "STIXGeneral", "mathtext.fontset": "stix"}],
)
def test_the_labels_of_theory_have_all_their_glyphs(name, settings):
    with plt.rc_context(settings), no_warning():  # Matplotlib warns of a missing glyph
        render(any_picture(name)[0].figure)


def test_text_is_escaped_for_latex():
    ds = redxr.sweep(lambda **_: snapshot(1, 0.0), a_b=["50% & #1", "x^2"])
    with plt.rc_context({"text.usetex": True}):
        ax = draw(ds, "histogram")
    assert r"a\_b = 50\% \& \#1" in legend(ax)


def test_several_curves_take_lists_or_are_told_apart():
    ax = draw(snapshot(2, 0.0), "histogram", color=["red", "blue"], label=["across", "along"])
    assert [named(ax, label)[0].get_color() for label in ("across", "along")] == ["red", "blue"]
    ax = draw(snapshot(2, 0.0), "histogram", color=(0, 0, 1), label="cold")
    dashes = [named(ax, f"cold: axis = {axis}")[0].get_linestyle() for axis in "xy"]
    assert dashes == ["-", "--"]
    assert ax.get_legend().texts[-1].get_text() == "quantum ground state"


def test_theory_and_the_legend_take_styles_of_their_own():
    ax = draw(growth(1, 9), "moments", capsize=2, theory={"c": "gray"}, legend={"ncols": 2})
    assert named(ax, "quantum equilibrium")[0].get_color() == "gray"
    assert len(named(ax, "simulated")[0].lines[1]) == 2
    assert draw(growth(1, 9), "moments", legend=False).get_legend() is None
    with plt.style.context("dark_background"):
        assert named(draw(growth(1, 9), "moments"), "quantum equilibrium")[0].get_color() == "white"


def test_what_the_caller_has_set_stays():
    ax = Figure().add_subplot(xlabel="mine", ylim=(0, 3), title="kept")
    ax.legend(ax.plot([0, 1]), [r"$\alpha$"], title="runs")
    snapshot(1, 0.0).red.plot.histogram(ax=ax)
    assert (ax.get_xlabel(), ax.get_ylim(), ax.get_title()) == ("mine", (0, 3), "kept")
    assert legend(ax) == {r"$\alpha$", "simulated", "quantum ground state"}
    assert ax.get_legend().get_title().get_text() == "runs"


@pytest.mark.parametrize(
    "name", ["higher_moments", "deflection", "orbit", "phase_space", "survival"]
)
def test_fixed_limits_ticks_and_a_legends_look_stay(name):
    ax = Figure().add_subplot(xlim=(1, 2), xticks=[1.5], yticks=[0.1])
    ax.legend(ax.plot([1, 2], label="a"), ["b"], loc="lower left", fontsize=20, frameon=True)
    any_picture(name, ax)
    ax.figure.draw_without_rendering()
    assert (ax.get_xlim(), [*ax.get_xticks()], [*ax.get_yticks()]) == ((1, 2), [1.5], [0.1])
    box = ax.get_legend()
    assert (box.texts[0].get_fontsize(), box.get_frame_on(), ax.get_aspect()) == (20, True, "auto")
    assert 0 < (box.get_window_extent().p0 - ax.get_window_extent().p0).max() < 20
    assert {"a", "b"} & legend(ax) == {"b"}


def test_the_legend_has_each_simulated_curve_that_is_there_and_no_other():
    ax = Figure().add_subplot()
    for artist in growth(1, 9).red.plot.moments(ax=ax, label="gone", theory=False):
        artist.remove()
    for _ in range(2):
        growth(1, 9).red.plot.moments(ax=ax, theory=False)
    assert [text.get_text() for text in ax.get_legend().texts] == ["simulated"] * 2


def test_a_colour_bar_shows_that_it_is_exceeded_and_goes_with_its_image():
    ax = draw(growth(1, 9), "evolution")
    assert ax.collections[0].colorbar.extend == "max"
    ax.clear()
    (mesh,) = growth(1, 9).red.plot.evolution(ax=ax, vmin=0.5)
    assert (mesh.colorbar.extend, mesh.get_clim()) == ("min", (0.5, mesh.get_array().max()))
    ax.clear()
    snapshot(1, 0.0).red.plot.histogram(ax=ax)
    assert [each.get_visible() for each in ax.figure.axes] == [True, False]


def test_a_lower_histogram_does_not_cut_off_an_earlier_one():
    left, right = Figure().subplots(1, 2, sharey=True)
    snapshot(1, 0.0).red.plot.histogram(ax=left)
    before = left.get_ylim()
    snapshot(1, WARM).red.plot.histogram(ax=right)
    assert left.get_ylim() == before


@pytest.mark.parametrize("name", ["phase_space", "evolution", "orbit", "vacuum_map"])
def test_redrawing_keeps_one_colour_bar_which_follows_the_new_image(name):
    ax = Figure().add_subplot()
    for top in (1, 2, 3):
        ax.clear()
        any_picture(name, ax, vmin=0, vmax=top)
    assert len(ax.figure.axes) == 2
    assert ax.figure.axes[1].get_ylim() == (0, 3)
    assert len(any_picture(name, colorbar=False)[0].figure.axes) == 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"colour": "red"}, TypeError, "colour='red' is no argument.*did you mean color"),
        ({"bin": 3}, TypeError, "did you mean bins"),
        ({"color": "rde"}, ValueError, "color='rde' will not do"),
        ({"cmap": "magma"}, TypeError, "cmap='magma' is no argument"),
        ({"theory": "no"}, TypeError, "theory='no' will not do; give True, False"),
        ({"theory": {"color": ["r", "b"]}}, ValueError, "give one value"),
        ({"legend": {"labels": []}}, TypeError, "unknown option 'labels'"),
        ({"units": "fs"}, ValueError, r"units='fs' fits nothing.*x \(m\)"),
        ({"label": ["a", "b"]}, ValueError, "names 2 curves, and the picture has 1"),
    ],
)
def test_a_wrong_option_is_refused_and_leaves_nothing_behind(options, error, message):
    ax = Figure().add_subplot()
    before = ax.get_children()
    for given_axes in (ax, None):
        with pytest.raises(error, match=message):
            snapshot(1, 0.0).red.plot.histogram(ax=given_axes, **options)
    assert ax.get_children() == before
    assert not plt.get_fignums()


# Text


@given(st.text("ab$\\_^{}%", min_size=1))
@example(r"\$a$b")
def test_escaped_text_has_the_outline_of_plain_text(text):
    ax = Figure().add_subplot()
    escaped, plain = ax.text(0, 0, literal(text)), ax.text(0, 0, text, parse_math=False)
    same(escaped.get_window_extent().size, plain.get_window_extent().size)


def test_text_from_the_data_stays_text():
    name, value = "_cost$", r"$\nonsense{$"
    ds = redxr.sweep(lambda **_: snapshot(1, 0.0), **{name: [value, "$b$"]})
    histogram, moments = draw(ds, "histogram", label=value), draw(ds, "moments")
    assert r"\$\nonsense{\$:  _cost\$ = \$b\$" in legend(histogram)
    assert r" _cost\$ = \$b\$" in legend(draw(ds, "histogram"))
    assert [tick.get_text() for tick in moments.get_xticklabels()][1] == r"\$b\$"
    assert moments.get_xlabel() == r"_cost\$"
    for ax in (histogram, moments):
        ax.figure.savefig(io.BytesIO(), format="raw", dpi=20)


def test_a_start_at_rest_does_not_stretch_the_quadratures_axis():
    ax = draw(run(times=np.linspace(0, PS, 4), initial="rest"), "quadratures")
    assert ax.get_ylim()[0] > 0.05


def test_sparse_samples_fold_the_wings_of_the_spectrum_and_of_its_theory():
    ds = run(n_modes=2000, particles=400, sample_every=0.1 / GAMMA, variables=("x", "p")).compute()
    with pytest.warns(redxr.ValidityWarning, match="fold the line's far wings"):
        ax = draw(ds, "spectrum")
    omega, density = line(ax, "simulated")
    theory = line(ax, "Lorentzian, folded by the sampling")[1]
    far = abs(omega - 1) > 25 * GAMMA / OMEGA
    assert (theory / stats.cauchy.pdf(omega, 1, GAMMA / OMEGA / 2))[far].min() > 1.5
    widened = 1 + 2 / (GAMMA * float(ds.time[-1]))  # by the record's length
    same(density[far].mean() / theory[far].mean(), widened, rtol=0.03)  # seeds scatter by 0.9%
