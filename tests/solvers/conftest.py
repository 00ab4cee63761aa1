import pytest
import torch

from physlearn.engines import choice


@pytest.fixture
def cudss_double(monkeypatch):
    """Lets solver="cudss" run on any device, against a stand-in. Lists the stand-ins built."""
    advanced = pytest.importorskip("nvmath.sparse.advanced")
    from cudss_double import DirectSolver

    from physlearn.linalg.solvers import cudss

    monkeypatch.setattr(advanced, "DirectSolver", DirectSolver)
    monkeypatch.setattr(DirectSolver, "built", [])
    monkeypatch.setattr(cudss.Cudss, "devices", None)
    monkeypatch.setattr(cudss, "_failure_of_trial", lambda device: None)
    yield DirectSolver.built
    choice._CACHES.clear()


@pytest.fixture(
    params=[
        "ldl",
        "qdldl",
        "cholmod",
        "cg",
        "cudss-double",
        pytest.param("cg-cuda", marks=pytest.mark.cuda),
        pytest.param("cudss-cuda", marks=pytest.mark.cuda),
    ]
)
def solver(request):
    """Each solver's name, with the device to run it on."""
    name, _, where = request.param.partition("-")
    if name == "cholmod":
        pytest.importorskip("cvxopt")
    if where == "double":
        request.getfixturevalue("cudss_double")
    return name, torch.device("cuda" if where == "cuda" else "cpu")
