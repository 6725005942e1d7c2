"""A run keeps its identity when a later release gives its descriptions new arguments."""

import dataclasses
import json
import shutil

import pytest

import redxr
from redxr.core import description
from redxr.ensemble.metadata import model_in
from redxr.fields.bands import BandPlan
from tests.support import RECORDS
from tests.support.helpers import OSC, distance

FIXTURE = RECORDS / "version-1.zarr"


@pytest.fixture
def path(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "run.zarr")


@pytest.fixture
def later(monkeypatch):
    """The classes as a later release might have them, each with one more argument."""
    description.kinds_of(description.Description)
    monkeypatch.setattr(description, "_TYPES", dict(description._TYPES))
    model_in.cache_clear()
    yield {
        name: dataclasses.make_dataclass(
            name, [("novelty", object, None)], bases=(getattr(redxr, name),), frozen=True
        )
        for name in ("Oscillator", "Quartic", "VacuumField", "Stepper")
    }
    model_in.cache_clear()


def fixtures_run(kinds, novel=None, **arguments):
    def make(name, **given):
        return kinds[name](**given, novelty=1 if name == novel else None)

    return redxr.simulate(
        make("Oscillator", forces=[make("Quartic", beta=0.001)]),
        make("VacuumField", n_modes=500),
        integrator=make("Stepper"),
        duration=8e-15,
        sample_every=2e-15,
        initial="steady",
        variables=("x", "p", "field"),
        **{"seed": 7, "particles": 3} | arguments,
    )


def test_new_arguments_at_their_defaults_change_nothing(later, path, integrated):
    fixtures_run(later).red.save(path)
    assert not integrated
    merged = redxr.merge([path, fixtures_run(later, particles=range(3, 5))])
    assert distance(redxr.extend(path, particles=5), merged) < 1e-7


@pytest.mark.parametrize("novel", ["Oscillator", "Quartic", "VacuumField", "Stepper"])
def test_a_new_argument_that_is_used_makes_another_run(later, novel, path):
    with pytest.raises(redxr.ArchiveError, match="another run"):
        fixtures_run(later, novel).red.save(path)
    if novel != "Stepper":
        with pytest.raises(redxr.ArchiveError, match="differ in"):
            redxr.merge([path, fixtures_run(later, novel, seed=8)])


@pytest.mark.parametrize("change", [{"novelty": 1}, {"type": "Novelty"}])
def test_a_run_from_a_later_release_asks_for_an_upgrade(change):
    ds = redxr.simulate(OSC, redxr.VacuumField(), seed=1)
    model = json.loads(ds.model.item())
    model["field"] |= change
    with pytest.raises(ValueError, match="ovelty.*upgrade"):
        ds.assign_coords(model=json.dumps(model)).red.moments()


@pytest.mark.parametrize("swept", [False, True])
def test_an_archive_keeps_its_default_band_and_duration_when_the_default_moves(
    swept, tmp_path, monkeypatch
):
    def run(seed=1, band=None):
        return redxr.simulate(OSC, redxr.VacuumField(band=band), particles=3, seed=seed)

    make = (lambda: redxr.sweep(run, seed=[1, 2])) if swept else run
    first, band = make().red.save(tmp_path).compute(), OSC.band()
    monkeypatch.setattr(redxr.Oscillator, "default_band", lambda *_: BandPlan((OSC.band(300),)))
    with pytest.raises(redxr.ArchiveError, match="already holds"):
        make().red.save(tmp_path)  # as far as anyone knows, its band was given by hand
    monkeypatch.setattr(
        redxr.Oscillator, "can_keep_stored_band", lambda _, now, then: then.field.band == band
    )
    with pytest.warns(redxr.ValidityWarning, match="keeps the default band"):
        assert make().red.save(tmp_path).compute().identical(first)
    for other in (make() * 2, run(seed=3)):
        with pytest.raises(redxr.ArchiveError, match="already holds"):
            other.red.save(tmp_path)
