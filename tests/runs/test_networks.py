"""Configs of every kind of network."""

import numpy as np
import pytest
import torch
from element_models import Springs
from training_samples import NO_PICTURES

import physlearn as phys
from physlearn.runs import compare, fit, load_config
from physlearn.runs.assembly import make_learner, make_model
from physlearn.runs.members import point_name
from physlearn.training import Aging, Learner

GRAPH = {"class_path": "jammed_graph", "nodes": 16, "coordination": 5.0, "seed": 0}
SQUEEZE = {"box_strain": {"xx": -0.02, "yy": -0.02}}
HINGED = {
    "model": {
        "class_path": "SpringNetwork",
        "graph": GRAPH,
        "elements": [{"class_path": "Hinges", "k": 0.01}],
    },
    "task": {"class_path": "Aging", "protocol": SQUEEZE, "cycles": 3, "dose": 0.5},
    "optimizer": {"class_path": "DirectedAging"},
    "trainer": {"callbacks": [NO_PICTURES]},
}
CIRCUIT = {
    "model": {"class_path": "FlowNetwork", "edges": [[0, 1], [1, 2]]},
    "task": {
        "class_path": "LinearMap",
        "protocol": {"imposed": {"node0": 0, "node2": 0}, "targets": ["node1"]},
        "matrix": [[0.25, 0.75]],
        "strain": 1.0,
        "samples": 8,
        "validation_samples": 4,
    },
    "optimizer": {"class_path": "EqProp", "cost": "position", "lr": 0.05},
    "trainer": {"max_epochs": 40},
}


def model_with(*elements, **changes):
    model = HINGED["model"] | {"elements": list(elements)} | changes
    return make_model({"model": model, "seed": 0})


def learner_for(config, changes):
    config = load_config(config, changes | {"seed": 0})
    return make_learner(make_model(config), config, 0)


def springs_on(graph):
    return [Springs(graph.bonds[:2], 1.0), Springs(graph.bonds[2:5], 2.0)]


def test_words_place_elements_on_the_graph():
    graph = phys.triangular_graph(4)
    net = model_with(
        "Hinges",
        {"class_path": "Hinges", "hinges": "straight", "rest_angle": "undeformed"},
        {"class_path": "element_models.Springs", "nodes": "bonds", "c": 1.0},
        {"class_path": "element_models.Traps", "nodes": "nodes", "c": 1.0},
        {"class_path": f"{__name__}.springs_on"},
        graph=graph,
        k=None,
    )
    every = np.arange(graph.num_nodes)[:, None]
    expected = [graph.hinges(), graph.hinges(True), graph.bonds, every]
    expected += [graph.bonds[:2], graph.bonds[2:5]]
    assert [x.nodes.tolist() for x in net.elements] == [x.tolist() for x in expected]
    np.testing.assert_allclose(net.elements[1].rest_angle, np.pi)
    assert net.k is None


@pytest.mark.parametrize(
    ("element", "message"),
    [
        ({"class_path": "Hinges", "hinges": "straight"}, r"elements\.0: No two bonds"),
        ({"class_path": "Hinges", "hinges": "bent"}, r"elements\.0: hinges is 'bent'"),
        ({"class_path": "element_models.Springs", "c": 1}, r"elements\.0: nodes is missing"),
        ({"class_path": "Hinges", "kk": 1}, r"model\.elements\.0\.kk"),
    ],
)
def test_a_misplaced_element_is_refused_under_its_key(element, message):
    with pytest.raises(phys.InputError, match=message):
        model_with(element)


def test_overrides_reach_parameters_with_dotted_names():
    changes = [
        ("model.elements.0.k", 0.5),
        ("model.elements+", "Hinges"),
        ("parameters.elements.0.k.lr", 0.1),
        ("parameters.elements.0.k.bounds", [0.1, 2]),
        ("parameters.elements.0.k.bounds.1", 3),
        ("parameters.k.lr", 0.2),
        ("task.dose", {"k": 1}),
        ("task.dose.elements.0.k", 2),
    ]
    config = load_config(HINGED, changes)
    assert config["model"]["elements"] == [
        {"class_path": "Hinges", "k": 0.5},
        {"class_path": "Hinges"},
    ]
    assert config["parameters"] == {
        "elements.0.k": {"lr": 0.1, "bounds": [0.1, 3]},
        "k": {"lr": 0.2},
    }
    assert config["task"]["dose"] == {"k": 1, "elements.0.k": 2}


def test_a_voltage_divider_learns_its_ratio(tmp_path):
    result = fit(CIRCUIT, tmp_path, progress=False)
    first, second = result.load_model().conductance.tolist()
    assert second / (first + second) == pytest.approx(0.75, abs=0.01)


def test_every_rule_is_compared_on_a_circuit(tmp_path):
    changes = {"trainer.max_epochs": 3}
    result = compare(CIRCUIT, tmp_path, overrides=changes, workers=1, progress=False)
    for member in result.members:
        assert member.history["alignment"][0] == pytest.approx(1, abs=1e-3), member.point
        assert member.history["val_error"][-1] < member.history["val_error"][0]


