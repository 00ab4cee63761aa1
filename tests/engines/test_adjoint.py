import numpy as np
import pytest
import torch
from samples import relative_error, small_graph, spread
from torch.func import functional_call

import physlearn as phys
from physlearn.nn.mechanical import FIELDS

SQUEEZE = phys.Protocol(2.0, box_strain={"xx": -0.02}, free=["yy"], steps=4, rtol=None)


@pytest.mark.parametrize("dim", [2, 3])
def test_gradcheck_of_every_field_by_every_input(build, dim):
    graph = small_graph(dim)
    net, sites = build(graph, k_parallel=0.1), phys.random_sites(graph, 3, seed=0)
    device, generator = net.k.device, torch.Generator().manual_seed(0)
    constants = {
        "k": spread(graph, 1, 0),
        "gamma": spread(graph, 1, 1),
        "k_parallel": 0.1 * spread(graph, 1, 2),
        "rest_length": graph.lengths * spread(graph, 0.01, 3),
    }
    # Two random directions stand for each per-bond input, and one for each field.
    directions = torch.randn(4, graph.num_bonds, 2, dtype=torch.float64, generator=generator).to(
        device
    )

    def fields(moves, strain, stress, source_strain, force):
        values = {
            name: torch.tensor(base, device=device) + 0.1 * direction @ move
            for (name, base), direction, move in zip(
                constants.items(), directions, moves, strict=True
            )
        }
        protocol = phys.Protocol(
            1.5,
            box_strain={"xx": strain},
            box_stress={"xy": stress},
            free=["yy"],
            sources=sites[:2],
            source_strain=source_strain,
            targets=[sites[2], "yy"],
            target_force=force,
            times=[0, 0.3, 1.0, 1.5],
            rtol=None,
        )
        out, mixer = functional_call(net, values, protocol), torch.Generator().manual_seed(1)
        results = [getattr(out, name).cpu() for name in FIELDS if name != "time"]
        return torch.stack([(r * torch.randn(r.shape, generator=mixer)).sum() for r in results])

    inputs = np.zeros((4, 2)), -0.02, 0.002, [0.02, -0.01], [0.003, -0.001]
    inputs = [
        torch.tensor(x, dtype=torch.float64, device=device, requires_grad=True) for x in inputs
    ]
    assert torch.autograd.gradcheck(fields, inputs, atol=1e-7, rtol=1e-5)


def test_gradcheck_of_an_open_network_with_held_nodes(build):
    graph = phys.Graph(
        [[0, 0], [2, 0], [1, 1], [1.2, -0.8]], [[0, 2], [1, 2], [0, 3], [1, 3], [2, 3]], held=[0, 1]
    )
    net, protocol = (
        build(graph),
        phys.Protocol([1.0, 3.0], box_strain={"xx": 0.05}, steps=2, rtol=None),
    )

    def positions(k, gamma):
        return functional_call(net, {"k": k, "gamma": gamma}, protocol).positions[:, -1]

    assert torch.autograd.gradcheck(positions, [net.k, net.gamma], atol=1e-8)


def test_two_forward_passes_share_one_backward(build):
    net = build(small_graph(), gamma=spread(small_graph(), 2, 0))
    other = SQUEEZE.replace(duration=0.1)
    apart = sum(torch.autograd.grad(net(p).creep.sum(), net.gamma)[0] for p in (SQUEEZE, other))
    (net(SQUEEZE).creep.sum() + net(other).creep.sum()).backward()
    batched = torch.autograd.grad(net([SQUEEZE, other]).creep.sum(), net.gamma)[0]
    assert relative_error(net.gamma.grad, apart) < 1e-12
    assert relative_error(batched, apart) < 1e-7


def test_plain_springs_have_finite_gradients(build):
    gamma = np.where(np.arange(small_graph().num_bonds) % 3, 1.0, np.inf)
    net = build(small_graph(), gamma=gamma)
    net(SQUEEZE).stress[-1, 0, 0].backward()
    assert not net.gamma.grad[::3].any()
    assert net.gamma.grad[1::3].all()
    assert net.k.grad.isfinite().all()


def test_an_amplitude_can_be_optimised_in_place(build):
    strain = torch.tensor(0.01, dtype=torch.float64, requires_grad=True)
    net, protocol = build(small_graph()), phys.Protocol(1.0, box_strain={"xx": strain}, steps=2)
    for expected in (0.01, 0.03):
        end = net(protocol).box_strain[-1, 0, 0]
        assert end.item() == pytest.approx(expected)
        assert torch.autograd.grad(end, strain)[0].item() == pytest.approx(1.0)
        with torch.no_grad():
            strain += 0.02


def test_a_run_in_inference_mode_does_not_spoil_later_gradients(build):
    graph = phys.Graph(small_graph().positions, small_graph().bonds, small_graph().box)
    net, protocol = build(graph), SQUEEZE.replace()
    with torch.inference_mode():
        first = net(protocol).creep
    second = net(protocol).creep
    second.sum().backward()
    assert relative_error(second, first) < 1e-9
    assert net.gamma.grad.all()
