"""Saving: what may be written where, and how the same script finds its archive again.

An archive keeps the defaults and the last bits that it began with, so that the same script still
resumes it after a release has changed the former, or another machine the latter.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import xarray as xr
from zarr.storage import MemoryStore

from redxr.archive.compat.earlier_runs import in_chunks_of_0_1, require_same_force
from redxr.archive.format.manifest import (
    HOME,
    INCOMING,
    LAYOUT,
    LEASES,
    MANIFEST,
    OVERWRITTEN,
    ROOT,
    STAMP,
    DamagedManifestError,
    Manifest,
    plan_in,
    read_manifest,
)
from redxr.archive.format.reading import appended_arrays, missing_pieces, require_nothing_appended
from redxr.archive.opening import (
    broken_layout,
    is_finished,
    open_storage,
    open_unchecked,
    storage_to_read,
    stored_attributes,
)
from redxr.archive.steps import annotate, trusted_manifest, write, write_over
from redxr.archive.storage import Location, Storage, storage_at
from redxr.archive.stores import is_draft
from redxr.archive.writing.checkpoints import warn_of_lacking_checkpoints
from redxr.archive.writing.content import (
    Content,
    adds_annotations,
    annotated,
    content_of,
    derived_content,
    fingerprint,
    is_published,
)
from redxr.archive.writing.filling import Source
from redxr.archive.writing.replacement import UNPACKED, finish_replacement, working_storage, writing
from redxr.core.arguments import flag
from redxr.core.cluster import active_client
from redxr.core.description import (
    are_alike,
    as_recorded,
    codes_in,
    describe,
    note_on_last_bits,
    restore,
    unidentified,
)
from redxr.core.errors import ArchiveError, warn
from redxr.core.rounding import is_rounding
from redxr.ensemble.graph import graph_notes
from redxr.ensemble.metadata import RUN_ATTRIBUTE, Record, model_in
from redxr.ensemble.plan import Plan, plan_behind, plan_from, with_starts_computed
from redxr.ensemble.recognition import (
    MEASURED,
    differences,
    have_one_field,
    have_same_axes,
    rounded_arguments,
)
from redxr.ensemble.run import Run, plan_chunks
from redxr.ensemble.si import without_quantities
from redxr.ensemble.times import times_after, times_from
from redxr.model.system import AnyModel

_DESKTOP_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}  # which do not make a folder occupied


def with_stored_defaults(ds: xr.Dataset, storage: Storage, *, may_grow: bool = True) -> xr.Dataset:
    """Return `ds` with the archive's defaults, last bits and records of code, if it is that run.

    If it `may_grow`, the archive may have gained particles since.
    """
    ds = _self_contained(ds)
    earlier = ds
    reasons: list[str] = []
    with suppress(ValueError):  # damage, or another run, is for the save to report
        earlier, reasons = _as_stored(ds, storage, may_grow)
    runs = graph_notes(earlier, "run")
    codes = {code for run in runs for code in codes_in(run.problem.model.system)}
    if any(code.needs_proof for code in codes):
        require_same_force(storage, earlier)
    for reason in filter(None, (unidentified(run.problem.model.system) for run in runs)):
        found = read_manifest(storage)
        if found and not is_manifest_of(found, ds):
            raise ArchiveError(
                f"{storage.label} already holds a run, and this one cannot be known to be it, as "
                f"{reason}. Give another path, or overwrite=True to replace it"
            )
    if reasons:
        warn("\n".join(f"{storage.label} {reason}" for reason in reasons))
    return earlier


def _self_contained(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with the values of the samples that it goes on from, which an archive stores."""
    computed = with_starts_computed(ds)
    return ds if computed is None else annotated(computed, ds)


def is_manifest_of(found: Manifest, ds: xr.Dataset) -> bool:
    """Return True if `found` is the manifest of `ds`. Version 1 stored a sweep as derived."""
    if found.run is None:
        return found.identity == fingerprint(ds)
    plan = plan_behind(ds)
    return plan is not None and found.identity == plan.identity


