"""Report a network's rigidity, moduli and Poisson's ratio, or a circuit's resistance."""

import argparse
import json
import math
import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

from physlearn.cli.file_arguments import add_file_arguments, load_from_arguments
from physlearn.cli.progress import progress
from physlearn.errors import InputError, PhyslearnWarning

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_MODULI = {
    "bulk": ("bulk_modulus", "bulk_viscosity"),
    "shear": ("shear_modulus", "shear_viscosity"),
    "Poisson's ratio": ("poisson_ratio", "viscous_poisson_ratio"),
}

Rows = list[tuple[Any, ...]]


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="physlearn measure", description=__doc__, allow_abbrev=False
    )
    add_file_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, for scripts")
    parser.add_argument(
        "--figure",
        type=Path,
        metavar="PATH",
        help="also draw the network and its response against rate and frequency, "
        f"as {' or '.join(_FIGURE_SUFFIXES)}",
    )
    parser.add_argument(
        "--between",
        nargs="+",
        type=int,
        metavar="NODE",
        help="of a flow network: the resistance between two nodes, or from one to ground. "
        "Nodes count from 0, in the order of the file",
    )
    parser.add_argument(
        "--omega",
        nargs="+",
        type=float,
        metavar="W",
        help="with --between: also the impedance at these angular frequencies",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the figure if it exists")
    args = parser.parse_args(argv)
    if args.figure and args.figure.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(
            f"{args.figure} names no format. End it in {' or '.join(_FIGURE_SUFFIXES)}."
        )
    if args.figure and args.figure.expanduser().exists() and not args.overwrite:
        raise InputError(f"{args.figure} exists. Choose another name, or add --overwrite.")
    if args.between and len(args.between) > 2:
        raise InputError(f"--between names {len(args.between)} nodes. Give one or two.")
    if args.omega and not args.between:
        raise InputError("--omega needs the nodes of the impedance. Add --between I J.")

    from physlearn.measure import summary
    from physlearn.nn import FlowNetwork

    net = load_from_arguments(args)
    if args.between and not isinstance(net, FlowNetwork):
        raise InputError(f"--between is for flow networks, and {args.file} holds none. Drop it.")
    with progress("Measuring"):
        results = summary(net)
        if args.between:
            results |= _between(net, args.between, args.omega, results["notes"])
    if results.get("dangling_nodes"):
        results["notes"].append("Add --trim to drop the dangling nodes.")
    rows = _flow_rows(results) if isinstance(net, FlowNetwork) else _rows(results)
    print(json.dumps(results, allow_nan=False) if args.json else _report(rows, results), flush=True)
    if args.figure:
        with progress("Drawing the figure"):
            _save_figure(net, args.figure, results["notes"])


def _between(
    net: Any, nodes: list[int], omegas: list[float] | None, notes: list[str]
) -> dict[str, Any]:
    """The resistance, and any impedances. What is infinite is None."""
    from physlearn.measure import effective_resistance, impedance

    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    if not all(0 <= node < net.wiring.num_nodes for node in nodes):
        raise InputError(f"--between names {nodes}. Use nodes 0 to {net.wiring.num_nodes - 1}.")
    results: dict[str, Any] = {"between": nodes}
    results["resistance"] = finite(effective_resistance(net, *nodes).item())
    if results["resistance"] is None:
        notes.append("No steady current can pass that way, so the resistance is infinite.")
    if omegas:
        results["impedance"] = [
            {
                "omega": omega,
                "real": finite(z.real),
                "imag": z.imag if finite(z.real) is not None else None,
            }
            for omega, z in zip(omegas, impedance(net, omegas, *nodes).tolist(), strict=True)
        ]
    return results


def _flow_rows(results: dict[str, Any]) -> Rows:
    rows: Rows = [("flow network",), ("nodes", results["nodes"]), ("edges", results["edges"])]
    rows += [(element["kind"], element["count"]) for element in results["elements"]]
    rows += [(key, results[key]) for key in ("coordination", "components")]
    rows += [(f"{key} nodes", len(results[f"{key}_nodes"])) for key in ("grounded", "floating")]
    for key in ("conductance_mean", "capacitance_total"):
        if results[key] is not None:
            rows.append((key.replace("_", " "), results[key]))
    if "between" in results:
        first, second = [*(f"node {node}" for node in results["between"]), "ground"][:2]
        rows += [(), (f"from {first} to {second}",), ("resistance", results["resistance"])]
    if "impedance" in results:
        rows += [(), (" omega", " Re Z", " Im Z")]
        rows += [tuple(point.values()) for point in results["impedance"]]
    return rows


def _rows(results: dict[str, Any]) -> Rows:
    boundary = "open" if results["volume"] is None else "periodic"
    stress = "prestressed" if results["prestressed"] else "unstressed"
    rows: Rows = [(f"{results['dim']}D, {boundary}, {stress}",)]
    for key in ("nodes", "bonds", "coordination", "components", "floppy_modes", "self_stresses"):
        rows.append((key.replace("_", " "), results[key]))
    rows += [(element["kind"], element["count"]) for element in results["elements"]]
    if results["volume"] is not None:
        rows += [(), ("", "elastic (fast)", "viscous (slow)")]
        rows += [(name, *(results[key] for key in keys)) for name, keys in _MODULI.items()]
    if constants := results["elastic_constants"]:
        rows += [(), *((f"C_{name}", value) for name, value in constants.items())]
    return rows


def _report(rows: Rows, results: dict[str, Any]) -> str:
    lines = ["".join(f"{_cell(cell):<18}" for cell in row).rstrip() for row in rows]
    notes = [textwrap.fill(note, 88) for note in results["notes"]]
    return "\n".join([*lines, "", *notes] if notes else lines)


def _cell(value: Any) -> str:
    if value is None:
        return " undefined"
    if isinstance(value, str):
        return value
    return f"{value: }" if isinstance(value, int) else f"{value: .6g}"


def _save_figure(net: Any, path: Path, notes: list[str]) -> None:
    from physlearn.io.atomic import atomic_path
    from physlearn.plots import overview

    with warnings.catch_warnings():
        for note in notes:  # the report has said these
            warnings.filterwarnings("ignore", re.escape(note), PhyslearnWarning)
        # Poisson's ratio words the same two faults in its own way.
        for fault in ("This network is floppy", "The prestress makes this network unstable"):
            if any(note.startswith(fault) for note in notes):
                warnings.filterwarnings("ignore", fault, PhyslearnWarning)
        figure = overview(net)
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
