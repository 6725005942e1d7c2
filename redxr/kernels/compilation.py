"""How every kernel is compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from redxr.kernels.cache_files import safely_cached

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
