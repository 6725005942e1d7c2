"""Print every benchmark, or those named: python -m benchmarks [NAME ...]."""

import os
import platform
import sys

# Before NumPy and JAX start their threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"


def main():
    from benchmarks import (
        atom,
        cluster,
        dipoles,
        events,
        linear,
        nonlinear,
        processes,
        slits,
        storage,
        work_precision,
    )

    parts = (linear, nonlinear, work_precision, atom, events, slits, dipoles)
    parts += (storage, processes, cluster)
    jobs = {job.__name__: job for part in parts for job in part.JOBS}
    if unknown := set(sys.argv[1:]) - set(jobs):
        sys.exit(f"unknown benchmarks {sorted(unknown)}; choose from {', '.join(jobs)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or jobs:
        print(f"\n{name}: {jobs[name].__doc__}", flush=True)
        jobs[name]()


if __name__ == "__main__":
    main()
