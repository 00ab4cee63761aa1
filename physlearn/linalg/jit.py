"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event
from tqdm import tqdm

from physlearn.caching import cached_njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime (_nrt) there is no reference counting, and allocating is a compile error.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return njit(function, no_cpython_wrapper=True, **_OPTIONS)


def summing_kernel(function: Function) -> Function:
    """A kernel that may reorder its sums, and so use vector instructions for them."""
    return njit(
        function, no_cpython_wrapper=True, **_OPTIONS | {"fastmath": {"contract", "reassoc"}}
    )


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba notices changes to an entry's own file only. Its name keys the cache to all of them.
    package = Path(__file__).parents[1]
    patterns = "linalg/*.py", "engines/compiled/*.py", "engines/contract.py"
    sources = b"".join(
        path.read_bytes() for each in patterns for path in sorted(package.glob(each))
    )
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:12]
    compiled = cached_njit(nogil=True, **_OPTIONS)(function)
    event.register("numba:compile", _Notice(compiled))
    return compiled


class _Notice(event.Listener):
    """Explains the pause when an entry is not in the cache."""

    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self.compiled:
            name, dim = self.compiled.__name__, len(compilation.data["args"][0][0])
            kept = " It is cached for later runs." if self.compiled.stats.cache_path else ""
            # As `print`, but clear of any progress bar.
            tqdm.write(f"Compiling the {dim}D {name} pass.{kept}", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass
