"""Poisson's ratio, trained to a chosen value."""

from functools import partial
from typing import Any

from physlearn import plots
from physlearn.checks.scalars import as_number, as_positive
from physlearn.geometry.strain import COMPONENTS
from physlearn.measure import poisson_ratio
from physlearn.nn import Protocol
from physlearn.training.tasks.goal import GoalTask
from physlearn.training.tasks.networks import require_mechanical
from physlearn.training.tasks.probes import against_rate, attempt


class PoissonRatio(GoalTask):
    """Make a periodic network's Poisson's ratio `value`, all along a ramp of xx at one rate.

    Args:
        strain: The final ε_xx. Negative compresses.
        rate: |dε_xx/dτ|.
    """

    error_label = "mean square error in ν"

    def __init__(self, value: float, *, strain: float = -0.02, rate: float = 1e-5) -> None:
        self.value, self.strain = as_number(value, "value"), as_number(strain, "strain")
        self.rate = as_positive(rate, "rate")

    def setup(self, model: Any) -> None:
        require_mechanical(model, self)
        across = COMPONENTS[model.graph.dim][1 : model.graph.dim]
        duration = abs(self.strain) / self.rate
        drive = {"xx": self.strain}
        self.protocols = [Protocol(duration, box_strain=drive, free=across, targets=across)]
        super().setup(model)

    def problem(self, batch: Any) -> tuple[Any, Any]:
        return self.protocols, -self.value * self.strain

    def reference(self, batch: Any) -> tuple[Any, Any]:
        # The desired strain vanishes with `value`. Relative to the drive, the error is (Δν)².
        return self.protocols, self.strain

    def measure(self, model: Any) -> dict[str, float | None]:
        response = partial(poisson_ratio, model, self.strain)
        return {"poisson_ratio": attempt(response, self.rate, "poisson_ratio")}

    def plot(self, model: Any, ax: Any, label: str) -> None:
        if not ax.has_data():
            star: Any = {
                "marker": "*",
                "markersize": 9,
                "color": "black",
                "ls": "none",
                "zorder": 3,
            }
            plots.poisson_vs_rate([self.rate], [self.value], label="desired", ax=ax, **star)
        response = partial(poisson_ratio, model, self.strain)
        plots.poisson_vs_rate(*against_rate("poisson_ratio", response), label=label, ax=ax)
