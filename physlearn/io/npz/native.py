"""The native format: plain arrays in an .npz archive, which NumPy alone can read.

Version 1 holds Maxwell bonds and nothing else. It is written whenever that is all there is, so that
every release reads the file. Version 2 names the kind of network, and holds its elements.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import as_finite, as_floats, as_integers, as_pairs, as_positions
from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.geometry import Graph
from physlearn.geometry.held import as_held
from physlearn.geometry.wiring import Frame
from physlearn.io.atomic import atomic_path
from physlearn.io.contents import (
    BOND_VALUES,
    KINDS,
    MAXWELL_VALUES,
    NODE_VALUES,
    AnyNetwork,
    bond_values,
    constants_of,
    frame_of,
    kind_of,
    node_values,
    stated_kind,
)
from physlearn.io.draft import Draft, assemble
from physlearn.io.messages import quoted, warn_of_ignored
from physlearn.io.npz.elements import (
    Given,
    element_to_arrays,
    elements_from_arrays,
    stored_name,
    warn_of_unused,
)
from physlearn.io.options import Options
from physlearn.nn import MaxwellNetwork

FORMAT_VERSION = 2
_GEOMETRY = ("positions", "bonds", "box", "images", "held")
_TEXTS = ("network", "elements", "tied")
_OF_AN_ELEMENT = re.compile(r"elements\.(0|[1-9][0-9]{0,8})\.(.+)")
VERSION_1_NAMES = (*_GEOMETRY, *MAXWELL_VALUES)


def network_to_arrays(net: AnyNetwork) -> dict[str, np.ndarray]:
    """Copies of all that defines a network, under the names of the native format.

    Every name is always present, and an array is empty for what the network lacks, such as a box
    or parallel springs. `network`, `elements` and `tied` hold text. A `MaxwellNetwork` without
    elements or drag needs none of those three, and has version 1.
    """
    kind, values = kind_of(net), bond_values(net) | node_values(net)
    arrays = _geometry(frame_of(net))
    if not stated_kind(net) and not net.elements:
        return arrays | {"k_parallel": np.empty(0)} | values | {"format_version": np.array(1)}
    arrays |= {name: values.get(name, np.empty(0)) for name in constants_of(kind)}
    elements: list[Any] = list(net.elements)
    for index, element in enumerate(elements):
        arrays |= {f"elements.{index}.{n}": a for n, a in element_to_arrays(element).items()}
    return arrays | {
        "network": np.array(kind.__name__),
        "elements": np.array([stored_name(element) for element in elements], dtype=str),
        "tied": np.array(_tied(net, arrays), dtype=str).reshape(-1, 2),
        "format_version": np.array(FORMAT_VERSION),
    }


def _geometry(frame: Frame) -> dict[str, np.ndarray]:
    """Edges alone are a graph in no dimensions, whose positions still count the nodes."""
    in_space = isinstance(frame, Graph)
    dim = frame.dim if in_space else 0
    return {
        "positions": frame.positions[:, :dim].copy(),
        "bonds": frame.bonds.copy(),
        "box": np.empty((0, dim)) if frame.box is None else frame.box.copy(),
        "images": frame.images.copy() if isinstance(frame, Graph) else np.empty((0, 0), np.int64),
        "held": frame.held.copy(),
    }


def _tied(net: AnyNetwork, stored: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each further name of a Parameter, and its first."""
    names = defaultdict(list)
    for name, parameter in net.named_parameters(remove_duplicate=False):
        if name in stored:
            names[id(parameter)].append(name)
    return [(other, first) for first, *others in names.values() for other in others]


def network_from_arrays(
    arrays: Mapping[str, Any], *, elements: Given | Iterable[Given] | None = None
) -> Any:
    """The inverse of `network_to_arrays`, from arrays, lists or tensors.

    For a `MaxwellNetwork`, only `positions` and `bonds` are needed. Other names than the format's
    draw a warning.

    Args:
        elements: Your own `Element` classes, or instances of them, as for `load`.
    """
    if version_of(arrays) == 2:
        return assemble(draft_of_version_2("arrays", arrays, elements), Options())
    for name in ("positions", "bonds"):
        if name not in arrays:
            raise InputError(f"There is no {name!r}. A network needs 'positions' and 'bonds'.")
    warn_of_unused(elements)
    unknown = [name for name in arrays if name not in (*VERSION_1_NAMES, "format_version")]
    warn_of_ignored("arrays", unknown, f"A network's arrays are {', '.join(VERSION_1_NAMES)}.")
    given = {
        name: arrays[name]
        for name in ("box", "images", "held", *MAXWELL_VALUES)
        if not _is_empty(arrays.get(name), name)
    }
    geometry = {name: given.pop(name, None) for name in ("box", "images", "held")}
    return MaxwellNetwork(Graph(arrays["positions"], arrays["bonds"], **geometry), **given)


