"""The values and labels in pictures, against NumPy on the samples, closed forms and SciPy."""

import io
import runpy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import constants, signal, stats

import redxr
from tests.support.helpers import HBAR, OMEGA, OSC, oscillator, quietly, rough_spectrum, tesla
from tests.support.pictures import (
    DENSITY,
    EVERYTHING,
    FS,
    GAMMA,
    HEAT,
    LABELS,
    MOMENTS,
    PICTURES,
    PS,
    SIGMA_X,
    UNITS,
    WARM,
    arcsine,
    counted,
    cut,
    draw,
    edges_around,
    error_of,
    growth,
    image,
    labels,
    legend,
    line,
    lines,
    magnetic,
    mean_and_error,
    measured,
    moment,
    named,
    of_the_modes,
    record,
    resolved,
    ribbon_of,
    run,
    same,
    samples,
    snapshot,
    springs,
    squeezing,
    suitable_for,
    temperatures,
)


@pytest.fixture(autouse=True)
def _plain_labels():
    """Labels then stay Unicode. test_picture_options.py covers their typesetting."""
    with plt.rc_context({"text.parse_math": False}):
        yield


# Densities


@pytest.mark.parametrize(
    ("var", "dimensions", "temperature", "title", "theory"),
    [
        ("x", 1, 0.0, "quantum ground state", stats.norm()),
        ("p", 1, WARM, "quantum thermal state", stats.norm(scale=HEAT**0.5)),
        ("amplitude", 1, WARM, "Rayleigh", stats.rayleigh(scale=HEAT**0.5)),
        ("energy", 1, 0.0, "of a Gaussian in x and p", stats.expon(scale=0.5)),
        ("energy", 2, WARM, "of a Gaussian in x and p", stats.gamma(2, scale=HEAT / 2)),
        ("energy", 3, 0.0, "of a Gaussian in x and p", stats.gamma(3, scale=0.5)),
        ("field", 1, 0.0, None, None),
    ],
)
def test_the_histogram_counts_the_samples_beside_theory(
    var, dimensions, temperature, title, theory
):
    ds = snapshot(dimensions, temperature)
    ax = draw(ds, "histogram", var, 21)
    assert labels(ax) == (LABELS[var], DENSITY + " (m/V)" * (var == "field"))
    assert legend(ax) == {"simulated", title} - {None}
    centres, height, error = measured(ax, "simulated")
    width = centres[1] - centres[0]
    shares = counted(samples(ds, var), edges_around(centres)) * width
    assert centres.size == 21
    assert shares.sum() > 0.99
    same(height * width, shares)
    found = ds.red.histogram(var, 21).isel(axis=0, missing_dims="ignore")
    same(error, found.error * UNITS.get(var, 1))
    assert 0 == ax.get_ylim()[0] < (height + error).max() <= ax.get_ylim()[1] < 3 * height.max()
    if theory:
        x, y = line(ax, title)
        same(x[[0, -1]], centres[[0, -1]])
        same(y, theory.pdf(x))


def test_the_histogram_has_level_steps_over_the_range_given_in_si():
    ax = draw(snapshot(1, 0.0), "histogram", bins=4, range=(-SIGMA_X, 3 * SIGMA_X))
    centres, height, error = measured(ax, "simulated")
    same(centres, [-0.5, 0.5, 1.5, 2.5])
    (steps,) = named(ax, "simulated")
    assert steps.get_drawstyle() == "steps-mid"
    same(cut(ribbon_of(ax, steps), centres[:-1] + 0.4)[1], (height + error)[:-1])


def test_each_axis_has_a_histogram_beside_the_width_in_a_magnetic_field():
    ds = magnetic(2, times=[0.1 * PS])
    middle = (1 + 0.25**2) ** 0.5  # of Fock and Darwin's frequencies; p is mass × velocity
    for var, variance in (("x", 1 / middle), ("p", middle + 0.25**2 / middle)):
        ax = draw(ds, "histogram", var)
        assert legend(ax) == {"axis = x", "axis = y", "quantum ground state"}
        for axis, name in enumerate("xy"):
            centres, height, _ = measured(ax, f"axis = {name}")
            same(height, counted(samples(ds, var, axis), edges_around(centres)))
        for x, y in lines(ax, "quantum ground state"):
            same(y, stats.norm.pdf(x, scale=variance**0.5))
    assert legend(draw(ds, "histogram", "energy")) == {"simulated"}


