"""Particles that the function `until` stops, and the times of escapes."""

import math
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import redxr
from redxr import ValidityWarning, simulate
from redxr.kernels.crossings import STOPPED, UNDEFINED, first_zero
from tests.releases.release_0_2 import escapes
from tests.support import RECORDS
from tests.support.helpers import FIELD, OMEGA, OSC, broad, no_warning, oscillator, quietly

SIGMA, PERIOD = OSC.sigma_x, OSC.period
WELL = broad(redxr.Quartic(beta=0.002))
FREE = redxr.Oscillator(damping=False)
ATOM, NOISE = redxr.Atom(z=4), redxr.ContinuousField()
INTEGRATORS = pytest.mark.parametrize("integrator", [redxr.Stepper(), redxr.CashKarp()])


# Each function is compiled into a kernel, so the tests share a few, and vary their defaults.
def beyond(level):
    return lambda x, a=level: x - a


def outside(radius):
    return lambda x, a=radius: x[0] ** 2 + x[1] ** 2 + x[2] ** 2 - a**2


def passage(until=None, system=WELL, **options):
    options = {"particles": 40, "seed": 3, "duration": 150.33 * PERIOD} | options
    return simulate(system, FIELD, until=until or beyond(1.5 * SIGMA), **options)


def ends(ds):
    return ds.event_time.isel(time=-1).values


def assert_first_sample_after(events, is_beyond):
    """Each event lies between the first dense sample that is beyond, and the one before."""
    times = is_beyond.time.values
    seen = np.where(is_beyond.any("time"), times[is_beyond.argmax("time")], np.nan)
    np.testing.assert_array_equal(np.isnan(events), np.isnan(seen))
    assert np.isfinite(events).sum() > 3
    lead = (seen - events)[np.isfinite(events)] / (times[1] - times[0])
    assert (lead > -0.02).all()
    assert (lead < 1.02).all()


@given(st.floats(0, 1), st.floats(1e-6, 0.1), st.booleans())
def test_a_brief_excess_within_a_step_is_found(centre, width, has_kink):
    def value_at(_, __, share):
        return width - abs(share - centre) if has_kink else width**2 - (share - centre) ** 2

    share, bit = first_zero(value_at, None, None, 0.0)
    assert (bit, share) == (STOPPED, pytest.approx(max(centre - width, 0), abs=1e-10))
    assert first_zero(lambda *at: value_at(*at) - 1.01 * width, None, None, 0.0) == (math.inf, 0)


@INTEGRATORS
@pytest.mark.parametrize("level", [0.5, 0.99, 0.99999])
def test_a_sine_reaches_a_level_at_its_arcsine_however_briefly(level, integrator):
    # The peak lies in the middle between a step's end and its middle.
    phase = 0.25 * 2 * math.pi / 20
    start = SIGMA * math.sin(phase), OSC.sigma_p * math.cos(phase)
    options = {"initial": start, "duration": 3 * PERIOD, "integrator": integrator}
    ds = simulate(FREE, None, until=beyond(level * SIGMA), **options)
    assert ends(ds) * OMEGA == pytest.approx(math.asin(level) - phase, abs=2e-5)
    assert np.isnan(ends(simulate(FREE, None, until=beyond(1.00001 * SIGMA), **options)))


@INTEGRATORS
def test_event_times_are_those_of_densely_sampled_paths(integrator):
    with no_warning():
        ds = passage(integrator=integrator).compute()
    dense = simulate(
        WELL, FIELD, particles=40, seed=3, duration=150.33 * PERIOD, sample_every=PERIOD / 500
    )
    assert_first_sample_after(ends(ds), dense.x.compute() >= 1.5 * SIGMA)
    np.testing.assert_array_equal(ds.status[:, -1], STOPPED * np.isfinite(ends(ds)))


