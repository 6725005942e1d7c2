"""Analyses, tables and pictures follow the true equilibrium and normal modes, or refuse."""

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import redxr
from redxr import Quartic, VacuumField, theory
from redxr.cli.results import printed, results_of
from tests.support.cli import command
from tests.support.helpers import (
    FIELD,
    OMEGA,
    OSC,
    broad,
    no_warning,
    oscillator,
    quietly,
    rough_spectrum,
    tesla,
    z_score,
)
from tests.support.wells import LENGTH, NEWTON, QUANTUM, as_advised, plane, polynomial

STIFF = polynomial(push=-6, spring=1.25)  # ω = 1.5, about x = −6/2.25
PUSHED = broad(redxr.Drive(omega=0, amplitude=-3 * NEWTON / broad().charge))


def steady_run(system, particles=64, samples=5.3):
    spacing = system.transient_time / samples
    return as_advised(system, particles=particles, seed=1, sample_every=spacing)


@pytest.mark.parametrize(("system", "centre", "omega"), [(STIFF, -6 / 2.25, 1.5), (PUSHED, -3, 1)])
def test_a_shifted_spring_has_its_own_envelope_and_ground_state(system, centre, omega):
    ds = steady_run(system, 256).compute().red.steady()
    slow, width = ds.red.envelope(complex=True), LENGTH / (2 * omega) ** 0.5
    x = centre * LENGTH + (slow * np.exp(-1j * omega * OMEGA * ds.time)).real
    assert abs(x - ds.x).max() < 1e-3 * width
    assert abs(slow.diff("time")).mean() < 0.7 * abs(slow).mean()  # it is slow
    assert z_score(ds.red.quadratures(("particle", "time")), "in_phase", 0.997) < 4
    edges = centre * LENGTH + np.linspace(-3, 3, 10) * width
    rebuilt = ds.red.reconstruction(edges)
    gaussian = np.diff(stats.norm.cdf(edges, centre * LENGTH, width)) / np.diff(edges)
    assert (abs(rebuilt - gaussian) < 4 * rebuilt.error).all()
    for var in ("x", "p", "energy", "amplitude"):
        assert ds.red.histogram(var).outside <= 2, var
    (line,) = (a for a in ds.red.plot.histogram() if a.get_label() == "quantum ground state")
    expected = stats.norm.pdf(line.get_xdata(), centre * 2**0.5, omega**-0.5)
    np.testing.assert_allclose(line.get_ydata(), expected, atol=1e-5)


def test_each_axis_of_an_anisotropic_spring_has_its_own_frequency():
    start = (np.array([1, 2]) * LENGTH, 0)
    ds = redxr.simulate(
        plane(across=3, damping=False), None, times=np.arange(9) * 1.3e-16, initial=start
    )
    slow = ds.red.envelope(complex=True).transpose(..., "axis").values / LENGTH
    np.testing.assert_allclose(slow, np.broadcast_to([1, 2], slow.shape), atol=1e-3)
    np.testing.assert_allclose(ds.sel(axis="y").red.envelope() / LENGTH, 2, atol=1e-3)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (plane(coupling=0.5), "do not lie along the axes"),
        (oscillator(tesla(1), dimensions=2), "magnetic field"),
        (polynomial(spring=-2, quartic=0.25), "several equilibria"),
        (polynomial(quartic=4, omega0=0), "not harmonic"),
    ],
)
def test_without_a_spring_along_each_axis_the_envelope_is_refused(system, words):
    ds = quietly(system, VacuumField(), seed=1, duration=1e-14, sample_every=1e-15)
    for analyse in (ds.red.envelope, ds.red.quadratures, lambda: ds.red.histogram("amplitude")):
        with pytest.raises(ValueError, match=words):
            analyse()


def test_the_envelope_of_a_strongly_anharmonic_motion_says_how_rough_it_is():
    with pytest.warns(redxr.ValidityWarning, match="departs by 3.% at the mean energy"):
        quietly(broad(Quartic(beta=0.1)), VacuumField()).red.envelope()


