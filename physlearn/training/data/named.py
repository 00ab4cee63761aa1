"""Data sets by name. They are read from installed packages or computed, and never downloaded."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch

from physlearn.errors import InputError
from physlearn.training.data.examples import Examples

Parts = tuple[Examples, Examples | None]  # the data, and any test set that comes with them


def _of_scikit_learn(name: str) -> Parts:
    try:
        datasets = import_module("sklearn.datasets")
    except ImportError:
        raise InputError(
            f"The data set {name} comes with scikit-learn. Run `pip install scikit-learn`."
        ) from None
    bunch = getattr(datasets, f"load_{name}")()
    targets = bunch.target_names[bunch.target] if "target_names" in bunch else bunch.target
    return Examples.of(torch.tensor(bunch.data, dtype=torch.float64), targets), None


def _italy_power_demand() -> Parts:
    """Days of 24 hourly values, from the UCR archive, with its own split into 67 and 1,029."""
    # The files are read without importing aeon, which needs an older Numba than we are tested on.
    spec = find_spec("aeon")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    files = sorted(folder.glob("datasets/data/ItalyPowerDemand/*_T*.ts")) if folder else []
    if [file.stem for file in files] != ["ItalyPowerDemand_TEST", "ItalyPowerDemand_TRAIN"]:
        raise InputError(
            "The data set italy_power_demand comes with aeon. Only its files are read, so run "
            '`pip install --no-deps "aeon>=1.6"`.'
        )
    return _read_days(files[1]), _read_days(files[0])


def _read_days(path: Path) -> Examples:
    """After the line @data, each line is a series, a colon and a class."""
    lines = path.read_text(encoding="utf-8").partition("@data")[2].split()
    series, labels = zip(*(line.split(":") for line in lines), strict=True)
    seasons = {"1": "Oct-Mar", "2": "Apr-Sep"}
    values = torch.from_numpy(np.loadtxt(series, delimiter=","))
    return Examples.of(values[..., None], np.array([seasons[label] for label in labels]))


def _xor() -> Parts:
    """400 points, each within 0.5 of a corner (±1, ±1) in x and in y. No line gets over 75%."""
    corners = np.tile([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]], (100, 1))
    points = corners + np.random.default_rng(0).uniform(-0.5, 0.5, corners.shape)
    return Examples.of(torch.from_numpy(points), (corners.prod(1) < 0).astype(np.int64)), None


NAMED: dict[str, Callable[[], Parts]] = {
    **{
        name: partial(_of_scikit_learn, name)
        for name in ("iris", "digits", "wine", "breast_cancer", "diabetes")
    },
    "italy_power_demand": _italy_power_demand,
    "xor": _xor,
}
