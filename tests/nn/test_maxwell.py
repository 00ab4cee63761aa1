import copy
import math
import pickle

import pytest
import torch
from samples import relative_error, small_graph, spread

import physlearn as phys
from physlearn.nn import streaming
from physlearn.nn.mechanical import FIELDS

GRAPH = small_graph()
SITES = phys.random_sites(GRAPH, 3, seed=0)
PROTOCOL = phys.Protocol(
    2.0,
    box_strain={"xx": -0.02},
    free=["yy"],
    sources=SITES[:2],
    source_strain=[0.01, -0.01],
    targets=SITES[2:],
    steps=7,
)
FILLED = [name for name in FIELDS if name != "imposed_force"]  # by PROTOCOL


def test_the_parameters_are_k_and_gamma_in_float64():
    net = phys.MaxwellNetwork(GRAPH, 2, torch.full([GRAPH.num_bonds], 0.5))
    assert {n: p.dtype for n, p in net.named_parameters()} == dict.fromkeys(
        ["k", "gamma"], torch.float64
    )
    assert list(net.state_dict()) == ["k", "gamma", "rest_length"]
    assert "gamma: 0.5" in repr(net)


def test_shapes(build):
    out, nodes, bonds = build(GRAPH)(PROTOCOL), GRAPH.num_nodes, GRAPH.num_bonds
    assert {name: tuple(getattr(out, name).shape) for name in FIELDS} == {
        "time": (8,),
        "box_strain": (8, 2, 2),
        "stress": (8, 2, 2),
        "tension": (8, bonds),
        "rest_length": (8, bonds),
        "creep_rate": (8, bonds),
        "creep": (bonds,),
        "positions": (8, nodes, 2),
        "target_strain": (8, 1),
        "source_strain": (8, 2),
        "source_force": (8, 2),
        "displacement": (8, nodes, 2),
        "output": (8, 1),
        "imposed_force": (8, 0),
        "energy": (8,),
        "dissipated": (),
    }


def test_a_batch_is_its_members(build):
    net = build(GRAPH, gamma=spread(GRAPH, 2, 0))
    first = PROTOCOL.replace(rtol=None)  # or a batch would share its steps
    members = [first, first.replace(duration=0.1, source_strain=[0.0, 0.02])]
    stacked = first.replace(duration=[2.0, 0.1], source_strain=[[0.01, -0.01], [0.0, 0.02]])
    unlike = [first, first.replace(free=[], sources=SITES[1:], targets=SITES[:1])]
    for batch, singles in [(members, members), (stacked, members), (unlike, unlike)]:
        together, apart = net(batch), [net(single) for single in singles]
        for name in FILLED:
            expected = torch.stack([getattr(out, name) for out in apart])
            assert relative_error(getattr(together, name), expected) < 1e-8, name
    with pytest.raises(phys.InputError, match="same `steps`"):
        net([PROTOCOL, PROTOCOL.replace(steps=3)])


def test_threads_change_nothing(monkeypatch):
    net, batch = phys.MaxwellNetwork(GRAPH), PROTOCOL.replace(duration=[0.1, 1.0, 10.0])
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        creep = net(batch).creep
        results.append([creep, *torch.autograd.grad(creep.sum(), net.gamma)])
    assert all(map(torch.equal, *results))


@pytest.mark.parametrize("duration", [2.0, 1e7])
def test_keep_streams_the_same_fields(build, monkeypatch, duration):
    monkeypatch.setattr(streaming, "_STRETCH_SIZE", 1)
    net = build(GRAPH, gamma=spread(GRAPH, 2, 0), k_parallel=0.1 / duration)
    protocol = PROTOCOL.replace(duration=duration)
    with torch.no_grad():
        whole, streamed = net(protocol), net(protocol, keep=FIELDS)
    for name in FILLED:
        assert relative_error(getattr(streamed, name), getattr(whole, name)) < 1e-8, name


def test_keep_drops_the_other_fields():
    net = phys.MaxwellNetwork(GRAPH)
    out = net(PROTOCOL, keep=["stress"])
    assert out.stress.requires_grad
    with pytest.raises(AttributeError, match="Add it to `keep`"):
        _ = out.tension
    with pytest.raises(phys.InputError, match="'tensions'"):
        net(PROTOCOL, keep=["tensions"])


def test_a_trajectory_outlives_an_update():
    net = phys.MaxwellNetwork(GRAPH, k_parallel=0.1)
    late, early = net(PROTOCOL), copy.deepcopy(net(PROTOCOL))
    with torch.no_grad():
        for tensor in net.state_dict().values():
            tensor *= 2
        assert late.creep.requires_grad
    assert all(torch.equal(getattr(late, name), getattr(early, name)) for name in FIELDS)


def test_copies_of_a_network_that_has_run(build):
    net = build(GRAPH, gamma=spread(GRAPH, 2, 0))
    expected, restored = net(PROTOCOL).tension, build(GRAPH)
    restored.load_state_dict(net.state_dict())
    for other in (copy.deepcopy(net), pickle.loads(pickle.dumps(net)), restored):
        assert relative_error(other(pickle.loads(pickle.dumps(PROTOCOL))).tension, expected) < 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0.0}, r"k\[0\] is 0.*positive"),
        ({"k": math.inf}, r"k\[0\] is inf"),
        ({"gamma": [1.0] * 5 + [-1.0] * (GRAPH.num_bonds - 5)}, r"gamma\[5\] is -1"),
        ({"gamma": math.nan}, r"gamma\[0\] is nan"),
        ({"rest_length": -1.0}, r"rest_length\[0\]"),
        ({"k_parallel": -1.0}, r"k_parallel\[0\]"),
        ({"k": [1.0, 2.0]}, "one for each of the"),
        ({"k": "stiff"}, "real numbers"),
        ({"engine": "fast"}, "Choose one of"),
    ],
)
def test_bad_constants_name_the_cause(arguments, message):
    with pytest.raises(phys.InputError, match=message):
        phys.MaxwellNetwork(GRAPH, **arguments)


def test_values_spoiled_later_are_caught_at_the_next_run():
    net = phys.MaxwellNetwork(GRAPH)
    net.gamma.data[3] = -0.1
    with pytest.raises(phys.InputError, match=r"gamma\[3\].*keep_positive"):
        net(PROTOCOL)
    with pytest.raises(phys.InputError, match="must be float64"):
        phys.MaxwellNetwork(GRAPH).float()(PROTOCOL)
