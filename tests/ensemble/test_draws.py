"""Starts that are drawn from a distribution."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import redxr
from redxr import simulate
from redxr.systems.atom.system import energy_and_momentum
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, broad, distance, no_warning, oscillator

SIGMA = OSC.sigma_x
PAIR = stats.norm(SIGMA, 2 * SIGMA), stats.uniform(scale=OSC.sigma_p)
WELL = broad(redxr.Quartic(beta=0.002))
SPACE = oscillator(dimensions=3)
LEVEL = 1e-3  # of the tests of a distribution


def drawn(initial=PAIR, system=OSC, **options):
    options = {"particles": 4000, "seed": 1, "times": [0]} | options
    return simulate(system, FIELD, initial=initial, **options)


def test_each_axis_follows_its_distribution_independently():
    skewed = stats.gamma(2, scale=SIGMA)
    ds = drawn(([PAIR[0], "3 nm", skewed], PAIR[1]), SPACE).isel(time=0).compute()
    np.testing.assert_allclose(ds.x, ds.x0, rtol=1e-9)
    assert (ds.x0[:, 1] == 3e-9).all()
    columns = [ds.x0[:, 0], ds.x0[:, 2], *ds.p0.T]
    for values, expected in zip(columns, [PAIR[0], skewed, *[PAIR[1]] * 3], strict=True):
        assert stats.kstest(values, expected.cdf).pvalue > LEVEL
    later = drawn("steady", SPACE).x.isel(time=0)  # tells of the same seed's field
    others = drawn(seed=2).x0
    correlations = np.corrcoef([*columns, *later.T, others]) - np.eye(9)
    assert abs(correlations[:5]).max() < 4 / np.sqrt(4000)


@given(st.integers(0, 2**70), st.integers(0, 2**40), st.integers(1, 9))
def test_a_draw_depends_only_on_the_seed_and_the_id(seed, first, step):
    ids = range(first, first + 5 * step, step)
    many, one = (drawn(particles=each, seed=seed) for each in (ids, ids[3:4]))
    assert (one.x0.item(), one.p0.item()) == (many.x0[3], many.p0[3])
    assert np.unique(many.x0).size == 5


def test_an_archive_gains_particles_as_if_it_had_had_them(path):
    options = {"system": WELL, "times": [0, 1e-14], "chunks": {"particle": 16}}
    with no_warning():
        whole = drawn(particles=40, **options).compute()
        drawn(particles=1, **options).red.save(path)
        redxr.extend(path, particles=20)
        parts = [drawn(particles=ids, **options) for ids in (range(1, 40), 1)]
        for ds in (redxr.extend(path, particles=40), redxr.rebuild(path), redxr.merge(parts)):
            assert distance(ds, whole) < 1e-12
            xr.testing.assert_equal(ds.x0, whole.x0)
    other = drawn((PAIR[0], 0), particles=range(40, 50), **options)
    with pytest.raises(redxr.ArchiveError, match="the start's distributions"):
        redxr.merge([whole, other])
    with pytest.raises(redxr.ArchiveError, match="differs in .*initial"):
        drawn((PAIR[0], 0), particles=40, **options).red.save(path)


def test_a_sweep_over_a_width_shares_its_random_numbers(path):
    def run(width):
        return drawn((stats.norm(0, width * SIGMA), 0), particles=5)

    redxr.sweep(run, width=[1, 2]).red.save(path)
    x = redxr.extend(path, particles=9).x.values
    np.testing.assert_allclose(x[1], 2 * x[0], rtol=1e-9)


@pytest.mark.parametrize(
    "initial",
    [
        (stats.rv_histogram(([1, 3], SIGMA * np.arange(3))).freeze(), 0),
        (stats.Uniform(a=0, b=2 * SIGMA), 0),
        (stats.uniform(0, 2 * SIGMA), np.linspace(0, OSC.sigma_p, 50)),
    ],
)
def test_a_start_that_no_name_describes_is_stored_by_its_values(initial, path):
    ds = drawn(initial, particles=50).red.save(path)
    assert 0 < ds.x0.min() < SIGMA < ds.x0.max() < 2 * SIGMA
    np.testing.assert_array_equal(ds.p0, initial[1])
    assert distance(redxr.rebuild(path), ds) == 0
    with pytest.raises(ValueError, match="needs initial values"):
        redxr.extend(path, particles=60)


@pytest.mark.usefixtures("in_tmp_path", "no_summary_picture")
def test_a_run_file_names_a_distribution():
    Path("run.toml").write_text(
        'particles = 9\nseed = 1\ntimes = [0]\ninitial = [{type = "Norm", scale = "5 nm"}, 0]\n'
    )
    command("run", "run.toml")
    expected = drawn((stats.norm(0, 5e-9), 0), particles=9)
    np.testing.assert_allclose(redxr.open_zarr("run.zarr").x0, expected.x0, rtol=1e-14)


@pytest.mark.parametrize(
    ("x0", "message"),
    [
        (stats.multivariate_normal([0, 0]), "no distribution of one number"),
        (stats.norm(0, -1), "scale must be above 0"),
        (stats.norm(0, [1e-9, 2e-9]), "arrays for its parameters"),
        ([PAIR[0]] * 2, "lists 2 distributions"),
        ({"type": "normal"}, "did you mean 'norm'"),
        ({"type": "gamma"}, "give a, loc, scale"),
        ({"type": "norm", "scale": "1 kg"}, "scale"),
    ],
)
def test_a_useless_distribution_is_refused(x0, message):
    with pytest.raises((TypeError, ValueError), match=message):
        drawn((x0, 0))


def microcanonical(atom, **options):
    options = {"particles": 20_000, "seed": 1, "times": [0]} | options
    return simulate(atom, None, initial="microcanonical", **options).compute()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_microcanonical_start_is_a_thin_shell_of_the_phase_space(dimensions):
    """On that shell, the radius has the density r^(d−1) v^(d−2), and both directions are free."""
    atom = redxr.Atom(dimensions=dimensions, damping=False)
    rng = np.random.default_rng(1)
    radius = rng.uniform(0, 2, 100_000)
    speed = np.sqrt(2 / radius - 1)
    weight = radius ** (dimensions - 1) * speed ** (dimensions - 2)
    x, v = (stats.uniform_direction(dimensions).rvs(radius.size, rng) for _ in "xv")
    x, v = x * radius[:, None], v * speed[:, None]
    is_kept = rng.uniform(0, weight.max(), radius.size) < weight
    is_kept &= energy_and_momentum(x, v)[1] > atom.plunged_below

    def features(x, v):
        spin = x[:, 0] * v[:, 1] - x[:, 1] * v[:, 0]
        return [*x.T, *v.T, (x * x).sum(1), (x * v).sum(1), spin, energy_and_momentum(x, v)[1]]

    ds = microcanonical(atom, times=np.array([0, 0.3]) * atom.period)
    for at in (ds.isel(time=0), ds.isel(time=1)):
        state = at.x.values / atom.bohr_radius, at.p.values / atom.scales.momentum
        np.testing.assert_allclose(energy_and_momentum(*state)[0], -0.5, rtol=1e-9)
        for found, expected in zip(features(*state), features(x[is_kept], v[is_kept]), strict=True):
            assert stats.ks_2samp(found, expected).pvalue > LEVEL


def test_both_solvers_take_a_microcanonical_start_in_any_chunks():
    atom, options = redxr.Atom(), {"particles": 50, "variables": "angular_momentum"}
    whole = microcanonical(atom, **options).angular_momentum
    for integrator in (redxr.Kepler(), redxr.OrbitAveraged()):
        ds = microcanonical(atom, integrator=integrator, chunks={"particle": 7}, **options)
        np.testing.assert_allclose(ds.angular_momentum, whole, rtol=1e-9)
