"""The same script is the same run on a machine that rounds differently, and no other is."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import redxr
from redxr import ArchiveError, ValidityWarning
from redxr.archive.saving import _root_describes
from redxr.archive.storage import storage_at
from redxr.archive.writing.content import content_of
from redxr.core.description import describe
from redxr.core.rounding import last_places_between, moved, summary_of
from redxr.ensemble.graph import run_behind
from redxr.ensemble.recognition import differences
from redxr.ensemble.run import run_from
from redxr.systems.oscillator import bands
from tests.support.helpers import OSC

BIT, MORE = 1 + 4e-15, 1 + 1e-12
FIELD = redxr.VacuumField(n_modes=500)
TIMES = np.geomspace(1e-15, 1e-13, 4)
X = OSC.sigma_x


def run(system=OSC, field=FIELD, **given):
    common = {"particles": 4, "seed": 1, "chunks": {"particle": 2}}
    return redxr.simulate(system, field, **common | given)


def electron(factor, **given):
    """Its line is so narrow that the default duration magnifies a last bit 10⁴ times."""
    return run(redxr.Oscillator(omega0=1e16 * factor, mass="1 m_e"), **given)


# Each script takes a factor, and is named by the argument that holds it.
SCRIPTS = {
    "times": lambda f: run(times=TIMES * [1, f, 1, 1]),
    "times, regular": lambda f: run(duration=4e-15, sample_every=1e-15 * f),
    "system": lambda f: run(redxr.Oscillator(mass=OSC.mass * f), times=TIMES),
    "system, with the default duration": electron,
    "field": lambda f: run(field=redxr.VacuumField(n_modes=500, temperature=300 * f)),
    "field, band": lambda f: run(field=redxr.VacuumField(band=(9e15 * f, 11e15)), times=TIMES),
    "initial": lambda f: run(initial=(X * np.array([1, f, 2, 3]), 0), times=TIMES),
    "initial, drawn": lambda f: run(initial=(stats.norm(0, X * f), 0), times=TIMES),
}


def stored_form(ds):
    return run_from(json.loads(json.dumps(run_behind(ds).describe(whole=True))))


def lose_a_chunk(path):
    max(path.glob("x/c.*")).unlink()


def resumed(make, path, match):
    """Return the archive of `make(1)`, and the same after `make(BIT)` has mended it."""
    first = make(1.0).red.save(path).compute()
    lose_a_chunk(path)
    with pytest.warns(ValidityWarning, match=f"rounding in {match}, as.*on purpose") as caught:
        second = make(BIT).red.save(path).compute()
    assert len(caught) == 1
    return first, second


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_last_bit_resumes_with_the_stored_values_and_1e_12_is_refused(name, path):
    make, part = SCRIPTS[name], name.partition(",")[0]
    first, second = resumed(make, path, part)
    assert second.identical(first)
    with pytest.raises(ArchiveError, match=f"differs in {part}"):
        make(MORE).red.save(path)
    for one in (run_behind, stored_form):
        for other in (run_behind, stored_form):
            assert differences(one(make(1.0)), other(make(BIT))) == []
            assert part in differences(one(make(MORE)), other(make(1.0)))


def test_whole_numbers_and_names_are_exact_and_chunks_do_not_count():
    first = run_behind(run(seed=2**60))
    others = {
        "seed": {"seed": 2**60 + 1},
        "particles": {"particles": 5},
        "variables": {"variables": ["x"]},
        "initial": {"initial": "steady"},
        "integrator": {"integrator": redxr.Stepper()},
    }
    for name, changed in others.items():
        assert differences(first, run_behind(run(**{"seed": 2**60} | changed))) == [name]
    assert differences(first, run_behind(run(seed=2**60, chunks=None))) == []


def test_overwrite_takes_the_last_bit_that_was_meant(path):
    SCRIPTS["times"](1.0).red.save(path)
    assert SCRIPTS["times"](BIT).red.save(path, overwrite=True).time[1] == TIMES[1] * BIT


@pytest.mark.parametrize("as_text", [False, True])
def test_a_sweep_keeps_its_stored_values(path, as_text):
    def make(factor):
        def at(warmth):
            kelvin = warmth[0] if as_text else warmth
            return run(field=redxr.VacuumField(n_modes=500, temperature=kelvin))

        values = [300.0, 1e4 * factor]
        return redxr.sweep(at, warmth=[(each, "K") for each in values] if as_text else values)

    first, second = resumed(make, path, "the swept warmth, field")
    assert second.identical(first)
    with pytest.raises(ArchiveError, match="another sweep"):
        make(MORE).red.save(path)


@pytest.mark.parametrize("is_saved", [True, False])
def test_a_continuation_is_one_run_with_its_first_part_and_resumes(tmp_path, is_saved):
    earlier = run(times=TIMES).red.save(tmp_path / "first")

    def make(factor):
        system = redxr.Oscillator(omega0=1e16 * factor)
        start = earlier if is_saved else run(system, times=TIMES)
        return run(system, initial=start, duration=2e-13)

    first, second = resumed(make, tmp_path / "second", "system.*")
    assert second.identical(first)
    assert "changed_at" not in second.model.item()
    edited = earlier.assign(x=earlier.x * MORE)
    for other in (make(MORE), run(initial=edited, duration=2e-13)):
        with pytest.raises(ArchiveError, match="another run"):
            other.red.save(tmp_path / "second")


def test_run_until_finds_an_archive_that_has_grown(path):
    first = redxr.run_until(electron(1.0), seconds=99, max_particles=8, path=path).compute()
    with pytest.warns(ValidityWarning, match="rounding in system") as caught:
        second = redxr.run_until(electron(BIT), seconds=99, max_particles=8, path=path)
    assert len(caught) == 1
    assert second.compute().identical(first)
    with pytest.raises(ArchiveError, match="differs in particles:"):
        electron(BIT).red.save(path)


def test_a_last_bit_of_the_duration_adds_no_sample(path):
    run(times=TIMES).red.save(path)
    for factor, count in ((BIT, 4), (1 / BIT, 4), (MORE, 5)):
        assert redxr.extend(path, duration=TIMES[-1] * factor).sizes["time"] == count


@pytest.mark.parametrize("name", [name for name in SCRIPTS if name != "initial"])
def test_parts_that_rounding_parts_merge_and_are_analysed(name, tmp_path, monkeypatch):
    first = SCRIPTS[name](1.0).red.save(tmp_path / "first")
    monkeypatch.setattr(redxr, "simulate", with_seed(redxr.simulate, 2))
    same, near, other = (SCRIPTS[name](factor) for factor in (1.0, BIT, MORE))
    expected = redxr.merge([first, same])
    for part in (near, near.red.save(tmp_path / "second")):
        merged = redxr.merge([first, part])
        assert merged.coords.identical(expected.coords) or "x0" in merged.coords
        assert merged.red.moments().sizes == expected.red.moments().sizes
    with pytest.raises(ArchiveError, match="differ in"):
        redxr.merge([first, other])


def with_seed(simulate, seed):
    return lambda *arguments, **given: simulate(*arguments, **given | {"seed": seed})


def test_a_measured_band_may_differ_by_more_and_needs_no_warning(tmp_path, monkeypatch):
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.001)])
    field = redxr.VacuumField()
    here = run(system, field)
    first = here.red.save(tmp_path / "run").compute()
    measured = bands.plan_for_starts

    def elsewhere(*arguments):
        plan = measured(*arguments)
        return plan._replace(band=tuple((low, high * (1 + 1e-10)) for low, high in plan.band))

    by_hand = redxr.VacuumField(band=np.multiply(run_behind(here).problem.model.field.band, MORE))
    assert "field" in differences(run_behind(here), run_behind(run(system, by_hand)))
    run(system, by_hand, times=TIMES).red.save(tmp_path / "by hand")
    with pytest.raises(ArchiveError, match="differs in field"):
        run(system, field, times=TIMES).red.save(tmp_path / "by hand")
    monkeypatch.setattr(bands, "plan_for_starts", elsewhere)
    there = run(system, field)
    assert there.time[0] != here.time[0]
    assert differences(stored_form(here), stored_form(there)) == []
    lose_a_chunk(tmp_path / "run")
    assert there.red.save(tmp_path / "run").compute().identical(first)
    merged = redxr.merge([tmp_path / "run", run(system, field, particles=range(4, 8))])
    assert merged.time.equals(first.time)
    assert np.isfinite(merged.red.moments().sigma_x).all()


def test_a_selection_resumes_although_its_profile_was_measured_differently(path):
    part = run().isel(particle=slice(3))
    first = part.red.save(path).compute()
    model = json.loads(part.model.item())
    model["profile"]["lines"][0][1] *= BIT
    text = part.model.copy(data=np.array(json.dumps(model), part.model.dtype))
    assert part.assign_coords(model=text).red.save(path).compute().identical(first)


def test_a_lost_manifest_is_mended_although_the_notes_on_the_code_have_grown(path):
    ds = run(times=TIMES, until=lambda x: x - 1.0)
    record = json.loads(ds.attrs["redxr"])
    del record["system"]["until"]["function"]["notes"]["floats"]
    path.mkdir()
    (path / "zarr.json").write_text(json.dumps({"attributes": {"redxr": json.dumps(record)}}))
    assert _root_describes(storage_at(path), content_of(ds))
    assert not _root_describes(storage_at(path), content_of(run(times=TIMES)))


# Tables.

DOUBLES = st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=8).map(np.array)


@given(DOUBLES, st.randoms(use_true_random=False))
def test_two_summaries_give_the_last_places_between_their_tables(values, random):
    steps = np.array([random.randint(-127, 127) for _ in values])
    near = values.copy()
    for count in range(127):
        near = np.where(abs(steps) > count, np.nextafter(near, np.copysign(np.inf, steps)), near)
    assert np.array_equal(last_places_between(summary_of(values), summary_of(near)), steps)
    assert np.array_equal(moved(values, steps), near)
    for far in (128, 256, 2**32, 2**52):  # most of these leave the last byte as it was
        steps[-1] = far
        assert last_places_between(summary_of(values), summary_of(moved(values, steps))) is None


PLACES = np.linspace(-8e-8, 8e-8, 41)


def table(factor):
    values = 1e9 * PLACES**4
    values[24] *= factor
    return redxr.Force.from_table(PLACES, potential=values)


def in_well(force, **given):
    system = redxr.Oscillator(forces=[force])
    return run(system, None, initial=(2 * X, 0), times=[1e-15, 1e-14], **given)


def test_stored_parts_merge_if_only_rounding_parts_their_tables():
    def with_table(factor, seed):
        """Only the description has the table, which spares a compilation."""
        ds = run(seed=seed).compute()
        model = json.loads(ds.model.item())
        model["system"]["forces"] = [describe(table(factor))]
        return ds.assign_coords(model=json.dumps(model))

    assert redxr.merge([with_table(1.0, 1), with_table(BIT, 2)]).sizes["particle"] == 8
    with pytest.raises(ArchiveError, match="differ in system"):
        redxr.merge([with_table(1.0, 1), with_table(MORE, 2)])


@pytest.mark.slow
def test_a_table_resumes_extends_and_merges_with_its_stored_values(tmp_path):
    path, copy = tmp_path / "run", tmp_path / "copy"
    first, second = resumed(lambda factor: in_well(table(factor)), path, "system")
    assert second.identical(first)
    assert not in_well(table(BIT)).x.equals(first.x)
    shutil.copytree(path, copy)
    larger = redxr.extend(path, particles=6, forces=[table(MORE), table(BIT)])
    assert larger.x.equals(redxr.extend(copy, particles=6, forces=[table(1.0)]).x)
    part = in_well(table(BIT), seed=2).red.save(tmp_path / "part")
    assert redxr.merge([path, part]).red.moments().sigma_x > 0
    with pytest.raises(ArchiveError, match="lacks it"):
        redxr.extend(path, particles=8, forces=[table(MORE)])
