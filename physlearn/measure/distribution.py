"""Distributions that span decades, such as that of 1/γ after aging."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from physlearn.checks.arrays import Floats, Integers, as_finite, as_floats
from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError

_FEWEST_IN_TAIL = 10


class Histogram(NamedTuple):
    """A probability density on logarithmic bins. `edges` has one more entry than the others."""

    centers: Floats
    density: Floats
    counts: Integers
    edges: Floats


class TailFit(NamedTuple):
    """P(x) ∝ x ** exponent, with its standard error, from the `samples` in [low, high)."""

    exponent: float
    error: float
    low: float
    high: float
    samples: int


def log_histogram(values: Any, *, bins_per_decade: int = 6) -> Histogram:
    """The probability density of `values`, for instance `1 / net.gamma`, pooled over all axes.

    Zeros (γ = ∞) fall in no bin but count in the total. Edges are at fixed powers of ten, so the
    histograms of different networks share their bins.
    """
    values = _samples(values)
    bins = as_count(bins_per_decade, "bins_per_decade")
    index = np.floor(bins * np.log10(values[values > 0]) + 1e-9).astype(np.int64)
    counts = np.bincount(index - index.min())
    edges = 10.0 ** (np.arange(index.min(), index.max() + 2) / bins)
    density = counts / (len(values) * np.diff(edges))
    return Histogram(np.sqrt(edges[:-1] * edges[1:]), density, counts, edges)


def tail_exponent(values: Any, *, low: float | None = None, high: float | None = None) -> TailFit:
    """The maximum-likelihood power law of the `values` in [low, high), with no binning.

    Args:
        values: For instance `1 / net.gamma`, pooled over all axes.
        low: By default twice the median, beyond the bulk of the distribution.
        high: By default a decade above `low`, or the largest value if that is less. The largest
            is left out, because aged bonds pile up at their bound.
    """
    values = _samples(values)
    low = 2 * float(np.median(values[values > 0])) if low is None else as_positive(low, "low")
    high = min(10 * low, float(values.max())) if high is None else as_positive(high, "high")
    tail = values[(values >= low) & (values < high)]
    if len(tail) < _FEWEST_IN_TAIL or np.ptp(tail) <= 1e-6 * low:
        raise InputError(
            f"Only {len(np.unique(tail))} different values lie between {low:g} and {high:g}, too "
            "few for a power law. Widen the range with `low` and `high`, or pool more networks."
        )
    # u = ln(x / low) / width has density ∝ exp(a u) on [0, 1), with a = (exponent + 1) width.
    width = np.log(high / low)
    mean = np.log(tail / low).mean() / width
    a = brentq(lambda a: _moments(a)[0] - mean, -2 / mean, 2 / (1 - mean))
    error = 1 / (width * np.sqrt(len(tail) * _moments(a)[1]))
    return TailFit(float(a / width - 1), float(error), low, high, len(tail))


def _moments(a: float) -> tuple[float, float]:
    """The mean and variance of the density ∝ exp(a u) on [0, 1]."""
    if abs(a) < 1e-3:
        return 1 / 2 + a / 12, 1 / 12
    coth = 1 / np.tanh(a / 2)
    return (1 + coth) / 2 - 1 / a, 1 / a**2 - (coth**2 - 1) / 4


def _samples(values: Any) -> Floats:
    # A histogram has no gradient, so there is none to warn of losing.
    if isinstance(values, list | tuple) and len(values) and np.ndim(as_floats(values[0], "values")):
        values = np.concatenate([as_floats(part, "values").ravel() for part in values])
    samples = as_finite(as_floats(values, "values"), "values").ravel()
    if (samples < 0).any() or not samples.any():
        raise InputError(
            "values must have no negative entry and at least one positive one. "
            "Pass magnitudes, such as `1 / net.gamma` for a network with dashpots."
        )
    return samples
