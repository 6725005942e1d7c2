"""Archives and analyses, of arrays that are already computed."""

import tempfile
from pathlib import Path

import dask
import numpy as np
import zarr
from scipy import fft
from zarr.codecs import BloscCodec, ZstdCodec

import redxr
from benchmarks.stopwatch import best, one_core, report

SYSTEM = redxr.Oscillator()


@one_core
def archive():
    """x and p of 20,000 particles at 1,000 times, 320 MB, written and read back"""
    field = redxr.VacuumField(n_modes=500)
    lazy = redxr.simulate(SYSTEM, field, particles=20_000, seed=1, sample_every=2.272e-15)
    arrays, chunks = {name: lazy[name].values for name in "xp"}, lazy.x.data.chunksize
    original = redxr.Exact.advance

    def recall(self, problem, particles, times, state):
        return {
            name: array[particles.start : particles.stop] for name, array in arrays.items()
        }, None

    def with_zarr(folder, compressors):
        group = zarr.open_group(folder, mode="w")
        for name, array in arrays.items():
            group.create_array(name, data=array, chunks=chunks, compressors=compressors)

    def with_files(folder):
        for name, array in arrays.items():
            array.tofile(folder / name)

    def in_folder(write, read):
        """Seconds to write and to read, and the size as a share of the arrays'."""
        timings = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                timings.append(
                    [best(lambda step=step, f=folder: step(f), 1)[0] for step in (write, read)]
                )
                size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        return *np.min(timings, axis=0), size / (2 * arrays["x"].nbytes)

    def read_zarr(folder):
        return [zarr.open_array(folder / name)[:] for name in arrays]

    redxr.Exact.advance = recall  # so that only the saving is timed
    try:
        results = {
            "redxr, with checksums": in_folder(
                lazy.red.save, lambda f: redxr.open_zarr(f).compute()
            )
        }
    finally:
        redxr.Exact.advance = original
    codecs = {
        "no codec": None,
        "zstd, its default": ZstdCodec(),
        "Blosc LZ4": BloscCodec(cname="lz4", shuffle="shuffle"),
    }
    for name, codec in codecs.items():
        results[f"Zarr alone, {name}"] = in_folder(
            lambda f, codec=codec: with_zarr(f, codec), read_zarr
        )
    results["limit: plain files"] = in_folder(
        with_files, lambda f: [np.fromfile(f / n) for n in arrays]
    )
    for column, each in enumerate(("writing", "reading")):
        report(
            *(
                (f"{name} ({row[2]:.0%} of the size)", row[column], None)
                for name, row in results.items()
            ),
            each=each,
            unit="",
        )


@one_core
def analysis():
    """one trajectory of 2.9 million samples, in memory"""
    field, step = redxr.VacuumField(n_modes=20_000), SYSTEM.period / 20

    def trajectory(field):
        return redxr.simulate(SYSTEM, field, seed=1, sample_every=step, initial="steady").persist()

    def first_histogram(n_modes):
        """Seconds for a run in a new field, whose modes' responses are in no cache."""
        new = trajectory(redxr.VacuumField(n_modes=n_modes))
        return best(lambda: new.red.histogram(range=limits).compute(), 1)[0]

    ds = trajectory(field)
    x, limits = ds.x.values[0], (-5 * SYSTEM.sigma_x, 5 * SYSTEM.sigma_x)
    seconds, density = best(lambda: ds.red.histogram(range=limits).compute())
    plain, (counts, edges) = best(lambda: np.histogram(x, 101, limits))
    miss = abs(density.values * np.diff(edges) * x.size - counts).max()
    report(
        ("redxr, with errors", seconds, miss),
        ("redxr, first call on a new run", min(map(first_histogram, range(20_001, 20_004))), None),
        ("numpy.histogram", plain, 0),
        ("limit: one pass over the samples", best(x.sum)[0], None),
        each="the histogram",
        unit="error in counts",
    )

    def by_fft():
        size = fft.next_fast_len(x.size + 60_000, real=True)
        g1 = abs(fft.ifft(abs(fft.rfft(x, size)) ** 2, size)[:60_000]) / (
            x.size - np.arange(60_000)
        )
        return np.argmax(g1 < g1[0] / np.e) * step

    seconds, (found,) = best(lambda: dask.compute(ds.red.coherence_time()))
    plain, value = best(by_fft)
    report(
        ("redxr", seconds, abs(float(found) / value - 1)),
        ("SciPy's FFT of the whole record", plain, 0),
        (
            "limit: one real FFT",
            best(lambda: fft.rfft(x, fft.next_fast_len(x.size, real=True)))[0],
            None,
        ),
        each="the coherence time",
        unit="relative difference",
    )


JOBS = (archive, analysis)
