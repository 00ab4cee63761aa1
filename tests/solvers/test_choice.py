import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import physlearn as phys
from physlearn.engines import choice
from physlearn.engines.layout import Makeup, Sites
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.linalg.solvers import cudss

CPU, CUDA = torch.device("cpu"), torch.device("cuda")
SQUEEZE = phys.Protocol(1.0, box_strain={"xx": -0.01}, free=["yy"], steps=2)


def engine_on(*wishes):
    graph = phys.triangular_graph(4)
    return choice.engine_for(graph, Makeup(True), Sites(), (True,) * 3, choice.Wishes(*wishes))


@pytest.fixture
def without(monkeypatch):
    """Makes the named solvers the only ones that are missing."""
    return lambda *names: monkeypatch.setattr(choice, "_is_installed", lambda n: n not in names)


@pytest.mark.parametrize(
    ("nodes", "dim", "engine", "with_cholmod", "without_cholmod"),
    [
        (512, 2, "auto", "compiled", "compiled"),
        (100_000, 2, "auto", "compiled", "compiled"),
        (512, 2, "torch", "ldl", "ldl"),
        (512, 3, "auto", "compiled", "compiled"),
        (3000, 3, "auto", "cholmod", "compiled"),
        (3000, 3, "torch", "cholmod", "ldl"),
        (10_000, 3, "auto", "cholmod", "cg"),
        (100_000, 3, "auto", "cg", "cg"),
        (100_000, 3, "compiled", "compiled", "compiled"),
    ],
)
def test_the_cpu_chooses_by_size(nodes, dim, engine, with_cholmod, without_cholmod, without):
    without()
    assert choice.choose(nodes, dim, CPU, engine, "auto") == with_cholmod
    without("cholmod")
    assert choice.choose(nodes, dim, CPU, engine, "auto") == without_cholmod


def test_cuda_uses_cudss_or_says_once_that_it_cannot(without, monkeypatch):
    monkeypatch.setattr(cudss, "_failure_of_trial", lambda device: None)
    choice._tell_of_cudss.cache_clear()
    without("cudss")
    with pytest.warns(PhyslearnWarning, match="conjugate gradients.*cu12"):
        assert choice.choose(512, 2, CUDA, "auto", "auto") == "cg"
    with warnings.catch_warnings(action="error"):
        assert choice.choose(512, 3, CUDA, "auto", "auto") == "cg"
        without()
        assert choice.choose(512, 2, CUDA, "auto", "auto") == "cudss"


def test_cudss_that_cannot_start_is_passed_over_with_its_reason(without, monkeypatch):
    without()
    choice._tell_of_cudss.cache_clear()
    monkeypatch.setattr(cudss, "_failure_of_trial", lambda device: "it is too old")
    with pytest.warns(PhyslearnWarning, match="it is too old.*conjugate gradients"):
        assert choice.choose(512, 2, CUDA, "auto", "auto") == "cg"
    with pytest.raises(InputError, match=r"it is too old.*solver='auto'"):
        engine_on(CUDA, "auto", "cudss")


@pytest.mark.parametrize(
    ("device", "engine", "solver", "message"),
    [
        (CPU, "auto", "lu", "Choose one of auto, ldl, qdldl"),
        (CPU, "compiled", "cg", "needs engine='torch'"),
        (CPU, "auto", "cholmod", "the extra `cholmod`"),
        (CUDA, "auto", "cudss", "the extra `cu12` or `cu13`"),
        (CUDA, "auto", "qdldl", "does not run on cuda"),
        (CUDA, "compiled", "auto", "CPU only"),
    ],
)
def test_a_choice_that_cannot_run_names_the_remedy(device, engine, solver, message, without):
    without("cholmod", "cudss")
    with pytest.raises(InputError, match=message):
        engine_on(device, engine, solver)


def test_a_solver_keeps_nothing_from_one_run_to_the_next(solver):
    name, device = solver
    net = phys.MaxwellNetwork(phys.triangular_graph(4), solver=name).to(device)
    with torch.inference_mode():
        first = net(SQUEEZE).tension
    net(SQUEEZE.replace(duration=100.0)).creep.sum().backward()
    for again in (net, pickle.loads(pickle.dumps(net))):
        # A GPU sums in no fixed order.
        rounding = 1e-12 if device.type == "cuda" else 0
        torch.testing.assert_close(again(SQUEEZE).tension, first, rtol=0, atol=rounding)


def test_threads_may_share_a_network():
    net = phys.MaxwellNetwork(phys.triangular_graph(6), solver="qdldl")

    def run(duration):
        return net(SQUEEZE.replace(duration=duration)).tension

    durations = [1e-3, 1.0, 1e3] * 3
    with ThreadPoolExecutor(3) as pool:
        assert all(map(torch.equal, pool.map(run, durations), map(run, durations)))