def version_of(arrays: Mapping[str, Any]) -> int:
    """Arrays from a later release are refused, since this one cannot know their meaning."""
    version = as_integers(arrays.get("format_version", 1), "format_version")
    if version.size != 1 or version.item() < 1:
        raise InputError(f"format_version is {version.tolist()}. Make it 1 or {FORMAT_VERSION}.")
    if version.item() > FORMAT_VERSION:
        raise InputError(
            f"This network has format version {version.item()}, and this physlearn reads up to "
            f"version {FORMAT_VERSION}. Upgrade physlearn."
        )
    if version.item() == 1 and all(name in arrays for name in _TEXTS):
        raise InputError("It has the arrays of version 2, but not format_version = 2. Add that.")
    return int(version.item())


def is_version_2_name(name: str) -> bool:
    fixed = (*_GEOMETRY, *_TEXTS, *BOND_VALUES, *NODE_VALUES, "format_version")
    return name in fixed or bool(_OF_AN_ELEMENT.fullmatch(name))


def draft_of_version_2(
    source: Path | str, arrays: Mapping[str, Any], elements: Given | Iterable[Given] | None
) -> Draft:
    """No array may be missing, since a default in its place would make another network."""
    _require(arrays, (*_TEXTS, *_GEOMETRY))
    if (named := _text(arrays, "network", ())) not in KINDS:
        raise InputError(
            f"The network is a {quoted(named)}. Name one of {', '.join(KINDS)}, or upgrade "
            "physlearn."
        )
    kind = KINDS[named]
    constants = constants_of(kind)
    _require(arrays, constants)
    given = {n: None if _is_empty(arrays[n], n) else arrays[n] for n in (*_GEOMETRY, *constants)}

    shape = as_floats(arrays["positions"], "positions").shape
    if len(shape) == 2 and not shape[1]:
        require_within_limit("nodes", shape[0], "positions")
        draft = Draft(source, np.empty(shape))
    else:
        draft = Draft(source, as_positions(arrays["positions"]), dim=shape[1])
    draft.kind, draft.repeats, draft.trusted = kind, "keep", True
    draft.bonds = as_pairs(arrays["bonds"], "bonds")
    draft.held = as_held(given["held"], shape[0])
    if given["box"] is not None:
        draft.box = as_finite(given["box"], "box")
    if given["images"] is not None:
        draft.images = np.atleast_2d(as_integers(given["images"], "images"))
    draft.values = {n: None if given[n] is None else as_floats(given[n], n) for n in constants}
    draft.elements = elements_from_arrays(_by_element(arrays), elements)
    draft.tied = _text(arrays, "tied", (-1, 2))

    used = (*_TEXTS, *_GEOMETRY, *constants, "format_version")
    unknown = [name for name in arrays if name not in used and not _OF_AN_ELEMENT.fullmatch(name)]
    warn_of_ignored(source, unknown, f"The values of a {kind.__name__} are {', '.join(constants)}.")
    return draft


def _by_element(arrays: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any]]]:
    stored: list[Any] = [(name, {}) for name in _text(arrays, "elements", (-1,))]
    for name in arrays:
        if match := _OF_AN_ELEMENT.fullmatch(name):
            if int(match[1]) >= len(stored):
                raise InputError(
                    f"It has {quoted(name)}, but 'elements' names only {len(stored)}. "
                    "Write the file again."
                )
            stored[int(match[1])][1][match[2]] = arrays[name]
    return stored


def _require(arrays: Mapping[str, Any], names: Iterable[str]) -> None:
    if missing := [repr(name) for name in names if name not in arrays]:
        raise InputError(
            f"It has no {', '.join(missing)}. Version 2 needs every array, if only an empty one. "
            "Write the file again."
        )


def _is_empty(values: Any, name: str) -> bool:
    return values is None or not as_floats(values, name).size


def _text(arrays: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> Any:
    """A string, or nested lists of them. A first axis of -1 may have any length."""
    array = np.asarray(arrays[name])
    if shape and not array.size:
        return []
    if array.dtype.kind != "U" or array.ndim != len(shape) or array.shape[1:] != shape[1:]:
        raise InputError(
            f"{name} is {array.dtype} of shape {list(array.shape)}, and not the names that belong "
            "there. Write the file again."
        )
    return array.tolist()


def write_native(net: AnyNetwork, path: Path) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **network_to_arrays(net))  # type: ignore[arg-type]
