"""Configs as plain data: reading, overriding and writing them.

A mapping with a `class_path` is a *part*: a class or function, and its arguments beside it.
Lightning's spelling, with the arguments under `init_args`, is read as the same thing.
"""

import copy
import difflib
import os
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.runs.parts import locate
from physlearn.runs.yaml_text import as_key, parse_file
from physlearn.runs.yaml_text import parse as parse
from physlearn.runs.yaml_text import to_yaml as to_yaml
from physlearn.training.building import arguments_of, is_part, unknown

Config = dict[str, Any]

STAGE_KEYS = ("task", "parameters", "optimizer", "digital_optimizer", "scheduler", "trainer")
KEYS = ("seed", "model", *STAGE_KEYS, "stages", "sweep", "ensemble")
_PARTS = ("model", "task", "optimizer", "digital_optimizer", "scheduler")
_BY_PARAMETER = ("parameters", "dose")  # mappings whose keys name a model's tensors
_WRAPPERS = ("init_args", "dict_kwargs")


def shipped_configs() -> dict[str, Any]:
    """The configs that come with physlearn, by name."""
    files = resources.files("physlearn.configs").iterdir()
    return {x.name[:-5]: x for x in sorted(files, key=str) if x.name.endswith(".yaml")}


def load_config(config: Any, overrides: Any = None) -> Config:
    """A config as a dict.

    Args:
        config: A shipped name, a path or a mapping; or a list of these, each laid over the last.
        overrides: Values by dotted key, such as {"optimizer.lr": 0.1}, or a list of such pairs.
    """
    merged: Config = {}
    for source in config if isinstance(config, list | tuple) else [config]:
        merged = overridden(merged, source if isinstance(source, Mapping) else read_config(source))
    return overridden(merged, overrides or {})


def read_config(source: Any, *, typed_keys: bool = False) -> Config:
    """The contents of a shipped config or of a file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"config is {source!r:.60}. Give a shipped name, a path or a mapping.")
    shipped, path = shipped_configs(), Path(os.path.expanduser(source))
    if not path.is_file() and str(source).removesuffix(".yaml") not in shipped:
        close = difflib.get_close_matches(str(source), shipped, 1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise InputError(
            f"There is no config {str(source)!r}. {hint}Give a YAML file, or one of "
            f"{', '.join(shipped)}."
        )
    file = path if path.is_file() else shipped[str(source).removesuffix(".yaml")]
    contents = parse_file(file, str(source), typed_keys=typed_keys)
    if not isinstance(contents, dict):
        raise InputError(f"{source} is no config. Give keys such as model, task and optimizer.")
    return contents


def overridden(config: Config, overrides: Any, allowed: Iterable[str] = KEYS) -> Config:
    """A copy of `config` with values set by dotted key. A key that ends in + appends to a list."""
    config = copy.deepcopy(config)
    for key, value in _pairs(overrides):
        path = [name for name in str(key).split(".") if name not in _WRAPPERS] or [str(key)]
        if path[0].removesuffix("+") not in allowed:
            raise unknown(str(key), path[0], allowed)
        require_within_limit("nesting", len(path), f"{key!s:.60}")
        _assign(config, path, _plain(value, str(key), len(path)), str(key))
    return config


def _pairs(overrides: Any) -> list[tuple[Any, Any]]:
    try:
        items = overrides.items() if isinstance(overrides, Mapping) else overrides
        return [(key, value) for key, value in items]
    except (TypeError, ValueError):
        raise InputError(
            f"overrides is {overrides!r:.60}. Map dotted keys to values, as in {{'seed': 1}}."
        ) from None


def _plain(value: Any, key: str, depth: int) -> Any:
    """`value` in the types that YAML has. It lies within `depth` lists and mappings."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range | Mapping):
        require_within_limit("nesting", depth + 1, key)
        require_within_limit("samples", len(value), key)
    if isinstance(value, list | tuple | range):
        return [_plain(item, key, depth + 1) for item in value]
    if isinstance(value, Mapping):
        flat = {
            as_key(name): _plain(item, f"{key}.{name}", depth + 1) for name, item in value.items()
        }
        for wrapper in _WRAPPERS:
            if isinstance(flat.get(wrapper), dict):
                arguments = flat.pop(wrapper)
                if twice := flat.keys() & arguments.keys():
                    raise InputError(
                        f"{key}.{twice.pop()} is given twice, once under {wrapper}. Remove one."
                    )
                flat |= arguments
        return flat
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(f"{key} holds a number too large to compute with. Check it for a slip.")
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"{key} holds {value!r:.60}, but a config is plain data. Name it by a `class_path`, "
        "or train it with a Learner."
    )


