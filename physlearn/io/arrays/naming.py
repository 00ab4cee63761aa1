"""Which of a file's arrays is which, from their names alone, before any is read."""

from collections.abc import Iterable
from pathlib import Path

from physlearn.io.contents import NODE_VALUES
from physlearn.io.messages import fault, listed, option, quoted, warn_of_ignored
from physlearn.io.names import ARRAY_NAMES, AXES, SKIP, aliases, meaning
from physlearn.io.options import Options

Key = tuple[str, ...]
"""An array's name, after those of any structs that hold it."""

SIDES = tuple(f"box_{axis}" for axis in AXES)
_KNOWN = ARRAY_NAMES | aliases(
    conductance="conductances",
    resistance="resistances",
    **dict.fromkeys(("network", "first_node", "hinge_k", *NODE_VALUES), ""),
)
# Each of these may mean something else, so it is tried only where no plain name is found, in this
# order. A pair or a triple holds one column in each array.
_STAND_INS = {
    "positions": ["pts", "points", "position", "xy", "xyz", "x y z", "x y", "vertices", "nodes"],
    "bonds": [
        *("links", "springs", "bond_list", "edge_list", "edge_index", "end_nodes", "connectivity"),
        *("adjacency", "adjacency_matrix", "adj", "source target", "i j"),
    ],
    "box": ["box_x box_y box_z", "box_x box_y"],
}
WEIGHTS = ("k", "conductance", "resistance")
"""A matrix [nodes, nodes] of one of these says where the bonds are."""
_COLUMNS = {"positions": AXES, "bonds": ("i", "j"), "box": SIDES}
_OF_HINGES = aliases(hinges="", rest_angle="restangles")
_NEW_NAMES = (
    _KNOWN | _OF_HINGES | aliases(**dict.fromkeys((*AXES, "id", "i", "j", *SIDES, SKIP), ""))
)


def choose_arrays(path: Path, keys: Iterable[Key], options: Options) -> dict[str, Key]:
    """The key of each array that has a use, by its meaning. The others draw a warning."""
    keys = list(keys)
    chosen, free = _renamed(path, keys, options)
    for whole in ("positions", "bonds"):
        _take_plain(path, chosen, free, {n: m for n, m in _KNOWN.items() if m == whole})
    # Positions with sizes are a whole packing, unless the file needs stand-ins anyway.
    is_packing = "positions" in chosen and any(_is_size(key) for key in free)
    for whole in ("positions",) if is_packing else ("positions", "bonds"):
        _take_stand_in(whole, chosen, free)

    # The k of another struct, such as one of parameters, need not be that of these bonds.
    homes = {(), *(key[:-1] for key in chosen.values())}
    elsewhere = [key for key in free if key[:-1] not in homes]
    free = [key for key in free if key[:-1] in homes]
    _take_plain(path, chosen, free, _KNOWN)
    _take_stand_in("box", chosen, free)
    if "x" in chosen and "id" not in chosen:  # Beside x and y, it is one more column of the nodes.
        free_ids = [key for key in free if key[:-1] == chosen["x"][:-1] and key[-1].lower() == "id"]
        for key in free_ids:
            _take(path, chosen, free, "id", key)
    if "hinge_k" in chosen:
        _take_plain(path, chosen, free, _OF_HINGES)
    elif of_hinges := [key for key in free if meaning(key[-1], _OF_HINGES)]:
        advice = "Hinges need their stiffness too. Save it as 'hinge_k'."
        warn_of_ignored(path, [dotted(key) for key in of_hinges], advice)
        free = [key for key in free if key not in of_hinges]

    _require_network(path, chosen, keys, options)
    if options.box is not None:
        chosen = {name: key for name, key in chosen.items() if name not in ("box", "side", *SIDES)}
    if unused := [dotted(key) for key in (*free, *elsewhere)]:
        warn_of_ignored(
            path,
            unused,
            "A network's arrays are positions, bonds, box, images, held, k, gamma, rest_length and "
            f"k_parallel. To use another or to skip it quietly, give {option('rename')}, as in "
            "NAME=k or NAME=_.",
        )
    return chosen


def dotted(key: Key) -> str:
    return ".".join(key)


def _renamed(path: Path, keys: list[Key], options: Options) -> tuple[dict[str, Key], list[Key]]:
    """The arrays whose meaning the user has given, and the rest."""
    chosen: dict[str, Key] = {}
    free = list(keys)
    for old, new in options.renames.items():
        if (name := meaning(new, _NEW_NAMES)) is None:
            choices = ", ".join(dict.fromkeys(_NEW_NAMES.values()))
            raise fault(path, None, f"In {option('rename')}, replace {new!r} by one of {choices}.")
        matches = [key for key in free if dotted(key) == old]
        if name == SKIP:  # which may skip a whole struct
            matches += [key for key in free if dotted(key).startswith(f"{old}.")]
        if not matches:
            names = listed([dotted(key) for key in keys])
            raise fault(path, None, f"In {option('rename')}, replace {old!r} by one of {names}.")
        for key in matches:
            _take(path, chosen, free, name, key)
    return chosen, free


def _take(path: Path, chosen: dict[str, Key], free: list[Key], name: str, key: Key) -> None:
    if name in chosen:
        raise fault(
            path,
            None,
            f"{quoted(dotted(chosen[name]))} and {quoted(dotted(key))} mean the same. Keep one, or "
            f"skip the second with {option('rename', f'{dotted(key)}={SKIP}')}.",
        )
    free.remove(key)
    if name != SKIP:
        chosen[name] = key


def _take_plain(path: Path, chosen: dict[str, Key], free: list[Key], known: dict[str, str]) -> None:
    for key in list(free):
        if name := meaning(key[-1], known):
            _take(path, chosen, free, name, key)


def _take_stand_in(whole: str, chosen: dict[str, Key], free: list[Key]) -> None:
    if {whole, *_COLUMNS[whole]} & set(chosen) or (whole == "box" and "side" in chosen):
        return
    for names in map(str.split, _STAND_INS[whole]):
        found = [[key for key in free if meaning(key[-1], aliases(**{n: ""}))] for n in names]
        if all(len(keys) == 1 for keys in found):
            meanings = [whole] if len(names) == 1 else _COLUMNS[whole]
            for name, [key] in zip(meanings, found, strict=False):
                chosen[name] = key
                free.remove(key)
            return


def _is_size(key: Key) -> bool:
    return meaning(key[-1], _KNOWN) in ("radii", "diameters")


def _require_network(path: Path, chosen: dict[str, Key], keys: list[Key], options: Options) -> None:
    has_nodes = {"positions", "x", "network"} & set(chosen) or options.network
    joined = {"bonds", "i", "radii", "diameters", *WEIGHTS} & set(chosen)
    if has_nodes and (joined or options.diameter or options.columns):
        return
    other = ""
    if has_nodes:
        other = f" For a packing of one size, give {option('diameter')}."
    elif {"bonds", "i"} & set(chosen):
        other = f" For a circuit without positions, give {option('network', 'FlowNetwork')}."
    raise fault(
        path,
        None,
        f"Its arrays are {listed([dotted(key) for key in keys]) or 'none'}. Save 'positions' with "
        "'bonds' for a network, or with 'radii' or 'diameters' for a packing. Or say which is "
        f"which in {option('rename')}, as in NAME=positions,NAME=bonds.{other}",
    )
