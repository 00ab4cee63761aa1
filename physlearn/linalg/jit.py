"""How kernels are compiled."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

from physlearn.caching import cached_njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime (_nrt) there is no reference counting, and allocating is a compile error.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
KERNEL_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}
_OWN_SOURCES = [Path(__file__).with_stem(x) for x in ("blocks", "flat", "jit", "ldl", "reference")]


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return njit(function, **KERNEL_OPTIONS)


def summing_kernel(function: Function) -> Function:
    """A kernel that may reorder its sums, and so use vector instructions for them."""
    return njit(function, **KERNEL_OPTIONS | {"fastmath": {"contract", "reassoc"}})


def cached_entry(function: Function, sources: Iterable[Path] = ()) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL.

    Args:
        sources: The files of the kernels that it calls, apart from those of this package.
    """
    # Numba notices changes to an entry's own file only. Its name keys the cache to all of them.
    text = b"".join(path.read_bytes() for path in (*_OWN_SOURCES, *sources))
    function.__qualname__ += "_" + hashlib.sha256(text).hexdigest()[:12]
    return cached_njit(nogil=True, **_OPTIONS)(function)
