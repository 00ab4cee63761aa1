import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch

import physlearn as phys

DATA = Path(__file__).parent / "data"
ENGINES = {
    "compiled": {"engine": "compiled"},
    "torch": {"solver": "qdldl"},
    "cuda-cudss": {"solver": "cudss", "device": "cuda"},
    "cuda-cg": {"solver": "cg", "device": "cuda"},
}

if "PYTEST_XDIST_WORKER" in os.environ:
    torch.set_num_threads(1)


@pytest.fixture(scope="session")
def outside():
    """A folder of other projects' files, which we may read but not ship."""
    folder = os.environ.get("PHYSLEARN_OUTSIDE_DATA")
    if not folder:
        pytest.skip("set PHYSLEARN_OUTSIDE_DATA to a folder of other projects' sample files")
    return Path(folder)


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs an NVIDIA GPU and a CUDA build of torch")


@pytest.fixture(
    params=[pytest.param(e, marks=pytest.mark.cuda if "cuda" in e else ()) for e in ENGINES]
)
def build(request):
    """Makes networks as `MaxwellNetwork` does, on each engine in turn."""
    options = dict(ENGINES[request.param])
    device = options.pop("device", "cpu")
    return lambda *args, **kwargs: phys.MaxwellNetwork(*args, **kwargs, **options).to(device)


@pytest.fixture(scope="session")
def reference():
    """A 46-node network, and converged answers for it from an independent solver."""
    arrays = np.load(DATA / "reference_network.npz")
    return {
        "graph": phys.Graph(arrays["positions"], arrays["bonds"], arrays["box"]),
        "k": arrays["k"],
        "gamma": arrays["gamma"],
        "cases": json.loads((DATA / "reference_cases.json").read_text()),
    }
