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

Function = TypeVar("Function", bound=Callable[..., Any])

# LLVM's fast-math flags. Never "nnan" or "ninf": a diverging particle must stay visible.
_ORDERED = frozenset({"contract", "nsz"})  # fused multiply-adds, and zeros of either sign
_REORDERED = _ORDERED | {"reassoc"}

_CHECKSUM_BYTES = 32  # of SHA-256


class _CacheFiles:
    """A function's cache files, safe against damage, races and a full disk.

    It replaces Numba's `IndexDataCacheFile`. Numba runs whatever its files hold. Its index can also
    name another signature's code, after two processes have saved at once or a save has failed
    halfway. So each entry here is one file, without an index, that holds its key and a checksum.
    """

    def __init__(self, folder: Path, function: Any) -> None:
        source_path = Path(inspect.getfile(function))
        self.folder = folder
        self.stem = f"{source_path.stem}.{function.__qualname__}".replace("<", "").replace(">", "")
        self.origin = function.__code__.co_firstlineno, numba.__version__, sys.version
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
        """Write the entry whole or not at all."""
        path = self._path(key)
        body = cloudpickle.dumps((key, entry))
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
    """Return `numba.njit` of `function` with a checked cache, or None if it cannot be cached."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
        # Private, as Numba offers no public hook between its cache and the files. If a release
        # renames these, kernels are compiled each time, and tests/kernels/test_cache.py fails.
        cache = compiled._cache
        save = cache.save_overload
        _ = cache._cache_file  # raises AttributeError if it has been renamed
        cache._cache_file = _CacheFiles(Path(compiled.stats.cache_path), function)
    except (RuntimeError, OSError, AttributeError):  # the first: no writable folder
        return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    cache.save_overload = save_if_possible
    return compiled


@cache
def _source_digest() -> str:
    """Return a hash of every file that a kernel may inline: each `kernels` folder or file."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[1]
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
    """Let kernels inline `function`, with each operation rounded as written on any processor."""
    register_jitable(forceinline=True, fastmath=False, error_model="numpy")(function)
    return function


def strict(function: Function) -> Function:
    """Let kernels call `function` without inlining it, with each operation rounded as written."""
    register_jitable(fastmath=False, error_model="numpy")(function)
    return function


def strict_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel in which each operation is rounded as written.

    This is for chaotic motion, in which one rounding grows into another path.
    """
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
        cached = safely_cached(function, **options)
        if cached is not None:
            return cached
    return numba.njit(**options)(function)
