"""The libraries that only some formats need."""

from importlib import import_module
from pathlib import Path
from typing import Any

from physlearn.io.messages import fault


def library(path: Path | str, module: str, what: str, otherwise: str = "") -> Any:
    """The module that `what` needs. `otherwise` names a way to do without it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        remedy = f"Run `pip install {package}`" + (f", or {otherwise}." if otherwise else ".")
        raise fault(path, None, f"{what} needs {package}. {remedy}") from None
