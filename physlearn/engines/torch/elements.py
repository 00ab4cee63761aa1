"""Any element, through the derivatives of its two functions.

Over a stage of implicit length h its energy is U(x) + h D(x̄, v), with v = (x − known)/h. The anchor
x̄ is x itself, but stands still during a line search. So if D depends on x, the forces have no
potential, and their Jacobian has a *skew* part beside the symmetric one that is factorised.
"""

from functools import cached_property

import torch
from torch import Tensor

from physlearn.elements.equations import Equations, Tangents, gradients, recording, variable
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.stencil import Stencil
from physlearn.engines.torch.term import Curvature, Moment, Term

# Forces that balance among themselves give no scale. This share of the distance moved then does, in
# the energy norm.
_SHARE_OF_MOTION = 1e-2
_SOURCE_SPRING = 10.0  # over the stiffness that an observable meets


class ElementTerm(Term):
    """Local tensors are [batch, count, m d]."""

    def __init__(self, mesh: Mesh, stencil: Stencil, equations: Equations) -> None:
        self.mesh, self.stencil, self.equations = mesh, stencil, equations
        self.undeformed = equations.undeformed.detach().flatten(1)
        self.lagging = equations.dissipates and equations.character.lagging
        character = equations.character
        # As last seen, at each local coordinate or as one number for each copy.
        self.elastic, self.viscous = (
            self.undeformed.new_tensor(values)[None, :, None]
            for values in (character.stiffness, character.friction)
        )

    def begin(self, moment: Moment, point: Tensor) -> None:
        self.implicit, self.least_size = moment.implicit, 0.0
        self.known = self.stencil.gather(moment.known_motion) if self.equations.dissipates else None

    def measure(self, point: Tensor, searching: bool = False) -> None:
        self.place(point, searching)
        with recording():
            x, v = variable(self.x), variable(self.v)
            terms = self.equations.terms(x, self.anchor.clone(), v)
            elastic = terms.energy.sum(1) + self._gauge_energy(terms.gauges, point)
            viscous = terms.dissipation.sum(1)
            static, drag = gradients((elastic + viscous).sum(), (x, v))
        self._energy = elastic.detach() + self.implicit[:, 0] * viscous.detach()
        if searching and self.lagging:  # Nor may a search end where the drag would be negative.
            beyond = self.equations.terms(self.x, self.x, self.v).dissipation.sum(1) < 0
            self._energy = self._energy.masked_fill(beyond, torch.nan)
        self.static, self.force = static.flatten(2), (static + drag).flatten(2)

    def place(self, point: Tensor, searching: bool = False) -> None:
        """The part of `measure` that `curvature` needs."""
        self.change = self.stencil.gather(point)
        shape = len(point), *self.equations.undeformed.shape
        self.x = (self.change + self.undeformed).view(shape)
        self.v = torch.zeros_like(self.x)
        if self.known is not None:
            self.v = ((self.change - self.known) / self.implicit[..., None]).view(shape)
        if not searching:
            self.anchor = self.x
        for name in ("tangents", "unstable_part"):
            vars(self).pop(name, None)

    def energy(self) -> Tensor:
        # Beyond its domain a function may still have a derivative, as a logarithm does.
        return self._energy + 0 * self.force.sum(dim=(1, 2))

    def sizes(self) -> tuple[Tensor, Tensor]:
        # Drag stays out of the scale: in a jump it is an impulse, which would hide other errors.
        moved = self.change.square()
        noise = self.elastic * self._rounded().square()
        if self.known is not None:
            noise = noise + self.viscous * moved / self.implicit[..., None]
        return self._scale(moved), noise.sum(dim=(1, 2))

    def is_unloaded(self) -> bool:
        at_rest = not self.equations.character.stressed and not self.change.any()
        return at_rest and not self.v.any()

    def add_gradient(self, gradient: Tensor) -> None:
        self.stencil.spread(self.force, gradient)

    def curvature(self, relief: Tensor | None, adjoint: bool) -> Curvature:
        stiffness, friction, skew = self.tangents
        self.elastic = self._diagonal(stiffness)
        if friction is not None:
            self.viscous = self._diagonal(friction)
        blocks = self._symmetric()
        if relief is not None:
            blocks = blocks - relief[..., None, None] * self.unstable_part
        return self._curvature(blocks, skew.mT if adjoint and skew is not None else skew)

    @cached_property
    def tangents(self) -> Tangents:
        return self.equations.tangents(self.x, self.v)

    @cached_property
    def unstable_part(self) -> Tensor:
        """Of each block: what must be taken from it to leave it semidefinite."""
        blocks = self._symmetric().nan_to_num(0.0, 0.0, 0.0)
        # Stiffness and friction may differ by many decades from one coordinate to the next.
        size = self._diagonal(blocks).sqrt()
        size = torch.where(size > 0, size, 1.0).unsqueeze(3)
        values, vectors = torch.linalg.eigh(blocks / (size * size.mT))
        vectors = vectors * size
        return (vectors * values.clamp(max=0.0).unsqueeze(2)) @ vectors.mT

    def _symmetric(self) -> Tensor:
        stiffness, friction, _ = self.tangents
        if friction is None:
            return stiffness
        return stiffness + friction / self.implicit[..., None, None]

    def _curvature(self, blocks: Tensor, skew: Tensor | None) -> Curvature:
        return _ElementCurvature(self, blocks, skew)

    def _diagonal(self, blocks: Tensor) -> Tensor:
        """The size of the entries in each row. A copy has one, since its axes are arbitrary."""
        return blocks.diagonal(dim1=2, dim2=3).abs().amax(2, keepdim=True)

    def _scale(self, moved: Tensor) -> Tensor:
        work = (self.static * self.change).sum(2).abs_().sum(1)
        return work.add_((self.elastic * moved).sum(dim=(1, 2)), alpha=_SHARE_OF_MOTION)

    def _rounded(self) -> Tensor:
        """What the functions' arguments are rounded relative to."""
        return self.x.flatten(2).abs().clamp_(min=self.least_size)

    def allow_for_constants(self) -> None:
        """The functions may add constants to x, as exp(x) − 1 does, and round relative to those."""
        self.least_size = self.equations.placement.size

    def _gauge_energy(self, readings: Tensor, point: Tensor) -> Tensor | float:
        return 0.0