def test_hinges_age_where_their_mask_lets_them(tmp_path):
    mask = np.arange(model_with("Hinges").elements[0].count) % 2 == 0
    result = fit(HINGED, tmp_path, overrides={"parameters.elements.0.k.mask": mask}, progress=False)
    net = result.load_model()
    k = net.elements[0].k.detach().numpy()
    assert (k[mask] < 0.01).all()
    assert (k[~mask] == 0.01).all()
    assert result.history["elements.0.k_mean"][-1] == pytest.approx(k.mean())
    assert result.summary["after"]["poisson_ratio"] == pytest.approx(phys.poisson_ratio(net))


def test_a_run_gives_back_a_model_with_an_element_of_the_users(tmp_path):
    own = {"class_path": "element_models.Springs", "nodes": "bonds", "c": 1.0}
    changes = {"model.elements": [own], "model.k": None}
    net = fit(HINGED, tmp_path, overrides=changes, progress=False).load_model()
    saved = torch.load(tmp_path / "checkpoints/last.ckpt", weights_only=True)["state_dict"]
    assert isinstance(net.elements[0], Springs)
    assert torch.equal(net.elements[0].c, saved["model.elements.0.c"])
    assert (net.elements[0].c < 1).all()


@pytest.mark.parametrize(
    ("config", "changes", "message"),
    [
        (HINGED, {"parameters": ["elements.0.rest_angle"]}, "`undeformed`"),
        (HINGED, {"task": {"class_path": "Prune", "below": 0}}, "leave the `elements`"),
        (CIRCUIT, {"task": {"class_path": "PoissonRatio", "value": 0}}, "cannot train a Flow"),
        (CIRCUIT, {"task.protocol.targets": 1}, "no positions"),
        (CIRCUIT, {"model.capacitance": 1}, "no `duration`"),
    ],
)
def test_what_a_network_cannot_do_is_refused(config, changes, message):
    with pytest.raises(phys.InputError, match=message):
        learner_for(config, changes)


def test_a_model_that_its_config_no_longer_builds_is_refused(tmp_path, monkeypatch):
    changes = {"model.elements": [{"class_path": f"{__name__}.springs_on"}], "task.cycles": 1}
    result = fit(HINGED, tmp_path, overrides=changes, progress=False)
    moved = [Springs([[0, 1], [1, 2]], 1.0), Springs([[0, 1], [1, 2], [2, 3]], 1.0)]
    monkeypatch.setattr(f"{__name__}.springs_on", lambda: moved)
    with pytest.raises(phys.InputError, match=r"other elements\.0\.nodes"):
        result.load_model()
    (tmp_path / "summary.json").unlink()
    with pytest.raises(phys.InputError, match=r"another model\.elements"):
        fit(HINGED, tmp_path, overrides=changes, resume=True, progress=False)


def test_a_sweep_tells_an_elements_constant_from_the_bonds():
    point = {"model.elements.0.k": 0.1, "parameters.elements.0.k.lr": 2, "model.k": 3}
    assert point_name(point) == "elements.0.k = 0.1, lr = 2, k = 3"


def test_aging_holds_a_node_at_its_desired_value():
    protocol = {"imposed": {"node0": 0, "node2": 1}, "targets": ["node1"]}
    task = {"class_path": "Aging", "protocol": protocol, "cycles": 1, "desired": 0.75, "dose": 0.3}
    learner = learner_for(CIRCUIT, {"task": task, "optimizer": "DirectedAging", "optimizer.lr": 1})
    rule = learner.configure_optimizers()
    learner.task.estimate(rule, learner.model, None)
    rule.step()
    # Under a ramp, ∫ ΔV² dτ is a third of its final value.
    aged = np.exp(-0.3 * np.array([0.75, 0.25]) ** 2 / 3)
    np.testing.assert_allclose(learner.model.conductance.detach(), aged, rtol=1e-9)
    ratio = aged[1] / aged.sum() / 0.75
    assert learner.task.measure(learner.model) == {"target_ratio": pytest.approx(ratio)}


@pytest.mark.parametrize("on_node", [False, True])
def test_a_dose_does_not_depend_on_the_unit_of_length(on_node):
    small = phys.jammed_graph(16, coordination=5.0, seed=0)

    def aged(unit):
        graph = phys.Graph(unit * small.positions, small.bonds, unit * small.box, held=[0])
        net = phys.SpringNetwork(graph, elements=[phys.nn.Hinges(graph.hinges(), 0.1 * unit**2)])
        task = Aging({"imposed": {"node3x": 0.02 * unit}} if on_node else SQUEEZE, 1, dose=1)
        rule = Learner(net, task, phys.optim.DirectedAging).configure_optimizers()
        task.estimate(rule, net, None)
        rule.step()
        return torch.cat([net.k, net.elements[0].k / (0.1 * unit**2)]).log()

    torch.testing.assert_close(aged(1.0), aged(10.0), rtol=1e-3, atol=1e-6)


def test_renewal_replaces_hinges(tmp_path):
    task = {"class_path": "Renewal", "protocol": SQUEEZE, "cycles": 1, "feed": 5, "fresh": 0.02}
    changes = {"task": task, "parameters": ["elements.0.k"]}
    k = fit(HINGED, tmp_path, overrides=changes, progress=False).load_model().elements[0].k
    assert (k == 0.02).sum() == np.random.default_rng([0, 0]).poisson(5) > 0
    assert (k[k != 0.02] < 0.01).all()
