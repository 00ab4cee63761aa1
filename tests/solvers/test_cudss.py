"""The cuDSS adapter's use of nvmath. The common solver tests run it on the stand-in too."""

import gc
import inspect
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import physlearn as phys
from physlearn.linalg.solvers import cudss

advanced = pytest.importorskip("nvmath.sparse.advanced")
SQUEEZE = phys.Protocol(1.0, box_strain={"xx": -0.01}, free=["yy"], steps=2)
CPU = torch.device("cpu")
trial = cudss._failure_of_trial.__wrapped__  # The fixture skips the trial, and the cache keeps it.


def on_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def public(cls):
    return [name for name in vars(cls) if not name.startswith("_") and name != "built"]


def test_the_stand_in_has_nothing_that_nvmath_lacks():
    import cudss_double as double

    def parameters(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    for name in ["__init__", *public(double.DirectSolver)]:
        ours, theirs = getattr(double.DirectSolver, name), getattr(advanced.DirectSolver, name)
        if isinstance(ours, property):
            assert isinstance(theirs, property)
        else:
            assert parameters(ours) == parameters(theirs)
    for name in public(double.FactorizationInfo):
        assert isinstance(getattr(advanced.DirectSolverFactorizationInfo, name), property)
    for name in public(double.FactorizationConfig):
        assert getattr(advanced.DirectSolverFactorizationConfig, name).fset is not None


def test_one_plan_serves_every_run_and_is_freed_with_the_graph(cudss_double, caplog):
    net = phys.MaxwellNetwork(phys.triangular_graph(4), solver="cudss")
    for _ in range(2):
        net(SQUEEZE).creep.sum().backward()
    (solver,) = cudss_double
    assert (solver.plans, solver.freed) == (1, False)
    assert solver.factorizations >= 4
    assert not caplog.records

    del net
    gc.collect()
    cudss._THREAD.finish()
    assert solver.freed


def test_many_batch_sizes_do_not_pile_up_factors(cudss_double):
    net = phys.MaxwellNetwork(phys.triangular_graph(4), solver="cudss")
    for size in range(1, 6):
        net([SQUEEZE] * size)
    cudss._THREAD.finish()
    assert [solver.freed for solver in cudss_double] == [True, True, False, False, False]


def test_an_error_from_cudss_is_raised(cudss_double, monkeypatch):
    monkeypatch.setattr("cudss_double.FactorizationInfo.info", 7)
    with pytest.raises(RuntimeError, match="info is 7"):
        phys.MaxwellNetwork(phys.triangular_graph(4), solver="cudss")(SQUEEZE)


def test_the_stand_in_holds_to_nvmaths_rules_on_threads(cudss_double):
    net = phys.MaxwellNetwork(phys.triangular_graph(4), solver="cudss")
    net(SQUEEZE)
    (solver,) = cudss_double
    result = cudss._THREAD.run(solver.factorize)
    for use in (solver.plan, solver.factorize, solver.solve, solver.free, lambda: result.inertia):
        with pytest.raises(AssertionError, match="its own thread"):
            use()

    def use_a_solver_of_its_own():
        symmetric = advanced.DirectSolverMatrixType.SYMMETRIC
        options = advanced.DirectSolverOptions(sparse_system_type=symmetric)
        matrix = torch.eye(2, dtype=torch.float64).to_sparse_csr()
        indices = matrix.crow_indices().int(), matrix.col_indices().int()
        matrix = torch.sparse_csr_tensor(*indices, matrix.values(), check_invariants=True)
        own = advanced.DirectSolver(matrix, torch.ones(2, dtype=torch.float64), options=options)
        own.plan()
        return own.factorize().info

    with pytest.raises(AttributeError, match="size_written"):
        on_a_new_thread(use_a_solver_of_its_own)


def test_forward_backward_and_freeing_may_each_have_their_own_thread(cudss_double):
    """On a GPU, torch always runs backward on another thread."""
    exact = phys.MaxwellNetwork(phys.triangular_graph(4), solver="qdldl")
    exact(SQUEEZE).creep.sum().backward()
    nets = [phys.MaxwellNetwork(phys.triangular_graph(4), solver="cudss")]
    on_a_new_thread(on_a_new_thread(lambda: nets[0](SQUEEZE).creep.sum()).backward)
    torch.testing.assert_close(nets[0].gamma.grad, exact.gamma.grad, rtol=1e-7, atol=1e-14)

    on_a_new_thread(lambda: (nets.clear(), gc.collect()))
    cudss._THREAD.finish()
    assert [(solver.plans, solver.freed) for solver in cudss_double] == [(1, True)]


def test_the_trial_passes_a_sound_library_only(cudss_double, monkeypatch):
    assert trial(CPU) is None
    monkeypatch.setattr("cudss_double.DirectSolver.solve", lambda self: torch.ones(2))
    assert "wrongly" in trial(CPU)
    monkeypatch.setattr("cudss_double.FactorizationInfo.npivots", 1)
    assert "indefinite" in trial(CPU)


def test_the_trial_reports_a_cudss_that_the_real_nvmath_refuses(monkeypatch):
    monkeypatch.setattr("nvmath.bindings.cudss.get_property", lambda _: 99)
    assert "you have cuDSS version 99.99" in trial(CPU)


@pytest.mark.cuda
def test_gradients_on_a_stream_of_the_users():
    gradients = []
    for solver, device in (("qdldl", "cpu"), ("cudss", "cuda")):
        with torch.cuda.stream(torch.cuda.Stream()):
            net = phys.MaxwellNetwork(phys.triangular_graph(4), solver=solver).to(device)
            net(SQUEEZE).creep.sum().backward()
            gradients.append(net.gamma.grad.cpu())
    torch.testing.assert_close(*gradients, rtol=1e-7, atol=1e-14)
