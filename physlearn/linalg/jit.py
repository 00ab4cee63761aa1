"""How kernels are compiled."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from llvmlite.binding import Linkage
from numba import njit
from numba.core.compiler import Compiler

from physlearn.caching import cached_njit

Function = TypeVar("Function", bound=Callable[..., Any])


class _LinkOnly(Compiler):
    """Leaves a kernel as LLVM code, for the entry that it ends up in to optimise and assemble.

    Numba would do both for each kernel, with all that it calls, and so many times over. It has no
    option for this. Should it rename what this relies on, compilation is only slower.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)

        def keep_for_linking() -> None:
            library._shared_module = library._final_module.clone()
            for shared in _definitions(library._shared_module):
                shared.linkage = "linkonce_odr"
            for own in _definitions(library._final_module):
                own.linkage = "available_externally"  # LLVM makes no machine code for these.

        if all(hasattr(library, name) for name in ("_shared_module", "_final_module")):
            library._optimize_final_module = keep_for_linking
            self.state.library = library
        return super().compile_extra(function)


def _definitions(module: Any) -> list[Any]:
    exported = Linkage.external, Linkage.linkonce_odr
    return [x for x in module.functions if not x.is_declaration and x.linkage in exported]


# Without the runtime (_nrt) there is no reference counting, and allocating is a compile error.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
KERNEL_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _LinkOnly}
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
