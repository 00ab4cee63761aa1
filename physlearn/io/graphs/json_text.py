"""JSON text, parsed within the limit on nesting and without losing a repeated key."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.limits import require_within_limit
from physlearn.errors import InputError
from physlearn.io.messages import fault, quoted

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def parse_json(path: Path, text: str) -> Any:
    try:
        require_within_limit("nesting", _depth(text), "This JSON")
        return json.loads(text, object_pairs_hook=_record)
    except InputError as error:
        raise fault(path, None, str(error)) from None
    except (ValueError, RecursionError) as error:
        message = f"This is not valid JSON ({getattr(error, 'msg', error)})."
        remedy = "It is truncated, or needs correcting."
        raise fault(path, getattr(error, "lineno", None), f"{message} {remedy}") from None


def _depth(text: str) -> int:
    """How deep the brackets outside strings are nested."""
    unescaped = re.sub(rb"\\.", b"", text.encode(errors="replace"))
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    is_quote = marks == ord('"')
    brackets = marks[~is_quote & ~np.logical_xor.accumulate(is_quote)]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.where(opens, 1, -1).cumsum().max(initial=0))


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"An object has the key {quoted(key)} twice. Keep one.")
    return record
