"""What decides a run's result, as text by dotted key, so that resuming can compare it.

The *settings* are the config's values. What was *built* from them is compared too, since it may
hang on what no config shows: a bond table beside a node table, or a function of the user's.
"""

import hashlib
import inspect
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch.nn import Module
from torch.utils.data import Dataset, IterableDataset, TensorDataset

from physlearn import __version__
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.runs.assembly import make_task
from physlearn.runs.config import Config
from physlearn.runs.inputs import input_files
from physlearn.runs.plan import stages_of
from physlearn.runs.record import Record
from physlearn.runs.seeding import seeded
from physlearn.training.building import leaves
from physlearn.training.description import describe
from physlearn.training.physical import materials_in, networks_in

OF_MEMBERS = {"sweep or ensemble": "yes"}
# These decide where a run is computed and what it shows, but not its result.
_INCIDENTAL = {
    *("accelerator", "devices", "num_nodes", "strategy", "logger", "profiler"),
    *("enable_progress_bar", "enable_model_summary", "log_every_n_steps"),
}
_REMEDY = "Resume with its own settings and inputs, or give --overwrite or another --out."


def settings_of(config: Config) -> dict[str, str]:
    """A file counts by its contents, wherever it is."""
    settings = {"physlearn": __version__}
    files = set(input_files(config))
    for key, value in leaves(config):
        if "trainer" in key[:-1] and key[key.index("trainer") + 1] in _INCIDENTAL:
            continue
        if value in files:
            with open(value, "rb") as file:
                value = f"a file of SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"
        whole = isinstance(value, float) and value.is_integer()
        settings[".".join(key)] = str(int(value) if whole else value)
    return settings | _outline(config)


def _outline(config: Config) -> dict[str, str]:
    """What a mapping says by its keys alone, as in `parameters: {k: {}}` and `stages: [{}]`."""
    trained = [stage.get("parameters") for stage in stages_of(config)]
    return {"parameters by stage": str([list(x) if isinstance(x, dict) else x for x in trained])}


def built_from(config: Config, model: Module) -> dict[str, str]:
    """Digests of the untrained `model`, and of the arguments and data of each stage's task."""
    state = model.state_dict()
    built = {"model": ", ".join(state)} | {f"model.{n}": _digest(x) for n, x in state.items()}
    for prefix, material in materials_in(model).items():
        built |= _digests(getattr(material, "graph", None), f"model.{prefix}graph")
    built |= {key: x for key, x in _digests(model, "model").items() if key not in built}
    for prefix, net in networks_in(model).items():
        for index, element in enumerate(net.elements):
            built[f"model.{prefix}elements.{index}.nodes"] = _digest(element.nodes)
    stages = stages_of(config)
    for index, stage in enumerate(stages):
        task = make_task(stage, config["seed"])
        with seeded(config["seed"], "data"):  # A data set may draw as it is read.
            built |= _digests(task, f"stages.{index}.task" if stages[1:] else "task")
    return built


def _digests(part: Any, where: str) -> dict[str, str]:
    """One for each argument that `part` keeps as an attribute of its name."""
    names = () if part is None else inspect.signature(type(part)).parameters
    values = {name: getattr(part, name, None) for name in names if name != "graph"}
    return {f"{where}.{name}": _digest(x) for name, x in values.items() if x is not None}


def _digest(value: Any) -> str:
    digest = hashlib.sha256()
    for chunk in _chunks(value):
        digest.update(chunk)
    return digest.hexdigest()[:16]


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, TensorDataset):
        yield from _chunks(value.tensors)
    elif isinstance(value, Dataset) and not isinstance(value, IterableDataset):
        for index in range(len(value)):  # type: ignore[arg-type]
            yield from _chunks(value[index])
    elif isinstance(value, torch.Tensor):
        yield f"{list(value.shape)}".encode()
        yield value.to_dense().numpy(force=True).tobytes()
    elif isinstance(value, Mapping):
        named = [(name, item) for name, item in value.items() if name != "class_path"]
        yield from _chunks(sorted(named, key=lambda pair: str(pair[0])))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _chunks(item)
    elif value is None or type(value) in (bool, int, float, str):
        whole = isinstance(value, float) and value.is_integer()
        yield f"{int(value) if whole else value!r},".encode()
    else:
        yield from _chunks(describe(value))


def require_same_settings(record: Record, new: dict[str, str]) -> None:
    """Refuse to go on from the results of other settings."""
    if not record.exists():
        return
    old = record.settings
    if record.format_version == 1 and old != OF_MEMBERS:
        old = old | _outline(record.config())
    for key in new | old:
        if key != "physlearn" and old.get(key) != new.get(key):
            raise InputError(
                f"{record.folder} was run with {key} = {old.get(key)}, not {new.get(key)}. "
                + _REMEDY
            )
    if old.get("physlearn") != new.get("physlearn"):
        _warn(f"The run was begun by physlearn {old.get('physlearn')}, whose results may differ.")


def require_same_build(record: Record, config: Config, model: Module) -> None:
    """Refuse to go on if the same settings now give another model or task."""
    if not record.built:
        if any(input_files(config)):
            _warn("The run has no record of what it built, so a changed bond table goes unseen.")
        return
    new = built_from(config, model)
    # A key that the record lacks is an argument which a later version has added.
    for key, digest in record.built.items():
        if new.get(key) != digest:
            raise InputError(
                f"{record.folder} was run with another {key} than its settings now give: a file "
                f"or a function has changed, or this machine rounds differently. {_REMEDY}"
            )


def _warn(doubt: str) -> None:
    warnings.warn(f"{doubt} To be sure, train afresh.", PhyslearnWarning, stacklevel=3)
