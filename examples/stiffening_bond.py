"""A bond of your own, which stiffens as it is stretched: t = k ε* sinh(ε / ε*) at the strain ε."""

import torch

import physlearn as phys


class StiffeningBonds(phys.nn.Element):
    def __init__(self, pairs, k, onset):
        super().__init__(pairs)
        ones = torch.ones(len(pairs), dtype=torch.float64)
        self.k = torch.nn.Parameter(k * ones)
        self.onset = torch.nn.Parameter(onset * ones)  # ε*

    def energy(self, x):
        rest = length(self.undeformed)
        strain = length(x) / rest - 1
        return self.k * rest * self.onset**2 * 2 * torch.sinh(strain / self.onset / 2) ** 2


def length(x):
    return torch.linalg.vector_norm(x[:, 1] - x[:, 0], dim=-1)


# Bonds in series share one tension t, so each has the strain ε* asinh(t / k ε*).
ring = phys.chain_graph(5, periodic=True)
onset = torch.linspace(0.01, 0.05, 5, dtype=torch.float64)
chain = phys.SpringNetwork(ring, k=None, elements=[StiffeningBonds(ring.bonds, 1.0, onset)])
strain = chain(phys.Protocol(box_stress={"xx": 0.2}, steps=8)).box_strain[-1, 0, 0].item()
exact = (onset * torch.asinh(0.2 / onset)).mean().item()
print(f"strain of a chain: {strain:.9f}, and in closed form {exact:.9f}")
assert abs(strain / exact - 1) < 1e-7

graph = phys.jammed_graph(128)
net = phys.SpringNetwork(graph, k=None, elements=[StiffeningBonds(graph.bonds, 1.0, 0.01)])
out = net(phys.Protocol(box_strain={"xy": 0.05}, steps=5))
for strain, stress in zip(out.box_strain[1:, 0, 1], out.stress[1:, 0, 1], strict=True):
    print(f"a network at ε_xy = {strain:.2f}: secant shear modulus {stress / (2 * strain):.3f}")
