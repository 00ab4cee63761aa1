"""The `physlearn` command. Each subcommand is a module with a `main(argv)`."""

import argparse
import os
import sys
import warnings
from importlib import import_module
from typing import Any

from physlearn import __version__
from physlearn.cli.encoding import spell_what_cannot_be_encoded
from physlearn.errors import ConvergenceError, InputError

COMMANDS = {
    "fit": "train what a config describes",
    "reproduce": "redraw the paper's figures, and judge its claims",
    "compare": "train one task by each rule and by autograd",
    "measure": "report a network's rigidity, moduli and Poisson's ratio",
    "generate": "make a jammed network, a lattice or a chain",
    "convert": "write a network or a packing in another format",
    "export": "write a part to cut (SVG, DXF), or a circuit for SPICE",
}


def main(argv: list[str] | None = None) -> None:
    """Run a subcommand. A user's mistake ends in a message and status 1, without a traceback."""
    spell_what_cannot_be_encoded()
    parser = argparse.ArgumentParser(
        prog="physlearn",
        usage="physlearn COMMAND [ARGUMENTS]",
        description="Train materials the way neural networks are trained.\n\ncommands:\n"
        + "\n".join(f"  {name:<11}{about}" for name, about in COMMANDS.items()),
        epilog="Start with `physlearn fit --config auxetic`. Each command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"physlearn {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    argv = sys.argv[1:] if argv is None else argv
    command = parser.parse_args(argv[:1] or ["--help"]).command
    formatter, warnings.formatwarning = warnings.formatwarning, _plain_warning
    try:
        import_module(f"physlearn.cli.{command}").main(argv[1:])
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, ConvergenceError, OSError) as error:
        print(f"physlearn {command}: error: {_message(error)}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        warnings.formatwarning = formatter


def _message(error: Exception) -> str:
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    return " ".join([text, *getattr(error, "__notes__", [])])


def _plain_warning(message: Any, *_: Any, **__: Any) -> str:
    return f"physlearn: warning: {message}\n"
