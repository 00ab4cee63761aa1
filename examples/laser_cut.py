"""Prune a network until it is auxetic, and draw it for a laser cutter, as auxetic.dxf."""

import physlearn as phys

graph = phys.jammed_graph(48, coordination=4.9)
springs = phys.SpringNetwork(graph)


def with_hinges(intact):
    """The joints of a sheet resist bending, so a design is judged with hinges."""
    left = phys.Graph(graph.positions, graph.bonds[intact], graph.box)
    return phys.SpringNetwork(left, elements=[phys.nn.Hinges(left.hinges(), k=2e-4)])


def poisson_ratio(net):
    return phys.poisson_ratio(net, strain=1e-6)


# Each step cuts the bond that carries most of the bulk modulus.
rule = phys.optim.Pruning([springs.k])
squeeze = phys.Protocol(box_strain={"xx": -1e-8, "yy": -1e-8})
untrained = net = with_hinges(rule.intact(springs.k))
while poisson_ratio(net) > -0.8:
    rule.zero_grad()
    rule.estimate(springs, squeeze)
    rule.step()
    net = with_hinges(rule.intact(springs.k))
print(f"{graph.num_bonds - net.graph.num_bonds} of {graph.num_bonds} bonds were cut.")
print(f"Poisson's ratio went from {poisson_ratio(untrained):.2f} to {poisson_ratio(net):.2f}.")

# Bonds of about 10 mm, tiled over a sheet with a bar at each end to pull it by.
drawing = {"scale": 10.0, "size": (400, 200), "grips": 10.0}
part = phys.io.to_part(net, **drawing)
part.save("auxetic.dxf", title="A pruned auxetic")
print(part)
print(f"With the joints as drawn, Poisson's ratio is {poisson_ratio(part.as_network()):.2f}.")
