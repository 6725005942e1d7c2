"""Start-up, scale and memory, each in a process of its own and on all cores."""

import os
import subprocess
import sys
import tempfile

from benchmarks.stopwatch import duration
from redxr.cli.console import text_table

SETUP = """
import time, dask, redxr
o, f, simulate = redxr.Oscillator(), redxr.VacuumField(n_modes=500), redxr.simulate
q = redxr.Oscillator(forces=[redxr.Quartic(beta=1e-3)])
for system in (o, q):
    simulate(system, f, times=[0, 1e-15]).red.moments().compute()
start = time.perf_counter()
"""


# A child inherits its parent's peak memory, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
output = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE).stdout
seconds = float(output[4:]) if output.startswith(b"took") else time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def measured(*arguments, repeats=1, empty=()):
    """Seconds, which the process may print itself, and peak MB; `empty` names folders to reset."""
    results = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
            env = os.environ | {name: f"{folder}/{name}" for name in empty}
            output = subprocess.check_output(command, cwd=folder, env=env)
            results.append(tuple(map(float, output.split())))
    return min(results)


def timed(code, repeats=2):
    return measured(
        "-c", f"{SETUP}{code}\nprint('took', time.perf_counter() - start)", repeats=repeats
    )


def print_rows(rows):
    lines = [
        (name, duration(seconds), f"{memory:,.0f} MB", note)
        for name, (seconds, memory), note in rows
    ]
    print(text_table([("job", "time", "peak memory", ""), *lines]), flush=True)


FIRST_RUNS = """
import math, time, dask, redxr, xarray
o, f = redxr.Oscillator(), redxr.VacuumField(n_modes=500)
a, k = o.sigma_x, 1e-3 * o.mass * o.omega0**2

def timed(*forces):
    start = time.perf_counter()
    system = redxr.Oscillator(forces=forces)
    redxr.simulate(system, f, particles=64, seed=1, duration=100 * o.period).compute()
    print(time.perf_counter() - start)

timed()
timed(redxr.Quartic(beta=1e-3))
timed(redxr.Force(lambda x: -k * a * math.sin(x / a)))
timed(redxr.Force(lambda x: -k * a * math.tanh(x / a / {scale})))
"""


def first_runs():
    """the wait for a first answer, in two processes that share a new cache"""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": folder}
        commands = ([sys.executable, "-c", FIRST_RUNS.format(scale=scale)] for scale in (1, 2))
        first, second = (subprocess.check_output(each, env=env).split() for each in commands)
    names = ("linear", "Quartic", "a Force", "a new Force")
    rows = [
        (name, *(duration(float(seconds)) for seconds in times))
        for name, *times in zip(names, first, second, strict=True)
    ]
    print(text_table([("run", "the first process", "the second"), *rows]), flush=True)


def start_up():
    """whole processes"""
    base = "import xarray, dask.array"
    print_rows(
        [
            ("import xarray and dask.array", measured("-c", base, repeats=5), ""),
            ("those, and import redxr", measured("-c", f"{base}, redxr", repeats=5), ""),
            (
                "those, and redxr.Oscillator()",
                measured("-c", f"{base}, redxr; redxr.Oscillator()", repeats=5),
                "loads Numba",
            ),
            ("redxr --help", measured("-m", "redxr", "--help", repeats=5), ""),
            (
                "redxr run, the first ever",
                measured("-m", "redxr", "run", empty=("NUMBA_CACHE_DIR", "MPLCONFIGDIR")),
                "",
            ),
            ("redxr run", measured("-m", "redxr", "run", repeats=3), ""),
        ]
    )


def scale():
    """ten times the work, and twice the workers"""
    long = "simulate(q, redxr.VacuumField(n_modes=20_000), particles=128, sample_every=o.period / 4"
    ensemble = "simulate(o, f, particles={}, seed=1).red.moments().compute()"
    endless = (
        "simulate(q, redxr.ContinuousField(), particles=128, duration={} * o.period)"
        ".red.moments().compute()"
    )
    work = "simulate(q, f, particles=40_000, seed=1).compute({})"
    cluster = (
        "import distributed\nclient = distributed.Client(n_workers={}, threads_per_worker=1, "
        "host='127.0.0.1', dashboard_address='127.0.0.1:0', silence_logs=50)\n"
        "simulate(q, f, particles=4000).compute()\nstart = time.perf_counter()\n"
    )
    pairs = {
        "particles": [ensemble.format(count) for count in (1e6, 1e7)],
        "duration": [f"{long}, duration={end}).red.moments().compute()" for end in (7e-12, 7e-11)],
        "endless duration": [endless.format(count) for count in (4e4, 4e5)],
        "threads": [work.format(f"num_workers={count}") for count in (2, 1)],
        "worker processes": [cluster.format(count) + work.format("") for count in (2, 1)],
    }
    rows = [("describe 1e9 particles", timed("simulate(o, f, particles=1e9)"), "")]
    for name, codes in pairs.items():
        first, second = map(timed, codes)
        labels = ("1×", "10×") if name.endswith(("particles", "duration")) else ("2", "1")
        rows += [
            (f"{labels[0]} {name}", first, ""),
            (f"{labels[1]} {name}", second, f"{second[0] / first[0]:.2f} times as long"),
        ]
    large = "ds = simulate(o, f, particles=625_000, seed=1, sample_every=2.272e-15)\n"
    rows.append(
        (
            "histogram and moments of 10 GB",
            timed(f"{large}dask.compute(ds.red.histogram(), ds.red.moments())", 1),
            "",
        )
    )
    print_rows(rows)


def studies():
    """the two long commands"""
    commands = (["paper"], ["paper", "--quick"], ["compare"], ["compare", "--quick"])
    print_rows(
        [(f"redxr {' '.join(words)}", measured("-m", "redxr", *words), "") for words in commands]
    )


JOBS = (start_up, first_runs, scale, studies)
