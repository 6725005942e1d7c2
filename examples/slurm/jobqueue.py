"""A run on workers that SLURM starts: python jobqueue.py STORE [PARTICLES [DURATION [JOBS]]].

It needs dask-jobqueue, and a STORE that every node sees. This process holds Dask's scheduler and
must outlast the workers, so start it on a login node or in a long job. Run it again to resume.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import redxr


def main(store, particles="100000", duration="1 ns", jobs="10"):
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.01)])
    field = redxr.ContinuousField()
    ds = redxr.simulate(system, field, particles=float(particles), seed=1, duration=duration)
    with SLURMCluster(cores=4, processes=1, memory="4GB", walltime="01:00:00") as cluster:
        # Unlike `scale`, this replaces the jobs that reach their wall time.
        cluster.adapt(minimum_jobs=int(jobs), maximum_jobs=int(jobs))
        with Client(cluster):
            moments = ds.red.save(store).red.moments().compute()
    print(redxr.table(moments))


if __name__ == "__main__":
    main(*sys.argv[1:])