def test_the_energy_of_one_axis_stands_beside_the_theory_of_one_axis():
    ds = snapshot(3, 0.0).sel(axis="y")
    x, y = line(draw(ds, "histogram", "energy"), "of a Gaussian in x and p")
    same(y, stats.expon.pdf(x, scale=0.5))


def test_the_histograms_of_a_sweep_are_in_the_first_runs_units():
    ds = springs()
    ax = draw(ds, "histogram")
    assert ax.get_xlabel() == LABELS["x"] + " of the first run"
    for index, label in enumerate(["omega0 = 1e+16 rad/s", "omega0 = 2e+16 rad/s"]):
        centres, height, _ = measured(ax, label)
        same(height, counted(samples(ds.isel(omega0=index), "x"), edges_around(centres)))
    for (x, y), width in zip(lines(ax, "quantum ground state"), [1, 0.5**0.5], strict=True):
        same(y, stats.norm.pdf(x, scale=width))
    assert draw(ds, "histogram", "field").get_xlabel() == LABELS["field"]


def test_a_histogram_has_no_quantum_state_without_damping_or_a_field():
    undamped = run(oscillator(damping=False), times=[10 * FS], initial="rest")
    classical = redxr.simulate(OSC, None, times=[10 * FS], initial=(SIGMA_X, 0))
    for ds in (undamped, classical):
        assert legend(draw(ds, "histogram")) == {"simulated"}


def test_the_reconstruction_is_the_mean_of_classical_densities():
    ds = run(temperature=WARM, times=np.arange(5) * 1.1 / GAMMA).compute()
    ax = draw(ds, "reconstruction", bins=15, spacing=1.0)
    assert labels(ax) == (LABELS["x"], DENSITY)
    centres, height, error = measured(ax, "simulated")
    assert centres.size == 15
    each = arcsine(edges_around(centres), samples(ds, "amplitude")[:, ::2, None]).mean(axis=1)
    same((height, error), mean_and_error(each))
    x, y = line(ax, "quantum thermal state")
    same(y, stats.norm.pdf(x, scale=HEAT**0.5))


def test_sections_lie_under_the_classical_densities_of_their_amplitudes():
    ds = record(2, 0.0)
    ax = draw(ds, "sections", count=2, bins=41)
    assert labels(ax) == (LABELS["x"], DENSITY)
    step = float(ds.time[1])
    apart, length = int(np.ceil(6 / GAMMA / step)), int(0.1 / GAMMA / step)
    parts = [samples(ds, "amplitude")[0, start : start + length] for start in (0, apart)]
    names = [f"A = {part.mean():#.3g} σₓ" for part in parts]
    assert legend(ax) == {*names, "classical"}
    for part, name, classical in zip(parts, names, named(ax, "classical"), strict=True):
        height, edges, _ = named(ax, name)[0].get_data()
        assert height.size == 41
        same(edges, -edges[::-1])
        same(classical.get_data().edges, edges)
        same(classical.get_data().values, arcsine(edges, part.mean()))
        same(height @ np.diff(edges), 1)
        mixture = arcsine(edges, part[:, None]).mean(axis=0)
        same(np.cumsum((height - mixture) * np.diff(edges)), 0, atol=0.06)
        assert ax.get_xlim()[0] < -part.max() < part.max() < ax.get_xlim()[1]


@pytest.mark.parametrize(("var", "dimensions"), [("x", 1), ("p", 2), ("energy", 2)])
def test_the_evolution_has_a_histogram_in_each_column(var, dimensions):
    ds = growth(dimensions, 9)
    ax = draw(ds, "evolution", var, 15)
    assert labels(ax) == ("time (fs)", LABELS[var])
    times, edges, values = image(ax)
    assert values.shape == (9, 15)
    same(times, edges_around(ds.time.values / FS))
    same(values, [counted(column, edges) for column in samples(ds, var).T])
    same(values @ np.diff(edges), 1, atol=0.03)
    assert np.median(values.max(axis=1)) <= ax.collections[0].get_clim()[1] <= values.max()


