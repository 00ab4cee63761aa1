"""run.json: what a run was given, and which files in its folder are its own.

A file enters the record before it is written, so a kill at any moment leaves none out. A file
that is not in the record is never replaced or removed.
"""

import hashlib
import secrets
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from physlearn.errors import InputError, PhyslearnWarning
from physlearn.io.atomic import atomic_path
from physlearn.runs.config import Config, load_config, read_config, to_yaml
from physlearn.runs.folder import (
    CHECKPOINT,
    RECORD,
    SUMMARY,
    is_partial,
    read_json,
    versions,
    write_json,
)
from physlearn.runs.inputs import input_files
from physlearn.runs.unlisted import unlisted_files

CONFIG, SPARE_CONFIG = "config.yaml", "config-as-run.yaml"
FORMAT_VERSION = 2
_LOST = (
    "Only it tells what the run was given and which files are its own. Restore it from a copy, "
    "or train again in another --out."
)


@dataclass
class Record:
    """The record of the run in `folder`. Paths in it are relative to that.

    Attributes:
        settings, built: See `fingerprint`. Format 1 has no `built`.
        directory: The working folder of the run, where its relative paths started.
        folders: Of its members or stages, each with a record of its own.
        files: What it wrote, or was about to write.
        mark: The ending of its TensorBoard event files, which choose their own names.
        config_file, config_digest: Where the config was written, and the digest of that text.
    """

    folder: Path
    format_version: int = FORMAT_VERSION
    seed: Any = 0
    versions: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    built: dict[str, str] = field(default_factory=dict)
    directory: str = ""
    folders: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    mark: str = field(default_factory=lambda: f".{secrets.token_hex(6)}")
    config_file: str = CONFIG
    config_digest: str = ""

    @classmethod
    def read(cls, folder: Path) -> "Record":
        """The folder's record, or an empty one."""
        empty = cls(folder)
        if not empty.exists():
            return empty
        stored: dict[str, Any] = {"format_version": 1} | read_json(folder / RECORD, _LOST)
        known = {x.name: stored[x.name] for x in fields(cls)[1:] if x.name in stored}
        if not {"settings", "folders"} <= known.keys() or not all(
            _is_like(value, getattr(empty, name)) for name, value in known.items() if name != "seed"
        ):
            raise InputError(f"{folder / RECORD} is damaged, or is not physlearn's. {_LOST}")
        record = cls(folder, **known)
        if record.format_version > FORMAT_VERSION:
            raise InputError(f"{folder} was written by a later physlearn. Upgrade physlearn.")
        if record.format_version == 1:
            record.files = unlisted_files(folder, record.settings)
        return record

    def exists(self) -> bool:
        return (self.folder / RECORD).exists()

    def write(self) -> None:
        contents = asdict(self)
        del contents["folder"]
        write_json(self.folder / RECORD, contents)

    def config(self) -> Config:
        """The config as it ran. Format 1 read a name in a sweep, such as `on`, as a value."""
        path = self.folder / self.config_file
        return load_config(read_config(path, typed_keys=self.format_version == 1))

    def config_was_edited(self) -> bool:
        """Whether its values have changed since it was written. Comments and layout may."""
        if not self.config_digest or self._wrote_config():
            return False
        return _digest(to_yaml(self.config()).encode()) != self.config_digest

    def homes(self) -> list[Path]:
        """Where to look for the run's relative inputs, in order."""
        return [Path(self.directory), Path.cwd()] if self.directory else [Path.cwd()]

    def own_files(self) -> list[Path]:
        """Those that exist. A summary marks a run as finished, so it is listed first."""
        listed = sorted(self.files, key=lambda name: name != SUMMARY)
        if self._wrote_config():
            listed.append(self.config_file)
        paths = [self.folder / name for name in dict.fromkeys(listed)]
        events = self.folder.glob("tensorboard/events.out.tfevents.*")
        paths += [path for path in events if self.mark and path.name.endswith(self.mark)]
        return [x for x in paths if self._holds(x.parent) and (x.is_file() or x.is_symlink())]

    def _holds(self, folder: Path) -> bool:
        return folder.resolve().is_relative_to(self.folder.resolve())

    def _wrote_config(self) -> bool:
        """A config that has been edited since is its editor's."""
        path = self.folder / self.config_file
        if not path.is_file() or path.is_symlink():
            return False
        return self.config_file in self.files or self.config_digest == _digest(path.read_bytes())

    def inner(self) -> Iterator["Record"]:
        for name in self.folders:
            folder = self.folder / name
            if self._holds(folder) and folder.resolve() != self.folder.resolve():
                yield Record.read(folder)

    def require_room(self, files: Iterable[str]) -> None:
        """Refuse if a file of someone else's has one of these names."""
        for name in files:
            path = self.folder / name
            if path.exists() and not (name in self.files and path.is_file()):
                raise InputError(
                    f"{path} is in the way, and no run recorded it as its own. Move it away, or "
                    "give another --out."
                )

    def begin(self, config: Config, folders: Iterable[str]) -> None:
        """Write the record, and the config that is about to run."""
        text = to_yaml(config).encode()
        if (self.folder / self.config_file).exists() and not self._wrote_config():
            self._spare_config()
        self.format_version, self.seed, self.versions = FORMAT_VERSION, config["seed"], versions()
        self.directory = self.directory or str(Path.cwd())
        self.folders = list(dict.fromkeys([*self.folders, *folders]))
        # Until the new text is in place the file counts by its name, as its digest is unknown.
        self.files, self.config_digest = [*self.files, self.config_file], _digest(text)
        self.write()
        with atomic_path(self.folder / self.config_file) as temporary:
            temporary.write_bytes(text)
        self.files = [name for name in self.files if name != self.config_file]
        self.write()

    def _spare_config(self) -> None:
        kept, number = self.folder / self.config_file, 1
        self.config_file = SPARE_CONFIG
        while (self.folder / self.config_file).exists():
            number += 1
            self.config_file = SPARE_CONFIG.replace(".yaml", f"-{number}.yaml")
        warnings.warn(
            f"{kept} is yours, and is kept. The config as it ran is in {self.config_file}.",
            PhyslearnWarning,
            stacklevel=2,
        )


