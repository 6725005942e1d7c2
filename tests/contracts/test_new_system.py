"""A system outside the package brings its own dimension, analysis and picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import redxr
from redxr.analysis.additions import SystemAnalyses
from redxr.analysis.checks import check_dataset
from redxr.core.units import Scales
from redxr.model.integrator import Integrator
from redxr.model.system import VECTORS, System
from redxr.plotting.additions import SystemPictures
from redxr.plotting.picture import picture
from tests.support.cli import command

SPACING, TICK = 1e-9, 1e-15


def length(ds):
    """Return the distance from the first bead to the last."""
    x = check_dataset(ds).ds.x
    return x.isel(site=-1, drop=True) - x.isel(site=0, drop=True)


@picture()
def beads(canvas, ds):
    """Draw each bead's mean position at the last time."""
    x = check_dataset(ds).ds.x.isel(time=-1).mean("particle")
    canvas.line(x.site.values, x.values)
    return canvas.finish("site", "x (m)")


class ChainAnalyses(SystemAnalyses):
    methods: ClassVar = {"length": length}


class ChainPictures(SystemPictures):
    methods: ClassVar = {"beads": beads}


@dataclass(frozen=True, kw_only=True)
class Chain(System):
    """Beads in a row, of which the n-th scatters n times as far as the first."""

    sites: int = 3
    dimensions: int = 1

    label = "chain"
    analyses = ChainAnalyses
    pictures = f"{__name__}:ChainPictures"
    variables: ClassVar = {name: VECTORS[name]._replace(dims=("site",)) for name in "xp"}

    @property
    def scales(self):
        return Scales(omega=1 / TICK, mass=1e-30, charge=1e-19)

    def parameters(self):
        return {}

    def labels(self):
        return {"site": range(1, self.sites + 1)}


@dataclass(frozen=True, kw_only=True)
class Scatter(Integrator):
    label = "scatter"
    systems = (Chain,)

    def seconds(self, model, duration, samples):
        return 1e-4

    def advance(self, problem, particles, times, state):
        chain = problem.model.system
        shape = (chain.sites, chain.dimensions)
        noise = [np.random.default_rng([problem.seed, n]).normal(size=shape) for n in particles]
        x = np.array(noise)[:, None] * SPACING * np.arange(1, chain.sites + 1)[:, None]
        x = x * (times / TICK)[:, None, None]
        return {"x": x, "p": 1e-15 * x}, None


def shaken(chain=None, **arguments):
    sizes = {"particles": 400, "duration": TICK, "sample_every": TICK / 4}
    return redxr.simulate(chain or Chain(), None, seed=1, **sizes | arguments)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_its_own_dimension_is_kept_by_averages_and_is_no_sweep(dimensions):
    ds = shaken(Chain(dimensions=dimensions))
    assert ds.x.dims == ("particle", "time", "site", "axis")[: 2 + dimensions]
    for each in (ds, ds.compute()):
        found = each.isel(time=-1).red.moments().compute()
        assert (abs(found.sigma_x - SPACING * found.site) < 4 * found.sigma_x_error).all()


def test_its_own_dimension_is_saved_extended_and_swept(tmp_path):
    shaken(Chain(dimensions=2), particles=5, chunks={"particle": 2}).red.save(tmp_path)
    larger = {"particles": 9, "duration": 2 * TICK}
    expected = shaken(Chain(dimensions=2), **larger).compute()
    xr.testing.assert_equal(redxr.extend(tmp_path, **larger).compute(), expected)
    swept = redxr.sweep(lambda n: shaken(particles=40), n=[1, 2])
    assert swept.red.moments("particle").sigma_x.sizes == {"n": 2, "time": 5, "site": 3}


def test_its_analysis_and_its_picture_are_methods_of_its_runs_alone():
    ds = shaken(particles=4)
    np.testing.assert_array_equal(ds.red.length(), ds.x[..., 2] - ds.x[..., 0])
    assert "beads" in dir(ds.red.plot)
    ds.red.plot.beads(color="red")
    (line,) = plt.gca().lines
    np.testing.assert_array_equal(line.get_ydata(), ds.x[:, -1].mean("particle"))
    assert line.get_color() == "red"
    assert not hasattr(redxr.simulate(redxr.Oscillator(), None, times=[0]).red, "length")


@pytest.mark.parametrize(
    ("named", "error"),
    [
        ("nowhere:ChainAnalyses", ImportError),
        (f"{__name__}:Absent", ImportError),
        (dict, TypeError),
    ],
)
def test_analyses_that_cannot_be_found_are_an_error_and_no_default(named, error, monkeypatch):
    monkeypatch.setattr(Chain, "analyses", named)
    with pytest.raises(error, match="Chain.analyses = "):
        shaken().red.moments()


@pytest.mark.parametrize("name", ["trajectory", "phase_space", "evolution"])
def test_a_picture_of_one_path_or_one_density_asks_for_one_site(name):
    with pytest.raises(ValueError, match="needs one site"):
        getattr(shaken().red.plot, name)()


def test_the_command_prints_and_draws_one_site(in_tmp_path):
    Path("chain.toml").write_text("field = false\nparticles = 40\nduration = 1e-15\n[chain]\n")
    assert "at site 1" in command("run", "chain.toml").stdout
    assert Path("run.png").exists()
