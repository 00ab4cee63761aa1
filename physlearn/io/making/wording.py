"""What parts and netlists share: titles, and lists of bonds in messages."""

from collections.abc import Iterable
from typing import Any

from physlearn.errors import InputError

_LONGEST_TITLE = 200
_MOST_LISTED = 5


def one_line(title: Any) -> str:
    r"""`title` with each line break or other unprintable character spelled out, as \n or \x1b."""
    if not isinstance(title, str) or len(title) > _LONGEST_TITLE:
        raise InputError(f"title is {title!r:.40}. Give at most {_LONGEST_TITLE} letters of text.")
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in title)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[Any], noun: str) -> str:
    """As in "7 bonds (2, 3, 5, 8, 13, ...)"."""
    words = [str(item) for item in items]
    more = ", ..." if len(words) > _MOST_LISTED else ""
    return f"{counted(len(words), noun)} ({', '.join(words[:_MOST_LISTED])}{more})"