class _ElementCurvature(Curvature):
    def __init__(self, term: ElementTerm, blocks: Tensor, skew: Tensor | None) -> None:
        self.stencil, self.blocks, self.skew = term.stencil, blocks, skew
        self.friction, self.implicit = term.tangents.friction, term.implicit[..., None]
        self.size = term._diagonal(blocks).expand(blocks.shape[:3])
        elastic = term.elastic.flatten(1)
        self.least = elastic.where(elastic > 0, torch.inf).amin(1, keepdim=True)
        self.greatest = elastic.amax(1, keepdim=True)

    def add_product(self, step: Tensor, product: Tensor) -> None:
        self.stencil.spread(_times(self.blocks, self.stencil.gather(step)), product)

    def add_skew(self, step: Tensor, product: Tensor) -> None:
        if self.skew is not None:
            self.stencil.spread(_times(self.skew, self.stencil.gather(step)), product)

    def add_drag(self, motion: Tensor, product: Tensor) -> None:
        if self.friction is not None:
            local = _times(self.friction, self.stencil.gather(motion)) / self.implicit
            self.stencil.spread(local, product)

    def add_entries(self, values: Tensor) -> None:
        self.stencil.assemble(self.blocks, values)

    def add_stiffness(self, stiffness: Tensor) -> None:
        self.stencil.spread_to_heads(self.size, stiffness)


