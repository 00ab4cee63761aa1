"""The arguments of every command that reads a network. They mirror `physlearn.load`."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from physlearn.cli.progress import progress
from physlearn.errors import InputError

if TYPE_CHECKING:
    from physlearn.io.contents import AnyNetwork

WRITTEN_FORMATS = ("npz", "lammps", "table", "json", "mat", "graphml", "gml")
FORMATS = (*WRITTEN_FORMATS, "npy", "gsd")

_COMMON: dict[str, dict[str, Any]] = {
    "--bonds": {"metavar": "FILE", "help": "the bonds, if FILE is a node table or an .npy"},
    "--box": {
        "nargs": "+",
        "metavar": "L",
        "help": "the periodic box: LX LY [LZ], one side, 4 or 9 numbers for the cell vectors, "
        "or 'open'",
    },
    "--trim": {"action": "store_true", "help": "drop dangling nodes"},
    "--no-prestress": {
        "action": "store_false",
        "dest": "prestress",
        "help": "put each bond and hinge at rest as it lies",
    },
    "--diameter": {"type": float, "metavar": "D", "help": "one for all particles of a packing"},
    "--network": {
        "choices": ("MaxwellNetwork", "SpringNetwork", "FlowNetwork"),
        "metavar": "KIND",
        "help": "MaxwellNetwork, SpringNetwork or FlowNetwork, if FILE names no kind",
    },
}
_SETTLING: dict[str, dict[str, Any]] = {
    "--format": {"choices": FORMATS, "help": "the format of FILE (default: from its contents)"},
    "--dim": {"type": int, "choices": (2, 3), "help": "default: 2 if all nodes have the same z"},
    "--columns": {"metavar": "NAMES", "help": "of the node table, such as id,_,x,y; _ skips one"},
    "--bond-columns": {"metavar": "NAMES", "help": "of the bond table, such as i,j,k,gamma"},
    "--rename": {
        "metavar": "PAIRS",
        "help": "what arrays or attributes mean, such as P=positions,weight=k; _ skips one",
    },
    "--first-node": {"type": int, "choices": (0, 1), "help": "the number of the first node"},
    "--skip-rows": {
        "type": int,
        "nargs": "+",
        "metavar": "N",
        "help": "lines to skip at the top of both tables, or of each",
    },
    "--decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "--repeats": {"choices": ("merge", "keep"), "help": "for bonds that join the same two nodes"},
    "--atom-style": {"metavar": "STYLE", "help": "LAMMPS: such as bond, full or bpm/sphere"},
    "--drop-angles": {
        "action": "store_true",
        "help": "LAMMPS and GSD: leave out angles, dihedrals and impropers",
    },
    "--index": {
        "type": int,
        "metavar": "N",
        "help": "which of several packings, frames or graphs, from 0; -1 is the last",
    },
    "--max-bytes": {
        "type": int,
        "metavar": "N",
        "help": "the most that a compressed file may expand to (default: 1 GiB)",
    },
}


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the positional `file`, and a flag for each keyword of `load` but `elements`."""
    # By itself, argparse takes a value such as -1e-3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a network or packing: .npz, .npy, .mat, .gsd, LAMMPS data, a table, JSON, GraphML "
        "or GML",
    )
    for title, flags in (("reading FILE", _COMMON), ("if FILE is ambiguous", _SETTLING)):
        group = parser.add_argument_group(title)
        for flag, settings in flags.items():
            group.add_argument(flag, **settings)


def load_from_arguments(args: argparse.Namespace) -> "AnyNetwork":
    """The network that the arguments of `add_file_arguments` describe."""
    from physlearn.io import load

    flags = _COMMON | _SETTLING
    names = (settings.get("dest", flag[2:].replace("-", "_")) for flag, settings in flags.items())
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if "box" in options:
        options["box"] = _box(options["box"])
    with progress("Reading"):
        return load(args.file, **options)


def _box(words: list[str]) -> Any:
    if words == ["open"]:
        return "open"
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        raise InputError(
            f"--box {' '.join(words)} is not a box. Give numbers, as in --box 10 12.5, or 'open'."
        ) from None
    if dim := {4: 2, 9: 3}.get(len(numbers)):
        return [numbers[start : start + dim] for start in range(0, dim * dim, dim)]
    return numbers[0] if len(numbers) == 1 else numbers
