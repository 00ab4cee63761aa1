"""The ensembles behind one figure: training them, or finding them trained, and measuring them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.errors import ConvergenceError
from physlearn.runs import Result, load_config
from physlearn.runs.config import Config
from physlearn.runs.fitting import run_config

Ensemble = list[Result]


@dataclass(frozen=True)
class Scale:
    """How large a run is. None leaves a setting as its config has it, and none is tightened."""

    ensemble: int
    nodes: int | None = None
    skip_tolerance: float | None = None

    def applied(self, config: Config) -> Config:
        changes: Config = {"ensemble": self.ensemble}
        # A chain is cheap at any size, and a short one has too few bonds for a distribution.
        if self.nodes and config["model"]["graph"]["class_path"] == "jammed_graph":
            changes["model.graph.nodes"] = self.nodes
        if self.skip_tolerance and (own := config["optimizer"].get("skip_tolerance")):
            changes["optimizer.skip_tolerance"] = max(own, self.skip_tolerance)
        return load_config(config, changes)

    def reduction(self) -> str:
        """What is cut, in words. It is empty for the paper's own sizes."""
        return f"{self.ensemble} networks of {self.nodes} nodes" if self.nodes else ""


FULL = Scale(ensemble=8)
QUICK = Scale(ensemble=4, nodes=128, skip_tolerance=0.1)


@dataclass(frozen=True)
class Study:
    """Where the runs go, and how they are made. The last three are as for `fit`."""

    folder: Path
    scale: Scale
    overwrite: bool = False
    workers: int | None = None
    progress: bool = False

    def train(self, name: str, config: str, changes: Config | None = None) -> list[Ensemble]:
        """An ensemble for each point of the sweep, kept in the folder `name`."""
        return run_config(
            self.scale.applied(load_config(config, changes)),
            self.folder / name,
            resume=not self.overwrite,
            overwrite=self.overwrite,
            workers=self.workers,
            progress=self.progress,
            label=name,
            advice="Finished members are kept. Run the command again, without --overwrite.",
        ).ensembles


def measured(function: Callable[[Result], Any], members: Ensemble) -> Floats:
    """`function` of each member, along a first axis. It takes less time than starting a worker."""
    values = []
    for member in members:
        try:
            values.append(function(member))
        except ConvergenceError as error:
            error.add_note(f"It was while measuring {member.folder}, whose training is kept.")
            raise
    return np.array(values)


def fluidities(members: Ensemble) -> Floats:
    """1/γ of all the members' bonds."""
    return np.concatenate([1 / x.load_model().gamma.numpy(force=True) for x in members])