@pytest.mark.parametrize(
    ("system", "periods", "var"),
    [
        (broad(Quartic(beta=0.02)), 0.9, "x"),
        (broad(Quartic(beta=0.02)), 0.9, "p"),
        (broad(Quartic(beta=0.1)), 0.1, "x"),
        (STIFF, 2.3, "p"),
    ],
)
@rough_spectrum
def test_the_spectrums_integral_is_the_variance(system, periods, var):
    ds = as_advised(system, particles=16, seed=1, sample_every=periods * OSC.period).compute()
    total = ds.red.spectrum(var).integrate("omega")
    assert float(total / ds.red.steady()[var].var()) == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(
    ("system", "periods", "analysis"),
    [
        (broad(Quartic(beta=0.1)), 0.9, "spectrum"),
        (polynomial(wall=20), 0.2, "spectrum"),
        (broad(redxr.Drive(omega=3.3 * OMEGA, amplitude=1e9)), 0.3, "spectrum"),
        (broad(redxr.Drive(omega=7 * OMEGA, amplitude=1e9)), 1 / 12, "power_balance"),
        (polynomial(wall=20), 1 / 30, "power_balance"),
    ],
)
def test_a_motion_or_a_force_that_the_samples_would_fold_is_refused(system, periods, analysis):
    spacing, variables = periods * OSC.period, ("x", "p", "field")
    ds = as_advised(system, particles=30, sample_every=spacing, variables=variables)
    with pytest.raises(ValueError, match="too coarse.*sample_every="):
        getattr(ds.red, analysis)()


def test_slow_hopping_is_reported_without_computing(no_compute):
    system = polynomial(spring=-1.5, quartic=0.02)
    arguments = {"seed": 1, "sample_every": system.transient_time}
    with pytest.warns(redxr.ValidityWarning, match="several basins"):
        as_advised(system, initial=(5 * LENGTH, 0), **arguments).red.steady()
    as_advised(system, **arguments).red.steady()  # from the hilltop, both fill alike


@pytest.mark.parametrize("particles", [2, 64])
def test_heating_is_seen_in_memory_and_else_by_the_averages(particles, integrated):
    pump = redxr.Modulation(depth=0.0064, omega=2 * OMEGA)  # just above its threshold
    spacing = broad().transient_time / 2.1
    ds = quietly(
        broad(pump), VacuumField(n_modes=12_000), particles=particles, seed=1, sample_every=spacing
    )
    with dask.config.set(scheduler=pytest.fail):
        lazy = ds.red.steady()
        results = lazy.red.moments(), lazy.red.histogram(range=(-1, 1))
    for attempt in (*(result.compute for result in results), lambda: ds.compute().red.steady()):
        integrated.clear()
        with pytest.warns(redxr.ValidityWarning, match="not steady: the energy rises"):
            attempt()
        assert set(integrated.values()) == {1}


def test_steady_samples_are_not_called_drifting():
    system = broad(Quartic(beta=0.01))
    field = VacuumField(n_modes=3000)
    spacing = system.transient_time / 2
    ds = redxr.simulate(system, field, particles=600, seed=1, sample_every=spacing).compute()
    with no_warning():
        for size in (1, 3, 10, 40):
            for first in range(0, 15 * size, size):
                ds.isel(particle=slice(first, first + size)).red.steady()


def columns(table, row):
    line = next(line for line in table.splitlines() if line.startswith(row))
    return [float(word) for word in line.split()[-3:]]


def table_of(ds):
    """The command's table, which `redxr extend` cannot print without the code of a user's force."""
    return printed(results_of(ds))


def test_an_archive_of_a_users_wall_shows_both_references(tmp_path):
    system = polynomial(wall=20)
    stored = as_advised(system, particles=64, seed=1).red.save(tmp_path / "wall.zarr")
    table = table_of(stored)
    assert table.splitlines()[1].split()[2:] == ["quantum", "classical", "this", "field"]
    quantum, classical, in_band = np.divide(columns(table, "energy/"), 2)
    assert (quantum, classical) == pytest.approx((0.5476, 1.008), abs=1e-3)
    assert z_score(stored.red.moments().compute(), "energy", in_band * QUANTUM) < 4
    assert columns(table, "σₓ (m)")[1] / LENGTH == pytest.approx(0.884, abs=1e-3)

    drawn = {artist.get_label(): artist for artist in stored.red.plot.histogram()}
    x, density = drawn["classical theory"].get_data()
    expected = theory.weak_damping(system)
    heights = np.interp(x * OSC.sigma_x, expected.x, expected.x_density) * OSC.sigma_x
    np.testing.assert_allclose(density, heights, atol=3e-3)
    x, density = drawn["quantum ground state"].get_data()
    mean = np.trapezoid(x * density, x)
    assert np.trapezoid((x - mean) ** 2 * density, x) ** 0.5 == pytest.approx(0.6485 * 2**0.5, 2e-3)
    command("plot", tmp_path / "wall.zarr")


