"""Analyses of data that redxr did not make, against a Langevin oscillator from SciPy."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import redxr
from tests.support import langevin
from tests.support.helpers import OSC
from tests.support.langevin import COHERENCE_TIME, GAMMA, OMEGA, SIGMA, STEP

DS = langevin.dataset(6, 60, seed=1)
LONG = langevin.dataset(1, 2000, seed=2).isel(particle=0)
MANY = langevin.dataset(300, 30, seed=3)
ANALYSES = ["histogram", "envelope", "coherence_time", "autocorrelation", "spectrum", "moments"]
FORMS = {
    "lazy": lambda ds: ds.chunk(particle=4, time=900),
    "without p": lambda ds: ds[["x"]],
    "transposed": lambda ds: ds.transpose(),
    "float32": lambda ds: ds.astype("float32").assign_coords(time=ds.time.astype("float32")),
    "dates": lambda ds: ds.assign_coords(
        time=pd.Timestamp("2020-01-01") + pd.to_timedelta(ds.time.values, "s")
    ),
    "nm and ms": lambda ds: ds.assign(x=(ds.x * 1e9).assign_attrs(units="nm")).assign_coords(
        time=(ds.time * 1e3).assign_attrs(units="ms")
    ),
    "from arrays": lambda ds: redxr.from_arrays(ds.x.values, ds.time.values),
    "from Dask": lambda ds: redxr.from_arrays(da.from_array(ds.x.values, (2, 999)), ds.time.values),
}


def within_errors(found, expected, errors=4):
    assert (abs(found - expected) <= errors * found.error).all()


@pytest.mark.parametrize("ds", [LONG, MANY], ids=["one record", "many"])
def test_the_line_its_width_and_the_coherence_time(ds):
    time = ds.red.coherence_time()
    within_errors(time, COHERENCE_TIME)
    assert time.error < 0.04 * time
    found = ds.red.spectrum().sel(omega=slice(OMEGA - 4 * GAMMA, OMEGA + 4 * GAMMA))

    def line(omega, height, centre, width):
        return height / ((centre**2 - omega**2) ** 2 + (width * omega) ** 2)

    guess = (2 / np.pi * GAMMA * OMEGA**2, 1.02 * OMEGA, 2 * GAMMA)
    weights = langevin.density(found.omega) / SIGMA**2
    _, centre, width = optimize.curve_fit(line, found.omega, found / SIGMA**2, guess, weights)[0]
    assert centre == pytest.approx(OMEGA, abs=0.05 * GAMMA)
    assert width == pytest.approx(GAMMA, rel=0.1)  # of which the window and the record add 5%


@pytest.mark.parametrize("ds", [LONG, MANY], ids=["one record", "many"])
def test_the_width_the_covariance_and_the_envelope(ds):
    found = ds.red.moments()
    assert abs(found.sigma_x - SIGMA) < 4 * found.sigma_x_error < 0.06 * SIGMA
    covariance = ds.red.correlation("x", max_lag=COHERENCE_TIME)
    within_errors(covariance, langevin.covariance(covariance.lag))
    amplitude = ds.red.envelope()
    assert amplitude.carrier == pytest.approx(OMEGA, abs=GAMMA / 5)
    from_momentum = np.hypot(ds.x, ds.p / (langevin.MASS * OMEGA))
    assert (amplitude - from_momentum).std() < 0.15 * SIGMA  # they differ by √(γ/ω) in the wings


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ANALYSES)
def test_the_form_of_the_samples_does_not_matter(name, form):
    expected, found = (getattr(ds.red, name)().compute() for ds in (DS, FORMS[form](DS)))
    if name == "moments":
        expected, found = (
            each[["sigma_x", "sigma_x_error"]].to_array() for each in (expected, found)
        )
    np.testing.assert_allclose(
        found.transpose(*expected.dims), expected, atol=1e-4 * float(abs(expected).max())
    )
    assert len(redxr.table(found))


@pytest.mark.parametrize("name", [*ANALYSES, "phase_space", "trajectory", "evolution"])
def test_a_picture_draws_the_samples_and_no_theory(name):
    ax = getattr(DS.red.plot, name.replace("coherence_time", "autocorrelation"))()[0].axes
    assert {*ax.get_legend_handles_labels()[1]} <= {"samples", "1/e"}
    assert ax.has_data()


def test_another_name_and_unit():
    volts = xr.Dataset({"signal": (DS.x * 1e8).assign_attrs(units="V")})
    assert volts.red.coherence_time("signal") == pytest.approx(float(DS.red.coherence_time()))
    assert volts.red.spectrum("signal").units == "V² s/rad"
    assert volts.red.histogram("signal").units == "1/V"
    assert volts.red.envelope(var="signal").units == "V"
    with pytest.raises(ValueError, match=r"needs 'x'.*rename"):
        volts.red.moments()


@given(st.integers(0, 99), st.floats(-20, 20), st.floats(-1e6, 1e6))
def test_a_snapshot_has_numpys_moments_at_any_scale_and_offset(seed, power, offset):
    x = (np.random.default_rng(seed).exponential(size=200) + offset) * 10**power
    ds = xr.Dataset({"x": ("particle", x)})
    found, density = ds.red.moments(), ds.red.histogram(bins=7)
    np.testing.assert_allclose(
        [found.mean_x, found.mean_x_error, found.sigma_x, found.excess_kurtosis],
        [x.mean(), stats.sem(x), x.std(), stats.kurtosis(x)],
        rtol=1e-6,
    )
    assert density.outside == 0


@pytest.mark.parametrize("name", ["envelope", "coherence_time", "autocorrelation", "spectrum"])
@pytest.mark.parametrize(
    ("ds", "words"),
    [
        (DS.isel(time=slice(None, None, 40)), "too sparse"),
        (DS.isel(time=slice(None, None, 7)), "against its momentum"),
        (DS.drop_isel(time=[5, 900]), "evenly spaced"),
        (DS.isel(time=0), "at least 16 samples"),
        (DS.drop_vars("time"), "needs 'time'"),
        (DS * 0, "constant"),
    ],
)
def test_samples_that_cannot_serve_are_refused(name, ds, words):
    with pytest.raises(ValueError, match=words):
        getattr(ds.red, name)()


def test_one_record_has_no_averages_at_each_time():
    with pytest.raises(ValueError, match="over the particles needs several"):
        LONG.red.plot.moments()


def test_white_noise_on_a_line_is_warned_of():
    noise = np.random.default_rng(0).normal(0, SIGMA / 2, LONG.x.shape)
    with pytest.warns(redxr.ValidityWarning, match=r"about (19|20|21)% .* white noise"):
        LONG.assign(x=LONG.x + noise).red.coherence_time()


def test_lazy_samples_give_lazy_averages():
    lazy = FORMS["from Dask"](DS)
    with dask.config.set(scheduler=pytest.fail):
        results = [lazy.red.moments(), lazy.red.mean("x"), lazy.red.correlation("x")]
        results.append(lazy.red.jackknife(lambda ds: ds.x.std()))
    assert all(map(dask.is_dask_collection, results))


def test_a_system_adds_its_analyses_and_theory(tmp_path):
    run = redxr.simulate(OSC, redxr.VacuumField(), particles=400, seed=1).compute()
    ds = redxr.from_arrays(run.x.values, run.time.values, run.p.values, system=OSC)
    np.testing.assert_allclose(ds.red.energy(), run.red.energy())
    np.testing.assert_allclose(ds.red.envelope(), run.red.envelope())
    assert ds.red.ground_state_test().agrees
    assert not ds.assign(x=ds.x * 1.3).red.ground_state_test().agrees
    labels = ds.red.plot.histogram()[0].axes.get_legend_handles_labels()[1]
    assert "quantum ground state" in labels
    stored = ds.red.save(tmp_path / "own.zarr")
    xr.testing.assert_allclose(stored.red.moments().compute(), ds.red.moments())


def test_a_system_does_not_lend_its_linewidth_to_the_samples():
    bead = redxr.Oscillator(omega0=OMEGA, mass=langevin.MASS)  # which hardly radiates
    ds = redxr.from_arrays(MANY.x.values, MANY.time.values, MANY.p.values, system=bead)
    within_errors(ds.red.coherence_time(), COHERENCE_TIME)
    within_errors(ds.red.mean("energy"), langevin.MASS * (OMEGA * SIGMA) ** 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x": np.zeros((5, 3))}, r"shape \(5, 3\), and there are 5 times.*x\.T"),
        ({"p": np.zeros((2, 5))}, "give both alike"),
        ({"x": [[1, 2], [1]]}, "unequal lengths"),
        ({"x": np.ones(5) * 1j}, "real numbers"),
        ({"time": [0, 1, 2, 3, np.nan]}, "time"),
        ({"field": redxr.VacuumField()}, "give system="),
        ({"system": "oscillator"}, "is no system"),
        ({"system": redxr.Atom()}, "has 1 axes"),
    ],
)
def test_from_arrays_names_what_is_wrong(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        redxr.from_arrays(**{"x": np.ones(5), "time": np.arange(5) * STEP} | arguments)
