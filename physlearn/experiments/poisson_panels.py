"""The two panels that Figs. 1, 2 and 4 share: ν against strain, and ν against rate."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from physlearn import plots
from physlearn.checks.arrays import Floats
from physlearn.experiments.sheet import Sheet
from physlearn.experiments.study import Ensemble, measured
from physlearn.measure import poisson_curve, poisson_ratio
from physlearn.runs import Result
from physlearn.training.tasks.probes import RATES as ENDS

RATES = np.geomspace(ENDS["slow"], ENDS["fast"], 28)


def against_strain(
    sheet: Sheet, ax: Axes, members: Ensemble, strain: float, rates: Sequence[float]
) -> tuple[Floats, Floats]:
    """Draw a curve for each rate. Returns the strains, and ν [members, rates, strains]."""
    curves = measured(partial(_curves, strain, rates), members)
    strains, ratios = curves[0, 0], curves[:, 1:]
    for index, rate in enumerate(rates):
        sheet.curve(ax, strains, ratios[:, index], f"{rate:g}", plot=plots.poisson_vs_strain)
    ax.set_xlim(0, strain)
    sheet.rate_legend(ax, above=True)
    return strains, ratios


def against_rate(
    sheet: Sheet, ax: Axes, ensembles: Mapping[str, Ensemble], strain: float
) -> list[Floats]:
    """Draw a curve for each ensemble, under its label. Returns ν [members, RATES] of each."""
    ratios = [measured(partial(_ratios, strain), x) for x in ensembles.values()]
    for label, values in zip(ensembles, ratios, strict=True):
        sheet.curve(ax, RATES, values, label, plot=plots.poisson_vs_rate, markersize=2)
    return ratios


def by_dose(doses: Sequence[float], ensembles: Sequence[Ensemble]) -> dict[str, Ensemble]:
    return {f"D = {dose:g}": members for dose, members in zip(doses, ensembles, strict=True)}


def _curves(strain: float, rates: Sequence[float], member: Result) -> Floats:
    return np.vstack(poisson_curve(member.load_model(), strain, rates))


def _ratios(strain: float, member: Result) -> Floats:
    return poisson_ratio(member.load_model(), strain, RATES)