def test_a_sweep_shows_both_references():
    betas = [0.2, 0.05, 0.1]
    ds = redxr.sweep(
        lambda beta: quietly(broad(Quartic(beta=beta)), FIELD, particles=30, duration=1e-15),
        beta=betas,
    )
    drawn = {a.get_label(): a for a in ds.red.plot.moments(ax=plt.subplots()[1])}
    curves = [drawn[name].get_data() for name in ("classical theory", "quantum equilibrium")]
    np.testing.assert_allclose(
        [np.interp(sorted(betas), *curve) for curve in curves],
        [[0.5401, 0.5777, 0.6425], [0.5326, 0.5591, 0.6024]],
        atol=4e-4,
    )


def test_coupled_springs_have_the_quantum_widths_in_their_table():
    system = plane(across=0.3, coupling=0.6)
    table = table_of(quietly(system, VacuumField(), particles=30, duration=1e-15))
    width = next(line for line in table.splitlines() if line.startswith("σₓ (m)")).split()[-1]
    assert float(width) / theory.equilibrium(system).sigma_x == pytest.approx(1, abs=1e-4)


def test_higher_moments_stand_beside_those_of_the_true_state():
    def beside(system, **selection):
        ds = quietly(system, VacuumField(), particles=30, duration=1e-15)
        return ds.sel(selection).red.higher_moments(orders=[1, 2, 4]).boyer.values

    shifted = stats.norm(-3 * 2**0.5)
    np.testing.assert_allclose(beside(PUSHED), [shifted.moment(n) for n in (1, 2, 4)], rtol=1e-9)
    np.testing.assert_allclose(beside(plane(across=3)), [[0, 1, 3], [0, 0.5, 0.75]], atol=1e-6)
    assert beside(broad(Quartic(beta=0.1)))[1] == pytest.approx(2 * 0.6423**2, abs=3e-4)
    assert np.isnan(beside(plane(henon=0.1))).all()


def test_the_ground_state_is_sought_about_the_equilibrium_and_not_found_without_damping():
    assert as_advised(PUSHED, particles=2000, seed=1).red.ground_state_test().agrees
    for field in (FIELD, None):
        ds = redxr.simulate(oscillator(damping=False), field, particles=200, seed=1, duration=2e-12)
        assert ds.red.ground_state_test().p_value < 1e-6


@pytest.mark.slow
def test_few_particles_on_a_users_spring_do_not_get_the_bare_springs_errors():
    ds = steady_run(STIFF, 600).compute().red.steady()
    groups = [ds.isel(particle=slice(first, first + 6)).red.moments() for first in range(0, 600, 6)]
    values, errors = np.array([(g.sigma_x, g.sigma_x_error) for g in groups]).T
    assert 0.7 < values.std() / np.mean(errors**2) ** 0.5 < 1.3


@pytest.mark.usefixtures("no_summary_picture")
def test_the_table_counts_the_escapes(path):
    system = broad(Quartic(beta=-0.04))
    ds = as_advised(system, particles=64, seed=1, duration=2 * system.transient_time)
    escaped = int(ds.red.save(path).x.isnull().sum())
    result = command("extend", path)
    assert f"Of 64 particles, {escaped} escaped." in result.stdout
    assert "have escaped" in result.stderr


def test_samples_in_step_with_a_drive_are_no_average_over_time():
    system = broad(redxr.Drive(omega=7 * OMEGA, amplitude=1e9))
    in_step, apart = (
        redxr.simulate(system, VacuumField(), sample_every=n * OSC.period) for n in (1, 1.03)
    )
    apart.red.moments()
    in_step.red.moments("particle")
    for analyse in (in_step.red.moments, in_step.red.histogram):
        with pytest.warns(redxr.ValidityWarning, match="keep step with a coherent motion"):
            analyse()


def test_a_free_axis_is_never_steady():
    system = plane(along=1, omega0=0)
    with pytest.warns(redxr.ValidityWarning, match="along y, where it keeps spreading"):
        as_advised(system, sample_every=system.transient_time).red.steady()
