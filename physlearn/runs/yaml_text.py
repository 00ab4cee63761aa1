"""YAML as people mean it, within the stated limits.

PyYAML follows YAML 1.1, in which 1e-4 is text, 010 is 8, 1:30 is 90 and a key `on` is True. Here
numbers are decimal, and dates, times and names stay as they were written.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError, warn_user
from physlearn.io.text import is_code_page, read_bytes, read_lines

_TAG = "tag:yaml.org,2002:"
_NUMBERS = {
    "int": r"[-+]?(\d[\d_]*|0x[\da-fA-F]+|0b[01]+)$",
    "float": r"[-+]?((\d[\d_]*\.?[\d_]*|\.\d[\d_]*)([eE][-+]?\d+)?|\.?inf|\.Inf|\.INF)$"
    r"|\.(nan|NaN|NAN)$",
}
_FALSE_SPACES = {"\t": "a tab", "\xa0": "a no-break space"}
_RETYPED = {_TAG + kind for kind in (*_NUMBERS, "timestamp", "value")}


def as_key(name: Any) -> Any:
    """A mapping's key as text, unless it is a number that YAML and Python print alike."""
    is_plain_number = type(name) in (int, float) and re.fullmatch(r"-?\d+(\.\d+)?", str(name))
    return name if is_plain_number else str(name)


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag not in _RETYPED]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def __init__(self, text: str, source: str, typed_keys: bool) -> None:
        super().__init__(text)
        self._source, self._typed_keys = source, typed_keys
        self._depth = 0
        self._sizes: dict[yaml.Node, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        """A node, measured as it will be once its aliases are written out."""
        is_alias = self.check_event(yaml.AliasEvent)
        require_within_limit("nesting", self._depth, self._source)
        self._depth += 1
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if is_alias and node not in self._sizes:
            raise _mistake("an alias lies inside its own anchor", node)
        if isinstance(node, yaml.MappingNode):
            self._require_distinct_keys(node)
            self._sizes[node] = 1 + sum(self._sizes[value] for _, value in node.value)
        elif isinstance(node, yaml.SequenceNode):
            self._sizes[node] = 1 + sum(self._sizes[item] for item in node.value)
        else:
            self._sizes[node] = 1
        require_within_limit("samples", self._sizes[node] - 1, self._source)
        return node

    def _require_distinct_keys(self, node: yaml.MappingNode) -> None:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _mistake("a key is a list or a mapping, and must be a name", key)
            if key.tag == _TAG + "merge":
                continue
            if (name := self._key(key)) in seen:
                raise _mistake(f"{key.value} is given twice", key)
            seen.add(name)

    def _key(self, node: yaml.ScalarNode) -> Any:
        if self._typed_keys:
            return self.construct_object(node)
        if node.tag in (_TAG + "int", _TAG + "float"):
            number = self.construct_object(node)
            if str(number) == node.value:
                return as_key(number)
        return node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        if not isinstance(node, yaml.MappingNode):
            raise _mistake("its tag asks for a mapping", node)
        self.flatten_mapping(node)
        return {self._key(key): self.construct_object(value, deep) for key, value in node.value}

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError):
            kind = node.tag.removeprefix(_TAG)
            raise _mistake(f"{node.value!r:.40} cannot be read as {kind}", node) from None

    def construct_yaml_int(self, node: Any) -> int:
        text = self.construct_scalar(node).replace("_", "")
        return int(text, 10 if text.lstrip("+-").isdigit() else 0)


class _Dumper(yaml.SafeDumper):
    """It quotes any text that this reader, or one of YAML 1.1, would take for something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Loader.add_constructor(_TAG + "int", _Loader.construct_yaml_int)
for _name, _pattern in _NUMBERS.items():
    for _kind in (_Loader, _Dumper):
        _kind.add_implicit_resolver(
            _TAG + _name, re.compile(_pattern, re.ASCII), list("-+0123456789.i")
        )


def _mistake(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def parse(text: str, name: str, *, typed_keys: bool = False) -> Any:
    """YAML as plain data. With `typed_keys`, keys are read as values are."""
    if text == ",":  # A decimal mark, as the value of a flag. YAML would need it in quotes.
        return text
    try:
        return _Loader(text, name, typed_keys).get_single_data()
    except RecursionError:
        raise InputError(f"{name} is nested too deeply for Python. Flatten it.") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        where, problem = f" at line {line}", f"it has the control character {error.character:#x}"
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f" at line {mark.line + 1}" if mark else ""
        problem = ", ".join(filter(None, (error.context, error.problem)))
        nearby = "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1]) if mark else ""
        for character, blank in _FALSE_SPACES.items():
            if character in nearby:
                problem += (
                    f" ({blank} on this line or the one before looks like a space, but is none)"
                )
    raise InputError(f"{name} is not valid YAML{where}: {problem}. Mend it there.")


def parse_file(path: Path, name: str, *, typed_keys: bool = False) -> Any:
    """As `parse`, for a file in any encoding."""
    contents = parse("\n".join(read_lines(path)), name, typed_keys=typed_keys)
    # A wrong guess does no harm in a comment, but it changes a name or a path.
    if is_code_page(read_bytes(path)) and (
        guessed := re.search(r"\w*[^\0-\x7f]+\w*", str(contents))
    ):
        warn_user(
            f"{name} is not in UTF-8, so it is read in the Western code page 1252, which gives "
            f"{guessed[0]!r:.60}. If that is not what you wrote, save the file as UTF-8."
        )
    return contents


def to_yaml(config: Any) -> str:
    return yaml.dump(config, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=100)
