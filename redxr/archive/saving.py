"""Saving: what may be written where, and how the same script finds its archive again."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from zarr.storage import MemoryStore

from redxr.archive.compat.earlier_runs import in_first_chunks, prove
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
    begun,
    broken_layout,
    is_finished,
    open_storage,
    open_unchecked,
    stored_attributes,
)
from redxr.archive.steps import annotate, trusted_manifest, write, write_over
from redxr.archive.storage import Location, Storage, storage_at
from redxr.archive.stores import is_draft
from redxr.archive.writing.content import (
    Content,
    adds_annotations,
    annotated,
    content_of,
    derived_content,
    fingerprint,
    is_published,
)
from redxr.archive.writing.replacement import UNPACKED, settle, workplace, writing
from redxr.core.arguments import flag
from redxr.core.cluster import active_client
from redxr.core.description import as_recorded, codes_in, unidentified
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.graph import noted
from redxr.ensemble.metadata import Record, model_in
from redxr.ensemble.plan import plan_behind
from redxr.ensemble.run import Run, plan_chunks
from redxr.ensemble.si import without_quantities
from redxr.ensemble.times import times_from
from redxr.model.system import AnyModel

# An archive keeps the defaults that it began with, so that the same script still resumes it.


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


# Saving: what may be written where, and in which order.

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_PARTS = ("system", "field", "start", "seed", "particles", "initial", "variables", "integrator")
_DECISIVE = {name: (name,) for name in _PARTS} | {"times": ("samples", "sample_every", "times")}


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
    storage, overwrite = storage_at(path, storage_options), flag("overwrite", overwrite)
    if isinstance(path, MemoryStore) and active_client():
        raise ArchiveError("a cluster's workers cannot write to a MemoryStore; give a path or URL")
    ds = without_quantities(ds)  # Zarr would keep their numbers and drop their units
    settle(storage)
    content = content_of(ds) if overwrite else _content_to_resume(ds, begun(storage))
    found = _inspect(storage, content, overwrite)
    if found is None or found.intact is None:
        _must_replace(begun(storage), content, overwrite)  # refuse before anything is touched
    elif _is_done(storage, found.intact, ds):
        return found.intact
    with _noting_a_replacement(overwrite and content.plan is None):
        with writing(storage) as (work, lease):
            unchanged = found is not None and found.edition == _edition(work)
            if found and found.intact is not None and unchanged:
                annotate(work, found.manifest, annotated(found.intact, ds))
            elif _must_replace(work, content, overwrite):
                write_over(work, lease, content)
            else:
                damaged = found.damaged if found and unchanged else None
                write(work, lease, content, damaged=damaged, overwriting=overwrite)
        stored = open_storage(storage)
        if work is storage and storage.has(OVERWRITTEN):
            storage.delete(OVERWRITTEN)  # last of all, so that an interrupted call is recognised
    return stored


@contextmanager
def _noting_a_replacement(may_be_its_own_source: bool) -> Iterator[None]:
    """Add to a store's error that the new data may be in place: the last steps can fail too."""
    try:
        yield
    except OSError as error:
        if may_be_its_own_source:
            error.add_note(
                "The archive holds either the old data or the new. If the new was made from the "
                "old, look which it is before you apply the same change again."
            )
        raise


def _content_to_resume(ds: xr.Dataset, storage: Storage) -> Content:
    """`ds` as its archive began, which for a sweep of version 1 was as a derived Dataset."""
    ds = as_begun(ds, storage)
    with suppress(ArchiveError):
        if (found := read_manifest(storage)) and found.run is None and holds(found, ds):
            return derived_content(ds)
    return content_of(ds)


class _Finished(NamedTuple):
    """A finished archive of the Dataset that is being saved, as it was before any lease."""

    edition: list[bytes | None]
    manifest: Manifest
    damaged: list[str]  # names of pieces
    intact: xr.Dataset | None  # None if anything is damaged


