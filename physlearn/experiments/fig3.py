"""Fig. 3: aging with the target held makes it follow distant sources, if they move slowly."""

from functools import partial

import numpy as np
import torch

from physlearn import plots
from physlearn.checks.arrays import Floats
from physlearn.experiments.claims import Verdicts, with_error
from physlearn.experiments.fig1 import TAIL
from physlearn.experiments.poisson_panels import RATES
from physlearn.experiments.sheet import Sheet
from physlearn.experiments.study import Study, fluidities, measured
from physlearn.measure import tail_exponent
from physlearn.runs import Result

SOURCES = [1, 4, 10]
STRAIN = 0.02
# Half as far again as in training, to show that the response goes on.
STRAINS = np.linspace(0, 1.5 * STRAIN, 31)


def run(study: Study, verdicts: Verdicts) -> Sheet:
    ensembles = study.train("fig3", "local", {"sweep": {"task.protocol.sources": SOURCES}})
    sheet = Sheet(2, 2)
    a, b, c, d = sheet.axes

    net = (example := ensembles[1][0]).load_model()
    sites = example.load_task(net).protocols[0]
    plots.network(net, sources=sites.sources, targets=sites.targets, ax=a)

    for rate in (1e-5, 0.01, 0.1, 1, 1e4):
        strains = measured(partial(_target_strain, rate), ensembles[-1])
        sheet.curve(b, STRAINS, strains, f"{rate:g}")
    b.plot(STRAINS, STRAINS, color="black", ls="--", lw=0.8)
    b.set(xlabel=r"source strain $\epsilon_S$", ylabel=r"target strain $\epsilon_T$")
    b.locator_params(nbins=5)
    sheet.rate_legend(b)

    ratios = [measured(_ratios, members) for members in ensembles]
    tail = tail_exponent(fluidities(ensembles[-1]), **TAIL)
    for count, members, values in zip(SOURCES, ensembles, ratios, strict=True):
        label = f"{count} source{'s' * (count > 1)}"
        sheet.curve(c, RATES, values, label, marker="o", markersize=2)
        fit = tail if count == SOURCES[-1] else None
        sheet.distribution(d, fluidities(members), label, fit=fit)
    c.set(xlabel=r"strain rate $\dot\epsilon$", ylabel=r"$\epsilon_T / \epsilon_S$", xscale="log")

    slow = np.array(ratios)[..., 0]
    verdicts.above(f"slow ratio with {SOURCES[-1]} sources", 0.6, slow[-1])
    verdicts.add(
        f"the slow ratio rises with {', '.join(map(str, SOURCES))} sources",
        least_rise := np.diff(slow.mean(axis=1)).min(),
        ", ".join(map(with_error, slow)),
        least_rise > 0,
    )
    verdicts.near_zero(f"fast ratio with {SOURCES[-1]} sources", 0.1, ratios[-1][:, -1])
    # Aging γ cannot touch the elastic response, so its scatter is that of the random signs.
    untrained = [member.summary["before"]["target_ratio_fast"] for member in ensembles[-1]]
    verdicts.near_zero("the fast ratio's change by training", 0.01, ratios[-1][:, -1] - untrained)
    verdicts.inverse_cube(tail, 0.5)
    return sheet


@torch.no_grad()
def _target_strain(rate: float, member: Result) -> Floats:
    """At each of STRAINS, counted positive in the desired direction."""
    task = member.load_task(net := member.load_model())
    trained = task.protocols[0]
    further = trained.replace(
        duration=STRAINS[-1] / rate,
        source_strain=np.sign(trained.source_strain) * STRAINS[-1],
        steps=len(STRAINS) - 1,
    )
    return np.sign(task.goal) * net(further).target_strain[:, 0].numpy()


def _ratios(member: Result) -> list[float]:
    task = member.load_task(net := member.load_model())
    return [task.target_ratio(net, rate) for rate in RATES]
