"""The forces through a whole run, in plain torch, as differentiable functions of everything.

A *motion* is [batch, stages, nodes · d + components]: the displacements and then the box strains.
Forces on it have the same shape.
"""

import torch
from torch import Tensor

from physlearn.elements.bonds import Shape, shape_of
from physlearn.elements.drag import Drag
from physlearn.elements.equations import Equations
from physlearn.engines.layout import Layout


def split_motion(layout: Layout, motion: Tensor) -> tuple[Tensor, Tensor]:
    """The displacements [..., nodes, d] and the box strain [..., d, d]."""
    displacement, strains = motion.split([layout.mobile.size, len(layout.basis)], dim=-1)
    basis = motion.new_tensor(layout.basis).flatten(1)
    square = layout.dim, layout.dim
    return displacement.unflatten(-1, layout.mobile.shape), (strains @ basis).unflatten(-1, square)


def local_change(layout: Layout, equations: Equations, motion: Tensor) -> Tensor:
    """The change in an element's x, [..., count, m, d]."""
    displacement, strain = split_motion(layout, motion)
    undeformed, nodes = equations.undeformed, equations.element._nodes.flatten()
    change = displacement.index_select(-2, nodes)
    if len(layout.basis):
        change = change + undeformed.flatten(0, 1) @ strain.mT
    return change.unflatten(-2, undeformed.shape[:2])


def element_forces(
    layout: Layout, equations: Equations, motion: Tensor, velocity: Tensor | None, gauges: Tensor
) -> Tensor:
    """The gradient of an element's energy and dissipation. `gauges` are their tensions."""
    x = equations.undeformed + local_change(layout, equations, motion)
    v = torch.zeros_like(x)
    if velocity is not None and equations.dissipates:
        v = local_change(layout, equations, velocity)
    if isinstance(equations.element, Drag):  # Autograd would cost a small circuit a run again.
        forces = equations.element.force(v).flatten(-3, -2)
    else:
        static, drag = equations.forces(x, v, None if layout.num_pairs else gauges)
        forces = (static + drag).flatten(-3, -2)
    if not (torch.is_grad_enabled() and (x.requires_grad or equations.needs_gradient())):
        forces = forces.detach()
    nodes, undeformed = equations.element._nodes.flatten(), equations.undeformed.flatten(0, 1)
    on_nodes = forces.new_zeros(*forces.shape[:-2], *layout.mobile.shape)
    return _joined(layout, on_nodes.index_add(-2, nodes, forces), forces.mT @ undeformed)


def link_vectors(layout: Layout, shift: Tensor | None, like: Tensor) -> Tensor:
    """[links, d], undeformed. `shift` carries the gradient by the nodes' positions."""
    vectors = like.new_tensor(layout.vectors)
    if shift is None:
        return vectors
    tail, head = _ends(layout, like)
    return vectors + shift[head] - shift[tail]


def link_shape(layout: Layout, vectors: Tensor, motion: Tensor) -> Shape:
    displacement, strain = split_motion(layout, motion)
    tail, head = _ends(layout, motion)
    relative = displacement.index_select(-2, head) - displacement.index_select(-2, tail)
    change = (vectors @ strain.mT + relative).mT
    return shape_of(vectors.T, vectors.norm(dim=1), change, layout.linear)


def link_forces(layout: Layout, vectors: Tensor, shape: Shape, tension: Tensor) -> Tensor:
    """The gradient of the links' energy, when they have this `tension`."""
    forces, (tail, head) = (shape.direction * tension.unsqueeze(-2)).mT, _ends(layout, tension)
    on_nodes = forces.new_zeros(*forces.shape[:-2], *layout.mobile.shape)
    on_nodes = on_nodes.index_add(-2, head, forces).index_add(-2, tail, -forces)
    return _joined(layout, on_nodes, forces.mT @ vectors)


def _ends(layout: Layout, like: Tensor) -> tuple[Tensor, ...]:
    return torch.tensor(layout.ends.T, device=like.device).unbind()


def _joined(layout: Layout, on_nodes: Tensor, virial: Tensor) -> Tensor:
    on_box = virial.flatten(-2) @ virial.new_tensor(layout.basis).flatten(1).T
    return torch.cat([on_nodes.flatten(-2), on_box], dim=-1)