def test_a_long_evolution_keeps_each_column_at_its_time():
    ds = record(1, 0.0)
    ax = draw(ds, "evolution")
    times, edges, values = image(ax)
    assert ax.get_xlabel() == "time (ps)"
    assert 150 < len(values) <= 300
    kept = ds.sel(time=(times[1:] + times[:-1]) / 2 * PS, method="nearest")
    same(times[[0, -1]], [0, 4.5], atol=0.03)
    same(values, [counted(column, edges) for column in samples(kept, "x").T])


def test_phase_space_counts_x_across_and_p_upwards_around_the_ground_states_circles():
    ds = snapshot(2, WARM)
    ax = draw(ds, "phase_space", 11)
    assert labels(ax) == (LABELS["x"], LABELS["p"])
    across, upwards, values = image(ax)
    assert values.shape == (11, 11)
    x, p = (samples(ds, var).ravel() for var in "xp")
    same(values, np.histogram2d(x, p, [across, upwards], density=True)[0])
    for (x, p), radius in zip(lines(ax, "ground state, 1 and 2 σ"), [1, 2], strict=True):
        same(np.hypot(x, p), radius)
        same(np.ptp(np.unwrap(np.arctan2(p, x))), 2 * np.pi)
    assert ax.get_aspect() == 1


# Averages


@pytest.mark.parametrize(
    ("name", "count"), [(name, 80 if name == "sigma_x" else 9) for name in MOMENTS]
)
def test_moments_against_time_stand_beside_the_quantum_value_and_that_of_the_modes(name, count):
    ds = growth(1, count)
    ax = draw(ds, "moments", name)
    assert labels(ax) == ("time (fs)", MOMENTS[name])
    times = ds.time.values / FS
    np.testing.assert_allclose(measured(ax, "simulated"), (times, *moment(ds, name)), 1e-6, 1e-9)
    assert bool(ax.containers) == (count == 9)
    quantum = {"energy": 0.5, "mean_x": 0, "mean_p": 0, "excess_kurtosis": 0}.get(name, 1)
    same(line(ax, "quantum equilibrium"), (times, np.full(count, quantum)))
    if name.startswith("mean"):
        assert legend(ax) == {"simulated", "quantum equilibrium"}
    else:
        same(line(ax, "expected of these modes"), (times, of_the_modes(ds, from_rest=True)[name]))


def test_a_plane_has_one_energy_and_a_width_for_each_axis():
    ds = growth(2, 9)
    ax = draw(ds, "moments")
    same(measured(ax, "simulated")[1:], moment(ds, "energy"))
    same(line(ax, "quantum equilibrium")[1], 1)
    same(line(ax, "expected of these modes")[1], 2 * of_the_modes(ds, from_rest=True)["energy"])
    same(line(draw(ds.sel(axis="y"), "moments"), "quantum equilibrium")[1], 0.5)
    ax = draw(ds, "moments", "sigma_p")
    for axis, name in enumerate("xy"):
        same(measured(ax, f"axis = {name}")[1:], moment(ds, "sigma_p", axis))
    same([y for _, y in lines(ax, "quantum equilibrium")], 1)


def test_the_axis_along_a_magnetic_field_is_not_given_the_width_across_it():
    ds = magnetic(3, times=[0, 0.1 * PS])
    same(
        line(draw(ds.sel(axis="y"), "moments", "sigma_x"), "quantum equilibrium")[1],
        (1 + 0.25**2) ** -0.25,
    )
    along = draw(ds.sel(axis="z"), "moments", "sigma_x")
    for each in along.lines:
        if each.get_label() == "quantum equilibrium":
            same(each.get_ydata(), 1)


def test_the_moments_of_a_long_record_are_thinned_and_keep_their_times():
    ds = record(1, 0.0)
    ax = draw(ds, "moments", "mean_x")
    times, *values = measured(ax, "simulated")
    assert ax.get_xlabel() == "time (ps)"
    assert 200 < times.size <= 400
    same(times[[0, -1]], [0, 4.5], atol=0.02)
    same(values, moment(ds.sel(time=times * PS, method="nearest"), "mean_x"))


