"""Means, correlations and jackknives of any quantity, and their errors over many seeds."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import redxr
from tests.support import langevin
from tests.support.helpers import broad

WIDE = broad()
TRANSIENT = WIDE.transient_time
DS = langevin.dataset(7, 6, seed=1)


def product_squared(ds):
    return (ds.x * ds.p) ** 2


def run(particles, transients, seed, field=None, **arguments):
    times = TRANSIENT * (6 + np.arange(round(transients * 5.31)) / 5.31)
    field = field or redxr.ContinuousField(band=WIDE.band(60))
    arguments |= {"particles": particles, "seed": seed, "times": times}
    return redxr.simulate(WIDE, field, **arguments)


@given(particle=st.integers(2, 7), time=st.integers(100, 400))
def test_they_equal_numpys_in_any_chunks(particle, time):
    ds = DS.chunk(particle=particle, time=time)
    mean, lagged, ratio = dask.compute(
        ds.red.mean(product_squared),
        ds.red.correlation("x", lambda ds: ds.p**3, max_lag=9 * langevin.STEP),
        ds.red.jackknife(lambda ds: abs(ds.x).mean() / ds.x.std()),
    )
    np.testing.assert_allclose(mean, product_squared(DS).mean(), rtol=1e-9)
    np.testing.assert_allclose(mean.error, DS.red.mean(product_squared).error, rtol=1e-9)
    a, b = (each - each.mean() for each in (DS.x.values, DS.p.values**3))
    expected = [(a[:, : a.shape[1] - lag] * b[:, lag:]).mean() for lag in range(10)]
    np.testing.assert_allclose(lagged, expected, rtol=1e-7)
    np.testing.assert_allclose(ratio, abs(DS.x).mean() / DS.x.std())


def test_the_error_of_a_mean_is_the_scatter_of_the_particles():
    ds = langevin.dataset(32, 1, seed=2)
    for found in (ds.red.mean(ds.x**2), ds.red.jackknife(lambda ds: (ds.x**2).mean())):
        np.testing.assert_allclose(found.error, stats.sem((ds.x**2).mean("time").values))


def test_sorted_particles_keep_their_errors():
    ds = langevin.dataset(200, 1, seed=2).assign_coords(particle=np.arange(200))
    by_size = ds.sortby(ds.x.std("time"))
    for analyse in (
        lambda red: red.jackknife(lambda ds: ds.x.std()),
        lambda red: red.correlation("x"),
    ):
        np.testing.assert_allclose(analyse(by_size.red).error, analyse(ds.red).error, rtol=1e-6)


def test_two_times_is_the_covariance_over_particles():
    ds = redxr.simulate(
        WIDE, redxr.VacuumField(), particles=100, seed=1, times=np.array([0.1, 0.5, 2]) * TRANSIENT
    ).compute()
    found = ds.red.correlation("x", "p", two_times=True)
    expected = np.cov(ds.x.T, ds.p.T, ddof=0)[:3, 3:]
    np.testing.assert_allclose(found.transpose("time", "time_2"), expected, rtol=1e-7)


def test_a_quantity_is_a_name_an_array_or_a_function():
    ds = run(20, 3, 1).compute()
    energy = ds.red.energy()
    for analyse in (ds.red.mean, ds.red.correlation, lambda q: ds.red.histogram(q, 5, (0, 2e-18))):
        for quantity in (energy, lambda ds: ds.red.energy()):
            np.testing.assert_allclose(analyse(quantity), analyse("energy"))
    assert ds.red.mean(energy).units == "J"
    assert not ds.red.mean(ds.x**2).attrs.get("units")  # xarray would call it metres
    assert ds.red.mean("energy", "particle").dims == ("time",)


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (lambda ds: {"x": ds.x.std(), "p": float(ds.p.std())}, {"x", "x_error", "p", "p_error"}),
        (lambda ds: ds.red.moments()[["sigma_x"]], {"sigma_x", "sigma_x_error"}),
        (lambda ds: np.polyfit(ds.x.values.ravel(), ds.p.values.ravel(), 1), {"error"}),
        (lambda ds: (ds.x**2).mean("particle"), {"error"}),
    ],
)
def test_the_jackknife_takes_numbers_mappings_and_xarray_objects(function, names):
    found = DS.red.jackknife(function)
    found = found if isinstance(found, xr.Dataset) else xr.Dataset({"error": found.error.variable})
    assert {*found.data_vars} == names
    assert all((found[name] > 0).all() for name in names)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda red: red.mean(lambda ds: ds.x.values), "returned a ndarray"),
        (lambda red: red.mean(lambda ds: ds.x.mean()), "no particle or time left"),
        (lambda red: red.mean(DS.x[:3]), "3 values along 'particle'"),
        (lambda red: red.mean("y"), "'y'"),
        (lambda red: red.correlation("x", two_times=True, max_lag=1), "does not go with"),
        (lambda red: red.jackknife("x"), "cannot be called"),
        (lambda red: red.jackknife(lambda ds: None), "must return numbers"),
        (lambda red: red.jackknife(lambda ds: ds.x.mean("time")), "keeps the dimension"),
        (lambda red: red.jackknife(lambda ds: ds.x.values[:, 0]), "other shapes"),
    ],
)
def test_an_unfit_quantity_or_function_is_refused(attempt, words):
    with pytest.raises((TypeError, ValueError), match=words):
        attempt(DS.red)


def test_a_failure_in_a_function_says_where_it_arose():
    with pytest.raises(AttributeError) as caught:
        DS.red.mean(lambda ds: ds.velocity)
    assert "arose in quantity=" in caught.value.__notes__[0]


def test_an_error_that_cannot_be_known_is_nan_with_the_reason():
    short = DS.isel(particle=0)
    for found, words in [
        (short.red.mean(lambda ds: ds.x**2), "not many times as long"),
        (short.red.jackknife(lambda ds: ds.x.std()), "not many times as long"),
        (DS.red.jackknife(lambda ds: ds.x.max()), "no difference"),
    ]:
        assert np.isnan(found.error)
        assert words in found.error.comment


def test_the_jackknife_warns_of_diverged_particles():
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.01)])
    starts = np.linspace(1, 2, 8) * system.sigma_x
    ds = redxr.simulate(system, None, particles=8, duration=system.period, initial=(starts, 0))
    ds = ds.compute()
    ds.status[3], ds.x[3] = 1, np.nan  # which xarray's std skips without a word
    with pytest.warns(redxr.ValidityWarning, match="diverged"):
        ds.red.jackknife(lambda ds: ds.x.std())


def test_an_event_time_counts_once_and_says_who_is_left():
    def first_passages(transients):
        arguments = {"duration": transients * TRANSIENT, "sample_every": TRANSIENT / 4}
        field, level = redxr.ContinuousField(band=WIDE.band(60)), 2 * WIDE.sigma_x
        return redxr.simulate(
            WIDE, field, particles=60, seed=1, until=lambda x: x - level, **arguments
        ).compute()

    ds = first_passages(20)
    times = ds.event_time.isel(time=-1).values
    found = ds.red.mean("event_time")
    np.testing.assert_allclose([found, found.error], [times.mean(), stats.sem(times)])
    assert found.samples == ds.red.histogram("event_time").samples == 60
    left = (times > TRANSIENT).sum()
    with pytest.warns(redxr.ValidityWarning, match=f"{left} of 60 particles are still left"):
        first_passages(1).red.mean("event_time")


# The errors against the scatter from seed to seed.

SEEDS = 100
SOURCES = {
    "Langevin": lambda n, length, seed: langevin.dataset(n, length, seed, 2.1 * langevin.STEP),
    "continuum": lambda n, length, seed: run(n, length, seed).compute(),
    "shared directions": lambda n, length, seed: run(
        n, length, seed, redxr.VacuumField(n_modes=1500, band=WIDE.band(40), directions="shared")
    ).compute(),
}


def results(ds, decay_time):
    def decay(ds):
        g1 = abs(ds.red.autocorrelation(max_lag=decay_time))
        return np.polyfit(g1.lag / decay_time, np.log(g1), 1)[0]

    lag = {"lag": decay_time / 2, "method": "nearest"}
    density = ds.red.spectrum(resolution=0.5 / decay_time)
    centre = langevin.OMEGA if decay_time > 1e-6 else WIDE.omega0
    found = {
        "mean": ds.red.mean(lambda ds: abs(ds.x)),
        "fourth power": ds.red.mean(product_squared),
        "correlation": ds.red.correlation("x", max_lag=decay_time).isel(lag=0),
        "spectrum": density.sel(omega=centre, method="nearest"),
        "autocorrelation": ds.red.autocorrelation(max_lag=decay_time).sel(**lag),
        "width": ds.red.jackknife(lambda ds: ds.x.std()),
    }
    if ds.sizes["particle"] == 5:  # as it takes one analysis for each group
        found["fitted decay"] = ds.red.jackknife(decay)
    return {name: (each.values, each.error.values) for name, each in found.items()}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(fold|widens)")
@pytest.mark.parametrize(
    ("source", "particles", "length"),
    [
        ("Langevin", 1, 300),
        ("Langevin", 5, 60),
        ("Langevin", 300, 4),
        ("continuum", 5, 60),
        ("shared directions", 300, 3),
    ],
)
def test_each_error_is_within_30_percent_of_the_scatter(source, particles, length):
    decay_time = langevin.COHERENCE_TIME if source == "Langevin" else TRANSIENT
    found = [results(SOURCES[source](particles, length, seed), decay_time) for seed in range(SEEDS)]
    ratios = {}
    for name in found[0]:
        values, errors = map(np.array, zip(*(each[name] for each in found), strict=True))
        scatter = values.std(ddof=1) / (2**0.5 if np.iscomplexobj(values) else 1)
        assert np.isnan(errors).mean() < 0.25, name
        ratios[name] = round(float(np.nanmean(errors) / scatter), 2)
    print(ratios)
    # The scatter of so many seeds is itself uncertain, by 1/√(2n).
    assert max(abs(ratio - 1) for ratio in ratios.values()) < 0.3 + 1 / (2 * SEEDS) ** 0.5, ratios
