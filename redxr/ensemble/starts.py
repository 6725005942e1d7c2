"""A user's `initial`, as an array over the run's particles and axes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.core.arguments import choice, finite, finite_array, pair_of_x_and_p, shown
from redxr.core.conversion.labels import AXES, arranged, labels_along
from redxr.ensemble.metadata import model_in
from redxr.fields.base import Field
from redxr.kernels.random_numbers import key_of
from redxr.model.draws import Draw, checked_distribution, is_distribution
from redxr.model.system import System

_PARTS = {"initial x0": "m", "initial p0": "kg m/s"}


class NaturalStart(str):
    """The default of `initial`: an oscillator's "rest", and any other system's own first start."""


class Start(NamedTuple):
    """How a run begins."""

    kind: str  # one of the system's `starts`, or "given"
    values: np.ndarray | None = None  # x₀ and p₀ in SI, over (particle or 1, 2, axis)
    given: tuple[Any, ...] = ()  # x₀ and p₀ as the user gave them, with their labels
    draw: Draw | None = None  # the distributions that gave the values, if a run can store them


def start_of(initial: Any, system: System, ids: range, seed: int) -> Start:
    """Return the checked start that a user's `initial` gives to the particles `ids`."""
    if isinstance(initial, NaturalStart):
        return Start(system.starts[0])
    if isinstance(initial, str):
        return Start(choice("initial", initial, system.starts))
    if isinstance(initial, Mapping):
        initial = system.start_from(initial)
    initial = pair_of_x_and_p("initial", initial)
    if not isinstance(initial, tuple | list | np.ndarray) or not np.iterable(initial):
        names = ", ".join(map(repr, system.starts))
        raise TypeError(
            f"initial={shown(initial)} is no start; give {names}, (x0, p0) or a Dataset"
        )
    if len(initial) != 2:
        raise ValueError(f"initial={shown(initial)} is not a pair; give (x0, p0)")
    x0, p0 = initial
    if _is_drawn(x0) or _is_drawn(p0):
        return _drawn_start((x0, p0), system, ids, seed)
    parts = [
        _over_particles_and_axes(name, value, unit, ids, system)
        for (name, unit), value in zip(_PARTS.items(), (x0, p0), strict=True)
    ]
    if all(_differs_by_particle(part) for part in parts):
        _require_same_particles(x0, p0, ids)
    return Start("given", np.stack(np.broadcast_arrays(*parts), axis=1), (x0, p0))


def _is_drawn(value: Any) -> bool:
    """Return True if a user's x0 or p0 is a distribution, or has one for some axis."""
    is_listed = isinstance(value, list | tuple) and len(value) <= len(AXES)
    return any(map(is_distribution, value if is_listed else [value]))