@pytest.mark.parametrize(
    ("name", "quantum"),
    [("energy", [0.5, HEAT / 2]), ("uncertainty_product", [1, HEAT])],
)
def test_moments_against_the_temperature_follow_planck(name, quantum):
    ds = temperatures()
    ax = draw(ds, "moments", name)
    assert labels(ax) == ("temperature (K)", MOMENTS[name])
    assert ax.get_xscale() == "linear"
    runs = [ds.isel(temperature=index) for index in (0, 1)]
    same(measured(ax, "simulated"), ([0, WARM], *np.hstack([moment(r, name) for r in runs])))
    kelvin, curve = line(ax, "quantum equilibrium")
    same((kelvin[[0, -1]], curve[[0, -1]]), ([0, WARM], quantum))
    fine = np.linspace(1, WARM, 500)
    planck = quantum[0] / np.tanh(HBAR * OMEGA / (2 * constants.k * fine))
    same(np.interp(fine, kelvin, curve), planck, rtol=3e-3)
    assert named(ax, "expected of these modes")[0].get_linestyle() == "None"
    finite = np.hstack([of_the_modes(r, from_rest=False)[name] for r in runs])
    same(line(ax, "expected of these modes"), ([0, WARM], finite))


def test_moments_against_the_spring_are_in_the_first_runs_units():
    ax = draw(springs(), "moments", "sigma_p")
    assert ax.get_ylabel() == MOMENTS["sigma_p"] + " of the first run"
    assert ax.get_xscale() == "linear"
    same(measured(ax, "simulated")[1], (springs().p / UNITS["p"]).std("particle").squeeze())
    omega, width = line(ax, "quantum equilibrium")
    assert (omega[0], omega[-1], omega.size > 8) == (OMEGA, 2 * OMEGA, True)
    same(width, (omega / OMEGA) ** 0.5, atol=2e-3 * np.ptp(width))
    pure = "uncertainty_product"
    assert draw(springs(), "moments", pure).get_ylabel() == MOMENTS[pure]


def test_a_sweep_in_time_pools_its_times_or_has_a_curve_for_each_run():
    ds = redxr.sweep(
        lambda n_modes: run(n_modes=n_modes, times=[0.1 * PS, 0.2 * PS], initial="rest"),
        n_modes=[400, 8000],
    ).compute()
    runs = {count: ds.sel(n_modes=count) for count in (400, 8000)}
    ax = draw(ds, "moments")
    assert (ax.get_xlabel(), ax.get_xscale()) == ("n_modes", "log")
    assert legend(ax) == {"simulated", "quantum equilibrium"}
    pooled = [
        (samples(each, "energy").mean(), error_of(each.red.moments(), "energy", UNITS["energy"]))
        for each in runs.values()
    ]
    same(measured(ax, "simulated"), (list(runs), *np.transpose(pooled)))
    ax = draw(ds, "moments", against="time")
    assert (ax.get_xlabel(), ax.get_xscale()) == ("time (fs)", "linear")
    for count, each in runs.items():
        same(measured(ax, f"n_modes = {count}"), ([100, 200], *moment(each, "energy")))


@pytest.mark.parametrize(("var", "temperature", "heat"), [("x", 0.0, 1), ("p", WARM, HEAT)])
def test_higher_moments_are_drawn_over_those_of_the_gaussian(var, temperature, heat):
    ds, orders = snapshot(2, temperature), np.array([2, 4, 6, 8])
    ax = draw(ds, "higher_moments", var)
    assert labels(ax) == ("order n", f"⟨{var}ⁿ⟩ over Boyer's")
    gaussian = [stats.norm(scale=heat**0.5).moment(order) for order in orders]
    for axis, name in enumerate("xy"):
        ratios = samples(ds, var, axis) ** orders / gaussian
        error = error_of(ds.red.higher_moments(var, orders), "moment", np.array(gaussian), axis)
        expected = (orders, ratios.mean(axis=0), error)
        np.testing.assert_allclose(measured(ax, f"axis = {name}"), expected, rtol=1e-6)
    same(line(ax, "Boyer")[1], 1)
    same(ax.get_xticks(), orders)


