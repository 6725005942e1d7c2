"""A quartic ensemble on a Dask cluster: python cluster.py STORE [PARTICLES [SCHEDULER]].

Without a scheduler's address it starts two processes here. Run it again to resume.
"""

import sys

from distributed import Client

import redxr


def main(store="cluster.zarr", particles="20000", scheduler=None):
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.01)])
    field = redxr.VacuumField(amplitudes="gaussian", directions="averaged")
    ds = redxr.simulate(system, field, particles=float(particles), seed=1)
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(scheduler) if scheduler else Client(**local):
        moments = ds.red.save(store).red.moments().compute()
    quantum = redxr.theory.equilibrium(system).energy
    print(f"⟨E⟩/E₀ = {moments.energy / quantum:.3f} ± {moments.energy_error / quantum:.3f}")


# Each worker imports this file, and must not start a cluster of its own.
if __name__ == "__main__":
    main(*sys.argv[1:])
