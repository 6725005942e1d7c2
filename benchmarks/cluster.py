"""What a run costs a cluster's scheduler and its client, and a projection to many cores."""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import redxr
from benchmarks.stopwatch import duration
from redxr.cli.console import text_table
from redxr.ensemble.graph import run_behind

BLOCKS = 300  # and ten times as many
CORES, CORE_HOURS = 1000, 10  # of the projection
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def anharmonic(particles, **options):
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=1e-3)])
    field = redxr.VacuumField(n_modes=500)
    return redxr.simulate(system, field, particles=particles, seed=1, **options)


def usage():
    """This process's CPU time in s, and its peak memory in MB."""
    status = Path("/proc/self/status")
    if status.exists():  # there, `ru_maxrss` would include the parent's memory
        return time.process_time(), int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def as_client(job, folder, *sizes):
    """Do the job at each size, and print its tasks and the two processes' usage as JSON."""
    from distributed import Client

    def tasks_run(dask_scheduler):
        return sum(each.state_counts["memory"] for each in dask_scheduler.task_prefixes.values())

    with Client(scheduler_file=f"{folder}/scheduler.json") as client:
        client.wait_for_workers(2, timeout=120)

        def now():
            return client.run_on_scheduler(tasks_run), *client.run_on_scheduler(usage), *usage()

        for blocks in (8, *map(int, sizes)):  # the first loads the modules and the kernels
            before = now()
            # The blocks hold next to no work, which the scheduler and the client do not notice.
            ds = anharmonic(2 * blocks, chunks={"particle": 2}, times=[1e-15])
            ds.red.save(f"{folder}/{blocks}.zarr") if job == "save" else ds.red.moments().compute()
            after = now()
            spent = [new - old for new, old in zip(after, before, strict=True)]
            print(json.dumps([spent[0], spent[1], after[2], spent[3], after[4]]))


def measured(job, sizes):
    """For each size: the tasks, and the CPU time and peak memory of scheduler and client."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        common = (*LOOPBACK, "--scheduler-file", f"{folder}/scheduler.json")
        worker = ("worker", "--no-nanny", "--nthreads", "1", "--local-directory", folder)
        for words in (("scheduler", "--port", "0"), worker, worker):
            command = [sys.executable, "-m", "dask", *words, *common]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        command = [sys.executable, "-m", "benchmarks.cluster", job, folder, *map(str, sizes)]
        lines = subprocess.check_output(command, text=True).splitlines()
    return [json.loads(line) for line in lines[-len(sizes) :]]


def cluster(blocks=BLOCKS):
    """a scheduler and a client, each in its own process, at one and ten times the blocks"""
    work = 3600 * CORE_HOURS
    each = run_behind(anharmonic(10**5)).seconds / 10**5
    many = math.prod(run_behind(anharmonic(round(work / each))).blocks)
    rows, projections = [], []
    for job in ("moments", "save"):
        sizes = (blocks, 10 * blocks)
        few, more = found = measured(job, sizes)
        for size, values in zip(sizes, found, strict=True):
            rows.append((job, f"{size:,}", *cells(*values)))
        share = (many - sizes[0]) / (sizes[1] - sizes[0])
        values = [low + share * (high - low) for low, high in zip(few, more, strict=True)]
        projections.append((job, f"{many:,}", *cells(*values), f"{work / values[1]:,.0f}"))
    header = ("job", "blocks", "tasks", "scheduler's CPU", "its memory")
    header += ("client's CPU", "its memory")
    print(text_table([header, *rows]))
    print(
        f"\nA projection, not a measurement: {CORE_HOURS} core-hours in the default blocks, "
        f"which keep {CORES:,} cores busy for {duration(work / CORES)}"
    )
    print(text_table([(*header, "cores that it feeds"), *projections]), flush=True)


def cells(tasks, *usages):
    texts = (duration, "{:,.0f} MB".format) * 2
    return f"{tasks:,.0f}", *(text(value) for text, value in zip(texts, usages, strict=True))


JOBS = (cluster,)

if __name__ == "__main__":
    as_client(*sys.argv[1:])
