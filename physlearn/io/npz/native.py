"""The native format: plain arrays in an .npz archive, which NumPy alone can read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, as_floats, as_integers
from physlearn.errors import InputError
from physlearn.geometry import Graph
from physlearn.geometry.cell import nearest_images
from physlearn.io.atomic import atomic_path
from physlearn.io.messages import warn_of_ignored
from physlearn.nn import MaxwellNetwork

FORMAT_VERSION = 1
BOND_VALUES = ("k", "gamma", "rest_length", "k_parallel")
NAMES = ("positions", "bonds", "box", "images", "held", *BOND_VALUES)


def network_to_arrays(net: MaxwellNetwork) -> dict[str, np.ndarray]:
    """Copies of all that defines a network, under the names of the native format.

    Every name is always present. `box` has no rows if the graph is open, and `k_parallel` is
    empty if there are no parallel springs.
    """
    graph = net.graph
    arrays = {
        "positions": graph.positions.copy(),
        "bonds": graph.bonds.copy(),
        "box": np.empty((0, graph.dim)) if graph.box is None else graph.box.copy(),
        "images": graph.images.copy(),
        "held": graph.held.copy(),
    }
    version = np.array(FORMAT_VERSION)
    return arrays | {"k_parallel": np.empty(0)} | bond_values(net) | {"format_version": version}


def bond_values(net: MaxwellNetwork) -> dict[str, Floats]:
    """Copies of the values that a network has for each bond."""
    values = {name: getattr(net, name) for name in BOND_VALUES}
    return {name: as_floats(value, name) for name, value in values.items() if value is not None}


def needs_images(graph: Graph) -> bool:
    """Whether some bond is not simply to the nearest image, so that a file must say which."""
    if graph.box is None:
        return False
    images, ties = nearest_images(graph.vectors, graph.box)
    return bool(images.any() or len(ties))


def network_from_arrays(arrays: Mapping[str, Any]) -> MaxwellNetwork:
    """The inverse of `network_to_arrays`, from arrays, lists or tensors.

    Only `positions` and `bonds` are needed. Other names than the format's draw a warning.
    """
    check_version(arrays)
    for name in ("positions", "bonds"):
        if name not in arrays:
            raise InputError(f"There is no {name!r}. A network needs 'positions' and 'bonds'.")
    unknown = [name for name in arrays if name not in (*NAMES, "format_version")]
    warn_of_ignored("arrays", unknown, f"A network's arrays are {', '.join(NAMES)}.")
    given = {
        name: arrays[name]
        for name in ("box", "images", "held", *BOND_VALUES)
        if arrays.get(name) is not None and as_floats(arrays[name], name).size
    }
    geometry = {name: given.pop(name, None) for name in ("box", "images", "held")}
    return MaxwellNetwork(Graph(arrays["positions"], arrays["bonds"], **geometry), **given)


def check_version(arrays: Mapping[str, Any]) -> None:
    """Refuse arrays from a later release, whose meaning this one cannot know."""
    version = as_integers(arrays.get("format_version", FORMAT_VERSION), "format_version")
    if version.size != 1 or version.item() < 1:
        raise InputError(f"format_version is {version.tolist()}. Make it {FORMAT_VERSION}.")
    if version.item() > FORMAT_VERSION:
        raise InputError(
            f"This network has format version {version.item()}, and this physlearn reads up to "
            f"version {FORMAT_VERSION}. Upgrade physlearn."
        )


def write_native(net: MaxwellNetwork, path: Path) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **network_to_arrays(net))  # type: ignore[arg-type]
