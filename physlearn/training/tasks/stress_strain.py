"""A curve of stress against shear strain, recorded and fitted."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn import plots
from physlearn.checks.arrays import Floats, as_finite
from physlearn.checks.scalars import as_positive
from physlearn.errors import ConvergenceError, InputError, PhyslearnWarning
from physlearn.nn import Protocol
from physlearn.training.tasks.networks import require_mechanical
from physlearn.training.tasks.task import Task

# The strains that are recorded, as shares of the last. Even in the logarithm, they resolve both the
# linear response and the stiffening.
_SHARES = np.geomspace(1e-3, 1, 37)
_ROUNDING = 1e-12  # of the desired stress. A floppy network's is noise, with no useful gradient.


class StressStrain(Task):
    """Fit a periodic network's stress σ_xy at some strains ε_xy, and record its whole curve.

    The other components of the strain are zero. The loss is the mean square of ln(σ / desired).
    `shear_modulus` is the secant σ_xy / 2ε_xy at a thousandth of `strain`, and `stiffening` is
    the secant at `strain` over that.

    Args:
        desired: Rows of (ε_xy, σ_xy), all positive, with the strains rising.
        strain: How far the curve is recorded. By default, to the last strain of `desired`.
        rate: dε_xy/dτ. It matters only to a network that dissipates.
    """

    error_label = "mean square log error in stress"

    def __init__(self, desired: Any, *, strain: float | None = None, rate: float = 1.0) -> None:
        rows = as_finite(desired, "desired")
        if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows):
            raise InputError(f"desired has shape {list(rows.shape)}. Give rows (strain, stress).")
        if (rows <= 0).any() or (np.diff(rows[:, 0]) <= 0).any():
            raise InputError("desired needs positive stresses, at positive and rising strains.")
        self.desired, self.rate = rows.tolist(), as_positive(rate, "rate")
        self.strain = self.desired[-1][0] if strain is None else as_positive(strain, "strain")

    def setup(self, model: Any) -> None:
        require_mechanical(model, self)
        if model.graph.box is None:
            raise InputError("StressStrain shears a box, and the graph is open. Give it a `box`.")
        with torch.no_grad():
            if not (self._over_desired(model) > _ROUNDING).all():
                raise InputError(
                    "The network carries next to none of the desired stress. Add hinges, use a "
                    "graph with a higher `coordination`, or check the units of `desired`."
                )

    def loss(self, model: Any, batch: Any) -> Tensor:
        return self._over_desired(model).log().square().mean()

    def _over_desired(self, model: Any) -> Tensor:
        strains, desired = np.transpose(self.desired)
        # The way there is that of the recorded curve, since a network that buckles remembers it.
        between = self.strain * _SHARES
        apart = ~np.isclose(between[:, None], strains, rtol=1e-3, atol=0).any(axis=1)
        path = np.union1d(between[apart & (between < strains[-1])], strains)
        stress = self._stresses(model, path)[np.searchsorted(path, strains).tolist()]
        return stress / stress.new_tensor(desired)

    @torch.no_grad()
    def curve(self, model: Any) -> tuple[Floats, Floats]:
        """Strains ε_xy up to `strain`, and the secant modulus at each: NaN if the run fails."""
        strains = self.strain * _SHARES
        try:
            return strains, self._stresses(model, strains).numpy(force=True) / (2 * strains)
        except ConvergenceError as error:
            warnings.warn(f"The curve is left blank. {error}", PhyslearnWarning, stacklevel=2)
            return strains, np.full(len(strains), np.nan)

    def measure(self, model: Any) -> dict[str, float | None]:
        moduli = self.curve(model)[1]
        if not moduli[0] > 0:
            return {"shear_modulus": None, "stiffening": None}
        return {"shear_modulus": float(moduli[0]), "stiffening": float(moduli[-1] / moduli[0])}

    def plot(self, model: Any, ax: Any, label: str) -> None:
        if not ax.has_data():
            strains, stresses = np.transpose(self.desired)
            points: Any = {"marker": "*", "ms": 7, "color": "black", "ls": "none", "zorder": 3}
            plots.curve(strains, stresses / (2 * strains), label="desired", ax=ax, **points)
        plots.curve(*self.curve(model), label=label, xscale="log", yscale="log", ax=ax)
        ax.set(xlabel=r"strain $\epsilon_{xy}$", ylabel="secant modulus")

    def _stresses(self, model: Any, strains: Floats) -> Tensor:
        times = np.concatenate([[0], strains]) / self.rate
        shear = Protocol(times[-1], box_strain={"xy": strains[-1]}, times=times.tolist())
        return model(shear).stress[1:, 0, 1]