def _as_stored(ds: xr.Dataset, storage: Storage, may_grow: bool) -> tuple[xr.Dataset, list[str]]:
    """Return `ds` as the archive began it, with what the user should know; or else unchanged."""
    found = read_manifest(storage)
    plan = plan_behind(ds)
    if found is None or is_manifest_of(found, ds):
        return ds, []
    if plan is None:
        return _with_stored_model(ds, storage, found), []
    band_warnings: list[str] = []
    code_keys: dict[str, str] = {}
    pairs = zip(plan.runs, _stored_models(storage, found), strict=True)
    same = plan.with_runs(_run_with_defaults(*pair, band_warnings, code_keys) for pair in pairs)
    if found.run is None:  # a sweep of version 1, whose identity depends on the chunks
        plain = (replace(run, integrator=run.integrator.without_shortcuts()) for run in same.runs)
        same = same.with_runs(plain)
        guesses = (same, same.with_runs(map(in_chunks_of_0_1, same.runs)))
        stored = next((each for each in guesses if is_manifest_of(found, each.dataset())), None)
    else:
        stored = _with_stored_numbers(same, plan_in(found, storage.label), may_grow)
    if stored is None or not (band_warnings or _has_same_fields(plan, stored, found)):
        return ds, []
    reasons = []
    if band_warnings:
        reasons.append(
            "keeps the default band that it was begun with, which is not today's; save elsewhere, "
            "or with overwrite=True, for today's"
            + "".join(f"\n- {text}" for text in dict.fromkeys(band_warnings) if text)
        )
    if rounded := _rounded_names(plan, stored, has_new_band=bool(band_warnings)):
        reasons.append(
            f"holds this run but for rounding in {', '.join(rounded)}, as another processor or "
            "library may cause, and keeps its stored values. If you changed a last digit on "
            "purpose, give another path, or overwrite=True (--overwrite)"
        )
    return annotated(stored.dataset(), ds), reasons


def _has_same_fields(plan: Plan, stored: Plan, found: Manifest) -> bool:
    """Return False if the archive has a band that was given by hand, however near the default.

    Releases 0.1 and 0.2 did not always note which it was.
    """
    if found.run is None or found.run["redxr_version"].startswith(("0.1.", "0.2.")):
        return True
    pairs = zip(plan.runs, stored.runs, strict=True)
    return all(have_one_field(run.problem.model, old.problem.model) for run, old in pairs)


def _with_stored_numbers(plan: Plan, stored: Plan, may_grow: bool) -> Plan | None:
    """Return `stored` with the user's code of `plan`, or None if more than rounding parts them.

    The runs of `plan` have their stored models already, wherever those fit.
    """
    if not have_same_axes(plan.axes, stored.axes):
        return None
    runs = []
    for run, old in zip(plan.runs, stored.runs, strict=True):
        ids = run.particles
        has_grown = may_grow and old.particles != ids == old.particles[: len(ids)]
        begun = old.with_particles(ids) if has_grown else old
        same = replace(begun.with_model(run.problem.model), left_open=run.left_open)
        if differences(run, begun) or same.identity != begun.identity:
            return None
        runs.append(replace(same, chunks=run.chunks) if has_grown else same)
    return stored.with_runs(runs)


def _rounded_names(plan: Plan, stored: Plan, *, has_new_band: bool) -> list[str]:
    """Return the names of all that the user gave whose last bits are not the stored ones."""
    axes = zip(plan.axes, stored.axes, strict=True)
    names = [f"the swept {axis.name}" for axis, old in axes if axis != old]
    for run, old in zip(plan.runs, stored.runs, strict=True):
        names += rounded_arguments(run, old)
    return [name for name in dict.fromkeys(names) if not (has_new_band and name == "field")]


def _with_stored_model(ds: xr.Dataset, storage: Storage, found: Manifest) -> xr.Dataset:
    """Return a derived Dataset with the archive's coordinate `model`, if only that differs.

    The names of its tasks then show that the runs are the same, whatever their profiles and notes.
    """
    if found.run or "model" not in ds.coords:
        return ds
    texts = ds.variables["model"]
    models = [model_in(text)._replace(profile=None) for text in texts.values.flat]
    stored = [model._replace(profile=None) for model in _stored_models(storage, found)]
    if not are_alike(models, stored, share=0):
        return ds
    same = ds.assign_coords(model=texts.copy(data=open_unchecked(storage)["model"].values))
    return same if is_manifest_of(found, same) else ds