@pytest.mark.parametrize(("temperature", "heat"), [(0.0, 1), (WARM, HEAT)])
def test_the_quadratures_are_the_principal_variances_beside_the_master_equation(temperature, heat):
    ds = squeezing(temperature=temperature).compute()
    ax = draw(ds, "quadratures")
    assert labels(ax) == ("time (fs)", "variance over the ground state's")
    assert legend(ax) == {"squeezed", "stretched", "quantum"}
    points = np.stack([samples(ds, "x"), samples(ds, "p")], axis=-1)
    points -= points.mean(axis=0)
    _, directions = np.linalg.eigh(np.einsum("nti,ntj->tij", points, points))
    squares = np.einsum("nti,tij->jnt", points, directions) ** 2
    for name, square in zip(["squeezed", "stretched"], squares, strict=True):
        error = error_of(ds.red.quadratures(), name)
        same(measured(ax, name), (ds.time / FS, square.mean(axis=0), error))
    curves = sorted(lines(ax, "quantum"), key=lambda curve: curve[1, -1])
    for (times, variance), sign in zip(curves, [1, -1], strict=True):
        rate = GAMMA + sign * 0.01 * OMEGA / 2
        same(times[[0, -1]], [0, 20])
        same(variance / heat, GAMMA / rate + (1 - GAMMA / rate) * np.exp(-rate * times * FS))
    assert [1, 1] in [list(each.get_ydata()) for each in ax.lines]
    assert ax.get_yscale() == "log"
    assert ax.yaxis.get_major_formatter()(0.25) == "0.25"


def test_the_quadratures_have_no_theory_from_rest_or_without_a_modulation():
    for ds in (squeezing(initial="rest").isel(time=slice(1, None)), growth(2, 9)):
        assert legend(draw(ds, "quadratures")) == {"squeezed", "stretched"}


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_power_is_the_fields_work_and_larmors_radiation(dimensions):
    ds = growth(dimensions, 9)
    ax = draw(ds, "power_balance")
    assert labels(ax) == ("time (fs)", "power / (γħω₀/2)")
    larmor = OSC.charge**2 / (6 * np.pi * constants.epsilon_0 * constants.c**3)
    for name, watts in (
        ("absorbed", OSC.charge * ds.field * ds.p / OSC.mass),
        ("radiated", larmor * (OMEGA**2 * ds.x) ** 2),
    ):
        power = np.atleast_3d(watts).sum(axis=2) / (GAMMA * HBAR * OMEGA / 2)
        error = error_of(ds.red.power_balance("particle"), name, GAMMA * HBAR * OMEGA / 2)
        same(measured(ax, name), (ds.time / FS, power.mean(axis=0), error))
    same(line(ax, "ground state")[1], dimensions)


def test_the_power_in_a_magnetic_field_is_thinned_after_the_acceleration_is_taken():
    ds = magnetic(2, particles=30, sample_every=OSC.period / 18, duration=15 * FS)
    times, radiated, _ = measured(draw(ds, "power_balance"), "radiated")
    assert 200 < times.size <= 400
    kept = ds.sel(time=times * FS, method="nearest")
    (x, y), (u, v) = ([samples(kept, var, axis) for axis in (0, 1)] for var in "xp")
    vacuum = OSC.charge * kept.field.values / (OSC.mass * OMEGA**2 * SIGMA_X)
    acceleration = np.stack([0.5 * v - x, -0.5 * u - y], axis=-1) + vacuum
    same(radiated, (acceleration**2).sum(axis=2).mean(axis=0), rtol=2e-3)


# Signals


@pytest.mark.parametrize("var", LABELS)
def test_a_resolved_trajectory_is_a_line_through_the_samples_of_the_chosen_particle(var):
    ds = resolved()
    for particle, index in ((None, 0), (7, 2)):
        ax = draw(ds, "trajectory", var, particle)
        assert labels(ax) == ("time (fs)", LABELS[var])
        (path,) = ax.lines
        same(path.get_data(), (ds.time / FS, samples(ds, var)[index]))
        assert path.get_linestyle() == "-"
        assert not ax.collections


@pytest.mark.parametrize("var", ["x", "p", "field"])
def test_sparse_samples_are_dots_and_those_of_the_motion_lie_in_the_envelope(var):
    ds = resolved().isel(time=slice(None, None, 2))
    ax = draw(ds, "trajectory", var)
    (dots,) = ax.lines
    same(dots.get_data(), (ds.time / FS, samples(ds, var)[0]))
    assert (dots.get_linestyle(), dots.get_marker()) == ("None", ".")
    if var == "field":
        assert not ax.collections
    else:
        amplitude = samples(ds, "amplitude")[0]
        same(cut(*named(ax, "envelope"), ds.time / FS), (-amplitude, amplitude))


