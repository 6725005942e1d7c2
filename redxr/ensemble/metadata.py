"""The description that a Dataset carries as JSON, and coordinates that every file format keeps.

This is the one place that writes and parses that JSON. The attribute `redxr` holds the whole run,
or a sweep's first. The coordinate `model` holds each run's physics, and follows selections and
joins.
"""

import json
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from redxr.core.description import restore
from redxr.model.integrator import Integrator
from redxr.model.system import Model, model_from

RUN_ATTRIBUTE = "redxr"
# Of a part of a run: "K/N", and the whole run's number of particles with sums of their starts.
PART_ATTRIBUTE = "redxr_part"
WHOLE_ATTRIBUTE = "redxr_part_of"
FORMAT_VERSION = 3

_EXACT_SEEDS = 2**53  # a double holds every seed below this, and so every drawn one

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def model_text(model: Model) -> str:
    """Return the model as JSON, as the coordinate `model` holds it."""
    return json.dumps(model.describe(), allow_nan=False)


@lru_cache(maxsize=1024)
def model_in(text: str) -> Model:
    """Return the model that a text from `model_text` describes."""
    return model_from(json.loads(text))


_parse_json = lru_cache(maxsize=16)(json.loads)  # an analysis asks for its record several times


class Record:
    """The run's description in a Dataset's attribute `redxr`; empty if that is missing."""

    def __init__(self, plain: dict[str, Any]) -> None:
        self._plain = plain
        self.format_version = plain.get("format_version", 1)
        self.redxr_version: str | None = plain.get("redxr_version")
        self.is_derived = bool(plain.get("derived"))
        self.seed: int | None = plain.get("seed")
        self.sample_every: float | None = plain.get("sample_every")
        self.start_time: float = plain.get("start_time", 0.0)  # in s
        self.continues = "earlier" in plain  # whether it went on from another run's last sample
        self.draw = plain.get("draw")  # the distributions of a start that was drawn
        self.initial = plain.get("initial")  # nested lists, or the hash of long ones
        self.variables: tuple[str, ...] = tuple(plain.get("variables", ()))
        self.chunks: dict[str, int] = plain.get("chunks", {})

    @classmethod
    def of(cls, attributes: Mapping[Any, Any]) -> "Record":
        """Return the record among a Dataset's or a Zarr group's attributes."""
        return cls(_parse_json(attributes.get(RUN_ATTRIBUTE, "{}")))

    @property
    def model_text(self) -> str | None:
        """The model as the coordinate `model` would hold it, or None if the record has none."""
        if "system" not in self._plain:
            return None
        return json.dumps(
            {name: self._plain[name] for name in Model._fields if name in self._plain}
        )

    @property
    def particles(self) -> range:
        """The ids of the run's particles."""
        return range(*self._plain.get("particles", [0]))

    @property
    def samples(self) -> int:
        """The number of the run's times."""
        return self._plain.get("samples", 0)

    @property
    def has_exact_times(self) -> bool:
        """True if `nearest_times` gives the run's times to their last digit."""
        return bool(self.sample_every) or isinstance(self._plain.get("times"), list)

    def nearest_times(self, times: np.ndarray) -> np.ndarray | None:
        """Return the run's time that is nearest to each of `times`, or None if they are unknown.

        Of a long list of uneven times, the record keeps only a hash.
        """
        listed = self._plain.get("times")
        if isinstance(listed, list):
            grid = np.array(listed)
            return grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, times)]
        if self.sample_every:
            first = self._plain.get("first_sample", 0)
            indices = np.round(times / self.sample_every).clip(first, first + self.samples - 1)
            return indices * self.sample_every
        if "even_times" not in self._plain:
            return None
        first, last = self._plain["even_times"]
        step = (last - first) / (self.samples - 1)
        return first + step * np.round((times - first) / step).clip(0, self.samples - 1)

    @property
    def integrator(self) -> Integrator | None:
        """The run's integrator."""
        return restore(self._plain.get("integrator"))

    def derived(self) -> "Record":
        """Return the record for a Dataset that is no longer exactly this run."""
        return Record(self._plain | {"derived": True})

    def in_this_format(self) -> "Record":
        """Return the record with today's format version."""
        return Record(self._plain | {"format_version": FORMAT_VERSION})

    def describes(self, other: "Record") -> bool:
        """Return True if both are of one run in the same chunks, whichever release planned it."""
        ignored = ("format_version", "redxr_version", "profile", "even_times")
        mine, theirs = (
            {name: value for name, value in record._plain.items() if name not in ignored}
            for record in (self, other)
        )
        return mine == theirs and "system" in mine and not self.is_derived

    def attributes(self) -> dict[str, str]:
        """Return the record as a Dataset's attributes."""
        return {RUN_ATTRIBUTE: json.dumps(self._plain, allow_nan=False)}


# Coordinates that xarray's `to_netcdf` and `to_zarr` both write in a form that reads back.


def text_array(values: Any) -> np.ndarray:
    """Return text as an array for a coordinate.

    No other dtype stays a string in Zarr, once `portable` has set its encoding.
    """
    return np.array(values, dtype=np.dtypes.StringDType())


def unused_integer(name: Hashable, dtype: np.dtype) -> int | None:
    """Return a value that the integer variable `name` never takes, or None if it has none."""
    if dtype.kind == "u" and name in ("status", "seed"):
        return int(np.iinfo(dtype).max)
    return -(2**31) if dtype.kind == "i" and dtype.itemsize >= 4 else None


def portable(ds: Labelled) -> Labelled:
    """Set the encodings of coordinates and integers so that any format keeps them; return `ds`.

    This changes `ds` in place.
    """
    for name, variable in ds.coords.variables.items():
        if variable.dtype.kind == "T":
            # As characters. The netCDF library crashes on opening a file with strings of variable
            # length, if it is open already and another handle has read them and been closed.
            variable.encoding = {"dtype": "S1"}
        elif (
            name == "seed" and variable.size and variable.dtype.kind in "iu" and not variable.chunks
        ):
            # NetCDF3 has no integers of 64 bits.
            as_double = 2**31 <= variable.values.max() < _EXACT_SEEDS
            variable.encoding = {"dtype": "float64", "_FillValue": None} if as_double else {}
    for name, variable in (ds if isinstance(ds, xr.Dataset) else ds.coords).variables.items():
        unused = unused_integer(name, variable.dtype)
        if unused is not None and "dtype" not in variable.encoding:
            # With Zarr's own fill value of zero, a lost chunk would read as valid ids or flags.
            variable.encoding = variable.encoding | {"fill_value": unused}
    return ds


def with_whole_seeds(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with seeds that a file held as floats turned back into 64-bit integers.

    Seeds that may have been rounded stay floats.
    """
    if "seed" not in ds.coords or ds.variables["seed"].dtype.kind != "f":
        return ds
    seed = ds.variables["seed"]
    values = seed.values
    if not ((values >= 0) & (values < _EXACT_SEEDS) & (values == np.floor(values))).all():
        return ds
    whole = xr.Variable(seed.dims, values.astype(np.uint64), seed.attrs, seed.encoding)
    return ds.assign_coords(seed=whole)
