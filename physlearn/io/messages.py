"""How readers and writers word their errors and warnings."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from physlearn.errors import InputError, warn_user

_MOST_NAMES = 12
_CONFIG_KEY: ContextVar[str | None] = ContextVar("config_key", default=None)


class FileError(InputError):
    """An InputError whose message already names the file."""


def fault(path: Path | str, line: int | None, message: str) -> FileError:
    """The error to raise for a line of a file, or for all of it."""
    return FileError(f"{path}: {message}" if line is None else f"{path}, line {line}: {message}")


@contextmanager
def about(path: Path | str) -> Iterator[None]:
    """Put the file's name before any InputError that lacks it."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise fault(path, None, str(error)) from None


def option(keyword: str, value: object = ...) -> str:
    """An option as both Python and the command line spell it: `dim=2 (--dim 2)`.

    Within `options_under("model")` it is `model.dim: 2 (--model.dim 2)`.
    """
    word = str(value).lower() if isinstance(value, bool) else shlex.quote(str(value))
    if part := _CONFIG_KEY.get():
        key = f"{part}.{keyword}"
        return f"{key} (--{key})" if value is ... else f"{key}: {word} (--{key} {word})"
    flag = keyword.replace("_", "-")
    if value is ...:
        return f"{keyword}= (--{flag})"
    if isinstance(value, bool):
        return f"{keyword}={value} (--{'' if value else 'no-'}{flag})"
    return f"{keyword}={value!r} (--{flag} {word})"


@contextmanager
def options_under(key: str) -> Iterator[None]:
    """Spell options as the keys of a config, and the flags of `fit`, that lie under `key`."""
    token = _CONFIG_KEY.set(key)
    try:
        yield
    finally:
        _CONFIG_KEY.reset(token)


def quoted(text: object) -> str:
    """Text from a file, shortened, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object]) -> str:
    """The first few names, quoted, and a count of the rest."""
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(quoted, names[:_MOST_NAMES])) + more


def warn(path: Path | str, message: str) -> None:
    """Warn about a file, at the line of the user's code that asked for it."""
    warn_user(f"{path}: {message}")


def warn_of_ignored(path: Path | str, names: Sequence[object], advice: str) -> None:
    """Warn that what a file holds under `names`, if there are any, is not used."""
    if names:
        warn(path, f"{listed(names)} {'is' if len(names) == 1 else 'are'} ignored. {advice}")
