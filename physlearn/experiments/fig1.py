"""Fig. 1: aging the dashpots under compression makes a network auxetic when it is driven slowly."""

import numpy as np
from matplotlib.axes import Axes

from physlearn.checks.arrays import Floats
from physlearn.experiments.claims import Verdicts
from physlearn.experiments.poisson_panels import RATES, against_rate, against_strain, by_dose
from physlearn.experiments.sheet import Sheet
from physlearn.experiments.study import Ensemble, Study, fluidities
from physlearn.measure import crossover_rates, tail_exponent
from physlearn.plots.curves import mark_crossover
from physlearn.plots.style import COLORS
from physlearn.runs.figures import on_one_grid

STRAIN = -0.02
DOSES = [0, 1, 3, 10]
# Past the bonds that have hardly aged, and short of those that are heading for the floor.
TAIL = {"low": 2.0, "high": 15.0}


def run(study: Study, verdicts: Verdicts) -> Sheet:
    changes = {"optimizer.lr": None, "sweep": {"task.dose": DOSES}}
    ensembles = by_dose(DOSES, study.train("fig1", "auxetic", changes))
    *_, aged = ensembles.values()
    sheet = Sheet(2, 2)
    a, b, c, d = sheet.axes

    against_strain(sheet, a, aged, STRAIN, [1e-5, 0.01, 0.1, 1, 10, 1e4])
    untrained, *_, ratios = against_rate(sheet, b, ensembles, STRAIN)
    verdicts.below("slow ν", -0.5, ratios[:, 0])
    verdicts.above("fast ν", 0.5, ratios[:, -1])
    verdicts.near_zero("untrained, fast ν less slow ν", 0.05, untrained[:, -1] - untrained[:, 0])

    parallel, series = np.mean([crossover_rates(x.load_model(), STRAIN) for x in aged], axis=0)
    mark_crossover(b, (parallel, series), height=0.62)
    sheet.record(b, [parallel], [None], "parallel")
    sheet.record(b, [series], [None], "series")
    rate = halfway_rate(RATES, ratios.mean(axis=0))
    verdicts.add(
        "the crossover lies between the parallel and series estimates",
        rate,
        f"{rate:.2g}, against {parallel:.2g} and {series:.2g}",
        parallel < rate < series,
    )

    arithmetic, harmonic = _means_in_time(sheet, c, aged)
    verdicts.add(
        "the mean of γ stays above 0.5, and its harmonic mean ends over 10 times lower",
        arithmetic / harmonic,
        f"{arithmetic:.2g} and {harmonic:.2g}",
        arithmetic > max(0.5, 10 * harmonic),
    )

    tail = tail_exponent(fluidities(aged), **TAIL)
    for (label, members), color in list(zip(ensembles.items(), COLORS, strict=False))[1:]:
        fit = tail if members is aged else None
        sheet.distribution(d, fluidities(members), label, fit=fit, color=color)
    verdicts.inverse_cube(tail, 0.5)
    return sheet


def halfway_rate(rates: Floats, ratios: Floats) -> float:
    """The rate at which ν first passes halfway from its slow value to its fast one."""
    share = (ratios - ratios[0]) / (ratios[-1] - ratios[0])
    past = int(np.argmax(share >= 0.5))
    around = slice(past - 1, past + 1)
    return float(np.exp(np.interp(0.5, share[around], np.log(rates[around]))))


def _means_in_time(sheet: Sheet, ax: Axes, members: Ensemble) -> list[float]:
    """Draw both means of γ, and return their final values."""
    duration, final = members[0].config["task"]["protocol"]["duration"], []
    for label, name in (("arithmetic", "gamma_mean"), ("harmonic", "gamma_harmonic_mean")):
        cycles, means = on_one_grid([(x.history["step"], x.history[name]) for x in members])
        sheet.curve(ax, duration * cycles[1:], means[:, 1:], label)
        final.append(means[:, -1].mean())
    ax.set(xlabel=r"aging time $\tau$", ylabel=r"mean $\gamma$", xscale="log", yscale="log")
    return final
