"""How every kernel is compiled, and kept in a cache on disk."""

import hashlib
import inspect
import os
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

Function = TypeVar("Function", bound=Callable[..., Any])

# LLVM's fast-math flags. Never "nnan" or "ninf": a diverging particle must stay visible.
ORDERED = frozenset({"contract", "nsz"})  # fused multiply-adds, and zeros of either sign
_REORDERED = ORDERED | {"reassoc"}

_CHECKSUM_BYTES = 32  # of SHA-256


class CacheFiles:
    """A function's cache files, safe against damage, races and a full disk.

    It replaces Numba's `IndexDataCacheFile`. Numba runs whatever its files hold. Its index can also
    name another signature's code, after two processes have saved at once or a save has failed
    halfway. So each entry here is one file, without an index, that holds its key and a checksum.
    """

    def __init__(self, folder: Path, function: Any) -> None:
        source_path = Path(inspect.getfile(function))
        self.folder = folder
        self.stem = f"{source_path.stem}.{function.__qualname__}".replace("<", "").replace(">", "")
        line = function.__code__.co_firstlineno
        self.origin = line, numba.__version__, sys.version, _source_digest()
        self.source_hash = hashlib.sha256(source_path.read_bytes()).digest()

    def _path(self, key: Any) -> Path:
        """Return the file for `key`, which differs between versions of Numba and of Python."""
        name = hashlib.sha256(repr((self.origin, key)).encode()).hexdigest()[:16]
        return self.folder / f"{self.stem}.{name}.nbc"

    def _checksum(self, path: Path, body: bytes) -> bytes:
        """Return a hash of the body, name and source, so that a misplaced or stale file fails."""
        return hashlib.sha256(self.source_hash + path.name.encode() + body).digest()

    def load(self, key: Any) -> Any:
        """Return the entry for `key`, or None, which makes Numba compile it and save it anew."""
        path = self._path(key)
        with suppress(Exception):  # unpickling may raise anything
            raw = path.read_bytes()
            checksum, body = raw[:_CHECKSUM_BYTES], raw[_CHECKSUM_BYTES:]
            if checksum == self._checksum(path, body):
                stored, entry = pickle.loads(body)
                return entry if stored == key else None  # two types can print alike
        return None

    def save(self, key: Any, entry: Any) -> None:
        """Write the entry whole or not at all. A full or lost folder is no error."""
        path = self._path(key)
        body = cloudpickle.dumps((key, entry))
        draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
        with suppress(OSError):
            try:
                draft.write_bytes(self._checksum(path, body) + body)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def flush(self, keep: int = 0) -> None:
        """Forget all but the newest so many entries."""
        paths = list(self.folder.glob(f"{self.stem}.*.nbc"))
        if len(paths) > keep:
            with suppress(OSError):  # another process may be at it too
                for path in sorted(paths, key=os.path.getmtime, reverse=True)[keep:]:
                    path.unlink()


def cache_files(function: Any) -> CacheFiles | None:
    """Return the files in which to keep results of `function`; None without a writable folder."""
    try:
        return CacheFiles(Path(str(numba.njit(cache=True)(function).stats.cache_path)), function)
    except (RuntimeError, OSError):
        return None


def safely_cached(function: Any, **options: Any) -> Any | None:
    """Return `numba.njit` of `function` with a checked cache, or None if it cannot be cached."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
        # Private, as Numba offers no public hook between its cache and the files. If a release
        # renames these, kernels are compiled each time, and tests/kernels/test_cache.py fails.
        cache = compiled._cache
        save = cache.save_overload
        _ = cache._cache_file, cache._index_key  # raises AttributeError if they have been renamed
        cache._cache_file = CacheFiles(Path(compiled.stats.cache_path), function)
    except (RuntimeError, OSError, AttributeError):  # the first: no writable folder
        return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    cache.save_overload = save_if_possible
    # Numba's key has a pickle of the closure, which differs between processes. The name tells all.
    cache._index_key = lambda signature, target: (signature, target.magic_tuple())
    return compiled


@cache
def _source_digest() -> str:
    """Return a hash of every file that a kernel may inline: each `kernels` folder or file."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[1]
    for path in sorted([*package.rglob("kernels/*.py"), *package.rglob("kernels.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _callable_in_kernels(function: Function, **options: Any) -> Function:
    """Let kernels call `function`. Nothing else calls its compiled form, so it gets no wrapper."""
    register_jitable(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    return function


def inline(function: Function, **options: Any) -> Function:
    """Let kernels call `function`, inlined so that their loops vectorise; Python still can too."""
    return _callable_in_kernels(function, forceinline=True, fastmath=set(ORDERED), **options)


def reduction(function: Function) -> Function:
    """Let kernels call `function`, whose sums may be reordered to vectorise."""
    return _callable_in_kernels(function, fastmath=set(_REORDERED))


def strict_inline(function: Function) -> Function:
    """Let kernels inline `function`, with each operation rounded as written on any processor."""
    return _callable_in_kernels(function, forceinline=True, fastmath=False)


def strict(function: Function) -> Function:
    """Let kernels call `function` without inlining it, with each operation rounded as written."""
    return _callable_in_kernels(function, fastmath=False)


def strict_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel in which each operation is rounded as written.

    This is for chaotic motion, in which one rounding grows into another path.
    """
    return kernel(function, fastmath=False)


def kernel(function: Callable[..., Any], variant: str | None = "", **options: Any) -> Any:
    """Compile `function` on first use, serial and without the GIL: Dask owns the parallelism.

    `variant` identifies its closure, and any code from outside `kernels`; None forbids caching.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options.setdefault("fastmath", set(ORDERED))
    if variant is not None:
        # Numba names its cache files after the function, and misses edits to other files.
        digest = hashlib.sha256((_source_digest() + variant).encode()).hexdigest()
        function.__qualname__ = f"{function.__name__}_{digest[:16]}"
        cached = safely_cached(function, **options)
        if cached is not None:
            return cached
    return numba.njit(**options)(function)
