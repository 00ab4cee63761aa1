"""Fig. 5: equilibrium propagation trains a local response, beside two exact gradients."""

import numpy as np
import torch

from physlearn.checks.arrays import Floats
from physlearn.experiments.claims import Verdicts
from physlearn.experiments.sheet import Sheet
from physlearn.experiments.study import Study, measured
from physlearn.runs import Result
from physlearn.runs.comparison import RULES

NUDGES = {"velocity nudge": "forward-velocity", "position nudge": "forward-position"}
EXACT = {"reversed": "reversed", "autograd": "autograd"}
# An exact gradient can use dashpots that relax within the cycle, where the paper's rule is biased.
WIDER = {"lr": 0.1, "bounds": [1e-4, 10]}
SWEEP = {rule: {"optimizer": RULES[rule]} for rule in NUDGES.values()} | {
    rule: {"optimizer": RULES[rule] | WIDER} for rule in EXACT.values()
}
STRAIN, STEPS = 0.02, 40


def run(study: Study, verdicts: Verdicts) -> Sheet:
    ensembles = study.train("fig5", "allostery", {"sweep": {"rule": SWEEP}})
    sheet = Sheet(1, 2)
    a, b = sheet.axes
    strains = np.linspace(0, STRAIN, STEPS + 1)
    for label, members in zip(NUDGES | EXACT, ensembles, strict=True):
        errors = np.array([member.history["val_error"] for member in members])
        line = {"ls": "-." if label == "autograd" else "-"}
        sheet.curve(a, members[0].history["step"], errors, label, **line)
        sheet.curve(b, strains, measured(_target_strain, members), label, **line)
        _judge(verdicts, label, errors)
    sheet.curve(b, strains, strains**2 / STRAIN, "desired", color="black", ls="--", lw=0.8)
    a.set(xlabel="iteration", ylabel="relative mean square error", yscale="log")
    a.get_legend().remove()  # type: ignore[union-attr]
    b.set(xlabel=r"source strain $\epsilon_S$", ylabel=r"target strain $\epsilon_T$")
    b.locator_params(nbins=5)
    return sheet


def _judge(verdicts: Verdicts, label: str, errors: Floats) -> None:
    """Each member counts at its least error, since that is the network that training keeps."""
    first, least, last = errors[:, 0], errors.min(axis=1), errors[:, -1]
    if label in NUDGES:
        cut = first.mean() / least.mean()
        found = f"{cut:.1f} times; {first.mean() / last.mean():.1f} at the last iteration"
        verdicts.add(f"{label} cuts the mean error 10 times", cut, found, cut >= 10)
    cuts, bound = first / least, 10 if label in NUDGES else 100
    verdicts.add(
        f"{label} cuts the error {bound} times, as a median over sites",
        median := np.median(cuts),
        f"{median:.1f} times; from {cuts.min():.1f} to {cuts.max():.1f}",
        median >= bound,
    )


@torch.no_grad()
def _target_strain(member: Result) -> Floats:
    """Counted positive in the desired direction."""
    task = member.load_task(net := member.load_model())
    out = net(task.protocols[0].replace(steps=STEPS))
    return (task.goal(out.time)[-1].sign() * out.target_strain[:, 0]).numpy()
