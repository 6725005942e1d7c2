"""Starts that are taken from an earlier run, which must not meet that run's field again."""

import warnings
from types import SimpleNamespace

import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr

import redxr
from redxr import simulate
from tests.support.helpers import FIELD, GROUND, OSC, no_warning, oscillator, z_score

SPAN = 1 / OSC.linewidth


def run(system=OSC, field=FIELD, **options):
    return simulate(system, field, **{"particles": 4, "seed": 1, "duration": SPAN} | options)


def replays(last, **options):
    """What the warning says of the particles that replay, or None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(initial=(last.x, last.p), **options)
    texts = [str(each.message) for each in caught if "same seed" in str(each.message)]
    return texts[0].split("same seed, so ")[1].split(" particles")[0] if texts else None


@pytest.fixture(scope="module")
def last():
    return run().compute().isel(time=-1)


def test_the_remedy_gives_the_energy_of_one_long_run():
    half = run(particles=2000).compute()
    with pytest.warns(redxr.ValidityWarning, match="give a seed that no earlier part has used"):
        run(particles=2000, initial=(half.x, half.p))
    second = run(particles=2000, seed=2, initial=(half.x, half.p))
    expected = redxr.theory.expectation(OSC, FIELD, 2 * SPAN).energy
    assert expected == pytest.approx(GROUND * (1 - np.exp(-2)), rel=0.02, abs=0)
    assert abs(z_score(second.red.moments().compute(), "energy", expected)) < 4


@pytest.mark.parametrize(
    "edit",
    [
        lambda ds: ds,
        lambda ds: ds.chunk(),
        lambda ds: ds.isel(particle=[3, 1, 2, 0]),
        lambda ds: ds.drop_vars(["time", "particle", "model"]),
        lambda ds: ds.assign(x=(ds.x * 1e9).assign_attrs(units="nm")),
        lambda ds: ds.assign(x=ds.x.pint.quantify(), p=0),
        lambda ds: ds.assign(x=0),
        lambda ds: SimpleNamespace(x=list(ds.x), p=0),
        lambda ds: ds.assign_coords(seed=1.0),
    ],
)
def test_a_replay_is_found_after_any_edit_that_keeps_the_seed(last, edit):
    assert replays(edit(last)) == "4 of 4"


def test_only_the_particles_that_replay_are_counted(last):
    assert replays(last.sel(particle=[1, 3]), particles=range(1, 4, 2)) == "2 of 2"
    assert replays(last.sel(particle=2)) == "1 of 4"
    assert replays(last.assign_coords(seed=("particle", [1, 1, 1, 2]))) == "3 of 4"


def test_a_replay_is_found_in_archives_and_sweeps(tmp_path):
    assert replays(run().red.save(tmp_path / "run.zarr")) == "4 of 4"
    swept = redxr.sweep(lambda seed: run(seed=seed, duration=seed * SPAN), seed=[1, 2])
    assert replays(swept.sel(seed=1)) == "4 of 4"
    assert replays(swept.sel(seed=2)) is None
    assert replays(run(seed=2**70), seed=2**70) == "4 of 4"


def test_a_replay_is_found_in_other_systems_and_fields(last):
    assert replays(last, field=redxr.VacuumField(n_modes=500, temperature=300)) == "4 of 4"
    plane = oscillator(dimensions=2)
    assert replays(run(plane).transpose("axis", ...), system=plane) == "4 of 4"
    atom = redxr.Atom()
    options = {"system": atom, "field": redxr.ContinuousField(), "duration": atom.period}
    assert replays(run(**options).compute(), **options) == "4 of 4"


def test_a_start_that_meets_a_new_field_gets_no_warning(last):
    steady = run(initial="steady", times=[0])
    classical = run(field=None, initial=(np.arange(4) * 1e-9, 0))
    for start, options in [
        (last, {"seed": 2}),
        (last, {"seed": None}),
        (last, {"particles": range(4, 8)}),
        (last, {"field": None}),
        (last, {"field": redxr.ContinuousField()}),
        (last.mean("particle"), {}),
        (xr.zeros_like(last), {}),
        (last.assign_coords(model="my own"), {}),
        (steady, {}),
        (classical, {}),
    ]:
        assert replays(start, **options) is None
    given = run(initial=(last.x, last.p), seed=2).isel(time=-1)
    with no_warning():
        run(initial=(given.x0, given.p0), seed=2)