def test_a_long_trajectory_is_drawn_from_few_points_that_keep_its_extremes():
    ds = record(1, 0.0)
    ax = draw(ds, "trajectory")
    assert labels(ax) == ("time (ps)", LABELS["x"])
    (envelope,) = named(ax, "envelope")
    (ribbon,) = set(ax.collections) - {envelope}
    places = np.unique(ribbon.get_paths()[0].vertices[:, 0])
    assert 750 < places.size <= 1500
    starts = np.searchsorted(ds.time.values / PS, places - 1e-9)
    same(places, ds.time[starts] / PS)
    x, amplitude = samples(ds, "x")[0], samples(ds, "amplitude")[0]
    same(cut(ribbon, places), (np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)))
    same(cut(envelope, places)[1], np.maximum.reduceat(amplitude, starts))


@pytest.mark.parametrize(
    ("end", "number", "unit"),
    [
        (5e-17, 50, "as"),
        (1.5e-12, 1500, "fs"),
        (3e-12, 3, "ps"),
        (4e-8, 40, "ns"),
        (5e-6, 5, "µs"),
        (0.6, 600, "ms"),
        (7e3, 7000, "s"),
    ],
)
def test_the_time_is_in_the_unit_that_its_label_names(end, number, unit):
    slow = oscillator(omega0=1 / end, damping=False)
    ax = draw(quietly(slow, None, times=[0, end], initial=(slow.sigma_x, 0)), "trajectory")
    assert ax.get_xlabel() == f"time ({unit})"
    same(ax.lines[0].get_xdata(), [0, number])


@pytest.mark.parametrize(("temperature", "heat"), [(0.0, 1), (WARM, HEAT)])
def test_the_envelope_stands_beside_the_most_frequent_amplitude(temperature, heat):
    ds = record(1, temperature).isel(time=slice(None, None, 100))
    ax = draw(ds, "envelope", 3)
    assert labels(ax) == ("time (ps)", LABELS["amplitude"])
    (path,) = set(ax.lines) - {*named(ax, "peak of Rayleigh's density")}
    same(path.get_data(), (ds.time / PS, samples(ds, "amplitude")[3]))
    same(line(ax, "peak of Rayleigh's density")[1], heat**0.5)
    assert ax.get_ylim()[0] == 0


def coherence(values, lags):
    """|g₁| of complex samples over (particle, time), at these numbers of steps."""
    count = values.shape[1]
    products = sum(signal.correlate(row, row)[count - 1 :] for row in values)
    products = abs(products) / np.arange(count, 0, -1)
    return products[np.rint(lags).astype(int)] / products[0]


@pytest.mark.parametrize("var", ["x", "p"])
def test_the_coherence_of_each_axis_stands_beside_the_exponential(var):
    ds = record(2, 0.0)
    ax = draw(ds, "autocorrelation", var, 0.9 * PS)
    assert labels(ax) == ("lag (fs)", f"|g₁| of {var}")
    assert legend(ax) == {"axis = x", "axis = y", "exp(−γτ/2)", "1/e"}
    for axis, name in enumerate("xy"):
        lags, g1 = line(ax, f"axis = {name}")
        assert lags.size <= 1500
        same(lags[[0, -1]], [0, 900], atol=1)
        turning = samples(ds, "x", axis) + 1j * samples(ds, "p", axis)
        same(g1, coherence(turning, lags * FS / float(ds.time[1])), atol=2e-3)
    for lags, g1 in lines(ax, "exp(−γτ/2)"):
        same(g1, np.exp(-GAMMA * lags * FS / 2))
    same(line(ax, "1/e")[1], 1 / np.e)
    assert 0 == ax.get_ylim()[0] < 1 <= ax.get_ylim()[1] < 1.5


def test_the_coherence_of_the_field_stands_beside_the_sinc_of_its_band():
    ds = record(1, 0.0)
    ax = draw(ds, "autocorrelation", "field")
    assert labels(ax) == ("lag (fs)", "|g₁| of field")
    lags, g1 = line(ax, "simulated")
    analytic = signal.hilbert(samples(ds, "field"))
    same(g1, coherence(analytic, lags * FS / float(ds.time[1])), atol=2e-3)
    lags, g1 = line(ax, "|sinc(Δτ/2)|")
    half = 220 * GAMMA * lags[1:] * FS / 2
    same(g1, [1, *abs(np.sin(half) / half)])


