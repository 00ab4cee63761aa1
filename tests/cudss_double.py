"""A stand-in for nvmath's `DirectSolver` that computes on the CPU and enforces its rules.

Operands go through nvmath's own checks. `test_cudss.py` holds the signatures to the real ones.

There are two rules on threads. A solver may be used only by the thread that made it. And results
are read through a buffer of nvmath's, which at first only the thread that imported it has.
"""

import logging
import threading
from importlib import import_module
from typing import ClassVar

import numpy as np
import scipy.linalg
import torch
from nvmath.sparse import advanced
from nvmath.sparse._internal import cudss_data_ifc

real = import_module("nvmath.sparse.advanced.direct_solver")


class FactorizationConfig:
    __slots__ = ("_solver",)

    def __init__(self, solver):
        self._solver = solver

    def _set_pivot_eps(self, value):
        self._solver._check_use()
        self._solver._pivot_eps = value

    pivot_eps = property(fset=_set_pivot_eps)


class FactorizationInfo:
    """Like the real one, it asks the solver each time that an attribute is read."""

    def __init__(self, solver):
        self._solver = solver

    def _read(self, name):
        self._solver._check_use()
        cudss_data_ifc._tls.size_written[0] = 4
        return self._solver._results[name]

    info = property(lambda self: self._read("info"))
    inertia = property(lambda self: self._read("inertia"))
    npivots = property(lambda self: self._read("npivots"))


class DirectSolver:
    built: ClassVar[list] = []

    def __init__(self, a, b, *, options=None, execution=None, stream=None):
        assert a.device == b.device
        self._wrap = type(b) if hasattr(b, "hidden") else lambda tensor: tensor
        a, b = (getattr(operand, "hidden", operand) for operand in (a, b))
        wrapped = real.wrap_cudss_supported_lhs(a)
        assert wrapped.index_type == "int32"
        assert wrapped.dtype == "float64"
        assert b.dtype == torch.float64
        assert real.check_dense_tensor_layout(b.shape, b.stride(), explicitly_batched=False)
        assert a.shape == (len(b), len(b))
        assert isinstance(options, advanced.DirectSolverOptions)
        # The inertia is defined for this type alone.
        assert options.sparse_system_type == advanced.DirectSolverMatrixType.SYMMETRIC
        if options.multithreading_lib is None:
            (options.logger or logging.getLogger()).warning("No multithreading library.")

        # cuDSS keeps pointers, so it sees changes to these very arrays and no others.
        self._starts, self._columns = a.crow_indices().numpy(), a.col_indices().numpy()
        self._values, self._load = a.values().numpy(), b.numpy()
        self._view = options.sparse_system_view
        self._pivot_eps, self._thread = 1e-13, threading.current_thread()
        self._structure = self._factor = None
        self.plans, self.factorizations, self.freed = 0, 0, False
        self.built.append(self)

    def _check_use(self):
        assert not self.freed
        assert threading.current_thread() is self._thread, "a solver belongs to its own thread"

    @property
    def factorization_config(self):
        self._check_use()
        return FactorizationConfig(self)

    def plan(self, *, stream=None):
        self._check_use()
        self._structure, self._factor = np.append(self._starts, self._columns), None
        self.plans += 1

    def factorize(self, *, stream=None):
        self._check_use()
        assert np.array_equal(self._structure, np.append(self._starts, self._columns))
        assert np.isfinite(self._values).all()
        dense = np.zeros((len(self._load),) * 2)
        dense[np.repeat(np.arange(len(dense)), np.diff(self._starts)), self._columns] = self._values
        lower = self._view != advanced.DirectSolverMatrixViewType.UPPER
        triangle, middle, _ = scipy.linalg.ldl(dense, lower=lower)
        pivots = scipy.linalg.eigvalsh_tridiagonal(np.diag(middle), np.diag(middle, 1))
        # Small pivots are replaced without any error.
        small = abs(pivots) < self._pivot_eps
        pivots[small] = self._pivot_eps
        tiny = np.flatnonzero(abs(middle).sum(1) < self._pivot_eps)
        middle[tiny, tiny] = self._pivot_eps
        self._factor = scipy.linalg.lu_factor(triangle @ middle @ triangle.T)
        self.factorizations += 1
        inertia = np.array([(pivots > 0).sum(), (pivots < 0).sum()], dtype=np.int32)
        self._results = {"info": 0, "inertia": inertia, "npivots": int(small.sum())}
        return FactorizationInfo(self)

    def solve(self, *, stream=None):
        self._check_use()
        assert self._factor is not None
        return self._wrap(torch.from_numpy(scipy.linalg.lu_solve(self._factor, self._load)))

    def free(self):
        self._check_use()
        self.freed = True
