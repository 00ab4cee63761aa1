"""The files that a config names, and where its relative paths start."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from physlearn.training.building import Key, leaves

# These take a file whatever its name. Elsewhere a bare word, such as "shear", is no file.
_FILE_ARGUMENTS = ("path", "bonds", "spectrum")


def input_files(config: Any) -> Iterator[str]:
    for key, value in leaves(config):
        if _may_be_input(key, value) and os.path.isfile(value):
            yield value


def anchored(value: Any, homes: Sequence[Path], key: Key = ()) -> Any:
    """A config in which each input has its full path, in the first of `homes` that holds it."""
    if isinstance(value, dict):
        return {
            name: anchored(item, homes, (*key, *str(name).split(".")))
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [anchored(item, homes, key) for item in value]
    if _may_be_input(key, value):
        for home in homes:
            if os.path.exists(path := os.path.join(home, os.path.expanduser(value))):
                return path
    return value


def _may_be_input(key: Key, value: Any) -> bool:
    if not isinstance(value, str) or not {"model", "task"} & set(key) or key[-1] == "class_path":
        return False
    if key[-1] in ("model", "net"):  # a file, or else the name of a class
        return bool(Path(value).suffix)
    return key[-1] in _FILE_ARGUMENTS or bool(Path(value).suffix) or "/" in value or os.sep in value
