"""The arguments of every command that writes a network. They mirror `physlearn.save`."""

import argparse
from typing import TYPE_CHECKING

from physlearn.cli.file_arguments import WRITTEN_FORMATS
from physlearn.cli.progress import progress
from physlearn.errors import InputError

if TYPE_CHECKING:
    from physlearn.io.contents import AnyNetwork


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the positional `out`, and the flags that say how to write it."""
    parser.add_argument(
        "out",
        metavar="OUT",
        help="the file to write: .npz, .lmp, .json, .mat, .graphml, .gml, or .csv for two tables",
    )
    group = parser.add_argument_group("writing OUT")
    group.add_argument(
        "--to", choices=WRITTEN_FORMATS, help="the format (default: from the suffix)"
    )
    group.add_argument(
        "--out-bonds", metavar="FILE", help="the bond table to write (default: NAME.bonds.EXT)"
    )
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")


def check_output(args: argparse.Namespace) -> None:
    """Refuse an unknown format or an existing file, before any work is done."""
    from physlearn.io.networks import destination

    for path in destination(args.out, args.out_bonds, args.to)[1]:
        if path.exists() and not args.overwrite:
            raise InputError(f"{path} exists. Choose another name, or give --overwrite.")


def save_from_arguments(net: "AnyNetwork", args: argparse.Namespace) -> None:
    """Write the network, and say where."""
    from physlearn.io.contents import frame_of
    from physlearn.io.networks import destination, save

    with progress("Writing"):
        save(net, args.out, bonds=args.out_bonds, format=args.to)
    paths = destination(args.out, args.out_bonds, args.to)[1]
    print(f"Wrote {frame_of(net)} to {' and '.join(map(str, paths))}")
