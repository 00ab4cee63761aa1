"""Write a 2D network as a part to cut (.svg, .dxf), or a flow network as a SPICE netlist (.cir)."""

import argparse
from pathlib import Path
from typing import Any

from physlearn.cli.file_arguments import add_file_arguments, load_from_arguments
from physlearn.errors import InputError

_DRAWINGS, _NETLISTS = (".svg", ".dxf"), (".cir", ".sp", ".spice", ".net")
_SERIES = ("E6", "E12", "E24", "E48", "E96", "E192")
_LENGTH = {"type": float, "metavar": "MM"}
_EACH_NODE = {"type": float, "nargs": 2, "action": "append"}

_PART: dict[str, dict[str, Any]] = {
    "--scale": {**_LENGTH, "help": "millimetres for each unit of the network's length (required)"},
    "--size": {**_LENGTH, "nargs": 2, "help": "tile and crop to this (default: one box)"},
    "--grips": {**_LENGTH, "help": "the width of a solid bar at the left and at the right"},
    "--width": {**_LENGTH, "help": "of the widest strut (default: to suit the hinges)"},
    "--least-feature": {**_LENGTH, "help": "the machine's thinnest strut or gap (default: 0.3)"},
    "--too-thin": {"choices": ("refuse", "widen", "drop"), "help": "for struts under that"},
    "--marks": {"type": int, "nargs": "+", "metavar": "NODE", "help": "nodes to mark and keep"},
    "--elastic-only": {
        "action": "store_true",
        "help": "lock any dashpots, and leave out drag and prestress",
    },
    "--kerf": {**_LENGTH, "help": "the width of the beam, to allow for (default: 0)"},
}
_CIRCUIT: dict[str, dict[str, Any]] = {
    "--ohms": {"type": float, "help": "the resistance of a conductance of 1 (default: 1)"},
    "--farads": {"type": float, "help": "the capacitor of a capacitance of 1 (default: 1)"},
    "--series": {"choices": _SERIES, "help": "round the resistors to standard values"},
    "--capacitor-series": {"choices": _SERIES, "help": "and the capacitors"},
    "--rounded": {"metavar": "FILE", "help": "also save the network as it was written"},
}
_EXPERIMENT: dict[str, dict[str, Any]] = {
    "--impose": {**_EACH_NODE, "metavar": ("NODE", "VOLTS"), "help": "a voltage; may be repeated"},
    "--feed": {**_EACH_NODE, "metavar": ("NODE", "CURRENT"), "help": "a current fed in; likewise"},
    "--targets": {"type": int, "nargs": "+", "metavar": "NODE", "help": "the nodes to read"},
    "--duration": {"type": float, "help": "of the run, if there are capacitors (default: 1)"},
}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="physlearn export", description=__doc__, allow_abbrev=False
    )
    add_file_arguments(parser)
    parser.add_argument("out", metavar="OUT", help=" ".join((*_DRAWINGS, *_NETLISTS)))
    parser.epilog = "Each NODE counts from 0, whatever numbers the nodes have in FILE."
    parser.add_argument("--title", default="", help="text to keep in the file")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    for title, flags in (
        ("a part", _PART),
        ("a netlist", _CIRCUIT),
        ("a netlist's sources, which switch on at time 0, in the network's units", _EXPERIMENT),
    ):
        group = parser.add_argument_group(title)
        for flag, settings in flags.items():
            group.add_argument(flag, default=None, **settings)
    args = parser.parse_args(argv)

    out = Path(args.out).expanduser()
    if out.suffix.lower() not in (*_DRAWINGS, *_NETLISTS):
        raise InputError(f"End the name {out} in one of {' '.join((*_DRAWINGS, *_NETLISTS))}.")
    is_part = out.suffix.lower() in _DRAWINGS
    if misplaced := _given(args, _CIRCUIT | _EXPERIMENT if is_part else _PART):
        names = " or ".join("--" + name.replace("_", "-") for name in misplaced)
        raise InputError(f"A {out.suffix} file has no use for {names}. Leave that out.")
    _require_new(out, args)
    (_export_part if is_part else _export_circuit)(args)
    if args.marks or args.impose or args.feed or args.targets:
        print("Each NODE was counted from 0, whatever numbers the nodes have in the file.")


def _export_part(args: argparse.Namespace) -> None:
    if args.scale is None:
        raise InputError("Give --scale: the millimetres for each unit of the network's length.")
    from physlearn.io import to_part

    options = _given(args, _PART)
    kerf = options.pop("kerf", 0.0)
    net: Any = load_from_arguments(args)
    try:
        part = to_part(net, **options)
    except ImportError as error:
        raise InputError(str(error)) from None
    part.save(args.out, kerf=kerf, title=args.title)
    print(f"{part}\nWrote it to {args.out}")


def _export_circuit(args: argparse.Namespace) -> None:
    from physlearn.io import save, save_netlist
    from physlearn.io.networks import destination

    options = _given(args, _CIRCUIT)
    if rounded := options.pop("rounded", None):
        try:
            _, paths = destination(rounded, None, None)
        except InputError:
            raise InputError(
                f"--rounded is {rounded}, which names no format that holds a network. End it in "
                ".npz."
            ) from None
        for path in paths:
            _require_new(path, args)
    net: Any = load_from_arguments(args)
    if args.duration is not None and getattr(net, "capacitance", None) is None:
        raise InputError("This network has no capacitors, and so no time. Leave out --duration.")
    written = save_netlist(net, args.out, _protocol(args), title=args.title, **options)
    if rounded:
        save(written, rounded)
    print(f"Wrote {net.wiring} to {args.out}" + (f" and {rounded}" if rounded else ""))


def _protocol(args: argparse.Namespace) -> Any:
    from physlearn.nn import Node, Protocol, Step

    def by_node(pairs: list[list[float]] | None, flag: str) -> dict[Node, float]:
        nodes: list[Any] = [int(node) if node.is_integer() else node for node, _ in pairs or ()]
        if len(set(nodes)) < len(nodes):
            raise InputError(f"{flag} names a node twice. Keep one.")
        return {Node(node): value for node, (_, value) in zip(nodes, pairs or (), strict=True)}

    if not _given(args, _EXPERIMENT):
        return None
    return Protocol(
        1.0 if args.duration is None else args.duration,
        imposed=by_node(args.impose, "--impose"),
        forces=by_node(args.feed, "--feed"),
        targets=[Node(node) for node in args.targets or ()],
        waveform=Step(),
    )


def _given(args: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    names = (flag[2:].replace("-", "_") for flag in flags)
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _require_new(path: Path, args: argparse.Namespace) -> None:
    if path.exists() and not args.overwrite:
        raise InputError(f"{path} exists. Choose another name, or give --overwrite.")
