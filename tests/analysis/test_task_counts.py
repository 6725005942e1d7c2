"""The tasks that an analysis gives a scheduler, and what several analyses share."""

import pickle
from collections import Counter

import cloudpickle
import dask
import numpy as np
import pytest
from dask.callbacks import Callback

import redxr
from redxr.archive.format.reading import Reader
from redxr.ensemble import graph
from tests.support.helpers import OSC, oscillator

FIELD = redxr.VacuumField(n_modes=500)
STEPPED = oscillator(redxr.Quartic(beta=0.001))
ATOM = redxr.Atom()
RUNS = {
    "linear": (OSC, FIELD, {}),
    "3D": (redxr.Oscillator(dimensions=3), FIELD, {}),
    "stepped": (STEPPED, FIELD, {}),
    "atom": (ATOM, redxr.ContinuousField(), {"duration": ATOM.period}),
}
ANALYSES = {
    "moments": lambda ds: ds.red.moments(),
    "energies": lambda ds: ds.red.histogram("energy"),
    "selection": lambda ds: ds.isel(time=-1).red.mean("x"),
}


def run(kind, blocks):
    system, field, options = RUNS[kind]
    chunks = {"particle": 2}
    return redxr.simulate(system, field, particles=2 * blocks, seed=1, chunks=chunks, **options)


def tasks_of(result):
    """The number of tasks that a cluster's scheduler makes of what it is sent."""

    def count(expression, keys, **options):
        raise StopIteration(len(pickle.loads(cloudpickle.dumps(expression)).__dask_graph__()))

    with pytest.raises(StopIteration) as stop:
        dask.compute(result, scheduler=count)
    return stop.value.value


def tasks_a_block(analyse, small, large):
    added = large.x.data.npartitions - small.x.data.npartitions
    return (tasks_of(analyse(large)) - tasks_of(analyse(small))) / added


@pytest.mark.parametrize("kind", RUNS)
def test_an_analysis_of_a_run_takes_two_tasks_a_block(kind):
    for name, analyse in ANALYSES.items():
        assert 1 <= tasks_a_block(analyse, run(kind, 64), run(kind, 128)) < 2.1, name


def test_an_analysis_of_an_archive_takes_about_two_tasks_a_block(tmp_path):
    stored = run("stepped", 96).red.save(tmp_path / "run.zarr")
    for name, analyse in ANALYSES.items():
        assert 1 <= tasks_a_block(analyse, stored.isel(particle=slice(64)), stored) < 2.25, name


def several_analyses(ds):
    return dask.compute(ds.red.moments(), ds.red.histogram(), ds.x.mean())


def test_several_analyses_integrate_each_block_once(monkeypatch):
    calls = []
    integrate = graph.integrate

    def counted(block, state):
        calls.append(block.particles.start)
        return integrate(block, state)

    monkeypatch.setattr(graph, "integrate", counted)
    moments, _, mean = several_analyses(run("stepped", 20))
    assert sorted(calls) == list(range(0, 40, 2))
    np.testing.assert_allclose(moments.mean_x, mean, rtol=1e-10)


def test_several_analyses_read_each_chunk_once_and_only_if_they_use_it(tmp_path, monkeypatch):
    stored = run("linear", 20).red.save(tmp_path / "run.zarr")
    reads = Counter()
    values = Reader.values

    def counted(self, piece, grid):
        reads.update([grid.name])
        return values(self, piece, grid)

    monkeypatch.setattr(Reader, "values", counted)
    with dask.config.set(scheduler="synchronous"):
        stored.red.histogram().compute()
        assert reads == {"x": 20}
        several_analyses(stored)
    assert reads == {"x": 40, "p": 20}


def test_several_analyses_share_a_users_function():
    calls = []

    def slow(x):
        calls.append(x.shape)
        return 2 * x

    ds = run("linear", 20)
    ds["y"] = ds.x.copy(data=ds.x.data.map_blocks(slow, meta=np.empty((0, 0))))
    dask.compute(ds.red.mean("y"), ds.red.histogram("y", range=(-1e-7, 1e-7)))
    assert len(calls) == 20


def test_a_sum_over_times_before_an_analysis_does_not_hold_the_whole_path():
    ds = redxr.simulate(
        OSC, FIELD, particles=4, seed=1, sample_every=OSC.period, chunks={"time": 9}
    )
    ds["y"] = (ds.x**2).sum("time")
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(isinstance(value, tuple) for value in state["cache"].values()))

    with Callback(posttask=count):
        ds.red.mean("y").compute(scheduler="synchronous")
    assert ds.x.data.numblocks[1] > 60
    assert max(held) < 4


@pytest.mark.parametrize("first", [slice(1, None), slice(None, None, 2)])
def test_a_selection_that_is_used_whole_and_selected_again_keeps_both(first):
    def quantity(ds):
        return ds.x - ds.x.isel(time=slice(1, 2)).drop_vars("time").data

    options = {"particles": 40, "seed": 1, "duration": 6e-15, "sample_every": 1e-15}
    field = redxr.VacuumField(n_modes=500)
    ds = redxr.simulate(redxr.Oscillator(), field, chunks={"particle": 10}, **options)
    ds = ds.isel(time=first)
    found = ds.red.mean(quantity, dim="particle").compute()
    np.testing.assert_allclose(found, quantity(ds.compute()).mean("particle"), atol=1e-24)
