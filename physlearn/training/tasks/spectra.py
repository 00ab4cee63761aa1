"""Spectra as a task takes them: `omega`, with some of `storage`, `loss` and `poisson_ratio`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, as_finite
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError
from physlearn.io import read_spectrum

_QUANTITIES = ("storage", "loss", "poisson_ratio")


def prony_spectrum(
    moduli: Any, times: Any, band: Any, *, equilibrium: float = 0.0, points: int = 25
) -> dict[str, Floats]:
    """G′ + iG″ = equilibrium + Σ modulus · iωτ / (1 + iωτ). Each term peaks in G″ at ω = 1/τ.

    Args:
        moduli: One for each term.
        times: The relaxation time τ of each term.
        band: The least and greatest ω.
        equilibrium: G′ at ω = 0, which is above zero for a solid.
        points: How many frequencies, even in their logarithm.
    """
    moduli, times = (np.ravel(as_finite(x, "moduli and times")) for x in (moduli, times))
    if len(moduli) != len(times) or not len(times) or min(*moduli, *times) <= 0:
        raise InputError(
            f"moduli are {moduli} and times {times}. Give a positive pair for each term."
        )
    low, high = _as_band(band)
    points = as_count(points, "points", least=2)
    require_within_limit("samples", points, "points")
    omega = np.geomspace(low, high, points)
    rates = 1j * omega[:, None] * times
    modulus = as_positive(equilibrium, "equilibrium", or_zero=True) + rates / (1 + rates) @ moduli
    return {"omega": omega, "storage": modulus.real, "loss": modulus.imag}


def read_if_path(given: Any, **options: Any) -> Any:
    """The spectrum in a file, read with `options`. A mapping is returned as it is."""
    if isinstance(given, str | os.PathLike):
        return read_spectrum(os.fspath(given), **options)
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(
            f"{name} says how to read a file, and spectrum is not the path of one. Give the path "
            f"as spectrum, or leave out {name}."
        )
    return given


def as_spectrum(given: Any, band: Any) -> dict[str, Floats]:
    """A mapping of columns, checked, and cut to the frequencies in `band`."""
    names = set(given) if isinstance(given, Mapping) else set()
    if not {"omega"} < names <= {"omega", *_QUANTITIES}:
        raise InputError(
            f"spectrum is {given!r:.60}. Give the path of a table, or a mapping with `omega` and "
            f"some of {', '.join(_QUANTITIES)}."
        )
    omega = np.atleast_1d(as_finite(given["omega"], "omega"))
    if omega.ndim > 1 or (omega <= 0).any():
        raise InputError(f"omega is {omega!s:.60}. List positive angular frequencies.")
    low, high = (0, np.inf) if band is None else _as_band(band)
    if not (kept := (low <= omega) & (omega <= high)).any():
        raise InputError(
            f"The band {band} holds none of the spectrum's frequencies, which are from "
            f"{omega.min():g} to {omega.max():g} rad/s. Widen it."
        )
    spectrum = {"omega": omega[kept]}
    for name in (name for name in _QUANTITIES if name in given):
        if (values := as_finite(given[name], name)).shape not in ((), omega.shape):
            raise InputError(f"{name} has shape {list(values.shape)}. Give a value for each omega.")
        spectrum[name] = values = np.broadcast_to(values, omega.shape)[kept]
        if name != "poisson_ratio" and values.min() <= 0:
            raise InputError(
                f"{name} is {values.min():g} at ω = {omega[kept][values.argmin()]:g}. A modulus "
                "must be positive. Remove that point, or give a `band` that does not hold it."
            )
    return spectrum


def _as_band(band: Any) -> Floats:
    ends = as_finite(band, "band")
    if ends.shape != (2,) or not 0 < ends[0] < ends[1]:
        raise InputError(f"band is {band}. Give the least and the greatest ω, both positive.")
    return ends