def _assign(holder: Any, path: list[str], value: Any, key: str) -> None:
    name, *rest = path
    slot: Any = name
    if isinstance(holder, list):
        if not name.isdecimal() and holder and is_part(holder[-1]):
            return _assign(holder[-1], path, value, key)  # as in --trainer.callbacks.patience
        if not name.isdecimal() or (slot := int(name)) >= len(holder):
            raise InputError(f"{key}: {name!r} is no index of that list of {len(holder)}, from 0.")
    elif not isinstance(holder, dict):
        raise InputError(f"{key} reaches inside the value {holder!r}. Set that as a whole.")
    elif name.endswith("+") and not rest:
        items = value if isinstance(value, list) else [value]
        if name in ("callbacks+", "elements+"):
            items = [{"class_path": x} if isinstance(x, str) else x for x in items]
        old = holder.get(name[:-1]) or []
        holder[name[:-1]] = [*(old if isinstance(old, list) else [old]), *items]
        return None
    else:
        slot = next((known for known in holder if str(known) == name), name)
        if holder.get(slot) is None:
            holder[slot] = {} if rest else None
    if rest == ["class_path"]:
        rest, value = [], {"class_path": value}
    if rest and name == "sweep" and isinstance(holder[slot], dict):  # whose own keys are dotted
        holder[slot][".".join(rest)] = value
    elif rest and name in _BY_PARAMETER and isinstance(holder[slot], dict):
        _assign(holder[slot], _with_whole_name(rest, holder[slot]), value, key)
    elif rest:
        _assign(holder[slot], rest, value, key)
    else:
        holder[slot] = _merged(holder[slot], value, name)
    return None


def _with_whole_name(path: list[str], known: Mapping[Any, Any]) -> list[str]:
    """`path` with a parameter's dotted name, such as elements.0.k, as its first step."""
    lengths = [n for n in range(1, len(path) + 1) if ".".join(path[:n]) in known]
    length = max(lengths, default=3 if path[0] == "elements" else 1)
    return [".".join(path[:length]), *path[length:]]


def _merged(old: Any, new: Any, name: str) -> Any:
    """A part keeps the arguments that are not given anew. Other values are replaced whole."""
    takes_file = name == "model" or (name == "net" and is_part(old))
    if isinstance(new, str) and takes_file and (os.path.isfile(new) or _is_file_name(new)):
        return {"class_path": "load", "path": os.path.abspath(os.path.expanduser(new))}
    if isinstance(new, str) and (name in _PARTS or (is_part(old) and not _is_file_name(new))):
        new = {"class_path": new}
    if not isinstance(new, dict) or not isinstance(old, dict):
        return new
    if not is_part(old) and name not in (*_PARTS, "trainer"):
        return new
    if is_part(old) and new.get("class_path", old["class_path"]) != old["class_path"]:
        accepted = [*arguments_of(locate(new["class_path"], name)), "class_path"]
        accepted += ["bounds"] if name == "optimizer" else []
        old = {key: value for key, value in old.items() if key in accepted}
    return old | {key: _merged(old.get(key), value, key) for key, value in new.items()}


def _is_file_name(text: str) -> bool:
    suffixes = (".npz", ".json", ".lmp", ".lammps", ".data", ".csv", ".tsv", ".txt", ".gz")
    others = (".xlsx", ".mat", ".npy", ".gsd", ".graphml", ".gml")
    exists = "." in text and os.path.isfile(os.path.expanduser(text))
    return exists or os.sep in text or text.lower().endswith((*suffixes, *others))
