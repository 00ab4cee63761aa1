"""What physlearn raises and warns with. Every message names a cause and a remedy."""

import inspect
import warnings
from types import FrameType


class InputError(ValueError):
    """An argument, file or config that cannot be used as it stands."""


class ConvergenceError(RuntimeError):
    """A solve that did not converge. Nothing was returned and no parameter was changed."""


class PhyslearnWarning(UserWarning):
    """The result is defined, but probably not what was meant."""


def warn_user(message: str) -> None:
    """Give a PhyslearnWarning at the line of the user's code that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and _is_passed_over(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PhyslearnWarning, stacklevel=level)


def _is_passed_over(frame: FrameType) -> bool:
    """Our own code, and the wrappers through which a user's call reaches it."""
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package in ("physlearn", "torch", "contextlib", "functools")
