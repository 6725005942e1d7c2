"""The memory that a long run takes."""

import dask
import numpy as np
import pytest
from dask.callbacks import Callback

import redxr
from tests.support.helpers import FIELD, OSC, oscillator


@pytest.mark.parametrize("system", [OSC, oscillator(redxr.Quartic(beta=0.001))])
@pytest.mark.parametrize("particles", [4, 32])
def test_memory_follows_the_chunk_and_not_the_duration(system, particles):
    ds = redxr.simulate(
        system,
        FIELD,
        particles=particles,
        seed=1,
        sample_every=OSC.period / 20,
        chunks={"particle": 16, "time": 1000},
    )
    held = []

    def count(key, result, graph, state, worker):
        arrays = [
            v[0]["x"] if isinstance(v, tuple) and isinstance(v[0], dict) else v
            for v in state["cache"].values()
        ]
        held.append(
            sum(isinstance(a, np.ndarray) and a.shape == ds.x.data.chunksize for a in arrays)
        )

    with Callback(posttask=count):
        dask.compute((ds.x * ds.p).mean(), scheduler="synchronous")
        dask.compute(ds.red.histogram(), ds.red.moments(), scheduler="synchronous")
    assert ds.x.data.numblocks[1] > 60
    assert 0 < max(held) < 25
