"""Curves of measured quantities. Call a function again with the same `ax` to add a curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter
from torch import Tensor

from physlearn.checks.arrays import as_floats
from physlearn.errors import InputError
from physlearn.measure.distribution import TailFit, log_histogram
from physlearn.plots.style import GREY, TICK_SIZE, finish, styled


def curve(
    x: Any,
    y: Any,
    *,
    label: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Figure:
    """y against x. For an ensemble, y [members, points], the mean and a band of one standard error.

    Further keywords, such as `color` or `marker`, go to `Axes.plot`.
    """
    ax = styled(ax)
    _draw(ax, x, y, label=label, **line)
    settings = {"xlabel": xlabel, "ylabel": ylabel, "xscale": xscale, "yscale": yscale}
    ax.set(**{name: value for name, value in settings.items() if value is not None})
    return finish(ax)


def poisson_vs_rate(
    rates: Any,
    ratios: Any,
    *,
    crossover: tuple[float, float] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Figure:
    """`measure.poisson_ratio` against strain rate, with `measure.crossover_rates` marked."""
    ax = _poisson_axes(ax, r"strain rate $\dot\epsilon$")
    ax.set_xscale("log")
    _draw(ax, rates, ratios, label=label, **{"marker": "o"} | line)
    if crossover is not None:
        mark_crossover(ax, crossover)
    return finish(ax)


def mark_crossover(ax: Axes, crossover: tuple[float, float], height: float = 0.3) -> None:
    """Dashed lines at both rates, named at `height` of the way up the axes."""
    for name, rate in zip(("parallel", "series"), crossover, strict=True):
        if rate > 0:
            ax.axvline(rate, color=GREY, linewidth=0.7, linestyle="--")
            ax.annotate(
                name,
                (rate, height),
                xycoords=ax.get_xaxis_transform(),
                xytext=(-2 if name == "parallel" else 2, 0),
                textcoords="offset points",
                horizontalalignment="right" if name == "parallel" else "left",
                rotation=90,
                color=GREY,
                fontsize=TICK_SIZE - 1,
            )


def poisson_vs_strain(
    strains: Any, ratios: Any, *, label: str | None = None, ax: Axes | None = None, **line: Any
) -> Figure:
    """One rate of `measure.poisson_curve`, for one network or an ensemble."""
    ax = _poisson_axes(ax, r"strain $\epsilon_{xx}$")
    _draw(ax, strains, ratios, label=label, **line)
    ax.locator_params(axis="x", nbins=5)
    return finish(ax)


def moduli(
    omega: Any,
    modulus: Any,
    *,
    symbol: str = "G",
    label: str | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Figure:
    """The storage and loss parts of a complex `modulus`, such as G′ and G″, against frequency.

    A `label` follows the symbols in the legend, to tell one network's curves from another's.
    """
    ax = styled(ax)
    modulus = np.asarray(modulus.numpy(force=True) if isinstance(modulus, Tensor) else modulus)
    suffix = "" if label is None else f", {label}"
    storage = _draw(ax, omega, modulus.real, label=f"{symbol}′{suffix}", **line)
    if modulus.imag.any():
        dashed = normalize_kwargs(line, Line2D) | {"color": storage.get_color(), "linestyle": "--"}
        _draw(ax, omega, modulus.imag, label=f"{symbol}″{suffix}", **dashed)
    ax.set(xlabel=r"angular frequency $\omega$", ylabel="modulus", xscale="log")
    # A logarithmic axis would hide the negative moduli of an unstable network.
    drawn = np.concatenate([np.asarray(curve.get_ydata(), dtype=float) for curve in ax.lines])
    if (drawn < -1e-12 * np.abs(drawn[np.isfinite(drawn)]).max(initial=0)).any():
        ax.set_yscale("linear")
    elif (drawn > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    return finish(ax)


def distribution(
    values: Any,
    *,
    fit: TailFit | None = None,
    symbol: str = r"1/\gamma",
    label: str | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Figure:
    """The `measure.log_histogram` of `values`, and a `measure.tail_exponent` over its range."""
    ax = styled(ax)
    centers, density, counts, edges = log_histogram(values)
    points = {"marker": "o", "linestyle": "none"} | normalize_kwargs(line, Line2D)
    _draw(ax, centers[counts > 0], density[counts > 0], label=label, **points)
    if fit is not None:
        share = fit.samples * np.sum(density * np.diff(edges)) / counts.sum()
        x = np.geomspace(fit.low, fit.high)
        law = (x / fit.low) ** fit.exponent
        slope = rf"slope ${fit.exponent:.2f} \pm {fit.error:.2f}$"
        ax.plot(x, share * law / np.trapezoid(law, x), color="black", linewidth=1, label=slope)
    ax.set(xlabel=f"${symbol}$", ylabel=f"$P({symbol})$", xscale="log", yscale="log")
    # Over a short range the minor ticks get labels, which collide if written as 2 × 10⁰.
    ax.xaxis.set_minor_formatter(LogFormatter())
    return finish(ax)


def _poisson_axes(ax: Axes | None, xlabel: str) -> Axes:
    ax = styled(ax)
    if not ax.has_data():
        ax.axhline(0, color=GREY, linewidth=0.5, zorder=1)
    ax.set(xlabel=xlabel, ylabel=r"Poisson's ratio $\nu$")
    return ax


def _draw(ax: Axes, x: Any, y: Any, **line: Any) -> Line2D:
    x, y = as_floats(x, "x"), as_floats(y, "y")
    if x.ndim != 1 or y.ndim not in (1, 2) or y.shape[-1] != len(x):
        raise InputError(
            f"Cannot plot values of shape {list(y.shape)} against {list(x.shape)}. "
            "Give one value for each point, or one such row for each member of an ensemble."
        )
    members = np.atleast_2d(y)
    mean = members.mean(axis=0)
    line = {"linewidth": 1.3, "markersize": 3} | normalize_kwargs(line, Line2D)
    (drawn,) = ax.plot(x, mean, **line)
    if len(members) > 1:
        error = members.std(axis=0, ddof=1) / np.sqrt(len(members))
        ax.fill_between(x, mean - error, mean + error, color=drawn.get_color(), alpha=0.2, lw=0)
    return drawn
