"""What a config asks for: its members, and the stages of each."""

import hashlib
import itertools
import math
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.runs.config import KEYS, STAGE_KEYS, Config, overridden
from physlearn.runs.inputs import anchored
from physlearn.training.building import leaves


class Member(NamedTuple):
    """One model's training: its folder within the run, its point of the sweep, and its config."""

    name: str
    point: dict[str, Any]
    config: Config


def has_members(config: Config) -> bool:
    return config.get("ensemble") is not None or bool(config.get("sweep"))


class _Choice(NamedTuple):
    """One value or name on an axis of a sweep, the overrides that it stands for, and its folder."""

    value: Any
    overrides: Config
    folder: str


def members_of(config: Config, homes: Sequence[Path] = ()) -> list[Member]:
    """Every point of the sweep, at each seed of the ensemble. Inputs are looked for in `homes`."""
    sweep, ensemble = config.get("sweep") or {}, config.get("ensemble")
    if not isinstance(sweep, dict):
        raise InputError(f"sweep is {sweep!r}. Map keys to values, as in {{optimizer.lr: [1, 2]}}.")
    size = 1 if ensemble is None else as_count(ensemble, "ensemble")
    require_within_limit("members", size, "ensemble")
    count = size * math.prod(len(x) for x in sweep.values() if isinstance(x, list | dict))
    require_within_limit("members", min(count, 10**100), "sweep")
    single = {"seed": 0} | {k: v for k, v in config.items() if k not in ("sweep", "ensemble")}
    single = anchored(single, homes)
    members = []
    for choices in itertools.product(*(_axis(key, values) for key, values in sweep.items())):
        point = {str(key): choice.value for key, choice in zip(sweep, choices, strict=True)}
        changes = [pair for x in choices for pair in anchored(x.overrides, homes).items()]
        settings = overridden(single, changes, KEYS[:-2])
        first = as_count(settings["seed"], "seed", least=0)
        for seed in range(first, first + size):
            folders = [choice.folder for choice in choices]
            folders += [] if ensemble is None else [f"seed={seed}"]
            members.append(Member("/".join(folders), point, settings | {"seed": seed}))
    return members


def _axis(key: str, values: Any) -> list[_Choice]:
    if isinstance(values, list) and values:
        pairs = [(value, {key: value}) for value in values]
    elif isinstance(values, dict) and values and all(isinstance(x, dict) for x in values.values()):
        pairs = list(values.items())
    else:
        raise InputError(
            f"sweep.{key} is {values!r:.60}. List its values, or map names to sets of overrides."
        )
    texts = [f"{key}={value}" for value, _ in pairs]
    if len(set(texts)) < len(texts):
        raise InputError(f"Two values of sweep.{key} are alike. Remove one, or give them names.")
    folders = _folder_names(texts)
    return [_Choice(*pair, folder) for pair, folder in zip(pairs, folders, strict=True)]


def _folder_names(texts: list[str]) -> list[str]:
    """Distinct on any file system. Texts such as k<1 and k>1 are told apart by a digest."""
    plain = [re.sub(r"[^\w.,+=-]+", "_", text.replace(" ", "")).strip("._") for text in texts]
    plain = [name if len(name) <= 100 else f"{name[:49]}~{name[-50:]}" for name in plain]
    uses = Counter(name.lower() for name in plain)
    return [
        name
        if uses[name.lower()] == 1 and len(name.encode()) <= 255
        else f"{name[:50]}~{hashlib.sha256(text.encode()).hexdigest()[:8]}"
        for name, text in zip(plain, texts, strict=True)
    ]


def stages_of(config: Config) -> list[Config]:
    """Each stage's settings, laid over those at the top of a member's config."""
    stages = config.get("stages") or [{}]
    if not isinstance(stages, list) or not all(isinstance(stage, dict) for stage in stages):
        raise InputError(f"stages must be a list, each with some of {', '.join(STAGE_KEYS)}.")
    shared = {key: config[key] for key in STAGE_KEYS if key in config}
    merged = [overridden(shared, stage, STAGE_KEYS) for stage in stages]
    for key, holders in (("model", [config]), ("task", merged), ("optimizer", merged)):
        if not all(holder.get(key) for holder in holders):
            raise InputError(f"The config has no `{key}`. Add one; the shipped configs show how.")
    return merged


def warn_of_unused(config: Config) -> None:
    """Warn of a value at the top level, perhaps a swept one, that every stage replaces."""
    stages = [dict(leaves(stage)) for stage in stages_of(config)]
    for key, value in leaves({name: config.get(name) for name in STAGE_KEYS}):
        if all(key in stage and str(stage[key]) != str(value) for stage in stages):
            name = ".".join(key)
            warnings.warn(
                f"{name} has no effect, since every stage sets its own. Set stages.0.{name} and "
                "so on instead.",
                PhyslearnWarning,
                stacklevel=2,
            )