def _edition(storage: Storage) -> list[bytes | None]:
    """What any other writer's finished work would change."""
    return [storage.text(key) for key in (STAMP, MANIFEST, ROOT)]


def _is_done(storage: Storage, stored: xr.Dataset, ds: xr.Dataset) -> bool:
    """Whether neither attributes nor the last steps of an interrupted write are left."""
    work = workplace(storage)
    left = work.has(OVERWRITTEN) or (work is not storage and work.names())
    return is_published(storage) and not left and not adds_annotations(stored, ds)


def _starts_afresh(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Whether to compute again what is there; not if it is this very overwrite's result."""
    return overwrite and workplace(storage).text(OVERWRITTEN) != content.manifest.identity.encode()


def _inspect(storage: Storage, content: Content, overwrite: bool) -> _Finished | None:
    """The archive, if it is finished and is the Dataset or the one that it was opened from."""
    with suppress(ArchiveError):
        edition, manifest = _edition(storage), trusted_manifest(storage)
        if manifest is None or not is_finished(storage, manifest):
            return None
        require_nothing_appended(storage, manifest)
        same = manifest.identity == content.manifest.identity
        if same and not _starts_afresh(storage, content, overwrite):
            damaged = [piece.name for piece in missing_pieces(storage, manifest, verify=True)]
            whole = not (damaged or broken_layout(storage, manifest, verify=True))
            return _Finished(edition, manifest, damaged, open_storage(storage) if whole else None)
        if (
            content.plan is None
            and fingerprint(stored := open_storage(storage)) == content.manifest.identity
            and not same
        ):
            return _Finished(edition, manifest, [], stored)
    return None


def _must_replace(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Whether other data is in the way; it is refused unless `overwrite`."""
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
    own = {key.removeprefix(f"{HOME}/") for key in (LAYOUT, LEASES, STAMP, UNPACKED)} | {ROOT}
    others = set(storage.names()) - _LITTER - {HOME}
    others |= {name for name in storage.under(HOME).names() if not is_draft(name)} - own
    if others and not overwrite:
        held = _difference(found, content.manifest) if found else "files that are no redxr archive"
        raise ArchiveError(
            f"{storage.label} already holds {held}. Give another path, or overwrite=True "
            "(--overwrite) to replace it"
        )
    return bool(others)


def _root_describes(storage: Storage, content: Content) -> bool:
    if appended_arrays(storage, content.manifest):
        return False
    with suppress(ValueError, KeyError, TypeError):
        stored = Record.of(storage.json(ROOT)["attributes"])
        return stored.describes(Record.of(content.dataset.attrs))
    return False


def _difference(found: Manifest, wanted: Manifest) -> str:
    if found.run is None:
        return "a Dataset that is not known to be this one"
    kind = "sweep" if found.sweep else "run"
    if wanted.run is None or _axes(found) != _axes(wanted):
        over = f", over {' and '.join(axis['name'] for axis in _axes(found))}" * bool(found.sweep)
        return f"another {kind}{over}"
    pairs = [(found.run_at(place), wanted.run_at(place)) for place in np.ndindex(found.swept)]
    differing = [
        name
        for name, keys in _DECISIVE.items()
        if any(one[key] != other[key] for one, other in pairs for key in keys)
    ]
    text = f"another {kind}, which differs in {', '.join(differing)}"
    if set(differing) <= {"particles", "times"}:
        shape = found.grids[0].shape[len(found.swept) :]
        return (
            f"{text}: it has {shape[0]:,} particles at {shape[1]:,} time{'s' * (shape[1] > 1)}. "
            "Ask for that size to use it, or add particles or time with redxr.extend "
            "(`redxr extend`)"
        )
    return f"{text} (its seed is {found.run['seed']})" if differing == ["seed"] else text


def _axes(manifest: Manifest) -> list[dict[str, Any]]:
    return manifest.sweep["axes"] if manifest.sweep else []
