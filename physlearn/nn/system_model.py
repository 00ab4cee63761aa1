"""What every model does that can give itself as a `System`."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch

from physlearn.errors import InputError
from physlearn.nn.cycles import Cycles, wanted_for
from physlearn.nn.model import Loading, Model, Protocols
from physlearn.nn.plan import plans_of
from physlearn.nn.run import SystemRun
from physlearn.nn.runs import controlled_runs, cycle_runs
from physlearn.nn.schedule import Schedule
from physlearn.nn.state import State
from physlearn.nn.system import System


class SystemModel(Model):
    """The base of `Network` and of `Overdamped`."""

    @abstractmethod
    def check(self) -> None:
        """Refuse any constant that is out of its range, or not float64."""

    @abstractmethod
    def system(self) -> System:
        """The model as it is now, in the form that runs and measurements take."""

    def load(self, protocol: Schedule) -> Loading:
        return self._controlled_loadings(protocol)[0]

    @torch.no_grad()
    def outlines(self, protocols: Protocols) -> list[Loading]:
        self.check()
        return [plan.loading() for plan in plans_of(protocols, self.system())]

    def loadings(self, protocols: Protocols) -> list[Loading]:
        if not self._overrides("load"):
            return self._controlled_loadings(protocols)
        if isinstance(protocols, Schedule):
            return [self.load(protocols)]
        return [replace(self.load(protocol), batched=True) for protocol in protocols]

    def _controlled_loadings(self, protocols: Protocols) -> list[Loading]:
        self.check()
        with torch.no_grad():
            system = self.system()
            controlled = [plan for plan in plans_of(protocols, system) if plan.rtol is not None]
            runs = iter(controlled_runs(system, controlled, None))
        plans = plans_of(protocols, system)
        # The drives may have gradients, which the runs above did not keep.
        accuracies = [None if plan.rtol is None else next(runs).accuracy for plan in plans]
        return [plan.loading(x and x.marks) for plan, x in zip(plans, accuracies, strict=True)]

    def runs(self, protocols: Protocols, state: State | None = None) -> list[SystemRun]:
        if self._overrides("load", "loadings", "run"):
            if state is not None:
                raise InputError(
                    f"{type(self).__name__} has its own `load`, `loadings` or `run`, which take no "
                    "state. Leave out the state, or those methods."
                )
            return [self.run(loading) for loading in self.loadings(protocols)]
        self.check()
        system = self.system()
        return controlled_runs(system, plans_of(protocols, system), state)

    def cycle(
        self,
        protocols: Protocols,
        record: dict[int, Any],
        state: Any = None,
        names: Sequence[str] = (),
    ) -> list[SystemRun]:
        if self._overrides("load", "loadings", "run"):
            return self.runs(protocols, state)
        self.check()
        system = self.system()
        cycles = Cycles(record, self, system)
        wanted = wanted_for(system, names, continued=state is not None)
        # The error of any other signal is judged by that of the motion, at the outputs.
        plans = plans_of(protocols, system, shown=not system.has_plain_bonds)
        return cycle_runs(system, plans, state, cycles, self.rough_tolerance, wanted)

    def run(self, loading: Loading) -> SystemRun:
        return self.system().run(loading)

    def is_dissipative(self, name: str) -> bool:
        return self.system().is_dissipative(name)

    def _overrides(self, *methods: str) -> bool:
        """A subclass may change what rules are given, and all their runs must then use it."""
        return any(
            name in vars(self) or getattr(type(self), name) is not getattr(SystemModel, name)
            for name in methods
        )
