"""Dynamic moduli, designed over a band of frequencies."""

from typing import Any

import torch
from torch import Tensor

from physlearn import plots
from physlearn.checks.scalars import as_positive, one_of
from physlearn.errors import InputError, warn_user
from physlearn.measure import complex_modulus, isotropic_moduli
from physlearn.training.tasks.networks import require_mechanical
from physlearn.training.tasks.spectra import as_spectrum, read_if_path
from physlearn.training.tasks.task import Task

_SYMBOLS = {"shear": "G", "bulk": "B", "young": "E", "xyxy": "G"}


class DynamicModuli(Task):
    """Give a periodic network a prescribed G′(ω), G″(ω) or ν(ω), by autograd in linear response.

    The loss is the mean square of ln(modulus / desired) and of ν − desired, where ν is the real
    part. `worst_error` is the greatest relative error in a modulus, or absolute error in ν, and
    `mean_error` is their mean size. `anisotropy` is the greatest distance of the tensor from its
    average over orientation, as a fraction of the moduli.

    Args:
        spectrum: The path of a table that `io.read_spectrum` reads, or a mapping with `omega` and
            some of `storage`, `loss` and `poisson_ratio`, such as `prony_spectrum` returns.
        modulus: What `storage` and `loss` are of: "shear", "bulk" or "young", all averaged over
            orientation, or "xyxy", the shear of a rheometer's plates.
        band: (least, greatest). Only the frequencies between these count.
        isotropy: The weight of the anisotropy's mean square in the loss. At 0 the fit is easier,
            but a network may meet an average with values that differ widely by direction.
        sweep, columns, frequency_unit, decimal, skip_rows: For a path, as in `io.read_spectrum`.
    """

    def __init__(
        self,
        spectrum: Any,
        *,
        modulus: str = "shear",
        band: Any = None,
        isotropy: float = 1.0,
        sweep: Any = None,
        columns: Any = None,
        frequency_unit: str | None = None,
        decimal: str | None = None,
        skip_rows: int | None = None,
    ) -> None:
        self.isotropy = as_positive(isotropy, "isotropy", or_zero=True)
        self.modulus = one_of(modulus, "modulus", tuple(_SYMBOLS))
        spectrum = read_if_path(
            spectrum,
            sweep=sweep,
            columns=columns,
            frequency_unit=frequency_unit,
            decimal=decimal,
            skip_rows=skip_rows,
        )
        self.spectrum, self.band = as_spectrum(spectrum, band), band
        # A checkpoint holds the spectrum that was read, and so has no file to read with these.
        self.sweep = self.columns = self.frequency_unit = self.decimal = self.skip_rows = None
        if getattr(spectrum, "is_tensile", False) and self.modulus != "young":
            warn_user(
                f"The table has the tensile moduli E' and E'', but modulus is {modulus!r}. To fit "
                "Young's modulus to them, give modulus='young' (--task.modulus young)."
            )

    @property
    def error_label(self) -> str:  # type: ignore[override]
        has_moduli = "storage" in self.spectrum or "loss" in self.spectrum
        errors = ["log error"] if has_moduli else []
        errors += ["error in ν"] if "poisson_ratio" in self.spectrum else []
        return f"mean square {' and '.join(errors)}{' + anisotropy' if self.isotropy else ''}"

    def setup(self, model: Any) -> None:
        require_mechanical(model, self)
        with torch.no_grad():
            physics = model.system().physics
            dissipates = physics.dissipates or physics.material.mobility.any()
            if "loss" in self.spectrum and not dissipates:
                raise InputError(
                    "Nothing dissipates, so there is no loss. Give a MaxwellNetwork a finite "
                    "`gamma`, or any network a `drag`."
                )
            if not self.loss(model, None).isfinite():
                raise InputError(
                    "The network has no modulus to start from. Use a rigid graph, with a higher "
                    "`coordination`."
                )

    def loss(self, model: Any, batch: Any) -> Tensor:
        tensor = complex_modulus(model, self.spectrum["omega"])
        errors = [
            value - desired if name == "poisson_ratio" else (value / desired).log()
            for name, (value, desired) in self._compared(tensor).items()
        ]
        return (
            torch.cat(errors).square().mean() + self.isotropy * _squared_anisotropy(tensor).mean()
        )

    def measure(self, model: Any) -> dict[str, float | None]:
        tensor = complex_modulus(model, self.spectrum["omega"])
        errors = [
            (value - desired) / (1.0 if name == "poisson_ratio" else desired)
            for name, (value, desired) in self._compared(tensor).items()
        ]
        return {
            "worst_error": torch.cat(errors).abs().max().item(),
            "mean_error": torch.cat(errors).abs().mean().item(),
            "anisotropy": _squared_anisotropy(tensor).max().sqrt().item(),
        }

    @torch.no_grad()
    def plot(self, model: Any, ax: Any, label: str) -> None:
        compared = self._compared(complex_modulus(model, self.spectrum["omega"]))
        symbol = _SYMBOLS[self.modulus]
        styles = {"storage": (f"{symbol}′", "-", "o"), "loss": (f"{symbol}″", "--", "s")}
        axes = {"ylabel": "modulus", "yscale": "log"}
        if not styles.keys() & compared.keys():
            styles, axes = {"poisson_ratio": ("ν", "-", "o")}, {"ylabel": r"Poisson's ratio $\nu$"}
        axes |= {"xlabel": r"angular frequency $\omega$", "xscale": "log"}
        omega, is_first = self.spectrum["omega"], not ax.has_data()
        color: dict[str, Any] = {}
        for name in (name for name in styles if name in compared):
            (title, line, marker), (value, desired) = styles[name], compared[name]
            if is_first:
                points = {"marker": marker, "ls": "none", "mfc": "none", "color": "black"}
                plots.curve(omega, desired, label=f"{title} desired", ax=ax, **points)
            plots.curve(omega, value, label=f"{title} {label}", ls=line, ax=ax, **color, **axes)
            color = {"color": ax.lines[-1].get_color()}
        if axes.get("yscale") == "log":
            # An earlier curve may be decades away, and would squash the fit into a line.
            shown = torch.cat([torch.cat(compared[name]) for name in styles if name in compared])
            least, greatest = shown[shown > 0].min().item(), shown.max().item()
            low, high = ax.dataLim.minposy, ax.dataLim.ymax
            ax.set_ylim(max(low, least / 10) / 1.5, min(high, greatest * 10) * 1.5)

    def _compared(self, tensor: Tensor) -> dict[str, tuple[Tensor, Tensor]]:
        """The network's value and the desired one, for each quantity of the spectrum."""
        bulk, shear, ratio = isotropic_moduli(tensor)
        young = 2 * shear * (1 + ratio)  # in two dimensions as in three
        moduli = {"shear": shear, "bulk": bulk, "young": young, "xyxy": tensor[:, 0, 1, 0, 1]}
        modulus = moduli[self.modulus]
        values = {"storage": modulus.real, "loss": modulus.imag, "poisson_ratio": ratio.real}
        return {
            name: (value, value.new_tensor(self.spectrum[name]))
            for name, value in values.items()
            if name in self.spectrum
        }


def _squared_anisotropy(tensor: Tensor) -> Tensor:
    """The mean square eigenvalue of S (C − C_iso) S, with S = |C_iso|^(−1/2), at each frequency."""
    dim = tensor.shape[-1]
    eye = torch.eye(dim, dtype=tensor.dtype, device=tensor.device)
    volumetric = torch.outer(eye.flatten(), eye.flatten()) / dim
    swapped = torch.einsum("il,jk->ijkl", eye, eye).reshape(dim**2, dim**2)
    deviatoric = (torch.kron(eye, eye) + swapped) / 2 - volumetric
    bulk, shear, _ = (values[:, None, None] for values in isotropic_moduli(tensor))
    excess = tensor.reshape(-1, dim**2, dim**2) - dim * bulk * volumetric - 2 * shear * deviatoric
    scale = volumetric * (dim * bulk).abs().rsqrt() + deviatoric * (2 * shear).abs().rsqrt()
    return torch.view_as_real(scale @ excess @ scale).square().sum((1, 2, 3)) / (
        dim * (dim + 1) / 2
    )
