"""Report a network's rigidity, moduli and Poisson's ratio."""

import argparse
import json
import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

from physlearn.cli.file_arguments import add_file_arguments, load_from_arguments
from physlearn.errors import InputError, PhyslearnWarning

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_MODULI = {
    "bulk": ("bulk_modulus", "bulk_viscosity"),
    "shear": ("shear_modulus", "shear_viscosity"),
    "Poisson's ratio": ("poisson_ratio", "viscous_poisson_ratio"),
}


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
    parser.add_argument("--overwrite", action="store_true", help="replace the figure if it exists")
    args = parser.parse_args(argv)
    if args.figure and args.figure.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(
            f"{args.figure} names no format. End it in {' or '.join(_FIGURE_SUFFIXES)}."
        )
    if args.figure and args.figure.expanduser().exists() and not args.overwrite:
        raise InputError(f"{args.figure} exists. Choose another name, or add --overwrite.")

    from physlearn.measure import summary

    net = load_from_arguments(args)
    results = summary(net)
    if results["dangling_nodes"]:
        results["notes"].append("Add --trim to drop the dangling nodes.")
    print(json.dumps(results, allow_nan=False) if args.json else _report(results), flush=True)
    if args.figure:
        _save_figure(net, args.figure, results["notes"])


def _report(results: dict[str, Any]) -> str:
    boundary = "open" if results["volume"] is None else "periodic"
    stress = "prestressed" if results["prestressed"] else "unstressed"
    rows: list[tuple[Any, ...]] = [(f"{results['dim']}D, {boundary}, {stress}",)]
    for key in ("nodes", "bonds", "coordination", "components", "floppy_modes", "self_stresses"):
        rows.append((key.replace("_", " "), results[key]))
    if results["volume"] is not None:
        rows += [(), ("", "elastic (fast)", "viscous (slow)")]
        rows += [(name, *(results[key] for key in keys)) for name, keys in _MODULI.items()]
    if constants := results["elastic_constants"]:
        rows += [(), *((f"C_{name}", value) for name, value in constants.items())]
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
