"""A system, a field and an integrator that are defined here, and need no edit to the package.

The system is a bead in a thick liquid, whose velocity follows the field. It sticks to a wall. It is
written against the bases of release 0.2.0, and its imports must stay as they are.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import redxr
from redxr.cli.main import main
from redxr.fields.bands import Line
from redxr.fields.base import Field
from redxr.integrators.base import Integrator
from redxr.integrators.status import Flag
from redxr.systems.base import VECTORS, System, Variable
from redxr.units import Scales
from tests.support import RECORDS
from tests.support.helpers import GROUND, OSC, z_score

TICK, NANOMETRE = 1e-15, 1e-9
STUCK = Flag(8, "stuck", "have stuck to the wall", "event")


@dataclass(frozen=True, kw_only=True)
class Bead(System):
    mobility: float = 1.0  # m²/Vs
    wall: float = 1.0  # m

    label = "bead"
    starts = ("centre",)
    variables = VECTORS | {"path": Variable({"long_name": "distance covered", "units": "m"})}

    @property
    def scales(self):
        return Scales(omega=1 / TICK, mass=1e-30, charge=1e-19)

    def parameters(self):
        return {"mobility": (self.mobility, "m²/Vs"), "wall": (self.wall, "m")}

    def extent(self, model, name, duration):
        reach = 6 * self.mobility * model.field.rms * (TICK * duration) ** 0.5
        return (-reach, reach) if name == "x" else None


@dataclass(frozen=True, kw_only=True)
class Hiss(Field):
    strength: float = 1e6  # V/m, drawn afresh at each tick

    label = "hiss"

    def electric(self, seed, particle, times):
        ticks = np.rint(times / TICK).astype(int)
        noise = np.random.default_rng([seed, particle]).normal(size=(ticks.max() + 1, 3))
        return self.strength * noise[ticks]

    @property
    def rms(self):
        return self.strength


@dataclass(frozen=True, kw_only=True)
class Hop(Integrator):
    """One hop up to each sample. Its state is the position and the distance covered."""

    label = "hop"
    systems = (Bead,)
    sequential = True
    flags = (STUCK,)

    def seconds(self, model, duration, samples):
        return 1e-4

    def advance(self, problem, particles, times, state):
        bead, field = problem.model.system, problem.model.field
        drive = np.array([field.electric(problem.seed, n, times)[:, 0] for n in particles])
        hops = bead.mobility * TICK * drive * (times > 0)
        state = np.zeros((len(particles), 2)) if state is None else state
        x, path = (
            np.column_stack([start, steps]).cumsum(axis=1)[:, 1:]
            for start, steps in zip(state.T, (hops, abs(hops)), strict=True)
        )
        stuck = np.logical_or.accumulate(~(x < bead.wall), axis=1)
        x[stuck] = path[stuck] = np.nan
        vectors = {"x": x, "p": 0 * x + bead.scales.mass * hops / TICK, "field": drive}
        arrays = {name: values[..., None] for name, values in vectors.items()} | {"path": path}
        status = {"status": (STUCK.bit * stuck).astype(np.uint8)}
        wanted = {name: arrays[name] for name in problem.variables}
        return wanted | status, np.column_stack([x[:, -1], path[:, -1]])


def walk(bead=None, field=None, **arguments):
    defaults = {
        "particles": 40,
        "seed": 1,
        "duration": 16 * TICK,
        "sample_every": TICK,
        "variables": ("x", "p", "path"),
        "chunks": {"particle": 15, "time": 6},
    }
    return redxr.simulate(bead or Bead(), field or Hiss(), **defaults | arguments)


def test_it_is_simulated_lazily_with_its_own_start_variables_and_coordinates(no_compute):
    ds = walk()
    run = json.loads(ds.attrs["redxr"])
    assert (run["start"], run["integrator"]["type"]) == ("centre", "Hop")
    assert (ds.path.units, ds.mobility.units, ds.status.flag_meanings) == ("m", "m²/Vs", "stuck")


def test_a_sweep_of_it_has_the_histograms_and_moments_of_a_random_walk():
    swept = redxr.sweep(
        lambda mobility: walk(Bead(mobility=mobility), particles=1500, chunks=None), mobility=[1, 2]
    )
    last, widths = swept.isel(time=-1).compute(), np.array([4, 8]) * NANOMETRE
    assert z_score(last.red.moments(), "sigma_x", widths) < 4
    density = last.red.histogram(bins=24)
    assert density.outside.sum() == 0
    edges = np.linspace(-48, 48, 25) * NANOMETRE
    shares = np.diff(stats.norm.cdf(edges, scale=widths[:, None]))
    miss = abs(density.values * np.diff(edges) - shares)
    assert (miss < 4 * (shares / 1500) ** 0.5 + 1 / 1500).all()


def test_it_is_saved_extended_from_its_state_and_merged(tmp_path):
    xr.testing.assert_identical(walk().red.save(tmp_path).compute(), walk().compute())
    size = {"particles": 50, "duration": 25 * TICK}
    larger = walk(**size, chunks=None).compute()
    xr.testing.assert_equal(redxr.extend(tmp_path, **size).compute(), larger)
    more = walk(**size | {"particles": range(50, 60)})
    assert redxr.merge([tmp_path, more]).sizes["particle"] == 60


def test_its_event_is_counted_and_keeps_the_samples_before_it():
    ds = walk(Bead(wall=3 * NANOMETRE)).compute()
    lost = int(ds.x.isnull().sum())
    with pytest.warns(redxr.ValidityWarning, match=f"stuck to the wall; {lost} of 680 samples"):
        found, density = ds.red.moments(), ds.red.histogram()
    assert found.excluded == density.excluded == lost > 0
    assert found.mean_x / np.nanmean(ds.x) == pytest.approx(1)


def test_it_walks_in_the_vacuum_field_too():
    field = redxr.VacuumField(n_modes=50, band=(1e14, 2e14))
    ds = walk(field=field, particles=2, variables=("x", "field")).compute()
    np.testing.assert_allclose(ds.field[1], ds.red.fields(1).E.sel(axis="x"), rtol=1e-9)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: walk().red.sections(), "is for redxr.Oscillator, and this run has Bead"),
        (lambda: walk().red.plot.quadratures(), "is for redxr.Oscillator"),
        (lambda: walk().red.steady(), "no steady part"),
        (lambda: walk().red.modes(0), "no modes"),
        (lambda: walk(initial="rest"), "choose from centre"),
        (lambda: walk(integrator=redxr.Stepper()), "not for Bead"),
        (lambda: walk(duration=None), "give duration"),
        (lambda: redxr.simulate(OSC, Hiss(), duration=TICK), "takes no Hiss"),
    ],
)
def test_what_does_not_suit_it_is_refused(attempt, words):
    with pytest.raises(ValueError, match=words):
        attempt()


def test_it_runs_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("walk.toml").write_text(
        "particles = 40\nseed = 1\nduration = 16e-15\nsample_every = 1e-15\n"
        '[bead]\nmobility = 2.0\n[field]\ntype = "hiss"\n'
    )
    result = CliRunner().invoke(main, ["run", "walk.toml"])
    assert "Bead(mobility=2.0" in result.output
    assert Path("run.png").exists(), result.output
    np.testing.assert_array_equal(redxr.open_zarr("run.zarr").x, walk(Bead(mobility=2.0)).x)


@dataclass(frozen=True, kw_only=True)
class Overdamped(redxr.VacuumField):
    """Twice the reaction in the same modes, which no real boundary gives."""

    def reaction(self, scales):
        return 2 * scales.reaction


@pytest.mark.parametrize("integrator", [redxr.Exact(), redxr.Stepper()])
def test_the_radiation_reaction_is_the_fields(integrator):
    field = Overdamped(n_modes=500)
    ds = redxr.simulate(OSC, field, particles=1000, seed=1, integrator=integrator)
    assert z_score(ds.red.moments().compute(), "energy", GROUND / 2) < 4


@dataclass(frozen=True, kw_only=True)
class TetheredBead(Bead):
    """It overrides members that have since been moved or renamed."""

    damping = True

    def lines(self, model):
        return (*super().lines(model), Line(1 / TICK, 0.5 / TICK))

    def coherent_frequencies(self, model):
        return (2 * np.pi / TICK,)

    def settling_time(self, model):
        return 9.5 * TICK

    def doubts(self, model, duration):
        return [*super().doubts(model, duration), "the tether is weak"]


@dataclass(frozen=True, kw_only=True)
class WaryHop(Hop):
    def doubts(self, model, duration):
        return ["the hops are long"]

    def mishaps(self, problem, particles, times, state, arrays):
        return ["a hop went astray"]


def test_members_that_it_overrides_under_their_old_names_still_act():
    with pytest.warns(redxr.ValidityWarning, match="(?s)hops are long.*tether is weak"):
        ds = walk(TetheredBead(), integrator=WaryHop())
    assert ds.red.steady().time.min() == 10 * TICK
    with pytest.warns(redxr.ValidityWarning, match="went astray"):
        ds.compute()
    with pytest.warns(redxr.ValidityWarning, match="keep step"):
        ds.red.histogram(range=(-1, 1))
    assert isinstance(OSC, System)
    assert isinstance(redxr.Exact(), Integrator)


def test_the_bases_have_every_member_that_they_had():
    for name, members in json.loads((RECORDS / "release-0.2.0/bases.json").read_text()).items():
        assert [each for each in members if not hasattr(resolve_name(name), each)] == [], name
