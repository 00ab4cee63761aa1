import numpy as np
import pytest
import torch
from element_models import CASES, Constant
from matplotlib.collections import PathCollection, PolyCollection
from PIL import Image
from scipy.spatial.distance import pdist

import physlearn as phys
from physlearn import Node, plots
from physlearn.plots.layout import lay_out
from physlearn.plots.outlines import hinge_marks, looks_straight, tiled
from physlearn.plots.style import SEQUENTIAL

pytestmark = pytest.mark.filterwarnings("error")


def pixels(figure):
    figure.set_dpi(60)
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())


def drawn(figure, kind):
    return [each for each in figure.axes[0].collections if isinstance(each, kind)]


def divider():
    net = phys.FlowNetwork([[0, 1], [2, 1]], conductance=[1.0, 3.0])
    return net, net(phys.Protocol(imposed={Node(0): 0.0, Node(2): 4.0}))


@pytest.mark.parametrize(
    "name", ["hinges and drag", "hinges in 3D", "own traps", "own diodes", "no bonds"]
)
def test_every_parameter_shows_in_the_picture(name):
    net = CASES[name].build(CASES[name].graph)
    for key, parameter in net.named_parameters():
        before = pixels(plots.network(net, key, limits=(0.01, 100)))
        with torch.no_grad():
            parameter *= 30
        assert (pixels(plots.network(net, key, limits=(0.01, 100))) != before).any(), key


@pytest.mark.parametrize(
    ("name", "parts", "label"),
    [
        ("hinges and drag", ["bonds", "Hinges", "drag"], "$k$"),
        ("own diodes", ["bonds", "Diodes", "capacitance"], "conductance"),
        ("no bonds", ["Springs", "OwnHinges"], "c of Springs"),
    ],
)
def test_the_legend_names_every_part_and_the_bar_the_first_parameter(name, parts, label):
    picture, bar = plots.network(CASES[name].build(CASES[name].graph)).axes
    assert [text.get_text() for text in picture.get_legend().get_texts()] == parts
    assert bar.get_ylabel() == label


def test_a_circuit_without_positions_shows_its_potentials_and_currents():
    net, out = divider()
    figure = plots.network(net, "potential", trajectory=out, sources=[Node(0)], targets="node1")
    (nodes,) = drawn(figure, PathCollection)
    np.testing.assert_allclose(nodes.get_facecolors(), SEQUENTIAL([0, 0.75, 1.0]), atol=0.01)
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_xydata()[0], nodes.get_offsets()[1])
    figure = plots.network(net, "current", trajectory=out)
    assert figure.axes[1].get_ylim() == pytest.approx((0, 3))
    np.testing.assert_allclose(figure.axes[0].collections[0].get_colors(), SEQUENTIAL([1.0, 1.0]))


def test_a_layout_keeps_distances_along_edges():
    for count in (5, 400):
        points = lay_out(phys.chain_graph(count).bonds, count)
        along = pdist(np.arange(count)[:, None])
        np.testing.assert_allclose(pdist(points) / pdist(points)[0], along, rtol=0.02)
    star_and_strays = np.array([[0, 1], [0, 2], [0, 3], [0, 4], [5, 6]])
    assert pdist(lay_out(star_and_strays, 8)).min() > 0.5


def test_a_trajectory_is_drawn_in_its_last_state():
    net = phys.SpringNetwork(phys.chain_graph(3))
    out = net(phys.Protocol(box_strain={"xx": 0.1}))
    figure = plots.network(net, "tension", trajectory=out, magnify=5)
    assert np.max(figure.axes[0].collections[0].get_segments()) == pytest.approx(3)
    assert figure.axes[1].get_ylim() == pytest.approx((0, 0.1))


def test_polygons_are_whole_across_the_boundary():
    graph = phys.grid_graph(3)

    class Faces(Constant):
        def energy(self, x):
            return self.c * x.square().sum(dim=(1, 2))

    net = phys.SpringNetwork(graph, None, elements=[Faces([[0, 1, 4, 3], [8, 6, 0, 2]], [1, 100])])
    (faces,) = drawn(plots.network(net), PolyCollection)
    sizes = [np.ptp(path.vertices, axis=0) for path in faces.get_paths()]
    np.testing.assert_allclose(sizes, np.ones((5, 2)))
    np.testing.assert_allclose(faces.get_facecolors(), SEQUENTIAL([0.0, 1.0, 1.0, 1.0, 1.0]))
    far = tiled(graph.unwrap([[0, 1, 4]]) + 30.5, graph.box, np.zeros(2))[0]
    np.testing.assert_allclose(far, [[[0.5, 0.5], [1.5, 0.5], [1.5, 1.5]]])


def test_an_arc_lies_in_its_angle_and_a_bar_along_its_fibre():
    corners = np.array([[[0, 2], [0, 0], [1, 0]], [[-1, 0], [0, 0], [2, 0.0]]])
    arc, bar = hinge_marks(corners, looks_straight(corners))
    np.testing.assert_allclose(np.linalg.norm(arc, axis=1), 0.3)
    assert not (arc > 0).all(axis=1).any()  # anticlockwise from y to x is the long way round
    np.testing.assert_allclose(bar[[0, -1]], [[-0.3, 0], [0.3, 0]])


def test_flows_and_beads_are_animated(tmp_path):
    graph = phys.triangular_graph(2, periodic=False)
    beads = phys.nn.BeadNetwork(graph, displacement=0.2 * graph.positions)
    circuit = phys.nn.RCNetwork(graph)
    switch = phys.nn.OverdampedProtocol(1.0, sources=[0], source_value=1.0, steps=2)
    for (net, out), label in (
        (divider(), "potential"),
        ((circuit, circuit(switch)), "potential"),
        ((beads, beads(phys.nn.OverdampedProtocol(1.0, steps=2))), "$k$"),
    ):
        figure, (ax,) = plots.panels()
        plots.animation(net, out, frames=2, ax=ax).save(tmp_path / "run.gif", dpi=40)
        assert figure.axes[1].get_ylabel() == label
        with Image.open(tmp_path / "run.gif") as gif:
            assert gif.n_frames == 2


@pytest.mark.parametrize(
    ("name", "label", "curves"), [("capacitances", "conductance", 0), ("hinges and drag", "$k$", 2)]
)
def test_the_overview_takes_any_network(name, label, curves):
    figure = plots.overview(CASES[name].build(CASES[name].graph))
    assert figure.axes[-1].get_ylabel() == label
    assert sum(ax.get_xscale() == "log" for ax in figure.axes) == curves


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net, out: plots.network(net, "current"), "Give `trajectory"),
        (lambda net, out: plots.network(net, "tension", trajectory=out), "'current', 'potential'"),
        (lambda net, out: plots.network(net, {"nodes": [1, 2]}), "each of the 3 nodes"),
        (lambda net, out: plots.network(net, {"cells": [1, 2]}), "one of bonds, nodes"),
        (lambda net, out: plots.network(net, magnify=2), "no displacements"),
        (lambda net, out: plots.network(net, targets=[Node(3)]), "node 3"),
        (
            lambda net, out: plots.network(phys.FlowNetwork([[0, 1]]), trajectory=out),
            "this network",
        ),
        (lambda net, out: plots.network([1, 2]), "no nodes to draw"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(phys.InputError, match=message):
        call(*divider())
