"""The energy and the unbalanced forces of a stage, summed over all that the network has."""

import numpy as np
import torch
from torch import Tensor

from physlearn.elements.dense import Dense
from physlearn.engines.contract import Physics
from physlearn.engines.torch.elements import DenseTerm, ElementTerm
from physlearn.engines.torch.links import Links
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.term import Moment, Term
from physlearn.linalg.solvers.solver import Flags


class Balance:
    """The stage that a run is at.

    Attributes:
        state: [batch, point + links], the `point` and then the links' expected extensions.
        links: None if there are none.
        push: [batch, point], the forces that the protocol applies.
    """

    def __init__(self, mesh: Mesh, physics: Physics, batch: int) -> None:
        self.mesh = mesh
        self.state = mesh.unknown.new_zeros(batch, mesh.size + len(mesh.lengths))
        self.point, expected = self.state[:, : mesh.size], self.state[:, mesh.size :]
        self.push = torch.zeros_like(self.point)
        self.elements = [
            (DenseTerm if isinstance(each.element, Dense) else ElementTerm)(mesh, stencil, each)
            for stencil, each in zip(mesh.elements, physics.elements, strict=True)
        ]
        characters = [each.character for each in physics.elements]
        stiffness = sum(float(character.stiffness.mean()) for character in characters)
        friction = sum(float(character.friction.mean()) for character in characters)
        self.links: Links | None = None
        self.terms: list[Term] = [*self.elements]
        if len(mesh.lengths):
            self.links = Links(mesh, physics.material, expected, (stiffness, friction))
            self.terms.append(self.links)

    @property
    def lagging(self) -> bool:
        """See `Term`."""
        return any(term.lagging for term in self.terms)

    @property
    def springs(self) -> Tensor:
        """[batch, gauges]; see `Term`."""
        for term in self.terms:
            if term.springs is not None:
                return term.springs
        return self.point[:, :0]

    @property
    def resistance(self) -> Tensor:
        """[batch, gauges]; see `Term`."""
        for term in self.terms:
            if term.springs is not None:
                return term.resistance
        return self.point[:, :0]

    def begin(self, implicit: Tensor, known: Tensor, known_motion: Tensor, load: Tensor) -> None:
        """Start a stage under `load`, but leave the imposed nodes where they are."""
        mesh = self.mesh
        moment = Moment(implicit, known, known_motion, load[:, mesh.layout.gauge_ports])
        for term in self.terms:
            term.begin(moment, self.point)
        for target, (ports, places) in (self.push, mesh.pushed), (self.point, mesh.imposed_box):
            if len(ports):
                target[:, places] = load[:, ports]

    def measure(self, searching: bool = False) -> None:
        for term in self.terms:
            term.measure(self.point, searching)

    def is_unloaded(self) -> bool:
        return all(term.is_unloaded() for term in reversed(self.terms)) and not self.push.any()

    def energy(self) -> Tensor:
        energy = -(self.push * self.point).sum(1)
        for term in self.terms:
            energy += term.energy()
        return energy

    def residual(self) -> Tensor:
        gradient = -self.push
        for term in self.terms:
            term.add_gradient(gradient)
        return gradient.mul_(self.mesh.unknown).neg_()

    def sizes(self) -> tuple[Tensor, Tensor, Tensor]:
        """The scale, the noise, and the links' mismatch."""
        scale, noise = self.terms[0].sizes()
        for term in self.terms[1:]:
            more_scale, more_noise = term.sizes()
            scale, noise = scale + more_scale, noise + more_noise
        return scale, noise, self.links.mismatch() if self.links else torch.zeros_like(scale)

    def advance(self, step: Tensor, members: Flags) -> None:
        """Take the whole step, and expect the extensions that it gives to first order."""
        if links := self.links:
            expected = links.extension_in(step, links.frozen).add_(links.shape.extension)
            assign(links.expected, expected, members)
        assign(self.point, self.point + step, members)

    def expect_what_is(self, members: Flags) -> None:
        if self.links:
            assign(self.links.expected, self.links.shape.extension, members)


def assign(target: Tensor, values: Tensor, members: Flags) -> None:
    """Copy the rows of `members`."""
    if members.all():
        target.copy_(values)
    elif members.any():
        chosen = target.new_tensor(np.asarray(members)[:, None]) > 0
        target.copy_(values.where(chosen, target))
