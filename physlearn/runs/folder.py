"""A run's folder: which it is, and who may write there."""

import itertools
import json
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock

from physlearn import __version__
from physlearn.errors import InputError
from physlearn.io.atomic import atomic_path

RECORD, SUMMARY, CHECKPOINT = "run.json", "summary.json", "checkpoints/last.ckpt"
HISTORY, FIGURE, NETWORK, STATE = "history.csv", "figure.png", "network.npz", "model.pt"
MEMBERS, COMPARISON = "members.csv", "comparison.csv"
_LOCK = ".lock"


def as_folder(out: Any) -> Path:
    """The folder that a user named."""
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out is {out!r:.60}. Give the path of a folder.")
    text = os.path.expanduser(out)
    if text.startswith("~"):
        raise InputError(
            f"{text} names the home of a user who does not exist. Write ~/{text[1:]} for a folder "
            f"in your own, or ./{text} for one here."
        )
    # Path drops a leading ./, and the tilde would then be read as a home after all.
    return Path(text).absolute() if str(Path(text)).startswith("~") else Path(text)


def _numbered(first: Path) -> Iterator[Path]:
    yield first
    yield from (first.with_name(f"{first.name}-{number}") for number in itertools.count(2))


def latest_folder(first: Path) -> Path:
    """The last of NAME, NAME-2 and so on that exists, or else the first."""
    return [first, *itertools.takewhile(Path.exists, _numbered(first))][-1]


def new_folder(first: Path) -> Path:
    """Make the first of NAME, NAME-2 and so on that is free. Only one process can make each."""
    first.parent.mkdir(parents=True, exist_ok=True)
    candidates = _numbered(first)
    while True:
        folder = next(candidates)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder


def require_free(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse to touch what is in `folder` unless that was asked for."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Give one.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    contents = [x for x in folder.glob("*") if x.name != _LOCK and not is_partial(x)]
    if overwrite or not contents or (resume and (folder / RECORD).exists()):
        return
    if (folder / RECORD).exists():
        raise InputError(
            f"{folder} holds an earlier run. Give --resume to go on with it, --overwrite to "
            "replace it, or another --out."
        )
    raise InputError(
        f"{folder} is not empty and holds no run. Give another --out, or --overwrite to write "
        "beside what is there."
    )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system lifts the lock when its holder dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=2)
    except filelock.Timeout:
        raise InputError(f"Another run is using {folder}. Wait, or give another --out.") from None
    except NotImplementedError:  # Some cluster file systems have no locks.
        pass
    try:
        yield
    finally:
        lock.release()


def is_partial(path: Path) -> bool:
    """Whether this is what `atomic_path` leaves when its process is killed."""
    return re.fullmatch(r"\.partial-[0-9a-f]{12}(\.\w+)?", path.name) is not None


def versions() -> dict[str, str]:
    libraries = ("torch", "lightning", "numpy", "scipy", "numba")
    ours = {"physlearn": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in libraries}


def read_json(path: Path, remedy: str = "Remove it, or use another folder.") -> dict[str, Any]:
    try:
        contents = json.loads(path.read_text(encoding="utf-8-sig"))
    except (ValueError, RecursionError):
        contents = None
    if not isinstance(contents, dict):
        raise InputError(f"{path} is damaged. {remedy}")
    return contents


def write_json(path: Path, contents: Any) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(contents, indent=2) + "\n", encoding="utf-8")
