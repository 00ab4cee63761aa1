"""Run under a release: stores one of everything in the working folder, for `reopen.py`."""

import os
import signal
from contextlib import suppress

import numpy as np
import torch
from lightning.pytorch import Callback

import physlearn as phys
from physlearn.training import fit, load_config

SQUEEZE = {"duration": 5.0, "box_strain": {"xx": -0.02, "yy": -0.02}}
SMALL = {"model.graph.nodes": 48, "trainer.callbacks": [{"class_path": "store.Interrupter"}]}
RUNS = {
    "aging": ("auxetic", {"task.cycles": 40, "optimizer.skip_tolerance": None}),
    "skipping": ("auxetic", {"task.cycles": 20_000}),
    "rule": ("regression", {"trainer.max_epochs": 6}),
    "adam": ("regression", {"trainer.max_epochs": 6, "optimizer": "torch.optim.Adam"}),
    "ensemble": (
        "allostery",
        {"trainer.max_epochs": 12, "task.protocol.sources": 1, "ensemble": 2},
    ),
}


class Interrupter(Callback):
    """Presses Ctrl-C in the tenth update, while `INTERRUPT` is set."""

    def on_train_batch_end(self, trainer, *_):
        if os.environ.get("INTERRUPT") and trainer.global_step == 10:
            signal.raise_signal(signal.SIGINT)


def networks():
    rng = np.random.default_rng(0)
    flat, deep = phys.jammed_graph(48), phys.jammed_graph(32, coordination=8.0, dim=3)
    k, gamma = rng.uniform(0.5, 2, (2, flat.num_bonds))
    gamma[0] = np.inf
    return {
        "plain": phys.MaxwellNetwork(flat, k, gamma),
        "solid": phys.MaxwellNetwork(flat, k, gamma, 0.99 * flat.lengths, k_parallel=0.3 * k),
        "deep": phys.MaxwellNetwork(deep),
    }


def main():
    assert "installed" in phys.__file__, "This is not the release."
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores Ctrl-C.
    for name, net in networks().items():
        phys.save(net, f"{name}.npz")
        tension = net(phys.Protocol(**SQUEEZE, steps=200)).tension[-1].detach()
        graph = {"positions": net.graph.positions, "bonds": net.graph.bonds, "box": net.graph.box}
        np.savez(f"{name}-graph.npz", **graph)
        torch.save({"state": net.state_dict(), "tension": tension}, f"{name}.pt")
    for name, (shipped, overrides) in RUNS.items():
        config = load_config(shipped, SMALL | overrides)
        result = fit(config, f"finished-{name}", progress=False, workers=1)
        gammas = [member.load_model().gamma.detach() for member in result.members]
        torch.save(gammas, f"finished-{name}.pt")
        os.environ["INTERRUPT"] = "1"
        with suppress(KeyboardInterrupt, SystemExit):
            fit(config, f"interrupted-{name}", progress=False, workers=1)
        del os.environ["INTERRUPT"]


if __name__ == "__main__":
    main()