def _stored_models(storage: Storage, found: Manifest) -> list[AnyModel]:
    """Return the model of each run in the archive."""
    if found.run:
        return [run.problem.model for run in plan_in(found, storage.label).runs]
    texts = open_unchecked(storage).variables.get("model")
    return [] if texts is None else [model_in(text) for text in texts.values.flat]


def seed_to_resume(storage: Storage, *, overwrite: bool) -> int | None:
    """Return the archive's seed, so that a command can resume, or None.

    With `overwrite`, only the seed of an interrupted write is returned.
    """
    work = working_storage(storage)
    finish_replacement(work)
    interrupted = not is_published(work) or work.has(OVERWRITTEN)
    if not overwrite:
        candidates = [storage_to_read(storage)]
    elif interrupted:
        candidates = [work.under(INCOMING), work]
    else:
        candidates = [work.under(INCOMING)]
    for candidate in candidates:
        with suppress(ValueError, KeyError, TypeError):
            if manifest := read_manifest(candidate):
                if manifest.run:
                    return Record(manifest.run).seed
                return Record.of(stored_attributes(candidate, manifest).attrs).seed
        with suppress(ValueError, KeyError, TypeError):
            return Record.of(candidate.json(ROOT)["attributes"]).seed
    return None


def _run_with_defaults(
    run: Run, stored: AnyModel, band_warnings: list[str], code_keys: dict[str, str]
) -> Run:
    """Return `run` as it would have been planned with the `stored` model, or else unchanged.

    If the band changes, an empty text and the failed checks are added to `band_warnings`.
    `code_keys` collects the key of the user's code under each digest, over all runs of a sweep.
    """
    current = run.problem.model
    if (system := as_recorded(current.system, stored.system)) is None:
        return run
    model = stored._replace(system=system)
    if not _is_same_but_for_band(model, current):
        return run
    # Two functions under one digest were run as one, and their tasks would be again.
    if any(
        code_keys.setdefault(code.digest, code.key) != code.key for code in codes_in(model.system)
    ):
        return run
    left_open = run.left_open
    if left_open is None:
        return run.with_model(model) if have_one_field(current, model) else run
    times = run.times
    if left_open.duration:
        times = times_from(None, times.every, None, model.system.default_duration(model))
        times = times_after(run.problem.start_time, times)
    band, stored_band = (each.field.intervals if each.field else () for each in (current, model))
    if not is_rounding(band, stored_band, MEASURED):
        band_warnings += [
            "",
            *(str(check) for check in model.checks(times.last) if not check.passed),
        ]
    run = run.with_model(model)
    size = len(run.particles), times, left_open.given_chunks
    return replace(run, times=times, chunks=plan_chunks(run.problem, run.integrator, *size))


def _is_same_but_for_band(model: AnyModel, current: AnyModel) -> bool:
    """Return True if two models of one system are alike, but for an earlier default band."""
    if not are_alike(*((each.start, each.changed_at) for each in (model, current))):
        return False
    if not is_rounding(model.start_size, current.start_size, MEASURED):
        return False
    if are_alike(model.field, current.field):
        return True
    if not (model.field and current.field and model.field.band and current.field.band):
        return False
    same = are_alike(current.field.with_band(model.field.band_plan), model.field)
    return same and current.system.can_keep_stored_band(current, model)


# Saving, and deciding what may be replaced.