@pytest.mark.parametrize("field", [FIELD, NOISE])
def test_events_do_not_depend_on_samples_chunks_or_neighbours(field):
    def run(**options):
        options = {"particles": 70, "seed": 3, "until": beyond(2 * SIGMA)} | options
        return simulate(WELL, field, **options).compute()

    end = 600.01 * PERIOD
    events = ends(run(duration=end))
    # Samples lie just before and just after events, and are the last of their chunks.
    near = np.sort(events[np.isfinite(events)])[[0, 5, 20, -1]]
    times = np.append(np.add.outer(near, [-1e-6 * PERIOD, 1e-6 * PERIOD]).ravel(), end)
    for chunks in (None, {"particle": 23, "time": 1}):
        ds = run(times=times, chunks=chunks)
        np.testing.assert_allclose(ends(ds) / PERIOD, events / PERIOD, rtol=0, atol=1e-8)
        is_over = times >= events[:, None]
        np.testing.assert_array_equal(ds.status, STOPPED * is_over)
        for lacking in (ds.x.isnull(), ds.p.isnull(), ds.event_time.notnull()):
            np.testing.assert_array_equal(lacking, is_over)
    alone = ends(run(duration=end, particles=range(66, 67)))
    np.testing.assert_allclose(alone / PERIOD, events[66] / PERIOD, rtol=0, atol=1e-8)
    whole = run(times=times, until=None)
    np.testing.assert_allclose(ds.x / SIGMA, whole.x.where(~is_over) / SIGMA, atol=1e-10)


def test_the_function_may_read_the_velocity_and_the_time_in_a_plane():
    speed = OSC.sigma_p / OSC.mass

    def until(t, v):
        return min(t / PERIOD - 2, -v[1] / speed)

    system = oscillator(dimensions=2, damping=False)
    start = (0, 0), (0, OSC.sigma_p)
    ds = simulate(system, None, initial=start, duration=5 * PERIOD, until=until)
    assert ends(ds) / PERIOD == pytest.approx(2.25, abs=1e-6)


def test_a_linear_system_is_stepped_and_others_are_refused():
    until = beyond(SIGMA)
    assert "event_time" in simulate(OSC, FIELD, until=until)
    mirrored = redxr.VacuumField(boundary=redxr.Mirror(distance=1e-7))
    narrow = redxr.ContinuousField(band=(1e15, 1e18))
    slits = redxr.VacuumField(boundary=redxr.Slits(width=62e-9, separation=272e-9))
    for system, field, options, message in [
        (OSC, FIELD, {"integrator": redxr.Exact()}, "use Stepper"),
        (OSC, mirrored, {}, "until needs steps"),
        (ATOM, NOISE, {"integrator": redxr.OrbitAveraged()}, "use Kepler"),
        (ATOM, narrow, {}, "jitter=False"),
        (redxr.Beam(energy="600 eV"), slits, {}, "until is for an Oscillator or an Atom"),
    ]:
        with pytest.raises(ValueError, match=message):
            simulate(system, field, duration=1e-15, until=until, **options)


TABLE = np.zeros(3)


@pytest.mark.parametrize(
    ("until", "error", "message"),
    [
        (1e-12, TypeError, "is no function"),
        (lambda x: x > 1e-8, TypeError, "True or False.*x - a"),
        (lambda x, v: (x, v), TypeError, "one number is needed"),
        (lambda x: np.array([x]), TypeError, "one number is needed"),
        (lambda x: None, TypeError, "no number"),
        (lambda x: x[0] - 1e-8, TypeError, "cannot compile the function until.*floats"),
        (lambda p: p - 1, ValueError, "argument 'p' has no value.*default"),
        (lambda x: np.random.normal(), ValueError, "random"),  # noqa: NPY002
        (lambda x: TABLE[int(x + 5)], ValueError, "fails .*at the start"),
        (lambda x: math.sqrt(x - 1), ValueError, "returns NaN at the start"),
        (beyond(-1e-9), ValueError, "is already 1e-09 at the start"),
        (beyond(0.0), ValueError, "is already 0 at the start"),
    ],
)
def test_a_useless_function_is_refused_at_once(until, error, message, no_compute):
    with pytest.raises(error, match=message):
        simulate(OSC, FIELD, until=until)


