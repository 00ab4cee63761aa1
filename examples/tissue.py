"""A tissue of 1,000 cells learns, by a physical rule, to bend a row of its cells when stretched."""

import math

import numpy as np
import torch

import physlearn as phys


class Cells(phys.nn.Element):
    """The vertex model, U = ½ K (A − A₀)² + ½ Γ (P − P₀)², for corners listed anticlockwise."""

    def __init__(self, corners, area, perimeter, contractility):
        super().__init__(corners)
        self.area, self.perimeter, self.contractility = area, perimeter, contractility  # A₀, P₀, Γ
        self.stiffness = torch.nn.Parameter(torch.ones(len(corners), dtype=torch.float64))  # K

    def energy(self, x):
        x = x - x[:, :1]
        sides = x.roll(-1, dims=1) - x
        area = (x[..., 0] * sides[..., 1] - x[..., 1] * sides[..., 0]).sum(-1) / 2
        perimeter = sides.square().sum(-1).sqrt().sum(-1)
        squeezed = self.stiffness * (area - self.area) ** 2
        return (squeezed + self.contractility * (perimeter - self.perimeter) ** 2) / 2


def hexagons(graph):
    """The corners of each cell of a honeycomb: down each upright wall, then always to the left."""
    left_turn = {(k, j): i for i, j, k in graph.hinges().tolist()}
    cells = [[foot + 1, foot] for foot in range(0, graph.num_nodes, 2)]
    for corners in cells:
        while len(corners) < 6:
            corners.append(left_turn[corners[-2], corners[-1]])
    return cells


graph = phys.honeycomb_graph(25, 40)
area = 1.5 * math.sqrt(3)  # of a hexagon of side 1
cells = Cells(hexagons(graph), area, perimeter=5.5, contractility=0.3)  # taut, and so solid
tissue = phys.SpringNetwork(graph, k=None, elements=[cells])

# The heights of a row of corners are measured from that of its first.
first, row = phys.Node(1000, "y"), np.arange(1002, 1050, 2)
heights = [phys.Node(node, "y") for node in row]
stretch = phys.Protocol(box_strain={"xx": 0.02, "yy": 0.02}, imposed={first: 0.0}, targets=heights)

# While all cells are alike they stay regular, and the stress is that of one of them.
stress = tissue(stretch).stress[-1, 0, 0].item()
exact = 1.02 * area * (1.02**2 - 1) + 0.3 * (6 * 1.02 - 5.5) * 3 / area
print(f"stress in {cells.count} equal cells: {stress:.9f}, and in closed form {exact:.9f}")
assert abs(stress / exact - 1) < 1e-8

wave = 0.05 * np.sin(2 * np.pi * graph.positions[row, 0] / graph.box[0, 0])
rule = phys.optim.EqProp([cells.stiffness], lr=0.012, cost="position", method="centered")
costs = []
for step in range(16):
    rule.zero_grad()
    costs.append(rule.estimate(tissue, stretch, wave).item())
    rule.step()
    if step % 5 == 0:
        print(f"step {step:2}: mean square distance from the wave {costs[-1]:.1e}")
assert costs[-1] < costs[0] / 10