def _drawn_start(pair: tuple[Any, Any], system: System, ids: range, seed: int) -> Start:
    """Return the start from a pair (x0, p0) of which at least one is drawn."""
    dimensions = system.dimensions
    columns: list[Any] = []
    arrays: dict[int, np.ndarray] = {}  # of a part that is given for each particle
    for index, ((name, unit), value) in enumerate(zip(_PARTS.items(), pair, strict=True)):
        if not _is_drawn(value):
            array = _over_particles_and_axes(name, value, unit, ids, system)
            arrays |= {index: array} if len(array) > 1 else {}
            columns += array[0].tolist()
            continue
        axes = value if isinstance(value, list | tuple) else [value] * dimensions
        if len(axes) != dimensions:
            raise ValueError(
                f"{name} lists {len(axes)} distributions or numbers; give one for all axes, or one "
                f"for each of the {dimensions}"
            )
        columns += [
            (checked_distribution if is_distribution(each) else finite)(name, each, unit)
            for each in axes
        ] * (system.values_per_sample // dimensions)
    draw = Draw(columns)
    values = draw.starts(seed, ids)
    for index, array in arrays.items():
        values[:, index] = array
    return Start("given", values, pair, draw if draw.can_be_stored and not arrays else None)


def _dims(ids: range, system: System) -> dict[str, Any]:
    """Return the dimensions that x0 and p0 must have, with their labels."""
    return {"particle": ids, **system.labels(), "axis": AXES[: system.dimensions]}


def _over_particles_and_axes(
    name: str, value: Any, unit: str, ids: range, system: System
) -> np.ndarray:
    """Return a user's x0 or p0 in `unit`, as an array over (particle or 1, axis).

    With dimensions of the system's own, such as "site", the axes of each follow one another.
    """
    dims = _dims(ids, system)
    given = finite_array(name, value, unit, dims)
    full = tuple(map(len, dims.values()))
    array = given[..., None] if system.dimensions == 1 and given.ndim < len(full) else given
    array = array.reshape((1,) * (len(full) - array.ndim) + array.shape)
    fits = all(size in (1, wanted) for size, wanted in zip(array.shape, full, strict=False))
    if array.ndim > len(full) or not fits:
        shape = full[:-1] if system.dimensions == 1 else full
        raise ValueError(f"{name} has shape {given.shape}; give a scalar or the shape {shape}")
    return np.broadcast_to(array, (len(array), *full[1:])).reshape(len(array), -1)


def _differs_by_particle(numbers: np.ndarray) -> bool:
    """Return True if the rows of `numbers`, one for each particle, are not all equal."""
    return bool((numbers != numbers[0]).any())


def _require_same_particles(x0: Any, p0: Any, ids: range) -> None:
    """Refuse a pair whose labels leave it open which p0 belongs to which x0."""
    found = [labels_along(value, len(ids)) for value in (x0, p0)]
    labelled = [labels for labels in found if labels is not None]
    are_ids = [each.nlevels == 1 and each.is_unique and each.isin(ids).all() for each in labelled]
    if len(labelled) == 2:
        is_clear = all(are_ids) or labelled[0].equals(labelled[1])
    else:  # ids put their own array in order, and would leave a plain one behind
        is_clear = not any(are_ids) or labelled[0].is_monotonic_increasing
    if not is_clear:
        raise ValueError(
            "initial x0 and p0 have different labels, or have them in a different order; give "
            "both the same, or pass their .values to have them paired by position"
        )


def replay_warnings(
    start: Start, system: System, field: Field | None, seed: int, ids: range
) -> list[str]:
    """Return a warning if particles start where this same field drove them in an earlier run.

    Such a run begins its field at t = 0. A particle is therefore in step with the field that
    it meets, and gains too much energy from it.
    """
    if field is None or start.values is None:
        return []
    replayed: set[int] = set()
    for value, numbers in zip(start.given, start.values.swapaxes(0, 1), strict=True):
        if _is_from_a_run(value, numbers):
            replayed |= _replayed_ids(value, field, seed, ids, system)
        elif isinstance(value, list | tuple) and len(value) == len(numbers) == len(ids):
            for row, item in enumerate(value):
                if isinstance(item, xr.DataArray) and _is_from_a_run(item, numbers[row]):
                    row_ids = ids[row : row + 1]
                    replayed |= _replayed_ids(item, field, seed, row_ids, system)
    count = len(replayed)
    if not count:
        return []
    return [
        f"initial comes from a run with the same seed, so {count:,} of {len(ids):,} particles "
        "meet again the field that drove them there, which can multiply their energy: give a "
        "seed that no earlier part has used, or go on in the same field with initial=that Dataset"
    ]


def _is_from_a_run(value: Any, numbers: np.ndarray) -> bool:
    """Return True if `value` holds samples of single particles, and not just a run's labels."""
    if not isinstance(value, xr.DataArray) or "seed" not in value.coords:
        return False
    if value.name in value.coords:  # such as x0, or a function of the id
        return False
    if value.sizes.get("particle", 1) > 1:
        return _differs_by_particle(numbers)  # or else it is from `zeros_like`
    return "particle" in value.coords or "particle" in value.dims  # a mean has neither


def _has_field_like(text: Any, field: Field) -> bool:
    """Return True if the model in `text` has a field of the same class as `field`.

    Such fields share their random numbers, whatever their band or spectrum.
    """
    try:
        return isinstance(model_in(text).field, type(field))
    except (KeyError, TypeError, ValueError):  # a user's own coordinate "model"
        return False


def _replayed_ids(
    value: xr.DataArray, field: Field, seed: int, ids: range, system: System
) -> set[int]:
    """Return the ids whose `value` is that particle's, from after t = 0 in a field like this."""
    coords = value.coords.variables
    is_replayed = coords["seed"] == np.uint64(key_of(seed))
    for clock in coords.keys() & {"time", "elapsed"}:
        is_replayed = is_replayed & (coords[clock].astype(float) > 0)
    if "model" in coords:
        texts = coords["model"].values
        is_alike = [_has_field_like(text, field) for text in texts.flat]
        is_replayed = is_replayed & coords["model"].copy(data=np.reshape(is_alike, texts.shape))
    if not is_replayed.any() or value["particle"].dtype.kind not in "iuf":
        return set()
    sources = value["particle"].variable.where(is_replayed, -1).set_dims(value.sizes)
    sources = arranged(value, sources.transpose(*value.dims).values, _dims(ids, system))
    new_ids = np.arange(ids.start, ids.stop, ids.step)
    rows = np.atleast_2d(sources)
    return set(new_ids[(rows.reshape(len(rows), -1) == new_ids[:, None]).any(axis=1)].tolist())
