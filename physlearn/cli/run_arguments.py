"""The arguments of every command that runs a config, and the end of its report."""

import argparse
import re
import shlex
import sys
from importlib import resources
from pathlib import Path
from typing import Any

from physlearn.errors import InputError

_OVERRIDES = """\
Any other --KEY VALUE sets a key of the config, with VALUE in YAML:
  --seed 3                      --model network.npz        --model.graph.nodes 256
  --optimizer.lr 0.1            --optimizer Backprop       --trainer.max_epochs 500
  --trainer.accelerator gpu     --trainer.devices 4        --trainer.callbacks+ GradientAlignment
  --model SpringNetwork         --model.elements+ Hinges   --model.elements.0.k 0.01
  --ensemble 8                  --sweep.optimizer.lr "[0.01, 0.1]"
"""


def run_parser(command: str, description: str | None) -> argparse.ArgumentParser:
    """A parser with the arguments that `fit` and `compare` share."""
    shipped = []
    for file in sorted(resources.files("physlearn.configs").iterdir(), key=str):
        if file.name.endswith(".yaml"):
            about = file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            shipped.append(f"  {file.name[:-5]:<13} {about}")
    parser = argparse.ArgumentParser(
        prog=f"physlearn {command}",
        description=description,
        epilog="\n".join([_OVERRIDES, "shipped configs:", *shipped]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "-c",
        "--config",
        action="append",
        metavar="NAME",
        help="a shipped name or a YAML file; a further one is laid over it",
    )
    parser.add_argument("--out", metavar="DIR", help="for the results (default: a new runs/NAME)")
    parser.add_argument("--resume", action="store_true", help="go on with the run in DIR")
    parser.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes for members (default: one a core)"
    )
    return parser


def run_options(
    parser: argparse.ArgumentParser, argv: list[str]
) -> tuple[argparse.Namespace, dict[str, Any]]:
    """The parsed arguments, and the keywords of `fit`, whose overrides are all that is left."""
    args, words = parser.parse_known_args(argv)
    if args.resume and args.out and not args.config:
        args.config = [_stored_config(args.out)]
    if not args.config:
        parser.error("name a config with --config; --help lists those that are shipped")
    pairs = []
    while words:
        key, equals, value = words.pop(0).partition("=")
        if not key.startswith("--"):
            raise InputError(f"{key!r} is no option. Name a config with --config {key}.")
        if not equals and (not words or re.match("--[a-z]", words[0])):
            raise InputError(f"{key} is no flag, and has no value. See --help.")
        pairs.append((key[2:], value if equals else words.pop(0)))

    from physlearn.runs.config import parse

    names = {"seed_everything": "seed"}  # as Lightning's own command line calls it
    overrides = [(names.get(key, key), parse(value, f"--{key}")) for key, value in pairs]
    flags = {name: getattr(args, name) for name in ("out", "resume", "overwrite", "workers")}
    return args, flags | {"overrides": overrides}


def _stored_config(out: str) -> dict[str, Any]:
    from physlearn.runs.folder import as_folder
    from physlearn.runs.record import Record

    record = Record.read(as_folder(out))
    if not (record.folder / record.config_file).is_file():
        raise InputError(f"{out} holds no run's config to go on with. Name one with --config.")
    return record.config()


def print_table(rows: list[list[Any]]) -> None:
    """Print rows with their first column to the left, and numbers to three figures."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="   ")


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def print_whereabouts(folder: Path) -> None:
    """Say where the results are, and how to open them."""
    from physlearn.runs.record import Record

    print()
    written = Record.read(folder).own_files()
    files = {"Figure": "figure.png", "Network": "network.npz", "Members": "members.csv"}
    files |= {"Model": "model.pt", "Table": "comparison.csv"}
    for title, name in files.items():
        if folder / name in written:
            print(f"{title + ':':<13}{folder / name}")
    # The environment may not be active, as under `make demo`.
    program = Path(sys.executable).with_name("tensorboard")
    if program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    words = [str(program) if program.exists() else "tensorboard", "--logdir", str(folder)]
    print(f"TensorBoard: {shlex.join(words)}")