@rough_spectrum
def test_the_curves_of_one_line_are_not_drawn_for_two():
    system = oscillator(tesla(0.05), dimensions=2)
    band = [(0.95 * OMEGA, 0.999 * OMEGA), (1.001 * OMEGA, 1.05 * OMEGA)]
    grid = {"sample_every": OSC.period / 2.3, "duration": 0.8 * PS}
    field = redxr.VacuumField(n_modes=300, band=band)
    ds = quietly(
        system, field, particles=10, seed=1, initial="steady", variables=EVERYTHING, **grid
    )
    ds = ds.compute().sel(axis="x")
    for var in ("x", "field"):
        assert legend(draw(ds, "autocorrelation", var)) == {"simulated", "1/e"}
    ax = draw(ds, "spectrum")
    assert legend(ax) == {"simulated"}
    same(line(ax, "simulated")[0][[0, -1]], [0.945, 1.055], atol=1e-3)
    assert not draw(ds.isel(time=slice(50)), "trajectory").collections


@pytest.mark.parametrize(("var", "temperature", "heat"), [("x", 0.0, 1), ("p", WARM, HEAT)])
def test_the_spectrum_holds_the_variance_under_the_lorentzian(var, temperature, heat):
    ds, width = record(1, temperature), GAMMA / OMEGA
    ax = draw(ds, "spectrum", var)
    assert labels(ax) == ("ω / ω₀", f"S ω₀ of {var} / σ²")
    assert ax.get_yscale() == "log"
    omega, density = line(ax, "simulated")
    same((omega[[0, -1]] - 1) / width, [-121, 121], atol=0.2)
    same(np.trapezoid(density, omega), samples(ds, var).var(), rtol=0.01)
    frequency, power = signal.periodogram(samples(ds, var), 1 / float(ds.time[1] * OMEGA))
    places = 1 + width * np.array([-10, -2, 2, 10])
    below = np.interp(places, 2 * np.pi * frequency, power.mean(axis=0).cumsum() * frequency[1])
    same(np.interp(places, omega, density.cumsum() * (omega[1] - omega[0])), below, 0, 0.015 * heat)
    same(line(ax, "Lorentzian"), (omega, heat * stats.cauchy.pdf(omega, 1, width / 2)))
    assert ax.get_ylim()[0] < density.max() / 1e4 < density.max() < ax.get_ylim()[1]
    assert ax.get_ylim()[1] < 100 * density.max()


def test_the_spectrum_of_the_field_is_the_vacuums_at_the_given_resolution():
    ax = draw(record(1, 0.0), "spectrum", "field", 2e-3 * OMEGA)
    assert labels(ax) == ("ω / ω₀", "S ω₀ of field ((V/m)²)")
    assert legend(ax) == {"simulated"}
    omega, density = line(ax, "simulated")
    same(np.diff(omega), 2e-3, rtol=0.01)
    vacuum = HBAR * (omega * OMEGA) ** 3 / (6 * np.pi**2 * constants.epsilon_0 * constants.c**3)
    inside = abs(omega - 1) < 0.05
    same(density[inside] / (vacuum[inside] * OMEGA), 1, rtol=0.03)


@rough_spectrum
def test_the_spectra_of_a_sweep_are_in_the_first_runs_units():
    def at(heavier):
        system = oscillator(mass=heavier * OSC.mass, charge=heavier**0.5 * OSC.charge)
        return run(system, particles=10, sample_every=3 * FS, duration=PS, variables=("x", "p"))

    ds = redxr.sweep(at, heavier=[1, 4]).compute()
    ax = draw(ds, "spectrum")
    for heavier, theory in zip([1, 4], lines(ax, "Lorentzian"), strict=True):
        omega, density = line(ax, f"heavier = {heavier}")
        same(np.trapezoid(density, omega), samples(ds.sel(heavier=heavier), "x").var(), rtol=0.02)
        same(theory, (omega, stats.cauchy.pdf(omega, 1, GAMMA / OMEGA / 2) / heavier))


# What all pictures share


