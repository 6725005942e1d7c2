"""The description that a Dataset carries as JSON, and coordinates that every file format keeps."""

import json
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from redxr.core.description import restore
from redxr.model.integrator import Integrator
from redxr.model.system import Model, model_from

# The description that a Dataset carries as JSON: the one place that writes and parses it.
#
# The attribute holds the whole run, or a sweep's first. The coordinate `model` holds each run's
# physics, and follows selections and joins.

RUN_ATTRIBUTE = "redxr"
FORMAT_VERSION = 2


def model_text(model: Model) -> str:
    """The value of the coordinate `model`."""
    return json.dumps(model.describe(), allow_nan=False)


@lru_cache(maxsize=1024)
def model_in(text: str) -> Model:
    """The inverse of `model_text`."""
    return model_from(json.loads(text))


_parsed = lru_cache(maxsize=16)(json.loads)  # an analysis asks for its record several times


class Record:
    """What the attribute says; a Dataset without it has an empty record."""

    def __init__(self, plain: dict[str, Any]) -> None:
        self._plain = plain
        self.format_version = plain.get("format_version", 1)
        self.redxr_version: str | None = plain.get("redxr_version")
        self.is_derived = bool(plain.get("derived"))
        self.seed: int | None = plain.get("seed")
        self.sample_every: float | None = plain.get("sample_every")
        self.initial = plain.get("initial")  # nested lists, or the hash of long ones
        self.variables: tuple[str, ...] = tuple(plain.get("variables", ()))
        self.chunks: dict[str, int] = plain.get("chunks", {})

    @classmethod
    def of(cls, attributes: Mapping[Any, Any]) -> "Record":
        """The record among a Dataset's or a Zarr group's attributes."""
        return cls(_parsed(attributes.get(RUN_ATTRIBUTE, "{}")))

    @property
    def model_text(self) -> str | None:
        """As the coordinate `model` would hold it."""
        if "system" not in self._plain:
            return None
        return json.dumps({name: self._plain[name] for name in Model._fields})

    @property
    def particles(self) -> range:
        """The run's ids."""
        return range(*self._plain.get("particles", [0]))

    @property
    def samples(self) -> int:
        """The number of the run's times."""
        return self._plain.get("samples", 0)

    @property
    def has_exact_times(self) -> bool:
        """Whether `nearest_times` gives the run's times to their last digit."""
        return bool(self.sample_every) or isinstance(self._plain.get("times"), list)

    def nearest_times(self, times: np.ndarray) -> np.ndarray | None:
        """Return the run's time that is nearest to each of `times`, or None if they are unknown.

        Of a long list of uneven times, the record keeps only a hash.
        """
        if isinstance(listed := self._plain.get("times"), list):
            own = np.array(listed)
            return own[np.searchsorted((own[1:] + own[:-1]) / 2, times)]
        if self.sample_every:
            first, step = 0.0, self.sample_every
        elif "even_times" in self._plain:
            first, last = self._plain["even_times"]
            step = (last - first) / (self.samples - 1)
        else:
            return None
        return first + step * np.round((times - first) / step).clip(0, self.samples - 1)

    @property
    def integrator(self) -> Integrator | None:
        """The run's integrator."""
        return restore(self._plain.get("integrator"))

    def derived(self) -> "Record":
        """The record of a Dataset that is no longer exactly this run."""
        return Record(self._plain | {"derived": True})

    def in_this_format(self) -> "Record":
        """The record as it is written today."""
        return Record(self._plain | {"format_version": FORMAT_VERSION})

    def describes(self, other: "Record") -> bool:
        """Whether both are of one run, in the same chunks, whichever release has planned it."""
        ignored = ("format_version", "redxr_version", "profile", "even_times")
        own, others = (
            {name: value for name, value in record._plain.items() if name not in ignored}
            for record in (self, other)
        )
        return own == others and "system" in own and not self.is_derived

    def attributes(self) -> dict[str, str]:
        """The record as a Dataset's attributes."""
        return {RUN_ATTRIBUTE: json.dumps(self._plain, allow_nan=False)}


# Coordinates that xarray's `to_netcdf` and `to_zarr` both write in a form that reads back.

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_EXACT_SEEDS = 2**53  # a double holds every seed below this, and so every drawn one


def text_array(values: Any) -> np.ndarray:
    """Text as a coordinate holds it: no other type stays a string in Zarr, once `portable`."""
    return np.array(values, dtype=np.dtypes.StringDType())


def unused_integer(name: Hashable, dtype: np.dtype) -> int | None:
    """Return a value that the integer variable `name` never takes, or None if it has none."""
    if dtype.kind == "u" and name in ("status", "seed"):
        return int(np.iinfo(dtype).max)
    return -(2**31) if dtype.kind == "i" and dtype.itemsize >= 4 else None


def portable(ds: Labelled) -> Labelled:
    """`ds`, whose coordinates and integers are given their encodings in place."""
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
    """`ds` with seeds of 64 bits again, after a file. Any that may be rounded stay floats."""
    if "seed" not in ds.coords or (seed := ds.variables["seed"]).dtype.kind != "f":
        return ds
    values = seed.values
    if not ((values >= 0) & (values < _EXACT_SEEDS) & (values == np.floor(values))).all():
        return ds
    whole = xr.Variable(seed.dims, values.astype(np.uint64), seed.attrs, seed.encoding)
    return ds.assign_coords(seed=whole)
