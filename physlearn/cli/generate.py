"""Make a jammed network, a lattice, fibres or a random graph, and write it to a file."""

import argparse
import math
from typing import Any

from physlearn.cli.output_arguments import add_output_arguments, check_output, save_from_arguments
from physlearn.cli.progress import progress
from physlearn.errors import InputError


def _count(default: int | None, about: str) -> dict[str, Any]:
    suffix = "" if default is None else f" (default: {default})"
    return {"type": int, "default": default, "metavar": "N", "help": about + suffix}


def _number(metavar: str, default: float | None, about: str) -> dict[str, Any]:
    suffix = "" if default is None else f" (default: {default:.4g})"
    return {"type": float, "default": default, "metavar": metavar, "help": about + suffix}


def _coordination(default: float) -> dict[str, Any]:
    return _number("Z", default, "the mean number of bonds at a node")


_SEED = _count(0, "the same seed gives the same network")
_ROWS = _count(None, "rows (default: as many as columns)")
_DIM = {"type": int, "choices": (2, 3), "default": 2, "help": "the dimension (default: 2)"}
_OPEN = {"action": "store_false", "dest": "periodic", "help": "without a periodic box"}

# Each kind's flags are the arguments of the function KIND_graph.
_KINDS: dict[str, tuple[str, dict[str, dict[str, Any]]]] = {
    "jammed": (
        "the contacts of a jammed packing",
        {
            "--nodes": _count(512, "particles, before rattlers are removed"),
            "--coordination": _number(
                "Z", None, "the mean number of bonds at a node (default: 4.52 in 2D, 6.78 in 3D)"
            ),
            "--dim": _DIM,
            "--seed": _SEED,
        },
    ),
    "triangular": (
        "a 2D triangular lattice",
        {
            "--columns": _count(16, "nodes in a row"),
            "--rows": _ROWS,
            "--open": _OPEN,
        },
    ),
    "fcc": (
        "a 3D face-centred cubic lattice",
        {"--cells": _count(4, "cubes of four nodes along each side"), "--open": _OPEN},
    ),
    "diluted-triangular": (
        "2D fibres, from a triangular lattice with bonds removed",
        {
            "--columns": _count(16, "nodes in a row of the full lattice"),
            "--rows": _ROWS,
            "--coordination": _coordination(3.4),
            "--seed": _SEED,
        },
    ),
    "diluted-fcc": (
        "3D fibres, from a face-centred cubic lattice with bonds removed",
        {
            "--cells": _count(4, "cubes of four nodes along each side"),
            "--coordination": _coordination(5.0),
            "--seed": _SEED,
        },
    ),
    "mikado": (
        "straight fibres dropped at random in 2D, and joined where they cross",
        {
            "--fibres": _count(100, "fibres"),
            "--crossings": _number("C", 10.0, "the expected number on each fibre"),
            "--seed": _SEED,
        },
    ),
    "honeycomb": (
        "a 2D honeycomb, which may be re-entrant",
        {
            "--columns": _count(8, "cells in a row"),
            "--rows": _ROWS,
            "--angle": _number(
                "RADIANS", math.pi / 6, "of the slanting walls; below 0 is re-entrant"
            ),
            "--aspect": _number("RATIO", 1.0, "an upright wall's length over a slanting one's"),
            "--open": _OPEN,
        },
    ),
    "kagome": (
        "a 2D kagome lattice",
        {"--columns": _count(8, "upright triangles in a row"), "--rows": _ROWS, "--open": _OPEN},
    ),
    "grid": (
        "a square or cubic grid",
        {
            "--columns": _count(16, "nodes in a row"),
            "--rows": _ROWS,
            "--layers": _count(None, "layers of a cubic grid (default: a square one)"),
            "--open": _OPEN,
        },
    ),
    "random": (
        "a connected graph on random points in 2D",
        {"--nodes": _count(512, "nodes"), "--coordination": _coordination(6.0), "--seed": _SEED},
    ),
    "chain": (
        "bonds in series, with both ends held",
        {
            "--nodes": _count(16, "nodes"),
            "--dim": _DIM,
            "--periodic": {"action": "store_true", "help": "a ring, with no node held"},
        },
    ),
}
_FIBRES = ("diluted-triangular", "diluted-fcc", "mikado", "kagome")
_CIRCUITS = ("grid", "random")


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="physlearn generate", description=__doc__, allow_abbrev=False
    )
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="KIND")
    keywords = {}
    for kind, (about, flags) in _KINDS.items():
        command = kinds.add_parser(
            kind, help=about, description=f"Write {about}.", allow_abbrev=False
        )
        keywords[kind] = [command.add_argument(flag, **rest).dest for flag, rest in flags.items()]
        _add_constants(command, kind)
        add_output_arguments(command)
    args = parser.parse_args(argv)
    check_output(args)

    from physlearn import geometry

    make = getattr(geometry, args.kind.replace("-", "_") + "_graph")
    with progress("Generating"):
        graph = make(**{keyword: getattr(args, keyword) for keyword in keywords[args.kind]})
        net = _network(graph, args)
    save_from_arguments(net, args)


def _add_constants(command: argparse.ArgumentParser, kind: str) -> None:
    command.set_defaults(bending=None, conductance=None)
    command.add_argument("--k", type=float, help="of every spring (default: 1)")
    command.add_argument("--gamma", type=float, help="of every dashpot; inf for none (default: 1)")
    if kind in (*_FIBRES, "honeycomb"):
        where = "along the fibres" if kind in _FIBRES else "at every corner"
        command.add_argument("--bending", **_number("K", None, f"add hinges this stiff {where}"))
    if kind in _CIRCUITS:
        about = "write a flow network, with this on every edge"
        command.add_argument("--conductance", **_number("G", None, about))


def _network(graph: Any, args: argparse.Namespace) -> Any:
    from physlearn.nn import FlowNetwork, Hinges, MaxwellNetwork

    constants = {name: x for name in ("k", "gamma") if (x := getattr(args, name)) is not None}
    if args.conductance is not None:
        if constants:
            raise InputError("A flow network has no --k or --gamma. Drop them, or --conductance.")
        return FlowNetwork(graph, args.conductance)
    if args.bending is not None:
        constants["elements"] = [Hinges(graph.hinges(straight=args.kind in _FIBRES), args.bending)]
    return MaxwellNetwork(graph, **constants)
