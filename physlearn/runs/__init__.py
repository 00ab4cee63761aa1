"""Whole runs from configs: building, sweeps, folders, ranks and workers."""

from physlearn.runs.comparison import compare
from physlearn.runs.config import load_config
from physlearn.runs.fitting import fit
from physlearn.runs.result import Result

__all__ = ["Result", "compare", "fit", "load_config"]
