"""The cycles between two checks of the steps, with nothing made anew but the material.

For a few hundred nodes, setting a run up in torch takes twice as long as the run. This leaves that
out, for the case that is repeated most: one short, fixed protocol on a network of Maxwell bonds.
"""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
import torch

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import History
from physlearn.nn.cycles import MOST_DRIFT, key_of, wanted_for
from physlearn.nn.maxwell import MaxwellNetwork
from physlearn.nn.plan import plans_of
from physlearn.nn.schedule import Schedule
from physlearn.nn.state import start_from

_MOST_STAGES = 100  # A longer run gains nothing.


@torch.no_grad()
def squared_tensions(
    net: Any, protocol: Any, record: dict[int, Any], names: Sequence[str]
) -> Generator[Floats, None, None]:
    """Each bond's ∫ t² dτ in one cycle after another, at the values that k and γ then have.

    It ends when the steps are due a check or a run fails, and at once in any other case than the
    one above. `record` and `names` are those of `Model.cycle`, which has just run this protocol.
    """
    if not _is_plain(net, protocol):
        return
    system = net.system()
    (plan,) = plans_of(protocol, system, shown=False)
    entry = record.get(key_of(plan, wanted_for(system, names)))
    if entry is None or entry["guess"] is None or entry["guess"][0].shape[1] > _MOST_STAGES:
        return
    loading = plan.loading(np.array(entry["marks"]))
    engine, stages = system.engine_for(loading), loading.stages
    if not hasattr(engine, "repeater") or system.is_static or len(engine.layout.free_components):
        return

    start = start_from(None, engine.layout, system.frame.held, loading.load)
    tolerance = loading.tolerance or net.rough_tolerance(loading)
    run_again = engine.repeater(system.physics, stages, loading.load, tolerance, start)
    values = [net.k.detach().numpy(), net.gamma.detach().numpy()]
    reciprocals = [field.numpy() for field in system.physics.material[:2]]
    checked = entry["values"][: 2 * len(net.k)].view(2, -1).numpy()  # The parameters come first.
    ranges = list(zip(values, checked / MOST_DRIFT, checked * MOST_DRIFT, strict=True))
    last: Any = History(*(field[0].numpy() for field in entry["guess"]))
    try:
        while entry["wait"] > 1 and not any(((x < a) | (x > b)).any() for x, a, b in ranges):
            for value, reciprocal in zip(values, reciprocals, strict=True):
                np.reciprocal(value, out=reciprocal)
            if (history := run_again(last)) is None:
                return
            last, entry["wait"] = history, entry["wait"] - 1
            yield stages.integrate_square(torch.from_numpy(history.tension[None])).numpy()[0]
    finally:
        entry["guess"] = [torch.from_numpy(field[None]) for field in last]


def _is_plain(net: Any, protocol: Any) -> bool:
    if type(net) is not MaxwellNetwork or not isinstance(protocol, Schedule):
        return False
    only_bonds = [name for name, _ in net.named_parameters()] == ["k", "gamma"] and not net.elements
    is_one_run = protocol.is_constant and protocol.batch_size is None and protocol.rtol is not None
    return only_bonds and is_one_run and not net._overrides("load", "loadings", "run", "cycle")