def save(
    ds: xr.Dataset,
    path: Location,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Compute the Dataset once, write it to Zarr, and return the stored one.

    The same call resumes an interrupted save and mends a damaged archive, computing only what is
    missing. A run or a sweep can later be extended. A sliced or modified Dataset is saved as it is,
    and marked as derived. A progress bar shows in a terminal or a notebook.

    Parameters
    ----------
    path : path, URL or Zarr store
        A new path that ends in ``.zip`` becomes a zip file.
    overwrite : bool
        Replace what is there. The old data stays whole until the new data is.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        Lazy, and read from the archive.

    Raises
    ------
    ArchiveError
        If `path` holds anything else, another process is writing it, or the disk is too small.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     print(stored.x.equals(ds.x))
    True
    """
    storage = storage_at(path, storage_options)
    overwrite = flag("overwrite", overwrite)
    if isinstance(path, MemoryStore) and active_client():
        raise ArchiveError("a cluster's workers cannot write to a MemoryStore; give a path or URL")
    ds = without_quantities(ds)  # Zarr would keep their numbers and drop their units
    return save_to(storage, ds, overwrite=overwrite)


def save_to(
    storage: Storage, ds: xr.Dataset, *, overwrite: bool, copied: Sequence[Source] = ()
) -> xr.Dataset:
    """Do the work of `save`. The archives that are `copied` hold some of the run's samples."""
    finish_replacement(storage)
    warn_of_lacking_checkpoints(ds)
    ds = _self_contained(ds)
    content = content_of(ds) if overwrite else _content_to_resume(ds, storage_to_read(storage))
    found = _finished_archive(storage, content, overwrite)
    if found is None or found.intact is None:
        # Refuse before anything is touched.
        _must_replace(storage_to_read(storage), content, overwrite)
    elif _is_done(storage, found.intact, ds):
        return found.intact
    with _noting_a_replacement(overwrite and content.plan is None):
        with writing(storage) as (work, lease):
            unchanged = found is not None and found.revision == _revision(work)
            if found and found.intact is not None and unchanged:
                annotate(work, found.manifest, annotated(found.intact, ds))
            elif _must_replace(work, content, overwrite):
                write_over(work, lease, content, copied)
            else:
                damaged = found.damaged if found and unchanged else None
                write(work, lease, content, damaged=damaged, overwriting=overwrite, copied=copied)
        stored = open_storage(storage)
        if work is storage and storage.has(OVERWRITTEN):
            storage.delete(OVERWRITTEN)  # last of all, so that an interrupted call is recognised
    return stored


@contextmanager
def _noting_a_replacement(may_read_old_data: bool) -> Iterator[None]:
    """Add to a store's error that the new data may be in place: the last steps can fail too."""
    try:
        yield
    except OSError as error:
        if may_read_old_data:
            error.add_note(
                "The archive holds either the old data or the new. If the new was made from the "
                "old, look which it is before you apply the same change again."
            )
        raise


def _content_to_resume(ds: xr.Dataset, storage: Storage) -> Content:
    """Return the content of `ds` as its archive began it; a sweep of version 1 began as derived."""
    ds = with_stored_defaults(ds, storage, may_grow=False)
    with suppress(ArchiveError):
        found = read_manifest(storage)
        if found and found.run is None and is_manifest_of(found, ds):
            return derived_content(ds)
    return content_of(ds)


class _FinishedArchive(NamedTuple):
    """A finished archive of the Dataset that is being saved, as it was before any lease."""

    revision: list[bytes | None]
    manifest: Manifest
    damaged: list[str]  # names of pieces
    intact: xr.Dataset | None  # None if anything is damaged


def _revision(storage: Storage) -> list[bytes | None]:
    """Return the contents of the keys that any other writer's finished work would change."""
    return [storage.text(key) for key in (STAMP, MANIFEST, ROOT)]


def _is_done(storage: Storage, stored: xr.Dataset, ds: xr.Dataset) -> bool:
    """Return True if no new attributes, and no steps of an interrupted write, are left to write."""
    work = working_storage(storage)
    left = work.has(OVERWRITTEN) or (work is not storage and work.names())
    return is_published(storage) and not left and not adds_annotations(stored, ds)


def _starts_afresh(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Return True if what is stored must be computed again: not if this overwrite wrote it."""
    return (
        overwrite
        and working_storage(storage).text(OVERWRITTEN) != content.manifest.identity.encode()
    )


def _finished_archive(
    storage: Storage, content: Content, overwrite: bool
) -> _FinishedArchive | None:
    """Return the archive if it is finished and holds `content` or was its source, or else None."""
    with suppress(ArchiveError):
        revision = _revision(storage)
        manifest = trusted_manifest(storage)
        if manifest is None or not is_finished(storage, manifest):
            return None
        require_nothing_appended(storage, manifest)
        same = manifest.identity == content.manifest.identity
        if same and not _starts_afresh(storage, content, overwrite):
            damaged = [piece.name for piece in missing_pieces(storage, manifest, verify=True)]
            whole = not (damaged or broken_layout(storage, manifest, verify=True))
            return _FinishedArchive(
                revision, manifest, damaged, open_storage(storage) if whole else None
            )
        if content.plan is None:
            stored = open_storage(storage)
            if fingerprint(stored) == content.manifest.identity and not same:
                return _FinishedArchive(revision, manifest, [], stored)
    return None


def _must_replace(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Return True if other data is in the way and `overwrite` is given; without it, raise."""
    try:
        found = trusted_manifest(storage)
    except ArchiveError as error:
        if overwrite:
            return True
        if isinstance(error, DamagedManifestError) and _root_describes(storage, content):
            return False
        raise
    if not (found or overwrite) and storage.has(STAMP) and _root_describes(storage, content):
        return False  # only the manifest is lost
    if found and not overwrite:
        require_nothing_appended(storage, found)
    if found and found.identity == content.manifest.identity:
        return _starts_afresh(storage, content, overwrite) and storage.has(ROOT)
    bookkeeping = {key.removeprefix(f"{HOME}/") for key in (LAYOUT, LEASES, STAMP, UNPACKED)}
    bookkeeping.add(ROOT)
    others = set(storage.names()) - _DESKTOP_FILES - {HOME}
    others |= {name for name in storage.under(HOME).names() if not is_draft(name)} - bookkeeping
    if others and not overwrite:
        held = _difference(found, content) if found else "files that are no redxr archive"
        raise ArchiveError(
            f"{storage.label} already holds {held}. Give another path, or overwrite=True "
            "(--overwrite) to replace it"
        )
    return bool(others)


def _root_describes(storage: Storage, content: Content) -> bool:
    """Return True if the root's metadata describes the run of `content`, with nothing added."""
    if appended_arrays(storage, content.manifest):
        return False
    with suppress(ValueError, KeyError, TypeError):
        sources = storage.json(ROOT)["attributes"], content.dataset.attrs
        stored, wanted = (json.loads(each[RUN_ATTRIBUTE]) for each in sources)
        systems = [describe(restore(each["system"]), identifying=True) for each in (stored, wanted)]
        if systems[0] == systems[1]:  # a release may note more about a user's code
            stored["system"] = wanted["system"]
        return Record(stored).describes(Record(wanted))
    return False


def _difference(found: Manifest, wanted: Content) -> str:
    """Return words for what the archive `found` holds, and how that differs from `wanted`."""
    if found.run is None:
        return "a Dataset that is not known to be this one"
    kind = "sweep" if found.sweep else "run"
    try:
        stored = plan_from(found.run, found.sweep)
    except (ValueError, KeyError, TypeError):  # as of a system that is not defined here
        return f"another {kind}"
    if wanted.plan is None or not have_same_axes(stored.axes, wanted.plan.axes):
        over = f", over {' and '.join(axis.name for axis in stored.axes)}" if stored.axes else ""
        return f"another {kind}{over}"
    pairs = list(zip(stored.runs, wanted.plan.runs, strict=True))
    differing = list(dict.fromkeys(name for pair in pairs for name in differences(*pair)))
    if not differing:
        return f"a {kind} that is not known to be this one"
    text = f"another {kind}, which differs in {', '.join(differing)}"
    if (ids := pairs[0][0].particles)[0] != pairs[0][1].particles[0]:
        return f"{text}: its ids are {ids}"
    if set(differing) <= {"particles", "times"}:
        shape = found.grids[0].shape[len(found.swept) :]
        times = "times" if shape[1] > 1 else "time"
        return (
            f"{text}: it has {shape[0]:,} particles at {shape[1]:,} {times}. "
            "Ask for that size to use it, or add particles or time with redxr.extend "
            "(`redxr extend`)"
        )
    if differing == ["seed"]:
        return f"{text} (its seed is {found.run['seed']})"
    if differing == ["initial"] and all(run.earlier for run in pairs[0]):
        return (
            f"{text}. If both go on from one run, save that too, as another processor computes "
            "its last sample differently"
        )
    return text + note_on_last_bits(*(run.problem.model.system for run in pairs[0]))