@pytest.mark.parametrize("name", PICTURES)
def test_each_draws_on_the_given_axes_and_returns_what_it_drew(name):
    ds = suitable_for(name)
    ax = Figure().add_subplot()
    (earlier,) = ax.plot([], [])
    drawn = getattr(ds.red.plot, name)(ax=ax, **{"omega": 1e15} if name == "vacuum_map" else {})
    held = {*ax.lines, *ax.collections, *ax.patches, *ax.texts}
    assert {*drawn} - {ax.get_legend()} == held - {earlier}
    assert drawn
    assert not plt.get_fignums()
    ax.set_axis_off()  # ticks take most of the time
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=20)


def test_without_axes_a_picture_makes_its_own_figure():
    assert [snapshot(1, 0.0).red.plot.histogram()[0].figure.number] == plt.get_fignums()


def test_what_cannot_be_drawn_is_refused_with_a_remedy():
    for name in ("trajectory", "moments", "evolution"):
        with pytest.raises(ValueError, match="needs several times; give simulate sample_every="):
            draw(snapshot(1, 0.0), name)
    with pytest.raises(ValueError, match="particle=40 is not in this Dataset"):
        draw(growth(1, 9), "trajectory", particle=40)
    with pytest.raises(TypeError, match="is no Matplotlib Axes"):
        snapshot(1, 0.0).red.plot.histogram(ax=Figure())
    many = redxr.sweep(lambda copy: snapshot(1, 0.0), copy=range(13))
    with pytest.raises(ValueError, match="13 curves.*select up to 12"):
        draw(many, "histogram")


@pytest.fixture
def summary(tmp_path, monkeypatch):
    """The figure that `redxr plot` makes of a Dataset."""

    def figure_of(ds):
        figures, store = [], str(tmp_path / "run.zarr")
        ds.red.save(store)
        with monkeypatch.context() as patch:
            patch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
            patch.setattr(sys, "argv", ["redxr", "plot", store])
            patch.delitem(sys.modules, "redxr.__main__", raising=False)
            with pytest.raises(SystemExit, match="^0$"):
                runpy.run_module("redxr", run_name="__main__")
        (figure,) = figures
        assert [text.get_text() for text in figure.texts] == [store]
        return figure

    return figure_of


def panels(figure):
    return [(ax.get_title(), ax.get_ylabel()) for ax in figure.axes]


def test_the_summary_of_a_sweep_shows_its_end_and_its_last_run(summary):
    def at(temperature, seed):
        return run(temperature=temperature, seed=seed, times=[0, PS], variables=("x", "p"))

    ds = redxr.sweep(at, temperature=[0.0, WARM], seed=[1, 2])
    figure = summary(ds)
    last = "temperature = 1.102e+05 K, seed = 2\n"
    assert panels(figure) == [
        ("at the end", MOMENTS["energy"]),
        ("at the end", MOMENTS["sigma_x"]),
        *[(f"{last}ensemble at the last time", DENSITY)] * 2,
        (f"{last}first particle", LABELS["x"]),
        (f"{last}ensemble", MOMENTS["energy"]),
    ]
    end = ds.isel(time=-1).compute()
    for seed in (1, 2):
        energy = samples(end.sel(seed=seed), "energy").mean(axis=1)
        same(measured(figure.axes[0], f"seed = {seed}")[1], energy)
    for ax, var in zip(figure.axes[2:4], "xp", strict=True):
        centres, height, _ = measured(ax, "simulated")
        same(height, counted(samples(end.isel(temperature=1, seed=1), var), edges_around(centres)))


def test_the_summary_of_few_long_records_shows_their_coherence(summary):
    ds = run(particles=10, sample_every=3 * FS, duration=PS, variables=("x", "p"))
    assert panels(summary(ds)) == [
        *[("steady part", DENSITY)] * 2,
        ("first particle", LABELS["x"]),
        ("coherence", "|g₁| of x"),
        ("spectrum", "S ω₀ of x / σ²"),
    ]


def test_the_summary_of_a_short_record_of_the_field_shows_the_field(summary):
    figure = summary(run(particles=1, sample_every=FS, duration=10 * FS, variables="field"))
    assert panels(figure) == [
        ("steady part", f"{DENSITY} (m/V)"),
        ("first particle", LABELS["field"]),
    ]


def test_the_summary_of_a_modulation_shows_the_quadratures(summary):
    assert panels(summary(squeezing()))[3:] == [
        ("ensemble", MOMENTS["energy"]),
        ("ensemble", "variance over the ground state's"),
    ]