@INTEGRATORS
def test_particles_that_start_beyond_end_at_once_with_a_warning(integrator):
    options = {"initial": "steady", "times": [0, PERIOD], "chunks": {"time": 1}}
    with pytest.warns(ValidityWarning, match="already 0 or more for some particles"):
        ds = passage(beyond(0.5 * SIGMA), integrator=integrator, **options).compute()
    is_beyond = simulate(WELL, FIELD, particles=40, seed=3, **options).x[:, 0] >= 0.5 * SIGMA
    np.testing.assert_array_equal(ends(ds) == 0, is_beyond)
    np.testing.assert_array_equal(ds.x[:, 0].isnull(), is_beyond)


def test_a_function_that_loses_its_value_fails_those_particles():
    options = {"initial": ([0, 0], [OSC.sigma_p, 0.1 * OSC.sigma_p]), "particles": 2}
    ds = simulate(
        FREE, None, duration=PERIOD, until=lambda x: -1 - math.sqrt(SIGMA / 2 - x), **options
    )
    with pytest.warns(ValidityWarning, match="until raised an error or returned NaN"):
        ds = ds.compute()
    assert ds.status.values.ravel().tolist() == [UNDEFINED, 0]
    assert ends(ds)[0] * OMEGA == pytest.approx(math.pi / 6, abs=1e-6)


def test_a_step_that_is_too_coarse_stays_flagged_after_the_event():
    system = oscillator(redxr.Quartic(beta=0.1), damping=False)
    options = {"initial": (-4 * SIGMA, 0), "integrator": redxr.Stepper(steps_per_period=2)}
    with pytest.warns(ValidityWarning, match="too coarse"):
        ds = quietly(system, None, duration=PERIOD, until=beyond(3.9 * SIGMA), **options).compute()
    assert ds.status.item() == STOPPED + 4


@pytest.mark.parametrize(("start", "radius"), [({}, 1.2), ({"eccentricity": 0.9}, 1.95)])
def test_an_atom_stops_where_its_dense_path_does(start, radius):
    radius *= ATOM.bohr_radius
    options = {"particles": 20, "seed": 1, "initial": start, "duration": 200 * ATOM.period}
    ds = simulate(ATOM, NOISE, until=outside(radius), **options).compute()
    dense = simulate(ATOM, NOISE, sample_every=ATOM.period / 1000, **options).compute()
    stops = np.where(ds.status[:, -1] == STOPPED, ends(ds), np.nan)
    assert_first_sample_after(stops, (dense.x**2).sum("axis") >= radius**2)
    chunks = {"particle": 7, "time": 40}
    often = simulate(
        ATOM, NOISE, until=outside(radius), sample_every=ATOM.period, chunks=chunks, **options
    ).compute()
    np.testing.assert_array_equal(ends(often), ends(ds))
    np.testing.assert_array_equal(often.x[..., 0].isnull(), often.time.values >= ends(ds)[:, None])


def test_an_atom_stops_within_a_close_passage():
    """At this distance the finer steps have taken over."""
    atom, e, r = redxr.Atom(z=8, plunged_below=0.05), 0.995, 8e-3
    options = {"initial": atom.orbit(eccentricity=e), "seed": 1, "particles": 32}
    near = r * atom.bohr_radius
    ds = simulate(
        atom,
        NOISE,
        duration=0.6 * atom.period,
        until=lambda x: near**2 - x[0] ** 2 - x[1] ** 2 - x[2] ** 2,
        **options,
    ).compute()
    stopped = np.flatnonzero(ds.status[:, -1] == STOPPED)
    assert stopped.size > 3
    there = simulate(atom, NOISE, times=np.sort(ends(ds)[stopped]), **options)
    for particle in stopped:
        x = there.x.sel(particle=particle, time=ends(ds)[particle])
        assert np.linalg.norm(x) / near == pytest.approx(1, abs=1e-4)
        assert x @ there.p.sel(particle=particle, time=x.time) < 0  # on its way in


def leaking(**options):
    options = {"particles": 30, "seed": 2, "duration": 200 * PERIOD} | options
    return quietly(broad(redxr.Quartic(beta=-0.06)), FIELD, **options).compute()


@pytest.mark.filterwarnings("ignore:particles have (left|gained)")
def test_an_escape_has_a_time_that_no_integrator_or_sample_changes():
    dense = leaking(sample_every=PERIOD / 200)
    assert_first_sample_after(ends(dense), dense.x.isnull())
    np.testing.assert_allclose(ends(leaking()) / PERIOD, ends(dense) / PERIOD, rtol=0, atol=1e-8)
    first = int(np.nanargmin(ends(dense)))
    other = leaking(particles=range(first, first + 1), integrator=redxr.CashKarp(rtol=1e-10))
    assert ends(other) / PERIOD == pytest.approx(ends(dense)[first] / PERIOD, abs=0.01)


