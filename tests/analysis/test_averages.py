"""Distributions and averages, against NumPy and the ground state."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import redxr
from redxr import simulate
from redxr.analysis.kernels import stretch_histograms, stretch_sums
from tests.support.helpers import (
    FIELD,
    GROUND,
    OMEGA,
    OSC,
    broad,
    oscillator,
    quietly,
    rough_spectrum,
    tesla,
    z_score,
)

WIDE = broad()
ANALYSES = {
    "histogram": lambda red: red.histogram(),
    "histogram in time": lambda red: red.histogram("energy", 11, dim="particle"),
    "histogram of each": lambda red: red.histogram("amplitude", 11, dim="time"),
    "phase_space": lambda red: red.phase_space(9),
    "moments": lambda red: red.moments(),
    "moments in time": lambda red: red.moments("particle"),
    "higher_moments": lambda red: red.higher_moments(),
    "ground_state_test": lambda red: red.ground_state_test(),
    "envelope": lambda red: red.envelope(complex=True),
    "quadratures": lambda red: red.quadratures(),
    "power_balance": lambda red: red.power_balance(),
    "reconstruction": lambda red: red.reconstruction(11),
    "autocorrelation": lambda red: red.autocorrelation(),
    "coherence_time": lambda red: red.coherence_time(),
    "spectrum": lambda red: red.spectrum(),
    "spectrum of the energy": lambda red: red.spectrum("energy"),
    "mean": lambda red: red.mean("energy"),
    "mean of a function": lambda red: red.mean(lambda ds: abs(ds.x).assign_attrs(units="nm")),
    "correlation": lambda red: red.correlation("x", "p"),
    "correlation at two times": lambda red: red.correlation("x", two_times=True),
    "jackknife": lambda red: red.jackknife(lambda ds: ds.red.moments().sigma_x),
}


def small(seed=1, **arguments):
    return simulate(
        WIDE,
        redxr.VacuumField(n_modes=1000, band=WIDE.band(60)),
        particles=6,
        seed=seed,
        sample_every=WIDE.transient_time / 7,
        initial="steady",
        variables=("x", "p", "field"),
        **arguments,
    )


def assert_same(first, second):
    first, second = (
        r.to_dataset(name="value") if isinstance(r, xr.DataArray) else r for r in (first, second)
    )
    first, second = first.compute(), second.compute()
    for name in [*first.data_vars, *({"error", "outside"} & set(first.coords))]:
        a, b = first[name].values * 1.0, second[name].transpose(*first[name].dims).values * 1.0
        assert (np.isnan(a) == np.isnan(b)).all(), name
        a, b = np.nan_to_num(a), np.nan_to_num(b)
        assert abs(a - b).max() <= 1e-7 * abs(a).max(), name


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return small().red.save(tmp_path_factory.mktemp("analysis") / "run.zarr")


@pytest.mark.parametrize("name", ANALYSES)
@rough_spectrum
def test_lazy_with_units_and_the_same_everywhere(name, stored):
    analyse = ANALYSES[name]
    with dask.config.set(scheduler=pytest.fail):
        lazy, from_archive = (
            analyse(small(chunks={"particle": 4, "time": 97}).red),
            analyse(stored.red),
        )
        swept = analyse(redxr.sweep(lambda draw: small(draw), draw=[2, 1]).red)
    eager = analyse(small().compute().red)
    assert dask.is_dask_collection(lazy)
    assert not dask.is_dask_collection(eager)
    for array in eager.values() if isinstance(eager, xr.Dataset) else [eager]:
        assert array.attrs["units"]
    for other in (dask.compute(lazy)[0], from_archive, swept.sel(draw=1)):
        assert_same(eager, other)


@given(particle=st.integers(1, 6), time=st.integers(30, 400), bins=st.integers(1, 40))
def test_histogram_and_moments_equal_numpys(particle, time, bins):
    ds = small().compute().chunk(particle=particle, time=time)
    x, p = ds.x.values.ravel(), ds.p.values.ravel()
    limits = (-1.5 * OSC.sigma_x, 2 * OSC.sigma_x)
    counts, edges = np.histogram(x, bins, limits)
    density, found = dask.compute(ds.red.histogram("x", bins, limits), ds.red.moments())
    np.testing.assert_allclose(density * np.diff(edges) * x.size, counts, atol=1e-6)
    assert (density.outside, density.samples) == (x.size - counts.sum(), x.size)
    energy = (p**2 / OSC.mass + OSC.mass * OMEGA**2 * x**2).mean() / 2
    np.testing.assert_allclose(
        [found.mean_x, found.sigma_x, found.sigma_p, found.energy, found.excess_kurtosis],
        [x.mean(), x.std(), p.std(), energy, stats.kurtosis(x)],
        rtol=1e-8,
    )


def test_phase_space_equals_numpys():
    ds = small().compute()
    limits = np.outer([OSC.sigma_x, OSC.sigma_p], [-2, 1])
    counts = np.histogram2d(ds.x.values.ravel(), ds.p.values.ravel(), 7, limits)[0]
    found = ds.red.phase_space(7, limits)
    cell = np.diff(limits).prod() / 49
    np.testing.assert_allclose(found * cell * ds.x.size, counts, atol=1e-6)
    assert found.outside == ds.x.size - counts.sum()


def test_the_means_of_a_far_displaced_ensemble():
    spread = np.array([-1, 1])
    start = ((1e3 + spread) * OSC.sigma_x, (-5e3 + spread) * OSC.sigma_p)
    found = simulate(OSC, None, particles=2, times=[0], initial=start).red.moments().compute()
    np.testing.assert_allclose([found.mean_x, found.mean_p], np.mean(start, axis=1))


def test_samples_on_an_edge_are_binned_as_numpy_bins_them():
    edges = np.linspace(-0.7, 1.1, 48) * OSC.sigma_x
    ds = simulate(OSC, None, particles=edges.size, times=[0])
    density = ds.assign(x=(ds.x.dims, edges[:, None])).red.histogram("x", edges).compute()
    counts = np.histogram(edges, edges)[0]
    np.testing.assert_allclose(density * np.diff(edges) * edges.size, counts)


@given(st.lists(st.integers(-40, 40), min_size=2, max_size=9, unique=True), st.integers(0, 99))
def test_uneven_bins_count_each_stretch_as_numpy_does(points, seed):
    edges, starts = np.sort(points) / 7, np.array([0, 1, 70])
    pool = np.append(np.arange(-45, 45) / 7, [np.nan, np.inf, -np.inf])
    values = np.random.default_rng(seed).choice(pool, (2, 200))
    found, sums = stretch_histograms(values, starts, edges), stretch_sums(values, starts, 2.0, True)
    for row, stretch in np.ndindex(2, 3):
        part = np.split(values[row], starts[1:])[stretch]
        finite = part[np.isfinite(part)]
        counts = np.histogram(finite, edges)[0]
        expected = [*counts, finite.size - counts.sum(), part.size - finite.size]
        assert found[row, stretch].tolist() == expected
        assert sums[row, stretch] == pytest.approx(4 * finite @ finite)


def test_slices_without_a_dimension():
    ds = small().compute()
    assert_same(ds.isel(time=-1).red.moments(), ds.isel(time=[-1]).red.moments())
    assert_same(ds.isel(particle=2).red.moments(), ds.red.moments("time").isel(particle=2))
    assert_same(ds.isel(particle=2).red.histogram(), ds.isel(particle=[2]).red.histogram())
    assert ds.isel(particle=2).red.modes().equals(ds.red.modes(2))


@pytest.mark.parametrize("chunks", [{"particle": 500}, {"particle": 500, "time": 2}])
def test_a_histogram_and_moments_together_integrate_each_chunk_once(integrated, chunks):
    ds = simulate(OSC, FIELD, particles=2000, seed=1, times=np.arange(1, 5) * 5e-13, chunks=chunks)
    dask.compute(ds.red.histogram(), ds.red.histogram("p", dim="particle"), ds.red.moments())
    assert set(integrated.values()) == {1}


def test_a_far_displaced_ensemble_keeps_its_digits():
    def moments(x0):
        ds = quietly(
            OSC, FIELD, particles=3000, seed=1, times=[OSC.transient_time], initial=(x0, 0)
        )
        return ds.red.moments()[["sigma_x", "excess_kurtosis", "excess_kurtosis_error"]]

    assert_same(moments(0), moments(1e5 * OSC.sigma_x))


@pytest.mark.parametrize(
    ("system", "arguments"),
    [
        (oscillator(damping=False), {}),
        (oscillator(redxr.Drive(omega=OMEGA, amplitude=2e6)), {}),
        (
            oscillator(redxr.Pulse(omega=OMEGA, amplitude=5e-9)),
            {"duration": 1e-13, "initial": "steady"},
        ),
        (
            oscillator(redxr.Modulation(depth=0.01, omega=2 * OMEGA)),
            {"duration": 8e-14, "initial": "steady"},
        ),
        (OSC, {"duration": 1e-14, "initial": (40 * OSC.sigma_x, 0)}),
        (oscillator(tesla(2), dimensions=2), {}),
        (oscillator(tesla(1), dimensions=2, omega0=0), {}),
    ],
)
def test_default_edges_suit_the_run(system, arguments):
    ds = simulate(system, redxr.VacuumField(), particles=500, seed=1, **arguments).compute()
    for var in ("x", "p", "energy"):
        density = ds.red.histogram(var)
        assert density.outside.max() <= 5
        assert (
            abs(density[f"{var}_bin"]).where(density > 0).max() > 0.1 * density[f"{var}_bin"].max()
        )


def test_samples_beyond_default_edges_and_nan_are_reported():
    ds = small().compute()
    with pytest.warns(redxr.ValidityWarning, match="outside the default bins"):
        ds.assign(x=ds.x * 10).red.histogram()
    gap = ds.where(ds.particle != 3)
    for analyse in (gap.red.histogram, gap.red.moments, gap.isel(time=0).red.histogram):
        with pytest.warns(redxr.ValidityWarning, match="left out, as they are NaN"):
            found = analyse()
        assert found.excluded * 5 == found.samples


def test_higher_moments_meet_boyers_and_the_test_tells_the_difference():
    field = redxr.VacuumField(amplitudes="gaussian", directions="averaged")
    ds = simulate(OSC, field, particles=5000, seed=1, times=[2e-13, 5e-12]).compute()
    found = ds.isel(time=1).red.higher_moments(orders=range(1, 7))
    assert found.boyer.values.tolist() == [0, 1, 0, 3, 0, 15]
    assert z_score(found, "moment", found.boyer.values) < 4
    assert ds.red.ground_state_test("particle").agrees.values.tolist() == [False, True]


def test_the_envelope_carries_the_motion_also_in_sparse_samples():
    dense = simulate(OSC, FIELD, seed=1, sample_every=OSC.period / 20, initial="steady").compute()
    slow = dense.red.envelope(complex=True)
    assert abs((slow * np.exp(-1j * OMEGA * dense.time)).real - dense.x).max() < 1e-9 * OSC.sigma_x
    crests = abs(dense.x).coarsen(time=20, boundary="trim").max()
    sparse = dense.isel(time=slice(10, crests.size * 20, 20)).red.envelope()
    assert abs(crests.values - sparse.values).max() < 0.05 * OSC.sigma_x


@pytest.mark.parametrize("forces", [(), (redxr.Quartic(beta=0.01),)])
def test_absorbed_and_radiated_power_balance(forces):
    system = broad(*forces)
    ds = simulate(
        system,
        redxr.VacuumField(n_modes=1000),
        particles=64,
        seed=1,
        sample_every=system.period / 12,
        variables=("x", "p", "field"),
        chunks={"time": 4000},
    )
    found = ds.red.steady().red.power_balance().compute()
    assert z_score(found, "net", 0) < 4
    assert found.net_error < 0.1 * found.radiated
    if not forces:
        assert z_score(found, "radiated", system.linewidth * GROUND) < 4


def test_the_rebuilt_density_is_the_gaussian():
    ds = simulate(OSC, redxr.VacuumField(n_modes=20_000), particles=20, seed=1, sample_every=1e-13)
    edges = np.linspace(-3, 3, 16) * OSC.sigma_x
    rebuilt = ds.red.reconstruction(edges).compute()
    gaussian = np.diff(stats.norm.cdf(edges, scale=OSC.sigma_x)) / np.diff(edges)
    assert (abs(rebuilt - gaussian) < 4 * rebuilt.error).all()
    assert (rebuilt.error < 0.03 * gaussian.max()).all()
    amplitudes = ds.red.decorrelated().red.envelope().values.ravel()
    assert stats.kstest(amplitudes / OSC.sigma_x, "rayleigh").pvalue > 1e-4


def test_sections_are_double_peaked():
    ds = simulate(OSC, redxr.VacuumField(), seed=1, sample_every=OSC.period / 20)
    sections = ds.red.sections(5, bins=201).compute().isel(particle=0)
    largest = sections.isel(section=sections.amplitude.argmax("section"))
    peak = abs(largest.idxmax("x_bin")) / largest.amplitude
    assert 0.75 < peak < 1.1
    assert largest.sel(x_bin=0, method="nearest") < 0.6 * largest.max()
    assert np.diff(sections.start).min() >= 3 * OSC.transient_time


def test_steady_drops_the_transient():
    ds = simulate(OSC, FIELD, seed=1, sample_every=1e-14)
    assert float(ds.red.steady().time[0]) / OSC.transient_time == pytest.approx(5, abs=0.04)
    assert small().red.steady().sizes == small().sizes
    with pytest.raises(ValueError, match=r"lasts until 1\.6e-12 s"):
        ds.isel(time=slice(100)).red.steady()


@pytest.mark.parametrize(
    ("analyse", "words"),
    [
        (lambda ds: ds[["x"]].red.envelope(), "needs 'p'"),
        (lambda ds: ds[["x", "p"]].red.power_balance(), "needs 'field'.*variables="),
        (lambda ds: ds.reset_coords(drop=True).drop_attrs().red.energy(), "run's parameters"),
        (lambda ds: ds.assign_coords(mass=1.0).red.moments(), "'mass' contradicts"),
        (lambda ds: ds.red.histogram("enrgy"), "did you mean 'energy'"),
        (lambda ds: ds.red.histogram(bins=0), "bins=0"),
        (lambda ds: ds.red.histogram(range=(1, 0)), "range"),
        (lambda ds: ds.red.moments("particles"), "did you mean 'particle'"),
        (lambda ds: ds.isel(time=slice(0)).red.moments(), "empty"),
        (lambda ds: ds.red.modes(6), "particle=6"),
        (lambda ds: ds.red.angular_momentum(), "dimensions=2"),
        (lambda ds: ds.red.sections(), "too coarse"),
    ],
)
def test_an_analysis_names_what_it_lacks(analyse, words):
    with pytest.raises(ValueError, match=words):
        analyse(small())


def test_steady_waits_for_a_late_jolt_and_for_a_far_start():
    def first(system, **arguments):
        ds = simulate(system, redxr.VacuumField(), seed=1, sample_every=1e-14, **arguments)
        return float(ds.red.steady().time[0]) / OSC.transient_time

    jolt = redxr.Modulation(depth=0.001, omega=2 * OMEGA, stop=2 * OSC.transient_time)
    assert first(oscillator(jolt)) == pytest.approx(2 + 5, abs=0.04)
    far = np.exp(4) * 2**0.5 * OSC.sigma_x
    assert first(OSC, initial=(far, 0)) == pytest.approx(4 + 5, abs=0.04)


def test_the_steady_part_of_a_sweep_waits_for_its_slowest_run():
    def at(mass):
        return simulate(oscillator(mass=mass), FIELD, seed=1, duration=2e-12, sample_every=1e-14)

    ds = redxr.sweep(at, mass=[0.9 * OSC.mass, OSC.mass])
    assert float(ds.red.steady().time[0]) / OSC.transient_time == pytest.approx(5, abs=0.04)


@rough_spectrum
def test_single_precision_gives_the_same_energy_and_spectrum():
    ds = small().compute()
    for analyse in (lambda red: red.energy(), lambda red: red.spectrum("p")):
        expected = analyse(ds.red)
        assert abs(analyse(ds.astype("float32").red) - expected).max() < 1e-6 * expected.max()


def test_theory_follows_a_selection_of_axes():
    ds = simulate(oscillator(dimensions=3), FIELD, seed=1)
    assert ds.sel(axis="x").red.expectation().energy.item() / GROUND == pytest.approx(
        0.99518, abs=1e-5
    )
    bent = simulate(oscillator(tesla(0.5), dimensions=3), redxr.VacuumField())
    with pytest.raises(ValueError, match="all its axes"):
        bent.sel(axis="z").red.expectation()


def test_merged_seeds_average_their_shared_directions():
    field = redxr.VacuumField(n_modes=500, directions="shared")
    merged = redxr.merge([simulate(OSC, field, particles=1000, seed=seed) for seed in range(16)])
    assert float(merged.red.moments().energy_error) / GROUND == pytest.approx(0.17 / 4, rel=0.2)


def test_concatenation_cannot_mix_or_repeat_runs_unseen():
    runs = [
        simulate(oscillator(omega0=omega0), FIELD, particles=40, seed=seed, times=[1e-13]).compute()
        for seed, omega0 in enumerate((1e16, 2e16))
    ]
    mixture = pytest.warns(redxr.ValidityWarning, match="their mixture")
    with mixture, pytest.raises(ValueError, match="mixes systems"):
        xr.concat(runs, "particle", coords="different", compat="equals").red.moments()
    for dim, words in (("run", "only the first run's"), ("particle", "40 particles repeat")):
        joined = xr.concat(runs, dim, data_vars="all", coords="minimal", compat="override")
        with pytest.warns(redxr.ValidityWarning, match=words):
            joined.red.moments()


@pytest.mark.parametrize(
    ("analyse", "words"),
    [
        (lambda ds: ds.sel(time=slice(100, 200)).red.histogram(), "empty; give seconds"),
        (lambda ds: ds.assign_coords(time=ds.time * 1e15).red.steady(), "not in seconds"),
        (lambda ds: ds.isel(time=slice(None, None, -1)).red.decorrelated(), "not rising"),
    ],
)
def test_times_that_would_mislead_are_refused(analyse, words):
    with pytest.raises(ValueError, match=words):
        analyse(small())
