"""An archive keeps the defaults that it began with, so that the same script still resumes it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from redxr.archive.dataset import stored_attributes
from redxr.archive.earlier_code import prove
from redxr.archive.first_sweeps import in_first_chunks
from redxr.archive.format.keys import INCOMING, OVERWRITTEN, ROOT
from redxr.archive.format.manifest import Manifest, plan_in, read_manifest
from redxr.archive.opening import begun, open_unchecked
from redxr.archive.storage import Storage
from redxr.archive.writing.annotations import annotated
from redxr.archive.writing.fingerprint import fingerprint
from redxr.archive.writing.layout import is_published
from redxr.archive.writing.packing import workplace
from redxr.archive.writing.replacement import settle
from redxr.core.description import as_recorded, codes_in, unidentified
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.chunks import plan_chunks
from redxr.ensemble.graph import noted
from redxr.ensemble.output_times import times_from
from redxr.ensemble.plan import plan_behind
from redxr.ensemble.record import Record, model_in
from redxr.ensemble.run import Run
from redxr.model.system import AnyModel


def as_begun(ds: xr.Dataset, storage: Storage) -> xr.Dataset:
    """`ds` with the archive's defaults and records of code, if it is then the archive's run."""
    earlier = _with_defaults(ds, storage)
    runs = noted(earlier, "run")
    codes = {code for run in runs for code in codes_in(run.problem.model.system)}
    if any(code.needs_proof for code in codes):
        prove(storage, earlier)
    for reason in filter(None, (unidentified(run.problem.model.system) for run in runs)):
        if (found := read_manifest(storage)) and not holds(found, ds):
            raise ArchiveError(
                f"{storage.label} already holds a run, and this one cannot be known to be it, as "
                f"{reason}. Give another path, or overwrite=True to replace it"
            )
    return earlier


def holds(found: Manifest, ds: xr.Dataset) -> bool:
    """Whether the archive is that of `ds`. Version 1 stored a sweep as a derived Dataset."""
    if found.run is None:
        return found.identity == fingerprint(ds)
    return (plan := plan_behind(ds)) is not None and found.identity == plan.identity


def _with_defaults(ds: xr.Dataset, storage: Storage) -> xr.Dataset:
    with suppress(ValueError):  # damage, or another run, is for the save to report
        found, plan = read_manifest(storage), plan_behind(ds)
        if found is None or plan is None or holds(found, ds):
            return ds
        doubts: list[str] = []
        keys: dict[str, str] = {}
        pairs = zip(plan.runs, _stored_models(storage, found), strict=True)
        plans = [plan.with_runs(_with_defaults_of(*pair, doubts, keys) for pair in pairs)]
        if found.run is None:  # its identity depends on the chunks
            plans.append(plan.with_runs(map(in_first_chunks, plans[0].runs)))
        for earlier in (each.dataset() for each in plans):
            if holds(found, earlier):
                if doubts:
                    warn(
                        f"{storage.label} keeps the default band that it was begun with, which is "
                        "not today's; save elsewhere, or with overwrite=True, for today's"
                        + "".join(f"\n- {doubt}" for doubt in dict.fromkeys(doubts) if doubt)
                    )
                return annotated(earlier, ds)
    return ds


def _stored_models(storage: Storage, found: Manifest) -> list[AnyModel]:
    """That of each run."""
    if found.run:
        return [run.problem.model for run in plan_in(found, storage.label).runs]
    texts = open_unchecked(storage).variables.get("model")
    return [] if texts is None else [model_in(text) for text in texts.values.flat]


def seed_to_resume(storage: Storage, *, overwrite: bool) -> int | None:
    """The archive's seed, so that a command can resume; to overwrite, only an interrupted one's."""
    settle(work := workplace(storage))
    interrupted = not is_published(work) or work.has(OVERWRITTEN)
    places = [work.under(INCOMING), *[work] * interrupted] if overwrite else [begun(storage)]
    for place in places:
        with suppress(ValueError, KeyError, TypeError):
            if manifest := read_manifest(place):
                if manifest.run:
                    return Record(manifest.run).seed
                return Record.of(stored_attributes(place, manifest).attrs).seed
        with suppress(ValueError, KeyError, TypeError):
            return Record.of(place.json(ROOT)["attributes"]).seed
    return None


def _with_defaults_of(run: Run, stored: AnyModel, doubts: list[str], keys: dict[str, str]) -> Run:
    """`run` as it was planned, if it had the `stored` model."""
    own, left_open = run.problem.model, run.left_open
    if left_open is None or (system := as_recorded(own.system, stored.system)) is None:
        return run
    if not _is_earlier(model := stored._replace(system=system), own):
        return run
    # Two functions under one digest were run as one, and their tasks would be again.
    if any(keys.setdefault(code.digest, code.key) != code.key for code in codes_in(model.system)):
        return run
    times = run.times
    if left_open.duration:
        times = times_from(None, times.every, None, model.system.default_duration(model))
    bands = [np.ravel(each.field.intervals if each.field else ()) for each in (own, model)]
    if bands[0].size != bands[1].size or not np.allclose(bands[0], bands[1], rtol=1e-6):
        doubts += ["", *(str(check) for check in model.checks(times.last) if not check.passed)]
    chunks = plan_chunks(model, run.integrator, len(run.particles), times, left_open.given_chunks)
    return replace(run.with_model(model), times=times, chunks=chunks)


def _is_earlier(model: AnyModel, own: AnyModel) -> bool:
    """Whether `model` of the same system is `own`, or is so with an earlier default band."""
    if (model.start, model.start_size) != (own.start, own.start_size):
        return False
    if model.field == own.field:
        return True
    if not (model.field and own.field and model.field.band and own.field.band):
        return False
    same = own.field.with_band(model.field.band_plan) == model.field
    return same and own.system.can_keep_stored_band(own, model)
