"""Directed aging: each bond weakens by how hard it is used."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT
from tqdm.auto import tqdm

from physlearn.checks.scalars import as_count, as_positive
from physlearn.errors import InputError
from physlearn.nn.model import Model, Protocols, Run
from physlearn.nn.notices import counting
from physlearn.nn.quick_cycles import squared_tensions
from physlearn.nn.state import State
from physlearn.optim.bounds import Bounds
from physlearn.optim.hardware import HardwareRule, Levels
from physlearn.optim.positive import has_own_step
from physlearn.optim.quick_aging import Aged, age_through
from physlearn.optim.rule import Group

_MOST_QUICKENING = 4.0  # of the fastest bond's aging, from one skip to the next


class DirectedAging(HardwareRule):
    """Each bond weakens by how hard it is used.

    These are Eqs. 8 and 9 of Berneman and Hexner (arXiv:2602.19122). Over one cycle,

        γ ← γ exp(−lr ∫ (dℓ₀/dτ)² dτ),        k ← k exp(−lr ∫ (ℓ − ℓ₀)² dτ).

    In any model the integrand is twice the derivative, by the parameter, of the dissipation
    function or of the energy.

    Args:
        params: The tensors to age, such as `[net.gamma]`, or parameter groups.
        lr: The aging rate r.
        bounds: (lower, upper). Without a floor, the softest bonds decay for ever.
        mask: True for each bond that ages.
        skip_tolerance: None simulates every cycle. A number, such as 0.02, skips cycles: ln γ is
            integrated over the cycle count by Heun's method, with at most this error in a step.
        carry_state: Start each cycle where the last one ended, as a real sample does, and not from
            rest. Each `estimate` is then one cycle of that sample's life.

    The other arguments are those of `HardwareRule`.
    """

    _whole_rule = (*HardwareRule._whole_rule, "skip_tolerance", "carry_state")

    def __init__(
        self,
        params: ParamsT,
        lr: float = 1.0,
        *,
        bounds: Bounds | None = None,
        mask: Any = None,
        skip_tolerance: float | None = None,
        carry_state: bool = False,
        noise: float = 0.0,
        levels: Levels = None,
        dead: float = 0.0,
        seed: int = 0,
    ) -> None:
        if skip_tolerance is not None:
            skip_tolerance = as_positive(skip_tolerance, "skip_tolerance")
        if not isinstance(carry_state, bool):
            raise InputError(f"carry_state is {carry_state!r:.40}. Use True or False.")
        if carry_state and skip_tolerance is not None:
            raise InputError(
                "A state cannot be carried through cycles that are skipped. "
                "Leave out `skip_tolerance`, or `carry_state`."
            )
        settings = {"skip_tolerance": skip_tolerance, "carry_state": carry_state}
        super().__init__(
            params, lr, bounds, mask, noise=noise, levels=levels, dead=dead, seed=seed, **settings
        )

    def checked(self, group: Group) -> Group:
        if group["skip_tolerance"] is not None and (group["noise"] or group["levels"] is not None):
            raise InputError(
                "Noise and levels act in each cycle, so none can be skipped. "
                "Leave out `skip_tolerance`, or those."
            )
        return super().checked(group)

    @property
    def cycles(self) -> int:
        """The physical cycles so far, simulated or skipped."""
        return self._progress["cycles"]

    @torch.no_grad()
    def estimate(self, model: Model, protocol: Protocols) -> Tensor:
        """Run one cycle and add its integrals to `.grad`; for a batch, their mean.

        Returns the mean of the integrals over the bonds.
        """
        parameters, carries = self.named_parameters(model), self.param_groups[0].get("carry_state")
        state = self._carried_state(protocol) if carries else None
        with counting(self.tally):
            record = self._progress.setdefault("steps", {})
            runs = model.cycle(protocol, record, state, list(parameters))
        if carries:
            ends = zip(*(run.final_state() for run in runs), strict=True)
            self._progress["state"] = [torch.cat(field) for field in ends]
        signals = {
            name: self.measured(
                torch.cat([self.signal(run, name, parameter) for run in runs])
            ).mean(0)
            for name, parameter in parameters.items()
        }
        self.deposit(model, signals)
        return torch.cat([signal.flatten() for signal in signals.values()]).mean()

    def signal(self, run: Run, name: str, parameter: Tensor) -> Tensor:
        """How far the parameter's logarithm falls in a cycle, over lr, for each member of `run`."""
        return 2 * run.local_signal(name)

    def propose(self, parameter: Tensor, group: Group) -> Tensor:
        return parameter * (-group["lr"] * parameter.grad).exp()

    def step(self, closure: Callable[[], Any] | None = None, max_cycles: int | None = None) -> Any:
        """Age by one cycle or, when skipping, by as many as the tolerance allows.

        Args:
            closure: Calls `zero_grad` and `estimate`. Skipping needs it, and calls it repeatedly.
            max_cycles: The most to skip.
        """
        most = 2**53 if max_cycles is None else as_count(max_cycles, "max_cycles")
        if (tolerance := self.param_groups[0]["skip_tolerance"]) is None:
            loss = super().step(closure)
            self._progress["cycles"] += 1
            return loss
        if closure is None:
            raise InputError(
                "Skipping cycles needs a closure. Use step(closure), or rule.age(...)."
            )
        loss = closure()
        with torch.no_grad():
            self._skip(closure, tolerance, most)
        return loss

    def age(
        self, model: Model, protocol: Protocols, cycles: int, *, progress: bool = False
    ) -> None:
        """Age `model` through `cycles` more cycles of `protocol`, under a bar if `progress`."""

        def closure() -> Tensor:
            self.zero_grad()
            return self.estimate(model, protocol)

        start = self.cycles
        end = start + as_count(cycles, "cycles", least=0)
        with tqdm(total=end - start, unit="cycle", disable=not progress) as bar:
            while self.cycles < end:
                self.step(closure, end - self.cycles)
                if self.cycles < end and self._is_plain():
                    self._age_quickly(model, protocol, end - self.cycles)
                bar.update(self.cycles - start - bar.n)

    def _carried_state(self, protocol: Protocols) -> State | None:
        """Where the last cycle ended. One sample may go on as a batch, but no batch as another."""
        if "state" not in self._progress:
            return None
        state = State(*self._progress["state"])
        if len(state.flow) == 1:
            return State(*(field[0] for field in state))
        listed = protocol if isinstance(protocol, Sequence) else [protocol]
        size = sum(getattr(each, "batch_size", None) or 1 for each in listed)
        if size != len(state.flow):
            raise InputError(
                f"The rule carries the states of {len(state.flow)} samples, and this cycle has "
                f"{size}. Keep the size of the batch, or start from rest with a new rule."
            )
        return state

    def _is_plain(self) -> bool:
        """Whether a cycle is Eqs. 8 and 9 and nothing more, and no one else is watching it."""
        changed = {"estimate", "signal", "propose"} & vars(self).keys()
        if type(self) is not DirectedAging or changed or not has_own_step(self):
            return False
        options = "skip_tolerance", "carry_state", "noise", "levels"
        return not any(group.get(key) for group in self.param_groups for key in options)

    def _age_quickly(self, model: Model, protocol: Protocols, most: int) -> None:
        trained, names = list(self._with_gradients()), list(self.named_parameters(model))
        if {*names} <= {"k", "gamma"} and trained[0][0].is_cpu:
            aged = [Aged.of(p, self.learning(p), group) for p, group in trained]
            record = self._progress["steps"]
            with closing(squared_tensions(model, protocol, record, names)) as squares:
                age_through(islice(squares, most), aged, self._progress)

    @property
    def _progress(self) -> dict[str, Any]:
        # As in torch's LBFGS, state of the whole optimiser is filed under the first parameter.
        progress = self.state[self.param_groups[0]["params"][0]]
        progress.setdefault("cycles", 0)
        progress.setdefault("stride", 1)
        return progress

    def _skip(self, closure: Callable[[], Any], tolerance: float, most: int) -> None:
        origin = {p: (p.clone(), group) for p, group in self._with_gradients()}

        def rates() -> dict[Tensor, Tensor]:
            return {p: group["lr"] * p.grad for p, (_, group) in origin.items()}

        def aged(rate: dict[Tensor, Tensor], cycles: int) -> dict[Tensor, Tensor]:
            return {
                p: self._limited(value * (-cycles * rate[p]).exp(), value, group)
                for p, (value, group) in origin.items()
            }

        first, stride = rates(), self._progress["stride"]
        # A stride suits the pace that it was found at. After a change of protocol, lr or material,
        # it could send both trials to the bounds, where they would agree.
        pace = max(_log_distance(value, origin[p][0]) for p, value in aged(first, 1).items())
        if pace > _MOST_QUICKENING * (last := self._progress.get("pace", math.inf)):
            stride = int(stride * last / pace)
        stride = min(stride, most)
        try:
            while stride > 1:
                self._assign(euler := aged(first, stride))
                closure()
                heun = aged({p: (first[p] + rate) / 2 for p, rate in rates().items()}, stride)
                error = max(_log_distance(euler[p], heun[p]) for p in origin)
                # Euler's error grows as the stride squared.
                factor = min(max(0.9 * math.sqrt(tolerance / (error + 1e-300)), 0.1), 4.0)
                if error <= tolerance:
                    break
                stride = int(stride * factor)
            else:
                stride, heun, factor = 1, aged(first, 1), 2.0
            self._assign(heun)
        except BaseException:
            for parameter, (value, _) in origin.items():
                parameter.copy_(value)
            raise
        self._progress["cycles"] += stride
        self._progress["pace"] = pace
        self._progress["stride"] = max(1, round(stride * factor))


def _log_distance(a: Tensor, b: Tensor) -> float:
    return torch.where(a == b, 0.0, (a / b).log().abs()).max().item()