@pytest.mark.filterwarnings("ignore::redxr.ValidityWarning")
@pytest.mark.parametrize("state", ["", "-unfinished"])
def test_escapes_of_release_0_2_resume_extend_and_merge_without_times(state, tmp_path):
    shutil.unpack_archive(RECORDS / "release-0.2.0" / "escapes.zip", tmp_path)
    path = tmp_path / f"escapes{state}.zarr"
    stored = escapes().red.save(path).compute()
    is_lost = stored.status[:, -1] & 8 > 0
    assert "event_time" not in stored
    assert 0 < is_lost.sum() < 6
    assert redxr.merge([path, escapes(range(6, 8))]).sizes["particle"] == 8
    longer = redxr.extend(path, duration=1e-13)
    assert longer.x[:, -1][is_lost].isnull().all()
    assert (longer.status[:, -1][is_lost] & 8 > 0).all()


def test_survival_at_any_times_needs_one_sample():
    sampled = passage(sample_every=10 * PERIOD, duration=150 * PERIOD).red.survival().compute()
    lazy = passage(duration=150 * PERIOD, chunks={"particle": 16})
    for ds in (lazy, lazy.compute()):
        found = ds.red.survival(times=sampled.time).compute()
        for name in sampled:
            np.testing.assert_array_equal(found[name], sampled[name])
    assert 0 < sampled.survival[-1] == pytest.approx(1 - sampled.stopped[-1])
    with pytest.raises(ValueError, match="only up to"):
        lazy.red.survival(times=[151 * PERIOD])


def test_an_archive_resumes_extends_and_merges(path, fail_at):
    options = {"sample_every": 30.01 * PERIOD, "chunks": {"particle": 16, "time": 2}}
    fail_at(6, keys="x/")
    with pytest.raises(OSError, match="space"):
        passage(**options).red.save(path)
    fail_at(np.inf)
    passage(**options).red.save(path)
    for wrong in (None, beyond(SIGMA), lambda x, a=1.5 * SIGMA: a - x):
        with pytest.raises(redxr.ArchiveError, match="made with until=<lambda>, a = "):
            redxr.extend(path, particles=50, until=wrong)
    with pytest.raises(redxr.ArchiveError, match="another run"):
        passage(beyond(SIGMA), **options).red.save(path)
    larger = {"particles": 50, "duration": 300 * PERIOD}
    found = redxr.extend(path, **larger, until=beyond(1.5 * SIGMA))
    whole = passage(**options | larger).compute()
    parts = [passage(**options | larger | {"particles": ids}) for ids in (9, range(9, 50))]
    for ds in (found, redxr.rebuild(path, until=beyond(1.5 * SIGMA)), redxr.merge(parts)):
        np.testing.assert_array_equal(ds.status, whole.status)
        np.testing.assert_allclose(ds.event_time, whole.event_time, rtol=1e-10)
    with pytest.raises(redxr.ArchiveError, match="differ in system"):
        redxr.merge([passage(), passage(beyond(SIGMA), seed=4)])


def test_a_sweep_may_have_runs_without_until(path):
    def run(level):
        until = beyond(level * SIGMA) if level else None
        return simulate(WELL, FIELD, particles=8, seed=3, duration=150 * PERIOD, until=until)

    swept = redxr.sweep(run, level=[0, 1, 1.5])
    swept.red.save(path)
    stored = redxr.extend(path, particles=10, until=[beyond(SIGMA), beyond(1.5 * SIGMA)])
    for ds in (swept, stored.isel(particle=slice(8))):
        assert np.isnan(ends(ds.sel(level=0))).all()
        np.testing.assert_allclose(ends(ds.sel(level=1)), ends(run(1)), rtol=1e-10)
        shares = ds.red.survival(times=[0, 150 * PERIOD]).survival.values
        assert shares[0, 1] == 1 > shares[1, 1]