def claim(folder: Path, name: str) -> Path:
    """The path of a file that the run in `folder` is about to write, entered in its record."""
    record = Record.read(folder)
    record.require_room([name])
    if name not in record.files:
        record.files.append(name)
        record.write()
    return folder / name


def disown(folder: Path, name: str) -> None:
    """Strike a file that the run has removed from its record."""
    record = Record.read(folder)
    if name in record.files:
        record.files.remove(name)
        record.write()


def clear(folder: Path, configs: list[Config], places: Iterable[Path]) -> None:
    """Remove what a run wrote, and nothing else.

    Args:
        configs: Those about to run.
        places: Their folders. A run that is left in one would pass for the new run's own work.
    """
    doomed = list(_written(Record.read(folder)))
    marks = [place / name for place in places for name in (RECORD, CHECKPOINT)]
    going = set(doomed)
    if left := [path for path in marks if path.exists() and path not in going]:
        raise InputError(
            f"{left[0].parent} holds results that --overwrite may not remove: they are another "
            f"run's, or a link leads out of {folder}. Move it away, or give another --out."
        )
    resolved = {path.parent.resolve() / path.name for path in doomed}
    for config in configs:
        for file in input_files(config):
            if Path(file).resolve() in resolved:
                raise InputError(f"--overwrite would delete the input {file}. Give another --out.")
    for path in doomed:
        path.unlink(missing_ok=True)
    for path in sorted({up for x in doomed for up in x.parents if folder in up.parents})[::-1]:
        with suppress(OSError):  # It holds something of the user's.
            path.rmdir()


def _written(record: Record) -> Iterator[Path]:
    if not record.exists():
        return
    yield from record.own_files()
    for inner in record.inner():
        yield from _written(inner)
    for folder in (record.folder, (record.folder / CHECKPOINT).parent):
        yield from filter(is_partial, folder.glob(".partial-*"))
    yield record.folder / RECORD


def _is_like(value: Any, example: Any) -> bool:
    if isinstance(example, list):
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    return type(value) is type(example)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
