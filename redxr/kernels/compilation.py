"""How every kernel is compiled, and kept in a cache on disk."""

import hashlib
import inspect
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import numba
from numba.extending import register_jitable

# The files of Numba's cache, made safe against damage, races and a full disk.
#
# Numba runs whatever its files hold. Its index can also name another signature's code, after two
# processes have saved at once or a save has failed halfway. So each entry here is one file, without
# an index, that holds its own key and a checksum.

_CHECKSUM_BYTES = 32


class _Entries:
    """Stands in for Numba's `IndexDataCacheFile`."""

    def __init__(self, folder: Path, function: Any) -> None:
        source = Path(inspect.getfile(function))
        self.folder = folder
        self.stem = f"{source.stem}.{function.__qualname__}".replace("<", "").replace(">", "")
        self.place = function.__code__.co_firstlineno, numba.__version__, sys.version
        self.source = hashlib.sha256(source.read_bytes()).digest()

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr((self.place, key)).encode()).hexdigest()[:16]
        return self.folder / f"{self.stem}.{name}.nbc"

    def _checksum(self, path: Path, body: bytes) -> bytes:
        """It covers the name and the source too, so a misplaced or stale file fails it."""
        return hashlib.sha256(self.source + path.name.encode() + body).digest()

    def load(self, key: Any) -> Any:
        """The entry, or None, which has Numba compile it and save it anew."""
        path = self._path(key)
        with suppress(Exception):  # unpickling may raise anything
            raw = path.read_bytes()
            checksum, body = raw[:_CHECKSUM_BYTES], raw[_CHECKSUM_BYTES:]
            if checksum == self._checksum(path, body):
                stored, entry = pickle.loads(body)
                return entry if stored == key else None  # two types can print alike
        return None

    def save(self, key: Any, entry: Any) -> None:
        """Write the entry whole or not at all."""
        path, body = self._path(key), cloudpickle.dumps((key, entry))
        draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
        try:
            draft.write_bytes(self._checksum(path, body) + body)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Forget all entries, for `recompile`."""
        for path in self.folder.glob(f"{self.stem}.*.nbc"):
            path.unlink(missing_ok=True)


def safely_cached(function: Any, **options: Any) -> Any | None:
    """`numba.njit` with a checked cache, or None if there can be none."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
        # Private, as Numba offers no public hook between its cache and the files. If a release
        # renames these, kernels are compiled each time, and tests/test_cache.py fails.
        cache = compiled._cache
        save, _ = cache.save_overload, cache._cache_file
        cache._cache_file = _Entries(Path(compiled.stats.cache_path), function)
    except (RuntimeError, OSError, AttributeError):  # the first: no writable folder
        return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    cache.save_overload = save_if_possible
    return compiled


# How every kernel is compiled and cached.

Function = TypeVar("Function", bound=Callable[..., Any])

# Never "nnan" or "ninf": a diverging particle must stay visible.
_ORDERED = frozenset({"contract", "nsz"})
_REORDERED = _ORDERED | {"reassoc"}


@cache
def _source_digest() -> str:
    """Return a hash of every file that a kernel may inline: each `kernels` folder or file."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted([*package.rglob("kernels/*.py"), *package.rglob("kernels.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def inline(function: Function, **options: Any) -> Function:
    """Let kernels call `function`, inlined so that their loops vectorise; Python still can too."""
    options |= {"forceinline": True, "fastmath": set(_ORDERED), "error_model": "numpy"}
    register_jitable(**options)(function)
    return function


def reduction(function: Function) -> Function:
    """Let kernels call `function`, whose sums may be reordered to vectorise."""
    register_jitable(fastmath=set(_REORDERED), error_model="numpy")(function)
    return function


def strict_inline(function: Function) -> Function:
    """`inline`, with every operation rounded as written, in any lane and on any processor."""
    register_jitable(forceinline=True, fastmath=False, error_model="numpy")(function)
    return function


def strict(function: Function) -> Function:
    """`strict_inline`, for a function that is better called than inlined."""
    register_jitable(fastmath=False, error_model="numpy")(function)
    return function


def strict_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` for chaotic motion, in which one rounding grows into another path."""
    return kernel(function, fastmath=False)


def kernel(function: Callable[..., Any], variant: str | None = "", **options: Any) -> Any:
    """Compile `function` on first use, serial and without the GIL: Dask owns the parallelism.

    `variant` identifies the code that it calls from outside this package; None forbids caching.
    """
    options |= {"nogil": True, "error_model": "numpy"}
    options.setdefault("fastmath", set(_ORDERED))
    if variant is not None:
        # Numba names its cache files after the function, and misses edits to other files.
        digest = hashlib.sha256((_source_digest() + variant).encode()).hexdigest()
        function.__qualname__ = f"{function.__name__}_{digest[:16]}"
        if (cached := safely_cached(function, **options)) is not None:
            return cached
    return numba.njit(**options)(function)
