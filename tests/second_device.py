"""Makes torch's `meta` device compute, so that it can stand in for a GPU.

A tensor on it keeps its numbers in a hidden CPU tensor. As on CUDA, an operation that mixes it
with a CPU tensor is an error, and so is reading it as a NumPy array. Transfers are recorded.
"""

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

aten = torch.ops.aten
DEVICE = torch.device("meta")
_MAY_MIX = {aten.copy_, aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
_tensor, _sparse_csr_tensor = torch.tensor, torch.sparse_csr_tensor


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, hidden):
        dense = hidden.layout == torch.strided
        view = (
            {"strides": hidden.stride(), "storage_offset": hidden.storage_offset()} if dense else {}
        )
        self = cls._make_wrapper_subclass(
            cls, hidden.shape, dtype=hidden.dtype, device=DEVICE, **view
        )
        self.hidden = hidden
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError("A remote tensor was used outside SecondDevice.")

    # Torch drops the data of anything that it builds for `meta` from Python values.
    def new_tensor(self, data, dtype=None):
        return _tensor(data, dtype=dtype or self.dtype).to(DEVICE)

    def __getitem__(self, index):
        return super().__getitem__(_lists_as_tensors(index))

    def __setitem__(self, index, value):
        value = value if torch.is_tensor(value) else self.new_tensor(value)
        super().__setitem__(_lists_as_tensors(index), value)

    def values(self):
        return Remote(self.hidden.values())

    def numpy(self, *, force=False):
        return self.detach().cpu().numpy() if force else super().numpy()

    def tolist(self):
        return self.cpu().tolist()

    def __repr__(self):
        return f"Remote({self.hidden})"


def _lists_as_tensors(index):
    parts = index if isinstance(index, tuple) else (index,)
    return tuple(
        _tensor(p, dtype=torch.int64) if isinstance(p, list | tuple | np.ndarray) else p
        for p in parts
    )


def _is_remote(device):
    return device is not None and torch.device(device) == DEVICE


class SecondDevice(TorchDispatchMode):
    """While this is active, `uploads` and `downloads` get the size of each transfer."""

    def __init__(self, monkeypatch):
        super().__init__()
        self.uploads, self.downloads = [], []

        def tensor(data, *, device=None, **options):
            return _tensor(data, **options).to(device)

        def sparse_csr_tensor(starts, columns, values, size, *, device=None, **options):
            if not _is_remote(device):
                return _sparse_csr_tensor(starts, columns, values, size, device=device, **options)
            parts = (part.hidden for part in (starts, columns, values))
            return Remote(_sparse_csr_tensor(*parts, size, **options))

        def inference_mode(mode=True):
            return torch.no_grad() if mode else torch.enable_grad()

        monkeypatch.setattr(torch, "tensor", tensor)
        monkeypatch.setattr(torch, "sparse_csr_tensor", sparse_csr_tensor)
        # Views of a subclass do not work in inference mode.
        monkeypatch.setattr(torch, "inference_mode", inference_mode)

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if torch.is_tensor(leaf)]
        remote = {id(t.hidden): t for t in tensors if isinstance(t, Remote)}
        local = [t for t in tensors if not isinstance(t, Remote) and t.ndim]
        may_mix = func.overloadpacket in _MAY_MIX and isinstance(args[0], Remote)
        if remote and local and not may_mix:
            raise RuntimeError(f"{func} was given tensors on two devices.")
        lands_remote = bool(remote)
        if kwargs.get("device") is not None:
            lands_remote, kwargs["device"] = _is_remote(kwargs["device"]), torch.device("cpu")

        args, kwargs = tree_map_only(Remote, lambda t: t.hidden, (args, kwargs))
        result = func(*args, **kwargs)
        if remote and not (lands_remote and torch.is_tensor(tree_leaves(result)[0])):
            self.downloads.append(result.numel() if torch.is_tensor(result) else 1)
        if not lands_remote:
            return result
        self.uploads += [t.numel() for t in local]
        return tree_map_only(
            torch.Tensor, lambda t: remote[id(t)] if id(t) in remote else Remote(t), result
        )
