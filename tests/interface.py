"""Lists the public interface. Run as a script, it rewrites docs/api.md and records new names."""

import argparse
import inspect
import json
from contextlib import suppress
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

from physlearn.cli import COMMANDS

RECORD = Path(__file__).parent / "data" / "interface.json"
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = ["", ".optim", ".nn", ".measure", ".plots", ".io", ".training", ".runs"]
MODULES += [".experiments"]
METHODS = {
    "Backprop": "estimate step",
    "CoupledLearning": "estimate step",
    "DirectedAging": "estimate step age",
    "Element": "energy dissipation",
    "EqProp": "estimate step",
    "Graph": "hinges unwrap moved_to",
    "Learner": "restore_best load_from_checkpoint",
    "Loading": "pushed clamped_to",
    "MaxwellNetwork": "forward moved_to",
    "Model": "loadings run runs",
    "Overdamped": "energy dissipation observables forward",
    "Part": "save as_network",
    "Protocol": "replace",
    "Pruning": "estimate intact",
    "Result": "load_model load_task",
    "Rule": "estimate propose deposit named_parameters",
    "Run": "local_signal",
    "SupervisedRule": "signals",
    "Task": "setup loss estimate measure plot",
}
RESULTS = (
    "Loading",
    "Model",
    "Motion",
    "Part",
    "Run",
    "State",
    "Table",
    "Trajectory",
)  # Users read these, and never make them.
PREAMBLE = """# API reference

These are the public names, and later releases keep them working. `help(name)` gives the arguments
and shapes. Whatever is not listed here or in the manual is internal. Bad input raises `InputError`
and a failed solve raises `ConvergenceError`.
"""


def public():
    """Each (module, name, object), with the public methods after their class."""
    for suffix in MODULES:
        module = import_module(f"physlearn{suffix}")
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield module.__name__, name, value
                for method in METHODS.get(name, "").split():
                    yield module.__name__, f"{name}.{method}", getattr(value, method)


def parameters(value):
    """Each parameter as [name, kind, default]. Exceptions have none of their own."""
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
        if p.name != "self"
    ]


def flags(command):
    """The options of a command, its subcommands' included."""
    found = set()

    def collect(parser, *_, **__):
        for action in parser._actions:
            found.update(action.option_strings)
            if isinstance(action, argparse._SubParsersAction):
                for child in action.choices.values():
                    with suppress(SystemExit):
                        collect(child)
        raise SystemExit

    with patch.object(argparse.ArgumentParser, "parse_known_args", collect), suppress(SystemExit):
        import_module(f"physlearn.cli.{command}").main([])
    return sorted(found)


def configs():
    names = (path.name for path in files("physlearn.configs").iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def reference():
    lines, seen = [PREAMBLE], set()
    for module, name, value in public():
        if (name, value) in seen:
            continue
        seen.add((name, value))
        if (heading := f"\n## `{module}`\n\n| Name | What it is |\n|---|---|") not in lines:
            lines.append(heading)
        summary = " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())
        call = "" if name in RESULTS else _call(value)
        lines.append(f"| `{name}{call}` | {summary} |")
    return "\n".join(lines).replace("\n\n\n", "\n\n") + "\n"


def _call(value):
    stars, words = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}, []
    for name, kind, default in parameters(value):
        if kind == "KEYWORD_ONLY" and not any(word.startswith("*") for word in words):
            words.append("*")
        words.append(stars.get(kind, "") + name + (f"={default}" if default else ""))
    return f"({', '.join(words)})"


def record():
    """The interface as it is now."""
    signatures = {
        f"{module}:{name}": [] if name in RESULTS else parameters(value)
        for module, name, value in public()
    }
    commands = {command: flags(command) for command in COMMANDS}
    return {"signatures": signatures, "commands": commands, "configs": {"shipped": configs()}}


if __name__ == "__main__":
    REFERENCE.write_text(reference(), encoding="utf-8")
    old = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    sections = []
    for section, entries in record().items():
        # What was recorded once stays as it was: it is what released programs rely on.
        rows = (
            f"  {json.dumps(k)}: {json.dumps(v)}"
            for k, v in (entries | old.get(section, {})).items()
        )
        sections.append(f' "{section}": {{\n' + ",\n".join(rows) + "\n }")
    RECORD.write_text("{\n" + ",\n".join(sections) + "\n}\n")
