"""The compiled engine's entry points, and the notice while one compiles."""

import sys
from pathlib import Path
from typing import Any

from numba.core import event
from tqdm import tqdm

from physlearn.engines.compiled.extras import Extras
from physlearn.linalg.jit import Function, cached_entry

_PACKAGE = Path(__file__).parents[2]


def entry(function: Function) -> Function:
    """Compile a pass whose first arguments are the mesh and the work space."""
    compiled = cached_entry(function, _kernel_sources())
    event.register("numba:compile", _Notice(compiled))
    return compiled


def _kernel_sources() -> list[Path]:
    """The other files that hold kernels, or constants that kernels read."""
    folders = _PACKAGE / "engines" / "compiled", _PACKAGE / "elements"
    paths = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    others = (
        "engines/newton.py",
        "engines/monitor.py",
        "engines/compiled/mesh.py",
        "elements/bonds.py",
        "linalg/lanes.py",
    )
    with_kernels = [path for path in paths if b"\n@kernel" in path.read_bytes()]
    return with_kernels + [_PACKAGE / name for name in others]


class _Notice(event.Listener):
    """Explains the pause when an entry is not in the cache."""

    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is not self.compiled:
            return
        mesh, *others = compilation.data["args"]
        has_extras = any(getattr(kind, "instance_class", None) is Extras for kind in others)
        which = " for these elements and sites" if has_extras else ""
        name = self.compiled.__name__.replace("_in_lanes", " batch")
        kept = " It is cached for later runs." if self.compiled.stats.cache_path else ""
        message = f"Compiling the {len(mesh[0])}D {name} pass{which}.{kept}"
        tqdm.write(message, file=sys.stderr)  # as `print`, but clear of any progress bar

    def on_end(self, compilation: Any) -> None:
        pass
