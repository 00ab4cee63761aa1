"""Loops over long vectors. Each runs over its first source, which may be the shorter array."""

from physlearn.checks.arrays import Floats
from physlearn.linalg.jit import kernel, summing_kernel


@kernel
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def clear(target: Floats) -> None:
    for i in range(len(target)):
        target[i] = 0.0


@kernel
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@summing_kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def largest(values: Floats) -> float:
    """The greatest magnitude."""
    most = 0.0
    for value in values:
        most = max(most, abs(value))
    return most


@kernel
def equal(a: Floats, b: Floats) -> bool:
    same = True
    for i in range(len(a)):
        same &= a[i] == b[i]
    return same