class DenseTerm(ElementTerm):
    """The one element of an `Overdamped` model. Its coordinates need not share a unit.

    Its observables are the gauges, and each is a spring as a link is.
    """

    springs: Tensor

    def __init__(self, mesh: Mesh, stencil: Stencil, equations: Equations) -> None:
        super().__init__(mesh, stencil, equations)
        x = equations.undeformed.detach()[None]
        stiffness, friction, _ = equations.tangents(x, torch.zeros_like(x))
        self.elastic = self._initial_elastic = self._diagonal(stiffness)
        self.viscous = 0 * self.elastic if friction is None else self._diagonal(friction)
        self._initial_viscous = self.viscous
        self._origin = equations.terms(x, x, torch.zeros_like(x)).gauges.detach()
        self._initial_gradients = equations.gauge_gradients(x)

    def begin(self, moment: Moment, point: Tensor) -> None:
        super().begin(moment, point)
        self.allow_for_constants()
        stiffness = self._initial_elastic + self._initial_viscous / moment.implicit[..., None]
        fallback = self._initial_elastic.amax().where(self._initial_elastic.any(), 1.0)
        compliance = self._initial_gradients.square() / stiffness.where(stiffness > 0, fallback)
        compliance, source = compliance.sum(2), self.mesh.unknown[self.mesh.gauges]
        self.springs = source * (_SOURCE_SPRING / compliance).where(compliance > 0, fallback)
        self.resistance = self.springs
        self.goal = self._origin + moment.gauge_load * source
        point[:, self.mesh.gauges] = (-moment.gauge_load).lerp_(point[:, self.mesh.gauges], source)

    def place(self, point: Tensor, searching: bool = False) -> None:
        super().place(point, searching)
        self.tension = point[:, self.mesh.gauges].clone()
        vars(self).pop("gauge_gradients", None)

    def sizes(self) -> tuple[Tensor, Tensor]:
        scale, noise = super().sizes()
        reading = self.goal.abs().clamp_(min=1.0)
        return scale, noise + (self.springs * reading.square()).sum(1)

    def is_unloaded(self) -> bool:
        return super().is_unloaded() and not (self.tension.any() or (self.springs * self.gap).any())

    def add_gradient(self, gradient: Tensor) -> None:
        super().add_gradient(gradient)
        gradient[:, self.mesh.gauges] = self.gap

    @cached_property
    def gauge_gradients(self) -> Tensor:
        return self.equations.gauge_gradients(self.x)

    @cached_property
    def tangents(self) -> Tangents:
        return self.equations.tangents(self.x, self.v, self.tension)

    def _symmetric(self) -> Tensor:
        rows = self.gauge_gradients
        return super()._symmetric() + (rows.mT @ (self.springs[..., None] * rows)).unsqueeze(1)

    def _curvature(self, blocks: Tensor, skew: Tensor | None) -> Curvature:
        return _DenseCurvature(self, blocks, skew)

    def _diagonal(self, blocks: Tensor) -> Tensor:
        return blocks.diagonal(dim1=2, dim2=3).abs()

    def _scale(self, moved: Tensor) -> Tensor:
        # The later forces and tangents include the sources', which in a jump are impulses too.
        return _SHARE_OF_MOTION * (self._initial_elastic * moved).sum(dim=(1, 2))

    def _gauge_energy(self, readings: Tensor, point: Tensor) -> Tensor:
        gap = readings - self.goal.clone()
        self.gap = gap.detach()
        return ((self.springs.clone() * gap / 2 + self.tension.clone()) * gap).sum(1)


class _DenseCurvature(_ElementCurvature):
    def __init__(self, term: DenseTerm, blocks: Tensor, skew: Tensor | None) -> None:
        super().__init__(term, blocks, skew)
        self.mesh, self.rows = term.mesh, term.gauge_gradients

    def add_product(self, step: Tensor, product: Tensor) -> None:
        super().add_product(step, product)
        nodes, gauges = self.mesh.nodes, self.mesh.gauges
        product[:, nodes].add_((self.rows * step[:, gauges, None]).sum(1))
        product[:, gauges].add_((self.rows * step[:, None, nodes]).sum(2))


def _times(blocks: Tensor, vectors: Tensor) -> Tensor:
    return (blocks * vectors.unsqueeze(2)).sum(3)
