"""Sizes far above real use, past which a number is more likely a slip than a wish.

Each can be raised by its environment variable, such as PHYSLEARN_MAX_NODES. Workers and ranks
inherit it.
"""

import os

from physlearn.errors import InputError

DEFAULTS = {
    "nodes": 2_000_000,  # of one network
    "steps": 1_000_000,  # in time, of one run
    "samples": 10_000_000,  # of a data set, a batch or a sampled curve
    "members": 10_000,  # of a sweep or an ensemble
    "nesting": 50,  # of lists and mappings in a file
    "bytes": 2**30,  # that a compressed file expands to, where no `max_bytes` says otherwise
    "workbook_bytes": 2**28,  # that a workbook unpacks to. Its XML is slow, and held in memory.
    "cells": 10_000_000,  # of a workbook, with the empty ones before and between the others
}


def limit(kind: str) -> int:
    """The greatest number of `kind` that is accepted now."""
    text = os.environ.get(_variable(kind))
    if text is None:
        return DEFAULTS[kind]
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if not (value >= 1 and value.is_integer()):
        raise InputError(f"{_variable(kind)} is {text!r}. Set it to a whole number above 0.")
    return int(value)


def require_within_limit(kind: str, count: float, key: str) -> None:
    """Refuse `count` of `kind`, which the argument or config key `key` asks for, past the limit."""
    if count > limit(kind):
        things = "levels of nesting" if kind == "nesting" else kind
        asked = f"{count:,.0f}" if count <= 1e15 else "more than 1e15"
        raise InputError(
            f"{key} asks for {asked} {things}, and the limit is {limit(kind):,}. Check it "
            f"for a slip. If it is meant, {how_to_raise(kind)}."
        )


def how_to_raise(kind: str) -> str:
    """The remedy for a refusal, as the end of a sentence."""
    return f"raise the limit in the environment variable {_variable(kind)}"


def _variable(kind: str) -> str:
    return f"PHYSLEARN_MAX_{kind.upper()}"
