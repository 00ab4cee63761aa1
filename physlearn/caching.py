"""Numba's compilation, kept on disk where that is possible."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import FunctionCache, NullCache
from numba.extending import is_jitted

from physlearn.errors import PhyslearnWarning

Function = TypeVar("Function", bound=Callable[..., Any])


def cached_njit(**options: Any) -> Callable[[Function], Function]:
    """As `numba.njit` with its cache on, but a cache that cannot be written draws a warning.

    Numba's own raises: at import if no folder is writable, and after compiling if the disk is full.
    """

    def decorate(function: Function) -> Function:
        compiled = njit(function, **options)
        if is_jitted(compiled):  # It is not under NUMBA_DISABLE_JIT.
            try:
                compiled._cache = _DiskCache(function)
            except RuntimeError:  # Numba found no folder that it may write in.
                compiled._cache = _NoCache()
        return compiled

    return decorate


class _DiskCache(FunctionCache):
    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError as error:
            _warn_once(error.strerror or "the write failed")


class _NoCache(NullCache):
    def save_overload(self, signature: Any, code: Any) -> None:
        _warn_once("no cache folder is writable")


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"Compiled code cannot be saved ({cause}), so each new process will compile it again. "
        "Set the environment variable NUMBA_CACHE_DIR to a folder that you can write in.",
        PhyslearnWarning,
        stacklevel=1,
    )
